//! The stages of a pass: the installed image's id, the pack, and the verdict.

use super::choice::{Base, Choice, Use};
use super::unpack::{Event, Unpacker};
use super::{Applier, Target};
use crate::basics::error::{Defect, Limit, Report, Reported};
use crate::basics::hash::{Hasher, ObjectId, finish_into};
use crate::basics::limits::Quota;
use crate::basics::source::at_most;
use crate::basics::zlib::{Inflate, Lookback};
use crate::formats::object::{Header, Kind};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Start,
    /// Hashing the installed image, whose id is how a pack names it.
    Identify,
    Pack,
    /// Writing the installed image, which is the one asked for.
    Keep,
    Done,
    Failed,
}

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(super) struct Machine<'a, I> {
    pub(super) stage: Stage,
    pub(super) used: Use,
    pub(super) hasher: &'a mut dyn Hasher<Id = I>,
    pack_hasher: &'a mut dyn Hasher<Id = I>,
    inflater: &'a mut dyn Inflate,
    pub(super) window: &'a mut [u8],
    quota: &'a mut Quota,
    /// Of the object that was made last.
    id: I,
    pub(super) unpacker: Unpacker,
    pub(super) choice: Choice<I>,
    pub(super) report: Report,
}

impl<'a, I: ObjectId> Machine<'a, I> {
    #[inline]
    pub(super) fn new(
        applier: &'a mut Applier<'_, impl Hasher<Id = I>, impl Hasher<Id = I>>,
        target: Target<I>,
        installed_size: u64,
    ) -> Self {
        Machine {
            stage: Stage::Start,
            used: Use::Skip,
            hasher: &mut applier.hasher,
            pack_hasher: &mut applier.pack_hasher,
            inflater: applier.inflater,
            window: applier.window,
            quota: &mut applier.quota,
            id: I::ZERO,
            unpacker: Unpacker::EMPTY,
            choice: Choice::new(target, installed_size),
            report: Report::new(),
        }
    }

    /// Does a bounded piece of work, unless the input is used up or the pass is done. The caller
    /// takes the unpacker's bytes, and hashes them.
    #[inline(never)]
    pub(super) fn step(&mut self, input: &mut &[u8]) -> Result<bool, Reported> {
        match self.stage {
            Stage::Done | Stage::Failed => return Ok(false),
            Stage::Pack => return self.unpack(input),
            _ if !self.unpacker.copy.is_empty() => {}
            Stage::Start => {
                self.pack_hasher.reset();
                self.quota.produced = 0;
                self.go_over_installed(Stage::Identify, Use::Hash);
            }
            Stage::Identify => {
                finish_into(self.hasher, &mut self.choice.installed_id, &self.report)?;
                self.choice.identified(&self.report)?;
                self.unpacker.start(I::LEN);
                self.stage = Stage::Pack;
            }
            Stage::Keep => {
                self.end_object()?;
                self.conclude()?;
            }
        }
        Ok(true)
    }

    fn unpack(&mut self, input: &mut &[u8]) -> Result<bool, Reported> {
        let (all, report) = (*input, &self.report);
        let event = self.unpacker.next(input, self.inflater, self.window, report)?;
        let parser = &self.unpacker.parser;
        if parser.is_summed() && input.len() < all.len() {
            self.pack_hasher.update(at_most(all, (all.len() - input.len()) as u64));
        }
        let done = match event {
            Event::Hungry => return Ok(false),
            Event::Piece => Ok(()),
            Event::Start => (self.quota.check(Limit::ObjectCount, parser.left.into(), report))
                .and_then(|()| self.choice.count(parser.left, report)),
            Event::Object => self.start_object(),
            Event::Made => self.end_object(),
            Event::End => match finish_into(self.pack_hasher, &mut self.id, report) {
                Ok(()) if self.id.as_ref() == parser.entry.gathered() => {
                    return self.conclude().map(|()| true);
                }
                Ok(()) => report.fail(Defect::Checksum),
                failed => failed,
            },
        };
        done.map(|()| true).map_err(|_| self.unpacker.parser.blame(&self.report))
    }

    fn start_object(&mut self) -> Result<(), Reported> {
        let Self { unpacker: Unpacker { parser, delta, size, .. }, choice, report, .. } = self;
        let (entry, base_size) = (&parser.entry, delta.stated().base());
        self.quota.admit(entry.size(), report)?;
        choice.begin(
            entry.offset,
            *size,
            parser.left == 0,
            entry.size() <= self.window.len() as u64,
        );
        let base = match (entry.whole(), entry.base_offset()) {
            (Some(Kind::Blob), _) => Base::None,
            (Some(_), _) => return Ok(()),
            (_, Some(offset)) => choice.base_at(offset),
            _ => choice.base_named(entry.gathered()),
        };
        match base {
            Base::Inside | Base::Named => {
                choice.out_of_reach(base, base_size);
                return Ok(());
            }
            Base::Installed if base_size != choice.installed_size => {
                return report.fail(Defect::DeltaBaseSize);
            }
            Base::Installed => self.quota.admit(*size, report)?,
            Base::None => {}
        }
        let used = choice.candidate(base == Base::Installed);
        if used != Use::Skip {
            self.unpacker.make(Lookback::Engine, Lookback::Engine);
            self.begin(used);
        }
        Ok(())
    }

    #[inline(never)]
    fn begin(&mut self, used: Use) {
        self.used = used;
        Header::new(Kind::Blob, self.choice.size).start_hash(self.hasher);
    }

    #[inline(never)]
    fn end_object(&mut self) -> Result<(), Reported> {
        finish_into(self.hasher, &mut self.id, &self.report)?;
        if self.choice.hashed(&self.id, core::mem::replace(&mut self.used, Use::Skip)) {
            // It is hashed again as it is written, so a source that reads differently is caught.
            self.begin(Use::Write);
            self.unpacker.repeat();
        }
        Ok(())
    }

    #[inline(never)]
    fn conclude(&mut self) -> Result<(), Reported> {
        self.stage = Stage::Done;
        if !self.choice.verdict(&self.report)? {
            self.go_over_installed(Stage::Keep, Use::Write);
        }
        Ok(())
    }

    #[inline(never)]
    fn go_over_installed(&mut self, stage: Stage, used: Use) {
        self.choice.begin(0, self.choice.installed_size, false, false);
        (self.stage, self.unpacker.copy) = (stage, 0..self.choice.installed_size);
        self.begin(used);
    }
}
