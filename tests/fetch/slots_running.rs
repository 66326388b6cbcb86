//! Nothing writes to the slot that runs. `--nocapture` shows how many power cuts were tried.

use gitpack::bundle::Bundle;
use gitpack::error::{Defect, Misuse};
use gitpack::fetch::{Slots, Want};
use gitpack::hash::Sha1;
use gitpack::{Error, ErrorKind, Sha1Id};

use crate::support::clients::{self, Recorder, playback};
use crate::support::device::Device;
use crate::support::mock_flash::Cut;
use crate::support::servers::Origin;
use crate::support::{Hash, both_hashes, noise};

both_hashes!(installs_before_the_restart_replace_each_other, a_revert_leaves_what_runs_alone);

const IMAGE: usize = 3000;

fn release<H: Hash>(origin: &Origin, number: u64) -> H::Id {
    origin.write("firmware.bin", [noise(0, IMAGE), noise(number, 50)].concat());
    origin.commit()
}

/// Does `job`, and checks that the slot which runs is as before.
#[track_caller]
fn safely<H: Hash, T>(device: &Device<H>, job: impl FnOnce() -> T) -> T {
    let running = || Device::<H>::read(device.area(device.running.unwrap() as u32));
    let (before, result) = (running(), job());
    assert!(running() == before, "the slot that runs was written");
    result
}

/// Gives the size of the pack.
#[track_caller]
fn update<H: Hash>(device: &Device<H>, origin: &Origin) -> usize {
    let size = safely(device, || device.update("main", &mut clients::http(origin.http())));
    assert_eq!(device.expect(&origin.files("main")), origin.id("main"));
    size.unwrap() as usize
}

fn revert<H: Hash>(device: &Device<H>) -> Result<(), ErrorKind> {
    safely(device, || device.slots().revert()).map_err(|error| error.kind())
}

fn restart<H: Hash>(device: &mut Device<H>) -> H::Id {
    let booted = device.slots().bootable(H::default()).map(|it| (it.index(), it.commit())).unwrap();
    device.running = Some(booted.0);
    booted.1
}

/// A device that a probe has flashed, and that has since installed and started so many releases.
fn after_releases<H: Hash>(count: u64, kib: u32) -> (Origin, Device<H>) {
    let (origin, mut device) = (Origin::new::<H::Id>(), Device::<H>::new(kib));
    device.running = Some(0);
    for number in 1..=count {
        let commit = release::<H>(&origin, number);
        update(&device, &origin);
        assert_eq!(restart(&mut device), commit);
    }
    (origin, device)
}

fn installs_before_the_restart_replace_each_other<H: Hash>() {
    let (origin, mut device) = after_releases::<H>(0, 8);
    for number in [1, 2] {
        release::<H>(&origin, number);
        assert!(update(&device, &origin) > IMAGE, "a slot with no record is no base");
    }
    let running = restart(&mut device);
    for number in [3, 4] {
        release::<H>(&origin, number);
        assert!(update(&device, &origin) < 600);
        assert_eq!(update(&device, &origin), 0, "what waits is not fetched again");
        assert_eq!(device.slots().previous().unwrap().commit(), running);
    }
    origin.git("reset -q --hard main~2");
    assert!(update(&device, &origin) < 600, "the release that waits is withdrawn");
    assert_eq!(restart(&mut device), running);
}

fn a_revert_leaves_what_runs_alone<H: Hash>() {
    let (origin, device) = after_releases::<H>(0, 8);
    assert_eq!(revert(&device), Err(ErrorKind::NotFound));
    release::<H>(&origin, 1);
    update(&device, &origin);
    assert_eq!(revert(&device), Ok(()), "back to what the probe flashed");
    assert!(device.slots().active().is_none());

    let (origin, mut device) = after_releases::<H>(1, 8);
    assert_eq!(revert(&device), Err(ErrorKind::NotFound));
    let good = origin.id("main");
    for (number, started) in [(2, false), (3, true), (4, true), (5, false)] {
        release::<H>(&origin, number);
        assert!(update(&device, &origin) < 600);
        if started {
            assert_ne!(restart(&mut device), good);
        }
        assert_eq!([revert(&device), revert(&device)], [Ok(()), Err(ErrorKind::NotFound)]);
        assert_eq!(restart(&mut device), good);
        assert_eq!(revert(&device), Err(ErrorKind::NotFound));
        assert!(device.slots().previous().is_none());
    }
}

#[test]
fn a_release_that_ran_and_was_reverted_does_not_come_back() {
    let (origin, mut device) = after_releases::<Sha1>(2, 8);
    let (good, card) = (origin.id("main~"), origin.git_with("bundle create -q - main", b""));
    assert_eq!(revert(&device), Ok(()));
    assert_eq!(restart(&mut device), good);
    for want in [Want::Ref("main"), Want::Id(good), Want::Id(origin.id("main"))] {
        assert_eq!(device.update(want, &mut clients::http(origin.http())), Ok(0));
    }
    let bundle = Bundle::new(&card[..]).unwrap();
    let installed =
        device.with_installer(None, |it, slots| Ok(it.install_bundle(slots, &bundle, "main")?));
    assert_eq!((installed, restart(&mut device)), (Ok(false), good));
    release::<Sha1>(&origin, 3);
    update(&device, &origin);
}

