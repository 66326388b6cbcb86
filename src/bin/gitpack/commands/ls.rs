//! `gitpack ls`.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use gitpack::host::Repository;
use gitpack::object::Kind;
use gitpack::store::Changes;
use gitpack::{ErrorKind, Store};

use crate::format::Hash;
use crate::options::Global;
use crate::output;
use crate::store::{self, with_repository};
use crate::tree::admit_tree;

/// List a tree, in the form of git ls-tree
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  gitpack ls . main:src\n  gitpack ls history.bundle HEAD -r")]
pub struct Args {
    /// A pack, a bundle, a repository or its objects
    store: PathBuf,
    /// A commit, tag or tree: an id, a prefix or a ref, perhaps with :path/to/directory
    name: OsString,
    /// List the files of all directories below it
    #[arg(short, long)]
    recursive: bool,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    with_repository!(&args.store, global, store::options(global), |it| ls(args, it))
}

fn ls(args: &Args, repository: Repository<impl Hash>) -> Result<()> {
    let id = repository.resolve_toward(args.name.as_encoded_bytes(), Kind::Tree)?;
    let mut reader = repository.reader();
    let mut store = Store::owning(&repository, reader.workspace());
    let tree = store.peel(&id, Kind::Tree).map_err(|error| match error.kind() {
        ErrorKind::WrongKind => anyhow!("not a tree, nor a commit or tag that leads to one"),
        _ => repository.explain(error).into(),
    });
    let tree = tree.with_context(|| args.name.display().to_string())?;
    if args.recursive {
        admit_tree(&mut store, tree).map_err(|error| repository.explain(error))?;
    }
    let mut memory = Vec::new();
    let mut walk = Changes::growing(None, Some(tree), &mut memory);
    output::print(|out| {
        while let Some(change) = walk.next(&mut store).map_err(|error| repository.explain(error))? {
            if let Some(entry) = change.after().filter(|_| !(args.recursive && change.is_tree())) {
                write!(out, "{} {} {}\t", entry.mode(), entry.mode().kind(), entry.id())?;
                out.write_all(&gix_quote::ansi_c::quote(change.path().into()))?;
                out.write_all(b"\n")?;
                walk.skip_tree();
            }
        }
        Ok(())
    })
}
