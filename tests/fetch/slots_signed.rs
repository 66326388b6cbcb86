//! An installer with signers: which object must be signed, and that it does not go back.

use gitpack::bundle::Bundle;
use gitpack::fetch::{DirectoryFetch, Fetched, Installer};
use gitpack::hash::Sha1;
use gitpack::sshsig::{PublicKey, Refusal, Signers};
use gitpack::{Engine, Error, ErrorKind, ObjectId};

use crate::support::device::Device;
use crate::support::servers::Origin;
use crate::support::signing::{Key, can_sign, succeed};
use crate::support::{Hash, both_hashes, clients};

both_hashes!(
    whatever_is_under_tags_must_be_a_signed_tag,
    an_older_commit_is_refused,
    tags_go_by_their_own_dates,
    a_slot_without_a_date_goes_by_its_commit_if_that_is_signed,
);

const START: u64 = 1_700_000_000;

#[derive(Clone, Copy, Debug)]
enum Way {
    Session,
    Bundle,
    Directory,
}

const WAYS: [Way; 3] = [Way::Session, Way::Bundle, Way::Directory];

/// A maker of releases, and a device that takes them.
struct Fleet<H> {
    origin: Origin,
    port: u16,
    key: Key,
    trusted: Vec<PublicKey>,
    device: Device<H>,
    way: Way,
    allows_older: bool,
}

impl<H: Hash> Fleet<H> {
    fn new(way: Way) -> Self {
        let (origin, key) = (Origin::new::<H::Id>(), Key::new());
        origin.git("config uploadpack.allowFilter true");
        let (port, trusted) = (origin.http(), vec![key.public()]);
        Self { origin, port, key, trusted, device: Device::new(64), way, allows_older: false }
    }

    /// Runs git `time` seconds after the start, and gives the id of `name` then.
    fn git(&self, key: &Key, time: u64, words: &str, name: &str) -> H::Id {
        let mut git = key.git_in(&self.origin.path());
        succeed(
            git.env("GIT_COMMITTER_DATE", format!("@{} +0000", START + time))
                .args(words.split(' ')),
        );
        self.origin.id(name)
    }

    fn commit(&self, key: &Key, time: u64, content: &str) -> H::Id {
        self.origin.write("firmware.bin", content);
        self.origin.write("sub/file", content);
        self.origin.git("add -A");
        self.git(key, time, "commit -S -m release", "main")
    }

    fn tag(&self, time: u64, commit: H::Id) -> H::Id {
        self.git(&self.key, time, &format!("tag -f -s -m release stable {commit}"), "stable")
    }

    fn update(&self, name: &str) -> Result<(), Error> {
        let (mut engine, mut memory) = (Engine::with_hasher(H::default()), vec![0; 1 << 17]);
        let (mut signers, mut slots) = (Signers::new(&self.trusted), self.device.slots());
        let installer = Installer::new(&mut engine, &mut memory, &mut signers, name);
        let mut installer = if self.allows_older { installer.allow_older() } else { installer };
        let (mut server, buf) = (clients::http(self.port), &mut [0; 256]);
        match self.way {
            Way::Session => {
                let (mut session, mut pack) = (slots.session(name)?, Vec::new());
                if let Fetched::Pack(id) = session.download(&mut server, &mut pack, buf)? {
                    installer.found_by(&session).install(&mut slots, &pack[..], &id)?;
                }
            }
            Way::Bundle => {
                let card = self.origin.git_with("bundle create -q - --all", b"");
                installer.install_bundle(&mut slots, &Bundle::new(&card[..])?, name)?;
            }
            Way::Directory => {
                let (mut ids, mut spool) = ([H::Id::ZERO; 8], self.device.area(2));
                let mut fetch = DirectoryFetch::new(&slots, name, "sub", &mut ids)?;
                while fetch.download(&mut server, &mut spool, buf)? {
                    installer.install_directory(&mut slots, &spool, &mut fetch)?;
                }
            }
        }
        Ok(())
    }

    /// Checks that the commit of `name` is then active, with the date `time`.
    #[track_caller]
    fn takes(&self, name: &str, time: u64) {
        self.update(name).unwrap();
        let slots = self.device.slots();
        let active = slots.active().unwrap();
        assert_eq!(active.commit(), self.origin.id(&format!("{name}^0")), "{:?}", self.way);
        assert_eq!(active.signed_date().unwrap().seconds(), START + time, "{:?}", self.way);
    }

    #[track_caller]
    fn refuses(&self, name: &str, refusal: Refusal) {
        let before = self.device.slot_bytes();
        let result = self.update(name).map_err(|error| error.kind());
        assert_eq!(result, Err(ErrorKind::Untrusted(refusal)), "{:?}", self.way);
        assert!(self.device.slot_bytes() == before);
    }
}

