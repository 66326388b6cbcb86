//! What a path names: which files, and in which object format.

use core::fmt;
use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::vec::Vec;
use std::{fs, io, vec};

use super::bytes::{Bytes, SMALL, bad_line, load_text};
use super::content::{self, Content};
use super::error::{InFile, RepositoryError, Result, Warnings};
use super::listing::{any_loose_name, directory, pack_files};
use super::options::RepositoryOptions;
use super::settings::Settings;
use super::text;
use crate::basics::error::Defect;
use crate::basics::hash::{ObjectFormat, ObjectId};
use crate::formats::bundle;

#[derive(Clone)]
pub(super) enum StoreKind {
    /// With its index, if one lies beside it.
    Pack(Bytes, Option<Bytes>),
    Bundle(Bytes),
    Directory,
}

/// The files that a path names, before they are opened as a [`Repository`](super::Repository). It is
/// for a program that takes either object format, or a pack or a bundle that is in memory.
///
/// ```
/// # #[cfg(feature = "sha256")] {
/// use gitpack::hash::{ObjectFormat, Sha1Dc, Sha256};
/// use gitpack::host::{Layout, Repository, RepositoryOptions};
/// # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.bundle");
///
/// let mut layout = Layout::find(path, RepositoryOptions::new())?;
/// let main = match layout.object_format(None)? {
///     ObjectFormat::Sha256 => Repository::open_layout(layout, Sha256::new())?.resolve("main")?.to_string(),
///     _ => Repository::open_layout(layout, Sha1Dc::new())?.resolve("main")?.to_string(),
/// };
/// assert_eq!(main.len(), 40);
/// # }
/// # Ok::<_, gitpack::host::RepositoryError>(())
/// ```
#[derive(Clone)]
pub struct Layout {
    /// What was opened.
    pub(super) path: PathBuf,
    pub(super) kind: StoreKind,
    /// If so, `path` is only a name.
    pub(super) is_in_memory: bool,
    /// Nothing tells it for an empty directory, nor for packs without an index.
    pub(super) format: Option<ObjectFormat>,
    /// A repository's own directory, and the one that it shares with its worktrees.
    pub(super) git_dir: Option<PathBuf>,
    pub(super) common_dir: Option<PathBuf>,
    /// The `objects` directory, then its alternates.
    pub(super) objects_dirs: Vec<PathBuf>,
    /// The directories of packs, the store's own first.
    pub(super) pack_dirs: Vec<PathBuf>,
    pub(super) settings: Settings,
    pub(super) options: RepositoryOptions,
    pub(super) warnings: Warnings,
}

impl Layout {
    fn empty(path: &Path, options: RepositoryOptions) -> Self {
        Self {
            path: path.to_path_buf(),
            kind: StoreKind::Directory,
            is_in_memory: false,
            format: None,
            git_dir: None,
            common_dir: None,
            objects_dirs: Vec::new(),
            pack_dirs: Vec::new(),
            settings: Settings::default(),
            warnings: Warnings::new(options.warnings.clone()),
            options,
        }
    }

    /// Finds what [`Repository::open`](super::Repository::open) would open.
    ///
    /// # Errors
    /// As for `open`.
    pub fn find(path: impl AsRef<Path>, options: RepositoryOptions) -> Result<Self> {
        let path = path.as_ref();
        fs::metadata(path).in_file(path)?;
        if let Some(bytes) = Bytes::load(path, SMALL).in_file(path)?
            && !path.ends_with(".git")
            && bytes.front(7).in_file(path)? != b"gitdir:"
        {
            let idx = Some(path.with_extension("idx")).filter(|idx| idx != path);
            return Self::of_file(path, bytes, idx.as_deref(), options);
        }
        let mut layout = Self::empty(path, options);
        layout.find_directories()?;
        layout.format = layout.settings.format.or_else(|| layout.format_of_files());
        Ok(layout)
    }

    /// A bundle or a pack that is in memory. Errors call it by `name`.
    ///
    /// # Errors
    /// If it is neither.
    pub fn of_bytes(
        name: impl AsRef<Path>,
        bytes: impl AsRef<[u8]> + Send + Sync + 'static,
        options: RepositoryOptions,
    ) -> Result<Self> {
        let layout = Self::of_file(name.as_ref(), Bytes::shared(bytes), None, options)?;
        Ok(Self { is_in_memory: true, ..layout })
    }

