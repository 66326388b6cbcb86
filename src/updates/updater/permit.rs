//! The permit to write the spare slots, and the two ways to get one.
//!
//! This file decides what code a device runs. An unsigned release is refused in [`Checked::poll`].

use core::task::{Poll, ready};

use super::fields::Reader;
use super::listing::Listing;
use super::serials::Serials;
use crate::basics::error::Refusal;
use crate::basics::hash::ObjectId;
use crate::formats::sshsig::rule::{Stamp, has_key, key_mark, may_vouch};
use crate::formats::sshsig::{PublicKey, Verifier};

/// What the firmware demands of a release.
#[derive(Clone, Copy)]
pub(super) struct Terms<'a> {
    pub(super) allows_older: bool,
    /// Without them, no signature is checked.
    pub(super) keys: Option<&'a [PublicKey]>,
    /// The date of the firmware's build, or 0.
    pub(super) built: u64,
}

/// What the state knows of earlier releases.
pub(super) struct Past<'a> {
    /// What a release must not be older than.
    pub(super) floor: Stamp,
    pub(super) serials: &'a Serials,
    /// Whether the images that run are those of the release that has set the floor.
    pub(super) knows_running: bool,
}

/// Shows that the state's next release is trusted. No slot can be written without one.
#[derive(Clone, Copy)]
pub(super) struct Permit(());

impl Permit {
    /// The permit for a release that has just been checked, and accepted.
    pub(super) const fn grant(_: &Checked) -> Self {
        Self(())
    }

    /// The permit of an earlier update, for the state's next release. It holds for as long as that key
    /// is trusted, unless newer firmware has been flashed by hand. Whatever raises a serial drops the
    /// next release.
    pub(super) fn recall(next: &Stamp, past: &Past<'_>, terms: &Terms<'_>) -> Option<Self> {
        let is_recent = next.date >= terms.built || past.knows_running;
        let is_trusted = terms.keys.is_none_or(|keys| has_key(keys, next.signer));
        (is_trusted && (is_recent || terms.allows_older)).then_some(Self(()))
    }
}

/// What the signature of a release has vouched for.
pub(super) struct Checked {
    is_in_order: bool,
    stamp: Stamp,
}

impl Checked {
    /// Judges the object that the ref names, which `reader` has just read whole. An older tag is not
    /// refused if its commit `runs` already, since it installs nothing.
    pub(super) fn poll<I: ObjectId>(
        reader: &mut Reader<I>,
        listing: &Listing<I>,
        (past, runs): (&Past<'_>, bool),
        terms: &Terms<'_>,
        verifier: &mut dyn Verifier,
    ) -> Poll<Result<Self, Refusal>> {
        may_vouch(reader.fields.named(), listing.is_under_tags && terms.keys.is_some())?;
        let mut stamp = Stamp { date: reader.date(), serial: 0, signer: [0; 4] };
        let mut is_floor_void = false;
        if let Some(keys) = terms.keys {
            let (index, serial) = ready!(reader.poll_signer(keys, verifier))?;
            stamp.signer = keys.get(index).map(key_mark).unwrap_or_default();
            stamp.serial = serial;
            if serial != 0 && serial < past.serials.highest(stamp.signer) {
                return Poll::Ready(Err(Refusal::Revoked));
            }
            is_floor_void = past.floor.is_withdrawn(keys);
        }
        // Where the state does not tell how new the running firmware is, its own date does.
        let is_floor_sure = !is_floor_void && past.knows_running;
        let is_in_order = (is_floor_void || stamp.follows(&past.floor))
            && (is_floor_sure || stamp.date >= terms.built);
        Poll::Ready(match is_in_order || terms.allows_older || runs {
            true => Ok(Self { is_in_order, stamp }),
            false => Err(Refusal::Older),
        })
    }

    /// Whether it does not go back.
    pub(super) const fn is_in_order(&self) -> bool {
        self.is_in_order
    }

    /// It names no signer if no signature was checked.
    pub(super) const fn stamp(&self) -> &Stamp {
        &self.stamp
    }
}
