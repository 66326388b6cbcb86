//! Litter and damage: what git reads is read, with a warning, and `verify` names the file.

use gitpack::object::Kind;

use super::*;
use crate::support::{Forge, blob_id, both_hashes, noise, replace_tail};

both_hashes!(
    stray_files_among_the_packs_are_passed_over,
    a_pack_outlives_its_index,
    a_sound_copy_stands_in_for_a_damaged_one,
    a_delta_takes_any_copy_of_what_it_builds_on,
    a_large_copy_is_tried_before_any_of_it_is_written,
    an_alternate_stands_in_for_an_empty_loose_file,
    an_empty_loose_file_hides_no_other_object,
    a_missing_object_is_named_by_its_id,
    broken_refs_are_passed_over,
);

fn stray_files_among_the_packs_are_passed_over<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 3);
    git(&repo, "repack -qad");
    let (pack, thin) = (repo.read(&packs(&repo)[0]), repo.pack("HEAD\n^HEAD~", &["--thin"]));
    let idx = repo.read(packs(&repo)[0].with_extension("idx"));
    let apple = [&b"\0\x05\x16\x07\0\x02\0\0Mac OS X"[..], &[0; 4000]].concat();
    let boastful = [&pack[..8], &[0xff; 4], &pack[12..]].concat();
    let cases: [(&str, &[u8], Option<&[u8]>); 7] = [
        ("._pack-1", &apple, Some(&apple)),
        ("pack-0", b"", None),
        ("pack-0", b"", Some(b"")),
        ("pack-0", &pack[..pack.len() / 2], None),
        ("pack-0", &pack[..pack.len() / 2], Some(&idx)),
        ("pack-0", &thin, None),
        ("pack-0", &boastful, None),
    ];
    let listed = repo.git(&words(LIST));
    for (stem, pack, idx) in cases {
        let path = format!(".git/objects/pack/{stem}.pack");
        repo.write(&path, pack);
        idx.into_iter().for_each(|idx| repo.write(path.replace(".pack", ".idx"), idx));
        assert!(agrees(&repo, "log . main", "rev-list main").contains(&path));
        assert!(ok(&repo, "list .").0 == listed);
        let warnings = open::<H>(&repo, ".").take_warnings();
        assert_eq!(warnings.iter().map(|it| it.path()).collect::<Vec<_>>(), [repo.join(&path)]);
        fails(&repo, "verify .", &[&path]);
        ok(&repo, "graph .");
        ok(&repo, "midx .");
        fs::remove_file(repo.join(&path)).unwrap();
        _ = fs::remove_file(repo.join(path.replace(".pack", ".idx")));
        git(&repo, "fsck");
    }
}

fn a_pack_outlives_its_index<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 3);
    git(&repo, "repack -qad");
    let (path, expected) = (packs(&repo)[0].with_extension("idx"), repo.git(&words(LIST)));
    let (idx, other) =
        (repo.read(&path), repo.index_pack(&repo.pack("HEAD~", &[]), &[]).unwrap().0);
    for wrong in [&idx[..0], &idx[..idx.len() / 2], &other] {
        repo.write(&path, wrong);
        let (listed, warnings) = ok(&repo, "list .");
        assert!(listed == expected && warnings.contains(path.to_str().unwrap()), "{warnings}");
    }
}

