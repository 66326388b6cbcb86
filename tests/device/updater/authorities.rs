//! Trust over the years: an offline root, leaked keys, wrong dates, and a device with no state.

use gitpack::error::Misuse;
use gitpack::hash::Sha1;
use gitpack::updater::Plan;

use super::trust::{STABLE, refused};
use super::*;
use crate::support::both_hashes;
use crate::support::mock_flash::Cut;

const FAR: u64 = 4_000_000_000;

/// A new key that `root` has certified for the principal `stable`.
fn certified(root: &Key, serial: u64, kind: &str) -> Key {
    let key = Key::of_type(&["-t", kind]);
    let (serial, path) = (serial.to_string(), key.path());
    root.keygen(
        &["-q", "-s", "key", "-I", "ci", "-n", "stable", "-z", &serial, path.to_str().unwrap()],
        b"",
    );
    key
}

/// Commits `image` with no signature, and moves `stable` to it with the key's certificate.
fn publish<I: ObjectId>(maker: &Maker<I>, key: &Key, image: &[u8]) -> I {
    maker.origin.write(IMAGE, image);
    let commit = maker.commit_with(key, &[]);
    retag(maker, key, commit);
    commit
}

fn retag<I: ObjectId>(maker: &Maker<I>, key: &Key, commit: I) {
    let certificate =
        format!("user.signingKey={}", key.path().with_file_name("key-cert.pub").display());
    maker.git(
        key,
        &["-c", &certificate, "tag", "-f", "-s", "-m", "next", "stable", &commit.to_string()],
    );
}

fn board<H: Hash>(maker: &Maker<H::Id>, roots: &[&Key]) -> Board<H> {
    let keys = roots.iter().map(|root| root.public().authority_for("stable")).collect();
    Board { source: STABLE, keys, ..Board::new(maker, 16) }
}

both_hashes!(a_leak_from_start_to_end);
fn a_leak_from_start_to_end<H: Hash>() {
    let Some(maker) = Maker::<H::Id>::new() else { return };
    let (root, leaked) = (&maker.key, certified(&maker.key, 7, "ed25519"));
    let (mut online, good) = (board::<H>(&maker, &[root]), publish(&maker, &leaked, b"good"));
    online.install(maker.server(), good, b"good");
    let mut offline = online.clone();

    let now = maker.time.replace(FAR);
    online.install(maker.server(), publish(&maker, &leaked, b"thief's"), b"thief's");
    maker.time.set(now);
    publish(&maker, &leaked, b"mended");
    assert_eq!(online.poll(maker.server()), refused(Refusal::Older));

    // The new key tags the release that the second device runs, and then a later one.
    let new = certified(root, 8, "ecdsa");
    retag(&maker, &new, good);
    online.install(maker.server(), good, b"good");
    let mut untouched = offline.clone();
    assert_eq!(untouched.poll(maker.server()), Ok(Outcome::Current(good)));
    let mended = publish(&maker, &new, b"mended");
    online.install(maker.server(), mended, b"mended");
    offline.install(maker.server(), mended, b"mended");

    maker.time.set(FAR + 1000);
    publish(&maker, &leaked, b"thief's again");
    for mut device in [online, offline, untouched] {
        assert_eq!(device.poll(maker.server()), refused(Refusal::Revoked));
        device.allow_older = true;
        assert_eq!(device.poll(maker.server()), refused(Refusal::Revoked));
    }
}

#[test]
fn a_serial_is_saved_from_a_release_that_is_not_installed() {
    let Some(maker) = Maker::new() else { return };
    let [old, new] = [1, 2].map(|serial| certified(&maker.key, serial, "ed25519"));
    let mut board = board::<Sha1>(&maker, &[&maker.key]);
    board.install(maker.server(), publish(&maker, &old, b"good"), b"good");
    let broken = publish(&maker, &old, b"broken");
    let (mut reverted, mut waiting) = (board.clone(), board.clone());
    reverted.fetch(maker.server(), broken, b"broken");
    reverted.update(maker.server(), Boot::Reverted).unwrap();

    retag(&maker, &new, broken);
    assert_eq!(reverted.poll(maker.server()), Ok(Outcome::Skipped(broken)));
    let mut server = maker.server();
    assert_eq!((reverted.poll(&mut server), server.requests), (Ok(Outcome::Skipped(broken)), 1));
    waiting.fetch(maker.server(), broken, b"broken");
    publish(&maker, &old, b"thief's");
    for mut device in [reverted, waiting] {
        assert_eq!(device.poll(maker.server()), refused(Refusal::Revoked));
    }
}

