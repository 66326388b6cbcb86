//! Repositories as people have them, through `host::Repository` and the command, against git.
//! `ci/new-git` runs these with the newest git too.

mod bundles;
mod config;
mod copies;
mod damage;
mod graphs;
mod library;
mod links;
mod meanwhile;
mod midx;
mod names;
mod ranges;
mod status;
mod writing;

use std::fs;
use std::path::PathBuf;

use gitpack::ObjectId;
use gitpack::host::{Repository, RepositoryOptions};

use crate::support::{Hash, Repo, gitpack, gitpack_fails};

const LIST: &str = "cat-file --batch-all-objects --batch-check";

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

#[track_caller]
fn git<I: ObjectId>(repo: &Repo<I>, line: &str) -> String {
    repo.text(&words(line))
}

#[track_caller]
fn open<H: Hash>(repo: &Repo<H::Id>, store: &str) -> Repository<H> {
    Repository::open_with(repo.join(store), H::default(), RepositoryOptions::new()).unwrap()
}

/// The output and the warnings of the command, which must succeed.
#[track_caller]
fn ok<I: ObjectId>(repo: &Repo<I>, line: &str) -> (Vec<u8>, String) {
    let output = gitpack(repo.path()).args(words(line)).output().unwrap();
    let warnings = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.success(), "{line}: {warnings}");
    (output.stdout, warnings)
}

/// The command prints what git prints. Gives its warnings.
#[track_caller]
fn agrees<I: ObjectId>(repo: &Repo<I>, ours: &str, gits: &str) -> String {
    let (expected, (output, warnings)) = (repo.git(&words(gits)), ok(repo, ours));
    assert!(!expected.is_empty() && output == expected, "{ours}");
    warnings
}

#[track_caller]
fn fails<I: ObjectId>(repo: &Repo<I>, line: &str, causes: &[&str]) {
    let message = gitpack_fails(repo.path(), &words(line));
    assert!(causes.iter().all(|cause| message.contains(cause)), "{line}: {message}");
}

/// Each name stands for what it does in git, or in both for nothing. Gives how many do for something.
#[track_caller]
fn names_agree<H: Hash>(repo: &Repo<H::Id>, store: &str, names: &[&str]) -> usize {
    let input = names.join("\n") + "\n";
    let batch =
        repo.git_with(&["-C", store, "cat-file", "--batch-check=%(objectname)"], input.as_bytes());
    let (batch, repository) = (String::from_utf8(batch).unwrap(), open::<H>(repo, store));
    assert_eq!(batch.lines().count(), names.len());
    for (name, line) in names.iter().zip(batch.lines()) {
        let found = repository.resolve(name);
        assert_eq!(found.as_ref().ok(), line.parse().ok().as_ref(), "{store}: {name}: {found:?}");
    }
    batch.lines().filter(|line| !line.contains(' ')).count()
}

/// The refs are those that git lists, with `HEAD`. Gives the warnings.
#[track_caller]
fn refs_agree<H: Hash>(repo: &Repo<H::Id>, store: &str) -> String {
    let listed = git(repo, &format!("-C {store} for-each-ref --format=%(refname):%(objectname)"));
    let head = git(repo, &format!("-C {store} rev-parse HEAD"));
    let repository = open::<H>(repo, store);
    let refs = repository.refs().unwrap().into_iter();
    let refs: Vec<_> =
        refs.map(|(name, id)| format!("{}:{id}", String::from_utf8(name).unwrap())).collect();
    assert_eq!(refs.join("\n"), format!("HEAD:{head}\n{listed}"), "{store}");
    repository.take_warnings().iter().map(|warning| format!("{warning}\n")).collect()
}

fn loose_path(id: impl ObjectId) -> String {
    let hex = id.to_string();
    format!(".git/objects/{}/{}", &hex[..2], &hex[2..])
}

/// The repository's packs, from its work tree.
fn packs<I: ObjectId>(repo: &Repo<I>) -> Vec<PathBuf> {
    let names =
        fs::read_dir(repo.join(".git/objects/pack")).unwrap().map(|it| it.unwrap().file_name());
    let paths = names.map(|name| PathBuf::from(".git/objects/pack").join(name));
    paths.filter(|path| path.extension().is_some_and(|it| it == "pack")).collect()
}
