//! Trusted keys and authorities, from the line of a `.pub` file: `TYPE BASE64 COMMENT`.

use core::fmt;
use core::str::FromStr;
use core::task::Poll;

use super::scheme::{ED25519, Key, P256, SECURITY_KEY, Scheme, unsupported};
use super::text::{contains, decode_base64, equal, word};
use super::verifier::Verifier;
use super::wire::Fields;
use crate::basics::error::Refusal;

const LONGEST_APPLICATION: usize = 47;
/// A security key's three strings.
const LONGEST: usize = 3 * 4 + SECURITY_KEY.name.len() + 32 + LONGEST_APPLICATION;

/// The starts of the keys in RFC 8032, section 7.1. Anyone can sign with them.
const PUBLISHED: [u64; 5] = [
    0xd75a_9801_82b1_0ab7,
    0x3d40_17c3_e843_895a,
    0xfc51_cd8e_6218_a1a3,
    0x2781_17fc_144c_7234,
    0xec17_2b93_ad5e_563b,
];

/// A trusted key of the type `ssh-ed25519`, `sk-ssh-ed25519@openssh.com` or `ecdsa-sha2-nistp256`.
/// It signs releases itself, or is [an authority](Self::authority_for) for keys that do.
///
/// ```
/// use gitpack::sshsig::PublicKey;
///
/// // `ssh-keygen -t ed25519 -f release` makes that file.
/// const KEYS: &[PublicKey] = &[PublicKey::from_static(include_str!("../../../release.pub"))];
/// ```
#[derive(Clone, Copy)]
#[repr(C)] // Small fields first, where a Cortex-M0 reaches them with one instruction.
pub struct PublicKey {
    len: u8,
    /// Where the 32 bytes of [`as_bytes`](Self::as_bytes) start.
    point_at: u8,
    scheme: &'static Scheme,
    pub(super) authority: Option<Authority>,
    /// The key as a signature or a certificate has it, then zeros.
    wire: [u8; LONGEST],
}

/// What makes a trusted key an authority.
#[derive(Clone, Copy)]
pub(super) struct Authority {
    pub(super) principals: &'static str,
    /// Whether `principals` take in one of a certificate's.
    pub(super) matches: fn(&str, &[u8]) -> bool,
    /// The check of a certificate, as a pointer so that only a program with an authority links it.
    pub(super) poll_certified: for<'a> fn(
        &'a [u8],
        &[PublicKey],
        u64,
        &mut bool,
        &mut dyn Verifier,
    ) -> Poll<Result<(Signer, Key<'a>), Refusal>>,
}

/// Who signed an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Signer {
    /// The place of the key, or of its authority, among the trusted keys.
    pub(crate) index: usize,
    /// The certificate's serial, if the trusted key is an authority.
    pub(crate) serial: Option<u64>,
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
            Err(Refusal::Certificate) => panic!("this is a certificate; trust its authority's key"),
            Err(_) => panic!("only Ed25519 and P-256 keys are supported"),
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
        let mut wire = [0; LONGEST];
        let Some(len) = decode_base64(base64, &mut wire) else { return Err(Refusal::MalformedKey) };
        // A second key must not pass for a comment.
        if contains(line, b'\n') || contains(line, b'\r') {
            return Err(Refusal::MalformedKey);
        }
        match check(name, &wire, len) {
            Ok((scheme, point_at)) => {
                Ok(Self { len: len as u8, point_at, scheme, authority: None, wire })
            }
            Err(refusal) => Err(refusal),
        }
    }

    /// Whether it certifies keys, and does not sign releases.
    pub const fn is_authority(&self) -> bool {
        self.authority.is_some()
    }

    /// The key as Ed25519 has it, or the x of a P-256 key.
    pub const fn as_bytes(&self) -> &[u8; 32] {
        match self.wire.split_at_checked(self.point_at as usize) {
            Some((_, rest)) => match rest.first_chunk() {
                Some(point) => point,
                None => &[0; 32],
            },
            None => &[0; 32],
        }
    }

    pub(super) fn wire(&self) -> &[u8] {
        self.wire.get(..usize::from(self.len)).unwrap_or(&[])
    }

    pub(super) fn key(&self) -> Key<'_> {
        let mut fields = Fields(self.wire());
        fields.next_string();
        Key { scheme: self.scheme, fields }
    }

    fn principals(&self) -> Option<&str> {
        self.authority.map(|authority| authority.principals)
    }
}

/// The point of a key that is given as a signature has it, and what follows.
#[cfg(all(feature = "alloc", feature = "fetch", feature = "embedded-storage"))]
pub(super) fn point_of(wire: &[u8]) -> Option<&[u8]> {
    let (_, point_at) = check(Fields(wire).next_string()?, wire, wire.len()).ok()?;
    wire.get(point_at.into()..)
}

/// Checks a key of `len` bytes, whose start is in `wire`. Gives its type and where its point starts.
const fn check(name: &[u8], wire: &[u8], len: usize) -> Result<(&'static Scheme, u8), Refusal> {
    let mut fields = Fields(match wire.split_at_checked(len) {
        Some((whole, _)) => whole,
        None => wire,
    });
    if !matches!(fields.next_string(), Some(own) if equal(own, name)) {
        return Err(Refusal::MalformedKey);
    }
    let first = fields.next_string();
    let second = fields.next_string();
    let is_whole = len <= LONGEST && fields.0.is_empty();
    let (scheme, point_at, is_sound) = if equal(name, ED25519.name) {
        (ED25519, 19, matches!((first, second), (Some(point), None) if point.len() == 32))
    } else if equal(name, SECURITY_KEY.name) {
        if matches!((second, len > LONGEST), (None, true) | (Some([]), _)) {
            return Err(Refusal::Application);
        }
        let is_sound = matches!((first, second), (Some(point), Some(application))
            if point.len() == 32 && !contains(application, 0));
        (SECURITY_KEY, 34, is_sound)
    } else if equal(name, P256.name) {
        let is_sound = matches!((first, second), (Some(b"nistp256"), Some([4, point @ ..]))
            if point.len() == 64);
        (P256, 40, is_sound)
    } else {
        return Err(match unsupported(name) {
            Refusal::UnknownKey => Refusal::KeyType,
            other => other,
        });
    };
    match first {
        _ if !is_whole || !is_sound => Err(Refusal::MalformedKey),
        Some(point) if is_published(point) => Err(Refusal::PublishedKey),
        _ => Ok((scheme, point_at)),
    }
}

pub(super) const fn is_published(point: &[u8]) -> bool {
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

impl FromStr for PublicKey {
    type Err = Refusal;

    fn from_str(line: &str) -> Result<Self, Refusal> {
        Self::parse(line)
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.wire == other.wire && self.principals() == other.principals()
    }
}

impl Eq for PublicKey {}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({} ", self.scheme.name.escape_ascii())?;
        self.as_bytes().iter().try_for_each(|byte| write!(f, "{byte:02x}"))?;
        if let Some(principals) = self.principals() {
            write!(f, ", an authority for {principals:?}")?;
        }
        f.write_str(")")
    }
}
