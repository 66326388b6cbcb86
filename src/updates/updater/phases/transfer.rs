//! The phase that brings an image to the start of its spare slot, and reads it back against its id.
//!
//! The slot's first word is written last, so a power cut here leaves a slot that is untouched, cannot
//! start, or has the whole image. The images before this one are saved as having come. Of this one, the
//! marks keep what a prepared update has brought; git's pack starts over.

use super::next::Next;
use crate::basics::error::ErrorKind;
use crate::basics::hash::ObjectId;
use crate::basics::source::copy_front;
use crate::formats::object::{Kind, LFS_PREFIX_LEN, is_lfs_pointer};
use crate::updates::updater::context::{Context, Which};
use crate::updates::updater::flash::{Area, Extent, misread};
use crate::updates::updater::linked::Routes;
use crate::updates::updater::need::Stop;
use crate::updates::updater::permit::Permit;
use crate::updates::updater::routes::{Goal, Order, Sink, Supplied, Supply};
use crate::updates::updater::writer::{Content, Writer};

#[repr(u32)]
enum Stage {
    Fetching,
    /// The running slot is hashed at the size that the server has stated. It may have been flashed by hand.
    Recognising(u32),
    /// The image lies there, and is brought to the slot's start.
    Moving(Extent, Writer),
    /// The slot starts with so many bytes of it.
    ReadingBack(u32),
    Releasing(u32),
}

pub(crate) struct Transfer {
    stage: Stage,
    permit: Permit,
    /// How many of the image's first bytes have been read back, and those bytes.
    start_len: usize,
    start: [u8; LFS_PREFIX_LEN],
}

impl Transfer {
    pub(crate) const fn new(permit: Permit) -> Self {
        Self { stage: Stage::Fetching, permit, start_len: 0, start: [0; _] }
    }

    #[inline(never)]
    pub(crate) fn step<I: ObjectId, R: Routes>(
        &mut self,
        supply: &mut Supply<I, R>,
        cx: &mut Context<'_, I>,
    ) -> Result<Next, Stop> {
        let (number, next) = (cx.image(), cx.version(Which::Next));
        let id = next.id.get::<I>();
        loop {
            self.stage = match &mut self.stage {
                Stage::Fetching => {
                    let order = Order { goal: Goal::Image, sink: Sink::Slot(self.permit), id: &id };
                    match supply.fetch(order, cx)? {
                        Supplied::Size(size) => Stage::Recognising(size),
                        Supplied::Read => Stage::Fetching,
                        Supplied::Made(made) => {
                            let word = cx.flash.access.layout.slot_word;
                            Stage::Moving(made, Writer::to_slot(self.permit, 0, 0..u32::MAX, word))
                        }
                    }
                }
                &mut Stage::Recognising(size) => {
                    if cx.current().running().is_none()
                        && cx.holds(Area::Running, size, Which::Next)?
                    {
                        cx.state.recognise(number, size);
                        supply.leave_reply();
                        break;
                    }
                    // With the image's id saved, an update that is interrupted needs only the image.
                    return Ok(Next::SaveAndImage(self.permit));
                }
                Stage::Moving(made, writer) => {
                    if made.len() == 0 {
                        // Nothing has been written, and what the slot holds must not start in its place.
                        cx.flash.enter_block(Area::Spare, 0)?;
                    } else if R::PACK && made.start > 0 {
                        writer.append(0, &Content::Flash(*made), &mut cx.flash, cx.out)?;
                    }
                    self.start_len = 0;
                    Stage::ReadingBack(made.len())
                }
                &mut Stage::ReadingBack(size) => self.read_back(size, &id, supply, cx)?,
                &mut Stage::Releasing(size) => {
                    cx.flash.release_start()?;
                    cx.state.set_arrived(number, Some(size));
                    break;
                }
            }
        }
        supply.leave_image();
        cx.select(number + 1);
        Ok(Next::SaveAndImage(self.permit))
    }

    fn read_back<I: ObjectId, R: Routes>(
        &mut self,
        size: u32,
        id: &I,
        supply: &mut Supply<I, R>,
        cx: &mut Context<'_, I>,
    ) -> Result<Stage, Stop> {
        cx.hash(Kind::Blob, Extent::front(Area::Spare, size), &mut |bytes| {
            self.start_len +=
                copy_front(&mut self.start.get_mut(self.start_len..).unwrap_or(&mut []), bytes);
        })?;
        let is_right = *cx.hashed == *id;
        if !is_right && supply.is_prepared() {
            supply.give_up_way(cx.state);
            Ok(Stage::Fetching)
        } else if !is_right {
            Err(misread(0, cx.report))
        } else if is_lfs_pointer(size.into(), self.start.get(..self.start_len).unwrap_or(&[])) {
            cx.fail(ErrorKind::LfsPointer)
        } else {
            Ok(Stage::Releasing(size))
        }
    }
}
