//! What updates and polls cost, with each kind of server.

use std::fs;

use gitpack::Sha1Id;

use super::{Device, IMAGE, IMAGE_SIZE, Maker, image, url};
use crate::support::dialects::Dialect;
use crate::support::servers::{response, web_server};
use crate::support::{Hash, both_hashes, gitpack_ok, noise};

both_hashes!(
    one_board_of_several_is_updated_by_a_delta_from_any_server,
    a_poll_is_small_and_changes_no_file,
    the_first_update_after_provisioning_is_a_delta,
);

/// Two more boards, whose images are unlike ours and change with it.
fn release_all(maker: &Maker, version: u64) -> String {
    for (seed, board) in [(2, "a"), (3, "c")] {
        let image = [noise(seed, 30_000), noise(seed + 10 * version, 50)].concat();
        maker.origin.write(&format!("boards/{board}/fw.bin"), image);
    }
    maker.release(version)
}

fn one_board_of_several_is_updated_by_a_delta_from_any_server<H: Hash>() {
    let Some(maker) = Maker::new::<H::Id>() else { return };
    (0..200).for_each(|n| maker.origin.write(&format!("file-{n}"), n.to_string()));
    let first = release_all(&maker, 1);
    let second = release_all(&maker, 2);
    maker.origin.write("file-7", "No image changes.");
    let third = maker.commit(3);
    let point = |commit: &str| maker.origin.git(&format!("update-ref refs/heads/main {commit}"));

    for (version, filter) in [(2, false), (2, true), (0, false), (0, true)] {
        maker.origin.git(&format!("config uploadpack.allowFilter {filter}"));
        maker.origin.git(&format!("config uploadpack.allowAnySHA1InWant {filter}"));
        let (dialect, case) = (Dialect(version, ""), format!("version {version}, filter {filter}"));
        let (daemon, http) = (dialect.daemon(&maker.origin), dialect.http(&maker.origin));
        let mut devices = [Device::new(&maker), Device::new(&maker)];
        (devices[0].url, devices[1].url) = (url("git", daemon.port), url("http", http.port));

        point(&first);
        devices.iter().for_each(|device| device.installs(&first, &image(1)));
        let whole = daemon.traffic().received;
        assert!(whole < IMAGE_SIZE + 12_000 || (version, filter) != (2, true), "{case}: {whole}");
        point(&second);
        devices.iter().for_each(|device| device.installs(&second, &image(2)));
        let delta = daemon.traffic().received;
        // With a filter the trees on the path come whole, and no others.
        let trees =
            usize::from(filter) * maker.origin.git_with("cat-file tree main^{tree}", b"").len();
        assert!(delta < 5000 + trees, "{case}: {delta} bytes");
        point(&third);
        devices.iter().for_each(|device| device.is_current(&third));
        let same = daemon.traffic().received;
        assert!(same < 2500 + trees, "{case}: {same} bytes");
        println!("{case}: {whole}, {delta} and {same} bytes");
    }
}

fn a_poll_is_small_and_changes_no_file<H: Hash>() {
    let Some(maker) = Maker::new::<H::Id>() else { return };
    let (daemon, http) = (Dialect(2, "").daemon(&maker.origin), Dialect(2, "").http(&maker.origin));
    let commit = maker.release(1);
    (0..30).for_each(|n| _ = maker.origin.git(&format!("tag v{n}")));
    for (scheme, front) in [("git", daemon), ("http", http)] {
        let mut device = Device::new(&maker);
        device.url = url(scheme, front.port);
        device.installs(&commit, &image(1));
        let before = (device.files(), device.join("").metadata().unwrap().modified().unwrap());
        front.traffic();
        device.is_current(&commit);
        let traffic = front.traffic();
        let bytes = traffic.sent.len() + traffic.received;
        println!("{scheme}: {bytes} bytes");
        assert_eq!(traffic.connections, 1, "{scheme}");
        assert!(bytes < 600, "{scheme}: {bytes} bytes");
        assert!(
            before == (device.files(), device.join("").metadata().unwrap().modified().unwrap())
        );
    }
}

