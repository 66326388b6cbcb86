//! The phase that follows an image's path, by ids alone, from the trusted commit to the image's id.
//!
//! Trees are made in the image's spare slot, and kept in the bank that gets the next state. A power cut
//! here leaves the old state, and a spare slot that is untouched or cannot start. The next update locates
//! the image anew.

use super::next::Next;
use crate::basics::error::{Defect, ErrorKind, OrReport};
use crate::basics::hash::ObjectId;
use crate::formats::object::{Kind, Mode, PathCursor, file_path};
use crate::updates::updater::context::Context;
use crate::updates::updater::fields::Reader;
use crate::updates::updater::flash::{Area, Extent, misread};
use crate::updates::updater::linked::Routes;
use crate::updates::updater::need::Stop;
use crate::updates::updater::permit::Permit;
use crate::updates::updater::routes::{Goal, Order, Sink, Supplied, Supply};
use crate::updates::updater::state::pop;

#[derive(Clone, Copy)]
#[repr(u32)]
enum Stage {
    /// The commit is read, unless it has come before.
    Commit,
    /// The next tree is to be named.
    Descending,
    /// It is sought in this row: among the kept trees, and then in the spare slot.
    Seeking(Extent),
    Fetching,
    /// It lies there, and is read for the path.
    Reading(Extent),
    Keeping(Extent),
}

#[repr(C)]
pub(crate) struct Locate<I> {
    /// Whether the bank has had room for all trees so far.
    has_room: bool,
    stage: Stage,
    permit: Permit,
    tree: I,
    cursor: PathCursor<I>,
    reader: Reader<I>,
}

impl<I: ObjectId> Locate<I> {
    pub(crate) fn new(permit: Permit) -> Self {
        Self {
            has_room: true,
            stage: Stage::Commit,
            permit,
            tree: I::ZERO,
            cursor: PathCursor::new(I::ZERO),
            reader: Reader::new(Kind::Commit),
        }
    }

    #[inline(never)]
    pub(crate) fn step<R: Routes>(
        &mut self,
        supply: &mut Supply<I, R>,
        cx: &mut Context<'_, I>,
    ) -> Result<Next, Stop> {
        let path = file_path(cx.path());
        loop {
            self.stage = match self.stage {
                Stage::Commit => self.find_root(supply, cx)?,
                Stage::Descending => {
                    let Some(tree) = self.cursor.next_tree(path).or_report(cx.report)? else {
                        break;
                    };
                    self.tree = *tree;
                    Stage::Seeking(cx.state.all_kept_trees(&cx.flash.access.layout))
                }
                // Only git's packs have a use for trees that were kept.
                Stage::Seeking(_) if !R::PACK => Stage::Fetching,
                Stage::Keeping(_) if !R::PACK => Stage::Descending,
                Stage::Seeking(mut row) => match pop(&mut row, &mut cx.flash)? {
                    Some((label, tree)) if label.has_id(self.tree.as_ref()) => Stage::Reading(tree),
                    Some(_) => Stage::Seeking(row),
                    None if row.area == Area::OtherBank => Stage::Seeking(supply.row(cx.image())),
                    None => Stage::Fetching,
                },
                Stage::Fetching => {
                    let order =
                        Order { goal: Goal::Tree, sink: Sink::Slot(self.permit), id: &self.tree };
                    match supply.fetch(order, cx)? {
                        Supplied::Made(tree) => Stage::Reading(tree),
                        _ => Stage::Fetching,
                    }
                }
                Stage::Reading(tree) => self.read::<R>(tree, path, cx)?,
                Stage::Keeping(tree) => {
                    self.has_room =
                        cx.state.keep_tree(tree, self.tree.as_ref(), &mut cx.flash, cx.out)?;
                    Stage::Descending
                }
            }
        }
        // The blob of a link is the path that it leads to, which no device can run.
        let entry = self.cursor.entry(path);
        if !matches!(entry.mode(), Mode::File | Mode::Executable) {
            return cx.fail(ErrorKind::WrongKind);
        }
        let (image, path) = (cx.image(), cx.path());
        cx.state.locate(image, entry.id().as_ref(), path);
        Ok(Next::Image(Some(self.permit)))
    }

    fn find_root<R: Routes>(
        &mut self,
        supply: &mut Supply<I, R>,
        cx: &mut Context<'_, I>,
    ) -> Result<Stage, Stop> {
        let Some(commit) = &supply.commit else {
            let id = supply.listing.commit;
            supply.fetch(
                Order { goal: Goal::Commit, sink: Sink::Reader(&mut self.reader), id: &id },
                cx,
            )?;
            return if supply.commit.is_some() {
                Ok(Stage::Commit)
            } else {
                cx.fail(Defect::Commit)
            };
        };
        cx.state.set_commit_date(commit.date);
        if R::PACK {
            cx.state.open_draft(&mut cx.flash, cx.out)?;
        }
        self.cursor = PathCursor::new(commit.root);
        Ok(Stage::Descending)
    }

    fn read<R: Routes>(
        &mut self,
        tree: Extent,
        path: &[u8],
        cx: &mut Context<'_, I>,
    ) -> Result<Stage, Stop> {
        cx.hash(Kind::Tree, tree, &mut |bytes| self.cursor.push(path, bytes))?;
        let is_right = *cx.hashed == self.tree;
        if !is_right && (tree.area == Area::Spare || !R::PACK) {
            return Err(misread(tree.start, cx.report));
        }
        if !R::PACK {
            return Ok(Stage::Descending);
        }
        if !is_right {
            // A kept tree has gone bad, and has misled the cursor. The server has them all.
            cx.state.drop_trees();
            return Ok(Stage::Commit);
        }
        let [_, next] = cx.state.kept_trees(&cx.flash.access.layout);
        let is_kept = tree.area == next.area && tree.start >= next.start;
        Ok(if is_kept || !self.has_room { Stage::Descending } else { Stage::Keeping(tree) })
    }
}
