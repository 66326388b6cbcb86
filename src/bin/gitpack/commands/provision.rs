//! `gitpack provision`.

use std::convert::Infallible;
use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use gitpack::fetch::{Installer, Slots};
use gitpack::host::{Layout, Repository};
use gitpack::object::{Kind, Mode};
use gitpack::packer::{Options, Packer};
use gitpack::zlib::{Compression, ZlibRs};
use gitpack::{Engine, ErrorKind, Scratch, Store, updater};

use crate::format::{Hash, by_format};
use crate::images::Source;
use crate::options::{self, Global};
use crate::output::{self, Output};
use crate::store;
use crate::usage::usage;

const ERASED: u8 = 0xff;
/// More than any updater's state has use for, and the most flash that a driver can address.
const LARGEST_STATE: u64 = 256 << 20;
const LARGEST_SLOT: u64 = 4 << 30;
/// An installer reads a commit and a tag of 64 KiB each in a quarter of its spare memory.
const ROOM_FOR_COMMIT: usize = 1 << 20;

type Objects<'a, 'r, H> = Store<'a, &'r Repository<H>, io::Error>;

/// Write what the factory flashes, so that a device's first update is a delta
///
/// Prints the commit's id. For an installer OUT is a slot: flash it at the start of one, and erase
/// the other. With :PATH it is an updater's state, for a device that runs that file.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  gitpack provision . v1.2:firmware.bin -o state.bin --erase-block 1K --state-size 48K
  gitpack provision . v1.2 -o slot.bin --image firmware.bin --erase-block 4K --slot-size 1M")]
pub struct Args {
    /// A pack, a bundle, a repository or its objects
    store: PathBuf,
    /// The commit, or a tag of it; for an updater, with the image's path as the device spells it
    #[arg(value_name = "REV[:PATH]")]
    rev: OsString,
    /// Where to write the slot or the state
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// With :PATH, a further image of the device, in the order of its plan
    #[arg(long, value_name = "PATH")]
    also: Vec<OsString>,
    /// Install only this directory of the commit, in which the image's path then starts
    #[arg(long, value_name = "SUBDIR")]
    directory: Option<OsString>,
    /// The file that runs in place, at the first erase block after the slot's record
    #[arg(long, value_name = "PATH")]
    image: Option<OsString>,
    /// Take pointers of Git LFS as they are, beside the image
    #[arg(long)]
    force: bool,
    /// The flash's erase size, which must be the one that the device's driver gives
    #[arg(long, value_name = "SIZE", default_value = "4K", value_parser = flash_unit)]
    erase_block: u64,
    /// Refuse a version that needs more, and pad OUT to this [default: the erase blocks needed]
    #[arg(long, value_name = "SIZE", value_parser = options::size)]
    slot_size: Option<u64>,
    /// With :PATH, the largest size in which any of the updater's flash is read or written [default:
    /// any up to 32]
    #[arg(long, value_name = "SIZE", value_parser = flash_unit)]
    write_size: Option<u64>,
    /// With :PATH, refuse a state that needs more, and pad OUT to this
    #[arg(long, value_name = "SIZE", value_parser = options::size)]
    state_size: Option<u64>,
}

impl Args {
    /// REV and PATH. No ref's name has a colon.
    fn halves(&self) -> (&[u8], Option<&[u8]>) {
        let mut halves = self.rev.as_encoded_bytes().splitn(2, |byte| *byte == b':');
        (halves.next().unwrap_or_default(), halves.next())
    }

    /// What is wrong with the flags, if anything is.
    fn objection(&self) -> Option<&'static str> {
        let of_slot = self.directory.is_some() || self.image.is_some() || self.slot_size.is_some();
        let sizes = [self.erase_block, self.write_size.unwrap_or(1)];
        let total = self.slot_size.or(self.state_size).unwrap_or(0);
        Some(match self.halves() {
            (_, None) if self.write_size.or(self.state_size).is_some() || !self.also.is_empty() => {
                "--also, --write-size and --state-size are for an updater's state, which takes REV:PATH"
            }
            (_, Some(_)) if of_slot => {
                "--directory, --image and --slot-size are for a slot, which takes a REV with no :PATH"
            }
            ([], _) | (_, Some([])) => "REV or PATH is empty",
            (_, Some(_)) if !sizes.iter().all(|size| size.is_power_of_two()) => {
                "an updater's --erase-block and --write-size are powers of two"
            }
            _ if self.state_size > Some(LARGEST_STATE) => "--state-size is at most 256M",
            _ if self.slot_size > Some(LARGEST_SLOT) => "--slot-size is at most 4G",
            _ if !total.is_multiple_of(self.erase_block) => {
                "--slot-size and --state-size must be multiples of --erase-block"
            }
            _ => return None,
        })
    }
}

fn flash_unit(text: &str) -> Result<u64, String> {
    let size = Some(options::size(text)?).filter(|size| (1..=64 << 20).contains(size));
    size.ok_or_else(|| "it is from 1 to 64M".to_owned())
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    if let Some(objection) = args.objection() {
        return Err(usage(objection));
    }
    let source = args.halves().1.map(|_| Source::new(&args.rev, &args.also)?.of_one_device());
    let source = source.transpose()?;
    output::expect_apart(&args.store, &args.output)?;
    let (layout, format) = store::find(&args.store, global)?;
    by_format!(format, provision(args, source.as_ref(), layout, global))
}

