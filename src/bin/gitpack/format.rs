//! Working out the object format, and going from that value to the types.

use gitpack::Hasher;
use gitpack::hash::{ObjectFormat, Sha1Dc, Sha256};
pub use gitpack::host::{format_of_pack as of_pack, format_of_sound_pack as of_sound_pack};

/// The command's hashers. Its SHA-1 always detects collisions.
pub trait Hash: Hasher + Default + Clone + Send + Sync + 'static {}
impl Hash for Sha1Dc {}
impl Hash for Sha256 {}

/// Calls `function::<H>(arguments)` with the hasher of an [`ObjectFormat`].
macro_rules! by_format {
    ($format:expr, $($function:ident)::+($($argument:expr),* $(,)?)) => {
        match $format {
            gitpack::hash::ObjectFormat::Sha256 => $($function)::+::<gitpack::hash::Sha256>($($argument),*),
            _ => $($function)::+::<gitpack::hash::Sha1Dc>($($argument),*),
        }
    };
}
pub(crate) use by_format;

/// The format whose ids have this many hex digits.
pub fn of_hex_len(len: usize) -> Option<ObjectFormat> {
    [(40, ObjectFormat::Sha1), (64, ObjectFormat::Sha256)]
        .into_iter()
        .find(|it| it.0 == len)
        .map(|it| it.1)
}
