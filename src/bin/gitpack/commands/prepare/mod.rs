//! `gitpack prepare`.

mod trial;

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, anyhow, ensure};
use gitpack::host::{Layout, Repository};
use gitpack::object::{Commit, Kind, Tag};
use gitpack::prepare::{Release, write_bundle, write_standalone};
use gitpack::sshsig::PublicKey;
use gitpack::updater::{Rollout, provision};
use gitpack::{ErrorKind, Store};

use crate::format::{Hash, by_format};
use crate::images::Source;
use crate::options::Global;
use crate::output::{self, Output};
use crate::progress::Bar;
use crate::{signers, store};

const LAST: usize = 3;
/// By how many seconds the clock of the machine that signs may be ahead.
const CLOCK_SLACK: u64 = 3600;

/// Make small, resumable updates to a release, as a bundle of refs to push or as one file
///
/// Prints each ref, about how many bytes a device receives for it, and the commit whose image it starts
/// from, or "nothing".
#[derive(clap::Args)]
#[command(after_help = "Examples:
  gitpack prepare . stable:app.bin --also radio.bin --standalone --signers key.pub -o stable.bundle
  gitpack prepare . main:firmware.bin -o updates.bundle
  git fetch updates.bundle 'refs/updates/*:refs/updates/*'
  git push origin main 'refs/updates/*'")]
pub struct Args {
    /// A pack, a bundle, a repository or its objects
    store: PathBuf,
    /// The branch or tag that devices follow, and the image's path as they spell it
    #[arg(value_name = "REV:PATH")]
    release: OsString,
    /// Where to write the bundle
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Prepare for devices that run this commit's image
    #[arg(long, value_name = "REV")]
    from: Vec<OsString>,
    /// Prepare for this many of the image's last versions [default: 3, or 0 with --from]
    #[arg(long, value_name = "N")]
    last: Option<usize>,
    /// A further image of the same release, for any board
    #[arg(long, value_name = "PATH")]
    also: Vec<OsString>,
    /// Write one file that updates a device with no Git server
    #[arg(long)]
    standalone: bool,
    /// Fail if a device with these keys would refuse the release, be it new or at a --from
    #[arg(long, value_name = "FILE")]
    signers: Option<PathBuf>,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let source = Source::new(&args.release, &args.also)?;
    output::expect_apart(&args.store, &args.output)?;
    let keys = args.signers.as_deref().map(signers::read).transpose()?;
    let (layout, format) = store::find(&args.store, global)?;
    by_format!(format, prepare(args, &source, keys.as_deref(), layout))
}

fn prepare<H: Hash>(
    args: &Args,
    source: &Source<'_>,
    keys: Option<&[PublicKey]>,
    layout: Layout,
) -> Result<()> {
    let repository = &store::open::<H>(layout)?;
    store::expect_apart(repository, &args.output)?;
    let mut reader = repository.reader();
    let store = Store::owning(repository, reader.workspace());
    let revision = repository.resolve_toward(source.name, Kind::Commit)?;
    let mut from = Vec::new();
    for name in &args.from {
        let id = repository.resolve_toward(name.as_encoded_bytes(), Kind::Commit)?;
        from.push(Earlier { id, name: name.display().to_string(), path: None });
    }
    let mut job = Job { args, source, repository, store, revision, from, lines: Vec::new() };

    let releases = (0..source.paths.len()).map(|number| job.prepare_image(number));
    let releases = releases.collect::<Result<Vec<_>>>()?;
    if let Some(Earlier { name, .. }) = job.from.iter().find(|it| it.path.is_none()) {
        let path = String::from_utf8_lossy(source.paths[0]);
        return Err(anyhow!("there is no such path").context(format!("{name}:{path}")));
    }
    let mut file = Vec::new();
    if args.standalone || keys.is_some() {
        write_standalone(&releases, H::default(), &mut file)?;
    }
    keys.map_or(Ok(()), |keys| job.try_on_devices(&file, keys))?;

    let mut out = Output::create_from(&args.output, &[&args.store])?;
    match args.standalone {
        true => out.write(|out| io::Write::write_all(out.get_mut(), &file))?,
        false => out.write(|out| write_bundle(&releases, H::default(), out))?,
    }
    out.commit()?;
    job.lines.iter().try_for_each(output::print_line)
}

/// A `--from`.
struct Earlier<'a, I> {
    id: I,
    name: String,
    /// One of the images that it has. A later release may have more.
    path: Option<&'a [u8]>,
}

struct Job<'a, H: Hash> {
    args: &'a Args,
    source: &'a Source<'a>,
    repository: &'a Repository<H>,
    store: Store<'a, &'a Repository<H>, io::Error>,
    revision: H::Id,
    from: Vec<Earlier<'a, H::Id>>,
    lines: Vec<String>,
}

fn explain<H: Hash, E>(repository: &Repository<H>, error: gitpack::Error<E>) -> anyhow::Error
where
    E: std::error::Error + Send + Sync + 'static,
{
    match error.kind() {
        ErrorKind::PathNotFound => anyhow!("there is no such path"),
        ErrorKind::WrongKind => anyhow!("it is not a plain file of a commit"),
        kind @ ErrorKind::LfsPointer => anyhow!("{kind}"),
        _ => repository.explain(error).into(),
    }
}

