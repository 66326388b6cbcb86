//! Nothing of the user's is lost or written through, and what cannot be had is named.

use super::*;

/// Makes the branch `fails`: `main` and, after all its files, one whose name the system refuses.
/// If DIR has `zz` already, that shows only when all others have arrived.
fn branch_that_fails(origin: &Origin) {
    let blob: Sha1Id = origin.object("blob", b"");
    origin.git(&format!("update-index --add --cacheinfo 100644,{blob},zz/y/{}", "n".repeat(300)));
    let commit = origin.git(&format!("commit-tree -m fails {}", origin.git("write-tree")));
    origin.git(&format!("branch fails {commit}"));
}

#[test]
fn a_fetch_that_fails_puts_back_whatever_was_in_its_way() {
    for first in [true, false] {
        let (origin, client) = (small_origin(), Client::new());
        for path in ["edited", "edited and gone", "deleted", "gone/file"] {
            origin.write(path, "old");
        }
        origin.commit::<Sha1Id>();
        let url = url("git", origin.daemon());
        if !first {
            client.follows(&url, &origin);
            fs::remove_file(client.join("dir/deleted")).unwrap();
        }
        for dir in ["dir/empty", "dir/z", "dir/zz"] {
            fs::create_dir_all(client.join(dir)).unwrap();
        }
        fs::set_permissions(client.join("dir/empty"), PermissionsExt::from_mode(0o710)).unwrap();
        for path in ["edited", "edited and gone", "mine", "file", "z/mine"] {
            fs::write(client.join("dir").join(path), "mine").unwrap();
        }
        fs::write(client.join("dir/same"), "new").unwrap();
        symlink("mine", client.join("dir/link")).unwrap();
        let identities = || {
            ["empty", "mine", "link"]
                .map(|path| client.join("dir").join(path).symlink_metadata())
                .map(|found| found.map(|it| (it.ino(), it.mode(), it.nlink())).unwrap())
        };
        let before = (client.files(), identities());

        origin.git("rm -qr edited?and?gone gone");
        for path in ["edited", "empty", "file/a", "link", "mine", "new/a/b", "same", "z"] {
            origin.write(path, "new");
        }
        origin.commit::<Sha1Id>();
        branch_that_fails(&origin);
        fails(client.command(&url, "fails").arg("--force"), 1, "too long");
        assert_eq!((client.files(), identities()), before);

        _ = fs::remove_file(client.join("dir/edited and gone"));
        fs::remove_dir(client.join("dir/zz")).unwrap();
        succeeds(client.command(&url, "main").arg("--force"));
        assert_eq!(client.files(), origin.files("main"));
        assert!(!client.join("dir/.gitpack/undo").exists());
    }
}

#[test]
fn what_a_killed_run_replaced_comes_back_if_the_next_fails() {
    let origin = small_origin();
    (0..1000).for_each(|n| origin.write(&format!("many/{n}"), noise(n, 100)));
    ["a", "b", "fresh/deep/file", "z"].into_iter().for_each(|path| origin.write(path, "theirs"));
    origin.commit::<Sha1Id>();
    branch_that_fails(&origin);
    let url = url("git", origin.daemon());
    let killed_in_time = |client: &Client| {
        // A new directory arrives at once. Files come one by one into a directory that is there.
        for path in ["dir/a", "dir/many/mine", "dir/z/mine", "dir/zz/mine"] {
            fs::create_dir_all(client.join(path).parent().unwrap()).unwrap();
            fs::write(client.join(path), "mine").unwrap();
        }
        let mut command = client.command(&url, "fails");
        let mut child = command.arg("--force").stderr(Stdio::null()).spawn().unwrap();
        while !client.join("dir/many/0").exists() && child.try_wait().unwrap().is_none() {
            std::thread::yield_now();
        }
        child.kill().and_then(|()| child.wait()).unwrap();
        client.join("dir/many/0").exists()
    };
    let client = std::iter::repeat_with(Client::new).take(50).find(killed_in_time).unwrap();
    assert_eq!(fs::read(client.join("dir/a")).unwrap(), b"theirs");
    assert!(client.join("dir/fresh/deep/file").exists());
    fs::write(client.join("dir/b"), "mine").unwrap();

    fails(&mut client.command(&url, "main"), 1, "an unfinished update was undone");
    let mine = ["a", "b", "many/mine", "z/mine", "zz/mine"]
        .map(|path| (path.into(), (FILE, b"mine".to_vec())));
    assert_eq!(client.files(), Files::from(mine));
}

