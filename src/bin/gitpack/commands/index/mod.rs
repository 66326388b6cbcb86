//! `gitpack index`.

mod args;
mod fix_thin;
mod heap_free;
mod write;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail};
use gitpack::hash::{ObjectFormat, Sha256};
use gitpack::host::{Content, FileSource, index_pack};
use gitpack::{Error, ErrorKind};

pub use self::args::Args;
use self::write::write;
use crate::format::{self, Hash, by_format};
use crate::options::Global;
use crate::usage::usage;
use crate::{content, input, output, store};

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let idx = match &args.output {
        Some(idx) => idx.clone(),
        None if input::is_stdin(&args.pack) => {
            return Err(usage("a pack on standard input needs -o IDX"));
        }
        None => args.pack.with_extension("idx"),
    };
    let expect_apart = || {
        output::expect_apart(&args.pack, &idx)?;
        expect_no_objects(&idx)?;
        let rev = args.rev.then(|| idx.with_extension("rev"));
        rev.map_or(Ok(()), |rev| {
            output::expect_apart(&args.pack, &rev)?;
            output::expect_apart(&idx, &rev)?;
            expect_no_objects(&rev)
        })
    };
    if let Some(store) = &args.fix_thin {
        expect_apart()?;
        return fix_thin::run(args, store, &idx, global);
    }

    let name = || input::name(&args.pack);
    let file = input::open_seekable(&args.pack)?;
    expect_pack(&file).with_context(name)?;
    expect_apart()?;
    // Most packs are SHA-1, and a pack of the other format fails within the first pass.
    let first = global.object_format.unwrap_or(ObjectFormat::Sha1);
    let Err(mut error) = by_format!(first, index(args, &file, &idx, global))? else {
        return Ok(());
    };
    if matches!(error.kind(), ErrorKind::Corrupt(_) | ErrorKind::Truncated) {
        // Not through a map, which `--memory` must do without.
        let pack = file.try_clone().and_then(FileSource::new).with_context(name)?;
        if global.object_format.is_some() {
            if let Some(real) = format::of_sound_pack(pack).filter(|real| *real != first) {
                bail!("{}: its object format is {real}, not {first}", name());
            }
        } else if format::of_pack(pack) == ObjectFormat::Sha256 {
            let Err(again) = index::<Sha256>(args, &file, &idx, global)? else { return Ok(()) };
            error = again;
        }
    }
    if error.kind() == ErrorKind::MissingBase {
        bail!("{}: {error}; a thin pack is completed by `gitpack index --fix-thin STORE`", name());
    }
    Err(error).with_context(name)
}

/// An index can be made again, but what a pack or a bundle holds may be nowhere else.
fn expect_no_objects(output: &Path) -> Result<()> {
    let mut start = Vec::new();
    if output.is_file() {
        let _ = File::open(output).and_then(|file| file.take(4).read_to_end(&mut start));
    }
    match Content::of(&start) {
        found @ (Content::Pack | Content::Bundle) => {
            bail!("{}: an index would replace {}", output.display(), found.describe())
        }
        _ => Ok(()),
    }
}

/// Reads no more of a pack than its signature.
fn expect_pack(file: &File) -> Result<()> {
    let mut start = Vec::new();
    file.take(4).read_to_end(&mut start)?;
    if Content::of(&start) == Content::Pack {
        return Ok(());
    }
    // Enough for any signature, and for most indexes of version 1, which have none.
    file.take(16 << 20).read_to_end(&mut start)?;
    content::expect_pack(&start)
}

/// The inner error is the pack's.
fn index<H: Hash>(
    args: &Args,
    file: &File,
    idx: &Path,
    global: &Global,
) -> Result<Result<(), Error>> {
    let attempt = |len: u64| match args.memory {
        Some(memory) => {
            heap_free::table::<H>(file, len, memory, args.scratch.as_deref(), global.limits())
        }
        None => {
            let pack = input::map(file)?;
            let pack = &pack[..len.min(pack.len() as u64) as usize];
            let options = store::options(global)
                .with_threads(args.threads)
                .with_index_cache(args.cache.unwrap_or(store::INDEX_CACHE));
            heap_free::without_device(index_pack(pack, H::default(), &options))
        }
    };
    let mut table = attempt(u64::MAX).with_context(|| input::name(&args.pack))?;
    if let Err(error) = &table
        && let Some(end) = input::end_in_stream(&args.pack, error)
    {
        table = attempt(end)?;
    }
    match table {
        Ok(table) => write::<H>(args, &table, idx, None).map(Ok),
        Err(error) => Ok(Err(error)),
    }
}
