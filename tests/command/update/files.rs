//! What becomes of DIR's files: with links, failures, kills and a second run.

use std::ffi::OsStr;
use std::fs;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::process::Stdio;
use std::time::Duration;

use gitpack::Sha1Id;

use super::{Device, IMAGE, Maker, image, url};
use crate::support::servers::{HttpRequest, listen, web_server};
use crate::support::signing::succeed;
use crate::support::{Hash, both_hashes, noise};
use crate::support::{git_command, gitpack};

both_hashes!(a_kill_in_mid_update_reverts_nothing_and_keeps_what_is_waiting);

fn a_kill_in_mid_update_reverts_nothing_and_keeps_what_is_waiting<H: Hash>() {
    let Some(maker) = Maker::new::<H::Id>() else { return };
    let mut device = Device::running(&maker);
    let backend = maker.origin.backend();
    let stalling = listen(move |mut socket| {
        let reply = backend(&HttpRequest::read(&socket)?);
        socket.write_all(&reply[..reply.len().min(200_000)])?;
        if reply.len() > 200_000 { socket.read(&mut [0]).map(drop) } else { Ok(()) }
    });
    for version in [2, 3] {
        let (large, before) = (noise(version, 300_000), device.files());
        maker.origin.write(IMAGE, &large);
        let commit = maker.commit(version);
        device.url = url("http", stalling);
        let mut child = device.command().stdout(Stdio::null()).spawn().unwrap();
        while !device.join("next.part").metadata().is_ok_and(|it| it.len() > 100_000) {
            assert_eq!(child.try_wait().unwrap(), None);
            std::thread::sleep(Duration::from_millis(5));
        }
        device.url = maker.url.clone();
        device.fails("another update is at work");
        child.kill().unwrap();
        child.wait().unwrap();
        let mut after = device.files();
        after.retain(|path, _| !path.ends_with("next.part") && !path.ends_with("progress"));
        assert!(after == before);
        device.is_ready(&commit, &large);
    }
}

#[test]
fn an_image_that_is_waiting_outlives_failures_and_refusals() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let (mut device, second) = (Device::running(&maker), maker.release(2));
    device.is_ready(&second, &image(2));

    maker.origin.write(IMAGE, "version https://git-lfs.github.com/spec/v1\n");
    maker.origin.commit::<Sha1Id>();
    device.refuses("not signed");
    maker.commit(3);
    device.refuses("Git LFS");
    maker.origin.write(IMAGE, noise(9, 50_000));
    maker.commit(4);
    let backend = maker.origin.backend();
    let cutting = web_server(move |request| backend(request).into_iter().take(30_000).collect());
    device.url = url("http", cutting);
    device.stops("hung up");

    device.url = maker.url.clone();
    maker.origin.git(&format!("reset -q --hard {second}"));
    device.installs(&second, &image(2));
    device.is_current(&second);
}

#[test]
fn a_next_that_was_tampered_with_is_made_again_or_removed() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let (mut device, second) = (Device::running(&maker), maker.release(2));
    device.is_ready(&second, &image(2));
    for junk in [[image(2), vec![0]].concat(), image(3), Vec::new()] {
        fs::write(device.join("next"), junk).unwrap();
        device.is_ready(&second, &image(2));
    }
    fs::write(device.join("next"), "junk").unwrap();
    let source = std::mem::replace(&mut device.source, "other:image".into());
    device.fails("no such branch");
    assert_eq!(device.read("next"), None);
    device.source = source;
    device.installs(&second, &image(2));
    fs::write(device.join("next"), "junk").unwrap();
    device.is_current(&second);
}

#[test]
fn no_link_is_written_through() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let device = Device::running(&maker);
    fs::set_permissions(device.join("running"), fs::Permissions::from_mode(0o750)).unwrap();
    let (outside, snapshot) = (device.join("../outside"), device.join("../snapshot"));
    fs::hard_link(device.join("running"), device.join("next")).unwrap();
    fs::hard_link(device.join("state"), &snapshot).unwrap();
    let before = device.files();
    device.prints("current", &maker.head());
    assert!(device.files() == before);
    device.installs(&maker.release(2), &image(2));
    assert_eq!(device.join("running").metadata().unwrap().mode() & 0o777, 0o750);

    fs::write(&outside, "mine").unwrap();
    for name in ["next", "next.part", "state.part"] {
        symlink(&outside, device.join(name)).unwrap();
    }
    fs::remove_file(device.join("state")).unwrap();
    symlink(&snapshot, device.join("state")).unwrap();
    device.is_ready(&maker.release(3), &image(3));
    assert_eq!(fs::read(outside).unwrap(), b"mine");
    assert!(fs::read(snapshot).unwrap() == before[&device.join("state")].2);

    fs::remove_file(device.join("running")).unwrap();
    symlink("next", device.join("running")).unwrap();
    device.refuses("it is a link to next");
}

#[test]
fn an_image_is_told_from_a_file_that_only_starts_with_it() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let whole = image(1);
    for (day, len) in [(1, whole.len() - 1), (2, 0)] {
        maker.origin.write(IMAGE, &whole[..len]);
        let commit = maker.commit(day);
        for running in [None, Some(&whole[..]), Some(&whole[..len])] {
            let device = Device::new(&maker);
            fs::create_dir(device.join("")).unwrap();
            running.inspect(|it| fs::write(device.join("running"), it).unwrap());
            if running != Some(&whole[..len]) {
                device.installs(&commit, &whole[..len]);
            }
            device.is_current(&commit);
        }
    }
}

#[test]
fn a_state_that_cannot_be_read_is_reported() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let device = Device::running(&maker);
    let mut state = device.read("state").unwrap();
    let record = state.windows(4).position(|it| it == b"GPUP").unwrap();
    state[record + 7] = 2;
    let sum = crc32fast::hash(&state[record..record + 252]);
    state[record + 252..record + 256].copy_from_slice(&sum.to_be_bytes());
    fs::write(device.join("state"), &state).unwrap();
    device.refuses("dir/state: version 2 is not supported");

    state.chunks_mut(256).filter(|it| it.starts_with(b"GPU")).for_each(|it| it[100] ^= 1);
    fs::write(device.join("state"), state).unwrap();
    let output = device.command().output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("no record that can be read"));
    assert_eq!(output.stdout, format!("current {}\n", maker.head()).as_bytes());
    device.installs(&maker.release(2), &image(2));
}

#[test]
fn files_that_no_update_has_written_are_kept() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    maker.release(1);
    for name in ["state", "next", "progress", "next.part", "state.part"] {
        let device = Device::new(&maker);
        fs::create_dir(device.join("")).unwrap();
        fs::write(device.join(name), "my notes").unwrap();
        device.refuses(name);
    }
}

#[test]
fn a_ref_and_a_path_need_not_be_utf_8() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    fs::write(maker.origin.path().join(OsStr::from_bytes(b"caf\xe9.bin")), "image").unwrap();
    let commit = maker.commit(1);
    let dir = maker.origin.path();
    succeed(git_command(&dir).arg("branch").arg(OsStr::from_bytes(b"\xfc")));
    let source = OsStr::from_bytes(b"\xfc:caf\xe9.bin");
    let output = gitpack(&dir)
        .env_clear()
        .args(["update", "--insecure", &maker.url])
        .arg(source)
        .arg("dir")
        .output();
    assert_eq!(output.unwrap().stdout, format!("ready {commit}\n").as_bytes());
    assert_eq!(fs::read(dir.join("dir/next")).unwrap(), b"image");
}
