//! What it makes of the directory.

use super::*;

both_hashes!(a_directory_follows_a_branch);

fn a_directory_follows_a_branch<H: Hash>() {
    let origin = Origin::new::<H::Id>();
    let (http, sent) = counting_server(&origin);
    let clients =
        [url("git", origin.daemon()), url("http", http) + "/"].map(|url| (Client::new(), url));
    // Gives the bytes that went over HTTP.
    let follow = || {
        clients.iter().for_each(|(client, url)| client.follows(url, &origin));
        std::mem::take(&mut *sent.lock().unwrap())
    };
    origin.write("image", noise(1, 300_000));
    for path in ["becomes a file/a/b", "becomes a directory", "gone/é", "script", "same"] {
        origin.write(path, path);
    }
    symlink("image", origin.path().join("link")).unwrap();
    origin.commit::<H::Id>();
    assert!(follow() > 300_000);
    let same = || clients[0].0.join("dir/same").metadata().unwrap().ino();
    let untouched = same();
    assert!(follow() < 1500);

    origin.git("rm -qr becomes* gone link");
    origin.write("image", [noise(1, 300_000), noise(2, 100)].concat());
    for path in ["becomes a file", "becomes a directory/inside", "link"] {
        origin.write(path, "");
    }
    fs::set_permissions(origin.path().join("script"), PermissionsExt::from_mode(0o755)).unwrap();
    origin.git("add -A");
    origin.git(&format!(
        "update-index --add --cacheinfo 160000,{},module",
        origin.id::<H::Id>("main")
    ));
    origin.git("commit -qm two");
    assert!(follow() < 3000);

    origin.git("reset -q --hard main~");
    assert!(follow() < 3000);
    assert_eq!(same(), untouched);
}

#[test]
fn tags_and_ids_name_what_to_fetch() {
    let (origin, client) = (small_origin(), Client::new());
    origin.git("tag -am one v1");
    origin.write("more", "more");
    origin.commit::<Sha1Id>();
    let url = url("git", origin.daemon());
    for name in [
        "v1",
        "HEAD",
        &origin.git("rev-parse main~"),
        "refs/heads/main",
        &origin.git("rev-parse v1"),
    ] {
        assert_eq!(
            succeeds(&mut client.command(&url, name)),
            origin.git(&format!("rev-parse {name}^0"))
        );
        assert_eq!(client.files(), origin.files(name));
    }
}

