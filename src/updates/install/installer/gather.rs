//! Installing a directory from the packs so far, or finding what to ask the server for next.

use super::index::Installation;
use super::steps::{Input, Supply};
use super::{InstallError, Installer};
use crate::basics::error::{Buffer, Error, ErrorKind, Misuse};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::scratch::{Scratch, round_up};
use crate::basics::source::{Region, Source};
use crate::formats::object::{Mode, TreeParser};
use crate::formats::pack::{HEADER_SIZE, Pack};
use crate::updates::install::directory::{DirectoryFetch, Step};
use crate::updates::install::layout::{Signed, names};
use crate::updates::install::slots::Slots;

/// How often a tree is read to find what changed in it. Entries beyond are taken to be the same.
const MAX_PASSES: usize = 16;

/// How often missing objects are asked for by id, before the fetch starts again more plainly. Each
/// answer has the whole spool indexed once more, so a server must not be able to draw that out.
const MAX_ROUNDS: u8 = 4;

impl<I: ObjectId, X: core::error::Error> Installer<'_, I, X> {
    /// After [`DirectoryFetch::download`] has added a pack to `spool`: installs the directory and
    /// returns true, or else tells `fetch` what is missing. Approval is asked for once, as soon as
    /// the commit has come. The [image](Self::with_image)'s path starts in the directory.
    ///
    /// Give [`memory_size`](Installer::memory_size) three times the objects of a version, those on
    /// the way to the directory included.
    ///
    /// # Errors
    /// As for [`install`](Self::install); [`ErrorKind::PathNotFound`] if the commit has no such
    /// directory; and [`Misuse::Order`] if no pack waits. After an error, start a new fetch.
    pub fn install_directory<P: Source, S: Source + Scratch<Error = <S as Source>::Error>>(
        &mut self,
        slots: &mut Slots<I, S>,
        spool: P,
        fetch: &mut DirectoryFetch<'_, I>,
    ) -> Result<bool, InstallError<P, S, X>> {
        if !fetch.answered || fetch.step == Step::Nothing {
            return Err(Misuse::Order.into());
        }
        let (target, path) = (fetch.target, fetch.path);
        self.approval.terms.note(fetch.full_name_bytes());
        let Err(error) = self.install_from(slots, spool, fetch, &target, path) else {
            fetch.step = Step::Nothing;
            return Ok(true);
        };
        match error.kind() {
            // The next step has been chosen.
            _ if !fetch.answered => {}
            ErrorKind::NotFound | ErrorKind::MissingBase if fetch.step != Step::Everything => {
                fetch.start_again(Step::Everything);
            }
            // Something was passed over, but what is missing may be another object.
            ErrorKind::BufferTooSmall { buffer: Buffer::Slot, .. }
                if !fetch.takes_ids && fetch.step != Step::Everything =>
            {
                fetch.start_again(Step::Everything);
            }
            // Too many trees have changed elsewhere. With no base, none of them comes.
            ErrorKind::BufferTooSmall { buffer: Buffer::Workspace, .. }
                if fetch.filters && fetch.base.is_some() =>
            {
                fetch.start_again(Step::Commit);
            }
            _ => return Err(error),
        }
        Ok(false)
    }
}

