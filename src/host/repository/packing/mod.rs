//! Writing a pack or a bundle of a store's objects, and completing a thin pack with them.

mod bundle;

use std::io;
use std::path::Path;
use std::string::String;
use std::vec::Vec;

use self::bundle::Contents;
use super::Repository;
use super::bitmap::OpenBitmap;
use super::error::{RepositoryError, Result};
use super::objects::{Database, DatabaseStore};
use crate::basics::error::{Device, Error};
use crate::basics::hash::Hasher;
use crate::formats::idx::{Record, Table};
use crate::formats::object::Kind;
use crate::host::StdIo;
use crate::jobs::indexer::Indexer;
use crate::jobs::packer::{Options, Packer, Plan};
use crate::jobs::store::{Objects, Store};

/// What [`Repository::write_pack`] is to write.
#[derive(Clone, Debug, Default)]
pub struct PackRequest {
    /// Each name, and whether it is wanted.
    names: Vec<(Vec<u8>, bool)>,
    options: Options,
    is_bundle: bool,
    bundle_version: Option<u32>,
}

impl PackRequest {
    /// A pack. Until a name is added, it holds every object.
    pub fn pack() -> Self {
        Self::default()
    }

    /// A bundle, which holds what its refs reach and nothing else. Until a name is added, it has
    /// every ref. The first commit that is wanted without a ref becomes `HEAD`.
    pub fn bundle() -> Self {
        Self { is_bundle: true, ..Self::default() }
    }

    /// Adds what this [name](Repository::resolve) reaches.
    #[must_use]
    pub fn want(mut self, name: impl AsRef<[u8]>) -> Self {
        self.names.push((name.as_ref().to_vec(), true));
        self
    }

    /// Says that the receiver has what this name reaches. That is left out, and may serve as bases.
    #[must_use]
    pub fn have(mut self, name: impl AsRef<[u8]>) -> Self {
        self.names.push((name.as_ref().to_vec(), false));
        self
    }

    /// Uses other options than the packer's defaults.
    #[must_use]
    pub fn with_options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// The version of a bundle, 2 or 3. The default is the lowest that serves.
    #[must_use]
    pub fn with_bundle_version(self, version: u32) -> Self {
        Self { bundle_version: Some(version), ..self }
    }
}

/// What a name stands for.
struct Rev<I> {
    /// As it was given.
    shown: String,
    id: I,
    kind: Kind,
    /// Its full name, if it is a ref.
    name: Option<Vec<u8>>,
    /// Otherwise the receiver has it.
    wanted: bool,
}

impl<H: Hasher + Clone + Send + Sync> Repository<H> {
    /// Writes a pack or a bundle to `out`, with the help of the store's bitmap. After an error, what
    /// was written must not be used.
    ///
    /// # Errors
    /// As for [`resolve`](Self::resolve); if `out` fails; for a bundle that git could not use; and if
    /// damage would leave out anything that was asked for, be it only a broken ref. A pack of every
    /// object fails with [`NotFound`](crate::ErrorKind::NotFound) if git prunes one meanwhile.
    pub fn write_pack(&self, request: &PackRequest, out: impl io::Write) -> Result<()> {
        let database = self.fresh()?;
        let mut reader = database.reader();
        let mut store = Store::owning(&*database, reader.workspace());
        if request.names.is_empty() {
            database.layout.expect_understood()?;
        }
        let mut revs = Vec::new();
        for (text, wanted) in &request.names {
            let shown = String::from_utf8_lossy(text).into_owned();
            let (id, name) = self.resolve_in(&mut store, text, Some(Kind::Commit))?;
            let header =
                store.header(&id).map_err(|error| database.explain(error).about(&shown))?;
            revs.push(Rev { shown, id, kind: header.kind(), name, wanted: *wanted });
        }
        let gains_by_bitmap = request.options.reuses() && (request.is_bundle || !revs.is_empty())
            || revs.iter().any(|rev| !rev.wanted);
        let (mut packer, mut contents) = (Packer::new().with_options(request.options), None);
        if request.is_bundle {
            contents = Some(Contents::choose(&mut store, revs, &self.refs, &mut packer)?);
        } else if revs.is_empty() {
            // What the refs reach must be among them, or a lost object would go unnoticed.
            if database.layout.git_dir.is_some() && !database.packs.has_promisor() {
                let refs = database.layout.warnings.pass_over(self.refs()).unwrap_or_default();
                refs.into_values().for_each(|id| _ = packer.want(id));
            }
            database.ids()?.into_iter().for_each(|id| _ = packer.object(id));
            database.expect_all_packs(Path::new(""))?;
        } else {
            for rev in revs {
                _ = if rev.wanted { packer.want(rev.id) } else { packer.have(rev.id) };
            }
        }
        let shallow = database.layout.shallow_commits()?;
        shallow.iter().for_each(|&id| _ = packer.shallow(id));
        let plan = plan(&packer, store, gains_by_bitmap && shallow.is_empty())?;
        drop(reader);

        let mut out = StdIo::new(out);
        if let Some(contents) = contents {
            let header = contents.header(&plan, request.bundle_version, &database.layout)?;
            header.write(&mut out).map_err(RepositoryError::of_sink)?;
        }
        write(&plan, &database, out)
    }

