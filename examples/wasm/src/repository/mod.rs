//! The exports of a module that reads a repository's refs and objects, beside those of `questions`.

mod refs;
mod single;

use alloc::boxed::Box;
use alloc::vec;

use gitpack::RangeReader;
use gitpack::range::Check;

use crate::host::{self, Reply};
use crate::store::Store;
use crate::{Hash, cursors, packs};

/// Starts on a repository of `count` packs, with `size` bytes to work in.
#[cfg_attr(feature = "sha1", unsafe(export_name = "repositorySha1"))]
#[cfg_attr(feature = "sha256", unsafe(export_name = "repositorySha256"))]
extern "C" fn open(size: usize, count: usize) {
    packs::open(size, count);
}

/// Starts a job that reads the object whose id is the argument, in `memory` bytes. A step gives up to
/// `piece` bytes. The last of them comes only if the content matches the id.
#[unsafe(no_mangle)]
extern "C" fn stream(number: usize, memory: usize, piece: u32) {
    let Ok(id) = host::id(0) else { return };
    let mut reader = RangeReader::new(id, Hash::new(), vec![0; memory]).with_check(Check::AtEnd);
    let mut at = 0;
    let job = async move {
        let step = &mut |store: &mut Store| {
            let start = at;
            let end = start + u64::from(piece);
            while at < end {
                let bytes = match reader.lend(*store.objects(), at..end) {
                    // What has been read goes out. The next step meets the error again.
                    Err(error) if at > start && error.device().is_some() => break,
                    read => read?,
                };
                if bytes.is_empty() {
                    break;
                }
                Reply::bytes(bytes);
                at += bytes.len() as u64;
            }
            Ok(())
        };
        cursors::steps(step).await;
    };
    cursors::open(number, Box::pin(job));
}
