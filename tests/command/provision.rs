//! `gitpack provision`, with a device on mock flash and git's server.

use std::fs;

use gitpack::Sha1Id;
use gitpack::fetch::{SignedDate, Want};
use gitpack::hash::Sha1;

use crate::support::device::Device;
use crate::support::servers::Origin;
use crate::support::signing::{Key, can_sign, succeed};
use crate::support::{Hash, both_hashes, clients, gitpack, gitpack_fails, gitpack_ok, noise};

both_hashes!(the_first_update_of_a_provisioned_device_is_a_delta);

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

fn the_first_update_of_a_provisioned_device_is_a_delta<H: Hash>() {
    let origin = Origin::new::<H::Id>();
    for image in [noise(2, 100), noise(1, 50_000)] {
        origin.write("firmware.bin", image);
        origin.write("etc/settings", "plain");
        origin.commit::<H::Id>();
    }
    origin.git("tag -am one v1");
    let line = "provision . v1 -o ../slot --image firmware.bin --erase-block 1K --slot-size 64K";
    let printed = gitpack_ok(&origin.path(), &words(line));
    assert_eq!(printed.trim_ascii(), origin.git("rev-parse main").as_bytes());
    let slot = fs::read(origin.path().join("../slot")).unwrap();
    origin.write("firmware.bin", noise(1, 50_100));
    origin.commit::<H::Id>();

    for running in [0, 1] {
        let mut device = Device::<H>::new(64);
        device.alter(running, |bytes| bytes.copy_from_slice(&slot));
        device.running = Some(running as usize);
        assert_eq!(device.expect(&origin.files("v1")), origin.id("v1^0"));
        for want in [Want::Ref("v1"), Want::Id(origin.id("v1"))] {
            assert_eq!(device.update(want, &mut clients::http(origin.http())), Ok(0));
        }
        let size = device.update("main", &mut clients::daemon(origin.daemon(), "/repo")).unwrap();
        assert!(size < 1000, "a pack of {size} bytes");
        assert_eq!(device.expect(&origin.files("main")), origin.id("main"));

        device.running = Some(1 - running as usize);
        device.slots().revert().unwrap();
        assert_eq!(device.expect(&origin.files("v1")), origin.id("v1^0"));
    }
}

#[test]
fn the_image_lies_at_the_first_erase_block_after_the_record() {
    let (origin, image) = (Origin::new::<Sha1Id>(), noise(1, 3000));
    origin.write("bin/image", &image);
    origin.commit::<Sha1Id>();
    for (flags, start, block) in [
        ("", 4096, 4096),
        (" --erase-block 64", 192, 64),
        (" --erase-block 128K", 1 << 17, 1 << 17),
    ] {
        gitpack_ok(
            &origin.path(),
            &words(&format!("provision . main -o out --image bin/image{flags}")),
        );
        let slot = fs::read(origin.path().join("out")).unwrap();
        assert!(slot[160..start].iter().all(|byte| *byte == 0xff));
        assert!(slot[start..].starts_with(&image) && slot.len().is_multiple_of(block));
    }
}

#[test]
fn what_a_device_could_not_run_is_refused() {
    let origin = Origin::new::<Sha1Id>();
    origin.write("image", noise(1, 5000));
    origin.write("dir/pointer", "version https://git-lfs.github.com/spec/v1\n");
    origin.commit::<Sha1Id>();
    origin.git("tag tree main:dir");
    let line = |rest: &str| format!("provision . -o out {rest}");
    for (rest, cause) in [
        ("main --slot-size 8K --force", "the slot is too small"),
        ("main", "--force takes"),
        ("main --image other", "no plain file other"),
        ("main --image dir", "no plain file dir"),
        ("main --image dir/pointer", "Git LFS"),
        ("main --directory image", "no directory image"),
        ("main --directory dir --image pointer", "Git LFS"),
        ("tree", "not to a commit"),
    ] {
        let message = gitpack_fails(&origin.path(), &words(&line(rest)));
        assert!(message.contains(cause), "{message}");
    }
    let run = |rest| gitpack(&origin.path()).args(words(&line(rest))).output().unwrap();
    for rest in ["main --erase-block 0", "main --slot-size 17K", "main:image --state-size 1000G"] {
        assert_eq!(run(rest).status.code(), Some(2));
    }
    assert!(!origin.path().join("out").exists());

    let warnings = String::from_utf8(run("main --slot-size 12K --force").stderr).unwrap();
    assert!(warnings.contains("no erase block"), "{warnings}");
}

#[test]
fn an_updaters_state_follows_the_flash_and_needs_a_plain_file() {
    let origin = Origin::new::<Sha1Id>();
    origin.write("image", noise(1, 5000));
    origin.write("dir/pointer", "version https://git-lfs.github.com/spec/v1\n");
    origin.commit::<Sha1Id>();
    let line = |rest: &str| format!("provision . -o out {rest}");
    for (rest, cause) in [
        ("main:other", "no such path"),
        ("main:dir", "not a plain file"),
        ("main:dir/pointer", "Git LFS"),
        ("main:image --state-size 4K", "the state is too small: 8192 bytes"),
    ] {
        let message = gitpack_fails(&origin.path(), &words(&line(rest)));
        assert!(message.contains(cause), "{message}");
    }
    for rest in [
        "main:",
        "main:image --erase-block 3K",
        "main:image --write-size 24",
        "main:image --image image",
        "main:image --state-size 9K",
        "main --write-size 8",
    ] {
        let output = gitpack(&origin.path()).args(words(&line(rest))).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{rest}");
    }
    assert!(!origin.path().join("out").exists());

    // The tree follows the record, on a word's boundary; a block of the other bank follows each.
    let tree = origin.git_with("cat-file tree main^{tree}", b"");
    for (flags, start, size) in [
        ("--erase-block 1K", 512, 2048),
        ("--erase-block 2K --write-size 512 --state-size 48K", 512, 48 << 10),
    ] {
        gitpack_ok(&origin.path(), &words(&line(&format!("main:image {flags}"))));
        let state = fs::read(origin.path().join("out")).unwrap();
        assert!(state.starts_with(b"GPUP") && state[start..].starts_with(&tree));
        assert!(state.len() == size && state[size / 2..].iter().all(|byte| *byte == 0xff));
    }
}

#[test]
fn a_factorys_slot_has_the_date_of_its_signed_tag() {
    if !can_sign() {
        return;
    }
    let (origin, key) = (Origin::new::<Sha1Id>(), Key::new());
    origin.write("file", "one");
    origin.commit::<Sha1Id>();
    let mut git = key.git_in(&origin.path());
    succeed(git.env("GIT_COMMITTER_DATE", "@1800000000 +0000").args(words("tag -s -m one stable")));
    let signer = *key.public().as_bytes().first_chunk().unwrap();
    for (rev, date) in [("stable", Some(SignedDate::new(1_800_000_000, signer))), ("main", None)] {
        let line = format!("provision . {rev} -o ../slot --erase-block 1K --slot-size 64K");
        gitpack_ok(&origin.path(), &words(&line));
        let (device, slot) = (Device::<Sha1>::new(64), fs::read(origin.path().join("../slot")));
        device.alter(0, |bytes| bytes.copy_from_slice(&slot.unwrap()));
        assert_eq!(device.slots().active().unwrap().signed_date(), date);
    }
}
