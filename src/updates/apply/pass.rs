//! One pass over a pack that arrives in pieces of any size.

use core::{fmt, mem};

use super::choice::Use;
use super::machine::{Machine, Stage};
use super::unpack::lend_base;
use super::{Applied, Applier, Target};
use crate::basics::error::{Error, Misuse};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::source::{PIECE, Source};
use crate::basics::zlib::MAX_WINDOW;

/// An update under way, from [`Applier::start`]. It reads the installed image, and leaves all other
/// I/O to the caller.
///
/// ```
/// # use gitpack::{Error, Sha1Id, update::Pass};
/// fn on_packet(pass: &mut Pass<Sha1Id, &[u8]>, mut packet: &[u8]) -> Result<bool, Error> {
///     while let Some(bytes) = pass.next(&mut packet)? {
///         // Append `bytes` to the slot, and feed the watchdog.
///     }
///     Ok(pass.is_done())
/// }
/// ```
pub struct Pass<'a, I, S> {
    machine: Machine<'a, I>,
    installed: S,
    buf: [u8; PIECE],
}

impl<'a, I: ObjectId, S: Source> Pass<'a, I, S> {
    #[inline]
    pub(super) fn new(
        applier: &'a mut Applier<'_, impl Hasher<Id = I>, impl Hasher<Id = I>>,
        target: Target<I>,
        installed: S,
    ) -> Self {
        let machine = Machine::new(applier, target, installed.size());
        Self { machine, installed, buf: [0; PIECE] }
    }

    /// Does a small step of the work, consuming from the front of `input`, and gives the bytes that
    /// the step adds to the image: often none. `None` means that `input` is used up, or that the pass
    /// [`is_done`](Self::is_done): bytes after the pack's end stay in `input`.
    ///
    /// # Errors
    /// - [`BufferTooSmall`](crate::ErrorKind::BufferTooSmall) for the slot or the window.
    /// - [`Corrupt`](crate::ErrorKind::Corrupt) for a damaged pack, or a limit, or the source's own error.
    /// - Only once the pack's checksum has been found right: [`WrongBase`](crate::ErrorKind::WrongBase),
    ///   [`WrongImage`](crate::ErrorKind::WrongImage) or [`NotOnePass`](crate::ErrorKind::NotOnePass).
    ///
    /// An error ends the pass; further calls give [`Misuse::Order`].
    pub fn next(&mut self, input: &mut &[u8]) -> Result<Option<&[u8]>, Error<S::Error>> {
        let machine = &mut self.machine;
        let stepped = machine.step(input);
        let stage = mem::replace(&mut machine.stage, Stage::Failed);
        let bytes = match stepped {
            _ if stage == Stage::Failed => return Err(Misuse::Order.into()),
            Err(_) => return Err(machine.report.error().with_device(None)),
            Ok(false) => None,
            Ok(true) => Some(machine.unpacker.take(machine.window, MAX_WINDOW, |part| {
                lend_base(&self.installed, part, &mut self.buf)
            })?),
        };
        machine.stage = stage;
        if let Some(bytes @ [_, ..]) = bytes {
            machine.hasher.update(bytes);
        }
        Ok(if machine.used == Use::Write { bytes } else { bytes.map(|_| &[][..]) })
    }

    /// How many bytes of the pack have been consumed.
    pub fn position(&self) -> u64 {
        self.machine.unpacker.parser.position
    }

    /// Whether the whole image has been given, and its id and the pack's checksum were right.
    pub fn is_done(&self) -> bool {
        self.machine.stage == Stage::Done
    }

    /// The image. Call it when the pass is done or the input has ended.
    ///
    /// # Errors
    /// [`Truncated`](crate::ErrorKind::Truncated) unless the pass [`is_done`](Self::is_done), or [`Misuse::Order`] if
    /// it has failed.
    pub fn finish(&self) -> Result<Applied<I>, Error> {
        let Machine { stage, choice, unpacker, .. } = &self.machine;
        match (stage, choice.target.id) {
            (Stage::Done, Some(id)) => {
                Ok(Applied { id, size: choice.found_size, pack_size: self.position() })
            }
            (Stage::Failed, _) => Err(Misuse::Order.into()),
            _ => Err(unpacker.parser.truncated()),
        }
    }
}

impl<I: ObjectId, S: Source> fmt::Debug for Pass<'_, I, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pass").field("position", &self.position()).finish_non_exhaustive()
    }
}
