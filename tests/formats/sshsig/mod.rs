//! SSH signatures of commits and tags, with git and `ssh-keygen` as the judges.

#[cfg(all(feature = "p256", feature = "sha256"))]
mod certificates;
mod keys;
#[cfg(feature = "p256")]
mod p256;
#[cfg(feature = "sha256")]
mod security_key;
mod shapes;

use gitpack::ObjectId;
use gitpack::object::{Commit, Kind, Tag};
#[cfg(not(feature = "p256"))]
use gitpack::sshsig::Ed25519 as Software;
#[cfg(feature = "p256")]
use gitpack::sshsig::Software;
use gitpack::sshsig::{Ed25519, PublicKey, Refusal, SignatureCheck, Signers, Verifier};

use crate::support::signing::{Key, can_sign, field, git_verifies};
use crate::support::{Hash, Repo, both_hashes};

both_hashes!(
    what_git_signs_is_accepted_from_a_trusted_key_only,
    a_signed_object_may_be_cut_anywhere_but_not_changed,
    only_the_object_that_a_ref_names_vouches_for_a_release,
);

/// A repository with a commit, and git set up to trust the keys of some `.pub` lines.
struct Judge<I> {
    repo: Repo<I>,
    keys: Vec<PublicKey>,
}

impl<I: ObjectId> Judge<I> {
    fn new(lines: &[String]) -> Self {
        let repo = Repo::new();
        repo.commit("Root");
        repo.write(
            ".git/allowed",
            lines.iter().map(|line| format!("us {line}")).collect::<String>(),
        );
        Self { repo, keys: lines.iter().map(|line| line.parse().unwrap()).collect() }
    }

    fn read(&self, kind: Kind, name: &str) -> Vec<u8> {
        self.repo.git(&["cat-file", kind.name(), name])
    }

    fn git(&self, kind: Kind, data: impl AsRef<[u8]>) -> bool {
        git_verifies(&self.repo, kind, data.as_ref(), &self.repo.join(".git/allowed"))
    }

    fn ours(&self, kind: Kind, data: impl AsRef<[u8]>) -> Result<usize, Refusal> {
        self.in_pieces(kind, [data.as_ref()])
    }

    fn in_pieces<'a>(
        &self,
        kind: Kind,
        pieces: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<usize, Refusal> {
        let (mut check, mut verifier) = (SignatureCheck::new(kind, I::FORMAT), Software::new());
        pieces.into_iter().for_each(|piece| check.push(piece, &mut verifier));
        check.finish(&self.keys, &mut verifier)
    }

    /// Both accept it, or git refuses it and we do for that reason.
    #[track_caller]
    fn agree(&self, kind: Kind, data: impl AsRef<[u8]>, expected: Result<usize, Refusal>) {
        let both = (self.ours(kind, &data), self.git(kind, &data));
        assert_eq!(both, (expected, expected.is_ok()), "{}", data.as_ref().escape_ascii());
    }

    /// Git accepts it, and we do not.
    #[track_caller]
    fn stricter(&self, kind: Kind, data: impl AsRef<[u8]>, expected: Refusal) {
        let both = (self.ours(kind, &data), self.git(kind, &data));
        assert_eq!(both, (Err(expected), true), "{}", data.as_ref().escape_ascii());
    }

    /// The fields of an unsigned commit or tag.
    fn fields(&self, kind: Kind) -> String {
        let (head, who) = (self.repo.id("HEAD"), "A <a@example.com> 1700000000 +0000");
        let tree = self.repo.id("HEAD^{tree}");
        match kind {
            Kind::Tag => format!("object {head}\ntype commit\ntag v1\ntagger {who}\n"),
            _ => format!("tree {tree}\nparent {head}\nauthor {who}\ncommitter {who}\n"),
        }
    }

    /// The names of the field for this object format, and of that for the other.
    fn names(&self) -> [&'static str; 2] {
        if I::LEN == 20 { ["gpgsig", "gpgsig-sha256"] } else { ["gpgsig-sha256", "gpgsig"] }
    }

