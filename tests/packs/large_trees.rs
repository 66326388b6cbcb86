//! `ls -r` of trees that are too large to be held back until their end.

use gitpack::Sha1Id;
use gitpack::object::Kind;

use crate::support::{Repo, gitpack, gitpack_ok};

/// A tree that has `inner` twice at each of its levels.
fn doubled(repo: &Repo<Sha1Id>, inner: Sha1Id, levels: usize) -> String {
    let double = |id: Sha1Id, _| {
        repo.put(Kind::Tree, &[b"40000 a\0", id.as_ref(), b"40000 b\0", id.as_ref()].concat())
    };
    (0..levels).fold(inner, double).to_string()
}

#[test]
fn a_long_listing_is_gits_and_an_endless_one_is_refused_with_no_output() {
    let repo = Repo::<Sha1Id>::new();
    let (blob, name) = (repo.put(Kind::Blob, b""), "n".repeat(4500));
    let file = repo.put(Kind::Tree, &[b"100644 ", name.as_bytes(), b"\0", blob.as_ref()].concat());
    let long = doubled(&repo, file, 12);
    assert!(
        gitpack_ok(repo.path(), &["ls", ".", &long, "-r"]) == repo.git(&["ls-tree", "-r", &long])
    );

    for inner in [file, repo.put(Kind::Tree, b"")] {
        let endless = doubled(&repo, inner, 40);
        let output = gitpack(repo.path()).args(["ls", ".", &endless, "-r"]).output().unwrap();
        assert!(output.stdout.is_empty() && output.status.code() == Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains("--max-tree-entries"));
    }
}
