//! The core of a kernel's read-only file system over one commit. It needs no allocator, and all its
//! memory is the caller's. A mount and its open files borrow nothing from each other, and each can
//! move between threads. After an error of the disk, any call can be made again.

#![no_std]

use gitpack::object::{Kind, Mode, Tree};
use gitpack::refs::{PackedRefs, Target};
use gitpack::source::lend;
use gitpack::store::{Cached, LooseFiles, LooseObjects, Or};
use gitpack::{Engine, Error, ErrorKind, Hasher, ObjectId, Objects, RangeReader, Source};

/// The file system that holds the repository.
pub trait Disk {
    type File: Source;

    /// Opens the file whose path in the Git directory is `directory` and then `name`, if it is there.
    fn open(&self, directory: &str, name: &[u8]) -> Result<Option<Self::File>, DiskError<Self>>;
}

pub type DiskError<D> = <<D as Disk>::File as Source>::Error;

/// The id that `HEAD` or a full ref names.
pub fn resolve<I: ObjectId>(disk: &impl Disk, name: &[u8]) -> Result<I, Error> {
    let (mut name, mut texts) = (name, [[0; 512]; 3]);
    for text in &mut texts {
        let Some(file) = disk.open("", name).map_err(Error::read)? else {
            let packed = disk.open("", b"packed-refs").map_err(Error::read)?;
            let found = PackedRefs::new(packed.ok_or(ErrorKind::RefNotFound)?)?.find(name)?;
            return Ok(found.ok_or(ErrorKind::RefNotFound)?.id());
        };
        match Target::parse(read_start(&file, text)?)? {
            Target::Id(id) => return Ok(id),
            Target::Symbolic(next) => name = next,
        }
    }
    Err(ErrorKind::RefNotFound.into())
}

/// As much of a file as fits `buf`.
fn read_start<'a>(file: &impl Source, buf: &'a mut [u8]) -> Result<&'a [u8], Error> {
    let (mut filled, mut piece) = (0, [0; 64]);
    loop {
        let bytes = lend(file, filled as u64, &mut piece)?;
        let len = bytes.len().min(buf.len() - filled);
        if len == 0 {
            return Ok(&buf[..filled]);
        }
        buf[filled..][..len].copy_from_slice(&bytes[..len]);
        filled += len;
    }
}

/// What a kernel keeps in an inode. A link's target is its content; a submodule has none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Node<I> {
    pub id: I,
    pub mode: Mode,
}

/// What a kernel keeps for an open file. Its memory is [`gitpack::range::MIN_MEMORY`] or more.
pub type File<'a, H> = RangeReader<H, &'a mut [u8]>;

struct Loose<D>(D);

impl<D: Disk> LooseFiles for Loose<D> {
    type File = D::File;

    fn open(&self, name: &str) -> Result<Option<D::File>, DiskError<D>> {
        self.0.open("objects/", name.as_bytes())
    }
}

/// A repository's packs `P` and loose objects, and a cache of its trees.
pub struct Mount<'a, D: Disk, P: Objects, H> {
    cached: Cached<Or<P, LooseObjects<P::Id, Loose<D>>>, &'a mut [u8]>,
    engine: &'a mut Engine<H>,
}

impl<'a, D: Disk, P: Objects, H: Hasher<Id = P::Id> + Default> Mount<'a, D, P, H> {
    /// `cache` must hold the largest tree twice over, and 32 KiB.
    pub fn new(disk: D, packs: P, engine: &'a mut Engine<H>, cache: &'a mut [u8]) -> Self {
        Self { cached: Cached::new(packs.or(LooseObjects::new(Loose(disk))), cache), engine }
    }

    /// The root directory of a commit or a tag.
    pub fn root(&mut self, commit: &P::Id) -> Result<Node<P::Id>, Error> {
        Ok(Node { id: self.cached.store(self.engine).peel(commit, Kind::Tree)?, mode: Mode::Tree })
    }

    pub fn lookup(&mut self, directory: &Node<P::Id>, name: &[u8]) -> Result<Node<P::Id>, Error> {
        let entry = self.cached.store(self.engine).find_path(&directory.id, name)?;
        Ok(Node { id: entry.id(), mode: entry.mode() })
    }

    /// The size for `stat`. It reads only the object's header.
    pub fn size(&mut self, node: &Node<P::Id>) -> Result<u64, Error> {
        match node.mode.kind() {
            Kind::Blob => Ok(self.cached.store(self.engine).size(&node.id)?),
            _ => Ok(0),
        }
    }

    /// Gives `emit` the entries from `position` on, which starts at 0, for as long as it takes them.
    /// Returns the position to go on from.
    pub fn read_dir(
        &mut self,
        directory: &Node<P::Id>,
        mut position: u64,
        mut emit: impl FnMut(&[u8], Node<P::Id>) -> bool,
    ) -> Result<u64, Error> {
        let mut store = self.cached.store(self.engine);
        let mut tree = Tree::new(store.read_as(&directory.id, Kind::Tree)?).starting_at(position);
        while let Some(entry) = tree.next().transpose()? {
            // Git stores any name, also one that would lead out of the directory.
            let name = entry.name();
            let is_safe = !matches!(name, b"" | b"." | b"..") && !name.contains(&b'/');
            if is_safe && !emit(name, Node { id: entry.id(), mode: entry.mode() }) {
                break;
            }
            position = tree.offset();
        }
        Ok(position)
    }

    /// Turns `file` to a file or a link, and checks that against its id.
    pub fn open(&self, file: &mut File<H>, node: &Node<P::Id>) -> Result<(), Error> {
        if file.id() != node.id {
            file.reset(node.id);
        }
        let kind = file.open(self.cached.objects())?.kind();
        if kind == Kind::Blob { Ok(()) } else { Err(ErrorKind::WrongKind.into()) }
    }

    /// Fills `page` from `offset` on, and tells how many bytes the file had for it.
    pub fn read(&self, file: &mut File<H>, offset: u64, page: &mut [u8]) -> Result<usize, Error> {
        Ok(file.read_at(self.cached.objects(), offset, page)?)
    }
}
