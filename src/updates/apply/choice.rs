//! Which entry of a pack gets the one chance at the sink, and why none of them was the image.

use super::Target;
use crate::basics::error::{Buffer, Cause, ErrorKind, FileKind, Misuse, Report, Reported};
use crate::basics::hash::ObjectId;

/// What to do with the bytes that an entry makes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Use {
    Skip,
    Hash,
    Write,
}

/// What a delta is against.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Base {
    /// The entry is a whole blob.
    None,
    Installed,
    /// An earlier entry.
    Inside,
    /// An id, which may be an earlier entry's too.
    Named,
}

/// What the pack has shown so far. Each outranks those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Finding {
    Nothing,
    /// A delta on something outside the pack could be the image.
    OtherBase,
    /// A delta on another entry could be the image.
    Chained,
    /// The image has gone by unwritten.
    Missed,
    /// The image is the installed one.
    Installed,
    Written,
}

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(super) struct Choice<I> {
    finding: Finding,
    /// Whether the pack has a delta on the installed image, and so was made for this device.
    made_for_us: bool,
    only_entry: bool,
    sink_used: bool,
    // The entry that is being read: whether it is the last, whether its data will lie whole in the
    // window to be gone through again, whether it makes the target's size, and what size that is.
    last: bool,
    repeatable: bool,
    has_size: bool,
    offset: u64,
    pub(super) size: u64,
    pub(super) installed_size: u64,
    /// An entry that is the installed image again, or 0. A pack that is not thin has deltas on it.
    installed_entry: u64,
    /// The entry that the finding is about, and the size that it makes.
    about: u64,
    pub(super) found_size: u64,
    /// The sizes of the largest objects so far. Their ids are mostly out of reach, so a size is
    /// the only sign that a named base is in the pack.
    largest: [u64; 4],
    pub(super) installed_id: I,
    /// Once the image is written, it has the id.
    pub(super) target: Target<I>,
}

impl<I: ObjectId> Choice<I> {
    pub(super) fn new(target: Target<I>, installed_size: u64) -> Self {
        Self {
            finding: Finding::Nothing,
            made_for_us: false,
            only_entry: false,
            sink_used: false,
            last: false,
            repeatable: false,
            has_size: false,
            offset: 0,
            size: 0,
            installed_size,
            installed_entry: 0,
            about: 0,
            found_size: 0,
            largest: [0; 4],
            installed_id: I::ZERO,
            target,
        }
    }

    /// Starts on an entry, or on the installed image.
    #[inline(never)]
    pub(super) fn begin(&mut self, offset: u64, size: u64, last: bool, repeatable: bool) {
        (self.offset, self.size, self.last, self.repeatable) = (offset, size, last, repeatable);
        self.has_size = self.target.size.is_none_or(|wanted| wanted == size);
    }

    /// Acts on the installed image's id, before the pack starts.
    pub(super) fn identified(&mut self, report: &Report) -> Result<(), Reported> {
        if self.has_size && self.target.id.as_ref() == Some(&self.installed_id) {
            self.note(Finding::Installed);
        }
        match self.target.size {
            Some(size) if size > self.target.slot_size => Err(report.short(Buffer::Slot, size)),
            _ => Ok(()),
        }
    }

    pub(super) fn count(&mut self, entries: u32, report: &Report) -> Result<(), Reported> {
        self.only_entry = entries == 1;
        if self.only_entry || self.target.id.is_some() {
            return Ok(());
        }
        report.fail(ErrorKind::Misuse(Misuse::WrongCount))
    }

    pub(super) fn base_at(&self, offset: u64) -> Base {
        if self.installed_entry == offset { Base::Installed } else { Base::Inside }
    }

    pub(super) fn base_named(&self, id: &[u8]) -> Base {
        if id == self.installed_id.as_ref() { Base::Installed } else { Base::Named }
    }

    /// Judges an entry whose bytes can be made: a blob or a delta on the installed image.
    pub(super) fn candidate(&mut self, delta: bool) -> Use {
        self.remember();
        self.made_for_us |= delta;
        if self.finding >= Finding::Missed {
            return Use::Skip;
        }
        if !self.has_size {
            return if self.size == self.installed_size { Use::Hash } else { Use::Skip };
        }
        let likely = match self.target.entry {
            Some(offset) => offset == self.offset,
            None if delta || self.last || self.target.size.is_some() => true,
            None => self.size >= self.installed_size / 2,
        };
        let check_first = self.repeatable && self.target.id.is_some();
        if likely && !check_first && self.claim_sink() { Use::Write } else { Use::Hash }
    }

    /// Notes a delta that cannot be applied, in case no other entry is the image.
    pub(super) fn out_of_reach(&mut self, base: Base, base_size: u64) {
        // Without a size, this keeps the trees and small files of a pack from taking the blame.
        let large = || self.only_entry || self.size >= self.installed_size / 8;
        if self.has_size && (self.target.size.is_some() || large()) {
            let inside = base == Base::Inside || base_size > 0 && self.largest.contains(&base_size);
            self.note(if inside { Finding::Chained } else { Finding::OtherBase });
        }
        self.remember();
    }

    /// Takes the id of what an entry made, and tells whether to make it again, into the sink.
    pub(super) fn hashed(&mut self, id: &I, used: Use) -> bool {
        if *id == self.installed_id {
            self.installed_entry = self.offset;
        }
        if !self.has_size || self.target.id.as_ref().is_some_and(|wanted| wanted != id) {
            return false;
        }
        if used == Use::Write {
            self.target.id = Some(*id);
        } else if self.repeatable && self.claim_sink() {
            return true;
        }
        self.note(if used == Use::Write { Finding::Written } else { Finding::Missed });
        false
    }

    /// At the end of a sound pack: whether the image has been written. If not, the installed image
    /// is to be copied.
    pub(super) fn verdict(&mut self, report: &Report) -> Result<bool, Reported> {
        self.size = self.found_size;
        let (kind, placed) = match self.finding {
            Finding::Written => return Ok(true),
            Finding::Installed | Finding::Missed if self.size > self.target.slot_size => {
                return Err(report.short(Buffer::Slot, self.size));
            }
            Finding::Installed if !core::mem::replace(&mut self.sink_used, true) => {
                return Ok(false);
            }
            Finding::Installed | Finding::Nothing => (ErrorKind::WrongImage, false),
            Finding::OtherBase if !self.made_for_us => (ErrorKind::WrongBase, true),
            other => (ErrorKind::NotOnePass, other == Finding::Missed),
        };
        let reported = kind.tell(report);
        Err(if placed { report.at(FileKind::Pack, self.about) } else { reported })
    }

    #[inline(never)]
    fn claim_sink(&mut self) -> bool {
        self.size <= self.target.slot_size && !core::mem::replace(&mut self.sink_used, true)
    }

    #[inline(never)]
    fn note(&mut self, finding: Finding) {
        if finding > self.finding {
            (self.finding, self.about, self.found_size) = (finding, self.offset, self.size);
        }
    }

    #[inline(never)]
    fn remember(&mut self) {
        let mut size = self.size;
        for kept in &mut self.largest {
            if size > *kept {
                core::mem::swap(kept, &mut size);
            }
        }
    }
}
