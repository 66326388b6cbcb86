//! `gitpack log`.

use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use gitpack::object::Kind;

use crate::options::Global;
use crate::output;
use crate::store::{self, with_repository};
use crate::usage::usage;

/// List a commit and its ancestors, or those of them that change a path
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  gitpack log . HEAD\n  gitpack log history.bundle main -- src/main.rs\n  gitpack log --all-parents . main -- src"
)]
pub struct Args {
    /// Follow every parent of a merge, as `git rev-list` does, and not only the first
    #[arg(long)]
    all_parents: bool,
    /// A pack, a bundle, a repository or its objects
    store: PathBuf,
    /// An id, a prefix or a ref
    name: OsString,
    /// A file or directory, from the root of the tree; there are no wildcards
    #[arg(last = true)]
    path: Option<OsString>,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let path = args.path.as_deref().map(in_tree).transpose()?;
    let options = store::options(global).with_history_only(path.is_none());
    with_repository!(&args.store, global, options, |repository| {
        let tip = repository.resolve_toward(args.name.as_encoded_bytes(), Kind::Commit)?;
        output::print(|out| {
            let print = |id| writeln!(out, "{id}");
            Ok(if args.all_parents {
                repository.log_all_parents(&tip, path.as_deref(), print)
            } else {
                repository.log(&tip, path.as_deref(), print)
            }?)
        })
    })
}

/// `path` without `.`, `..` and doubled slashes, as git takes it.
fn in_tree(path: &OsStr) -> Result<Vec<u8>> {
    let outside = || usage(format!("{path:?} is not a path inside the tree"));
    let bytes = path.as_encoded_bytes();
    if matches!(bytes, [] | [b'/', ..]) {
        return Err(outside());
    }
    let (mut names, mut is_directory) = (Vec::new(), false);
    for name in bytes.split(|byte| *byte == b'/') {
        is_directory = matches!(name, b"" | b"." | b"..");
        if name == b".." {
            names.pop().ok_or_else(outside)?;
        } else if !is_directory {
            names.push(name);
        }
    }
    names.extend(is_directory.then_some(&[][..]));
    Ok(names.join(&b'/'))
}
