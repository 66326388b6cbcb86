//! Which names are safe to check out.

use crate::basics::error::Defect;

/// Takes a name in pieces, and refuses one that leaves its directory or makes it a repository.
/// A device's FAT driver parts a path at backslashes too, so each such part counts as a name.
#[derive(Default)]
pub(super) struct NameCheck {
    /// The bytes so far, in lower case, or all ones once they are more than four. None is 0.
    short: u32,
}

impl NameCheck {
    pub(super) fn push(&mut self, bytes: &[u8]) -> Result<(), Defect> {
        for byte in bytes {
            match byte {
                b'/' => return Err(Defect::FileName),
                b'\\' => self.end()?,
                _ => {
                    let shifted = self.short.saturating_mul(256);
                    self.short = shifted | u32::from(byte.to_ascii_lowercase());
                }
            }
        }
        Ok(())
    }

    /// Ends the name, and starts the next.
    pub(super) fn end(&mut self) -> Result<(), Defect> {
        match &core::mem::take(&mut self.short).to_be_bytes() {
            b"\0\0\0." | b"\0\0.." | b".git" => Err(Defect::FileName),
            _ => Ok(()),
        }
    }
}
