//! Loose objects that are opened on demand, with no heap.

use core::cell::{Cell, RefCell};
use core::fmt;

use super::{Location, Objects};
use crate::basics::error::{Buffer, Error, ErrorKind, FileKind, Misuse};
use crate::basics::hash::{ObjectId, to_hex};
use crate::basics::source::{Source, copy_at};

/// Each file that is opened gets the next part. A cache has long forgotten one when they go round.
const PARTS: u32 = 1 << 28;

/// Opens the files below a repository's `objects` directory. A function of this form will do.
pub trait LooseFiles {
    /// An open file.
    type File: Source;

    /// The file of this `name`, or `None` if there is none. A name is an id in hex, with a slash
    /// after its first two digits.
    ///
    /// # Errors
    /// If the device fails, or cannot yet tell.
    fn open(&self, name: &str) -> Result<Option<Self::File>, <Self::File as Source>::Error>;
}

impl<F: Fn(&str) -> Result<Option<S>, S::Error>, S: Source> LooseFiles for F {
    type File = S;

    fn open(&self, name: &str) -> Result<Option<S>, S::Error> {
        self(name)
    }
}

struct Open<I, S> {
    id: I,
    part: u32,
    /// When it was last used.
    time: u64,
    file: S,
}

/// A repository's loose objects. Put them behind its packs with [`Objects::or`].
///
/// It keeps open the `N` files that were used last. A [`Store`](super::Store) reads one at a time.
/// Reading at the [`Location`] of a file that has been closed is
/// [`BufferTooSmall`](crate::ErrorKind::BufferTooSmall).
///
/// ```
/// use gitpack::store::LooseObjects;
/// use gitpack::{Engine, Store, Workspace};
/// # let file = miniz_oxide::deflate::compress_to_vec_zlib(b"blob 6\0hello\n", 6);
///
/// let loose = LooseObjects::new(|name: &str| {
///     Ok((name == "ce/013625030ba8dba906f756967f9e9ca394464a").then_some(&file[..]))
/// });
/// let (mut engine, mut memory) = (Engine::new(), [0; 1024]);
/// let mut store = Store::owning(loose, Workspace::new(&mut engine, &mut memory));
/// assert_eq!(store.read(&"ce013625030ba8dba906f756967f9e9ca394464a".parse()?)?.data(), b"hello\n");
/// # Ok::<_, gitpack::Error>(())
/// ```
pub struct LooseObjects<I, F: LooseFiles, const N: usize = 8> {
    files: F,
    open: RefCell<[Option<Open<I, F::File>>; N]>,
    next_part: Cell<u32>,
    clock: Cell<u64>,
}

impl<I: ObjectId, F: LooseFiles> LooseObjects<I, F> {
    /// The objects in `files`, of which eight stay open.
    pub const fn new(files: F) -> Self {
        Self::with_capacity(files)
    }
}

impl<I: ObjectId, F: LooseFiles, const N: usize> LooseObjects<I, F, N> {
    /// The same for any `N` but 0.
    pub const fn with_capacity(files: F) -> Self {
        const { assert!(N > 0, "a file must be open to be read") };
        let open = RefCell::new([const { None }; N]);
        Self { files, open, next_part: Cell::new(0), clock: Cell::new(0) }
    }

    /// The files.
    pub fn files(&self) -> &F {
        &self.files
    }

    fn tick(&self) -> u64 {
        self.clock.update(|time| time + 1);
        self.clock.get()
    }

    fn open_file(&self, id: &I) -> Result<Option<F::File>, Error<<F::File as Source>::Error>> {
        let mut name = [0; 65];
        let [_, digits @ ..] = &mut name;
        to_hex(id.as_ref(), digits);
        let [front, first, second, ..] = &mut name;
        *front = core::mem::replace(first, core::mem::replace(second, b'/'));
        let name = name.get(..=2 * I::LEN).and_then(|name| str::from_utf8(name).ok());
        let opened = self.files.open(name.unwrap_or_default());
        opened.map_err(|error| Error::read(error).at(FileKind::Loose, 0))
    }
}

impl<I: ObjectId, F: LooseFiles, const N: usize> Objects for LooseObjects<I, F, N> {
    type Id = I;
    type Error = <F::File as Source>::Error;

    fn parts(&self) -> u32 {
        PARTS
    }

    fn locate(&self, id: &I) -> Result<Option<Location>, Error<Self::Error>> {
        let mut open = self.open.try_borrow_mut().or(Err(Misuse::Order))?;
        if let Some(known) = open.iter_mut().flatten().find(|known| known.id == *id) {
            known.time = self.tick();
            return Ok(Some(Location::Loose { part: known.part }));
        }
        let Some(file) = self.open_file(id)? else { return Ok(None) };
        let part = self.next_part.replace((self.next_part.get() + 1) % PARTS);
        if let Some(oldest) = open.iter_mut().min_by_key(|it| it.as_ref().map(|it| it.time)) {
            *oldest = Some(Open { id: *id, part, time: self.tick(), file });
        }
        Ok(Some(Location::Loose { part }))
    }

    fn read_at<'a>(
        &'a self,
        part: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<Self::Error>> {
        let mut open = self.open.try_borrow_mut().or(Err(Misuse::Order))?;
        let known = open.iter_mut().flatten().find(|known| known.part == part);
        let known = known
            .ok_or(ErrorKind::BufferTooSmall { buffer: Buffer::Records, needed: N as u64 + 1 })?;
        known.time = self.tick();
        let len = copy_at(&known.file, offset, buf).map_err(Error::read)?;
        Ok(buf.get(..len).unwrap_or_default())
    }
}

impl<I, F: LooseFiles, const N: usize> fmt::Debug for LooseObjects<I, F, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LooseObjects").field("capacity", &N).finish_non_exhaustive()
    }
}
