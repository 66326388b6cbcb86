//! A program for kernel and UEFI targets that calls the code of each feature.
//!
//! Built for `x86_64-unknown-none` it also runs on Linux, and its status says whether the engines that
//! stand in on that target are right.

#![no_std]
#![no_main]

#[cfg(feature = "alloc")]
extern crate alloc;

#[cfg(feature = "alloc")]
mod heap;
mod start;

use core::hint::black_box;

use gitpack::fetch::Session;
use gitpack::hash::{Sha1Dc, Sha256};
use gitpack::object::{Kind, Object};
use gitpack::sshsig::{Claim, Software, Verifier};
use gitpack::{
    Engine, Error, ErrorKind, Hasher, IndexedPack, Indexer, Record, Sha1Id, Store, Workspace,
};

static PACK: &[u8] = include_bytes!("../../../examples/data/sample.pack");
static HEAD: &str = include_str!("../../../examples/data/sample.head");
/// Half of a SHA-1 collision, which `ci/features` takes from the crate `sha1-checked`.
static COLLISION: &[u8] = include_bytes!(env!("GITPACK_COLLISION"));
/// What `git hash-object` gives for an empty file under SHA-256.
const EMPTY_BLOB: &str = "473a0f4c3be8a93681a267e3b1e9a7dcda1185436fe141f7749120a303721813";

fn run() -> Result<(), Error> {
    let head: Sha1Id = HEAD.trim().parse()?;
    let mut engine = Engine::with_hasher(Sha1Dc::new());
    let mut memory = [0; 4096];
    let mut records = [Record::EMPTY; 32];
    let mut workspace = Workspace::new(&mut engine, &mut memory);
    let table = Indexer::new(&mut workspace).index(PACK, &mut records)?;
    let mut store = Store::new(IndexedPack::new(PACK, table)?, &mut workspace);
    assert!(store.read_file(&head, "README.md")?.starts_with(b"# Weather station"));
    #[cfg(feature = "alloc")]
    heap::commit_and_read_back(&mut store, head)?;

    let mut hasher = Sha1Dc::new();
    hasher.update(COLLISION);
    assert_eq!(hasher.finish(), Err(ErrorKind::Collision.into()));
    assert_eq!(Object::new(Kind::Blob, b"").id(Sha256::new()), EMPTY_BLOB.parse());

    let signature = &[1; 64];
    for claim in [
        Claim::Ed25519 { key: &[1; 32], message: b"", signature },
        Claim::P256 { key: &[1; 64], digest: &[1; 32], signature },
    ] {
        assert_ne!(Software::new().poll_verify(black_box(claim)), Ok(()).into());
    }
    black_box(Session::new("main", Some(head))?);
    Ok(())
}
