//! `gitpack verify`.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result, anyhow, bail};
use gitpack::bundle::{self, Bundle};
use gitpack::hash::ObjectFormat;
use gitpack::host::StdIo;
use gitpack::idx::Idx;
use gitpack::mtimes::Mtimes;
use gitpack::rev::Rev;
use gitpack::{ErrorKind, Indexer, ObjectId};

use crate::format::{self, Hash, by_format};
use crate::index::{self, Index};
use crate::input::{self, Bytes, Content};
use crate::options::Global;
use crate::repository::{self, Layout, Repository};
use crate::{graph, midx, output};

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
    let (mut checked, mut failed) = (0, 0);
    let mut report = String::new();
    for path in &args.paths {
        let files = if path.is_dir() && !input::is_stdin(path) {
            files_in(path, global)?
        } else {
            vec![path.clone()]
        };
        for path in files {
            checked += 1;
            match input::load_or_stdin(&path).and_then(|bytes| verifier.file(&path, bytes)) {
                Ok(()) => report += &format!("{}: ok\n", input::name(&path)),
                Err(error) => {
                    output::complain(&error);
                    failed += 1;
                }
            }
        }
    }
    // A closed pipe ends the command with status 0, which must not hide a failure.
    if failed > 0 {
        bail!("{failed} of {checked} files failed");
    }
    output::print(|out| Ok(std::io::Write::write_all(out, report.as_bytes())?))
}

/// The files below `dir` that are ours by their name or their content.
fn files_in(dir: &Path, global: &Global) -> Result<Vec<PathBuf>> {
    let is_repository = dir.join(".git").exists() || dir.join("HEAD").is_file();
    let objects = is_repository
        .then(|| Layout::find(dir, global))
        .transpose()?
        .and_then(|it| it.objects_dirs.into_iter().next());
    let (mut pending, mut files) = (vec![objects.unwrap_or_else(|| dir.to_owned())], Vec::new());
    while let Some(dir) = pending.pop() {
        for path in repository::entries(&dir)? {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let endings = [
                ".pack",
                ".idx",
                ".rev",
                ".mtimes",
                ".bundle",
                ".midx",
                ".graph",
                "multi-pack-index",
                "commit-graph",
                "-chain",
            ];
            let named = endings.iter().any(|ending| name.ends_with(ending))
                || repository::loose_name(&path).is_some();
            if name.starts_with("tmp_") || name.starts_with(".tmp-") {
                continue;
            }
            if path.is_dir() {
                pending.extend((!path.is_symlink()).then_some(path));
            } else if named || path.is_file() && has_signature(&path)? {
                files.push(path);
            }
        }
    }
    if files.is_empty() && !is_repository {
        bail!("{}: there is nothing to verify in it", dir.display());
    }
    files.sort();
    Ok(files)
}

fn has_signature(path: &Path) -> Result<bool> {
    use std::io::Read;
    let mut start = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(16).read_to_end(&mut start))
        .with_context(|| path.display().to_string())?;
    // Text can start with the same four letters, but not with a small binary version after them.
    let binary = start.get(4).is_some_and(|byte| *byte <= 2);
    Ok(match Content::of(&start) {
        Content::Bundle => start.ends_with(b" git bundle\n"),
        Content::Loose | Content::Chain | Content::Other(_) => false,
        _ => binary,
    })
}

