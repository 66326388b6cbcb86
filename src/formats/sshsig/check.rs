//! Parting a stream into its signature and what was signed, as git does.
//!
//! A commit's signature is the field `gpgsig`, or `gpgsig-sha256` under SHA-256. A tag's is the end
//! of its message. Neither field is signed, in a commit or in a tag, and all else is.
//! [`Signature`](crate::object::Signature) does the same for an object in memory, where it can look
//! ahead.

use core::fmt;
use core::task::Poll;

use super::armor::{Armor, BEGIN, after};
use super::date::Date;
use super::key::{PublicKey, Signer};
use super::verifier::Verifier;
use crate::basics::error::Refusal;
use crate::basics::hash::ObjectFormat;
use crate::formats::object::Kind;

/// Enough of a line to tell what it is: the longer field's name, an armor line, CR and a byte.
const HEAD: usize = "gpgsig-sha256 ".len() + BEGIN.len() + 2;

#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// Up to the committer or tagger. Readers find these fields by their order, so a line that is
    /// not signed must not come between them.
    FirstFields,
    /// Where a signature's field may come.
    LaterFields,
    /// After such a field in a tag. Versions of git differ on what a second one means.
    LastFields,
    Message,
    TagSignature,
}

/// Where a line goes.
#[derive(Clone, Copy, PartialEq)]
enum Route {
    Hash,
    Armor,
    /// The signature for the other object format.
    Nowhere,
}

/// Checks the signature of a commit or tag that comes in pieces. It keeps none of the content.
///
/// It is stricter than git about what git never writes, and refuses one thing that git can: a tag
/// whose message has the first line of an SSH signature at the start of a line.
///
/// ```
/// use gitpack::sshsig::{PublicKey, Refusal, SignatureCheck, Verifier};
/// use gitpack::{hash::ObjectFormat, object::Kind};
///
/// fn signer(commit: &[u8], keys: &[PublicKey], chip: &mut dyn Verifier) -> Result<usize, Refusal> {
///     let mut check = SignatureCheck::new(Kind::Commit, ObjectFormat::Sha1);
///     for piece in commit.chunks(64) {
///         check.push(piece, chip);
///     }
///     check.finish(keys, chip)
/// }
/// ```
#[derive(Clone)]
#[repr(C)] // Small fields first, where a Cortex-M0 reaches them with one instruction.
pub struct SignatureCheck {
    kind: Kind,
    format: ObjectFormat,
    place: Place,
    route: Route,
    hashing: bool,
    /// How much of the line waits in `head`. All of `head` means that it has been sent on.
    held: u8,
    date: Date,
    head: [u8; HEAD],
    armor: Armor,
}

impl SignatureCheck {
    /// Starts on an object's content. A tree or a blob is never signed.
    #[inline(always)]
    pub const fn new(kind: Kind, format: ObjectFormat) -> Self {
        let has_fields = matches!(kind, Kind::Commit | Kind::Tag);
        Self {
            kind,
            format,
            place: if has_fields { Place::FirstFields } else { Place::Message },
            route: Route::Hash,
            hashing: false,
            held: 0,
            date: Date::EMPTY,
            head: [0; HEAD],
            armor: Armor::EMPTY,
        }
    }

    /// Takes more of the content, cut anywhere. A fault is kept for [`finish`](Self::finish). Until
    /// then `verifier` must be the same, and do nothing else.
    pub fn push(&mut self, bytes: &[u8], verifier: &mut dyn Verifier) {
        if !core::mem::replace(&mut self.hashing, true) {
            verifier.reset();
        }
        for byte in bytes {
            match self.head.get_mut(usize::from(self.held)) {
                Some(free) if *byte != b'\n' => {
                    (*free, self.held) = (*byte, self.held + 1);
                    if usize::from(self.held) == HEAD {
                        self.start_line(verifier);
                    }
                    continue;
                }
                Some(_) => self.start_line(verifier),
                None => {}
            }
            match self.route {
                Route::Hash => hash(&mut self.date, core::slice::from_ref(byte), verifier),
                Route::Armor => self.armor.push(*byte),
                Route::Nowhere => {}
            }
            if *byte == b'\n' {
                self.held = 0;
            }
        }
    }

