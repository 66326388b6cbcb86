//! The commands `pack` and `diff` against `git pack-objects`, and `pack --reuse` against
//! `git bundle create`, in size and in time.
//!
//! Both sides are whole processes. Git checks each of our packs before it counts.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use gitpack_bench::{build_command, cpu_seconds, generate_history, git, race};
use tempfile::TempDir;

/// Compares gitpack's packs with git's; without inputs, on a generated history
#[derive(Parser)]
struct Args {
    /// A repository or a .pack, which is only read. PATH@REV packs what REV reaches, and
    /// PATH@A..B makes a thin pack [default REV: every commit and tag]
    #[arg(value_name = "PATH[@REV]")]
    histories: Vec<String>,
    /// Two releases of a firmware image. bsdiff takes part if it is installed
    #[arg(long, num_args = 2, value_names = ["OLD", "NEW"])]
    firmware: Vec<PathBuf>,
    /// Make bundles with --reuse instead, against `git bundle create`. Each REV must be one commit
    #[arg(long)]
    reuse: bool,
    /// The thread counts at which to pack each history
    #[arg(long, value_delimiter = ',', default_value = "1,2")]
    threads: Vec<usize>,
    /// The command to measure [default: built from this checkout]
    #[arg(long)]
    gitpack: Option<PathBuf>,
    /// How many turns each side gets; its best time and its mean CPU time count
    #[arg(long, default_value_t = 3)]
    rounds: usize,
}

const PACK_OBJECTS: [&str; 6] =
    ["pack-objects", "-q", "--revs", "--no-reuse-object", "--delta-base-offset", "--stdout"];
const OURS: &str = "ours.pack";

fn main() -> Result<()> {
    let args = Args::parse();
    let gitpack = fs::canonicalize(args.gitpack.clone().map_or_else(build_command, Ok)?)?;
    if let [old, new] = &args.firmware[..] {
        firmware(&gitpack, &fs::canonicalize(old)?, &fs::canonicalize(new)?, args.rounds)?;
        if args.histories.is_empty() {
            return Ok(());
        }
        println!();
    }
    println!("| History | Objects | Threads | gitpack | git | Size | Time | CPU time |");
    println!("|---|---|---|---|---|---|---|---|");
    if args.histories.is_empty() {
        let dir = tempfile::tempdir()?;
        generate_history(dir.path(), 5000)?;
        return history(&gitpack, "generated", dir.path(), Some("main"), &args);
    }
    args.histories.iter().try_for_each(|name| {
        let (path, rev) = name.rsplit_once('@').map_or((&name[..], None), |(a, b)| (a, Some(b)));
        history(&gitpack, name, Path::new(path), rev, &args).context(name.clone())
    })
}

fn run(command: &mut Command) -> Result<()> {
    ensure!(command.stdout(Stdio::null()).status()?.success(), "{command:?} failed");
    Ok(())
}

/// Adds the user and system seconds of the processes that `job` runs.
fn count_cpu<T>(seconds: &mut f64, job: impl FnOnce() -> T) -> T {
    let before = cpu_seconds(libc::RUSAGE_CHILDREN);
    let result = job();
    *seconds += cpu_seconds(libc::RUSAGE_CHILDREN) - before;
    result
}

fn text(dir: &Path, args: &[&str], input: &[u8]) -> Result<String> {
    Ok(String::from_utf8(git(dir, args, input)?)?.trim_end().to_owned())
}

fn repository(format: &str) -> Result<TempDir> {
    let dir = tempfile::tempdir()?;
    git(dir.path(), &["init", "-q", "--bare", "--object-format", format], &[])?;
    Ok(dir)
}

/// A repository with the objects of `source` and none of its settings, and the revisions to pack.
fn open(source: &Path, rev: Option<&str>) -> Result<(TempDir, Vec<String>)> {
    let dir;
    if source.is_file() {
        dir = repository("sha1")?;
        git(dir.path(), &["index-pack", "--stdin"], &fs::read(source)?)?;
    } else {
        dir = repository(&text(source, &["rev-parse", "--show-object-format"], &[])?)?;
        let path = ["rev-parse", "--path-format=absolute", "--git-path", "objects"];
        fs::write(dir.path().join("objects/info/alternates"), git(source, &path, &[])?)?;
    }
    let revs = if let Some(rev) = rev {
        let names = if source.is_file() { dir.path() } else { source };
        text(names, &["rev-parse", rev], &[])?.lines().map(String::from).collect()
    } else {
        let list = ["cat-file", "--batch-all-objects", "--batch-check=%(objecttype) %(objectname)"];
        let objects = text(dir.path(), &list, &[])?;
        let of_kind = |kind| objects.lines().filter_map(move |line| line.strip_prefix(kind));
        let commits: String = of_kind("commit ").flat_map(|id| [id, "^@\n"]).collect();
        let parents = ["rev-list", "--no-walk", "--stdin"];
        let parents = text(dir.path(), &parents, commits.as_bytes())?;
        let parents: HashSet<_> = parents.lines().collect();
        let tips = of_kind("commit ").filter(|id| !parents.contains(id));
        tips.chain(of_kind("tag ")).map(String::from).collect()
    };
    Ok((dir, revs))
}

