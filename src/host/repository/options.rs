//! How a repository is opened and read.

use core::fmt;
use std::boxed::Box;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::bytes::{Bytes, SMALL, Whole};
use super::error::{InFile, RepositoryError, Result, WarningListener};
use crate::basics::limits::Limits;
use crate::basics::progress::Progress;

type Listener = Box<dyn FnMut(Progress)>;

/// Settings for [`Repository::open_with`](super::Repository::open_with).
#[derive(Clone)]
pub struct RepositoryOptions {
    pub(super) limits: Limits,
    pub(super) memory: u64,
    pub(super) scratch: Option<PathBuf>,
    pub(super) threads: usize,
    pub(super) index_cache: Option<u64>,
    pub(super) unindexed_packs: bool,
    pub(super) history_only: bool,
    pub(super) warnings: Option<WarningListener>,
    progress: Option<Arc<dyn Fn(&'static str) -> Listener + Send + Sync>>,
    map: Option<Arc<dyn Fn(&File) -> io::Result<Bytes> + Send + Sync>>,
}

impl RepositoryOptions {
    /// The defaults.
    pub const fn new() -> Self {
        Self {
            limits: Limits::new(),
            memory: 512 << 20,
            scratch: None,
            threads: 0,
            index_cache: None,
            unindexed_packs: true,
            history_only: false,
            warnings: None,
            progress: None,
            map: None,
        }
    }

    /// Uses other limits than the defaults.
    #[must_use]
    pub fn with_limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// The most memory that one thread spends on its cache and on the bases of deltas. What does
    /// not fit goes to a temporary file. The default is 512 MiB, and the least is 64 KiB.
    #[must_use]
    pub fn with_memory(mut self, bytes: u64) -> Self {
        self.memory = bytes.max(64 << 10);
        self
    }

    /// Where that file is made, once it is needed. The default is [`std::env::temp_dir`].
    #[must_use]
    pub fn with_scratch_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.scratch = Some(dir.into());
        self
    }

    /// How many threads index and write a pack, with the feature `fast`. 0, the default, is one for
    /// each core.
    #[must_use]
    pub fn with_threads(mut self, threads: usize) -> Self {
        self.threads = threads;
        self
    }

    /// How many bytes of inflated entries each of those threads keeps at a time while it indexes. The
    /// default is that of `ParallelIndexer::with_cache`.
    #[must_use]
    pub fn with_index_cache(mut self, bytes: u64) -> Self {
        self.index_cache = Some(bytes);
        self
    }

    /// Whether a pack in a directory is indexed in memory if it has no usable `.idx`, which is the
    /// default. Otherwise it is passed over, as git passes it over.
    #[must_use]
    pub fn with_unindexed_packs(mut self, read: bool) -> Self {
        self.unindexed_packs = read;
        self
    }

    /// Says that only commits and tags will be read. A thin bundle then opens too, without its trees
    /// and files.
    #[must_use]
    pub fn with_history_only(mut self, only: bool) -> Self {
        self.history_only = only;
        self
    }

    /// Calls `listener` with each [warning](super::Repository::take_warnings) as it arises. It must
    /// not call the repository.
    #[must_use]
    pub fn with_warnings(
        mut self,
        listener: impl Fn(&RepositoryError) + Send + Sync + 'static,
    ) -> Self {
        self.warnings = Some(Arc::new(listener));
        self
    }

    /// Calls `start` with the name of each long task, such as "Indexing". The listener that it gives
    /// hears how far the task has come, and is dropped at its end.
    #[must_use]
    pub fn with_progress<L: FnMut(Progress) + 'static>(
        mut self,
        start: impl Fn(&'static str) -> L + Send + Sync + 'static,
    ) -> Self {
        self.progress = Some(Arc::new(move |task| Box::new(start(task))));
        self
    }

    /// Has `map` bring each large file into memory, which is faster than reading it in blocks and
    /// keeps no descriptor open. With `memmap2` that is `|file| unsafe { Mmap::map(file) }`. Only
    /// files in the formats that git writes once and never changes are given to it.
    #[must_use]
    pub fn with_map<M: AsRef<[u8]> + Send + Sync + 'static>(
        mut self,
        map: impl Fn(&File) -> io::Result<M> + Send + Sync + 'static,
    ) -> Self {
        self.map = Some(Arc::new(move |file| map(file).map(Bytes::shared)));
        self
    }

    pub(super) fn listener(&self, task: &'static str) -> Listener {
        self.progress.as_ref().map_or_else(|| Box::new(|_| {}) as Listener, |start| start(task))
    }

    /// The same content, mapped if it was left in its file.
    pub(super) fn map(&self, bytes: Bytes) -> io::Result<Bytes> {
        match (&self.map, &bytes) {
            (Some(map), Bytes::File(source, 0)) => map(source.file()),
            _ => Ok(bytes),
        }
    }

    /// The content of one of git's files, unless there is no such file.
    pub(super) fn load(&self, path: &Path) -> Result<Option<Bytes>> {
        Bytes::load(path, SMALL).and_then(|it| it.map(|it| self.map(it)).transpose()).in_file(path)
    }

    /// The same, in memory.
    pub(super) fn load_whole(&self, path: &Path) -> Result<Option<Whole>> {
        self.load(path)?.map(|bytes| bytes.whole()).transpose().in_file(path)
    }
}

impl Default for RepositoryOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for RepositoryOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { limits, memory, scratch, .. } = self;
        let mut fields = f.debug_struct("RepositoryOptions");
        fields.field("limits", limits).field("memory", memory).field("scratch", scratch);
        fields.finish_non_exhaustive()
    }
}
