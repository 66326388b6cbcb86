//! `gitpack prepare`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, anyhow, ensure};
use gitpack::host::Layout;
use gitpack::object::Kind;
use gitpack::prepare::{Release, Update};
use gitpack::{ErrorKind, Store};

use crate::format::{Hash, by_format};
use crate::options::Global;
use crate::output::{self, Output};
use crate::progress::Bar;
use crate::store;
use crate::usage::usage;

const LAST: usize = 3;
/// By how many seconds the clock of the machine that signs may be ahead.
const CLOCK_SLACK: u64 = 3600;

/// Make small, resumable updates to a release, as a bundle of refs to push
///
/// Prints each ref, about how many bytes a device receives for it, and the commit whose image it starts
/// from, or "nothing".
#[derive(clap::Args)]
#[command(after_help = "Example:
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
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let mut halves = args.release.as_encoded_bytes().splitn(2, |byte| *byte == b':');
    let (Some(rev @ [_, ..]), Some(path @ [_, ..])) = (halves.next(), halves.next()) else {
        return Err(usage(format!("{:?} is not a revision, a colon and a path", args.release)));
    };
    output::expect_apart(&args.store, &args.output)?;
    let (layout, format) = store::find(&args.store, global)?;
    by_format!(format, prepare(args, (rev, path), layout))
}

fn prepare<H: Hash>(args: &Args, (rev, path): (&[u8], &[u8]), layout: Layout) -> Result<()> {
    let repository = store::open::<H>(layout)?;
    store::expect_apart(&repository, &args.output)?;
    let explain = |error: gitpack::Error<_>| match error.kind() {
        ErrorKind::PathNotFound => anyhow!("there is no such path"),
        ErrorKind::WrongKind => anyhow!("it is not a plain file of a commit"),
        kind @ ErrorKind::LfsPointer => anyhow!("{kind}"),
        _ => repository.explain(error).into(),
    };
    let named = || args.release.display().to_string();
    let mut reader = repository.reader();
    let store = &mut Store::owning(&repository, reader.workspace());
    let release = Release::new(store, &repository.resolve_toward(rev, Kind::Commit)?, path);
    let mut release = release.map_err(explain).with_context(named)?;

    // A device that took such a release would refuse all others until that date.
    let now = SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs();
    let ahead = release.date().saturating_sub(now);
    ensure!(
        ahead <= CLOCK_SLACK,
        "{}: its date is {} hours in the future; set the clock, and sign it again",
        named(),
        ahead / 3600
    );

    let count = args.last.unwrap_or(if args.from.is_empty() { LAST } else { 0 });
    let earlier = release.earlier_versions(store, count).map_err(explain).with_context(named)?;
    if count > 0 && earlier.is_empty() {
        output::warn(format_args!(
            "{}: no earlier version is at hand; is the clone shallow?",
            named()
        ));
    }
    let mut versions: Vec<_> = earlier.into_iter().map(|id| (id, id.to_string())).collect();
    for name in &args.from {
        let id = repository.resolve_toward(name.as_encoded_bytes(), Kind::Commit)?;
        versions.push((id, name.display().to_string()));
    }

    let (mut lines, mut bar) = (Vec::new(), Bar::new("preparing"));
    let mut note = |updates: &[Update<H::Id>], from: &str| {
        lines.extend(updates.iter().map(|it| format!("{} {} {from}", it.name(), it.size())));
    };
    for (done, (id, name)) in versions.iter().enumerate() {
        bar.set(done as u64, versions.len() as u64 + 1);
        let place = || format!("{name}:{}", String::from_utf8_lossy(path));
        let commit = store.peel(id, Kind::Commit).map_err(explain).with_context(place)?;
        let updates = release.prepare_from(store, &commit).map_err(explain).with_context(place)?;
        note(updates, &commit.to_string());
    }
    note(release.prepare_from_nothing(store).map_err(explain).with_context(named)?, "nothing");
    drop(bar);

    let mut out = Output::create_from(&args.output, &[&args.store])?;
    out.write(|out| release.write_bundle(H::default(), out))?;
    out.commit()?;
    lines.iter().try_for_each(output::print_line)
}
