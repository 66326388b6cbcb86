//! The parsers of the command and of repositories, on seeded input. Their fuzz targets run the same checks.
//!
//! If `GITPACK_SEEDS` names a directory, the tests leave their seeds there for `ci/fuzz/run`.

mod repository;
mod undo;

use std::path::Path;

use fastrand::Rng;

/// Runs `check` on `rounds` seeds with small changes, which leave the first byte alone.
fn hold(name: &str, check: fn(&[u8]) -> bool, seeds: &[Vec<u8>], rounds: u64) {
    for (number, seed) in seeds.iter().enumerate() {
        if let Some(root) = std::env::var_os("GITPACK_SEEDS") {
            let directory = Path::new(&root).join(name);
            std::fs::create_dir_all(&directory).unwrap();
            std::fs::write(directory.join(number.to_string()), seed).unwrap();
        }
    }
    let mut sound = 0;
    for round in 0..rounds {
        let mut rng = Rng::with_seed(round);
        let [mut input, other] = [(); 2].map(|()| seeds[rng.usize(..seeds.len())].clone());
        for _ in 0..rng.u8(..3) {
            let at = rng.usize(1..=input.len());
            let end = input.len().min(at + rng.usize(..3));
            let bytes = match rng.u8(..3) {
                0 => vec![rng.u8(..)],
                1 => vec![*rng.choice(b"\0\r\n /.,;:0f").unwrap()],
                _ => other.iter().copied().skip(rng.usize(..other.len())).take(20).collect(),
            };
            input.splice(at..end, bytes);
        }
        let outcome = std::panic::catch_unwind(|| check(&input));
        sound += u64::from(outcome.unwrap_or_else(|_| panic!("\"{}\"", input.escape_ascii())));
    }
    assert!((rounds / 10..rounds).contains(&sound), "{sound} of {rounds} inputs are sound");
}

#[test]
fn any_steps_are_undone_wherever_a_kill_falls() {
    let seed = |number| [vec![0], crate::support::noise(number, number as usize % 20)].concat();
    hold("undo/steps", undo::check, &(0..100).map(seed).collect::<Vec<_>>(), 300);
}

#[test]
fn no_undo_log_loses_a_file_or_reaches_outside_the_directory() {
    let logs = [
        "- new\0/ empty\0- sub/new\0- a b\0",
        "- file\0/ sub\0/ link\x001,2,3 sub/file\0",
        "- ../new\0/ ../outside/empty\0- sub/../../new\0",
        "- link/new\0/ link/empty\0",
        "- /new\0/ /outside/empty\0",
        "- new/new\0/ empty\0- new\0/ .\0",
    ];
    let seeds = logs.map(|log| [b"\x01", log.as_bytes()].concat());
    hold("undo/logs", undo::check, &seeds, 400);
}

#[test]
fn a_repositorys_text_files_and_names_hold() {
    let files =
        repository::FILES.iter().zip(0..).map(|((_, text), n)| [&[n], text.as_bytes()].concat());
    let names = ["main", "tags/v1", "main-worktree/HEAD", "v1^{}~2:a/b"]
        .map(|it| [b"\x04", it.as_bytes()].concat());
    hold("repository", repository::check, &files.chain(names).collect::<Vec<_>>(), 1000);
}
