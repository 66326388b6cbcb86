//! `gitpack index --memory`.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};
use gitpack::error::Buffer;
use gitpack::host::{FileScratch, FileSource};
use gitpack::source::Region;
use gitpack::zlib::{Inflate, MAX_WINDOW, Miniz};
use gitpack::{Engine, Error, ErrorKind, Indexer, Limits, Progress, Workspace};

use super::write::PackTable;
use crate::format::Hash;
use crate::memory;
use crate::progress::Bar;

/// A workspace that serves any pack, with scratch storage and an inflate history.
const LEAST_WORKSPACE: u64 = 1024;

/// Indexes the first `len` bytes of `file` in `size` bytes of memory. The inner error is the pack's.
pub fn table<H: Hash>(
    file: &File,
    len: u64,
    size: u64,
    scratch: Option<&Path>,
    limits: Limits,
) -> Result<Result<PackTable<H::Id>, Error>> {
    let pack = Region::new(FileSource::new(file.try_clone()?)?, 0, len);
    let state = size_of::<Engine<H>>() as u64;
    if let Some(dir) = scratch.filter(|_| size < state + MAX_WINDOW as u64) {
        let state = size_of::<H>() as u64 + memory::TINY_STATE;
        let table = memory::with_tiny(dir, |inflater| {
            index::<H>(&pack, inflater, size.saturating_sub(state), scratch, limits)
        })??;
        return match lacking(&table) {
            Some(_) => Err(memory::too_small(state + LEAST_WORKSPACE)),
            None => Ok(table),
        };
    }

    let table = index::<H>(&pack, &mut Miniz::new(), size.saturating_sub(state), scratch, limits)?;
    let Some(needed) = lacking(&table) else { return Ok(table) };
    // That figure may be only what gets past one entry. The user wants one for the whole pack.
    let (mut engine, mut window) = (Engine::with_hasher(H::default()), [0; MAX_WINDOW]);
    let mut workspace = Workspace::new(&mut engine, &mut window).with_limits(limits);
    match without_device(Indexer::new(&mut workspace).measure(&pack))? {
        Ok(needs) => Err(memory::too_small(needed.max(needs.memory()).saturating_add(state))),
        Err(error) => Ok(Err(error)),
    }
}

/// One try, in a workspace of `size` bytes.
fn index<H: Hash>(
    pack: &Region<FileSource>,
    inflater: &mut dyn Inflate,
    size: u64,
    scratch: Option<&Path>,
    limits: Limits,
) -> Result<Result<PackTable<H::Id>, Error>> {
    let len = usize::try_from(size)?;
    // `vec!` leaves untouched pages unmapped, but aborts where this reports.
    Vec::<u8>::new().try_reserve_exact(len).context("--memory")?;
    let (mut engine, mut memory) = (Engine::with(H::default(), inflater), vec![0; len]);
    let mut workspace = Workspace::new(&mut engine, &mut memory).with_limits(limits);
    let mut bar = Bar::new("Indexing");
    let mut show = |progress: Progress| bar.set(progress.done(), progress.total());
    let Some(dir) = scratch else {
        let mut indexer = Indexer::new(&mut workspace).with_progress(&mut show);
        return without_device(indexer.index_to_vec(pack));
    };
    let file = tempfile::tempfile_in(dir).with_context(|| dir.display().to_string())?;
    let mut scratch = FileScratch::new(file, 1 << 38);
    let mut workspace = workspace.with_scratch(&mut scratch);
    without_device(Indexer::new(&mut workspace).with_progress(&mut show).index_to_vec(pack))
}

/// The size that was asked for, if the workspace was too small.
fn lacking<T>(result: &Result<T, Error>) -> Option<u64> {
    match result.as_ref().err()?.kind() {
        ErrorKind::BufferTooSmall { buffer: Buffer::Workspace, needed } => Some(needed),
        _ => None,
    }
}

/// Tells failed I/O, the outer error, from a fault of the pack.
pub fn without_device<T, E: std::error::Error + Send + Sync + 'static>(
    result: Result<T, Error<E>>,
) -> Result<Result<T, Error>> {
    match result {
        Err(error) if error.device().is_some() => Err(error.into()),
        other => Ok(other.map_err(Error::from)),
    }
}
