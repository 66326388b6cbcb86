//! One update as a state machine that does no I/O: its state, and what each step is.
//!
//! A step first serves the [`Pipe`], which moves an object between flash and memory. Only when that
//! rests does the [`Stage`] go on. The stages are in `state` (what runs, and saving), `talk` (what
//! the server is asked), `pack` (its entries) and `chain` (from the commit to the image). A prepared
//! update has `prepared` and `pieces` in place of the middle two.

use core::ops::Range;

use zerocopy::FromZeros;

use super::attempt::{Attempt, Route};
use super::headers::{Headers, tag_name};
use super::layout::{Geometry, Layout};
use super::pipe::{Extent, Pipe, part};
use super::record::{ShortId, StateRecord};
use super::stage::{Goal, Need, Sent, Stage, Verdict};
use super::{Boot, Outcome};
use crate::basics::crc::crc32;
use crate::basics::error::{ErrorKind, Misuse, Refusal, Report, Reported};
use crate::basics::hash::{Hasher, ObjectId, finish_into};
use crate::basics::limits::{Limits, Quota};
use crate::basics::progress::Progress;
use crate::basics::source::copy_front;
use crate::basics::zlib::Inflate;
use crate::formats::object::{Header, Kind, PathLookup};
use crate::formats::patch;
use crate::formats::sshsig::{PublicKey, SignatureCheck, Verifier};
use crate::updates::apply::Unpacker;
use crate::updates::protocol::{Conversation, Server};

/// What a step borrows.
pub(super) struct Engines<'e, I> {
    pub(super) hasher: &'e mut dyn Hasher<Id = I>,
    pub(super) inflater: &'e mut dyn Inflate,
    /// Without them, no signature is checked.
    pub(super) keys: Option<&'e [PublicKey]>,
    pub(super) verifier: &'e mut dyn Verifier,
    pub(super) memory: &'e mut [u8],
    pub(super) report: &'e Report,
}

/// What the caller has chosen, and what earlier updates have taught.
pub(super) struct Settings<'a> {
    pub(super) allow_older: bool,
    /// Whether a thin pack has lacked the image, or the server has refused an object by its id.
    /// Where each question takes a connection, the next update starts with a plainer one.
    pub(super) thin_failed: bool,
    pub(super) tips_only: bool,
    /// Whether the server has refused a prepared update, so that the next update does not ask.
    pub(super) prepared_refused: bool,
    /// No shorter image is taken for the one that runs.
    pub(super) running_size: u32,
    pub(super) name: &'a str,
    pub(super) path: &'a [u8],
    pub(super) server: Option<Server>,
    pub(super) quota: Quota,
    /// A release that would be refused again, and why.
    pub(super) refused: Option<(ShortId, ErrorKind)>,
    /// For how many more polls that holds. The refusal may have been the fault of a bad reply.
    pub(super) refusals_left: u8,
}

impl<'a> Settings<'a> {
    pub(super) fn new(name: &'a str, path: &'a [u8]) -> Self {
        Self {
            allow_older: false,
            thin_failed: false,
            tips_only: false,
            prepared_refused: false,
            running_size: 0,
            name,
            path,
            server: None,
            quota: Quota::new(Limits::new()),
            refused: None,
            refusals_left: 0,
        }
    }
}

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(super) struct Machine<'a, I> {
    pub(super) stage: Stage,
    /// What follows the opening of a bank, and what follows its record.
    pub(super) after_open: Stage,
    pub(super) after_save: Stage,
    pub(super) goal: Goal,
    pub(super) route: Route,
    pub(super) boot: Boot,
    pub(super) verdict: Option<Verdict>,
    /// Whether the running slot holds `record.running`, and how many images have been tried on it.
    pub(super) running_known: bool,
    pub(super) tried: u8,
    // The question to the server: whether it has been sent; whether it asks for deltas, with a
    // filter, or for the goal's own id; whether its pack has ended, and has brought the update
    // further.
    pub(super) sent: Sent,
    pub(super) thin: bool,
    pub(super) filtered: bool,
    pub(super) by_id: bool,
    pub(super) pack_ended: bool,
    pub(super) advanced: bool,
    /// Whether the commit and the tag are still to come, and why neither is trusted so far.
    pub(super) lacks: [bool; 2],
    pub(super) refusal: Option<Refusal>,
    /// What is left of the reply in memory, and of the pack's bytes in that.
    pub(super) input: Range<usize>,
    pub(super) pack: Range<usize>,
    /// What the last single read has brought.
    pub(super) page: Range<usize>,
    /// The part of the window that is being filled from flash, and the part that is being stored.
    pub(super) recalled: Range<usize>,
    pub(super) lap: Range<usize>,
    /// Where the next lap goes in the history, and how much of the entry was left at the last.
    pub(super) history_head: Option<u32>,
    pub(super) lap_mark: u64,
    /// The object that is being made or read, and its base.
    pub(super) object: Extent,
    pub(super) base: Extent,
    /// This pack's objects in the spare slot, and the part of a row that is still to be searched.
    pub(super) scratch: Extent,
    pub(super) unsearched: Extent,
    /// In the new bank: where the running release's trees end, and where the next tree goes.
    pub(super) copied_end: u32,
    pub(super) bank_end: u32,
    /// The size of an object that could have been the goal, and found no room.
    pub(super) too_large: u64,
    pub(super) pipe: Pipe,
    /// The id of the goal, and that of the object that was hashed last.
    pub(super) wanted: I,
    pub(super) hashed: I,
    /// What the ref names, the commit that this leads to, and its tree.
    pub(super) target: I,
    pub(super) commit: I,
    pub(super) root: I,
    /// Its date, and the start of the key that has signed it.
    pub(super) date: u64,
    pub(super) signer: [u8; 4],
    pub(super) settings: Settings<'a>,
    pub(super) headers: Headers<I>,
    pub(super) lookup: PathLookup<'a, I>,
    pub(super) unpacker: Unpacker,
    pub(super) record: StateRecord,
    pub(super) signature: SignatureCheck,
    pub(super) conversation: Conversation<I>,
    pub(super) prepared: Attempt<I>,
    pub(super) decoder: patch::Decoder,
}

