//! The installer on packs of every shape, in little memory, and on devices that fail.

use gitpack::error::{Buffer, Defect, Device as Which};
use gitpack::fetch::{Candidate, Installer};
use gitpack::flash::FlashError;
use gitpack::hash::Sha1;
use gitpack::{Engine, ErrorKind, Limit, Limits, Sha1Id};

use crate::support::device::Device;
use crate::support::mock_flash::{Cut, PowerLost};
use crate::support::servers::Origin;
use crate::support::{Forge, MockDevice, blob_id, clients, noise, reseal};

/// Installs on a new device, and compares with git if that succeeds.
fn install(
    origin: &Origin,
    pack: &[u8],
    (memory, scratch, limits): (u64, u64, Limits),
) -> Result<(), ErrorKind> {
    let (device, mut engine) = (Device::<Sha1>::new(128), Engine::new());
    let (mut memory, mut scratch) = (vec![7; memory as usize + 1], vec![0; scratch as usize]);
    let (mut scratch, mut approve) = (&mut scratch[..], |_: Candidate<Sha1Id>| true);
    let installer = Installer::insecure(&mut engine, &mut memory[1..]).with_limits(limits);
    let mut installer = installer.with_image("firmware.bin").with_approval(&mut approve);
    let (slots, id) = (&mut device.slots(), origin.id("main"));
    match scratch.is_empty() {
        true => installer.install(slots, pack, &id).map_err(|error| error.kind())?,
        false => (installer.with_scratch(&mut scratch).install(slots, pack, &id))
            .map_err(|error| error.kind())?,
    }
    assert_eq!(device.expect(&origin.files("main")), id);
    Ok(())
}

const MEMORY: u64 = Installer::memory_size(50) as u64;
const PLENTY: (u64, u64, Limits) = (1 << 20, 0, Limits::new());

fn needed(result: Result<(), ErrorKind>, expected: Buffer) -> u64 {
    match result {
        Err(ErrorKind::BufferTooSmall { buffer, needed }) if buffer == expected => needed,
        other => panic!("{other:?}"),
    }
}

/// A commit whose image is `image`.
fn release(image: &[u8]) -> Origin {
    let origin = Origin::new::<Sha1Id>();
    origin.write("firmware.bin", image);
    origin.commit::<Sha1Id>();
    origin
}

/// The start of a pack: the commit and its tree.
fn forge(origin: &Origin) -> Forge {
    let mut pack = Forge::new();
    pack.whole(1, &origin.git_with("cat-file commit main", b""));
    pack.whole(2, &origin.git_with("cat-file tree main", b""));
    pack
}

/// A pack in which the image ends a chain of ref-deltas, each before its base.
fn reversed_chain(depth: u32) -> (Origin, Vec<u8>) {
    let (root, mut links) = (noise(1, 100), Vec::new());
    let image = (0..depth).fold(root.clone(), |base, n| {
        let next = [&base[..96], &n.to_be_bytes()].concat();
        let delta = crate::support::delta(
            100,
            100,
            &[crate::support::copy(0, 96), crate::support::insert(&next[96..])],
        );
        links.push((blob_id::<Sha1>(&base), delta));
        next
    });
    let origin = release(&image);
    let mut pack = forge(&origin);
    links.iter().rev().for_each(|(base, delta)| _ = pack.ref_delta(*base, delta));
    pack.blob(&root);
    (origin, pack.finish::<Sha1>())
}

#[test]
fn ref_deltas_in_reverse_order_take_work_in_proportion() {
    let [few, many] = [300, 3000].map(|depth| {
        let ((origin, pack), device) = (reversed_chain(depth), Device::<Sha1>::new(16));
        let (pack, mut engine, mut memory) =
            (MockDevice::new(pack), Engine::new(), vec![0; 1 << 20]);
        let mut installer =
            Installer::insecure(&mut engine, &mut memory).with_image("firmware.bin");
        installer.install(&mut device.slots(), &pack, &origin.id("main")).unwrap();
        device.expect(&origin.files("main"));
        pack.calls.get()
    });
    assert!(many < 11 * few, "{few} and {many} reads");
}

#[test]
fn a_base_may_be_there_twice() {
    let first = noise(1, 100);
    let (to_second, second) = crate::support::replace_tail(&first, b"second");
    let (to_image, image) = crate::support::replace_tail(&second, b"image");
    let origin = release(&image);
    let mut pack = forge(&origin);
    pack.ref_delta(blob_id::<Sha1>(&second), &to_image);
    pack.ref_delta(blob_id::<Sha1>(&first), &to_second);
    pack.blob(&second);
    pack.blob(&first);
    assert_eq!(install(&origin, &pack.finish::<Sha1>(), PLENTY), Ok(()));
}

