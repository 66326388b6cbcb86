//! Indexing: from a mapped pack to an `.idx`, which must be git's.

use std::io::Write;
use std::sync::atomic::AtomicBool;

use anyhow::{Result, ensure};
use git_zero_core::pack::{DeltaLimits, MaterializeLimits, MaterializedEntry, materialize};
use git_zero_core::zlib::{InflateLimits, WINDOW_SIZE};
use gitpack::hash::{Sha1, Sha1Dc};
use gitpack::host::StdIo;
use gitpack::idx::Version;
use gitpack::indexer::ParallelIndexer;
use gitpack::object::Header;
use gitpack::zlib::ZlibRs;
use gitpack::{Engine, Hasher, IndexedPack, Indexer, Record, Sha1Id, Store, Workspace};
use gitpack_bench::{cpu_seconds, git, race};
use gix_pack::data::input::{BytesToEntriesIter, EntryDataMode, Mode};

use crate::{Subject, gix, heap, report};

/// A sink that takes only the bytes that it holds.
struct Expect<'a>(&'a [u8]);

impl Write for Expect<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0 = self
            .0
            .strip_prefix(bytes)
            .ok_or_else(|| std::io::Error::other("the index is not git's"))?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

fn expect_idx(subject: &Subject, write: impl FnOnce(&mut Expect) -> Result<()>) -> Result<()> {
    let mut out = Expect(&subject.idx);
    write(&mut out)?;
    ensure!(out.0.is_empty(), "the index is shorter than git's");
    Ok(())
}

fn ours(subject: &Subject, threads: usize) -> Result<()> {
    let indexer = ParallelIndexer::new(Sha1Dc::new()).with_threads(threads);
    let table = match subject.cache {
        Some(mebibytes) => indexer.with_cache(threads * (mebibytes << 20)),
        None => indexer,
    }
    .index(&subject.pack)?;
    expect_idx(subject, |out| {
        Ok(table.write_idx(Version::V2, Sha1Dc::new(), StdIo::new(out)).map(drop)?)
    })
}

/// gix's quickest way: straight from the mapped pack, keeping no compressed bytes.
fn gix_pack(subject: &Subject, threads: usize) -> Result<()> {
    fn entry<'a>(range: gix_pack::data::EntryRange, pack: &'a &[u8]) -> Option<&'a [u8]> {
        pack.get(range.start as usize..range.end as usize)
    }
    let (pack, sha1) = (&subject.pack[..], gix_hash::Kind::Sha1);
    let mut entries =
        gix(BytesToEntriesIter::new_from_header(pack, Mode::Verify, EntryDataMode::Crc32, sha1))?;
    let version = entries.version();
    expect_idx(subject, |out| {
        let written = gix_pack::index::write_data_iter_to_stream(
            gix_pack::index::Version::V2,
            || Ok((entry, pack)),
            &mut entries,
            Some(threads),
            &mut gix_utils::progress::Discard,
            out,
            &AtomicBool::new(false),
            sha1,
            None,
            version,
        );
        gix(written).map(drop)
    })
}

fn git_index_pack(subject: &Subject, threads: usize) -> Result<()> {
    let threads = format!("--threads={threads}");
    let args = [
        "-c",
        "core.fsync=none",
        "index-pack",
        "--no-rev-index",
        &threads,
        "-o",
        "git.idx",
        "objects/pack/pack-subject.pack",
    ];
    git(&subject.repository, &args, &[])?;
    ensure!(
        std::fs::read(subject.repository.join("git.idx"))? == subject.idx[..],
        "the index beside the pack is not git's"
    );
    Ok(())
}

fn headers(subject: &Subject) -> Result<Vec<Header>> {
    let (mut engine, ids) = (Engine::with(Sha1::new(), ZlibRs::new()), subject.shuffled_ids()?);
    let mut workspace = Workspace::new(&mut engine, &mut []);
    let mut store =
        Store::new(IndexedPack::new(&subject.pack[..], subject.idx()?)?, &mut workspace);
    ids.iter().map(|id| Ok(store.header(id)?)).collect()
}

/// Runs `job`, and lowers `least` to the CPU time that it took on all threads.
fn least_cpu(least: &mut f64, job: impl FnOnce() -> Result<()>) -> Result<()> {
    let start = cpu_seconds(libc::RUSAGE_SELF);
    job()?;
    *least = least.min(cpu_seconds(libc::RUSAGE_SELF) - start);
    Ok(())
}