fn the_first_update_after_provisioning_is_a_delta<H: Hash>() {
    let Some(maker) = Maker::new::<H::Id>() else { return };
    // A tree that takes several erase blocks.
    (0..300).for_each(|n| maker.origin.write(&format!("boards/file-{n}"), n.to_string()));
    release_all(&maker, 1);
    maker.origin.git("tag -am factory v1");
    let (second, front) = (release_all(&maker, 2), Dialect(2, "").daemon(&maker.origin));
    for flags in [&[][..], &["--write-size=4", "--state-size=128K"]] {
        let mut device = Device::new(&maker);
        device.url = url("git", front.port);
        fs::create_dir(device.join("")).unwrap();
        fs::write(device.join("running"), image(1)).unwrap();
        let (state, rev) = (device.join("state"), format!("v1:{IMAGE}"));
        let args = ["provision", ".", &rev, "-o", state.to_str().unwrap()];
        gitpack_ok(&maker.origin.path(), &[&args, flags].concat());
        device.is_ready(&second, &image(2));
        let received = front.traffic().received;
        assert!(received < 3000, "{received} bytes");
    }
}

#[test]
fn a_running_image_that_is_not_the_expected_one_only_makes_the_download_larger() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let device = Device::running(&maker);
    let changes: [fn(&mut Vec<u8>); 4] =
        [|it| it[30_000] ^= 1, |it| it.push(0), |it| it.truncate(59_000), Vec::clear];
    let spoil = |change: fn(&mut Vec<u8>)| {
        let mut running = device.read("running").unwrap();
        change(&mut running);
        fs::write(device.join("running"), running).unwrap();
    };
    for (version, change) in (1..).zip(changes) {
        spoil(change);
        device.installs(&maker.head(), &image(version));
        spoil(change);
        device.installs(&maker.release(version + 1), &image(version + 1));
    }
    fs::remove_file(device.join("running")).unwrap();
    device.installs(&maker.head(), &image(5));
}

/// Git finds a delta's base by a hash of the end of its path, and these three have the same.
#[test]
fn boards_that_git_confuses_cost_no_more_than_its_thin_pack() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let (mut device, front) = (Device::new(&maker), Dialect(2, "").daemon(&maker.origin));
    (device.url, device.source) = (url("git", front.port), "main:boards/b/firmware.bin".into());
    for version in [1, 2] {
        let image = |seed: u64| noise(seed, 20_000 + version as usize);
        for (seed, board) in (1..).zip(["a", "b", "c"]) {
            maker.origin.write(&format!("boards/{board}/firmware.bin"), image(seed));
        }
        front.traffic();
        device.installs(&maker.commit(version), &image(2));
    }
    let thin = maker.origin.git_with("pack-objects -q --revs --thin --stdout", b"main\n^main~\n");
    let received = front.traffic().received;
    assert!(received < thin.len() + 1000, "{received} bytes for a pack of {}", thin.len());
}

#[test]
fn a_busy_server_is_tried_again_unless_it_asks_for_a_long_wait() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let commit = maker.release(1);
    for (failures, seconds, succeeds) in [(2, 0, true), (9, 0, false), (1, 3600, false)] {
        let (backend, mut left) = (maker.origin.backend(), failures);
        let port = web_server(move |request| {
            left -= 1;
            match left {
                0.. => response("503 Busy", &format!("Retry-After: {seconds}\r\n"), b""),
                _ => backend(request),
            }
        });
        let device = Device { url: url("http", port), ..Device::new(&maker) };
        if succeeds { device.is_ready(&commit, &image(1)) } else { device.fails("503") }
    }
}

#[test]
fn an_image_that_does_not_fit_is_asked_for_at_every_twelfth_poll() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let (front, mut device) = (Dialect(2, "").daemon(&maker.origin), Device::new(&maker));
    maker.release(1);
    device.url = url("git", front.port);
    device.flags.push("--slot-size=32K".into());
    let asks = |_: &usize| {
        device.stops("too small");
        front.traffic().has_sent(b"want ")
    };
    assert_eq!((0..14).filter(asks).collect::<Vec<_>>(), [0, 12]);
}
