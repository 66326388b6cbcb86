//! `gitpack update`: a device's updater, with files for flash.

mod directory;
mod flash;
mod patience;
mod progress;
mod state;

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use gitpack::error::Device;
use gitpack::hash::ObjectFormat;
use gitpack::sshsig::{Refusal, Software};
use gitpack::updater::{AnyRoute, Boot, Built, Outcome, Plan, Storage, UpdateError, Updater};
use gitpack::zlib::ZlibRs;
use gitpack::{Engine, ErrorKind, ObjectId};

use self::directory::Directory;
use self::flash::{Failure, SLOT_BLOCK};
use self::patience::Patience;
use crate::format::{Hash, by_format};
use crate::options::{self, Global};
use crate::progress::Bar;
use crate::remote::{Remote, Url, explain};
use crate::usage::usage;
use crate::{output, signers};

/// A whole inflate window, so that the state holds no history, and room for the server's reply.
const MEMORY: usize = 100 << 10;

/// Fetch a new release of one signed image, as a device does, with files for flash
///
/// DIR/running is the image that runs; it may be missing, and is only read. Prints "ready COMMIT"
/// if DIR/next is a new image: rename it to DIR/running, or remove it to give that release up.
/// Prints "current COMMIT" if there is nothing to install. A prepared update that is interrupted goes
/// on at the next run.
#[derive(clap::Args)]
#[command(after_help = "Example:
  gitpack update https://git.example.com/fw.git refs/heads/main:firmware.bin device --signers key.pub")]
#[command(group = clap::ArgGroup::new("trust").required(true))]
pub struct Args {
    /// git://, http:// or https://, the last two perhaps with USER:TOKEN@ before the host
    url: String,
    /// A branch or tag, and the image's path in its commit
    #[arg(value_name = "REF:PATH")]
    source: OsString,
    /// The directory of the images and the state, which is made if need be
    dir: PathBuf,
    /// Take only a tag, or a branch's commit, that is signed by one of these keys: lines of SSH
    /// .pub files or of git's allowed_signers
    #[arg(long, value_name = "FILE", group = "trust")]
    signers: Option<PathBuf>,
    /// Check no signature
    #[arg(long, group = "trust")]
    insecure: bool,
    /// Also take a release that is older than the one that runs
    #[arg(long)]
    allow_older: bool,
    /// Never take git's own pack, which starts over after each interruption
    #[arg(long)]
    prepared_only: bool,
    /// The size of the spare slot, a multiple of 512
    #[arg(long, value_name = "SIZE", default_value = "2G", value_parser = slot_size)]
    slot_size: usize,
    /// Give up on a server that is silent for this long
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
    timeout: u32,
}

fn slot_size(text: &str) -> Result<usize, String> {
    let size = usize::try_from(options::size(text)?).ok();
    size.filter(|size| (1..=2 << 30).contains(size) && size.is_multiple_of(SLOT_BLOCK))
        .ok_or_else(|| "a slot's size is a multiple of 512, up to 2G".to_owned())
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    // Not left to clap, whose message would repeat a password.
    let url: Url = args.url.parse().map_err(|why| usage(format!("invalid URL: {why}")))?;
    let mut halves = args.source.as_encoded_bytes().splitn(2, |byte| *byte == b':');
    let (name, paths) = (halves.next().unwrap_or_default(), [halves.next().unwrap_or_default()]);
    let mut plan = Plan::insecure(name, paths)
        .map_err(|_| usage(format!("{:?} is not a ref's name, a colon and a path", args.source)))?;
    let keys = args.signers.as_deref().map(signers::read).transpose()?;
    if let Some(keys) = &keys {
        plan = Plan::new(name, paths, keys, Built::Unknown)
            .map_err(|_| usage("--signers has more than three authorities"))?;
    }
    plan.set_limits(global.limits());
    if args.allow_older {
        plan.allow_older();
    }
    if args.prepared_only {
        plan.forbid_pack();
    }
    let mut it = Run {
        args,
        plan,
        remote: Remote::new(&url, Duration::from_secs(args.timeout.into())),
        directory: Directory::open(&args.dir, args.slot_size, keys.as_deref())?,
        keeps_progress: false,
    };
    let result = it.in_any_format(global.object_format);
    if let Err(error) = &result
        && let Err(also) = it.directory.fail(error.is::<Refusal>(), it.keeps_progress)
    {
        output::warn(also);
    }
    output::print_line(result?)
}

struct Run<'a> {
    args: &'a Args,
    plan: Plan<'a>,
    remote: Remote<'a>,
    directory: Directory<'a>,
    /// Whether the next run has a use for what this one has done.
    keeps_progress: bool,
}