    /// A bundle, or a pack whose index may be at `idx`.
    fn of_file(
        path: &Path,
        bytes: Bytes,
        idx: Option<&Path>,
        options: RepositoryOptions,
    ) -> Result<Self> {
        let mut layout = Self::empty(path, options);
        match Content::of_file(&bytes).in_file(path)? {
            Content::Bundle => {
                layout.format = Some(bundle::object_format(&bytes).in_file(path)?);
                layout.kind = StoreKind::Bundle(layout.options.map(bytes).in_file(path)?);
            }
            content => {
                content.expect_in(Content::Pack, path)?;
                let idx = idx.map(|idx| layout.options.load(idx)).transpose()?.flatten();
                layout.format = idx.as_ref().and_then(content::format_of_idx);
                layout.kind = StoreKind::Pack(layout.options.map(bytes).in_file(path)?, idx);
            }
        }
        Ok(layout)
    }

    fn find_directories(&mut self) -> Result<()> {
        let path = &self.path;
        self.git_dir = find_git_dir(path)?;
        let objects = if let Some(git_dir) = &self.git_dir {
            Some(self.common_dir.insert(common_dir(git_dir)?).join("objects"))
        } else if path.join("objects").is_dir() {
            Some(path.join("objects"))
        } else if above(path, "objects").is_some()
            || path.join("pack").is_dir()
            || any_loose_name(path).is_some()
        {
            Some(path.clone())
        } else {
            above(path, "pack").filter(|dir| above(dir, "objects").is_some())
        };
        match objects {
            Some(objects) => {
                if self.git_dir.is_none() {
                    self.git_dir = owner(&objects);
                    self.common_dir = self.git_dir.clone();
                }
                self.objects_dirs = with_alternates(objects, &self.warnings)?;
                self.pack_dirs = self.objects_dirs.iter().map(|dir| dir.join("pack")).collect();
            }
            None if above(path, "pack").is_some() || !pack_files(path)?.is_empty() => {
                self.pack_dirs = vec![path.clone()]
            }
            None => {
                let message = "not a repository, nor a directory of objects or packs";
                return Err(RepositoryError::new(Defect::Signature, path, message));
            }
        }
        if let (Some(git_dir), Some(common_dir)) = (&self.git_dir, &self.common_dir) {
            self.settings = Settings::read(git_dir, common_dir, &self.warnings)?;
        }
        Ok(())
    }

    /// What cannot be read here gets its message when the objects are opened.
    fn format_of_files(&self) -> Option<ObjectFormat> {
        let of_pack = |pack: PathBuf| {
            content::format_of_idx(self.options.load(&pack.with_extension("idx")).ok()??)
        };
        let of_loose = |dir: &PathBuf| content::format_of_hex_len(any_loose_name(dir)?.len());
        let mut packs = self.pack_dirs.iter().flat_map(|dir| pack_files(dir).unwrap_or_default());
        packs.find_map(of_pack).or_else(|| self.objects_dirs.iter().find_map(of_loose))
    }

    /// The same store, with the alternates that it has now.
    pub(super) fn renewed(&self) -> Result<Self> {
        let mut layout = self.clone();
        if matches!(self.kind, StoreKind::Directory) {
            layout.find_directories()?;
        }
        Ok(layout)
    }

    /// Refuses a repository that git would not touch, of which not all may have been read.
    pub(super) fn expect_understood(&self) -> Result<()> {
        let objection = self.settings.objection.clone();
        objection.map_or(Ok(()), |error| Err(error.and("not all of this repository may be read")))
    }

    /// The commits whose parents a shallow clone lacks.
    pub(super) fn shallow_commits<I: ObjectId>(&self) -> Result<Vec<I>> {
        let Some(path) = self.common_dir.as_ref().map(|dir| dir.join("shallow")) else {
            return Ok(Vec::new());
        };
        let text = load_text(&path)?.unwrap_or_default();
        let id = |line| I::from_hex(line).ok_or_else(|| bad_line(&path, &text, line, "an id"));
        text::lines(&text).map(id).collect()
    }
}

impl fmt::Debug for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Layout").field("path", &self.path).finish_non_exhaustive()
    }
}

