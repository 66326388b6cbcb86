//! SSH's encoding of fields (RFC 4251). A string is a length of 4 bytes and that many bytes. Numbers
//! have their highest byte first.

use crate::basics::error::Refusal;

/// The fields that are yet to be read.
#[derive(Clone, Copy)]
pub(super) struct Fields<'a>(pub(super) &'a [u8]);

impl<'a> Fields<'a> {
    /// [`string`](Self::string) for a `const fn`.
    #[inline(never)]
    pub(super) const fn next_string(&mut self) -> Option<&'a [u8]> {
        let [0, 0, high, low, rest @ ..] = self.0 else { return None };
        let len = u16::from_be_bytes([*high, *low]) as usize;
        let Some((string, rest)) = rest.split_at_checked(len) else { return None };
        self.0 = rest;
        Some(string)
    }

    pub(super) fn string(&mut self) -> Result<&'a [u8], Refusal> {
        self.next_string().ok_or(Refusal::Malformed)
    }

    /// Passes a string that must be `expected`.
    #[inline(never)]
    pub(super) fn expect(&mut self, expected: &[u8], fault: Refusal) -> Result<(), Refusal> {
        if self.string()? == expected { Ok(()) } else { Err(fault) }
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<&'a [u8; N], Refusal> {
        let (array, rest) = self.0.split_first_chunk().ok_or(Refusal::Malformed)?;
        self.0 = rest;
        Ok(array)
    }

    pub(super) fn number(&mut self) -> Result<u64, Refusal> {
        self.array().copied().map(u64::from_be_bytes)
    }

    /// What has been read since `earlier`.
    pub(super) fn since(self, earlier: Self) -> &'a [u8] {
        earlier.0.get(..earlier.0.len().wrapping_sub(self.0.len())).unwrap_or(&[])
    }

    pub(super) fn end(self) -> Result<(), Refusal> {
        if self.0.is_empty() { Ok(()) } else { Err(Refusal::Malformed) }
    }
}
