//! What the benchmarks share: timing in turns, running git, and a history to measure on.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

/// Runs the contenders in turn, `rounds` times over, and gives each one's best time in seconds.
/// Taking turns spreads the machine's noise over all of them.
pub fn race(rounds: usize, contenders: &mut [&mut dyn FnMut() -> Result<()>]) -> Result<Vec<f64>> {
    let start = Instant::now();
    race_by(&|| start.elapsed().as_secs_f64(), rounds, contenders)
}

/// The same, by another `clock` than the wall's.
pub fn race_by(
    clock: &dyn Fn() -> f64,
    rounds: usize,
    contenders: &mut [&mut dyn FnMut() -> Result<()>],
) -> Result<Vec<f64>> {
    let mut best = vec![f64::INFINITY; contenders.len()];
    for _ in 0..rounds {
        for (run, best) in contenders.iter_mut().zip(&mut best) {
            let start = clock();
            run()?;
            *best = best.min(clock() - start);
        }
    }
    Ok(best)
}

/// The user and system time so far of `who`: `libc::RUSAGE_SELF` or `libc::RUSAGE_CHILDREN`.
pub fn cpu_seconds(who: libc::c_int) -> f64 {
    // SAFETY: the struct holds only numbers, and the call writes nothing else.
    let usage = unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(who, &mut usage);
        usage
    };
    [usage.ru_utime, usage.ru_stime]
        .iter()
        .map(|it| it.tv_sec as f64 + it.tv_usec as f64 / 1e6)
        .sum()
}

/// Runs git in `dir` on `input`, with no configuration of the user's, and gives its output.
pub fn git(dir: &Path, args: &[&str], input: &[u8]) -> Result<Vec<u8>> {
    let mut command = Command::new("git");
    command
        .current_dir(dir)
        .args(args)
        .env("GIT_CONFIG_GLOBAL", "/dev/null")
        .env("GIT_CONFIG_NOSYSTEM", "1");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().context("git")?;
    let mut stdin = child.stdin.take().context("git has no input")?;
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output()
    })?;
    ensure!(output.status.success(), "git {args:?} failed");
    Ok(output.stdout)
}

/// Maps a file.
pub fn map(path: &Path) -> Result<memmap2::Mmap> {
    let file = File::open(path).with_context(|| path.display().to_string())?;
    // SAFETY: nothing changes a benchmark's input while it runs.
    Ok(unsafe { memmap2::Mmap::map(&file) }?)
}

/// Makes `dir` a bare repository with one pack: `commits` seeded edits to 300 files of text.
pub fn generate_history(dir: &Path, commits: usize) -> Result<()> {
    let mut rng = fastrand::Rng::with_seed(1);
    let words: Vec<String> =
        (0..2000).map(|_| (0..rng.usize(2..10)).map(|_| rng.lowercase()).collect()).collect();
    let line = |rng: &mut fastrand::Rng| {
        (0..rng.usize(1..10))
            .map(|_| words[rng.usize(..2000) * rng.usize(..2000) / 2000].as_str())
            .collect::<Vec<_>>()
            .join(" ")
            + "\n"
    };
    let mut files: Vec<Vec<String>> =
        (0..300).map(|_| (0..rng.usize(10..1200)).map(|_| line(&mut rng)).collect()).collect();
    let mut script = String::new();
    for commit in 0..commits {
        let (time, message) = (1_700_000_000 + commit * 600, line(&mut rng));
        script +=
            &format!("commit refs/heads/main\ncommitter Bench <bench@example.com> {time} +0000\n");
        script += &format!("data {}\n{message}", message.len());
        let changed: Vec<usize> = if commit == 0 {
            (0..300).collect()
        } else {
            (0..rng.usize(1..5)).map(|_| rng.usize(..300)).collect()
        };
        for file in changed {
            let at = rng.usize(..files[file].len());
            files[file]
                .splice(at..=at, (0..rng.usize(1..6)).map(|_| line(&mut rng)).collect::<Vec<_>>());
            let content = files[file].concat();
            script += &format!(
                "M 644 inline d{}/e{}/f{file}.txt\ndata {}\n{content}",
                file % 7,
                file % 3,
                content.len()
            );
        }
    }
    git(dir, &["init", "-q", "--bare", "-b", "main"], &[])?;
    git(dir, &["-c", "pack.compression=1", "fast-import", "--quiet"], script.as_bytes())?;
    git(dir, &["-c", "repack.writeBitmaps=false", "repack", "-adFq"], &[]).map(drop)
}

pub fn build_command() -> Result<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(&root).args(["build", "--release", "--features=cli", "--target-dir=target"]);
    ensure!(cargo.status()?.success(), "the command did not build");
    Ok(root.join("target/release/gitpack"))
}
