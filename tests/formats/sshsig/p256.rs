//! P-256 keys, and verifiers that check only some types of key or answer later.

use std::task::Poll;

use gitpack::Sha1Id;
use gitpack::object::{Kind, Tag};
use gitpack::sshsig::{Claim, Ed25519, P256, PublicKey, Refusal, Signers, Software, Verifier};
use p256::ecdsa::signature::Signer;
use p256::ecdsa::{Signature, SigningKey};

use super::{Judge, sign};
use crate::support::signing::{Key, armor, base64, can_sign, strings};
use crate::support::{Hash, both_hashes};

both_hashes!(what_git_signs_with_p256_is_accepted_from_a_trusted_key_only);

const NAME: &str = "ecdsa-sha2-nistp256";

fn what_git_signs_with_p256_is_accepted_from_a_trusted_key_only<H: Hash>() {
    if !can_sign() {
        return;
    }
    let [ours, theirs] = [(); 2].map(|()| Key::of_type(&["-t", "ecdsa"]));
    let judge = Judge::<H::Id>::new(&[Key::new().line(), ours.line()]);
    for (key, expected) in [(&theirs, Err(Refusal::UnknownKey)), (&ours, Ok(1))] {
        key.commit(&judge.repo, "Release");
        key.tag(&judge.repo, "v1", "Release");
        judge.agree(Kind::Commit, judge.read(Kind::Commit, "HEAD"), expected);
        judge.agree(Kind::Tag, judge.read(Kind::Tag, "v1"), expected);
    }
    let tag = String::from_utf8(judge.read(Kind::Tag, "v1")).unwrap();
    judge.agree(Kind::Tag, tag.replace("Release", "Re1ease"), Err(Refusal::BadSignature));
}

#[test]
fn the_two_integers_are_read_as_openssh_reads_them() {
    if !can_sign() {
        return;
    }
    let private = SigningKey::from_slice(&[7; 32]).unwrap();
    let point = private.verifying_key().to_sec1_point(false);
    let key = strings(&[NAME.as_bytes(), b"nistp256", point.as_bytes()]);
    let judge = Judge::<Sha1Id>::new(&[format!("{NAME} {}\n", base64(&key))]);
    assert_eq!(judge.keys[0].as_bytes(), &point.as_bytes()[1..33]);

    // A release whose r is short, and whose s needs a zero for its sign.
    let fields = judge.fields(Kind::Tag);
    let signed = (0..).map(|number| {
        let content = format!("{fields}\nRelease {number}\n");
        let digest = ed25519_compact::sha512::Hash::hash(&content);
        let message = [&b"SSHSIG"[..], &strings(&[b"git", b"", b"sha512", &digest])].concat();
        let signature: Signature = private.sign(&message);
        (content, signature.to_bytes())
    });
    let (content, both) =
        signed.into_iter().find(|(_, it)| it[0] == 0 && it[1] < 0x80 && it[32] >= 0x80).unwrap();
    let (r, s) = (&both[1..32], &[&[0], &both[32..]].concat()[..]);
    let cases: [(&[&[u8]], _); 8] = [
        (&[r, s], Ok(0)),
        (&[&[&[0; 9], r].concat(), s], Ok(0)),
        (&[r, &s[1..]], Err(Refusal::Malformed)),
        (&[r, &[&[1], &s[1..]].concat()], Err(Refusal::Malformed)),
        (&[r, s, b""], Err(Refusal::Malformed)),
        (&[r], Err(Refusal::Malformed)),
        (&[s, r], Err(Refusal::BadSignature)),
        (&[b"", b""], Err(Refusal::BadSignature)),
    ];
    for (integers, expected) in cases {
        let armor = armor(&key, &strings(&[NAME.as_bytes(), &strings(integers)]));
        judge.agree(Kind::Tag, format!("{content}{armor}"), expected);
    }

    let compressed = private.verifying_key().to_sec1_point(true);
    for (curve, point) in [("nistp384", point.as_bytes()), ("nistp256", compressed.as_bytes())] {
        let line =
            format!("{NAME} {}", base64(&strings(&[NAME.as_bytes(), curve.as_bytes(), point])));
        assert_eq!(PublicKey::parse(&line), Err(Refusal::MalformedKey));
    }
}

/// Answers each claim at the third call, and counts them all.
#[derive(Default)]
struct SlowChip {
    engine: Software,
    polls: usize,
}

impl Verifier for SlowChip {
    fn reset(&mut self) {
        self.engine.reset();
    }

    fn update(&mut self, bytes: &[u8]) {
        self.engine.update(bytes);
    }

    fn finish(&mut self, digest: &mut [u8; 64]) -> bool {
        self.engine.finish(digest)
    }

    fn poll_verify(&mut self, claim: Claim<'_>) -> Poll<Result<(), Refusal>> {
        self.polls += 1;
        if self.polls.is_multiple_of(3) { self.engine.poll_verify(claim) } else { Poll::Pending }
    }
}

#[test]
fn a_verifier_may_answer_later_and_names_a_type_that_it_does_not_check() {
    if !can_sign() {
        return;
    }
    let (root, key) = (Key::of_type(&["-t", "ecdsa"]), Key::new());
    let judge = Judge::<Sha1Id>::new(&[]);
    let by_root = judge.signed(Kind::Tag, |content| sign(&root, content));
    key.certify(&root, &["-n", "stable"]);
    let by_key = judge.signed(Kind::Tag, |content| sign(&key, content));
    let verify = |trusted: PublicKey, tag: &str, verifier: &mut dyn Verifier| {
        let tag = Tag::<Sha1Id>::new(tag.as_bytes()).unwrap();
        Signers::with_verifier(&[trusted], verifier).verify_tag(&tag)
    };
    let (plain, authority) = (root.public(), root.public().authority_for("stable"));
    assert!(authority.is_authority() && !plain.is_authority() && authority != plain);
    assert_eq!(verify(plain, &by_root, &mut P256::new()), Ok(0));
    assert_eq!(verify(plain, &by_root, &mut Ed25519::new()), Err(Refusal::Algorithm));
    assert_eq!(verify(authority, &by_key, &mut P256::new()), Err(Refusal::Algorithm));
    assert_eq!(verify(authority, &by_key, &mut Ed25519::new()), Err(Refusal::Algorithm));

    let mut chip = SlowChip::default();
    assert_eq!((verify(authority, &by_key, &mut chip), chip.polls), (Ok(0), 6));
    let forged = by_key.replace("Release", "Re1ease");
    assert_eq!(verify(authority, &forged, &mut chip), Err(Refusal::BadSignature));
}
