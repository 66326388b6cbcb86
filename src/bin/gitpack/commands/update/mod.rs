//! `gitpack update`: a device's updater, with files for flash.

mod args;
mod directory;
mod drive;
mod files;
mod flash;
mod image;
mod patience;
mod progress;
mod state;

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use gitpack::fetch::{LocalFile, Transport};
use gitpack::hash::ObjectFormat;
use gitpack::host::FileSource;
use gitpack::sshsig::Refusal;
use gitpack::updater::{Boot, Decision, Images, Outcome, Plan};
use gitpack::{Error, ErrorKind, ObjectId};

pub use self::args::Args;
use self::directory::Directory;
use self::drive::{Device, Failure};
use self::patience::Patience;
use crate::format::{Hash, by_format};
use crate::images::Source;
use crate::options::Global;
use crate::progress::Bar;
use crate::remote::{Remote, Url, explain};
use crate::usage::usage;
use crate::{input, message, output, signers};

/// `None` for a standalone file's path.
fn parse_url(args: &Args) -> Result<Option<Url>> {
    let text = args.url.to_string_lossy();
    let url = match args.standalone {
        true if !text.contains("://") => return Ok(None),
        true => Url::of_file(&text),
        false => text.parse(),
    };
    // Not left to clap, whose message would repeat a password.
    url.map(Some).map_err(|why| usage(format!("invalid URL: {why}")))
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    update(args, global).inspect_err(|_| {
        if !args.standalone && args.url.to_string_lossy().ends_with(".bundle") {
            output::warn("if URL names a file, add --standalone");
        }
    })
}

fn update(args: &Args, global: &Global) -> Result<()> {
    let (url, source) = (parse_url(args)?, Source::new(&args.source, &args.also)?.of_one_device()?);
    args.plan(&source, None, global)?;
    let keys = args.signers.as_deref().map(signers::read).transpose()?;
    let plan = args.plan(&source, keys.as_deref(), global)?;
    let (server, origin): (Box<dyn Transport<Error = io::Error>>, _) = match &url {
        Some(url) => {
            (Box::new(Remote::new(url, Duration::from_secs(args.timeout.into()))), url.to_string())
        }
        None => {
            let (path, name) = (Path::new(&args.url), input::name(Path::new(&args.url)));
            let file = FileSource::new(input::open_seekable(path)?).context(name.clone())?;
            (Box::new(LocalFile::new(file)), name)
        }
    };
    let mut directory = Directory::open(&args.dir, source.paths.len(), keys.as_deref())?;
    if args.check {
        directory.only_look();
    }
    let is_remote = url.is_some();
    let mut it =
        Run { args, source, plan, server, origin, is_remote, directory, keeps_progress: false };
    let result = it.in_any_format(global.object_format);
    if let (Err(error), false) = (&result, args.check)
        && let Err(also) = it.directory.fail(error.is::<Refusal>(), it.keeps_progress)
    {
        output::warn(also);
    }
    let report = result?;
    output::print(|out| Ok(out.write_all(&report)?))
}

struct Run<'a> {
    args: &'a Args,
    source: Source<'a>,
    plan: Plan<'a, { Images::MAX }>,
    server: Box<dyn Transport<Error = io::Error> + 'a>,
    /// The URL or the file, for messages.
    origin: String,
    is_remote: bool,
    directory: Directory<'a>,
    /// Whether the next run has a use for what this one has done.
    keeps_progress: bool,
}

