//! Files and `std::io` as sources, sinks and scratch storage.

use core::ops::Range;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::vec::Vec;

use crate::basics::scratch::{ReadBack, Scratch};
use crate::basics::source::{Source, copy_front};

const BLOCK: usize = 8 << 10;
/// A search in a table and the reading of what it finds go back and forth between many places.
const BLOCKS: u64 = 64;
/// Writes are gathered up to this size.
const UNWRITTEN: u64 = 16 << 10;

/// A stretch of a file.
#[derive(Debug, Default)]
struct Block {
    start: u64,
    bytes: Vec<u8>,
}

impl Block {
    fn range(&self) -> Range<u64> {
        self.start..self.start + self.bytes.len() as u64
    }

    fn overlaps(&self, other: &Range<u64>) -> bool {
        self.start.max(other.start) < self.range().end.min(other.end)
    }
}

/// The blocks of a file that were read last. Each has one place, and takes memory only once it is read.
#[derive(Debug, Default)]
struct Recent(Vec<Block>);

impl Recent {
    /// Fills `buf` from `offset`, as far as the file goes, and tells how far that is.
    fn read(&mut self, mut file: &File, offset: u64, mut buf: &mut [u8]) -> io::Result<usize> {
        self.0.resize_with(BLOCKS as usize, Block::default);
        let mut filled = 0;
        while !buf.is_empty() {
            let at = offset + filled as u64;
            let number = at / BLOCK as u64;
            let block = &mut self.0[(number % BLOCKS) as usize];
            if !block.range().contains(&at) {
                block.bytes.clear();
                block.bytes.reserve_exact(BLOCK);
                block.start = file.seek(SeekFrom::Start(number * BLOCK as u64))?;
                file.take(BLOCK as u64).read_to_end(&mut block.bytes)?;
            }
            match copy_front(
                &mut buf,
                block.bytes.get((at - block.start) as usize..).unwrap_or(&[]),
            ) {
                0 => break,
                copied => filled += copied,
            }
        }
        Ok(filled)
    }
}

/// A file as a [`Source`], with up to 512 KiB of it in memory. A mapped file, being a slice, is faster.
///
/// ```
/// use gitpack::{hash::Sha1, host::FileSource, pack::Pack};
/// # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack");
///
/// let pack = Pack::new(FileSource::open(path)?)?;
/// pack.verify_checksum(Sha1::new())?;
/// assert_eq!(pack.count(), 19);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct FileSource {
    file: File,
    size: u64,
    blocks: Mutex<Recent>,
}

impl FileSource {
    /// Opens the file at `path`.
    ///
    /// # Errors
    /// If it cannot be opened.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::new(File::open(path)?)
    }

    /// Takes an open file, at the size that it has now.
    ///
    /// # Errors
    /// If it cannot seek.
    pub fn new(mut file: File) -> io::Result<Self> {
        let size = file.seek(SeekFrom::End(0))?;
        Ok(Self { file, size, blocks: Mutex::default() })
    }

    pub(super) fn file(&self) -> &File {
        &self.file
    }
}

impl Source for FileSource {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> io::Result<&'a [u8]> {
        let mut blocks = self.blocks.lock().unwrap_or_else(PoisonError::into_inner);
        let filled = blocks.read(&self.file, offset, buf)?;
        Ok(&buf[..filled])
    }
}

