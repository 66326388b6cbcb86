//! Bundles: a pack, with the refs that it brings and the commits that it builds on.
//!
//! ```text
//! # v2 git bundle        or v3
//! @object-format=sha256  version 3 only; also @filter=SPEC
//! -HEX COMMENT           a prerequisite
//! HEX NAME               a ref
//! an empty line, then the pack
//! ```

mod line;
#[cfg(feature = "alloc")]
mod write;

use core::marker::PhantomData;

use line::{Line, is_space};
#[cfg(feature = "alloc")]
pub use write::*;

use crate::basics::error::{Buffer, Defect, Error, ErrorKind, FileKind};
use crate::basics::hash::{ObjectFormat, ObjectId};
use crate::basics::source::{File, Region, Source, at_most_mut};

const V2: &[u8] = b"# v2 git bundle";
const V3: &[u8] = b"# v3 git bundle";
const OBJECT_FORMAT: &[u8] = b"@object-format=";
const FILTER: &[u8] = b"@filter=";

/// A view of a bundle.
///
/// ```
/// use gitpack::{bundle::Bundle, hash::Sha1, pack::Pack};
/// # let file = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.bundle"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
///
/// let bundle = Bundle::new(file)?;
/// assert_eq!(bundle.find_ref("main")?, Some(head));
/// assert_eq!(bundle.prerequisites().count(), 0);
/// Pack::new(bundle.pack())?.verify_checksum(Sha1::new())?;
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Bundle<I, S> {
    file: File<S>,
    head: Head,
    id: PhantomData<I>,
}

/// What the header says besides its refs and prerequisites.
#[derive(Clone, Copy, Debug)]
struct Head {
    version: u32,
    format: ObjectFormat,
    /// Where the specification of its filter starts and ends.
    filter: Option<(u64, u64)>,
    /// Where the line after the signature starts.
    lines: u64,
    pack: u64,
}

impl Head {
    fn read<S: Source>(file: &File<S>) -> Result<Self, Error<S::Error>> {
        // Before looking for a line's end, which another kind of file may not have.
        file.expect_signature(b"# v2").or_else(|error| match error.kind() {
            ErrorKind::Corrupt(_) => file.expect_signature(b"# v3"),
            _ => Err(error),
        })?;
        let first = Line::read(file, 0)?;
        let version = if first.is(V3) { 3 } else { 2 };
        if version == 2 && !first.is(V2) {
            return Err(file.error(0, Defect::Signature));
        }
        let (format, lines) = (ObjectFormat::Sha1, first.next);
        let mut head = Self { version, format, filter: None, lines, pack: lines };
        loop {
            let line = Line::read(file, head.pack)?;
            head.pack = line.next;
            match line.text() {
                [] if line.is(b"") => return Ok(head),
                [] => return Err(file.error(line.start, Defect::BundleLine)),
                text @ [b'@', ..] if version == 3 => {
                    match text.strip_prefix(OBJECT_FORMAT).and_then(ObjectFormat::from_name) {
                        Some(format) => head.format = format,
                        None if text.starts_with(FILTER) => {
                            head.filter = Some((line.start + FILTER.len() as u64, line.end));
                        }
                        None => return Err(file.error(line.start, Defect::BundleCapability)),
                    }
                }
                _ => {}
            }
        }
    }
}

/// The object format of a bundle, so that it can be opened with the right id type.
///
/// # Errors
/// If the header is damaged, or the source fails.
pub fn object_format<S: Source>(source: S) -> Result<ObjectFormat, Error<S::Error>> {
    Ok(Head::read(&File { source, kind: FileKind::Bundle })?.format)
}

/// A ref of a [`Bundle`]. Its name stays in the source until [`Bundle::name`] reads it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ref<I> {
    id: I,
    name: u64,
    name_len: u64,
}

impl<I: ObjectId> Ref<I> {
    /// The object that it points to.
    pub fn id(&self) -> I {
        self.id
    }

    /// The length of its name.
    pub fn name_len(&self) -> u64 {
        self.name_len
    }
}

enum Item<I> {
    Prerequisite(I),
    Ref(Ref<I>),
    Other,
}

impl<I: ObjectId, S: Source> Bundle<I, S> {
    /// Opens a bundle, reading its header and none of its pack.
    ///
    /// # Errors
    /// If the header is damaged, asks for an unknown capability or names another object format.
    pub fn new(source: S) -> Result<Self, Error<S::Error>> {
        let file = File { source, kind: FileKind::Bundle };
        let head = Head::read(&file)?;
        if head.format != I::FORMAT {
            return Err(file.error(head.lines, ErrorKind::WrongObjectFormat));
        }
        let bundle = Self { file, head, id: PhantomData };
        bundle.items().try_for_each(|item| item.map(drop))?;
        Ok(bundle)
    }

    /// 2 or 3.
    pub fn version(&self) -> u32 {
        self.head.version
    }

