//! `gitpack ls`.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use gitpack::host::Repository;
use gitpack::object::{Kind, TreeEntry};
use gitpack::store::Changes;
use gitpack::{ErrorKind, ObjectId, Store};

use crate::format::Hash;
use crate::options::Global;
use crate::output;
use crate::store::{self, with_repository};
use crate::tree::admit_tree;

/// Nothing is printed of a tree that is refused. Up to this many bytes of a listing are held back until
/// its end. A larger tree is checked in a walk of its own.
const HELD_BACK: usize = 16 << 20;
/// What a line takes besides its path, at most.
const LINE: usize = 80;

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
    let (mut memory, mut lines, mut unchecked) =
        (Vec::new(), Vec::new(), args.recursive.then_some(0));
    let mut walk = Changes::growing(None, Some(tree), &mut memory);
    let admit = |store: &mut Store<_, _>| {
        admit_tree(store, tree).map_err(|error| repository.explain(error))
    };
    output::print(|out| {
        loop {
            let change = match walk.next(&mut store) {
                Ok(Some(change)) => change,
                Ok(None) => return Ok(out.write_all(&lines)?),
                Err(error) => {
                    let error = repository.explain(error);
                    // That check knows more of a tree that is malformed.
                    return Err(unchecked
                        .and_then(|_| admit(&mut store).err())
                        .unwrap_or(error)
                        .into());
                }
            };
            let weight = change.path().len() + LINE;
            if let Some(entry) = change.after().filter(|_| !(args.recursive && change.is_tree())) {
                add_line(&mut lines, &entry, change.path());
                walk.skip_tree();
            }
            match &mut unchecked {
                Some(held) if *held < HELD_BACK => *held += weight,
                Some(_) => {
                    admit(&mut store)?;
                    unchecked = None;
                }
                None if lines.len() >= 64 << 10 => {
                    out.write_all(&lines)?;
                    lines.clear();
                }
                None => {}
            }
        }
    })
}

/// By hand, since `write!` would take as long as reading the trees.
fn add_line(lines: &mut Vec<u8>, entry: &TreeEntry<impl ObjectId>, path: &[u8]) {
    let (bits, id) = (entry.mode().bits(), entry.id());
    lines.extend([15, 12, 9, 6, 3, 0].map(|shift| b'0' + (bits >> shift & 7) as u8));
    lines.push(b' ');
    lines.extend_from_slice(entry.mode().kind().name().as_bytes());
    lines.push(b' ');
    let digit = |value: u8| value + if value < 10 { b'0' } else { b'a' - 10 };
    let mut hex = [[0; 2]; 32];
    for (pair, byte) in hex.iter_mut().zip(id.as_ref()) {
        *pair = [digit(byte >> 4), digit(byte & 15)];
    }
    lines.extend_from_slice(hex[..id.as_ref().len()].as_flattened());
    lines.push(b'\t');
    // With no early exit, this looks at many bytes at once.
    let is_odd = |byte: &u8| !matches!(byte, b' '..=b'~') | matches!(byte, b'"' | b'\\');
    if path.iter().fold(false, |found, byte| found | is_odd(byte)) {
        lines.extend_from_slice(&gix_quote::ansi_c::quote(path.into()));
    } else {
        lines.extend_from_slice(path);
    }
    lines.push(b'\n');
}
