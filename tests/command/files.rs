//! Files as people have them give git's result or a message with the cause, and a failed write
//! leaves the old output whole.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;

use gitpack::hash::ObjectFormat;
use gitpack::object::Kind;
use gitpack::{ObjectId, Sha1Id};

use crate::support::{Hash, Repo, both_hashes, gitpack, gitpack_fails, gitpack_ok, noise, run};

both_hashes!(
    text_files_may_be_saved_by_any_editor,
    a_worktree_has_its_own_head,
    a_shallow_clone_ends_where_git_ends_it,
    a_partial_clone_says_why_an_object_is_missing,
    what_is_no_pack_is_called_by_its_name,
    the_wrong_object_format_is_named,
);

const LIST: &str = "cat-file --batch-all-objects --batch-check";

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

/// The command, run on `store`, prints what git prints there.
#[track_caller]
fn agrees<I: ObjectId>(repo: &Repo<I>, store: &str, ours: &str, gits: &str) {
    let mut args = words(ours);
    args.insert(1, store);
    let expected = repo.git(&[vec!["-C", store], words(gits)].concat());
    assert!(!expected.is_empty() && gitpack_ok(repo.path(), &args) == expected, "{args:?}");
}

#[track_caller]
fn fails<I: ObjectId>(repo: &Repo<I>, line: &str, causes: &[&str]) {
    let message = gitpack_fails(repo.path(), &words(line));
    assert!(causes.iter().all(|cause| message.contains(cause)), "{line}: {message}");
}

fn clone<I: ObjectId>(repo: &Repo<I>, to: &str, flag: &str) {
    repo.git(&["config", "uploadpack.allowFilter", "true"]);
    repo.git(&["clone", "-q", "-n", flag, &format!("file://{}", repo.path().display()), to]);
}

fn text_files_may_be_saved_by_any_editor<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 5);
    repo.git(&words("clone -q --shared . c"));
    repo.git(&words("-C c pack-refs --all"));
    repo.git(&words("-C c worktree add -q -b side ../w HEAD~"));
    repo.write("c/.git/shallow", format!("{}\n{}\n", repo.id("HEAD~3"), repo.id("HEAD~4")));
    let jobs = [("log HEAD", "rev-list HEAD"), ("cat v1", "cat-file tag v1"), ("list", LIST)];
    let jobs = jobs.map(|(ours, gits)| {
        let mut args = words(ours);
        args.insert(1, "w");
        (args, repo.git(&[vec!["-C", "w"], words(gits)].concat()))
    });
    let files = "w/.git c/.git/packed-refs c/.git/objects/info/alternates c/.git/refs/heads/side \
        c/.git/worktrees/w/HEAD c/.git/worktrees/w/commondir c/.git/shallow c/.git/config";
    for path in words(files) {
        let text = String::from_utf8(repo.read(path)).unwrap();
        for variant in variants(&text).into_iter().chain([format!("\u{feff}{text}")]) {
            repo.write(path, &variant);
            for (args, expected) in &jobs {
                assert!(gitpack_ok(repo.path(), args) == *expected, "{path}: {variant:?}");
            }
        }
        // As PowerShell writes it.
        let wide =
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        repo.write(path, wide);
        fails(&repo, "pack w HEAD v1 -o o.pack", &[path.rsplit('/').next().unwrap(), "UTF-16"]);
        repo.write(path, text);
    }
}

/// With CRLF, with no last newline, and with both.
fn variants(text: &str) -> [String; 3] {
    let crlf = text.replace('\n', "\r\n");
    [text.trim_end().to_owned(), crlf.trim_end().to_owned(), crlf]
}

#[test]
fn chain_files_are_read_with_crlf_and_bundles_are_not() {
    let repo = Repo::<Sha1Id>::with_history(1, 3);
    for message in ["One layer", "Another"] {
        repo.commit(message);
        repo.git(&words("commit-graph write --reachable --split=no-merge"));
    }
    let (chain, log) =
        (".git/objects/info/commit-graphs/commit-graph-chain", repo.git(&["rev-list", "HEAD"]));
    for variant in variants(str::from_utf8(&repo.read(chain)).unwrap()) {
        repo.write(chain, variant);
        let output = gitpack(repo.path()).args(words("log . HEAD")).output().unwrap();
        assert_eq!((&output.stdout, &output.stderr[..]), (&log, &b""[..]));
    }
    let header = format!("# v2 git bundle\r\n{} refs/heads/main\r\n\r\n", repo.id("HEAD"));
    repo.write("b", [header.into_bytes(), repo.pack("HEAD", &[])].concat());
    assert!(!repo.command().args(words("bundle verify b")).output().unwrap().status.success());
    fails(&repo, "log b main", &["bundle offset 0", "signature"]);
}