impl Run<'_> {
    /// Gives the line to print.
    fn in_any_format(&mut self, given: Option<ObjectFormat>) -> Result<String> {
        let known = self.directory.format();
        if let (Some(known), Some(given)) = (known, given)
            && known != given
        {
            bail!("{}: it holds a {known} release, not {given}", self.args.dir.display());
        }
        let formats = match known.or(given) {
            Some(settled) => vec![settled],
            None => vec![ObjectFormat::Sha1, ObjectFormat::Sha256],
        };
        for format in &formats {
            if let Some(line) = by_format!(*format, in_format(self))? {
                return Ok(line);
            }
        }
        let names: Vec<_> = formats.iter().map(|format| format.name()).collect();
        bail!("{}: the repository's object format is not {}", self.remote.url(), names.join(" or "))
    }

    /// `None` if the server's repository has another object format.
    fn drive<H: Hash>(&mut self) -> Result<Option<String>> {
        let (engine, memory) =
            (&mut Engine::with(H::default(), ZlibRs::new()), &mut vec![0; MEMORY]);
        let mut updater: Updater<_, _, _, AnyRoute> =
            Updater::with_plan(self.plan, Software::new(), engine, memory);
        updater.allow_old_protocols();
        let (mut boot, mut bar) = (self.directory.boot(), Bar::new("updating"));
        let mut patience = Patience::new(Duration::from_secs(self.args.timeout.into()));
        loop {
            let (running_size, mut done) = (self.directory.running_size(), 0);
            let (running, spare, state) = self.directory.flash();
            let storage = &mut Storage::new(running, spare, state).as_files(running_size);
            let outcome = updater.update(&mut self.remote, storage, boot, |progress| {
                if std::mem::replace(&mut done, progress.done()) >> 12 != done >> 12 {
                    patience.note_progress();
                }
                bar.set(progress.done(), progress.total());
            });
            match outcome {
                Ok(Outcome::Reverted(_)) => {
                    self.directory.end_without_image()?;
                    boot = Boot::Confirmed;
                }
                Ok(Outcome::Ready { commit, size, .. }) => {
                    self.directory.end_with_image(size)?;
                    return Ok(Some(format!("ready {commit}")));
                }
                Ok(Outcome::Current(commit) | Outcome::Skipped(commit)) => {
                    self.directory.end_without_image()?;
                    return Ok(Some(format!("current {commit}")));
                }
                Ok(other) => bail!("the updater ended with {other:?}"),
                Err(error) if error.kind() == ErrorKind::WrongObjectFormat => return Ok(None),
                Err(error) => {
                    let is_of_line = matches!(error.device(), None | Some(Device::Source(_)));
                    let has_answered = updater.listed_commit() != H::Id::ZERO;
                    if is_of_line && patience.waits_after(error.kind(), has_answered) {
                        continue;
                    }
                    // The same release would only be refused again.
                    self.keeps_progress = !matches!(
                        error.kind(),
                        ErrorKind::Untrusted(_)
                            | ErrorKind::PathNotFound
                            | ErrorKind::WrongKind
                            | ErrorKind::LfsPointer
                    );
                    return Err(self.in_words(error, updater.server_message()));
                }
            }
        }
    }

    fn in_words(
        &self,
        error: UpdateError<io::Error, Failure, Failure, Failure>,
        said: Option<&[u8]>,
    ) -> anyhow::Error {
        let source = self.args.source.to_string_lossy();
        let (name, path) = source.split_once(':').unwrap_or_default();
        let cause = match (error.kind(), error.device()) {
            (_, Some(Device::Source(cause))) => anyhow!("{cause}"),
            (_, Some(Device::Sink(it) | Device::Scratch(it) | Device::Base(it))) => {
                return anyhow!("{:#}", it.get().0);
            }
            (ErrorKind::UnsupportedVersion(_), _) if self.directory.has_foreign_state() => {
                return anyhow!(error.kind()).context(self.directory.state_name());
            }
            (ErrorKind::Untrusted(Refusal::Older), _) => {
                anyhow!("{name}: {}; --allow-older takes it", Refusal::Older)
            }
            (ErrorKind::Untrusted(refusal), _) => anyhow!(refusal).context(name.to_owned()),
            (ErrorKind::PathNotFound, _) => anyhow!("{name}: there is no such path: {path}"),
            (ErrorKind::WrongKind, _) => anyhow!("{name}:{path} is not a plain file of a commit"),
            (
                kind @ (ErrorKind::LfsPointer
                | ErrorKind::NotPrepared
                | ErrorKind::BufferTooSmall { .. }),
                _,
            ) => {
                anyhow!("{name}:{path}: {kind}")
            }
            _ => explain(error, said),
        };
        cause.context(self.remote.url().to_string())
    }
}

fn in_format<H: Hash>(it: &mut Run) -> Result<Option<String>> {
    it.drive::<H>()
}
