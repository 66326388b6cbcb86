//! The files of one image in DIR: `running`, `next` and `next.part`, or from the second on `running.2`,
//! `next.2` and `next.2.part`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use gitpack::updater::SlotSizes;

use super::files::{digest, if_there, named, open, open_own};
use super::flash::{FileFlash, SLOT_BLOCK, SpareSlot};
use super::state::{ABSENT, Digest};

pub struct Image {
    pub running_path: PathBuf,
    pub next_path: PathBuf,
    pub part_path: PathBuf,
    pub running: FileFlash,
    pub spare: SpareSlot,
    pub running_digest: Digest,
    /// A `next` that is no plain file is [`ABSENT`], but `has_next`.
    pub next_digest: Digest,
    pub has_next: bool,
}

fn read(path: &Path) -> Result<(Digest, FileFlash)> {
    let Some(file) = open(path)? else { return Ok((ABSENT, FileFlash::missing())) };
    let (digest, size) = named(path, digest(&file))?;
    Ok((digest, FileFlash::new(path, file, size)))
}

impl Image {
    /// `number` counts from 1.
    pub fn open(directory: &Path, number: usize) -> Result<Self> {
        let suffix = if number > 1 { format!(".{number}") } else { String::new() };
        let running_path = directory.join(format!("running{suffix}"));
        let next_path = directory.join(format!("next{suffix}"));
        let part_path = directory.join(format!("next{suffix}.part"));
        let kind = if_there(&next_path, next_path.symlink_metadata())?.map(|it| it.file_type());
        let (next_digest, waiting) = match kind {
            Some(kind) if kind.is_file() => read(&next_path)?,
            Some(kind) if kind.is_dir() => bail!("{}: it is a directory", next_path.display()),
            _ => (ABSENT, FileFlash::missing()),
        };
        let (running_digest, running) = read(&running_path)?;
        let mode = running_path.metadata().ok().map(|found| found.permissions());
        Ok(Self {
            spare: SpareSlot::new(waiting, part_path.clone(), mode),
            running_path,
            next_path,
            part_path,
            running,
            running_digest,
            next_digest,
            has_next: kind.is_some(),
        })
    }

    pub fn sizes(&self, slot_size: u32) -> SlotSizes {
        let size = self.running.size().map(|size| size.try_into().unwrap_or(u32::MAX));
        // A missing file has a size that no image has.
        SlotSizes::new(size.unwrap_or(0), slot_size, SLOT_BLOCK as u32)
            .as_files(size.unwrap_or(u32::MAX))
    }

    /// Whether there is no `next.part`, or one that an earlier run may have left.
    pub fn can_resume(&self) -> bool {
        open_own(&self.part_path).is_some() || self.part_path.symlink_metadata().is_err()
    }

    pub fn resume(&mut self) -> Result<()> {
        open_own(&self.part_path)
            .map_or(Ok(()), |file| named(&self.part_path, self.spare.resume(file)))
    }

    /// A `next` that equals `running` was copied or linked in place of the rename. Starting it would change
    /// nothing.
    pub fn has_other_next(&self) -> bool {
        self.has_next && (self.next_digest == ABSENT || self.next_digest != self.running_digest)
    }

    /// Leaves the first `size` bytes of the spare slot in `next.part`, synced, and gives their digest.
    pub fn finish(&mut self, size: u32) -> Result<Digest> {
        let file = self.spare.finish().map_err(|it| it.0)?;
        // A program stays executable and a secret stays unreadable, where files have modes.
        _ = self.running_path.metadata().map(|it| file.set_permissions(it.permissions()));
        named(&self.part_path, file.set_len(size.into()).and_then(|()| file.sync_all()))?;
        Ok(read(&self.part_path)?.0)
    }

    pub fn remove_next(&mut self) -> Result<()> {
        if std::mem::take(&mut self.has_next) {
            named(&self.next_path, fs::remove_file(&self.next_path))?;
        }
        self.next_digest = ABSENT;
        Ok(())
    }
}