fn a_sound_copy_stands_in_for_a_damaged_one<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 6);
    // The loose objects stay.
    git(&repo, "repack -qa");
    let (path, objects, head) = (packs(&repo).remove(0), repo.objects(), repo.id("HEAD"));
    let (pack, mut rng) = (repo.read(&path), fastrand::Rng::with_seed(1));
    let (listed, mut warned) = (repo.git(&words(LIST)), 0);
    for round in 0..40 {
        let mut damaged = pack.clone();
        damaged[rng.usize(12..pack.len() - H::Id::LEN)] ^= 1 << rng.u8(..8);
        repo.write(&path, damaged);
        let repository = open::<H>(&repo, ".");
        assert!(
            repository.read_file(&head, "src/a/b/deep.rs").unwrap() == repo.read("src/a/b/deep.rs")
        );
        for object in &objects {
            assert!(repository.read(&object.id).unwrap() == (object.kind, object.data.clone()));
        }
        if round % 8 == 0 {
            ok(&repo, "pack . v1 --reuse -o copied.pack");
            assert!(ok(&repo, "list copied.pack").0 == listed);
        }
        warned +=
            usize::from(repository.take_warnings().iter().any(|it| it.path() == repo.join(&path)));
    }
    assert!(warned > 30, "{warned}");

    // Now every entry is damaged.
    let blank = vec![0xaa; pack.len() - 12 - H::Id::LEN];
    repo.write(&path, [&pack[..12], &blank, &pack[pack.len() - H::Id::LEN..]].concat());
    let warnings = agrees(&repo, "log . main -- data.csv", "rev-list main -- data.csv");
    assert!(warnings.contains(path.to_str().unwrap()) && warnings.contains(&head.to_string()));
    agrees(&repo, "ls . v1 -r", "ls-tree -r v1");
    agrees(&repo, "cat . main~:data.csv", "cat-file blob main~:data.csv");
    ok(&repo, "pack . v1 -o p.pack");
    fails(&repo, "verify .", &[path.to_str().unwrap()]);
    ok(&repo, "pack . v1 --reuse -o copied.pack");
    assert!(ok(&repo, "list .").0 == listed && ok(&repo, "list copied.pack").0 == listed);
    ok(&repo, "graph . --changed-paths");
    fs::remove_file(repo.join(&path)).unwrap();
    assert!(ok(&repo, "list p.pack").0 == listed);
    git(&repo, "commit-graph verify");
}

fn a_delta_takes_any_copy_of_what_it_builds_on<H: Hash>() {
    for (by_id, spare) in
        [(false, Some(0)), (false, Some(1)), (true, Some(0)), (true, Some(2)), (false, None)]
    {
        let (repo, mut forge, mut versions) =
            (Repo::<H::Id>::new(), Forge::new(), vec![noise(1, 500)]);
        let mut offset = forge.blob(&versions[0]);
        for n in 0..3 {
            let (delta, next) = replace_tail(&versions[n], &[n as u8; 9]);
            let base = blob_id::<H>(&versions[n]);
            offset =
                if by_id { forge.ref_delta(base, &delta) } else { forge.ofs_delta(offset, &delta) };
            versions.push(next);
        }
        repo.put(Kind::Blob, spare.map_or(b"other", |n: usize| &versions[n]));
        let mut pack = forge.finish::<H>();
        repo.add_pack(&pack);
        pack[100] ^= 1;
        repo.write(&packs(&repo)[0], pack);
        let id = blob_id::<H>(&versions[3]);
        match spare {
            Some(_) => assert!(ok(&repo, &format!("cat . {id}")).0 == versions[3]),
            None => {
                fails(&repo, &format!("cat . {id}"), &[".pack: pack offset 12: the zlib stream"])
            }
        }
        if spare == Some(0) {
            assert!(repo.git(&["cat-file", "blob", &id.to_string()]) == versions[3]);
            let mut thin = Forge::new();
            thin.ref_delta(id, &replace_tail(&versions[3], b"thin").0);
            repo.write("thin.pack", thin.finish::<H>());
            ok(&repo, "verify thin.pack --bases .");
            ok(&repo, "index thin.pack --fix-thin . -o whole.idx");
            git(&repo, "verify-pack whole.idx");
        }
    }
}

