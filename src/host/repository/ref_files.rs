//! Refs as files: one for each, and `packed-refs`.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;
use std::vec::Vec;

use super::bytes::{bad_line, load_text, load_text_front};
use super::error::{RepositoryError, Result};
use super::listing::entries;
use super::lock;
use super::text;
use crate::basics::hash::ObjectId;
use crate::formats::bundle::is_ref_name;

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
    let line = text::lines(&text).next().unwrap_or(&text[..0]);
    let target = match line.strip_prefix(b"ref:").map(<[u8]>::trim_ascii) {
        Some(name) => is_ref_name(name).then(|| Target::Symbolic(name.to_vec())),
        None => {
            let id = line.split(u8::is_ascii_whitespace).next().and_then(I::from_hex);
            id.filter(|id| *id != I::ZERO).map(Target::Id)
        }
    };
    target.map(Some).ok_or_else(|| bad_line(path, &text, line, "an id"))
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

/// `packed-refs`, which is parsed again when git has replaced it.
pub(super) struct PackedRefs<I> {
    path: PathBuf,
    parsed: Mutex<Option<(Option<Stamp>, Arc<Refs<I>>)>>,
}

impl<I: ObjectId> PackedRefs<I> {
    pub(super) fn new(dir: &Path) -> Self {
        Self { path: dir.join("packed-refs"), parsed: Mutex::new(None) }
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Call it after loose refs are read: git packs a ref before it removes its file.
    pub(super) fn get(&self) -> Result<Arc<Refs<I>>> {
        let stamp = fs::metadata(&self.path).ok().map(|file| {
            #[cfg(unix)]
            let inode = std::os::unix::fs::MetadataExt::ino(&file);
            #[cfg(not(unix))]
            let inode = 0;
            (file.len(), file.modified().ok(), inode)
        });
        let mut parsed = lock(&self.parsed);
        match &*parsed {
            Some((old, refs)) if *old == stamp => Ok(refs.clone()),
            _ => Ok(parsed.insert((stamp, Arc::new(self.parse()?))).1.clone()),
        }
    }

    /// A line that is passed over could hide any ref, so git too refuses the whole file.
    fn parse(&self) -> Result<Refs<I>> {
        let text = load_text(&self.path)?.unwrap_or_default();
        let parse = |line: &[u8]| {
            let (hex, name) = line.split_at_checked(2 * I::LEN)?;
            let name = name.strip_prefix(b" ").filter(|name| !name.starts_with(b" "))?;
            Some((name.to_vec(), I::from_hex(hex)?))
        };
        let lines = text::lines(&text).filter(|line| !matches!(line[0], b'#' | b'^'));
        lines
            .map(|line| {
                parse(line).ok_or_else(|| bad_line(&self.path, &text, line, "an id and a ref"))
            })
            .collect()
    }
}
