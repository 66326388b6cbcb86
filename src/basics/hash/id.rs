//! The two kinds of object id.

use core::cmp::Ordering;
use core::fmt;
use core::str::FromStr;

use crate::basics::MICROCONTROLLER;
use crate::basics::error::{Error, Misuse};

/// The hash algorithm of a repository, as a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ObjectFormat {
    /// Ids are [`Sha1Id`].
    Sha1,
    /// Ids are [`Sha256Id`].
    Sha256,
}

impl ObjectFormat {
    /// Git's name for it: `sha1` or `sha256`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Sha1 => "sha1",
            Self::Sha256 => "sha256",
        }
    }

    /// The format that git calls `name`.
    pub fn from_name(name: &[u8]) -> Option<Self> {
        [Self::Sha1, Self::Sha256].into_iter().find(|format| format.name().as_bytes() == name)
    }

    /// The number that stands for it in file headers.
    pub(crate) const fn number(self) -> u8 {
        match self {
            Self::Sha1 => 1,
            Self::Sha256 => 2,
        }
    }
}

impl fmt::Display for ObjectFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

pub(super) mod sealed {
    use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

    pub trait Sealed: core::panic::RefUnwindSafe {
        /// The id as a field of an on-disk struct.
        type Raw: FromBytes + IntoBytes + Unaligned + Immutable + KnownLayout + Copy + Ord;

        fn from_raw(raw: Self::Raw) -> Self;
        fn to_raw(self) -> Self::Raw;
    }
}

/// An object id or a file's checksum: [`Sha1Id`] or [`Sha256Id`]. It displays and parses as hex.
/// It is sealed.
pub trait ObjectId:
    sealed::Sealed
    + Copy
    + Ord
    + core::hash::Hash
    + fmt::Debug
    + fmt::Display
    + FromStr<Err = Error>
    + AsRef<[u8]>
    + AsMut<[u8]>
    + Send
    + Sync
    + 'static
{
    /// The algorithm.
    const FORMAT: ObjectFormat;
    /// The width in bytes.
    const LEN: usize;
    /// All zeros, which git uses for "no object".
    const ZERO: Self;

    /// The id with these bytes, if they are as many as [`LEN`](Self::LEN).
    fn from_slice(bytes: &[u8]) -> Option<Self>;

    /// The id that `hex` spells in full, in either letter case.
    fn from_hex(hex: &[u8]) -> Option<Self> {
        let (pairs, []) = hex.as_chunks::<2>() else { return None };
        let mut id = Self::ZERO;
        if !MICROCONTROLLER {
            return (pairs.len() == Self::LEN && parse_pairs(pairs, id.as_mut())).then_some(id);
        }
        for (byte, [high, low]) in id.as_mut().iter_mut().zip(pairs) {
            *byte = hex_digit(*high)? << 4 | hex_digit(*low)?;
        }
        (pairs.len() == Self::LEN).then_some(id)
    }
}

/// Fills `bytes`, and tells whether all digits were hex. Digits and letters come at random, so code that
/// branches on them takes ten times as long; a microcontroller has that code, which is smaller.
#[inline(always)]
fn parse_pairs(pairs: &[[u8; 2]], bytes: &mut [u8]) -> bool {
    let is_hex =
        |digit: u8| (digit.wrapping_sub(b'0') < 10) | ((digit | 0x20).wrapping_sub(b'a') < 6);
    for (byte, pair) in bytes.iter_mut().zip(pairs) {
        let pair = u16::from_le_bytes(*pair);
        let values = (pair & 0x0f0f) + 9 * (pair >> 6 & 0x0101);
        *byte = (values << 4 | values >> 8) as u8;
    }
    pairs.as_flattened().iter().fold(true, |all, digit| all & is_hex(*digit))
}

pub(crate) const fn hex_digit(digit: u8) -> Option<u8> {
    match digit {
        b'0'..=b'9' => Some(digit - b'0'),
        b'a'..=b'f' => Some(digit - b'a' + 10),
        b'A'..=b'F' => Some(digit - b'A' + 10),
        _ => None,
    }
}

/// Spells `bytes` in lower-case hex at the start of `text`, as far as it has room.
pub(crate) fn to_hex<'a>(bytes: &[u8], text: &'a mut [u8]) -> &'a [u8] {
    let digit = |n: u8| if n < 10 { b'0' + n } else { b'a' + n - 10 };
    for (pair, byte) in text.as_chunks_mut::<2>().0.iter_mut().zip(bytes) {
        *pair = [digit(byte >> 4), digit(byte & 15)];
    }
    text.get(..bytes.len() * 2).unwrap_or(text)
}

macro_rules! id {
    ($(#[$meta:meta])* $name:ident, $format:ident, $len:literal) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
        #[repr(transparent)]
        pub struct $name([u8; $len]);

        impl $name {
            /// The id with these bytes.
            pub const fn new(bytes: [u8; $len]) -> Self {
                Self(bytes)
            }

            /// Its bytes.
            pub const fn as_bytes(&self) -> &[u8; $len] {
                &self.0
            }
        }

        impl Ord for $name {
            #[inline]
            fn cmp(&self, other: &Self) -> Ordering {
                if MICROCONTROLLER {
                    return self.0.cmp(&other.0);
                }
                // Nearly all ids differ in their first word, which spares a call to `memcmp`.
                let word = |id: &Self| id.0.first_chunk().map(|word| u64::from_be_bytes(*word));
                word(self).cmp(&word(other)).then_with(|| self.0.cmp(&other.0))
            }
        }

        impl PartialOrd for $name {
            #[inline]
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                Some(self.cmp(other))
            }
        }

        impl sealed::Sealed for $name {
            type Raw = [u8; $len];

            #[inline]
            fn from_raw(raw: Self::Raw) -> Self {
                Self(raw)
            }

            #[inline]
            fn to_raw(self) -> Self::Raw {
                self.0
            }
        }

        impl ObjectId for $name {
            const FORMAT: ObjectFormat = ObjectFormat::$format;
            const LEN: usize = $len;
            const ZERO: Self = Self([0; $len]);

            #[inline]
            fn from_slice(bytes: &[u8]) -> Option<Self> {
                bytes.try_into().ok().map(Self)
            }
        }

        impl From<[u8; $len]> for $name {
            fn from(bytes: [u8; $len]) -> Self {
                Self(bytes)
            }
        }

        impl AsRef<[u8]> for $name {
            #[inline]
            fn as_ref(&self) -> &[u8] {
                &self.0
            }
        }

        impl AsMut<[u8]> for $name {
            #[inline]
            fn as_mut(&mut self) -> &mut [u8] {
                &mut self.0
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(hex: &str) -> Result<Self, Error> {
                Self::from_hex(hex.as_bytes()).ok_or(Misuse::Hex.into())
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(str::from_utf8(to_hex(&self.0, &mut [0; 2 * $len])).map_err(|_| fmt::Error)?)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        #[cfg(feature = "defmt")]
        impl defmt::Format for $name {
            fn format(&self, f: defmt::Formatter<'_>) {
                for byte in self.0 {
                    defmt::write!(f, "{=u8:02x}", byte);
                }
            }
        }
    };
}

id! {
    /// An id in a SHA-1 repository: 20 bytes.
    Sha1Id, Sha1, 20
}

id! {
    /// An id in a SHA-256 repository: 32 bytes.
    Sha256Id, Sha256, 32
}
