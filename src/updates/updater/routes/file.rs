//! Reading a [standalone file](crate::formats::patch::standalone), one range at a time.
//!
//! A poll reads the head. Each run of pieces takes a look-up in the table, and then one range. Nothing in the
//! file is trusted.

use core::ops::Range;

use zerocopy::{FromBytes, FromZeros};

use super::order::Heard;
use crate::basics::error::{Cause, Defect, ErrorKind, FileKind, Limit, OrReport};
use crate::basics::hash::{ObjectId, hex_digit};
use crate::basics::limits::{Limits, Quota};
use crate::basics::source::{at_most, copy_front};
use crate::basics::varint::Varint;
use crate::basics::zlib::Stream;
use crate::formats::patch::standalone::{Entry, Head, Key, REF_PREFIX, VERSION, WINDOW};
use crate::updates::updater::context::Context;
use crate::updates::updater::linked::Fresh;
use crate::updates::updater::need::Stop;

/// The head ends within so many bytes of the file, under either hash.
const HEAD_END: u32 = 272;

/// What is being read.
#[derive(Clone, Copy)]
enum Part {
    /// The lines before the head, which have matched so much of its prefix.
    Prefix(u8),
    /// The head, of which so many digits have come.
    Head(u8),
    /// What follows it.
    AfterHead,
    /// The table, for the key that is wanted.
    Table,
    /// The entry of that key is at hand, and its pieces are yet to be asked for.
    Found,
    /// The header of a pack's entry, and its data. The shared parser of packs would take 900 bytes more.
    Size(Varint),
    Data(Stream),
}

// In this order the small fields are within reach of the shortest instructions.
#[repr(C)]
pub(crate) struct FileLink {
    is_sent: bool,
    is_cut: bool,
    /// Whether only one piece is wanted, and not its whole run.
    is_single: bool,
    /// What is left of the range that is asked for.
    range: Range<u32>,
    /// Inflated bytes of the piece, in the window.
    pub(super) data: Range<usize>,
    key: Key,
    head: Head,
    part: Part,
    quota: Quota,
    /// The head's bytes, or entries of the table.
    bytes: [u8; WINDOW * size_of::<Entry>()],
}

impl Fresh for FileLink {
    const NEW: Self = Self {
        is_sent: false,
        is_cut: false,
        is_single: false,
        range: 0..0,
        data: 0..0,
        key: [0; 8],
        head: zerocopy::transmute!([0u8; size_of::<Head>()]),
        part: Part::Prefix(0),
        quota: Quota::new(Limits::new()),
        bytes: [0; _],
    };
}

impl FileLink {
    /// Starts an update by asking for the head.
    pub(super) fn poll(&mut self, limits: Limits) {
        self.quota = Quota::new(limits);
        self.ask(0..HEAD_END, Part::Prefix(0));
    }

    #[inline(never)]
    fn ask(&mut self, range: Range<u32>, part: Part) {
        self.is_sent = false;
        self.is_cut = false;
        self.range = range;
        self.part = part;
    }

    /// The range that is due, which counts as sent.
    pub(super) fn send(&mut self) -> Range<u32> {
        self.is_sent = true;
        self.range.clone()
    }

    pub(super) const fn key(&self) -> &Key {
        &self.key
    }

    pub(super) const fn is_waiting(&self) -> bool {
        self.is_sent
    }

    pub(super) const fn reply_ended(&mut self) {
        self.is_cut = true;
    }

