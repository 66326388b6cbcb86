//! The `.gitattributes` that bear on each file, as a walk of the commit meets them.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use gitpack::object::Mode;
use gitpack::{ErrorKind, Objects, Store};
use gix_attributes::glob::pattern::Case;
use gix_attributes::search::{MetadataCollection, Outcome};
use gix_attributes::{Search, StateRef};

use super::conversion::{Conversion, LineEnds};
use super::state::to_path;

const FILE_NAME: &str = ".gitattributes";

/// Git passes over a file, and a line, of this size or more.
const MAX_FILE: u64 = 100 << 20;
const MAX_LINE: usize = 2048;

/// The attributes above SUBDIR cannot be read. A slot of an earlier release does not have them.
#[derive(Debug)]
pub struct Incomplete;

impl std::fmt::Display for Incomplete {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the {FILE_NAME} above the directory cannot be read")
    }
}

pub struct Attributes {
    search: Search,
    names: MetadataCollection,
    outcome: Outcome,
    /// SUBDIR with a slash after it, or nothing.
    prefix: Vec<u8>,
    /// The directories whose patterns `search` has, from the root down, spelled like `prefix`.
    open: Vec<Vec<u8>>,
}

impl Attributes {
    /// Reads the attributes from the commit's root down to `directory`, where paths then start.
    pub fn of_directory<O: Objects<Error = io::Error>>(
        store: &mut Store<O>,
        commit: &O::Id,
        directory: &[u8],
    ) -> Result<Self> {
        let mut names = MetadataCollection::default();
        let search = Search::new_globals(None::<PathBuf>, &mut Vec::new(), &mut names)?;
        let mut attributes =
            Self { search, names, outcome: Outcome::default(), prefix: vec![], open: vec![] };
        let mut tree = *commit;
        for name in directory.split(|byte| *byte == b'/').filter(|name| !name.is_empty()) {
            attributes.read(store, attributes.prefix.clone(), &tree).context(Incomplete)?;
            attributes.prefix.extend([name, b"/"].concat());
            tree = store.find_path(&tree, name)?.id();
        }
        attributes.read(store, attributes.prefix.clone(), &tree)?;
        Ok(attributes)
    }

    /// Goes into the directory `tree` at `path`.
    pub fn enter<O: Objects<Error = io::Error>>(
        &mut self,
        store: &mut Store<O>,
        path: &[u8],
        tree: &O::Id,
    ) -> Result<()> {
        let directory = [&self.prefix, path, b"/"].concat();
        self.move_to(&directory);
        self.read(store, directory, tree)
    }

    /// What a checkout does to the file at `path`, if it may do anything.
    pub fn conversion(&mut self, path: &[u8]) -> Option<Conversion> {
        let path = [&self.prefix, path].concat();
        self.move_to(&path);
        self.open.last()?;
        let outcome = &mut self.outcome;
        outcome.reset();
        let path = path[..].into();
        self.search.pattern_matching_relative_path(path, Case::Sensitive, Some(false), outcome);
        let mut states = outcome.iter_selected().map(|found| found.assignment.state);
        let [text, crlf, eol, ident, encoding] =
            [(); 5].map(|()| states.next().unwrap_or(StateRef::Unspecified));
        let line_ends = match line_ends(text).or(line_ends(crlf)) {
            _ if value(eol) != Some(b"crlf") => LineEnds::AsStored,
            line_ends => line_ends.unwrap_or(LineEnds::Crlf),
        };
        Conversion::new(ident.is_set(), line_ends, value(encoding))
    }

    /// Drops the patterns of the directories that `path` is not in.
    fn move_to(&mut self, path: &[u8]) {
        while self.open.pop_if(|directory| !path.starts_with(directory)).is_some() {
            self.search.pop_pattern_list();
        }
    }

    fn read<O: Objects<Error = io::Error>>(
        &mut self,
        store: &mut Store<O>,
        directory: Vec<u8>,
        tree: &O::Id,
    ) -> Result<()> {
        let entry = match store.find_path(tree, FILE_NAME) {
            Err(error) if error.kind() == ErrorKind::PathNotFound => return Ok(()),
            entry => entry?,
        };
        let is_file = matches!(entry.mode(), Mode::File | Mode::Executable);
        if !is_file || store.size(&entry.id())? >= MAX_FILE {
            return Ok(());
        }
        let lines = store.read(&entry.id())?.data().split(|byte| *byte == b'\n');
        let text = lines.filter(|line| line.len() < MAX_LINE).collect::<Vec<_>>().join(&b'\n');
        let (source, root) = (to_path(&directory).join(FILE_NAME), Some(Path::new("")));
        let takes_macros = directory.is_empty();
        self.search.add_patterns_buffer(&text, source, root, &mut self.names, takes_macros)?;
        let selection = ["text", "crlf", "eol", "ident", "working-tree-encoding"];
        self.outcome.initialize_with_selection(&self.names, selection);
        self.open.push(directory);
        Ok(())
    }
}

fn value(state: StateRef<'_>) -> Option<&[u8]> {
    if let StateRef::Value(value) = state { Some(value.as_bstr()) } else { None }
}

/// What `eol=crlf` does beside this state of `text`, or of its old name `crlf`.
fn line_ends(text: StateRef<'_>) -> Option<LineEnds> {
    match (text, value(text)) {
        (StateRef::Unset, _) => Some(LineEnds::AsStored),
        (StateRef::Set, _) | (_, Some(b"input")) => Some(LineEnds::Crlf),
        (_, Some(b"auto")) => Some(LineEnds::CrlfIfText),
        _ => None,
    }
}
