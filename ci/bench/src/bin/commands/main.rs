//! Every command beside git, or beside bsdiff: CPU time and memory of whole processes, in one run.

mod contest;
mod history;
mod shapes;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Parser;
use contest::Arena;
use gitpack_bench::{build_command, generate_history};

/// Prints each peer's CPU time over gitpack's, after checking that both give the same result
#[derive(Parser)]
struct Args {
    /// Bare repositories with one pack, which are only read
    repositories: Vec<PathBuf>,
    /// Measure nothing, but make DIR such a repository, of 3,000 commits
    #[arg(long, value_name = "DIR")]
    generate: Option<PathBuf>,
    /// The command to measure [default: built from this checkout]
    #[arg(long)]
    gitpack: Option<PathBuf>,
    /// Another build of the command, to take turns with the two
    #[arg(long, value_name = "GITPACK")]
    against: Option<PathBuf>,
    /// Run only the rows whose names start like one of these
    #[arg(long, value_delimiter = ',')]
    only: Vec<String>,
    /// Leave out the generated inputs, but for those whose names start like one of these
    #[arg(long, value_delimiter = ',', num_args = 0..)]
    shapes: Option<Vec<String>>,
    /// A row's sides take turns until they have used this much CPU time in all
    #[arg(long, value_name = "SECONDS", default_value_t = 1.0)]
    budget: f64,
}

type Shape = fn(&Arena) -> Result<()>;

const SHAPES: [(&str, Shape); 7] = [
    ("20 commits", short_history),
    ("100,000 commits", shapes::long_history),
    ("2,000 packs", shapes::many_packs),
    ("8,000 files", shapes::many_files),
    ("a file of 40 MB", shapes::large_file),
    ("firmware of 1 MB", shapes::firmware),
    ("Intel HEX of 1.4 MB", shapes::intel_hex),
];

fn main() -> Result<()> {
    let args = Args::parse();
    if let Some(dir) = &args.generate {
        return generate_history(dir, 3000);
    }
    let gitpack = args.gitpack.clone().map_or_else(build_command, Ok)?.canonicalize()?;
    let against = args.against.as_deref().map(std::fs::canonicalize).transpose()?;
    let run = |title: &str, rows: &dyn Fn(&Arena) -> Result<()>| {
        let arena = Arena::new(&gitpack, against.as_deref(), &args.only, args.budget)?;
        arena.print_head(title);
        rows(&arena).with_context(|| title.to_owned())
    };
    for source in &args.repositories {
        let title = source.file_name().unwrap_or_default().to_string_lossy();
        run(&title, &|arena| history::copy(arena, source).and_then(|()| history::rows(arena)))?;
    }
    let is_wanted = |title: &str| {
        args.shapes.as_ref().is_none_or(|names| names.iter().any(|name| title.starts_with(name)))
    };
    SHAPES
        .iter()
        .filter(|(title, _)| is_wanted(title))
        .try_for_each(|(title, rows)| run(title, rows))
}

fn short_history(arena: &Arena) -> Result<()> {
    generate_history(arena.dir(), 20)?;
    history::rows(arena)
}
