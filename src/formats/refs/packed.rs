//! The view of `packed-refs`.

use core::cmp::Ordering;
use core::marker::PhantomData;

use super::BYTE_ORDER_MARK;
use super::line::{Line, Meaning};
use crate::basics::error::{Buffer, Error, FileKind};
use crate::basics::hash::ObjectId;
use crate::basics::source::{File, Source, at_most_mut, take};

const HEADER: &[u8] = b"# pack-refs with:";

/// A ref of [`PackedRefs`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ref<I> {
    id: I,
    peeled: Option<I>,
    name_start: u64,
    name_len: u64,
}

impl<I: ObjectId> Ref<I> {
    /// The object that it points to.
    pub fn id(&self) -> I {
        self.id
    }

    /// What that object leads to, if it is a tag and the file says so.
    pub fn peeled(&self) -> Option<I> {
        self.peeled
    }

    /// The length of its [name](PackedRefs::name).
    pub fn name_len(&self) -> u64 {
        self.name_len
    }
}

/// A view of `packed-refs`.
///
/// If the file says that it is sorted, as git's have since 2.15, a name is found by bisection. Any
/// other file is read from start to end. Like git, the view believes what the file says, until it
/// is [verified](Self::verify).
///
/// ```
/// use gitpack::{Sha1Id, refs::PackedRefs};
///
/// let file = b"# pack-refs with: peeled fully-peeled sorted \n\
///     657b1dd809b5a8ce25c3f6fea045a747e99aa15c refs/heads/main\n\
///     955544928520076a86a5adbd8ddb660c54b27a28 refs/tags/v2\n";
/// let refs = PackedRefs::<Sha1Id, _>::new(file)?;
/// let main = refs.find("refs/heads/main")?.expect("the file has it");
/// assert_eq!(main.id().to_string(), "657b1dd809b5a8ce25c3f6fea045a747e99aa15c");
///
/// let (mut tags, mut buf) = (refs.list("refs/tags/"), [0; 64]);
/// while let Some(tag) = tags.next()? {
///     assert_eq!(refs.name(&tag, &mut buf)?, b"refs/tags/v2");
/// }
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct PackedRefs<I, S> {
    file: File<S>,
    /// Where the first line starts.
    start: u64,
    sorted: bool,
    id: PhantomData<I>,
}

impl<I: ObjectId, S: Source> PackedRefs<I, S> {
    /// Opens the file, which may be empty. It reads the first line only.
    ///
    /// # Errors
    /// Only the device's.
    pub fn new(source: S) -> Result<Self, Error<S::Error>> {
        let file = File { source, kind: FileKind::PackedRefs };
        let line = Line::read(&file, 0, false)?;
        let text = line.text().strip_prefix(BYTE_ORDER_MARK).unwrap_or(line.text());
        let start = (line.text().len() - text.len()) as u64;
        let traits = text.strip_prefix(HEADER).unwrap_or_default();
        let sorted = traits.split(|byte| *byte == b' ').any(|word| word == b"sorted");
        Ok(Self { file, start, sorted, id: PhantomData })
    }

    /// Whether look-ups bisect, and lists come in the order of the names.
    pub fn is_sorted(&self) -> bool {
        self.sorted
    }

    /// Checks every line, and finds out whether the names are in order. From then on the view goes
    /// by that, whatever the first line says.
    ///
    /// # Errors
    /// As [`find`](Self::find).
    pub fn verify(&mut self) -> Result<(), Error<S::Error>> {
        let mut offset = self.start;
        let mut previous = None;
        let mut sorted = true;
        while let Some(found) = self.next_ref(&mut offset)? {
            if let Some(previous) = previous.replace(found).filter(|_| sorted) {
                sorted = self.precedes(&previous, &found)?;
            }
        }
        self.sorted = sorted;
        Ok(())
    }

    /// The ref with this full name. Of several, the last counts.
    ///
    /// # Errors
    /// [`Defect::TextLine`](crate::error::Defect::TextLine) for a malformed line among those that it
    /// reads, and [`WrongObjectFormat`](crate::ErrorKind::WrongObjectFormat) for an id of the other
    /// width.
    pub fn find(&self, name: impl AsRef<[u8]>) -> Result<Option<Ref<I>>, Error<S::Error>> {
        let name = name.as_ref();
        let mut list = self.list(name);
        let mut last = None;
        while let Some(found) = list.next()? {
            if found.name_len == name.len() as u64 {
                last = Some(found);
            } else if self.sorted {
                break;
            }
        }
        Ok(last)
    }

    /// The refs whose names start with `prefix`, in the order of the file. Nothing is read yet.
    pub fn list<'a>(&'a self, prefix: &'a (impl AsRef<[u8]> + ?Sized)) -> List<'a, I, S> {
        let prefix = prefix.as_ref();
        let bound = if self.sorted && !prefix.is_empty() { self.file.size() } else { 0 };
        List { refs: self, prefix, offset: self.start, bound }
    }

