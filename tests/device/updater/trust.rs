//! What is signed, by whom, and when.

use gitpack::hash::Sha1;

use super::*;
use crate::support::both_hashes;

both_hashes!(
    only_what_a_trusted_key_has_signed_touches_the_slot,
    a_tag_counts_only_under_its_own_name
);

pub fn refused<I>(refusal: Refusal) -> Result<Outcome<I>, ErrorKind> {
    Err(ErrorKind::Untrusted(refusal))
}

fn only_what_a_trusted_key_has_signed_touches_the_slot<H: Hash>() {
    let Some(maker) = Maker::new() else { return };
    let (old, other) = (image(1, 9000), Key::new());
    let mut board = Board::<H>::with(&maker, 16, &old);
    let (new, spare) = (revised(&old, b"changed"), board.spare.operations());
    maker.origin.write(IMAGE, &new);
    maker.commit_with(&maker.key, &[]);
    assert_eq!(board.poll(maker.server()), refused(Refusal::Unsigned));

    // A good signature, moved to another commit.
    let signed = maker.origin.git(&format!("cat-file commit {}", maker.commit()));
    let forged: H::Id = maker.origin.object("commit", format!("{signed}, and more\n").as_bytes());
    maker.origin.git(&format!("update-ref HEAD {forged}"));
    assert_eq!(board.poll(maker.server()), refused(Refusal::BadSignature));

    // The message is many windows long.
    let message: String =
        image(2, 60_000).iter().map(|byte| char::from(b'a' + byte % 26)).collect();
    let commit = maker.commit_with(&other, &["-S", "-m", &message]);
    assert_eq!(board.poll(maker.server()), refused(Refusal::UnknownKey));
    assert_eq!(board.spare.operations(), spare);

    board.keys.push(other.public());
    board.fetch(maker.server(), commit, &new);
    // With the key withdrawn, what it has signed is no longer ready.
    board.keys.pop();
    assert_eq!(board.poll(maker.server()), refused(Refusal::UnknownKey));
}

fn a_tag_counts_only_under_its_own_name<H: Hash>() {
    let Some(maker) = Maker::<H::Id>::new() else { return };
    let (mut board, mut new) = (Board::<H>::new(&maker, 16), image(1, 9000));
    for source in ["stable:boards/a/firmware.bin", "refs/tags/stable:boards/a/firmware.bin"] {
        new = revised(&new, b"changed");
        maker.origin.write(IMAGE, &new);
        let commit = maker.commit_with(&maker.key, &[]);
        board.source = source;
        maker.git(&maker.key, &["tag", "-f", "-a", "-m", "unsigned", "stable"]);
        assert_eq!(board.poll(maker.server()), refused(Refusal::Unsigned));
        for name in ["stable2", "stabl", "nightly"] {
            maker.git(&maker.key, &["tag", "-f", "-s", "-m", "signed", name]);
            maker.origin.git(&format!("update-ref refs/tags/stable refs/tags/{name}"));
            assert_eq!(board.poll(maker.server()), refused(Refusal::TagName));
        }
        maker.git(&maker.key, &["tag", "-f", "-s", "-m", "signed", "stable", "HEAD"]);
        board.install(maker.server(), commit, &new);
        maker.offer_filter();
    }
    // The signature of a commit says nothing of a tag that someone has put on it.
    let commit = maker.release(b"last");
    maker.git(&maker.key, &["tag", "-f", "-a", "-m", "unsigned", "stable"]);
    assert_eq!(board.poll(maker.server()), refused(Refusal::Unsigned));
    maker.origin.git("tag -f stable");
    for source in ["stable:boards/a/firmware.bin", "tags/stable:boards/a/firmware.bin"] {
        board.source = source;
        assert_eq!(board.poll(maker.server()), refused(Refusal::NotATag));
    }
    maker.git(&maker.key, &["tag", "-f", "-s", "-m", "signed", "stable"]);
    board.install(maker.server_in(Dialect(0, "")), commit, b"last");
}

