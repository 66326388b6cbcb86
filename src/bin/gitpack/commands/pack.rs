//! `gitpack pack`.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, Result};
use gitpack::ErrorKind;
use gitpack::host::{PackRequest, Repository, RepositoryError};
use gitpack::packer::Options;
use gitpack::zlib::Compression;

use crate::format::Hash;
use crate::options::{self, Global};
use crate::output::{self, Output};
use crate::store::{self, with_repository};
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
    /// Where to write; a name that ends in .bundle, .bdl or .bndl makes a bundle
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
    /// Write a bundle of this version [default: 2 with SHA-1, else 3]
    #[arg(long, value_name = "2|3", value_parser = clap::value_parser!(u32).range(2..=3))]
    bundle_version: Option<u32>,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    output::expect_apart(&args.store, &args.output)?;
    let options = store::options(global).with_threads(args.threads);
    with_repository!(&args.store, global, options, |repository| pack(args, repository))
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

    /// A plain pack has no refs, so it must not be what the user takes for a bundle.
    fn is_bundle(&self) -> bool {
        let ending = self.output.extension().unwrap_or_default();
        let looks_so = ["bundle", "bdl", "bndl"].iter().any(|it| ending.eq_ignore_ascii_case(it));
        self.bundle || self.bundle_version.is_some() || looks_so
    }

    fn request(&self) -> Result<PackRequest> {
        let request = if self.is_bundle() { PackRequest::bundle() } else { PackRequest::pack() };
        let request =
            self.bundle_version.into_iter().fold(request, PackRequest::with_bundle_version);
        let mut request = request.with_options(self.options()?);
        for rev in self.revs.iter().map(|rev| rev.as_encoded_bytes()) {
            request = match (rev.strip_prefix(b"^"), rev.windows(2).position(|pair| pair == b".."))
            {
                (Some(name), _) => request.have(name),
                (None, None) => request.want(rev),
                (None, Some(at)) if rev.get(at + 2) == Some(&b'.') => {
                    return Err(usage("A...B is not supported; use A..B or ^REV"));
                }
                (None, Some(at)) => {
                    let [from, to] = [&rev[..at], &rev[at + 2..]]
                        .map(|name| if name.is_empty() { b"HEAD" } else { name });
                    request.have(from).want(to)
                }
            };
        }
        Ok(request)
    }
}

fn pack(args: &Args, repository: Repository<impl Hash>) -> Result<()> {
    let request = args.request()?;
    store::expect_apart(&repository, &args.output)?;
    // What has gone into a pipe cannot be taken back.
    let mut repeats = if args.output.metadata().is_ok_and(|it| !it.is_file()) { 0 } else { 2 };
    // Git may prune some of "every object" meanwhile. A large object may prove damaged when half of
    // it is written; if it has another copy, a warning has said so.
    let may_pass = |cause: &RepositoryError| {
        cause.kind() == ErrorKind::NotFound && args.revs.is_empty()
            || repository.take_warnings().iter().any(|warning| warning.path() == cause.path())
    };
    loop {
        let mut out = Output::create_from(&args.output, &[&args.store])?;
        let Err(error) = repository.write_pack(&request, out.sink().get_mut()) else {
            return out.commit();
        };
        if repeats > 0 && may_pass(&error) {
            repeats -= 1;
        } else if error.path().as_os_str().is_empty() {
            return Err(error).context(args.output.display().to_string());
        } else {
            return Err(error.into());
        }
    }
}
