//! The user's own files and edits: what is refused, what stays, and who can read the copies.

use super::*;

/// What a user may do at the path `it`.
const DEEDS: [fn(&Path); 6] = [
    |_| {},
    |it| _ = fs::write(it, "mine"),
    |it| _ = fs::write(it.join("a"), "mine"),
    |it| _ = fs::create_dir_all(it).and_then(|()| fs::write(it.join("mine"), "mine")),
    |it| {
        _ = fs::remove_dir_all(it).or_else(|_| fs::remove_file(it));
        fs::write(it, "mine").unwrap();
    },
    |it| {
        _ = fs::remove_dir_all(it).or_else(|_| fs::remove_file(it));
        symlink("../outside", it).unwrap();
    },
];

/// What a commit may have there: a path and its content.
const VERSIONS: [Option<(&str, &str)>; 5] =
    [None, Some(("it", "1")), Some(("it", "2")), Some(("it/a", "1")), Some(("it/a", "2"))];

fn has_mine(files: &Files) -> bool {
    files.values().any(|(mode, content)| *mode == LINK || content == b"mine")
}

#[test]
fn it_refuses_where_git_does_and_loses_nothing() {
    let origin = small_origin();
    for (number, version) in VERSIONS.into_iter().enumerate() {
        origin.git("rm -qrf --ignore-unmatch it");
        version.into_iter().for_each(|(path, content)| origin.write(path, content));
        origin.write("sub/file", number.to_string());
        origin.commit::<Sha1Id>();
        origin.git(&format!("tag {number}"));
    }
    let (url, mut refusals) = (url("git", origin.daemon()), 0);
    let moves = [0, 1, 3].into_iter().flat_map(|old| (0..5).map(move |new| (old, new)));
    for ((old, new), (number, deed)) in
        moves.flat_map(|it| DEEDS.iter().enumerate().map(move |deed| (it, deed)))
    {
        let (case, client) = (format!("from {old} to {new}, deed {number}"), Client::new());
        let (old, new) = (old.to_string(), new.to_string());
        fs::create_dir(client.join("outside")).unwrap();
        succeeds(&mut client.command(&url, &old));
        origin.git(&format!("checkout -qf {old}"));
        origin.git("clean -qfd");
        [client.join("dir/it"), origin.path().join("it")].iter().for_each(|it| deed(it));

        let mut git = crate::support::git_command(&origin.path());
        let git_goes =
            git.args(["read-tree", "-mu", &old, &new]).output().unwrap().status.success();
        let before = client.files();
        let output = client.command(&url, &new).output().unwrap();
        assert_eq!(has_mine(&client.files()), has_mine(&before), "{case}");
        // Where the user has replaced a directory, git also objects to the removal of its files,
        // and at times replaces a link.
        assert!(output.status.success() == git_goes || old == "3" && number >= 4, "{case}");
        if output.status.success() {
            assert_eq!(fs::read(client.join("dir/sub/file")).unwrap(), new.as_bytes());
        } else {
            let said = String::from_utf8(output.stderr).unwrap();
            assert!(said.contains("dir/it") && said.contains("--force"), "{case}: {said}");
            assert_eq!(client.files(), before, "{case}");
            refusals += 1;
        }
        succeeds(client.command(&url, &new).arg("--force"));
        let files = client.files();
        assert!(origin.files(&new).iter().all(|(path, it)| files[path] == *it), "{case}");
        assert_eq!(fs::read_dir(client.join("outside")).unwrap().count(), 0, "{case}");
    }
    assert!(refusals > 30, "{refusals}");
}

#[test]
fn every_path_in_the_way_is_named_and_a_refused_commit_is_not_downloaded_again() {
    let (origin, client) = (small_origin(), Client::new());
    origin.write("image", noise(1, 50_000));
    ["a", "b/c", "same"].into_iter().for_each(|path| origin.write(path, "theirs"));
    origin.commit::<Sha1Id>();
    fs::create_dir(client.join("dir")).unwrap();
    for (path, content) in [("dir/a", "mine"), ("dir/b", "mine"), ("dir/same", "theirs")] {
        fs::write(client.join(path), content).unwrap();
    }
    let (port, sent) = counting_server(&origin);
    fails(&mut client.command(&url("http", port), "main"), 1, "gitpack: dir/a, dir/b: your own");
    ["dir/a", "dir/b"].into_iter().for_each(|path| fs::remove_file(client.join(path)).unwrap());
    client.follows(&url("http", port), &origin);
    assert!(*sent.lock().unwrap() < 55_000);
}

#[test]
fn an_edit_that_keeps_the_size_and_the_date_is_not_lost() {
    let (origin, client) = (small_origin(), Client::new());
    let (url, path) = (url("git", origin.daemon()), client.join("dir/sub/file"));
    client.follows(&url, &origin);
    let date = path.metadata().unwrap().modified().unwrap();
    fs::write(&path, "CONTENT").unwrap();
    fs::File::open(&path).unwrap().set_modified(date).unwrap();
    origin.write("sub/file", "new");
    origin.commit::<Sha1Id>();
    fails(&mut client.command(&url, "main"), 1, "dir/sub/file: your own");
}

#[test]
fn a_poll_names_an_edit_brings_back_a_missing_file_and_otherwise_reads_no_slot() {
    let (origin, client) = (small_origin(), Client::new());
    let url = url("git", origin.daemon());
    origin.write("other", "other");
    origin.commit::<Sha1Id>();
    client.follows(&url, &origin);
    let poll = || {
        let output = client.command(&url, "main").output().unwrap();
        assert!(output.status.success());
        String::from_utf8(output.stderr).unwrap()
    };
    let slot = fs::File::options().write(true).open(client.join("dir/.gitpack/slot-0"));
    slot.unwrap().set_len(160).unwrap();
    assert_eq!(poll(), "");
    fs::write(client.join("dir/other"), "mine").unwrap();
    assert_eq!(poll(), "gitpack: warning: dir/other: your edits stay; --force replaces them\n");

    fs::remove_dir_all(client.join("dir/sub")).unwrap();
    assert!(poll().contains("fetching all again"));
    assert_eq!(fs::read(client.join("dir/sub/file")).unwrap(), b"content");
    assert_eq!(fs::read(client.join("dir/other")).unwrap(), b"mine");
}

#[test]
fn no_copy_and_no_later_version_of_a_closed_file_can_be_read_by_others() {
    let (origin, client) = (small_origin(), Client::new());
    let url = url("git", origin.daemon());
    let mode = |path: &str| client.join("dir").join(path).metadata().unwrap().mode() & 0o777;
    let chmod = |path: &str, mode| {
        fs::set_permissions(client.join("dir").join(path), PermissionsExt::from_mode(mode))
            .unwrap();
    };
    let state = [".gitpack", ".gitpack/slot-0", ".gitpack/slot-1"];
    client.follows(&url, &origin);
    assert_eq!(state.map(mode), [0o700, 0o600, 0o600]);
    // As a release left them.
    state.into_iter().for_each(|path| chmod(path, 0o755));
    client.follows(&url, &origin);
    assert_eq!(state.map(|path| mode(path) & 0o077), [0; 3]);

    for closed in [0o600, 0o700] {
        chmod("sub/file", closed);
        origin.write("sub/file", closed.to_string());
        origin.commit::<Sha1Id>();
        succeeds(&mut client.command(&url, "main"));
        assert_eq!(mode("sub/file"), closed);
    }
}
