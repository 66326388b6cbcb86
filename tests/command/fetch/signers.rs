//! `--signers`: its file, and what is then refused.

use super::*;
use crate::support::signing::{Key, can_sign, succeed};

both_hashes!(only_a_signed_release_reaches_the_files, what_is_installed_already_is_checked_too);

/// Runs git in `origin` with these words as its arguments, signing with `key`.
fn sign(origin: &Origin, key: &Key, words: &str) {
    origin.git("add -A");
    succeed(key.git_in(&origin.path()).args(words.split(' ')));
}

pub fn checked(client: &Client, url: &str, name: &str, file: &Path) -> Command {
    let mut command = client.command(url, name);
    command.arg("--signers").arg(file);
    command
}

fn only_a_signed_release_reaches_the_files<H: Hash>() {
    if !can_sign() {
        return;
    }
    for (suffix, filter) in [("", false), (":sub", false), (":sub", true)] {
        let (origin, client) = (Origin::new::<H::Id>(), Client::new());
        origin.git(&format!("config uploadpack.allowFilter {filter}"));
        let (url, ours, theirs) = (url("git", origin.daemon()), Key::new(), Key::new());
        let fetch = |name| checked(&client, &url, &format!("{name}{suffix}"), &ours.path());
        let accepted = |name| {
            assert_eq!(succeeds(&mut fetch(name)), origin.git("rev-parse main"));
            assert!(client.files() == origin.files(&format!("main{suffix}")));
        };
        let refused = |name, cause| {
            let before = client.files();
            fails(&mut fetch(name), 1, cause);
            assert!(client.files() == before);
        };
        origin.write("sub/file", "1");
        origin.commit::<H::Id>();
        fails(&mut fetch("main"), 1, "is not signed");
        assert!(client.files().is_empty());
        sign(&origin, &ours, "commit -S --amend -m 1");
        accepted("main");

        origin.write("sub/file", "2");
        sign(&origin, &theirs, "commit -S -m 2");
        refused("main", "unknown key");
        sign(&origin, &ours, "tag -s -m 2 v2");
        origin.git("tag v3 v2");
        refused("v3", "another name");
        accepted("v2");

        origin.write("sub/file", "3");
        sign(&origin, &ours, "commit -S -m 3");
        origin.git("tag -a -m 4 v4");
        origin.git("tag v5 v4");
        refused("v5", "another name");
        origin.git("tag v6");
        for (name, cause) in [("v4", "is not signed"), ("v6", "no tag object")] {
            refused(name, cause);
            refused(format!("refs/tags/{name}").leak(), cause);
        }
        accepted("main");
    }
}

fn what_is_installed_already_is_checked_too<H: Hash>() {
    if !can_sign() {
        return;
    }
    let (origin, ours, theirs) = (Origin::new::<H::Id>(), Key::new(), Key::new());
    origin.write("sub/file", "1");
    sign(&origin, &theirs, "commit -S -m 1");
    sign(&origin, &ours, "tag -s -m 1 v1");
    origin.git("tag v2 v1");
    origin.git("tag -a -m 3 v3");
    origin.git("tag v4");
    let [commit, tag] = ["main", "v1"].map(|name| origin.git(&format!("rev-parse {name}")));
    for (url, suffix) in [(url("git", origin.daemon()), ""), (url("http", origin.http()), ":sub")] {
        let client = Client::new();
        let fetch =
            |name, key: &Key| checked(&client, &url, &format!("{name}{suffix}"), &key.path());
        succeeds(&mut client.command(&url, &format!("main{suffix}")));
        fails(&mut fetch("v3", &theirs), 1, "is not signed");
        for name in ["v4", "refs/tags/v4"] {
            fails(&mut fetch(name, &theirs), 1, "no tag object");
        }
        for name in ["main", &commit] {
            fails(&mut fetch(name, &ours), 1, "unknown key");
            assert_eq!(succeeds(&mut fetch(name, &theirs)), commit);
        }
        for name in ["v1", &tag, &tag] {
            assert_eq!(succeeds(&mut fetch(name, &ours)), commit);
        }
        fails(&mut fetch(&tag, &Key::new()), 1, "unknown key");
        fails(&mut fetch("v2", &ours), 1, "another name");
        assert!(client.files() == origin.files(&format!("main{suffix}")));
    }
}

