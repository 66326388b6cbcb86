//! Taking a signed commit or tag apart into its signature and what was signed.

use super::lines;
use crate::basics::hash::ObjectFormat;

const ARMOR: [&[u8]; 4] = [
    b"-----BEGIN PGP SIGNATURE-----",
    b"-----BEGIN PGP MESSAGE-----",
    b"-----BEGIN SIGNED MESSAGE-----",
    b"-----BEGIN SSH SIGNATURE-----",
];

/// The signature of a commit or tag, and the bytes that were signed: what git hands to `gpg` or
/// `ssh-keygen`. Neither is one stretch of the object, so both come in pieces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signature<'a> {
    /// The object, less a signature at its end.
    body: &'a [u8],
    /// A tag's signature.
    tail: &'a [u8],
    /// The field that holds a commit's.
    field: Option<&'static [u8]>,
}

enum Line<'a> {
    Signed(&'a [u8]),
    Signature(&'a [u8]),
    /// Of a signature for another object format, which neither signs the other.
    Other,
}

/// How the field starts that holds a commit's signature.
#[inline]
pub(super) fn field_of(format: ObjectFormat) -> &'static [u8] {
    match format {
        ObjectFormat::Sha1 => b"gpgsig ",
        ObjectFormat::Sha256 => b"gpgsig-sha256 ",
    }
}

impl<'a> Signature<'a> {
    pub(super) fn of_commit(body: &'a [u8], format: ObjectFormat) -> Option<Self> {
        let field = field_of(format);
        Some(Self { body, tail: &[], field: Some(field) }).filter(|it| it.armor().next().is_some())
    }

    pub(super) fn of_tag(bytes: &'a [u8]) -> Option<Self> {
        let (mut at, mut start) = (0, None);
        for line in lines(bytes) {
            if ARMOR.iter().any(|armor| line.starts_with(armor)) {
                start = Some(at);
            }
            at += line.len();
        }
        let (body, tail) = bytes.split_at_checked(start?)?;
        Some(Self { body, tail, field: None })
    }

    /// The signature as armored text, a line at a time, each with its line feed.
    pub fn armor(&self) -> impl Iterator<Item = &'a [u8]> + Clone + use<'a> {
        let inside = self.lines().filter_map(|line| match line {
            Line::Signature(text) => Some(text),
            _ => None,
        });
        inside.chain(lines(self.tail))
    }

    /// The bytes that were signed, in pieces.
    pub fn signed_bytes(&self) -> impl Iterator<Item = &'a [u8]> + Clone + use<'a> {
        self.lines().filter_map(|line| match line {
            Line::Signed(text) => Some(text),
            _ => None,
        })
    }

    fn lines(&self) -> impl Iterator<Item = Line<'a>> + Clone + use<'a> {
        let field = self.field;
        let (mut in_message, mut ours, mut other) = (false, false, false);
        lines(self.body).map(move |line| {
            in_message |= line == b"\n";
            if in_message {
                return Line::Signed(line);
            }
            let mut text = line.strip_prefix(b" ");
            if text.is_none() {
                text = field.and_then(|field| line.strip_prefix(field));
                (ours, other) = (text.is_some(), line.starts_with(b"gpgsig"));
            }
            match text {
                Some(text) if ours => Line::Signature(text),
                _ if other => Line::Other,
                _ => Line::Signed(line),
            }
        })
    }
}
