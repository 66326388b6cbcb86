//! Loading the state from flash, and squaring it with what the running slots hold.

use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::State;
use super::further::{Entry, Further, Version};
use super::record::{Record, Release, UNFINISHED, is_later, is_sealed};
use crate::basics::error::{Cause, FileKind};
use crate::formats::sshsig::rule::Stamp;
use crate::updates::updater::flash::{Area, Flash};
use crate::updates::updater::geometry::records_size;
use crate::updates::updater::need::Stop;
use crate::updates::updater::serials::Serials;

/// What is read next.
#[derive(Clone, Copy)]
enum Part {
    FirstRecord,
    SecondRecord,
    Further,
    OtherFurther,
    Entry(u8),
}

#[repr(C)]
pub(crate) struct Loader {
    part: Part,
    /// What only a further record without its partner tells of: a finished release, and serials.
    stray_release: Option<Stamp>,
    stray_serials: Serials,
    /// What is being read. It may be any of the parts.
    found: Record,
}

impl Loader {
    pub(crate) fn new() -> Self {
        Self {
            part: Part::FirstRecord,
            stray_release: None,
            stray_serials: Serials::new_zeroed(),
            found: Record::new_zeroed(),
        }
    }

    /// Fills an empty `state`. Once it has, the call does nothing.
    pub(crate) fn load(&mut self, state: &mut State, flash: &mut Flash<'_>) -> Result<(), Stop> {
        let further_start = size_of::<Record>() as u32;
        loop {
            let (area, start) = match self.part {
                Part::FirstRecord => (Area::Bank, 0),
                Part::SecondRecord => (Area::OtherBank, 0),
                Part::Further => (Area::Bank, further_start),
                Part::OtherFurther => (Area::OtherBank, further_start),
                Part::Entry(number) if number >= state.further.images.min(state.count) => {
                    return Ok(());
                }
                Part::Entry(number) => (Area::Bank, records_size(number.into())),
            };
            let len = if start == 0 { size_of::<Record>() } else { size_of::<Entry>() };
            let bytes = self.found.as_mut_bytes().get_mut(..len).unwrap_or(&mut []);
            flash.read_exact(area, start, bytes)?;
            self.part = self.take(state, flash)?;
        }
    }

    /// Takes the part that has been read, and tells which comes next.
    fn take(&mut self, state: &mut State, flash: &mut Flash<'_>) -> Result<Part, Stop> {
        let bytes = self.found.as_bytes().get(..size_of::<Entry>()).unwrap_or(&[]);
        match self.part {
            Part::FirstRecord | Part::SecondRecord => {
                let is_later = state.record.take_if_later(&self.found).map_err(|kind| {
                    _ = kind.tell(flash.report);
                    flash.report.at(FileKind::State, 4)
                })?;
                if matches!(self.part, Part::FirstRecord) {
                    return Ok(Part::SecondRecord);
                }
                if is_later {
                    flash.access.switch_banks();
                }
                state.import();
                Ok(Part::Further)
            }
            Part::Further | Part::OtherFurther => {
                let is_own = matches!(self.part, Part::Further);
                match Further::ref_from_bytes(bytes) {
                    Ok(found) if is_own && found.belongs_to(&state.record) => {
                        state.further = *found
                    }
                    Ok(found) if found.is_sound() && state.salvage(found) => {
                        self.stray_release = (found.is_finished != 0).then(|| found.next_stamp());
                        self.stray_serials.merge(&found.serials);
                    }
                    _ => {}
                }
                Ok(if is_own { Part::OtherFurther } else { Part::Entry(0) })
            }
            Part::Entry(number) => {
                if let (Ok(found), Some(image), true) = (
                    Entry::ref_from_bytes(bytes),
                    state.images.get_mut(usize::from(number)),
                    is_sealed(bytes),
                ) {
                    image.entry = *found;
                }
                Ok(Part::Entry(number + 1))
            }
        }
    }

    /// Takes which running slots hold their running image and which their next one, as bits.
    ///
    /// That the next release runs is not saved, so that a poll never writes. It shows again each time.
    pub(crate) fn identified(&self, state: &mut State, hold_running: u8, hold_next: u8) {
        let (mut runs_next, mut runs_running) = (state.is_finished(), true);
        let mut has_moved = false;
        for (number, image) in state.images_mut().iter_mut().enumerate() {
            let holds = |bits: u8| bits >> (number & 7) & 1 != 0;
            image.is_known = holds(hold_running | hold_next);
            runs_next &= holds(hold_next) || !image.entry.next.id.exists();
            runs_running &= holds(hold_running);
            if image.is_known && !holds(hold_running) {
                image.runs_next();
                has_moved = true;
            }
        }
        state.has_moved = has_moved;
        if runs_next {
            state.promote();
        } else if !runs_running {
            // What runs may be the release that was ready, gone bad. So its date counts.
            if state.is_finished() {
                state.raise_floor(&state.next_stamp());
            }
            if let Some(stamp) = &self.stray_release {
                state.is_floor_unsaved |= state.raise_floor(stamp);
            }
        }
        if state.further.serials.merge(&self.stray_serials) {
            state.is_floor_unsaved = true;
            state.drop_next();
        }
    }
}

impl Version {
    fn of(release: &Release) -> Self {
        Self { id: release.image, size: release.size, path: release.path }
    }
}

impl State {
    /// Takes from the first record what a further record would have, for a state that has none.
    fn import(&mut self) {
        let Record { running, next, .. } = &self.record;
        let is_finished = next.commit.exists() && next.size.get() < UNFINISHED;
        self.further.is_finished = is_finished.into();
        self.further.running.date = running.date;
        self.further.signer = running.signer;
        self.further.next.date = next.date;
        self.further.next_signer = next.signer;
        if let Some(image) = self.images.first_mut() {
            image.entry.running = Version::of(running);
            image.entry.next = Version::of(next);
            image.entry.has_arrived = is_finished.into();
            if !is_finished {
                image.entry.next.size.zero();
            }
        }
    }

    /// Takes what must not be lost from a further record that is not the state's own. Its record is
    /// damaged or was never written, or older firmware has saved the state since. False if it has
    /// nothing new.
    fn salvage(&mut self, found: &Further) -> bool {
        let is_newer = !self.record.exists() || is_later(found.generation, self.record.generation);
        if !is_newer && self.further.images > 0 {
            return false;
        }
        self.is_floor_unsaved |= self.raise_floor(&found.floor());
        if self.further.images == 0 {
            self.is_floor_unsaved |= self.further.serials.merge(&found.serials);
        }
        if self.further.rank == 0 {
            self.further.rank = found.rank;
            self.further.name_sum = found.name_sum;
        }
        true
    }

    /// Makes `stamp` the floor if it is later, and tells whether it is. Where the dates leave that open,
    /// the serials decide.
    #[inline(never)]
    fn raise_floor(&mut self, stamp: &Stamp) -> bool {
        let floor = &self.further.floor();
        let is_later = match (stamp.follows(floor), floor.follows(stamp)) {
            (true, true) => stamp.serial > floor.serial,
            (is_later, _) => is_later,
        };
        if is_later {
            self.set_floor(stamp);
        }
        is_later
    }
}
