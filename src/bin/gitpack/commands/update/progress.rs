//! The updater's own copy of the state, which is kept in `DIR/progress` as it changes.
//!
//! ```text
//! "gitpack progress 1\n", the SHA-256 of `running`, `next`, the keys and `state`, and the blocks
//! ```
//!
//! With `next.part` it is a device after a power cut, as long as those four are the same. Neither file
//! is synced: the updater checks what it finds.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use zerocopy::IntoBytes;

use super::flash::{ERASED, Failure};
use super::state::{BLOCK, Digest, Handover, State};

const SIGNATURE: &[u8] = b"gitpack progress 1\n";

/// Whether there is a plain file at `path` that starts as progress does, as far as it goes.
pub fn is_ours(path: &Path) -> bool {
    let mut start = Vec::new();
    let read = |file: File| file.take(SIGNATURE.len() as u64).read_to_end(&mut start);
    path.symlink_metadata().is_ok_and(|found| found.is_file())
        && File::open(path).and_then(read).is_ok()
        && SIGNATURE.starts_with(&start)
}

pub struct Progress {
    pub state: State,
    path: PathBuf,
    header: Vec<u8>,
    /// From the first change on.
    file: Option<File>,
    is_in_memory: bool,
}

impl Progress {
    /// `saved` is what `DIR/state` has, and `digest` its SHA-256.
    pub fn new(path: PathBuf, found: &Handover, saved: &State, digest: &Digest) -> Self {
        let header = [SIGNATURE, found.as_bytes(), digest].concat();
        Self { state: saved.clone(), path, header, file: None, is_in_memory: false }
    }

    /// Takes the content of an earlier run's file, if that began where this one does.
    pub fn resume(&mut self, content: &[u8]) -> bool {
        let blocks = content.strip_prefix(&self.header[..]);
        let blocks = blocks.filter(|it| it.len().is_multiple_of(BLOCK));
        blocks.map(|blocks| self.state = State::new(blocks.to_vec())).is_some()
    }

    pub fn keep_in_memory(&mut self) {
        self.is_in_memory = true;
    }

    pub fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Failure> {
        let (offset, before) = (offset as usize, self.state.blocks().len());
        self.state.reach(offset, bytes.len()).copy_from_slice(bytes);
        if self.is_in_memory {
            return Ok(());
        }
        let grown = self.state.blocks().len();
        let end = if grown > before { grown } else { offset + bytes.len() };
        let saved = self.save(offset.min(before), end);
        saved.with_context(|| self.path.display().to_string()).map_err(Failure)
    }

    fn save(&mut self, start: usize, end: usize) -> io::Result<()> {
        let blocks = self.state.blocks();
        if let Some(file) = &mut self.file {
            file.seek(SeekFrom::Start((self.header.len() + start) as u64))?;
            return file.write_all(&blocks[start..end]);
        }
        // A new file, so that no link is written through.
        _ = fs::remove_file(&self.path);
        self.file.insert(File::create_new(&self.path)?).write_all(&[&self.header, blocks].concat())
    }

    pub fn read(&self, offset: u32, bytes: &mut [u8]) -> Result<(), Failure> {
        let held = self.state.blocks().get(offset as usize..).unwrap_or_default();
        let len = held.len().min(bytes.len());
        bytes[..len].copy_from_slice(&held[..len]);
        bytes[len..].fill(ERASED);
        Ok(())
    }

    pub fn erase(&mut self, from: u32, to: u32) -> Result<(), Failure> {
        self.write(from, &vec![ERASED; (to - from) as usize])
    }
}
