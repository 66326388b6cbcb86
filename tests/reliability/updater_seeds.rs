//! Seeds for [`checks::updater`](crate::checks::updater): what `git upload-pack` says to an updater,
//! and the states that this leaves.

use std::convert::Infallible;

use gitpack::fetch::{Request, Transport};
use gitpack::object::Kind;
use gitpack::{Error, ObjectId};

use crate::checks::evidence::GOOD;
use crate::checks::updater::{self, FURTHER, KEY, PACK, PATHS, Ready};
use crate::checks::{Input, recipe};
use crate::properties::Seed;
use crate::support::prepared::{prepare, standalone};
use crate::support::signing::{ForgedKey, field};
use crate::support::{Hash, Repo, copy, echoes, insert, run};

const SIGNED: u8 = 1 << 2;
const TAG: u8 = 1 << 3;
const OLD_PROTOCOL: u8 = 1 << 4;
const ASYNC: u8 = 1 << 6;
const TWO_IMAGES: u8 = 1 << 7;

/// Git as it answers over HTTP. Its replies are kept.
struct Git<'a, I> {
    repo: &'a Repo<I>,
    version: u8,
    replies: Vec<Vec<u8>>,
    unread: Vec<u8>,
}

impl<I: ObjectId> Transport for Git<'_, I> {
    type Error = Infallible;

    fn send(&mut self, mut request: Request<'_>) -> Result<(), Error<Infallible>> {
        let (mut git, get) = (self.repo.command(), request.method() == "GET");
        git.env("GIT_PROTOCOL", format!("version={}", self.version));
        git.args(["upload-pack", "--stateless-rpc"]).args(get.then_some("--advertise-refs"));
        let output = run(git.arg("."), request.fill(&mut [0; 1024]));
        let service = if get { "001e# service=git-upload-pack\n0000" } else { "" };
        self.unread = [service.as_bytes(), &output.stdout].concat();
        self.replies.push(self.unread.clone());
        Ok(())
    }

    fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<Infallible>> {
        let len = buf.len().min(self.unread.len());
        buf[..len].copy_from_slice(self.unread.drain(..len).as_slice());
        Ok(len)
    }
}

/// Updates a device with this `flash`, which must get what git has.
fn record<H: Hash>(repo: &Repo<H::Id>, flags: u8, flash: &[Vec<u8>]) -> (Seed, Ready<H::Id>) {
    let version = if flags & OLD_PROTOCOL == 0 { 2 } else { 0 };
    let mut git = Git { repo, version, replies: Vec::new(), unread: Vec::new() };
    let input = Input::join([flags, 0, 0, 16], flash);
    let ready = updater::run::<H>(&Input::parse(&input).unwrap(), &mut git);
    let ready = ready.unwrap_or_else(|| panic!("no release is ready with the flags {flags:#b}"));
    // A changed record is read only if the check puts its CRCs right as the updater does.
    for bank in ready.banks.iter().filter(|bank| bank.starts_with(b"GPUP")) {
        let mut broken = bank.clone();
        for crc in [FURTHER - 4, FURTHER + 16, FURTHER + 124, FURTHER + 252] {
            broken[crc] ^= 1;
        }
        let input = Input::join([0; 4], &[broken]);
        assert!(updater::bank(&Input::parse(&input).unwrap(), 0).starts_with(bank));
    }
    let name = if flags & TAG == 0 { "main" } else { "v1" };
    assert_eq!(ready.commit, repo.id(&format!("{name}^{{commit}}")));
    assert_eq!(ready.images.len(), if flags & TWO_IMAGES == 0 { 1 } else { 2 });
    for (image, path) in ready.images.iter().zip(PATHS) {
        assert!(*image == repo.git(&["cat-file", "blob", &format!("{name}:{path}")]));
    }
    ((flags, [flash, &git.replies].concat()), ready)
}

/// The seed with the pack of a recipe in place of git's, so that a changed object has its id.
fn with_recipe<I: ObjectId>((flags, files): &Seed, entries: &[Vec<u8>], ids: &[I]) -> Seed {
    let replies = files[4..].iter().map(|reply| {
        // A list may name a commit more than once.
        let unlink = |reply| (0..3).fold(reply, |reply: Vec<u8>, _| recipe::unlink(&reply, ids));
        match reply.windows(5).position(|here| here == b"\x01PACK") {
            Some(at) => unlink([&reply[..at - 4], PACK, b"0000"].concat()),
            None => unlink(reply.clone()),
        }
    });
    (*flags, [&files[..4], &replies.collect::<Vec<_>>(), entries].concat())
}