#[test]
fn a_damaged_text_file_is_named_with_the_offset_of_its_line() {
    let repo = Repo::<Sha1Id>::with_history(1, 2);
    let head = repo.id("HEAD");
    let cases = [
        ("packed-refs", format!("{head} refs/heads/a\n<<<<<<< ours\n"), "offset 54: "),
        ("packed-refs", format!("{head}  refs/heads/a\n"), "offset 0: "),
        ("shallow", format!("{head}\n1234\n"), "offset 41: "),
        ("refs/heads/main", String::new(), "offset 0: "),
    ];
    for (name, text, place) in cases {
        let path = format!(".git/{name}");
        repo.write(&path, text);
        fails(&repo, "log . main", &[&format!("{path}: {place}not an id")]);
        fs::remove_file(repo.join(path)).unwrap();
    }
    repo.write("w/.git", "gitdir: ../gone\n");
    fails(&repo, "list w", &["../gone", "no repository"]);
    fails(&repo, "list src", &["src: not a repository"]);
    fails(&repo, "list absent", &["absent: No such file"]);

    // Git too goes on without an alternate that is gone.
    repo.write(".git/objects/info/alternates", "# a comment\n/gone/objects\n");
    agrees(&repo, ".", "list", LIST);
    let warning = gitpack(repo.path()).args(["list", "."]).output().unwrap().stderr;
    assert!(String::from_utf8(warning).unwrap().contains("alternates: /gone/objects: "));
}

#[test]
#[cfg(target_os = "linux")]
fn paths_may_hold_spaces_and_bytes_that_are_not_utf_8() {
    let os = |bytes| <OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes);
    let (repo, odd) = (Repo::<Sha1Id>::new(), os(b"a b\xff"));
    repo.write(odd, "content");
    repo.commit("Odd");
    let ours = |args: &[&OsStr]| {
        let output = gitpack(repo.path()).args(args).output().unwrap();
        assert!(output.status.success(), "{args:?}: {output:?}");
        output.stdout
    };
    let (store, pack) = (os(b"s t\xfe"), os(b"s t\xfe/p q\xfd.pack"));
    assert!(repo.command().args(["clone", "-q", "-n", "."]).arg(store).status().unwrap().success());
    assert!(
        repo.command()
            .arg("-C")
            .arg(store)
            .arg("branch")
            .arg(os(b"b\xff"))
            .status()
            .unwrap()
            .success()
    );
    assert_eq!(ours(&[os(b"cat"), store, os(b"b\xff:a b\xff")]), b"content");
    assert_eq!(ours(&[os(b"ls"), store, os(b"HEAD")]), repo.git(&["ls-tree", "HEAD"]));
    repo.write(pack, repo.pack("HEAD", &[]));
    ours(&[os(b"index"), pack]);
    let idx = Path::new(pack).with_extension("idx");
    assert_eq!(repo.read(&idx), repo.index_pack(&repo.read(pack), &[]).unwrap().0);
    ours(&[os(b"verify"), idx.as_os_str(), store]);

    repo.git(&words("init -q --bare borrower"));
    for line in [&b"../../s t\xfe/.git/objects"[..], b"\"../../s t\\376/.git/objects\"\n"] {
        repo.write("borrower/objects/info/alternates", line);
        agrees(&repo, "borrower", "list", LIST);
    }
}

fn a_worktree_has_its_own_head<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 3);
    repo.git(&words("worktree add -q --detach w HEAD~2"));
    repo.git(&words("clone -q --separate-git-dir apart . linked"));
    // A submodule's is relative.
    repo.write("linked/.git", "gitdir: ../apart\n");
    for store in ["w", "linked", ".git/worktrees/w"] {
        for name in ["HEAD", "main"] {
            agrees(&repo, store, &format!("cat {name}"), &format!("cat-file commit {name}"));
        }
    }
    assert_eq!(
        gitpack_ok(repo.path(), &words("ls w/.git HEAD")),
        repo.git(&words("ls-tree HEAD~2"))
    );
    let checked =
        |store| gitpack_ok(repo.path(), &["verify", store]).split(|it| *it == b'\n').count();
    assert!(checked(".") > 10 && [checked("w"), checked("w/.git")] == [checked("."); 2]);
}

