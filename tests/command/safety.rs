//! With no flag, a command loses no file of the user's, and shows no secret and no control character.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use gitpack::Sha1Id;
use gitpack::host::NewFile;

use crate::support::{Repo, gitpack, gitpack_fails, gitpack_ok};

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

/// All that the command prints, whatever its status.
fn said(repo: &Repo<Sha1Id>, line: &str) -> String {
    let output = gitpack(repo.path()).args(words(line)).output().unwrap();
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

fn with_packs() -> Repo<Sha1Id> {
    let repo = Repo::with_history(1, 3);
    repo.git(&words("repack -qad"));
    repo.write("p.pack", repo.pack("HEAD", &[]));
    repo.write("thin.pack", repo.pack("HEAD\n^HEAD~", &["--thin"]));
    repo
}

#[test]
fn no_name_reaches_the_terminal_raw() {
    let (repo, name) = (with_packs(), "x\x1b[2J\x07\u{9b}\u{202e}y");
    repo.write(format!("packs/{name}.pack"), repo.read("p.pack"));
    repo.write(format!(".git/refs/heads/{name}"), "x");
    repo.write(format!(".git/objects/pack/{name}.pack"), "x");
    let lines = "verify packs,verify .,log . main,cat . NAME,list NAME,NAME,list . NAME,\
        log . main -- /NAME,index p.pack --threads NAME";
    for line in lines.split(',') {
        let said = said(&repo, &line.replace("NAME", name));
        assert!(said.contains("\\u{202e}y"), "{line}: {said}");
        assert!(said.bytes().all(|byte| matches!(byte, b'\n' | b' '..=b'~')), "{line}: {said:?}");
    }
}

#[test]
fn no_message_shows_a_login() {
    let repo = with_packs();
    let lines = "URL,list URL,list . URL,cat . URL,index p.pack --threads URL,list . --x=URL,\
        index p.pack --memory=URL,log . main -- /URL,pack . -o URL,completions URL";
    for login in ["me:SeCrEt", "SeCrEt", "me:a/SeCrEt", "me:SeCrEt@a", "me:\"SeCrEt\\é"] {
        for line in lines.split(',') {
            let said = said(&repo, &line.replace("URL", &format!("https://{login}@127.0.0.1/r")));
            assert!(!said.is_empty() && !said.contains("SeCrEt"), "{line}: {said}");
        }
    }
    assert!(said(&repo, "list . me:SeCrEt@127.0.0.1/r").contains("'me:***@127.0.0.1/r'"));
}

#[test]
fn no_copy_is_more_widely_readable_than_its_file() {
    let repo = with_packs();
    let mode = |path: &str| fs::metadata(repo.join(path)).unwrap().permissions().mode() & 0o777;
    for path in ["p.pack", "thin.pack"] {
        fs::set_permissions(repo.join(path), fs::Permissions::from_mode(0o600)).unwrap();
    }
    gitpack_ok(repo.path(), &words("pack p.pack -o copy.pack"));
    gitpack_ok(repo.path(), &words("index thin.pack --fix-thin . -o whole.idx"));
    assert_eq!(["copy.pack", "whole.pack"].map(mode), [0o600; 2]);
    let new = NewFile::create(repo.join("p.pack")).unwrap();
    assert_eq!(new.file().metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn index_replaces_no_pack() {
    let repo = with_packs();
    let precious = repo.pack("HEAD~2", &[]);
    repo.write("other.pack", &precious);
    for line in ["index thin.pack --fix-thin . -o other.idx", "index p.pack -o other.pack"] {
        assert!(gitpack_fails(repo.path(), &words(line)).contains("other.pack: "), "{line}");
        assert!(repo.read("other.pack") == precious && !repo.join("other.idx").exists());
    }
    // A second run finds its own pack.
    for _ in 0..2 {
        gitpack_ok(repo.path(), &words("index thin.pack --fix-thin . -o whole.idx"));
        repo.git(&words("verify-pack whole.idx"));
    }
}

#[test]
fn nothing_is_written_through_a_link_at_a_derived_name() {
    let repo = with_packs();
    repo.write("notes", "mine");
    let packed = fs::read_dir(repo.join(".git/objects/pack")).unwrap().next().unwrap().unwrap();
    let bitmap = packed.path().with_extension("bitmap");
    let cases = [
        ("index p.pack", "p.idx"),
        ("index p.pack --rev -o q.idx", "q.rev"),
        ("graph .", ".git/objects/info/commit-graph"),
        ("midx .", ".git/objects/pack/multi-pack-index"),
        ("bitmap .", bitmap.to_str().unwrap()),
    ];
    for (line, path) in cases {
        symlink(repo.join("notes"), repo.join(path)).unwrap();
        gitpack_ok(repo.path(), &words(line));
        assert!(repo.read("notes") == b"mine" && !repo.join(path).is_symlink(), "{line}");
    }
    repo.git(&["fsck"]);
    symlink("absent", repo.join("whole.pack")).unwrap();
    gitpack_fails(repo.path(), &words("index thin.pack --fix-thin . -o whole.idx"));
    assert!(repo.join("whole.pack").is_symlink() && !repo.join("absent").exists());
}
