//! Files as the slots of an updater.

use std::fs::{File, Permissions};
use std::path::{Path, PathBuf};

use anyhow::Context;
use gitpack::Scratch;
use gitpack::host::FileScratch;

pub const SLOT_BLOCK: usize = 512;
pub const ERASED: u8 = 0xff;

/// It names the file.
#[derive(Debug)]
pub struct Failure(pub anyhow::Error);

/// A buffered file, or none. Past its end it reads as erased.
pub struct FileFlash {
    path: PathBuf,
    file: Option<FileScratch>,
    len: u64,
}

impl FileFlash {
    pub fn missing() -> Self {
        Self { path: PathBuf::new(), file: None, len: 0 }
    }

    pub fn new(path: &Path, file: File, len: u64) -> Self {
        Self { path: path.to_owned(), file: Some(FileScratch::new(file, u64::MAX)), len }
    }

    /// `None` if there is no file.
    pub fn size(&self) -> Option<u64> {
        self.file.as_ref().map(|_| self.len)
    }

    fn with_file(
        &mut self,
        job: impl FnOnce(&mut FileScratch) -> std::io::Result<()>,
    ) -> Result<(), Failure> {
        let result = self.file.as_mut().map_or(Ok(()), job);
        result.with_context(|| self.path.display().to_string()).map_err(Failure)
    }

    pub fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Failure> {
        let held = self.len.saturating_sub(offset.into()).min(bytes.len() as u64);
        let (held, rest) = bytes.split_at_mut(held as usize);
        rest.fill(ERASED);
        self.with_file(|file| file.read(offset.into(), held))
    }
}

/// The spare slot: the image that is waiting, and from the first write on a new file.
pub struct SpareSlot {
    content: FileFlash,
    staging: PathBuf,
    /// That of the running image, which the new one must not be more widely readable than.
    mode: Option<Permissions>,
    /// The file at `staging`, once it is made.
    staged: Option<File>,
}

impl SpareSlot {
    pub fn new(waiting: FileFlash, staging: PathBuf, mode: Option<Permissions>) -> Self {
        Self { content: waiting, staging, mode, staged: None }
    }

    /// The file that waits is not to be believed.
    pub fn forget_waiting(&mut self) {
        self.content = FileFlash::missing();
    }

    /// With the file at `staging` that an earlier run has begun.
    pub fn resume(&mut self, file: File) -> std::io::Result<()> {
        self.content = FileFlash::new(&self.staging, file.try_clone()?, file.metadata()?.len());
        self.staged = Some(file);
        Ok(())
    }

    /// Whether it is still the file that was waiting, and that has this size.
    pub fn is_waiting(&self, size: u32) -> bool {
        self.staged.is_none() && self.content.size() == Some(size.into())
    }

    /// The new file, with all that was written.
    pub fn finish(&mut self) -> Result<&File, Failure> {
        self.flush()?;
        self.stage()
    }

    pub fn flush(&mut self) -> Result<(), Failure> {
        if self.staged.is_some() { self.content.with_file(FileScratch::flush) } else { Ok(()) }
    }

    fn stage(&mut self) -> Result<&File, Failure> {
        let staged = match self.staged.take() {
            Some(file) => file,
            None => {
                let path = &self.staging;
                let mut options = File::options();
                #[cfg(unix)]
                if let Some(mode) = &self.mode {
                    use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
                    options.mode(mode.mode() & 0o066 | 0o600);
                }
                let file = options.read(true).write(true).create_new(true).open(path);
                let files = file.and_then(|it| Ok((it.try_clone()?, it)));
                let (clone, file) =
                    files.with_context(|| path.display().to_string()).map_err(Failure)?;
                self.content = FileFlash::new(path, clone, 0);
                file
            }
        };
        Ok(self.staged.insert(staged))
    }

    pub fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Failure> {
        self.content.read(offset, bytes)
    }

    pub fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Failure> {
        self.stage()?;
        self.content.len = self.content.len.max(u64::from(offset) + bytes.len() as u64);
        self.content.with_file(|file| file.write(offset.into(), bytes))
    }
}
