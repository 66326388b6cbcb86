//! Which files of a directory are checked.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::vec;
use std::vec::Vec;

use crate::host::repository::bytes::Bytes;
use crate::host::repository::content::Content;
use crate::host::repository::error::{InFile, Result};
use crate::host::repository::listing::{entries, fanout, loose_name};

/// How git ends the names of its files.
const ENDINGS: &str =
    ".pack .idx .rev .mtimes .bitmap .bundle .midx .graph multi-pack-index commit-graph -chain";

/// The files below `dir` that are ours by their name or their content.
pub(super) fn files_in(dir: &Path) -> Result<Vec<PathBuf>> {
    let (mut pending, mut files, mut seen) = (vec![dir.to_path_buf()], Vec::new(), HashSet::new());
    while let Some(dir) = pending.pop() {
        if fs::canonicalize(&dir).is_ok_and(|real| !seen.insert(real)) {
            continue;
        }
        for path in entries(&dir)? {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let named =
                ENDINGS.split(' ').any(|it| name.ends_with(it)) || loose_name(&path).is_some();
            if name.starts_with("tmp_") || name.starts_with(".tmp-") || name.ends_with(".lock") {
                continue;
            }
            let found = path.metadata().ok();
            if found.as_ref().is_some_and(fs::Metadata::is_dir) {
                // Git follows a link that stands for one of its own directories.
                let is_gits = ["objects", "pack", "info", "commit-graphs", "multi-pack-index.d"]
                    .contains(&&*name)
                    || fanout(&path).is_some();
                pending.extend((is_gits || !path.is_symlink()).then_some(path));
            } else if found.map_or(named, |it| it.is_file()) && (named || has_signature(&path)?) {
                files.push(path);
            }
        }
    }
    files.sort();
    Ok(files)
}

fn has_signature(path: &Path) -> Result<bool> {
    let start = Bytes::load(path, 0).and_then(|file| file.map(|it| it.front(16)).transpose());
    let start = start.in_file(path)?.unwrap_or_default();
    // Text can start with the same four letters, but not with a small binary version after them.
    let binary = start.get(4).is_some_and(|byte| *byte <= 2);
    Ok(match Content::of(&start) {
        Content::Bundle => start.ends_with(b" git bundle\n"),
        Content::Loose | Content::Chain | Content::Other(_) => false,
        _ => binary,
    })
}
