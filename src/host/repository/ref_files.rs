//! Refs as files: one for each, and `packed-refs`.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::SystemTime;
use std::vec::Vec;

use super::bytes::{Whole, bad_line, load_text, load_text_front};
use super::error::{InFile, RepositoryError, Result};
use super::listing::entries;
use super::lock;
use super::text;
use crate::basics::hash::ObjectId;
use crate::formats::refs::{self, PackedRefs, is_ref_name};

/// Full ref names, and what they point to.
pub(super) type Refs<I> = BTreeMap<Vec<u8>, I>;

/// What a ref holds.
#[derive(Clone)]
pub(super) enum Target<I> {
    Id(I),
    Symbolic(Vec<u8>),
}

/// The ref whose file is at `path`.
pub(super) fn read_loose<I: ObjectId>(path: &Path) -> Result<Option<Target<I>>> {
    // `core.preferSymlinkRefs` writes a symbolic ref as a link. Any other link is followed.
    if let Ok(link) = fs::read_link(path) {
        let name = link.as_os_str().as_encoded_bytes();
        if name.starts_with(b"refs/") && is_ref_name(name) {
            return Ok(Some(Target::Symbolic(name.to_vec())));
        }
    }
    let Some(text) = load_text_front(path, 8192)? else { return Ok(None) };
    match refs::Target::parse(&text) {
        Ok(refs::Target::Id(id)) => Ok(Some(Target::Id(id))),
        Ok(refs::Target::Symbolic(name)) => Ok(Some(Target::Symbolic(name.to_vec()))),
        Err(_) => Err(bad_line(path, &text, first_line(&text), "an id")),
    }
}

fn first_line(text: &[u8]) -> &[u8] {
    text::lines(text).next().unwrap_or(&text[..0])
}

/// The name and path of each file below `dir/refs`, but for locks and hidden files. Links are followed.
pub(super) fn list_loose(dir: &Path, broken: &mut Vec<RepositoryError>) -> Vec<(Vec<u8>, PathBuf)> {
    // Each directory comes with those around it, so that a link back to one of them ends the walk.
    let mut pending = std::vec![(b"refs".to_vec(), dir.join("refs"), HashSet::new())];
    let mut files = Vec::new();
    while let Some((name, dir, mut around)) = pending.pop() {
        if !fs::canonicalize(&dir).is_ok_and(|real| around.insert(real)) {
            continue;
        }
        for path in entries(&dir).map_err(|error| broken.push(error)).unwrap_or_default() {
            let last = path.file_name().unwrap_or_default().as_encoded_bytes();
            let name = [&name, &b"/"[..], last].concat();
            if last.starts_with(b".") || last.ends_with(b".lock") {
                continue;
            }
            if path.is_dir() {
                pending.push((name, path, around.clone()))
            } else {
                files.push((name, path))
            }
        }
    }
    files
}

/// What tells one `packed-refs` from the next: its length, its time and its inode.
type Stamp = (u64, Option<SystemTime>, u64);

type View<I> = PackedRefs<I, Whole>;

/// `packed-refs`, which is read again when git has replaced it.
pub(super) struct PackedFile<I> {
    path: PathBuf,
    opened: Mutex<Option<(Option<Stamp>, View<I>)>>,
}

/// Call its methods after loose refs are read: git packs a ref before it removes its file.
impl<I: ObjectId> PackedFile<I> {
    pub(super) fn new(dir: &Path) -> Self {
        Self { path: dir.join("packed-refs"), opened: Mutex::new(None) }
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn find(&self, name: &[u8]) -> Result<Option<I>> {
        Ok(self.view()?.find(name).in_file(&self.path)?.map(|found| found.id()))
    }

    /// Every ref, in the order of the file.
    pub(super) fn all(&self) -> Result<Vec<(Vec<u8>, I)>> {
        let view = self.view()?;
        let mut list = view.list("");
        let mut all = Vec::new();
        while let Some(found) = list.next().in_file(&self.path)? {
            let mut name = std::vec![0; found.name_len() as usize];
            view.name(&found, &mut name).in_file(&self.path)?;
            all.push((name, found.id()));
        }
        Ok(all)
    }

    fn view(&self) -> Result<View<I>> {
        let stamp = fs::metadata(&self.path).ok().map(|file| {
            #[cfg(unix)]
            let inode = std::os::unix::fs::MetadataExt::ino(&file);
            #[cfg(not(unix))]
            let inode = 0;
            (file.len(), file.modified().ok(), inode)
        });
        let mut opened = lock(&self.opened);
        match &*opened {
            Some((old, view)) if *old == stamp => Ok(view.clone()),
            _ => Ok(opened.insert((stamp, self.open()?)).1.clone()),
        }
    }

    /// It is verified, since a line that an editor has spoilt or put out of order could hide any ref.
    fn open(&self) -> Result<View<I>> {
        let text = Whole::new(load_text(&self.path)?.unwrap_or_default());
        let mut view = PackedRefs::new(text.clone()).in_file(&self.path)?;
        view.verify().map_err(|error| {
            let rest = &text[error.offset().unwrap_or(0) as usize..];
            bad_line(&self.path, &text, first_line(rest), "an id and a ref")
        })?;
        Ok(view)
    }
}
