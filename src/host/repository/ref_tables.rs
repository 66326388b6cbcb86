//! Refs as reftables: loading the stack of one directory while git may be changing it.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::vec::Vec;
use std::{format, vec};

use super::bytes::{Bytes, load_text};
use super::error::{InFile, RepositoryError, Result};
use super::lock;
use super::options::RepositoryOptions;
use super::ref_files::Target;
use crate::basics::error::{Error, ErrorKind};
use crate::basics::hash::ObjectId;
use crate::formats::reftable::{Stack, Table, TableNames, Value};

/// How often git may replace the list while it is being read.
const MOST_ATTEMPTS: usize = 100;

/// The tables that one version of `tables.list` names.
pub(super) struct Tables<I> {
    list: Vec<u8>,
    paths: Vec<PathBuf>,
    tables: Vec<Table<I, Bytes>>,
}

impl<I: ObjectId> Tables<I> {
    /// The stack whose list is at `path`: `old`, if that has not changed. As in git, it is empty if
    /// there is no list.
    fn load(
        path: &Path,
        old: Option<&Arc<Self>>,
        options: &RepositoryOptions,
    ) -> Result<Arc<Self>> {
        let (mut list, mut attempts) = (load_text(path)?.unwrap_or_default(), 0);
        if let Some(old) = old.filter(|old| old.list == list) {
            return Ok(old.clone());
        }
        loop {
            let error = match Self::open(path, &list, options) {
                Ok(tables) => return Ok(Arc::new(tables)),
                Err(error) => error,
            };
            // Git removes the tables that it has merged, once the new list is in place.
            let before = core::mem::replace(&mut list, load_text(path)?.unwrap_or_default());
            attempts += 1;
            if before == list || attempts == MOST_ATTEMPTS {
                return Err(error);
            }
        }
    }

    fn open(list_path: &Path, list: &[u8], options: &RepositoryOptions) -> Result<Self> {
        let (mut paths, mut tables) = (Vec::new(), Vec::new());
        for name in TableNames::new(list) {
            let name = name.in_file(list_path)?;
            let path = list_path.with_file_name(name);
            let missing = || {
                let message = format!("its table {} is missing", name.escape_debug());
                RepositoryError::new(ErrorKind::Read, list_path, message)
            };
            tables.push(Table::new(options.load(&path)?.ok_or_else(missing)?).in_file(&path)?);
            paths.push(path);
        }
        Ok(Self { list: list.to_vec(), paths, tables })
    }

    fn explain(&self, error: Error<io::Error>) -> RepositoryError {
        let path = self.paths.get(error.part().unwrap_or(0) as usize);
        RepositoryError::new(error.kind(), path.map_or(Path::new(""), |path| path), error)
    }

    /// Runs `job` with a buffer that grows until the names fit.
    fn with_buffer<T>(
        &self,
        job: impl Fn(Stack<'_, I, Bytes>, &mut [u8]) -> Result<T, Error<io::Error>>,
    ) -> Result<T> {
        let (least, most) = (1024 + 64 * self.tables.len(), Stack::new(&self.tables).memory_size());
        growing(least, most, |buf| job(Stack::new(&self.tables), buf))
            .map_err(|it| self.explain(it))
    }

    /// The first fault of each table that has one.
    #[cfg(feature = "sha256")]
    pub(super) fn faults(&self) -> Vec<RepositoryError> {
        let tables = self.tables.iter().zip(&self.paths);
        tables.filter_map(|(table, path)| verify_table(table).in_file(path).err()).collect()
    }

    pub(super) fn get(&self, name: &[u8]) -> Result<Option<Target<I>>> {
        self.with_buffer(|stack, buf| Ok(stack.find(name, buf)?.and_then(target)))
    }

    /// Those below `refs/`.
    pub(super) fn all(&self) -> Result<Vec<(Vec<u8>, Option<Target<I>>)>> {
        self.with_buffer(|stack, buf| {
            let (mut refs, mut all) = (stack.refs("refs/", buf)?, Vec::new());
            while let Some(found) = refs.next()? {
                all.push((found.name().to_vec(), target(found.value())));
            }
            Ok(all)
        })
    }
}

/// Runs `job` with a buffer of `len` bytes, and with larger ones while that is too small and below `most`.
fn growing<T, E>(
    mut len: usize,
    most: usize,
    job: impl Fn(&mut [u8]) -> Result<T, Error<E>>,
) -> Result<T, Error<E>> {
    let is_short = |error: &Error<E>| matches!(error.kind(), ErrorKind::BufferTooSmall { .. });
    loop {
        match job(&mut vec![0; len]) {
            Err(error) if is_short(&error) && len < most => len *= 4,
            result => return result,
        }
    }
}

/// Checks all of a reftable. That takes room for three blocks, each of up to 16 MiB.
#[cfg(feature = "sha256")]
pub(super) fn verify_table<I: ObjectId, S: crate::Source>(
    table: &Table<I, S>,
) -> Result<(), Error<S::Error>> {
    growing(3 << 12, 3 << 24, |buf| table.verify(crate::zlib::Miniz::new(), buf))
}

fn target<I: ObjectId>(value: Value<'_, I>) -> Option<Target<I>> {
    match value {
        Value::Symbolic(name) => Some(Target::Symbolic(name.to_vec())),
        value => value.id().map(Target::Id),
    }
}

/// The stack of each worktree that has been asked about.
pub(super) struct Stacks<I> {
    loaded: Mutex<HashMap<PathBuf, Arc<Tables<I>>>>,
    options: RepositoryOptions,
}

impl<I: ObjectId> Stacks<I> {
    pub(super) fn new(options: RepositoryOptions) -> Self {
        Self { loaded: Mutex::default(), options }
    }

    /// The present stack in `dir/reftable`.
    pub(super) fn of(&self, dir: &Path) -> Result<Arc<Tables<I>>> {
        let path = dir.join("reftable/tables.list");
        let mut loaded = lock(&self.loaded);
        let tables = Tables::load(&path, loaded.get(&path), &self.options)?;
        if !tables.paths.is_empty() {
            loaded.insert(path, tables.clone());
        }
        Ok(tables)
    }
}
