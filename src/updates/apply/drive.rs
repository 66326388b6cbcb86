//! The loops that feed a pass from a stream, and write what it gives.

use embedded_io::{Read, Write};

use super::{Applied, ApplyError, Pass, PatchPass};
use crate::basics::error::{Device, Error, FileKind};
use crate::basics::hash::ObjectId;
use crate::basics::sink::write_all;
#[cfg(feature = "async")]
use crate::basics::sink::write_all_async;
use crate::basics::source::{PIECE, Source, at_most};

/// What a [`Pass`] and a [`PatchPass`] have in common.
pub(super) trait Steps<I, B> {
    const FILE: FileKind;
    fn step(&mut self, input: &mut &[u8]) -> Result<Option<&[u8]>, Error<B>>;
    /// How far the input has been consumed, unless no more is needed.
    fn waits_at(&self) -> Option<u64>;
    fn end(&self) -> Result<Applied<I>, Error>;
}

macro_rules! steps {
    ($($pass:ident $file:ident),*) => {$(
        impl<I: ObjectId, S: Source> Steps<I, S::Error> for $pass<'_, I, S> {
            const FILE: FileKind = FileKind::$file;

            #[inline(always)]
            fn step(&mut self, input: &mut &[u8]) -> Result<Option<&[u8]>, Error<S::Error>> {
                self.next(input)
            }

            #[inline(always)]
            fn waits_at(&self) -> Option<u64> {
                (!self.is_done()).then(|| self.position())
            }

            #[inline(always)]
            fn end(&self) -> Result<Applied<I>, Error> {
                self.finish()
            }
        }
    )*};
}

steps!(Pass Pack, PatchPass Patch);

#[inline(always)]
pub(super) fn blocking<I, B: core::error::Error, P: Steps<I, B>, R: Read, W: Write>(
    pass: &mut P,
    mut stream: R,
    mut sink: W,
) -> Result<Applied<I>, ApplyError<R::Error, W::Error, B>> {
    let mut buf = [0; PIECE];
    let mut input = &[][..];
    loop {
        while let Some(bytes) = pass.step(&mut input).map_err(|e| e.map_device(Device::Base))? {
            write_all(&mut sink, bytes).map_err(|error| error.map_device(Device::Sink))?;
        }
        let Some(position) = pass.waits_at() else { break };
        match stream.read(&mut buf).map_err(|error| unreadable(error, P::FILE, position))? {
            0 => break,
            len => input = at_most(&buf, len as u64),
        }
    }
    let applied = pass.end()?;
    sink.flush().map_err(|error| Error::write(Device::Sink(error)))?;
    Ok(applied)
}

#[cfg(feature = "async")]
pub(super) async fn waiting<I, B: core::error::Error, P: Steps<I, B>, R, W>(
    pass: &mut P,
    mut stream: R,
    mut sink: W,
) -> Result<Applied<I>, ApplyError<R::Error, W::Error, B>>
where
    R: embedded_io_async::Read,
    W: embedded_io_async::Write,
{
    let mut buf = [0; PIECE];
    let mut input = &[][..];
    loop {
        while let Some(bytes) = pass.step(&mut input).map_err(|e| e.map_device(Device::Base))? {
            write_all_async(&mut sink, bytes).await.map_err(|e| e.map_device(Device::Sink))?;
        }
        let Some(position) = pass.waits_at() else { break };
        match stream.read(&mut buf).await.map_err(|error| unreadable(error, P::FILE, position))? {
            0 => break,
            len => input = at_most(&buf, len as u64),
        }
    }
    let applied = pass.end()?;
    sink.flush().await.map_err(|error| Error::write(Device::Sink(error)))?;
    Ok(applied)
}

fn unreadable<R, W, B>(error: R, file: FileKind, offset: u64) -> ApplyError<R, W, B> {
    Error::read(Device::Source(error)).at(file, offset)
}
