//! What holds for any steps, and any bytes, in the undo log of `fetch`, and for any bytes as its
//! state. `ci/fuzz` runs it too.

#[path = "../../../src/bin/gitpack/commands/fetch/undo.rs"]
mod log;
#[path = "../../../src/bin/gitpack/commands/fetch/record.rs"]
#[allow(dead_code, reason = "the command uses the rest")]
mod record;
#[path = "../../../src/bin/gitpack/commands/fetch/state.rs"]
#[allow(dead_code, reason = "the command uses the rest")]
mod state;

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use gitpack::hash::Sha1;
use gitpack::{Hasher, Sha1Id};
use log::{Content, UndoLog};
use record::Stored;
use state::State;

/// Deep enough that no path which a log is given could lead out of the temporary directory.
const DIR: &str = "1/2/3/dir";
const PATHS: [&str; 8] = ["file", "sub", "sub/file", "sub/new", "link", "a b", "a b/c", "empty"];

/// Each path's kind and content, but for the state's.
type Files = BTreeMap<PathBuf, (char, Vec<u8>)>;

fn files(root: &Path) -> Files {
    let (mut paths, mut files) = (vec![root.to_owned()], Files::new());
    while let Some(path) = paths.pop() {
        let file = match path.symlink_metadata().unwrap() {
            _ if path == root.join(DIR).join(state::NAME) => continue,
            found if found.is_dir() => {
                paths.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
                ('d', Vec::new())
            }
            found if found.is_file() => ('f', fs::read(&path).unwrap()),
            _ => ('l', fs::read_link(&path).unwrap().as_os_str().as_bytes().to_vec()),
        };
        files.insert(path, file);
    }
    files
}

/// After a `g` the input is a state. If the first byte is even the rest are steps, and else a log.
/// Tells whether a state was read, or a file was changed.
pub fn check(input: &[u8]) -> bool {
    let Some((mode, bytes)) = input.split_first() else { return false };
    if *mode == b'g' {
        return any_state(input);
    }
    let root = tempfile::tempdir().unwrap();
    let (root, dir) = (root.path(), root.path().join(DIR));
    for path in ["sub", "empty", "../outside/empty"] {
        fs::create_dir_all(dir.join(path)).unwrap();
    }
    for path in ["file", "sub/file", "../outside/file"] {
        fs::write(dir.join(path), path).unwrap();
    }
    symlink("../outside", dir.join("link")).unwrap();
    let state = State::open(&dir).unwrap();
    if mode % 2 == 0 { steps(root, &state, bytes) } else { foreign_log(root, &state, bytes) }
}

/// Whatever is read as a state, once its checksum is right, reads the same after it is written.
fn any_state(text: &[u8]) -> bool {
    let read = |text: &[u8]| Stored::parse(text).ok()??.record::<Sha1Id>().ok();
    _ = Stored::parse(text).map(|stored| stored.map(|it| it.root::<Sha1Id>()));
    let mut hasher = Sha1::new();
    hasher.update(text);
    let sealed = [text, hasher.finish().unwrap().to_string().as_bytes()].concat();
    let Some(record) = read(&sealed) else { return false };
    assert_eq!(read(&record.to_bytes().unwrap()), Some(record));
    true
}

#[test]
fn any_state_is_refused_or_reads_back_as_it_is_written() {
    let id = "1234567890".repeat(4);
    let seeds = [
        format!("gitpack fetch 1\nsha1\n{id}\n"),
        format!("gitpack fetch 3\nsha1\nsource {id}:a\nb\0ref refs/heads/main\0signers\0"),
        format!(
            "gitpack fetch 3\nsha1\nsource \0ref \x0040000 {id}  a\x00100755 {id} 1,2,3 a/b c\0"
        ),
    ];
    super::hold("undo/states", check, &seeds.map(String::into_bytes), 5000);
}

fn open(state: &State) -> UndoLog<'_> {
    UndoLog::open(state, "id").unwrap()
}

/// Whatever the steps are, and wherever a kill falls among them, all is put back.
fn steps(root: &Path, state: &State, steps: &[u8]) -> bool {
    let (before, mut log) = (files(root), open(state));
    let staging = state.staging().unwrap();
    for (number, step) in steps.iter().take(24).enumerate() {
        let (path, staged) = (PATHS[usize::from(step & 7)], staging.path().join("new"));
        let parent = state.dir().join(path).parent().unwrap().symlink_metadata();
        if !parent.is_ok_and(|it| it.is_dir()) {
            continue;
        }
        let (inside, below) = (format!("{path}/file"), std::cell::OnceCell::new());
        let content = match step >> 3 & 3 {
            0 => Content::Nothing,
            1 if number % 2 == 0 => Content::Directory,
            1 => {
                fs::create_dir(&staged).and_then(|()| fs::write(staged.join("file"), "")).unwrap();
                let stamp = log::stamp(&staged.join("file").metadata().unwrap());
                Content::Filled(&staged, below.get_or_init(|| [(inside.as_bytes(), stamp)]))
            }
            2 => {
                fs::write(&staged, vec![*step; number]).map(|()| Content::Staged(&staged)).unwrap()
            }
            _ => symlink("../outside", &staged).map(|()| Content::Staged(&staged)).unwrap(),
        };
        log.replace(path.as_bytes(), content).unwrap();
        // A kill, perhaps in the next step's record, or between that and the step.
        let left: &[u8] = match step >> 5 {
            5 => b"",
            6 => b"/ su",
            7 => b"0,1,2 file\0",
            _ => continue,
        };
        drop(log);
        let file = fs::File::options().append(true).open(state.path().join("undo/log"));
        file.unwrap().write_all(left).unwrap();
        log = open(state);
    }
    let changed = files(root) != before;
    log.undo().unwrap();
    assert_eq!(files(root), before);
    assert!(!state.path().join("undo").exists());
    changed
}

/// Whatever a log says, nothing outside DIR changes, and no file or link in it is lost.
fn foreign_log(root: &Path, state: &State, bytes: &[u8]) -> bool {
    let mut text = b"gitpack undo 1 id\0".to_vec();
    for record in bytes.split_inclusive(|byte| *byte == 0).take(12) {
        if record.windows(2).filter(|it| it == b"..").count() > 3 {
            return false;
        }
        // An absolute path is moved into the temporary directory.
        let (stamp, path) = record.split_at(record.iter().position(|it| *it == b' ').unwrap_or(0));
        match path {
            [b' ', rest @ ..] if rest.starts_with(b"/") => text
                .extend([stamp, b" ", state.dir().as_os_str().as_bytes(), b"/..", rest].concat()),
            _ => text.extend(record),
        }
    }
    let undo = state.path().join("undo");
    fs::create_dir(&undo).unwrap();
    fs::write(undo.join("log"), text).unwrap();
    fs::write(undo.join("0"), "set aside").unwrap();
    symlink("../outside", undo.join("2")).unwrap();
    fs::create_dir(undo.join("3")).unwrap();

    let before = files(root);
    _ = open(state).undo();
    let after = files(root);
    for path in before.keys().chain(after.keys()) {
        let (old, is_inside) = (before.get(path), path.starts_with(state.dir()));
        let may_change = is_inside && old.is_none_or(|(kind, _)| *kind == 'd');
        assert!(may_change || old == after.get(path), "{} has changed", path.display());
    }
    before != after
}
