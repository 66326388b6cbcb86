//! Keys and signatures, with a chip's verifier.

use core::task::Poll;

use gitpack::fetch::{Installer, Slots, Want};
use gitpack::object::{Commit, Kind, Tag};
use gitpack::sshsig::{Claim, PublicKey, Refusal, SignatureCheck, Signers, Verifier};
use gitpack::{Engine, ObjectId};

use crate::devices::{Chip, Opaque, any, buffer, bytes, keep};

impl Verifier for Opaque {
    fn reset(&mut self) {}

    fn update(&mut self, bytes: &[u8]) {
        keep!(bytes);
    }

    fn finish(&mut self, digest: &mut [u8; 64]) -> bool {
        any((digest, true)).1
    }

    fn verify(&mut self, key: &[u8; 32], message: &[u8], signature: &[u8; 64]) -> bool {
        any((key, message, signature, true)).3
    }

    fn poll_verify(&mut self, claim: Claim<'_>) -> Poll<Result<(), Refusal>> {
        any((claim, Poll::Pending)).1
    }
}

pub fn all<I: ObjectId>() {
    // The parser also links what each type of key needs, and an authority what certificates need.
    keep!(PublicKey::parse(any("")).map(|key| (*key.as_bytes(), key.authority_for(any("")))));
    let mut check = any(SignatureCheck::new(any(Kind::Commit), I::FORMAT));
    check.push(bytes(), &mut Opaque);
    keep!(any(&mut check).finish(any(&[]), &mut Opaque));

    let mut signers = Signers::with_verifier(any(&[]), Opaque);
    if let Ok(commit) = Commit::<I>::new(bytes()) {
        keep!(signers.verify_release(any(None), &commit, Tag::new(bytes()).ok().as_ref()));
    }
    let Ok(mut slots) = any(Slots::<I, _>::running_from(any(0), [Opaque; 2])) else { return };
    let mut engine = Engine::with(Chip(I::ZERO), Opaque);
    let mut installer = Installer::new(&mut engine, buffer(), &mut signers, any(Want::Ref("")));
    keep!(installer.install(&mut slots, Opaque, &any(I::ZERO)));
}
