//! `gitpack list`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use gitpack::error::Defect;
use gitpack::object::Kind;
use gitpack::pack::EntryKind;
use gitpack::store::Location;
use gitpack::{Error, ErrorKind, Limit, Limits, ObjectId, Objects};

use crate::format::{Hash, by_format};
use crate::options::Global;
use crate::output;
use crate::repository::{Layout, Packed, Repository};

/// Print ID KIND SIZE for each object, sorted by id
#[derive(clap::Args)]
#[command(after_help = "Example:\n  gitpack list history.pack -v")]
pub struct Args {
    /// A pack, a bundle, a repository or its objects
    store: PathBuf,
    /// Add packed size, offset, depth and base; a - stands where there is none
    #[arg(short, long)]
    verbose: bool,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let layout = Layout::find(&args.store, global)?;
    by_format!(layout.format, list(args, layout, global))
}

/// One entry of a pack.
#[derive(Clone, Copy)]
struct Row {
    offset: u64,
    position: u32,
    base: Option<u32>,
    /// Its kind and depth.
    chain: Option<(Kind, u32)>,
}

/// A pack's entries by offset. Each chain is followed once, however many entries share it.
fn rows<I: ObjectId>(pack: &Packed<I>, limits: Limits) -> Result<Vec<Row>, Error> {
    let index = pack.index();
    let row =
        |position| Ok(Row { offset: index.offset(position)?, position, base: None, chain: None });
    let mut rows = (0..index.count()).map(row).collect::<Result<Vec<_>, Error>>()?;
    rows.sort_unstable_by_key(|row| row.offset);
    let mut above = Vec::new();
    for mut at in 0..rows.len() {
        let (kind, depth) = loop {
            if let Some(chain) = rows[at].chain {
                break chain;
            }
            let base = match pack.pack().entry(rows[at].offset)?.kind() {
                EntryKind::Whole(kind) => break *rows[at].chain.insert((kind, 0)),
                EntryKind::OfsDelta(offset) => offset,
                EntryKind::RefDelta(id) => {
                    index.offset(index.find(&id)?.ok_or(ErrorKind::MissingBase)?)?
                }
                _ => return Err(Defect::EntryType.into()),
            };
            let base =
                rows.binary_search_by_key(&base, |row| row.offset).or(Err(Defect::BaseOffset))?;
            if rows[at].base.replace(base as u32).is_some() {
                return Err(Defect::DeltaCycle.into());
            }
            above.push(std::mem::replace(&mut at, base));
        };
        limits.check(Limit::DeltaDepth, u64::from(depth) + above.len() as u64)?;
        for (depth, at) in (depth + 1..).zip(above.drain(..).rev()) {
            rows[at].chain = Some((kind, depth));
        }
    }
    Ok(rows)
}

fn list<H: Hash>(args: &Args, layout: Layout, global: &Global) -> Result<()> {
    let repository = Repository::<H>::open(layout, global)?;
    let mut store = repository.store();
    let packs = repository.packs.iter().zip(&repository.pack_paths);
    let rows = packs.map(|(pack, path)| {
        rows(pack, repository.limits).with_context(|| path.display().to_string())
    });
    let rows = rows.collect::<Result<Vec<_>>>()?;
    let ids = repository.ids()?;
    repository
        .limits
        .check(Limit::ObjectCount, ids.len() as u64)
        .map_err(|kind| repository.explain::<gitpack::error::Erased>(kind.into()))?;
    output::print(|out| {
        for id in ids {
            let at = repository.locate(&id).map_err(|error| repository.explain(error))?;
            let Some(Location::Packed { part, offset }) = at else {
                let header = store.header(&id).map_err(|error| repository.explain(error))?;
                write!(out, "{id} {} {}", header.kind(), header.size())?;
                if let Some(loose) =
                    at.and_then(|at| repository.loose_part(at.part())).filter(|_| args.verbose)
                {
                    write!(out, " {} - 0 -", loose.bytes()?.len())?;
                }
                writeln!(out)?;
                continue;
            };
            let (pack, rows) = (&repository.packs[part as usize], &rows[part as usize]);
            let at = rows.binary_search_by_key(&offset, |row| row.offset).ok();
            let (at, (kind, depth)) = at
                .and_then(|at| Some((at, rows[at].chain?)))
                .with_context(|| format!("{id}: the indexes disagree on where it is"))?;
            write!(
                out,
                "{id} {kind} {}",
                store.size(&id).map_err(|error| repository.explain(error))?
            )?;
            if args.verbose {
                let end = rows.get(at + 1).map_or(pack.pack().entries_end(), |next| next.offset);
                write!(out, " {} {offset} {depth} ", end.saturating_sub(offset))?;
                match rows[at].base {
                    Some(base) => {
                        write!(out, "{}", pack.index().id(rows[base as usize].position)?)?
                    }
                    None => write!(out, "-")?,
                }
            }
            writeln!(out)?;
        }
        Ok(())
    })
}
