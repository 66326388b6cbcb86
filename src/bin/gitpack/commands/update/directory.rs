//! The files of DIR, and the order in which they change.
//!
//! ```text
//! running                 only read
//! next, state             replaced by a rename, so that no link is written through
//! next.part, state.part   those two on their way into place
//! progress                the updater's copy of the state, which goes with next.part
//! ```
//!
//! Each further image has a `running`, a `next` and a `next.part` of its own.
//!
//! The updater works on `next.part` and on a copy of the state, so a failure or a kill changes
//! neither `next` nor `state`. A missing `next` is a revert only while the state has a handover. So a handover is saved
//! after `next` is in place, and dropped before `next` is removed.

use std::fs::{self, File, TryLockError};
use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Result, bail};
use gitpack::hash::ObjectFormat;
use gitpack::sshsig::PublicKey;
use gitpack::updater::{Action, Boot, Operation, Place, SlotSizes};

use super::files::{digest, expect_ours, named, open, open_own, remove};
use super::flash::Failure;
use super::image::Image;
use super::progress::{self, Progress};
use super::state::{self, ABSENT, Digest, Handover, State};
use crate::output;

const STATE: &str = "state";
const STATE_PART: &str = "state.part";
const PROGRESS: &str = "progress";

pub struct Directory<'a> {
    path: &'a Path,
    lock: File,
    images: Vec<Image>,
    /// The updater's copy of the state, and what the file has.
    progress: Progress,
    saved: State,
    /// The digest of the trusted keys.
    keys: Digest,
    is_resumed: bool,
}

/// One digest for a file of each image. For one image it is that file's own.
fn combined(digests: impl Iterator<Item = Digest>) -> Result<Digest> {
    Ok(match &Vec::from_iter(digests)[..] {
        [only] => *only,
        all if all.iter().all(|it| *it == ABSENT) => ABSENT,
        all => digest(all.as_flattened())?.0,
    })
}

/// How things are now.
fn survey(images: &[Image], keys: Digest) -> Result<Handover> {
    let running = combined(images.iter().map(|it| it.running_digest))?;
    Ok(Handover { running, next: combined(images.iter().map(|it| it.next_digest))?, keys })
}

/// No running image may be a link to a file that an update replaces.
fn expect_no_link_into(path: &Path, images: &[Image]) -> Result<()> {
    let real = named(path, path.canonicalize())?;
    let written = images.iter().flat_map(|it| [&it.next_path, &it.part_path]);
    let names = written
        .filter_map(|it| it.file_name())
        .chain([STATE, STATE_PART, PROGRESS].map(AsRef::as_ref));
    for running in images.iter().map(|it| &it.running_path) {
        if let Ok(target) = running.canonicalize()
            && let Some(name) = names.clone().find(|it| real.join(it) == target)
        {
            bail!("{}: it is a link to {}", running.display(), name.display());
        }
    }
    Ok(())
}

fn no_progress(path: &Path, found: &Handover, saved: &State) -> Result<Progress> {
    let (digest, _) = digest(&saved.to_bytes()[..])?;
    Ok(Progress::new(path.join(PROGRESS), found, saved, &digest))
}

/// Where the directory itself can be locked, a poll needs to make no file.
fn lock(path: &Path) -> Result<File> {
    let file = match cfg!(unix) {
        true => File::open(path),
        false => File::options().append(true).read(true).create(true).open(path.join("lock")),
    };
    let file = named(path, file)?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => {
            bail!("{}: another update is at work here", path.display())
        }
        Err(TryLockError::Error(error)) => named(path, Err(error)),
        Ok(()) => Ok(file),
    }
}

