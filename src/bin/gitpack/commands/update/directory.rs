//! The files of DIR, and the order in which they change.
//!
//! ```text
//! running                 only read
//! next, state             replaced by a rename, so that no link is written through
//! next.part, state.part   those two on their way into place
//! progress                the updater's copy of the state, which goes with next.part
//! ```
//!
//! The updater works on `next.part` and on a copy of the state, so a failure or a kill changes
//! neither `next` nor `state`. A missing `next` is a revert only while the state has a handover. So a handover is saved
//! after `next` is in place, and dropped before `next` is removed.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use gitpack::Hasher;
use gitpack::hash::{ObjectFormat, Sha256};
use gitpack::sshsig::PublicKey;
use gitpack::updater::Boot;

use super::flash::{FileFlash, SpareSlot};
use super::progress::{self, Progress};
use super::state::{self, ABSENT, Digest, Handover, State};
use crate::output;

const RUNNING: &str = "running";
const NEXT: &str = "next";
const STATE: &str = "state";
const NEXT_PART: &str = "next.part";
const STATE_PART: &str = "state.part";
const PROGRESS: &str = "progress";

pub struct Directory<'a> {
    path: &'a Path,
    lock: File,
    running: FileFlash,
    spare: SpareSlot,
    /// The updater's copy of the state, and what the file has.
    progress: Progress,
    saved: State,
    /// How things are now. A `next` that is no plain file is [`ABSENT`], but `has_next`.
    found: Handover,
    has_next: bool,
    is_resumed: bool,
}

fn named<T>(path: &Path, result: io::Result<T>) -> Result<T> {
    result.with_context(|| path.display().to_string())
}

/// Takes "there is no such file" for an answer.
fn if_there<T>(path: &Path, result: io::Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        result => named(path, result).map(Some),
    }
}

fn remove(path: &Path) -> Result<()> {
    // On a file system that is mounted read-only, even removing nothing fails.
    if if_there(path, path.symlink_metadata())?.is_some() {
        named(path, fs::remove_file(path))?;
    }
    Ok(())
}

/// Refuses a file that would be replaced or removed, and that no update has written.
fn expect_ours(path: &Path, is_ours: bool) -> Result<()> {
    let is_in_the_way = !is_ours && path.symlink_metadata().is_ok();
    ensure!(!is_in_the_way, "{}: no update has written this file; move it away", path.display());
    Ok(())
}

/// Opening a pipe would wait for ever.
fn open(path: &Path) -> Result<Option<File>> {
    let Some(found) = if_there(path, path.metadata())? else { return Ok(None) };
    ensure!(found.is_file(), "{}: it is not a plain file", path.display());
    named(path, File::open(path)).map(Some)
}

/// A plain file that has no other name, for writing.
fn open_own(path: &Path) -> Option<File> {
    let found = path.symlink_metadata().ok().filter(fs::Metadata::is_file);
    #[cfg(unix)]
    let found = found.filter(|found| std::os::unix::fs::MetadataExt::nlink(found) == 1);
    found.and_then(|_| File::options().read(true).write(true).open(path).ok())
}

fn no_progress(path: &Path, found: &Handover, saved: &State) -> Result<Progress> {
    let (digest, _) = digest(&saved.to_bytes()[..])?;
    Ok(Progress::new(path.join(PROGRESS), found, saved, &digest))
}

fn digest(content: impl Read) -> io::Result<(Digest, u64)> {
    let (mut content, mut hasher, mut size) =
        (BufReader::with_capacity(64 << 10, content), Sha256::new(), 0);
    hasher.reset();
    while let piece @ [_, ..] = content.fill_buf()? {
        let len = piece.len();
        hasher.update(piece);
        content.consume(len);
        size += len as u64;
    }
    let mut digest = ABSENT;
    digest.copy_from_slice(hasher.finish().map_err(io::Error::other)?.as_ref());
    Ok((digest, size))
}