impl<'a, I: ObjectId> Machine<'a, I> {
    #[inline]
    pub(super) fn new(settings: Settings<'a>) -> Self {
        Self {
            stage: Stage::Idle,
            after_open: Stage::Idle,
            after_save: Stage::Idle,
            goal: Goal::Ref,
            route: Route::Plain,
            boot: Boot::Confirmed,
            verdict: None,
            running_known: false,
            tried: 0,
            sent: Sent::No,
            thin: false,
            filtered: false,
            by_id: false,
            pack_ended: false,
            advanced: false,
            lacks: [false; 2],
            refusal: None,
            input: 0..0,
            pack: 0..0,
            page: 0..0,
            recalled: 0..0,
            lap: 0..0,
            history_head: None,
            lap_mark: 0,
            object: Extent::EMPTY,
            base: Extent::EMPTY,
            scratch: Extent::EMPTY,
            unsearched: Extent::EMPTY,
            copied_end: 0,
            bank_end: 0,
            too_large: 0,
            pipe: Pipe::new(),
            prepared: Attempt::new(),
            wanted: I::ZERO,
            hashed: I::ZERO,
            target: I::ZERO,
            commit: I::ZERO,
            root: I::ZERO,
            date: 0,
            signer: [0; 4],
            headers: Headers::new(false),
            lookup: PathLookup::new(I::ZERO, &[]),
            unpacker: Unpacker::EMPTY,
            record: StateRecord::new_zeroed(),
            signature: SignatureCheck::new(Kind::Commit, I::FORMAT),
            conversation: Conversation::new(),
            decoder: patch::Decoder::EMPTY,
            settings,
        }
    }

    /// Drops whatever an earlier update has left, and starts one.
    pub(super) fn begin(&mut self, boot: Boot) {
        (self.stage, self.boot, self.goal, self.verdict) = (Stage::Start, boot, Goal::Ref, None);
        (self.recalled, self.lap, self.history_head, self.too_large) = (0..0, 0..0, None, 0);
        (self.pipe, self.scratch, self.object) = (Pipe::new(), Extent::EMPTY, Extent::EMPTY);
        (self.settings.quota.produced, self.route) = (0, Route::Plain);
        self.record.zero();
    }

