//! Two images, which MCUboot swaps one by one.

use gitpack::hash::Sha1;

use super::life::payload;
use super::model::Model;
use super::*;

type Two<const WORD: usize, const BLOCK: usize> = Device<Sha1, WORD, BLOCK>;

fn release(
    maker: &Maker<gitpack::Sha1Id>,
    loader: &impl Loader,
    versions: [u8; 2],
) -> Vec<Vec<u8>> {
    let images = [
        loader.image(versions[0], &payload(versions[0])),
        loader.image(versions[1], &noise(7, 6000)),
    ];
    maker.release_all(&images);
    images.into()
}

/// What a product does from a restart on, until it has nothing left to do. It gives the versions that
/// it has run with, having confirmed them.
fn run_until_current<const WORD: usize, const BLOCK: usize>(
    device: &mut Two<WORD, BLOCK>,
    loader: &impl Loader,
    server: &mut Replies,
) -> Vec<Vec<u8>> {
    let mut kept = Vec::new();
    for _ in 0..4 {
        let versions = device.restart(loader);
        match device.offline(Task::Confirm) {
            Err(ErrorKind::PartlyStarted) => continue,
            confirmed => confirmed.unwrap(),
        };
        kept.push(versions);
        match device.poll(server).unwrap() {
            Outcome::Ready { .. } => device.install(),
            Outcome::Current(_) | Outcome::Reverted(_) => return kept,
            other => panic!("{other:?}"),
        }
    }
    panic!("it restarts for ever: {kept:?}")
}

pub fn live<const WORD: usize, const BLOCK: usize>(
    maker: &Maker<gitpack::Sha1Id>,
    loader: &impl Loader,
    mut device: Two<WORD, BLOCK>,
) {
    for (number, image) in release(maker, loader, [1, 1]).iter().enumerate() {
        device.flash_primary(number, image);
    }
    device.provision(maker, maker.origin.id("main"));
    release(maker, loader, [2, 2]);
    assert!(device.fetch(maker) < 4000);
    let server = &mut maker.server();

    // Half a request is never kept.
    for mut device in device.cut_during(Task::Install, 5, &[Cut::Before, Cut::After]) {
        let kept = run_until_current(&mut device, loader, server);
        assert!(kept == [[2, 2]] || kept == [[1, 1], [2, 2]], "{kept:?}");
    }
    // Half a confirmation is made whole.
    device.install();
    assert_eq!(device.restart(loader), [2, 2]);
    let cut = device.cut_during(Task::Confirm, 1, &[Cut::Before]);
    assert_eq!(run_until_current(&mut cut[0].clone(), loader, server), [[2, 1], [2, 2]]);
    device.confirm();

    // Only what has changed is swapped.
    release(maker, loader, [2, 3]);
    assert_eq!(run_until_current(&mut device, loader, &mut maker.server()), [[2, 2], [2, 3]]);

    // If the bootloader refuses one image, the other goes back too.
    let mut images = release(maker, loader, [4, 4]);
    images[1][3000] ^= 1;
    let commit = maker.release_all(&images);
    assert_eq!(run_until_current(&mut device, loader, &mut maker.server()), [[2, 3], [2, 3]]);
    assert_eq!(device.poll(&mut maker.server()), Ok(Outcome::Skipped(commit)));
}

#[test]
fn the_images_of_a_release_are_kept_together_or_not_at_all() {
    for is_async in [false, true] {
        let Some(maker) = &Maker::new() else { return };
        let loader = &Model::new(Mode::SwapUsingOffset, 4096, &[[5, 6], [4, 4]]);
        live::<8, 4096>(maker, loader, Device { is_async, ..loader.device(maker) });
    }
}
