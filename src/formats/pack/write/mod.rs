//! Writing a pack, front to back.

mod copy;

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::fmt;

use embedded_io::Write;
use zerocopy::IntoBytes;

use super::entry::{OFS_DELTA, REF_DELTA};
use super::{EntryKind, Header, SIGNATURE};
use crate::basics::crc::crc32;
use crate::basics::error::{Defect, Error, Misuse};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::sink::Checksummed;
use crate::basics::varint;
use crate::basics::zlib::{Compression, Deflater};
use crate::formats::delta;
use crate::formats::idx::{Record, Table};

/// The index of a pack that has been written.
pub(crate) type Written<I> = Table<I, Vec<Record<I>>>;

/// Writes a pack whose entries the caller chooses. [`Packer`](crate::packer::Packer) chooses them.
///
/// Each entry comes with the id of the object that it stands for. That id goes into the index
/// unchecked, as the hasher is busy with the pack's checksum. An object may be added twice, which
/// git refuses only under `--strict`.
///
/// ```
/// use gitpack::hash::Sha1;
/// use gitpack::object::{Kind, Object};
/// use gitpack::pack::{EntryKind, Writer};
///
/// let id = Object::new(Kind::Blob, b"hello\n").id(Sha1::new())?;
/// let (mut pack, mut idx) = (Vec::new(), Vec::new());
/// let mut writer = Writer::new(1, Sha1::new(), &mut pack)?;
/// writer.add(id, EntryKind::Whole(Kind::Blob), b"hello\n")?;
/// writer.finish()?.write_idx(gitpack::idx::Version::V2, Sha1::new(), &mut idx)?;
///
/// let idx = gitpack::idx::Idx::new(&idx)?;
/// assert_eq!(idx.find(&id)?, Some(0));
/// assert!(pack.ends_with(idx.pack_checksum()?.as_ref()));
/// # Ok::<(), gitpack::Error>(())
/// ```
pub struct Writer<H: Hasher, W> {
    out: Checksummed<H, W>,
    count: u32,
    records: Vec<Record<H::Id>>,
    deflater: Deflater,
    buf: Vec<u8>,
    state: State,
    /// Where copied entries went, by their pack's checksum and their offset there.
    moved: BTreeMap<(H::Id, u64), u64>,
}

enum State {
    Between,
    /// An entry is fed in pieces. A delta is checked as it passes.
    Inside {
        left: u64,
        delta: Option<delta::Decoder>,
    },
    /// The output ends inside an entry that cannot be finished.
    Broken,
}

impl<H: Hasher, W: Write> Writer<H, W> {
    /// Starts a pack of exactly `count` entries.
    ///
    /// # Errors
    /// If the sink fails.
    pub fn new(count: u32, hasher: H, out: W) -> Result<Self, Error<W::Error>> {
        let mut out = Checksummed::new(hasher, out);
        out.put(
            Header { signature: SIGNATURE, version: 2.into(), count: count.into() }.as_bytes(),
        )?;
        Ok(Self {
            out,
            count,
            records: Vec::new(),
            deflater: Deflater::new(Compression::new()),
            buf: Vec::new(),
            state: State::Between,
            moved: BTreeMap::new(),
        })
    }

    /// Sets the level and the inflate window. An entry that is under way cannot be ended after it.
    #[must_use]
    pub fn with_compression(mut self, compression: Compression) -> Self {
        if !matches!(self.state, State::Between) {
            self.state = State::Broken;
        }
        Self { deflater: Deflater::new(compression), ..self }
    }

    /// Adds an object's content or a delta, and gives the entry's offset for later ofs-deltas.
    ///
    /// # Errors
    /// As [`begin`](Self::begin), or if `data` is to be a delta and git could not read it back.
    pub fn add(
        &mut self,
        id: H::Id,
        kind: EntryKind<H::Id>,
        data: &[u8],
    ) -> Result<u64, Error<W::Error>> {
        if let Some(mut decoder) = decoder_for(kind) {
            check_delta(&mut decoder, data)?;
            decoder.finish()?;
        }
        let offset = self.header(id, kind, data.len() as u64)?;
        self.deflater.whole(data, &mut self.buf);
        self.drain()?;
        self.state = State::Between;
        Ok(offset)
    }

    /// Starts an entry whose `size` bytes go to [`write`](Self::write), and gives its offset.
    ///
    /// # Errors
    /// If the pack is full, another entry is under way, an ofs-delta's base is no earlier entry, a
    /// ref-delta's is the object itself, or the sink fails. Once an entry is left half written,
    /// every later call fails.
    pub fn begin(
        &mut self,
        id: H::Id,
        kind: EntryKind<H::Id>,
        size: u64,
    ) -> Result<u64, Error<W::Error>> {
        let offset = self.header(id, kind, size)?;
        self.state = State::Inside { left: size, delta: decoder_for(kind) };
        Ok(offset)
    }

    /// Adds bytes to the entry under way.
    ///
    /// # Errors
    /// If there is none, they are more than it declared, they spoil a delta, or the sink fails.
    pub fn write(&mut self, piece: &[u8]) -> Result<(), Error<W::Error>> {
        let (left, mut delta) = self.interrupt()?;
        let left = left.checked_sub(piece.len() as u64).ok_or(Misuse::WrongSize)?;
        delta.as_mut().map_or(Ok(()), |decoder| check_delta(decoder, piece))?;
        for piece in piece.chunks(1 << 16) {
            self.deflater.piece(piece, false, &mut self.buf);
            self.drain()?;
        }
        self.state = State::Inside { left, delta };
        Ok(())
    }