/// The ids in `pack`, once git has rebuilt and hashed every object. Outside bases are left out.
fn checked_ids(dir: &Path, pack: &[u8]) -> Result<Vec<String>> {
    let scratch = tempfile::tempdir()?;
    let path = scratch.path().join("p.pack");
    git(dir, &["index-pack", "--stdin", "--fix-thin", path.to_str().context("a path")?], pack)?;
    let listing = text(dir, &["show-index"], &fs::read(path.with_extension("idx"))?)?;
    let mut entries = Vec::new();
    for line in listing.lines() {
        let mut words = line.split(' ');
        let offset: u64 = words.next().context("an offset")?.parse()?;
        entries.push((offset, words.next().context("an id")?.to_owned()));
    }
    entries.sort();
    entries.truncate(u32::from_be_bytes(pack[8..12].try_into()?) as usize);
    let mut ids: Vec<_> = entries.into_iter().map(|(_, id)| id).collect();
    ids.sort();
    Ok(ids)
}

fn history(
    gitpack: &Path,
    name: &str,
    source: &Path,
    rev: Option<&str>,
    args: &Args,
) -> Result<()> {
    let (dir, revs) = open(source, rev)?;
    if args.reuse {
        let [tip] = &revs[..] else { anyhow::bail!("--reuse takes one commit") };
        return bundles(gitpack, name, dir.path(), tip, args);
    }
    let (dir, input) = (dir.path(), revs.join("\n") + "\n");
    let thin = revs.iter().any(|rev| rev.starts_with('^')).then_some("--thin");
    let mut checked: Option<(Vec<u8>, usize)> = None;
    for threads in &args.threads {
        let (flag, mut gits) = (format!("--threads={threads}"), Vec::new());
        let mut pack = Command::new(gitpack);
        pack.current_dir(dir).args(["pack", ".", "-o", OURS, &flag]).args(&revs);
        let flags = [&PACK_OBJECTS[..], &[&flag], thin.as_slice()].concat();
        let (mut our_cpu, mut git_cpu) = (0.0, 0.0);
        let mut own = || count_cpu(&mut our_cpu, || run(&mut pack));
        let mut peer =
            || count_cpu(&mut git_cpu, || git(dir, &flags, input.as_bytes())).map(|it| gits = it);
        let times = race(args.rounds, &mut [&mut own, &mut peer])?;
        let ours = fs::read(dir.join(OURS))?;
        let count = match &checked {
            Some((earlier, count)) => {
                ensure!(*earlier == ours, "the pack depends on the number of threads");
                *count
            }
            None => {
                let ids = checked_ids(dir, &ours)?;
                ensure!(ids == checked_ids(dir, &gits)?, "the packs hold different objects");
                ids.len()
            }
        };
        let cpu = [our_cpu, git_cpu].map(|seconds| seconds / args.rounds as f64);
        print_row(name, count, *threads, [ours.len(), gits.len()], &times, &cpu);
        checked = Some((ours, count));
    }
    Ok(())
}

/// Each pair has gitpack's figure, and then git's.
fn print_row(
    name: &str,
    count: usize,
    threads: usize,
    sizes: [usize; 2],
    times: &[f64],
    cpu: &[f64],
) {
    let ratio = |of: &[f64]| format!("{:.2} / {:.2} s = {:.2}", of[0], of[1], of[0] / of[1]);
    let ([ours, gits], times, cpu) = (sizes, ratio(times), ratio(cpu));
    let size = ours as f64 / gits as f64;
    println!(
        "| {name} | {count} | {threads} | {ours} B | {gits} B | {size:.3} | {times} | {cpu} |"
    );
}