pub fn seeds<H: Hash>() -> Vec<Seed> {
    let (repo, key) = (Repo::<H::Id>::new(), ForgedKey { point: [3; 32], application: None });
    assert_eq!(key.line(), KEY);
    let (old, added, armor) = (echoes(1, 1100), echoes(2, 400), key.armor(&GOOD, &[]));
    let new = [&old[..500], &added, &old[500..]].concat();
    // Enough entries that git sends the trees as deltas.
    for name in ["a", "b", "z", "dir/a", "dir/b", "dir/z"] {
        repo.write(name, name);
    }
    let write = |image: &[u8]| {
        repo.write(PATHS[0], image);
        repo.write(PATHS[1], Vec::from_iter(image.iter().rev().copied()));
    };
    write(&old);
    repo.commit("Old");
    let blank = vec![Vec::new(); 4];
    let [running, both_running] = [0, TWO_IMAGES].map(|flags| {
        let [first, second] = record::<H>(&repo, flags, &blank).1.banks;
        [first, second, old.clone(), Vec::new()]
    });
    // A state with only the first record, as older firmware leaves it.
    let mut older = running.clone();
    older[..2].iter_mut().filter_map(|bank| bank.get_mut(FURTHER)).for_each(|byte| *byte = 0);

    // The branch gets a signed commit, and its unsigned twin a signed tag.
    write(&new);
    let unsigned = repo.commit("New");
    let name = if H::Id::LEN == 32 { "gpgsig-sha256" } else { "gpgsig" };
    let text = repo.text(&["cat-file", "commit", "main"]) + "\n";
    let text = text.replace("\n\n", &format!("\n{}\n", field(name, &armor)));
    let signed = repo.put(Kind::Commit, text.as_bytes());
    let text =
        format!("object {unsigned}\ntype commit\ntag v1\ntagger A <a> 4000000000 +0000\n\nHi\n");
    let tag = repo.put(Kind::Tag, (text + &armor).as_bytes());
    repo.git(&["update-ref", "refs/tags/v1", &tag.to_string()]);
    let mut seeds = vec![record::<H>(&repo, 0, &running).0];
    repo.git(&["update-ref", "refs/heads/main", &signed.to_string()]);

    let (thin, Ready { banks: [first, second], .. }) = record::<H>(&repo, SIGNED, &running);
    let [whole, tagged, old_protocol, waiting] = [
        (0, &blank[..]),
        (SIGNED | TAG, &running),
        (OLD_PROTOCOL, &running),
        (0, &[first, second, old.clone(), new.clone()]),
    ]
    .map(|(flags, flash)| record::<H>(&repo, flags, flash).0);
    let (both, Ready { banks: [first, second], .. }) =
        record::<H>(&repo, TWO_IMAGES | SIGNED, &both_running);
    let others = [
        (SIGNED | ASYNC, &older),
        (TWO_IMAGES | SIGNED | TAG, &running),
        (TWO_IMAGES | SIGNED, &[first, second, old, new]),
    ];
    seeds.extend(others.map(|(flags, flash)| record::<H>(&repo, flags, flash).0));
    repo.git(&["config", "uploadpack.allowFilter", "true"]);
    let filtered = [(0, &blank[..]), (0, &running), (TWO_IMAGES, &both_running)];
    seeds.extend(filtered.map(|(flags, flash)| record::<H>(&repo, flags, flash).0));

    let parts = [":dir/image", ":dir", "^{tree}"];
    let parts = ["main~", "main"].map(|commit| parts.map(|it| repo.id(&format!("{commit}{it}"))));
    let objects = repo.objects();
    // Each recipe has the flags of the old release's objects, of the new one's, and of all of them.
    for (seed, tips, [base, delta, all]) in [
        (&thin, &[signed][..], [0x20, 7, 0x10]),
        (&tagged, &[unsigned, tag], [0x20, 7, 0x10]),
        (&old_protocol, &[signed], [0x20, 7, 0x10]),
        (&whole, &[signed], [0, 6, 0]),
    ] {
        let ids = [parts.as_flattened(), tips].concat();
        let entries = ids.iter().enumerate().map(|(number, id)| {
            let object = objects.iter().find(|object| object.id == *id).unwrap();
            let (kind, content) = (object.kind as u8, recipe::unlink(&object.data, &ids));
            let (flags, data) = match number {
                ..3 => (kind | base, content),
                3 => (delta | all, [copy(0, 500), insert(&added), copy(500, 600)].concat()),
                4 | 5 => (delta | all | 0x40, content),
                _ => (kind | all, content),
            };
            [vec![flags, 2], data].concat()
        });
        seeds.push(with_recipe(seed, &entries.collect::<Vec<_>>(), &ids));
    }

    // Prepared updates, from the image that runs and from nothing.
    for (name, flash) in
        prepare::<H>(repo.path(), signed, PATHS[0]).iter().zip([&running[..], &blank])
    {
        let pieces =
            (0..4).map(|number| repo.git(&["cat-file", "blob", &format!("{name}:0{number}")]));
        let entries: Vec<_> =
            pieces.map(|piece| [vec![Kind::Blob as u8, 0], piece].concat()).collect();
        seeds.push(with_recipe::<H::Id>(&record::<H>(&repo, SIGNED, flash).0, &entries, &[]));
    }
    seeds.extend([thin, whole, tagged, old_protocol, waiting, both]);
    seeds
}

/// For [`checks::standalone`](crate::checks::standalone): a whole file, and a header with the same pieces.
pub fn standalone_seeds<H: Hash>() -> Vec<Seed> {
    let (repo, key) = (Repo::<H::Id>::new(), ForgedKey { point: [3; 32], application: None });
    repo.write(PATHS[0], echoes(1, 1500));
    let commit = repo.commit("One");
    let text = format!(
        "object {commit}\ntype commit\ntag v1\ntagger A <a> 9 +0000\n\nHi\n\nRollout: 100.0%\n"
    );
    let tag = repo.put(Kind::Tag, (text + &key.armor(&GOOD, &[])).as_bytes());
    let name = &prepare::<H>(repo.path(), tag, PATHS[0])[0];
    let header = format!("refs/standalone/{}{tag}{commit}\n", crate::checks::standalone::HEAD);
    let pieces = (0..5).map(|number| repo.git(&["cat-file", "blob", &format!("{name}:0{number}")]));
    let in_pieces = [header.into_bytes()].into_iter().chain(pieces).collect();
    vec![(SIGNED, vec![standalone::<H>(repo.path(), tag, &PATHS[..1])]), (0, in_pieces)]
}
