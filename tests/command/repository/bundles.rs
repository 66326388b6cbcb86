//! A bundle holds what its refs reach and git can use it; prerequisites and filters are kept and checked.

use std::collections::BTreeSet;

use gitpack::object::Kind;
use gitpack::{ObjectId, Sha1Id};

use super::{agrees, fails, git, loose_path, ok, words};
use crate::support::{Hash, Repo, both_hashes, noise, run};

both_hashes!(
    a_bundle_holds_what_gits_holds,
    prerequisites_are_kept_and_checked_and_end_the_log,
    a_thin_bundle_has_a_log,
    a_filter_is_kept_and_checked,
);

/// A bundle's header, without comments and in order, and its objects.
fn contents<I: ObjectId>(repo: &Repo<I>, bundle: &str) -> (BTreeSet<String>, BTreeSet<String>) {
    let file = repo.read(bundle);
    let start = file.windows(2).position(|pair| pair == b"\n\n").unwrap() + 2;
    let lines = str::from_utf8(&file[..start]).unwrap().lines();
    let header = lines.map(|line| if line.starts_with('-') { &line[..=2 * I::LEN] } else { line });
    let (idx, _) = repo.index_pack(&file[start..], &[]).unwrap();
    let listed = String::from_utf8(repo.git_with(&["show-index"], &idx)).unwrap();
    let ids = listed.lines().map(|line| words(line)[1].to_owned());
    (header.map(String::from).collect(), ids.collect())
}

/// Three commits whose files are too small for deltas, so that no bundle of them is thin.
fn small<I: ObjectId>() -> Repo<I> {
    let repo = Repo::new();
    repo.write("same", "in every commit");
    for n in 1..=3 {
        repo.write("file", n.to_string());
        repo.commit(&n.to_string());
    }
    git(&repo, "config pack.window 0");
    repo
}

fn a_bundle_holds_what_gits_holds<H: Hash>() {
    let repo = small::<H::Id>();
    repo.write("secret", "amended away");
    let secret = repo.commit("Oops");
    git(&repo, "reset -q --hard HEAD~");
    git(&repo, &format!("tag blob {}", repo.put(Kind::Blob, b"tagged")));
    for line in ["tag -am1 inner main~", "tag -am2 outer inner", "tag -am3 tree main:"] {
        git(&repo, line);
    }
    assert_eq!(ok(&repo, "pack . -o ours.bdl --bundle").1, "");
    git(&repo, "bundle create -q gits --all");
    assert_eq!(contents(&repo, "ours.bdl"), contents(&repo, "gits"));
    git(&repo, "clone -q --mirror ours.bdl copy");
    git(&repo, "-C copy fsck");
    for out in ["other.bdl", "other.BUNDLE", "other --bundle-version 3"] {
        ok(&repo, &format!("pack . -o {out}"));
        git(&repo, &format!("bundle verify -q {}", words(out)[0]));
    }

    // A receiver that has the prerequisite need not have the tag that stood for it.
    ok(&repo, "pack . main outer ^inner -o step.bundle");
    let receiver = Repo::<H::Id>::new();
    receiver.add_pack(&repo.pack("main~", &[]));
    receiver.git(&["fetch", "-q", repo.join("step.bundle").to_str().unwrap(), "refs/*:refs/got/*"]);
    assert_eq!(receiver.id("refs/got/tags/outer"), repo.id("outer"));

    ok(&repo, "pack . HEAD main~ main:file -o reached.bundle");
    git(&repo, "branch old main~2");
    assert!(ok(&repo, "pack . main old ^main~ -o x.bundle").1.contains("refs/heads/old"));
    fails(&repo, &format!("pack . HEAD {secret} -o x.bundle"), &["no ref", &secret.to_string()]);
    fails(&repo, &format!("pack . main {secret}:secret -o x.bundle"), &["no ref", ":secret"]);
    fails(&repo, "pack . main ^tree -o x.bundle", &["tree", "only build on commits"]);
    std::fs::remove_file(repo.join(loose_path(repo.id("main~:file")))).unwrap();
    fails(&repo, "pack . -o x.bundle", &[&repo.id("main~:file").to_string(), "not found"]);
}

