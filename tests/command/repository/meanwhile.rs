//! Every command and call gives git's answer while `git gc` repacks and prunes.

use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};

use gitpack::host::{GraphOptions, MidxOptions, PackRequest, Verifier};
use gitpack::object::Kind;
use gitpack::{Sha1Id, Store};

use super::*;
use crate::support::{both_hashes, git_command};

both_hashes!(
    a_command_goes_on_after_a_gc_that_comes_once_it_has_opened_the_store,
    a_store_follows_its_objects_into_new_packs,
    a_gc_in_the_middle_of_a_call_changes_no_result,
);

const GC: &str = "gc -q --prune=now";

/// Each reading command, and the command of git's that prints the same.
const READERS: [(&str, &str); 6] = [
    ("list .", LIST),
    ("cat . v1~2:data.csv", "cat-file blob v1~2:data.csv"),
    ("cat . main:new", "cat-file blob main:new"),
    ("ls . main -r", "ls-tree -r main"),
    ("log . main", "rev-list main"),
    ("log . main -- data.csv", "rev-list main -- data.csv"),
];

/// Two packs, a chain of graphs, a multi-pack-index, and loose objects and refs.
fn untidy<I: ObjectId>() -> Repo<I> {
    let repo = Repo::with_history(1, 4);
    for (n, tidy) in ["repack -qd", "repack -qd --write-midx", "commit-graph write --split"]
        .into_iter()
        .enumerate()
    {
        repo.write("new", n.to_string());
        repo.commit("New");
        git(&repo, tidy);
    }
    repo
}

/// Runs `git gc` once the command has opened the store. It is held up there by its own warnings,
/// which are more than a pipe takes.
#[track_caller]
fn after_opening<I: ObjectId>(repo: &Repo<I>, line: &str) -> Vec<u8> {
    let strays: Vec<_> = (0..500).map(|n| format!(".git/objects/pack/{n:0200}.pack")).collect();
    strays.iter().for_each(|stray| repo.write(stray, "stray"));
    let mut command = gitpack(repo.path());
    command.args(words(line)).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let (mut warnings, mut said) = (BufReader::new(child.stderr.take().unwrap()), String::new());
    warnings.read_line(&mut said).unwrap();
    strays.iter().for_each(|stray| fs::remove_file(repo.join(stray)).unwrap());
    git(repo, GC);
    assert!(child.try_wait().unwrap().is_none(), "{line} was not held up");
    warnings.read_to_string(&mut said).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{line}: {}", said.lines().last().unwrap());
    output.stdout
}

fn a_command_goes_on_after_a_gc_that_comes_once_it_has_opened_the_store<H: Hash>() {
    for (ours, gits) in READERS {
        let repo = untidy::<H::Id>();
        repo.put(Kind::Blob, b"pruned");
        assert!(after_opening(&repo, ours) == repo.git(&words(gits)), "{ours}");
    }
    for revs in ["", " --reuse", " main v1", " --bundle"] {
        let repo = untidy::<H::Id>();
        repo.put(Kind::Blob, b"pruned");
        after_opening(&repo, &format!("pack . -o .git/out{revs}"));
        agrees(&repo, "list .git/out", LIST);
    }
    for line in ["graph . --changed-paths", "graph . --split", "midx . --bitmap", "bitmap ."] {
        let repo = untidy::<H::Id>();
        after_opening(&repo, line);
        git(&repo, "fsck");
        ok(&repo, "verify .");
    }
}

#[test]
fn each_reading_command_races_git_gc() {
    let origin = untidy::<Sha1Id>();
    let listed = origin.git(&words(LIST));
    let others =
        ["verify .", "pack . -o ../out", "pack . --reuse -o ../out", "pack . --bundle -o ../out"];
    let readers = READERS.map(|(ours, gits)| (ours, Some(origin.git(&words(gits)))));
    for (line, expected) in readers.into_iter().chain(others.map(|line| (line, None))) {
        for _ in 0..3 {
            let dir = tempfile::tempdir().unwrap();
            let copy = dir.path().join("r");
            assert!(
                Command::new("cp")
                    .arg("-r")
                    .arg(origin.path())
                    .arg(&copy)
                    .status()
                    .unwrap()
                    .success()
            );
            let mut gc = git_command(&copy).args(words(GC)).spawn().unwrap();
            loop {
                let ended = gc.try_wait().unwrap();
                let output = crate::support::gitpack_ok(&copy, &words(line));
                assert!(expected.as_ref().is_none_or(|expected| output == *expected), "{line}");
                if line.starts_with("pack") {
                    assert!(crate::support::gitpack_ok(dir.path(), &["list", "out"]) == listed);
                }
                if let Some(status) = ended {
                    break assert!(status.success());
                }
            }
        }
    }
}

