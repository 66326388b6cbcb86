//! `gitpack fetch`.
//!
//! A version is first installed whole in one of two slots in `DIR/.gitpack`, as on a device. Then
//! its files are listed and compared with DIR's, and only if nothing of the user's is in the way are
//! DIR's files changed, in steps that can all be undone.

mod attributes;
mod checkout;
mod conversion;
mod download;
mod install;
mod leftovers;
mod listing;
mod plan;
mod recheck;
mod record;
mod spool;
mod state;
mod system;
mod undo;
mod upgrade;
mod worktree;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use gitpack::fetch::{Session, SignedDate, Want};
use gitpack::hash::ObjectFormat;
use gitpack::sshsig::PublicKey;
use gitpack::zlib::ZlibRs;
use gitpack::{Engine, ObjectId, Sha1Id, Workspace};

use self::attributes::Incomplete;
use self::checkout::{Current, check_out};
use self::download::{NoSingleRef, OtherFormat};
use self::install::{Job, OLDER};
use self::recheck::recheck;
use self::record::{Files, Record, Stored};
use self::state::{State, read_plain};
use crate::format::{self, Hash, by_format};
use crate::options::Global;
use crate::output;
use crate::remote::{Remote, Url};
use crate::usage::usage;

/// Bring a directory's files to a ref of a Git server, downloading only what changed
///
/// Prints the commit's id. If your own files or edits are in the way, it names them and changes
/// nothing. State is kept in DIR/.gitpack, and a run that was killed is put right by the next.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  gitpack fetch https://git.example.com/site.git main /srv/www\n  \
                        gitpack fetch git://git.example.com/firmware.git v1.2:boards/rev-b release"
)]
pub struct Args {
    /// git://, http:// or https://, the last two perhaps with USER:TOKEN@ before the host
    url: String,
    /// A branch or tag; or the full id of a commit or tag, which no server can then swap. With
    /// :SUBDIR, only that directory of the commit
    #[arg(value_name = "REF[:SUBDIR]")]
    name: OsString,
    /// The directory, which is made if need be
    dir: PathBuf,
    /// Take only a branch's commit or an annotated tag that one of these keys has signed: lines of
    /// SSH .pub files or of git's allowed_signers
    #[arg(long, value_name = "FILE")]
    signers: Option<PathBuf>,
    /// Check no signature, although DIR has had --signers
    #[arg(long, conflicts_with = "signers")]
    insecure: bool,
    /// Take a signed release that is older than the one in DIR
    #[arg(long)]
    allow_older: bool,
    /// Replace your own files and edits. Take pointers of Git LFS, and files that cannot be
    /// converted as their attributes say, as they are stored
    #[arg(long)]
    force: bool,
    /// Give up on a server that is silent for this long
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
    timeout: u32,
}

impl Args {
    /// REF and SUBDIR. No ref's name has a colon.
    fn halves(&self) -> (&[u8], &[u8]) {
        let mut halves = self.name.as_encoded_bytes().splitn(2, |byte| *byte == b':');
        let (name, directory) =
            (halves.next().unwrap_or_default(), halves.next().unwrap_or_default());
        (name, if directory.iter().all(|byte| *byte == b'/') { &[] } else { directory })
    }
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    // Not left to clap, whose message would repeat a password.
    let url: Url = args.url.parse().map_err(|why| usage(format!("invalid URL: {why}")))?;
    let (name, _) = args.halves();
    if Session::<Sha1Id>::new(Want::RefBytes(name), None).is_err() {
        return Err(usage(format!("\"{}\" is not a ref's name", name.escape_ascii())));
    }
    let keys = args.signers.as_deref().map(crate::signers::read).transpose()?;
    let keys = keys.as_deref();
    if let Some(file) = &args.signers
        && keys.is_some_and(|keys| keys.iter().any(PublicKey::is_authority))
    {
        bail!(
            "{}: fetch keeps no serial, so it cannot trust a cert-authority; list the signing keys, \
             or use `gitpack update`",
            file.display()
        );
    }
    let state = State::open(&args.dir)?;
    // FAT has no modes, and there every file is as readable as any other.
    state.make_private().context("others may read the state").unwrap_or_else(output::warn);
    let text = read_plain(&state.record_path())?;
    let stored = text.as_deref().map_or(Ok(None), Stored::parse);
    let stored = stored.with_context(|| state.record_path().display().to_string())?;
    let known = stored.map(|stored| stored.format);
    if let (Some(known), Some(given)) = (known, global.object_format)
        && known != given
    {
        bail!("{}: it holds a {known} commit, not {given}", args.dir.display());
    }
    let settled = known.or(global.object_format);
    let guess = format::of_hex_len(name.len()).filter(|_| name.iter().all(u8::is_ascii_hexdigit));
    let first = settled.or(guess).unwrap_or(ObjectFormat::Sha1);
    let mut remote = Remote::new(&url, Duration::from_secs(args.timeout.into()));
    match by_format!(first, fetch(args, keys, &mut remote, &state, stored, global)) {
        Err(error) if error.is::<OtherFormat>() && settled.or(guess).is_none() => {
            by_format!(ObjectFormat::Sha256, fetch(args, keys, &mut remote, &state, stored, global))
        }
        result => result,
    }
}