    /// An object with what `sign` makes of its content, where git puts that.
    fn signed(&self, kind: Kind, sign: impl Fn(&str) -> String) -> String {
        let fields = self.fields(kind);
        let armor = sign(&format!("{fields}\nRelease\n"));
        match kind {
            Kind::Tag => format!("{fields}\nRelease\n{armor}"),
            _ => format!("{fields}{}\nRelease\n", field(self.names()[0], &armor)),
        }
    }

    /// A tag whose `tagger` line goes on with `who`.
    fn tag_by(&self, key: &Key, who: &str) -> String {
        let head = self.repo.id("HEAD");
        let content = format!("object {head}\ntype commit\ntag v1\ntagger {who}\n\nRelease\n");
        format!("{content}{}", sign(key, &content))
    }

    /// Changes, drops and doubles each byte, and cuts the object there.
    fn damage(&self, kind: Kind, data: &[u8]) {
        for (at, byte) in data.iter().enumerate() {
            let changes: [&[u8]; 4] = [&[byte ^ 1], b"\n", b"", &[*byte; 2]];
            let changed = changes.map(|new| [&data[..at], new, &data[at + 1..]].concat());
            for new in changed.iter().map(Vec::as_slice).chain([&data[..at]]) {
                if new != data && self.ours(kind, new).is_ok() {
                    // Only the armor's lines may be broken anew.
                    assert!(*byte == b'\n' && self.git(kind, new), "{}", new.escape_ascii());
                }
            }
        }
    }
}

fn sign(key: &Key, content: &str) -> String {
    let file = key.signing_file();
    key.keygen(&["-Y", "sign", "-f", file.to_str().unwrap(), "-n", "git"], content.as_bytes())
}

fn what_git_signs_is_accepted_from_a_trusted_key_only<H: Hash>() {
    if !can_sign() {
        return;
    }
    let keys = [Key::new(), Key::new(), Key::new()];
    let judge = Judge::<H::Id>::new(&[keys[0].line(), keys[1].line()]);
    judge.repo.git(&["tag", "-a", "-m", "First", "v1"]);
    judge.agree(Kind::Commit, judge.read(Kind::Commit, "HEAD"), Err(Refusal::Unsigned));
    judge.agree(Kind::Tag, judge.read(Kind::Tag, "v1"), Err(Refusal::Unsigned));
    let (mut signers, long) = (Signers::new(&judge.keys), "Notes ".repeat(5000));
    let verdicts = [Ok(0), Ok(1), Err(Refusal::UnknownKey)];
    for ((key, expected), message) in keys.iter().zip(verdicts).zip([&long, "é\n\n x", "x"]) {
        key.commit(&judge.repo, message);
        key.tag(&judge.repo, "v1", message);
        let (commit, tag) = (judge.read(Kind::Commit, "HEAD"), judge.read(Kind::Tag, "v1"));
        judge.agree(Kind::Commit, &commit, expected);
        judge.agree(Kind::Tag, &tag, expected);
        assert_eq!(signers.verify_commit(&Commit::<H::Id>::new(&commit).unwrap()), expected);
        assert_eq!(signers.verify_tag(&Tag::<H::Id>::new(&tag).unwrap()), expected);
        assert_eq!(judge.ours(Kind::Blob, &commit), Err(Refusal::Unsigned));
        assert_eq!(judge.ours(Kind::Commit, &tag), Err(Refusal::Unsigned));
    }
}

fn a_signed_object_may_be_cut_anywhere_but_not_changed<H: Hash>() {
    if !can_sign() {
        return;
    }
    let key = Key::new();
    let judge = Judge::<H::Id>::new(&[key.line()]);
    // Tags are alike under both hashes.
    for kind in [Kind::Commit, Kind::Tag].into_iter().take(if H::Id::LEN == 20 { 2 } else { 1 }) {
        let data = judge.signed(kind, |content| sign(&key, content));
        judge.agree(kind, &data, Ok(0));
        judge.agree(kind, data.replace("Release", "Re1ease"), Err(Refusal::BadSignature));
        let data = data.as_bytes();
        assert_eq!(judge.in_pieces(kind, data.chunks(1)), Ok(0));
        for at in 0..=data.len() {
            assert_eq!(judge.in_pieces(kind, [&data[..at], &data[at..]]), Ok(0), "{at}");
        }
        judge.damage(kind, data);
    }
}

