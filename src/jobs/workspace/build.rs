//! Making one object from its entry and, for a delta, its base.
//!
//! The inflate window takes the top of the memory. The base and the result lie below it where an
//! [`Arena`] puts them, or in scratch storage.

use core::ops::Range;

use super::opened::{Bookmark, Opened};
use super::{AnyWorkspace, Arena, Consumer, Extent, Spill, Step};
use crate::basics::MICROCONTROLLER;
use crate::basics::error::{Buffer, Defect, Limit, OrReport, Report, Reported};
use crate::basics::source::{Parts, copy_front};
use crate::basics::zlib::{Lookback, MAX_WINDOW, SMALL_WINDOW, declared_window};
use crate::formats::delta::Instruction;
use crate::formats::object::Header;

/// Whether an object must be readable after it has passed its consumer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keep {
    No,
    /// In RAM, if the arena can spare it.
    IfRoom,
    /// In RAM or in scratch storage.
    Anywhere,
    InRam,
}

/// One object to make.
pub(crate) struct Order<'a> {
    pub(crate) step: &'a Step,
    /// Where its stream lies.
    pub(crate) parts: &'a dyn Parts,
    /// With a base the stream is a delta. The base may be moved.
    pub(crate) base: &'a mut Option<Extent>,
    /// Where a plain base lies.
    pub(crate) outside: &'a dyn Parts,
    pub(crate) arena: &'a mut dyn Arena,
    pub(crate) keep: Keep,
    pub(crate) consumer: &'a mut dyn Consumer,
    /// Gets the place where the object is kept, if it is.
    pub(crate) made: &'a mut Option<Extent>,
    /// Gets the stream if it fails on its way into memory. With one here, the order goes on from it,
    /// so the inflater and the memory must be as they were left.
    pub(crate) paused: &'a mut Pause,
}

/// What a stream is inflated for, where no consumer sees it meanwhile.
enum Purpose {
    /// To make this object, of which `rest` is still to come.
    Fill { made: Extent, rest: Range<usize> },
    /// To see that it fills its size, before the memory grows to `needed` bytes.
    Prove { needed: u64 },
}

/// A stream that has stopped halfway.
struct Paused {
    bookmark: Bookmark,
    window: Range<usize>,
    purpose: Purpose,
}

/// Room for such a stream. A chip has none, and starts the entry again.
#[derive(Default)]
pub(crate) struct Pause([Option<Paused>; !MICROCONTROLLER as usize]);

impl<'a> Order<'a> {
    #[inline]
    fn open<'r>(&self, report: &'r Report) -> Opened<'r>
    where
        'a: 'r,
    {
        Opened::new(self.parts, self.step, self.base.is_some(), report)
    }

    /// Room for `size` bytes below `end`, if the object is to be kept.
    #[inline(never)]
    fn place(&mut self, memory: &mut [u8], end: usize, size: u64) -> Option<usize> {
        let len = usize::try_from(size).ok().filter(|len| *len <= end)?;
        if self.keep == Keep::No || self.keep == Keep::IfRoom && !self.arena.can_spare(end, len) {
            return None;
        }
        self.arena.place(memory, end, len, self.base)
    }
}

