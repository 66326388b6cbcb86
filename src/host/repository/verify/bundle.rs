//! Checking that git can use a bundle: that what its refs reach is in it, or where it says.

use std::path::Path;
use std::vec::Vec;
use std::{format, io};

use super::repository::lacking;
use super::{Hash, Verifier};
use crate::basics::error::{Error, ErrorKind};
use crate::formats::bundle::Bundle;
use crate::formats::pack::Pack;
use crate::host::repository::Repository;
use crate::host::repository::bytes::Bytes;
use crate::host::repository::closure::Closure;
use crate::host::repository::error::{InFile, RepositoryError, Result};
use crate::host::repository::omissions::Omissions;
use crate::host::repository::packs::pack_at;
use crate::host::repository::reader::Reader;
use crate::jobs::packer::Packer;
use crate::jobs::store::{IndexedPack, Objects, Store};

impl Verifier {
    pub(super) fn bundle<H: Hash>(&mut self, path: &Path, bytes: &[u8]) -> Result<()> {
        let bundle = Bundle::<H::Id, _>::new(bytes).in_file(path)?;
        let omissions = Omissions::of(&bundle).in_file(path)?;
        let (filtered, bases) = (omissions.filtered_kinds(path)?, self.open_bases::<H>()?);
        let start = bundle.pack().start();
        let in_pack = |error: RepositoryError| error.about(pack_at(start));
        match &bases {
            Some(bases) => expect_prerequisites(bases, &omissions.prerequisites).in_file(path)?,
            None if omissions.prerequisites.is_empty() => {}
            None => {
                let checksum =
                    Pack::new(bundle.pack()).and_then(|it| it.verify_checksum(H::default()));
                checksum.in_file(path).map_err(in_pack)?;
                let message = "it builds on prerequisites, and cannot be checked without them";
                return Err(RepositoryError::new(ErrorKind::MissingBase, path, message));
            }
        }
        let table = self.pack::<H>(path, &bytes[start as usize..]).map_err(in_pack)?;

        let none: &[IndexedPack<H::Id, Bytes>] = &[];
        let outside: &dyn Objects<Id = H::Id, Error = io::Error> =
            bases.as_ref().map_or(&none, |it| it);
        let objects = IndexedPack::new(bundle.pack(), (*table).clone()).in_file(path)?.or(outside);
        let mut reader = Reader::new(H::default(), &self.options);
        // Indexing has just hashed them all.
        let store = &mut Store::owning(objects, reader.workspace()).with_id_check(false);
        let tips = bundle.refs().map(|found| found.map(|it| it.id()));
        let tips = tips.collect::<Result<Vec<_>, Error<_>>>().in_file(path)?;
        let closure = Closure::of(store, tips, &|id| table.find(id).is_some()).in_file(path)?;
        closure.expect_blobs(store).in_file(path)?;
        for (id, kind) in closure.absent {
            let is_filtered = kind.is_some_and(|kind| filtered.contains(&kind));
            if !is_filtered && outside.locate(&id).in_file(path)?.is_none() {
                let nor = if bases.is_some() { ", nor among the bases" } else { "" };
                return Err(lacking(path, id, kind, &format!("is not in the bundle{nor}")));
            }
        }
        Ok(())
    }
}

/// Checks that `bases` has the prerequisites and, as git does in a repository, their history.
fn expect_prerequisites<H: Hash>(bases: &Repository<H>, prerequisites: &[H::Id]) -> Result<()> {
    let (database, mut packer) = (&bases.first, Packer::new());
    for id in prerequisites {
        if !database.holds(id) {
            let message = format_args!("it lacks the prerequisite {id}");
            return Err(RepositoryError::new(ErrorKind::NotFound, &database.layout.path, message));
        }
        packer.want(*id);
    }
    if database.layout.git_dir.is_some() && !prerequisites.is_empty() {
        bases.refs()?.into_values().for_each(|id| _ = packer.have(id));
        database.layout.shallow_commits()?.into_iter().for_each(|id| _ = packer.shallow(id));
        database.with_store(|store| packer.plan(store)).map_err(|error| {
            database.explain(error).about("it has the prerequisites, but not all that they reach")
        })?;
    }
    Ok(())
}
