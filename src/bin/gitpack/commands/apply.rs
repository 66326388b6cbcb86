//! `gitpack apply`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use gitpack::error::Misuse;
use gitpack::hash::ObjectFormat;
use gitpack::object::{LFS_PREFIX_LEN, is_lfs_pointer};
use gitpack::pack::Pack;
use gitpack::update::{Applied, Applier, Pass, PatchPass, Target};
use gitpack::zlib::{Inflate, MAX_WINDOW, Miniz};
use gitpack::{Error, ErrorKind, Sha256Id, patch};

use crate::format::{self, Hash, by_format};
use crate::input::{self, Bytes};
use crate::options::{self, Global};
use crate::output::{self, Output};
use crate::progress::Bar;
use crate::usage::usage;
use crate::{content, memory};

/// The least that the tiny inflater works in.
const LEAST_WINDOW: u64 = 32;

/// Make a new file from an old one and a pack, as a bootloader would
#[derive(clap::Args)]
#[command(after_help = "Examples:
  gitpack apply old.bin update.pack -o new.bin
  gitpack apply old.bin thin.pack -o new.bin --id $(git rev-parse v2:firmware.bin)
  gitpack apply old.bin update.pack -o new.bin --memory 4K
  gitpack apply old.bin update.patch -o new.bin --patch")]
pub struct Args {
    /// The installed file
    old: PathBuf,
    /// A pack from `gitpack diff` or, with --id, a thin pack from git
    pack: PathBuf,
    /// Where to write the new file; it may be OLD
    #[arg(short, long, value_name = "NEW")]
    output: PathBuf,
    /// The id that the new file must have, in full
    #[arg(long)]
    id: Option<String>,
    /// Use this much memory, engines included; below about 44K the inflate history is a temporary file
    #[arg(long, value_name = "SIZE", value_parser = options::size)]
    memory: Option<u64>,
    /// PACK is a patch, which `gitpack diff` makes with the same flag
    #[arg(long)]
    patch: bool,
    /// Write the new file even if it is only a pointer of Git LFS
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let of_id = args.id.as_ref().map(|id| {
        format::of_hex_len(id.len())
            .filter(|_| id.bytes().all(|byte| byte.is_ascii_hexdigit()))
            .filter(|format| global.object_format.is_none_or(|given| given == *format))
            .ok_or_else(|| usage("--id takes a whole id in hex, of the pack's object format"))
    });
    let format = of_id.transpose()?.or(global.object_format);
    output::expect_apart(&args.pack, &args.output)?;
    let (old, pack) = (input::read(&args.old)?, input::read_or_stdin(&args.pack)?);
    let format = if args.patch {
        let is_sha256 = patch::Header::<Sha256Id>::new(pack).is_ok();
        format.unwrap_or(if is_sha256 { ObjectFormat::Sha256 } else { ObjectFormat::Sha1 })
    } else {
        content::expect_pack(pack).with_context(|| input::name(&args.pack))?;
        format.unwrap_or_else(|| format::of_pack(pack))
    };
    let update = Update { args, global, old, pack, format };
    by_format!(format, apply(&update))
}

/// The files of an update, loaded, and what was asked of them.
struct Update<'a> {
    args: &'a Args,
    global: &'a Global,
    old: Bytes,
    pack: Bytes,
    format: ObjectFormat,
}

fn apply<H: Hash>(update: &Update) -> Result<()> {
    // Two hashers, and the pass's own state and buffer.
    let pass = match update.args.patch {
        true => size_of::<PatchPass<H::Id, Bytes>>(),
        false => size_of::<Pass<H::Id, Bytes>>(),
    };
    let state = (size_of::<Applier<H>>() + pass) as u64;
    let for_miniz = state + (size_of::<Miniz>() + MAX_WINDOW) as u64;
    let Some(size) = update.args.memory.filter(|size| *size < for_miniz) else {
        return write::<H>(update, &mut Miniz::new(), &mut [0; MAX_WINDOW])?.commit();
    };
    let state = state + memory::TINY_STATE;
    if size < state + LEAST_WINDOW {
        return Err(memory::too_small(state + LEAST_WINDOW));
    }
    let window = &mut vec![0; (size - state) as usize];
    memory::with_tiny(&std::env::temp_dir(), |tiny| write::<H>(update, tiny, window))??.commit()
}

