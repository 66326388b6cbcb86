//! Which releases are ready, current or refused.

use std::fs;

use gitpack::{Sha1Id, Sha256Id};

use super::{Device, IMAGE, Maker, image, url};
use crate::support::servers::{listen, pkt};
use crate::support::signing::Key;
use crate::support::{Hash, both_hashes, gitpack_ok};

both_hashes!(
    a_release_is_ready_until_it_runs_and_then_current,
    a_reverted_image_is_not_fetched_again,
    only_a_release_of_a_trusted_key_is_taken,
    a_signed_tag_vouches_for_its_commit_under_its_own_name,
    an_older_release_needs_leave,
    a_provisioned_state_refuses_an_older_release,
);

fn a_release_is_ready_until_it_runs_and_then_current<H: Hash>() {
    let Some(maker) = Maker::new::<H::Id>() else { return };
    let (device, first) = (Device::new(&maker), maker.release(1));
    device.is_ready(&first, &image(1));
    let waiting = device.files();
    device.is_ready(&first, &image(1));
    assert!(device.files() == waiting);
    device.installs(&first, &image(1));
    device.is_current(&first);

    maker.origin.write("notes", "The image is the same.");
    let same = maker.commit(2);
    device.is_current(&same);
    device.is_ready(&maker.release(3), &image(3));
    device.is_ready(&maker.release(4), &image(4));
    maker.origin.git(&format!("reset -q --hard {same}"));
    device.is_current(&same);
    // Neither of the two was tried, so neither was reverted.
    device.is_ready(&maker.release(3), &image(3));
    device.installs(&maker.release(4), &image(4));
}

fn a_reverted_image_is_not_fetched_again<H: Hash>() {
    let Some(maker) = Maker::new::<H::Id>() else { return };
    let device = Device::new(&maker);
    for (good, bad) in [(2, 1), (4, 3)] {
        let commit = maker.release(bad);
        device.is_ready(&commit, &image(bad));
        fs::remove_file(device.join("next")).unwrap();
        device.is_current(&commit);
        device.is_current(&commit);
        device.is_current(&maker.commit(good));
        device.installs(&maker.release(good), &image(good));
    }
    device.is_ready(&maker.release(5), &image(5));
    fs::remove_file(device.join("next")).unwrap();
    device.installs(&maker.release(6), &image(6));
    maker.origin.write(IMAGE, image(5));
    device.is_current(&maker.commit(7));
}

fn only_a_release_of_a_trusted_key_is_taken<H: Hash>() {
    let Some(maker) = Maker::new::<H::Id>() else { return };
    let (mut device, other) = (Device::running(&maker), Key::new());
    maker.origin.write(IMAGE, image(2));
    maker.git_as(&other, 2, "commit -qam unsigned");
    device.refuses("not signed");
    maker.git_as(&other, 2, "commit -q -S --amend -m other");
    device.refuses("unknown key");

    let signers = device.place.path().join("signers");
    fs::write(&signers, format!("{}new@example.com {}", maker.key.line(), other.line())).unwrap();
    device.flags = vec!["--signers=signers".into()];
    device.installs(&maker.head(), &image(2));

    maker.origin.write(IMAGE, image(3));
    maker.git_as(&other, 3, "commit -qam unsigned");
    let signed = std::mem::replace(&mut device.flags, vec!["--insecure".into()]);
    device.is_ready(&maker.head(), &image(3));
    device.flags = signed;
    device.fails("not signed");
    assert_eq!(device.read("next"), None);
    maker.git_as(&other, 3, "commit -q -S --amend -m signed");
    device.is_ready(&maker.head(), &image(3));
}

fn a_signed_tag_vouches_for_its_commit_under_its_own_name<H: Hash>() {
    let Some(maker) = Maker::new::<H::Id>() else { return };
    let mut device = Device::new(&maker);
    device.source = format!("stable:{IMAGE}");
    for version in [1, 2] {
        maker.origin.write(IMAGE, image(version));
        maker.origin.commit::<H::Id>();
        maker.origin.git("tag -f -am plain stable");
        device.refuses("not signed");
        maker.git_as(&maker.key, version, "tag -f -s -m trial beta");
        maker.origin.git("update-ref refs/tags/stable refs/tags/beta");
        device.refuses("another name");
        maker.git_as(&maker.key, version, "tag -f -s -m release stable");
        device.installs(&maker.head(), &image(version));
        device.is_current(&maker.head());
    }
}

fn an_older_release_needs_leave<H: Hash>() {
    let Some(maker) = Maker::new::<H::Id>() else { return };
    let (mut device, first) = (Device::running(&maker), maker.head());
    device.installs(&maker.release(2), &image(2));
    maker.origin.git("reset -q --hard HEAD~");
    device.refuses("older than the one that runs; --allow-older");
    device.flags.push("--allow-older".into());
    device.installs(&first, &image(1));
    device.is_current(&first);
}