fn a_shallow_clone_ends_where_git_ends_it<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 5);
    clone(&repo, "c", "--depth=2");
    agrees(&repo, "c", "list", LIST);
    agrees(&repo, "c", "log HEAD", "rev-list HEAD");
    agrees(&repo, "c", "log HEAD -- run.sh", "rev-list HEAD -- run.sh");
    gitpack_ok(repo.path(), &words("verify c"));
    fails(&repo, &format!("cat c {}", repo.id("HEAD~2")), &["not found", "shallow clone"]);
}

fn a_partial_clone_says_why_an_object_is_missing<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 3);
    clone(&repo, "c", "--filter=blob:none");
    agrees(&repo, "c", "list", LIST);
    agrees(&repo, "c", "ls HEAD -r", "ls-tree -r HEAD");
    gitpack_ok(repo.path(), &words("verify c"));
    clone(&repo, "d", "--filter=tree:0");
    for line in ["cat c HEAD:README.md", "pack c HEAD -o p.pack", "ls d HEAD", "cat d HEAD:src"] {
        fails(&repo, line, &["not found", "partial clone"]);
    }
}

fn what_is_no_pack_is_called_by_its_name<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 20);
    let pack = repo.pack("HEAD", &[]);
    let idx = |flags| repo.index_pack(&pack, flags).unwrap().0;
    let pointer = "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n";
    let cases: [(&[u8], _); 7] = [
        (&idx(&[]), "a pack index"),
        (&idx(&["--index-version=1"]), "a pack index"),
        (b"\r\n<!DOCTYPE html>\r\n<title>404</title>", "an HTML page"),
        (pointer.as_bytes(), "a Git LFS pointer"),
        (b"", "an empty file"),
        (b"\x1f\x8b\x08\0", "a gzip file"),
        (&noise(1, 5000), "a file of an unknown kind"),
    ];
    let lines = "index p.pack,index p.pack --memory 1M,index p.pack --fix-thin . -o q.idx,\
        list p.pack,cat p.pack 1234,ls p.pack 1234,apply empty p.pack -o new";
    for (bytes, what) in cases {
        repo.write("p.pack", bytes);
        lines.split(',').for_each(|line| fails(&repo, line, &["p.pack: offset 0: ", what]));
        repo.write("packs/p.pack", bytes);
        fails(&repo, "list packs", &["packs/p.pack: offset 0: ", what]);
        if what == "a pack index" {
            repo.write("q.idx", bytes);
            fails(&repo, "index q.idx", &[what]);
        } else {
            fails(&repo, "verify packs", &["packs/p.pack: offset 0: ", what]);
            repo.write("q.pack", &pack);
            repo.write("q.idx", bytes);
            fails(&repo, "list q.pack", &["q.idx: offset 0: ", what]);
        }
    }
    repo.write("p.pack", repo.pack("HEAD~", &[]));
    repo.write("p.idx", idx(&[]));
    fails(&repo, "cat p.pack 1234", &["p.idx: ", "another pack"]);
}

fn the_wrong_object_format_is_named<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 3);
    let real = H::Id::FORMAT;
    let wrong = if real == ObjectFormat::Sha1 { ObjectFormat::Sha256 } else { ObjectFormat::Sha1 };
    repo.write("bare.pack", repo.pack("HEAD", &[]));
    repo.write("p.pack", repo.pack("HEAD", &["--delta-base-offset"]));
    repo.git(&words("index-pack --rev-index p.pack"));
    repo.git(&words("bundle create -q b main"));
    let lines = "index bare.pack -o i,index p.pack -o i --memory 1M,verify p.pack,verify p.idx,\
        verify p.rev,verify b,verify .,list bare.pack,list p.pack,list b,list .,cat . HEAD";
    for line in lines.split(',') {
        gitpack_ok(repo.path(), &words(&format!("{line} --object-format {real}")));
        let cause = format!("its object format is {real}, not {wrong}");
        fails(&repo, &format!("{line} --object-format {wrong}"), &[&cause]);
    }
}