/// Gives the new file, checked but still under its temporary name.
fn write<H: Hash>(
    update: &Update,
    inflater: &mut dyn Inflate,
    window: &mut [u8],
) -> Result<Output> {
    let mut applier = Applier::new(H::default(), H::default(), inflater, window)
        .with_limits(update.global.limits());
    let mut target = match &update.args.id {
        Some(id) => Target::new(id.parse::<H::Id>()?),
        None => Target::only_entry(),
    };
    // Unlike a device we have the whole pack, so a trial can find which of its entries is the file.
    if Pack::<H::Id, _>::new(update.pack).is_ok_and(|pack| pack.count() > 1)
        && let Err(error) = pass(update, &mut applier, target, &mut io::sink(), &mut Vec::new())?
    {
        match (error.kind(), error.offset()) {
            (ErrorKind::NotOnePass, Some(offset)) => target = target.with_entry(offset),
            _ => return Err(update.explain(error)),
        }
    }
    let mut output =
        Output::create_from(&update.args.output, &[&update.args.old, &update.args.pack])?;
    let mut start = Vec::new();
    let result =
        output.write(|sink| pass(update, &mut applier, target, sink.get_mut(), &mut start))?;
    let applied = result.map_err(|error| update.explain(error))?;
    if is_lfs_pointer(applied.size(), &start) && !update.args.force {
        let kind = ErrorKind::LfsPointer;
        return Err(anyhow!("{kind}; --force writes that").context(input::name(&update.args.pack)));
    }
    // As with git, more may follow a pack in a stream.
    if applied.pack_size() < update.pack.len() as u64 && !input::is_stdin(&update.args.pack) {
        let file = if update.args.patch { "patch" } else { "pack" };
        let error = anyhow!("{file} offset {}: bytes follow the end", applied.pack_size());
        return Err(error.context(input::name(&update.args.pack)));
    }
    Ok(output)
}

/// The outer error is the output's, the inner the pack's. `start` gets the file's first bytes.
fn pass<H: Hash>(
    update: &Update,
    applier: &mut Applier<H>,
    target: Target<H::Id>,
    out: &mut dyn Write,
    start: &mut Vec<u8>,
) -> io::Result<Result<Applied<H::Id>, Error>> {
    let (mut input, mut bar) = (update.pack, Bar::new("Applying"));
    // The two passes are two types.
    macro_rules! run {
        ($pass:expr) => {{
            let mut pass = $pass;
            loop {
                match pass.next(&mut input) {
                    Ok(Some(bytes)) => {
                        start.extend(bytes.iter().take(LFS_PREFIX_LEN - start.len()));
                        out.write_all(bytes)?;
                    }
                    Ok(None) => return Ok(pass.finish()),
                    Err(error) => return Ok(Err(error.into())),
                }
                bar.set(pass.position(), update.pack.len() as u64);
            }
        }};
    }
    match update.args.patch {
        true => run!(applier.start_patch(target, update.old)),
        false => run!(applier.start(target, update.old)),
    }
}

impl Update<'_> {
    fn explain(&self, error: Error) -> anyhow::Error {
        match (error.kind(), format::of_sound_pack(self.pack)) {
            (_, Some(real)) if real != self.format && !self.args.patch => {
                anyhow!("the pack's object format is {real}, not {}", self.format)
            }
            (ErrorKind::Misuse(Misuse::WrongCount), _) => {
                anyhow!("the pack does not hold exactly one object: name the file with --id")
            }
            (ErrorKind::WrongBase, _) => {
                anyhow!("{error} (wrong base: {})", self.args.old.display())
            }
            (ErrorKind::NotOnePass, _) => {
                anyhow!("{error}: it may be a delta on another object; try `index --fix-thin`")
            }
            _ => error.into(),
        }
        .context(input::name(&self.args.pack))
    }
}
