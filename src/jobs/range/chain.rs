//! The entries that an object is made of, from its own down to a whole one.

use crate::basics::error::{Cause, Defect, FileKind, Limit, Report, Reported};
use crate::basics::hash::ObjectId;
use crate::basics::limits::Quota;
use crate::basics::source::Parts;
use crate::basics::zlib::Tiny;
use crate::formats::object::Kind;
use crate::formats::pack::EntryParser;
use crate::jobs::store::{Links, Location, Lookout};
use crate::jobs::workspace::Step;

/// A shorter delta is inflated again so quickly that it gets no checkpoint.
pub(super) const SHORT_DELTA: u64 = 4096;

/// The entries of chains. It hides the id's type from the rest of the reader.
pub(super) trait Entries {
    fn parts(&self) -> &dyn Parts;
    /// The header of what lies `at` a place.
    fn link(&self, at: &Location) -> Result<Link, Reported>;
    /// The size of the object that it stands for.
    fn object_size(&self, at: &Location) -> Result<u64, Reported>;
}

impl<I: ObjectId> Entries for Links<'_, I> {
    fn parts(&self) -> &dyn Parts {
        self.objects
    }

    fn link(&self, at: &Location) -> Result<Link, Reported> {
        let mut step = Step::NONE;
        let form = match *at {
            Location::Plain { part, offset, header } => {
                let file = FileKind::Object;
                step = Step { part, file, data: offset, size: header.size(), ..step };
                Form::Plain(header.kind())
            }
            Location::Loose { part } => {
                self.loose(&mut Tiny::new(), part, &mut step)?;
                Form::Whole(step.kind)
            }
            Location::Packed { part, offset } => {
                let (mut entry, mut base) = (EntryParser::new(I::LEN), Location::UNSET);
                self.entry(part, offset, &mut entry, &mut step)?;
                match entry.whole() {
                    Some(kind) => Form::Whole(kind),
                    None => self.base_of(&entry, &step, &mut base).map(|()| Form::Delta(base))?,
                }
            }
        };
        let Step { part, file, offset, data, size, skip, .. } = step;
        Ok(Link { part, file, offset, data, size, skip: skip as u64, form })
    }

    fn object_size(&self, at: &Location) -> Result<u64, Reported> {
        self.size(&mut Tiny::new(), at)
    }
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
}

/// What is known of a chain, as far as it has been followed.
#[derive(Clone, Copy)]
pub(super) struct Chain {
    pub(super) top: Link,
    pub(super) top_at: Location,
    /// The lowest entry so far: in the end, the whole one.
    pub(super) base: Link,
    pub(super) base_at: Location,
    /// The size of the object.
    pub(super) size: u64,
    /// How many of the deltas are not short, and their inflated bytes.
    pub(super) long_deltas: u32,
    pub(super) long_bytes: u64,
    lookout: Lookout,
}

impl Chain {
    pub(super) fn start(entries: &dyn Entries, at: Location) -> Result<Self, Reported> {
        let top = entries.link(&at)?;
        Ok(Self {
            top,
            top_at: at,
            base: top,
            base_at: at,
            size: entries.object_size(&at)?,
            long_deltas: 0,
            long_bytes: 0,
            lookout: Lookout::default(),
        })
    }

    /// The number of deltas.
    pub(super) fn depth(&self) -> u32 {
        self.lookout.deltas
    }

    /// Goes on to the whole entry, and gives the object's kind. After an error it can be called again.
    pub(super) fn descend(
        &mut self,
        entries: &dyn Entries,
        quota: &mut Quota,
        report: &Report,
    ) -> Result<Kind, Reported> {
        quota.check(Limit::ObjectSize, self.size, report).map_err(|_| self.top.blame(report))?;
        loop {
            let link = self.base;
            let size = link.size - link.skip;
            quota.check(Limit::ObjectSize, size, report).map_err(|_| link.blame(report))?;
            let at = match link.form {
                Form::Whole(kind) | Form::Plain(kind) => return Ok(kind),
                Form::Delta(at) => at,
            };
            let mut lookout = self.lookout;
            if lookout.comes_back(link.part, link.offset, &at) {
                return link.fail(Defect::DeltaCycle, report);
            }
            let depth = lookout.deltas.into();
            quota.check(Limit::DeltaDepth, depth, report).map_err(|_| link.blame(report))?;
            self.base = entries.link(&at)?;
            self.base_at = at;
            self.lookout = lookout;
            if link.size > SHORT_DELTA {
                self.long_deltas += 1;
                self.long_bytes = self.long_bytes.saturating_add(link.size);
            }
        }
    }
}