fn a_store_follows_its_objects_into_new_packs<H: Hash>() {
    let repo = untidy::<H::Id>();
    let repository = open::<H>(&repo, ".");
    let mut reader = repository.reader();
    let mut store = Store::owning(&repository, reader.workspace());
    for round in 0..3 {
        // It learns of each loose file, and finds it gone when it comes to read it.
        let objects = repo.objects();
        assert!(objects.iter().all(|object| store.contains(&object.id).unwrap()));
        git(&repo, GC);
        for object in objects {
            assert!(store.read(&object.id).unwrap().data() == object.data);
        }
        repo.write("new", format!("round {round}"));
        repo.commit("Later");
    }
    assert!(repository.take_warnings().is_empty());
}

fn a_gc_in_the_middle_of_a_call_changes_no_result<H: Hash>() {
    // Options that run `git gc` when this `task` starts for the first time.
    let options = |repo: &Repo<H::Id>, task: &'static str| {
        let (path, starts) = (repo.path().to_owned(), AtomicUsize::new(0));
        RepositoryOptions::new().with_progress(move |started| {
            if started == task && starts.fetch_add(1, Ordering::Relaxed) == 0 {
                assert!(git_command(&path).args(words(GC)).status().unwrap().success());
            }
            |_| {}
        })
    };
    let during = |task, call: &dyn Fn(&Repo<H::Id>, Repository<H>)| {
        let repo = untidy::<H::Id>();
        call(
            &repo,
            Repository::open_with(repo.path(), H::default(), options(&repo, task)).unwrap(),
        );
        assert_eq!(packs(&repo).len(), 1, "{task} did not start");
        git(&repo, "fsck");
    };
    during("Packing", &|repo, repository| {
        let mut pack = Vec::new();
        repository.write_pack(&PackRequest::pack(), &mut pack).unwrap();
        repo.write(".git/out", pack);
        agrees(repo, "list .git/out", LIST);
    });
    during("Computing filters", &|_, repository| {
        repository.prepare_graph(GraphOptions::new().with_filters(true)).unwrap().commit().unwrap();
    });
    during("Verifying", &|repo, _| {
        let results = Verifier::new(options(repo, "Verifying")).verify(repo.path());
        let sound: Vec<_> = results.into_iter().map(Result::unwrap).collect();
        assert!(sound.contains(&repo.join(&packs(repo)[0])), "{sound:?}");
    });

    // What describes packs that are gone is not put in place.
    let repo = untidy::<H::Id>();
    let pending = open::<H>(&repo, ".").prepare_midx(&MidxOptions::new()).unwrap();
    git(&repo, GC);
    assert!(pending.commit().unwrap_err().to_string().contains("try again"));
    git(&repo, "fsck");
}

#[test]
fn a_signal_leaves_no_lock() {
    let repo = untidy::<Sha1Id>();
    let cases = [
        ("graph . --split=replace", "info/commit-graph.lock"),
        ("midx .", "pack/multi-pack-index.lock"),
    ];
    for (line, lock) in cases {
        let (lock, mut killed) = (repo.join(".git/objects").join(lock), 0);
        for signal in ["TERM", "INT", "HUP"].into_iter().cycle().take(600) {
            let mut child = gitpack(repo.path()).args(words(line)).spawn().unwrap();
            // A shell that is already running sends it soon enough.
            let script = "while kill -0 $1; do [ -e \"$2\" ] && kill -$0 $1 && break; done";
            let mut shell = Command::new("sh");
            shell.args(["-c", script, signal, &child.id().to_string()]).arg(&lock);
            let mut sender = shell.stderr(Stdio::null()).spawn().unwrap();
            killed += usize::from(child.wait().unwrap().signal().is_some());
            sender.wait().unwrap();
            assert!(!lock.exists(), "{line}: {signal}");
            if killed == 6 {
                break;
            }
        }
        assert!(killed > 0, "{line}: no signal came in time");
        git(&repo, "fsck");
    }
}