#[test]
fn an_older_release_is_taken_only_if_that_is_allowed() {
    let Some(maker) = Maker::new() else { return };
    let old = image(1, 9000);
    let first = maker.release(&old);
    let mut board = Board::<Sha1>::with(&maker, 16, &revised(&old, b"changed"));
    maker.origin.git("reset -q --hard HEAD~");
    assert_eq!(board.poll(maker.server()), refused(Refusal::Older));
    // Also if the image has gone bad before any write of the state has said that it runs.
    program(&mut board.running, b"damaged");
    assert_eq!(board.poll(maker.server()), refused(Refusal::Older));
    board.allow_older = true;
    board.install(maker.server(), first, &old);
}

#[test]
fn going_unsigned_takes_its_own_call_and_vouches_for_nothing() {
    let Some(maker) = Maker::new() else { return };
    let (mut board, new) = (Board::<Sha1>::new(&maker, 16), image(1, 9000));
    maker.origin.write(IMAGE, &new);
    let commit = maker.commit_with(&maker.key, &[]);
    let (mut engine, mut memory) = (Engine::new(), vec![0; 33 << 10]);
    let mut updater = Updater::insecure(SOURCE, &mut engine, &mut memory).unwrap();
    let mut storage = Storage::new(&mut board.running, &mut board.spare, &mut board.state);
    let outcome = updater.update(maker.server(), &mut storage, Boot::Confirmed, |_| {});
    board.expect_ready(outcome.map_err(|error| error.kind()), commit, &new);
    assert_eq!(board.poll(maker.server()), refused(Refusal::Unsigned));
}

#[test]
fn a_refused_release_is_not_fetched_at_each_poll() {
    let Some(maker) = Maker::<gitpack::Sha1Id>::new() else { return };
    let mut board = Board::<Sha1>::new(&maker, 16);
    maker.commit_with(&Key::new(), &["-S"]);
    let (mut engine, mut memory) = (Engine::with(Sha1::new(), Tiny::new()), [0; 512]);
    let mut updater =
        Updater::new(SOURCE, Signers::new(&board.keys), Built::Unknown, &mut engine, &mut memory)
            .unwrap();
    let mut storage = Storage::new(&mut board.running, &mut board.spare, &mut board.state);
    let mut requests = |mut server: Replies| {
        let outcome = updater.update(&mut server, &mut storage, Boot::Confirmed, |_| {});
        (outcome.err().map(|error| error.kind()), server.requests)
    };
    let unknown = Some(ErrorKind::Untrusted(Refusal::UnknownKey));
    assert_eq!(requests(maker.server()), (unknown, 4));
    // But now and then, as the refusal may have come of a bad reply.
    for poll in 1..=17 {
        assert_eq!(requests(maker.server()), (unknown, if poll == 16 { 4 } else { 1 }));
    }
    maker.release(b"image");
    assert_eq!(requests(maker.server()).0, None);
}

pub const STABLE: &str = "refs/tags/stable:boards/a/firmware.bin";

impl<I: ObjectId> Maker<I> {
    /// Moves a signed tag, and gives its id.
    pub fn tag(&self, key: &Key, name: &str, commit: I, message: &str) -> I {
        self.git(key, &["tag", "-f", "-s", "-m", message, name, &commit.to_string()]);
        self.origin.id(&format!("refs/tags/{name}"))
    }
}

#[test]
fn tags_are_ordered_by_their_own_dates() {
    let Some(maker) = Maker::new() else { return };
    let mut board = Board::<Sha1> { source: STABLE, ..Board::new(&maker, 16) };
    let (beta, hotfix) = (maker.release(b"2.0"), maker.release(b"1.1"));
    let earlier = maker.tag(&maker.key, "stable", hotfix, "1.1");
    board.install(maker.server(), hotfix, b"1.1");
    maker.tag(&maker.key, "stable", beta, "2.0");
    board.install(maker.server(), beta, b"2.0");
    let replay = |board: &mut Board<Sha1>, tag| {
        maker.origin.git(&format!("update-ref refs/tags/stable {tag}"));
        board.poll(maker.server())
    };
    assert_eq!(replay(&mut board, earlier), refused(Refusal::Older));

    // A new tag of what runs is checked once, and its date counts.
    let missed = maker.tag(&maker.key, "stable", hotfix, "back");
    maker.tag(&maker.key, "stable", beta, "no, 2.0");
    assert_eq!(board.poll(maker.server()), Ok(Outcome::Current(beta)));
    let (mut server, before) = (maker.server(), board.operations());
    assert_eq!(board.poll(&mut server), Ok(Outcome::Current(beta)));
    assert_eq!((server.requests, board.operations()), (1, before));
    assert_eq!(replay(&mut board, missed), refused(Refusal::Older));
}

