//! Status 0 means that all was done: nothing is left out of a listing or a backup, and nothing goes
//! unchecked.

use super::*;
use crate::support::{both_hashes, run};

both_hashes!(
    damage_fails_a_backup_and_leaves_the_old_one,
    a_broken_ref_fails_a_graph_and_a_bitmap,
    a_graph_leaves_out_no_damaged_pack,
    verify_asks_for_all_that_the_refs_reach,
    verify_lets_a_partial_clone_lack_only_what_was_promised,
    a_pack_without_an_idx_gets_into_no_derived_file,
);

fn git_fails<I: ObjectId>(repo: &Repo<I>, line: &str) -> bool {
    !run(repo.command().args(words(line)), &[]).status.success()
}

/// A pack, a branch that nothing else reaches, and a loose commit.
fn packed<I: ObjectId>() -> Repo<I> {
    let repo = Repo::with_history(1, 3);
    git(&repo, &format!("branch work {}", git(&repo, "commit-tree -m work -p main main:")));
    git(&repo, "repack -qad");
    repo.write("more", "more");
    repo.commit("Loose");
    repo
}

fn damage_fails_a_backup_and_leaves_the_old_one<H: Hash>() {
    let repo = packed::<H::Id>();
    let (pack, blob) = (packs(&repo).remove(0), loose_path(repo.id("main:more")));
    let (pack, sound) = (pack.to_str().unwrap(), repo.read(&pack));
    let (bundle, plain) = ("pack . -o .git/b.bundle", "pack . -o .git/b.pack");
    let backups = || [".git/b.bundle", ".git/b.pack"].map(|path| repo.read(path));
    ok(&repo, bundle);
    ok(&repo, plain);
    let before = backups();
    let cases: [(&str, Option<&[u8]>, &[&str]); 5] = [
        (".git/refs/heads/work", Some(b""), &[bundle]),
        (pack, Some(&sound[..sound.len() - 100]), &[bundle, plain, "list .", "midx .", "bitmap ."]),
        (pack, None, &[bundle, plain]),
        (&blob, Some(b""), &[bundle, plain, "list ."]),
        (&blob, None, &[bundle, plain]),
    ];
    for (path, damaged, lines) in cases {
        let kept = repo.read(path);
        damaged
            .map_or_else(|| fs::remove_file(repo.join(path)).unwrap(), |it| repo.write(path, it));
        assert!(git_fails(&repo, "bundle create -q .git/gits --all"), "{path}");
        lines.iter().chain(&["verify ."]).for_each(|line| fails(&repo, line, &[]));
        assert!(backups() == before, "{path}");
        repo.write(path, kept);
    }
}

fn a_broken_ref_fails_a_graph_and_a_bitmap<H: Hash>() {
    let repo = packed::<H::Id>();
    git(&repo, "repack -qad");
    let lines = ["graph .", "graph . --reachable", "bitmap .", "midx . --bitmap"];
    lines.iter().for_each(|line| _ = ok(&repo, line));
    let graph = repo.read(".git/objects/info/commit-graph");
    let (sound, missing) = (repo.id("work").to_string(), "1".repeat(2 * H::Id::LEN));
    git(&repo, "branch -D work");
    for (name, content) in [("empty", ""), ("lost", &missing), ("work (copy)", &sound)] {
        let path = format!(".git/refs/heads/{name}");
        repo.write(&path, content);
        assert!(git_fails(&repo, "repack -qadb") && git_fails(&repo, "fsck"), "{name}");
        lines.iter().for_each(|line| fails(&repo, line, &[&format!("refs/heads/{name}")]));
        assert!(repo.read(".git/objects/info/commit-graph") == graph, "{name}");
        // It needs no ref.
        ok(&repo, "midx .");
        fs::remove_file(repo.join(path)).unwrap();
    }
    // A symbolic ref to a branch that is not there is not broken.
    git(&repo, "symbolic-ref refs/remotes/origin/HEAD refs/remotes/origin/gone");
    git(&repo, "repack -qadb");
    lines.iter().for_each(|line| assert_eq!(ok(&repo, line).1, ""));
}

fn a_graph_leaves_out_no_damaged_pack<H: Hash>() {
    let (repo, other) = (packed::<H::Id>(), Repo::<H::Id>::with_history(2, 2));
    let (path, pack) = (".git/objects/pack/pack-other.pack", other.pack("main", &[]));
    repo.write(path, &pack);
    git(&repo, &format!("index-pack {path}"));
    repo.write(path, &pack[..pack.len() - 100]);
    assert!(git_fails(&repo, "commit-graph write"));
    fails(&repo, "graph .", &["pack-other", "left out"]);
    ok(&repo, "graph . --reachable");
}

fn verify_asks_for_all_that_the_refs_reach<H: Hash>() {
    let repo = packed::<H::Id>();
    git(&repo, "tag -am. inner main");
    git(&repo, "tag -am. outer inner");
    let ids = ["main:more", "main^{tree}", "main", "inner"].map(|name| repo.id(name));
    git(&repo, "tag -d inner");
    for id in ids {
        let file = repo.read(loose_path(id));
        fs::remove_file(repo.join(loose_path(id))).unwrap();
        assert!(git_fails(&repo, "fsck"));
        fails(&repo, "verify .", &[&id.to_string(), "missing"]);
        repo.write(loose_path(id), file);
    }
    ok(&repo, "verify .");

    // Git reads no pack without its index, and an index by itself is still sound.
    let pack = packs(&repo).remove(0);
    fs::rename(repo.join(pack.with_extension("idx")), repo.join("alone.idx")).unwrap();
    assert!(git_fails(&repo, "fsck"));
    fails(&repo, "verify .", &["missing", "no .idx"]);
    ok(&repo, "verify alone.idx");
}

fn verify_lets_a_partial_clone_lack_only_what_was_promised<H: Hash>() {
    let repo = packed::<H::Id>();
    git(&repo, "config uploadpack.allowFilter true");
    git(&repo, "clone -q --no-local -n --filter=blob:none . c");
    repo.write("c/own", "never sent");
    for line in ["reset -q --no-refresh", "add own"] {
        git(&repo, &format!("-C c {line}"));
    }
    let commit = git(
        &repo,
        &format!("-C c commit-tree -m own {}", git(&repo, "-C c write-tree --missing-ok")),
    );
    git(&repo, &format!("-C c branch own {commit}"));
    ok(&repo, "verify c");
    let own = git(&repo, "-C c rev-parse own:own");
    fs::remove_file(repo.join("c").join(loose_path(own.parse::<H::Id>().unwrap()))).unwrap();
    fails(&repo, "verify c", &[&own, "missing"]);
}

fn a_pack_without_an_idx_gets_into_no_derived_file<H: Hash>() {
    let (repo, other) = (packed::<H::Id>(), Repo::<H::Id>::with_history(2, 2));
    git(&repo, "repack -qad");
    repo.write(".git/objects/pack/pack-stray.pack", other.pack("main", &[]));
    for line in ["graph .", "graph . --split=replace", "bitmap .", "midx . --bitmap"] {
        ok(&repo, line);
        git(&repo, "fsck");
    }
    let repository = open::<H>(&repo, ".");
    assert!(repository.read(&other.id("main")).is_ok());
    repository.prepare_graph(gitpack::host::GraphOptions::new()).unwrap().commit().unwrap();
    git(&repo, "fsck");
}