#[test]
fn each_authority_has_its_own_serials_and_undoes_only_its_own_dates() {
    let Some(maker) = Maker::new() else { return };
    let (first, second) = (&maker.key, &Key::of_type(&["-t", "ecdsa"]));
    let mut board = board::<Sha1>(&maker, &[first, second]);
    for (root, serial) in [(first, 5), (second, 2)] {
        let image = [serial as u8];
        board.install(
            maker.server(),
            publish(&maker, &certified(root, serial, "ed25519"), &image),
            &image,
        );
    }
    publish(&maker, &certified(first, 4, "ed25519"), b"revoked");
    assert_eq!(board.poll(maker.server()), refused(Refusal::Revoked));
    maker.time.set(1_600_000_000);
    publish(&maker, &certified(first, 9, "ed25519"), b"old");
    assert_eq!(board.poll(maker.server()), refused(Refusal::Older));

    let mut keys = vec![board.keys[0]; 5];
    let plan = |keys: &[_]| {
        Plan::new(b"v", [b"a"], keys, Built::Unknown).map(drop).map_err(|it| it.kind())
    };
    keys.extend([board.keys[1], Key::new().public().authority_for("a"), Key::new().public()]);
    assert_eq!(plan(&keys), Ok(()));
    keys.push(Key::new().public().authority_for("a"));
    assert_eq!(plan(&keys), Err(Misuse::OutOfRange.into()));
}

#[test]
fn one_damaged_record_brings_back_no_wrong_date_and_no_revoked_key() {
    let Some(maker) = Maker::new() else { return };
    let [old, new] = [1, 2].map(|serial| certified(&maker.key, serial, "ed25519"));
    let (mut board, now) = (board::<Sha1>(&maker, &[&maker.key]), maker.time.replace(FAR));
    board.install(maker.server(), publish(&maker, &old, b"far"), b"far");
    let (mut thief, _) = (maker.server(), maker.time.replace(now));
    board.install(maker.server(), publish(&maker, &new, b"near"), b"near");
    let later = publish(&maker, &new, b"later");
    let damaged = [0, 300, 1024, 1324].map(|at| {
        let (mut damaged, mut state) = (board.clone(), board.state.bytes().to_vec());
        state[at] ^= 0x10;
        program(&mut damaged.state, &state);
        damaged.clone().fetch(maker.server(), later, b"later");
        damaged
    });
    maker.time.set(FAR + 1000);
    publish(&maker, &old, b"thief's");
    for mut damaged in damaged {
        assert_eq!(damaged.poll(&mut thief), refused(Refusal::Revoked));
    }
}

#[test]
fn a_device_whose_state_does_not_know_its_firmware_goes_by_the_date_of_its_build() {
    let Some(maker) = Maker::new() else { return };
    let (mut known, mut blank) =
        (Board::<Sha1>::with(&maker, 16, b"one"), Board::<Sha1>::new(&maker, 16));
    let (mut flashed, commit) = (known.clone(), maker.release(b"two"));
    program(&mut flashed.running, b"three");
    for board in [&mut blank, &mut flashed] {
        board.built = Built::At(maker.time.get() + 1);
        assert_eq!(board.poll(maker.server()), refused(Refusal::Older));
        board.built = Built::At(maker.time.get());
        board.fetch(maker.server(), commit, b"two");
    }
    // So a wrong clock in a build locks out no device that has installed it.
    known.built = Built::At(FAR);
    known.fetch(maker.server(), commit, b"two");
}

/// A chip that takes its time over each claim.
#[derive(Default)]
struct Slow {
    software: Software,
    polls: usize,
}

impl Verifier for Slow {
    fn reset(&mut self) {
        self.software.reset();
    }

    fn update(&mut self, bytes: &[u8]) {
        self.software.update(bytes);
    }

    fn finish(&mut self, digest: &mut [u8; 64]) -> bool {
        self.software.finish(digest)
    }