    /// Whether a filter left objects out, as in a partial clone.
    pub fn is_filtered(&self) -> bool {
        self.head.filter.is_some()
    }

    /// Reads that filter's specification, such as `blob:none`, into `buf`.
    ///
    /// # Errors
    /// If `buf` is too small, or the source fails.
    pub fn filter<'b>(&self, buf: &'b mut [u8]) -> Result<Option<&'b [u8]>, Error<S::Error>> {
        let Some((start, end)) = self.head.filter else { return Ok(None) };
        self.text(start, end.saturating_sub(start), buf).map(Some)
    }

    /// The pack. With prerequisites it is thin. Offsets in it, those of errors included, count from
    /// its own [start](Region::start).
    pub fn pack(&self) -> Region<&S> {
        Region::new(&self.file.source, self.head.pack, u64::MAX)
    }

    /// The pack, by value.
    pub fn into_pack(self) -> Region<S> {
        Region::new(self.file.source, self.head.pack, u64::MAX)
    }

    /// The commits that the receiver must have.
    pub fn prerequisites(&self) -> impl Iterator<Item = Result<I, Error<S::Error>>> {
        self.items().filter_map(|item| match item {
            Ok(Item::Prerequisite(id)) => Some(Ok(id)),
            other => other.err().map(Err),
        })
    }

    /// The refs.
    pub fn refs(&self) -> impl Iterator<Item = Result<Ref<I>, Error<S::Error>>> {
        self.items().filter_map(|item| match item {
            Ok(Item::Ref(found)) => Some(Ok(found)),
            other => other.err().map(Err),
        })
    }

    /// Reads the name of one of its refs into `buf`.
    ///
    /// # Errors
    /// If `buf` is too small, or the source fails.
    pub fn name<'b>(&self, of: &Ref<I>, buf: &'b mut [u8]) -> Result<&'b [u8], Error<S::Error>> {
        self.text(of.name, of.name_len, buf)
    }

    fn text<'b>(&self, at: u64, len: u64, buf: &'b mut [u8]) -> Result<&'b [u8], Error<S::Error>> {
        if len > buf.len() as u64 {
            return Err(Error::short(Buffer::Name, len));
        }
        let text = at_most_mut(buf, len);
        self.file.fill(at, text)?;
        Ok(text)
    }

    /// What the ref with this name points to. A short name is tried as git tries it: see
    /// [`REF_PATTERNS`].
    ///
    /// # Errors
    /// If the source fails.
    pub fn find_ref(&self, name: impl AsRef<[u8]>) -> Result<Option<I>, Error<S::Error>> {
        for (before, after) in REF_PATTERNS {
            let pieces = [before.as_bytes(), name.as_ref(), after.as_bytes()];
            let len: u64 = pieces.iter().map(|piece| piece.len() as u64).sum();
            for found in self.refs() {
                let found = found?;
                if found.name_len != len {
                    continue;
                }
                let (mut wanted, mut equal) = (pieces.into_iter().flatten(), true);
                self.file.pieces(found.name, found.name + len, |piece| {
                    equal &= piece.iter().all(|byte| wanted.next() == Some(byte));
                    Ok::<_, Error<S::Error>>(())
                })?;
                if equal {
                    return Ok(Some(found.id));
                }
            }
        }
        Ok(None)
    }

    fn items(&self) -> impl Iterator<Item = Result<Item<I>, Error<S::Error>>> {
        let mut at = self.head.lines;
        core::iter::from_fn(move || {
            let start = core::mem::replace(&mut at, self.head.pack);
            (start < self.head.pack).then(|| {
                let line = Line::read(&self.file, start)?;
                let item =
                    self.item(&line).ok_or_else(|| self.file.error(start, Defect::BundleLine))?;
                at = line.next;
                Ok(item)
            })
        })
    }

    fn item(&self, line: &Line) -> Option<Item<I>> {
        let (text, is_ref) = match line.text() {
            [] => return Some(Item::Other),
            [b'@', ..] if self.head.version == 3 => return Some(Item::Other),
            [b'-', text @ ..] => (text, false),
            text => (text, true),
        };
        let (hex, rest) = text.split_at_checked(2 * I::LEN)?;
        let id = I::from_hex(hex)?;
        let spaced = rest.first().is_some_and(is_space);
        if !is_ref {
            return (spaced || rest.is_empty()).then_some(Item::Prerequisite(id));
        }
        let name = line.start + hex.len() as u64 + 1;
        spaced.then_some(Item::Ref(Ref { id, name, name_len: line.end.saturating_sub(name) }))
    }
}

/// What git puts before and after a short name such as `main` to find its ref, in the order in
/// which it tries them.
pub const REF_PATTERNS: [(&str, &str); 6] = [
    ("", ""),
    ("refs/", ""),
    ("refs/tags/", ""),
    ("refs/heads/", ""),
    ("refs/remotes/", ""),
    ("refs/remotes/", "/HEAD"),
];
