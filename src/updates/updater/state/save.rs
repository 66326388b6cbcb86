//! Writing the state to the other bank, and the trees that it keeps there.
//!
//! Git's next thin pack builds on the trees along each image's path, so those of the running release
//! and of the next are kept, as one [row](super::row).

use zerocopy::IntoBytes;

use super::further::{Entry, Further};
use super::record::{Record, Release, UNFINISHED};
use super::row::Label;
use super::{Image, State};
use crate::basics::error::Defect;
use crate::basics::hash::ObjectFormat;
use crate::updates::updater::flash::{Area, Extent, Flash};
use crate::updates::updater::geometry::{Layout, padded, records_size};
use crate::updates::updater::need::Stop;
use crate::updates::updater::writer::{Content, Writer};

/// How far the other bank has been written.
#[repr(u8)]
pub(super) enum Draft {
    Closed,
    /// The blocks of the records are being erased, from this offset on.
    Erasing(u32),
    /// The kept signatures and trees are being copied.
    Copying(Writer),
    /// It takes more trees, and lacks only the records.
    Open(Writer),
    /// The further record is being written, and then the first.
    Sealing([Writer; 2]),
}

impl Release {
    /// Its trees, unless they lie where this layout has no bank or no word.
    #[inline(never)]
    fn kept(&self, area: Area, layout: &Layout) -> Extent {
        let [start, end] = self.trees.map(u32::from);
        let is_sound = start <= end && end <= layout.bank && (start | end) & (layout.word - 1) == 0;
        if is_sound { Extent { area, start, end } } else { Extent::EMPTY }
    }
}

impl State {
    /// The kept trees of the running release, and of the next.
    #[inline(never)]
    pub(crate) fn kept_trees(&self, layout: &Layout) -> [Extent; 2] {
        let area = if matches!(self.draft, Draft::Open(_)) { Area::OtherBank } else { Area::Bank };
        [self.record.running.kept(area, layout), self.record.next.kept(area, layout)]
    }

    /// Both as one row. They adjoin while the draft is open.
    pub(crate) fn all_kept_trees(&self, layout: &Layout) -> Extent {
        let [running, next] = self.kept_trees(layout);
        Extent { start: next.start.saturating_sub(running.len()), ..next }
    }

    /// The copies of the running images' signatures. They follow the records that the bank was written with.
    #[inline(never)]
    fn kept_signatures(&self, layout: &Layout) -> Extent {
        let start = padded(records_size(self.further.images.into()), layout.word);
        let entries = self.images().iter().map(|image| &image.entry);
        let len = entries.fold(0, |len, entry| len.max(entry.signature().end));
        let kept = Extent::new(Area::Bank, start, padded(len, layout.word));
        if kept.end <= layout.bank { kept } else { Extent::EMPTY }
    }

    /// Has the running image's signature read from the kept copy, if there is one, or from its slot again.
    pub(crate) fn set_signature_aside(&mut self, number: usize, is_aside: bool, layout: &Layout) {
        let kept = self.kept_signatures(layout);
        let Some(Image { entry, slots, .. }) = self.images.get_mut(number) else { return };
        let copy = entry.signature();
        let signature = entry.running.size.get().saturating_sub(copy.end - copy.start);
        let is_there = copy.end > 0 && kept.len() > 0 && signature <= slots.running;
        slots.signature = if is_aside && is_there { signature } else { 0 };
        slots.signature_copy = kept.start + copy.start;
    }

    /// Starts on the other bank, and copies what is kept there. Its marks are lost.
    #[inline(never)]
    pub(crate) fn open_draft(&mut self, flash: &mut Flash<'_>, out: &mut [u8]) -> Result<(), Stop> {
        let layout = &flash.access.layout;
        let (block, records_end) = (layout.state_block, self.records_end(layout));
        let mut signatures = self.kept_signatures(layout);
        if records_end + signatures.len() > layout.bank {
            signatures = Extent::EMPTY;
        }
        let start = records_end + signatures.len();
        let [mut running, mut next] = self.kept_trees(layout);
        // Older firmware leaves less room for the records.
        if start + running.len() + next.len() > layout.bank {
            running = Extent::EMPTY;
            next = Extent::EMPTY;
        }
        loop {
            self.draft = match &mut self.draft {
                Draft::Closed => Draft::Erasing(0),
                Draft::Erasing(offset) if *offset < records_end => {
                    flash.enter_block(Area::OtherBank, *offset)?;
                    Draft::Erasing(*offset + block)
                }
                Draft::Erasing(_) => Draft::Copying(Writer::to_bank(records_end, false)),
                Draft::Copying(writer) => {
                    let middle = start + running.len();
                    writer.append(records_end, &Content::Flash(signatures), flash, out)?;
                    writer.append(start, &Content::Flash(running), flash, out)?;
                    writer.append(middle, &Content::Flash(next), flash, out)?;
                    self.record.running.trees = [start.into(), middle.into()];
                    self.record.next.trees = [middle.into(), writer.position().into()];
                    self.is_dirty = true;
                    Draft::Open(writer.clone())
                }
                Draft::Open(_) | Draft::Sealing(_) => return Ok(()),
            }
        }
    }

