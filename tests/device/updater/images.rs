//! Several images, all or none.

use gitpack::hash::Sha1;
use gitpack::updater::Task;

use super::rig::{DRIVERS, Driver, Rig};
use super::*;

fn three(seed: u64) -> Vec<Vec<u8>> {
    vec![noise(seed, 20_000), noise(seed + 100, 12_000), noise(seed + 200, 300)]
}

#[test]
fn only_the_images_that_have_changed_are_fetched_and_ready() {
    for filter in [false, true] {
        let Some(maker) = Maker::new() else { return };
        if filter {
            maker.offer_filter();
        }
        let (mut rig, mut images) = (Rig::<Sha1>::new(&maker, 3, 48), three(1));
        assert_eq!(
            rig.install(&mut maker.server(), maker.release_all(&images), &images),
            [0, 1, 2]
        );
        for (changed, driver) in [&[1][..], &[0, 2], &[0, 1, 2]].into_iter().zip(DRIVERS) {
            changed.iter().for_each(|number| images[*number].extend(b"more"));
            let (commit, mut server) = (maker.release_all(&images), maker.server());
            let outcome = rig.poll(driver, &mut server);
            assert_eq!(rig.expect_ready(outcome, commit, &images), changed);
            assert!(server.sent < 7000, "{}", server.sent);
            assert_eq!(rig.run(Task::Status, &mut server), outcome);
            rig.swap(changed);
            assert_eq!(rig.run(Task::Status, &mut server), Ok(Outcome::NothingWaits));
            assert_eq!(rig.poll(driver, &mut server), Ok(Outcome::Current(commit)));
        }
    }
}

#[test]
fn a_cut_in_the_second_image_keeps_the_first_unless_the_release_moves_on() {
    let Some(maker) = Maker::new() else { return };
    maker.offer_filter();
    let (mut rig, images) = (Rig::<Sha1>::new(&maker, 3, 48), three(1));
    let (commit, mut server) = (maker.release_all(&images), maker.server());
    server.left = 28_000;
    assert_eq!(rig.poll(Driver::Blocking, &mut server), Err(ErrorKind::Truncated));
    assert_eq!(rig.run(Task::Status, &mut server), Ok(Outcome::NothingWaits));

    let (mut resumed, mut server) = (rig.clone(), maker.server());
    let outcome = resumed.poll(Driver::Blocking, &mut server);
    resumed.expect_ready(outcome, commit, &images);
    assert!(
        server.sent < 15_000 && resumed.operations()[1] == rig.operations()[1],
        "{}",
        server.sent
    );

    // An image that goes bad while it waits comes again, and no other.
    program(&mut resumed.slots[1][1], b"damaged");
    assert_eq!(resumed.run(Task::Status, &mut server), Ok(Outcome::NothingWaits));
    server.sent = 0;
    resumed.install(&mut server, commit, &images);
    assert!(server.sent < 13_000, "{}", server.sent);

    let newer = three(2);
    rig.install(&mut maker.server(), maker.release_all(&newer), &newer);
}

#[test]
fn a_revert_bans_the_combination_and_can_be_forgotten() {
    let Some(maker) = Maker::new() else { return };
    let (mut rig, good, bad) = (Rig::<Sha1>::new(&maker, 3, 48), three(1), three(2));
    rig.install(&mut maker.server(), maker.release_all(&good), &good);
    let (commit, mut server) = (maker.release_all(&bad), maker.server());
    let changed = rig.install(&mut server, commit, &bad);
    rig.swap(&changed);
    assert_eq!(
        rig.run(Task::Update(Boot::Reverted), &mut server),
        Ok(Outcome::Reverted(Some(commit)))
    );
    assert_eq!(rig.poll(Driver::Core, &mut server), Ok(Outcome::Skipped(commit)));
    let again = maker.commit();
    assert_eq!(rig.poll(Driver::Core, &mut maker.server()), Ok(Outcome::Skipped(again)));

    let mut forgetful = rig.clone();
    forgetful.run(Task::Forget, &mut server).unwrap();
    forgetful.install(&mut maker.server(), again, &bad);
    for half in [0, 1] {
        let mut mended = good.clone();
        mended[half] = bad[half].clone();
        assert_eq!(
            rig.clone().install(&mut maker.server(), maker.release_all(&mended), &mended),
            [half]
        );
    }
}

#[test]
fn a_bootloader_that_has_swapped_only_some_is_told_of_the_rest() {
    let Some(maker) = Maker::new() else { return };
    let (mut rig, old, new) = (Rig::<Sha1>::new(&maker, 3, 48), three(1), three(2));
    rig.install(&mut maker.server(), maker.release_all(&old), &old);
    let (commit, mut server) = (maker.release_all(&new), maker.server());
    rig.poll(Driver::Core, &mut server).unwrap();
    rig.swap(&[1]);
    assert_eq!(rig.install(&mut server, commit, &new), [0, 2]);
    assert_eq!(rig.poll(Driver::Core, &mut server), Ok(Outcome::Current(commit)));
}

#[test]
fn a_product_of_one_image_adds_a_second_and_rolls_back() {
    let Some(maker) = Maker::new() else { return };
    maker.offer_filter();
    let (mut rig, mut images) = (Rig::<Sha1>::new(&maker, 1, 48), three(1));
    let first = maker.release_all(&images);
    rig.install(&mut maker.server(), first, &images);

    // The radio has had its image since the factory.
    let mut radio = Rig::<Sha1>::new(&maker, 1, 48).slots.remove(0);
    let mut flashed = rig.clone();
    rig.slots.push(radio.clone());
    program(&mut radio[0], &images[1]);
    flashed.slots.push(radio);
    assert_eq!(flashed.poll(Driver::Core, &mut maker.server()), Ok(Outcome::Current(first)));
    assert_eq!(rig.install(&mut maker.server(), first, &images), [1]);

    images[0].extend(b"more");
    rig.slots.pop();
    let (commit, mut server) = (maker.release_all(&images), maker.server());
    rig.install(&mut server, commit, &images);
    assert!(server.sent < 4000, "{}", server.sent);
}
