//! `gitpack verify`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use gitpack::ErrorKind;
use gitpack::host::{RepositoryError, Verifier};

use crate::options::Global;
use crate::{input, message, output, store};

/// Check files of any of the formats in full, and against the files that they describe
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  gitpack verify history.idx release.bundle\n  gitpack verify .git"
)]
pub struct Args {
    /// A file, recognised by its content; or a directory, for all that is in it
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Where the bases of thin packs and the prerequisites of bundles are
    #[arg(long, value_name = "STORE")]
    bases: Option<PathBuf>,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let verifier = Verifier::new(store::options(global).with_index_cache(store::INDEX_CACHE));
    let mut verifier =
        global.object_format.into_iter().fold(verifier, Verifier::with_object_format);
    if let Some(bases) = &args.bases {
        verifier = verifier.with_bases(store::find(bases, global)?.0);
    }
    let explain = |error: RepositoryError| match error.kind() {
        ErrorKind::MissingBase if args.bases.is_none() => {
            anyhow!("{error}; --bases STORE gives what it builds on")
        }
        _ => error.into(),
    };
    let (mut sound, mut faults) = (Vec::new(), Vec::new());
    for path in &args.paths {
        let results = if input::is_stream(path) {
            let name = PathBuf::from(input::name(path));
            vec![verifier.verify_bytes(&name, input::load_or_stdin(path)?).map(|()| name)]
        } else {
            verifier.verify(path)
        };
        for result in results {
            result.map_or_else(|error| faults.push(explain(error)), |path| sound.push(path));
        }
    }
    // A closed pipe ends the command with status 0, which must not hide a failure.
    if faults.len() > 1 {
        faults.iter().for_each(output::complain);
        bail!("{} of {} checks failed", faults.len(), faults.len() + sound.len());
    }
    faults.pop().map_or(Ok(()), Err)?;
    output::print(|out| {
        let line = |path: &PathBuf| writeln!(out, "{}: ok", message::printable(path.display()));
        Ok(sound.iter().try_for_each(line)?)
    })
}
