//! `gitpack prepare`, and `gitpack update` with what it makes.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::mpsc;
use std::{io, thread};

use gitpack::Sha1Id;

use super::{Device, IMAGE, Maker, image, url};
use crate::support::dialects::Dialect;
use crate::support::releases::relinked;
use crate::support::servers::listen;
use crate::support::{Hash, both_hashes, gitpack, gitpack_fails, gitpack_ok, noise};

both_hashes!(
    it_prepares_from_the_last_versions_or_those_named_and_from_nothing,
    a_download_goes_on_after_a_dropped_connection_or_a_kill,
);

/// Leaves the refs in the repository. Gives each line's three words, and the bundle.
fn prepare(maker: &Maker, flags: &[&str]) -> (Vec<[String; 3]>, Vec<u8>) {
    let (dir, release) = (maker.origin.path(), format!("main:{IMAGE}"));
    let args = ["prepare", ".", &release, "-o", ".git/updates.bundle"];
    let text = String::from_utf8(gitpack_ok(&dir, &[&args, flags].concat())).unwrap();
    let fetch = "fetch -q .git/updates.bundle refs/updates/*:refs/updates/*";
    maker.origin.git(&format!("-c transfer.fsckObjects=true {fetch}"));
    let words = |line: &str| line.split(' ').map(String::from).collect::<Vec<_>>().try_into();
    let lines = text.lines().map(|line| words(line).unwrap()).collect();
    (lines, fs::read(dir.join(".git/updates.bundle")).unwrap())
}

fn it_prepares_from_the_last_versions_or_those_named_and_from_nothing<H: Hash>() {
    let Some(maker) = Maker::new::<H::Id>() else { return };
    let (front, mut device) = (Dialect(2, "").daemon(&maker.origin), Device::running(&maker));
    let first = maker.head();
    let mut commits: Vec<_> = (2..5).map(|version| maker.release(version)).collect();
    commits[2] = maker.commit(5);
    let last = maker.release(6);

    let sources =
        |lines: &[[String; 3]]| lines.iter().map(|it| &*it[2]).collect::<Vec<_>>().join(" ");
    let (lines, bundle) = prepare(&maker, &[]);
    assert_eq!(sources(&lines), format!("{} {} {} nothing", commits[2], commits[1], commits[0]));
    let mut names: Vec<_> = lines.iter().map(|line| &*line[0]).collect();
    names.sort();
    assert_eq!(maker.origin.git("for-each-ref --format=%(refname) refs/updates"), names.join("\n"));
    maker.origin.git("gc -q --prune=now");
    maker.origin.git("fsck --strict");
    assert!(prepare(&maker, &[]).1 == bundle);
    assert_eq!(sources(&prepare(&maker, &["--last=0"]).0), "nothing");
    let (lines, _) = prepare(&maker, &["--from", &first, "--from=main~", "--last=1"]);
    assert_eq!(sources(&lines), format!("{} {first} nothing", commits[2]));

    // What it says that a device receives.
    device.url = url("git", front.port);
    let fresh = Device { url: device.url.clone(), ..Device::new(&maker) };
    for (device, line) in [(device, &lines[1]), (fresh, &lines[2])] {
        device.installs(&last, &image(6));
        let (traffic, said) = (front.traffic(), line[1].parse::<usize>().unwrap());
        assert!(!traffic.has_sent(b"have "));
        assert!((said..said + 1500).contains(&traffic.received), "{} for {said}", traffic.received);
    }
}

#[test]
fn what_cannot_be_prepared_is_named() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    maker.origin.write(
        "lfs",
        format!("version https://git-lfs.github.com/spec/v1\noid sha256:{:064}\nsize 9\n", 0),
    );
    maker.commit(0);
    maker.release(1);
    let (dir, release) = (maker.origin.path(), format!("main:{IMAGE}"));
    for (args, cause) in [
        (&["main:missing"][..], "main:missing: there is no such path"),
        (&["main:boards"], "main:boards: it is not a plain file"),
        (&["main:lfs"], "Git LFS"),
        (&["other:lfs"], "other"),
        (&[&release, "--from=main~"], "main~:boards/b/fw.bin: there is no such path"),
    ] {
        let message = gitpack_fails(&dir, &[&["prepare", ".", "-o", "out"], args].concat());
        assert!(message.contains(cause) && !dir.join("out").exists(), "{message}");
    }
    let run =
        |release| gitpack(&dir).args(["prepare", ".", release, "-o", "out"]).output().unwrap();
    assert_eq!(run("main").status.code(), Some(2));
    let alone = run(&release);
    assert!(
        alone.status.success() && String::from_utf8_lossy(&alone.stderr).contains("no earlier")
    );
}