    /// Ends the entry under way.
    ///
    /// # Errors
    /// If there is none, it has fewer bytes than it declared, it is no whole delta, or the sink
    /// fails.
    pub fn end(&mut self) -> Result<(), Error<W::Error>> {
        let (0, delta) = self.interrupt()? else { return Err(Misuse::WrongSize.into()) };
        delta.map_or(Ok(()), |decoder| decoder.finish())?;
        self.deflater.piece(&[], true, &mut self.buf);
        self.drain()?;
        self.state = State::Between;
        Ok(())
    }

    /// Writes the checksum and flushes. The table writes the pack's `.idx` and `.rev`.
    ///
    /// # Errors
    /// If there are fewer entries than declared, one is unfinished, or the sink or hasher fails.
    pub fn finish(self) -> Result<Written<H::Id>, Error<W::Error>> {
        if !matches!(self.state, State::Between) {
            return Err(Misuse::Order.into());
        }
        if self.records.len() as u64 != u64::from(self.count) {
            return Err(Misuse::WrongCount.into());
        }
        Ok(Table::sort(self.records, self.out.finish()?))
    }

    /// Adds an entry whose `size` bytes are already a zlib `stream`.
    pub(crate) fn add_deflated(
        &mut self,
        id: H::Id,
        kind: EntryKind<H::Id>,
        size: u64,
        stream: &[u8],
    ) -> Result<u64, Error<W::Error>> {
        let offset = self.header(id, kind, size)?;
        self.put(stream)?;
        self.state = State::Between;
        Ok(offset)
    }

    /// Takes the entry under way. The writer is broken until the caller says otherwise.
    fn interrupt(&mut self) -> Result<(u64, Option<delta::Decoder>), Misuse> {
        match core::mem::replace(&mut self.state, State::Broken) {
            State::Inside { left, delta } => Ok((left, delta)),
            other => {
                self.state = other;
                Err(Misuse::Order)
            }
        }
    }

    /// Writes an entry's header. The writer is broken until the caller says otherwise.
    fn header(
        &mut self,
        id: H::Id,
        kind: EntryKind<H::Id>,
        size: u64,
    ) -> Result<u64, Error<W::Error>> {
        let offset = self.out.position();
        if !matches!(self.state, State::Between) {
            return Err(Misuse::Order.into());
        }
        if self.records.len() as u64 == u64::from(self.count) {
            return Err(Misuse::WrongCount.into());
        }
        if kind == EntryKind::RefDelta(id) {
            return Err(Defect::DeltaCycle.into());
        }
        if let EntryKind::OfsDelta(base) = kind {
            let found = self.records.binary_search_by_key(&base, Record::offset);
            found.map_err(|_| Defect::BaseOffset)?;
        }
        self.state = State::Broken;
        self.records.push(Record::new(id, offset, 0));
        spell_header(kind, size, offset, &mut self.buf);
        self.drain()?;
        Ok(offset)
    }

    fn drain(&mut self) -> Result<(), Error<W::Error>> {
        let mut buf = core::mem::take(&mut self.buf);
        self.put(&buf)?;
        buf.clear();
        self.buf = buf;
        Ok(())
    }

    /// Adds bytes to the last entry as they are.
    pub(crate) fn put(&mut self, bytes: &[u8]) -> Result<(), Error<W::Error>> {
        if let Some(record) = self.records.last_mut() {
            record.crc = crc32(record.crc, bytes);
        }
        self.out.put(bytes)
    }
}

impl<H: Hasher, W> fmt::Debug for Writer<H, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Writer");
        fields.field("count", &self.count).field("written", &self.records.len());
        fields.finish_non_exhaustive()
    }
}

fn decoder_for<I>(kind: EntryKind<I>) -> Option<delta::Decoder> {
    (!matches!(kind, EntryKind::Whole(_))).then(delta::Decoder::new)
}

fn check_delta(decoder: &mut delta::Decoder, mut piece: &[u8]) -> Result<(), Error> {
    // Git indexes a delta with an empty result, and then cannot read it.
    if decoder.sizes(&mut piece)?.is_some_and(|sizes| sizes.result() == 0) {
        return Err(Misuse::Empty.into());
    }
    while decoder.next(&mut piece)?.is_some() {}
    Ok(())
}

pub(crate) fn spell_header<I: ObjectId>(
    kind: EntryKind<I>,
    size: u64,
    offset: u64,
    out: &mut Vec<u8>,
) {
    let number = match kind {
        EntryKind::Whole(kind) => kind as u8,
        EntryKind::OfsDelta(_) => OFS_DELTA,
        EntryKind::RefDelta(_) => REF_DELTA,
    };
    out.push(u8::from(size > 0x0f) << 7 | number << 4 | size as u8 & 0x0f);
    if size > 0x0f {
        varint::write(size >> 4, out);
    }
    match kind {
        EntryKind::Whole(_) => {}
        EntryKind::RefDelta(base) => out.extend_from_slice(base.as_ref()),
        EntryKind::OfsDelta(base) => {
            let (start, mut distance) = (out.len(), offset - base);
            out.push(distance as u8 & 0x7f);
            while distance > 0x7f {
                distance = (distance >> 7) - 1;
                out.push(distance as u8 | 0x80);
            }
            out[start..].reverse();
        }
    }
}
