//! `gitpack apply`.

use gitpack::Sha1Id;

use crate::support::releases::{IMAGE, Releases, edited, relinked};
use crate::support::{Hash, both_hashes, gitpack, gitpack_fails, gitpack_ok, noise, run};

both_hashes!(
    it_undoes_diff,
    it_undoes_diff_with_a_patch,
    a_thin_pack_from_git_gives_the_file_with_the_id
);

fn it_undoes_diff<H: Hash>() {
    let repo = crate::support::Repo::<H::Id>::new();
    let format = <H::Id as gitpack::ObjectId>::FORMAT.name();
    let old = noise(1, 300_000);
    repo.write("old", &old);
    for new in [edited(&old, 100, 50_000), noise(2, 5000), old.clone(), vec![]] {
        repo.write("new", &new);
        let diff = ["diff", "old", "new", "-o", "p", "--inflate-window", "1K"];
        gitpack_ok(repo.path(), &[&diff[..], &["--object-format", format]].concat());
        let id = repo.text(&["hash-object", "new"]);
        for more in [&[][..], &["--id", &id]] {
            repo.write("out", "stale");
            gitpack_ok(repo.path(), &[&["apply", "old", "p", "-o", "out"], more].concat());
            assert!(repo.read("out") == new);
        }
    }
}

fn it_undoes_diff_with_a_patch<H: Hash>() {
    let (repo, [old, new]) = (crate::support::Repo::<H::Id>::new(), relinked(1, 50_000, 300));
    let format = <H::Id as gitpack::ObjectId>::FORMAT.name();
    repo.write("old", &old);
    repo.write("new", &new);
    let diff = ["diff", "old", "new", "-o", "p", "--patch", "--object-format", format];
    let id = repo.text(&["hash-object", "new"]);
    assert_eq!(gitpack_ok(repo.path(), &diff), format!("{id}\n").as_bytes());
    for more in [&[][..], &["--id", &id], &["--memory=4K"]] {
        repo.write("out", "stale");
        gitpack_ok(repo.path(), &[&["apply", "old", "p", "-o", "out", "--patch"], more].concat());
        assert!(repo.read("out") == new);
    }

    let (patch, other) = (repo.read("p"), repo.text(&["hash-object", "old"]));
    repo.write("cut", &patch[..999]);
    repo.write("longer", [&patch[..], b"!"].concat());
    for (args, cause) in [
        (&["old", "p"][..], "a patch, for `gitpack apply --patch`"),
        (&["new", "p", "--patch"], "wrong base: new"),
        (&["old", "old", "--patch"], "signature"),
        (&["old", "cut", "--patch"], "patch offset 999: the input is truncated"),
        (&["old", "longer", "--patch"], "bytes follow the end"),
        (&["old", "p", "--patch", "--id", &other], "the image that was asked for"),
    ] {
        let message = gitpack_fails(repo.path(), &[&["apply", "-o", "out"], args].concat());
        assert!(message.contains(cause) && repo.read("out") == new, "{message}");
    }
}

/// Leaves `old` and `thin.pack`, in which another large blob comes first. Gives the image and its id.
fn thin<I: gitpack::ObjectId>() -> (crate::support::Repo<I>, Vec<u8>, String) {
    let old = noise(1, 100_000);
    let new = edited(&old, 100, 40_000);
    let releases =
        Releases::<I>::new(&[&[(IMAGE, &old)], &[("a.dat", &noise(2, new.len())), (IMAGE, &new)]]);
    releases.0.write("thin.pack", releases.thin());
    releases.0.write("old", old);
    let id = releases.id(&new).to_string();
    (releases.0, new, id)
}

fn a_thin_pack_from_git_gives_the_file_with_the_id<H: Hash>() {
    let (repo, new, id) = thin::<H::Id>();
    let stream = [repo.read("thin.pack"), b"0000".into()].concat();
    let piped =
        run(gitpack(repo.path()).args(["apply", "old", "-", "-o", "out", "--id", &id]), &stream);
    assert!(piped.status.success() && repo.read("out") == new);
    gitpack_ok(
        repo.path(),
        &["apply", "old", "thin.pack", "-o", "old", "--id", &id.to_uppercase()],
    );
    assert!(repo.read("old") == new);
}

#[test]
fn a_failure_names_the_cause_and_keeps_the_old_output() {
    let (repo, _, id) = thin::<Sha1Id>();
    let pack = repo.read("thin.pack");
    repo.write("other", noise(3, 100_000));
    repo.write("cut.pack", &pack[..pack.len() - 1]);
    repo.write("long.pack", [&pack[..], b"x"].concat());
    repo.write("bad.pack", [&pack[..pack.len() - 20], &[0; 20]].concat());
    repo.write("out", "kept");
    let files = || std::fs::read_dir(repo.path()).unwrap().count();
    let before = files();
    for (args, cause) in [
        (&["other", "thin.pack", "--id", &id][..], "for another image than the installed"),
        (&["old", "thin.pack", "--id", &"1".repeat(40)], "does not hold the image"),
        (&["old", "thin.pack", "--id", &"1".repeat(64)], "object format is sha1"),
        (&["old", "thin.pack"], "--id"),
        (&["old", "thin.pack", "--id", &id, "--max-object-size", "1K"], "limit on object size"),
        (&["old", "cut.pack", "--id", &id], "truncated"),
        (&["old", "long.pack", "--id", &id], "bytes follow the end"),
        (&["old", "bad.pack", "--id", &id], "checksum"),
        (&["old", "other"], "not a pack"),
    ] {
        let message = gitpack_fails(repo.path(), &[&["apply", "-o", "out"], args].concat());
        assert!(message.contains(args[1]) && message.contains(cause), "{message}");
        assert_eq!((repo.read("out"), files()), (b"kept".into(), before));
    }
}

#[test]
fn a_bad_id_or_an_output_over_the_pack_is_bad_usage() {
    let (repo, _, id) = thin::<Sha1Id>();
    for (out, id) in [("out", &id[..12]), ("out", &"x".repeat(40)), ("thin.pack", &id)] {
        let args = ["apply", "old", "thin.pack", "-o", out, "--id", id];
        assert_eq!(gitpack(repo.path()).args(args).output().unwrap().status.code(), Some(2));
    }
}

#[test]
fn a_pointer_of_git_lfs_takes_force_and_a_patch_takes_less_than_2_gib() {
    let (repo, ..) = thin::<Sha1Id>();
    let pointer =
        format!("version https://git-lfs.github.com/spec/v1\noid sha256:{:064}\nsize 9\n", 0);
    repo.write("new", &pointer);
    gitpack_ok(repo.path(), &["diff", "old", "new", "-o", "pack"]);
    assert!(gitpack_fails(repo.path(), &["apply", "old", "pack", "-o", "out"]).contains("Git LFS"));
    assert!(!repo.path().join("out").exists());
    gitpack_ok(repo.path(), &["apply", "old", "pack", "-o", "out", "--force"]);
    assert_eq!(repo.read("out"), pointer.as_bytes());

    std::fs::File::create(repo.path().join("new")).unwrap().set_len(1 << 31).unwrap();
    let args = ["diff", "old", "new", "-o", "patch", "--patch"];
    assert!(gitpack_fails(repo.path(), &args).contains("2 GiB"));
}