#[test]
fn a_short_name_keeps_its_kind_of_ref_and_one_of_both_kinds_is_refused() {
    for (suffix, first, second) in [("", "branch", "tag"), (":sub", "tag", "branch")] {
        let (origin, client) = (small_origin(), Client::new());
        let (url, name) = (url("git", origin.daemon()), format!("name{suffix}"));
        origin.git(&format!("{first} name"));
        let commit = succeeds(&mut client.command(&url, &name));
        origin.commit::<Sha1Id>();
        origin.git(&format!("{second} name"));
        assert_eq!(succeeds(&mut client.command(&url, &name)), commit);
        fails(&mut Client::new().command(&url, &name), 1, "a branch and a tag");
        origin.git(&format!("{first} -d name"));
        fails(&mut client.command(&url, &name), 1, "dir follows refs/");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_ref_and_a_subdirectory_need_not_be_utf8() {
    let (origin, client) = (Origin::new::<Sha1Id>(), Client::new());
    let inner = origin.tree(&[(FILE, b"\xfd", origin.object::<Sha1Id>("blob", b"content"))]);
    let commit = origin.commit_tree(origin.tree(&[(TREE, b"\xfe", inner)]));
    let line = [b"create refs/heads/\xff ", commit.to_string().as_bytes(), b"\n"].concat();
    origin.git_with("update-ref --stdin", &line);
    let url = url("git", origin.daemon());
    for _ in 0..2 {
        let mut command = crate::support::gitpack(client.0.path());
        let name = std::ffi::OsStr::from_bytes(b"\xff:\xfe");
        assert_eq!(
            succeeds(command.args(["fetch", &url]).arg(name).arg("dir")),
            commit.to_string()
        );
        assert_eq!(client.files(), origin.files(&inner.to_string()));
    }
}

#[test]
fn a_state_that_is_damaged_or_of_a_later_version_is_refused_and_can_be_removed() {
    let (origin, client) = (small_origin(), Client::new());
    let (url, path) = (url("git", origin.daemon()), client.join("dir/.gitpack/state"));
    client.follows(&url, &origin);
    let state = fs::read_to_string(&path).unwrap();
    for (text, cause) in [
        (state.replace("sub/file", "sub/fill"), "state: it is damaged"),
        (state.replace("fetch 3", "fetch 4"), "version 4 is not supported"),
    ] {
        fs::write(&path, text).unwrap();
        fails(&mut client.command(&url, "main"), 1, cause);
    }
    fs::remove_dir_all(client.join("dir/.gitpack")).unwrap();
    client.follows(&url, &origin);
}

#[test]
fn nothing_is_written_outside_the_directory() {
    let (origin, client) = (Origin::new::<Sha1Id>(), Client::new());
    let url = url("git", origin.daemon());
    fs::create_dir(client.join("outside")).unwrap();
    fs::write(client.join("outside/file"), "safe").unwrap();
    let blob = |text: &str| origin.object::<Sha1Id>("blob", text.as_bytes());
    let (out, inner) = (blob("../outside"), origin.tree(&[(FILE, b"file", blob("bad"))]));
    let follow = |entry| {
        origin.commit_tree(origin.tree(&[entry]));
        client.follows(&url, &origin);
    };
    // Links give way to directories and files, and directories to links.
    for entry in [(LINK, &b"a"[..], out), (TREE, b"a", inner), (LINK, b"a", out)] {
        follow(entry);
    }
    for entry in
        [(LINK, &b"a"[..], blob("../outside/file")), (FILE, b"a", blob("bad")), (TREE, b"a", inner)]
    {
        follow(entry);
    }
    // The same for a link that no commit made.
    fs::remove_dir_all(client.join("dir/a")).unwrap();
    symlink("../outside", client.join("dir/a")).unwrap();
    origin.commit_tree(origin.tree(&[(FILE, b"a", out)]));
    succeeds(client.command(&url, "main").arg("--force"));
    assert_eq!(client.files(), origin.files("main"));

    let before = client.files();
    let names = ["..", "../outside", ".git", ".gitpack", ".GitPack.", ".g\u{200c}it", "GITPAC~1"];
    let trees = names.map(|name| origin.tree(&[(TREE, name.as_bytes(), inner)]));
    for tree in trees.into_iter().chain([origin.tree(&[(LINK, b"b", out), (TREE, b"b", inner)])]) {
        origin.commit_tree(tree);
        fails(&mut client.command(&url, "main"), 1, "not safe to check out");
        assert_eq!(client.files(), before);
    }
    // The system refuses this name half-way through, and the terminal must not obey it.
    let long = origin.tree(&[(FILE, &[&b"\x1b[2J"[..], &[b'n'; 300]].concat(), out)]);
    origin.commit_tree(origin.tree(&[(FILE, b"b", out), (TREE, b"c", long)]));
    fails(&mut client.command(&url, "main"), 1, "dir/c/\\u{1b}[2Jn");
    assert_eq!(client.files(), before);
    follow((TREE, b"c", inner));

    assert_eq!(fs::read(client.join("outside/file")).unwrap(), b"safe");
    assert_eq!([".", "outside"].map(|dir| fs::read_dir(client.join(dir)).unwrap().count()), [2, 1]);
}

#[test]
fn the_names_that_git_refuses_are_refused_and_no_others() {
    let (origin, client) = (Origin::new::<Sha1Id>(), Client::new());
    let (url, blob) = (url("git", origin.daemon()), origin.object::<Sha1Id>("blob", b"target"));
    let files = [
        ".git . ",
        ".git::$DATA",
        "GIT~1",
        "a\\.git",
        "\u{feff}.Git",
        ".gitmodules",
        "a\\b",
        "git~2",
        "...",
    ];
    let links = [".gitmodules", ".GitModules.", "gitmod~4", "GI7EBA~9", ".gitignore", "gitmod~"];
    let mut refused = 0;
    for (mode, name) in
        files.map(|name| (FILE, name)).into_iter().chain(links.map(|name| (LINK, name)))
    {
        origin.commit_tree(origin.tree(&[(mode, name.as_bytes(), blob)]));
        let mut git = crate::support::git_command(&origin.path());
        git.args(["-c", "core.protectHFS=true", "read-tree", "main"]);
        if git.output().unwrap().status.success() {
            client.follows(&url, &origin);
        } else {
            fails(&mut client.command(&url, "main"), 1, "not safe to check out");
            refused += 1;
        }
    }
    assert_eq!(refused, 9);
}

#[test]
fn a_damaged_tree_in_the_slot_neither_blocks_the_next_commit_nor_keeps_old_files() {
    let (origin, client) = (small_origin(), Client::new());
    let url = url("git", origin.daemon());
    client.follows(&url, &origin);
    let mut slot = fs::read(client.join("dir/.gitpack/slot-0")).unwrap();
    let at = slot.windows(9).position(|bytes| bytes == b"40000 sub").unwrap();
    slot[at + 6] ^= 1;
    fs::write(client.join("dir/.gitpack/slot-0"), slot).unwrap();
    origin.git("mv sub/file sub/other");
    origin.commit::<Sha1Id>();
    client.follows(&url, &origin);
}

#[test]
fn a_limit_that_the_old_commit_passes_does_not_lose_track_of_its_files() {
    let (origin, client) = (small_origin(), Client::new());
    let url = url("git", origin.daemon());
    client.follows(&url, &origin);
    origin.git("mv sub/file file");
    origin.commit::<Sha1Id>();
    // It may fail or not; the next run must still remove the old file.
    client.command(&url, "main").args(["--max-tree-entries", "1"]).output().unwrap();
    client.follows(&url, &origin);
}

#[test]
fn a_tree_bomb_is_refused_before_any_of_it_is_written() {
    let (origin, client) = (Origin::new::<Sha1Id>(), Client::new());
    let mut entry: (u32, Sha1Id) = (FILE, origin.object("blob", b"leaf"));
    for _ in 0..20 {
        entry = (
            TREE,
            origin.tree(&[b"a", b"b", b"c", b"d"].map(|name| (entry.0, &name[..], entry.1))),
        );
    }
    origin.commit_tree(entry.1);
    let url = url("git", origin.daemon());
    fails(&mut client.command(&url, "main"), 1, "--max-tree-entries sets it");
    fails(
        client.command(&url, "main").args(["--max-total-bytes", "1M"]),
        1,
        "limit on total bytes",
    );
    assert_eq!(client.files(), Files::new());
}

#[test]
fn a_run_that_was_killed_is_put_right_by_the_next() {
    let (origin, client) = (Origin::new::<Sha1Id>(), Client::new());
    let (url, mut killed) = (url("git", origin.daemon()), 0);
    let release = |n: u64| {
        origin.git("rm -qrf --ignore-unmatch .");
        (0..30).for_each(|file| {
            origin.write(&format!("{n}/{file:02}"), noise(100 * n + file, 30_000))
        });
        origin.commit::<Sha1Id>();
    };
    let has = |path: &Path| path.metadata().is_ok_and(|found| found.len() > 0);
    for n in 0..8u64 {
        release(n);
        // While the new slot is filled, or after the first files; first with no commit before.
        let slots = ["0", "1"].map(|n| client.join(&format!("dir/.gitpack/slot-{n}")));
        let spare = slots.into_iter().find(|slot| !has(slot)).unwrap();
        let sign = if n % 2 == 1 { spare } else { client.join(&format!("dir/{n}/0{n}")) };
        let mut child = client.command(&url, "main").stdout(Stdio::null()).spawn().unwrap();
        while !has(&sign) && child.try_wait().unwrap().is_none() {
            std::thread::yield_now();
        }
        child.kill().unwrap();
        killed += usize::from(!child.wait().unwrap().success());
        // The branch may have moved on since.
        if n % 4 < 2 {
            release(n + 10);
        }
        client.follows(&url, &origin);
    }
    assert!(killed > 0);
}

#[test]
fn a_second_run_in_the_same_directory_is_refused() {
    let (origin, client) = (small_origin(), Client::new());
    let url = url("git", origin.daemon());
    client.follows(&url, &origin);
    let lock = fs::File::open(client.join("dir/.gitpack/lock")).unwrap();
    lock.lock().unwrap();
    fails(&mut client.command(&url, "main"), 1, "another fetch");
}
