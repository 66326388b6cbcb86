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
                let $state = &mut self.0;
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
    Sha1(sha1_smol::Sha1) -> Sha1Id, |state| {
        Ok(Sha1Id::new(state.take().unwrap_or_default().digest().bytes()))
    }
}

#[cfg(feature = "sha1dc")]
engine! {
    /// SHA-1 that refuses collision attacks, as git's does, on the CPU's SHA instructions where it
    /// has them (`sha1dc`). In a kernel or under UEFI on x86 it is `sha1-checked`.
    Sha1Dc(crates::Sha1Dc) -> Sha1Id, |state| {
        crates::sha1(state).map(Sha1Id::new).ok_or(crate::basics::error::ErrorKind::Collision.into())
    }
}

#[cfg(feature = "sha256")]
engine! {
    /// SHA-256 (`sha2`).
    Sha256(crates::sha2::Sha256) -> super::Sha256Id, |state| {
        Ok(super::Sha256Id::new(state.take().unwrap_or_default().finalize().into()))
    }
}

#[cfg(feature = "sha256")]
use crates::sha2::Digest as _;

#[cfg(not(all(
    any(target_arch = "x86", target_arch = "x86_64"),
    any(target_os = "none", target_os = "uefi")
)))]
mod crates {
    #[cfg(feature = "sha1dc")]
    pub(super) use sha1dc::Hasher as Sha1Dc;
    #[cfg(feature = "sha256")]
    pub(super) use sha2;

    #[cfg(feature = "sha1dc")]
    #[inline]
    pub(super) fn sha1(state: &mut Option<Sha1Dc>) -> Option<[u8; 20]> {
        state.take().unwrap_or_default().finalize().ok().map(|digest| digest.to_bytes())
    }
}

/// Portable crates, for targets that have no vector registers.
#[cfg(all(
    any(target_arch = "x86", target_arch = "x86_64"),
    any(target_os = "none", target_os = "uefi")
))]
mod crates {
    #[cfg(feature = "sha256")]
    pub(super) use sha2_soft as sha2;

    #[cfg(feature = "sha1dc")]
    #[derive(Clone, Default)]
    pub(super) struct Sha1Dc(sha1_checked::Sha1);

    #[cfg(feature = "sha1dc")]
    impl Sha1Dc {
        pub(super) fn update(&mut self, bytes: &[u8]) {
            sha1_checked::Digest::update(&mut self.0, bytes);
        }
    }

    #[cfg(feature = "sha1dc")]
    pub(super) fn sha1(state: &mut Option<Sha1Dc>) -> Option<[u8; 20]> {
        // Taking the `Option` would put a second copy of 850 bytes on the stack.
        let result = core::mem::take(&mut state.get_or_insert_default().0).try_finalize();
        (!result.has_collision()).then(|| (*result.hash()).into())
    }
}