impl<'a> Directory<'a> {
    pub fn open(path: &'a Path, count: usize, keys: Option<&[PublicKey]>) -> Result<Self> {
        named(path, fs::create_dir_all(path))?;
        let lock = lock(path)?;
        let mut images =
            (1..=count).map(|number| Image::open(path, number)).collect::<Result<Vec<_>>>()?;
        expect_no_link_into(path, &images)?;
        let (state, mut bytes) = (path.join(STATE), Vec::new());
        if let Some(file) = open(&state)? {
            named(&state, file.take(state::MAX_SIZE).read_to_end(&mut bytes))?;
        }
        let has_shape = state::has_shape(&bytes);
        let saved = State::new(bytes);
        let progress = path.join(PROGRESS);
        let has_progress = progress::is_ours(&progress);
        let is_used = has_progress || !saved.blocks().is_empty();
        expect_ours(&state, has_shape)?;
        expect_ours(&progress, has_progress || progress.is_symlink() && is_used)?;
        expect_ours(&path.join(STATE_PART), is_used)?;
        images.iter().try_for_each(|image| expect_ours(&image.part_path, is_used))?;
        remove(&path.join(STATE_PART))?;
        if saved.is_foreign() {
            output::warn(format_args!("{}: it has no record that can be read", state.display()));
        }

        let keys = keys.map(|keys| keys.iter().flat_map(|key| *key.as_bytes()).collect::<Vec<_>>());
        let keys = keys.map_or(Ok((ABSENT, 0)), |bytes| digest(&bytes[..]))?.0;
        let found = survey(&images, keys)?;
        for image in &mut images {
            // A run that was killed between its renames has left its progress, and no handover.
            let is_ours = saved.handover.is_some() || has_progress || !image.has_other_next();
            expect_ours(&image.next_path, is_ours)?;
            if saved.handover.is_none_or(|it| it.next != found.next) {
                image.spare.forget_waiting();
            }
        }
        let progress = no_progress(path, &found, &saved)?;
        let mut directory = Self { path, lock, images, progress, saved, keys, is_resumed: false };
        directory.is_resumed = directory.resume()?;
        if !directory.is_resumed {
            directory.drop_progress()?;
        }
        Ok(directory)
    }

    /// Takes over what an earlier run has left, if nothing else has changed since.
    fn resume(&mut self) -> Result<bool> {
        let (progress, can_resume) =
            (self.path.join(PROGRESS), self.images.iter().all(Image::can_resume));
        let Some(file) = open_own(&progress).filter(|_| can_resume) else { return Ok(false) };
        let mut content = Vec::new();
        named(&progress, file.take(2 * state::MAX_SIZE).read_to_end(&mut content))?;
        let fits = self.progress.resume(&content);
        if fits {
            self.images.iter_mut().try_for_each(Image::resume)?;
        }
        Ok(fits)
    }

    fn drop_progress(&self) -> Result<()> {
        self.images.iter().try_for_each(|image| remove(&image.part_path))?;
        remove(&self.path.join(PROGRESS))
    }

    /// From now on, what the updater does to the state reaches no file.
    pub fn only_look(&mut self) {
        self.progress.keep_in_memory();
    }

    pub fn format(&self) -> Option<ObjectFormat> {
        self.saved.format()
    }

    pub fn has_foreign_state(&self) -> bool {
        self.saved.is_foreign()
    }

    pub fn state_name(&self) -> String {
        self.path.join(STATE).display().to_string()
    }

    pub fn sizes(&self, slot_size: u32) -> Vec<SlotSizes> {
        self.images.iter().map(|image| image.sizes(slot_size)).collect()
    }

    /// If a `running` has changed, `next` was installed, whatever has become of it since.
    pub fn boot(&self) -> Result<Boot> {
        let running = survey(&self.images, self.keys)?.running;
        let is_removed = !self.images.iter().any(|image| image.has_next);
        Ok(match self.saved.handover {
            Some(then) if is_removed && then.running == running => Boot::Reverted,
            _ => Boot::Confirmed,
        })
    }

    pub fn perform(&mut self, operation: &Operation, bytes: &mut [u8]) -> Result<(), Failure> {
        let (range, image) = (operation.flash(), &mut self.images[operation.image()]);
        match (operation.place(), operation.action()) {
            (Place::Running, _) => image.running.read(range.start, bytes),
            (Place::Spare, Action::Read) => image.spare.read(range.start, bytes),
            (Place::Spare, Action::Write) => image.spare.write(range.start, bytes),
            // A file can be written again as it is, and the updater reads only what it has written.
            (Place::Spare, Action::Erase) => Ok(()),
            (Place::State, Action::Read) => self.progress.read(range.start, bytes),
            (Place::State, action) => {
                // The state may be about to say that the slots have these bytes.
                self.images.iter_mut().try_for_each(|image| image.spare.flush())?;
                match action {
                    Action::Write => self.progress.write(range.start, bytes),
                    _ => self.progress.erase(range.start, range.end),
                }
            }
        }
    }