/// The device as it is after a power cut at each write and erase of `job`.
fn after_each_cut(
    device: &Device<Sha1>,
    job: impl Fn(&Device<Sha1>) -> Result<(), Error>,
) -> Vec<Device<Sha1>> {
    let whole = device.clone();
    job(&whole).unwrap();
    let cuts =
        (0..whole.operations() - device.operations()).flat_map(|at| Cut::ALL.map(|cut| (at, cut)));
    let cut = |(at, cut)| {
        let device = device.clone();
        safely(&device, || {
            device.flash.borrow_mut().cut_power_after(at, cut);
            job(&device).unwrap_err();
            device.flash.borrow_mut().power_on();
        });
        device
    };
    cuts.map(cut).collect()
}

/// What the server answers when `device` fetches.
fn replies(device: &Device<Sha1>, origin: &Origin) -> Vec<Vec<u8>> {
    let mut recorder = Recorder(clients::http(origin.http()), Vec::new());
    device.clone().update("main", &mut recorder).unwrap();
    recorder.1
}

#[test]
fn a_revert_that_lost_power_is_finished_by_the_next() {
    let (origin, device) = after_releases::<Sha1>(2, 8);
    let (good, files, mut cuts) = (origin.id("main~"), origin.files("main~"), 0);
    let try_revert = |device: &Device<Sha1>| Ok(device.slots().revert()?);
    for mut device in after_each_cut(&device, try_revert) {
        // The second try may lose power too.
        let unfinished = restart(&mut device) != good;
        let again = if unfinished { after_each_cut(&device, try_revert) } else { Vec::new() };
        for mut device in again.into_iter().chain([device]) {
            if restart(&mut device) != good {
                assert_eq!(revert(&device), Ok(()));
            }
            assert_eq!((restart(&mut device), device.expect(&files)), (good, good));
            cuts += 1;
        }
    }
    assert!(cuts > 50);
    println!("{cuts} power cuts");
}

#[test]
fn a_revert_into_a_full_slot_harms_neither_version() {
    let (origin, mut device) = after_releases::<Sha1>(2, 5);
    for mut device in after_each_cut(&device, |device| Ok(device.slots().revert()?)) {
        assert!([origin.id("main"), origin.id("main~")].contains(&restart(&mut device)));
    }
    assert_eq!(revert(&device), Ok(()));
    assert_eq!(restart(&mut device), origin.id("main~"));
}

#[test]
fn an_unfinished_revert_is_not_finished_once_an_install_has_begun() {
    let (origin, device) = after_releases::<Sha1>(2, 8);
    let mut cut = after_each_cut(&device, |device| Ok(device.slots().revert()?)).into_iter();
    let device = cut.find(|it| it.slots().previous().is_none()).unwrap();
    assert_eq!(device.slots().active().unwrap().commit(), origin.id("main"));
    release::<Sha1>(&origin, 3);
    let (replies, mut outcomes) = (replies(&device, &origin), [0, 0]);
    let install =
        |it: &Device<Sha1>| it.update("main", &mut playback(&replies, usize::MAX)).map(drop);
    for device in after_each_cut(&device, install) {
        outcomes[usize::from(revert(&device).is_ok())] += 1;
        device.slots().active().unwrap().verify(Sha1::new()).unwrap();
    }
    assert!(outcomes[0] > 50 && outcomes[1] > 0, "{outcomes:?}");
    println!("{} power cuts", outcomes[0] + outcomes[1]);
}

#[test]
fn a_power_cut_in_a_second_install_or_in_dropping_the_first_leaves_what_runs() {
    let mut cuts = 0;
    for releases in [0, 1] {
        let (origin, device) = after_releases::<Sha1>(releases, 8);
        let running = device.slots().active().map(|slot| slot.commit());
        let waiting = release::<Sha1>(&origin, 5);
        update(&device, &origin);
        let (next, files) = (release::<Sha1>(&origin, 6), origin.files("main"));
        let replies = replies(&device, &origin);
        let install =
            |it: &Device<Sha1>| it.update("main", &mut playback(&replies, usize::MAX)).map(drop);
        let reverts = after_each_cut(&device, |device| Ok(device.slots().revert()?));
        for device in after_each_cut(&device, install).into_iter().chain(reverts) {
            let slots = device.slots();
            let active = slots.active().inspect(|slot| slot.verify(Sha1::new()).unwrap());
            assert!([running, Some(waiting), Some(next)].contains(&active.map(|it| it.commit())));
            safely(&device, || install(&device)).unwrap();
            assert_eq!(device.expect(&files), next);
            cuts += 1;
        }
    }
    println!("{cuts} power cuts");
}

#[test]
fn boot_code_falls_back_from_a_damaged_slot_which_is_then_installed_again() {
    let (origin, mut device) = after_releases::<Sha1>(2, 8);
    device.alter(0, |bytes| bytes[2000] ^= 1);
    assert_eq!(restart(&mut device), origin.id("main~"));

    let broken = device.clone();
    broken.alter(1, |bytes| bytes[2000] ^= 1);
    let error = broken.slots().bootable(Sha1::new()).unwrap_err();
    assert_eq!(error.kind(), Defect::ObjectId.into());

    assert_eq!(revert(&device), Ok(()));
    assert!(update(&device, &origin) < 600);
    assert_eq!(restart(&mut device), origin.id("main"));
}

#[test]
fn only_slots_0_and_1_can_run() {
    let error = Slots::<Sha1Id, _>::running_from(2, [[0; 160]; 2]).unwrap_err();
    assert_eq!(error.kind(), Misuse::OutOfRange.into());
}
