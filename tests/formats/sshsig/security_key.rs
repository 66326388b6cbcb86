//! Signatures that are made here as an authenticator makes them, and judged by `ssh-keygen`.

use ed25519_compact::{KeyPair, Seed};
use gitpack::Sha1Id;
use gitpack::object::Kind;
use gitpack::sshsig::Refusal;
use sha2::{Digest, Sha256, Sha512};

use super::Judge;
use crate::support::signing::{ForgedKey, can_sign, strings};

fn pair() -> KeyPair {
    KeyPair::from_seed(Seed::new([7; 32]))
}

pub(super) fn key(application: Option<&str>) -> ForgedKey<'_> {
    ForgedKey { point: *pair().pk, application }
}

pub(super) fn sign(key: &ForgedKey, flags: &[u8], content: &str) -> [u8; 64] {
    let fields = strings(&[b"git", b"", b"sha512", &Sha512::digest(content)]);
    sign_message(key, flags, [b"SSHSIG", &fields[..]].concat())
}

pub(super) fn sign_message(key: &ForgedKey, flags: &[u8], mut message: Vec<u8>) -> [u8; 64] {
    if let Some(application) = key.application {
        message = [&Sha256::digest(application), flags, &Sha256::digest(message)].concat();
    }
    *pair().sk.sign(&message, None)
}

pub(super) const TOUCHED: &[u8] = &[1, 0, 0, 0, 9];

#[test]
fn any_flags_and_counter_will_do_if_they_are_signed() {
    if !can_sign() {
        return;
    }
    let key = key(Some("ssh:"));
    let judge = Judge::<Sha1Id>::new(&[key.line()]);
    for flags in [TOUCHED, &[0; 5], &[5, 1, 2, 3, 4], &[0xff; 5]] {
        let tag = judge.signed(Kind::Tag, |it| key.armor(&sign(&key, flags, it), flags));
        judge.agree(Kind::Tag, tag, Ok(0));
    }
    for (flags, expected) in [
        (&[5, 0, 0, 0, 9][..], Refusal::BadSignature),
        (&[1, 0, 0, 0, 8], Refusal::BadSignature),
        (&[1, 0, 0, 0], Refusal::Malformed),
        (&[1, 0, 0, 0, 9, 0], Refusal::Malformed),
    ] {
        let tag = judge.signed(Kind::Tag, |it| key.armor(&sign(&key, TOUCHED, it), flags));
        judge.agree(Kind::Tag, tag, Err(expected));
    }
    let commit = judge.signed(Kind::Commit, |it| key.armor(&sign(&key, TOUCHED, it), TOUCHED));
    judge.agree(Kind::Commit, &commit, Ok(0));
    judge.damage(Kind::Commit, commit.as_bytes());
}

#[test]
fn the_application_is_part_of_the_key() {
    if !can_sign() {
        return;
    }
    let (longest, too_long) = (format!("ssh:{:43}", 1), format!("ssh:{:44}", 1));
    let trusted = ["ssh:a", "ssh:ab", "ssh:abc", &longest];
    let judge = Judge::<Sha1Id>::new(&trusted.map(|it| key(Some(it)).line()));
    let tag = |application| {
        let (key, flags) = (key(application), application.map_or(&[][..], |_| TOUCHED));
        judge.signed(Kind::Tag, |it| key.armor(&sign(&key, flags, it), flags))
    };
    for (index, application) in trusted.into_iter().enumerate() {
        judge.agree(Kind::Tag, tag(Some(application)), Ok(index));
    }
    for application in [None, Some("ssh:"), Some("ssh:b"), Some(""), Some(&too_long)] {
        judge.agree(Kind::Tag, tag(application), Err(Refusal::UnknownKey));
    }
}

/// RFC 8032, 5.1.7. Versions of `ssh-keygen` differ.
#[test]
fn a_scalar_that_is_not_reduced_is_refused() {
    let key = key(None);
    let judge = Judge::<Sha1Id>::new(&[key.line()]);
    let with_orders_added = |count: u128| {
        judge.signed(Kind::Tag, |content| {
            let mut signature = sign(&key, &[], content);
            let [_, _, low, high] = signature.as_chunks_mut().0 else { panic!() };
            let order = (27742317777372353535851937790883648493 * count, count << 124);
            let (sum, carry) = u128::from_le_bytes(*low).overflowing_add(order.0);
            *low = sum.to_le_bytes();
            *high = (u128::from_le_bytes(*high) + order.1 + u128::from(carry)).to_le_bytes();
            key.armor(&signature, &[])
        })
    };
    assert_eq!(judge.ours(Kind::Tag, with_orders_added(0)), Ok(0));
    for count in [1, 2, 8] {
        assert_eq!(judge.ours(Kind::Tag, with_orders_added(count)), Err(Refusal::BadSignature));
    }
}