#[test]
fn one_damaged_record_does_not_lose_the_date() {
    let Some(maker) = Maker::new() else { return };
    let mut board = Board::<Sha1>::with(&maker, 16, b"with a hole");
    board.install(maker.server(), maker.release(b"mended"), b"mended");
    maker.origin.git("reset -q --hard HEAD~");
    let mut server = maker.server();
    for at in [0, 1024].into_iter().flat_map(|bank| (bank..bank + 512).step_by(13)) {
        let (mut damaged, mut state) = (board.clone(), board.state.bytes().to_vec());
        state[at] ^= 0x10;
        program(&mut damaged.state, &state);
        // A failure in between must not take the last copy either.
        server.left = 400;
        assert!(damaged.poll(&mut server).is_err());
        server.left = usize::MAX;
        assert_eq!(damaged.poll(&mut server), refused(Refusal::Older), "byte {at}");
    }
}

#[test]
fn a_release_that_waits_is_bound_to_its_tag() {
    let Some(maker) = Maker::new() else { return };
    let mut board =
        Board::<Sha1> { source: "beta:boards/a/firmware.bin", ..Board::new(&maker, 16) };
    maker.origin.write(IMAGE, "beta");
    let commit = maker.commit_with(&maker.key, &[]);
    maker.tag(&maker.key, "beta", commit, "beta");
    board.fetch(maker.server(), commit, b"beta");
    board.source = SOURCE;
    assert_eq!(board.poll(maker.server()), refused(Refusal::Unsigned));
    board.source = STABLE;
    for (target, refusal) in [("main", Refusal::NotATag), ("refs/tags/beta", Refusal::TagName)] {
        maker.origin.git(&format!("update-ref refs/tags/stable {target}"));
        assert_eq!(board.poll(maker.server()), refused(refusal));
    }
    // Once it is promoted, the image need not come again.
    let before = board.spare.operations();
    maker.tag(&maker.key, "stable", commit, "stable");
    board.fetch(maker.server(), commit, b"beta");
    assert_eq!(board.spare.operations(), before);
}

#[test]
fn a_short_name_keeps_its_kind_of_ref_and_one_of_two_kinds_is_refused() {
    let Some(maker) = Maker::new() else { return };
    let blank = Board::<Sha1> { source: "main:boards/a/firmware.bin", ..Board::new(&maker, 16) };
    let (mut board, reviewed) = (blank.clone(), maker.release(b"reviewed"));
    board.install(maker.server(), reviewed, b"reviewed");
    maker.tag(&maker.key, "main", maker.release(b"not reviewed"), "main");
    maker.origin.git("reset -q --hard HEAD~");
    assert_eq!(board.poll(maker.server()), Ok(Outcome::Current(reviewed)));
    assert_eq!(blank.clone().poll(maker.server()), Err(ErrorKind::AmbiguousRef));
    maker.origin.git("update-ref -d refs/heads/main");
    assert_eq!(board.poll(maker.server()), Err(ErrorKind::RefNotFound));
}

#[test]
fn removing_a_key_undoes_the_date_that_it_has_signed() {
    let Some(maker) = Maker::new() else { return };
    let (spare, now) = (Key::new(), maker.time.replace(4_000_000_000));
    let mut board = Board::<Sha1>::with(&maker, 16, b"from 2096");
    maker.time.set(now);
    maker.origin.write(IMAGE, "today");
    let commit = maker.commit_with(&spare, &["-S"]);
    board.keys.push(spare.public());
    assert_eq!(board.poll(maker.server()), refused(Refusal::Older));
    board.keys.remove(0);
    board.install(maker.server(), commit, b"today");
}
