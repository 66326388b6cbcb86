//! The hash engines that come with the crate.

use core::fmt;

use super::{Hasher, Sha1Id};
use crate::basics::error::Error;

macro_rules! engine {
    ($(#[$meta:meta])* $name:ident($inner:ty) -> $id:ty, |$state:ident| $finish:expr) => {
        $(#[$meta])*
        #[derive(Clone, Default)]
        pub struct $name(Option<$inner>);

        impl $name {
            /// A new engine.
            pub const fn new() -> Self {
                Self(None)
            }
        }

        impl Hasher for $name {
            type Id = $id;

            fn reset(&mut self) {
                self.0 = None;
            }

            #[inline]
            fn update(&mut self, bytes: &[u8]) {
                self.0.get_or_insert_default().update(bytes);
            }

            fn finish(&mut self) -> Result<$id, Error> {
                let $state = self.0.take().unwrap_or_default();
                $finish
            }

            #[cfg(feature = "fast")]
            fn allows_lanes(&self) -> bool {
                true
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(stringify!($name))
            }
        }
    };
}

engine! {
    /// Small, portable SHA-1 (`sha1_smol`). It does not detect collision attacks.
    Sha1(sha1_smol::Sha1) -> Sha1Id, |state| Ok(Sha1Id::new(state.digest().bytes()))
}

#[cfg(feature = "sha1dc")]
engine! {
    /// SHA-1 that refuses collision attacks, as git's does, on the CPU's SHA instructions where it
    /// has them (`sha1dc`).
    Sha1Dc(sha1dc::Hasher) -> Sha1Id, |state| match state.finalize() {
        Ok(digest) => Ok(Sha1Id::new(digest.to_bytes())),
        Err(_) => Err(crate::basics::error::ErrorKind::Collision.into()),
    }
}

#[cfg(feature = "sha256")]
use {super::Sha256Id, sha2::Digest as _};

#[cfg(feature = "sha256")]
engine! {
    /// SHA-256 (`sha2`).
    Sha256(sha2::Sha256) -> Sha256Id, |state| Ok(Sha256Id::new(state.finalize().into()))
}
