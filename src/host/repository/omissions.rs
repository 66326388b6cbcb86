//! What a store says that it lacks: the history below its prerequisites, and what a filter left out.

use std::path::Path;
use std::vec;
use std::vec::Vec;

use percent_encoding::percent_decode;

use super::error::{InFile, RepositoryError, Result};
use super::layout::{Layout, StoreKind};
use super::pack_dirs::Packs;
use crate::basics::error::{Error, ErrorKind, Misuse};
use crate::basics::hash::ObjectId;
use crate::basics::source::Source;
use crate::formats::bundle::Bundle;
use crate::formats::object::Kind;

pub(super) struct Omissions<I> {
    pub(super) prerequisites: Vec<I>,
    /// As git spells it.
    pub(super) filter: Option<Vec<u8>>,
}

impl<I: ObjectId> Omissions<I> {
    pub(super) fn of<S: Source>(bundle: &Bundle<I, S>) -> Result<Self, Error> {
        let len = match bundle.filter(&mut []).map_err(|error| error.kind()) {
            Err(ErrorKind::BufferTooSmall { needed, .. }) => needed as usize,
            _ => 0,
        };
        Ok(Self {
            prerequisites: bundle.prerequisites().collect::<Result<_, _>>()?,
            filter: bundle.filter(&mut vec![0; len])?.map(<[u8]>::to_vec),
        })
    }

    /// There are none unless the store is a bundle.
    pub(super) fn of_store(layout: &Layout) -> Result<Self> {
        let StoreKind::Bundle(bytes) = &layout.kind else {
            return Ok(Self { prerequisites: Vec::new(), filter: None });
        };
        let read = || Self::of(&Bundle::new(bytes)?);
        read().in_file(&layout.path)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.prerequisites.is_empty() && self.filter.is_none()
    }

    /// The kinds of object that the filter may have left out. Git reads no bundle whose filter it
    /// does not know.
    pub(super) fn filtered_kinds(&self, bundle: &Path) -> Result<&'static [Kind]> {
        let Some(filter) = &self.filter else { return Ok(&[]) };
        let count = filtered(filter, 0).ok_or_else(|| {
            let message =
                format_args!("its filter {} is not one that git knows", filter.escape_ascii());
            RepositoryError::new(Misuse::Name, bundle, message)
        })?;
        Ok(&[Kind::Blob, Kind::Tree, Kind::Commit, Kind::Tag][..count])
    }
}

/// What to add to a message about an object that is not there.
pub(super) fn why_missing<I: ObjectId>(layout: &Layout, packs: &Packs<I>) -> &'static str {
    match Omissions::<I>::of_store(layout) {
        _ if packs.has_promisor() => {
            " (this is a partial clone, and gitpack does not fetch what it lacks)"
        }
        _ if layout.common_dir.as_ref().is_some_and(|dir| dir.join("shallow").exists()) => {
            " (this is a shallow clone)"
        }
        Ok(bundle) if !bundle.prerequisites.is_empty() => {
            " (the bundle builds on prerequisites, which it does not hold)"
        }
        Ok(bundle) if bundle.filter.is_some() => " (the bundle was made with a filter)",
        _ => "",
    }
}

/// How many kinds of object, from blobs upwards, `filter` can leave out.
fn filtered(filter: &[u8], depth: u32) -> Option<usize> {
    let is_number = |text: &[u8]| {
        let digits = text.split_last().filter(|(unit, _)| b"kmgKMG".contains(unit));
        let digits = digits.map_or(text, |(_, digits)| digits);
        !digits.is_empty() && digits.iter().all(u8::is_ascii_digit)
    };
    let after = |start: &str| filter.strip_prefix(start.as_bytes());
    if filter == b"blob:none"
        || after("blob:limit=").is_some_and(is_number)
        || after("sparse:oid=").is_some()
    {
        Some(1)
    } else if after("tree:").is_some_and(is_number) {
        Some(2)
    } else if after("object:type=").and_then(Kind::from_name).is_some() {
        Some(4)
    } else {
        let parts = after("combine:").filter(|_| depth < 8)?.split(|byte| *byte == b'+');
        let each = |part| filtered(&Vec::from_iter(percent_decode(part)), depth + 1);
        parts
            .filter(|part| !part.is_empty())
            .map(each)
            .collect::<Option<Vec<_>>>()?
            .into_iter()
            .max()
    }
}
