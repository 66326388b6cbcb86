//! Building one object on one thread.

use core::convert::Infallible;
use std::sync::Arc;
use std::vec::Vec;

use super::content::{Content, Pool, SMALL, zeroed};
use crate::basics::error::{Defect, Error, ErrorKind, FileKind, Report, Trap};
use crate::basics::hash::lanes::{self, Lanes};
use crate::basics::hash::{Hasher, ObjectFormat, ObjectId};
use crate::basics::source::File;
use crate::basics::zlib::{Inflow, ZlibRs};
use crate::formats::delta;
use crate::formats::object::{Header, Kind, Object};
use crate::formats::pack::EntryHeader;

/// The largest object that is hashed in a lane. Each lane holds one.
const IN_A_LANE: u64 = 1 << 20;

/// The most bytes that wait in one thread's lanes.
pub(super) const IN_LANES: u64 = (lanes::round::MOST_LANES as u64 + 1) * IN_A_LANE;

/// Where the entries are.
#[derive(Clone, Copy)]
pub(super) enum Input<'a> {
    Pack(&'a [u8]),
    Inflated(Inflated<'a>),
}

/// Inflated entries, one after the other. Entry `n` lies between `bounds[n]` and `bounds[n + 1]`.
#[derive(Clone, Copy)]
pub(super) struct Inflated<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) bounds: &'a [u32],
}

impl<'a> Inflated<'a> {
    fn get(self, node: u32) -> &'a [u8] {
        &self.bytes[self.bounds[node as usize] as usize..self.bounds[node as usize + 1] as usize]
    }
}

/// An entry, and its place in its tree of deltas.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) node: u32,
    pub(super) offset: u64,
    pub(super) kind: Kind,
    pub(super) depth: u32,
}

/// One entry to make: a root, or a delta on `base`.
pub(super) struct Task {
    pub(super) entry: Entry,
    /// Whether it still lacks its id.
    pub(super) hash: bool,
    /// Whether nothing can build on it.
    pub(super) leaf: bool,
    pub(super) base: Option<Arc<Content>>,
}

/// What a task gives.
pub(super) struct Made<I> {
    /// None if the task has its id already, or if the content is to go into a lane.
    pub(super) id: Option<I>,
    /// A leaf that comes with its id may have none.
    pub(super) content: Option<Content>,
}

/// An object that has been made, and waits in a lane for its id.
pub(super) struct Unnamed {
    pub(super) entry: Entry,
    pub(super) content: Arc<Content>,
}

impl AsRef<[u8]> for Unnamed {
    fn as_ref(&self) -> &[u8] {
        self.content.with_header()
    }
}

/// One thread's engines, and the buffers that it reuses.
pub(super) struct ObjectBuilder<H> {
    pub(super) hasher: H,
    lanes: Option<Lanes<Unnamed>>,
    inflater: ZlibRs,
    delta: Vec<u8>,
    pub(super) pool: Pool,
}

impl<H: Hasher> ObjectBuilder<H> {
    pub(super) fn new(hasher: H) -> Self {
        let allowed = H::Id::FORMAT == ObjectFormat::Sha1 && hasher.allows_lanes();
        let lanes = allowed.then(lanes::widest).flatten().map(Lanes::new);
        Self { hasher, lanes, inflater: ZlibRs::new(), delta: Vec::new(), pool: Pool::default() }
    }

    pub(super) fn make(&mut self, input: Input<'_>, task: &Task) -> Result<Made<H::Id>, Error> {
        let mut made = match &task.base {
            None => self.root(input, task)?,
            Some(base) => self.apply(input, task, base.get())?,
        };
        if let Some(content) = &made.content
            && self.hashes_alone(task, content.len())
        {
            made.id = Some(hash(&mut self.hasher, content)?);
        }
        Ok(made)
    }

    fn hashes_alone(&self, task: &Task, size: u64) -> bool {
        task.hash && (self.lanes.is_none() || size > IN_A_LANE)
    }

