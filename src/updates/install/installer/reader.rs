//! Making one object from its entry, in pieces, and checking it against its id.

use super::allowance::Allowance;
use super::bases::{Bases, SLOT};
use super::table::{Entry, HASHED, INSTALLED};
use crate::basics::error::{Defect, Error, ErrorKind, FileKind, Report};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::limits::Limits;
use crate::basics::source::{PIECE, Parts, at_most, at_most_mut, copy_front};
use crate::basics::zlib::{Inflate, Lookback, Stream};
use crate::formats::delta::{self, Instruction};
use crate::formats::object::{Header, Kind};
use crate::formats::pack::{EntryHeader, EntryKind};
use crate::updates::install::layout::IdField;

/// Takes the pieces of an object. It may be writing that object as a base.
pub(super) type Each<'e, 'a, X> =
    &'e mut dyn FnMut(&mut Bases<'a, X>, &[u8]) -> Result<(), ErrorKind>;

/// Errors are bare kinds, with their place left in `place`: passing whole errors around costs flash.
pub(super) struct EntryReader<'a, I, X> {
    pub(super) pack: &'a dyn Parts,
    pub(super) bases: Bases<'a, X>,
    pub(super) hasher: &'a mut dyn Hasher<Id = I>,
    pub(super) inflater: &'a mut dyn Inflate,
    pub(super) limits: &'a Limits,
    pub(super) produced: u64,
    pub(super) allowance: Allowance,
    pub(super) place: Option<(FileKind, u64)>,
    /// How far the pack's entry has been read.
    pub(super) position: u64,
}

impl<'a, I: ObjectId, X: core::error::Error> EntryReader<'a, I, X> {
    pub(super) fn explain(&self, kind: ErrorKind) -> Error {
        self.place.map_or(kind.into(), |(file, offset)| file.error(offset, kind))
    }

    #[inline(never)]
    pub(super) fn header(&mut self, offset: u64) -> Result<EntryHeader<I>, ErrorKind> {
        self.place = Some((FileKind::Pack, offset));
        Report::kind_of(|report| EntryHeader::read(self.pack, 0, offset, report))
    }

    /// Passes the object to `each`. The first time, that gives the entry its id and size; later it
    /// must have them. An entry that has no kind, as a delta with no base yet, is only passed over.
    #[inline(never)]
    pub(super) fn make(
        &mut self,
        entry: &mut Entry,
        window: &mut [u8],
        each: Each<'_, 'a, X>,
    ) -> Result<(), ErrorKind> {
        if entry.is(INSTALLED) {
            self.place = Some((FileKind::Slot, entry.offset));
            self.start(entry, entry.size)?;
            self.copy(SLOT, entry.offset, entry.size, each)?;
        } else {
            self.inflate(entry, window, each)?;
        }
        if entry.kind != 0 {
            let id = IdField::new(&self.hasher.finish().map_err(|error| error.kind())?);
            if entry.is(HASHED) && entry.id != id {
                return Err(Defect::ObjectId.into());
            }
            (entry.id, entry.flags) = (id, entry.flags | HASHED);
        }
        self.place = None;
        Ok(())
    }

    /// Makes the object, and keeps as much of its start as `buf` holds.
    pub(super) fn start_of(
        &mut self,
        entry: &mut Entry,
        window: &mut [u8],
        mut buf: &mut [u8],
    ) -> Result<(), ErrorKind> {
        self.make(entry, window, &mut |_, bytes| {
            copy_front(&mut buf, bytes);
            Ok(())
        })
    }

