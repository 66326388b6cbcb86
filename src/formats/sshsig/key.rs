//! Public keys, as a `.pub` file has them: `TYPE BASE64 COMMENT`.
//!
//! ```text
//! string  TYPE            a string is a length of 4 bytes, highest first, and that many bytes
//! string  the point       32 bytes
//! string  application     of a security key only; `ssh:` unless another was chosen
//! ```

use core::fmt;
use core::str::FromStr;

use super::security_key;
use crate::basics::error::Refusal;

const PLAIN: &[u8] = b"ssh-ed25519";
const SECURITY: &[u8] = b"sk-ssh-ed25519@openssh.com";
const LONGEST_APPLICATION: usize = 47;

/// The starts of the keys in RFC 8032, section 7.1. Anyone can sign with them.
const PUBLISHED: [u64; 5] = [
    0xd75a_9801_82b1_0ab7,
    0x3d40_17c3_e843_895a,
    0xfc51_cd8e_6218_a1a3,
    0x2781_17fc_144c_7234,
    0xec17_2b93_ad5e_563b,
];

/// What tells one key from another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Identity {
    pub(super) point: [u8; 32],
    /// Its length, its bytes, and zeros. Only a security key's is not empty.
    pub(super) application: [u8; 1 + LONGEST_APPLICATION],
}

impl Identity {
    pub(super) const EMPTY: Self =
        Self { point: [0; 32], application: [0; 1 + LONGEST_APPLICATION] };

    pub(super) fn application(&self) -> &[u8] {
        let [len, bytes @ ..] = &self.application;
        bytes.get(..usize::from(*len)).unwrap_or(&[])
    }
}

/// A key of the type `ssh-ed25519`, or a security key's `sk-ssh-ed25519@openssh.com`.
///
/// ```
/// use gitpack::sshsig::PublicKey;
///
/// // `ssh-keygen -t ed25519 -f release` makes that file.
/// const KEYS: &[PublicKey] = &[PublicKey::from_static(include_str!("../../../release.pub"))];
/// ```
#[derive(Clone, Copy)]
pub struct PublicKey {
    pub(super) identity: Identity,
    /// A pointer, so that only a program with a security key links SHA-256.
    pub(super) wrap: Option<for<'m> fn(&[u8], &[u8], &'m mut [u8]) -> &'m [u8]>,
}

impl PublicKey {
    /// The key in a `.pub` file, for a `const`: there a bad key stops the build, and the parser
    /// takes no flash.
    ///
    /// # Panics
    /// Where [`parse`](Self::parse) fails.
    pub const fn from_static(line: &'static str) -> Self {
        match Self::parse(line) {
            Ok(key) => key,
            Err(Refusal::MalformedKey) => panic!("this is not the one line of an SSH `.pub` file"),
            Err(Refusal::Application) => panic!("the key's application must have 1 to 47 bytes"),
            Err(Refusal::PublishedKey) => panic!("this is a published test key of RFC 8032"),
            Err(_) => panic!("only Ed25519 keys are supported: `ssh-keygen -t ed25519` makes one"),
        }
    }

    /// The key in a `.pub` file, which has one line.
    ///
    /// # Errors
    /// [`MalformedKey`](Refusal::MalformedKey), [`Application`](Refusal::Application),
    /// [`PublishedKey`](Refusal::PublishedKey), or the name of another type of key.
    pub const fn parse(line: &str) -> Result<Self, Refusal> {
        let line = match line.as_bytes() {
            [0xef, 0xbb, 0xbf, line @ ..] | line => line.trim_ascii(),
        };
        let (name, rest) = word(line);
        let (base64, _) = word(rest);
        let mut blob = Decoded { base64, at: 0 };
        // A second key must not pass for a comment.
        if contains(line, b'\n') || contains(line, b'\r') || !blob.string_is(name) {
            return Err(Refusal::MalformedKey);
        }
        let security = equal(name, SECURITY);
        if !security && !equal(name, PLAIN) {
            return Err(other_type(name.len()));
        }
        let mut identity = Identity::EMPTY;
        if !matches!(blob.length(), Some(32)) || !blob.read(&mut identity.point) {
            return Err(Refusal::MalformedKey);
        }
        if security {
            let [stored, bytes @ ..] = &mut identity.application;
            let Some(len) = blob.length() else { return Err(Refusal::MalformedKey) };
            let Some((bytes @ [_, ..], _)) = bytes.split_at_mut_checked(len) else {
                return Err(Refusal::Application);
            };
            if !blob.read(bytes) || contains(bytes, 0) {
                return Err(Refusal::MalformedKey);
            }
            *stored = len as u8;
        }
        if !blob.is_at_end() {
            return Err(Refusal::MalformedKey);
        }
        if is_published(&identity.point) {
            return Err(Refusal::PublishedKey);
        }
        Ok(Self { identity, wrap: if security { Some(security_key::wrap) } else { None } })
    }

