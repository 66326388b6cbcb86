//! EWAH, the compression of each bitmap.
//!
//! ```text
//! u32 bits, u32 W, W × u64 words, u32 the number of the last marker
//! words    a marker, its literal words, the next marker, …
//! marker   literal words:31  run of words:32  the run's bit:1      the run comes first
//! ```

use zerocopy::big_endian::U32;

use super::set::Word;
use crate::basics::error::{Defect, Error, ErrorKind};
use crate::basics::source::{File, Source};

/// Where a file keeps one compressed bitmap.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ewah {
    pub(super) start: u64,
    bits: u32,
    words: u32,
}

/// The same word, from the `first`-th of the plain bitmap up to `end`.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub(super) word: u64,
    pub(super) first: u64,
    pub(super) end: u64,
}

impl Ewah {
    pub(super) const EMPTY: Self = Self { start: 0, bits: 0, words: 0 };

    /// The bitmap at `start`, which must end by `limit`.
    pub(super) fn open<S: Source>(
        file: &File<S>,
        start: u64,
        limit: u64,
    ) -> Result<Self, Error<S::Error>> {
        let [bits, words] = file.get::<[U32; 2]>(start)?.map(U32::get);
        let ewah = Self { start, bits, words };
        if ewah.end() <= limit { Ok(ewah) } else { Err(file.error(start, ErrorKind::Truncated)) }
    }

    pub(super) fn end(&self) -> u64 {
        self.start.saturating_add(12 + 8 * u64::from(self.words))
    }

    /// Its words, of which no bit may lie at `objects` or above.
    pub(super) fn runs<'a, S>(&self, file: &'a File<S>, objects: u32) -> Runs<'a, S> {
        Runs { file, at: self.start + 8, left: self.words, literals: 0, next: 0, objects }
    }

    /// Flips its bits in `words`.
    pub(super) fn toggle<S: Source>(
        &self,
        file: &File<S>,
        objects: u32,
        words: &mut [Word],
    ) -> Result<(), Error<S::Error>> {
        let mut runs = self.runs(file, objects);
        while let Some(run) = runs.next()? {
            if run.word != 0 {
                flip(words, run.first as usize..run.end as usize, run.word);
            }
        }
        Ok(())
    }

    /// The bit of `rank`.
    pub(super) fn get<S: Source>(
        &self,
        file: &File<S>,
        objects: u32,
        rank: u32,
    ) -> Result<bool, Error<S::Error>> {
        let mut runs = self.runs(file, objects);
        while let Some(run) = runs.next()? {
            if run.end > u64::from(rank / 64) {
                return Ok(run.word >> (rank % 64) & 1 == 1);
            }
        }
        Ok(false)
    }

    /// Checks every word, and the two numbers that only other readers use: git sizes its memory by
    /// the number of bits.
    pub(super) fn verify<S: Source>(
        &self,
        file: &File<S>,
        objects: u32,
    ) -> Result<(), Error<S::Error>> {
        let mut runs = self.runs(file, objects.min(self.bits));
        while runs.next()?.is_some() {}
        if runs.next > u64::from(self.bits / 64) + 1 || file.u32(runs.at)? >= self.words {
            return Err(file.error(self.start, Defect::Ewah));
        }
        Ok(())
    }
}

fn flip(words: &mut [Word], range: core::ops::Range<usize>, bits: u64) {
    for word in words.get_mut(range).unwrap_or(&mut []) {
        *word = (u64::from_le_bytes(*word) ^ bits).to_le_bytes();
    }
}

pub(super) struct Runs<'a, S> {
    file: &'a File<S>,
    /// The next word of the file, how many are `left`, and how many of those are `literals`.
    at: u64,
    left: u32,
    literals: u32,
    /// The next word of the plain bitmap.
    next: u64,
    objects: u32,
}

