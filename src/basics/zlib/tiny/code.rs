//! A Huffman code in the least memory: how many symbols have each length, and the symbols in order.

/// A canonical code of at most `N` symbols. Longer codes follow shorter ones, and codes of one
/// length follow their symbols' order, so no table of codes is needed.
#[derive(Clone)]
pub(super) struct Code<T: ?Sized> {
    /// For each length from 1 to 15.
    pub(super) counts: [u16; 15],
    pub(super) symbols: T,
}

impl<const N: usize> Code<[u16; N]> {
    pub(super) const EMPTY: Self = Self { counts: [0; 15], symbols: [0; N] };
}

impl Code<[u16]> {
    /// Takes the length of each symbol's code, or 0 for none. Tells whether zlib would: every
    /// string of bits must start with a code, unless `may_be_lone` and there is one of one bit, or
    /// none at all.
    #[inline(never)]
    pub(super) fn build(&mut self, lengths: &[u8], may_be_lone: bool) -> bool {
        let (mut unused, mut filled) = (1i32, 0);
        for (length, count) in (1..).zip(&mut self.counts) {
            *count = 0;
            for (symbol, own) in lengths.iter().enumerate() {
                if *own == length
                    && let Some(place) = self.symbols.get_mut(filled)
                {
                    (*place, *count, filled) = (symbol as u16, *count + 1, filled + 1);
                }
            }
            unused = 2 * unused - i32::from(*count);
        }
        unused == 0 || may_be_lone && filled <= 1 && filled == usize::from(self.counts[0])
    }

    /// The symbol that `bits` start with, lowest bit first, and the length of its code. That is
    /// over 15 if they start with no code.
    #[inline]
    pub(super) fn decode(&self, mut bits: u32) -> (u32, u32) {
        // How far the bits so far lie past the first code of their length.
        let (mut past, mut shorter, mut length) = (0usize, 0usize, 0);
        for count in &self.counts {
            (past, bits, length) = (2 * past + (bits & 1) as usize, bits >> 1, length + 1);
            let Some(beyond) = past.checked_sub(usize::from(*count)) else {
                return (self.symbols.get(shorter + past).map_or(0, |it| (*it).into()), length);
            };
            (past, shorter) = (beyond, shorter + usize::from(*count));
        }
        (0, 16)
    }
}
