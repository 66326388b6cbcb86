//! Checking files of any of the formats in full, and against the files that they describe.

/// Calls `function::<H>(arguments)` with the hasher of an [`ObjectFormat`].
macro_rules! by_format {
    ($format:expr, $($function:ident)::+($($argument:expr),* $(,)?)) => {
        match $format {
            ObjectFormat::Sha256 => $($function)::+::<Sha256>($($argument),*),
            _ => $($function)::+::<Sha1Dc>($($argument),*),
        }
    };
}

mod bitmap;
mod bundle;
mod directory;
mod file;
mod graph;
mod loose;
mod midx;
mod repository;

use core::any::Any;
use core::fmt;
use std::boxed::Box;
use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::vec::Vec;
use std::{fs, vec};

use super::Repository;
use super::bytes::{Bytes, SMALL};
use super::error::{InFile, RepositoryError, Result};
use super::layout::{Layout, is_git_dir};
use super::listing::{self, loose_name};
use super::options::RepositoryOptions;
use super::reader::Inflater;
use crate::basics::error::{ErrorKind, Misuse};
use crate::basics::hash::{Hasher, ObjectFormat, Sha1Dc, Sha256};
use crate::basics::progress::Progress;

/// How often git may change a directory while it is being checked.
const MOST_ROUNDS: usize = 20;

trait Hash: Hasher + Default + Clone + Send + Sync + 'static {}
impl Hash for Sha1Dc {}
impl Hash for Sha256 {}

/// Checks files of Git's storage formats in full, and against the files that they describe. It
/// knows each file by its content, in either object format.
///
/// ```
/// use gitpack::host::{RepositoryOptions, Verifier};
/// # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.bundle");
///
/// for checked in Verifier::new(RepositoryOptions::new()).verify(path) {
///     println!("{}: ok", checked?.display());
/// }
/// # Ok::<_, gitpack::host::RepositoryError>(())
/// ```
///
/// It needs each pack in memory, so give it a [map](RepositoryOptions::with_map) for large ones.
pub struct Verifier {
    options: RepositoryOptions,
    format: Option<ObjectFormat>,
    bases: Option<Layout>,
    /// Whether the file at hand has been given in memory, so that nothing lies beside it.
    is_alone: bool,
    /// The last pack that was indexed, with its table: its `.idx` and itself come one after the other.
    last: Option<(PathBuf, Arc<dyn Any + Send + Sync>)>,
    /// The layers of commit-graphs that have passed. A directory has each of them twice: in its chain,
    /// and as a file.
    passed: HashSet<PathBuf>,
    /// For loose objects.
    inflater: Box<Inflater>,
}

impl Verifier {
    /// A verifier that keeps to the limits and the memory of `options`.
    pub fn new(options: RepositoryOptions) -> Self {
        let (passed, inflater) = (HashSet::new(), Box::new(Inflater::new()));
        Self { options, format: None, bases: None, is_alone: false, last: None, passed, inflater }
    }

    /// Refuses files of the other object format.
    #[must_use]
    pub fn with_object_format(self, format: ObjectFormat) -> Self {
        Self { format: Some(format), ..self }
    }

    /// Where thin packs have their bases, and bundles their prerequisites. Without that store they
    /// fail with [`ErrorKind::MissingBase`].
    #[must_use]
    pub fn with_bases(self, bases: Layout) -> Self {
        Self { bases: Some(bases), ..self }
    }

    /// Checks a file, or every such file below a directory. Of a repository it checks the objects and
    /// the refs, and that it has all that those reach. Gives each file that is sound, and each fault.
    pub fn verify(&mut self, path: impl AsRef<Path>) -> Vec<Result<PathBuf>> {
        let path = path.as_ref();
        self.is_alone = false;
        self.passed.clear();
        if path.is_dir() || path.ends_with(".git") && path.is_file() {
            return self.directory(path).unwrap_or_else(|error| vec![Err(error)]);
        }
        vec![self.on_disk(path)]
    }

    /// Checks a file that is in memory, by itself. Errors call it by `name`.
    ///
    /// # Errors
    /// Its first fault.
    pub fn verify_bytes(
        &mut self,
        name: impl AsRef<Path>,
        bytes: impl AsRef<[u8]> + Send + Sync + 'static,
    ) -> Result<()> {
        self.is_alone = true;
        self.last = None;
        self.file(name.as_ref(), Bytes::shared(bytes))
    }

    fn on_disk(&mut self, path: &Path) -> Result<PathBuf> {
        fs::metadata(path).in_file(path)?;
        let bytes = match loose_name(path) {
            Some(_) => super::loose::load(path, &self.options),
            None => Bytes::load(path, SMALL),
        };
        let gone = || RepositoryError::new(ErrorKind::Read, path, "the file is gone");
        self.file(path, bytes.in_file(path)?.ok_or_else(gone)?).map(|()| path.to_path_buf())
    }

    fn directory(&mut self, dir: &Path) -> Result<Vec<Result<PathBuf>>> {
        let is_repository = dir.is_file() || dir.join(".git").exists() || is_git_dir(dir);
        let repository = is_repository.then(|| self.layout(dir)).transpose()?;
        let objects = repository.as_ref().and_then(|(layout, _)| layout.objects_dirs.first());
        let mut results = self.files_in(objects.map_or(dir, |objects| objects))?;
        let Some((layout, format)) = repository else {
            let nothing =
                || RepositoryError::new(Misuse::Empty, dir, "there is nothing to verify in it");
            return if results.is_empty() { Err(nothing()) } else { Ok(results) };
        };
        results.extend(by_format!(format, repository::ref_faults(&layout))?.into_iter().map(Err));
        if results.iter().all(Result::is_ok) {
            results.extend(by_format!(format, repository::expect_whole(&layout)).err().map(Err));
        }
        Ok(results)
    }

    /// Checks the files below `dir`, and then those that a repack has put in their place meanwhile.
    fn files_in(&mut self, dir: &Path) -> Result<Vec<Result<PathBuf>>> {
        let (mut results, mut seen) = (Vec::new(), HashSet::new());
        for _ in 0..MOST_ROUNDS {
            let mut files = directory::files_in(dir)?;
            files.retain(|path| !seen.contains(path));
            if files.is_empty() {
                return Ok(results);
            }
            let mut listener = None;
            for (done, path) in (0..).zip(&files) {
                // Loose objects are one task. Any other file may have its own.
                listener = listener.filter(|_| loose_name(path).is_some());
                let listener = listener.get_or_insert_with(|| self.options.listener("Verifying"));
                listener(Progress::new(done, files.len() as u64));
                // A fault counts only if git has not meanwhile removed the file, or one beside it.
                let time =
                    || listing::directory(path).metadata().and_then(|dir| dir.modified()).ok();
                let (before, result) = (time(), self.on_disk(path));
                if result.is_ok() || path.symlink_metadata().is_ok() && before == time() {
                    seen.insert(path.clone());
                    results.push(result);
                }
            }
        }
        let message = "another process keeps changing it; try again";
        Err(RepositoryError::new(ErrorKind::Read, dir, message))
    }

    fn layout(&self, path: &Path) -> Result<(Layout, ObjectFormat)> {
        let mut layout = Layout::find(path, self.options.clone())?;
        layout.object_format(self.format).map(|format| (layout, format))
    }

    fn open_bases<H: Hash>(&self) -> Result<Option<Repository<H>>> {
        self.bases.clone().map(|bases| Repository::open_layout(bases, H::default())).transpose()
    }
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier").field("options", &self.options).finish_non_exhaustive()
    }
}
