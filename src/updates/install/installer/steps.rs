//! From packs to an active slot, in an order that a power cut cannot harm.

use zerocopy::FromZeros;

use super::allowance::Allowance;
use super::approval::Offer;
use super::bases::Bases;
use super::index::Installation;
use super::reader::EntryReader;
use super::slot_writer::SlotWriter;
use super::table::{Entry, HASHED, INSTALLED, Table};
use super::trust::Installed;
use super::{InstallError, Installer};
use crate::basics::error::{Buffer, Device, Error, ErrorKind, FileKind, Limit, Trap};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::scratch::Scratch;
use crate::basics::source::{File, Source};
use crate::basics::zlib::{Lookback, MAX_WINDOW, SMALL_WINDOW};
use crate::formats::pack::{HEADER_SIZE, Pack};
use crate::updates::install::layout::{IdField, Row, Signed, SlotRecord, directory_sum, names};
use crate::updates::install::slot::Slot;
use crate::updates::install::slots::Slots;

/// A source whose error waits until the installation returns.
pub(super) type Input<'a, S> = Trap<File<&'a S>, <S as Source>::Error>;

/// How the objects come: all in one pack, or in several, with more to be had.
pub(super) trait Supply<I> {
    /// Checks the checksum of what has come, and tells the number of entries.
    fn check<P: Source>(
        &mut self,
        pack: &P,
        hasher: &mut dyn Hasher<Id = I>,
    ) -> Result<u32, Error<P::Error>>;

    /// Whether the objects of the other slot count.
    fn uses_slot(&self) -> bool {
        true
    }

    /// Reads those `count` entries into the front of the table.
    fn scan<P: Source, X: core::error::Error>(
        &self,
        installation: &mut Installation<'_, I, X>,
        pack: &Input<'_, P>,
        count: u32,
    ) -> Result<(), ErrorKind>;

    /// Where it is remembered between tries that the commit was approved, and with which date.
    fn approval(&mut self) -> Option<&mut Option<Signed>> {
        None
    }

    /// Marks the commit, the way from its root to the directory at `path`, and all in that. Gives
    /// the directory's tree.
    fn mark<X: core::error::Error>(
        &mut self,
        installation: &mut Installation<'_, I, X>,
        commit_and_root: [I; 2],
        path: &[u8],
    ) -> Result<I, ErrorKind>;
}

pub(super) struct OnePack;

impl<I: ObjectId> Supply<I> for OnePack {
    fn check<P: Source>(
        &mut self,
        pack: &P,
        hasher: &mut dyn Hasher<Id = I>,
    ) -> Result<u32, Error<P::Error>> {
        let pack = Pack::<I, _>::new(pack)?;
        pack.file.verify_checksum(hasher)?;
        Ok(pack.count())
    }

    fn scan<P: Source, X: core::error::Error>(
        &self,
        installation: &mut Installation<'_, I, X>,
        pack: &Input<'_, P>,
        count: u32,
    ) -> Result<(), ErrorKind> {
        installation.scan(HEADER_SIZE, 0, count)?;
        installation.expect_end(pack.inner.size().saturating_sub(I::LEN as u64))
    }

    fn mark<X: core::error::Error>(
        &mut self,
        installation: &mut Installation<'_, I, X>,
        [commit, mut tree]: [I; 2],
        path: &[u8],
    ) -> Result<I, ErrorKind> {
        for name in names(path) {
            tree = installation.enter(&tree, name)?;
        }
        installation.mark(&commit, &tree, &mut |_| false).map(|()| tree)
    }
}

