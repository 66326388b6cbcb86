//! The transport for a standalone file that lies on a card, a stick or in memory.

use core::ops::Range;

use super::request::Request;
use super::transport::Transport;
use crate::basics::error::{Error, Misuse};
use crate::basics::source::{Source, at_most_mut, copy_at};

/// Answers an updater's requests for ranges from a file of `gitpack prepare --standalone`.
#[derive(Clone, Debug)]
pub struct LocalFile<S> {
    source: S,
    unread: Range<u32>,
}

impl<S: Source> LocalFile<S> {
    /// The updater must be [set](crate::updater::Updater::set_standalone) to read a file. Any other request
    /// fails with [`Misuse::NoFileRoute`].
    pub const fn new(source: S) -> Self {
        Self { source, unread: 0..0 }
    }
}

impl<S: Source> Transport for LocalFile<S> {
    type Error = S::Error;

    fn send(&mut self, request: Request<'_>) -> Result<(), Error<S::Error>> {
        self.unread = request.range().ok_or(Misuse::NoFileRoute)?;
        Ok(())
    }

    fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<S::Error>> {
        let buf = at_most_mut(buf, self.unread.len() as u64);
        let len = copy_at(&self.source, self.unread.start.into(), buf)
            .map_err(Error::read)?
            .min(buf.len());
        self.unread.start += len as u32;
        Ok(len)
    }
}

#[cfg(feature = "async")]
impl<S: Source> super::transport::AsyncTransport for LocalFile<S> {
    type Error = S::Error;

    async fn send(&mut self, request: Request<'_>) -> Result<(), Error<S::Error>> {
        Transport::send(self, request)
    }

    async fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<S::Error>> {
        Transport::receive(self, buf)
    }
}
