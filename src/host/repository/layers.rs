//! Finding the files of a commit-graph or a multi-pack-index: a lone one, or the layers of a chain.

use core::fmt::Display;
use std::path::{Path, PathBuf};
use std::string::String;
use std::vec::Vec;
use std::{format, fs};

use super::bytes::{Bytes, Whole, load_text};
use super::error::{InFile, RepositoryError, Result};
use super::options::RepositoryOptions;
use crate::basics::error::{Defect, Error};
use crate::basics::hash::ObjectId;
use crate::basics::source::Source;
use crate::formats::chunk::Chain;

pub(super) const MIDX: LayerNames = LayerNames {
    lone: "multi-pack-index",
    layer_dir: "multi-pack-index.d",
    chain: "multi-pack-index-chain",
    layer: ["multi-pack-index-", ".midx"],
};

pub(super) const GRAPH: LayerNames = LayerNames {
    lone: "commit-graph",
    layer_dir: "commit-graphs",
    chain: "commit-graph-chain",
    layer: ["graph-", ".graph"],
};

/// What git calls a format's files, below the directory that holds the lone one.
pub(super) struct LayerNames {
    pub(super) lone: &'static str,
    pub(super) layer_dir: &'static str,
    pub(super) chain: &'static str,
    /// What stands before and after a layer's checksum.
    pub(super) layer: [&'static str; 2],
}

/// The files that make up one commit-graph or multi-pack-index, loaded.
#[derive(Default)]
pub(super) struct LayerFiles {
    /// The lone file, or the chain file.
    pub(super) path: PathBuf,
    /// Oldest first.
    pub(super) layers: Vec<(PathBuf, Bytes)>,
}

impl LayerNames {
    pub(super) fn layer(&self, checksum: impl Display) -> String {
        format!("{}{checksum}{}", self.layer[0], self.layer[1])
    }

    /// What git calls the bitmap of the layer or lone file that has this `checksum`.
    pub(super) fn bitmap(&self, checksum: impl Display) -> String {
        format!("{}{checksum}.bitmap", self.layer[0])
    }

    pub(super) fn chain_in(&self, dir: &Path) -> PathBuf {
        dir.join(self.layer_dir).join(self.chain)
    }

    /// The directory that holds the file at `path`, or its chain, with links resolved.
    pub(super) fn home(&self, path: &Path) -> Option<PathBuf> {
        let dir = fs::canonicalize(path.with_file_name(".")).ok()?;
        if dir.ends_with(self.layer_dir) { dir.parent().map(Path::to_path_buf) } else { Some(dir) }
    }

    /// The lone file, or else the chain, of the first of `dirs` that has either. A chain's layers may
    /// be in any of them. As in git, an empty chain file counts as none.
    pub(super) fn find<I: ObjectId>(
        &self,
        dirs: &[PathBuf],
        options: &RepositoryOptions,
    ) -> Result<Option<LayerFiles>> {
        for dir in dirs {
            let (lone, chain) = (dir.join(self.lone), self.chain_in(dir));
            if let Some(bytes) = options.load(&lone)? {
                return Ok(Some(LayerFiles { path: lone.clone(), layers: [(lone, bytes)].into() }));
            }
            if let Some(text) = load_text(&chain)?.filter(|text| !text.is_empty()) {
                return self.of_chain::<I>(&chain, &text, dirs, options).map(Some);
            }
        }
        Ok(None)
    }

    pub(super) fn of_chain<I: ObjectId>(
        &self,
        path: &Path,
        text: &[u8],
        dirs: &[PathBuf],
        options: &RepositoryOptions,
    ) -> Result<LayerFiles> {
        let checksums = Chain::<I>::new(text).collect::<Result<Vec<_>, Error>>().in_file(path)?;
        if checksums.is_empty() {
            return Err(RepositoryError::new(Defect::ChainLine, path, "the chain file is empty"));
        }
        self.named(path, &checksums, dirs, options)
    }

