//! `gitpack graph`.

mod base;
mod survey;

use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use gitpack::graph::{FilterVersion, Layer, Split};
use gitpack::history::GraphWriter;
use gitpack::object::Kind;
use gitpack::{ErrorKind, Progress};

use self::survey::Survey;
use crate::format::{Hash, by_format};
use crate::input;
use crate::options::Global;
use crate::output;
use crate::progress::Bar;
use crate::repository::graph::{NAMES, StoredGraph, info_dirs};
use crate::repository::lock::Pending;
use crate::repository::{Layout, Repository, RepositoryStore, layers};
use crate::sharing;

/// Write info/commit-graph, or a layer of its chain, for the commits in packs and those that refs reach
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  gitpack graph . --changed-paths\n  gitpack graph .git --split"
)]
pub struct Args {
    /// A repository or its objects
    store: PathBuf,
    /// Add filters, which speed up the log of a path [default: as the graph so far has them]
    #[arg(long, value_name = "VERSION", num_args = 0..=1, require_equals = true)]
    changed_paths: Option<Option<Version>>,
    /// Write no filters, even if the graph so far has them
    #[arg(long, conflicts_with = "changed_paths")]
    no_changed_paths: bool,
    /// Take only the commits that refs reach
    #[arg(long)]
    reachable: bool,
    /// Write a layer of the chain
    #[arg(long, value_name = "RULE", num_args = 0..=1, require_equals = true, default_missing_value = "merge")]
    split: Option<SplitRule>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Version {
    #[value(name = "1")]
    One,
    #[value(name = "2")]
    Two,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum SplitRule {
    Merge,
    NoMerge,
    Replace,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let layout = Layout::find(&args.store, global)?;
    by_format!(layout.format, write(args, layout, global))
}

fn write<H: Hash>(args: &Args, layout: Layout, global: &Global) -> Result<()> {
    let name = input::name(&layout.path);
    let Some(info) = info_dirs(&layout).into_iter().next() else {
        bail!("{name}: a commit-graph belongs in a repository or its objects directory");
    };
    if !layout.shallow_commits::<H::Id>()?.is_empty() {
        bail!("{name}: this is a shallow clone, and a commit-graph needs every commit's parents");
    }
    let pending = Pending::begin(&NAMES, &info)?;
    let old = StoredGraph::find(&layout, H::default());
    let repository = Repository::<H>::open(layout, global)?;
    let filters = match args.changed_paths {
        Some(Some(Version::One)) => Some(FilterVersion::V1),
        Some(Some(Version::Two)) => Some(FilterVersion::V2),
        Some(None) => {
            old.layers.iter().rev().find_map(Layer::filter_version).or(Some(FilterVersion::V1))
        }
        None if args.no_changed_paths => None,
        None => old.graph.layers().last().and_then(Layer::filter_version),
    };
    let mut store = repository.store();
    let tips = tips(&repository, &mut store)?;
    let Survey { mut commits, intact } = match (args.reachable, filters) {
        (true, None) => Survey { commits: Vec::new(), intact: false },
        _ => Survey::new(&repository, &mut store, filters.is_some())?,
    };
    if args.reachable {
        commits.clear();
    }
    commits.extend(&tips);
    let mut store = store.with_id_check(!intact);
    if commits.is_empty() {
        output::warn(format_args!(
            "{name}: no commit is in a pack or on a ref, so no commit-graph was written"
        ));
        return Ok(());
    }

    let split = match args.split {
        Some(SplitRule::Merge) => Split::Merge,
        Some(SplitRule::NoMerge) => Split::NoMerge,
        Some(SplitRule::Replace) | None => Split::Replace,
    };
    let path = match args.split {
        Some(_) => info.join(NAMES.layer_dir).join(NAMES.layer("new")),
        None => info.join(NAMES.lone),
    };
    let dir = path.with_file_name("");
    sharing::create_dirs(&dir)?;
    let (mut out, mut bar) = (Vec::new(), Bar::new("Computing filters"));
    let mut listener = |progress: Progress| bar.set(progress.done(), progress.total());
    let mut write = |commits: &[H::Id]| {
        let (split, base) = base::choose(&repository, &mut store, split, commits, &old, &info)?;
        let writer = GraphWriter::new().with_filters(filters).with_split(split);
        let writer = writer.with_progress(&mut listener);
        anyhow::Ok(writer.write(&mut store, commits.iter().copied(), &base, &mut out))
    };
    let mut written = write(&commits)?;
    // Git may have dropped a parent or a tree of a commit that no ref reaches. Nothing is written
    // before all have been read.
    let is_missing = matches!(&written, Err(error) if error.kind() == ErrorKind::NotFound);
    if is_missing && (1..commits.len()).contains(&tips.len()) {
        written = write(&tips)?;
    }
    let written = written.map_err(|error| match error.kind() {
        ErrorKind::Write => anyhow!("{}: {error}", path.display()),
        _ => old.explain(error, &repository),
    })?;
    let Some(written) = written else { return Ok(()) };
    let path = if args.split.is_some() { dir.join(NAMES.layer(written.checksum())) } else { path };
    let mut file = output::Output::derived(&path, &[])?;
    file.write(|file| std::io::Write::write_all(file.get_mut(), &out))?;
    file.sync()?;
    let _locks = pending.lock()?;
    file.commit()?;
    if args.split.is_none() {
        return layers::expire::<H::Id>(&NAMES, &info, &[]);
    }
    let kept = &old.files.layers[..written.layers_kept()];
    layers::link(&NAMES, &info, kept, written.checksum()).map(drop)
}

/// The commits that refs lead to. As in git, a ref to a missing object is passed over.
fn tips<H: Hash>(repository: &Repository<H>, store: &mut RepositoryStore<H>) -> Result<Vec<H::Id>> {
    let mut tips = Vec::new();
    for (name, id) in repository.refs()? {
        match store.peel(&id, Kind::Commit) {
            Ok(commit) => tips.push(commit),
            Err(error) if error.kind() == ErrorKind::WrongKind => {}
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let error = repository.explain(error);
                output::warn(format_args!("{}: {error:#}; it is left out", name.escape_ascii()));
            }
            Err(error) => return Err(repository.explain(error)),
        }
    }
    Ok(tips)
}
