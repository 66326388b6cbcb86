//! `gitpack verify`.

mod bitmap;
mod bundle;
mod directory;
mod graph;
mod loose;
mod midx;
mod refs;

use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result, bail};
use gitpack::ErrorKind;
use gitpack::bundle::{Bundle, object_format};
use gitpack::hash::ObjectFormat;
use gitpack::host::internal::verify_table;
use gitpack::idx::Idx;
use gitpack::mtimes::Mtimes;
use gitpack::pack::Pack;
use gitpack::reftable::{self, Table};
use gitpack::rev::Rev;

use crate::bundles::Omissions;
use crate::content::{self, Content};
use crate::format::{self, Hash, by_format};
use crate::indexing::{self, PackTable};
use crate::input::{self, Bytes};
use crate::options::Global;
use crate::progress::Bar;
use crate::repository::{self, Layout, Repository};
use crate::{output, text};

/// Check files of any of the formats in full, and against the files that they describe
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  gitpack verify history.idx release.bundle\n  gitpack verify .git"
)]
pub struct Args {
    /// A file, recognised by its content; or a directory, for all that is in it
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Where the bases of thin packs and bundles are
    #[arg(long, value_name = "STORE")]
    bases: Option<PathBuf>,
}

struct Verifier<'a> {
    args: &'a Args,
    global: &'a Global,
    /// The last pack that was indexed, with its table: its `.idx` and itself come one after the other.
    last: Option<(PathBuf, Rc<dyn std::any::Any>)>,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let mut verifier = Verifier { args, global, last: None };
    let (mut files, mut failed, mut report) = (Vec::new(), 0, String::new());
    for path in &args.paths {
        if path.is_dir() && !input::is_stdin(path) || path.ends_with(".git") && path.is_file() {
            let repository = directory::repository_at(path, global)?;
            files.extend(directory::files_in(path, repository.as_ref())?);
            for fault in repository.iter().map(refs::faults).next().transpose()?.unwrap_or_default()
            {
                output::complain(&fault.into());
                failed += 1;
            }
        } else {
            files.push(path.clone());
        }
    }
    let (checked, mut bar) = (files.len() as u64 + failed, None);
    for (done, path) in (0..).zip(&files) {
        // Loose objects share a bar. Anything else may have its own.
        bar = bar.filter(|_| repository::loose_name(path).is_some());
        bar.get_or_insert_with(|| Bar::new("Verifying")).set(done, checked);
        match input::load_or_stdin(path).and_then(|bytes| verifier.file(path, bytes)) {
            Ok(()) => report += &format!("{}: ok\n", crate::message::printable(input::name(path))),
            Err(error) if checked == 1 => return Err(error),
            Err(error) => {
                bar = None;
                output::complain(&error);
                failed += 1;
            }
        }
    }
    drop(bar);
    // A closed pipe ends the command with status 0, which must not hide a failure.
    if failed > 0 {
        bail!("{failed} of {checked} files failed");
    }
    output::print(|out| Ok(std::io::Write::write_all(out, report.as_bytes())?))
}