#[test]
fn each_limit_is_kept_at_its_edge() {
    let (origin, pack) = reversed_chain(5);
    origin.write("a/b/c", "");
    let commit = origin.git_with("cat-file commit main", b"").len() as u64;
    let edge = |pack: &[u8], limit, max| {
        let with = |max| install(&origin, pack, (MEMORY, 0, Limits::new().with(limit, max)));
        assert_eq!(with(max), Ok(()));
        assert_eq!(with(max - 1), Err(ErrorKind::LimitExceeded { limit, max: max - 1 }));
    };
    edge(&pack, Limit::DeltaDepth, 5);
    edge(&pack, Limit::ObjectCount, 8);
    edge(&pack, Limit::ObjectSize, commit);
    origin.commit::<Sha1Id>();
    let pack = origin.git_with("pack-objects -q --revs --stdout --window=0", b"main\n");
    edge(&pack, Limit::TreeDepth, 2);
    edge(&pack, Limit::TreeEntries, 4);
    let sizes = origin.git("cat-file --batch-all-objects --batch-check=%(objectsize)");
    edge(&pack, Limit::TotalBytes, sizes.lines().map(|size| size.parse::<u64>().unwrap()).sum());
}

#[test]
fn what_is_too_small_is_named_with_a_size_that_is_enough() {
    let origin = release(&noise(1, 40_000));
    origin.write("recovery.bin", noise(1, 39_000));
    origin.git("add -A");
    origin.git_with("commit -q --amend -F -", &[b'm'; 20_000]);
    let pack = origin.git_with("pack-objects -q --revs --stdout", b"main\n");
    let with = |memory, scratch| install(&origin, &pack, (memory, scratch, Limits::new()));

    let least = needed(with(100, 0), Buffer::Workspace);
    assert_eq!(least, Installer::memory_size(4) as u64);
    let for_approval = needed(with(least, 0), Buffer::Workspace);
    let scratch = needed(with(for_approval, 1), Buffer::Scratch);
    assert_eq!(needed(with(for_approval, scratch - 1), Buffer::Scratch), scratch);
    assert_eq!(with(for_approval, scratch), Ok(()));
    assert_eq!(with(needed(with(for_approval, 0), Buffer::Workspace), 0), Ok(()));
}

#[test]
fn a_spool_that_is_too_small_is_named() {
    let (origin, device) = (release(&noise(1, 5000)), Device::<Sha1>::new(4));
    let on_flash = device.update("main", &mut clients::http(origin.http())).map(drop);
    assert!(needed(on_flash.map_err(|error| error.kind()), Buffer::Spool) > 4096);

    let mut session = device.slots().session("main").unwrap();
    let in_ram = session.download(clients::http(origin.http()), &mut [0; 999][..], &mut [0; 99]);
    assert!(in_ram.unwrap_err().to_string().starts_with("the spool is too small"));
}

#[test]
fn an_lfs_pointer_never_becomes_the_image_and_another_file_only_if_allowed() {
    let device = Device::<Sha1>::new(8);
    let pointer = |host: &str| {
        format!("version https://{host}.github.com/spec/v1\noid sha256:{:064}\nsize 300000\n", 7)
    };
    let (origin, plain) = (release(b"image"), pointer("git-lfs"));
    let update = |image: &str| {
        origin.write("firmware.bin", image);
        origin.commit::<Sha1Id>();
        let result = device.update("main", &mut clients::http(origin.http()));
        result.map(|_| _ = device.expect(&origin.files("main"))).map_err(|error| error.kind())
    };
    for image in ["", "version https://git-lfs.github.com/spec/v12\n", &plain.repeat(8)] {
        assert_eq!(update(image), Ok(()));
    }
    let before = device.slot_bytes();
    for image in [plain.clone(), plain.replace('\n', "\r\n"), pointer("hawser")] {
        assert_eq!(update(&image), Err(ErrorKind::LfsPointer));
        assert!(device.slot_bytes() == before);
    }

    let allowing = || {
        let pack = origin.git_with("pack-objects -q --revs --stdout", b"main\n");
        let (mut engine, mut memory) = (Engine::new(), vec![0; 1 << 20]);
        let installer = Installer::insecure(&mut engine, &mut memory).allow_lfs_pointers();
        let (slots, id) = (&mut device.slots(), origin.id("main"));
        installer.with_image("firmware.bin").install(slots, &pack, &id).map_err(|it| it.kind())
    };
    assert_eq!(allowing(), Err(ErrorKind::LfsPointer));
    origin.write("asset", &plain);
    assert_eq!(update("image"), Err(ErrorKind::LfsPointer));
    assert_eq!(allowing(), Ok(()));
    assert_eq!(update("a pointer that is installed may stay"), Ok(()));
}

#[test]
fn a_whole_pack_of_any_shape_mends_damage_at_any_byte() {
    let (origin, device) = (release(&noise(1, 300)), Device::<Sha1>::new(4));
    (1..4).for_each(|n| origin.write(&format!("{n}.bin"), noise(1, 300 - 20 * n)));
    let (id, files) = (origin.commit(), origin.files("main"));
    device.update("main", &mut clients::http(origin.http())).unwrap();
    for words in ["", " --delta-base-offset", " --window=0"] {
        let pack = origin.git_with(&format!("pack-objects -q --revs --stdout{words}"), b"main\n");
        for at in 1024..3072 {
            let device = device.clone();
            device.alter(0, |bytes| bytes[at] ^= 1 << (at % 8));
            device.with_installer(None, |it, slots| Ok(it.install(slots, &pack, &id)?)).unwrap();
            assert_eq!(device.expect(&files), id);
        }
    }
}