#[test]
fn a_server_cannot_vouch_for_the_installed_commit_with_the_tag_of_another() {
    if !can_sign() {
        return;
    }
    let (origin, client, key) = (small_origin(), Client::new(), Key::new());
    client.follows(&url("git", origin.daemon()), &origin);
    let installed = origin.git("rev-parse main");
    sign(&origin, &key, "commit -S --allow-empty -m 2");
    sign(&origin, &key, "tag -s -m 2 v2");
    let (backend, peeled) = (origin.backend(), format!("peeled:{}", origin.git("rev-parse main")));
    let port = web_server(move |request| {
        let mut reply = backend(request);
        if let Some(at) = reply.windows(peeled.len()).position(|it| it == peeled.as_bytes()) {
            reply[at + "peeled:".len()..][..40].copy_from_slice(installed.as_bytes());
        }
        reply
    });
    fails(&mut checked(&client, &url("http", port), "v2", &key.path()), 1, "leads elsewhere");
}

#[test]
fn an_unsigned_commit_that_waits_in_the_slot_is_not_checked_out() {
    if !can_sign() {
        return;
    }
    let (origin, client, key) = (small_origin(), Client::new(), Key::new());
    let url = url("git", origin.daemon());
    fs::create_dir(client.join("dir")).unwrap();
    fs::write(client.join("dir/sub"), "mine").unwrap();
    fails(&mut client.command(&url, "main"), 1, "in the way");
    fs::remove_file(client.join("dir/sub")).unwrap();
    fails(&mut checked(&client, &url, "main", &key.path()), 1, "is not signed");
    assert!(client.files().is_empty());
    client.follows(&url, &origin);
}

#[test]
fn a_directory_that_has_had_signers_takes_nothing_unchecked_without_a_flag() {
    if !can_sign() {
        return;
    }
    for was_there in [false, true] {
        let (origin, client, key) = (small_origin(), Client::new(), Key::new());
        let url = url("git", origin.daemon());
        sign(&origin, &key, "commit -S --amend -m 1");
        if was_there {
            client.follows(&url, &origin);
        }
        succeeds(&mut checked(&client, &url, "main", &key.path()));
        for content in ["unsigned", "again"] {
            let before = client.files();
            origin.write("sub/file", content);
            origin.commit::<Sha1Id>();
            fails(client.command(&url, "main").arg("--force"), 1, "--insecure");
            assert!(client.files() == before);
            succeeds(client.command(&url, "main").arg("--insecure"));
            assert!(client.files() == origin.files("main"));
        }
        fails(checked(&client, &url, "main", &key.path()).arg("--insecure"), 2, "cannot be used");
    }
}

#[test]
fn a_p256_key_is_taken_and_an_authority_is_refused_by_name() {
    if !can_sign() {
        return;
    }
    let (origin, client, key) = (small_origin(), Client::new(), Key::of_type(&["-t", "ecdsa"]));
    let (url, file) = (url("git", origin.daemon()), client.join("allowed"));
    sign(&origin, &key, "commit -S --amend -m 1");
    sign(&origin, &key, "tag -s -m 1 v1");
    fs::write(&file, format!("stable cert-authority {}", key.line())).unwrap();
    fails(&mut checked(&client, &url, "main", &file), 1, "`gitpack update`");
    assert!(!client.join("dir").exists());
    for name in ["main", "main", "v1"] {
        succeeds(&mut checked(&client, &url, name, &key.path()));
        assert!(client.files() == origin.files("main"));
    }
}
