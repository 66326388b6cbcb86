//! What signers demand of a release: its signature, and that it does not go back.
//!
//! All of it is reached through [`AnySigners`], so only a program that has signers links it.

use crate::basics::error::{Error, ErrorKind, Refusal, Report};
use crate::basics::hash::ObjectId;
use crate::basics::source::{Parts, Source};
use crate::formats::object::{Commit, Kind, Tag};
use crate::formats::sshsig::{PublicKey, SignatureCheck, Signers, Verifier};
use crate::updates::install::layout::{Signed, SlotRecord, tag_sum};
use crate::updates::install::signed_date::SignedDate;
use crate::updates::install::slot::Slot;

/// What the caller has said of the release.
#[derive(Clone, Copy, Default)]
pub(super) struct Terms<'a> {
    /// The ref's name, unless an id was asked for.
    pub(super) asked: Option<&'a [u8]>,
    /// Whether a short name is known to have been found under `refs/tags`.
    pub(super) is_tag: bool,
    pub(super) allows_older: bool,
}

impl Terms<'_> {
    /// Takes note of the full name under which the ref was found.
    pub(super) fn note(&mut self, full_name: Option<[&[u8]; 3]>) {
        self.is_tag = matches!(full_name, Some([b"refs/tags/", ..]));
    }
}

/// What the slots hold.
pub(super) struct Installed<'a> {
    /// The slot that is built on, and its record.
    pub(super) base: &'a dyn Parts,
    pub(super) record: Option<&'a SlotRecord>,
    /// The record of the slot that is to be written.
    pub(super) spare: Option<&'a SlotRecord>,
}

/// A commit with its id, and the tag that leads to it.
pub(super) type Release<'a, I> = (&'a I, &'a Commit<'a, I>, Option<&'a Tag<'a, I>>);

/// [`Signers`] with any verifier.
pub(super) trait AnySigners<I> {
    /// Gives the release's own date, and what its slot is to record.
    fn check(
        &mut self,
        terms: &Terms<'_>,
        installed: &Installed<'_>,
        release: Release<'_, I>,
    ) -> Result<(SignedDate, Signed), ErrorKind>;
}

impl<I: ObjectId, V: Verifier> AnySigners<I> for Signers<'_, V> {
    fn check(
        &mut self,
        terms: &Terms<'_>,
        installed: &Installed<'_>,
        (id, commit, tag): Release<'_, I>,
    ) -> Result<(SignedDate, Signed), ErrorKind> {
        let keys = self.parts().0;
        if keys.iter().any(PublicKey::is_authority) {
            return Err(Refusal::Authority.into());
        }
        // A short name stays a tag's, or a server could offer any signed commit as its branch.
        let was_tag = terms.asked.is_some_and(|asked| {
            let is_short = !asked.starts_with(b"refs/");
            is_short && installed.records().any(|it| it.signed.tag == tag_sum(asked))
        });
        let (index, seconds) =
            self.verify_named(terms.asked, terms.is_tag || was_tag, commit, tag)?;
        let date = SignedDate::by_key(keys, index, seconds);
        let floor =
            if terms.allows_older { None } else { installed.floor::<I>(keys, self.parts().1)? };
        let kept = match floor {
            Some((floor, _)) if date.follows(&floor, keys) => date,
            // The files stay as they are, and so does the date.
            Some((floor, commit)) if commit == *id => floor,
            Some(_) => return Err(Refusal::Older.into()),
            None => date,
        };
        Ok((date, Signed::new(kept, tag.map(Tag::name))))
    }
}

impl Installed<'_> {
    /// That of a version that waits for the restart, and then that of the one that is built on.
    fn records(&self) -> impl Iterator<Item = &SlotRecord> {
        let waiting = self.spare.filter(|it| self.record.is_none_or(|base| it.is_newer_than(base)));
        waiting.into_iter().chain(self.record)
    }

    /// The date that a release must reach, and the commit that has it.
    fn floor<I: ObjectId>(
        &self,
        keys: &[PublicKey],
        verifier: &mut dyn Verifier,
    ) -> Result<Option<(SignedDate, I)>, ErrorKind> {
        let dated = |record: &SlotRecord| Some((record.signed.date()?, record.commit.get()));
        if let Some(found) = self.records().filter_map(dated).find(|it| !it.0.is_withdrawn(keys)) {
            return Ok(Some(found));
        }
        // The slot may have been written without signers, as in the factory. Its commit can tell.
        let Some(record) = self.record else { return Ok(None) };
        let (base, mut check) = (Base(self.base), SignatureCheck::new(Kind::Commit, I::FORMAT));
        let slot = Slot::<I, _>::new(&base, record, 0);
        if let Err(error) = slot.read_commit(&mut |piece| check.push(piece, verifier)) {
            return error.device().map_or(Ok(None), |cause| Err(cause.kind()));
        }
        match check.finish(keys, verifier) {
            Ok(index) => Ok(Some((SignedDate::by_key(keys, index, check.date()), slot.commit()))),
            Err(Refusal::Engine) => Err(Refusal::Engine.into()),
            Err(_) => Ok(None),
        }
    }
}

/// A slot's storage without its type.
struct Base<'a>(&'a dyn Parts);

impl Source for Base<'_> {
    type Error = Error;

    fn size(&self) -> u64 {
        u64::MAX
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Error> {
        Ok(Report::kind_of(|report| self.0.lend(0, offset, buf, report))?)
    }
}
