//! Working with a bootloader that the updater knows: what it has done, and what it is to do.
//!
//! This comes before each step of a phase, and may end the task. A program that sets no bootloader links
//! none of it.
//!
//! | When | It |
//! |---|---|
//! | Before Identify | Fits the slots to the bootloader, and reads what that will do with each image |
//! | After Identify | Notes a revert, or confirms |
//! | Before a spare slot is written, and at the end | Takes back a request for a release that no longer waits |
//! | At the end of [`Task::Install`] | Asks for the swaps, and then has the state say so |
//!
//! The trailers cannot tell a revert: MCUboot erases them, and all of an image that it refuses. So a release
//! counts as reverted if the state says that it was asked for, and it neither runs nor is still asked for.
//! A power cut between the request and that save costs a bad release one more trial.

use super::flash::Flash;
use super::need::{Action, Operation, Phase, Place, Stop};
use super::outcome::{Boot, Task, Verdict};
use super::state::State;
use crate::basics::error::{Cause, Error, ErrorKind, Setting};
use crate::basics::source::copy_front;
use crate::updates::bootloaders::mcuboot::{Access, Finding, Job, Mcuboot, Sizes, Slots, Step};

/// What a bootloader's step is lent.
pub(super) struct Scene<'a, 'f> {
    pub(super) task: Task,
    pub(super) phase: Phase,
    pub(super) is_ready: bool,
    pub(super) state: &'a mut State,
    pub(super) flash: &'a mut Flash<'f>,
    /// The word at the start of memory, which is free between two phases.
    pub(super) memory: &'a mut [u8],
    /// It gets the commit that a revert gives up.
    pub(super) given_up: &'a mut [u8],
}

pub(super) trait Bootloader: Sync {
    /// Gives how the task ends, unless the phase at work goes on.
    fn step(&self, handover: &mut Handover, scene: Scene<'_, '_>) -> Result<Option<Verdict>, Stop>;
}

#[derive(Clone, Copy)]
enum Stage {
    Fitting,
    Inquiring,
    Identifying,
    Confirming,
    Watching,
    Over,
}

pub(super) struct Handover {
    stage: Stage,
    /// The bits of the images that are on trial, and of those whose swap is asked for.
    on_trial: u8,
    requested: u8,
    /// Whether those requests are for a release of ours, and not for one that came another way.
    is_ours: bool,
    /// The image that is next in a round of jobs, and its job if that has begun.
    image: u8,
    job: Option<Job>,
}

impl Handover {
    pub(super) const NEW: Self = Self {
        stage: Stage::Fitting,
        on_trial: 0,
        requested: 0,
        is_ours: false,
        image: 0,
        job: None,
    };

    /// Does a job for each of the `images`, which is given the next image's size. False if an image is lost.
    #[inline(never)]
    fn round(
        &mut self,
        images: u8,
        job: fn(u32) -> Job,
        mcuboot: &Mcuboot,
        scene: &mut Scene<'_, '_>,
    ) -> Result<bool, Stop> {
        while let Some(image) = scene.state.images().get(usize::from(self.image)) {
            let bit = 1 << (self.image & 7);
            if images & bit != 0 {
                let job = self.job.get_or_insert(job(image.entry.next.size.get()));
                let finding = work(job, self.image, mcuboot, scene)?;
                self.job = None;
                self.requested &= !bit;
                match finding {
                    Finding::Settled => {}
                    Finding::OnTrial => self.on_trial |= bit,
                    Finding::Requested => self.requested |= bit,
                    Finding::Spoiled => {
                        scene.state.set_arrived(core::mem::take(&mut self.image).into(), None);
                        return Ok(false);
                    }
                }
            }
            self.image += 1;
        }
        self.image = 0;
        Ok(true)
    }

    /// Draws the conclusion from what runs, and from what the bootloader will do.
    fn judge(&mut self, scene: &mut Scene<'_, '_>) -> Option<Verdict> {
        let state = &mut *scene.state;
        self.is_ours = state.is_finished() || scene.task == Task::Update(Boot::Reverted);
        let is_gone = state.is_requested() && state.changed().0 & !self.requested != 0;
        if self.on_trial != 0 || is_gone && scene.task == Task::Status {
            return (scene.task != Task::Forget).then_some(Verdict::NothingWaits);
        }
        if is_gone && state.has_just_started_part() {
            // The power has failed between two confirmations. The other images are asked for once more.
            state.set_requested(false);
        } else if is_gone && scene.task != Task::Forget {
            copy_front(&mut scene.given_up, state.next_commit()?.bytes());
            state.revert();
            return Some(Verdict::Reverted);
        }
        None
    }

