//! A store's refs: where each is kept, what a worktree has for itself, and symbolic refs.

use std::boxed::Box;
use std::path::{Path, PathBuf};
use std::string::ToString;
use std::vec::Vec;
use std::{format, fs, vec};

use super::error::{InFile, RepositoryError, Result};
use super::layout::{Layout, StoreKind};
use super::ref_files::{PackedFile, Refs, Target, list_loose, read_loose};
use super::ref_tables::Stacks;
use super::text;
use crate::basics::error::{Defect, ErrorKind, Misuse};
use crate::basics::hash::ObjectId;
use crate::formats::bundle::Bundle;
use crate::formats::refs::is_ref_name;

/// How many refs git reads to get from a name to an id.
const LONGEST_CHAIN: usize = 5;

/// The faults of the refs that have been passed over.
type Broken = Vec<RepositoryError>;

pub(super) enum RefStore<I> {
    /// Those of a bundle's header. A pack has none.
    Listed(Refs<I>),
    Stored(Box<StoredRefs<I>>),
}

/// A repository's refs. They are read at each call.
pub(super) struct StoredRefs<I> {
    git_dir: PathBuf,
    /// Where this worktree's refs are, and those that all share. In the main worktree they are equal.
    own: PathBuf,
    shared: PathBuf,
    storage: Storage<I>,
}

enum Storage<I> {
    Files(PackedFile<I>),
    Tables(Stacks<I>),
    Unknown(RepositoryError),
}

impl<I: ObjectId> RefStore<I> {
    pub(super) fn open(layout: &Layout) -> Result<Self> {
        let (mut refs, path) = (Refs::new(), &layout.path);
        if let StoreKind::Bundle(bytes) = &layout.kind {
            let bundle = Bundle::<I, _>::new(bytes).in_file(path)?;
            for found in bundle.refs() {
                let found = found.in_file(path)?;
                let mut name = vec![0; found.name_len() as usize];
                bundle.name(&found, &mut name).in_file(path)?;
                refs.insert(name, found.id());
            }
        }
        let (Some(git_dir), Some(common_dir)) = (&layout.git_dir, &layout.common_dir) else {
            return Ok(Self::Listed(refs));
        };
        let (own, shared) = match &layout.settings.ref_dir {
            None => (git_dir.clone(), common_dir.clone()),
            Some(dir) if git_dir == common_dir => (dir.clone(), dir.clone()),
            Some(dir) => {
                let real = fs::canonicalize(git_dir).in_file(git_dir)?;
                (dir.join("worktrees").join(real.file_name().unwrap_or_default()), dir.clone())
            }
        };
        let storage = match layout.settings.ref_format.as_deref() {
            None | Some("files") => Storage::Files(PackedFile::new(&shared)),
            Some("reftable") => Storage::Tables(Stacks::new(layout.options.clone())),
            Some(other) => {
                let message = format!(
                    "its refs are stored as {other}, which gitpack does not read; give an id"
                );
                Storage::Unknown(RepositoryError::new(
                    ErrorKind::UnsupportedVersion(1),
                    path,
                    message,
                ))
            }
        };
        Ok(Self::Stored(Box::new(StoredRefs { git_dir: git_dir.clone(), own, shared, storage })))
    }

    /// What the ref with this full name points to, through symbolic refs.
    pub(super) fn get(&self, name: &[u8], broken: &mut Broken) -> Result<Option<I>> {
        match self {
            Self::Listed(refs) => Ok(refs.get(name).copied()),
            Self::Stored(_) if !is_ref_name(name) => Ok(None),
            Self::Stored(stored) => stored.follow(name, stored.read(name, broken)?, broken),
        }
    }

    /// Every sound ref below `refs/`, and `HEAD`; and the fault of each other ref.
    pub(super) fn all(&self) -> Result<(Refs<I>, Broken)> {
        match self {
            Self::Listed(refs) => Ok((refs.clone(), Vec::new())),
            Self::Stored(stored) => stored.all(),
        }
    }

    /// Every ref, for a job that must cover them all: a broken one may be all that leads to some commits.
    pub(super) fn complete(&self) -> Result<Refs<I>> {
        let (refs, broken) = self.all()?;
        let first = broken.into_iter().next();
        first.map_or(Ok(refs), |error| Err(error.and("what this ref reaches would be left out")))
    }

    /// What is wrong in the reftables of any worktree. Reading the refs leaves their indexes and
    /// their reflogs unseen.
    #[cfg(feature = "sha256")]
    pub(super) fn table_faults(&self) -> Vec<RepositoryError> {
        let Self::Stored(stored) = self else { return Vec::new() };
        let Storage::Tables(stacks) = &stored.storage else { return Vec::new() };
        let linked = super::listing::entries(&stored.shared.join("worktrees")).unwrap_or_default();
        let dirs = [&stored.shared].into_iter().chain(linked.iter().filter(|dir| dir.is_dir()));
        dirs.flat_map(|dir| stacks.of(dir).map_or_else(|error| vec![error], |it| it.faults()))
            .collect()
    }
}

/// Whether each worktree has its own ref of this name.
fn is_per_worktree(name: &[u8]) -> bool {
    let dirs = ["refs/bisect/", "refs/rewritten/", "refs/worktree/"];
    name.iter().all(|byte| byte.is_ascii_uppercase() || b"-_".contains(byte))
        || dirs.iter().any(|dir| name.starts_with(dir.as_bytes()))
}