fn a_provisioned_state_refuses_an_older_release<H: Hash>() {
    let Some(maker) = Maker::new::<H::Id>() else { return };
    let (device, _, second) = (Device::new(&maker), maker.release(1), maker.release(2));
    let (state, rev) = (device.join("state"), format!("main:{IMAGE}"));
    fs::create_dir(device.join("")).unwrap();
    fs::write(device.join("running"), image(2)).unwrap();
    let printed =
        gitpack_ok(&maker.origin.path(), &["provision", ".", &rev, "-o", state.to_str().unwrap()]);
    assert_eq!(printed.trim_ascii(), second.as_bytes());
    let provisioned = device.files();
    device.is_current(&second);
    assert!(device.files() == provisioned);
    maker.origin.git("reset -q --hard HEAD~");
    device.refuses("older");
}

#[test]
fn a_failure_names_its_cause() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    maker.origin.write("pointer", "version https://git-lfs.github.com/spec/v1\n");
    std::os::unix::fs::symlink(IMAGE, maker.origin.path().join("link")).unwrap();
    let (mut device, commit) = (Device::new(&maker), maker.release(1));
    for (source, cause) in [
        ("other:pointer", "no such branch or tag"),
        ("main:boards/z", "no such path: boards/z"),
        ("main:boards", "not a plain file"),
        ("main:link", "not a plain file"),
        ("main:pointer", "Git LFS"),
    ] {
        device.source = source.into();
        device.refuses(cause);
    }
    device.source = format!("main:{IMAGE}");
    for (flag, cause) in [
        ("--slot-size=58K", "the slot is too small: 60416 bytes"),
        ("--max-object-size=50K", "--max-object-size sets it"),
        ("--object-format=sha256", "object format is not sha256"),
    ] {
        device.flags.push(flag.into());
        device.stops(cause);
        device.flags.pop();
    }
    let closed = listen(|mut socket| {
        std::io::Write::write_all(&mut socket, &pkt("ERR closed for the night"))?;
        std::io::copy(&mut socket, &mut std::io::sink()).map(drop)
    });
    device.url = url("git", closed);
    device.refuses("the server says: closed for the night");

    device.url = maker.url.clone();
    device.flags.push("--slot-size=59K".into());
    device.installs(&commit, &image(1));
    let wide = Maker::new::<Sha256Id>().unwrap();
    wide.release(2);
    device.url = wide.url.clone();
    device.refuses("object format is not sha1");
}

#[test]
fn trust_and_the_source_must_be_spelled_out() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let mut device = Device::new(&maker);
    for (source, flags) in [
        ("main:image", ""),
        ("main:image", "--insecure --signers=file"),
        ("main:image", "--insecure --slot-size=1000"),
        ("main", "--insecure"),
        ("main:", "--insecure"),
        (":image", "--insecure"),
    ] {
        device.source = source.into();
        device.flags = flags.split_whitespace().map(String::from).collect();
        assert_eq!(device.command().output().unwrap().status.code(), Some(2), "{source} {flags}");
    }
    assert!(!device.join("").exists());
}

#[test]
fn a_provisioned_state_knows_its_signer_and_serial() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let tag = |serial: u64, day| {
        let key = Key::new();
        let certify = format!("-q -s key -I ci -n stable -z {serial} {}", key.path().display());
        maker.key.keygen(&certify.split(' ').collect::<Vec<_>>(), b"");
        let certificate = key.path().with_file_name("key-cert.pub");
        let tag = format!("-c user.signingKey={} tag -f -s -m next stable", certificate.display());
        maker.git_as(&key, day, &tag);
    };
    let (mut device, _) = (Device::new(&maker), maker.release(1));
    tag(5, 40_000);
    maker.origin.write(".git/signers", format!("stable cert-authority {}", maker.key.line()));
    device.flags = vec![format!("--signers={}/.git/signers", maker.origin.path().display())];
    device.source = format!("stable:{IMAGE}");
    fs::create_dir(device.join("")).unwrap();
    fs::write(device.join("running"), image(1)).unwrap();
    let state = device.join("state");
    gitpack_ok(
        &maker.origin.path(),
        &["provision", ".", &device.source, "-o", state.to_str().unwrap()],
    );

    let commit = maker.release(2);
    for (serial, day, cause) in [(4, 50_000, "revoked"), (5, 2, "older")] {
        tag(serial, day);
        device.refuses(cause);
    }
    tag(6, 2);
    device.is_ready(&commit, &image(2));
}
