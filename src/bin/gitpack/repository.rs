//! The form in which `prepare` and `provision` open a STORE.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::Result;
use gitpack::hash::ObjectFormat;
use gitpack::object::Kind;
use gitpack::{Error, Limits, Store, Workspace, host};

use crate::format::Hash;
use crate::options::Global;
use crate::store;

pub struct Layout {
    found: host::Layout,
    pub format: ObjectFormat,
}

impl Layout {
    pub fn find(path: &Path, global: &Global) -> Result<Self> {
        store::find(path, global).map(|(found, format)| Self { found, format })
    }
}

pub struct Repository<H: Hash> {
    opened: host::Repository<H>,
    pub limits: Limits,
    pub pack_paths: Vec<PathBuf>,
}

impl<H: Hash> Repository<H> {
    pub fn open(layout: Layout, global: &Global) -> Result<Self> {
        let opened = store::open::<H>(layout.found)?;
        Ok(Self { pack_paths: opened.pack_paths(), opened, limits: global.limits() })
    }

    pub fn workspace(&self) -> &'static mut Workspace<'static, H::Id, io::Error> {
        Box::leak(Box::new(Box::leak(Box::new(self.opened.reader())).workspace()))
    }

    pub fn store(&self) -> Store<'static, &host::Repository<H>, io::Error> {
        Store::new(&self.opened, self.workspace())
    }

    pub fn resolve_rev(&self, name: &[u8]) -> Result<(H::Id, ())> {
        Ok((self.opened.resolve_toward(name, Kind::Commit)?, ()))
    }

    pub fn explain<E>(&self, error: Error<E>) -> anyhow::Error
    where
        Error<E>: std::fmt::Display,
    {
        self.opened.explain(error).into()
    }
}