pub fn fast(subject: &Subject) -> Result<()> {
    let headers = headers(subject)?;
    println!(
        "  {:.0} MB once resolved",
        headers.iter().map(Header::size).sum::<u64>() as f64 / 1e6
    );
    for threads in [1, 2] {
        let heaps =
            [heap::peak(|| ours(subject, threads))?, heap::peak(|| gix_pack(subject, threads))?];
        let mut cpu = [f64::INFINITY; 2];
        let [our_cpu, gix_cpu] = &mut cpu;
        let mut contenders: [&mut dyn FnMut() -> Result<()>; 3] = [
            &mut || least_cpu(our_cpu, || ours(subject, threads)),
            &mut || least_cpu(gix_cpu, || gix_pack(subject, threads)),
            &mut || git_index_pack(subject, threads),
        ];
        let times = race(subject.rounds, &mut contenders[..2 + usize::from(subject.with_git)])?;
        let others: Vec<_> = ["gix", "git"].into_iter().zip(times[1..].to_vec()).collect();
        report(&format!("index, threads: {threads}"), times[0], &others);
        report("  CPU time", cpu[0], &[("gix", cpu[1])]);
        println!("  {:<34} gitpack {:.1} MB   gix {:.1} MB", "  peak heap", heaps[0], heaps[1]);
    }
    Ok(())
}

/// git-zero-core keeps every object, so it runs only on histories below this size.
const ARENA: u64 = 1 << 30;

type Run<'a> = Box<dyn FnMut() -> Result<()> + 'a>;

/// The heap-free indexer on `miniz_oxide` and the hasher `H`, with `memory` bytes of workspace.
fn in_workspace<H: Hasher<Id = Sha1Id> + Default>(
    subject: &Subject,
    count: usize,
    memory: usize,
) -> Run<'_> {
    let (mut memory, mut records) = (vec![0; memory], vec![Record::EMPTY; count]);
    Box::new(move || {
        let mut engine = Engine::with_hasher(H::default());
        let mut workspace = Workspace::new(&mut engine, &mut memory);
        let table = Indexer::new(&mut workspace).index(&subject.pack[..], &mut records)?;
        expect_idx(subject, |out| {
            Ok(table.write_idx(Version::V2, H::default(), StdIo::new(out)).map(drop)?)
        })
    })
}

pub fn heap_free(subject: &Subject) -> Result<()> {
    let headers = headers(subject)?;
    let (mut engine, mut window) = (Engine::new(), [0; 32 << 10]);
    let needs =
        Indexer::new(&mut Workspace::new(&mut engine, &mut window)).measure(&subject.pack[..])?;
    let least = needs.memory() as usize;
    let larger = [1 << 20, 2 << 20, 4 << 20, 16 << 20, 64 << 20].into_iter();
    let (mut names, mut runs) = (Vec::new(), Vec::new());
    // git-zero-core detects collisions, so that is the like-for-like hasher.
    for size in [least].into_iter().chain(larger.filter(|size| *size > least).take(3)) {
        names.push(format!("heap-free, {} KiB, sha1dc", size.div_ceil(1024)));
        runs.push(in_workspace::<Sha1Dc>(subject, headers.len(), size));
    }
    let size = least.max(2 << 20);
    names.push(format!("heap-free, {} KiB, sha1_smol", size.div_ceil(1024)));
    runs.push(in_workspace::<Sha1>(subject, headers.len(), size));

    let resolved: u64 = headers.iter().map(Header::size).sum();
    if resolved < ARENA {
        let (mut arena, mut scratch) = (vec![0; resolved as usize], vec![0; 2 * least]);
        let (mut entries, idx) =
            (vec![MaterializedEntry::default(); headers.len()], subject.idx()?);
        let limits = MaterializeLimits {
            inflate: InflateLimits {
                max_output: u64::MAX,
                max_ratio: u32::MAX,
                ratio_slack: 1 << 30,
            },
            delta: DeltaLimits {
                max_output: u64::MAX,
                max_instructions: u64::MAX,
                max_depth: u32::MAX,
            },
            max_passes: u32::MAX,
            max_decoded_bytes_per_pass: u64::MAX,
            max_base_probes: u64::MAX,
            max_tree_validation_bytes: u64::MAX,
        };
        runs.push(Box::new(move || {
            let done = materialize(
                &subject.pack,
                &mut entries,
                &mut arena,
                &mut scratch,
                &mut [0; WINDOW_SIZE],
                limits,
            );
            let done = done.map_err(|error| anyhow::anyhow!("git-zero-core: {error:?}"))?;
            for (position, entry) in (0..).zip(done.entries()) {
                ensure!(
                    entry.id().as_bytes() == idx.id(position)?.as_bytes(),
                    "git-zero-core found other ids"
                );
            }
            Ok(())
        }));
    }
    let times =
        race(subject.rounds, &mut runs.iter_mut().map(|run| &mut **run as _).collect::<Vec<_>>())?;
    let peer = format!("git-zero-core in {:.0} MB", resolved as f64 / 1e6);
    let others = Vec::from_iter(times.get(names.len()).map(|time| (peer.as_str(), *time)));
    names.iter().zip(&times).for_each(|(name, time)| report(name, *time, &others));
    Ok(())
}
