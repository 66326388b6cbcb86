//! The state: its layout, the factory's, and one that is damaged.

use gitpack::hash::Sha1;
use gitpack::updater::provision;
use gitpack::{IndexedPack, Indexer, Store, Workspace};

use super::*;
use crate::support::both_hashes;

both_hashes!(
    the_state_is_laid_out_as_the_manual_says,
    a_factory_state_makes_the_first_update_a_delta
);

/// A device in the field keeps its state, so this layout never changes.
fn the_state_is_laid_out_as_the_manual_says<H: Hash>() {
    let Some(maker) = Maker::<H::Id>::new() else { return };
    let mut board = Board::<H>::with(&maker, 16, &image(1, 3000));
    let (bad, bad_image) = (maker.release(b"bad"), maker.origin.id::<H::Id>(&format!("@:{IMAGE}")));
    board.fetch(maker.server(), bad, b"bad");
    board.update(maker.server(), Boot::Reverted).unwrap();
    board.fetch(maker.server(), maker.release(b"good"), b"good");

    let (state, word) = (board.state.bytes(), |number: usize| (number as u32).to_be_bytes());
    let first = [0, 1].into_iter().max_by_key(|block| &state[block * 1024..][..16]);
    let bank = state.chunks(1024).skip(first.unwrap()).step_by(2).collect::<Vec<_>>().concat();
    let hash = if H::Id::LEN == 20 { 1 } else { 2 };
    assert_eq!(bank[..12], [*b"GPUP", word(1), word(hash)].concat());

    let (mut end, entry) = (512, &bank[384..512]);
    for (at, commit) in [(20, "@~2"), (112, "@")] {
        let (start, number) = (end, |line: String| maker.origin.git(&line).parse::<u64>().unwrap());
        for directory in ["", "boards", "boards/a"] {
            let id = maker.origin.id::<H::Id>(&format!("{commit}:{directory}"));
            let tree = maker.origin.git_with(&format!("cat-file tree {id}"), b"");
            let label = &bank[end + tree.len().next_multiple_of(32)..];
            assert!(bank[end..].starts_with(&tree));
            assert_eq!([&label[..8], &label[12..16]], [&id.as_ref()[..8], &word(tree.len())]);
            end += tree.len().next_multiple_of(32) + 32;
        }
        let id = |name: &str| [maker.origin.id::<H::Id>(name).as_ref(), &[0; 12]].concat();
        let release = [
            &id(commit)[..32],
            &id(&format!("{commit}:{IMAGE}"))[..32],
            &number(format!("log -1 --format=%ct {commit}")).to_be_bytes(),
            &word(number(format!("cat-file -s {commit}:{IMAGE}")) as usize),
            &crc32fast::hash(IMAGE.as_bytes()).to_be_bytes(),
            &board.keys[0].as_bytes()[..4],
            &word(start),
            &word(end),
        ];
        assert_eq!(bank[at..at + 92], release.concat());

        // The further record has the signed date, and the image once more.
        let (voucher, version) = if at == 20 { (24, 36) } else { (40, 76) };
        assert_eq!(bank[256 + voucher..][..16], [&[0; 8], release[2]].concat());
        assert_eq!(entry[version..][..40], [release[1], release[3], release[4]].concat());
    }
    assert_eq!(bank[204..252], [&bad.as_ref()[..8], &bad_image.as_ref()[..8], &[0; 32]].concat());
    let signer = &board.keys[0].as_bytes()[..4];
    assert_eq!(bank[256 + 76..][..48], [signer, &[0; 44]].concat());
    let name = crc32fast::hash(b"refs/heads/main").to_be_bytes();
    let head = [&b"GPUF\x01\x01\x01\x01"[..], signer, &bank[12..16], &bank[252..256], &name];
    assert_eq!((&bank[256..280], entry[0]), (&head.concat()[..], 1));
    for part in [&bank[..256], &bank[256..384], entry] {
        let (fields, crc) = part.split_at(part.len() - 4);
        assert_eq!(crc, crc32fast::hash(fields).to_be_bytes());
    }
}

fn a_factory_state_makes_the_first_update_a_delta<H: Hash>() {
    let Some(maker) = Maker::<H::Id>::new() else { return };
    let (mut board, old) = (Board::<H>::new(&maker, 32), noise(11, 20_000));
    // Enough that the trees take several blocks.
    (0..30).for_each(|number| maker.origin.write(&format!("boards/a/{number}"), "more"));
    let first = maker.release(&old);
    let pack = maker.origin.git_with("pack-objects -q --all --stdout", b"");
    let (mut engine, mut memory) = (Engine::with_hasher(H::default()), Vec::new());
    let mut workspace = Workspace::growing(&mut engine, &mut memory);
    let table = Indexer::new(&mut workspace).index_to_vec(&pack).unwrap();
    let mut store = Store::new(IndexedPack::new(&pack, table).unwrap(), &mut workspace);
    program(&mut board.state, &provision(&mut store, &first, IMAGE, 1024, 8).unwrap());
    program(&mut board.running, &old);
    assert_eq!(board.poll(maker.server()), Ok(Outcome::Current(first)));

    let new = revised(&old, b"changed");
    let (commit, mut server) = (maker.release(&new), maker.server());
    board.fetch(&mut server, commit, &new);
    assert!(server.sent < maker.thin_size() + 700, "{}", server.sent);
}

#[test]
fn an_unexpected_running_image_or_damaged_state_only_costs_bytes() {
    let Some(maker) = Maker::new() else { return };
    let old = noise(11, 20_000);
    let board = Board::<Sha1>::with(&maker, 32, &old);
    let mut probed = board.clone();
    program(&mut probed.running, b"a debug build");
    probed.clone().fetch(maker.server(), maker.origin.id("HEAD"), &old);

    let new = revised(&old, b"changed");
    maker.origin.write("note-0", "changed");
    let (commit, mut server) = (maker.release(&new), maker.server());
    probed.fetch(&mut server, commit, &new);
    // Each byte of the record, the trees and their labels.
    for at in (0..4096).step_by(7) {
        let (mut damaged, mut state) = (board.clone(), board.state.bytes().to_vec());
        state[at] ^= 0x10;
        program(&mut damaged.state, &state);
        damaged.fetch(&mut server, commit, &new);
    }
}
