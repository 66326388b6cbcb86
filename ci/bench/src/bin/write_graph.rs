//! The commands `graph` and `midx` against git's, after checking that they write the same bytes.
//!
//! Both sides are whole processes on a copy of each repository, and start without the file.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use gitpack_bench::{build_command, generate_history, git, race};

/// Times `gitpack graph` and `gitpack midx` against git
#[derive(Parser)]
struct Args {
    /// Bare repositories, which are only read [default: a generated history]
    repositories: Vec<PathBuf>,
    /// The command to time [default: built from this checkout]
    #[arg(long)]
    gitpack: Option<PathBuf>,
    /// How many turns each side gets; its best counts
    #[arg(long, default_value_t = 3)]
    rounds: usize,
}

struct Work {
    name: &'static str,
    file: &'static str,
    ours: &'static [&'static str],
    gits: &'static [&'static str],
}

const GRAPH: &str = "objects/info/commit-graph";
const PACKS: usize = 8;
const GRAPHS: [Work; 2] = [
    Work {
        name: "commit-graph",
        file: GRAPH,
        ours: &["graph", "."],
        gits: &["commit-graph", "write"],
    },
    Work {
        name: "commit-graph with filters",
        file: GRAPH,
        ours: &["graph", ".", "--changed-paths"],
        gits: &["commit-graph", "write", "--changed-paths"],
    },
];
const MIDX: Work = Work {
    name: "multi-pack-index",
    file: "objects/pack/multi-pack-index",
    ours: &["midx", "."],
    gits: &["multi-pack-index", "write"],
};

fn main() -> Result<()> {
    let args = Args::parse();
    let gitpack = fs::canonicalize(args.gitpack.clone().map_or_else(build_command, Ok)?)?;
    println!("| History | File | gitpack | git | Speed |\n|---|---|---|---|---|");
    let sources: Vec<_> = args.repositories.iter().map(Some).collect();
    for source in if sources.is_empty() { vec![None] } else { sources } {
        let dir = tempfile::tempdir()?;
        let dir = dir.path();
        source.map_or_else(|| generate_history(dir, 5000), |source| copy(source, dir))?;
        let history = source.map_or("generated".into(), |source| source.display().to_string());
        let row = |work: &Work| {
            let [ours, gits] = measure(work, &gitpack, dir, args.rounds).context(work.name)?;
            println!(
                "| {history} | {} | {ours:.3} s | {gits:.3} s | {:.2} |",
                work.name,
                gits / ours
            );
            anyhow::Ok(())
        };
        GRAPHS.iter().try_for_each(row)?;
        add_packs(dir)?;
        row(&MIDX)?;
    }
    Ok(())
}

/// Makes `dir` a repository with the packs of `source`.
fn copy(source: &Path, dir: &Path) -> Result<()> {
    let format = git(source, &["rev-parse", "--show-object-format"], &[])?;
    git(dir, &["init", "-q", "--bare", "--object-format", str::from_utf8(&format)?.trim()], &[])?;
    for entry in fs::read_dir(source.join("objects/pack"))? {
        let entry = entry?;
        if entry.path().extension().is_some_and(|it| it == "pack" || it == "idx" || it == "rev") {
            fs::copy(entry.path(), dir.join("objects/pack").join(entry.file_name()))?;
        }
    }
    Ok(())
}

/// Adds packs that each hold a slice of the objects again, so that there are duplicates to settle.
fn add_packs(dir: &Path) -> Result<()> {
    let list = ["cat-file", "--batch-all-objects", "--unordered", "--batch-check=%(objectname)"];
    let ids = git(dir, &list, &[])?;
    let lines: Vec<_> = ids.split_inclusive(|byte| *byte == b'\n').collect();
    for slice in lines.chunks(lines.len().div_ceil(PACKS).max(1)) {
        let pack = ["pack-objects", "-q", "--window=0", "--compression=1", "objects/pack/pack"];
        git(dir, &pack, &slice.concat())?;
    }
    Ok(())
}

/// Our best time and git's.
fn measure(work: &Work, gitpack: &Path, dir: &Path, rounds: usize) -> Result<[f64; 2]> {
    // Moving the file away lets the other side start afresh, and keeps it to be compared.
    let put_aside = |name| Ok(fs::rename(dir.join(work.file), dir.join(name))?);
    let mut ours = || {
        let status = Command::new(gitpack).current_dir(dir).args(work.ours).status()?;
        ensure!(status.success(), "gitpack failed");
        put_aside("ours")
    };
    let mut gits =
        || git(dir, &[work.gits, &["--no-progress"]].concat(), &[]).and_then(|_| put_aside("gits"));
    let times = race(rounds, &mut [&mut ours, &mut gits])?;
    ensure!(fs::read(dir.join("ours"))? == fs::read(dir.join("gits"))?, "the files differ");
    Ok([times[0], times[1]])
}