fn provision<H: Hash>(
    args: &Args,
    source: Option<&Source<'_>>,
    layout: Layout,
    global: &Global,
) -> Result<()> {
    let repository = store::open::<H>(layout)?;
    store::expect_apart(&repository, &args.output)?;
    let (rev, _) = args.halves();
    let target = repository.resolve_toward(rev, Kind::Commit)?;
    let mut reader = repository.reader();
    let store = &mut Store::owning(&repository, reader.workspace());
    let mut make = || -> Result<_> {
        let commit = store.peel(&target, Kind::Commit).map_err(|error| match error.kind() {
            ErrorKind::WrongKind => anyhow!("it leads to a tree or a blob, not to a commit"),
            _ => repository.explain(error).into(),
        })?;
        let bytes = match source {
            Some(source) => state(args, &repository, store, target, &source.paths),
            None => slot(args, &repository, store, [target, commit], global),
        };
        Ok((commit, bytes?))
    };
    let (commit, bytes) = make().with_context(|| args.rev.display().to_string())?;

    let len = bytes.len() as u64;
    let size = args.slot_size.or(args.state_size).unwrap_or(len.next_multiple_of(args.erase_block));
    if size - len < args.erase_block && args.slot_size.is_some() {
        output::warn("no erase block is free, so a power cut in a revert can lose this version");
    }
    let mut out = Output::create_from(&args.output, &[&args.store])?;
    out.write(|out| {
        out.get_mut().write_all(&bytes)?;
        io::copy(&mut io::repeat(ERASED).take(size - len), out.get_mut())
    })?;
    out.commit()?;
    output::print_line(commit)
}

fn state<H: Hash>(
    args: &Args,
    repository: &Repository<H>,
    store: &mut Objects<H>,
    target: H::Id,
    paths: &[&[u8]],
) -> Result<Vec<u8>> {
    let (erase, write) = (args.erase_block as usize, args.write_size.unwrap_or(1) as usize);
    let bytes = updater::provision_all(store, &target, paths, erase, write);
    let bytes = bytes.map_err(|error| {
        let cause = match error.kind() {
            ErrorKind::PathNotFound => anyhow!("there is no such path"),
            ErrorKind::WrongKind => anyhow!("it is not a plain file"),
            kind @ ErrorKind::LfsPointer => anyhow!("{kind}"),
            _ => return repository.explain(error).into(),
        };
        match error.part().filter(|number| *number > 0).and_then(|it| paths.get(it as usize)) {
            Some(path) => cause.context(format!("--also {}", String::from_utf8_lossy(path))),
            None => cause,
        }
    })?;
    let needed = bytes.len() as u64;
    let fits = args.state_size.is_none_or(|size| size >= needed);
    ensure!(fits, "the state is too small: {needed} bytes are needed, besides an inflate history");
    Ok(bytes)
}

/// The slot's bytes. A device's own installer writes them, from a plain pack.
fn slot<H: Hash>(
    args: &Args,
    repository: &Repository<H>,
    store: &mut Objects<H>,
    [target, commit]: [H::Id; 2],
    global: &Global,
) -> Result<Vec<u8>> {
    let plain = Options::new().with_window(0).with_compression(Compression::new().with_level(0)?);
    let (mut packer, mut pack) = (Packer::new().with_options(plain), Vec::new());
    packer.want(target).shallow(commit);
    let plan = packer.plan(store).map_err(|error| repository.explain(error))?;
    plan.write(store, H::default(), &mut pack).map_err(|error| repository.explain(error))?;

    let capacity = args.slot_size.unwrap_or(u64::MAX);
    let blank = || Flash { bytes: Vec::new(), capacity, block: args.erase_block };
    let mut slots = Slots::new([blank(), blank()])?;
    let mut engine = Engine::with(H::default(), ZlibRs::new());
    let mut memory = vec![0; Installer::memory_size(plan.count() as usize) + ROOM_FOR_COMMIT];
    let mut installer = Installer::insecure(&mut engine, &mut memory)
        .with_limits(global.limits())
        .record_claimed_date();
    if args.force {
        installer = installer.allow_lfs_pointers();
    }
    if let Some(directory) = &args.directory {
        let path = directory.as_encoded_bytes();
        let found = store.find_path(&commit, path).is_ok_and(|it| it.mode() == Mode::Tree);
        ensure!(found, "it has no directory {}", directory.display());
        installer = installer.with_directory(path);
    }
    if let Some(image) = &args.image {
        installer = installer.with_image(image.as_encoded_bytes());
    }
    installer.install(&mut slots, &pack, &target).map_err(|error| {
        match (error.kind(), &args.image) {
            (ErrorKind::PathNotFound | ErrorKind::WrongKind, Some(image)) => {
                anyhow!("it has no plain file {}", image.display())
            }
            (kind @ ErrorKind::LfsPointer, _) if !args.force => {
                anyhow!("{kind}; --force takes any but the image as it is")
            }
            _ => error.into(),
        }
    })?;
    let [written, _] = slots.into_inner();
    Ok(written.bytes)
}

/// A slot of erased flash, of which memory holds as much as has been written.
struct Flash {
    bytes: Vec<u8>,
    capacity: u64,
    block: u64,
}

impl gitpack::Source for Flash {
    type Error = Infallible;

    fn size(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Infallible> {
        gitpack::Source::read_at(&self.bytes, offset, buf)
    }
}

impl Scratch for Flash {
    type Error = Infallible;

    fn capacity(&self) -> u64 {
        self.capacity
    }

    fn block_size(&self) -> u64 {
        self.block
    }

    fn read(&mut self, offset: u64, buf: &mut [u8]) -> Result<(), Infallible> {
        Scratch::read(&mut &mut self.bytes[..], offset, buf)
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Infallible> {
        self.bytes.resize(self.bytes.len().max(offset as usize + bytes.len()), ERASED);
        Scratch::write(&mut &mut self.bytes[..], offset, bytes)
    }
}
