//! Applying an update to a slot that can be read, and written again from its start.
//!
//! Such a slot needs none of the guesses in `choice`, which take 1.5 KiB of a bootloader's flash:
//! each entry that could be the image is written, until one has its id.

use core::convert::Infallible;
use core::mem;

use embedded_io::Read;

use super::unpack::{Event, Unpacker};
use super::{Applied, Applier, ApplyError, Target};
use crate::basics::error::{
    Buffer, Cause, Defect, Device, ErrorKind, FileKind, Limit, Misuse, Report, Reported,
};
use crate::basics::hash::{Hasher, ObjectId, finish_into};
use crate::basics::scratch::ReadBack;
use crate::basics::source::{PIECE, Source, at_most, at_most_mut, lend};
use crate::basics::zlib::Lookback;
use crate::formats::object::{Header, Kind};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// Hashing the installed image, whose id is how a pack names it.
    Identify,
    Search,
    /// The image is written, and the rest of the pack is only checked.
    Found,
}

impl<H: Hasher, C: Hasher<Id = H::Id>> Applier<'_, H, C> {
    /// Reads `pack`, and leaves the image at the start of `slot`, such as a `flash::Partition`.
    /// Where there is such a slot, this takes less code than [`apply`](Self::apply), and never
    /// mistakes another file for the image.
    ///
    /// Any blob or delta on the installed image that makes the target's size is written, until one
    /// has its id. So give [`Target::with_size`], or the pack's other files wear the slot too.
    /// With [`Tiny`](crate::zlib::Tiny), an image that comes whole is its own inflate history.
    ///
    /// # Errors
    /// As for `apply`, except that an image which is a delta on another entry of the pack is
    /// [`WrongBase`](ErrorKind::WrongBase) too.
    #[inline]
    pub fn apply_in<R: Read, S: Source, W: ReadBack>(
        &mut self,
        target: Target<H::Id>,
        mut pack: R,
        installed: S,
        slot: &mut W,
    ) -> Result<Applied<H::Id>, ApplyError<R::Error, W::Error, S::Error>> {
        let (report, mut device) = (Report::new(), None);
        let mut applied = Applied { id: H::Id::ZERO, size: 0, pack_size: 0 };
        let mut failed = |kind: ErrorKind, error| {
            device = error;
            kind.tell(&report)
        };
        match self.search(&target, &mut pack, &installed, slot, &mut applied, &mut failed, &report)
        {
            Ok(()) => Ok(applied),
            Err(_) => Err(report.error().with_device(device)),
        }
    }

    #[inline]
    #[expect(clippy::too_many_arguments, reason = "those of `apply_in`, and where its results go")]
    fn search<R: Read, S: Source, W: ReadBack>(
        &mut self,
        target: &Target<H::Id>,
        pack: &mut R,
        installed: &S,
        slot: &mut W,
        applied: &mut Applied<H::Id>,
        failed: &mut impl FnMut(
            ErrorKind,
            Option<Device<R::Error, W::Error, Infallible, S::Error>>,
        ) -> Reported,
        report: &Report,
    ) -> Result<(), Reported> {
        let (hasher, quota): (&mut dyn Hasher<Id = H::Id>, _) = (&mut self.hasher, &mut self.quota);
        let (mut unpacker, mut stage, mut installed_id) =
            (Unpacker::EMPTY, Stage::Identify, H::Id::ZERO);
        let (mut received, mut buf, mut input) = ([0; PIECE], [0; PIECE], &[][..]);
        // Until a better reason turns up, the report says why the image was not found.
        let (mut written, mut why_not) = (0u64, ErrorKind::WrongImage.tell(report));
        quota.produced = 0;
        self.pack_hasher.reset();
        unpacker.start(H::Id::LEN);
        unpacker.copy_base(installed.size());
        let mut begins = true;
        loop {
            if mem::take(&mut begins) {
                Header::new(Kind::Blob, unpacker.size).start_hash(hasher);
            }
            let all = input;
            let event = unpacker.next(&mut input, self.inflater, self.window, report)?;
            let Unpacker { parser, delta, size, .. } = &mut unpacker;
            if parser.is_summed() {
                self.pack_hasher.update(at_most(all, (all.len() - input.len()) as u64));
            }
            match event {
                Event::Hungry => {
                    input = match pack.read(&mut received) {
                        Ok(0) => Err(report.truncated()),
                        Ok(len) => Ok(at_most(&received, len as u64)),
                        Err(error) => Err(failed(ErrorKind::Read, Some(Device::Source(error)))),
                    }
                    .map_err(|_| report.at(FileKind::Pack, parser.position))?;
                }
                Event::Start if target.id.is_none() && parser.left != 1 => {
                    return report.fail(ErrorKind::Misuse(Misuse::WrongCount));
                }
                Event::Start => quota.check(Limit::ObjectCount, parser.left.into(), report)?,
                Event::Object => {
                    let entry = &parser.entry;
                    quota
                        .admit(entry.size().max(*size), report)
                        .map_err(|_| parser.blame(report))?;
                    if stage == Stage::Found || target.size.is_some_and(|wanted| wanted != *size) {
                        continue;
                    }
                    match entry.whole() {
                        Some(Kind::Blob) => {}
                        Some(_) => continue,
                        None if entry.gathered() != installed_id.as_ref() => {
                            // This keeps the trees and small files of a pack from taking the blame.
                            if *size >= installed.size() / 8 {
                                why_not = ErrorKind::WrongBase.tell(report);
                            }
                            continue;
                        }
                        None if delta.stated().base() == installed.size() => {}
                        None => {
                            return report
                                .fail(Defect::DeltaBaseSize)
                                .map_err(|_| parser.blame(report));
                        }
                    }
                    if *size > target.slot_size.min(slot.capacity()) {
                        why_not = report.short(Buffer::Slot, *size);
                        continue;
                    }
                    begins = true;
                    unpacker.make(Lookback::Caller, Lookback::Engine);
                }
                Event::Piece => {
                    if let Some((distance, place)) = parser.stream.take_asked() {
                        let (offset, out) =
                            (written.wrapping_sub(distance.into()), self.window.get_mut(place));
                        let read = slot.read(offset, out.unwrap_or(&mut []));
                        read.map_err(|error| failed(ErrorKind::Read, Some(Device::Sink(error))))?;
                    }
                    let bytes = unpacker.take(self.window, usize::MAX, |part| {
                        let left = part.end - part.start;
                        match lend(installed, part.start, at_most_mut(&mut buf, left)) {
                            Ok([]) => Err(report.truncated()),
                            Ok(bytes) => Ok(bytes),
                            Err(error) => {
                                Err(failed(ErrorKind::Read, error.into_device().map(Device::Base)))
                            }
                        }
                        .map_err(|_| report.at(FileKind::Slot, part.start))
                    })?;
                    hasher.update(bytes);
                    if stage == Stage::Search && !bytes.is_empty() {
                        let result = slot.write(written, bytes);
                        result
                            .map_err(|error| failed(ErrorKind::Write, Some(Device::Sink(error))))?;
                        written += bytes.len() as u64;
                    }
                }
                Event::Made => {
                    finish_into(hasher, &mut applied.id, report)?;
                    let is_image = target.id.as_ref().is_none_or(|id| *id == applied.id);
                    if stage == Stage::Identify {
                        (stage, installed_id) = (Stage::Search, applied.id);
                        if is_image && target.id.is_some() {
                            begins = true;
                            unpacker.copy_base(installed.size());
                        }
                        continue;
                    }
                    slot.flush()
                        .map_err(|error| failed(ErrorKind::Write, Some(Device::Sink(error))))?;
                    (applied.size, written) = (written, 0);
                    stage = if is_image { Stage::Found } else { stage };
                }
                Event::End => {
                    finish_into(&mut self.pack_hasher, &mut installed_id, report)?;
                    if parser.entry.gathered() != installed_id.as_ref() {
                        return report.fail(Defect::Checksum).map_err(|_| parser.blame(report));
                    }
                    applied.pack_size = parser.position;
                    return if stage == Stage::Found { Ok(()) } else { Err(why_not) };
                }
            }
        }
    }
}