    /// Verifies a thin pack whose bases are in this store, and gives its index.
    /// [`packer::complete`](crate::packer::complete) then adds the bases.
    ///
    /// # Errors
    /// If the pack is damaged, a base is missing, or a limit is passed. An error that has a
    /// [`part`](Error::part) lies in this store, and is for [`explain`](Self::explain).
    pub fn index_thin(
        &self,
        pack: &[u8],
    ) -> Result<
        Table<H::Id, Vec<Record<H::Id>>>,
        Error<impl core::error::Error + Send + Sync + use<H>>,
    > {
        let (mut reader, mut listener) =
            (self.reader(), self.first.layout.options.listener("Indexing"));
        let mut workspace = reader.workspace();
        let mut indexer =
            Indexer::new(&mut workspace).with_bases(self).with_progress(&mut *listener);
        loop {
            let (error, device) = match indexer.index_to_vec(pack) {
                Err(error) => error.split(),
                done => return done,
            };
            if matches!(device, Some(Device::Scratch(_))) || !self.recover(error) {
                return Err(error.with_device(device));
            }
        }
    }
}

fn plan<H: Hasher + Clone>(
    packer: &Packer<H::Id>,
    store: DatabaseStore<'_, '_, H>,
    with_bitmap: bool,
) -> Result<Plan<H::Id>> {
    // Every object is checked when it is packed: against its id or, if it is copied, its CRC.
    let (database, store) = (*store.objects(), &mut store.with_id_check(false));
    let by_bitmap = |path: &Path, bitmap: OpenBitmap<'_, H::Id>| {
        let plan = match &bitmap {
            OpenBitmap::OfPack(bitmap) => packer.plan_with_bitmap(store, bitmap),
            OpenBitmap::OfMidx(bitmap) => packer.plan_with_bitmap(store, bitmap),
        };
        plan.map_err(|error| database.explain_with_bitmap(error, path))
    };
    let plan = with_bitmap.then(|| database.with_bitmap(by_bitmap)).flatten();
    plan.unwrap_or_else(|| packer.plan(store).map_err(|error| database.explain(error)))
}

fn write<H: Hasher + Clone + Send + Sync>(
    plan: &Plan<H::Id>,
    database: &Database<H>,
    out: StdIo<impl io::Write>,
) -> Result<()> {
    let hasher = database.hasher.clone();
    #[cfg(feature = "fast")]
    let written = {
        let options = &database.layout.options;
        let overflow = || super::overflow::Overflow::new(options.memory, options);
        let scratch = || Some(std::boxed::Box::new(overflow()) as _);
        let listener = options.listener("Packing");
        plan.write_parallel_with(database, &scratch, options.threads, hasher, out, listener)
    };
    #[cfg(not(feature = "fast"))]
    let written = database.with_store(|store| plan.write(store, hasher, out));
    written.map(drop).map_err(|error| database.explain_with_sink(error))
}
