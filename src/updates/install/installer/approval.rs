//! Showing the caller a version before any of it is installed.

use super::table::{Entry, Table};
use super::trust::{AnySigners, Installed, Terms};
use crate::basics::error::{Buffer, ErrorKind};
use crate::basics::hash::ObjectId;
use crate::basics::source::at_most;
use crate::formats::object::{Commit, Tag};
use crate::updates::install::layout::Signed;
use crate::updates::install::signed_date::SignedDate;

/// A version that waits for approval. Its commit and tag have been checked against their ids.
#[derive(Clone, Copy, Debug)]
pub struct Candidate<'a, I> {
    id: I,
    commit: Commit<'a, I>,
    tag: Option<Tag<'a, I>>,
    date: Option<SignedDate>,
}

impl<'a, I: ObjectId> Candidate<'a, I> {
    /// The commit's id, which stands for every byte that would be installed.
    pub fn id(&self) -> I {
        self.id
    }

    /// The commit, with its [`signature`](Commit::signature) if it has one.
    pub fn commit(&self) -> Commit<'a, I> {
        self.commit
    }

    /// The annotated tag that was asked for, if one was. It leads to the commit.
    pub fn tag(&self) -> Option<Tag<'a, I>> {
        self.tag
    }

    /// The date that the installer's signers have verified, if it has any.
    pub fn signed_date(&self) -> Option<SignedDate> {
        self.date
    }
}

/// Makes the start of an entry's object, through a window, in a buffer.
type Read<'a> = &'a mut dyn FnMut(&mut Entry, &mut [u8], &mut [u8]) -> Result<(), ErrorKind>;

/// A release as the installation has it.
pub(super) struct Offer<'a, 't, I> {
    pub(super) commit: &'a I,
    pub(super) target: &'a I,
    pub(super) table: &'a mut Table<'t>,
    /// At least half of the memory that follows the `fixed` bytes of the table.
    pub(super) window: &'a mut [u8],
    pub(super) fixed: u64,
    pub(super) read: Read<'a>,
    pub(super) installed: Installed<'a>,
}

type Ask<I> = fn(&mut Approval<'_, I>, Offer<'_, '_, I>) -> Result<Signed, ErrorKind>;

/// Who has a say: the signers, and then the caller.
pub(super) struct Approval<'a, I> {
    signers: Option<&'a mut dyn AnySigners<I>>,
    caller: Option<&'a mut dyn FnMut(Candidate<'_, I>) -> bool>,
    /// What a slot records if there are no signers.
    unverified: Option<fn(&Candidate<'_, I>) -> Signed>,
    pub(super) terms: Terms<'a>,
    /// Set with any of them, so that a program with none does not link the asking.
    pub(super) ask: Option<Ask<I>>,
}

impl<'a, I: ObjectId> Approval<'a, I> {
    pub(super) fn by_nobody() -> Self {
        Self { signers: None, caller: None, unverified: None, terms: Terms::default(), ask: None }
    }

    pub(super) fn set_signers(&mut self, signers: &'a mut dyn AnySigners<I>) {
        self.signers = Some(signers);
        self.ask = Some(ask);
    }

    pub(super) fn set_caller(&mut self, caller: &'a mut dyn FnMut(Candidate<'_, I>) -> bool) {
        self.caller = Some(caller);
        self.ask = Some(ask);
    }

    #[cfg(all(feature = "alloc", feature = "embedded-storage"))]
    pub(super) fn record_claims(&mut self) {
        self.unverified = Some(claimed);
        self.ask = Some(ask);
    }

    fn decide(&mut self, mut it: Candidate<I>, installed: &Installed) -> Result<Signed, ErrorKind> {
        let mut signed = self.unverified.map(|claimed| claimed(&it)).unwrap_or_default();
        if let Some(signers) = &mut self.signers {
            let checked =
                signers.check(&self.terms, installed, (&it.id, &it.commit, it.tag.as_ref()))?;
            it.date = Some(checked.0);
            signed = checked.1;
        }
        let approved = self.caller.as_mut().is_none_or(|approve| approve(it));
        if approved { Ok(signed) } else { Err(ErrorKind::Rejected) }
    }
}

/// What the signature of the tag says, or else the commit's. It is not checked.
#[cfg(all(feature = "alloc", feature = "embedded-storage"))]
fn claimed<I: ObjectId>(it: &Candidate<'_, I>) -> Signed {
    use crate::formats::{object::Kind, sshsig::claim::claimed_stamp};

    let (stamp, signed) =
        claimed_stamp(it.tag.map(|tag| tag.bytes()), it.commit.bytes(), I::FORMAT);
    let name = it.tag.filter(|_| signed == Kind::Tag).map(|tag| tag.name());
    let date = (stamp.signer != [0; 4]).then(|| SignedDate::new(stamp.date, stamp.signer));
    date.map(|date| Signed::new(date, name)).unwrap_or_default()
}

/// Makes the commit and the tag in one half of the window, through the other, and asks.
fn ask<I: ObjectId>(
    approval: &mut Approval<'_, I>,
    offer: Offer<'_, '_, I>,
) -> Result<Signed, ErrorKind> {
    let Offer { commit: &id, target: &target, table, window, fixed, read, installed } = offer;
    let half = window.len() / 2;
    let (window, room) = window.split_at_mut_checked(half).unwrap_or_default();
    let (mut rest, mut sizes) = (&mut *room, [0; 2]);
    let wanted = [id, target].into_iter().take(1 + usize::from(id != target));
    for (id, size) in wanted.zip(&mut sizes) {
        let (_, entry) = table.find(&id)?;
        *size = entry.size;
        if *size <= window.len() as u64 {
            read(entry, window, rest)?;
            rest = rest.get_mut(*size as usize..).unwrap_or(&mut []);
        }
    }
    let total = sizes[0].saturating_add(sizes[1]);
    if total > window.len() as u64 {
        let needed = total.saturating_add(1).saturating_mul(4).saturating_add(fixed);
        return Err(ErrorKind::BufferTooSmall { buffer: Buffer::Workspace, needed });
    }
    let (commit, tag) =
        at_most(room, total).split_at_checked(sizes[0] as usize).unwrap_or_default();
    let commit = Commit::new(commit).map_err(|error| error.kind())?;
    let tag = (id != target).then(|| Tag::new(tag)).transpose().map_err(|error| error.kind())?;
    approval.decide(Candidate { id, commit, tag, date: None }, &installed)
}
