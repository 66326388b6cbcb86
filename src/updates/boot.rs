//! What a bootloader tells an updater.

/// What the bootloader says of the last update. The slots alone cannot tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Boot {
    /// The running images are there to stay, so the spare slots may be written.
    Confirmed,
    /// A running image is on trial and its spare slot holds the fallback, or a swap has been
    /// asked for. The updater then does nothing.
    OnTrial,
    /// The bootloader has given up the release that was ready. It is not fetched again.
    Reverted,
    /// The updater finds out by itself, from the bootloader that it was told of by `set_bootloader`.
    Ask,
}
