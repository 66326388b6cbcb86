//! The files that a commit puts in DIR, worked out before any is written.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io;

use anyhow::{Result, bail};
use gitpack::object::{Kind, Mode, Object};
use gitpack::store::{Changes, StoreError};
use gitpack::{ObjectId, Objects, Store};
use gix_validate::path::component::{self, Error, Options};

use super::attributes::Attributes;
use super::conversion::Conversion;
use super::install::plain;
use super::record::{Files, Item};
use super::state::{self, to_path};
use super::system;
use crate::tree::admit_tree_with;

/// No system takes a longer path, or a longer target for a symbolic link.
const MAX_PATH: usize = 4096;

pub struct Listing<I> {
    pub files: Files<I>,
    /// The files that are not written as they are stored: each one's blob, and what is done to it.
    pub converted: HashMap<Vec<u8>, (I, Conversion)>,
    /// The files that are listed as they are stored although they should not be, and why.
    pub unconverted: Vec<(Vec<u8>, &'static str)>,
}

/// Lists the tree `root`. Refuses names that are not safe here, and a tree that is over the limits
/// once its repeated subtrees are written out.
pub fn list<O: Objects<Error = io::Error>>(
    store: &mut Store<O>,
    root: O::Id,
    mut attributes: Option<Attributes>,
) -> Result<Listing<O::Id>> {
    admit_tree_with(store, root, |store, _, entry, _| -> Result<u64, StoreError<O>> {
        Ok(if entry.mode().kind() == Kind::Blob { store.size(&entry.id())? } else { 0 })
    })
    .map_err(plain)?;
    let mut listing =
        Listing { files: Files::new(), converted: HashMap::new(), unconverted: Vec::new() };
    let mut memory = Vec::new();
    let mut walk = Changes::growing(None, Some(root), &mut memory);
    while let Some(change) = walk.next(store)? {
        let (path, Some(entry)) = (change.path(), change.after()) else { continue };
        let (mode, id) = (entry.mode(), entry.id());
        if !is_safe(entry.name(), mode) || listing.files.contains_key(path) {
            let path = to_path(path);
            bail!("{}: the name is repeated, or is not safe to check out", path.display());
        }
        if path.len() > MAX_PATH || mode == Mode::Symlink && store.size(&id)? > MAX_PATH as u64 {
            bail!("{}: the path or the symbolic link is too long", to_path(path).display());
        }
        let mut item = match mode.kind() {
            Kind::Blob => Item { mode: system::mode_on_disk(mode), id, stamp: String::new() },
            // As in git, a submodule is an empty directory.
            _ => Item { mode: Mode::Tree, id: O::Id::ZERO, stamp: String::new() },
        };
        match (&mut attributes, mode) {
            (Some(attributes), Mode::Tree) => attributes.enter(store, path, &id)?,
            (Some(attributes), Mode::File | Mode::Executable) => {
                if let Some(conversion) = attributes.conversion(path) {
                    item.id = listing.convert(store, path, id, conversion)?;
                }
            }
            _ => {}
        }
        listing.files.insert(path.to_vec(), item);
    }
    Ok(listing)
}

impl<I: ObjectId> Listing<I> {
    /// Notes what becomes of `blob` at `path`, and gives the id of that.
    fn convert<O: Objects<Id = I, Error = io::Error>>(
        &mut self,
        store: &mut Store<O>,
        path: &[u8],
        blob: I,
        conversion: Conversion,
    ) -> Result<I> {
        match conversion.apply(&blob, store.read(&blob)?.data()) {
            Ok(Cow::Borrowed(_)) => Ok(blob),
            Ok(Cow::Owned(content)) => {
                self.converted.insert(path.to_vec(), (blob, conversion));
                Ok(Object::new(Kind::Blob, &content).id(store.hasher())?)
            }
            Err(why) => {
                self.unconverted.push((path.to_vec(), why));
                Ok(blob)
            }
        }
    }
}

/// Whether no file system takes `name` for a path, for a repository or for our state.
fn is_safe(name: &[u8], mode: Mode) -> bool {
    let options = Options { protect_windows: cfg!(windows), ..Options::default() };
    let mode = (mode == Mode::Symlink).then_some(component::Mode::Symlink);
    let check = |name: &[u8]| gix_validate::path::component(name.into(), mode, options).err();
    // NTFS and FAT, which any system may mount, part names at a backslash.
    let is_plain = |part| matches!(check(part), None | Some(Error::Empty)) && !is_state(part);
    check(name).is_none()
        && name.split(|byte| *byte == b'\\').all(is_plain)
        && (cfg!(unix) || str::from_utf8(name).is_ok())
}

/// Whether some file system takes `name` for our state's: by folding case, passing over invisible
/// characters, dropping a stream's name or dots at the end, or as a short name.
fn is_state(name: &[u8]) -> bool {
    let mut folded = String::from_utf8_lossy(name).to_lowercase();
    folded.retain(|c| c.is_ascii() || c.is_alphanumeric());
    let stem = folded.split(':').next().unwrap_or_default().trim_end_matches(['.', ' ']);
    stem == state::NAME || stem.strip_prefix("gitpac~").is_some_and(|n| n.parse::<u32>().is_ok())
}
