//! The pieces that come from far away in the chain's whole object, and fetching them in one pass.
//!
//! Most of a file follows its base in order: that is the *line*. But at each edit git copies a few
//! bytes that happen to match from anywhere, and a jump in a zlib stream costs a cell of inflating.

use super::pieces::{Home, Piece, Pieces};
use super::streams::{LEAST_STEP, Stream, Streams};
use crate::basics::error::Reported;
use crate::basics::heapsort::heapsort;
use crate::basics::zlib::MAX_WINDOW;

/// A piece that starts within this of the line's end is on the line. The window still has it.
const NEAR: u64 = 16 << 10;
const _: () = assert!(NEAR + LEAST_STEP <= MAX_WINDOW as u64);

/// A piece of this length is no match by chance. If it lies ahead and the next few do not return to
/// the line, what lay between has been deleted.
const NO_ACCIDENT: u32 = 512;
const NEXT_FEW: usize = 32;

pub(super) fn sort_as_in_object(pieces: &mut Pieces<'_>) {
    sort(pieces, |piece| piece.at.into());
}

/// The standard sort is several times as fast, but has a panic path and takes kilobytes of stack.
fn sort(pieces: &mut Pieces<'_>, key: impl Fn(&Piece) -> u64) {
    if cfg!(feature = "fast") {
        pieces.all().sort_unstable_by_key(key);
    } else {
        heapsort(pieces.all(), |one, other| key(one) < key(other));
    }
}

/// Marks the strays among pieces in the object's order, for a line that has come as far as `line`.
/// If the stash cannot hold them all, it drops the pieces from some point on.
///
/// The line moves back only after an eighth of the stash has strayed, which bounds the jumps.
pub(super) fn mark(pieces: &mut Pieces<'_>, mut line: u64) {
    let patience = pieces.stash.len() as u64 / 8;
    let mut room = (pieces.stash.len() - pieces.fill.stashed) as u64;
    let mut strayed = 0;
    let mut rest = pieces.all();
    while let Some(piece) = rest.split_off_first_mut() {
        if piece.home != Home::BASE {
            continue;
        }
        let is_near = |piece: &Piece| piece.home == Home::BASE && line.abs_diff(piece.from) <= NEAR;
        let follows_a_gap = piece.from > line
            && piece.len >= NO_ACCIDENT
            && !rest.iter().take(NEXT_FEW).any(is_near);
        strayed += u64::from(piece.len);
        if is_near(piece) {
            line = line.max(piece.source_end());
            strayed = 0;
        } else if follows_a_gap || strayed > patience {
            line = piece.source_end();
            strayed = 0;
        } else if let Some(left) = room.checked_sub(piece.len.into()) {
            piece.home = Home::STRAY;
            room = left;
        } else {
            let dropped = rest.len() + 1;
            pieces.fill.pieces -= dropped;
            return;
        }
    }
}

/// How far the strays have been copied to the stash. After an error it goes on from there.
#[derive(Clone, Copy)]
pub(super) struct Gathering {
    next: usize,
    /// The stash ends with the bytes of the base that lie before this.
    reached: u64,
}

impl Gathering {
    pub(super) fn new(pieces: &mut Pieces<'_>) -> Self {
        sort(pieces, |piece| piece.from);
        Self { next: 0, reached: 0 }
    }

    pub(super) fn run(
        &mut self,
        base: &Stream,
        pieces: &mut Pieces<'_>,
        streams: &mut Streams<'_>,
    ) -> Result<(), Reported> {
        while let Some(&piece) = pieces.all().get(self.next) {
            if piece.home == Home::STRAY {
                self.reached = self.reached.max(piece.from);
                while self.reached < piece.source_end() {
                    let bytes = streams.whole(base, self.reached..piece.source_end())?;
                    pieces.stash(bytes);
                    self.reached += bytes.len() as u64;
                }
                let from = (pieces.fill.stashed as u64).saturating_sub(self.reached - piece.from);
                if let Some(place) = pieces.table.get_mut(self.next) {
                    *place = Piece { from, home: Home::STASH, ..piece };
                }
            }
            self.next += 1;
        }
        sort_as_in_object(pieces);
        Ok(())
    }
}