/// The settings of the repository among whose objects the directory `dir` lies, or would lie.
pub(super) fn settings_around(dir: &Path) -> Result<Settings> {
    let ways = [std::path::absolute(dir), fs::canonicalize(dir)];
    // In `objects/../..`, nothing lies below `objects`.
    let mut dirs =
        ways.iter().flatten().flat_map(|dir| dir.ancestors().take_while(|it| !it.ends_with("..")));
    match dirs.find_map(|dir| dir.ends_with("objects").then(|| owner(dir))?) {
        Some(git_dir) => Settings::for_writing(&git_dir),
        None => Ok(Settings::default()),
    }
}

/// The `objects` directory of the repository that the directory `path` is, or is the work tree of.
#[cfg(unix)]
pub(super) fn objects_of(path: &Path) -> Option<PathBuf> {
    let git_dir = find_git_dir(Some(path).filter(|it| it.is_dir())?).ok()??;
    Some(common_dir(&git_dir).ok()?.join("objects"))
}

/// The directory in which `dir` goes by `name`: as it was given, which may be a link, or else in truth.
fn above(dir: &Path, name: &str) -> Option<PathBuf> {
    if dir.ends_with(name) {
        return Some(directory(dir).to_path_buf());
    }
    fs::canonicalize(dir).is_ok_and(|dir| dir.ends_with(name)).then(|| dir.join(".."))
}

/// The repository that this is the `objects` directory of.
fn owner(objects: &Path) -> Option<PathBuf> {
    above(objects, "objects").into_iter().chain([objects.join("..")]).find(|dir| is_git_dir(dir))
}

/// `HEAD` may be a link to a branch that has no file.
pub(super) fn is_git_dir(dir: &Path) -> bool {
    fs::symlink_metadata(dir.join("HEAD")).is_ok_and(|head| !head.is_dir())
        && (dir.join("objects").is_dir() || dir.join("commondir").is_file())
}

/// The repository that `path` is, or is the work tree or the `.git` file of.
fn find_git_dir(path: &Path) -> Result<Option<PathBuf>> {
    let dot_git = if path.is_file() { path.to_path_buf() } else { path.join(".git") };
    let Some(link) = load_text(&dot_git)? else {
        return Ok([dot_git, path.to_path_buf()].into_iter().find(|dir| is_git_dir(dir)));
    };
    let refuse = |message| Err(RepositoryError::new(Defect::TextLine, path, message));
    let Some(target) = text::lines(&link).next().and_then(|it| it.strip_prefix(b"gitdir:")) else {
        return refuse("its .git file has no gitdir line".into());
    };
    let target = dot_git.with_file_name("").join(text::to_path(target.trim_ascii()));
    if !is_git_dir(&target) {
        return refuse(std::format!(
            "its .git file points to {}, which is no repository",
            target.display()
        ));
    }
    Ok(Some(target))
}

fn common_dir(git_dir: &Path) -> Result<PathBuf> {
    let text = load_text(&git_dir.join("commondir"))?.unwrap_or_default();
    let line = text::lines(&text).next();
    Ok(line.map_or_else(|| git_dir.to_path_buf(), |line| git_dir.join(text::to_path(line))))
}

/// `objects`, and every directory that its alternates lead to, once.
fn with_alternates(objects: PathBuf, warnings: &Warnings) -> Result<Vec<PathBuf>> {
    let mut seen = HashSet::from([fs::canonicalize(&objects).in_file(&objects)?]);
    let (mut dirs, mut next) = (vec![objects], 0);
    while let Some(dir) = dirs.get(next).cloned() {
        next += 1;
        let list = dir.join("info/alternates");
        let text = warnings.pass_over(load_text(&list)).flatten().unwrap_or_default();
        for line in text::lines(&text).filter(|line| line[0] != b'#') {
            let unquoted = gix_quote::ansi_c::undo(line.into()).ok();
            let unquoted = unquoted.filter(|(_, used)| *used == line.len());
            let alternate =
                dir.join(text::to_path(unquoted.as_ref().map_or(line, |(path, _)| path)));
            let real: io::Result<_> =
                fs::read_dir(&alternate).and_then(|_| fs::canonicalize(&alternate));
            match real.in_file(&list) {
                Ok(real) => dirs.extend(seen.insert(real.clone()).then_some(real)),
                Err(error) => warnings.add(error.about(alternate.display())),
            }
        }
    }
    Ok(dirs)
}
