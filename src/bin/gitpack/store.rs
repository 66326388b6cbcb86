//! Opening a STORE with the command's options, maps and messages, and writing into one.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use gitpack::Progress;
use gitpack::hash::ObjectFormat;
use gitpack::host::{Layout, PendingWrite, Repository, RepositoryOptions};
use signal_hook::consts::TERM_SIGNALS;

use crate::format::Hash;
use crate::options::Global;
use crate::progress::Bar;
use crate::{input, output};

/// What git lets each thread cache while it indexes.
pub const INDEX_CACHE: u64 = 96 << 20;

pub fn options(global: &Global) -> RepositoryOptions {
    RepositoryOptions::new()
        .with_limits(global.limits())
        .with_map(input::map)
        .with_warnings(|warning| output::warn(warning))
        .with_progress(|task| {
            let mut bar = Bar::new(task);
            move |progress: Progress| bar.set(progress.done(), progress.total())
        })
}

/// The files that a STORE argument names, and their object format.
pub fn find(path: &Path, global: &Global) -> Result<(Layout, ObjectFormat)> {
    find_with(path, global, options(global))
}

pub fn find_with(
    path: &Path,
    global: &Global,
    options: RepositoryOptions,
) -> Result<(Layout, ObjectFormat)> {
    let mut layout = if input::is_stream(path) {
        Layout::of_bytes(input::name(path), input::load_or_stdin(path)?, options)?
    } else {
        Layout::find(path, options)?
    };
    let format = layout.object_format(global.object_format)?;
    Ok((layout, format))
}

pub fn open<H: Hash>(layout: Layout) -> Result<Repository<H>> {
    Ok(Repository::open_layout(layout, H::default())?)
}

/// Opens the STORE at `path` with the hasher of its object format, and runs `job` on it.
macro_rules! with_repository {
    ($path:expr, $global:expr, $options:expr, |$repository:ident| $job:expr) => {
        match crate::store::find_with($path, $global, $options)? {
            (layout, gitpack::hash::ObjectFormat::Sha256) => {
                let $repository = crate::store::open::<gitpack::hash::Sha256>(layout)?;
                $job
            }
            (layout, _) => {
                let $repository = crate::store::open::<gitpack::hash::Sha1Dc>(layout)?;
                $job
            }
        }
    };
}
pub(crate) use with_repository;

/// Refuses an output that would replace one of the store's packs.
pub fn expect_apart<H: Hash>(repository: &Repository<H>, output: &Path) -> Result<()> {
    repository.pack_paths().iter().try_for_each(|pack| output::expect_apart(pack, output))
}

/// Commits, as the command's last step. A signal takes effect only once git's locks are released.
pub fn commit(pending: PendingWrite) -> Result<()> {
    #[cfg(unix)]
    let others = [signal_hook::consts::SIGHUP];
    #[cfg(not(unix))]
    let others = [];
    let caught = Arc::new(AtomicUsize::new(0));
    for signal in TERM_SIGNALS.iter().chain(&others) {
        signal_hook::flag::register_usize(*signal, caught.clone(), *signal as usize)?;
    }
    let committed = pending.commit();
    if let signal @ 1.. = caught.load(Ordering::SeqCst) {
        signal_hook::low_level::emulate_default_handler(signal as i32)?;
    }
    Ok(committed?)
}