fn a_large_copy_is_tried_before_any_of_it_is_written<H: Hash>() {
    let (repo, mut forge, data) = (Repo::<H::Id>::new(), Forge::new(), noise(1, 300_000));
    let id = repo.put(Kind::Blob, &data);
    forge.blob(&data);
    let mut pack = forge.finish::<H>();
    repo.add_pack(&pack);
    for at in [None, Some(290_000)] {
        at.into_iter().for_each(|at| pack[at] ^= 1);
        repo.write(&packs(&repo)[0], &pack);
        let (output, warnings) = ok(&repo, &format!("cat . {id} --memory 64K"));
        assert!(output == data && warnings.is_empty() == at.is_none());
        ok(&repo, &format!("pack . {id} --memory 64K -o large.pack"));
        assert!(ok(&repo, &format!("cat large.pack {id}")).0 == data);
    }
}

fn an_alternate_stands_in_for_an_empty_loose_file<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 2);
    git(&repo, "clone -q --shared . c");
    let path = format!("c/{}", loose_path(repo.id("HEAD")));
    repo.write(&path, "");
    assert!(agrees(&repo, "log c HEAD", "rev-list HEAD").contains(&path));
    agrees(&repo, "list c", LIST);
    fails(&repo, "verify c", &[&path]);
}

fn an_empty_loose_file_hides_no_other_object<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 2);
    let (listed, path) = (repo.git(&words(LIST)), loose_path(blob_id::<H>(b"lost in a power cut")));
    repo.write(&path, "");
    for line in ["list .", "pack . -o all.pack"] {
        fails(&repo, line, &[&path]);
    }
    assert!(gitpack(repo.path()).args(["list", "."]).output().unwrap().stdout == listed);
    for store in [".", ".git/objects"] {
        ok(&repo, &format!("graph {store}"));
    }
    ok(&repo, "pack . -o all.bundle");
    fails(&repo, "verify .", &[&path]);
}

fn a_missing_object_is_named_by_its_id<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 3);
    let cases = [
        ("main:run.sh", "cat . main:run.sh,pack . main -o p.pack,provision . main -o slot"),
        (
            "main:src/a",
            "ls . main -r,cat . main:src/a/b,pack . main -o p.pack,graph . --changed-paths",
        ),
        ("main~", "log . main,cat . main~2,pack . main -o p.pack,graph ."),
    ];
    for (name, lines) in cases {
        let id = repo.id(name);
        let file = repo.read(loose_path(id));
        fs::remove_file(repo.join(loose_path(id))).unwrap();
        lines.split(',').for_each(|line| fails(&repo, line, &[&id.to_string(), "not found"]));
        repo.write(loose_path(id), file);
    }
}

fn broken_refs_are_passed_over<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 3);
    git(&repo, "branch packed HEAD~");
    git(&repo, "pack-refs --all");
    let (old, zero) = (repo.id("HEAD~2").to_string(), H::Id::ZERO.to_string());
    let broken = [
        ("tags/main", ""),
        ("heads/packed", "\0\0\0\0"),
        ("heads/desktop.ini", "[.ShellClassInfo]"),
        ("heads/main (conflicted copy)", &old),
        ("heads/zero", &zero),
    ];
    let others = [
        ("heads/main.lock", &*old),
        (".DS_Store", "Bud1"),
        ("heads/circle", "ref: refs/heads/circle"),
        ("remotes/origin/HEAD", "ref: refs/remotes/origin/gone"),
    ];
    broken
        .iter()
        .chain(&others)
        .for_each(|(name, text)| repo.write(format!(".git/refs/{name}"), text));
    let warnings = refs_agree::<H>(&repo, ".");
    assert!(broken.iter().all(|(name, _)| warnings.contains(name)), "{warnings}");
    assert!(!warnings.contains(".lock") && !warnings.contains("DS_Store"), "{warnings}");
    assert_eq!(names_agree::<H>(&repo, ".", &words("main packed circle origin main.lock v1")), 2);
    assert!(agrees(&repo, "log . main", "rev-list refs/heads/main").contains("refs/tags/main"));
    fails(&repo, "verify .", &broken.map(|(name, _)| name));
}