/// A relay that passes on `limit` of the server's bytes in all. It then hangs up, or says so and waits.
fn cutting(server: u16, mut limit: usize, stall: Option<mpsc::Sender<()>>) -> u16 {
    listen(move |mut client| {
        let server = TcpStream::connect(("127.0.0.1", server))?;
        let (mut asked, mut told) = (client.try_clone()?, server.try_clone()?);
        let upstream = thread::spawn(move || io::copy(&mut asked, &mut told));
        io::copy(&mut (&server).take(std::mem::take(&mut limit) as u64), &mut client)?;
        client.flush()?;
        match &stall {
            Some(stall) => stall.send(()).unwrap(),
            None => client.shutdown(Shutdown::Write)?,
        }
        _ = upstream.join();
        server.shutdown(Shutdown::Both)
    })
}

fn a_download_goes_on_after_a_dropped_connection_or_a_kill<H: Hash>() {
    let Some(maker) = Maker::new::<H::Id>() else { return };
    let ([old, new], front) = (relinked(1, 40_000, 300), Dialect(2, "").daemon(&maker.origin));
    maker.origin.write(IMAGE, &old);
    let (commit, mut devices) = (maker.commit(1), [(); 4].map(|()| Device::new(&maker)));
    devices.iter().for_each(|device| device.installs(&commit, &old));
    // One of them has a release waiting, which must outlast the failure.
    maker.origin.write(IMAGE, noise(1, 99));
    devices[1].is_ready(&maker.commit(2), &noise(1, 99));
    maker.origin.write(IMAGE, &new);
    let (commit, daemon) = (maker.commit(3), maker.origin.daemon());
    prepare(&maker, &[]);

    let finish = |device: &mut Device| {
        device.url = url("git", front.port);
        device.installs(&commit, &new);
        assert_eq!(device.files().len(), 2);
        front.traffic().received
    };
    let [unbroken, dropped, killed, linked] = &mut devices;
    let whole = finish(unbroken);

    for device in [&mut *dropped, linked] {
        let before = ["next", "state"].map(|name| device.read(name));
        device.url = url("git", cutting(daemon, whole * 9 / 10, None));
        device.fails("hung up");
        device.url = url("git", cutting(daemon, 0, None));
        device.fails("hung up");
        assert!(["next", "state"].map(|name| device.read(name)) == before);
    }
    assert!(finish(dropped) < whole / 10 + 10_000);

    // Nothing is written through a link.
    let (other, part) = (linked.place.path().join("other"), linked.read("next.part"));
    fs::hard_link(linked.join("next.part"), &other).unwrap();
    assert!(finish(linked) > whole * 9 / 10);
    assert!(fs::read(other).ok() == part);

    let (stall, stalled) = mpsc::channel();
    killed.url = url("git", cutting(daemon, whole * 9 / 10, Some(stall)));
    let mut child = killed.command().spawn().unwrap();
    stalled.recv().unwrap();
    while killed.read("next.part").is_none_or(|part| part.len() < new.len() * 8 / 10) {
        assert!(child.try_wait().unwrap().is_none());
        thread::yield_now();
    }
    child.kill().and(child.wait()).unwrap();
    assert!(finish(killed) < whole / 4 + 10_000);
}

#[test]
fn a_release_from_the_future_is_not_prepared() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    maker.release(1);
    maker.git_as(&maker.key, 40_000, "tag -s -m far stable");
    let args = ["prepare", ".", &format!("stable:{IMAGE}"), "-o", "out"];
    assert!(gitpack_fails(&maker.origin.path(), &args).contains("in the future"));
}

#[test]
fn gits_pack_can_be_forbidden() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let (mut device, commit) = (Device::running(&maker), maker.release(2));
    device.flags.push("--prepared-only".into());
    device.fails("prepared");
    prepare(&maker, &[]);
    device.is_ready(&commit, &image(2));
}
