//! Flash and memory of many shapes and sizes.

use gitpack::error::Buffer;
use gitpack::flash::TornAsJunk;
use gitpack::hash::Sha1;
use gitpack::updater::state_size;

use super::*;
use crate::support::mock_flash::{Cut, Ecc, EccError};

#[test]
fn what_is_too_small_is_named_with_a_size_that_will_do() {
    let Some(maker) = Maker::new() else { return };
    let new = image(1, 40_000);
    let (commit, mut server) = (maker.release(&new), maker.server());
    let short = |buffer, needed| Err(ErrorKind::BufferTooSmall { buffer, needed });
    assert_eq!(Board::<Sha1>::new(&maker, 38).poll(&mut server), short(Buffer::Slot, 40 << 10));

    let mut board = Board::<Sha1>::new(&maker, 40);
    board.state = MockFlash::new(34 << 10);
    assert_eq!(board.poll(&mut server), short(Buffer::State, state_size(1024) as u64));
    board.state = MockFlash::new(state_size(1024));
    board.memory = 150;
    assert_eq!(board.poll(&mut server), short(Buffer::Workspace, 163));
    board.memory = 163;
    board.install(&mut server, commit, &new);

    // A whole window in RAM needs no history, and the trees need not fit.
    (board.memory, board.state) = (33 << 10, MockFlash::new(2 << 10));
    let newer = revised(&new[..30_000], &image(2, 9000));
    board.install(maker.server(), maker.release(&newer), &newer);
    board.install(maker.server(), maker.release(&new), &new);
}

#[cfg(feature = "embedded-storage-async")]
#[test]
fn async_flash_of_any_word_size_gets_the_image_in_short_steps() {
    use embedded_storage::nor_flash::{ErrorType, ReadNorFlash};
    use embedded_storage_async::nor_flash as waiting;

    use crate::support::clients::{daemon, waiting::block_on};

    struct Slow<F>(F);

    async fn wait() {
        let mut polls = [std::task::Poll::Pending, std::task::Poll::Ready(())].into_iter();
        std::future::poll_fn(|_| polls.next().unwrap()).await;
    }

    impl<F: ErrorType> ErrorType for Slow<F> {
        type Error = F::Error;
    }

    impl<F: ReadNorFlash> waiting::ReadNorFlash for Slow<F> {
        const READ_SIZE: usize = F::READ_SIZE;

        async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), F::Error> {
            wait().await;
            self.0.read(offset, bytes)
        }

        fn capacity(&self) -> usize {
            self.0.capacity()
        }
    }

    impl<F: NorFlash> waiting::NorFlash for Slow<F> {
        const WRITE_SIZE: usize = F::WRITE_SIZE;
        const ERASE_SIZE: usize = F::ERASE_SIZE;

        async fn erase(&mut self, from: u32, to: u32) -> Result<(), F::Error> {
            wait().await;
            self.0.erase(from, to)
        }

        async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), F::Error> {
            wait().await;
            self.0.write(offset, bytes)
        }
    }

    fn send<T: Send>(value: T) -> T {
        value
    }

    let Some(maker) = Maker::<gitpack::Sha1Id>::new() else { return };
    let (keys, port) = ([maker.key.public()], maker.origin.daemon());
    let (mut engine, mut memory) = (Engine::with(Sha1::new(), Tiny::new()), [0; 2048]);
    let mut updater =
        Updater::new(SOURCE, Signers::new(&keys), Built::Unknown, &mut engine, &mut memory)
            .unwrap();
    // The slots swap their roles, and each is one erase block.
    let mut slots = [(); 2].map(|()| MockFlash::<16, 512, { 128 << 10 }>::new(128 << 10));
    let (mut state, mut new) = (MockFlash::<1, 4, 128>::new(48 << 10), image(1, 60_000));
    for round in 0..3 {
        new = revised(&new, &image(round, 20_000));
        let (wanted, [running, spare]) = (maker.release(&new), &mut slots);
        let mut storage = Storage::new(Slow(running), Slow(spare), Slow(&mut state));
        let mut seen = Vec::new();
        let update =
            updater.update_async(daemon(port, "/repo"), &mut storage, Boot::Confirmed, |it| {
                seen.push(it)
            });
        let outcome = block_on(send(update)).unwrap();
        assert!(matches!(outcome, Outcome::Ready { commit, .. } if commit == wanted));
        assert!(slots[1].bytes().starts_with(&new));
        seen.retain(|progress| progress.total() == new.len() as u64);
        assert!(seen.windows(2).all(|pair| pair[1].done() - pair[0].done() <= 512));
        assert_eq!((seen[0].done(), seen[seen.len() - 1].done()), (0, new.len() as u64));
        slots.swap(0, 1);
    }
}

