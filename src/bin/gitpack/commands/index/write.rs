//! Writing the files that `gitpack index` makes.

use std::path::Path;

use anyhow::Result;
use gitpack::Record;
use gitpack::idx::Table;

use super::args::Args;
use crate::format::Hash;
use crate::output::{self, Output};

pub type PackTable<I> = Table<I, Vec<Record<I>>>;

/// Writes the `.idx`, perhaps the `.rev`, and prints the pack's checksum. A new `pack` gets its
/// name along with them.
pub fn write<H: Hash>(
    args: &Args,
    table: &PackTable<H::Id>,
    idx: &Path,
    pack: Option<Output>,
) -> Result<()> {
    let mut files = Vec::new();
    if args.rev {
        let mut rev = Output::derived(&idx.with_extension("rev"), &[])?;
        rev.write(|out| table.write_rev(H::default(), out))?;
        files.push(rev);
    }
    // Last, since readers take a pack to be there once its index is.
    let create = if args.output.is_some() { Output::create_from } else { Output::derived };
    let mut idx = create(idx, &[])?;
    idx.write(|out| table.write_idx(args.index_version, H::default(), out))?;
    files.push(idx);
    files.iter_mut().try_for_each(Output::sync)?;
    pack.map_or(Ok(()), Output::commit_new)?;
    files.into_iter().try_for_each(Output::commit)?;
    output::print_line(table.pack_checksum())
}
