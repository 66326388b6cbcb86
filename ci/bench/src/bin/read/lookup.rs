//! From ids to offsets, in an `.idx` and in a multi-pack-index.

use std::cell::Cell;

use anyhow::{Context, Result, ensure};
use gitpack::Sha1Id;
use gitpack::idx::Idx;
use gitpack::midx::Midx;
use gitpack_bench::{git, map, race};

use crate::{Subject, gix, oid, report};

const LOOKUPS: usize = 2_000_000;

/// Looks up ids, and checks the sum of their offsets.
fn sum(ids: &[Sha1Id], expected: u64, mut find: impl FnMut(&Sha1Id) -> Option<u64>) -> Result<()> {
    let sum = ids.iter().cycle().take(LOOKUPS).try_fold(0, |sum, id| Some(sum + find(id)?));
    ensure!(sum == Some(expected), "the offsets differ");
    Ok(())
}

pub fn run(subject: &Subject) -> Result<()> {
    let (ids, idx) = (subject.shuffled_ids()?, subject.idx()?);
    git(&subject.repository, &["multi-pack-index", "write"], &[])?;
    let midx_path = subject.pack_path.with_file_name("multi-pack-index");
    let midx_bytes = map(&midx_path)?;
    let midx = Midx::<Sha1Id, _>::new(&midx_bytes[..])?;
    let gix_idx = gix(gix_pack::index::File::at(
        subject.pack_path.with_extension("idx"),
        gix_hash::Kind::Sha1,
    ))?;
    let gix_midx = gix(gix_pack::multi_index::File::at(&midx_path, None))?;
    let in_gix_idx = |id: &Sha1Id| Some(gix_idx.pack_offset_at_index(gix_idx.lookup(oid(id))?));
    let expected = ids.iter().cycle().take(LOOKUPS).filter_map(in_gix_idx).sum();
    let times = race(
        subject.rounds,
        &mut [
            &mut || sum(&ids, expected, |id| idx.offset(idx.find(id).ok()??).ok()),
            &mut || sum(&ids, expected, in_gix_idx),
            &mut || sum(&ids, expected, |id| Some(midx.entry(midx.find(id).ok()??).ok()?.offset())),
            &mut || {
                sum(&ids, expected, |id| {
                    Some(
                        gix_midx
                            .pack_id_and_pack_offset_at_index(gix_midx.lookup(oid(id))?)
                            .ok()?
                            .1,
                    )
                })
            },
        ],
    )?;
    report("2M look-ups, .idx", times[0], &[("gix", times[1])]);
    report("2M look-ups, multi-pack-index", times[2], &[("gix", times[3])]);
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
