//! Scratch storage for the bases that a workspace cannot hold: memory up to a bound, then a file.

use std::boxed::Box;
use std::collections::HashMap;
use std::path::PathBuf;
use std::vec::Vec;
use std::{format, io};

use super::options::RepositoryOptions;
use crate::basics::scratch::Scratch;
use crate::host::FileScratch;

const PAGE: u64 = 256 << 10;

/// It has no end. A page gets its place when it is first touched, so the file has no holes.
pub(super) struct Overflow {
    /// The place of each page. Places count through `memory`, and then through the file.
    places: HashMap<u64, u64>,
    /// The page that was read last and the one that was written last, each with its place.
    recent: [Option<(u64, u64)>; 2],
    memory: Vec<Box<[u8]>>,
    /// How many pages `memory` may have.
    most: u64,
    dir: PathBuf,
    file: Option<FileScratch>,
}

/// Where a stretch within one page lies.
enum Place<'a> {
    Memory(&'a mut [u8]),
    File(&'a mut FileScratch, u64),
}

impl Overflow {
    pub(super) fn new(memory: u64, options: &RepositoryOptions) -> Self {
        let dir = options.scratch.clone().unwrap_or_else(std::env::temp_dir);
        let (places, most) = (HashMap::new(), memory / PAGE);
        Self { places, recent: [None; 2], memory: Vec::new(), most, dir, file: None }
    }

    /// Gives back the memory and the file.
    pub(super) fn clear(&mut self) {
        (self.recent, self.memory, self.file) = ([None; 2], Vec::new(), None);
        self.places.clear();
    }

    fn place(&mut self, offset: u64, writing: bool) -> io::Result<Place<'_>> {
        let (page, within) = (offset / PAGE, offset % PAGE);
        let place = match self.recent[usize::from(writing)] {
            Some((recent, place)) if recent == page => place,
            _ => {
                let next = self.places.len() as u64;
                let place = *self.places.entry(page).or_insert(next);
                if place == self.memory.len() as u64 && place == next && place < self.most {
                    // Under a cap on memory, the file starts sooner.
                    let fits = Vec::<u8>::new().try_reserve_exact(64 * PAGE as usize).is_ok();
                    self.memory.extend(fits.then(|| std::vec![0; PAGE as usize].into()));
                }
                self.recent[usize::from(writing)] = Some((page, place));
                place
            }
        };
        let Some(place) = place.checked_sub(self.memory.len() as u64) else {
            return Ok(Place::Memory(&mut self.memory[place as usize][within as usize..]));
        };
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(FileScratch::new(tempfile::tempfile_in(&self.dir)?, u64::MAX)),
        };
        Ok(Place::File(file, place * PAGE + within))
    }

    fn explain(&self, error: io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("{}: {error}", self.dir.display()))
    }
}

/// How many of `len` bytes from `offset` on lie in its page.
fn in_page(offset: u64, len: usize) -> usize {
    len.min((PAGE - offset % PAGE) as usize)
}

impl Scratch for Overflow {
    type Error = io::Error;

    fn capacity(&self) -> u64 {
        1 << 62
    }

    fn read(&mut self, mut offset: u64, mut buf: &mut [u8]) -> io::Result<()> {
        while !buf.is_empty() {
            let (piece, rest) = buf.split_at_mut(in_page(offset, buf.len()));
            let read = self.place(offset, false).and_then(|place| match place {
                Place::Memory(page) => {
                    piece.copy_from_slice(&page[..piece.len()]);
                    Ok(())
                }
                Place::File(file, at) => file.read(at, piece),
            });
            read.map_err(|error| self.explain(error))?;
            (offset, buf) = (offset + piece.len() as u64, rest);
        }
        Ok(())
    }

    fn write(&mut self, mut offset: u64, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            let (piece, rest) = bytes.split_at(in_page(offset, bytes.len()));
            let written = self.place(offset, true).and_then(|place| match place {
                Place::Memory(page) => {
                    page[..piece.len()].copy_from_slice(piece);
                    Ok(())
                }
                Place::File(file, at) => file.write(at, piece),
            });
            written.map_err(|error| self.explain(error))?;
            (offset, bytes) = (offset + piece.len() as u64, rest);
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        let flushed = self.file.as_mut().map_or(Ok(()), Scratch::flush);
        flushed.map_err(|error| self.explain(error))
    }
}
