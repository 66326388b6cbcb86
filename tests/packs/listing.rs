//! Listing a tree from an offset on.

use gitpack::ObjectId;
use gitpack::object::Tree;

use crate::support::*;

both_hashes!(listing_goes_on_with_the_first_entry_at_or_after_any_offset);

fn listing_goes_on_with_the_first_entry_at_or_after_any_offset<H: Hash>() {
    // Ids with NULs, and names that look like entries, offer false starts.
    let (repo, mut rng) = (Repo::<H::Id>::new(), fastrand::Rng::with_seed(1));
    let line = |n: usize| {
        let mut id = H::Id::ZERO;
        id.as_mut().fill_with(|| [0, b'1', b' ', 7, 7, 7, 7, 7][rng.usize(n % 2..8)]);
        format!("160000 commit {id}\t{n}{}\n", " 100644 x".repeat(n % 5))
    };
    let lines: String = (0..200).map(line).collect();
    let id = String::from_utf8(repo.git_with(&["mktree"], lines.as_bytes())).unwrap();
    let bytes = repo.git(&["cat-file", "tree", id.trim()]);
    let (names, mut end) = (repo.text(&["ls-tree", "--name-only", id.trim()]), 0);
    let mut starts = Vec::new();
    for name in names.lines() {
        starts.push((end, name.as_bytes()));
        end += ("160000 \0".len() + name.len() + H::Id::LEN) as u64;
    }
    for offset in (0..end + 50).chain([u64::MAX]) {
        let mut tree = Tree::<H::Id>::new(&bytes).starting_at(offset);
        let found = (tree.offset(), tree.next().map(|entry| entry.unwrap().name()));
        let expected = starts.iter().find(|(start, _)| *start >= offset);
        assert_eq!(found, expected.map_or((end, None), |(start, name)| (*start, Some(*name))));
    }
}
