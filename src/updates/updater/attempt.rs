//! What the machine holds during one attempt at a prepared update.

use core::ops::Range;

use zerocopy::FromZeros;

use super::mark::Mark;
use crate::basics::hash::ObjectId;
use crate::formats::patch::piece::{Header, RefName};

/// Room for a header and its two ids.
const HEAD: usize = size_of::<Header>() + 64;

/// What the entry's next bytes are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    Nothing,
    Head,
    Instructions,
}

/// What the server's replies are taken for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Route {
    Plain,
    /// The ref of a prepared update.
    Lookup,
    Pieces,
    /// Nothing: the reply is read to its end, so that the connection can take another question.
    PassedOver,
}

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(super) struct Attempt<I> {
    /// Whether the state has the release as unfinished.
    pub(super) resumes: bool,
    /// Whether pieces have come out of order or as deltas, so that each is asked for by itself.
    pub(super) singly: bool,
    /// Whether the last request has brought nothing either.
    pub(super) stalled: bool,
    pub(super) reading: Reading,
    /// Of the piece that is needed next.
    pub(super) number: u16,
    /// How much of `head` has come.
    pub(super) gathered: usize,
    /// What is left of the piece's bytes in the window, until the decoder has used them up.
    pub(super) data: Option<Range<usize>>,
    /// Where the next mark goes, and how far the spare slot must be written for it.
    pub(super) log_end: u32,
    pub(super) mark_due: u32,
    /// The piece that is needed next, and what brings it with those after it.
    pub(super) links: [I; 2],
    pub(super) mark: Mark,
    pub(super) head: [u8; HEAD],
    pub(super) name: RefName,
}

impl<I: ObjectId> Attempt<I> {
    pub(super) fn new() -> Self {
        Self {
            resumes: false,
            singly: false,
            stalled: false,
            reading: Reading::Nothing,
            number: 0,
            gathered: 0,
            data: None,
            log_end: 0,
            mark_due: 0,
            links: [I::ZERO; 2],
            mark: Mark::new_zeroed(),
            head: [0; _],
            name: [0; _],
        }
    }

    /// The ref that is looked up.
    pub(super) fn name_or<'n>(&'n self, route: Route, release: &'n str) -> &'n [u8] {
        if route == Route::Plain { release.as_bytes() } else { &self.name }
    }
}
