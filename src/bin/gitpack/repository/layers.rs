//! The files of a commit-graph or a multi-pack-index: a lone one, or the layers of a chain.

use std::fmt::Display;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use gitpack::hash::ObjectFormat;
pub use gitpack::host::internal::LayerNames;
use gitpack::host::internal::{self, MIDX, entries};
use gitpack::{Error, ObjectId, Source};

use crate::input::{self, Bytes};
use crate::options::Global;
use crate::output::Output;
use crate::{format, output, text};

/// Removes the layers below `dir` other than `kept`, and with the last of them the chain file.
/// What has replaced them is in place by now, so a failure is only worth a warning.
pub fn expire<I: ObjectId>(names: &LayerNames, dir: &Path, kept: &[I]) -> Result<()> {
    if kept.is_empty() {
        remove(&names.chain_in(dir));
    }
    for path in entries(&dir.join(names.layer_dir))? {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let hex = name.strip_prefix(names.layer[0]).and_then(|it| it.strip_suffix(names.layer[1]));
        if hex.and_then(|hex| hex.parse().ok()).is_some_and(|id| !kept.contains(&id)) {
            remove(&path);
        }
    }
    Ok(())
}

/// Makes the chain below `dir` the `kept` layers and `top`, which is in place, and gives their
/// checksums. Readers prefer a lone file, so the old one stands until all of the chain is there.
pub fn link<I: ObjectId>(
    names: &LayerNames,
    dir: &Path,
    kept: &[(PathBuf, Bytes)],
    top: I,
) -> Result<Vec<I>> {
    let (lone, mut chain) = (dir.join(names.lone), Vec::new());
    for (path, bytes) in kept {
        let checksum = I::from_slice(&bytes[bytes.len().saturating_sub(I::LEN)..]);
        let checksum = checksum.with_context(|| input::name(path))?;
        if *path == lone {
            put(&dir.join(names.layer_dir).join(names.layer(checksum)), bytes)?;
        }
        chain.push(checksum);
    }
    chain.push(top);
    let text: String = chain.iter().map(|checksum| format!("{checksum}\n")).collect();
    put(&names.chain_in(dir), text.as_bytes())?;
    remove(&lone);
    expire(names, dir, &chain)?;
    Ok(chain)
}

pub fn put(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut out = Output::derived(path, &[])?;
    out.write(|out| out.get_mut().write_all(bytes))?;
    out.commit()
}

pub fn remove(path: &Path) {
    match std::fs::remove_file(path) {
        Err(error) if error.kind() != std::io::ErrorKind::NotFound => {
            output::warn(format_args!("{}: cannot remove it: {error}", path.display()));
        }
        _ => {}
    }
}

/// The files that make up one commit-graph or multi-pack-index, loaded.
#[derive(Default)]
pub struct LayerFiles {
    /// The lone file, or the chain file.
    pub path: PathBuf,
    /// Oldest first.
    pub layers: Vec<(PathBuf, Bytes)>,
}

impl LayerFiles {
    pub fn lone(path: &Path, bytes: Bytes) -> Self {
        Self { path: path.to_owned(), layers: vec![(path.to_owned(), bytes)] }
    }

    /// What the library has found, as slices that stay as long as the process.
    fn keep(found: internal::LayerFiles) -> Result<Self> {
        let keep = |(path, bytes): (PathBuf, internal::Bytes)| {
            let bytes = Box::leak(Box::new(bytes)).in_memory();
            bytes
                .with_context(|| format!("{}: it cannot be mapped", path.display()))
                .map(|it| (path, it))
        };
        Ok(Self {
            path: found.path,
            layers: found.layers.into_iter().map(keep).collect::<Result<_>>()?,
        })
    }

    /// The lone file, or else the chain, of the first of `dirs` that has either.
    pub fn find<I: ObjectId>(names: &LayerNames, dirs: &[PathBuf]) -> Result<Option<Self>> {
        names.find::<I>(dirs, &input::options())?.map(Self::keep).transpose()
    }

    pub fn of_chain<I: ObjectId>(
        names: &LayerNames,
        path: &Path,
        text: Bytes,
        dirs: &[PathBuf],
    ) -> Result<Self> {
        Self::keep(names.of_chain::<I>(path, text, dirs, &input::options())?)
    }