impl Verifier<'_> {
    fn file(&mut self, path: &Path, bytes: Bytes) -> Result<()> {
        let (content, global) = (Content::of(bytes), self.global);
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let found = match content {
            Content::Midx => return midx::verify(path, bytes, global),
            Content::Graph => return graph::verify(path, bytes, global),
            _ if name.ends_with("multi-pack-index-chain") => {
                return midx::verify_chain(path, bytes, global);
            }
            _ if name.ends_with("commit-graph-chain") => {
                return graph::verify_chain(path, bytes, global);
            }
            Content::Chain => {
                let hex = String::from_utf8_lossy(input::lines(bytes).next().unwrap_or(&[]));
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
            Content::Bundle => bundle::object_format(bytes).ok(),
            Content::Loose => {
                repository::loose_name(path).and_then(|hex| format::of_hex_len(hex.len()))
            }
        };
        let format = global.object_format.or(found).unwrap_or(ObjectFormat::Sha1);
        if let Some(found) = found.filter(|found| *found != format) {
            bail!("{}: its object format is {found}, not {format}", input::name(path));
        }
        if content == Content::Loose {
            return by_format!(format, loose(path, global));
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
            _ => _ = self.pack::<H>(path, bytes)?.map_err(index::explain)?,
        }
        Ok(())
    }

    fn bundle<H: Hash>(&mut self, path: &Path, bytes: Bytes) -> Result<()> {
        let bundle = Bundle::<H::Id, _>::new(bytes)?;
        let prerequisites = bundle.prerequisites().collect::<Result<Vec<_>, _>>()?;
        let table = match self.pack::<H>(path, &bytes[bundle.pack().start() as usize..])? {
            Err(error)
                if error.kind() == ErrorKind::MissingBase
                    && !prerequisites.is_empty()
                    && self.args.bases.is_none() =>
            {
                output::warn(format_args!(
                    "{}: deltas on its prerequisites were not resolved; --bases checks them",
                    input::name(path)
                ));
                return Ok(());
            }
            table => table?,
        };
        for found in bundle.refs() {
            let id = found?.id();
            // With prerequisites, a ref may point to what the receiver has.
            if table.find(&id).is_none() && prerequisites.is_empty() {
                bail!("a ref points to {id}, which is not in the bundle");
            }
        }
        Ok(())
    }

    /// The inner error is the pack's.
    fn pack<H: Hash>(
        &mut self,
        path: &Path,
        pack: Bytes,
    ) -> Result<Result<Rc<Index<H::Id>>, gitpack::Error>> {
        if let Some(Ok(table)) =
            self.last.take().filter(|(last, _)| last == path).map(|(_, table)| table.downcast())
        {
            return Ok(Ok(table));
        }
        let table = match (index::table::<H>(pack, 0, self.global.limits()), &self.args.bases) {
            (Err(error), Some(bases)) if error.kind() == ErrorKind::MissingBase => {
                let bases = Repository::<H>::open(Layout::find(bases, self.global)?, self.global)?;
                Ok(Indexer::new(bases.workspace()).with_bases(&bases).index_to_vec(pack)?)
            }
            (table, _) => table,
        };
        Ok(table.map(Rc::new).inspect(|table| self.last = Some((path.to_owned(), table.clone()))))
    }

    fn pack_beside<H: Hash>(&mut self, path: &Path) -> Result<Option<Rc<Index<H::Id>>>> {
        let Some((path, pack)) = beside(path, "pack")? else { return Ok(None) };
        let table = input::expect_pack(pack).and_then(|()| Ok(self.pack::<H>(&path, pack)??));
        table.map(Some).with_context(|| path.display().to_string())
    }

    /// The `.idx` beside `path`, or else that of the pack beside it.
    fn idx_beside<H: Hash>(&mut self, path: &Path) -> Result<Option<Idx<H::Id, Bytes>>> {
        let idx = match beside(path, "idx")? {
            Some((_, idx)) => Some(idx),
            None => self
                .pack_beside::<H>(path)?
                .map(|table| index::in_memory::<H>(&table))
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

/// Checks a loose object, and its id if its path spells one.
fn loose<H: Hash>(path: &Path, global: &Global) -> Result<()> {
    let named = repository::loose_name(path).and_then(|hex| hex.parse().ok());
    let id = named.unwrap_or(H::Id::ZERO);
    let repository = Repository::<H>::of_loose(
        Layout::empty(path),
        vec![(id, path.to_owned())],
        global.limits(),
    );
    let (mut engine, mut window) =
        (gitpack::Engine::with_hasher(H::default()), [0; gitpack::zlib::MAX_WINDOW]);
    let mut workspace =
        gitpack::Workspace::new(&mut engine, &mut window).with_limits(global.limits());
    let mut store = gitpack::Store::new(&repository, &mut workspace).check_ids(named.is_some());
    store
        .write_to(&id, StdIo::new(std::io::sink()))
        .map(drop)
        .map_err(|error| anyhow!("{}: {error}", path.display()))
}
