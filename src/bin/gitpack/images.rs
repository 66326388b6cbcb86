//! `REV:PATH` with each `--also PATH`: the images of one release.

use std::ffi::{OsStr, OsString};

use anyhow::Result;
use gitpack::updater::Images;

use crate::usage::usage;

pub struct Source<'a> {
    pub name: &'a [u8],
    pub paths: Vec<&'a [u8]>,
}

impl<'a> Source<'a> {
    /// No ref's name has a colon.
    pub fn new(first: &'a OsStr, also: &'a [OsString]) -> Result<Self> {
        let mut halves = first.as_encoded_bytes().splitn(2, |byte| *byte == b':');
        let (Some(name @ [_, ..]), Some(path @ [_, ..])) = (halves.next(), halves.next()) else {
            return Err(usage(format!("{first:?} is not a ref's name, a colon and a path")));
        };
        let mut paths = vec![path];
        for path in also {
            if path.is_empty() || paths.contains(&path.as_encoded_bytes()) {
                return Err(usage(format!("--also {path:?} is empty, or is given twice")));
            }
            paths.push(path.as_encoded_bytes());
        }
        Ok(Self { name, paths })
    }

    /// Refuses more images than one device has.
    pub fn of_one_device(self) -> Result<Self> {
        match self.paths.len() {
            ..=Images::MAX => Ok(self),
            _ => Err(usage(format!("a device has at most {} images", Images::MAX))),
        }
    }

    /// For a plan, which is given fewer slots than paths.
    pub fn all_paths(&self) -> [&'a [u8]; Images::MAX] {
        std::array::from_fn(|number| *self.paths.get(number).unwrap_or(&self.paths[0]))
    }

    /// That image as `REV:PATH`, for a message.
    pub fn place(&self, number: Option<u32>) -> String {
        let path = number.and_then(|it| self.paths.get(it as usize)).unwrap_or(&self.paths[0]);
        format!("{}:{}", String::from_utf8_lossy(self.name), String::from_utf8_lossy(path))
    }
}
