//! One pass over a patch file that arrives in pieces of any size.

use core::ops::Range;
use core::{fmt, mem};

use super::patcher::Patcher;
use super::unpack::lend_base;
use super::{Applied, Applier, Target};
use crate::basics::error::{Buffer, Defect, Error, ErrorKind, FileKind, Misuse, Report};
use crate::basics::hash::{Hasher, ObjectId, Sha256Id};
use crate::basics::limits::Quota;
use crate::basics::source::{PIECE, Source, at_most, copy_front, take};
use crate::basics::zlib::{Inflate, MAX_WINDOW, Stream};
use crate::formats::object::{self, Kind};
use crate::formats::patch::Header;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Header,
    /// Hashing the installed image.
    Identify,
    Instructions,
    Done,
    Failed,
}

/// A patch that is being applied, from [`Applier::start_patch`]. It is used as a [`Pass`](super::Pass) is.
pub struct PatchPass<'a, I, S> {
    stage: Stage,
    hasher: &'a mut dyn Hasher<Id = I>,
    inflater: &'a mut dyn Inflate,
    window: &'a mut [u8],
    quota: &'a mut Quota,
    installed: S,
    /// Once the header has come, it has that id and size.
    target: Target<I>,
    base: I,
    position: u64,
    /// What is still to be hashed of the installed image, and to be decoded in the window.
    unhashed: Range<u64>,
    inflated: Range<usize>,
    stream: Stream,
    patcher: Patcher,
    /// The header, and then the next bytes of the image.
    buf: [u8; PIECE],
}

const _: () = assert!(Header::<Sha256Id>::SIZE <= PIECE);

impl<'a, I: ObjectId, S: Source> PatchPass<'a, I, S> {
    pub(super) fn new(
        applier: &'a mut Applier<'_, impl Hasher<Id = I>, impl Hasher<Id = I>>,
        target: Target<I>,
        installed: S,
    ) -> Self {
        applier.quota.produced = 0;
        Self {
            stage: Stage::Header,
            hasher: &mut applier.hasher,
            inflater: applier.inflater,
            window: applier.window,
            quota: &mut applier.quota,
            installed,
            target,
            base: I::ZERO,
            position: 0,
            unhashed: 0..0,
            inflated: 0..0,
            stream: Stream::new(0),
            patcher: Patcher::EMPTY,
            buf: [0; PIECE],
        }
    }

    /// Does a small step of the work, consuming from the front of `input`, and gives the bytes that
    /// the step adds to the image: often none. `None` means that `input` is used up, or that the pass
    /// [`is_done`](Self::is_done): bytes after the patch's end stay in `input`.
    ///
    /// # Errors
    /// - Before any byte is given: [`WrongBase`](ErrorKind::WrongBase), [`WrongImage`](ErrorKind::WrongImage),
    ///   those of [`Header::new`], and [`BufferTooSmall`](ErrorKind::BufferTooSmall) for the slot or the window.
    /// - [`Corrupt`](ErrorKind::Corrupt) for a damaged patch, or a limit, or the source's own error.
    ///
    /// An error ends the pass; further calls give [`Misuse::Order`].
    pub fn next(&mut self, input: &mut &[u8]) -> Result<Option<&[u8]>, Error<S::Error>> {
        let (stage, before) = (mem::replace(&mut self.stage, Stage::Failed), input.len());
        let stepped = self.step(stage, input);
        self.position += (before - input.len()) as u64;
        let (stage, len) = stepped.map_err(|error| error.at(FileKind::Patch, self.position))?;
        self.stage = stage;
        Ok(len.map(|len| at_most(&self.buf, len as u64)))
    }

