//! Finding what lies beside an image's path, so that the server can be told to leave it out.
//!
//! Git makes a delta for a file only if it is asked for the commit, and then sends all that has changed.
//! A `have` for each other entry of the trees on the path leaves just the image. Where those are too
//! many, the ones that have changed will do, as long as the server still knows the running commit.

use crate::basics::error::OrReport;
use crate::basics::hash::ObjectId;
use crate::formats::object::{Mode, TreeParser};
use crate::updates::updater::context::Context;
use crate::updates::updater::flash::{Extent, Flash};
use crate::updates::updater::listing::short_id;
use crate::updates::updater::need::Stop;
use crate::updates::updater::state::pop;

/// The ids that one request can leave out.
pub(super) type Haves<I> = heapless::Vec<I, 12, u8>;

/// A search of flash for the start of an id. It goes round, from where the last one has ended.
struct Search {
    /// How many bytes are still to be looked at, and the last eight that were.
    left: u32,
    seen: u64,
    at: u32,
}

impl Search {
    const fn of(area: &Extent, at: u32) -> Self {
        Self { left: area.len(), seen: 0, at }
    }

    fn finds(&mut self, id: &[u8], area: Extent, flash: &mut Flash<'_>) -> Result<bool, Stop> {
        let wanted = u64::from_be_bytes(short_id(id));
        while self.seen != wanted && self.left > 0 {
            if !(area.start..area.end).contains(&self.at) {
                self.at = area.start;
            }
            for byte in flash.read(Extent { start: self.at, ..area })? {
                self.seen = self.seen << 8 | u64::from(*byte);
                self.at += 1;
                self.left = self.left.saturating_sub(1);
                if self.seen == wanted {
                    break;
                }
            }
        }
        Ok(self.seen == wanted)
    }
}

#[repr(C)]
pub(super) struct Survey<I> {
    /// Whether entries that the running release has too are passed over.
    is_of_changes: bool,
    /// Whether the parser has an entry that is still to be judged.
    has_entry: bool,
    /// How many trees the next release has kept.
    pub(super) trees: u32,
    /// Those that are still to be read, from the last to the first; and the rest of the current one.
    unread: Extent,
    tree: Extent,
    in_running: Search,
    in_deeper: Search,
    parser: TreeParser<I>,
}

impl<I: ObjectId> Survey<I> {
    /// A survey of all entries, or only of those that have changed.
    #[inline(never)]
    pub(super) fn new(is_of_changes: bool, cx: &Context<'_, I>) -> Self {
        let [_, next] = cx.state.kept_trees(&cx.flash.access.layout);
        Self {
            is_of_changes,
            has_entry: false,
            trees: 0,
            unread: next,
            tree: Extent::EMPTY,
            in_running: Search::of(&Extent::EMPTY, 0),
            in_deeper: Search::of(&Extent::EMPTY, 0),
            parser: TreeParser::new(),
        }
    }

    /// Lists in `haves` what lies beside the path to `wanted`, and tells whether that is all of it.
    #[inline(never)]
    pub(super) fn run(
        &mut self,
        wanted: &I,
        haves: &mut Haves<I>,
        cx: &mut Context<'_, I>,
    ) -> Result<bool, Stop> {
        let [running, next] = cx.state.kept_trees(&cx.flash.access.layout);
        loop {
            if self.has_entry {
                // An entry on the path is a deeper tree, whose label has its id.
                let (id, deeper) = (self.parser.id, Extent { start: self.tree.end, ..next });
                let is_left_out = id != *wanted
                    && !self.in_running.finds(id.as_ref(), running, &mut cx.flash)?
                    && !self.in_deeper.finds(id.as_ref(), deeper, &mut cx.flash)?;
                self.has_entry = false;
                if is_left_out && haves.push(id).is_err() {
                    if self.is_of_changes {
                        return Ok(false);
                    }
                    haves.clear();
                    *self = Self::new(true, cx);
                }
            } else if self.tree.len() > 0 {
                let mut bytes = cx.flash.read(self.tree)?;
                let len = bytes.len();
                let (_, mode) = self.parser.next(&mut bytes).or_report(cx.report)?;
                self.tree.start += (len - bytes.len()) as u32;
                self.has_entry = mode.is_some_and(|mode| mode != Mode::Submodule);
                let searched = if self.is_of_changes { &running } else { &Extent::EMPTY };
                self.in_running = Search::of(searched, self.in_running.at);
                self.in_deeper = Search::of(&Extent { start: self.tree.end, ..next }, 0);
            } else if let Some((_, tree)) = pop(&mut self.unread, &mut cx.flash)? {
                self.tree = tree;
                self.trees += 1;
                self.parser = TreeParser::new();
            } else {
                return Ok(self.trees > 0);
            }
        }
    }
}
