//! The library's calls beside its peers', in one run.
//!
//! `cargo run --release --manifest-path ci/bench/Cargo.toml -- [PACK...]`

mod calls;
mod graph;
mod heap;
mod index;
mod lookup;
mod objects;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use gitpack_bench::{cpu_seconds, generate_history, git, map, race_by};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Index,
    HeapFree,
    Lookup,
    Objects,
    Graph,
    Calls,
}

/// Prints our times beside the peers', after checking that all give the same results
#[derive(Parser)]
struct Args {
    /// SHA-1 packs of whole histories [default: a generated one]
    packs: Vec<PathBuf>,
    /// How many times each contender runs; its best time counts
    #[arg(long, default_value_t = 3)]
    rounds: usize,
    /// Run only these parts
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// Index with the library's default cache, not with the command's 96 MiB a thread
    #[arg(long)]
    default_cache: bool,
    /// Leave out `git index-pack`, which takes most of the time
    #[arg(long)]
    no_git: bool,
}

/// A pack in a repository of its own, with git's index of it.
struct Subject {
    repository: PathBuf,
    pack_path: PathBuf,
    pack: memmap2::Mmap,
    idx: memmap2::Mmap,
    rounds: usize,
    /// What the indexer may keep, in MiB for each thread.
    cache: Option<usize>,
    with_git: bool,
}

type Measure = fn(&Subject) -> Result<()>;

fn main() -> Result<()> {
    let mut args = Args::parse();
    let generated = tempfile::tempdir()?;
    if args.packs.is_empty() {
        generate_history(generated.path(), 3000)?;
        let files = std::fs::read_dir(generated.path().join("objects/pack"))?
            .flatten()
            .map(|file| file.path());
        args.packs.extend(files.filter(|path| path.extension().is_some_and(|it| it == "pack")));
    }
    args.packs
        .iter()
        .try_for_each(|pack| measure(pack, &args).with_context(|| pack.display().to_string()))
}

fn measure(pack: &Path, args: &Args) -> Result<()> {
    let dir = tempfile::tempdir()?;
    git(dir.path(), &["init", "-q", "--bare"], &[])?;
    let pack_path = dir.path().join("objects/pack/pack-subject.pack");
    std::fs::copy(pack, &pack_path)?;
    let idx_path = pack_path.with_extension("idx");
    if std::fs::copy(pack.with_extension("idx"), &idx_path).is_err() {
        git(dir.path(), &["index-pack", "objects/pack/pack-subject.pack"], &[])?;
    }
    let (repository, rounds) = (dir.path().to_owned(), args.rounds);
    let subject = Subject {
        repository,
        pack: map(&pack_path)?,
        idx: map(&idx_path)?,
        pack_path,
        rounds,
        cache: (!args.default_cache).then_some(96),
        with_git: !args.no_git,
    };
    println!(
        "\n{}: {} objects, {:.1} MB",
        pack.display(),
        subject.idx()?.count(),
        subject.pack.len() as f64 / 1e6
    );
    let wanted = |part| args.only.is_empty() || args.only.contains(&part);
    let parts: [(_, Measure); 6] = [
        (Part::Index, index::fast),
        (Part::HeapFree, index::heap_free),
        (Part::Lookup, lookup::run),
        (Part::Objects, objects::run),
        (Part::Graph, graph::run),
        (Part::Calls, calls::run),
    ];
    parts.into_iter().filter(|(part, _)| wanted(*part)).try_for_each(|(_, run)| run(&subject))
}

impl Subject {
    fn idx(&self) -> Result<gitpack::idx::Idx<gitpack::Sha1Id, &[u8]>> {
        Ok(gitpack::idx::Idx::new(&self.idx[..])?)
    }

    /// The index and the pack, as gitoxide opens them.
    fn in_gix(&self) -> Result<(gix_pack::index::File, gix_pack::data::File)> {
        let (path, sha1) = (&self.pack_path, gix_hash::Kind::Sha1);
        let idx = gix(gix_pack::index::File::at(path.with_extension("idx"), sha1))?;
        Ok((idx, gix(gix_pack::data::File::at(path, sha1))?))
    }

    /// Every id, in an order that is random but the same in every run.
    fn shuffled_ids(&self) -> Result<Vec<gitpack::Sha1Id>> {
        let idx = self.idx()?;
        let mut ids =
            (0..idx.count()).map(|position| idx.id(position)).collect::<Result<Vec<_>, _>>()?;
        fastrand::Rng::with_seed(1).shuffle(&mut ids);
        Ok(ids)
    }
}

/// One line of results: our time, then each other's, with how many times as long it took.
fn report(work: &str, ours: f64, others: &[(&str, f64)]) {
    let others: Vec<_> = others
        .iter()
        .map(|(name, time)| format!("{name} {time:.4} s ({:.2}x)", time / ours))
        .collect();
    println!("  {work:<34} gitpack {ours:.4} s   {}", others.join("   "));
}

/// Prints the CPU time and the peak of the heap of a call and of gitoxide's, which must give the same.
fn versus<T: PartialEq>(
    subject: &Subject,
    work: &str,
    ours: impl Fn() -> Result<T>,
    theirs: impl Fn() -> Result<T>,
) -> Result<()> {
    let mut results = Vec::new();
    let our_heap = heap::peak(|| ours().map(|result| results.push(result)))?;
    let their_heap = heap::peak(|| theirs().map(|result| results.push(result)))?;
    ensure!(results[0] == results[1], "{work}: the results differ");
    let times = race_by(
        &|| cpu_seconds(libc::RUSAGE_SELF),
        subject.rounds,
        &mut [&mut || ours().map(drop), &mut || theirs().map(drop)],
    )?;
    let heaps = format!("heap {our_heap:.1} and {their_heap:.1} MB; gix");
    report(work, times[0], &[(&heaps, times[1])]);
    Ok(())
}

/// gitoxide's errors, which do not all implement the standard trait.
fn gix<T>(result: Result<T, impl std::fmt::Debug>) -> Result<T> {
    result.map_err(|error| anyhow::anyhow!("gix: {error:?}"))
}

fn oid(id: &gitpack::Sha1Id) -> &gix_hash::oid {
    gix_hash::oid::from_bytes_unchecked(id.as_bytes())
}