    /// Keeps the bootloader's requests in line with the release that waits.
    fn watch(
        &mut self,
        mcuboot: &Mcuboot,
        scene: &mut Scene<'_, '_>,
    ) -> Result<Option<Verdict>, Stop> {
        let may_withdraw = match scene.phase {
            Phase::Locate | Phase::Transfer => true,
            Phase::Done => self.is_ours && scene.task != Task::Status,
            _ => false,
        };
        if may_withdraw && self.requested != 0 && !scene.state.is_finished() {
            self.round(self.requested, |_| Job::Withdraw, mcuboot, scene)?;
        }
        Ok(match scene.task {
            Task::Install if scene.is_ready => {
                let due = scene.state.changed().0 & !self.requested;
                if !self.round(due, Job::Request, mcuboot, scene)? {
                    scene.state.settle();
                    return Ok(Some(Verdict::NothingWaits));
                }
                scene.state.set_requested(true);
                self.stage = Stage::Over;
                Some(Verdict::Ready)
            }
            // The bootloader may never take it, as for want of a dependency. `Ready` would restart for ever.
            Task::Update(_) if scene.is_ready && scene.state.is_requested() => {
                Some(Verdict::OnTrial)
            }
            _ => None,
        })
    }
}

impl Bootloader for Mcuboot {
    fn step(
        &self,
        handover: &mut Handover,
        mut scene: Scene<'_, '_>,
    ) -> Result<Option<Verdict>, Stop> {
        let scene = &mut scene;
        let verdict = loop {
            match (handover.stage, scene.phase) {
                (Stage::Fitting, Phase::Identify) => {
                    fit(self, scene)?;
                    handover.stage = Stage::Inquiring;
                }
                (Stage::Inquiring, _) => {
                    handover.round(u8::MAX, |_| Job::Inquire, self, scene)?;
                    let verdict = match (scene.task, handover.on_trial) {
                        (Task::Update(_) | Task::Install, 1..) => Some(Verdict::OnTrial),
                        (Task::Confirm, 0) => Some(Verdict::NothingWaits),
                        _ => None,
                    };
                    handover.stage =
                        if verdict.is_some() { Stage::Over } else { Stage::Identifying };
                    break verdict;
                }
                (Stage::Fitting | Stage::Over, _) | (_, Phase::Identify) => break None,
                (Stage::Identifying, _) if scene.task == Task::Confirm => {
                    if scene.state.has_just_started_part() {
                        return Err(ErrorKind::PartlyStarted.tell(scene.flash.report).into());
                    }
                    handover.stage = Stage::Confirming;
                }
                (Stage::Confirming, _) => {
                    handover.round(handover.on_trial, |_| Job::Confirm, self, scene)?;
                    handover.stage = Stage::Over;
                }
                (Stage::Identifying, _) => {
                    handover.stage = Stage::Watching;
                    if let Some(verdict) = handover.judge(scene) {
                        break Some(verdict);
                    }
                }
                (Stage::Watching, _) => break handover.watch(self, scene)?,
            }
        };
        Ok(verdict)
    }
}

/// Keeps each image to the part of its secondary slot where MCUboot looks for it.
fn fit(mcuboot: &Mcuboot, scene: &mut Scene<'_, '_>) -> Result<(), Stop> {
    for number in 0..scene.state.images().len() {
        let Slots { start, room, .. } = lay_out(mcuboot, number as u8, scene)?;
        if let Some(image) = scene.state.images_mut().get_mut(number) {
            image.slots.keep_to(start, room, &scene.flash.access.layout);
        }
    }
    scene.flash.access.select(0, &scene.state.image(0).slots);
    Ok(())
}

#[inline(never)]
fn lay_out(mcuboot: &Mcuboot, image: u8, scene: &Scene<'_, '_>) -> Result<Slots, Stop> {
    let (slots, layout) = (&scene.state.image(image.into()).slots, &scene.flash.access.layout);
    let sizes = Sizes {
        primary: slots.running,
        secondary: slots.capacity,
        erase: slots.erase,
        write: slots.write,
        read: layout.read,
        word: layout.slot_word,
    };
    mcuboot.lay_out(&sizes).map_err(|setting| refuse(setting, image, scene))
}

/// Posts the job's next operation, until it has ended.
fn work(
    job: &mut Job,
    image: u8,
    mcuboot: &Mcuboot,
    scene: &mut Scene<'_, '_>,
) -> Result<Finding, Stop> {
    let slots = lay_out(mcuboot, image, scene)?;
    let (access, offset, size) = match job.next(mcuboot, &slots, scene.memory) {
        Ok(Step::Do(access, offset, size)) => (access, offset, size),
        Ok(Step::End(finding)) => return Ok(finding),
        Err(setting) => return Err(refuse(setting, image, scene)),
    };
    let (action, place) = match access {
        Access::ReadPrimary => (Action::Read, Place::Running),
        Access::WritePrimary => (Action::Write, Place::Running),
        Access::ReadSecondary => (Action::Read, Place::Spare),
        Access::WriteSecondary => (Action::Write, Place::Spare),
        Access::EraseSecondary => (Action::Erase, Place::Spare),
    };
    scene.flash.access.forget();
    scene.flash.access.posted =
        Some(Operation { action, place, image, offset, size, memory_start: 0 });
    Err(Stop::Flash)
}

fn refuse(setting: Setting, image: u8, scene: &Scene<'_, '_>) -> Stop {
    Error::new(setting.into()).in_part(image.into()).tell(scene.flash.report).into()
}
