//! Writing a release as [one file](crate::formats::patch::standalone) that needs no Git server.

use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};
use core::convert::Infallible;

use embedded_io::Write;
use hashbrown::HashSet;
use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::Release;
use crate::basics::crc::crc32;
use crate::basics::error::{Error, Misuse};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::sink::write_all;
use crate::basics::zlib::{Compression, Deflater};
use crate::formats::bundle;
use crate::formats::object::{Header, Kind};
use crate::formats::pack::{EntryKind, HEADER_SIZE, Writer, spell_header};
use crate::formats::patch::piece;
use crate::formats::patch::standalone::{
    Entry, Head, INFLATE_WINDOW, Key, PAGE, REF_PREFIX, VERSION, WINDOW, slot_of, update_key,
};

/// Past that, only equal keys can keep a table from fitting.
const MOST_SLOT_BITS: u8 = 24;

/// An object as the pack has it.
struct Stored<I> {
    id: I,
    kind: Kind,
    size: u64,
    stream: Vec<u8>,
}

/// The objects of all updates, with the pieces first.
struct Contents<I> {
    pieces: Vec<Stored<I>>,
    others: Vec<Stored<I>>,
    /// Each key, with the numbers among the pieces of its own and of the one after its run.
    places: Vec<(Key, usize, usize)>,
}

/// Writes the updates of `releases`, which are images of one revision, as one file. A device reads it by
/// offset, from a card or by HTTP ranges. It is also a bundle of the refs of those updates.
///
/// For an annotated tag it serves devices that follow that tag.
///
/// # Errors
/// [`Misuse::Empty`] if there is no update, [`Misuse::Repeated`] for a path that is there twice, and
/// [`Misuse::OutOfRange`] if the revisions differ or the file would have 4 GiB. Or if the sink or the hasher fails.
pub fn write_standalone<H: Hasher, W: Write>(
    releases: &[Release<H::Id>],
    mut hasher: H,
    mut out: W,
) -> Result<(), Error<W::Error>> {
    let first = releases.first().ok_or(Misuse::Empty)?;
    let ids = [first.revision(), first.commit];
    if releases.iter().any(|release| release.revision() != ids[0]) {
        return Err(Misuse::OutOfRange.into());
    }
    let mut contents = Contents::of(releases).map_err(|error| error.kind())?;
    if contents.pieces.is_empty() {
        return Err(Misuse::Empty.into());
    }

    // The header's length does not depend on what its first ref says.
    let mut head = Head { version: VERSION, ..Head::new_zeroed() };
    let pack_start = header(releases, &head, ids, H::Id::ZERO)?.len() as u64;
    let (offsets, stamp) = contents.lay_out(pack_start)?;
    head.stamp = stamp;
    let (slots, slot_bits) = contents.table(&offsets, stamp)?;
    head.slot_bits = slot_bits;
    let table = stored_as_it_is(&slots, &mut hasher)?;
    let before_entries = table.header_len() + BEFORE_STORED_BYTES;
    let end = offsets.last().map_or(0, |end| u64::from(*end) + before_entries);
    u32::try_from(end + table.stream.len() as u64).or(Err(Misuse::OutOfRange))?;
    head.table = (end as u32).into();

    write_all(&mut out, &header(releases, &head, ids, table.id)?)?;
    contents.pieces.push(table);
    let objects = || contents.pieces.iter().chain(&contents.others);
    let mut writer = Writer::new(objects().count() as u32, hasher, out)?;
    for Stored { id, kind, size, stream } in objects() {
        writer.add_deflated(*id, EntryKind::Whole(*kind), *size, stream)?;
    }
    writer.finish().map(drop)
}

fn header<I: ObjectId>(
    releases: &[Release<I>],
    head: &Head,
    [revision, commit]: [I; 2],
    table: I,
) -> Result<Vec<u8>, Misuse> {
    let head: String = head.as_bytes().iter().map(|byte| format!("{byte:02x}")).collect();
    let (mut header, mut bytes) = (bundle::Header::new(), Vec::new());
    header.add_ref(format!("{REF_PREFIX}{head}{revision}{commit}"), table).or(Err(Misuse::Name))?;
    for update in releases.iter().flat_map(Release::updates_for_revision) {
        header.add_ref(&update.name, update.chain.tip).or(Err(Misuse::Name))?;
    }
    header.write(&mut bytes).map_err(|_: Error<Infallible>| Misuse::Repeated)?;
    Ok(bytes)
}

impl<I: ObjectId> Stored<I> {
    fn header_len(&self) -> u64 {
        let mut header = Vec::new();
        spell_header(EntryKind::<I>::Whole(self.kind), self.size, 0, &mut header);
        header.len() as u64
    }
}

