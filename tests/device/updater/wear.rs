//! How often one poll erases a block, whatever the server says.

use gitpack::Sha1Id;
use gitpack::hash::Sha1;

use super::*;
use crate::support::servers::pkt;

/// The reply that brings a pack of these objects, each whole.
fn reply_with(objects: &[(u8, Vec<u8>)]) -> Vec<u8> {
    let mut pack = [&b"PACK\0\0\0\x02"[..], &(objects.len() as u32).to_be_bytes()].concat();
    for (kind, bytes) in objects {
        pack.push(0x80 | kind << 4 | bytes.len() as u8 & 15);
        pack.extend(crate::support::varint(bytes.len() as u64 >> 4));
        pack.extend(miniz_oxide::deflate::compress_to_vec_zlib(bytes, 1));
    }
    pack.extend([0; 20]);
    let frame = |piece: &[u8]| [format!("{:04x}\x01", piece.len() + 5).as_bytes(), piece].concat();
    [pkt("packfile\n"), pack.chunks(60_000).flat_map(frame).collect(), b"0000".into()].concat()
}

/// Answers each request for a pack with the same reply.
struct Hostile(Replies, Vec<u8>);

impl Transport for Hostile {
    type Error = io::Error;

    fn send(&mut self, request: Request<'_>) -> Result<(), Error<io::Error>> {
        if request.clone().fill(&mut [0; 99]).starts_with(b"0012command=fetch") {
            self.0.reply = io::Cursor::new(self.1.clone());
            return Ok(());
        }
        self.0.send(request)
    }

    fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<io::Error>> {
        self.0.receive(buf)
    }
}

/// The error of one poll, and the most that it has erased a block of the spare slot and of the state.
fn wear(maker: &Maker<Sha1Id>, objects: &[(u8, Vec<u8>)]) -> (ErrorKind, [usize; 2]) {
    let mut board = Board::<Sha1>::new(maker, 64);
    let error = board.poll(Hostile(maker.server(), reply_with(objects))).unwrap_err();
    (error, [board.spare.wear, board.state.wear].map(|wear| wear.into_iter().max().unwrap()))
}

#[test]
fn what_nobody_has_signed_erases_no_slot_and_no_block_of_the_state_more_than_ten_times() {
    let Some(maker) = Maker::new() else { return };
    maker.release(b"image");
    for kind in [1, 4] {
        let too_large = ErrorKind::Untrusted(Refusal::TooLarge);
        assert_eq!(wear(&maker, &[(kind, vec![b'x'; (64 << 10) + 1])]), (too_large, [0, 0]));
        let (error, [slot, state]) = wear(&maker, &vec![(kind, vec![b'x'; 64 << 10]); 300]);
        assert!(matches!(error, ErrorKind::LimitExceeded { .. }), "{error}");
        assert!(slot == 0 && (7..=10).contains(&state), "{state}");
    }
}

#[test]
fn a_real_release_with_a_wrong_pack_erases_a_block_of_the_slot_at_most_16_times() {
    let Some(maker) = Maker::new() else { return };
    maker.release(b"image");
    let object = |kind, name: &str| maker.origin.git_with(&format!("cat-file {kind} {name}"), b"");
    let trees = ["@:", "@:boards", "@:boards/a"].map(|name| (2, object("tree", name)));
    let proof = [&[(1, object("commit", "@"))], &trees[..]].concat();
    // Too many small trees for the slot, large ones, and the same of blobs.
    for (kept, kind, size, count) in
        [(1, 2, 100, 20_000), (1, 2, 60_000, 300), (4, 3, 100, 20_000), (4, 3, 60_000, 300)]
    {
        let (_, [slot, state]) =
            wear(&maker, &[&proof[..kept], &vec![(kind, vec![b'x'; size]); count]].concat());
        assert!((8..=16).contains(&slot) && state <= 4, "{slot} and {state}");
    }
}

#[test]
fn large_files_beside_the_image_are_passed_over() {
    let Some(maker) = Maker::new() else { return };
    maker.origin.write("app.elf", vec![1; 20 << 20]);
    (0..30)
        .for_each(|seed| maker.origin.write(&format!("boards/0/{seed}.bin"), noise(seed, 12_000)));
    let new = noise(99, 12_000);
    let commit = maker.release(&new);
    for dialect in [Dialect(2, ""), Dialect(0, "")] {
        let mut board = Board::<Sha1>::new(&maker, 16);
        board.fetch(maker.server_in(dialect), commit, &new);
        assert!(board.spare.wear.iter().all(|erases| *erases <= 16), "{:?}", board.spare.wear);
    }
}

#[test]
fn a_size_that_one_reply_has_made_up_bars_no_release() {
    let Some(maker) = Maker::<Sha1Id>::new() else { return };
    maker.offer_filter();
    let (mut board, new) = (Board::<Sha1>::new(&maker, 32), noise(1, 20_000));
    let (commit, mut server) = (maker.release(&new), maker.server());
    server.left = 15_000;
    assert_eq!(board.poll(server), Err(ErrorKind::Truncated));
    let lie = Hostile(maker.server(), reply_with(&[(3, vec![0; 99_000])]));
    assert!(matches!(board.poll(lie), Err(ErrorKind::BufferTooSmall { .. })));
    board.fetch(maker.server(), commit, &new);
}
