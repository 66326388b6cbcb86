//! The entries that an object is made of, from its own down to a whole one.

use crate::basics::error::{Cause, Defect, ErrorKind, FileKind, Limit, OrReport, Report, Reported};
use crate::basics::hash::ObjectId;
use crate::basics::limits::Quota;
use crate::basics::source::Parts;
use crate::basics::zlib::{Inflow, Tiny};
use crate::formats::delta;
use crate::formats::object::{Header, Kind};
use crate::formats::pack::EntryParser;
use crate::jobs::store::{AnyObjects, Location};

/// A shorter delta is inflated again so quickly that it gets no checkpoint.
pub(super) const SHORT_DELTA: u64 = 4096;

/// Reads the header of what lies at a place. It hides the id's type from the rest of the reader.
pub(super) trait Links: Parts {
    fn link(&self, at: Location, report: &Report) -> Result<Link, Reported>;
}

/// One entry of a chain.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub(super) part: u32,
    file: FileKind,
    /// Where the entry starts, and where its stream does.
    offset: u64,
    pub(super) data: u64,
    /// The inflated size, of which the first `skip` bytes are a loose object's header.
    pub(super) size: u64,
    pub(super) skip: u64,
    pub(super) form: Form,
}

#[derive(Clone, Copy)]
pub(super) enum Form {
    Whole(Kind),
    /// Whole, and not in a zlib stream.
    Plain(Kind),
    /// A delta on what lies there.
    Delta(Location),
}

impl Link {
    pub(super) fn read<I: ObjectId>(
        objects: &dyn AnyObjects<I>,
        at: Location,
        report: &Report,
    ) -> Result<Self, Reported> {
        let part = at.part();
        let form = Form::Whole(Kind::Blob);
        let mut link =
            Self { part, file: FileKind::Object, offset: 0, data: 0, size: 0, skip: 0, form };
        let read = match at {
            Location::Plain { offset, header, .. } => {
                let form = Form::Plain(header.kind());
                return Ok(Self { data: offset, size: header.size(), form, ..link });
            }
            Location::Loose { .. } => link.read_loose(objects, report),
            Location::Packed { offset, .. } => link.read_packed(objects, offset, report),
        };
        read.map(|()| link).map_err(|_| link.blame(report))
    }

    fn read_loose(&mut self, parts: &dyn Parts, report: &Report) -> Result<(), Reported> {
        self.file = FileKind::Loose;
        let mut buf = [0; Header::LONGEST];
        let (header, skip) =
            Header::parse(self.peek(parts, &mut buf, report)?).or_report(report)?;
        self.skip = skip as u64;
        self.size =
            header.size().checked_add(self.skip).ok_or(Defect::Overflow).or_report(report)?;
        self.form = Form::Whole(header.kind());
        Ok(())
    }

    fn read_packed<I: ObjectId>(
        &mut self,
        objects: &dyn AnyObjects<I>,
        offset: u64,
        report: &Report,
    ) -> Result<(), Reported> {
        self.file = FileKind::Pack;
        self.offset = offset;
        let mut entry = EntryParser::new(I::LEN);
        entry.read(objects, self.part, offset, report)?;
        self.data = entry.data_offset();
        self.size = entry.size();
        if let Some(kind) = entry.whole() {
            self.form = Form::Whole(kind);
            return Ok(());
        }
        let mut base = Location::UNSET;
        if let Some(offset) = entry.base_offset() {
            base = Location::Packed { part: self.part, offset };
        } else if !objects.locate(&entry.base_id(), Some(self.part), &mut base, report)? {
            return report.fail(ErrorKind::MissingBase);
        }
        #[cfg(feature = "std")]
        objects.locate_base(self.part, offset, &mut base).or_report(report)?;
        self.form = Form::Delta(base);
        Ok(())
    }

    /// The start of the stream.
    #[inline(never)]
    fn peek<'o>(
        &self,
        parts: &dyn Parts,
        out: &'o mut [u8],
        report: &Report,
    ) -> Result<&'o [u8], Reported> {
        Inflow::new(parts, self.part, self.data, 0).peek(&mut Tiny::new(), out, report)
    }

    /// The size of the object that it stands for.
    fn object_size(&self, parts: &dyn Parts, report: &Report) -> Result<u64, Reported> {
        let Form::Delta(_) = self.form else { return Ok(self.size - self.skip) };
        let mut buf = [0; 20];
        let sizes = sizes(&mut self.peek(parts, &mut buf, report)?).or_report(report)?;
        Ok(sizes.result())
    }

    /// Places the error in this entry, unless it has a place.
    #[inline(never)]
    pub(super) fn blame(&self, report: &Report) -> Reported {
        report.at(self.file, self.offset);
        report.in_part(self.part)
    }

    /// Reports a fault of this entry.
    pub(super) fn fail<T>(&self, cause: impl Cause, report: &Report) -> Result<T, Reported> {
        cause.tell(report);
        Err(self.blame(report))
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        self.part == other.part && self.data == other.data
    }
}

/// Takes the two sizes from the start of a delta.
pub(super) fn sizes(start: &mut &[u8]) -> Result<delta::Sizes, Defect> {
    let mut decoder = delta::Decoder::new();
    decoder.read_sizes(start)?.then_some(*decoder.stated()).ok_or(Defect::DeltaTooShort)
}

/// What is known of a chain, as far as it has been followed.
#[derive(Clone, Copy)]
pub(super) struct Chain {
    pub(super) top: Link,
    /// The lowest entry so far: in the end, the whole one.
    pub(super) base: Link,
    pub(super) base_at: Location,
    /// The size of the object.
    pub(super) size: u64,
    pub(super) depth: u32,
    /// How many of the deltas are not short, and their inflated bytes.
    pub(super) long_deltas: u32,
    pub(super) long_bytes: u64,
    /// A cycle comes back to the entry that was marked at the last power of two.
    mark: Link,
}

impl Chain {
    pub(super) fn start(
        links: &dyn Links,
        at: Location,
        report: &Report,
    ) -> Result<Self, Reported> {
        let top = links.link(at, report)?;
        let size = top.object_size(links, report).map_err(|_| top.blame(report))?;
        Ok(Self {
            top,
            base: top,
            base_at: at,
            size,
            depth: 0,
            long_deltas: 0,
            long_bytes: 0,
            mark: top,
        })
    }

    /// Goes on to the whole entry, and gives the object's kind. After an error it can be called again.
    pub(super) fn descend(
        &mut self,
        links: &dyn Links,
        quota: &mut Quota,
        report: &Report,
    ) -> Result<Kind, Reported> {
        loop {
            let link = self.base;
            let size = (link.size - link.skip).max(if self.depth == 0 { self.size } else { 0 });
            quota.check(Limit::ObjectSize, size, report).map_err(|_| link.blame(report))?;
            let at = match link.form {
                Form::Whole(kind) | Form::Plain(kind) => return Ok(kind),
                Form::Delta(at) => at,
            };
            let depth = u64::from(self.depth) + 1;
            quota.check(Limit::DeltaDepth, depth, report).map_err(|_| link.blame(report))?;
            let base = links.link(at, report)?;
            if base.is(&self.mark) || self.depth == u32::MAX {
                return link.fail(Defect::DeltaCycle, report);
            }
            self.base = base;
            self.base_at = at;
            self.depth += 1;
            if self.depth.is_power_of_two() {
                self.mark = base;
            }
            if link.size > SHORT_DELTA {
                self.long_deltas += 1;
                self.long_bytes = self.long_bytes.saturating_add(link.size);
            }
        }
    }
}