impl AnyWorkspace<'_> {
    /// Makes the object, and passes it to its consumer.
    #[inline(never)]
    pub(crate) fn build(&mut self, order: &mut Order<'_>) -> Result<(), Reported> {
        let (step, report) = (order.step, self.report);
        let mut tight = false;
        let mut tries = || {
            if !MICROCONTROLLER && self.resume(order)? {
                return Ok(());
            }
            let mut needed = 0;
            while !self.attempt(order, tight, &mut needed)? {
                self.make_room(order, needed, &mut tight)?;
            }
            Ok(())
        };
        tries().map_err(|_: Reported| report.at(step.file, step.offset))
    }

    /// Goes on with a stream that was paused, if there is one. Tells whether that has made the object.
    #[inline]
    fn resume(&mut self, order: &mut Order<'_>) -> Result<bool, Reported> {
        let Some(Paused { bookmark, window, purpose }) =
            order.paused.0.first_mut().and_then(Option::take)
        else {
            return Ok(false);
        };
        let mut opened = order.open(self.report);
        opened.go_to(bookmark);
        self.pour(order, &mut opened, window, purpose)
    }

    /// Inflates the rest of a stream through `window`. Tells whether that has made the object.
    #[inline(never)]
    fn pour(
        &mut self,
        order: &mut Order<'_>,
        opened: &mut Opened<'_>,
        window: Range<usize>,
        mut purpose: Purpose,
    ) -> Result<bool, Reported> {
        let (below, rest) =
            self.memory.bytes().split_at_mut_checked(window.start).unwrap_or_default();
        let bytes = rest.get_mut(..window.len()).unwrap_or_default();
        let poured = match &mut purpose {
            Purpose::Fill { rest, .. } if order.base.is_some() => {
                let (base, mut out) = apart(below, Extent::pinned(order.base), rest.clone());
                let poured = opened.drain(0, self.inflater, bytes, |instruction| {
                    copy_front(&mut out, instruction.bytes(base));
                    Ok(())
                });
                rest.start = rest.end - out.len();
                poured
            }
            // A whole object is its own window.
            _ => opened.drain(0, self.inflater, bytes, |_| Ok(())),
        };
        match purpose {
            _ if poured.is_err() => {
                if let Some(room) = order.paused.0.first_mut() {
                    *room = Some(Paused { bookmark: opened.bookmark(), window, purpose });
                }
                poured.map(|()| false)
            }
            Purpose::Fill { made, .. } => {
                let made = order.made.insert(made);
                self.feed(order.step.kind, made, order.outside, order.consumer).map(|()| true)
            }
            Purpose::Prove { needed } => {
                self.memory.ensure(needed).or_report(self.report).map(|_| false)
            }
        }
    }

    /// The window that serves any stream, or the least that this one needs with this engine.
    fn window(&mut self, order: &Order<'_>, tight: bool) -> Result<usize, Reported> {
        let step = order.step;
        let most = match tight {
            false => MAX_WINDOW,
            true if self.inflater.look_back(Lookback::Engine) => SMALL_WINDOW,
            true => {
                let first =
                    order.parts.lend(step.part, step.data, &mut [0], self.report)?.first().copied();
                first.map_or(MAX_WINDOW, declared_window)
            }
        };
        Ok(step.size.min(most as u64) as usize)
    }

    /// Does the next thing that may let an attempt succeed.
    fn make_room(
        &mut self,
        order: &mut Order<'_>,
        needed: u64,
        tight: &mut bool,
    ) -> Result<(), Reported> {
        let (pinned, len) = (Extent::pinned(order.base), self.memory.bytes().len());
        let spills = self.spill.exists() && !pinned.is_empty();
        // A stream may reach back further than it declares, so a small window is the last resort.
        let roomy = len >= MAX_WINDOW || len as u64 >= order.step.size;
        if self.spill.exists() || !self.memory.can_grow() {
            if !(*tight || spills && roomy) {
                *tight = true;
                return Ok(());
            }
            if spills {
                self.spill.begin(0, pinned.len() as u64, &None)?;
                self.spill.write(self.memory.bytes().get(pinned))?;
                return self.spill.finish(order.base);
            }
            if needed <= len as u64 || !self.memory.can_grow() {
                return Err(self.report.short(Buffer::Workspace, needed));
            }
        }
        // A size is only believed once the stream has been seen to fill it.
        self.memory.ensure((len + MAX_WINDOW) as u64).or_report(self.report)?;
        let window = len..self.memory.bytes().len();
        if self.memory.can_grow() && needed > window.end as u64 {
            let mut opened = order.open(self.report);
            opened.sizes(self.inflater, self.memory.bytes().get_mut(len..).unwrap_or_default())?;
            self.pour(order, &mut opened, window, Purpose::Prove { needed })?;
        }
        Ok(())
    }

    /// Tells whether the object was made. If not, it `needs` more memory, and nothing was consumed.
    #[inline(never)]
    fn attempt(
        &mut self,
        order: &mut Order<'_>,
        tight: bool,
        needs: &mut u64,
    ) -> Result<bool, Reported> {
        let (step, report, keep) = (order.step, self.report, order.keep);
        let mut size = step.size - step.skip as u64;
        self.quota.check(Limit::ObjectSize, size, report)?;
        let must_be_in_ram = keep == Keep::InRam || keep == Keep::Anywhere && !self.spill.exists();
        let mut opened = order.open(report);
        (*order.made, *needs) = (None, step.size);

        if order.base.is_none() {
            let memory = self.memory.bytes();
            if let Some(start) = order.place(memory, memory.len(), step.size) {
                self.quota.admit(size, report)?;
                let window = start..start + step.size as usize;
                let made = Extent::Ram { start: start + step.skip, len: size as usize };
                if !MICROCONTROLLER {
                    return self.pour(
                        order,
                        &mut opened,
                        window,
                        Purpose::Fill { made, rest: 0..0 },
                    );
                }
                let out = memory.get_mut(window).unwrap_or(&mut []);
                while !opened.inflow.next(self.inflater, out, report)?.is_empty() {}
                let made = order.made.insert(made);
                return self.feed(step.kind, made, order.outside, order.consumer).map(|()| true);
            }
            if must_be_in_ram {
                return Ok(false);
            }
        }

        let window_len = self.window(order, tight)?;
        let memory = self.memory.bytes();
        *needs = (Extent::pinned(order.base).len() + window_len) as u64;
        let end = memory.len().checked_sub(window_len);
        let Some(end) = end.filter(|end| order.arena.place(memory, *end, 0, order.base).is_some())
        else {
            return Ok(false);
        };
        let mut result = 0..0;
        if let Some(sizes) =
            opened.sizes(self.inflater, memory.get_mut(end..).unwrap_or(&mut []))?
        {
            if Some(sizes.base()) != order.base.as_ref().map(Extent::len) {
                return report.fail(Defect::DeltaBaseSize);
            }
            size = sizes.result();
            self.quota.check(Limit::ObjectSize, size, report)?;
            if let Some(start) = order.place(memory, end, size) {
                result = start..start + size as usize;
                *order.made = Some(Extent::Ram { start, len: size as usize });
            } else if must_be_in_ram {
                *needs = needs.saturating_add(size);
                return Ok(false);
            }
        }
        self.quota.admit(size, report)?;

        let on_device = order.base.as_ref().filter(|base| base.in_ram().is_none());
        // A consumer is faster on a whole object than on its instructions.
        if let (Some(made), None, false) = (*order.made, on_device, MICROCONTROLLER) {
            let window = end..memory.len();
            return self.pour(order, &mut opened, window, Purpose::Fill { made, rest: result });
        }

        let (below, window) = memory.split_at_mut_checked(end).unwrap_or_default();
        let (in_ram, mut out) = apart(below, Extent::pinned(order.base), result);

        let (spill, spills) = (&mut self.spill, order.made.is_none() && keep == Keep::Anywhere);
        if spills {
            spill.begin(step.offset, size, order.base)?;
        }
        order.consumer.start(Header::new(step.kind, size))?;
        let put: &mut dyn FnMut(&mut Spill<'_>, &[u8]) -> _ = &mut |spill, bytes| {
            copy_front(&mut out, bytes);
            if spills {
                spill.write(Some(bytes))?;
            }
            order.consumer.data(bytes)
        };
        opened.drain(step.skip, self.inflater, window, |instruction| {
            match (instruction, on_device) {
                (Instruction::Copy { offset, size }, Some(base)) => {
                    base.pieces(order.outside, spill, offset..offset + u64::from(size), put)
                }
                _ => put(spill, instruction.bytes(in_ram)),
            }
        })?;
        if spills {
            spill.finish(order.made)?;
        }
        Ok(true)
    }
}

/// Two stretches of memory that do not overlap, or of which one is empty.
fn apart(memory: &mut [u8], read: Range<usize>, write: Range<usize>) -> (&[u8], &mut [u8]) {
    let read_first = read.end <= write.start || write.is_empty();
    let middle = if read_first { read.end } else { write.end };
    let (low, high) = memory.split_at_mut_checked(middle).unwrap_or_default();
    let above =
        |range: Range<usize>| range.start.wrapping_sub(middle)..range.end.wrapping_sub(middle);
    let (read, write) = match read_first {
        true => (low.get(read), high.get_mut(above(write))),
        false => (high.get(above(read)), low.get_mut(write)),
    };
    (read.unwrap_or(&[]), write.unwrap_or(&mut []))
}
