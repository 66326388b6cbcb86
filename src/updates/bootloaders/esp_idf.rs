//! ESP-IDF's bootloader: what its partition `otadata` says, and how to change that.
//!
//! The bootloader copies nothing. It starts the slot that the newest usable entry names, and another slot
//! if that one does not load. Each of the partition's two sectors starts with an entry:
//!
//! ```text
//! sequence (4) | a label (20) | state (4) | CRC-32 of the sequence (4), all little-endian
//! ```
//!
//! Sequence `n` names the slot `ota_i`, where `i` is `n - 1` modulo the number of such slots.
//!
//! | The newest sound entry | [`boot`](OtaData::boot) |
//! |---|---|
//! | None, and `factory` runs | `Confirmed` |
//! | None, and an OTA slot runs | `OnTrial`, since nothing would bring the bootloader back to that slot |
//! | Names the slot that runs, as valid or with no state | `Confirmed` |
//! | Names the slot that runs, as new, pending, invalid or aborted | `OnTrial` |
//! | Names another slot, in any state | `Reverted`: its image has crashed, was rejected or does not load |
//!
//! `examples/esp-idf` is a whole program.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::basics::crc::crc32;
use crate::basics::error::{Error, ErrorKind, Setting};
use crate::updates::boot::Boot;

/// The size of each of the two sectors of `otadata`.
pub const SECTOR_SIZE: u32 = 4096;

/// No entry can follow a later one, which is therefore erased.
const LAST_SEQUENCE: u32 = u32::MAX - 17;

const NEW: u32 = 0;
const VALID: u32 = 2;
const INVALID: u32 = 3;
const UNDEFINED: u32 = u32::MAX;

/// A partition that holds an application.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Slot {
    /// The one of subtype `factory`.
    Factory,
    /// `ota_0`, `ota_1` and so on.
    Ota(u8),
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Entry {
    sequence: U32,
    label: [u8; 20],
    state: U32,
    crc: U32,
}

impl Entry {
    fn new(sequence: u32, state: u32) -> Self {
        let crc = crc32(u32::MAX, &sequence.to_le_bytes());
        Self { sequence: sequence.into(), label: [0xff; 20], state: state.into(), crc: crc.into() }
    }

    fn is_confirmed(&self) -> bool {
        matches!(self.state.get(), VALID | UNDEFINED)
    }

    fn is_sound(&self) -> bool {
        self.sequence != u32::MAX && self.crc == Self::new(self.sequence.get(), NEW).crc
    }
}

/// A change to `otadata`: erase one sector, and then write an entry at its start, if there is one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use = "nothing has changed until it is written"]
pub struct Change {
    offset: u32,
    entry: Option<[u8; 32]>,
}

impl Change {
    /// Where in the partition the sector starts. It has [`SECTOR_SIZE`] bytes.
    pub const fn offset(&self) -> u32 {
        self.offset
    }

    /// What to write there.
    pub const fn entry(&self) -> Option<&[u8; 32]> {
        self.entry.as_ref()
    }
}

/// The content of `otadata`, together with the slot that runs. Read it anew after each [`Change`].
#[derive(Clone, Copy, Debug)]
pub struct OtaData {
    entries: [Entry; 2],
    slots: u32,
    running: Slot,
}

impl OtaData {
    /// `entries` are the first 32 bytes of the two sectors, whatever they hold. The partition table has
    /// `ota_slots` OTA slots. `running` is the slot that the program was really started from, as
    /// `esp_ota_get_running_partition` tells it.
    ///
    /// # Errors
    /// [`Setting::OtaSlots`] or [`Setting::RunningSlot`].
    pub fn new(entries: [[u8; 32]; 2], ota_slots: usize, running: Slot) -> Result<Self, Error> {
        if !(2..=16).contains(&ota_slots) {
            return Err(ErrorKind::Bootloader(Setting::OtaSlots).into());
        }
        if matches!(running, Slot::Ota(number) if usize::from(number) >= ota_slots) {
            return Err(ErrorKind::Bootloader(Setting::RunningSlot).into());
        }
        Ok(Self { entries: zerocopy::transmute!(entries), slots: ota_slots as u32, running })
    }

