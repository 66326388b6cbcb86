//! How far the reading of one object has come. A store keeps it, to go on after a source's error.

use super::Location;
use super::route::Lookout;
use crate::basics::MICROCONTROLLER;
use crate::jobs::workspace::{Extent, Pause, Step};

/// `deltas` deltas that are still to be applied, of which the entry at this place is the last.
#[derive(Clone, Copy)]
pub(super) struct Stretch {
    pub(super) offset: u64,
    pub(super) part: u32,
    pub(super) deltas: u32,
}

/// The deltas above what has been built, the next on top. A chain of the usual depth has a stretch
/// for each. A deeper one is halved as it is reached, which takes a logarithm of its depth in room:
/// 33 stretches serve any.
type Pending = heapless::Vec<Stretch, { if MICROCONTROLLER { 33 } else { 56 } }>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    /// No object is being read.
    Idle,
    /// The `lowest` link is the next to be looked at.
    Down,
    /// The `step` is the next to be made, on what is `held`.
    Making,
    /// What is `held` is the base of the next pending delta, or else the object itself.
    Holding,
}

/// A chain of deltas, on the way down or up.
pub(super) struct Chain {
    pub(super) stage: Stage,
    /// The object that is read.
    pub(super) top: Location,
    pub(super) lowest: Location,
    pub(super) lookout: Lookout,
    /// The stream of the link that has been reached. Once the way leads up, it has the object's kind.
    pub(super) step: Step,
    pub(super) held: Option<Extent>,
    /// How many deltas that link takes.
    pub(super) depth: u32,
    pub(super) paused: Pause,
    pub(super) pending: Pending,
}

impl Chain {
    #[inline]
    pub(super) fn new() -> Self {
        Self {
            stage: Stage::Idle,
            top: Location::UNSET,
            lowest: Location::UNSET,
            lookout: Lookout::default(),
            step: Step::NONE,
            held: None,
            depth: 0,
            paused: Pause::default(),
            pending: Pending::new(),
        }
    }

    /// Starts on the object that is `at`.
    #[inline]
    pub(super) fn start(&mut self, at: &Location) {
        self.stage = Stage::Down;
        self.top = *at;
        self.lowest = *at;
        self.lookout.deltas = 0;
        self.held = None;
        self.depth = 0;
        self.paused = Pause::default();
        self.pending.clear();
    }

    /// Ends the way down.
    #[inline(always)]
    pub(super) fn turn(&mut self) {
        if self.is_long() {
            self.pending.truncate(1);
            self.pending.iter_mut().for_each(|top| top.deltas = self.lookout.deltas);
        }
        self.stage = if self.held.is_some() { Stage::Holding } else { Stage::Making };
    }

    /// Whether it has more deltas than stretches, and so is walked again on the way up.
    pub(super) fn is_long(&self) -> bool {
        self.lookout.deltas as usize > self.pending.capacity()
    }

    pub(super) fn stop(&mut self) {
        self.stage = Stage::Idle;
    }
}
