//! The Git objects that hold an update's pieces, and let a device ask for several at once.
//!
//! ```text
//! the ref's commit    its tree has the first pieces
//!   its parent        its tree has, for each later piece, a tree of that one and the next few
//! ```
//!
//! A device asks for the commit without its parent, and then for the tree that its last piece names.
//! The parent only keeps all of them from `git gc`. A commit is what every host takes under a ref.

use alloc::format;
use alloc::vec::Vec;

use zerocopy::IntoBytes;

use super::cut::Piece;
use crate::basics::error::Error;
use crate::basics::hash::{Hasher, ObjectId};
use crate::formats::object::{Header, Kind};
use crate::formats::patch::piece::BATCH;

pub(super) struct Chain<I> {
    pub(super) tip: I,
    pub(super) objects: Vec<(I, Kind, Vec<u8>)>,
    /// About what a device receives.
    pub(super) size: u64,
}

impl<I: ObjectId> Chain<I> {
    /// Each piece names the next, so they are made from the last to the first.
    pub(super) fn link(
        pieces: Vec<Piece>,
        time: u64,
        hasher: &mut dyn Hasher<Id = I>,
    ) -> Result<Self, Error> {
        let (mut objects, mut size) = (Vec::new(), 0);
        let mut add = |kind, bytes: Vec<u8>| {
            Header::new(kind, bytes.len() as u64).start_hash(hasher);
            hasher.update(&bytes);
            hasher.finish().inspect(|id| objects.push((*id, kind, bytes)))
        };
        let (mut blobs, mut batches) = (Vec::new(), Vec::new());
        for Piece { header, instructions, deflated } in pieces.into_iter().rev() {
            let [one, several] = [&blobs, &batches].map(|ids| *ids.last().unwrap_or(&I::ZERO));
            let parts = [header.as_bytes(), one.as_ref(), several.as_ref(), &instructions];
            size += (deflated + size_of_val(&header) + 3 * I::LEN) as u64;
            blobs.push(add(Kind::Blob, parts.concat())?);
            batches.push(add(Kind::Tree, tree("100644", 2, blobs.iter().rev().take(BATCH)))?);
        }
        let first = batches.pop().unwrap_or(I::ZERO);
        let later = add(Kind::Tree, tree("40000", 7, batches.iter().rev()))?;
        let people = format!("author gitpack <> {time} +0000\ncommitter gitpack <> {time} +0000\n");
        let parent = add(Kind::Commit, format!("tree {later}\n{people}\nPieces\n").into())?;
        let tip = format!("tree {first}\nparent {parent}\n{people}\nPrepared update\n");
        let tip = add(Kind::Commit, tip.into())?;
        objects.reverse();
        Ok(Self { tip, objects, size })
    }
}

/// The names are numbers of equal length, since git stores and sends blobs in the order of their names.
fn tree<'i, I: ObjectId>(mode: &str, width: usize, ids: impl Iterator<Item = &'i I>) -> Vec<u8> {
    let mut tree = Vec::new();
    for (number, id) in ids.enumerate() {
        tree.extend(format!("{mode} {number:0width$}\0").bytes());
        tree.extend(id.as_ref());
    }
    tree
}