/// A file as [`Scratch`] storage.
///
/// ```
/// use gitpack::{Engine, Indexer, Workspace, host::FileScratch};
/// # use gitpack::{hash::Sha1, object::{Kind, Object}, pack::{EntryKind, Writer}};
/// # let (old, new, mut pack) = (vec![7; 1 << 20], vec![7; 1000], Vec::new());
/// # let id = |data| Object::new(Kind::Blob, data).id(Sha1::new());
/// # let delta = gitpack::delta::Encoder::new(&old).encode(&new).unwrap();
/// # let mut writer = Writer::new(2, Sha1::new(), &mut pack)?;
/// # let base = writer.add(id(&old)?, EntryKind::Whole(Kind::Blob), &old)?;
/// # writer.add(id(&new)?, EntryKind::OfsDelta(base), &delta)?;
/// # writer.finish()?;
/// # let pack = &pack[..];
///
/// // The pack has a delta on a base of 1 MiB, which does not fit in this memory.
/// let (mut engine, mut memory) = (Engine::new(), [0; 40 << 10]);
/// assert!(Indexer::new(&mut Workspace::new(&mut engine, &mut memory)).index_to_vec(pack).is_err());
///
/// let mut scratch = FileScratch::new(tempfile::tempfile()?, 16 << 20);
/// let mut workspace = Workspace::new(&mut engine, &mut memory).with_scratch(&mut scratch);
/// assert_eq!(Indexer::new(&mut workspace).index_to_vec(pack)?.count(), 2);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct FileScratch {
    file: File,
    capacity: u64,
    read: Recent,
    unwritten: Block,
}

impl FileScratch {
    /// Uses up to `capacity` bytes of a file that is open for reading and writing, not appending. Both
    /// ends of that range are written first, so a generous capacity needs a file system with sparse
    /// files.
    pub fn new(file: File, capacity: u64) -> Self {
        Self { file, capacity, read: Recent::default(), unwritten: Block::default() }
    }
}

impl Scratch for FileScratch {
    type Error = io::Error;

    fn capacity(&self) -> u64 {
        self.capacity
    }

    fn read(&mut self, offset: u64, buf: &mut [u8]) -> io::Result<()> {
        if self.unwritten.overlaps(&(offset..offset + buf.len() as u64)) {
            self.flush()?;
        }
        let filled = self.read.read(&self.file, offset, buf)?;
        if filled == buf.len() { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let held = self.unwritten.bytes.len() as u64;
        if held >= UNWRITTEN || offset != self.unwritten.start + held {
            self.flush()?;
            self.unwritten.start = offset;
        }
        self.unwritten.bytes.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        let stale = self.read.0.iter_mut().filter(|it| it.overlaps(&self.unwritten.range()));
        stale.for_each(|block| block.bytes.clear());
        let written = self
            .file
            .seek(SeekFrom::Start(self.unwritten.start))
            .and_then(|_| self.file.write_all(&self.unwritten.bytes));
        self.unwritten.bytes.clear();
        written
    }
}

impl ReadBack for FileScratch {}

/// A `std::io` reader or writer as an `embedded_io` one. Interrupted calls are tried again.
///
/// ```
/// use gitpack::host::StdIo;
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let idx = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.idx"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
/// # let (mut engine, mut memory) = (gitpack::Engine::new(), [0; 8192]);
/// # let mut workspace = gitpack::Workspace::new(&mut engine, &mut memory);
/// # let objects = gitpack::IndexedPack::new(pack, gitpack::idx::Idx::new(idx)?)?;
/// # let mut store = gitpack::Store::new(objects, &mut workspace);
///
/// let id = store.find_path(&head, "config/station.toml")?.id();
/// let mut out = std::io::Cursor::new(Vec::new());
/// store.write_to(&id, StdIo::new(&mut out))?;
/// assert_eq!(out.into_inner(), b"version = 3\ninterval = 30\n");
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct StdIo<T>(T);

impl<T> StdIo<T> {
    /// Wraps `inner`, which may be a `&mut`.
    pub const fn new(inner: T) -> Self {
        Self(inner)
    }

    /// The reader or writer.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.0
    }

    /// The reader or writer, by value.
    pub fn into_inner(self) -> T {
        self.0
    }
}

fn uninterrupted<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}

impl<T> embedded_io::ErrorType for StdIo<T> {
    type Error = io::Error;
}

impl<T: Read> embedded_io::Read for StdIo<T> {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        uninterrupted(|| self.0.read(buf))
    }
}

impl<T: Write> embedded_io::Write for StdIo<T> {
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        match uninterrupted(|| self.0.write(buf))? {
            0 if !buf.is_empty() => Err(io::ErrorKind::WriteZero.into()),
            written => Ok(written),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        uninterrupted(|| self.0.flush())
    }
}