impl Run<'_> {
    /// Gives what is to be printed.
    fn in_any_format(&mut self, given: Option<ObjectFormat>) -> Result<Vec<u8>> {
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
            if let Some(report) = by_format!(*format, in_format(self))? {
                return Ok(report);
            }
        }
        let names: Vec<_> = formats.iter().map(|format| format.name()).collect();
        bail!("{}: the repository's object format is not {}", self.origin, names.join(" or "))
    }

    /// `None` if the server's repository has another object format.
    fn drive<H: Hash>(&mut self) -> Result<Option<Vec<u8>>> {
        let device = &mut Device::<H>::new(self.args.slot_size, self.args.asks_first());
        let mut boot = self.directory.boot()?;
        let (word, commit) = loop {
            let Some(outcome) = self.persist(device, boot)? else { return Ok(None) };
            if boot != Boot::Reverted {
                self.expect(device.machine.listed_commit())?;
            }
            boot = Boot::Confirmed;
            match outcome {
                Outcome::Reverted(_) => self.end_without_image()?,
                Outcome::Offered(_) if self.args.check => return Ok(describe_offer(device)),
                Outcome::Offered(_) => device.machine.decide(Decision::Accept),
                Outcome::Ready { commit, changed, .. } => {
                    let size = |it| device.machine.image_size(it).filter(|_| changed.contains(it));
                    self.directory.end_with_images(&Vec::from_iter((0..Images::MAX).map(size)))?;
                    return Ok(Some(format!("ready {commit}\n").into()));
                }
                Outcome::Current(commit) | Outcome::Skipped(commit) => break ("current", commit),
                Outcome::Held(commit) => break ("held", commit),
                other => bail!("the updater ended with {other:?}"),
            }
        };
        self.end_without_image()?;
        Ok(Some(format!("{word} {commit}\n").into()))
    }

    fn end_without_image(&mut self) -> Result<()> {
        if self.args.check { Ok(()) } else { self.directory.end_without_image() }
    }

    fn expect(&mut self, found: impl ObjectId) -> Result<()> {
        let Some(expected) = &self.args.expect else { return Ok(()) };
        let name = String::from_utf8_lossy(self.source.name);
        ensure!(
            *expected == found.to_string(),
            "{}: {name} names {found}, not {expected}",
            self.origin
        );
        Ok(())
    }

    /// Updates, and does so again after a failure that may pass. `None` is for another object format.
    fn persist<H: Hash>(
        &mut self,
        device: &mut Device<H>,
        boot: Boot,
    ) -> Result<Option<Outcome<H::Id>>> {
        let mut patience = Patience::new(Duration::from_secs(self.args.timeout.into()));
        let mut bar = Bar::new("updating");
        loop {
            let mut done = 0;
            let outcome = device.update(
                &self.plan,
                &mut *self.server,
                &mut self.directory,
                boot,
                |progress| {
                    if std::mem::replace(&mut done, progress.done()) >> 12 != done >> 12 {
                        patience.note_progress();
                    }
                    bar.set(progress.done(), progress.total());
                },
            );
            let (error, cause) = match outcome {
                Ok(outcome) => return Ok(Some(outcome)),
                Err(Failure::Update(error, cause)) => (error, cause),
                Err(Failure::File(error)) => {
                    self.keeps_progress = true;
                    return Err(error);
                }
            };
            if error.kind() == ErrorKind::WrongObjectFormat {
                return Ok(None);
            }
            let has_answered = device.machine.listed_commit() != H::Id::ZERO;
            if !self.is_remote || !patience.waits_after(error.kind(), has_answered) {
                self.keeps_progress = !error.kind().refuses_release();
                let place = self.source.place(device.machine.image().try_into().ok());
                return Err(match cause {
                    Some(cause) => anyhow!("{cause}").context(self.origin.clone()),
                    None => self.in_words(error, &place, device.machine.server_message()),
                });
            }
        }
    }

    /// `place` is the image that was being worked on, as `REF:PATH`.
    fn in_words(&self, error: Error, place: &str, said: Option<&[u8]>) -> anyhow::Error {
        let (name, path) = place.split_once(':').unwrap_or_default();
        let cause = match error.kind() {
            ErrorKind::UnsupportedVersion(_) if self.directory.has_foreign_state() => {
                return anyhow!(error.kind()).context(self.directory.state_name());
            }
            ErrorKind::Untrusted(Refusal::Older) => {
                anyhow!("{name}: {}; --allow-older takes it", Refusal::Older)
            }
            ErrorKind::Untrusted(refusal) => anyhow!(refusal).context(name.to_owned()),
            ErrorKind::PathNotFound => anyhow!("{name}: there is no such path: {path}"),
            ErrorKind::WrongKind => anyhow!("{place} is not a plain file of a commit"),
            ErrorKind::NotPrepared if self.args.standalone => {
                anyhow!("{place}: the file has no usable update of this path")
            }
            kind @ (ErrorKind::LfsPointer
            | ErrorKind::NotPrepared
            | ErrorKind::BufferTooSmall { .. }) => anyhow!("{place}: {kind}"),
            ErrorKind::TryLater { .. } if self.args.standalone => {
                anyhow!("the file has changed while it was read; try again")
            }
            ErrorKind::Truncated if !self.is_remote => error.into(),
            _ => explain(error, said),
        };
        cause.context(self.origin.clone())
    }
}

fn describe_offer<H: Hash>(device: &mut Device<H>) -> Option<Vec<u8>> {
    let offer = device.machine.offer(&mut device.message)?;
    let head = format!("offer {}\ndate {}\n\n", offer.commit(), offer.date());
    if !io::stdout().is_terminal() {
        return Some([head.as_bytes(), offer.message()].concat());
    }
    let text = String::from_utf8_lossy(offer.message());
    Some(text.lines().fold(head, |shown, line| shown + &message::printable(line) + "\n").into())
}

fn in_format<H: Hash>(it: &mut Run) -> Result<Option<Vec<u8>>> {
    it.drive::<H>()
}