    fn root(&mut self, input: Input<'_>, task: &Task) -> Result<Made<H::Id>, Error> {
        let Entry { node, offset, kind, .. } = task.entry;
        let mut content;
        match input {
            Input::Pack(pack) => {
                let stream = Stream::<H::Id>::at(pack, offset)?;
                content = self.pool.take(Header::new(kind, stream.size()))?;
                stream.inflate(&mut self.inflater, content.get_mut())?;
            }
            Input::Inflated(entries) => {
                let object = Object::new(kind, entries.get(node));
                let size = object.data().len() as u64;
                if task.leaf && self.hashes_alone(task, size) {
                    return Ok(Made { id: Some(object.id(&mut self.hasher)?), content: None });
                }
                content = self.pool.take(Header::new(kind, size))?;
                content.get_mut().copy_from_slice(object.data());
            }
        }
        Ok(Made { id: None, content: Some(content) })
    }

    fn apply(&mut self, input: Input<'_>, task: &Task, base: &[u8]) -> Result<Made<H::Id>, Error> {
        let mut data = match input {
            Input::Pack(pack) => {
                let stream = Stream::<H::Id>::at(pack, task.entry.offset)?;
                let len = usize::try_from(stream.size()).map_err(|_| ErrorKind::OutOfMemory)?;
                if len > self.delta.len() {
                    self.delta = Vec::new();
                    self.delta = zeroed(len)?;
                }
                stream.inflate(&mut self.inflater, &mut self.delta[..len])?;
                &self.delta[..len]
            }
            Input::Inflated(entries) => entries.get(task.entry.node),
        };
        let mut decoder = delta::Decoder::new();
        if !decoder.read_sizes(&mut data)? {
            return Err(Defect::DeltaTooShort.into());
        }
        if decoder.stated().base() != base.len() as u64 {
            return Err(Defect::DeltaBaseSize.into());
        }
        let size = decoder.stated().result();
        let header = Header::new(task.entry.kind, size);
        // A hasher is slow on short pieces, and copying on long ones.
        let has_long_pieces = size / 64 > data.len() as u64;
        if task.leaf && self.hashes_alone(task, size) && (has_long_pieces || size > SMALL) {
            header.start_hash(&mut self.hasher);
            delta::run(decoder, data, base, |bytes| self.hasher.update(bytes))?;
            return Ok(Made { id: Some(self.hasher.finish()?), content: None });
        }
        if size > SMALL {
            delta::run(decoder.clone(), data, base, |_| {})?;
        }
        let mut content = self.pool.take(header)?;
        delta::run_into(decoder, data, base, content.get_mut())?;
        Ok(Made { id: None, content: Some(content) })
    }

    /// Puts an object into a lane. It comes back from [`dequeue`](Self::dequeue).
    pub(super) fn enqueue(&mut self, object: Unnamed) {
        if let Some(lanes) = &mut self.lanes {
            lanes.push(object);
        }
    }

    /// Some object that has left the lanes, with its id.
    pub(super) fn dequeue(&mut self) -> Option<(Unnamed, Result<H::Id, Error>)> {
        let (object, digest) = self.lanes.as_mut()?.pop()?;
        let id = digest.and_then(|digest| H::Id::from_slice(&digest));
        let id = id.map_or_else(|| hash(&mut self.hasher, &object.content), Ok);
        Some((object, id))
    }

    /// Makes all objects leave the lanes.
    pub(super) fn flush(&mut self) {
        self.lanes.iter_mut().for_each(Lanes::flush);
    }

    /// Drops the objects that are in the lanes.
    pub(super) fn discard(&mut self) {
        self.lanes.iter_mut().for_each(Lanes::clear);
    }
}

fn hash<H: Hasher>(hasher: &mut H, content: &Content) -> Result<H::Id, Error> {
    hasher.reset();
    hasher.update(content.with_header());
    hasher.finish()
}

/// The zlib stream of an entry, which the first pass has seen to have its stated size.
struct Stream<'a, I> {
    pack: Trap<File<&'a [u8]>, Infallible>,
    header: EntryHeader<I>,
}

impl<'a, I: ObjectId> Stream<'a, I> {
    fn at(pack: &'a [u8], offset: u64) -> Result<Self, Error> {
        let pack = Trap::new(File { source: pack, kind: FileKind::Pack });
        let header = Report::run(|report| EntryHeader::read(&pack, 0, offset, report))?;
        Ok(Self { pack, header })
    }

    fn size(&self) -> u64 {
        self.header.size()
    }

    fn inflate(&self, inflater: &mut ZlibRs, out: &mut [u8]) -> Result<(), Error> {
        let mut inflow = Inflow::new(&self.pack, 0, self.header.data_offset(), self.size());
        while !Report::run(|report| inflow.next(inflater, out, report))?.is_empty() {}
        Ok(())
    }
}
