//! From ids to offsets, in an `.idx` and in a multi-pack-index.

use std::cell::Cell;

use anyhow::{Context, Result};
use gitpack::Sha1Id;
use gitpack::idx::Idx;
use gitpack::midx::Midx;
use gitpack_bench::{git, map};

use crate::{Subject, gix, oid, versus};

const LOOKUPS: usize = 2_000_000;

/// Looks up ids, and gives the sum of their offsets.
fn sum(ids: &[Sha1Id], find: impl Fn(&Sha1Id) -> Option<u64>) -> Result<u64> {
    ids.iter().cycle().take(LOOKUPS).map(find).sum::<Option<_>>().context("an id was not found")
}

pub fn run(subject: &Subject) -> Result<()> {
    let (ids, idx) = (subject.shuffled_ids()?, subject.idx()?);
    git(&subject.repository, &["multi-pack-index", "write"], &[])?;
    let midx_path = subject.pack_path.with_file_name("multi-pack-index");
    let midx_bytes = map(&midx_path)?;
    let midx = Midx::<Sha1Id, _>::new(&midx_bytes[..])?;
    let (gix_idx, _) = subject.in_gix()?;
    let gix_midx = gix(gix_pack::multi_index::File::at(&midx_path, None))?;
    let ours = || sum(&ids, |id| idx.offset(idx.find(id).ok()??).ok());
    let theirs = || sum(&ids, |id| Some(gix_idx.pack_offset_at_index(gix_idx.lookup(oid(id))?)));
    versus(subject, "2M look-ups, .idx", ours, theirs)?;
    let ours = || sum(&ids, |id| Some(midx.entry(midx.find(id).ok()??).ok()?.offset()));
    let place =
        |id: &Sha1Id| gix_midx.pack_id_and_pack_offset_at_index(gix_midx.lookup(oid(id))?).ok();
    let theirs = || sum(&ids, |id| Some(place(id)?.1));
    versus(subject, "2M look-ups, multi-pack-index", ours, theirs)?;
    std::fs::remove_file(&midx_path)?;

    let reads = Cell::new(0u32);
    let device = gitpack::source::from_fn(subject.idx.len() as u64, |offset, buf| {
        reads.set(reads.get() + 1);
        buf.copy_from_slice(&subject.idx[offset as usize..][..buf.len()]);
        Ok::<_, ()>(())
    });
    let (idx, mut total, mut most) = (Idx::<Sha1Id, _>::new(device)?, 0, 0);
    for id in &ids {
        reads.set(0);
        idx.offset(idx.find(id)?.context("an id was not found")?)?;
        (total, most) = (total + u64::from(reads.get()), most.max(reads.get()));
    }
    println!(
        "  {:<34} {:.2} on average, {most} at most",
        "device reads, id to offset",
        total as f64 / ids.len() as f64
    );
    Ok(())
}
