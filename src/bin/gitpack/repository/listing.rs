//! The packs and loose objects that a directory holds.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::format;

/// What is in `dir`, sorted. A directory that is not there is empty.
pub fn entries(dir: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = match fs::read_dir(dir) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(Vec::new()),
        found => found.and_then(|found| found.map(|entry| Ok(entry?.path())).collect()),
    }
    .with_context(|| dir.display().to_string())?;
    paths.sort();
    Ok(paths)
}

/// The packs in `dir`, less those that git is still writing.
pub fn pack_files(dir: &Path) -> Result<Vec<PathBuf>> {
    let is_pack = |path: &PathBuf| {
        path.extension().is_some_and(|it| it == "pack") && !file_name(path).starts_with(".tmp-")
    };
    Ok(entries(dir)?.into_iter().filter(is_pack).collect())
}

fn file_name(path: &Path) -> &str {
    path.file_name().and_then(|name| name.to_str()).unwrap_or("")
}

/// The id, in hex, that the path of a loose object spells.
pub fn loose_name(path: &Path) -> Option<String> {
    let (dir, hex) = (file_name(path.parent()?), file_name(path));
    let hex = format!("{dir}{hex}");
    (dir.len() == 2
        && format::of_hex_len(hex.len()).is_some()
        && hex.bytes().all(|byte| byte.is_ascii_hexdigit()))
    .then_some(hex)
}

/// The loose objects in `objects`, with their ids in hex.
pub fn loose_files(objects: &Path) -> Result<Vec<(String, PathBuf)>> {
    let mut files = Vec::new();
    for dir in entries(objects)?.iter().filter(|dir| file_name(dir).len() == 2 && dir.is_dir()) {
        files.extend(entries(dir)?.into_iter().filter_map(|path| Some((loose_name(&path)?, path))));
    }
    Ok(files)
}