/// Every file below `dir`, with its content.
fn snapshot(dir: &Path) -> std::collections::BTreeMap<std::path::PathBuf, Vec<u8>> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| match fs::read(&path) {
            Ok(bytes) => [(path, bytes)].into(),
            Err(_) => snapshot(&path),
        })
        .collect()
}

#[test]
fn a_full_disk_or_a_kill_leaves_the_old_output_whole() {
    let repo = Repo::<Sha1Id>::with_history(1, 4);
    repo.git(&words("repack -qad"));
    repo.write("p.pack", repo.pack("HEAD", &[]));
    repo.write("thin.pack", repo.pack("HEAD\n^HEAD~", &["--thin"]));
    gitpack_ok(repo.path(), &words("diff README.md data.csv -o update.pack"));
    let jobs = [
        ("index p.pack --rev", "p.idx p.rev"),
        ("index p.pack --memory 1M", "p.idx"),
        ("index thin.pack --fix-thin . -o o.idx", "o.idx"),
        ("pack . main -o o.bundle", "o.bundle"),
        ("diff README.md data.csv -o o.pack", "o.pack"),
        ("apply README.md update.pack -o o.bin", "o.bin"),
        ("midx .", ".git/objects/pack/multi-pack-index"),
        ("graph .", ".git/objects/info/commit-graph"),
    ];
    for (line, outputs) in jobs {
        words(outputs).into_iter().for_each(|path| repo.write(path, "old"));
        let before = snapshot(repo.path());
        // Past one block a write fails if the signal is ignored, and else the signal kills.
        let capped = |trap| {
            let script = format!("{trap} ulimit -c 0; ulimit -f 1; exec \"$0\" {line}");
            let mut shell = std::process::Command::new("sh");
            run(
                shell.current_dir(repo.path()).args(["-c", &script, env!("CARGO_BIN_EXE_gitpack")]),
                &[],
            )
        };
        let full = capped("trap '' XFSZ;");
        let message = String::from_utf8(full.stderr).unwrap();
        assert!(full.status.code() == Some(1) && full.stdout.is_empty(), "{line}: {message}");
        let is_named = |path: &str| message.contains(&format!("{path}: "));
        let named = words(outputs).into_iter().chain(["o.pack"]).any(is_named);
        assert!(named && message.contains("too large"), "{line}: {message}");
        assert!(snapshot(repo.path()) == before, "{line}");

        assert!(capped("").status.signal().is_some(), "{line}");
        let after = snapshot(repo.path());
        assert!(before.iter().all(|(path, bytes)| after.get(path) == Some(bytes)), "{line}");

        gitpack_ok(repo.path(), &words(line));
        assert!(words(outputs).iter().all(|path| repo.read(path) != b"old"), "{line}");
    }
    // What the kills left behind is in nobody's way.
    gitpack_ok(repo.path(), &words("verify ."));
    repo.git(&["fsck"]);
}

#[test]
fn an_output_keeps_its_mode_and_its_link() {
    let repo = Repo::<Sha1Id>::with_history(1, 1);
    gitpack_ok(repo.path(), &words("diff run.sh README.md -o update.pack"));
    fs::set_permissions(repo.join("run.sh"), fs::Permissions::from_mode(0o750)).unwrap();
    symlink("run.sh", repo.join("current")).unwrap();
    gitpack_ok(repo.path(), &words("apply current update.pack -o current"));
    assert!(repo.join("current").is_symlink() && repo.read("run.sh") == repo.read("README.md"));
    assert_eq!(fs::metadata(repo.join("run.sh")).unwrap().permissions().mode() & 0o777, 0o750);
    fails(&repo, "diff run.sh README.md -o absent/p.pack", &["absent/p.pack: No such file"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_failed_write_to_standard_output_is_reported() {
    let repo = Repo::<Sha1Id>::new();
    let id = repo.put(Kind::Blob, b"no newline").to_string();
    for args in [&["cat", ".", &id][..], &["list", "."], &["verify", "."]] {
        let full = fs::File::options().write(true).open("/dev/full").unwrap();
        let output = gitpack(repo.path()).args(args).stdout(full).output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8(output.stderr).unwrap().contains("standard output: No space"));
    }
}
