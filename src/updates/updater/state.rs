//! Loading the state, finding out which image runs, and saving.

use zerocopy::{FromZeros, IntoBytes};

use super::Boot;
use super::layout::Area;
use super::machine::{Engines, Machine};
use super::pipe::{Extent, part};
use super::record::{RECORD_SIZE, Release, StateRecord};
use super::stage::{Need, Stage, Verdict};
use crate::basics::error::{Defect, FileKind, OrReport, Reported};
use crate::basics::hash::ObjectId;
use crate::formats::object::Kind;

const fn record_in(area: Area) -> Extent {
    Extent { area, start: 0, end: RECORD_SIZE as u32 }
}

impl<I: ObjectId> Machine<'_, I> {
    pub(super) fn start(&mut self) -> Need {
        if self.boot == Boot::OnTrial {
            self.end(Verdict::OnTrial);
            return Need::Done;
        }
        self.peek(record_in(Area::OldBank), Stage::FirstRecord)
    }

    pub(super) fn load(&mut self, engines: &mut Engines<'_, I>) -> Result<Need, Reported> {
        let (bytes, report) = (part(engines.memory, &self.page), engines.report);
        let later = self
            .record
            .take_if_later(bytes)
            .or_report(report)
            .map_err(|_| report.at(FileKind::State, 4))?;
        if self.stage == Stage::FirstRecord {
            return Ok(self.peek(record_in(Area::NewBank), Stage::SecondRecord));
        }
        (self.pipe.second_is_old, self.running_known, self.tried) = (later, false, 0);
        self.identify(engines);
        Ok(Need::Nothing)
    }

    /// The recorded release that the running slot is compared with. The longer comes first, since
    /// one image may be the start of the other.
    fn suspect(&self) -> (&Release, bool) {
        let (running, next) = (&self.record.running, &self.record.next);
        let is_next = (self.tried == 1) == (next.size.get() >= running.size.get());
        (if is_next { next } else { running }, is_next)
    }

    /// Hashes the running slot as the next image that it may be.
    #[inline(never)]
    pub(super) fn identify(&mut self, engines: &mut Engines<'_, I>) {
        while self.tried < 2 && !self.running_known {
            self.tried += 1;
            let (release, _) = self.suspect();
            let end = release.size.get();
            if release.exists()
                && self.settings.running_size <= end
                && end <= self.pipe.layout.flash.running
            {
                return self.hash(
                    Kind::Blob,
                    Extent { area: Area::Running, start: 0, end },
                    Stage::Identified,
                    engines,
                );
            }
        }
        if self.verdict.is_some() {
            // The image that was just fetched may have turned out to be what runs.
            return self.end(if self.record.next.exists() {
                Verdict::Ready
            } else {
                Verdict::Current
            });
        }
        self.running_known &= self.record.running.path == self.path_sum();
        let has_arrived = !self.record.next.is_unfinished();
        if self.boot != Boot::Reverted {
            // An image that is neither may be the one that was ready, gone bad. Its date counts.
            let StateRecord { running, next, .. } = &mut self.record;
            if has_arrived && !self.running_known && next.date.get() > running.date.get() {
                running.date = next.date;
            }
            return self.poll();
        }
        // Nothing is fetched while the bootloader reports a revert, or after a power cut that report
        // would be taken to mean the new release.
        if !has_arrived {
            self.record.next.zero();
        }
        self.commit = self.record.next.commit();
        self.end(Verdict::Reverted);
        if self.record.next.exists() {
            self.record.revert();
            self.rewrite(Stage::Done);
        }
    }

    /// That the next release runs is not saved, so that a poll never writes. It shows again each time.
    pub(super) fn identified(&mut self, engines: &mut Engines<'_, I>) -> Result<(), Reported> {
        self.finish_hash(engines)?;
        let (release, is_next) = self.suspect();
        self.running_known = release.image.starts_with(self.hashed.as_ref());
        if self.running_known && is_next {
            self.record.promote();
        }
        self.identify(engines);
        Ok(())
    }

    pub(super) fn end(&mut self, verdict: Verdict) {
        (self.verdict, self.stage) = (Some(verdict), Stage::Done);
    }

    /// Saves the state with no release in waiting, and then goes on with `stage`.
    #[inline(never)]
    pub(super) fn rewrite(&mut self, stage: Stage) {
        self.record.next.zero();
        (self.stage, self.after_open, self.after_save) = (Stage::Open, Stage::Seal, stage);
    }

    /// Starts on the new bank, and keeps room there for the record.
    pub(super) fn open_bank(&mut self) -> Need {
        self.pipe.write(Area::NewBank, 0, 0..0);
        self.stage = Stage::BankErased;
        Need::Flash
    }

    /// The trees of the running release go along, as the next thin pack will build on them.
    pub(super) fn copy_trees(&mut self) {
        self.bank_end = self.pipe.layout.flash.page;
        self.append_trees(false);
        (self.copied_end, self.stage) = (self.bank_end, self.after_open);
    }

    pub(super) fn copy_next_trees(&mut self) {
        let start = self.bank_end;
        self.append_trees(true);
        self.record.next.trees[0] = start.into();
        self.seal(Stage::Done);
    }

    #[inline(never)]
    fn append_trees(&mut self, of_next: bool) {
        self.pipe.source = self.kept_trees(of_next);
        (self.pipe.sink, self.pipe.at) = (Some(Area::NewBank), self.bank_end);
        self.pipe.close(false);
        self.bank_end += self.pipe.source.len();
    }

    /// Those of a release, unless they lie where this layout has no bank or no word. The next
    /// release's lie after those that have been copied.
    #[inline(never)]
    pub(super) fn kept_trees(&self, of_next: bool) -> Extent {
        let flash = &self.pipe.layout.flash;
        let (release, least) = match of_next {
            true => (&self.record.next, self.bank_end),
            false => (&self.record.running, flash.page),
        };
        let (start, end) = (release.trees[0].get(), release.trees[1].get());
        let sound = least <= start
            && start <= end
            && end <= self.pipe.layout.bank
            && (start | end) & (flash.word - 1) == 0;
        if sound { Extent { area: Area::OldBank, start, end } } else { Extent::EMPTY }
    }

    /// Ends the new bank with its record, and then goes on with `stage`.
    pub(super) fn seal(&mut self, stage: Stage) {
        (self.stage, self.after_save) = (Stage::Seal, stage);
    }

    pub(super) fn save(&mut self, engines: &mut Engines<'_, I>) -> Result<Need, Reported> {
        match self.stage {
            Stage::Seal => {
                self.record.running.trees =
                    [self.pipe.layout.flash.page.into(), self.copied_end.into()];
                self.record.next.trees[1] = self.bank_end.into();
                if self.verdict == Some(Verdict::Same) {
                    self.record.promote();
                }
                if let Some(server) = self.settings.server {
                    self.record.server = server.to_bits().into();
                }
                self.record.seal::<I>();
                self.pipe.store(0, self.record.as_bytes(), engines.memory);
                (self.pipe.operation.erase, self.stage) = (0, Stage::Sealed);
                Ok(Need::Flash)
            }
            Stage::Sealed => Ok(self.peek(record_in(Area::NewBank), Stage::Saved)),
            _ if part(engines.memory, &self.page).starts_with(self.record.as_bytes()) => {
                (self.pipe.second_is_old, self.stage) = (!self.pipe.second_is_old, self.after_save);
                if self.verdict == Some(Verdict::Ready) && !self.running_known {
                    self.tried = 0;
                    self.identify(engines);
                }
                Ok(Need::Nothing)
            }
            _ => engines.report.fail(Defect::StateRecord),
        }
    }
}
