//! The library's other calls that gitoxide has too: headers, parsers, checks and a writer.

use std::convert::Infallible;
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result};
use gitpack::graph::Graph;
use gitpack::hash::Sha1Dc;
use gitpack::object::{Commit, Kind, Tree};
use gitpack::zlib::ZlibRs;
use gitpack::{Engine, IndexedPack, Sha1Id, Store, Workspace, midx};
use gitpack_bench::{git, map};
use gix_hash::Kind::Sha1;
use gix_object::{CommitRefIter, TreeRefIter};
use gix_pack::data::decode::header::ResolvedBase;
use gix_utils::progress::Discard;

use crate::{Subject, gix, oid, versus};

/// Of each kind, so many bytes of objects are parsed.
const PARSED: usize = 32 << 20;

pub fn run(subject: &Subject) -> Result<()> {
    headers(subject)?;
    parsers(subject)?;
    files(subject)
}

fn headers(subject: &Subject) -> Result<()> {
    let ids = subject.shuffled_ids()?;
    let ours = || {
        let mut engine = Engine::with(Sha1Dc::new(), ZlibRs::new());
        let mut workspace = Workspace::new(&mut engine, &mut []);
        let pack = IndexedPack::new(&subject.pack[..], subject.idx()?)?;
        let mut store = Store::new(pack, &mut workspace);
        ids.iter().map(|id| Ok(store.header(id)?.size())).sum::<Result<u64>>()
    };
    let (idx, pack) = subject.in_gix()?;
    let theirs = || {
        let mut inflate = gix_zlib::Inflate::default();
        let entry = |id: &gix_hash::oid| pack.entry(idx.pack_offset_at_index(idx.lookup(id)?)).ok();
        let base = |id: &gix_hash::oid| Ok(entry(id).map(ResolvedBase::InPack));
        let size = |id| {
            let entry = entry(oid(id)).context("gix: not found")?;
            Ok(gix(pack.decode_header(entry, &mut inflate, &base))?.object_size)
        };
        ids.iter().map(size).sum()
    };
    versus(subject, "kind and size of every object", ours, theirs)
}

fn parsers(subject: &Subject) -> Result<()> {
    let (mut engine, mut memory) = (Engine::with(Sha1Dc::new(), ZlibRs::new()), vec![0; 64 << 20]);
    let mut workspace = Workspace::growing(&mut engine, &mut memory);
    let mut store =
        Store::new(IndexedPack::new(&subject.pack[..], subject.idx()?)?, &mut workspace);
    let mut sample = |kind| {
        let (mut objects, mut bytes) = (Vec::new(), 0);
        for id in subject.shuffled_ids()? {
            if bytes < PARSED && store.kind(&id)? == kind {
                let data = store.read(&id)?.data().to_vec();
                bytes += data.len();
                objects.push(data);
            }
        }
        anyhow::Ok(objects)
    };
    let (commits, trees) = (sample(Kind::Commit)?, sample(Kind::Tree)?);
    let first = |id: &[u8]| u64::from(id[0]);

    let ours = |bytes: &Vec<u8>| {
        let commit = Commit::<Sha1Id>::new(bytes)?;
        let ids = commit.parents().chain([commit.tree()]);
        Ok(ids.map(|id| first(id.as_ref())).sum::<u64>() + commit.time())
    };
    let theirs = |bytes: &Vec<u8>| {
        let (mut sum, mut fields) = (0, CommitRefIter::from_bytes(bytes, Sha1));
        loop {
            match gix(fields.next().context("gix: no committer")?)? {
                gix_object::commit::ref_iter::Token::Committer { signature } => {
                    return Ok(sum + signature.seconds() as u64);
                }
                field => sum += field.id().map_or(0, |id| first(id.as_bytes())),
            }
        }
    };
    let all = |objects: &[Vec<u8>], parse: &dyn Fn(&Vec<u8>) -> Result<u64>| -> Result<u64> {
        objects.iter().map(parse).sum()
    };
    versus(subject, "parse commits", || all(&commits, &ours), || all(&commits, &theirs))?;

    let ours = |bytes: &Vec<u8>| {
        let entries = Tree::<Sha1Id>::new(bytes);
        entries.map(|entry| Ok(entry.map(|it| first(it.id().as_ref()) + first(it.name()))?)).sum()
    };
    let theirs = |bytes: &Vec<u8>| {
        let entries = TreeRefIter::from_bytes(bytes, Sha1);
        entries
            .map(|entry| gix(entry).map(|it| first(it.oid.as_bytes()) + first(it.filename)))
            .sum()
    };
    versus(subject, "parse trees", || all(&trees, &ours), || all(&trees, &theirs))
}

fn files(subject: &Subject) -> Result<()> {
    let (idx_path, go_on) = (subject.pack_path.with_extension("idx"), AtomicBool::new(false));
    let (idx, _) = subject.in_gix()?;
    let theirs = || gix(idx.verify_checksum(&mut Discard, &go_on)).map(drop);
    versus(subject, "verify the .idx", || Ok(subject.idx()?.verify(Sha1Dc::new())?), theirs)?;

    let ours = || {
        let (mut builder, mut file) = (midx::Builder::new(), Vec::new());
        builder.add("pack-subject.idx", &subject.idx()?, 0)?;
        builder.write(Sha1Dc::new(), &mut file)?;
        Ok(file)
    };
    let theirs = || {
        let (paths, mut file) = (vec![idx_path.clone()], Vec::new());
        let options = gix_pack::multi_index::write::Options { object_hash: Sha1 };
        let write = gix_pack::multi_index::write_from_index_paths;
        gix(write(paths, &mut file, &mut Discard, &go_on, options)).map(|_| file)
    };
    versus(subject, "write a multi-pack-index", ours, theirs)?;

    git(&subject.repository, &["commit-graph", "write"], &[])?;
    let path = subject.repository.join("objects/info/commit-graph");
    let (bytes, peer) = (map(&path)?, gix(gix_commitgraph::Graph::from_file(&path, Sha1))?);
    let ours = || Ok(Graph::<Sha1Id, _>::new(&bytes[..])?.verify(Sha1Dc::new())?);
    let theirs = || gix(peer.verify_integrity(|_| Ok::<_, Infallible>(()))).map(drop);
    versus(subject, "verify the commit-graph", ours, theirs)
}