    /// The layers that the file at `path` names, from beside it or from below one of `dirs`.
    pub fn named<I: ObjectId>(
        names: &LayerNames,
        path: &Path,
        checksums: &[I],
        dirs: &[PathBuf],
    ) -> Result<Self> {
        Self::keep(names.named(path, checksums, dirs, &input::options())?)
    }

    /// Refuses a chain file, `text`, of which git would not load every layer. It takes the number of
    /// lines from the file's length, and the name of a commit-graph's layer from the line as it is.
    pub fn expect_git_loads<I: ObjectId>(&self, names: &LayerNames, text: &[u8]) -> Result<()> {
        let (name, read) = (input::name(&self.path), text.len() / (2 * I::LEN + 1));
        let mut lines = text.split_inclusive(|byte| *byte == b'\n').take(read);
        let mut offset = 0;
        for (layer, _) in &self.layers {
            let line = lines.next().with_context(|| {
                format!("{name}: offset {offset}: git does not read a last line that has no end")
            })?;
            let spelled = String::from_utf8_lossy(line.strip_suffix(b"\n").unwrap_or(line));
            let is_literal = names.chain != MIDX.chain;
            ensure!(
                !is_literal || layer.with_file_name(names.layer(&spelled)).exists(),
                "{name}: offset {offset}: git finds no layer by {spelled:?}; it needs lower case and LF"
            );
            offset += line.len();
        }
        ensure!(lines.next().is_none(), "{name}: offset {offset}: git takes the line for a layer");
        Ok(())
    }

    /// The same for what [`find`](Self::find) gave, which may be a lone file.
    pub fn expect_usable<I: ObjectId>(&self, names: &LayerNames) -> Result<()> {
        let text = self.path.ends_with(names.chain).then(|| input::load_text(&self.path));
        text.transpose()?.flatten().map_or(Ok(()), |text| self.expect_git_loads::<I>(names, text))
    }

    /// Opens each layer. Like the files, the result stays as long as the process.
    pub fn open<L, E>(&self, open: impl Fn(Bytes) -> Result<L, Error<E>>) -> Result<&'static [L]>
    where
        Error<E>: Display,
    {
        let each = |(path, bytes): &(PathBuf, Bytes)| {
            open(bytes).map_err(|error| anyhow!("{}: {error}", input::name(path)))
        };
        Ok(self.layers.iter().map(each).collect::<Result<Vec<_>>>()?.leak())
    }

    /// An error of these files, with the name of the one that it is in.
    pub fn explain<E>(&self, error: Error<E>) -> anyhow::Error
    where
        Error<E>: Display,
    {
        let layer = error.part().and_then(|part| self.layers.get(part as usize));
        anyhow!("{}: {error}", input::name(layer.map_or(&self.path, |(path, _)| path)))
    }
}

/// The object format of one file, unless the user has settled it.
pub fn format_of_file(bytes: Bytes, global: &Global) -> ObjectFormat {
    global.object_format.unwrap_or(format::of_number(bytes.get(5)))
}

/// The object format of a chain file, unless the user has settled it.
pub fn format_of_chain(text: Bytes, global: &Global) -> ObjectFormat {
    let found = text::lines(text).next().and_then(|line| format::of_hex_len(line.len()));
    global.object_format.or(found).unwrap_or(ObjectFormat::Sha1)
}

/// The directory that holds the file at `path`, or its chain, with links resolved.
pub fn home(names: &LayerNames, path: &Path) -> Option<PathBuf> {
    let dir = std::fs::canonicalize(path.with_file_name(".")).ok()?;
    let dir = if dir.ends_with(names.layer_dir) { dir.parent()?.to_owned() } else { dir };
    (!input::is_stdin(path)).then_some(dir)
}

/// Whether the layer at `path` lies with a chain or a lone file that it is no part of. Git leaves
/// such layers for a while, and reads none of them.
pub fn is_left_over(names: &LayerNames, path: &Path) -> Result<bool> {
    let (file, beside) = (path.file_name().unwrap_or_default(), path.with_file_name(names.chain));
    if !file.as_encoded_bytes().ends_with(names.layer[1].as_bytes()) {
        return Ok(false);
    }
    let names_it = |line: &[u8]| file.eq_ignore_ascii_case(names.layer(line.escape_ascii()));
    Ok(match input::load_text(&beside)? {
        Some(text) => !text::lines(text).any(names_it),
        None => home(names, path).is_some_and(|dir| dir.join(names.lone).exists()),
    })
}