impl<I: ObjectId> StoredRefs<I> {
    /// The directory that keeps a ref, and its name there.
    fn home<'a>(&self, name: &'a [u8]) -> (PathBuf, &'a [u8]) {
        let mut parts = name.splitn(3, |byte| *byte == b'/');
        match (name.strip_prefix(b"main-worktree/"), parts.next(), parts.next(), parts.next()) {
            (Some(inner), ..) if is_per_worktree(inner) => (self.shared.clone(), inner),
            (_, Some(b"worktrees"), Some(worktree), Some(inner)) if is_per_worktree(inner) => {
                (self.shared.join("worktrees").join(text::to_path(worktree)), inner)
            }
            _ if is_per_worktree(name) => (self.own.clone(), name),
            _ => (self.shared.clone(), name),
        }
    }

    fn read(&self, name: &[u8], broken: &mut Broken) -> Result<Option<Target<I>>> {
        // These two may list several ids, so they are files whatever the storage.
        if name == b"FETCH_HEAD" || name == b"MERGE_HEAD" {
            return Ok(read_loose(&self.git_dir.join(text::to_path(name))).unwrap_or(None));
        }
        let (dir, name) = self.home(name);
        let is_below_refs = name.starts_with(b"refs/");
        match &self.storage {
            Storage::Files(_) if !is_below_refs && name.contains(&b'/') => Ok(None),
            Storage::Files(packed) => match read_loose(&dir.join(text::to_path(name))) {
                Ok(None) if is_below_refs && dir == self.shared => {
                    Ok(packed.find(name)?.map(Target::Id))
                }
                Err(error) if name == b"HEAD" => Err(error),
                // Most files beside `HEAD` are no refs.
                found if !is_below_refs => Ok(found.unwrap_or(None)),
                found => Ok(found.map_err(|error| broken.push(error)).unwrap_or(None)),
            },
            Storage::Tables(stacks) => stacks.of(&dir)?.get(name),
            Storage::Unknown(error) => Err(error.clone()),
        }
    }

    /// The id that the ref `name`, which holds `target`, leads to.
    fn follow(
        &self,
        name: &[u8],
        mut target: Option<Target<I>>,
        broken: &mut Broken,
    ) -> Result<Option<I>> {
        for _ in 0..LONGEST_CHAIN {
            match target {
                None => return Ok(None),
                Some(Target::Id(id)) => return Ok(Some(id)),
                Some(Target::Symbolic(next)) if !is_ref_name(&next) => break,
                Some(Target::Symbolic(next)) => target = self.read(&next, broken)?,
            }
        }
        let error = RepositoryError::new(Defect::SymbolicRefs, &self.git_dir, Defect::SymbolicRefs);
        broken.push(error.about(name.escape_ascii()));
        Ok(None)
    }

    fn all(&self) -> Result<(Refs<I>, Broken)> {
        // Of two with one name the later counts, even if it is broken.
        let mut found: Vec<(Vec<u8>, Option<Target<I>>)> = Vec::new();
        let (mut broken, mut misnamed) = (Vec::new(), Vec::new());
        let mut is_usable = |path: &Path, name: &[u8]| {
            let is_valid = is_ref_name(name) && name.starts_with(b"refs/");
            if !is_valid {
                let error = RepositoryError::new(Misuse::Name, path, "not a valid name for a ref");
                misnamed.push(error.about(name.escape_ascii()));
            }
            is_valid
        };
        let is_linked = self.own != self.shared;
        let dirs = [Some(&self.shared), is_linked.then_some(&self.own)].into_iter().flatten();
        let belongs =
            |dir: &PathBuf, name: &[u8]| !is_linked || is_per_worktree(name) == (*dir == self.own);
        match &self.storage {
            Storage::Files(packed) => {
                let mut loose = Vec::new();
                for dir in dirs {
                    for (name, path) in list_loose(dir, &mut broken) {
                        if belongs(dir, &name) && is_usable(&path, &name) {
                            match read_loose(&path).map_err(|error| broken.push(error)) {
                                // It has just been packed, or it is a link to nothing.
                                Ok(None) => {}
                                target => loose.push((name, target.unwrap_or(None))),
                            }
                        }
                    }
                }
                for (name, id) in packed.all()?.into_iter().filter(|(name, _)| {
                    belongs(&self.shared, name) && is_usable(packed.path(), name)
                }) {
                    found.push((name, Some(Target::Id(id))));
                }
                found.append(&mut loose);
            }
            Storage::Tables(stacks) => {
                for dir in dirs {
                    let all = stacks.of(dir)?.all()?.into_iter();
                    found
                        .extend(all.filter(|(name, _)| belongs(dir, name) && is_usable(dir, name)));
                }
            }
            Storage::Unknown(error) => return Err(error.clone()),
        }
        found.push((b"HEAD".to_vec(), self.read(b"HEAD", &mut broken)?));
        let mut refs = Refs::new();
        for (name, target) in found {
            _ = match self.follow(&name, target, &mut broken)? {
                Some(id) => refs.insert(name, id),
                None => refs.remove(&name),
            };
        }
        // A symbolic ref repeats the fault of the ref that it leads to.
        broken.append(&mut misnamed);
        broken.sort_by_cached_key(ToString::to_string);
        broken.dedup_by_key(|error| error.to_string());
        Ok((refs, broken))
    }
}