    /// Gives each image that has a size a `next`, which is the start of its spare slot, and the others
    /// none. Then it saves the state.
    pub fn end_with_images(&mut self, sizes: &[Option<u32>]) -> Result<()> {
        // For each image the digest of its new `next`, which is absent for none; or `None` for no change.
        let mut changes = Vec::new();
        for (image, size) in self.images.iter_mut().zip(sizes) {
            changes.push(match *size {
                Some(size) if !image.spare.is_waiting(size) => Some(image.finish(size)?),
                None if image.has_next => Some(ABSENT),
                _ => None,
            });
        }
        if self.images.len() > 1 && changes.iter().any(Option::is_some) {
            self.clear_the_way(&changes)?;
        }
        let next = self.images.iter().zip(&changes).map(|(it, new)| new.unwrap_or(it.next_digest));
        let now = Handover { next: combined(next)?, ..survey(&self.images, self.keys)? };
        self.progress.state.handover = Some(now);
        // First all that a full disk could stop.
        let has_changed = self.stage_state()?;
        for (number, change) in changes.into_iter().enumerate().rev() {
            if let Some(digest) = change.filter(|it| *it != ABSENT) {
                let Image { part_path, next_path, .. } = &self.images[number];
                named(next_path, fs::rename(part_path, next_path))?;
                self.images[number].next_digest = digest;
                self.images[number].has_next = true;
            }
        }
        self.sync();
        if has_changed {
            self.place_state()?;
        }
        self.drop_progress()
    }

    /// Removes each `next` that is to change, so that the files of two releases never lie side by side.
    fn clear_the_way(&mut self, changes: &[Option<Digest>]) -> Result<()> {
        if self.saved.handover.take().is_some() {
            let new = std::mem::replace(&mut self.progress.state, self.saved.clone());
            self.write_state_part()?;
            self.place_state()?;
            self.progress.state = new;
        }
        let mut images = self.images.iter_mut().zip(changes).filter(|(_, change)| change.is_some());
        images.try_for_each(|(image, _)| image.remove_next())
    }

    /// Saves the state, if the updater has changed it, and removes each `next`.
    pub fn end_without_image(&mut self) -> Result<()> {
        self.withdraw()?;
        self.drop_progress()
    }

    fn withdraw(&mut self) -> Result<()> {
        let misleads = self.images.iter().any(Image::has_other_next);
        if misleads || !self.progress.state.has_same_blocks(&self.saved) {
            self.progress.state.handover = None;
        }
        if self.stage_state()? {
            self.place_state()?;
        }
        self.images.iter_mut().filter(|it| it.has_other_next()).try_for_each(Image::remove_next)
    }

    /// Drops what the updater has done, unless it `keeps_progress`. A `next` that was handed over stays,
    /// unless there was a refusal of a signature and the keys are not those that it was checked with.
    pub fn fail(&mut self, distrusted: bool, keeps_progress: bool) -> Result<()> {
        remove(&self.path.join(STATE_PART))?;
        // An earlier run's progress may know of a revoked key, which no refusal must undo.
        if !keeps_progress && !self.is_resumed {
            self.drop_progress()?;
        }
        let now = survey(&self.images, self.keys)?;
        let waits = self
            .saved
            .handover
            .is_some_and(|then| then.next == now.next && (!distrusted || then.keys == now.keys));
        self.progress.state = self.saved.clone();
        if waits { Ok(()) } else { self.withdraw() }
    }

    /// Tells whether there is anything to save.
    fn stage_state(&self) -> Result<bool> {
        let has_changed = self.progress.state != self.saved;
        if has_changed {
            self.write_state_part()?;
        }
        Ok(has_changed)
    }

    fn write_state_part(&self) -> Result<()> {
        let path = self.path.join(STATE_PART);
        let write =
            |mut file: File| file.write_all(&self.progress.state.to_bytes()).and(file.sync_all());
        named(&path, File::create_new(&path).and_then(write))
    }

    fn place_state(&mut self) -> Result<()> {
        let state = self.path.join(STATE);
        named(&state, fs::rename(self.path.join(STATE_PART), &state))?;
        self.sync();
        self.saved = self.progress.state.clone();
        self.progress = no_progress(self.path, &survey(&self.images, self.keys)?, &self.saved)?;
        Ok(())
    }

    fn sync(&self) {
        // Not every system can sync a directory.
        _ = self.lock.sync_all();
    }
}
