//! The chain of trust: from a signed commit or tag, by the ids of its trees, to the image.

use zerocopy::FromZeros;

use super::attempt::Route;
use super::layout::Area;
use super::machine::{Engines, Machine};
use super::pipe::{Extent, part};
use super::record::{UNFINISHED, short_id};
use super::stage::{Goal, Need, Stage, Verdict};
use super::talk::key_mark;
use crate::basics::error::{Defect, ErrorKind, FileKind, OrReport, Refusal, Report, Reported};
use crate::basics::hash::ObjectId;
use crate::basics::source::copy_front;
use crate::formats::object::{Kind, Mode, PathLookup, is_lfs_pointer};

impl<I: ObjectId> Machine<'_, I> {
    /// Takes a commit or tag that has been made. One good signature of the two is enough.
    pub(super) fn judge(&mut self, engines: &mut Engines<'_, I>) -> Result<(), Reported> {
        let (headers, report) = (&self.headers, engines.report);
        let is_tag = headers.is_tag;
        if self.hashed != *(if is_tag { &self.target } else { &self.commit })
            || !core::mem::take(&mut self.lacks[usize::from(is_tag)])
        {
            return Ok(());
        }
        match is_tag {
            _ if !headers.has_id => {
                return report.fail(if is_tag { Defect::Tag } else { Defect::Commit });
            }
            false => (self.root, self.date) = (headers.id, headers.date),
            true if headers.id != self.commit => return report.fail(ErrorKind::WrongKind),
            true if !headers.has_name => {
                return report.fail(ErrorKind::Untrusted(Refusal::TagName));
            }
            true => {}
        }
        match (engines.keys, self.refusal) {
            (None, _) => (self.refusal, self.signer) = (None, [0; 4]),
            (Some(keys), Some(earlier)) => match self.signature.finish(keys, engines.verifier) {
                Ok(index) => {
                    (self.refusal, self.signer) = (None, keys.get(index).map_or([0; 4], key_mark))
                }
                Err(refusal) => {
                    self.refusal =
                        Some(if refusal == Refusal::Unsigned { earlier } else { refusal })
                }
            },
            (Some(_), None) => {}
        }
        self.advanced = true;
        if self.lacks != [false; 2] {
            return Ok(());
        }
        let older = self.date < self.record.running.date.get() && !self.settings.allow_older;
        if let Some(refusal) = self.refusal.or(older.then_some(Refusal::Older)) {
            return report.fail(ErrorKind::Untrusted(refusal));
        }
        self.stage = Stage::Admit;
        // The spare slot is about to be written, so no record may say that it is ready.
        if self.record.next.exists() && self.route == Route::Plain {
            self.rewrite(Stage::Admit);
        }
        Ok(())
    }

    pub(super) fn admit(&mut self) {
        let path = self.path_sum();
        let next = &mut self.record.next;
        next.zero();
        copy_front(&mut &mut next.commit[..], self.commit.as_ref());
        (next.date, next.path, next.signer) = (self.date.into(), path.into(), self.signer);
        (self.stage, self.goal) = (Stage::OpenForTrees, Goal::Tree);
        if self.route != Route::Plain {
            // The marks are about to be erased, so the record takes over their count.
            next.size = [UNFINISHED, 0, 0, self.prepared.mark.attempts].into();
            (self.stage, self.after_open, self.after_save) =
                (Stage::Open, Stage::Seal, Stage::OpenForTrees);
        }
    }

    #[inline(never)]
    pub(super) fn enter_root(&mut self, report: &Report) -> Result<(), Reported> {
        self.lookup = PathLookup::of_file(self.root, self.settings.path);
        self.record.next.trees[0] = self.bank_end.into();
        self.descend(report)
    }

    /// Makes the next tree on the path the goal or, after the last, the image.
    #[inline(never)]
    fn descend(&mut self, report: &Report) -> Result<(), Reported> {
        (self.advanced, self.too_large) = (true, 0);
        if let Some(tree) = self.lookup.next_tree().or_report(report)? {
            (self.wanted, self.unsearched, self.stage) = (*tree, self.scratch, Stage::SeekTree);
            return Ok(());
        }
        // The blob of a link is the path that it leads to, which no device can run.
        let entry = self.lookup.entry();
        if !matches!(entry.mode(), Mode::File | Mode::Executable) {
            return report.fail(ErrorKind::WrongKind);
        }
        (self.wanted, self.goal, self.stage, self.by_id) =
            (entry.id(), Goal::Image, Stage::Talk, false);
        self.scratch.start = self.scratch.end;
        let (record, id) = (&mut self.record, self.wanted.as_ref());
        copy_front(&mut &mut record.next.image[..], id);
        if self.running_known && record.running.image.starts_with(id) {
            (record.next.size, self.verdict) = (record.running.size, Some(Verdict::Same));
        } else if record.is_reverted(id) {
            record.revert();
            self.verdict = Some(Verdict::Skipped);
        } else {
            if self.route == Route::Pieces {
                // With this much saved, an update that is interrupted needs only the image's rest.
                self.prepared.log_end = 0;
                self.seal(Stage::Talk);
            }
            return Ok(());
        }
        self.seal(Stage::Done);
        Ok(())
    }

    /// The goal lies in `object`. A tree is read for the path, and kept if the bank has room.
    pub(super) fn found(&mut self, engines: &mut Engines<'_, I>) {
        let (flash, size) = (&self.pipe.layout.flash, self.object.len());
        if self.goal == Goal::Image {
            if self.object.start > 0 {
                (self.pipe.source, self.pipe.sink, self.pipe.at) =
                    (self.object, Some(Area::Spare), 0);
                self.pipe.close(false);
            }
            (self.record.next.size, self.stage) = (size.into(), Stage::Moved);
            return;
        }
        if size < self.pipe.layout.bank.saturating_sub(self.bank_end + flash.word) {
            (self.pipe.sink, self.pipe.at) = (Some(Area::NewBank), self.bank_end);
            self.bank_end += flash.padded(size) + flash.word;
            (self.pipe.label.id, self.pipe.label.size) =
                (short_id(self.wanted.as_ref()), size.into());
            self.pipe.close(true);
        }
        self.hash(Kind::Tree, self.object, Stage::TreeRead, engines);
    }

    pub(super) fn tree_read(&mut self, engines: &mut Engines<'_, I>) -> Result<(), Reported> {
        self.finish_hash(engines)?;
        if self.hashed == self.wanted {
            return self.descend(engines.report);
        }
        if self.object.area == Area::Spare {
            return Err(misread(self.object.start, engines.report));
        }
        // A kept tree has gone bad, and has misled the look-up. The server has them all.
        self.record.running.trees.zero();
        self.copied_end = 0;
        self.enter_root(engines.report)
    }

    /// Reads the spare slot back.
    pub(super) fn check_image(&mut self, engines: &mut Engines<'_, I>) -> Result<Need, Reported> {
        let image = Extent { area: Area::Spare, start: 0, end: self.record.next.size.get() };
        match self.stage {
            // Nothing has been written, and what the slot holds must not be started in its place.
            Stage::Moved if image.end == 0 => {
                self.pipe.write(Area::Spare, 0, 0..0);
                (self.page, self.stage) = (0..0, Stage::ImageStart);
                return Ok(Need::Flash);
            }
            Stage::Moved => return Ok(self.peek(image, Stage::ImageStart)),
            Stage::ImageStart
                if is_lfs_pointer(image.end.into(), part(engines.memory, &self.page)) =>
            {
                if self.route == Route::Plain {
                    return engines.report.fail(ErrorKind::LfsPointer);
                }
                self.pass_over();
            }
            Stage::ImageStart => self.hash(Kind::Blob, image, Stage::ReadBack, engines),
            _ => {
                self.finish_hash(engines)?;
                match (self.hashed == self.wanted, self.route) {
                    (false, Route::Plain) => return Err(misread(0, engines.report)),
                    (false, _) => self.pass_over(),
                    (true, route) => {
                        self.verdict = Some(Verdict::Ready);
                        self.seal(Stage::Done);
                        if route != Route::Plain {
                            (self.stage, self.after_open) = (Stage::Open, Stage::Finished);
                        }
                    }
                }
            }
        }
        Ok(Need::Nothing)
    }
}

/// The spare slot does not give back what was written at `offset`.
fn misread(offset: u32, report: &Report) -> Reported {
    _ = report.fail::<()>(Defect::ObjectId);
    report.at(FileKind::Slot, offset.into())
}