    /// The full name of a ref of this file, at the front of `buf`. That
    /// [git allows it](super::is_ref_name) is not checked.
    ///
    /// # Errors
    /// If `buf` is shorter than [`Ref::name_len`].
    pub fn name<'b>(&self, of: &Ref<I>, buf: &'b mut [u8]) -> Result<&'b [u8], Error<S::Error>> {
        let name = at_most_mut(buf, of.name_len);
        if (name.len() as u64) < of.name_len {
            return Err(Error::short(Buffer::Name, of.name_len));
        }
        self.file.fill(of.name_start, name)?;
        Ok(name)
    }

    /// The first ref from `offset` on, which is moved past it. An error loses no ref.
    fn next_ref(&self, offset: &mut u64) -> Result<Option<Ref<I>>, Error<S::Error>> {
        while *offset < self.file.size() {
            let line = Line::read(&self.file, *offset, true)?;
            let found = match line.meaning().map_err(|kind| self.file.error(line.start, kind))? {
                Meaning::Ref(id) => {
                    let name_start = line.start + 2 * I::LEN as u64 + 1;
                    let name_len = line.end.saturating_sub(name_start);
                    Some(Ref { id, peeled: self.peeled(line.next)?, name_start, name_len })
                }
                _ => None,
            };
            *offset = line.next;
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// The id on the line after the break at `offset`, if that is a peeled one.
    fn peeled(&self, mut offset: u64) -> Result<Option<I>, Error<S::Error>> {
        // Mostly another ref follows, which its first byte shows.
        let is_ref = |start: &[u8]| matches!(start, [b'\n', first] if first.is_ascii_hexdigit());
        while offset.saturating_add(2) <= self.file.size() {
            if self.file.view(offset, &mut [0; 2], is_ref)? {
                break;
            }
            let line = Line::read(&self.file, offset, true)?;
            match line.meaning() {
                Ok(Meaning::Peeled(id)) => return Ok(Some(id)),
                Ok(Meaning::Nothing) => offset = line.next,
                Ok(Meaning::Ref(_)) | Err(_) => break,
            }
        }
        Ok(None)
    }

    /// Compares `key` with as much of the name of `of`, from its byte `skip` on.
    fn compare(&self, of: &Ref<I>, skip: u64, mut key: &[u8]) -> Result<Ordering, Error<S::Error>> {
        let end = of.name_len.min(skip + key.len() as u64);
        let mut order = Ordering::Equal;
        self.file.pieces(of.name_start + skip, of.name_start + end, |piece| {
            order = order.then(piece.cmp(take(&mut key, piece.len() as u64)));
            Ok::<_, Error<S::Error>>(())
        })?;
        Ok(order.then(0.cmp(&key.len())))
    }

    /// Whether the name of `first` may come before that of `second`.
    fn precedes(&self, first: &Ref<I>, second: &Ref<I>) -> Result<bool, Error<S::Error>> {
        let mut order = Ordering::Equal;
        let mut skip = 0;
        self.file.pieces(first.name_start, first.name_start + first.name_len, |piece| {
            if order.is_eq() {
                order = self.compare(second, skip, piece)?;
            }
            skip += piece.len() as u64;
            Ok::<_, Error<S::Error>>(())
        })?;
        Ok(order.is_ge())
    }
}

/// What [`PackedRefs::list`] lists.
#[derive(Debug)]
pub struct List<'a, I, S> {
    refs: &'a PackedRefs<I, S>,
    prefix: &'a [u8],
    /// No ref before this offset is still to be listed.
    offset: u64,
    /// No ref from this offset on sorts before the prefix. Bisection goes on until the two meet.
    bound: u64,
}

impl<I: ObjectId, S: Source> List<'_, I, S> {
    /// The next ref.
    ///
    /// # Errors
    /// As [`PackedRefs::find`]. A further call goes on where this one failed.
    #[allow(clippy::should_implement_trait, reason = "an error does not end it")]
    pub fn next(&mut self) -> Result<Option<Ref<I>>, Error<S::Error>> {
        let refs = self.refs;
        while self.offset < self.bound {
            let middle = self.offset + (self.bound - self.offset) / 2;
            // The rest of the line that has the byte before `middle` is passed over.
            let mut after = middle;
            if middle > self.offset {
                after = Line::read(&refs.file, middle - 1, false)?.next;
            }
            match refs.next_ref(&mut after)? {
                Some(found) if refs.compare(&found, 0, self.prefix)?.is_lt() => self.offset = after,
                _ => self.bound = middle,
            }
        }
        loop {
            let mut after = self.offset;
            let Some(found) = refs.next_ref(&mut after)? else { return Ok(None) };
            let order = refs.compare(&found, 0, self.prefix)?;
            if order.is_gt() && refs.sorted {
                return Ok(None);
            }
            self.offset = after;
            if order.is_eq() {
                return Ok(Some(found));
            }
        }
    }
}