impl<I: ObjectId> Contents<I> {
    fn of(releases: &[Release<I>]) -> Result<Self, Error> {
        let compression = Compression::new().with_window(INFLATE_WINDOW as usize)?;
        // The slowest level is for the updates from an old image, which are small and the most read.
        let mut deflaters =
            [compression.with_level(9)?, compression.with_level(10)?].map(Deflater::new);
        let mut seen = HashSet::new();
        let mut contents = Self { pieces: vec![], others: vec![], places: vec![] };
        for release in releases {
            for update in release.updates_for_revision() {
                // The pieces that lead to the image, and the image's own.
                let mut runs = [vec![], vec![]];
                // A piece that another update has is followed there by the same pieces.
                for (id, kind, bytes) in update.chain.objects.iter().filter(|it| seen.insert(it.0))
                {
                    let mut stream = Vec::new();
                    deflaters[usize::from(update.base.is_some())].whole(bytes, &mut stream);
                    let object = Stored { id: *id, kind: *kind, size: bytes.len() as u64, stream };
                    match piece::Header::ref_from_prefix(bytes).ok().filter(|_| *kind == Kind::Blob)
                    {
                        Some((piece, _)) => {
                            runs[usize::from(piece.kind == Kind::Blob as u8)].push(object)
                        }
                        None => contents.others.push(object),
                    }
                }
                runs.into_iter().for_each(|run| contents.add_run(run));
                let first = update.chain.objects.iter().find(|it| it.1 == Kind::Blob);
                let first = contents
                    .places
                    .iter()
                    .rfind(|it| first.is_some_and(|first| key_of(&first.0) == it.0));
                let base = update.base.unwrap_or(I::ZERO);
                let key = update_key(crc32(0, &release.path), base.as_ref());
                contents.places.extend(first.map(|&(_, piece, after)| (key, piece, after)));
            }
        }
        Ok(contents)
    }

    fn add_run(&mut self, run: Vec<Stored<I>>) {
        let (start, after) = (self.pieces.len(), self.pieces.len() + run.len());
        self.places.extend((start..).zip(&run).map(|(piece, it)| (key_of(&it.id), piece, after)));
        self.pieces.extend(run);
    }

    /// Where in the file each piece starts and the last one ends, and a sum of that and of their ids.
    fn lay_out(&self, pack_start: u64) -> Result<(Vec<u32>, [u8; 4]), Misuse> {
        let mut end = pack_start + HEADER_SIZE;
        let (mut offsets, mut sum) = (vec![end as u32], 0);
        for piece in &self.pieces {
            end += piece.header_len() + piece.stream.len() as u64;
            offsets.push(end.try_into().or(Err(Misuse::OutOfRange))?);
            sum = crc32(crc32(sum, piece.id.as_ref()), &end.to_be_bytes());
        }
        Ok((offsets, sum.to_be_bytes()))
    }

    /// The smallest table in which each key lies within its window, and its bits.
    fn table(&self, offsets: &[u32], stamp: [u8; 4]) -> Result<(Vec<Entry>, u8), Misuse> {
        let fill = |bits: u8| {
            let mut places: Vec<_> =
                self.places.iter().map(|it| (slot_of(&it.0, bits) as usize, it)).collect();
            places.sort_unstable();
            let mut slots = vec![Entry { stamp, ..Entry::new_zeroed() }; (1 << bits) + WINDOW - 1];
            let mut free = 0;
            for (slot, &([a, b, c, d, ..], piece, after)) in places {
                let at = Some(free.max(slot)).filter(|at| *at < slot + WINDOW)?;
                let [start, end, run_end] = [piece, piece + 1, after].map(|it| offsets[it].into());
                slots[at] = Entry { stamp, check: [a, b, c, d], start, end, run_end };
                free = at + 1;
            }
            Some((slots, bits))
        };
        (self.places.len().ilog2() as u8..=MOST_SLOT_BITS).find_map(fill).ok_or(Misuse::Repeated)
    }
}

fn key_of(id: &impl ObjectId) -> Key {
    id.as_ref().first_chunk().copied().unwrap_or_default()
}

/// zlib's header, and that of a stored block.
const BEFORE_STORED_BYTES: u64 = 2 + 5;

/// The table as a blob, with a stored block for each page.
fn stored_as_it_is<H: Hasher>(
    slots: &[Entry],
    hasher: &mut H,
) -> Result<Stored<H::Id>, crate::ErrorKind> {
    let starts = (0..slots.len() - (WINDOW - 1)).step_by(PAGE as usize);
    let page =
        |start: usize| slots[start..slots.len().min(start + PAGE as usize + WINDOW - 1)].as_bytes();
    let pages: Vec<_> = starts.map(page).collect();
    let (mut stream, content) = (vec![0x78, 1], pages.concat());
    for (number, page) in pages.iter().enumerate() {
        let len = page.len() as u16;
        stream.push(u8::from(number + 1 == pages.len()));
        stream.extend([len.to_le_bytes(), (!len).to_le_bytes()].as_flattened());
        stream.extend(*page);
    }
    stream.extend(adler2::adler32_slice(&content).to_be_bytes());
    Header::new(Kind::Blob, content.len() as u64).start_hash(hasher);
    hasher.update(&content);
    let id = hasher.finish().map_err(|error| error.kind())?;
    Ok(Stored { id, kind: Kind::Blob, size: content.len() as u64, stream })
}