fn image(path: &Path) -> Result<(Digest, FileFlash)> {
    let Some(file) = open(path)? else { return Ok((ABSENT, FileFlash::missing())) };
    let (digest, size) = named(path, digest(&file))?;
    Ok((digest, FileFlash::new(path, file, size)))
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
    pub fn open(path: &'a Path, slot_size: usize, keys: Option<&[PublicKey]>) -> Result<Self> {
        named(path, fs::create_dir_all(path))?;
        let lock = lock(path)?;
        if let Ok(target) = path.join(RUNNING).canonicalize() {
            let real = named(path, path.canonicalize())?;
            if let Some(name) = [NEXT, STATE, NEXT_PART, STATE_PART, PROGRESS]
                .iter()
                .find(|it| real.join(it) == target)
            {
                bail!("{}: it is a link to {name}", path.join(RUNNING).display());
            }
        }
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
        [STATE_PART, NEXT_PART]
            .iter()
            .try_for_each(|name| expect_ours(&path.join(name), is_used))?;
        remove(&path.join(STATE_PART))?;
        if saved.is_foreign() {
            output::warn(format_args!("{}: it has no record that can be read", state.display()));
        }

        let next = path.join(NEXT);
        let kind = if_there(&next, next.symlink_metadata())?.map(|found| found.file_type());
        let (next, waiting) = match kind {
            Some(kind) if kind.is_file() => image(&next)?,
            Some(kind) if kind.is_dir() => bail!("{}: it is a directory", next.display()),
            _ => (ABSENT, FileFlash::missing()),
        };
        let is_ours = saved.handover.is_some_and(|it| it.next == next);
        let waiting = if is_ours { waiting } else { FileFlash::missing() };
        let keys = keys.map(|keys| keys.iter().flat_map(|key| *key.as_bytes()).collect::<Vec<_>>());
        let keys = keys.map_or(Ok((ABSENT, 0)), |bytes| digest(&bytes[..]))?.0;
        let (running_digest, running) = image(&path.join(RUNNING))?;
        let found = Handover { running: running_digest, next, keys };
        // A run that was killed between its two renames has left its progress, and no handover.
        let is_copy = next != ABSENT && next == running_digest;
        expect_ours(&path.join(NEXT), saved.handover.is_some() || has_progress || is_copy)?;
        let mode = path.join(RUNNING).metadata().ok().map(|found| found.permissions());
        let mut directory = Self {
            path,
            lock,
            running,
            spare: SpareSlot::new(waiting, slot_size, path.join(NEXT_PART), mode),
            progress: no_progress(path, &found, &saved)?,
            saved,
            found,
            has_next: kind.is_some(),
            is_resumed: false,
        };
        directory.is_resumed = directory.resume()?;
        if !directory.is_resumed {
            directory.drop_progress()?;
        }
        Ok(directory)
    }

    /// Takes over what an earlier run has left, if nothing else has changed since.
    fn resume(&mut self) -> Result<bool> {
        let [part, progress] = [NEXT_PART, PROGRESS].map(|name| self.path.join(name));
        let image = open_own(&part);
        let is_foreign = image.is_none() && part.symlink_metadata().is_ok();
        let Some(file) = open_own(&progress).filter(|_| !is_foreign) else { return Ok(false) };
        let mut content = Vec::new();
        named(&progress, file.take(2 * state::MAX_SIZE).read_to_end(&mut content))?;
        let fits = self.progress.resume(&content);
        if let (true, Some(image)) = (fits, image) {
            named(&part, self.spare.resume(image))?;
        }
        Ok(fits)
    }

    fn drop_progress(&self) -> Result<()> {
        [NEXT_PART, PROGRESS].iter().try_for_each(|name| remove(&self.path.join(name)))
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

    /// For a missing file, a size that no image has.
    pub fn running_size(&self) -> u32 {
        self.running.size().and_then(|size| size.try_into().ok()).unwrap_or(u32::MAX)
    }

    /// If `running` has changed, `next` was installed, whatever has become of it since.
    pub fn boot(&self) -> Boot {
        match self.saved.handover {
            Some(then) if !self.has_next && then.running == self.found.running => Boot::Reverted,
            _ => Boot::Confirmed,
        }
    }

    pub fn flash(&mut self) -> (&mut FileFlash, &mut SpareSlot, &mut Progress) {
        (&mut self.running, &mut self.spare, &mut self.progress)
    }

    /// Makes `next` the first `size` bytes of the spare slot, and saves the state.
    pub fn end_with_image(&mut self, size: u32) -> Result<()> {
        let (mut now, is_new) = (self.found, !self.spare.is_waiting(size));
        if is_new {
            let (path, file) = (self.path.join(NEXT_PART), self.spare.finish().map_err(|it| it.0)?);
            // A program stays executable and a secret stays unreadable, where files have modes.
            _ = self.path.join(RUNNING).metadata().map(|it| file.set_permissions(it.permissions()));
            named(&path, file.set_len(size.into()).and_then(|()| file.sync_all()))?;
            (now.next, _) = image(&path)?;
        }
        self.progress.state.handover = Some(now);
        // First all that a full disk could stop.
        let changes = self.stage_state()?;
        if is_new {
            self.rename(NEXT_PART, NEXT)?;
            (self.found, self.has_next) = (now, true);
        }
        if changes {
            self.place_state()?;
        }
        self.drop_progress()
    }

    /// Saves the state, if the updater has changed it, and removes `next`.
    pub fn end_without_image(&mut self) -> Result<()> {
        self.withdraw()?;
        self.drop_progress()
    }

    fn withdraw(&mut self) -> Result<()> {
        let misleads = self.has_next && !self.next_is_running();
        if misleads || !self.progress.state.has_same_blocks(&self.saved) {
            self.progress.state.handover = None;
        }
        if self.stage_state()? {
            self.place_state()?;
        }
        if misleads { remove(&self.path.join(NEXT)) } else { Ok(()) }
    }

    /// Drops what the updater has done, unless it `keeps_progress`. A `next` that was handed over stays,
    /// unless there was a refusal of a signature and the keys are not those that it was checked with.
    pub fn fail(&mut self, distrusted: bool, keeps_progress: bool) -> Result<()> {
        remove(&self.path.join(STATE_PART))?;
        // An earlier run's progress may know of a revoked key, which no refusal must undo.
        if !keeps_progress && !self.is_resumed {
            self.drop_progress()?;
        }
        let waits = self.saved.handover.is_some_and(|then| {
            then.next == self.found.next && (!distrusted || then.keys == self.found.keys)
        });
        self.progress.state = self.saved.clone();
        if waits { Ok(()) } else { self.withdraw() }
    }

    /// As after a copy or a hard link in place of the rename. Starting it would change nothing.
    fn next_is_running(&self) -> bool {
        self.found.next != ABSENT && self.found.next == self.found.running
    }

    /// Tells whether there is anything to save.
    fn stage_state(&self) -> Result<bool> {
        if self.progress.state == self.saved {
            return Ok(false);
        }
        let path = self.path.join(STATE_PART);
        let write =
            |mut file: File| file.write_all(&self.progress.state.to_bytes()).and(file.sync_all());
        named(&path, File::create_new(&path).and_then(write)).map(|()| true)
    }

    fn place_state(&mut self) -> Result<()> {
        self.rename(STATE_PART, STATE)?;
        self.saved = self.progress.state.clone();
        self.progress = no_progress(self.path, &self.found, &self.saved)?;
        Ok(())
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        let to = self.path.join(to);
        named(&to, fs::rename(self.path.join(from), &to))?;
        // Not every system can sync a directory.
        _ = self.lock.sync_all();
        Ok(())
    }
}