fn whatever_is_under_tags_must_be_a_signed_tag<H: Hash>() {
    if !can_sign() {
        return;
    }
    for fleet in WAYS.map(Fleet::<H>::new) {
        let commit = fleet.commit(&fleet.key, 1, "first");
        for (words, refusal) in [("-f", Refusal::NotATag), ("-fam unsigned", Refusal::Unsigned)] {
            fleet.origin.git(&format!("tag {words} stable"));
            fleet.refuses("stable", refusal);
            fleet.refuses("refs/tags/stable", refusal);
        }
        fleet.tag(2, commit);
        fleet.takes("stable", 2);

        // A branch cannot take the tag's place.
        fleet.commit(&fleet.key, 3, "never released");
        fleet.origin.git("tag -d stable");
        fleet.origin.git("branch stable");
        fleet.refuses("stable", Refusal::NotATag);
        fleet.takes("refs/heads/stable", 3);
    }
}

fn an_older_commit_is_refused<H: Hash>() {
    if !can_sign() {
        return;
    }
    for mut fleet in WAYS.map(Fleet::<H>::new) {
        for content in ["first", "of the same date"] {
            fleet.commit(&fleet.key, 5, content);
            fleet.takes("main", 5);
        }
        fleet.commit(&fleet.key, 4, "older");
        fleet.refuses("main", Refusal::Older);
        fleet.allows_older = true;
        fleet.takes("main", 4);
    }
}

fn tags_go_by_their_own_dates<H: Hash>() {
    if !can_sign() {
        return;
    }
    for fleet in WAYS.map(Fleet::<H>::new) {
        let offer = |tag: H::Id| fleet.origin.git(&format!("update-ref refs/tags/stable {tag}"));
        let [beta, hotfix] =
            [(1, "2.0"), (2, "1.1")].map(|it| fleet.commit(&fleet.key, it.0, it.1));
        let first = fleet.tag(2, hotfix);
        fleet.takes("stable", 2);
        let promoted = fleet.tag(3, beta);
        fleet.takes("stable", 3);
        offer(first);
        fleet.refuses("stable", Refusal::Older);

        // A new tag on the same commit moves the date, and an earlier one does not move it back.
        let missed = fleet.tag(4, hotfix);
        fleet.tag(5, beta);
        fleet.takes("stable", 5);
        let before = fleet.device.operations();
        fleet.takes("stable", 5);
        assert_eq!(fleet.device.operations(), before, "a poll writes nothing");
        offer(promoted);
        fleet.takes("stable", 5);
        fleet.origin.git(&format!("branch beta {beta}"));
        fleet.takes("refs/heads/beta", 5);
        offer(missed);
        fleet.refuses("stable", Refusal::Older);
    }
}

fn a_slot_without_a_date_goes_by_its_commit_if_that_is_signed<H: Hash>() {
    if !can_sign() {
        return;
    }
    for is_ours in [true, false] {
        let (fleet, stranger) = (Fleet::<H>::new(Way::Session), Key::new());
        fleet.commit(if is_ours { &fleet.key } else { &stranger }, 5, "first");
        fleet.device.update("main", &mut clients::http(fleet.port)).unwrap();
        assert_eq!(fleet.device.slots().active().unwrap().signed_date(), None);
        fleet.commit(&fleet.key, 4, "older");
        if is_ours { fleet.refuses("main", Refusal::Older) } else { fleet.takes("main", 4) }
    }
}

#[test]
fn a_waiting_release_sets_the_date_until_its_key_is_removed() {
    if !can_sign() {
        return;
    }
    let (mut fleet, stolen) = (Fleet::<Sha1>::new(Way::Session), Key::new());
    fleet.trusted.push(stolen.public());
    fleet.commit(&fleet.key, 5, "runs");
    fleet.takes("main", 5);
    fleet.device.running = Some(0);
    fleet.commit(&stolen, 9000, "waits");
    fleet.takes("main", 9000);
    fleet.commit(&fleet.key, 6, "right");
    fleet.refuses("main", Refusal::Older);

    fleet.trusted.pop();
    fleet.commit(&fleet.key, 4, "older than what runs");
    fleet.refuses("main", Refusal::Older);
    fleet.origin.git("reset -q --hard main~");
    fleet.takes("main", 6);
}

#[test]
fn an_authority_is_refused_by_name() {
    if !can_sign() {
        return;
    }
    let (mut fleet, root) = (Fleet::<Sha1>::new(Way::Session), Key::new());
    fleet.key.certify(&root, &["-n", "stable"]);
    fleet.trusted = vec![root.public().authority_for("stable")];
    fleet.commit(&fleet.key, 1, "first");
    fleet.refuses("main", Refusal::Authority);
}