    /// The layers that the file at `path` names, from beside it or from below one of `dirs`.
    pub(super) fn named<I: ObjectId>(
        &self,
        path: &Path,
        checksums: &[I],
        dirs: &[PathBuf],
        options: &RepositoryOptions,
    ) -> Result<LayerFiles> {
        let load = |checksum: &I| {
            let name = self.layer(checksum);
            let elsewhere = dirs.iter().map(|dir| dir.join(self.layer_dir).join(&name));
            for layer in [path.with_file_name(&name)].into_iter().chain(elsewhere) {
                let Some(bytes) = options.load(&layer)? else { continue };
                if checksum_of(&bytes) != Some(*checksum) {
                    let message = "it does not end with the checksum in its name";
                    return Err(RepositoryError::new(Defect::Checksum, &layer, message));
                }
                return Ok((layer, bytes));
            }
            Err(RepositoryError::new(
                Defect::Layer,
                path,
                format_args!("its layer {name} is missing"),
            ))
        };
        let layers = checksums.iter().map(load).collect::<Result<_>>()?;
        Ok(LayerFiles { path: path.to_path_buf(), layers })
    }
}

/// The checksum with which a file ends.
pub(super) fn checksum_of<I: ObjectId>(file: &Bytes) -> Option<I> {
    let len = I::LEN as u64;
    I::from_slice(&file.after(file.size().checked_sub(len)?).front(len).ok()?)
}

impl LayerFiles {
    /// Whether both have the same layers, by their checksums.
    pub(super) fn are<I: ObjectId>(&self, other: &Self) -> bool {
        let mark = |(_, file): &(PathBuf, Bytes)| (file.size(), checksum_of::<I>(file));
        self.layers.iter().map(mark).eq(other.layers.iter().map(mark))
    }

    /// Opens each layer, in memory.
    pub(super) fn open<L, E>(&self, open: impl Fn(Whole) -> Result<L, Error<E>>) -> Result<Vec<L>>
    where
        Error<E>: Display,
    {
        let each =
            |(path, bytes): &(PathBuf, Bytes)| open(bytes.whole().in_file(path)?).in_file(path);
        self.layers.iter().map(each).collect()
    }

    /// An error of these files, with the name of the one that it is in.
    pub(super) fn explain<E>(&self, error: Error<E>) -> RepositoryError
    where
        Error<E>: Display,
    {
        let layer = error.part().and_then(|part| self.layers.get(part as usize));
        RepositoryError::new(error.kind(), layer.map_or(&self.path, |(path, _)| path), error)
    }

    /// Refuses a chain file, `text`, of which git would not load every layer. It takes the number of
    /// lines from the file's length, and the name of a commit-graph's layer from the line as it is.
    pub(super) fn expect_git_loads<I: ObjectId>(
        &self,
        names: &LayerNames,
        text: &[u8],
    ) -> Result<()> {
        let refuse = |offset: usize, why: &dyn Display| {
            let message = format_args!("offset {offset}: {why}");
            Err(RepositoryError::new(Defect::ChainLine, &self.path, message))
        };
        let read = text.len() / (2 * I::LEN + 1);
        let (mut lines, mut offset) = (text.split_inclusive(|byte| *byte == b'\n').take(read), 0);
        for (layer, _) in &self.layers {
            let Some(line) = lines.next() else {
                return refuse(offset, &"git does not read a last line that has no end");
            };
            let spelled = String::from_utf8_lossy(line.strip_suffix(b"\n").unwrap_or(line));
            if names.chain == GRAPH.chain && !layer.ends_with(names.layer(&spelled)) {
                let why = format!("git finds no layer by {spelled:?}; it needs lower case and LF");
                return refuse(offset, &why);
            }
            offset += line.len();
        }
        lines.next().map_or(Ok(()), |_| refuse(offset, &"git takes the line for a layer"))
    }

    /// The same for what [`LayerNames::find`] gave, which may be a lone file.
    pub(super) fn expect_usable<I: ObjectId>(&self, names: &LayerNames) -> Result<()> {
        let text = self.path.ends_with(names.chain).then(|| load_text(&self.path));
        text.transpose()?.flatten().map_or(Ok(()), |text| self.expect_git_loads::<I>(names, &text))
    }
}