fn prerequisites_are_kept_and_checked_and_end_the_log<H: Hash>() {
    let repo = small::<H::Id>();
    git(&repo, "bundle create -q step main~2..main");
    agrees(&repo, "log step main", "rev-list main~2..main");
    fails(&repo, "log step main -- file", &[&repo.id("main~2").to_string(), "prerequisites"]);
    ok(&repo, "pack step -o again.bundle");
    assert_eq!(contents(&repo, "again.bundle"), contents(&repo, "step"));
    ok(&repo, "pack step main~..main -o last.bundle");
    git(&repo, "bundle verify -q last.bundle");
    agrees(&repo, "log last.bundle main", "rev-list main~..main");

    // The receiver gets the prerequisite, and then what that reaches.
    let (receiver, prerequisite) = (Repo::<H::Id>::new(), repo.id("main~2").to_string());
    receiver.write("step", repo.read("step"));
    let judge = || run(receiver.command().args(words("bundle verify step")), &[]).status.success();
    fails(&receiver, "verify step", &["prerequisites", "--bases"]);
    fails(&receiver, "verify step --bases .", &["lacks the prerequisite", &prerequisite]);
    assert!(!judge());
    receiver.put(Kind::Commit, &repo.git(&["cat-file", "commit", &prerequisite]));
    fails(&receiver, "verify step --bases .", &["not all that they reach"]);
    assert!(!judge());
    receiver.add_pack(&repo.pack(&prerequisite, &[]));
    ok(&receiver, "verify step --bases .");
    assert!(judge());
}

fn a_thin_bundle_has_a_log<H: Hash>() {
    let (repo, mut text) = (Repo::<H::Id>::new(), String::new());
    for n in 0..5 {
        // The commits become deltas on each other, and the file's second version one on its first.
        text.extend((0..100).map(|line| format!("{n} {line}\n")));
        repo.write("file", noise(1, 5000 - n.min(1)));
        repo.write("number", n.to_string());
        repo.commit(&text);
    }
    git(&repo, "tag -am1 v1 main~");
    git(&repo, "bundle create -q gits main v1 ^main~4");
    ok(&repo, "pack . main v1 ^main~4 --bundle -o ours");
    for bundle in ["gits", "ours"] {
        for name in ["main", "v1", "main~3"] {
            agrees(&repo, &format!("log {bundle} {name}"), &format!("rev-list main~4..{name}"));
        }
    }
    fails(&repo, "log gits main~4", &[&repo.id("main~4").to_string(), "prerequisites"]);
    for line in ["log gits main -- file", "list gits"] {
        fails(&repo, line, &["commits that it does not hold"]);
    }
}

fn a_filter_is_kept_and_checked<H: Hash>() {
    let repo = small::<H::Id>();
    for filter in [
        "blob:none",
        "blob:limit=2",
        "tree:0",
        "combine:tree:2+blob:limit=1k",
        "object:type=commit",
    ] {
        git(&repo, &format!("bundle create -q gits --filter={filter} main"));
        ok(&repo, "pack gits -o ours.bundle");
        assert_eq!(contents(&repo, "ours.bundle"), contents(&repo, "gits"), "{filter}");
        ok(&repo, "verify gits ours.bundle");
    }
    fails(&repo, "pack gits -o x.bundle --bundle-version 2", &["version 2", "filter"]);
    fails(&repo, "cat gits main:file", &["filter"]);

    git(&repo, "bundle create -q gits --filter=tree:0 main");
    let file = repo.read("gits");
    let at = file.windows(6).position(|here| here == b"tree:0").unwrap();
    for (filter, cause) in [("blob:none", "reach the tree"), ("tree:x", "not one that git knows")] {
        repo.write("forged", [&file[..at], filter.as_bytes(), &file[at + 6..]].concat());
        fails(&repo, "verify forged", &[cause]);
        fails(&repo, "pack forged -o x.bundle", &["filter"]);
    }
    assert!(!run(repo.command().args(words("bundle verify forged")), &[]).status.success());
}

#[test]
fn a_bundle_that_git_could_not_clone_is_neither_written_nor_passed() {
    let repo = small::<Sha1Id>();
    git(&repo, "config uploadpack.allowFilter true");
    git(&repo, "clone -q --no-local --bare --filter=blob:none . partial");
    fails(&repo, "pack partial -o x.bundle", &["partial clone"]);
    git(&repo, "clone -q --no-local --bare --depth=2 . shallow");
    fails(&repo, "pack shallow -o x.bundle", &["shallow clone"]);
    assert!(!repo.join("x.bundle").exists());

    git(&repo, "-C shallow bundle create -q ../cut HEAD main");
    assert!(!run(repo.command().args(words("clone -q cut copy")), &[]).status.success());
    fails(&repo, "verify cut", &["reach the commit", &repo.id("main~2").to_string()]);

    // Git calls this clone shallow, though it has lost nothing.
    git(&repo, "clone -q --no-local --bare --depth=3 . whole");
    assert!(repo.join("whole/shallow").exists());
    ok(&repo, "pack whole -o whole.bundle");
    git(&repo, "clone -q whole.bundle copy");
}
