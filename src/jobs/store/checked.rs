//! Reading an object by its id, and checking it against that.

use super::Location;
use super::cache::Ready;
use super::chain::{Reader, Wanted};
use super::progress::Stage;
use crate::basics::error::{
    Cause, Defect, Error, ErrorKind, FileKind, Limit, OrReport, Report, Reported,
};
use crate::basics::hash::{Hasher, ObjectId, finish_into};
use crate::formats::object::{Header, Kind};
use crate::jobs::workspace::{Consumer, Extent, Keep};

/// Takes the pieces of an object, each with its header. An empty piece comes first.
pub(super) type Each<'a> = &'a mut dyn FnMut(Header, &[u8]) -> Result<(), Error>;

/// Hands an object to the caller, and to the hasher if there is one.
struct Tee<'a, 'h, I> {
    hasher: Option<&'a mut (dyn Hasher<Id = I> + 'h)>,
    header: Header,
    each: Each<'a>,
    report: &'a Report,
}

impl<I: ObjectId> Consumer for Tee<'_, '_, I> {
    fn start(&mut self, header: Header) -> Result<(), Reported> {
        self.header = header;
        self.hasher.start(header)?;
        self.data(&[])
    }

    #[inline(never)]
    fn data(&mut self, bytes: &[u8]) -> Result<(), Reported> {
        if !bytes.is_empty() {
            self.hasher.data(bytes)?;
        }
        (self.each)(self.header, bytes).or_report(self.report)
    }
}

/// A store for the length of one call, with no type parameter left but the id.
pub(super) struct ObjectReader<'a, 'w, I> {
    pub(super) chains: Reader<'a, 'w, I>,
    pub(super) hasher: &'a mut dyn Hasher<Id = I>,
    pub(super) check_ids: bool,
    /// The object of the chain that is being followed.
    pub(super) sought: &'a mut I,
}

impl<I: ObjectId> ObjectReader<'_, '_, I> {
    /// Starts on the chain of `id`, unless an earlier call has left it halfway. Git knows the empty
    /// tree without storing it, so histories may rely on that.
    #[inline(never)]
    fn seek(&mut self, id: &I) -> Result<(), Reported> {
        let Reader { objects, work, cache, chain, .. } = &mut self.chains;
        // The limit on what one call produces holds for each object of a path by itself.
        work.quota.produced = 0;
        let is_halfway = chain.stage != Stage::Idle && self.sought == id;
        // A loose object's file may have been closed meanwhile, and then gets another part.
        if is_halfway && !matches!(chain.top, Location::Loose { .. }) {
            return Ok(());
        }
        let empty = Header::new(Kind::Tree, 0);
        let mut at = Location::Plain { part: 0, offset: 0, header: empty };
        if !objects.locate(id, None, &mut at, work.report)? {
            empty.start_hash(self.hasher);
            if !finishes_as(self.hasher, id, work.report)? {
                return work.report.fail(ErrorKind::NotFound);
            }
        }
        if is_halfway && at.part() == chain.top.part() {
            return Ok(());
        }
        cache.prepare(work.memory.bytes());
        chain.start(&at);
        *self.sought = *id;
        Ok(())
    }

    /// The object and its part, if the cache has checked it. A chain that is halfway stays so.
    #[inline]
    fn cached(&mut self, id: &I) -> Result<Option<(Ready, u32)>, Reported> {
        let Reader { work, cache, .. } = &mut self.chains;
        let found = cache.get_checked(work.memory.bytes(), id.as_ref());
        if let Some((ready, _)) = found {
            work.quota.check(Limit::DeltaDepth, ready.depth.into(), work.report)?;
        }
        Ok(found)
    }

    pub(super) fn kind(&mut self, id: &I) -> Result<Kind, Reported> {
        if let Some((ready, _)) = self.cached(id)? {
            return Ok(ready.kind);
        }
        self.seek(id)?;
        self.chains.follow(None)?;
        Ok(self.chains.chain.step.kind)
    }

    pub(super) fn size(&mut self, id: &I) -> Result<u64, Reported> {
        if let Some((ready, _)) = self.cached(id)? {
            return Ok(ready.held.len());
        }
        self.seek(id)?;
        self.chains.size(&{ self.chains.chain.top })
    }

    /// Passes the object to `each` without needing room for it.
    #[inline]
    pub(super) fn stream(&mut self, id: &I, each: Each<'_>) -> Result<Header, Reported> {
        self.read(id, Keep::IfRoom, each, &mut None)
    }

    /// Passes the object to `each`, and leaves in `made` where it is kept.
    #[inline(never)]
    pub(super) fn read(
        &mut self,
        id: &I,
        keep: Keep,
        each: Each<'_>,
        made: &mut Option<Extent>,
    ) -> Result<Header, Reported> {
        let Some((ready, part)) = self.cached(id)? else {
            self.seek(id)?;
            return self.make(keep, each, made);
        };
        let (header, work) = (Header::new(ready.kind, ready.held.len()), &mut *self.chains.work);
        work.quota.check(Limit::ObjectSize, header.size(), work.report)?;
        *made = Some(ready.held);
        let bytes = work.memory.bytes().get(Extent::pinned(made)).unwrap_or_default();
        let passed = each(header, &[]).and_then(|()| each(header, bytes));
        passed.map(|()| header).map_err(|error| error.in_part(part)).or_report(work.report)
    }

    /// The same for the object that is sought, whose chain has been started.
    #[inline]
    pub(super) fn make(
        &mut self,
        keep: Keep,
        each: Each<'_>,
        made: &mut Option<Extent>,
    ) -> Result<Header, Reported> {
        let Reader { work, cache, chain, .. } = &mut self.chains;
        let (id, place, report) = (self.sought.as_ref(), chain.top.place(), work.report);
        let must_check = self.check_ids && !cache.has_checked(work.memory.bytes(), place, id);
        let hasher = must_check.then_some(&mut *self.hasher);
        let mut tee = Tee { hasher, header: Header::new(Kind::Blob, 0), each, report };
        self.chains.follow(Some(&mut Wanted { keep, consumer: &mut tee, made }))?;

        let Reader { work, cache, chain, .. } = &mut self.chains;
        if let Some(hasher) = tee.hasher
            && !finishes_as(hasher, self.sought, report)?
        {
            // The device may give other bytes next time.
            cache.clear();
            Defect::ObjectId.tell(report);
            let file = match chain.top {
                Location::Packed { .. } => FileKind::Pack,
                Location::Loose { .. } => FileKind::Loose,
                Location::Plain { .. } => FileKind::Object,
            };
            report.at(file, if file == FileKind::Pack { place.1 } else { 0 });
            return Err(report.in_part(place.0));
        }
        // A plain object has no slot, and its place may be that of another.
        if must_check && !matches!(chain.top, Location::Plain { .. }) {
            cache.mark_checked(work.memory.bytes(), place, self.sought.as_ref());
        }
        Ok(tee.header)
    }
}

#[inline(never)]
fn finishes_as<I: ObjectId>(
    hasher: &mut dyn Hasher<Id = I>,
    id: &I,
    report: &Report,
) -> Result<bool, Reported> {
    let mut found = I::ZERO;
    finish_into(hasher, &mut found, report)?;
    Ok(found == *id)
}