/// Both sides reuse what they can, and write a bundle of `tip` to a file.
fn bundles(gitpack: &Path, name: &str, dir: &Path, tip: &str, args: &Args) -> Result<()> {
    git(dir, &["update-ref", "refs/heads/tip", tip], &[])?;
    for &threads in &args.threads {
        let mut pack = Command::new(gitpack);
        pack.current_dir(dir).args(["pack", ".", "tip", "--reuse", "-o", "ours.bundle"]);
        pack.arg(format!("--threads={threads}"));
        let setting = format!("pack.threads={threads}");
        let create = ["-c", &setting, "bundle", "create", "-q", "gits.bundle", "tip"];
        let (mut our_cpu, mut git_cpu) = (0.0, 0.0);
        let mut own = || count_cpu(&mut our_cpu, || run(&mut pack));
        let mut peer = || count_cpu(&mut git_cpu, || git(dir, &create, &[])).map(drop);
        let times = race(args.rounds, &mut [&mut own, &mut peer])?;
        let checked = |file: &str| {
            git(dir, &["bundle", "list-heads", file, "refs/heads/tip"], &[])?;
            let bundle = fs::read(dir.join(file))?;
            let header = bundle.windows(2).position(|pair| pair == b"\n\n").context("a header")?;
            anyhow::Ok((bundle.len(), checked_ids(dir, &bundle[header + 2..])?))
        };
        let (ours, gits) = (checked("ours.bundle")?, checked("gits.bundle")?);
        ensure!(ours.1 == gits.1, "the bundles hold different objects");
        let cpu = [our_cpu, git_cpu].map(|seconds| seconds / args.rounds as f64);
        print_row(name, ours.1.len(), threads, [ours.0, gits.0], &times, &cpu);
    }
    Ok(())
}

/// Commits `image` as the one file of a release, and gives the ids of the commit and the blob.
fn release(dir: &Path, image: &Path, parent: Option<&str>) -> Result<[String; 2]> {
    let blob = text(dir, &["hash-object", "-w", "--stdin"], &fs::read(image)?)?;
    let tree = text(dir, &["mktree"], format!("100644 blob {blob}\tfirmware.bin\n").as_bytes())?;
    let parent = parent.map_or(String::new(), |id| format!("parent {id}\n"));
    let who = "Bench <bench@example.com> 1700000000 +0000";
    let commit = format!("tree {tree}\n{parent}author {who}\ncommitter {who}\n\nRelease\n");
    Ok([text(dir, &["hash-object", "-w", "--stdin", "-t", "commit"], commit.as_bytes())?, blob])
}

fn firmware(gitpack: &Path, old: &Path, new: &Path, rounds: usize) -> Result<()> {
    let dir = repository("sha1")?;
    let dir = dir.path();
    let [have, _] = release(dir, old, None)?;
    let [want, blob] = release(dir, new, Some(&have))?;
    let (flags, revs) = ([&PACK_OBJECTS[..], &["--thin"]].concat(), format!("{want}\n^{have}\n"));
    let mut gits = Vec::new();
    let mut peer = || git(dir, &flags, revs.as_bytes()).map(|pack| gits = pack);
    let time = race(rounds, &mut [&mut peer])?[0];
    let row = |name: &str, size: usize, time: f64| {
        println!("| {name} | {size} B | {:.3} | {time:.2} s |", size as f64 / gits.len() as f64);
    };
    println!("| Update | Size | Against git | Time |\n|---|---|---|---|");
    row("`git pack-objects --thin`", gits.len(), time);

    let ours = |name: &str, command: &mut Command, expected: &[String]| {
        command.current_dir(dir).args(["-o", OURS]);
        let time = race(rounds, &mut [&mut || run(command)])?[0];
        let pack = fs::read(dir.join(OURS))?;
        ensure!(checked_ids(dir, &pack)? == expected, "{name} holds other objects");
        row(name, pack.len(), time);
        anyhow::Ok(())
    };
    let (range, objects) = (format!("{have}..{want}"), checked_ids(dir, &gits)?);
    ours("`gitpack pack`", Command::new(gitpack).args(["pack", ".", &range]), &objects)?;
    for window in ["32K", "1K", "512"] {
        let mut diff = Command::new(gitpack);
        diff.arg("diff").args([old, new]).args(["--inflate-window", window]);
        let name = format!("`gitpack diff --inflate-window {window}`");
        ours(&name, &mut diff, std::slice::from_ref(&blob))?;
    }

    let mut bsdiff = Command::new("bsdiff");
    if bsdiff.output().is_ok() {
        bsdiff.current_dir(dir).args([old, new]).arg("patch");
        let time = race(rounds, &mut [&mut || run(&mut bsdiff)])?[0];
        row("`bsdiff`", fs::read(dir.join("patch"))?.len(), time);
    }
    Ok(())
}