    /// Ends the content, and tells which of `keys` signed it, or certified the key that did. It waits
    /// for a verifier that answers later. The check then accepts nothing more.
    ///
    /// # Errors
    /// Why it is not to be trusted.
    pub fn finish(
        &mut self,
        keys: &[PublicKey],
        verifier: &mut dyn Verifier,
    ) -> Result<usize, Refusal> {
        self.flush(verifier);
        loop {
            if let Poll::Ready(signer) = self.poll_signer(keys, self.date(), verifier) {
                return signer.map(|signer| signer.index);
            }
        }
    }

    /// [`finish`](Self::finish) without waiting: after `Pending`, call it again with the same
    /// arguments. A certificate must be valid at `date`. The content has been [flushed](Self::flush).
    pub(crate) fn poll_signer(
        &mut self,
        keys: &[PublicKey],
        date: u64,
        verifier: &mut dyn Verifier,
    ) -> Poll<Result<Signer, Refusal>> {
        let blob = self.armor.blob()?;
        if !self.date.is_good() {
            return Poll::Ready(Err(Refusal::Date));
        }
        let signer = blob.poll_signer(keys, date, verifier);
        if signer.is_ready() {
            self.armor.refuse(Refusal::Unsigned);
        }
        signer
    }

    /// The stamp that `content` would have if its signature were good and trusted. It has no signer if
    /// it is not signed. `verifier` is only given the bytes.
    #[cfg(all(feature = "alloc", feature = "fetch", feature = "embedded-storage"))]
    pub(crate) fn claimed_stamp(
        mut self,
        content: &[u8],
        verifier: &mut dyn Verifier,
    ) -> super::rule::Stamp {
        self.push(content, verifier);
        self.flush(verifier);
        let date = self.date();
        let claimed = self.armor.blob().ok().and_then(|blob| blob.claimed_signer());
        let (point, serial) = claimed.unwrap_or_default();
        let signer = point.first_chunk().copied().unwrap_or_default();
        super::rule::Stamp { date, serial: super::rule::level_of(serial), signer }
    }

    /// The committer's or tagger's date in Unix seconds. Believe it only once the signer is known.
    pub(crate) const fn date(&self) -> u64 {
        self.date.seconds
    }

    /// Sends on a last line that has no line feed.
    pub(crate) fn flush(&mut self, verifier: &mut dyn Verifier) {
        if (1..HEAD).contains(&usize::from(self.held)) {
            self.start_line(verifier);
            self.held = HEAD as u8;
        }
    }

    /// Chooses the route of the line in `head`, and sends that much on.
    fn start_line(&mut self, verifier: &mut dyn Verifier) {
        let mut line = self.head.get(..usize::from(self.held)).unwrap_or(&[]);
        let tag = self.kind == Kind::Tag;
        match (self.place, line) {
            (Place::TagSignature, _) => {}
            (Place::Message, _) if !tag => {}
            (Place::Message, _) if after(line, BEGIN).is_some() => {
                (self.place, self.route) = (Place::TagSignature, Route::Armor);
            }
            (Place::Message, _) => self.armor.note_other_kind(line),
            (_, []) => (self.place, self.route) = (Place::Message, Route::Hash),
            // It carries on the field before.
            (_, [b' ', rest @ ..]) if self.route != Route::Hash => line = rest,
            (place, _) => {
                self.route = Route::Hash;
                if let Some(rest) = after(line, b"gpgsig") {
                    let sha256 = after(rest, b"-sha256");
                    match (place, sha256.unwrap_or(rest)) {
                        (Place::LaterFields, [b' ', rest @ ..]) => line = rest,
                        _ => self.armor.refuse(Refusal::Misplaced),
                    }
                    self.route = Route::Nowhere;
                    if tag {
                        self.place = Place::LastFields;
                    } else if sha256.is_some() == (self.format == ObjectFormat::Sha256) {
                        self.route = Route::Armor;
                    }
                } else if place == Place::FirstFields
                    && after(line, if tag { b"tagger " } else { b"committer " }).is_some()
                {
                    self.place = Place::LaterFields;
                    self.date.start();
                }
            }
        }
        match self.route {
            Route::Hash => hash(&mut self.date, line, verifier),
            Route::Armor => self.armor.start_line(line),
            Route::Nowhere => {}
        }
    }
}

/// Takes bytes that are signed.
#[inline(never)]
fn hash(date: &mut Date, bytes: &[u8], verifier: &mut dyn Verifier) {
    bytes.iter().for_each(|byte| date.push(*byte));
    verifier.update(bytes);
}

impl fmt::Debug for SignatureCheck {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SignatureCheck").field("kind", &self.kind).finish_non_exhaustive()
    }
}
