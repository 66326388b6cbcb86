//! Sets of objects, a bit for each.

use core::fmt;

/// 64 bits, the lowest first. As bytes it can lie anywhere in the caller's memory.
pub(crate) type Word = [u8; 8];

/// The bytes of memory that a [`Set`] takes, for an index of that many `objects`.
pub const fn set_size(objects: u32) -> usize {
    objects.div_ceil(64) as usize * size_of::<Word>()
}

/// Some of the objects of an index, by rank. [`Bitmap::id`](super::Bitmap::id) names them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Set<'m>(pub(super) &'m [Word]);

impl<'m> Set<'m> {
    /// Whether it has the object of `rank`.
    #[inline]
    pub fn contains(&self, rank: u32) -> bool {
        self.0.as_flattened().get(rank as usize / 8).is_some_and(|byte| byte >> (rank % 8) & 1 == 1)
    }

    /// The number of its objects.
    pub fn count(&self) -> u32 {
        self.words().map(u64::count_ones).fold(0, u32::wrapping_add)
    }

    /// The ranks of its objects, ascending.
    pub fn ranks(&self) -> impl Iterator<Item = u32> + Clone + use<'m> {
        self.words().enumerate().flat_map(|(number, mut word)| {
            core::iter::from_fn(move || {
                let bit = word.trailing_zeros();
                word &= word.checked_sub(1)?;
                Some((number as u32) << 6 | bit)
            })
        })
    }

    pub(super) fn words(&self) -> impl Iterator<Item = u64> + Clone + use<'m> {
        self.0.iter().copied().map(u64::from_le_bytes)
    }
}

impl fmt::Debug for Set<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.ranks()).finish()
    }
}

/// A [`Set`] on the heap, which can be changed.
#[cfg(feature = "alloc")]
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Bits(pub(crate) alloc::vec::Vec<Word>);

#[cfg(feature = "alloc")]
impl Bits {
    pub(crate) fn new(objects: u32) -> Self {
        Self(alloc::vec![[0; 8]; objects.div_ceil(64) as usize])
    }

    pub(crate) fn set(&self) -> Set<'_> {
        Set(&self.0)
    }

    /// Tells whether `rank` is new.
    #[inline]
    pub(crate) fn insert(&mut self, rank: u32) -> bool {
        let (byte, bit) = (&mut self.0.as_flattened_mut()[rank as usize / 8], 1 << (rank % 8));
        core::mem::replace(byte, *byte | bit) & bit == 0
    }

    pub(crate) fn add(&mut self, other: &Self) {
        for (byte, other) in self.0.as_flattened_mut().iter_mut().zip(other.0.as_flattened()) {
            *byte |= other;
        }
    }

    pub(crate) fn toggle(&mut self, other: &Self) {
        for (byte, other) in self.0.as_flattened_mut().iter_mut().zip(other.0.as_flattened()) {
            *byte ^= other;
        }
    }

    /// Whether it has all that `other` has.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        self.set().words().zip(other.set().words()).all(|(own, other)| other & !own == 0)
    }

    pub(crate) fn clear(&mut self) {
        self.0.fill([0; 8]);
    }
}
