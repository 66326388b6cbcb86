//! Refusing a file by what it is.

use anyhow::{Result, bail};
use gitpack::host::Content;

/// Refuses what is not a pack, saying what it is.
pub fn expect_pack(bytes: &[u8]) -> Result<()> {
    match Content::of(bytes) {
        Content::Pack => Ok(()),
        other => bail!("offset 0: not a pack, but {}", other.describe()),
    }
}