    /// The key as Ed25519 has it.
    pub const fn as_bytes(&self) -> &[u8; 32] {
        &self.identity.point
    }
}

const fn is_published(point: &[u8; 32]) -> bool {
    let Some(start) = point.first_chunk() else { return false };
    let mut published = PUBLISHED.as_slice();
    while let [first, rest @ ..] = published {
        if *first == u64::from_be_bytes(*start) {
            return true;
        }
        published = rest;
    }
    false
}

/// Names a type of key by the length of its name, which a stream has before the name.
pub(super) const fn other_type(name_len: usize) -> Refusal {
    match name_len {
        // `ssh-rsa`, `ssh-dss`
        7 => Refusal::Rsa,
        // `ecdsa-sha2-nistp256` and its like, `sk-ecdsa-sha2-nistp256@openssh.com`
        19 | 34 => Refusal::Ecdsa,
        // Each type with `-cert-v01@openssh.com`
        28 | 32 | 35 | 40 | 43 => Refusal::Certificate,
        _ => Refusal::KeyType,
    }
}

/// The six bits of a base64 digit.
pub(super) const fn base64_digit(digit: u8) -> Option<u8> {
    Some(match digit {
        b'A'..=b'Z' => digit - b'A',
        b'a'..=b'z' => digit - b'a' + 26,
        b'0'..=b'9' => digit - b'0' + 52,
        b'+' => 62,
        b'/' => 63,
        _ => return None,
    })
}

/// The bytes that base64 text stands for.
struct Decoded<'a> {
    base64: &'a [u8],
    /// In bits.
    at: usize,
}

impl Decoded<'_> {
    const fn bits(&mut self, mut count: usize) -> Option<usize> {
        let mut value = 0;
        while count > 0 {
            let Some((_, [digit, ..])) = self.base64.split_at_checked(self.at / 6) else {
                return None;
            };
            let Some(digit) = base64_digit(*digit) else { return None };
            value = value << 1 | (digit as usize >> (5 - self.at % 6) & 1);
            (self.at, count) = (self.at + 1, count - 1);
        }
        Some(value)
    }

    const fn length(&mut self) -> Option<usize> {
        if let Some(0) = self.bits(16) { self.bits(16) } else { None }
    }

    const fn read(&mut self, mut to: &mut [u8]) -> bool {
        while let [first, rest @ ..] = to {
            let Some(byte) = self.bits(8) else { return false };
            (*first, to) = (byte as u8, rest);
        }
        true
    }

    const fn string_is(&mut self, mut text: &[u8]) -> bool {
        let mut same = matches!(self.length(), Some(len) if len == text.len());
        while let [first, rest @ ..] = text {
            same &= matches!(self.bits(8), Some(byte) if byte == *first as usize);
            text = rest;
        }
        same
    }

    /// Whether only padding is left: two zero bits and a `=` for each byte that a group lacks.
    const fn is_at_end(&mut self) -> bool {
        let spare = (6 - self.at % 6) % 6;
        matches!(self.bits(spare), Some(0))
            && matches!(
                (spare, self.base64.split_at_checked(self.at / 6)),
                (0, Some((_, b""))) | (2, Some((_, b"="))) | (4, Some((_, b"==")))
            )
    }
}

/// The first word, and what follows the blanks after it.
const fn word(text: &[u8]) -> (&[u8], &[u8]) {
    let mut len = 0;
    while let Some((word, rest)) = text.split_at_checked(len) {
        if let [b' ' | b'\t', ..] = rest {
            return (word, rest.trim_ascii_start());
        }
        len += 1;
    }
    (text, &[])
}

const fn contains(mut text: &[u8], byte: u8) -> bool {
    while let [first, rest @ ..] = text {
        if *first == byte {
            return true;
        }
        text = rest;
    }
    false
}

const fn equal(mut a: &[u8], mut b: &[u8]) -> bool {
    while let ([x, a_rest @ ..], [y, b_rest @ ..]) = (a, b) {
        if *x != *y {
            return false;
        }
        (a, b) = (a_rest, b_rest);
    }
    a.is_empty() && b.is_empty()
}

impl FromStr for PublicKey {
    type Err = Refusal;

    fn from_str(line: &str) -> Result<Self, Refusal> {
        Self::parse(line)
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.identity == other.identity
    }
}

impl Eq for PublicKey {}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PublicKey(")?;
        self.as_bytes().iter().try_for_each(|byte| write!(f, "{byte:02x}"))?;
        if self.wrap.is_some() {
            write!(f, " for {}", self.identity.application().escape_ascii())?;
        }
        f.write_str(")")
    }
}