impl Verifier<'_> {
    fn file(&mut self, path: &Path, bytes: Bytes) -> Result<()> {
        let (content, global) = (Content::of(bytes), self.global);
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let found = match content {
            Content::Midx => return midx::verify(path, bytes, global),
            Content::Bitmap => return bitmap::verify(path, bytes, global),
            Content::Graph => return graph::verify(path, bytes, global),
            _ if name.ends_with("multi-pack-index-chain") => {
                return midx::verify_chain(path, bytes, global);
            }
            _ if name.ends_with("commit-graph-chain") => {
                return graph::verify_chain(path, bytes, global);
            }
            Content::Chain => {
                let hex = String::from_utf8_lossy(text::lines(bytes).next().unwrap_or(&[]));
                let of_graphs = path.with_file_name(format!("graph-{hex}.graph")).exists();
                return if of_graphs {
                    graph::verify_chain(path, bytes, global)
                } else {
                    midx::verify_chain(path, bytes, global)
                };
            }
            Content::Other(what) => bail!(
                "{}: offset 0: not one of Git's storage formats, but {what}",
                input::name(path)
            ),
            Content::Pack => global
                .object_format
                .map_or_else(|| Some(format::of_pack(bytes)), |_| format::of_sound_pack(bytes)),
            Content::Idx => format::of_idx(bytes),
            Content::Rev | Content::Mtimes => Some(format::of_number(bytes.get(11))),
            Content::Bundle => object_format(bytes).ok(),
            Content::Reftable => reftable::object_format(bytes).ok(),
            Content::Loose => loose_name(path).and_then(|hex| format::of_hex_len(hex.len())),
        };
        let format = global.object_format.or(found).unwrap_or(ObjectFormat::Sha1);
        if let Some(found) = found.filter(|found| *found != format) {
            bail!("{}: its object format is {found}, not {format}", input::name(path));
        }
        by_format!(format, Self::check(self, path, bytes, content))
            .with_context(|| input::name(path))
    }

    fn check<H: Hash>(&mut self, path: &Path, bytes: Bytes, content: Content) -> Result<()> {
        match content {
            Content::Idx => {
                let idx = Idx::new(bytes)?;
                idx.verify(H::default())?;
                if let Some(table) = self.pack_beside::<H>(path)? {
                    idx.verify_against(&table)?;
                }
            }
            Content::Rev => {
                let rev = Rev::new(bytes)?;
                rev.verify(H::default())?;
                self.idx_beside::<H>(path)?.map(|idx| rev.verify_against(&idx)).transpose()?;
            }
            Content::Mtimes => {
                let mtimes = Mtimes::new(bytes)?;
                mtimes.verify(H::default())?;
                self.idx_beside::<H>(path)?.map(|idx| mtimes.verify_against(&idx)).transpose()?;
            }
            Content::Bundle => self.bundle::<H>(path, bytes)?,
            Content::Reftable => verify_table(&Table::<H::Id, _>::new(bytes)?)?,
            Content::Loose => {
                let id = loose_name(path).and_then(|hex| hex.parse().ok());
                loose::verify::<H>(bytes, id, self.global.limits())?;
            }
            _ => match self.pack::<H>(path, bytes)? {
                Err(error) if error.kind() == ErrorKind::MissingBase => {
                    bail!("{error}; a thin pack is checked with --bases STORE")
                }
                table => _ = table?,
            },
        }
        Ok(())
    }

    fn bundle<H: Hash>(&mut self, path: &Path, bytes: Bytes) -> Result<()> {
        let bundle = Bundle::<H::Id, _>::new(bytes)?;
        let omissions = Omissions::of(&bundle)?;
        omissions.filtered_kinds()?;
        let open =
            |path: &PathBuf| Repository::<H>::open(Layout::find(path, self.global)?, self.global);
        let bases = self.args.bases.as_ref().map(open).transpose()?;
        if let Some(bases) = &bases {
            bundle::expect_prerequisites(bases, &omissions.prerequisites)?;
        }
        // Anything that is not in it may then be with the receiver.
        let is_open_ended = !omissions.prerequisites.is_empty() && bases.is_none();
        let start = bundle.pack().start();
        let table = match self.pack::<H>(path, &bytes[start as usize..])? {
            Err(error) if error.kind() == ErrorKind::MissingBase && is_open_ended => {
                let checksum = Pack::new(bundle.pack())?.verify_checksum(H::default());
                checksum.with_context(|| repository::pack_at(start))?;
                output::warn(format_args!(
                    "{}: deltas on its prerequisites were not resolved; --bases checks them",
                    input::name(path)
                ));
                return Ok(());
            }
            table => table.with_context(|| repository::pack_at(start))?,
        };
        if is_open_ended {
            return Ok(());
        }
        bundle::expect_whole(&bundle, &table, &omissions, bases.as_ref(), self.global)
    }

    /// The inner error is the pack's.
    fn pack<H: Hash>(
        &mut self,
        path: &Path,
        pack: Bytes,
    ) -> Result<Result<Rc<PackTable<H::Id>>, gitpack::Error>> {
        if let Some(Ok(table)) =
            self.last.take().filter(|(last, _)| last == path).map(|(_, table)| table.downcast())
        {
            return Ok(Ok(table));
        }
        let table = match (
            indexing::table::<H>(pack, 0, indexing::CACHE, self.global.limits()),
            &self.args.bases,
        ) {
            (Err(error), Some(bases)) if error.kind() == ErrorKind::MissingBase => {
                let bases = Repository::<H>::open(Layout::find(bases, self.global)?, self.global)?;
                Ok(bases.index_thin(pack, &mut |_| {})?)
            }
            (table, _) => table,
        };
        Ok(table.map(Rc::new).inspect(|table| self.last = Some((path.to_owned(), table.clone()))))
    }

    fn pack_beside<H: Hash>(&mut self, path: &Path) -> Result<Option<Rc<PackTable<H::Id>>>> {
        let Some((path, pack)) = beside(path, "pack")? else { return Ok(None) };
        let table = content::expect_pack(pack).map_err(anyhow::Error::from);
        let table = table.and_then(|()| Ok(self.pack::<H>(&path, pack)??));
        table.map(Some).with_context(|| path.display().to_string())
    }

    /// The `.idx` beside `path`, or else that of the pack beside it.
    fn idx_beside<H: Hash>(&mut self, path: &Path) -> Result<Option<Idx<H::Id, Bytes>>> {
        let idx = match beside(path, "idx")? {
            Some((_, idx)) => Some(idx),
            None => self
                .pack_beside::<H>(path)?
                .map(|table| indexing::in_memory::<H>(&table))
                .transpose()?,
        };
        idx.map(Idx::new)
            .transpose()
            .with_context(|| path.with_extension("idx").display().to_string())
    }
}

fn beside(path: &Path, extension: &str) -> Result<Option<(PathBuf, Bytes)>> {
    let other = path.with_extension(extension);
    if input::is_stdin(path) || other == path {
        return Ok(None);
    }
    Ok(input::load_optional(&other)?.map(|bytes| (other, bytes)))
}

/// The id that a loose object's path spells, even if it is named from inside its directory.
fn loose_name(path: &Path) -> Option<String> {
    repository::loose_name(&std::path::absolute(path).ok()?)
}
