//! Reading objects by id, with caches of equal size. Neither side checks ids.

use anyhow::{Context, Result, ensure};
use gitpack::hash::Sha1Dc;
use gitpack::zlib::ZlibRs;
use gitpack::{Engine, IndexedPack, Sha1Id, Store, Workspace};
use gix_pack::cache::lru::MemoryCappedHashmap;
use gix_pack::data::decode::entry::ResolvedBase;

use crate::{Subject, gix, oid, versus};

/// Git's default for `core.deltaBaseCacheLimit`.
const CACHE: usize = 96 << 20;
const RANDOM: usize = 50_000;

type Each<'a> = &'a mut dyn FnMut(&[u8]);

fn ours(subject: &Subject, ids: &[Sha1Id], each: Each) -> Result<()> {
    let (mut engine, mut memory) = (Engine::with(Sha1Dc::new(), ZlibRs::new()), vec![0; CACHE]);
    let mut workspace = Workspace::growing(&mut engine, &mut memory);
    let mut store =
        Store::new(IndexedPack::new(&subject.pack[..], subject.idx()?)?, &mut workspace)
            .with_id_check(false);
    ids.iter().try_for_each(|id| Ok(store.read(id).map(|object| each(object.data()))?))
}

fn gix_pack(subject: &Subject, ids: &[Sha1Id], each: Each) -> Result<()> {
    let (idx, pack) = subject.in_gix()?;
    let (mut cache, mut out, mut inflate) =
        (MemoryCappedHashmap::new(CACHE), Vec::new(), gix_zlib::Inflate::default());
    let entry = |id: &gix_hash::oid| pack.entry(idx.pack_offset_at_index(idx.lookup(id)?)).ok();
    for id in ids {
        let resolve =
            |base: &gix_hash::oid, _: &mut Vec<u8>| Ok(entry(base).map(ResolvedBase::InPack));
        gix(pack.decode_entry(
            entry(oid(id)).context("gix: not found")?,
            &mut out,
            &mut inflate,
            &resolve,
            &mut cache,
        ))?;
        each(&out);
    }
    Ok(())
}

pub fn run(subject: &Subject) -> Result<()> {
    let (idx, mut all) = (subject.idx()?, subject.shuffled_ids()?);
    let random = all[..RANDOM.min(all.len())].to_vec();
    all.sort_by_cached_key(|id| idx.offset(idx.find(id).ok()??).ok());
    for (work, ids) in [
        (format!("read {} objects at random", random.len()), random),
        ("read all in pack order".to_owned(), all),
    ] {
        let mut digests = [Sha1Dc::new(), Sha1Dc::new()];
        ours(subject, &ids, &mut |data| gitpack::Hasher::update(&mut digests[0], data))?;
        gix_pack(subject, &ids, &mut |data| gitpack::Hasher::update(&mut digests[1], data))?;
        let [a, b] = digests.map(|mut digest| gitpack::Hasher::finish(&mut digest));
        ensure!(a? == b?, "the contents differ");
        let look = |data: &[u8]| _ = std::hint::black_box(data);
        let ours = || ours(subject, &ids, &mut { look });
        versus(subject, &work, ours, || gix_pack(subject, &ids, &mut { look }))?;
    }
    Ok(())
}