    /// Gives the next stage, and how many bytes of the buffer are the image's.
    fn step(
        &mut self,
        stage: Stage,
        input: &mut &[u8],
    ) -> Result<(Stage, Option<usize>), Error<S::Error>> {
        let len = match stage {
            Stage::Failed => return Err(Misuse::Order.into()),
            Stage::Done => None,
            Stage::Header if input.is_empty() => None,
            Stage::Header => return Ok((self.read_header(input)?, Some(0))),
            Stage::Identify if !self.unhashed.is_empty() => {
                let old = lend_base(&self.installed, &self.unhashed, &mut self.buf)?;
                let old =
                    at_most(old, (self.unhashed.end - self.unhashed.start).min(MAX_WINDOW as u64));
                self.hasher.update(old);
                self.unhashed.start += old.len() as u64;
                Some(0)
            }
            Stage::Identify => {
                if self.hasher.finish()? != self.base {
                    return Err(ErrorKind::WrongBase.into());
                }
                object::Header::new(Kind::Blob, self.size()).start_hash(self.hasher);
                return Ok((Stage::Instructions, Some(0)));
            }
            Stage::Instructions => match self.decode()? {
                Some(len) => Some(len),
                None if self.stream.ended() => return Ok((self.conclude()?, Some(0))),
                None if input.is_empty() => None,
                None => {
                    Report::run(|it| self.stream.step(self.inflater, input, self.window, it))?;
                    self.inflated = self.stream.output();
                    Some(0)
                }
            },
        };
        Ok((stage, len))
    }

    fn read_header(&mut self, input: &mut &[u8]) -> Result<Stage, Error> {
        let (had, size) = (self.position as usize, Header::<I>::SIZE);
        let mut rest = self.buf.get_mut(had..size).unwrap_or(&mut []);
        let bytes = take(input, rest.len() as u64);
        let had = had.wrapping_add(copy_front(&mut rest, bytes));
        let header = match Header::<I>::new(at_most(&self.buf, had as u64)) {
            Err(error) if error.kind() == ErrorKind::Truncated => return Ok(Stage::Header),
            header => header?,
        };
        let (target, size) = (&mut self.target, header.result_size());
        if *target.id.get_or_insert(header.result()) != header.result()
            || *target.size.get_or_insert(size) != size
        {
            return Err(ErrorKind::WrongImage.into());
        }
        if size > target.slot_size {
            return Err(Error::short(Buffer::Slot, size));
        }
        if header.base_size() > self.installed.size() {
            return Err(ErrorKind::WrongBase.into());
        }
        for size in [size, header.instructions_size()] {
            self.quota.limits.admit(size, &mut self.quota.produced)?;
        }
        (self.base, self.unhashed) = (header.base(), 0..header.base_size());
        self.stream = Stream::new(header.instructions_size());
        self.patcher.start(header.base_size() as u32, size as u32, 0);
        object::Header::new(Kind::Blob, header.base_size()).start_hash(self.hasher);
        Ok(Stage::Identify)
    }

    /// Follows an instruction, unless what is inflated is used up.
    fn decode(&mut self) -> Result<Option<usize>, Error<S::Error>> {
        let (mut data, mut old) =
            (self.window.get(self.inflated.clone()).unwrap_or(&[]), [0; PIECE]);
        let mut made = None;
        if self.patcher.advance(&mut data)? {
            let len = self.patcher.make(&mut data, &mut self.buf, |part| {
                lend_base(&self.installed, &(part.start.into()..part.end.into()), &mut old)
            })?;
            self.hasher.update(at_most(&self.buf, len as u64));
            made = Some(len);
        }
        self.inflated.start = self.inflated.end - data.len();
        Ok(made)
    }

    fn conclude(&mut self) -> Result<Stage, Error> {
        if self.patcher.end()? > 0 {
            return Err(Defect::PatchResultSize.into());
        }
        let is_right = Some(self.hasher.finish()?) == self.target.id;
        if is_right { Ok(Stage::Done) } else { Err(Defect::ObjectId.into()) }
    }

    fn size(&self) -> u64 {
        self.target.size.unwrap_or(0)
    }

    /// How many bytes of the patch have been consumed.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Whether the whole image has been given, and its id was right.
    pub fn is_done(&self) -> bool {
        self.stage == Stage::Done
    }

    /// The image. Call it when the pass is done or the input has ended.
    ///
    /// # Errors
    /// [`Truncated`](ErrorKind::Truncated) unless the pass [`is_done`](Self::is_done), or [`Misuse::Order`] if
    /// it has failed.
    pub fn finish(&self) -> Result<Applied<I>, Error> {
        match (self.stage, self.target.id) {
            (Stage::Done, Some(id)) => {
                Ok(Applied { id, size: self.size(), pack_size: self.position })
            }
            (Stage::Failed, _) => Err(Misuse::Order.into()),
            _ => Err(FileKind::Patch.error(self.position, ErrorKind::Truncated)),
        }
    }
}

impl<I, S> fmt::Debug for PatchPass<'_, I, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PatchPass").field("position", &self.position).finish_non_exhaustive()
    }
}