fn fetch<H: Hash>(
    args: &Args,
    signers: Option<&[PublicKey]>,
    remote: &mut Remote,
    state: &State,
    stored: Option<Stored>,
    global: &Global,
) -> Result<()> {
    let (name, directory) = args.halves();
    let want = H::Id::from_hex(name).map_or(Want::RefBytes(name), Want::Id);
    let job = Job {
        state,
        limits: global.limits(),
        want,
        directory,
        afresh: false,
        signers,
        goes_by_slot: false,
    };
    let current = recover::<H>(&job, stored, remote, args.force)?;
    let record = &current.record;
    if record.had_signers && signers.is_none() && !args.insecure {
        bail!(
            "{}: it takes signed releases; give --signers, or else --insecure",
            args.dir.display()
        );
    }
    // A short name keeps the kind of ref that it had.
    let is_followed =
        matches!(record.full_name.strip_suffix(name), Some(b"refs/heads/" | b"refs/tags/"));
    let want = if is_followed { Want::RefBytes(&record.full_name) } else { want };
    let job = Job { want, goes_by_slot: record.date.is_none() && !args.allow_older, ..job };

    let is_upgraded = stored.is_some() && record.source.is_empty();
    let commit = match update::<H>(&job, &current, remote, args) {
        Err(error)
            if is_upgraded
                && error.downcast_ref().is_some_and(|it: &NoSingleRef| it.is_ambiguous) =>
        {
            let full_name = upgrade::full_name::<H>(&job, name, remote)?.ok_or(error)?;
            let job = Job { want: Want::RefBytes(&full_name), ..job };
            update::<H>(&job, &current, remote, args)
        }
        Err(error) if is_followed && error.is::<NoSingleRef>() => {
            let full_name = record.full_name.escape_ascii();
            Err(error.context(format!("{} follows {full_name}", args.dir.display())))
        }
        result => result,
    };
    output::print_line(commit?)
}

/// Takes back what a killed run did, and tells what DIR has then.
fn recover<H: Hash>(
    job: &Job<H::Id>,
    stored: Option<Stored>,
    remote: &mut Remote,
    force: bool,
) -> Result<Current<H::Id>> {
    let (state, id) = (job.state, stored.map_or("", |stored| stored.id).to_owned());
    if leftovers::undo::<H>(job, &id)? {
        output::warn(format_args!("{}: an unfinished update was undone", state.dir().display()));
    }
    match stored {
        Some(stored) if stored.version < 3 => {
            Current::save(state, Record::of(upgrade::files::<H>(job, &stored, remote, force)?))
        }
        Some(stored) => {
            let record = stored.record().with_context(|| state.record_path().display().to_string());
            Ok(Current { record: record?, id })
        }
        None => {
            // A first run that failed may have left a commit of the other object format.
            if state.slots::<H::Id>().is_err() {
                (0..2).try_for_each(|index| state.empty_slot(index).map(drop))?;
            }
            Ok(Current { record: Record::of(Files::new()), id })
        }
    }
}

/// Brings DIR to the commit that the job wants. Whatever is read from the slot is checked against its
/// id, so the slot as a whole is checked only after a failure.
fn update<H: Hash>(
    job: &Job<H::Id>,
    current: &Current<H::Id>,
    remote: &mut Remote,
    args: &Args,
) -> Result<H::Id> {
    let (mut engine, mut memory) = (Engine::with(H::default(), ZlibRs::new()), vec![0; 16 << 20]);
    let mut workspace = Workspace::growing(&mut engine, &mut memory).with_limits(job.limits);
    let mut attempt = |job: &Job<H::Id>| {
        let outcome = job.run::<H>(remote)?;
        let slots = job.state.slots::<H::Id>()?;
        let active = slots.active().context("nothing is installed")?;
        let date = match outcome.unchanged {
            Some(target) => recheck::<H>(&job.under(outcome.full_name.as_deref()), remote, target)?,
            None => active.signed_date(),
        };
        let date = next_date(job, &current.record, (active.commit(), date), args.allow_older)?;
        check_out(job, current, outcome.full_name, date, args.force, &mut workspace)
    };
    attempt(job).or_else(|error| {
        let slots = job.state.slots::<H::Id>()?;
        match slots.active().and_then(|slot| slot.verify(H::default()).err()) {
            Some(damage) => {
                let path = job.state.path();
                output::warn(format_args!("{}: {damage}; fetching all again", path.display()));
            }
            None if error.is::<Incomplete>() => {}
            None => return Err(error),
        }
        attempt(&Job { afresh: true, ..*job })
    })
}

/// The date for the state once DIR has `commit`, whose `date` has been verified if there are signers.
/// An older release is refused, unless it has the commit that DIR has.
fn next_date<I: ObjectId>(
    job: &Job<I>,
    old: &Record<I>,
    (commit, date): (I, Option<SignedDate>),
    allows_older: bool,
) -> Result<Option<SignedDate>> {
    let (Some(keys), Some(date)) = (job.signers, date) else { return Ok(old.date) };
    if allows_older || old.date.is_none_or(|floor| date.follows(&floor, keys)) {
        Ok(Some(date))
    } else if old.is_at(&commit) {
        Ok(old.date)
    } else {
        bail!("{}: {OLDER}", job.state.dir().display())
    }
}
