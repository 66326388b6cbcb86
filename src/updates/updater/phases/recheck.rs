//! The phase that hashes an image which an earlier update has left in its spare slot.
//!
//! It writes nothing, so a power cut here changes nothing.

use super::next::Next;
use crate::basics::hash::ObjectId;
use crate::updates::updater::context::{Context, Which};
use crate::updates::updater::flash::Area;
use crate::updates::updater::need::Stop;
use crate::updates::updater::permit::Permit;

pub(crate) struct Recheck {
    is_there: bool,
    /// For fetching the image again.
    permit: Option<Permit>,
}

impl Recheck {
    pub(crate) const fn new(permit: Option<Permit>) -> Self {
        Self { is_there: false, permit }
    }

    #[inline(never)]
    pub(crate) fn step<I: ObjectId>(&mut self, cx: &mut Context<'_, I>) -> Result<Next, Stop> {
        let (number, size) = (cx.image(), cx.version(Which::Next).size.get());
        if !self.is_there && !cx.holds(Area::Spare, size, Which::Next)? {
            cx.state.set_arrived(number, None);
            return Ok(self.permit.map_or(Next::Image(None), Next::SaveAndImage));
        }
        self.is_there = true;
        // An image that is the start of the old one may have been swapped in and not be told from it.
        // Then both slots hold the old one, and further swaps would change nothing.
        let old_size = cx.current().running_extent().len();
        if size < old_size && cx.holds(Area::Spare, old_size, Which::Running)? {
            cx.state.recognise(number, size);
        }
        cx.select(number + 1);
        Ok(Next::Image(self.permit))
    }
}
