//! The kind of each entry of a pack, and its place in a chain of deltas.

use std::io;
use std::vec::Vec;

use super::packs::StoredPack;
use crate::basics::error::{Defect, Error, ErrorKind, FileKind, Limit};
use crate::basics::hash::ObjectId;
use crate::basics::limits::Limits;
use crate::basics::source::Source;
use crate::formats::object::Kind;
use crate::formats::pack::{EntryHeader, EntryKind};
use crate::jobs::store::{Location, Objects};

/// So many headers are brought into the processor's cache at once.
const AHEAD: usize = 64;

#[derive(Clone, Copy)]
pub(super) struct Link {
    pub(super) kind: Kind,
    /// How many deltas it takes.
    pub(super) depth: u32,
    /// The rank of its base, unless its depth is 0.
    pub(super) base: u32,
}

/// The link of each entry of `pack`, whose `order` is [`StoredPack::in_order`]. Each header is read once, and
/// passed to `each` with its rank.
pub(super) fn links<I: ObjectId>(
    pack: &StoredPack<I>,
    order: &[(u64, u32)],
    limits: Limits,
    mut each: impl FnMut(usize, &EntryHeader<I>) -> Result<(), Error<io::Error>>,
) -> Result<Vec<Link>, Error<io::Error>> {
    /// The depths of an entry that has not been read, and of one that waits for its base.
    const UNREAD: u32 = u32::MAX;
    const WAITING: u32 = u32::MAX - 1;
    let mut links = std::vec![Link { kind: Kind::Blob, depth: UNREAD, base: 0 }; order.len()];
    let mut waiting = Vec::new();
    for first in 0..order.len() {
        if first % AHEAD == 0 {
            touch(pack, &order[first..order.len().min(first + AHEAD)]);
        }
        let mut rank = first;
        while links[rank].depth >= WAITING {
            let offset = order[rank].0;
            let refuse = |cause: ErrorKind| FileKind::Pack.error(offset, cause);
            if links[rank].depth == WAITING {
                return Err(refuse(Defect::DeltaCycle.into()));
            }
            let header = pack.objects.pack().entry(offset)?;
            each(rank, &header)?;
            let base = match header.kind() {
                EntryKind::Whole(kind) => {
                    links[rank] = Link { kind, depth: 0, base: 0 };
                    break;
                }
                EntryKind::OfsDelta(base) => base,
                EntryKind::RefDelta(id) => match pack.objects.locate_in(0, &id)? {
                    Some(Location::Packed { offset, .. }) => offset,
                    _ => return Err(refuse(ErrorKind::MissingBase)),
                },
            };
            links[rank].depth = WAITING;
            waiting.push(rank);
            rank = rank_of(order, base, rank).ok_or_else(|| refuse(Defect::BaseOffset.into()))?;
        }
        let depth = u64::from(links[rank].depth) + waiting.len() as u64;
        let admitted = limits.check(Limit::DeltaDepth, depth);
        admitted.map_err(|cause| FileKind::Pack.error::<io::Error>(order[first].0, cause))?;
        while let Some(delta) = waiting.pop() {
            links[delta] = Link { depth: links[rank].depth + 1, base: rank as u32, ..links[rank] };
            rank = delta;
        }
    }
    Ok(links)
}

/// Reads the first byte of each of these entries. No read waits for another, as those of parsing would.
fn touch<I: ObjectId>(pack: &StoredPack<I>, entries: &[(u64, u32)]) {
    let bytes = pack.objects.pack().source().in_memory().unwrap_or(&[]);
    let firsts = entries.iter().filter_map(|(offset, _)| bytes.get(*offset as usize));
    core::hint::black_box(firsts.fold(0, |all, first| all | first));
}

/// The rank of the entry at `offset`, which mostly lies shortly before that of rank `delta`.
fn rank_of(order: &[(u64, u32)], offset: u64, delta: usize) -> Option<usize> {
    let near = delta.saturating_sub(32);
    let is_near = (order[near].0..order[delta].0).contains(&offset);
    let ranks = if is_near { near..delta } else { 0..order.len() };
    Some(ranks.start + order[ranks].binary_search_by_key(&offset, |(offset, _)| *offset).ok()?)
}
