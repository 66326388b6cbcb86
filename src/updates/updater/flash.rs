//! Flash as the phases see it: reads that come back when they are called again, and posted writes.
//!
//! One operation at a time waits for the caller. A read posts its operation and stops the step, and
//! finds the page when the step comes again. A write is posted and counts as done, since nothing else
//! happens before it, and a failure ends the update.
//!
//! Three promises are kept here, whatever the phases do:
//!
//! - A spare slot does not start with unchecked bytes. Its first block is erased before any other is
//!   touched, and its first word is held in memory until [`Flash::release_start`].
//! - An update passes over a spare slot at most [`PASSES`] times.
//! - The inflate history takes no more bytes than it was [allowed](Access::allow_history).

use super::geometry::{Layout, SlotSizes, padded};
use super::need::{Action, Operation, Place, Stop};
use crate::basics::error::{Defect, ErrorKind, FileKind, Limit, Report};
use crate::basics::source::{at_most, copy_front};

/// How often one update may erase a block of a spare slot.
pub(super) const PASSES: u8 = 16;
/// What the history takes before anything is trusted: a commit and a tag, twice over.
const UNTRUSTED_HISTORY: u32 = 256 << 10;

/// A stretch of flash that is counted from 0. The slots are those of the current image.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(super) enum Area {
    Running,
    Spare,
    /// The bank that has the state, and the one that gets the next state, and marks until then.
    Bank,
    OtherBank,
    History,
}

/// Where an object lies, or a row of them.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub(super) area: Area,
    pub(super) start: u32,
    pub(super) end: u32,
}

impl Extent {
    pub(super) const EMPTY: Self = Self::front(Area::Running, 0);

    pub(super) const fn new(area: Area, start: u32, len: u32) -> Self {
        Self { area, start, end: start.wrapping_add(len) }
    }

    pub(super) const fn front(area: Area, len: u32) -> Self {
        Self::new(area, 0, len)
    }

    pub(super) const fn len(&self) -> u32 {
        self.end.wrapping_sub(self.start)
    }

    /// All but the first `len` bytes.
    pub(super) const fn after(mut self, len: u32) -> Self {
        self.start = self.start.wrapping_add(len);
        self
    }
}

/// What has become of the start of the spare slot in this update.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Start {
    /// It may be that of an earlier image.
    Untouched,
    /// Flash has it erased, and memory has what was written to it.
    Held,
    /// Flash has it, or nothing would start it.
    InFlash,
}

/// What is known of the flash from one call to the next.
// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(super) struct Access {
    /// The image whose slots the areas stand for.
    pub(super) image: u8,
    /// Whether the second bank has the state.
    pub(super) is_second_bank: bool,
    start: Start,
    passes: u8,
    /// Whether the history has been allowed the current image's share.
    has_allowance: bool,
    pub(super) posted: Option<Operation>,
    /// What the page holds, and the block that was erased last if nothing was written since.
    cached: Extent,
    erased: Extent,
    /// How far [`Flash::scan`] has come.
    scanned: u32,
    /// Where the last block of the spare slot starts that was erased.
    pass_reach: u32,
    history_left: u32,
    pub(super) slots: SlotSizes,
    pub(super) layout: Layout,
}

impl Access {
    pub(super) const NONE: Self = Self {
        image: 0,
        is_second_bank: false,
        start: Start::Untouched,
        passes: 0,
        has_allowance: false,
        posted: None,
        cached: Extent::EMPTY,
        erased: Extent::EMPTY,
        scanned: 0,
        pass_reach: 0,
        history_left: 0,
        slots: SlotSizes::NONE,
        layout: Layout::NONE,
    };

    /// Forgets the last update.
    pub(super) fn reset(&mut self) {
        *self = Self::NONE;
        self.history_left = UNTRUSTED_HISTORY;
    }

    /// Makes the areas stand for the slots of this image.
    #[inline(never)]
    pub(super) fn select(&mut self, image: u8, slots: &SlotSizes) {
        self.image = image;
        self.slots = *slots;
        self.start = if slots.can_start { Start::Untouched } else { Start::InFlash };
        self.passes = 0;
        self.has_allowance = false;
        self.pass_reach = u32::MAX;
        self.forget();
    }

    /// Makes the other bank the one that has the state.
    pub(super) fn switch_banks(&mut self) {
        self.is_second_bank = !self.is_second_bank;
        self.forget();
    }

