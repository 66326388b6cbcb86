//! One directory of a repository, from git's servers. `--nocapture` shows the bytes received.

use gitpack::bundle::Bundle;
use gitpack::error::{Buffer, Misuse};
use gitpack::fetch::{Candidate, DirectoryFetch, Installer, Transport};
use gitpack::hash::Sha1;
use gitpack::{Engine, Error, ErrorKind, ObjectId, Objects, Sha1Id};

use crate::support::clients::{self, Recorder, playback};
use crate::support::device::Device;
use crate::support::mock_flash::Cut;
use crate::support::servers::{Origin, pkt, response, web_server};
use crate::support::{Hash, both_hashes, noise};

both_hashes!(a_device_follows_one_directory_with_or_without_a_filter);

const IMAGE: usize = 20_000;
const PATH: &str = "boards/b";

/// Three boards, which share a file, among other files.
fn boards<H: Hash>(filter: bool, image: usize) -> Origin {
    let origin = Origin::new::<H::Id>();
    origin.git(&format!("config uploadpack.allowFilter {filter}"));
    for (seed, board) in (1..).zip(["a", "b", "c"]) {
        origin.write(&format!("boards/{board}/firmware.bin"), noise(seed, image));
        origin.write(&format!("boards/{board}/etc/shared"), noise(4, 300));
    }
    origin.write("manual", noise(5, image));
    origin.write("tools/a/b", noise(6, 500));
    (0..20).for_each(|n| origin.write(&format!("{n}.txt"), n.to_string()));
    origin.commit::<H::Id>();
    origin
}

fn edit(origin: &Origin, path: &str, seed: u64) {
    let old = std::fs::read(origin.path().join(path)).unwrap();
    origin.write(path, [old, noise(seed, 100)].concat());
}

/// Tells whether it installed anything.
fn run<H: Hash>(
    device: &Device<H>,
    mut fetch: DirectoryFetch<H::Id>,
    server: &mut impl Transport,
) -> Result<bool, Error> {
    let (mut spool, mut installed, mut asked) = (device.area(2), false, 0);
    let mut approve = |_: Candidate<H::Id>| {
        asked += 1;
        true
    };
    while fetch.download(&mut *server, &mut spool, &mut [0; 100])? {
        installed = device.with_installer(Some(&mut approve), |installer, slots| {
            Ok(installer.install_directory(slots, &spool, &mut fetch)?)
        })?;
    }
    assert_eq!(asked, usize::from(installed));
    Ok(installed)
}

fn update<H: Hash>(
    device: &Device<H>,
    path: &str,
    server: &mut impl Transport,
) -> Result<bool, Error> {
    let mut ids = [H::Id::ZERO; 8];
    run(
        device,
        DirectoryFetch::new(&device.slots(), "main", path, &mut ids)?.with_old_protocols(),
        server,
    )
}

/// Checks the slot against git: the directory's objects, those on the way there, and no others.
#[track_caller]
fn check<H: Hash>(device: &Device<H>, origin: &Origin, path: &str) {
    assert_eq!(device.expect(&origin.files(&format!("main:{path}"))), origin.id("main"));
    let listed = origin.git(&format!("rev-list --objects --no-object-names main:{path}"));
    let way = ["main", "main:", "main:boards"].map(|name| origin.id(name));
    let ids: Vec<H::Id> = listed.lines().map(|id| id.parse().unwrap()).chain(way).collect();
    let slots = device.slots();
    let slot = slots.active().unwrap();
    assert!(ids.iter().all(|id| slot.locate(id).unwrap().is_some()));
    assert_eq!((slot.count() as usize, slot.is_whole()), (ids.len(), false));
}

/// Gives the bytes received.
#[track_caller]
fn follow<H: Hash>(device: &Device<H>, origin: &Origin, server: impl Transport) -> usize {
    let mut recorder = Recorder(server, Vec::new());
    update(device, PATH, &mut recorder).unwrap();
    check(device, origin, PATH);
    recorder.1.concat().len()
}