    /// Makes the object readable at offsets, and tells where: nowhere if there is no room.
    pub(super) fn hold(
        &mut self,
        entry: &mut Entry,
        window: &mut [u8],
    ) -> Result<Option<(u8, u64)>, ErrorKind> {
        // A base in the slot is only checked: a delta on a damaged one would hide the cause.
        let (area, start) = match entry.is(INSTALLED) {
            true => (SLOT, entry.offset),
            false => match self.bases.reserve(entry.size) {
                Some(place) => place,
                None => return Ok(None),
            },
        };
        let mut end = start;
        self.make(entry, window, &mut |bases, bytes| {
            let offset = end;
            end += bytes.len() as u64;
            if area == SLOT { Ok(()) } else { bases.write(area, offset, bytes) }
        })?;
        self.bases.flush(area)?;
        Ok(Some((area, start)))
    }

    fn inflate(
        &mut self,
        entry: &mut Entry,
        window: &mut [u8],
        each: Each<'_, 'a, X>,
    ) -> Result<(), ErrorKind> {
        let header = self.header(entry.offset)?;
        let whole = matches!(header.kind(), EntryKind::Whole(_));
        let (mut stream, mut decoder) = (Stream::new(header.size()), delta::Decoder::new());
        let (mut started, mut buf, pack) = (whole || entry.kind == 0, [0; PIECE], self.pack);
        if started {
            self.start(entry, header.size())?;
        }
        if entry.kind == 0 {
            stream.lookback = Lookback::Skip;
        }
        self.position = header.data_offset();
        while !stream.ended() {
            let mut input =
                Report::kind_of(|report| pack.lend(0, self.position, &mut buf, report))?;
            let len = input.len();
            if len == 0 {
                return Err(ErrorKind::Truncated);
            }
            Report::kind_of(|report| stream.step(self.inflater, &mut input, window, report))?;
            self.position += (len - input.len()) as u64;
            let mut bytes = window.get(stream.output()).unwrap_or(&[]);
            if entry.kind == 0 {
                continue;
            } else if whole {
                self.put(bytes, each)?;
            } else {
                if !started && decoder.read_sizes(&mut bytes)? {
                    let sizes = decoder.stated();
                    if !entry.is(HASHED) {
                        if sizes.base() != entry.size {
                            return Err(Defect::DeltaBaseSize.into());
                        }
                        self.allowance.check_object(entry.kind, sizes.result())?;
                        self.allowance.take_result(sizes.result())?;
                    }
                    self.start(entry, sizes.result())?;
                    started = true;
                }
                while started && let Some(instruction) = decoder.advance(&mut bytes)? {
                    match instruction {
                        Instruction::Insert(bytes) => self.put(bytes, each)?,
                        Instruction::Copy { offset, size } => {
                            let start = entry.base.saturating_add(offset);
                            self.copy(entry.area, start, size.into(), each)?;
                        }
                    }
                }
            }
        }
        if !whole && entry.kind != 0 {
            decoder.end()?;
        }
        Ok(())
    }

    fn start(&mut self, entry: &mut Entry, size: u64) -> Result<(), ErrorKind> {
        if !entry.is(HASHED) {
            self.limits.admit(size, &mut self.produced)?;
            entry.size = size;
        } else if entry.size != size {
            return Err(Defect::ObjectId.into());
        }
        if let Some(kind) = Kind::from_number(entry.kind) {
            Header::new(kind, size).start_hash(self.hasher);
        }
        Ok(())
    }

    fn put(&mut self, bytes: &[u8], each: Each<'_, 'a, X>) -> Result<(), ErrorKind> {
        if bytes.is_empty() {
            return Ok(());
        }
        self.hasher.update(bytes);
        each(&mut self.bases, bytes)
    }

    fn copy(
        &mut self,
        area: u8,
        mut offset: u64,
        mut left: u64,
        each: Each<'_, 'a, X>,
    ) -> Result<(), ErrorKind> {
        let mut buf = [0; PIECE];
        while left > 0 {
            let bytes = at_most(self.bases.read(area, offset, at_most_mut(&mut buf, left))?, left);
            if bytes.is_empty() {
                return Err(ErrorKind::Truncated);
            }
            self.put(bytes, each)?;
            (offset, left) = (offset.saturating_add(bytes.len() as u64), left - bytes.len() as u64);
        }
        Ok(())
    }
}
