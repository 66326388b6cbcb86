//! The highest serial that each authority is known to have issued. Lower ones are revoked.

use zerocopy::big_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::formats::sshsig::PublicKey;
use crate::formats::sshsig::rule::{KeyMark, has_key, key_mark};

const AUTHORITIES: usize = 3;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C, align(4))]
pub(crate) struct Highest {
    authority: KeyMark,
    level: U64,
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(crate) struct Serials([Highest; AUTHORITIES]);

impl Serials {
    /// Whether there is a place for each authority among `keys`.
    #[inline]
    pub(crate) fn suffice_for(keys: &[PublicKey]) -> bool {
        let authorities = || keys.iter().filter(|key| key.is_authority()).map(key_mark);
        let is_first =
            |(number, mark): &(usize, KeyMark)| authorities().take(*number).all(|it| it != *mark);
        authorities().enumerate().filter(is_first).count() <= AUTHORITIES
    }

    /// The level of the serial, or 0.
    #[inline(never)]
    pub(crate) fn highest(&self, authority: KeyMark) -> u64 {
        self.0.iter().find(|it| it.authority == authority).map_or(0, |it| it.level.get())
    }

    /// Takes what is higher in `other`, and tells whether anything was.
    pub(super) fn merge(&mut self, other: &Self) -> bool {
        other.0.iter().fold(false, |any, it| any | self.raise(it.authority, it.level.get(), &[]))
    }

    /// Tells whether `level` is a new highest. An authority that is not among `keys` gives up its place
    /// only if no other is free, since firmware that is rolled back may trust it again.
    #[inline(never)]
    pub(super) fn raise(&mut self, authority: KeyMark, level: u64, keys: &[PublicKey]) -> bool {
        let is_higher = level > self.highest(authority);
        let claim = |it: &&mut Highest| match it.authority {
            mark if mark == authority => 0,
            [0, 0, 0, 0] => 1,
            mark => 2 + u8::from(has_key(keys, mark)),
        };
        if let (true, Some(place)) = (is_higher, self.0.iter_mut().min_by_key(claim)) {
            *place = Highest { authority, level: level.into() };
        }
        is_higher
    }
}
