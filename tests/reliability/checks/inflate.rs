//! The tiny inflater, with and without a history, and `ZlibRs`'s quicker way, against `zlib-rs` and
//! `miniz_oxide`. The file is a zlib stream.

use gitpack::error::Defect;
use gitpack::hash::Sha1;
use gitpack::indexer::Needs;
use gitpack::zlib::{Inflate, MAX_WINDOW, Miniz, Tiny, ZlibRs};
use gitpack::{Engine, Indexer, Sha1Id, Workspace};
use miniz_oxide::inflate::TINFLStatus;
use miniz_oxide::inflate::core::inflate_flags::TINFL_FLAG_USING_NON_WRAPPING_OUTPUT_BUF as FLAT;
use miniz_oxide::inflate::core::{DecompressorOxide, decompress};

use super::{Input, LARGEST};
use crate::support::{Forge, entry_header};

/// What a stream makes, and how long it is.
pub type Made = (Vec<u8>, usize);

/// Drives an engine as `Inflate` says. `None` is a stream that is damaged, cut short or too long.
pub fn drive(engine: &mut dyn Inflate, stream: &[u8], window: usize, piece: usize) -> Option<Made> {
    let (mut window, mut out) = (vec![0xa5; window], Vec::new());
    let (mut used, mut position) = (0, 0);
    engine.reset();
    while out.len() < LARGEST {
        position %= window.len();
        let rest = &stream[used..];
        let input = &rest[..rest.len().min(piece - used % piece)];
        let wrapped = out.len() >= window.len();
        let done = engine.inflate(input, &mut window, position, wrapped);
        let done = done.map_err(|error| assert_eq!(error.kind(), Defect::Zlib.into())).ok()?;
        assert!(done.consumed() <= input.len());
        out.extend(&window[position..][..done.produced()]);
        (used, position) = (used + done.consumed(), position + done.produced());
        if done.ended() {
            return Some((out, used)).filter(|made| made.0.len() < LARGEST);
        } else if done.consumed() + done.produced() == 0 {
            assert!(input.is_empty(), "it is stuck");
            break;
        }
    }
    None
}

/// What `zlib-rs` makes of `stream`. The tiny inflater must make the same: flat, in a ring of the
/// full size, and in one of `window` bytes with a history.
pub fn agreed(stream: &[u8], window: usize, piece: usize) -> Option<Made> {
    let flat = |engine: &mut dyn Inflate| drive(engine, stream, LARGEST, 1 << 30);
    let expected = flat(&mut ZlibRs::new());
    if expected.is_some() {
        assert!(flat(&mut Miniz::new()) == expected, "miniz_oxide differs");
    }
    // Told nothing of a history, and given all at once, that engine tries its quicker way first.
    let mut quick = ZlibRs::new();
    let size = expected.as_ref().map_or(300, |made| made.0.len());
    for room in [LARGEST - 1, size + 9, size, size.saturating_sub(1)] {
        let mut out = vec![0xa5; room.min(LARGEST - 1)];
        quick.reset();
        let done = quick.inflate(stream, &mut out, 0, false).ok().filter(|done| done.ended());
        let made = done.map(|done| (out[..done.produced()].to_vec(), done.consumed()));
        assert!(made == expected.clone().filter(|made| made.0.len() <= out.len()), "in one go");
    }
    // One engine for all, so that what a stream leaves behind must not matter.
    let (mut tiny, mut storage) = (Tiny::new(), vec![0xa5; MAX_WINDOW]);
    assert!(flat(&mut tiny) == expected, "flat");
    assert!(drive(&mut tiny, stream, MAX_WINDOW, piece) == expected, "in a ring");

    let mut tiny = tiny.with_history(&mut storage[..]);
    assert!(drive(&mut tiny, stream, window, piece) == expected, "with history");
    // Passing over finds the same end and first lap. Only a wrong Adler-32 may go unnoticed.
    let repaired = if expected.is_some() { stream.to_vec() } else { repair(stream) };
    let sound = expected.clone().or_else(|| drive(&mut ZlibRs::new(), &repaired, LARGEST, 1 << 30));
    let (size, used) = sound.as_ref().map_or((300, stream.len()), |made| (made.0.len(), made.1));
    let skipped = measure(tiny, window, size, &stream[..used.min(stream.len())]);
    if expected.is_some() || skipped.is_some() {
        assert_eq!(
            skipped,
            measure(Miniz::new(), MAX_WINDOW, size, &repaired[..used]),
            "passed over"
        );
    }
    expected
}

/// What a pack needs whose only entry is a delta with this stream. The indexer's first pass reads a
/// delta's two sizes, and passes over the rest.
fn measure(inflater: impl Inflate, window: usize, size: usize, stream: &[u8]) -> Option<Needs> {
    let mut pack = Forge::new();
    pack.raw(&[&entry_header(7, size as u64), &[1; size_of::<Sha1Id>()], stream]);
    let (mut engine, mut memory) = (Engine::with(Sha1::new(), inflater), vec![0xa5; window]);
    Indexer::new(&mut Workspace::new(&mut engine, &mut memory))
        .measure(&pack.finish::<Sha1>()[..])
        .ok()
}

/// Puts the Adler-32 right, if the stream inflates as far as that.
fn repair(stream: &[u8]) -> Vec<u8> {
    let (body, mut data) = (stream.get(2..).unwrap_or(&[]), vec![0; LARGEST]);
    let (status, used, size) = decompress(&mut DecompressorOxide::new(), body, &mut data, 0, FLAT);
    if status != TINFLStatus::Done {
        return stream.to_vec();
    }
    let adler = miniz_oxide::mz_adler32_oxide(1, &data[..size]).to_be_bytes();
    [&stream[..2 + used], &adler, body.get(used + 4..).unwrap_or(&[])].concat()
}

pub fn check(input: &Input) -> bool {
    let stream = if input.keeps_checksums() { input.file(0).into() } else { repair(input.file(0)) };
    agreed(&stream, 32 << (input.number % 10), input.piece()).is_some()
}
