//! Installing two versions, against the objects that went into their packs. The files are a
//! [`recipe`]: the first version ends with the first commit, and the second is thin on it.
//!
//! A version that is [`installable`] must install. Any other may, or else leaves the old one.

use gitpack::fetch::{Installer, Slot, Slots};
use gitpack::object::{Kind, Mode, Tree};
use gitpack::{Engine, ObjectId, Source};

use super::installable::{IMAGE, Setup, installable};
use super::recipe::{self, LEFT_OUT, Made};
use super::{Input, LIMITS};
use crate::support::{Hash, MockDevice};

/// Every file below `tree` is in the slot. Of two entries with one name, the first counts.
fn compare<I: ObjectId>(slot: &Slot<I, MockDevice>, made: &[Made<I>], tree: I, path: &[u8]) {
    let content = |id| &made.iter().find(|made| made.id == id).unwrap().content;
    let entries: Vec<_> = Tree::<I>::new(content(tree)).map(Result::unwrap).collect();
    for (number, entry) in entries.iter().enumerate().take(4) {
        let path = [path, b"/", entry.name()].concat();
        match entry.mode() {
            _ if entries[..number].iter().any(|earlier| earlier.name() == entry.name()) => {}
            Mode::Tree if path.len() < 12 => compare(slot, made, entry.id(), &path),
            Mode::Tree | Mode::Submodule => assert!(slot.file(&path).is_err()),
            _ => {
                let file = slot.file(&path).unwrap();
                let mut bytes = vec![0; file.size() as usize];
                assert!(bytes.is_empty() || file.read_at(0, &mut bytes).is_ok());
                assert!(bytes == *content(entry.id()));
            }
        }
    }
}

pub fn check<H: Hash>(input: &Input) -> bool {
    let commit = input.files.iter().position(|file| file.first().is_some_and(|it| it & 7 == 1));
    let (first, rest) = input.files.split_at(commit.map_or(0, |at| at + 1));
    let mut bases: Vec<_> = first.iter().map(|file| file.to_vec()).collect();
    bases.iter_mut().filter_map(|file| file.first_mut()).for_each(|flags| *flags |= LEFT_OUT);
    let second: Vec<_> = bases.iter().map(Vec::as_slice).chain(rest.iter().copied()).collect();

    let setup = Setup {
        slot: 50_000,
        memory: Installer::memory_size(12) + input.number,
        scratch: if input.flag(2) { 50_000 } else { 0 },
        image: input.flag(3),
        approval: input.flag(4),
    };
    let mut slots = Slots::new([(); 2].map(|()| MockDevice::new(vec![0xff; setup.slot]))).unwrap();
    let mut engine = Engine::with_hasher(H::default());
    let mut memory = vec![0; setup.memory];
    let mut scratch = MockDevice::new(vec![0; setup.scratch]);
    // The ids in the active slot, unless it holds a version that did not have to install.
    let (mut installed, mut sound) = (Some(Vec::new()), 0);
    for files in [first, &second] {
        let cooked = recipe::cook::<H>(files);
        let Some(target) = cooked.objects.last() else { continue };
        let mut approve = |_: gitpack::fetch::Candidate<H::Id>| true;
        let mut installer = Installer::insecure(&mut engine, &mut memory)
            .with_limits(LIMITS)
            .with_scratch(&mut scratch);
        if setup.image {
            installer = installer.with_image(IMAGE);
        }
        if setup.approval {
            installer = installer.with_approval(&mut approve);
        }
        let before = slots.active().map(|slot| slot.target());
        let done = installer.install(&mut slots, input.medium(&cooked.pack), &target.id);
        let version = installed.as_ref().and_then(|ids| installable(&cooked, ids, &setup));
        assert!(version.is_none() || done.is_ok(), "a sound version is refused: {done:?}");
        sound += u32::from(version.is_some());
        if done.is_ok() {
            installed = version;
        }
        let expected = if done.is_ok() { Some(target.id) } else { before };
        assert_eq!(slots.active().map(|slot| slot.target()), expected);
        if let Some(slot) = slots.active() {
            slot.verify(H::default()).unwrap();
            let commit = cooked.objects.iter().find(|made| made.id == slot.commit()).unwrap();
            assert_eq!(commit.kind, Kind::Commit);
            let tree = H::Id::from_hex(&commit.content[5..][..2 * H::Id::LEN]).unwrap();
            compare(&slot, &cooked.objects, tree, b"");
        }
    }
    sound == 2
}
