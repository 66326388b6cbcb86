//! `gitpack pack`.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use gitpack::Progress;
use gitpack::error::Device;
use gitpack::packer::{Options, Packer, Plan};
use gitpack::zlib::Compression;

use crate::bundles::{Contents, Rev};
use crate::format::{Hash, by_format};
use crate::options::{self, Global};
use crate::output::{self, Output};
use crate::progress::Bar;
use crate::repository::bitmap::{self, OpenBitmap};
use crate::repository::{Layout, Repository, RepositoryStore};
use crate::text;
use crate::usage::usage;

/// Write a pack or a bundle, with deltas of its own
#[derive(clap::Args)]
#[command(after_help = "Examples:
  gitpack pack . main -o history.pack
  gitpack pack . v1.1..v1.2 -o update.pack --inflate-window 1K
  gitpack pack . HEAD main -o history.bundle --reuse")]
pub struct Args {
    /// A pack, a bundle, a repository or its objects
    store: PathBuf,
    /// What to pack; ^REV and A..B name what the receiver has [default: every object, or for a bundle every ref]
    #[arg(value_name = "REV")]
    revs: Vec<OsString>,
    /// Where to write; a name that ends in .bundle makes a bundle
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Write a bundle, whatever the name of OUT
    #[arg(long)]
    bundle: bool,
    /// How many of the most similar objects to try as a base [default: 2]
    #[arg(long, value_name = "N")]
    window: Option<u32>,
    /// The longest chain of deltas [default: 50]
    #[arg(long, value_name = "N")]
    depth: Option<u32>,
    /// Bound the search's memory; objects above an eighth of it are stored whole [default: 1G]
    #[arg(long, value_name = "SIZE", value_parser = options::size)]
    memory: Option<u64>,
    /// The window that a reader needs, from 512 to 32K
    #[arg(long, value_name = "SIZE", default_value = "32K", value_parser = options::inflate_window)]
    inflate_window: Compression,
    /// How hard to compress: 0 to 9 as in zlib, or 10 for the smallest pack [default: 7]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(..=10))]
    level: Option<u8>,
    /// How many threads to use; 0 is one for each core. The output is the same
    #[arg(long, value_name = "N", default_value_t = 0)]
    threads: usize,
    /// Copy the store's entries and deltas where they can be kept: far faster, but larger
    #[arg(long)]
    reuse: bool,
    /// Make no deltas on what the receiver has
    #[arg(long)]
    no_thin: bool,
    /// The version of a bundle [default: 2 with SHA-1, else 3]
    #[arg(long, value_name = "2|3", value_parser = clap::value_parser!(u32).range(2..=3))]
    bundle_version: Option<u32>,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    output::expect_apart(&args.store, &args.output)?;
    let layout = Layout::find(&args.store, global)?;
    by_format!(layout.format, pack(args, layout, global))
}

impl Args {
    fn options(&self) -> Result<Options> {
        let level = self.level.unwrap_or(self.inflate_window.level());
        let compression = self.inflate_window.with_level(level)?;
        if self.reuse && compression.window() < Compression::new().window() {
            return Err(usage("--reuse copies streams, which need an --inflate-window of 32K"));
        }
        let options = Options::new()
            .with_reuse(self.reuse)
            .with_thin(!self.no_thin)
            .with_compression(compression);
        let options = self.window.map_or(options, |window| options.with_window(window));
        let options = self.depth.map_or(options, |depth| options.with_depth(depth));
        Ok(self.memory.map_or(options, |memory| options.with_memory(memory)))
    }

    /// Warns if it is none, and yet one seems to be meant.
    fn is_bundle(&self) -> bool {
        let ending = self.output.extension().unwrap_or_default();
        let is_bundle = self.bundle || ending == "bundle";
        let looks_so = ["bundle", "bdl", "bndl"].iter().any(|it| ending.eq_ignore_ascii_case(it));
        if !is_bundle && (looks_so || self.bundle_version.is_some()) {
            let name = self.output.display();
            output::warn(format_args!("{name}: this is a plain pack; --bundle makes a bundle"));
        }
        is_bundle
    }

