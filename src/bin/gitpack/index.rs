//! `gitpack index`.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use gitpack::error::Buffer;
use gitpack::hash::{ObjectFormat, Sha256};
use gitpack::host::{FileScratch, FileSource};
use gitpack::idx::{Table, Version};
use gitpack::indexer::ParallelIndexer;
use gitpack::source::Region;
use gitpack::zlib::MAX_WINDOW;
use gitpack::{Engine, Error, ErrorKind, Indexer, Limits, ObjectId, Progress, Record, Workspace};

use crate::content::{self, Content};
use crate::format::{self, Hash, by_format};
use crate::options::{self, Global};
use crate::output::{self, Output};
use crate::progress::Bar;
use crate::{fix_thin, input, usage};

pub type Index<I> = Table<I, Vec<Record<I>>>;

/// Verify a pack, write its index and print its checksum
#[derive(clap::Args)]
#[command(after_help = "Examples:
  gitpack index history.pack --rev
  gitpack index history.pack --memory 1M
  gitpack index thin.pack --fix-thin .git -o complete.idx")]
pub struct Args {
    /// The pack, or - for standard input
    pub pack: PathBuf,
    /// Where to write the index [default: beside the pack]
    #[arg(short, long, value_name = "IDX")]
    output: Option<PathBuf>,
    /// Also write the reverse index, beside the index
    #[arg(long)]
    rev: bool,
    /// The index's version, and the offset above which it uses 64 bits
    #[arg(long, value_name = "1|2[,OFFSET]", default_value = "2", value_parser = version)]
    index_version: Version,
    /// How many threads to use; 0 is one for each core
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub threads: usize,
    /// Use the heap-free code on one thread, with this much memory besides the entry table
    #[arg(long, value_name = "SIZE", value_parser = options::size, conflicts_with = "fix_thin")]
    memory: Option<u64>,
    /// With --memory: keep objects that do not fit in a temporary file in this directory
    #[arg(long, value_name = "DIR", requires = "memory")]
    scratch: Option<PathBuf>,
    /// Complete a thin pack with bases from STORE, and write it beside IDX under the same stem
    #[arg(long, value_name = "STORE", requires = "output")]
    fix_thin: Option<PathBuf>,
}