    fn records_end(&self, layout: &Layout) -> u32 {
        padded(records_size(self.count.into()), layout.word)
    }

    /// Adds the tree with this id to those of the next release, in the open draft. False if there is no
    /// room.
    pub(crate) fn keep_tree(
        &mut self,
        tree: Extent,
        id: &[u8],
        flash: &mut Flash<'_>,
        out: &mut [u8],
    ) -> Result<bool, Stop> {
        let (end, layout) = (&mut self.record.next.trees[1], &flash.access.layout);
        let fits = tree.len() < layout.bank.saturating_sub(end.get() + layout.word);
        let (Draft::Open(writer), true) = (&mut self.draft, fits) else { return Ok(false) };
        let label_start = padded(end.get() + tree.len(), layout.word);
        writer.append(end.get(), &Content::Flash(tree), flash, out)?;
        Label::new(id, 0, tree.len()).append(label_start, writer, flash, out)?;
        *end = writer.position().into();
        Ok(true)
    }

    /// Drops all kept trees, once one has gone bad.
    pub(crate) fn drop_trees(&mut self) {
        let end = self.record.next.trees[1];
        self.record.running.trees = [end; 2];
        self.record.next.trees = [end; 2];
    }

    /// Writes the state to the other bank, and makes that the one that counts.
    pub(crate) fn save(
        &mut self,
        format: ObjectFormat,
        flash: &mut Flash<'_>,
        out: &mut [u8],
    ) -> Result<(), Stop> {
        self.open_draft(flash, out)?;
        // The record goes last. A large word may have some of the further record too.
        let split = padded(size_of::<Record>() as u32, flash.access.layout.word);
        if let Draft::Open(_) = self.draft {
            self.seal(format);
            self.draft = Draft::Sealing([Writer::to_bank(split, true), Writer::to_bank(0, true)]);
        }
        let (record, further, images) = (&self.record, &self.further, &self.images);
        let len = records_size(self.count.into());
        if let Draft::Sealing(writers) = &mut self.draft {
            for (writer, (start, end)) in
                writers.iter_mut().zip([(split, len), (0, split.min(len))])
            {
                let byte = |at: usize| stored_byte(record, further, images, start as usize + at);
                writer.append(
                    start,
                    &Content::Bytes(end.saturating_sub(start), &byte),
                    flash,
                    out,
                )?;
            }
        }
        loop {
            let written = record.as_bytes().get(flash.scanned()..).unwrap_or(&[]);
            match flash.scan(Extent::front(Area::OtherBank, size_of::<Record>() as u32))? {
                Some(found) if written.starts_with(found) => {}
                Some(_) => return Ok(flash.report.fail(Defect::StateRecord)?),
                None => break,
            }
        }
        flash.access.switch_banks();
        self.draft = Draft::Closed;
        self.is_dirty = false;
        self.is_floor_unsaved = false;
        Ok(())
    }

    /// Makes the records ready to be written.
    pub(super) fn seal(&mut self, format: ObjectFormat) {
        let (is_finished, first) = (self.is_finished(), self.image(0).entry);
        let Record { running, next, .. } = &mut self.record;
        for (release, version) in [(running, &first.running), (&mut *next, &first.next)] {
            release.image = version.id;
            release.size = version.size;
            release.path = version.path;
        }
        if next.commit.exists() && !is_finished {
            next.size = UNFINISHED.into();
        }
        self.record.seal(format.number());
        self.further.seal(&self.record, self.count);
        self.images_mut().iter_mut().for_each(|image| image.entry.seal());
    }
}

/// The byte at this offset of a bank's records.
pub(super) fn stored_byte(
    record: &Record,
    further: &Further,
    images: &[Image],
    offset: usize,
) -> Option<u8> {
    let Some(offset) = offset.checked_sub(size_of::<Record>()) else {
        return record.as_bytes().get(offset).copied();
    };
    let part = match (offset / size_of::<Entry>()).checked_sub(1) {
        None => further.as_bytes(),
        Some(number) => images.get(number)?.entry.as_bytes(),
    };
    part.get(offset % size_of::<Entry>()).copied()
}
