//! Reads a file from a pack that is far away, with `async` and no heap.
//!
//! The sources never wait: they fail, and say which block they lack. The caller fetches that block
//! and calls the job again, which goes on where it stopped. Every reading job is served this way.
//!
//! `cargo run --example read_remote`

use core::pin::pin;
use core::task::{Context, Poll, Waker};

use gitpack::error::DriverError;
use gitpack::source::{Blocks, blocks_size, from_fn};
use gitpack::{Engine, Error, IndexedPack, Store, Workspace, idx::Idx};

const BLOCK: usize = 256;
const IDX: usize = 0;
const PACK: usize = 1;
static SERVER: [&[u8]; 2] = [include_bytes!("data/sample.idx"), include_bytes!("data/sample.pack")];

#[derive(Clone, Copy, Debug)]
struct NotYet {
    file: usize,
    offset: u64,
    len: usize,
}

/// Stands in for an HTTP request with a `Range`.
async fn download(NotYet { file, offset, len }: NotYet) -> &'static [u8] {
    println!("fetching {len} bytes at {offset} of file {file}");
    &SERVER[file][offset as usize..][..len]
}

async fn print_readme() -> Result<(), Error> {
    let blocks = |file: usize| {
        let absent = move |offset, block: &mut [u8]| Err(NotYet { file, offset, len: block.len() });
        // The memory must hold all blocks of one step, such as opening an index.
        Blocks::new(from_fn(SERVER[file].len() as u64, absent), BLOCK, [0; blocks_size(BLOCK, 16)])
    };
    let files = [blocks(IDX)?, blocks(PACK)?];
    macro_rules! until_done {
        ($job:expr) => {
            loop {
                let error: Error<DriverError<NotYet>> = match $job {
                    Ok(value) => break value,
                    Err(error) => error.into(),
                };
                let missing = *error.device().ok_or(error)?.get();
                files[missing.file].put(missing.offset, download(missing).await)?;
            }
        };
    }

    let idx = until_done!(Idx::new(&files[IDX]));
    let pack = until_done!(IndexedPack::new(&files[PACK], idx));
    let (mut engine, mut memory) = (Engine::new(), [0; 16384]);
    let mut store = Store::owning(pack, Workspace::new(&mut engine, &mut memory));

    let commit = include_str!("data/sample.head").trim().parse()?;
    let readme = until_done!(store.read_file(&commit, "README.md"));
    assert!(readme.starts_with(b"# Weather station"));
    println!("README.md has {} bytes", readme.len());
    Ok(())
}

/// Stands in for an executor.
fn main() -> Result<(), Error> {
    let mut task = pin!(print_readme());
    loop {
        if let Poll::Ready(result) = task.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return result;
        }
    }
}