fn version(text: &str) -> Result<Version, &'static str> {
    let (version, threshold) =
        match text.split_once(',').map_or((text, None), |(a, b)| (a, Some(b))) {
            ("1", threshold) => (Version::V1, threshold),
            ("2", threshold) => (Version::V2, threshold),
            _ => return Err("the version is 1 or 2"),
        };
    let Some(threshold) = threshold else { return Ok(version) };
    let number = threshold
        .strip_prefix("0x")
        .map_or_else(|| threshold.parse(), |hex| u32::from_str_radix(hex, 16));
    number
        .ok()
        .and_then(|number| version.with_threshold(number).ok())
        .ok_or("OFFSET is a number from 12 to 0x7fffffff")
}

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
        let rev = args.rev.then(|| idx.with_extension("rev"));
        rev.map_or(Ok(()), |rev| {
            output::expect_apart(&args.pack, &rev).and(output::expect_apart(&idx, &rev))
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
    Err(explain(error)).with_context(name)
}

/// Reads no more of a pack than its signature.
fn expect_pack(mut file: &File) -> Result<()> {
    let mut start = Vec::new();
    file.take(4).read_to_end(&mut start)?;
    if Content::of(&start) == Content::Pack {
        return Ok(());
    }
    content::expect_pack(file.rewind().and_then(|()| input::map(file))?)
}

/// The inner error is the pack's.
fn index<H: Hash>(
    args: &Args,
    mut file: &File,
    idx: &Path,
    global: &Global,
) -> Result<Result<(), Error>> {
    let mut attempt = |len: u64| match args.memory {
        Some(memory) => heap_free::<H>(file, len, memory, args.scratch.as_deref(), global.limits()),
        None => {
            let pack = file.rewind().and_then(|()| input::map(file))?;
            Ok(table::<H>(
                &pack[..len.min(pack.len() as u64) as usize],
                args.threads,
                global.limits(),
            ))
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

/// Indexes a pack on the fast path, with a progress bar.
pub fn table<H: Hash>(pack: &[u8], threads: usize, limits: Limits) -> Result<Index<H::Id>, Error> {
    let mut bar = Bar::new("Indexing");
    let mut show = |progress: Progress| bar.set(progress.done(), progress.total());
    ParallelIndexer::new(H::default())
        .with_threads(threads)
        .with_limits(limits)
        .with_progress(&mut show)
        .index(pack)
}

fn heap_free<H: Hash>(
    file: &File,
    len: u64,
    size: u64,
    scratch: Option<&Path>,
    limits: Limits,
) -> Result<Result<Index<H::Id>, Error>> {
    let pack = Region::new(FileSource::new(file.try_clone()?)?, 0, len);
    let mut engine = Engine::with_hasher(H::default());
    let state = size_of_val(&engine) as u64;
    let len = usize::try_from(size.saturating_sub(state))?;
    // `vec!` leaves untouched pages unmapped, but aborts where this reports.
    Vec::<u8>::new().try_reserve_exact(len).context("--memory")?;
    let mut memory = vec![0; len];
    let mut workspace = Workspace::new(&mut engine, &mut memory).with_limits(limits);
    let mut bar = Bar::new("Indexing");
    let mut show = |progress: Progress| bar.set(progress.done(), progress.total());
    let table = match scratch {
        None => without_device(
            Indexer::new(&mut workspace).with_progress(&mut show).index_to_vec(&pack),
        ),
        Some(dir) => {
            let file = tempfile::tempfile_in(dir).with_context(|| dir.display().to_string())?;
            let mut scratch = FileScratch::new(file, 1 << 38);
            without_device(
                Indexer::new(&mut workspace.with_scratch(&mut scratch))
                    .with_progress(&mut show)
                    .index_to_vec(&pack),
            )
        }
    }?;
    if let Err(ErrorKind::BufferTooSmall { buffer: Buffer::Workspace, needed }) =
        table.as_ref().map_err(Error::kind)
    {
        // That figure may be only what gets past one entry. The user wants one for the whole pack.
        let mut window = [0; MAX_WINDOW];
        let mut workspace = Workspace::new(&mut engine, &mut window).with_limits(limits);
        let all = match without_device(Indexer::new(&mut workspace).measure(&pack))? {
            Ok(needs) if scratch.is_some() => needs.memory().min(MAX_WINDOW as u64),
            Ok(needs) => needs.memory(),
            Err(error) => return Ok(Err(error)),
        };
        let needed = needed.max(all).saturating_add(state);
        return Err(anyhow!(
            "the workspace is too small: {needed} bytes are needed (--memory {}K)",
            needed.div_ceil(1024)
        ));
    }
    Ok(table)
}

/// Tells failed I/O, the outer error, from a fault of the pack.
fn without_device<T, E: std::error::Error + Send + Sync + 'static>(
    result: Result<T, Error<E>>,
) -> Result<Result<T, Error>> {
    match result {
        Err(error) if error.device().is_some() => Err(error.into()),
        other => Ok(other.map_err(Error::from)),
    }
}

/// An error of indexing, with what can be done about it.
pub fn explain(error: Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::MissingBase => {
            anyhow!("{error}; a thin pack is completed by `gitpack index --fix-thin STORE`")
        }
        _ => error.into(),
    }
}

/// Writes the `.idx`, perhaps the `.rev`, and prints the pack's checksum. A new `pack` gets its
/// name along with them.
pub fn write<H: Hash>(
    args: &Args,
    table: &Index<H::Id>,
    idx: &Path,
    pack: Option<Output>,
) -> Result<()> {
    let mut files = Vec::from_iter(pack);
    if args.rev {
        let mut rev = Output::create(&idx.with_extension("rev"))?;
        rev.write(|out| table.write_rev(H::default(), out))?;
        files.push(rev);
    }
    // Last, since readers take a pack to be there once its index is.
    let mut idx = Output::create(idx)?;
    idx.write(|out| table.write_idx(args.index_version, H::default(), out))?;
    files.push(idx);
    files.iter_mut().try_for_each(Output::sync)?;
    files.into_iter().try_for_each(Output::commit)?;
    output::print_line(table.pack_checksum())
}

/// The `.idx` of a table, as if it had been read from a file.
pub fn in_memory<H: Hash>(table: &Index<H::Id>) -> Result<input::Bytes> {
    let mut idx = Vec::with_capacity(2048 + table.records().len() * (H::Id::LEN + 8));
    table.write_idx(Version::V2, H::default(), &mut idx)?;
    Ok(idx.leak())
}
