//! Reading and writing one image's trailers, one flash operation at a time.

use super::{MAGIC_LEN, Mcuboot, Mode, Slots};
use crate::basics::error::Setting;
use crate::basics::source::copy_front;

const SET: u8 = 1;

/// A flash operation. Its bytes are at the start of the job's memory.
#[derive(Clone, Copy)]
pub(crate) enum Access {
    ReadPrimary,
    WritePrimary,
    ReadSecondary,
    WriteSecondary,
    EraseSecondary,
}

/// How a job has left an image's slots.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Finding {
    /// MCUboot will start the primary slot as it is.
    Settled,
    /// It will revert the primary slot's image, unless that is confirmed.
    OnTrial,
    /// It will swap in the secondary slot's image.
    Requested,
    /// A request was torn in a sector that the image shares. Both are erased.
    Spoiled,
}

pub(crate) enum Step {
    /// Do this at that offset for so many bytes, and then go on with the job.
    Do(Access, u32, u32),
    End(Finding),
}

/// A job, or how far one has come. Those that are named after a field have just read that field.
#[derive(Clone, Copy)]
pub(crate) enum Job {
    /// Finds out what MCUboot will do.
    Inquire,
    PrimaryMagic,
    PrimaryImageOk,
    PrimaryCopyDone,
    InquireSecondary,
    SecondaryMagic,
    /// Asks for a swap to the secondary slot's image, which has this size. The magic comes last, so after
    /// a power cut MCUboot does all that was asked for, or nothing.
    Request(u32),
    /// The secondary slot is erased from this offset on.
    Clearing(u32),
    StaleMagic,
    StaleImageOk,
    WriteMagic,
    /// Takes a request back.
    Withdraw,
    /// Keeps an image that is on trial.
    Confirm,
    Ended(Finding),
}

/// The last bytes of a trailer whose fields are `align` bytes apart, on a little-endian chip.
const fn magic(align: u32) -> [u8; MAGIC_LEN as usize] {
    let mut bytes = *b"\x00\x00\x2d\xe1\x5d\x29\x41\x0b\x8d\x77\x67\x9c\x11\x0f\x1f\x8a";
    bytes[0] = align as u8;
    if align == 8 {
        *b"\x77\xc2\x95\xf3\x60\xd2\xef\x7f\x35\x52\x50\x0f\x2c\xb6\x79\x80"
    } else {
        bytes
    }
}

impl Job {
    /// `memory` has a unit of reading, and keeps its content from one call to the next.
    pub(crate) fn next(
        &mut self,
        mcuboot: &Mcuboot,
        slots: &Slots,
        memory: &mut [u8],
    ) -> Result<Step, Setting> {
        let mut trailers = Trailers { mcuboot, slots, memory };
        loop {
            let (job, step) = trailers.advance(*self)?;
            *self = job;
            if let Some(step) = step {
                return Ok(step);
            }
        }
    }
}

/// A field is known by how far before its slot's end it starts.
struct Trailers<'a> {
    mcuboot: &'a Mcuboot,
    slots: &'a Slots,
    memory: &'a mut [u8],
}

