//! The packs and loose objects that a directory holds.

use std::path::{Path, PathBuf};
use std::string::String;
use std::vec::Vec;
use std::{format, fs};

use super::bytes::is_absent;
use super::content::format_of_hex_len;
use super::error::{InFile, Result};

/// What is in `dir`, sorted. A directory that is not there is empty.
pub(super) fn entries(dir: &Path) -> Result<Vec<PathBuf>> {
    entries_named(dir, |_| true)
}

/// The packs in `dir`, less those that git is still writing.
pub(super) fn pack_files(dir: &Path) -> Result<Vec<PathBuf>> {
    entries_named(dir, |name| {
        matches!(name.strip_suffix(b".pack"), Some([_, ..])) && !name.starts_with(b".tmp-")
    })
}

fn entries_named(dir: &Path, takes: fn(&[u8]) -> bool) -> Result<Vec<PathBuf>> {
    let mut names: Vec<_> = match fs::read_dir(dir) {
        Err(error) if is_absent(&error) => Ok(Vec::new()),
        found => found.and_then(|found| found.map(|entry| Ok(entry?.file_name())).collect()),
    }
    .in_file(dir)?;
    names.retain(|name| takes(name.as_encoded_bytes()));
    // Names sort many times as fast as paths.
    names.sort_unstable();
    Ok(names.iter().map(|name| dir.join(name)).collect())
}

pub(super) fn directory(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn file_name(path: &Path) -> &str {
    path.file_name().and_then(|name| name.to_str()).unwrap_or("")
}

pub(super) fn is_hex(name: &str) -> bool {
    name.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

/// The id, in hex, that the path of a loose object spells.
pub(super) fn loose_name(path: &Path) -> Option<String> {
    let hex = format!("{:02x}{}", fanout(path.parent()?)?, file_name(path));
    (format_of_hex_len(hex.len()).is_some() && is_hex(&hex)).then_some(hex)
}

/// The first byte of the ids in `dir`, if it has the name of a directory of loose objects.
pub(super) fn fanout(dir: &Path) -> Option<u8> {
    let name = Some(file_name(dir)).filter(|name| name.len() == 2 && is_hex(name))?;
    u8::from_str_radix(name, 16).ok()
}

/// The id, in hex, of any one loose object in `objects`.
pub(super) fn any_loose_name(objects: &Path) -> Option<String> {
    let dirs = entries(objects).ok()?.into_iter().filter(|dir| fanout(dir).is_some());
    dirs.flat_map(|dir| entries(&dir).unwrap_or_default()).find_map(|path| loose_name(&path))
}