    /// Each name in the REVs, and whether it is wanted.
    fn names(&self) -> Result<Vec<(&[u8], bool)>> {
        let mut names = Vec::new();
        for rev in self.revs.iter().map(|rev| rev.as_encoded_bytes()) {
            match (rev.strip_prefix(b"^"), rev.windows(2).position(|pair| pair == b"..")) {
                (Some(name), _) => names.push((name, false)),
                (None, None) => names.push((rev, true)),
                (None, Some(at)) if rev.get(at + 2) == Some(&b'.') => {
                    return Err(usage("A...B is not supported; use A..B or ^REV"));
                }
                (None, Some(at)) => {
                    for (name, wanted) in [(&rev[..at], false), (&rev[at + 2..], true)] {
                        names.push((if name.is_empty() { b"HEAD" } else { name }, wanted));
                    }
                }
            }
        }
        Ok(names)
    }
}

fn pack<H: Hash>(args: &Args, layout: Layout, global: &Global) -> Result<()> {
    let is_bundle = args.is_bundle();
    let names = args.names()?;
    let repository = Repository::<H>::open(layout, global)?;
    for pack in &repository.pack_paths {
        output::expect_apart(pack, &args.output)?;
    }
    let mut store = repository.store();
    let mut packer = Packer::new().with_options(args.options()?);
    let mut revs = Vec::new();
    for (text, wanted) in names {
        let shown = String::from_utf8_lossy(text).into_owned();
        let (id, name) = if text.contains(&b':') {
            (repository.resolve(&mut store, text::to_path(text).as_os_str())?, None)
        } else {
            repository.resolve_rev(text)?
        };
        let header = store.header(&id).map_err(|error| repository.explain(error));
        let kind = header.with_context(|| shown.clone())?.kind();
        revs.push(Rev { shown, id, kind, name, wanted });
    }
    let gains_by_bitmap =
        args.reuse && (is_bundle || !revs.is_empty()) || revs.iter().any(|rev| !rev.wanted);
    let mut bundle = None;
    if is_bundle {
        bundle = Some(Contents::choose(&repository, &mut store, revs, &mut packer)?);
    } else if revs.is_empty() {
        repository.ids()?.into_iter().for_each(|id| _ = packer.object(id));
    } else {
        for rev in revs {
            _ = if rev.wanted { packer.want(rev.id) } else { packer.have(rev.id) };
        }
    }
    let shallow = repository.layout.shallow_commits()?;
    shallow.iter().for_each(|&id| _ = packer.shallow(id));
    let plan = plan(&packer, &repository, store, gains_by_bitmap && shallow.is_empty())?;

    let mut out = Output::create_from(&args.output, &[&args.store])?;
    if let Some(bundle) = bundle {
        let header = bundle.header(&plan, args.bundle_version);
        let header = header.with_context(|| args.output.display().to_string())?;
        out.write(|out| header.write(out))?;
    }
    let mut bar = Bar::new("Packing");
    let show = |progress: Progress| bar.set(progress.done(), progress.total());
    out.sync_during(|sink| {
        let written = plan.write_parallel(&repository, args.threads, H::default(), sink, show);
        written.map_err(|error| match error.device() {
            Some(Device::Sink(_)) => anyhow!("{}: {error}", args.output.display()),
            _ => repository.explain(error),
        })
    })?;
    out.commit()
}

fn plan<H: Hash>(
    packer: &Packer<H::Id>,
    repository: &Repository<H>,
    store: RepositoryStore<H>,
    with_bitmap: bool,
) -> Result<Plan<H::Id>> {
    // Every object is checked when it is packed: against its id or, if it is copied, its CRC.
    let store = &mut store.with_id_check(false);
    let Some((path, opened)) = with_bitmap.then(|| bitmap::find(repository)).flatten() else {
        return packer.plan(store).map_err(|error| repository.explain(error));
    };
    let plan = match &opened {
        OpenBitmap::OfPack(bitmap) => packer.plan_with_bitmap(store, bitmap),
        OpenBitmap::OfMidx(bitmap) => packer.plan_with_bitmap(store, bitmap),
    };
    plan.map_err(|error| bitmap::explain(repository, &path, error))
}
