//! From a name to an id: ids, prefixes and refs, the steps from them, and paths.

use core::fmt::Display;
use std::collections::HashSet;
use std::format;
use std::string::String;
use std::vec::Vec;

use super::closure::parents;
use super::error::{RepositoryError, Result};
use super::layout::StoreKind;
use super::objects::{Database, DatabaseStore};
use super::refs::RefStore;
use super::revision::{Revision, Step, described};
use crate::basics::error::{Error, ErrorKind, Misuse};
use crate::basics::hash::{Hasher, ObjectId, Prefix};
use crate::formats::bundle::REF_PATTERNS;
use crate::formats::object::Kind;

/// A prefix that more ids than this have is ambiguous without a look at them.
const MOST_CANDIDATES: usize = 1000;

/// Resolves one name.
pub(super) struct Resolver<'a, 's, 'd, H: Hasher> {
    pub(super) database: &'d Database<H>,
    pub(super) refs: &'a RefStore<H::Id>,
    pub(super) store: &'a mut DatabaseStore<'s, 'd, H>,
    pub(super) name: &'a [u8],
}

impl<I: ObjectId, H: Hasher<Id = I>> Resolver<'_, '_, '_, H> {
    /// The object and, if the name is only a ref, its full name. `wanted` is what the caller will
    /// peel it to.
    pub(super) fn resolve(&mut self, wanted: Option<Kind>) -> Result<(I, Option<Vec<u8>>)> {
        let revision = Revision::parse(self.name).map_err(|why| self.fail(Misuse::Name, why))?;
        let (mut id, full_name) = self.base(revision.base, revision.wants(wanted))?;
        for step in &revision.steps {
            id = self.step(id, *step)?;
        }
        if let Some(path) = revision.path {
            id = self.store.find_path(&id, path).map_err(|error| self.explain(error))?.id();
        }
        Ok((id, full_name.filter(|_| revision.base == self.name)))
    }

    fn fail(&self, kind: impl Into<ErrorKind>, why: impl Display) -> RepositoryError {
        let message = format_args!("{} not found: {why}", String::from_utf8_lossy(self.name));
        RepositoryError::new(kind, &self.database.layout.path, message)
    }

    fn explain<E>(&self, error: Error<E>) -> RepositoryError
    where
        Error<E>: Display,
    {
        let error = match error.kind() {
            kind @ ErrorKind::PathNotFound => {
                RepositoryError::new(kind, &self.database.layout.path, error)
            }
            _ => self.database.explain(error),
        };
        error.about(String::from_utf8_lossy(self.name))
    }

    /// Tries an id, a ref and a prefix, in git's order.
    fn base(&mut self, base: &[u8], wanted: Option<Kind>) -> Result<(I, Option<Vec<u8>>)> {
        if let Some(id) = I::from_hex(base) {
            return Ok((id, None));
        }
        let by_ref = self.find_ref(if base == b"@" { b"HEAD" } else { base });
        if let Ok(Some((id, full_name))) = by_ref {
            return Ok((id, Some(full_name)));
        }
        let (hex, wanted) = described(base).map_or((base, wanted), |hex| (hex, Some(Kind::Commit)));
        let by_prefix = Prefix::from_hex(hex).map(|prefix| self.find_prefix(&prefix, wanted));
        match (by_prefix.transpose()?.flatten(), by_ref) {
            (Some(id), by_ref) => {
                // Objects can be read without the refs.
                self.database.layout.warnings.pass_over(by_ref);
                return Ok((id, None));
            }
            (None, by_ref) => by_ref?,
        };
        let layout = &self.database.layout;
        let why = match layout.kind {
            StoreKind::Pack(..) => "no id starts so, and a pack has no refs",
            _ if base == b"HEAD" && layout.git_dir.is_some() => "its branch has no commit",
            _ => "no ref has that name, and no id starts so",
        };
        Err(self.fail(ErrorKind::RefNotFound, why))
    }

    fn find_ref(&self, name: &[u8]) -> Result<Option<(I, Vec<u8>)>> {
        for (before, after) in REF_PATTERNS {
            let full = [before.as_bytes(), name, after.as_bytes()].concat();
            let mut broken = Vec::new();
            let found = self.refs.get(&full, &mut broken)?;
            self.database.layout.warnings.go_without(broken);
            if let Some(id) = found {
                return Ok(Some((id, full)));
            }
        }
        Ok(None)
    }

    fn find_prefix(&mut self, prefix: &Prefix<I>, wanted: Option<Kind>) -> Result<Option<I>> {
        let mut ids = self.database.matching(prefix, MOST_CANDIDATES)?;
        match (ids.len(), wanted) {
            (0, _) => return Ok(None),
            (2..MOST_CANDIDATES, Some(kind)) => ids.retain(|id| self.store.peel(id, kind).is_ok()),
            _ => {}
        }
        let [id] = ids[..] else {
            let message = format_args!("the prefix {prefix} is ambiguous");
            return Err(RepositoryError::new(Misuse::Name, &self.database.layout.path, message));
        };
        Ok(Some(id))
    }

    fn step(&mut self, id: I, step: Step) -> Result<I> {
        let (generations, number) = match step {
            Step::Peel(kind) => return self.peel(id, kind),
            Step::Untag => return self.untag(id),
            Step::Exists => return self.store.kind(&id).map(|_| id).map_err(|it| self.explain(it)),
            Step::Ancestor(generations) => (generations, 1),
            Step::Parent(number) => (number.min(1), number),
        };
        let shallow: HashSet<I> = self.database.layout.shallow_commits()?.into_iter().collect();
        let mut commit = self.peel(id, Kind::Commit)?;
        for _ in 0..generations {
            if shallow.contains(&commit) {
                let why = format_args!("this shallow clone lacks the parents of {commit}");
                return Err(self.fail(ErrorKind::RefNotFound, why));
            }
            let parents = parents(self.store, &commit).map_err(|error| self.explain(error))?;
            commit = *parents.get(number as usize - 1).ok_or_else(|| {
                let which = if number == 1 { String::new() } else { format!(" {number}") };
                self.fail(ErrorKind::RefNotFound, format_args!("{commit} has no parent{which}"))
            })?;
        }
        Ok(commit)
    }

    fn peel(&mut self, id: I, kind: Kind) -> Result<I> {
        self.store.peel(&id, kind).map_err(|error| match error.kind() {
            wrong @ ErrorKind::WrongKind => {
                self.fail(wrong, format_args!("{id} leads to no {kind}"))
            }
            _ => self.explain(error),
        })
    }

    fn untag(&mut self, id: I) -> Result<I> {
        // A commit leads on to a tree, so it is tried first.
        for kind in [Kind::Commit, Kind::Tree] {
            match self.store.peel(&id, kind) {
                Err(error) if error.kind() == ErrorKind::WrongKind => {}
                peeled => return peeled.map_err(|error| self.explain(error)),
            }
        }
        self.peel(id, Kind::Blob)
    }
}