impl<I: ObjectId, X: core::error::Error> Installer<'_, I, X> {
    pub(super) fn install_from<P: Source, S: Source + Scratch<Error = <S as Source>::Error>>(
        &mut self,
        slots: &mut Slots<I, S>,
        pack: P,
        supply: &mut impl Supply<I>,
        target: &I,
        directory: &[u8],
    ) -> Result<(), InstallError<P, S, X>> {
        let index = slots.spare();
        let ([storage, other], [record, other_record]) = (&mut slots.storage, &mut slots.records);
        let ((storage, record), (other, other_record)) = match index {
            0 => ((storage, record), (other, other_record)),
            _ => ((other, other_record), (storage, record)),
        };
        let active = Trap::new(File { source: &*other, kind: FileKind::Slot });
        let pack = Trap::new(File { source: &pack, kind: FileKind::Pack });
        let (mut spare, mut scratch) =
            (SlotWriter { storage, record, failed: Trap::new(()) }, None);
        let result = self.run(
            (&pack, supply),
            (&active, other_record.as_ref()),
            &mut spare,
            &mut scratch,
            (target, directory),
        );
        result.map_err(|error| {
            let device = (pack.take().map(Device::Source))
                .or_else(|| spare.failed.take().map(Device::Sink))
                .or_else(|| scratch.map(Device::Scratch))
                .or_else(|| active.take().map(Device::Base));
            error.with_device(device)
        })
    }

    fn run<P: Source, S: Source + Scratch<Error = <S as Source>::Error>>(
        &mut self,
        (pack, supply): (&Input<'_, P>, &mut impl Supply<I>),
        (active, installed): (&Input<'_, S>, Option<&SlotRecord>),
        spare: &mut SlotWriter<'_, S>,
        scratch_error: &mut Option<X>,
        (target, directory): (&I, &[u8]),
    ) -> Result<(), Error> {
        let count =
            supply.check(pack.inner.source, self.hasher).map_err(|error| pack.catch(error))?;
        self.limits.check(Limit::ObjectCount, count.into())?;

        let objects = u64::from(count) + u64::from(installed.map_or(0, |it| it.rows.get()));
        let fixed = objects * size_of::<Entry>() as u64 + align_of::<Entry>() as u64;
        let memory = self.memory.len() as u64;
        let has_history = self.inflater.look_back(Lookback::Engine);
        let least_window = if has_history { SMALL_WINDOW } else { MAX_WINDOW };
        let needed = fixed + least_window as u64;
        let Some((table, rest)) = Table::new(self.memory, objects).filter(|_| memory >= needed)
        else {
            return Err(Error::short(Buffer::Workspace, needed));
        };
        let mut record = SlotRecord::new::<I>();
        if let Some(installed) = installed {
            record.generation = installed.generation.get().wrapping_add(1).into();
        }
        if let Some(installed) = installed.filter(|_| supply.uses_slot()) {
            let slot = Slot::<I, S>::new(active.inner.source, installed, 0);
            let entries = table.entries.get_mut(count as usize..).unwrap_or(&mut []);
            list(&slot, entries).map_err(|error| active.catch(error))?;
        }
        let verifies = self.approval.ask.is_some();
        let window_shares = has_history || verifies;
        let spare_ram = rest.len().saturating_sub(least_window) >> u8::from(window_shares);
        let (ram, window) = rest.split_at_mut_checked(spare_ram).unwrap_or_default();
        let capacity = spare.storage.capacity();
        let reader = EntryReader {
            pack,
            bases: Bases::new(active, ram, self.scratch.as_mut().map(|it| &mut **it as _)),
            hasher: &mut *self.hasher,
            inflater: &mut *self.inflater,
            limits: &self.limits,
            produced: 0,
            allowance: Allowance::new(&self.limits, capacity, pack.inner.size(), verifies),
            place: None,
            position: 0,
        };
        let mut installation = Installation { table, reader, window, has_history };

        let mut fill = || {
            supply.scan(&mut installation, pack, count)?;
            installation.resolve(memory)?;
            let [commit, root] = installation.peel(*target)?;
            let mut unknown = None;
            let approved = supply.approval().unwrap_or(&mut unknown);
            if let (Some(ask), None) = (self.approval.ask, &approved) {
                let Installation { table, reader, window, .. } = &mut installation;
                let offer = Offer {
                    commit: &commit,
                    target,
                    table,
                    window,
                    fixed,
                    read: &mut |entry, window, buf| reader.start_of(entry, window, buf),
                    installed: Installed {
                        base: active,
                        record: installed,
                        spare: spare.record.as_ref(),
                    },
                };
                *approved = Some(ask(&mut self.approval, offer)?);
            }
            record.signed = approved.unwrap_or_default();
            let tree = supply.mark(&mut installation, [commit, root], directory)?;
            let image = self.image.map(|path| installation.image(&tree, path)).transpose()?;
            installation.refuse_pointers(image, self.takes_pointers)?;
            record.directory = directory_sum(directory).into();
            [record.commit, record.tree, record.target] =
                [&commit, &tree, target].map(IdField::new);
            let start = spare.start();
            let needed = installation.place(&mut record, image, start)?;
            if needed > capacity {
                return Err(ErrorKind::BufferTooSmall { buffer: Buffer::Slot, needed });
            }
            spare.void::<I>()?;
            installation
                .write(&record, image, start, &mut |offset, bytes| spare.write(offset, bytes))
        };
        if let Err(kind) = fill() {
            *scratch_error = installation.reader.bases.failed.take();
            // A write that failed is not the fault of the entry that was being read.
            let placed = !matches!(kind, ErrorKind::Write);
            return Err(if placed { installation.reader.explain(kind) } else { kind.into() });
        }
        spare
            .activate(&mut record, installation.reader.hasher)
            .map_err(|error| spare.failed.catch(error))
    }
}

/// Fills `entries` with the slot's objects. A row that is damaged is left out: the pack may have
/// its object.
fn list<I: ObjectId, S: Source>(
    slot: &Slot<'_, I, S>,
    entries: &mut [Entry],
) -> Result<(), Error<S::Error>> {
    let mut row = Row::new_zeroed();
    for (position, entry) in (0..).zip(entries) {
        match slot.row(position, &mut row) {
            Ok(_) => {
                (entry.id, entry.kind, entry.flags) = (row.id, row.kind, HASHED | INSTALLED);
                (entry.offset, entry.size) = (row.offset.get(), row.size.get());
            }
            Err(error) if error.device().is_some() => return Err(error),
            Err(_) => {}
        }
    }
    Ok(())
}
