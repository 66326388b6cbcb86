//! What the test programs share: fixtures made by real git, servers, and mock devices.
#![allow(dead_code, unused_macros, unused_imports, reason = "each test program uses some of it")]

#[cfg(feature = "fetch")]
pub mod clients;
#[cfg(all(feature = "fetch", feature = "embedded-storage"))]
pub mod device;
pub mod dialects;
mod forge;
#[cfg(feature = "alloc")]
pub mod histories;
#[cfg(feature = "embedded-storage")]
pub mod mock_flash;
pub mod nginx;
#[cfg(feature = "std")]
pub mod prepared;
#[cfg(all(feature = "fetch", feature = "embedded-storage-async"))]
pub mod prompt;
pub mod reftables;
pub mod releases;
mod repo;
pub mod samples;
pub mod servers;
mod shelf;
pub mod signing;
pub mod stored;

use std::path::{Path, PathBuf};

pub use forge::*;
pub use repo::*;
pub use shelf::{Listed, Shelf};

/// Makes two tests of a `fn name<H: Hash>()`, one for each object format.
macro_rules! both_hashes {
    ($($name:ident),* $(,)?) => {$(
        mod $name {
            #[test]
            fn sha1() {
                super::$name::<gitpack::hash::Sha1>();
            }

            #[test]
            #[cfg(feature = "sha256")]
            fn sha256() {
                super::$name::<gitpack::hash::Sha256>();
            }
        }
    )*};
}
pub(crate) use both_hashes;

/// A hasher that a test can be generic over. `H::Id` is the object format.
pub trait Hash: gitpack::Hasher + Default + Clone + Send + Sync + 'static {}
impl<H: gitpack::Hasher + Default + Clone + Send + Sync + 'static> Hash for H {}

/// Says aloud that a test cannot run here. Under CI that is a failure.
pub fn skip(why: &str) {
    assert!(std::env::var_os("CI").is_none(), "a test was skipped under CI: {why}");
    say_skipped(why);
}

fn say_skipped(why: &str) {
    let line = format!("SKIPPED {}: {why}\n", std::thread::current().name().unwrap_or("a test"));
    // Straight to the descriptor, which the test harness does not capture.
    let _ = std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes());
}

/// The major and minor version of git.
pub fn git_version() -> (u32, u32) {
    let text =
        String::from_utf8(git_command(Path::new(".")).arg("version").output().unwrap().stdout)
            .unwrap();
    let mut numbers = text.split([' ', '.']).filter_map(|word| word.trim().parse::<u32>().ok());
    (numbers.next().unwrap(), numbers.next().unwrap())
}

/// Whether git is at least that version. If not, it [`skip`]s.
pub fn have_git(major: u32, minor: u32) -> bool {
    let found = git_version();
    if found < (major, minor) {
        skip(&format!("needs git {major}.{minor}, found {}.{}", found.0, found.1));
    }
    found >= (major, minor)
}

/// The public test files, if `GITPACK_CORPUS` points to them. If it is not set, it [`skip`]s. The
/// value `none` says that a machine does not have them, which CI too accepts.
pub fn corpus() -> Option<PathBuf> {
    match std::env::var_os("GITPACK_CORPUS") {
        Some(path) if path != "none" => return Some(path.into()),
        Some(_) => say_skipped("there are no public test files"),
        None => skip("GITPACK_CORPUS is not set"),
    }
    None
}

/// `len` bytes that do not compress, the same for the same seed.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// `len` bytes of which many repeat earlier ones, from any distance up to 32 KiB.
pub fn echoes(seed: u64, len: usize) -> Vec<u8> {
    let (mut rng, mut bytes) = (fastrand::Rng::with_seed(seed), noise(seed, 8));
    while bytes.len() < len {
        let from = bytes.len() - rng.usize(1..=bytes.len().min(32 << 10));
        (from..from + rng.usize(4..60)).for_each(|at| bytes.push(bytes[at]));
        bytes.extend((0..rng.u8(..12)).map(|_| rng.u8(..) >> rng.u8(..8)));
    }
    bytes.truncate(len);
    bytes
}

/// The command, to be run in `dir`.
#[cfg(feature = "cli")]
pub fn gitpack(dir: &Path) -> std::process::Command {
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_gitpack"));
    command.current_dir(dir);
    command
}

/// Runs the command, which must succeed, and gives its output.
#[cfg(feature = "cli")]
#[track_caller]
pub fn gitpack_ok(dir: &Path, args: &[&str]) -> Vec<u8> {
    let output = gitpack(dir).args(args).output().unwrap();
    assert!(
        output.status.success(),
        "gitpack {args:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    output.stdout
}

/// Runs the command, which must fail with status 1, and gives its message.
#[cfg(feature = "cli")]
#[track_caller]
pub fn gitpack_fails(dir: &Path, args: &[&str]) -> String {
    let output = gitpack(dir).args(args).output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(1), "gitpack {args:?}: {message}");
    message
}