impl<S: Source> Runs<'_, S> {
    /// The next run, which is never empty.
    #[inline]
    pub(super) fn next(&mut self) -> Result<Option<Run>, Error<S::Error>> {
        while let Some(left) = self.left.checked_sub(1) {
            let (at, stored) = (self.at, self.file.u64(self.at)?);
            let (word, len) = match self.literals.checked_sub(1) {
                Some(literals) => {
                    self.literals = literals;
                    (stored, 1)
                }
                None => {
                    self.literals = (stored >> 33) as u32;
                    ((stored & 1).wrapping_neg(), u64::from((stored >> 1) as u32))
                }
            };
            let run = Run { word, first: self.next, end: self.next.saturating_add(len) };
            (self.at, self.left, self.next) = (at + 8, left, run.end);
            let top = run.end.saturating_mul(64).saturating_sub(word.leading_zeros().into());
            if self.literals > left || len > 0 && word != 0 && top > self.objects.into() {
                return Err(self.file.error(at, Defect::Ewah));
            }
            if len > 0 {
                return Ok(Some(run));
            }
        }
        Ok(None)
    }
}

/// A compressed bitmap on the heap.
#[cfg(feature = "alloc")]
pub(crate) struct Compressed {
    bits: u32,
    words: alloc::vec::Vec<u64>,
    last_marker: usize,
}

#[cfg(feature = "alloc")]
impl Compressed {
    pub(crate) fn new(set: super::Set<'_>) -> Self {
        let len = set.0.iter().rposition(|word| *word != [0; 8]).map_or(0, |last| last + 1);
        let (mut words, mut last_marker, mut top) = (alloc::vec![0], 0, 0);
        // Fewer than 2³² objects fill neither of a marker's counts.
        for word in set.words().take(len) {
            let marker = words[last_marker];
            if word != 0 && word != u64::MAX {
                words[last_marker] += 1 << 33;
                words.push(word);
            } else if marker == 0 || marker >> 33 == 0 && marker & 1 == word & 1 {
                words[last_marker] = (marker | word & 1) + 2;
            } else {
                last_marker = words.len();
                words.push(2 | word & 1);
            }
            top = word;
        }
        let bits = (64 * len as u64).saturating_sub(top.leading_zeros().into()) as u32;
        Self { bits, words, last_marker }
    }

    /// How many words it has.
    pub(super) fn len(&self) -> usize {
        self.words.len()
    }

    /// How many the XOR of two sets would have, give or take the markers at its ends.
    pub(super) fn len_of_xor(a: super::Set<'_>, b: super::Set<'_>) -> usize {
        let (mut len, mut last) = (1, 0);
        for word in a.words().zip(b.words()).map(|(a, b)| a ^ b) {
            len += usize::from((word.wrapping_add(1) > 1) | (word != last));
            last = word;
        }
        len
    }

    /// Sets its bits in `plain`.
    pub(crate) fn add_to(&self, plain: &mut super::Bits) {
        let (mut words, mut plain) = (&self.words[..], &mut plain.0[..]);
        while let Some(marker) = words.split_off_first() {
            let run = plain.split_off_mut(..(marker >> 1) as u32 as usize).unwrap_or_default();
            if marker & 1 == 1 {
                run.fill([u8::MAX; 8]);
            }
            let literals = words.split_off(..(marker >> 33) as usize).unwrap_or_default();
            let under = plain.split_off_mut(..literals.len()).unwrap_or_default();
            for (word, literal) in under.iter_mut().zip(literals) {
                *word = (u64::from_le_bytes(*word) | literal).to_le_bytes();
            }
        }
    }

    pub(super) fn write<H: crate::basics::hash::Hasher, W: embedded_io::Write>(
        &self,
        out: &mut crate::basics::sink::Checksummed<H, W>,
    ) -> Result<(), Error<W::Error>> {
        out.put_u32(self.bits)?;
        out.put_u32(self.words.len() as u32)?;
        self.words.iter().try_for_each(|word| out.put(&word.to_be_bytes()))?;
        out.put_u32(self.last_marker as u32)
    }
}
