//! `RangeReader` on a file of 40 MB that is four deltas deep, beside `git cat-file`. All times are CPU.

use std::fs;
use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use gitpack::hash::Sha1Dc;
use gitpack::idx::Idx;
use gitpack::range::Check;
use gitpack::{IndexedPack, RangeReader, Sha1Id};
use gitpack_bench::{cpu_seconds, git, map, race_by};

const PAGE: usize = 4096;
const RANDOM_PAGES: usize = 200;

#[derive(Parser)]
struct Args {
    /// The lines that each version changes
    #[arg(long, default_value_t = 250)]
    edits: usize,
    #[arg(long, default_value_t = 3)]
    rounds: usize,
    /// Keep the generated repository here, or use the one that is here
    #[arg(long)]
    keep: Option<PathBuf>,
}

/// Lines of few words, so that at each edit git copies from far away in the base. Each version is
/// packed as a delta on the one before.
fn generate(dir: &Path, edits: usize) -> Result<()> {
    let mut rng = fastrand::Rng::with_seed(1);
    let words: Vec<String> =
        (0..60).map(|_| (0..rng.usize(3..10)).map(|_| rng.lowercase()).collect()).collect();
    let line = |rng: &mut fastrand::Rng| {
        let text: Vec<_> = (0..6).map(|_| words[rng.usize(..words.len())].as_str()).collect();
        format!("{},{}\n", rng.u32(..), text.join(" "))
    };
    let mut lines: Vec<_> = (0..770_000).map(|_| line(&mut rng)).collect();
    let mut script = String::new();
    for version in 1..=5 {
        let text = lines.concat();
        script += &format!("blob\nmark :{version}\ndata {}\n{text}", text.len());
        for _ in 0..edits {
            let at = rng.usize(..lines.len());
            lines[at] = line(&mut rng) + &line(&mut rng);
        }
    }
    script += "get-mark :5\n";
    fs::create_dir_all(dir)?;
    git(dir, &["init", "-q", "--bare", "--object-format=sha1"], &[])?;
    let import = ["-c", "fastimport.unpackLimit=0", "fast-import", "--quiet"];
    Ok(fs::write(dir.join("id"), git(dir, &import, script.as_bytes())?)?)
}

fn main() -> Result<()> {
    let args = Args::parse();
    let temporary = tempfile::tempdir()?;
    let dir = args.keep.as_deref().unwrap_or(temporary.path());
    if !dir.join("id").exists() {
        generate(dir, args.edits)?;
    }
    let hex = fs::read_to_string(dir.join("id"))?;
    let id: Sha1Id = hex.trim().parse()?;
    let file = fs::read_dir(dir.join("objects/pack"))?.next().context("no pack")??.path();
    let pack = map(&file.with_extension("pack"))?;
    let idx = map(&file.with_extension("idx"))?;
    let objects = IndexedPack::new(&pack[..], Idx::new(&idx[..])?)?;
    let cat_file = ["--git-dir=.", "cat-file", "blob", hex.trim()];
    let expected = git(dir, &cat_file, &[])?;

    println!("| Memory | Opening | A page in order | At random | The whole file | Beside git |");
    println!("|---|--:|--:|--:|--:|--:|");
    for mebibytes in [1, 16] {
        let new = || RangeReader::new(id, Sha1Dc::new(), vec![0; mebibytes << 20]);
        let read_pages = |reader: &mut RangeReader<_, _>,
                          pages: &mut dyn Iterator<Item = usize>| {
            let mut page = [0; PAGE];
            for offset in pages.map(|number| number * PAGE) {
                reader.read_at(&objects, offset as u64, &mut page)?;
                ensure!(page == expected[offset..][..PAGE], "wrong bytes at {offset}");
            }
            Ok(())
        };
        let pages = expected.len() / PAGE;
        let mut rng = fastrand::Rng::with_seed(2);
        let mut in_order = new();
        let mut at_random = new();
        in_order.open(&objects)?;
        at_random.open(&objects)?;
        let times = race_by(
            &|| cpu_seconds(libc::RUSAGE_SELF) + cpu_seconds(libc::RUSAGE_CHILDREN),
            args.rounds,
            &mut [
                &mut || Ok(new().open(&objects).map(drop)?),
                &mut || read_pages(&mut in_order, &mut (0..pages)),
                &mut || {
                    read_pages(&mut at_random, &mut (0..RANDOM_PAGES).map(|_| rng.usize(..pages)))
                },
                &mut || {
                    let mut reader = new().with_check(Check::AtEnd);
                    let mut offset = 0;
                    while let bytes @ [_, ..] = reader.lend(&objects, offset..u64::MAX)? {
                        offset += black_box(bytes).len() as u64;
                    }
                    Ok(())
                },
                &mut || {
                    let mut cat = Command::new("git");
                    cat.current_dir(dir).args(cat_file).stdout(Stdio::null());
                    ensure!(cat.status()?.success(), "git cat-file failed");
                    Ok(())
                },
            ],
        )?;
        println!(
            "| {mebibytes} MiB | {:.0} ms | {:.1} µs | {:.2} ms | {:.0} ms | {:.2} × {:.0} ms |",
            times[0] * 1e3,
            times[1] * 1e6 / pages as f64,
            times[2] * 1e3 / RANDOM_PAGES as f64,
            times[3] * 1e3,
            times[3] / times[4],
            times[4] * 1e3,
        );
    }
    Ok(())
}
