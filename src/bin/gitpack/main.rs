//! The `gitpack` command: its subcommands and exit status.

#![deny(unsafe_code)]

mod apply;
mod cat;
mod content;
mod diff;
mod fetch;
mod fix_thin;
mod format;
mod graph;
mod index;
mod input;
mod layers;
mod list;
mod log;
mod ls;
mod midx;
mod options;
mod output;
mod pack;
mod progress;
mod quote;
mod repository;
mod verify;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::options::Global;

const TERMS: &str = "\
STORE is a pack, a bundle, a repository, or its objects or objects/pack directory.
NAME is an id, an unambiguous prefix or a ref, and may end in :path/to/file.
PACK may be -, standard input. SIZE takes K, M and G, in powers of 1024.
The exit status is 0, 1 for bad input or failed I/O, and 2 for bad usage.

Examples:
  gitpack index history.pack --rev
  gitpack cat history.bundle main:README.md";

/// Reads, verifies and writes Git's storage formats, without git.
#[derive(Parser)]
#[command(name = "gitpack", version, after_help = TERMS)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: Global,
}

#[derive(Subcommand)]
enum Command {
    Index(index::Args),
    Verify(verify::Args),
    List(list::Args),
    Cat(cat::Args),
    Ls(ls::Args),
    Pack(pack::Args),
    Diff(diff::Args),
    Apply(apply::Args),
    Midx(midx::Args),
    Graph(graph::Args),
    Log(log::Args),
    Fetch(fetch::Args),
    /// Print a script of completions for a shell
    #[command(
        after_help = "Example:\n  gitpack completions bash > ~/.local/share/bash-completion/completions/gitpack"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn run(Cli { command, global }: &Cli) -> anyhow::Result<()> {
    match command {
        Command::Index(args) => index::run(args, global),
        Command::Verify(args) => verify::run(args, global),
        Command::List(args) => list::run(args, global),
        Command::Cat(args) => cat::run(args, global),
        Command::Ls(args) => ls::run(args, global),
        Command::Pack(args) => pack::run(args, global),
        Command::Diff(args) => diff::run(args, global),
        Command::Apply(args) => apply::run(args, global),
        Command::Midx(args) => midx::run(args, global),
        Command::Graph(args) => graph::run(args, global),
        Command::Log(args) => log::run(args, global),
        Command::Fetch(args) => fetch::run(args, global),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "gitpack", &mut script);
            output::print(|out| Ok(out.write_all(&script)?))
        }
    }
}

/// An error that is the caller's way of asking, and not the input's. Its exit status is 2.
pub fn usage(message: impl std::fmt::Display) -> anyhow::Error {
    Cli::command().error(clap::error::ErrorKind::ValueValidation, message).into()
}

fn main() -> ExitCode {
    let Err(error) = run(&Cli::parse()) else { return ExitCode::SUCCESS };
    if let Some(usage) = error.downcast_ref::<clap::Error>() {
        usage.exit();
    }
    output::complain(&error);
    ExitCode::FAILURE
}
