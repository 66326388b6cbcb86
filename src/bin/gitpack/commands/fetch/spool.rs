//! Keeping a download, and checking it as it comes.

use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};

use gitpack::pack::Decoder;
use gitpack::{Hasher, Scratch};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A file that takes one pack and nothing else, so that a server cannot fill the disk with junk.
/// What is wrong with the pack is an error of the kind `InvalidData`.
pub struct Spool<'a, H: Hasher> {
    file: BufWriter<&'a File>,
    decoder: Decoder<'a, H>,
    counter: ProgressBar,
    /// Where in the file the pack lies.
    pub start: u64,
}

impl<'a, H: Hasher> Spool<'a, H> {
    pub fn new(file: &'a File, decoder: Decoder<'a, H>) -> anyhow::Result<Self> {
        // The server does not tell the pack's size, so there is only a count to show.
        let style = ProgressStyle::with_template("downloading {bytes} {bytes_per_sec} {elapsed}")?;
        let counter =
            ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear);
        Ok(Self { file: BufWriter::new(file), decoder, counter, start: 0 })
    }
}

fn invalid(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}

impl<H: Hasher> embedded_io::ErrorType for Spool<'_, H> {
    type Error = io::Error;
}

impl<H: Hasher> embedded_io::Write for Spool<'_, H> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut rest = bytes;
        while self.decoder.next(&mut rest).map_err(invalid)?.is_some() {}
        let position = self.decoder.position();
        if !rest.is_empty() {
            return Err(invalid(format!("pack offset {position}: bytes follow the end")));
        }
        self.file.write_all(bytes)?;
        self.counter.set_position(position);
        Ok(bytes.len())
    }

    /// A session flushes once, at the end of the pack.
    fn flush(&mut self) -> io::Result<()> {
        self.decoder.finish().map_err(invalid)?;
        self.file.flush()
    }
}

/// For a fetch that keeps several packs in one file. Each has a spool of its own.
impl<H: Hasher> Scratch for Spool<'_, H> {
    type Error = io::Error;

    fn capacity(&self) -> u64 {
        u64::MAX
    }

    fn read(&mut self, _: u64, _: &mut [u8]) -> io::Result<()> {
        Err(io::Error::other("a spool is read through its file"))
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        match self.decoder.position() {
            0 => self.start = self.file.seek(SeekFrom::Start(offset))?,
            position if self.start + position != offset => {
                return Err(invalid("the server broke off in the middle of a pack"));
            }
            _ => {}
        }
        embedded_io::Write::write_all(self, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        embedded_io::Write::flush(self)
    }
}
