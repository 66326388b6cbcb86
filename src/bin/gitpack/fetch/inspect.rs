//! Deciding whether a commit is fit for a file system, before any of it is written there.

use std::collections::{HashMap, HashSet};
use std::io;

use anyhow::{Result, bail};
use gitpack::object::{Kind, Mode};
use gitpack::store::{Changes, Objects};
use gitpack::{Limit, Store};

use super::state;

/// No system takes a longer target for a symbolic link.
const MAX_LINK: u64 = 4096;

/// What a tree comes to when it is written out.
#[derive(Clone, Copy, Default)]
struct Weight {
    entries: u64,
    bytes: u64,
}

impl Weight {
    fn add(&mut self, other: Self) {
        self.entries = self.entries.saturating_add(other.entries);
        self.bytes = self.bytes.saturating_add(other.bytes);
    }
}

/// A directory that the walk is in.
struct Level<I> {
    id: I,
    weight: Weight,
    names: HashSet<Vec<u8>>,
}

/// Refuses names that are not safe here, and a tree that is over the limits once its repeated
/// subtrees are written out. Each subtree is walked once, so that refusal is quick.
pub fn inspect<O: Objects<Error = io::Error>>(store: &mut Store<O>, commit: O::Id) -> Result<()> {
    let level = |id| Level { id, weight: Weight::default(), names: HashSet::new() };
    let (mut current, mut above, mut weighed) = (level(commit), Vec::new(), HashMap::new());
    let (mut memory, mut total) = (Vec::new(), Weight::default());
    let mut walk = Changes::growing(None, Some(commit), &mut memory);
    while let Some(change) = walk.next(store)? {
        let Some(entry) = change.after() else { continue };
        let depth = change.path().iter().filter(|byte| **byte == b'/').count();
        while above.len() > depth
            && let Some(parent) = above.pop()
        {
            let done = std::mem::replace(&mut current, parent);
            current.weight.add(done.weight);
            weighed.insert(done.id, done.weight);
        }

        let path = change.path().escape_ascii();
        if !is_safe(entry.name(), entry.mode()) || !current.names.insert(entry.name().to_vec()) {
            bail!("{path}: the name is repeated, or is not safe to check out");
        }
        let bytes = if entry.mode().kind() == Kind::Blob { store.size(&entry.id())? } else { 0 };
        if entry.mode() == Mode::Symlink && bytes > MAX_LINK {
            bail!("{path}: the symbolic link is too long");
        }
        let mut weight = Weight { entries: 1, bytes };
        let (id, is_tree) = (entry.id(), change.is_tree());
        let known = weighed.get(&id).filter(|_| is_tree);
        if let Some(inside) = known {
            weight.add(*inside);
            walk.skip_tree();
        }
        current.weight.add(weight);
        total.add(weight);
        if is_tree && known.is_none() {
            above.push(std::mem::replace(&mut current, level(id)));
        }
        for (limit, value) in
            [(Limit::TreeEntries, total.entries), (Limit::TotalBytes, total.bytes)]
        {
            store.limits().check(limit, value).map_err(<gitpack::Error>::new)?;
        }
    }
    Ok(())
}

/// Whether no file system takes `name` for a path, for our state or for a repository. The installer
/// has refused `.`, `..` and slashes.
fn is_safe(name: &[u8], mode: Mode) -> bool {
    // Some file systems fold case, and HFS+ passes over these characters.
    let ignored = |c: &char| matches!(c, '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{206a}'..='\u{206f}' | '\u{feff}');
    let folded: String =
        String::from_utf8_lossy(name).to_lowercase().chars().filter(|c| !ignored(c)).collect();
    // NTFS and FAT, which any system may mount, part names at a backslash, drop dots and spaces at
    // the end, and have short names.
    let reserved = folded.split('\\').any(|part| {
        let stem = part.split(':').next().unwrap_or("").trim_end_matches(['.', ' ']);
        let is = |long, short: &[&str]| stem == long || short.iter().any(|it| is_short(stem, it));
        is(state::NAME, &["gitpac"])
            || [".git", "git~1"].contains(&stem)
            || mode == Mode::Symlink && is(".gitmodules", &["gitmod", "gi7eba"])
    });
    !(reserved || cfg!(windows) && means_more_on_windows(&folded))
}

/// Whether `name` is `START~1`, `START~2` or the like.
fn is_short(name: &str, start: &str) -> bool {
    name.split_once('~').is_some_and(|(front, n)| front == start && n.parse::<u32>().is_ok())
}

/// Whether Windows takes a name, in lower case, for a path, a stream, a device or another name.
fn means_more_on_windows(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or("").trim_end_matches(' ');
    let port = stem.strip_prefix("com").or(stem.strip_prefix("lpt"));
    name.contains([':', '\\'])
        || name.ends_with(['.', ' '])
        || ["aux", "con", "conin$", "conout$", "nul", "prn"].contains(&stem)
        || port.is_some_and(|n| n.chars().count() == 1 && n.chars().all(char::is_numeric))
}
