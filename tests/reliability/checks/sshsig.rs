//! A signed object and the line of its key. Flag 2 makes it a tag, and flag 3 makes the key an
//! authority. The verifier calls every signature good, so that what counts is which bytes it is given.

use std::task::Poll;

use gitpack::ObjectId;
use gitpack::object::{Commit, Kind, Signature, Tag};
use gitpack::sshsig::{Claim, PublicKey, Refusal, SignatureCheck, Verifier};

use super::Input;
use crate::support::Hash;

#[derive(Debug, Default, PartialEq)]
struct Recorder {
    hashed: Vec<u8>,
    /// Each key, and the message or its digest.
    verified: Vec<(Vec<u8>, Vec<u8>)>,
    /// The claim that has been put off once.
    pending: Option<String>,
}

impl Verifier for Recorder {
    fn reset(&mut self) {
        self.hashed.clear();
    }

    fn update(&mut self, bytes: &[u8]) {
        self.hashed.extend(bytes);
    }

    fn finish(&mut self, digest: &mut [u8; 64]) -> bool {
        digest.fill(0);
        true
    }

    fn poll_verify(&mut self, claim: Claim<'_>) -> Poll<Result<(), Refusal>> {
        let Some(earlier) = self.pending.take() else {
            self.pending = Some(format!("{claim:?}"));
            return Poll::Pending;
        };
        assert_eq!(earlier, format!("{claim:?}"));
        self.verified.push(match claim {
            Claim::Ed25519 { key, message, .. } => (key.into(), message.into()),
            Claim::P256 { key, digest, .. } => (key.into(), digest.into()),
            _ => panic!("{claim:?}"),
        });
        Poll::Ready(Ok(()))
    }
}

/// All that a reader would believe of an object, and its signature.
fn read<I: ObjectId>(kind: Kind, data: &[u8]) -> Option<(String, Option<Signature<'_>>)> {
    if kind == Kind::Tag {
        let it = Tag::<I>::new(data).ok()?;
        let believed = (it.target(), it.target_kind(), it.name(), it.field("tagger"));
        return Some((format!("{believed:?}"), it.signature()));
    }
    let it = Commit::<I>::new(data).ok()?;
    let parents: Vec<_> = it.parents().collect();
    let believed = (it.tree(), parents, it.time(), it.field("committer"), it.message());
    Some((format!("{believed:?}"), it.signature()))
}

pub fn check<H: Hash>(input: &Input) -> bool {
    let (data, kind) = (input.file(0), if input.flag(2) { Kind::Tag } else { Kind::Commit });
    let key = PublicKey::parse(&String::from_utf8_lossy(input.file(1)));
    let keys = Vec::from_iter(
        key.map(|key| if input.flag(3) { key.authority_for("stable") } else { key }),
    );
    let run = |piece| {
        let (mut check, mut recorder) =
            (SignatureCheck::new(kind, H::Id::FORMAT), Recorder::default());
        data.chunks(piece).for_each(|piece| check.push(piece, &mut recorder));
        (check.finish(&keys, &mut recorder), recorder)
    };
    let whole = run(usize::MAX);
    assert_eq!(run(input.piece()), whole);
    let (Ok(0), Recorder { hashed, verified, .. }) = whole else { return false };
    assert!(verified[0].0.starts_with(keys[0].as_bytes()));
    assert_eq!(verified.len(), 1 + usize::from(keys[0].is_authority()));
    // Only a plain Ed25519 authority is given the certificate itself, and not a digest.
    if let [(_, certificate), (certified, _)] = &verified[..]
        && certificate.len() > 69
    {
        for part in [&certified[..], b"\0\0\0\x06stable", keys[0].as_bytes()] {
            assert!(certificate.windows(part.len()).any(|it| it == part));
        }
    }
    // Of an object that is refused nothing is believed. Its signed bytes may still parse: as in git,
    // a bad `parent` line counts only if enough bytes follow it.
    if let Some((believed, signature)) = read::<H::Id>(kind, data) {
        assert_eq!(Some(believed), read::<H::Id>(kind, &hashed).map(|it| it.0));
        assert!(signature.unwrap().signed_bytes().flatten().eq(&hashed));
    }
    true
}