fn a_device_follows_one_directory_with_or_without_a_filter<H: Hash>() {
    for (filter, http) in [(true, false), (true, true), (false, false)] {
        let (origin, device) = (boards::<H>(filter, IMAGE), Device::<H>::new(128));
        let port = if http { origin.http() } else { origin.daemon() };
        // Takes the most that may come with a filter and without.
        let step = |what: &str, most: [usize; 2]| {
            let size = match http {
                true => follow(&device, &origin, clients::http(port)),
                false => follow(&device, &origin, clients::daemon(port, "/repo")),
            };
            println!("{}, filter {filter}, HTTP {http}: {what}: {size}", H::Id::FORMAT);
            assert!(size < most[usize::from(!filter)], "{what}: {size} bytes");
        };
        let commit = || _ = origin.commit::<H::Id>();
        step("first install", [IMAGE + 3500, 5 * IMAGE]);
        let before = device.operations();
        step("nothing new", [400; 2]);
        assert_eq!(device.operations(), before);

        edit(&origin, "boards/b/firmware.bin", 10);
        commit();
        step("the image changes", [2500; 2]);

        edit(&origin, "boards/b/firmware.bin", 11);
        origin.write("boards/a/firmware.bin", noise(12, IMAGE));
        origin.write("new", noise(13, IMAGE));
        commit();
        // Git offers one base for paths that end alike, so with no filter our image comes whole.
        step("and much else", [2500, 3 * IMAGE + 2500]);

        origin.write("boards/c/firmware.bin", noise(14, IMAGE));
        commit();
        step("only other things change", [1500, IMAGE + 1500]);

        origin.git("mv manual tools boards/b");
        commit();
        step("a file and a directory move in", [IMAGE + 4000; 2]);

        std::fs::copy(origin.path().join("new"), origin.path().join("boards/b/new")).unwrap();
        edit(&origin, "boards/b/new", 15);
        edit(&origin, "new", 16);
        commit();
        step("a file is like one outside", [IMAGE + 4000; 2]);

        origin.git("reset -q --hard main~5");
        step("a roll-back", [2500, 5 * IMAGE]);
    }
}

#[test]
fn another_directory_or_the_whole_commit_can_follow() {
    let (origin, device) = (boards::<Sha1>(true, 1000), Device::<Sha1>::new(32));
    origin.write("firmware.bin", "image");
    origin.commit::<Sha1Id>();
    let server = &mut clients::http(origin.http());
    for (path, is_new) in [("boards/a", true), ("/boards//a/", false), ("boards/b", true)] {
        assert_eq!(update(&device, path, server), Ok(is_new));
        check(&device, &origin, &format!("boards/{}", if is_new { &path[7..] } else { "a" }));
    }
    for path in ["boards/d", "manual", "manual/x"] {
        assert_eq!(update(&device, path, server), Err(ErrorKind::PathNotFound.into()));
    }
    device.update("main", server).unwrap();
    device.expect(&origin.files("main"));
    edit(&origin, "boards/b/firmware.bin", 1);
    origin.commit::<Sha1Id>();
    follow(&device, &origin, server);
}

#[test]
fn a_bundle_gives_one_directory_too() {
    let (origin, device) = (boards::<Sha1>(false, 1000), Device::<Sha1>::new(16));
    let card = origin.git_with("bundle create -q - main", b"");
    let (mut engine, mut memory) = (Engine::new(), vec![0; 1 << 16]);
    for (path, is_new) in [("boards/a", true), ("boards/a", false), ("boards/b", true)] {
        let installer = Installer::insecure(&mut engine, &mut memory).with_image("firmware.bin");
        let (slots, bundle) = (&mut device.slots(), Bundle::new(&card[..]).unwrap());
        assert_eq!(
            installer.with_directory(path).install_bundle(slots, &bundle, "main"),
            Ok(is_new)
        );
        check(&device, &origin, path);
    }
}

#[test]
fn a_server_that_takes_no_ids_sends_everything_when_something_is_missing() {
    let origin = boards::<Sha1>(true, 1000);
    let (devices, backend) = ([(); 2].map(|()| Device::<Sha1>::new(32)), origin.backend());
    let old = origin.backend();
    let ports = [
        // It takes only the tip, although it speaks version 2.
        web_server({
            let tip = origin.path().join(".git/refs/heads/main");
            move |request| {
                let (tip, body) = (
                    std::fs::read_to_string(&tip).unwrap(),
                    String::from_utf8_lossy(&request.body),
                );
                if !body.contains("want ") || body.contains(&format!("want {tip}")) {
                    return backend(request);
                }
                let kind = "Content-Type: application/x-git-upload-pack-result\r\n";
                response("200 OK", kind, &pkt("ERR not our ref"))
            }
        }),
        web_server(move |request| {
            let mut request = request.clone();
            request.set_header("git-protocol", "");
            old(&request)
        }),
    ];
    for change in ["mv 0.txt other", "mv manual boards/b"] {
        origin.git(change);
        origin.commit::<Sha1Id>();
        for (device, port) in devices.iter().zip(ports) {
            follow(device, &origin, clients::http(port));
        }
    }
}

#[test]
fn more_changes_than_there_is_memory_for_only_cost_requests() {
    let (origin, device) = (boards::<Sha1>(true, 1000), Device::<Sha1>::new(64));
    follow(&device, &origin, clients::http(origin.http()));
    (0..150).for_each(|n| origin.write(&format!("tools/{n}/file"), noise(n, 500)));
    (0..20).for_each(|n| origin.write(&format!("boards/b/{n}"), noise(200 + n, 10)));
    origin.commit::<Sha1Id>();
    assert!(follow(&device, &origin, clients::http(origin.http())) < 30_000);
}