impl<I: ObjectId> Supply<I> for DirectoryFetch<'_, I> {
    fn check<P: Source>(
        &mut self,
        spool: &P,
        hasher: &mut dyn Hasher<Id = I>,
    ) -> Result<u32, Error<P::Error>> {
        let spooled = &mut self.spooled;
        let size = spooled.end.saturating_sub(spooled.last);
        let pack = Pack::<I, _>::new(Region::new(spool, spooled.last, size))?;
        pack.verify_checksum(hasher)?;
        spooled.count = spooled.count.saturating_add(pack.count());
        Ok(spooled.count)
    }

    fn uses_slot(&self) -> bool {
        self.uses_slot
    }

    fn scan<P: Source, X: core::error::Error>(
        &self,
        installation: &mut Installation<'_, I, X>,
        spool: &Input<'_, P>,
        _: u32,
    ) -> Result<(), ErrorKind> {
        let (mut start, mut first) = (0, 0u32);
        while start < self.spooled.end {
            let pack = Pack::<I, _>::new(Region::new(spool.inner.source, start, u64::MAX));
            let count = pack.map_err(|error| spool.catch(error).kind())?.count();
            installation.scan(start.saturating_add(HEADER_SIZE), first, count)?;
            if start >= self.spooled.last {
                installation.expect_end(self.spooled.end.saturating_sub(I::LEN as u64))?;
            }
            let end = installation.reader.position.saturating_add(I::LEN as u64);
            (start, first) = (round_up(end, self.spooled.block), first.saturating_add(count));
        }
        Ok(())
    }

    fn approval(&mut self) -> Option<&mut Option<Signed>> {
        Some(&mut self.approved)
    }

    fn mark<X: core::error::Error>(
        &mut self,
        installation: &mut Installation<'_, I, X>,
        [commit, root]: [I; 2],
        path: &[u8],
    ) -> Result<I, ErrorKind> {
        // Each question by id must bring something, or there would be no end of them.
        if let (Step::Tree | Step::Objects, Some(asked)) = (self.step, self.ids().first()) {
            installation.table.find(asked)?;
        }
        let may_ask = self.takes_ids && self.step != Step::Everything;
        let mut tree = root;
        self.listed = 0;
        for name in names(path) {
            if may_ask && installation.table.find(&tree).is_err() {
                self.list(&tree);
                return self.ask(Step::Tree);
            }
            tree = installation.enter(&tree, name)?;
        }
        let above = if self.takes_attributes { path } else { &[] };
        let mut missing = |id: &I| {
            self.list(id);
            may_ask
        };
        names(above).try_fold(root, |tree, name| {
            installation.mark_attributes(&tree, &mut missing)?;
            installation.subtree(&tree, name)
        })?;
        installation.mark(&commit, &tree, &mut missing)?;
        match self.base {
            _ if self.listed == 0 => Ok(tree),
            Some(base) if self.step == Step::Commit => {
                self.listed = 0;
                self.list_changes_beside(installation, base, root)?;
                self.ask(Step::Changes)
            }
            _ if self.rounds < MAX_ROUNDS => {
                self.rounds += 1;
                self.ask(Step::Objects)
            }
            base => {
                let step =
                    if self.filters && base.is_some() { Step::Commit } else { Step::Everything };
                self.start_again(step);
                Err(ErrorKind::NotFound)
            }
        }
    }
}

impl<I: ObjectId> DirectoryFetch<'_, I> {
    /// Ends this try at installing.
    fn ask(&mut self, step: Step) -> Result<I, ErrorKind> {
        (self.step, self.answered) = (step, false);
        Err(ErrorKind::NotFound)
    }

    /// Adds an id to the list, if there is room.
    fn list(&mut self, id: &I) {
        if self.listed < self.ids.len()
            && !self.ids().contains(id)
            && let Some(place) = self.ids.get_mut(self.listed)
        {
            (*place, self.listed) = (*id, self.listed + 1);
        }
    }

    /// Lists the entries beside the way to the directory that are new since `base`.
    ///
    /// Git makes deltas on what we have only if a commit is wanted, and no filter selects a path. But
    /// it leaves out what a `have` names, so these make it send the directory's changes alone.
    fn list_changes_beside<X: core::error::Error>(
        &mut self,
        installation: &mut Installation<'_, I, X>,
        base: I,
        mut new: I,
    ) -> Result<(), ErrorKind> {
        let [_, mut old] = installation.peel(base)?;
        for name in names(self.path) {
            let (inner, mut done) = (installation.subtree(&new, name)?, 0usize);
            // Each pass fills the list from the new tree, and strikes out what the old one has.
            for _ in 0..MAX_PASSES {
                let (mut seen, before) = (0usize, done);
                installation.entries(&new, &mut |id| {
                    seen = seen.saturating_add(1);
                    if seen > before && self.listed < self.ids.len() {
                        done = seen;
                        if *id != inner {
                            self.list(id);
                        }
                    }
                })?;
                installation.entries(&old, &mut |id| self.strike(id))?;
                if done == seen || done == before {
                    break;
                }
            }
            (new, old) = (inner, installation.subtree(&old, name)?);
        }
        Ok(())
    }

    fn strike(&mut self, id: &I) {
        if let Some((last, rest)) = self.ids.get_mut(..self.listed).and_then(<[I]>::split_last_mut)
        {
            match rest.iter_mut().find(|listed| *listed == id) {
                Some(place) => *place = *last,
                None if last == id => {}
                None => return,
            }
            self.listed = rest.len();
        }
    }
}

impl<I: ObjectId, X: core::error::Error> Installation<'_, I, X> {
    /// Calls `each` with the ids of the tree's files and directories.
    fn entries(&mut self, tree: &I, each: &mut dyn FnMut(&I)) -> Result<(), ErrorKind> {
        let mut parser = TreeParser::<I>::new();
        self.reader.make(self.table.find(tree)?.1, self.window, &mut |_, mut bytes| {
            while let (_, Some(mode)) = parser.next(&mut bytes)? {
                if mode != Mode::Submodule {
                    each(&parser.id);
                }
            }
            Ok(())
        })
    }
}
