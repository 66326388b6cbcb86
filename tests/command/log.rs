//! `gitpack log --all-parents`, and a repository's merge bases.

use gitpack::host::{Repository, RepositoryOptions};

use crate::support::histories::History;
use crate::support::{Hash, both_hashes, gitpack_ok};

both_hashes!(all_parents_are_listed_as_git_lists_them_in_any_store);

fn all_parents_are_listed_as_git_lists_them_in_any_store<H: Hash>() {
    let mut history = History::<H::Id>::new();
    history.grow(3, 80);
    let url = format!("file://{}", history.path("").display());
    for (name, flag) in [("shallow", "--depth=6"), ("graphed", "--no-tags")] {
        history.git(&["clone", "-q", "--bare", flag, &url, name]);
    }
    history.git(&["-C", "graphed", "commit-graph", "write", "--reachable", "--changed-paths"]);
    let log = |args: &[&str]| {
        let output = gitpack_ok(&history.path(""), &[&["log", "--all-parents"], args].concat());
        String::from_utf8(output).unwrap()
    };
    for store in [".", "shallow", "graphed"] {
        for path in [&[][..], &["dir"], &["./a"]] {
            let gits = history.git(&[&["-C", store, "rev-list", "main", "--"], path].concat());
            assert_eq!(log(&[&[store, "main", "--"], path].concat()), gits, "{store} {path:?}");
        }
        let options = RepositoryOptions::new();
        let repository = Repository::open_with(history.path(store), H::default(), options).unwrap();
        let ids = history.ask(&["-C", store, "rev-list", "-8", "main"]);
        for pair in ids.windows(2) {
            let [one, other] = [0, 1].map(|side| pair[side].to_string());
            let mut gits = history.ask(&["-C", store, "merge-base", "--all", &one, &other]);
            let mut ours = repository.merge_bases(&pair[0], &pair[1]).unwrap();
            gits.sort();
            ours.sort();
            assert_eq!(ours, gits);
        }
    }
    history.git(&["bundle", "create", "-q", "newest", "main~4..main"]);
    assert_eq!(log(&["newest", "main"]), history.git(&["rev-list", "main~4..main"]));
}