#[test]
fn a_history_needs_no_room_for_its_old_versions() {
    let origin = release(&noise(1, 40_000));
    for n in 1..6 {
        origin.write("firmware.bin", noise(1, 40_000 + 100 * n));
        origin.commit::<Sha1Id>();
    }
    for words in ["", " --delta-base-offset"] {
        let pack = origin.git_with(&format!("pack-objects -q --revs --stdout{words}"), b"main\n");
        assert!(pack.len() < 45_000);
        assert_eq!(install(&origin, &pack, (MEMORY, 0, Limits::new())), Ok(()));
    }
}

#[test]
fn a_damaged_pack_is_an_error_even_with_its_checksum_put_right() {
    let (origin, pack) = reversed_chain(2);
    let (device, id, files) = (Device::<Sha1>::new(16), origin.id("main"), origin.files("main"));
    let attempt = |pack: &[u8]| {
        let device = device.clone();
        let result = device.with_installer(None, |it, slots| Ok(it.install(slots, pack, &id)?));
        result.map(|()| device.expect(&files)).map_err(|error| error.kind())
    };
    for at in 0..pack.len() {
        let mut damaged = pack.clone();
        damaged[at] ^= 1 << (at % 8);
        assert!(attempt(&damaged).is_err() && attempt(&pack[..at]).is_err());
        reseal::<Sha1>(&mut damaged);
        assert!(attempt(&damaged).ok().is_none_or(|installed| installed == id));
    }

    let mut junk = [&pack[..], b"x"].concat();
    reseal::<Sha1>(&mut junk);
    assert_eq!(install(&origin, &junk, PLENTY), Err(Defect::TrailingBytes.into()));
    let (mut orphan, mut misfit) = (forge(&origin), forge(&origin));
    let delta = crate::support::delta(5, 1, &[crate::support::insert(b"x")]);
    orphan.ref_delta(Sha1Id::new([1; 20]), &delta);
    assert_eq!(install(&origin, &orphan.finish::<Sha1>(), PLENTY), Err(ErrorKind::MissingBase));
    let base = misfit.blob(b"four");
    misfit.ofs_delta(base, &delta);
    assert_eq!(
        install(&origin, &misfit.finish::<Sha1>(), PLENTY),
        Err(Defect::DeltaBaseSize.into())
    );
}

#[test]
fn the_error_of_the_pack_comes_back_at_every_call_and_short_reads_work() {
    let (origin, pack) = reversed_chain(2);
    let (id, mut engine, mut memory) = (origin.id("main"), Engine::new(), [0; MEMORY as usize]);
    for call in 0.. {
        let device = Device::<Sha1>::new(4);
        let pack = MockDevice { most: 7, fail_at: Some(call), ..MockDevice::new(&pack[..]) };
        let mut installer =
            Installer::insecure(&mut engine, &mut memory).with_image("firmware.bin");
        let Err(error) = installer.install(&mut device.slots(), &pack, &id) else {
            assert!(call > 100 && device.expect(&origin.files("main")) == id);
            break;
        };
        assert!(matches!(error.device(), Some(Which::Source(_))), "{error}");
        assert!(device.slots().active().is_none());
    }
}

#[test]
fn the_error_of_the_flash_says_in_which_role_it_failed() {
    let ((origin, pack), device) = (reversed_chain(2), Device::<Sha1>::new(4));
    let (id, mut engine, mut scratch) = (origin.id("main"), Engine::new(), device.area(3));
    let (mut slots, mut memory) = (device.slots(), [0; Installer::memory_size(8)]);
    let lost = FlashError::Driver(PowerLost);
    let mut fails = |size, operations| {
        device.flash.borrow_mut().cut_power_after(operations, Cut::Before);
        let mut installer =
            Installer::insecure(&mut engine, &mut memory[..size]).with_scratch(&mut scratch);
        let result = installer.install(&mut slots, &pack, &id);
        result.err().and_then(|error| error.into_device())
    };
    // Memory for five objects has no room for a base, and that for eight has.
    let [tight, roomy] = [5, 8].map(Installer::memory_size);
    assert_eq!(fails(tight, 0), Some(Which::Scratch(lost)));
    device.flash.borrow_mut().power_on();
    assert_eq!(fails(roomy, 3), Some(Which::Sink(lost)));
    device.flash.borrow_mut().power_on();
    assert_eq!(fails(roomy, 1000), None);
    device.flash.borrow_mut().cut_power_after(0, Cut::Before);
    device.area(2).erase().unwrap_err();
    assert_eq!(fails(roomy, 0), Some(Which::Base(lost)));
}