    /// Does a bounded piece of work.
    #[inline(never)]
    pub(super) fn step(
        &mut self,
        flash: &Geometry,
        engines: &mut Engines<'_, I>,
    ) -> Result<Need, Reported> {
        match self.stage {
            Stage::Idle | Stage::Unanswered => {
                return engines.report.fail(ErrorKind::Misuse(Misuse::Order));
            }
            Stage::Start => {
                self.pipe.layout = Layout::new(*flash, engines.memory.len(), engines.report)?;
                return Ok(self.start());
            }
            _ if !self.lap.is_empty() => return Ok(self.store_lap(engines.memory)),
            _ if self.pipe.operate(engines.memory) => return Ok(Need::Flash),
            _ if !self.pipe.piece.is_empty() => self.pass_on(engines),
            Stage::FirstRecord | Stage::SecondRecord => return self.load(engines),
            Stage::Identified => self.identified(engines)?,
            Stage::Talk | Stage::Fill => return self.talk(engines),
            Stage::SeekMark | Stage::MarkRead => return Ok(self.read_marks(engines.memory)),
            Stage::Finished => self.copy_next_trees(),
            Stage::StillWaiting => self.still_waiting(engines)?,
            Stage::Compared => self.compared(engines)?,
            Stage::Admit => self.admit(),
            Stage::OpenForTrees => (self.stage, self.after_open) = (Stage::Open, Stage::BankOpen),
            Stage::Open => return Ok(self.open_bank()),
            Stage::BankErased => self.copy_trees(),
            Stage::BankOpen => self.enter_root(engines.report)?,
            Stage::SeekBase | Stage::SeekTree | Stage::BaseLabel | Stage::TreeLabel => {
                return self.search(engines);
            }
            Stage::Found => self.found(engines),
            Stage::TreeRead => self.tree_read(engines)?,
            Stage::Moved | Stage::ImageStart | Stage::ReadBack => return self.check_image(engines),
            Stage::Seal | Stage::Sealed | Stage::Saved => return self.save(engines),
            Stage::Done => {
                (self.settings.thin_failed, self.settings.tips_only) = (false, false);
                return Ok(Need::Done);
            }
        }
        Ok(Need::Nothing)
    }

    /// Gives the pipe's piece to all who want it.
    fn pass_on(&mut self, engines: &mut Engines<'_, I>) {
        if !self.recalled.is_empty() {
            let piece = core::mem::take(&mut self.pipe.piece);
            if let Some((front, mut window)) =
                engines.memory.split_at_mut_checked(self.recalled.start)
            {
                self.recalled.start += copy_front(&mut window, part(front, &piece));
            }
            return;
        }
        let piece = self.pipe.take(engines.memory);
        let bytes = part(engines.memory, &piece);
        engines.hasher.update(bytes);
        if self.stage == Stage::TreeRead {
            self.lookup.push(bytes);
        } else if (self.stage, self.goal) == (Stage::Talk, Goal::Release) {
            let name = tag_name(self.settings.name);
            bytes.iter().for_each(|byte| self.headers.push(*byte, name));
            if engines.keys.is_some() {
                self.signature.push(bytes, engines.verifier);
            }
        }
    }

    /// Starts to hash what lies in `extent` as an object of that kind, and then goes on with `stage`.
    #[inline(never)]
    pub(super) fn hash(
        &mut self,
        kind: Kind,
        extent: Extent,
        stage: Stage,
        engines: &mut Engines<'_, I>,
    ) {
        Header::new(kind, extent.len().into()).start_hash(engines.hasher);
        (self.pipe.source, self.stage) = (extent, stage);
    }

    /// Ends the hash, and leaves it in `hashed`.
    #[inline(never)]
    pub(super) fn finish_hash(&mut self, engines: &mut Engines<'_, I>) -> Result<(), Reported> {
        finish_into(engines.hasher, &mut self.hashed, engines.report)
    }

    /// Reads the front of `extent` into `page`, and then goes on with `stage`.
    #[inline(never)]
    pub(super) fn peek(&mut self, extent: Extent, stage: Stage) -> Need {
        (self.page, self.stage) = (self.pipe.read(extent), stage);
        Need::Flash
    }

    /// What the record calls the image's path.
    pub(super) fn path_sum(&self) -> u32 {
        crc32(0, self.settings.path)
    }

    /// Of the object that is being written to the spare slot, or was last.
    pub(super) fn progress(&self) -> Progress {
        let Extent { start, end, .. } = self.object;
        let writing = matches!(self.stage, Stage::Talk | Stage::Fill) && self.pipe.sink.is_some();
        let reached = if writing { self.pipe.position().min(end) } else { end };
        Progress::new(reached.saturating_sub(start).into(), self.object.len().into())
    }

    pub(super) fn running_commit(&self) -> Option<I> {
        let running = &self.record.running;
        (self.running_known && running.exists()).then(|| running.commit())
    }

    pub(super) fn outcome(&self) -> Option<Outcome<I>> {
        let (commit, size) = (self.commit, self.record.next.size.get());
        Some(match self.verdict.filter(|_| self.stage == Stage::Done)? {
            Verdict::Ready => Outcome::Ready { commit, size },
            Verdict::Current | Verdict::Same => Outcome::Current(commit),
            Verdict::Skipped => Outcome::Skipped(commit),
            Verdict::Reverted => Outcome::Reverted(Some(commit).filter(|id| *id != I::ZERO)),
            Verdict::OnTrial => Outcome::OnTrial,
        })
    }
}
