//! `apply` and `index` in a few KiB, on the tiny inflater; and a base that is larger than memory.

use std::fs;

use gitpack::ObjectId;

use crate::support::releases::{IMAGE, Releases, edited};
use crate::support::{Hash, Repo, both_hashes, corpus, echoes, gitpack, gitpack_fails, gitpack_ok};

both_hashes!(
    apply_takes_gits_packs_in_any_memory_from_the_size_that_it_names,
    index_writes_gits_idx_in_any_memory_from_the_size_that_it_names,
);

/// Leaves `old`, and three packs with the image that it gives: as a delta, as a delta after another
/// large blob, and with the whole history. Their matches reach 32 KiB back.
fn releases<I: ObjectId>() -> (Releases<I>, Vec<u8>) {
    let old = echoes(1, 150_000);
    let new = [edited(&old, 100, 50), echoes(2, 70_000)].concat();
    let other = echoes(3, new.len());
    let repo = Releases::new(&[&[(IMAGE, &old)], &[(IMAGE, &new)], &[("a.dat", &other)]]);
    let thin = repo.pack("HEAD~ ^HEAD~2", &["--thin"]);
    assert!(thin.len() < 30_000, "the image is a delta");
    repo.0.write("old", old);
    repo.0.write("thin.pack", thin);
    repo.0.write("two.pack", repo.pack("HEAD ^HEAD~2", &["--thin"]));
    repo.0.write("all.pack", repo.pack("HEAD", &["--delta-base-offset"]));
    (repo, new)
}

/// The size in bytes that a refusal names, and the one that it suggests.
fn named(message: &str) -> (u64, &str) {
    let (_, rest) = message.split_once("too small: ").expect(message);
    let (bytes, suggested) = rest.split_once(" bytes are needed (--memory ").expect(message);
    (bytes.parse().unwrap(), suggested.trim_end().trim_end_matches(')'))
}

fn apply_takes_gits_packs_in_any_memory_from_the_size_that_it_names<H: Hash>() {
    let (repo, new) = releases::<H::Id>();
    let (id, repo) = (repo.id(&new).to_string(), repo.0);
    for pack in ["thin.pack", "two.pack", "all.pack"] {
        let line = ["apply", "old", pack, "-o", "out", "--id", &id, "--memory"];
        repo.write("out", "kept");
        let message = gitpack_fails(repo.path(), &[&line[..], &["1K"]].concat());
        let (least, suggested) = named(&message);
        gitpack_fails(repo.path(), &[&line[..], &[&(least - 1).to_string()]].concat());
        assert_eq!(repo.read("out"), b"kept");
        for size in [&least.to_string(), suggested, "4K", "40K", "44K", "1G"] {
            repo.write("out", "stale");
            gitpack_ok(repo.path(), &[&line[..], &[size]].concat());
            assert!(repo.read("out") == new, "{pack} in {size}");
        }
    }
}

fn index_writes_gits_idx_in_any_memory_from_the_size_that_it_names<H: Hash>() {
    let repo = releases::<H::Id>().0.0;
    let expected = repo.index_pack(&repo.read("all.pack"), &[]).unwrap();
    fs::create_dir(repo.join("scratch")).unwrap();
    let line = ["index", "all.pack", "--rev", "--scratch", "scratch", "--memory"];
    let message = gitpack_fails(repo.path(), &[&line[..], &["1K"]].concat());
    let (least, suggested) = named(&message);
    for size in [&least.to_string(), suggested, "8K", "42K", "43K", "44K"] {
        ["all.idx", "all.rev"].into_iter().for_each(|file| repo.write(file, "stale"));
        gitpack_ok(repo.path(), &[&line[..], &[size]].concat());
        assert!((repo.read("all.idx"), repo.read("all.rev")) == expected, "{size}");
    }
    assert_eq!(fs::read_dir(repo.join("scratch")).unwrap().count(), 0);
    // Without a directory there is no place for a history.
    let message = gitpack_fails(repo.path(), &["index", "all.pack", "--memory", "8K"]);
    assert!(named(&message).0 > 150_000);
}

