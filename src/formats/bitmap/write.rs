//! Writing a bitmap file, with its look-up table and its hashes of names.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use embedded_io::Write;
use zerocopy::IntoBytes;

use super::entry::{EntryHeader, NO_ROW, Row};
use super::{Bits, CLOSED, Compressed, Header, KINDS, NAMES, SIGNATURE, TABLE};
use crate::basics::error::Error;
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::sink::Checksummed;
use crate::formats::object::Kind;

/// How many of the entries before it are tried as an entry's base.
const WINDOW: usize = 16;
/// The longest chain of bases. A reader takes every one of them for one answer.
const DEPTH: u32 = 64;

/// Git's hash of a path, carried on over more of it.
pub(crate) fn extend_name_hash(hash: u32, bytes: &[u8]) -> u32 {
    let counted = bytes.iter().filter(|byte| !matches!(byte, b' ' | b'\t' | b'\n' | b'\r'));
    counted.fold(hash, |hash, byte| (hash >> 2).wrapping_add(u32::from(*byte) << 24))
}

/// All that a file says.
pub(crate) struct Contents<'a, I> {
    /// Of the index.
    pub(crate) checksum: I,
    /// By rank. Those of earlier layers are `None`.
    pub(crate) kinds: &'a [Option<Kind>],
    /// Each commit's position, and what it reaches. Neighbours should be alike.
    pub(crate) commits: &'a [(u32, Compressed)],
    /// By position, for the last layer.
    pub(crate) names: &'a [u32],
}

impl<I: ObjectId> Contents<'_, I> {
    /// Flushes, and returns the file's checksum.
    pub(crate) fn write<W: Write>(
        &self,
        hasher: impl Hasher<Id = I>,
        out: W,
    ) -> Result<I, Error<W::Error>> {
        let header = Header {
            signature: SIGNATURE,
            version: 1.into(),
            flags: (CLOSED | NAMES | TABLE).into(),
            commits: (self.commits.len() as u32).into(),
        };
        let mut out = Checksummed::new(hasher, out);
        out.put(header.as_bytes())?;
        out.put(self.checksum.as_ref())?;
        let mut bits = Bits::new(self.kinds.len() as u32);
        for kind in KINDS {
            bits.clear();
            let ranks = (0..).zip(self.kinds).filter(|(_, its)| **its == Some(kind));
            ranks.for_each(|(rank, _)| _ = bits.insert(rank));
            Compressed::new(bits.set()).write(&mut out)?;
        }

        let mut positions: Vec<u32> = self.commits.iter().map(|(position, _)| *position).collect();
        positions.sort_unstable();
        let (mut rows, mut depths) = (Vec::new(), Vec::new());
        let mut window = VecDeque::new();
        for (number, (position, whole)) in self.commits.iter().enumerate() {
            let mut plain = Bits::new(self.kinds.len() as u32);
            whole.add_to(&mut plain);
            let best =
                best_base(&plain, &window, &depths).filter(|(_, xor)| xor.len() < whole.len());
            window.truncate(WINDOW - 1);
            window.push_front(plain);
            let (back, stored) = best.as_ref().map_or((0, whole), |(back, xor)| (*back, xor));
            let base = (back > 0).then_some(number - back);
            depths.push(base.map_or(0, |base| depths[base] + 1));
            let row_of = |base: usize| positions.partition_point(|it| *it < self.commits[base].0);
            let base = base.map_or(NO_ROW, |base| row_of(base) as u32).into();
            let position = (*position).into();
            rows.push(Row { position, offset: out.position().into(), base });
            out.put(EntryHeader { position, back: back as u8, flags: 0 }.as_bytes())?;
            stored.write(&mut out)?;
        }
        rows.sort_unstable_by_key(|row| row.position.get());
        out.put(rows.as_bytes())?;
        self.names.iter().try_for_each(|name| out.put_u32(*name))?;
        out.finish()
    }
}

/// How far back the entry lies whose XOR with `plain` is smallest, and that XOR. `window` has the last
/// entries, the latest first, and `depths` the length of each earlier entry's chain.
fn best_base(plain: &Bits, window: &VecDeque<Bits>, depths: &[u32]) -> Option<(usize, Compressed)> {
    let usable = (1..).zip(window).zip(depths.iter().rev()).filter(|(_, depth)| **depth < DEPTH);
    // Of bases that are as good, the one with the shortest chain is quickest to read.
    let ((back, base), _) = usable.min_by_key(|((_, base), depth)| {
        (Compressed::len_of_xor(plain.set(), base.set()), **depth)
    })?;
    let mut xor = plain.clone();
    xor.toggle(base);
    Some((back, Compressed::new(xor.set())))
}
