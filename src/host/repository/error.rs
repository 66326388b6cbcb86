//! A fault of a repository, as an error or a warning: its cause, and the file that it is in.

use core::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::string::{String, ToString};
use std::sync::{Arc, Mutex};
use std::vec::Vec;
use std::{format, io};

use super::lock;
use crate::basics::error::{Error, ErrorKind};

pub(super) type Result<T, E = RepositoryError> = core::result::Result<T, E>;

/// What is wrong in a [`Repository`](super::Repository), and in which file. A warning is one that
/// could be passed over.
///
/// It displays as the file, the offset and the cause, and names a missing object by its id.
#[derive(Clone, Debug)]
pub struct RepositoryError {
    kind: ErrorKind,
    path: PathBuf,
    message: String,
}

impl RepositoryError {
    /// What is wrong. A name that stands for nothing is [`ErrorKind::RefNotFound`].
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The file at fault, or else the path that was opened. It is empty if the caller's own writer
    /// has failed.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn new(kind: impl Into<ErrorKind>, path: &Path, message: impl Display) -> Self {
        Self { kind: kind.into(), path: path.to_path_buf(), message: message.to_string() }
    }

    /// An error of the caller's own writer.
    pub(super) fn of_sink(error: impl Display) -> Self {
        Self::new(ErrorKind::Write, Path::new(""), error)
    }

    /// Says what the error is about.
    pub(super) fn about(self, what: impl Display) -> Self {
        Self { message: format!("{what}: {}", self.message), ..self }
    }

    /// Says what follows from it.
    pub(super) fn and(self, more: impl Display) -> Self {
        Self { message: format!("{}; {more}", self.message), ..self }
    }
}

impl Display for RepositoryError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.path.as_os_str().is_empty() {
            write!(f, "{}: ", self.path.display())?;
        }
        f.write_str(&self.message)
    }
}

impl core::error::Error for RepositoryError {}

/// Gives an error the file that it is in.
pub(super) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T>;
}

impl<T> InFile<T> for io::Result<T> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|error| RepositoryError::new(ErrorKind::Read, path, error))
    }
}

impl<T, E> InFile<T> for Result<T, Error<E>>
where
    Error<E>: Display,
{
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|error| RepositoryError::new(error.kind(), path, error))
    }
}

/// For a fault in another file, which keeps this one from being checked or used.
impl<T> InFile<T> for Result<T> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|error| RepositoryError::new(error.kind, path, error))
    }
}

pub(super) type WarningListener = Arc<dyn Fn(&RepositoryError) + Send + Sync>;

/// The warnings that the caller has not taken yet.
#[derive(Clone, Default)]
pub(super) struct Warnings {
    list: Arc<Mutex<Vec<RepositoryError>>>,
    listener: Option<WarningListener>,
}

impl Warnings {
    /// A caller that never takes them must not run out of memory.
    const MOST: usize = 1000;

    pub(super) fn new(listener: Option<WarningListener>) -> Self {
        Self { list: Arc::default(), listener }
    }

    pub(super) fn add(&self, warning: RepositoryError) {
        let mut list = lock(&self.list);
        let same = |it: &RepositoryError| it.path == warning.path && it.message == warning.message;
        if list.len() < Self::MOST && !list.iter().any(same) {
            list.push(warning.clone());
            drop(list);
            self.listener.iter().for_each(|listener| listener(&warning));
        }
    }

    /// The value, or else a warning.
    pub(super) fn pass_over<T>(&self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.go_without([error])).ok()
    }

    /// Says that what has these faults is left out.
    pub(super) fn go_without(&self, faults: impl IntoIterator<Item = RepositoryError>) {
        faults.into_iter().for_each(|fault| self.add(fault.and("going on without it")));
    }

    pub(super) fn take(&self) -> Vec<RepositoryError> {
        core::mem::take(&mut lock(&self.list))
    }
}