    /// What has come of the range, which is never nothing.
    #[inline(never)]
    fn input<'a, I: ObjectId>(&self, cx: &Context<'a, I>) -> Result<&'a [u8], Stop> {
        match at_most(cx.input, self.range.len() as u64) {
            _ if !self.is_sent => Err(Stop::Request),
            [] if self.is_cut || self.range.is_empty() => Err(self.blame(ErrorKind::Truncated, cx)),
            [] => Err(Stop::Input),
            bytes => Ok(bytes),
        }
    }

    fn consume<I>(&mut self, len: usize, cx: &mut Context<'_, I>) {
        self.range.start = self.range.start.wrapping_add(len as u32);
        cx.input = cx.input.get(len..).unwrap_or(&[]);
    }

    #[inline(never)]
    fn next_byte<I: ObjectId>(&mut self, cx: &mut Context<'_, I>) -> Result<u8, Stop> {
        let byte = self.input(cx)?.first().copied().unwrap_or(0);
        self.consume(1, cx);
        Ok(byte)
    }

    #[inline(never)]
    fn blame<I>(&self, kind: ErrorKind, cx: &Context<'_, I>) -> Stop {
        _ = kind.tell(cx.report);
        cx.report.at(FileKind::Bundle, self.range.start.into()).into()
    }

    /// Gives the id of the release's tag or commit, and that of its commit.
    #[inline(never)]
    pub(super) fn read_head<I: ObjectId>(
        &mut self,
        cx: &mut Context<'_, I>,
    ) -> Result<[I; 2], Stop> {
        while !self.range.is_empty() {
            let byte = self.next_byte(cx)?;
            self.part = self.take_head_byte(byte, I::LEN).map_err(|kind| self.blame(kind, cx))?;
        }
        match self.part {
            Part::AfterHead if !cx.input.is_empty() => return cx.fail(ErrorKind::RangesIgnored),
            Part::AfterHead if !self.is_cut => return Err(Stop::Input),
            Part::AfterHead => {}
            _ => return cx.fail(ErrorKind::NotStandalone),
        }
        let (head, mut rest) =
            Head::read_from_prefix(&self.bytes).unwrap_or((Head::new_zeroed(), &[]));
        self.head = head;
        let mut ids = [I::ZERO; 2];
        for id in &mut ids {
            rest = rest.get(copy_front(&mut id.as_mut(), rest)..).unwrap_or(&[]);
        }
        Ok(ids)
    }

    fn take_head_byte(&mut self, byte: u8, id_len: usize) -> Result<Part, ErrorKind> {
        Ok(match self.part {
            Part::Prefix(len) if REF_PREFIX.as_bytes().get(usize::from(len)) != Some(&byte) => {
                Part::Prefix(0)
            }
            Part::Prefix(len) if usize::from(len) + 1 < REF_PREFIX.len() => Part::Prefix(len + 1),
            Part::Prefix(_) => Part::Head(0),
            Part::Head(2) if self.bytes[0] != VERSION => {
                return Err(ErrorKind::UnsupportedVersion(self.bytes[0].into()));
            }
            Part::Head(digits) => {
                match (self.bytes.get_mut(usize::from(digits / 2)), hex_digit(byte)) {
                    (Some(place), Some(digit)) => {
                        *place = *place << 4 | digit;
                        Part::Head(digits.wrapping_add(1))
                    }
                    _ if byte != b'\n' => return Err(Defect::BundleLine.into()),
                    _ if usize::from(digits) == 2 * (size_of::<Head>() + 2 * id_len) => {
                        Part::AfterHead
                    }
                    _ => return Err(ErrorKind::WrongObjectFormat),
                }
            }
            part => part,
        })
    }

    /// Asks for the piece with this key, and unless it `is_single` for the rest of its run.
    #[inline(never)]
    pub(super) fn seek(&mut self, key: Key, is_single: bool) {
        self.is_single = is_single;
        if !(matches!(self.part, Part::Found) && key.starts_with(&self.key)) {
            self.key = key;
            self.ask(self.head.window(&key), Part::Table);
        }
    }

    /// Where the wanted pieces lie, if the file has them.
    #[inline(never)]
    pub(super) fn find<I: ObjectId>(
        &mut self,
        cx: &mut Context<'_, I>,
    ) -> Result<Option<Range<u32>>, Stop> {
        while !self.range.is_empty() {
            let (at, byte) = (self.bytes.len().wrapping_sub(self.range.len()), self.next_byte(cx)?);
            if let Some(place) = self.bytes.get_mut(at) {
                *place = byte;
            }
        }
        self.part = Part::Found;
        let mut found = None;
        for entry in <[Entry; WINDOW]>::ref_from_bytes(&self.bytes).into_iter().flatten() {
            if entry.stamp != self.head.stamp {
                // The file has been replaced since its head was read.
                return cx.fail(ErrorKind::TryLater { seconds: 0 });
            }
            if self.key.starts_with(&entry.check) && found.is_none() {
                let end = if self.is_single { entry.end } else { entry.run_end };
                found = Some(entry.start.get()..end.get()).filter(|range| !range.is_empty());
            }
        }
        Ok(found)
    }

    /// Does a short step towards the next bytes of the wanted pieces.
    #[inline(never)]
    pub(super) fn listen<I: ObjectId>(&mut self, cx: &mut Context<'_, I>) -> Result<Heard, Stop> {
        self.data = 0..0;
        let between = Part::Size(Varint::starting_with(0, 0));
        loop {
            match &mut self.part {
                Part::Size(_) if self.range.is_empty() => return Ok(Heard::End),
                &mut Part::Size(mut header) => {
                    if !header.push(self.next_byte(cx)?).or_report(cx.report)? {
                        self.part = Part::Size(header);
                        continue;
                    }
                    // Three bits of the first group are the entry's type.
                    let size = header.value() >> 7 << 4 | header.value() & 15;
                    self.quota.admit(size, cx.report)?;
                    self.part = Part::Data(Stream::new(size));
                    return Ok(Heard::Piece);
                }
                Part::Data(stream) if stream.ended() => {
                    self.part = between;
                    return Ok(Heard::Other);
                }
                Part::Data(_) => {
                    let mut input = self.input(cx)?;
                    let (before, Part::Data(stream)) = (input.len(), &mut self.part) else {
                        continue;
                    };
                    stream.step(cx.inflater, &mut input, cx.window, cx.report)?;
                    self.data = stream.output();
                    self.consume(before - input.len(), cx);
                    return Ok(Heard::Data);
                }
                _ => {
                    let Some(range) = self.find(cx)? else { return Ok(Heard::End) };
                    self.quota.check(Limit::TotalBytes, range.len() as u64, cx.report)?;
                    self.ask(range, between);
                }
            }
        }
    }

    /// Admits an image to the limits.
    pub(super) fn admit<I>(&mut self, size: u32, cx: &Context<'_, I>) -> Result<(), Stop> {
        Ok(self.quota.admit(size.into(), cx.report)?)
    }
}