    fn poll_verify(&mut self, claim: Claim<'_>) -> Poll<Result<(), Refusal>> {
        self.polls += 1;
        if self.polls.is_multiple_of(5000) {
            self.software.poll_verify(claim)
        } else {
            Poll::Pending
        }
    }
}

#[test]
fn a_verifier_may_answer_later_while_the_watchdog_is_fed() {
    let Some(maker) = Maker::new() else { return };
    let mut board = board::<Sha1>(&maker, &[&maker.key]);
    let commit = publish(&maker, &certified(&maker.key, 1, "ecdsa"), b"image");
    let (mut engine, mut memory, mut steps) = (Engine::new(), vec![0; 33 << 10], 0);
    let signers = Signers::with_verifier(&board.keys, Slow::default());
    let mut updater =
        Updater::new(STABLE, signers, Built::Unknown, &mut engine, &mut memory).unwrap();
    let storage = &mut Storage::new(&mut board.running, &mut board.spare, &mut board.state);
    let outcome = updater.update(maker.server(), storage, Boot::Confirmed, |_| steps += 1);
    board.expect_ready(outcome.map_err(|it| it.kind()), commit, b"image");
    assert!(steps > 10_000, "{steps}");
}

#[test]
fn a_release_that_waits_does_not_replace_newer_firmware_that_was_flashed_by_hand() {
    let Some(maker) = Maker::new() else { return };
    let mut board = Board::<Sha1>::with(&maker, 16, b"one");
    board.fetch(maker.server(), maker.release(b"two"), b"two");
    program(&mut board.running, b"five");
    board.built = Built::At(maker.time.get() + 1);
    assert_eq!(board.poll(maker.server()), refused(Refusal::Older));
}

#[test]
fn after_any_power_cut_a_higher_serial_undoes_a_wrong_date() {
    let Some(maker) = Maker::new() else { return };
    let [old, new] = [1, 2].map(|serial| certified(&maker.key, serial, "ed25519"));
    let (blank, now) = (board::<Sha1>(&maker, &[&maker.key]), maker.time.replace(FAR));
    let far = publish(&maker, &old, b"far");
    let mut waiting = blank.clone();
    waiting.fetch(maker.server(), far, b"far");
    let stolen = maker.origin.git("rev-parse stable");
    maker.time.set(now);
    let near = publish(&maker, &new, b"near");
    let mended = maker.origin.git("rev-parse stable");
    let mut servers = HashMap::new();
    let mut poll = |board: &mut Board<Sha1>, tag: &str| {
        std::fs::write(maker.origin.path().join(".git/refs/tags/stable"), tag).unwrap();
        board.poll(servers.entry(tag.to_owned()).or_insert_with(|| maker.server()))
    };
    for (start, tag) in [(&blank, &stolen), (&waiting, &mended)] {
        for operation in 0.. {
            let mut board = start.clone();
            board.state.cut_power_after(operation, Cut::Before);
            if poll(&mut board, tag).is_ok() {
                assert!(operation > 15);
                break;
            }
            board.state.power_on();
            if let Ok(Outcome::Ready { .. }) = poll(&mut board, &stolen) {
                board.swap();
            }
            let outcome = poll(&mut board, &mended);
            board.expect_ready(outcome, near, b"near");
        }
    }
}

#[test]
fn a_release_that_fails_does_not_erase_the_last_copy_of_a_serial() {
    let Some(maker) = Maker::new() else { return };
    let [old, new] = [1, 2].map(|serial| certified(&maker.key, serial, "ed25519"));
    let (mut board, good) = (board::<Sha1>(&maker, &[&maker.key]), publish(&maker, &old, b"good"));
    board.install(maker.server(), good, b"good");
    retag(&maker, &new, good);
    assert_eq!(board.poll(maker.server()), Ok(Outcome::Current(good)));
    for at in [100, 1124] {
        let (mut damaged, mut state) = (board.clone(), board.state.bytes().to_vec());
        state[at] ^= 0x10;
        program(&mut damaged.state, &state);
        std::fs::remove_file(maker.origin.path().join(IMAGE)).unwrap();
        retag(&maker, &new, maker.commit_with(&new, &[]));
        assert_eq!(damaged.poll(maker.server()), Err(ErrorKind::PathNotFound));
        publish(&maker, &old, b"thief's");
        assert_eq!(damaged.poll(maker.server()), refused(Refusal::Revoked));
    }
}