    /// The number of the OTA slot that gets the next image.
    pub fn spare(&self) -> u8 {
        match self.running {
            Slot::Ota(number) if u32::from(number) + 1 < self.slots => number + 1,
            _ => 0,
        }
    }

    /// What to tell the updater, by the [module's table](self).
    pub fn boot(&self) -> Boot {
        match self.newest() {
            None if self.running == Slot::Factory => Boot::Confirmed,
            None => Boot::OnTrial,
            Some((_, entry)) if self.slot_of(entry) != self.running => Boot::Reverted,
            Some((_, entry)) if entry.is_confirmed() => Boot::Confirmed,
            Some(_) => Boot::OnTrial,
        }
    }

    /// Keeps the image that is on trial. `None` if none is.
    pub fn confirm(&self) -> Option<Change> {
        self.end_trial(VALID)
    }

    /// Gives up the image that is on trial, from the next restart on. `None` if none is. This also works
    /// with a bootloader that was built without roll-back.
    pub fn reject(&self) -> Option<Change> {
        self.end_trial(INVALID)
    }

    /// Ends the report of a revert, once the updater has noted it. `None` if there is none.
    ///
    /// Restart as soon as this is written. In place of an image that does not load, the bootloader starts
    /// any that does, such as the factory's. The restart brings back the one that was confirmed last.
    pub fn clear_revert(&self) -> Option<Change> {
        let (sector, _) = self.newest().filter(|_| self.boot() == Boot::Reverted)?;
        Some(match self.running {
            Slot::Ota(number) if !self.other_than(sector).is_some_and(Entry::is_confirmed) => {
                self.naming(number, VALID, sector)
            }
            _ => Change { offset: sector * SECTOR_SIZE, entry: None },
        })
    }

    /// Has the bootloader try the spare slot. Restart as soon as this is written: until then the entry
    /// reads as a revert.
    pub fn start_spare(&self) -> Change {
        let older = self.newest().map_or(0, |(sector, _)| sector ^ 1);
        self.naming(self.spare(), NEW, older)
    }

    fn end_trial(&self, state: u32) -> Option<Change> {
        let (Slot::Ota(number), Boot::OnTrial) = (self.running, self.boot()) else { return None };
        Some(self.naming(number, state, self.newest().map_or(0, |(sector, _)| sector)))
    }

    /// Makes the entry in `sector` the newest, and has it name this OTA slot.
    fn naming(&self, slot: u8, state: u32, sector: u32) -> Change {
        let last = self.other_than(sector).map_or(0, |other| other.sequence.get());
        if last > LAST_SEQUENCE {
            return Change { offset: (sector ^ 1) * SECTOR_SIZE, entry: None };
        }
        let ahead = self.in_turn(u32::from(slot) + self.slots - self.in_turn(last));
        let entry = Entry::new(last + ahead + 1, state);
        Change { offset: sector * SECTOR_SIZE, entry: Some(zerocopy::transmute!(entry)) }
    }

    /// The entry of the other sector, if it is sound.
    fn other_than(&self, sector: u32) -> Option<&Entry> {
        let [first, second] = &self.entries;
        Some(if sector == 0 { second } else { first }).filter(|entry| entry.is_sound())
    }

    /// The sound entry with the highest sequence, and its sector.
    fn newest(&self) -> Option<(u32, &Entry)> {
        let [first, second] = &self.entries;
        let is_second_newer = !first.is_sound() || second.sequence.get() > first.sequence.get();
        let newest = if second.is_sound() && is_second_newer { (1, second) } else { (0, first) };
        Some(newest).filter(|(_, entry)| entry.is_sound())
    }

    fn slot_of(&self, entry: &Entry) -> Slot {
        Slot::Ota(self.in_turn(entry.sequence.get().wrapping_sub(1)) as u8)
    }

    fn in_turn(&self, count: u32) -> u32 {
        count.checked_rem(self.slots).unwrap_or(0)
    }
}