fn only_the_object_that_a_ref_names_vouches_for_a_release<H: Hash>() {
    use Refusal::{NotATag, TagName, UnknownKey, Unsigned};
    if !can_sign() {
        return;
    }
    let keys = [Key::new(), Key::new()];
    let judge = Judge::<H::Id>::new(&[keys[0].line()]);
    let by_us_them_and_nobody = |kind| {
        let [ours, theirs] = keys.each_ref().map(|key| judge.signed(kind, |it| sign(key, it)));
        [ours, theirs, judge.fields(kind) + "\nRelease\n"]
    };
    let [commits, tags] = [Kind::Commit, Kind::Tag].map(by_us_them_and_nobody);
    let verify = |asked, commit: usize, tag: Option<usize>| {
        let commit = Commit::<H::Id>::new(commits[commit].as_bytes()).unwrap();
        let tag = tag.map(|tag| Tag::new(tags[tag].as_bytes()).unwrap());
        Signers::new(&judge.keys).verify_release(asked, &commit, tag.as_ref())
    };
    for (commit, alone) in [Ok(0), Err(UnknownKey), Err(Unsigned)].into_iter().enumerate() {
        for asked in [None, Some("main"), Some("refs/heads/main")] {
            assert_eq!(verify(asked, commit, None), alone);
        }
        for asked in ["tags/v1", "refs/tags/v1"] {
            assert_eq!(verify(Some(asked), commit, None), Err(NotATag));
        }
        for asked in [None, Some("v1"), Some("tags/v1"), Some("refs/tags/v1")] {
            let by_tag = [0, 1, 2].map(|tag| verify(asked, commit, Some(tag)));
            assert_eq!(by_tag, [Ok(0), Err(UnknownKey), Err(Unsigned)]);
        }
        for asked in ["v2", "v", "v10", "xv1", "", "HEAD", "refs/heads/v1", "refs/v1", "a/tags/v1"]
        {
            (0..3).for_each(|tag| assert_eq!(verify(Some(asked), commit, Some(tag)), Err(TagName)));
        }
    }
}

#[test]
fn a_failed_engine_or_a_second_finish_accepts_nothing() {
    /// Gives the right digest, but says that it failed.
    struct Failing(Ed25519);
    impl Verifier for Failing {
        fn reset(&mut self) {
            self.0.reset();
        }
        fn update(&mut self, bytes: &[u8]) {
            self.0.update(bytes);
        }
        fn finish(&mut self, digest: &mut [u8; 64]) -> bool {
            !self.0.finish(digest)
        }
        fn verify(&mut self, key: &[u8; 32], message: &[u8], signature: &[u8; 64]) -> bool {
            self.0.verify(key, message, signature)
        }
    }
    if !can_sign() {
        return;
    }
    let key = Key::new();
    let judge = Judge::<gitpack::Sha1Id>::new(&[key.line()]);
    let data = judge.signed(Kind::Commit, |content| sign(&key, content));
    let mut check = SignatureCheck::new(Kind::Commit, gitpack::Sha1Id::FORMAT);
    let mut failing = Failing(Ed25519::new());
    let mut first = check.clone();
    first.push(data.as_bytes(), &mut failing);
    assert_eq!(first.finish(&judge.keys, &mut failing), Err(Refusal::Engine));
    check.push(data.as_bytes(), &mut failing.0);
    assert_eq!(check.finish(&judge.keys, &mut failing.0), Ok(0));
    assert_eq!(check.finish(&judge.keys, &mut failing.0), Err(Refusal::Unsigned));
}

const _: () = {
    const fn is_send<T: Send>(_: &T) {}
    is_send(&Signers::new(&[]));
    is_send(&SignatureCheck::new(Kind::Commit, gitpack::Sha1Id::FORMAT));
    assert!(size_of::<SignatureCheck>() <= 984);
};