#[test]
fn a_slot_that_has_gone_bad_is_fetched_afresh() {
    let (origin, device) = (boards::<Sha1>(true, 1000), Device::<Sha1>::new(16));
    let server = &mut clients::http(origin.http());
    update(&device, PATH, server).unwrap();
    device.alter(0, |bytes| bytes[1500] ^= 1);
    let mut ids = [Sha1Id::ZERO];
    let fetch = DirectoryFetch::new(&device.slots(), "main", PATH, &mut ids).unwrap();
    assert_eq!(run(&device, fetch.afresh(), server), Ok(true));
    check(&device, &origin, PATH);
}

#[test]
fn a_refusal_comes_before_any_file_and_stands() {
    let (origin, device) = (boards::<Sha1>(true, IMAGE), Device::<Sha1>::new(16));
    let (mut server, mut ids) =
        (Recorder(clients::http(origin.http()), Vec::new()), [Sha1Id::ZERO]);
    let mut fetch = DirectoryFetch::new(&device.slots(), "main", PATH, &mut ids).unwrap();
    let mut spool = device.area(2);
    assert!(fetch.download(&mut server, &mut spool, &mut [0; 100]).unwrap());
    let mut refuse = |candidate: Candidate<Sha1Id>| candidate.id() != origin.id("main");
    let result = device.with_installer(Some(&mut refuse), |installer, slots| {
        Ok(installer.install_directory(slots, &spool, &mut fetch)?)
    });
    assert_eq!(result, Err(ErrorKind::Rejected.into()));
    let again = fetch.download(&mut server, &mut spool, &mut [0; 100]);
    assert_eq!(again.unwrap_err().kind(), Misuse::Order.into());
    assert!(server.1.concat().len() < 1000);

    let full = update(&device, PATH, &mut server).unwrap_err().kind();
    assert!(matches!(full, ErrorKind::BufferTooSmall { buffer: Buffer::Spool, needed: 16_385.. }));
}

#[test]
fn after_a_power_cut_or_a_bad_reply_the_next_try_completes() {
    let (origin, mut before) = (boards::<Sha1>(true, 500), Device::<Sha1>::new(16));
    follow(&before, &origin, clients::http(origin.http()));
    before.running = Some(0);
    edit(&origin, "boards/b/firmware.bin", 1);
    origin.git("mv manual boards/b");
    origin.commit::<Sha1Id>();
    let (whole, mut recorder) =
        (before.clone(), Recorder(clients::http(origin.http()), Vec::new()));
    update(&whole, PATH, &mut recorder).unwrap();
    let (mut replies, files) = (recorder.1, origin.files(&format!("main:{PATH}")));
    let running = |device: &Device<Sha1>| Device::<Sha1>::read(device.area(0));

    for (at, cut) in
        (0..whole.operations() - before.operations()).flat_map(|at| Cut::ALL.map(|cut| (at, cut)))
    {
        let device = before.clone();
        device.flash.borrow_mut().cut_power_after(at, cut);
        update(&device, PATH, &mut playback(&replies, usize::MAX)).unwrap_err();
        device.flash.borrow_mut().power_on();
        update(&device, PATH, &mut playback(&replies, usize::MAX)).unwrap();
        device.expect(&files);
        assert!(running(&device) == running(&before));
    }
    for (reply, at) in (0..replies.len())
        .flat_map(|n| (0..replies[n].len()).map(move |at| (n, at)))
        .collect::<Vec<_>>()
    {
        let device = before.clone();
        replies[reply][at] ^= 1;
        match update(&device, PATH, &mut playback(&replies, usize::MAX)) {
            Ok(_) => _ = device.expect(&files),
            Err(_) => assert!(device.slot_bytes() == before.slot_bytes()),
        }
        replies[reply][at] ^= 1;
    }

    // A server that sends the same pack whatever is asked does not keep the device asking.
    let last = replies.len() - 1;
    replies.splice(last.., vec![replies[last - 1].clone(); 20]);
    let mut stubborn = Recorder(playback(&replies, usize::MAX), Vec::new());
    assert_eq!(update(&before, PATH, &mut stubborn).unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(stubborn.1.len(), last + 2);
}

#[cfg(feature = "async")]
#[test]
fn the_download_can_wait() {
    let (origin, device) = (boards::<Sha1>(true, 1000), Device::<Sha1>::new(16));
    let (mut server, mut ids) = (clients::daemon(origin.daemon(), "/repo"), [Sha1Id::ZERO]);
    let mut fetch = DirectoryFetch::new(&device.slots(), "main", PATH, &mut ids).unwrap();
    let (mut spool, mut buf) = (device.area(2), [0; 100]);
    while clients::waiting::block_on(fetch.download_async(&mut server, &mut spool, &mut buf))
        .unwrap()
    {
        device
            .with_installer(None, |it, slots| Ok(it.install_directory(slots, &spool, &mut fetch)?))
            .unwrap();
    }
    check(&device, &origin, PATH);
}
