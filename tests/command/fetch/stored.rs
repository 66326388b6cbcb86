//! The directory that each release wrote.

use super::*;
use crate::support::stored;

both_hashes!(
    the_directory_of_each_release_opens_and_takes_a_delta,
    the_subdirectory_of_each_release_opens_and_is_updated,
);

fn the_directory_of_each_release_opens_and_takes_a_delta<H: Hash>() {
    for release in stored::by_each_release::<H::Id>("dir") {
        let (origin, client) = (stored::origin::<H::Id>(), Client::new());
        stored::copy(&release.join("dir"), &client.join("dir"));
        assert!(client.files() == origin.files("main"), "{release:?}");

        let delta = stored::commit_update::<H::Id>(&origin);
        let (port, sent) = counting_server(&origin);
        // The file that the update removes goes only if the old state was understood.
        client.follows(&url("http", port), &origin);
        let sent = *sent.lock().unwrap();
        assert!(sent < delta, "{release:?}: the server sent {sent} bytes");
    }
}

fn the_subdirectory_of_each_release_opens_and_is_updated<H: Hash>() {
    for release in stored::by_each_release::<H::Id>("subdir") {
        let (origin, client) = (stored::origin::<H::Id>(), Client::new());
        stored::copy(&release.join("subdir"), &client.join("dir"));
        assert!(client.files() == origin.files("main:etc"), "{release:?}");

        stored::commit_update::<H::Id>(&origin);
        succeeds(&mut client.command(&url("git", origin.daemon()), "main:etc"));
        assert!(client.files() == origin.files("main:etc"), "{release:?}");
    }
}

/// A copy of what each release wrote in `name`, as the directory of a client.
fn clients(name: &str) -> impl Iterator<Item = Client> {
    stored::by_each_release::<Sha1Id>(name).into_iter().map(move |release| {
        let client = Client::new();
        stored::copy(&release.join(name), &client.join("dir"));
        client
    })
}

#[test]
fn the_directory_of_each_release_is_closed_and_keeps_its_edits_and_its_branch() {
    for client in clients("dir") {
        let origin = stored::origin::<Sha1Id>();
        let url = url("git", origin.daemon());
        origin.git("tag main main~");
        fs::write(client.join("dir/etc/old"), "mine").unwrap();
        assert_eq!(succeeds(&mut client.command(&url, "main")), origin.git("rev-parse HEAD"));
        assert_eq!(client.join("dir/.gitpack").metadata().unwrap().mode() & 0o077, 0);
        origin.git("rm -q etc/old");
        origin.commit::<Sha1Id>();
        fails(&mut client.command(&url, "main"), 1, "dir/etc/old: your own");
    }
}

#[test]
fn a_tag_cannot_claim_the_directory_of_a_release_by_naming_its_commit() {
    for client in clients("dir") {
        let origin = stored::origin::<Sha1Id>();
        origin.git("tag main");
        origin.commit::<Sha1Id>();
        fails(&mut client.command(&url("git", origin.daemon()), "main"), 1, "a branch and a tag");
    }
}

#[test]
fn old_files_go_although_the_slot_of_a_release_is_damaged() {
    for (name, wanted) in [("dir", "main"), ("subdir", "main:etc")] {
        for client in clients(name) {
            for slot in ["dir/.gitpack/slot-0", "dir/.gitpack/slot-1"] {
                let mut bytes = fs::read(client.join(slot)).unwrap();
                bytes.iter_mut().skip(160).for_each(|byte| *byte ^= 1);
                fs::write(client.join(slot), bytes).unwrap();
            }
            let origin = stored::origin::<Sha1Id>();
            stored::commit_update::<Sha1Id>(&origin);
            succeeds(&mut client.command(&url("git", origin.daemon()), wanted));
            assert!(client.files() == origin.files(wanted));
        }
    }
}

#[test]
fn the_undo_log_of_a_release_gives_back_what_it_set_aside() {
    for client in clients("dir") {
        let origin = stored::origin::<Sha1Id>();
        let log = format!("gitpack undo 1 {}\0- mine\0", origin.git("rev-parse main"));
        fs::create_dir(client.join("dir/.gitpack/undo")).unwrap();
        for (name, content) in [("undo/log", &*log), ("undo/0", "mine"), ("new", "half")] {
            fs::write(client.join("dir/.gitpack").join(name), content).unwrap();
        }
        succeeds(&mut client.command(&url("git", origin.daemon()), "main"));
        assert_eq!(fs::read(client.join("dir/mine")).unwrap(), b"mine");
    }
}
