//! What a reply that nobody has vouched for can cost a device. `--nocapture` shows the erases.

use gitpack::error::{Buffer, Refusal};
use gitpack::fetch::{Candidate, DirectoryFetch};
use gitpack::hash::Sha1;
use gitpack::{ErrorKind, Limit, ObjectId, Sha1Id};

use crate::support::clients::{self, Recorder};
use crate::support::device::Device;
use crate::support::servers::Origin;
use crate::support::{Forge, copy, delta, noise};

const SLOT: usize = 64 << 10;

/// The error of a device that approves nothing, and how often its most worn block was erased.
fn refusal(pack: &Forge, target: Sha1Id) -> (ErrorKind, usize) {
    let (device, pack) = (Device::<Sha1>::tiny(64), pack.finish::<Sha1>());
    let mut refuse = |_: Candidate<Sha1Id>| false;
    let result = device
        .with_installer(Some(&mut refuse), |it, slots| Ok(it.install(slots, &pack, &target)?));
    let flash = device.flash.borrow();
    let (areas, history) = flash.wear.split_at(4 * SLOT / 1024);
    assert!(areas[..2 * SLOT / 1024].iter().all(|erases| *erases == 0));
    assert!(areas.iter().all(|erases| *erases <= 1));
    // The bound in docs/installer.md.
    let (most, bound) = (*history.iter().max().unwrap(), 4 * (SLOT + 4 * pack.len()));
    assert!(most <= bound.div_ceil(history.len() * 1024), "{most} erases");
    println!("a pack of {} bytes: {most} erases", pack.len());
    (result.unwrap_err().kind(), most)
}

#[test]
fn a_commit_or_tag_over_64_kib_is_refused_from_its_header() {
    for kind in [1, 4] {
        let mut whole = Forge::new();
        whole.whole(kind, &vec![b'm'; (64 << 10) + 1]);
        assert_eq!(refusal(&whole, Sha1Id::ZERO), (Refusal::TooLarge.into(), 0));

        let mut made = Forge::new();
        let base = made.whole(kind, &[b'm'; 200]);
        made.ofs_delta(base, &delta(200, 200 * 400, &vec![copy(0, 200); 400]));
        assert_eq!(refusal(&made, Sha1Id::ZERO).0, Refusal::TooLarge.into());
    }
}

#[test]
fn entries_that_inflate_far_do_not_wear_out_the_history() {
    for (kind, size, count) in [(3, 8 << 20, 1), (2, 8 << 20, 1), (3, 60_000, 14), (1, 60_000, 14)]
    {
        let mut pack = Forge::new();
        (0..count).for_each(|n| _ = pack.whole(kind, &vec![n; size]));
        let (error, erases) = refusal(&pack, Sha1Id::ZERO);
        assert!(matches!(error, ErrorKind::BufferTooSmall { buffer: Buffer::Slot, .. }), "{error}");
        assert!(erases <= 2);
    }
}

#[test]
fn deltas_make_no_more_than_is_in_proportion_to_the_slot() {
    let mut pack = Forge::new();
    let base = pack.blob(&[0; 50_000]);
    pack.ofs_delta(base, &delta(50_000, 50_000 * 1000, &vec![copy(0, 50_000); 1000]));
    let max = 64 * (SLOT + pack.finish::<Sha1>().len()) as u64;
    let error = ErrorKind::LimitExceeded { limit: Limit::TotalBytes, max };
    assert_eq!(refusal(&pack, Sha1Id::ZERO).0, error);
}

/// Follows the directory `board` with room for one id, and tells how many packs that took.
fn follow(device: &Device<Sha1>, origin: &Origin) -> usize {
    let (mut ids, mut spool, mut packs) = ([Sha1Id::ZERO], device.area(2), 0);
    let mut fetch = DirectoryFetch::new(&device.slots(), "main", "board", &mut ids).unwrap();
    let mut server = Recorder(clients::http(origin.http()), Vec::new());
    while fetch.download(&mut server, &mut spool, &mut [0; 100]).unwrap() {
        let installed = device
            .with_installer(None, |it, slots| Ok(it.install_directory(slots, &spool, &mut fetch)?));
        installed.unwrap();
        packs += 1;
    }
    device.expect(&origin.files("main:board"));
    packs
}

#[test]
fn a_large_file_beside_the_directory_is_passed_over() {
    let (origin, device) = (Origin::new::<Sha1Id>(), Device::<Sha1>::tiny(64));
    origin.write("a.elf", vec![0; 8 << 20]);
    origin.write("board/firmware.bin", noise(1, 20_000));
    origin.commit::<Sha1Id>();
    follow(&device, &origin);
    assert!(device.flash.borrow().wear.iter().all(|erases| *erases <= 2));
}

#[test]
fn objects_that_come_one_by_one_do_not_draw_a_fetch_out() {
    let (origin, device) = (Origin::new::<Sha1Id>(), Device::<Sha1>::new(64));
    origin.git("config uploadpack.allowFilter true");
    origin.write("board/firmware.bin", "image");
    (0..30).for_each(|n| origin.write(&format!("other/{n}"), noise(n, 10)));
    origin.commit::<Sha1Id>();
    follow(&device, &origin);
    (0..30).for_each(|n| _ = origin.git(&format!("mv other/{n} board")));
    origin.commit::<Sha1Id>();
    let packs = follow(&device, &origin);
    assert!((7..=15).contains(&packs), "{packs}");
}
