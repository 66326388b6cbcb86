//! The exports of a module that walks a repository's history. Each walk is a job of `cursors`.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::cell::Cell;

use gitpack::Error;
use gitpack::graph::{Graph, Layer};
use gitpack::history::{Log, MergeBaseSearch};
use gitpack::object::{Commit, Kind};
use gitpack::store::Changes;

use crate::fields::Fields;
use crate::file::File;
use crate::host::{self, Reply, answer};
use crate::store::Store;
use crate::subject::Local;
use crate::{Id, cursors, packs};

/// What a walk goes by, and where it ends.
struct Ancestry {
    graph: Graph<'static, Id, File>,
    shallow: Vec<Id>,
    prerequisites: Vec<Id>,
}

const LARGEST_BATCH: u32 = 64;

static ANCESTRY: Local<Cell<Option<&'static Ancestry>>> = Local(Cell::new(None));

/// Starts on a repository of `count` packs, with `size` bytes to work in.
#[cfg_attr(feature = "sha1", unsafe(export_name = "historySha1"))]
#[cfg_attr(feature = "sha256", unsafe(export_name = "historySha256"))]
extern "C" fn open(size: usize, count: usize) {
    packs::open(size, count);
}

/// A row for each layer in the argument, a `commit-graph-chain`.
#[unsafe(no_mangle)]
extern "C" fn chain() {
    answer(|| {
        host::ids::<Id>(0)?.iter().for_each(|id| Reply::row([0; 4], id.as_ref()));
        Ok(())
    });
}

/// Comes before `log` and `bases`. The commit-graph is `count` files from `first` on. The arguments
/// list the shallow commits, and a bundle's prerequisites.
#[unsafe(no_mangle)]
extern "C" fn ancestry(first: u32, count: u32) {
    answer(|| {
        let mut layers = Vec::new();
        for file in first..first + count {
            layers.push(Layer::new(File::open(file)?)?);
        }
        let graph = Graph::chain(layers.leak())?;
        let ancestry = Ancestry { graph, shallow: host::ids(0)?, prerequisites: host::ids(1)? };
        ANCESTRY.set(Some(Box::leak(Box::new(ancestry))));
        Ok(())
    });
}

/// Starts a log from the commit that is the first argument, of the path that is the second. A step
/// gives commits as [`Fields`]: one at first, so that a caller who wants no more does not wait, and
/// then more and more.
#[unsafe(no_mangle)]
extern "C" fn log(number: usize, has_path: bool, all_parents: bool) {
    let (Ok(tip), Some(ancestry)) = (host::id(0), ANCESTRY.get()) else { return };
    let path = host::owned(1);
    let job = async move {
        let mut table = Vec::new();
        let mut trees = Vec::new();
        let mut log = Log::new(&ancestry.graph, tip)
            .with_shallow(&ancestry.shallow)
            .with_prerequisites(&ancestry.prerequisites);
        if all_parents {
            log = log.with_all_parents_growing(&mut table);
        }
        if has_path {
            log = log.with_path_growing(&path, &mut trees);
        }
        // With a graph, a commit is first read after the log has given it.
        let mut unread = None;
        let mut most = 1;
        let step = &mut |store: &mut Store| {
            let mut fields = Fields::new();
            let mut add = || -> Result<bool, Error> {
                if unread.is_none() {
                    unread = log.next(store).map_err(Error::erase)?;
                }
                let Some(id) = unread else { return Ok(false) };
                let content = store.read_as(&id, Kind::Commit).map_err(Error::erase)?;
                fields.commit(&id, &Commit::new(content)?);
                unread = None;
                Ok(true)
            };
            let mut count = u32::from(add()?);
            // The next step meets an error again.
            while (1..most).contains(&count) && add() == Ok(true) {
                count += 1;
            }
            most = LARGEST_BATCH.min(most + count);
            fields.flush();
            Ok(())
        };
        cursors::steps(step).await;
    };
    cursors::open(number, Box::pin(job));
}

/// Starts a search for the merge bases of two commits. A step gives a row with one.
#[unsafe(no_mangle)]
extern "C" fn bases(number: usize) {
    let (Ok(one), Ok(other), Some(ancestry)) = (host::id(0), host::id(1), ANCESTRY.get()) else {
        return;
    };
    let job = async move {
        let mut table = Vec::new();
        let mut search = MergeBaseSearch::growing(&ancestry.graph, one, other, &mut table)
            .with_shallow(&ancestry.shallow);
        let step = &mut |store: &mut Store| {
            search.next(store)?.inspect(|id| Reply::row([0; 4], id.as_ref()));
            Ok(())
        };
        cursors::steps(step).await;
    };
    cursors::open(number, Box::pin(job));
}

/// Starts a walk from one commit, tag or tree to another. An empty argument stands for no files.
///
/// A step gives a file's path as a named row, and a row with `[0, mode]` for each side, in which a
/// mode of 0 means that the side lacks the file.
#[unsafe(no_mangle)]
extern "C" fn changes(number: usize) {
    let old = host::optional_id(0);
    let new = host::optional_id(1);
    let job = async move {
        let mut trees = Vec::new();
        let mut changes = Changes::<Id>::growing(old, new, &mut trees);
        let step = &mut |store: &mut Store| {
            while let Some(change) = changes.next(store)? {
                if change.is_tree() {
                    continue;
                }
                Reply::named(change.path(), [0, 0], &[]);
                for side in [change.before(), change.after()] {
                    match side {
                        Some(it) => {
                            Reply::row([0, it.mode().bits().into(), 0, 0], it.id().as_ref())
                        }
                        None => Reply::row([0; 4], &[]),
                    }
                }
                break;
            }
            Ok(())
        };
        cursors::steps(step).await;
    };
    cursors::open(number, Box::pin(job));
}