impl Trailers<'_> {
    /// Gives what `job` goes on with, and what must be done before that.
    fn advance(&mut self, job: Job) -> Result<(Job, Option<Step>), Setting> {
        let (mcuboot, slots) = (self.mcuboot, self.slots);
        let (align, erased) = (mcuboot.align(), mcuboot.erased);
        let image_ok = mcuboot.magic_field() + align;
        let copy_done = image_ok + align;
        let last_block = slots.secondary.wrapping_sub(slots.erase);
        let erase = |offset, size| Some(Step::Do(Access::EraseSecondary, offset, size));
        Ok(match job {
            Job::Inquire => (Job::PrimaryMagic, self.read(Access::ReadPrimary, MAGIC_LEN)),
            Job::PrimaryMagic => match self.alignment_of_magic() {
                Some(found) if found != align => return Err(Setting::OtherAlignment),
                Some(_) if mcuboot.mode != Mode::OverwriteOnly => {
                    (Job::PrimaryImageOk, self.read(Access::ReadPrimary, image_ok))
                }
                _ => (Job::InquireSecondary, None),
            },
            Job::PrimaryImageOk if self.has(image_ok, &[erased]) => {
                (Job::PrimaryCopyDone, self.read(Access::ReadPrimary, copy_done))
            }
            Job::PrimaryCopyDone if self.has(copy_done, &[SET]) => {
                (Job::Ended(Finding::OnTrial), None)
            }
            Job::PrimaryImageOk | Job::PrimaryCopyDone | Job::InquireSecondary => {
                (Job::SecondaryMagic, self.read(Access::ReadSecondary, MAGIC_LEN))
            }
            Job::SecondaryMagic if self.alignment_of_magic() == Some(align) => {
                (Job::Ended(Finding::Requested), None)
            }
            Job::SecondaryMagic => (Job::Ended(Finding::Settled), None),

            Job::Request(size) => {
                let block_of = |offset: u32| offset & !slots.erase.wrapping_sub(1);
                let after_image = block_of(slots.start.wrapping_add(size + slots.erase - 1));
                // A swap using offset leaves the old image's header there, and MCUboot refuses that.
                let before_image = erase(0, slots.start).filter(|_| slots.start > 0);
                (Job::Clearing(after_image.max(block_of(slots.trailer_start))), before_image)
            }
            Job::Clearing(offset) if offset < slots.secondary => {
                (Job::Clearing(offset.wrapping_add(slots.erase)), erase(offset, slots.erase))
            }
            Job::Clearing(_) => (Job::StaleMagic, self.read(Access::ReadSecondary, MAGIC_LEN)),
            Job::StaleMagic if self.has(MAGIC_LEN, &[erased; MAGIC_LEN as usize]) => {
                (Job::StaleImageOk, self.read(Access::ReadSecondary, image_ok))
            }
            Job::StaleImageOk if self.has(image_ok, &[erased]) && mcuboot.is_permanent => {
                (Job::WriteMagic, self.write(Access::WriteSecondary, image_ok, align, &[SET]))
            }
            Job::StaleImageOk if self.has(image_ok, &[erased]) => (Job::WriteMagic, None),
            Job::StaleMagic | Job::StaleImageOk => {
                (Job::Ended(Finding::Spoiled), erase(last_block, slots.erase))
            }
            Job::WriteMagic => {
                let field = mcuboot.magic_field();
                let write = self.write(Access::WriteSecondary, field, field, &magic(align));
                (Job::Ended(Finding::Requested), write)
            }

            Job::Withdraw => (Job::Ended(Finding::Settled), erase(last_block, slots.erase)),
            Job::Confirm => {
                let write = self.write(Access::WritePrimary, image_ok, align, &[SET]);
                (Job::Ended(Finding::Settled), write)
            }
            Job::Ended(finding) => (job, Some(Step::End(finding))),
        })
    }

    fn offset(&self, access: Access, field: u32) -> u32 {
        let is_primary = matches!(access, Access::ReadPrimary | Access::WritePrimary);
        (if is_primary { self.slots.primary } else { self.slots.secondary }).wrapping_sub(field)
    }

    /// Reads the unit that the field lies in.
    fn read(&self, access: Access, field: u32) -> Option<Step> {
        let unit = self.slots.read;
        Some(Step::Do(access, self.offset(access, field) & !unit.wrapping_sub(1), unit))
    }

    /// Whether the field that was read starts with `bytes`.
    fn has(&self, field: u32, bytes: &[u8]) -> bool {
        let start = field.wrapping_neg() & self.slots.read.wrapping_sub(1);
        self.memory.get(start as usize..).is_some_and(|found| found.starts_with(bytes))
    }

    fn alignment_of_magic(&self) -> Option<u32> {
        [8, 16, 32].into_iter().find(|align| self.has(MAGIC_LEN, &magic(*align)))
    }

    /// Writes a field of `size` bytes. A flag is padded at its end, and the magic at its start.
    fn write(&mut self, access: Access, field: u32, size: u32, bytes: &[u8]) -> Option<Step> {
        self.memory.fill(self.mcuboot.erased);
        let start = if bytes.len() > 1 { (size as usize).wrapping_sub(bytes.len()) } else { 0 };
        copy_front(&mut self.memory.get_mut(start..).unwrap_or(&mut []), bytes);
        Some(Step::Do(access, self.offset(access, field), size))
    }
}