impl<H: Hash> Job<'_, H> {
    fn prepare_image(&mut self, number: usize) -> Result<Release<H::Id>> {
        let (path, repository) = (self.source.paths[number], self.repository);
        let (explain, named) =
            (|error| explain(repository, error), self.source.place(Some(number as u32)));
        let release = Release::new(&mut self.store, &self.revision, path);
        let mut release = release.map_err(explain).context(named.clone())?;
        self.expect_fit_for_devices(&release).context(named.clone())?;

        let count = self.args.last.unwrap_or(if self.from.is_empty() { LAST } else { 0 });
        let earlier = release.earlier_versions(&mut self.store, count);
        let earlier = earlier.map_err(explain).context(named.clone())?;
        if count > 0 && earlier.is_empty() && number == 0 && self.has_parent()? {
            output::warn(format_args!(
                "{named}: no earlier version is at hand; is the clone shallow?"
            ));
        }
        let mut versions: Vec<_> = earlier.into_iter().map(|id| (id, id.to_string())).collect();
        for earlier in &mut self.from {
            let found = self.store.find_path(&earlier.id, path);
            if !found.is_err_and(|error| error.kind() == ErrorKind::PathNotFound) {
                earlier.path = Some(path);
                versions.push((earlier.id, earlier.name.clone()));
            }
        }

        let (mut bases, mut bar) = (Vec::new(), Bar::new("preparing"));
        for (done, (id, name)) in versions.iter().enumerate() {
            bar.set(done as u64, versions.len() as u64 + 1);
            let place = || format!("{name}:{}", String::from_utf8_lossy(path));
            let commit = self.store.peel(id, Kind::Commit).map_err(explain).with_context(place)?;
            let updates = release.prepare_from(&mut self.store, &commit);
            let updates = updates.map_err(explain).with_context(place)?;
            bases.extend(updates.first().map(|update| (update.base(), commit.to_string())));
        }
        release.prepare_from_nothing(&mut self.store).map_err(explain).context(named)?;

        let updates: Vec<_> = match self.args.standalone {
            true => release.updates_for_revision().collect(),
            false => release.updates().iter().collect(),
        };
        for update in updates {
            let from = bases.iter().find(|it| it.0 == update.base()).map_or("nothing", |it| &it.1);
            self.lines.push(format!("{} {} {from}", update.name(), update.size()));
        }
        Ok(release)
    }

    fn has_parent(&mut self) -> Result<bool> {
        let commit = self.store.peel(&self.revision, Kind::Commit);
        let (_, bytes) =
            self.repository.read(&commit.map_err(|it| explain(self.repository, it))?)?;
        Ok(Commit::<H::Id>::new(&bytes)?.parents().next().is_some())
    }

    /// Refuses a release that would do harm, whoever has signed it.
    fn expect_fit_for_devices(&self, release: &Release<H::Id>) -> Result<()> {
        // A device that took such a release would refuse all others until that date.
        let ahead =
            release.date().saturating_sub(SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs());
        let hours = ahead / 3600;
        ensure!(
            ahead <= CLOCK_SLACK,
            "its date is {hours} hours in the future; set the clock, and sign it again"
        );

        let (kind, bytes) = self.repository.read(&self.revision)?;
        let message = match kind {
            Kind::Tag => {
                let tag = Tag::<H::Id>::new(&bytes)?;
                let signature = tag.signature().map_or(0, |it| it.armor().map(<[u8]>::len).sum());
                &tag.message()[..tag.message().len().saturating_sub(signature)]
            }
            _ => Commit::<H::Id>::new(&bytes)?.message(),
        };
        let share = Rollout::of(message).hundredths();
        ensure!(
            share.is_some(),
            "its Rollout is not a percent from 0 to 100, so no device would take it"
        );
        let is_meant_for_some = |line: &[u8]| {
            Rollout::of(&[b"subject\n\n", line.trim_ascii()].concat())
                .hundredths()
                .is_some_and(|it| it < 10_000)
        };
        ensure!(
            share < Some(10_000) || !message.split(|byte| *byte == b'\n').any(is_meant_for_some),
            "its Rollout is no trailer, so all devices would take it; make it the message's last paragraph"
        );
        Ok(())
    }

    /// On a new device, and on one that runs each `--from`.
    fn try_on_devices(&mut self, file: &[u8], keys: &[PublicKey]) -> Result<()> {
        let Source { name, paths } = self.source;
        let as_tag = [b"refs/tags/", *name].concat();
        let full_name = if self.repository.resolve(&as_tag).is_ok() { &as_tag[..] } else { name };
        let offer = |state| {
            trial::offer::<H>(file, [full_name, paths[0]], keys, state)
                .map_err(|it| anyhow!(it.kind()))
        };
        let name = String::from_utf8_lossy(name);
        offer(Vec::new()).with_context(|| format!("{name}: a device would refuse it"))?;
        for Earlier { id, name: earlier, path } in &self.from {
            let state = provision(&mut self.store, id, path.unwrap_or_default(), trial::BLOCK, 1);
            let state =
                state.map_err(|error| explain(self.repository, error)).context(earlier.clone())?;
            offer(state)
                .with_context(|| format!("{name}: a device that runs {earlier} would refuse it"))?;
        }
        Ok(())
    }
}
