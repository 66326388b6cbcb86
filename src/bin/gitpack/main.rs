//! The `gitpack` command: its arguments and exit status.
//!
//! `commands` has one module for each command. The modules beside it are what commands share, and
//! none of them imports a command.

#![deny(unsafe_code)]

mod commands;
mod content;
mod format;
mod images;
mod input;
mod memory;
mod message;
mod options;
mod output;
mod progress;
mod remote;
mod signers;
mod store;
mod tree;
mod usage;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::commands::Command;
use crate::options::Global;
use crate::usage::UsageError;

const TERMS: &str = "\
STORE is a pack, a bundle, a repository, or its objects or objects/pack directory.
NAME is an id, a prefix or a ref; then any of ~N, ^N and ^{tree}; then perhaps :path/to/file.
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

fn grammar() -> clap::Command {
    let mut grammar = Cli::command();
    grammar.build();
    grammar
}

fn main() -> ExitCode {
    let Cli { command, global } = Cli::try_parse().unwrap_or_else(|error| {
        // Help lists what each command is for, which only the whole grammar knows.
        message::exit_with(grammar().try_get_matches().err().unwrap_or(error))
    });
    let Err(error) = command.run(&global, Cli::command) else { return ExitCode::SUCCESS };
    if let Some(usage) = error.downcast_ref::<UsageError>() {
        message::exit_with(Cli::command().error(clap::error::ErrorKind::ValueValidation, usage));
    }
    output::complain(&error);
    ExitCode::FAILURE
}