    /// Drops the page, and a scan that an error has cut short.
    #[inline(never)]
    pub(super) fn forget(&mut self) {
        self.cached = Extent::EMPTY;
        self.erased = Extent::EMPTY;
        self.scanned = 0;
    }

    /// Lets the history take four times the spare slot more, once for each image of a trusted release.
    pub(super) fn allow_history(&mut self) {
        if !core::mem::replace(&mut self.has_allowance, true) {
            self.history_left =
                self.history_left.saturating_add(self.slots.spare.saturating_mul(4));
        }
    }

    /// How many more passes over the spare slot are allowed.
    pub(super) const fn passes_left(&self) -> u8 {
        PASSES.saturating_sub(self.passes)
    }

    /// The unit in which an area is written.
    pub(super) const fn word(&self, area: Area) -> u32 {
        if matches!(area, Area::Spare) { self.layout.slot_word } else { self.layout.word }
    }
}

/// [`Access`], with the memory that one call has lent.
pub(super) struct Flash<'a> {
    pub(super) access: &'a mut Access,
    pub(super) held: &'a mut [u8],
    pub(super) page: &'a [u8],
    pub(super) report: &'a Report,
}

impl Flash<'_> {
    /// Stops the step until the posted operation is done.
    pub(super) const fn idle(&self) -> Result<(), Stop> {
        if self.access.posted.is_some() { Err(Stop::Flash) } else { Ok(()) }
    }

    /// The front of an extent that is not empty: at least 32 bytes if it starts at a multiple of 32.
    #[inline(never)]
    pub(super) fn read(&mut self, mut extent: Extent) -> Result<&[u8], Stop> {
        self.idle()?;
        let Access { cached, start, layout, slots, .. } = &*self.access;
        if extent.area == Area::Running && slots.signature > 0 {
            extent = match extent.start.checked_sub(slots.signature) {
                Some(skipped) => {
                    Extent::new(Area::Bank, slots.signature_copy + skipped, extent.len())
                }
                None => Extent { end: extent.end.min(slots.signature), ..extent },
            };
        }
        let is_held =
            extent.area == Area::Spare && *start == Start::Held && extent.start < layout.slot_word;
        let bytes = if is_held {
            self.held.get(extent.start as usize..)
        } else if cached.area == extent.area && (cached.start..cached.end).contains(&extent.start) {
            self.page.get((extent.start - cached.start) as usize..cached.len() as usize)
        } else {
            return Err(self.fetch(extent));
        };
        match at_most(bytes.unwrap_or(&[]), extent.len().into()) {
            [] => Err(self.report.truncated().into()),
            bytes => Ok(bytes),
        }
    }

    fn fetch(&mut self, Extent { area, start, end }: Extent) -> Stop {
        let layout = &self.access.layout;
        // A patch reads the running image in many small steps. Elsewhere a word may be torn.
        let end = match area {
            Area::Running => self.access.slots.running,
            _ => padded(end, layout.read),
        };
        let end = end.min((start | (layout.page - 1)).wrapping_add(1));
        if end <= start {
            return self.report.truncated().into();
        }
        let page = Extent { area, start: start & !(layout.read - 1), end };
        self.post(Action::Read, page, layout.page_start());
        self.access.cached = page;
        Stop::Flash
    }

    /// The next bytes of `extent` at each call, and `None` after the last. One scan runs at a time.
    #[inline(never)]
    pub(super) fn scan(&mut self, extent: Extent) -> Result<Option<&[u8]>, Stop> {
        if self.access.scanned >= extent.len() {
            self.access.scanned = 0;
            return Ok(None);
        }
        let rest = extent.after(self.access.scanned);
        self.access.scanned += self.read(rest)?.len() as u32;
        self.read(rest).map(Some)
    }

    /// How many bytes the scan that is under way has given.
    pub(super) const fn scanned(&self) -> usize {
        self.access.scanned as usize
    }

    /// Fills `to` from `start` of an area, by a scan.
    #[inline(never)]
    pub(super) fn read_exact(&mut self, area: Area, start: u32, to: &mut [u8]) -> Result<(), Stop> {
        let extent = Extent::new(area, start, to.len() as u32);
        loop {
            let mut rest = to.get_mut(self.scanned()..).unwrap_or(&mut []);
            let Some(bytes) = self.scan(extent)? else { return Ok(()) };
            copy_front(&mut rest, bytes);
        }
    }

    /// Erases the block that starts at `offset`, if one does and it is not erased yet. The first block
    /// of a spare slot comes before any other.
    #[inline(never)]
    pub(super) fn enter_block(&mut self, area: Area, mut offset: u32) -> Result<(), Stop> {
        self.idle()?;
        if area == Area::Spare && self.access.start == Start::Untouched {
            self.access.start = Start::Held;
            offset = 0;
        }
        let access = &mut *self.access;
        let size = if area == Area::Spare { access.slots.block } else { access.layout.state_block };
        let block = Extent::new(area, offset, size);
        if offset & (size - 1) != 0
            || (access.erased.area == area && access.erased.end == block.end)
        {
            return Ok(());
        }
        if area == Area::Spare {
            if offset <= access.pass_reach {
                if access.passes == PASSES {
                    return Err(worn(
                        u64::from(access.slots.spare) * u64::from(PASSES),
                        self.report,
                    ));
                }
                access.passes += 1;
            }
            access.pass_reach = offset;
            if offset == 0 {
                self.held.fill(0xff);
            }
        }
        self.post(Action::Erase, block, 0);
        self.access.erased = block;
        Err(Stop::Flash)
    }

    /// Posts the write of `word`, which lies at the start of memory, to erased flash.
    pub(super) fn write_word(&mut self, area: Area, offset: u32, word: &[u8]) {
        let extent = Extent::new(area, offset, self.access.word(area));
        if area == Area::Spare && offset == 0 && self.access.start == Start::Held {
            copy_front(&mut &mut *self.held, word);
            self.access.erased = Extent::EMPTY;
        } else {
            self.post(Action::Write, extent, 0);
        }
    }

    /// Writes `len` bytes from `from` of the window to the history. They do not cross a block's end.
    pub(super) fn write_history(&mut self, offset: u32, from: u32, len: u32) -> Result<(), Stop> {
        let Some(left) = self.access.history_left.checked_sub(len) else {
            return Err(worn(UNTRUSTED_HISTORY.into(), self.report));
        };
        self.enter_block(Area::History, offset)?;
        self.access.history_left = left;
        let from = self.access.layout.window_start() + from as usize;
        self.post(Action::Write, Extent::new(Area::History, offset, len), from);
        Ok(())
    }

    /// Writes the first word of the spare slot, whose image has been checked, and reads it back.
    pub(super) fn release_start(&mut self) -> Result<(), Stop> {
        self.idle()?;
        let word = Extent::front(Area::Spare, self.access.layout.slot_word);
        if !self.access.slots.can_start {
            return Ok(());
        }
        if self.access.start == Start::Held {
            self.access.start = Start::InFlash;
            self.post(Action::Write, word, word.end as usize);
        }
        while self.scanned() < word.end as usize {
            let (at, len) = (self.scanned(), self.scan(word)?.map_or(0, <[u8]>::len));
            if self.held.get(at..at + len) != self.page.get(..len) {
                return Err(misread(0, self.report));
            }
        }
        self.scan(word).map(drop)
    }

    #[inline(never)]
    fn post(&mut self, action: Action, extent: Extent, memory_start: usize) {
        let access = &mut *self.access;
        let (layout, cached) = (&access.layout, &access.cached);
        let (place, offset) = match extent.area {
            Area::Running => (Place::Running, extent.start),
            Area::Spare => (Place::Spare, access.slots.start.wrapping_add(extent.start)),
            // A read may go on past the end of the ring.
            Area::History => {
                let offset = extent.start.checked_sub(layout.history).unwrap_or(extent.start);
                (Place::State, layout.history_start + offset)
            }
            bank => {
                let is_second = access.is_second_bank == (bank == Area::Bank);
                (Place::State, layout.in_bank(is_second, extent.start))
            }
        };
        let overlaps = extent.start < cached.end && cached.start < extent.end;
        if cached.area == extent.area && (overlaps || extent.area == Area::History) {
            access.cached = Extent::EMPTY;
        }
        if action == Action::Write {
            access.erased = Extent::EMPTY;
        }
        let (image, size) = (access.image, extent.len());
        access.posted = Some(Operation { action, place, image, offset, size, memory_start });
    }
}

fn worn(max: u64, report: &Report) -> Stop {
    _ = report.fail::<()>(ErrorKind::LimitExceeded { limit: Limit::TotalBytes, max });
    Stop::Failed
}

/// The spare slot does not give back what was written at `offset`.
#[inline(never)]
pub(super) fn misread(offset: u32, report: &Report) -> Stop {
    _ = report.fail::<()>(Defect::ObjectId);
    report.at(FileKind::Slot, offset.into()).into()
}