#[test]
fn nothing_is_written_or_made_through_a_link_in_the_state() {
    let origin = small_origin();
    let url = url("git", origin.daemon());
    for name in ["lock", "state", "slot-0", "slot-1", "new", "undo", "undo/log"] {
        for target in ["outside", "outside/file", "outside/missing"] {
            let client = Client::new();
            succeeds(&mut client.command(&url, "main"));
            fs::remove_file(client.join("dir/sub/file")).unwrap();
            fs::create_dir(client.join("outside")).unwrap();
            fs::write(client.join("outside/file"), "safe").unwrap();
            let link = client.join("dir/.gitpack").join(name);
            fs::create_dir_all(link.parent().unwrap()).unwrap();
            _ = fs::remove_file(&link);
            symlink(client.join(target), &link).unwrap();

            if name != "new" {
                fails(&mut client.command(&url, "main"), 1, &format!("{name}: it is "));
                fs::remove_file(link).unwrap();
            }
            client.follows(&url, &origin);
            assert_eq!(fs::read(client.join("outside/file")).unwrap(), b"safe");
            assert_eq!(fs::read_dir(client.join("outside")).unwrap().count(), 1);
        }
    }
}

#[test]
fn a_snapshot_of_hard_links_stays_as_it_is() {
    let (origin, client) = (small_origin(), Client::new());
    let url = url("git", origin.daemon());
    client.follows(&url, &origin);
    let names = ["lock", "state", "slot-0", "slot-1"];
    for name in names {
        fs::hard_link(client.join("dir/.gitpack").join(name), client.join(name)).unwrap();
    }
    let snapshot = || names.map(|name| fs::read(client.join(name)).unwrap());
    let before = snapshot();
    origin.write("more", "more");
    origin.commit::<Sha1Id>();
    client.follows(&url, &origin);
    assert_eq!(snapshot(), before);
}

#[test]
fn a_damaged_log_moves_nothing_outside_the_directory() {
    let (origin, client) = (small_origin(), Client::new());
    for dir in ["outside", "dir/.gitpack/undo", "dir/sub"] {
        fs::create_dir_all(client.join(dir)).unwrap();
    }
    fs::write(client.join("dir/sub/file"), "mine").unwrap();
    symlink("../outside", client.join("dir/link")).unwrap();
    let absolute = client.join("outside/c");
    let log =
        format!("gitpack undo 1 \0- ../outside/a\0- link/b\0- {}\0\0/ \0- cut", absolute.display());
    for name in ["log", "0", "1", "2"] {
        fs::write(client.join("dir/.gitpack/undo").join(name), &log).unwrap();
    }
    let before = client.files();
    fails(&mut client.command(&url("git", origin.daemon()), "main"), 1, "in the way");
    assert_eq!(client.files(), before);
    assert_eq!(fs::read_dir(client.join("outside")).unwrap().count(), 0);
}

#[test]
fn a_ref_that_leads_to_no_commit_is_named_as_that() {
    let (origin, client) = (small_origin(), Client::new());
    let url = url("git", origin.daemon());
    for (name, words) in
        [("a", "-am x a main:sub"), ("b", "-am x b main:sub/file"), ("c", "c main:sub")]
    {
        origin.git(&format!("tag {words}"));
        fails(&mut client.command(&url, name), 1, "not to a commit");
    }
}
