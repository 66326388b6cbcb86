//! `--signers` does not go back.

use gitpack::hash::Sha1;

use super::signers::checked;
use super::*;
use crate::support::signing::{Key, can_sign, succeed};

both_hashes!(an_older_commit_is_refused, tags_go_by_their_own_dates);

/// A server, and a directory that follows it.
struct Site {
    origin: Origin,
    client: Client,
    url: String,
    key: Key,
    /// `:SUBDIR`, or nothing.
    suffix: &'static str,
}

impl Site {
    fn new<H: Hash>(suffix: &'static str) -> Self {
        let origin = Origin::new::<H::Id>();
        origin.git("config uploadpack.allowFilter true");
        let url = url("git", origin.daemon());
        Self { origin, client: Client::new(), url, key: Key::new(), suffix }
    }

    /// Runs git on that day, and gives the id of `name` then.
    fn git(&self, key: &Key, day: u64, words: &str, name: &str) -> String {
        let mut git = key.git_in(&self.origin.path());
        git.env("GIT_COMMITTER_DATE", format!("@{} +0000", 1_700_000_000 + day * 86_400));
        succeed(git.args(words.split(' ')));
        self.origin.git(&format!("rev-parse {name}"))
    }

    fn commit(&self, key: &Key, day: u64, content: &str) -> String {
        self.origin.write("sub/file", content);
        self.origin.git("add -A");
        self.git(key, day, "commit -S -m release", "main")
    }

    fn tag(&self, day: u64, commit: &str) -> String {
        self.git(&self.key, day, &format!("tag -f -s -m release stable {commit}"), "stable")
    }

    fn fetch(&self, name: &str) -> Command {
        checked(&self.client, &self.url, &format!("{name}{}", self.suffix), &self.key.path())
    }

    #[track_caller]
    fn takes(&self, name: &str, flags: &[&str]) {
        succeeds(self.fetch(name).args(flags));
        assert!(self.client.files() == self.origin.files(&format!("{name}{}", self.suffix)));
    }

    /// Twice, since the first try may leave the release in the slot.
    #[track_caller]
    fn refuses(&self, name: &str) {
        let before = self.client.files();
        (0..2).for_each(|_| fails(self.fetch(name).arg("--force"), 1, "--allow-older takes it"));
        assert!(self.client.files() == before);
    }
}

fn an_older_commit_is_refused<H: Hash>() {
    if !can_sign() {
        return;
    }
    for suffix in ["", ":sub"] {
        let site = Site::new::<H>(suffix);
        for content in ["first", "of the same date"] {
            site.commit(&site.key, 5, content);
            site.takes("main", &[]);
        }
        let older = site.commit(&site.key, 3, "older");
        site.refuses("main");
        site.refuses(&older);
        site.takes("main", &["--allow-older"]);
        site.commit(&site.key, 4, "later than that");
        site.takes("main", &[]);
    }
}

fn tags_go_by_their_own_dates<H: Hash>() {
    if !can_sign() {
        return;
    }
    for suffix in ["", ":sub"] {
        let site = Site::new::<H>(suffix);
        let offer = |tag: &str| site.origin.git(&format!("update-ref refs/tags/stable {tag}"));
        let [beta, hotfix] = [(1, "2.0"), (2, "1.1")].map(|it| site.commit(&site.key, it.0, it.1));
        let first = site.tag(2, &hotfix);
        site.takes("stable", &[]);
        let promoted = site.tag(3, &beta);
        site.takes("stable", &[]);
        offer(&first);
        site.refuses("stable");

        // A new tag on the same commit moves the date, and an earlier one does not move it back.
        let missed = site.tag(4, &hotfix);
        site.tag(5, &beta);
        site.takes("stable", &[]);
        offer(&promoted);
        site.takes("stable", &[]);
        site.origin.git(&format!("branch beta {beta}"));
        site.takes("beta", &[]);
        offer(&missed);
        site.refuses("stable");
    }
}

#[test]
fn the_date_outlasts_the_slots_and_an_unchecked_fetch() {
    if !can_sign() {
        return;
    }
    let site = Site::new::<Sha1>("");
    site.commit(&site.key, 5, "first");
    site.takes("main", &[]);
    site.commit(&site.key, 3, "older");
    for slot in ["dir/.gitpack/slot-0", "dir/.gitpack/slot-1"] {
        fs::write(site.client.join(slot), "damaged").unwrap();
    }
    site.refuses("main");

    site.commit(&Key::new(), 9000, "unchecked");
    succeeds(site.client.command(&site.url, "main").arg("--insecure"));
    site.commit(&site.key, 4, "older still");
    site.refuses("main");
    site.commit(&site.key, 6, "later");
    site.takes("main", &[]);
}

#[test]
fn a_commit_that_came_without_signers_gives_its_date_only_if_it_is_signed() {
    if !can_sign() {
        return;
    }
    for is_ours in [true, false] {
        let (site, stranger) = (Site::new::<Sha1>(""), Key::new());
        site.commit(if is_ours { &site.key } else { &stranger }, 5, "first");
        site.client.follows(&site.url, &site.origin);
        site.commit(&site.key, 3, "older");
        if is_ours { site.refuses("main") } else { site.takes("main", &[]) }
    }
}

#[test]
fn removing_the_key_that_signed_a_wrong_date_clears_it() {
    if !can_sign() {
        return;
    }
    let (site, stolen) = (Site::new::<Sha1>(""), Key::new());
    let both = site.client.join("both");
    fs::write(&both, site.key.line() + &stolen.line()).unwrap();
    let with_both = || checked(&site.client, &site.url, "main", &both);
    site.commit(&stolen, 9000, "wrong");
    succeeds(&mut with_both());
    site.commit(&site.key, 3, "right");
    fails(&mut with_both(), 1, "older");
    site.takes("main", &[]);
}