#[test]
fn one_chip_holds_all_three_unless_they_overlap_and_a_revert_needs_no_server() {
    let Some(maker) = Maker::<gitpack::Sha1Id>::new() else { return };
    let chip = std::cell::RefCell::new(MockFlash::<4, 4, 1024>::new(64 << 10));
    let on_chip = |kib: [std::ops::Range<u32>; 3]| {
        let [running, spare, state] = kib.map(|range| range.start << 10..range.end << 10);
        Storage::on_chip(&chip, running, spare, state)
    };
    for overlapping in [[0..8, 7..16, 16..64], [0..8, 8..17, 16..64], [60..64, 8..16, 16..61]] {
        assert!(on_chip(overlapping).is_err());
    }
    let (keys, mut engine, mut memory) = ([maker.key.public()], Engine::new(), vec![0; 33 << 10]);
    let mut updater =
        Updater::new(SOURCE, Signers::new(&keys), Built::Unknown, &mut engine, &mut memory)
            .unwrap();

    // The slots swap their roles.
    let mut commits = Vec::new();
    for (running, spare, image) in [(0..8, 8..16, b"one"), (8..16, 0..8, b"two")] {
        let (at, commit) = (spare.start as usize * 1024, maker.release(image));
        let storage = &mut on_chip([running, spare, 16..64]).unwrap();
        updater.update(maker.server(), storage, Boot::Confirmed, |_| {}).unwrap();
        assert!(chip.borrow().bytes()[at..].starts_with(image));
        assert_eq!(updater.running_commit(), commits.last().copied());
        commits.push(commit);
    }
    let storage = &mut on_chip([8..16, 0..8, 16..64]).unwrap();
    assert_eq!(updater.note_revert(storage, |_| {}).unwrap(), Some(commits[1]));
    assert_eq!(updater.note_revert(storage, |_| {}).unwrap(), None);
    assert_eq!(updater.running_commit(), Some(commits[0]));
    updater.update(maker.server(), storage, Boot::OnTrial, |_| {}).unwrap();
    assert_eq!(updater.running_commit(), None);
}

/// A cut at each write and erase, on flash of this shape, with a prepared update.
fn torn_words_are_survived<const W: usize, const E: usize>(memory: usize) {
    let Some(maker) = Maker::<gitpack::Sha1Id>::new() else { return };
    let new = noise(3, 3 * E + 5000);
    let (commit, mut server, keys) = (maker.release(&new), maker.server(), [maker.key.public()]);
    maker.prepare::<Sha1>("main");
    let fresh = || [5 * E + 4096, 5 * E + 4096, state_size(E)].map(MockFlash::<4, W, E>::new);
    let mut poll = |[running, spare, state]: &mut [MockFlash<4, W, E>; 3], knows_ecc: bool| {
        let (mut engine, mut memory) = (Engine::with(Sha1::new(), Tiny::new()), vec![0; memory]);
        let signers = Signers::with_verifier(&keys, Remembering::default());
        let mut updater =
            Updater::new(SOURCE, signers, Built::Unknown, &mut engine, &mut memory).unwrap();
        let is_torn =
            if knows_ecc { |it: &EccError| *it == EccError::Torn } else { |_: &EccError| false };
        let [running, spare, state] =
            [running, spare, state].map(|it| TornAsJunk::new(Ecc(it), is_torn));
        let storage = &mut Storage::new(running, spare, state);
        updater.update(&mut server, storage, Boot::Confirmed, |_| {}).map_err(|it| it.kind())
    };
    let (mut whole, mut stuck) = (fresh(), 0);
    poll(&mut whole, true).unwrap();
    for chip in [1, 2] {
        for operations in 0..whole[chip].operations() {
            let mut flash = fresh();
            flash[chip].cut_power_after(operations, Cut::Torn);
            assert_eq!(poll(&mut flash, true), Err(ErrorKind::Write));
            // An error of another kind is not taken for damage.
            let before = flash.each_ref().map(MockFlash::operations);
            assert!(poll(&mut flash, true).is_err());
            assert!(chip == 1 || before == flash.each_ref().map(MockFlash::operations));
            flash[chip].power_on();
            stuck +=
                usize::from(chip == 2 && poll(&mut flash.clone(), false) == Err(ErrorKind::Read));
            assert!(
                matches!(poll(&mut flash, true), Ok(Outcome::Ready { commit: it, .. }) if it == commit)
            );
            assert!(flash[1].bytes().starts_with(&new) && !flash[1].is_torn(0..new.len()));
        }
    }
    assert!(stuck > 3, "{stuck}");
}

#[test]
fn a_torn_word_that_cannot_be_read_is_erased() {
    torn_words_are_survived::<128, 1024>(1024);
}

#[test]
fn so_is_one_that_is_as_large_as_a_block() {
    torn_words_are_survived::<4096, 4096>(13 << 10);
}

#[test]
fn slots_are_written_in_the_size_that_a_driver_prefers() {
    let Some(maker) = Maker::<gitpack::Sha1Id>::new() else { return };
    let (mut board, new) = (Board::<Sha1>::new(&maker, 64), image(1, 40_000));
    let commit = maker.release(&new);
    let (mut engine, mut memory) = (Engine::with(Sha1::new(), Tiny::new()), [0; 1024]);
    let mut updater =
        Updater::new(SOURCE, Signers::new(&board.keys), Built::Unknown, &mut engine, &mut memory)
            .unwrap();
    let mut storage =
        Storage::new(&mut board.running, &mut board.spare, &mut board.state).with_write_size(256);
    let outcome = updater.update(maker.server(), &mut storage, Boot::Confirmed, |_| {});
    board.expect_ready(outcome.map_err(|error| error.kind()), commit, &new);
    assert!(board.spare.writes < 2 * new.len() / 256 + 20, "{}", board.spare.writes);
}