#[test]
#[cfg(unix)]
fn a_history_that_cannot_be_kept_is_named_and_only_the_tiny_inflater_needs_one() {
    let (repo, new) = releases::<gitpack::Sha1Id>();
    let (id, repo) = (repo.id(&new).to_string(), repo.0);
    for (size, succeeds) in [("4K", false), ("44K", true)] {
        let line = ["apply", "old", "thin.pack", "-o", "out", "--id", &id, "--memory", size];
        let output = gitpack(repo.path()).args(line).env("TMPDIR", "gone").output().unwrap();
        let named = String::from_utf8(output.stderr).unwrap().contains("inflate history in gone");
        assert_eq!((output.status.success(), named), (succeeds, !succeeds));
        assert_eq!(repo.join("out").exists(), succeeds);
    }
    let line = ["index", "all.pack", "--memory", "8K", "--scratch", "gone"];
    assert!(gitpack_fails(repo.path(), &line).contains("inflate history in gone"));
}

#[test]
fn the_corpus_is_indexed_in_8_kib() {
    let Some(corpus) = corpus() else { return };
    let (sha1, sha256) = (Repo::<gitpack::Sha1Id>::new(), Repo::<gitpack::Sha256Id>::new());
    let paths = fs::read_dir(corpus.join("packs")).unwrap().map(|entry| entry.unwrap().path());
    let packs: Vec<_> = paths.filter(|path| path.extension().unwrap() == "pack").collect();
    assert!(packs.len() >= 8, "{packs:?}");
    for path in packs {
        let pack = fs::read(&path).unwrap();
        let expected = sha1.index_pack(&pack, &[]).or_else(|_| sha256.index_pack(&pack, &[]));
        sha1.write("p.pack", pack);
        gitpack_ok(sha1.path(), &["index", "p.pack", "--memory", "8K", "--scratch", "."]);
        assert!(sha1.read("p.idx") == expected.unwrap().0, "{path:?}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn no_command_needs_memory_for_a_huge_base() {
    use crate::support::{Forge, blob_id, copy, delta, run};
    use gitpack::hash::Sha1;

    const SIZE: usize = 120 << 20;
    let (repo, mut forge, mut base) = (Repo::<gitpack::Sha1Id>::new(), Forge::new(), vec![0; SIZE]);
    base[SIZE - 3..].copy_from_slice(b"end");
    let offset = forge.blob(&base);
    forge.ofs_delta(offset, &delta(SIZE, 3, &[copy(SIZE - 3, 3)]));
    repo.write("p.pack", forge.finish::<Sha1>());
    let id = blob_id::<Sha1>(b"end");
    let capped = |line: &str, dir: &str| {
        let script = format!("ulimit -v {}; TMPDIR={dir} exec \"$0\" {line}", SIZE >> 10);
        let mut shell = std::process::Command::new("sh");
        run(
            shell.current_dir(repo.path()).args(["-c", &script, env!("CARGO_BIN_EXE_gitpack")]),
            &[],
        )
    };
    let (cat, pack) = (format!("cat p.pack {id}"), format!("pack p.pack {id} -o q.pack"));
    for line in ["index p.pack", &pack] {
        let output = capped(line, ".");
        assert!(output.status.success(), "{line}: {output:?}");
    }
    assert_eq!(capped(&cat, ".").stdout, b"end");
    repo.add_pack(&repo.read("q.pack"));
    assert_eq!(repo.text(&["cat-file", "blob", &id.to_string()]), "end");
    let refused = capped(&pack, "absent");
    assert!(String::from_utf8(refused.stderr).unwrap().contains("scratch storage: absent"));
    assert_eq!(refused.status.code(), Some(1));
}

#[test]
#[cfg(target_os = "linux")]
fn loose_objects_do_not_stay_in_memory() {
    use crate::support::{blob_id, noise, run};

    // 96 MB of files, in 64 MiB of data.
    let (repo, filler) = (Repo::<gitpack::Sha1Id>::new(), noise(1, 48_000));
    for n in 0..2000u32 {
        let data = [&n.to_be_bytes(), &filler[..]].concat();
        let hex = blob_id::<gitpack::hash::Sha1>(&data).to_string();
        let object = [format!("blob {}\0", data.len()).as_bytes(), &data].concat();
        let file = miniz_oxide::deflate::compress_to_vec_zlib(&object, 0);
        repo.write(format!(".git/objects/{}/{}", &hex[..2], &hex[2..]), file);
    }
    for line in ["list .", "verify ."] {
        let script = format!("ulimit -d 65536; exec \"$0\" {line}");
        let mut shell = std::process::Command::new("sh");
        shell.current_dir(repo.path()).args(["-c", &script, env!("CARGO_BIN_EXE_gitpack")]);
        let output = run(&mut shell, &[]);
        assert_eq!(String::from_utf8(output.stderr).unwrap(), "", "{line}");
        assert_eq!(String::from_utf8(output.stdout).unwrap().lines().count(), 2000, "{line}");
    }
}
