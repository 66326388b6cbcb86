//! `DIR/state`, in memory.
//!
//! ```text
//! blocks     the start of a device's state, in erase blocks of 4 KiB; the rest counts as erased
//! handover   perhaps: "gitpack ready 1\n", and the SHA-256 of `running`, `next` and the keys
//! ```
//!
//! The handover stands in for what a bootloader knows. To a device it is junk in an unused block.

use gitpack::Sha256Id;
use gitpack::hash::ObjectFormat;
use gitpack::updater::state_format;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::flash::ERASED;

pub const BLOCK: usize = 4096;
/// Room for the trees of two releases, with about 400,000 entries each.
pub const CAPACITY: usize = 64 << 20;
const SIGNATURE: &[u8] = b"gitpack ready 1\n";
const HANDOVER_SIZE: usize = SIGNATURE.len() + size_of::<Handover>();
pub const MAX_SIZE: u64 = (CAPACITY + HANDOVER_SIZE) as u64;

/// A SHA-256, or zeros for what is not there.
pub type Digest = [u8; size_of::<Sha256Id>()];
pub const ABSENT: Digest = [0; _];

/// How things were when `ready` was last printed.
#[derive(Clone, Copy, PartialEq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Handover {
    pub running: Digest,
    pub next: Digest,
    pub keys: Digest,
}

/// Whether these may be the bytes of a state, however damaged: they have its length, or its start.
pub fn has_shape(bytes: &[u8]) -> bool {
    let starts = [0, BLOCK].map(|start| bytes.get(start..).unwrap_or(&[]));
    [0, HANDOVER_SIZE].contains(&(bytes.len() % BLOCK))
        || starts.iter().any(|start| start.starts_with(b"GPUP"))
}

#[derive(Clone, Default, PartialEq)]
pub struct State {
    blocks: Vec<u8>,
    pub handover: Option<Handover>,
}

impl State {
    pub fn new(mut blocks: Vec<u8>) -> Self {
        let whole = blocks.len() / BLOCK * BLOCK;
        let handover = blocks[whole..].strip_prefix(SIGNATURE);
        let handover = handover.and_then(|bytes| Handover::read_from_bytes(bytes).ok());
        let len = if handover.is_some() { whole } else { blocks.len().next_multiple_of(BLOCK) };
        blocks.resize(len.min(CAPACITY), ERASED);
        Self { blocks, handover }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let handover = self.handover.map(|it| [SIGNATURE, it.as_bytes()].concat());
        [&self.blocks[..], &handover.unwrap_or_default()].concat()
    }

    pub fn format(&self) -> Option<ObjectFormat> {
        state_format(&self.blocks, BLOCK)
    }

    /// Whether it has content, and no record that can be read.
    pub fn is_foreign(&self) -> bool {
        self.format().is_none() && self.blocks.iter().any(|byte| *byte != ERASED)
    }

    pub fn has_same_blocks(&self, other: &Self) -> bool {
        self.blocks == other.blocks
    }

    pub fn blocks(&self) -> &[u8] {
        &self.blocks
    }

    /// These bytes, which are erased if they were past the end.
    pub fn reach(&mut self, start: usize, len: usize) -> &mut [u8] {
        let end = start + len;
        self.blocks.resize(self.blocks.len().max(end.next_multiple_of(BLOCK)), ERASED);
        &mut self.blocks[start..end]
    }
}
