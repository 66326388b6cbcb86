//! Keys that an authority has certified.

use gitpack::object::Kind::{Commit, Tag};
use gitpack::sshsig::PublicKey;
use gitpack::sshsig::Refusal::*;
use gitpack::{ObjectId, Sha1Id};

use super::security_key::{self as forged, TOUCHED};
use super::{Judge, sign};
use crate::support::signing::{ForgedKey, Key, armor, can_sign, certificate_body, strings};
use crate::support::{Hash, both_hashes};

both_hashes!(
    every_type_of_authority_vouches_for_every_type_of_key,
    a_certificate_counts_only_on_its_terms,
    a_security_key_may_certify_and_be_certified,
);

/// Git and we both trust each line's key as an authority for its principal.
fn trusting<I: ObjectId>(authorities: &[(&'static str, &str)]) -> Judge<I> {
    let mut judge = Judge::new(&[]);
    let mut file = String::new();
    for (principal, line) in authorities {
        judge.keys.push(PublicKey::parse(line).unwrap().authority_for(principal));
        file += &format!("{principal} cert-authority {line}");
    }
    judge.repo.write(".git/allowed", file);
    judge
}

fn every_type_of_authority_vouches_for_every_type_of_key<H: Hash>() {
    if !can_sign() {
        return;
    }
    let of_each_type = || ["ed25519", "ecdsa"].map(|name| Key::of_type(&["-t", name]));
    let (roots, strangers) = (of_each_type(), of_each_type());
    let judge = trusting::<H::Id>(&[("stable", &roots[0].line()), ("stable", &roots[1].line())]);
    let agree = |key: &Key, expected| {
        key.commit(&judge.repo, "Release");
        key.tag(&judge.repo, "v1", "Release");
        judge.agree(Commit, judge.read(Commit, "HEAD"), expected);
        judge.agree(Tag, judge.read(Tag, "v1"), expected);
    };
    for (index, root) in roots.iter().enumerate() {
        agree(root, Err(ByAuthority));
        for key in of_each_type() {
            agree(&key, Err(UnknownKey));
            key.certify(&strangers[index], &["-n", "stable"]);
            agree(&key, Err(Certificate));
            key.certify(root, &["-n", "stable"]);
            agree(&key, Ok(index));
            let tag = String::from_utf8(judge.read(Tag, "v1")).unwrap();
            judge.agree(Tag, tag.replace("Release", "Re1ease"), Err(BadSignature));
        }
    }
    for (flags, expected) in
        [(["-t", "rsa", "-b", "1024"], Rsa), (["-t", "ecdsa", "-b", "384"], Ecdsa)]
    {
        let key = Key::of_type(&flags);
        key.certify(&roots[0], &["-n", "stable", "-O", "clear"]);
        judge.stricter(Tag, judge.signed(Tag, |content| sign(&key, content)), expected);
    }

    // The longest kind of certificate, with as many bytes of names as are promised, and with more.
    let key = Key::of_type(&["-t", "ecdsa"]);
    key.certify(&roots[1], &["-n", "stable", "-I", &"x".repeat(128 - "stable".len())]);
    agree(&key, Ok(1));
    key.certify(&roots[1], &["-n", "stable", "-I", &"x".repeat(200)]);
    judge.stricter(Tag, judge.signed(Tag, |content| sign(&key, content)), LongSignature);
}

fn a_certificate_counts_only_on_its_terms<H: Hash>() {
    if !can_sign() {
        return;
    }
    let (root, key) = (Key::new(), Key::new());
    let judge = trusting::<H::Id>(&[("stable", &root.line()), ("beta", &root.line())]);
    let tag = |flags: &[&str], date: u64| {
        key.certify(&root, flags);
        judge.tag_by(&key, &format!("A <a> {date} +0200"))
    };
    for (flags, expected) in [
        (&["-n", "nightly,stable"][..], Ok(0)),
        (&["-n", "beta", "-O", "clear"], Ok(1)),
        (&["-n", "stable", "-O", "extension:x@example.com=y"], Ok(0)),
        (&["-n", "stabl,stable2,Stable"], Err(Principal)),
        (&["-n", "*"], Err(Principal)),
        (&[], Err(Principal)),
        (&["-n", "stable", "-h"], Err(HostCertificate)),
    ] {
        judge.agree(Tag, tag(flags, 1_700_000_000), expected);
    }
    for option in ["critical:x@example.com", "force-command=true"] {
        judge.stricter(Tag, tag(&["-n", "stable", "-O", option], 1_700_000_000), CriticalOption);
    }

    // It has long expired, but the signed date counts.
    let (from, until) = (1_600_000_000, 1_610_000_000);
    let terms = ["-n", "stable", "-V", "20200913122640Z:20210107061320Z"];
    for (date, expected) in
        [(from - 1, Err(NotYetValid)), (from, Ok(0)), (until - 1, Ok(0)), (until, Err(Expired))]
    {
        judge.agree(Tag, tag(&terms, date), expected);
        key.commit_at(&judge.repo, "Release", date);
        judge.agree(Commit, judge.read(Commit, "HEAD"), expected);
    }
    judge.agree(Tag, tag(&["-n", "stable", "-V", "always:20210107061320Z"], 0), Err(Date));

    // Trust in a key is not trust in its certificates.
    let plain = Judge::<H::Id>::new(&[root.line(), key.line()]);
    plain.agree(Tag, tag(&["-n", "stable"], from), Err(Certificate));
}

fn flags(key: &ForgedKey) -> &'static [u8] {
    if key.application.is_some() { TOUCHED } else { &[] }
}

/// `root`'s signature of `signed`, after `body`.
fn certificate(root: &ForgedKey, body: &[u8], signed: &[u8]) -> Vec<u8> {
    let signature = forged::sign_message(root, flags(root), signed.into());
    [body, &strings(&[&root.signature(&signature, flags(root))])].concat()
}

fn tag_with<I: ObjectId>(judge: &Judge<I>, key: &ForgedKey, certificate: &[u8]) -> String {
    judge.signed(Tag, |content| {
        armor(certificate, &key.signature(&forged::sign(key, flags(key), content), flags(key)))
    })
}

fn a_security_key_may_certify_and_be_certified<H: Hash>() {
    if !can_sign() {
        return;
    }
    let [plain, security] = [None, Some("ssh:")].map(forged::key);
    for (root, key) in [(&plain, &security), (&security, &plain)] {
        let judge = trusting::<H::Id>(&[("stable", &root.line())]);
        let body =
            |key: &ForgedKey, principal| certificate_body(&key.blob(), &[principal], &root.blob());
        let (stable, beta) = (body(key, b"stable"), body(key, b"beta"));
        judge.agree(Tag, tag_with(&judge, key, &certificate(root, &stable, &stable)), Ok(0));
        let changed = certificate(root, &stable, &beta);
        judge.agree(Tag, tag_with(&judge, key, &changed), Err(ForgedCertificate));

        // The first key of RFC 8032, section 7.1, starts so.
        let mut point = [0; 32];
        point[..8].copy_from_slice(&0xd75a_9801_82b1_0ab7_u64.to_be_bytes());
        let published = body(&ForgedKey { point, ..*key }, b"stable");
        let tag = tag_with(&judge, key, &certificate(root, &published, &published));
        judge.agree(Tag, tag, Err(PublishedKey));
    }
}

#[test]
fn whatever_an_authority_signs_is_accepted_only_if_git_accepts_it() {
    if !can_sign() {
        return;
    }
    let [root, key] = [None, Some("ssh:")].map(forged::key);
    let judge = trusting::<Sha1Id>(&[("stable", &root.line())]);
    let sound = certificate_body(&key.blob(), &[b"a", b"stable", b"b"], &root.blob());
    let (content, mut accepted) = (judge.fields(Tag) + "\nRelease\n", 0);
    let signature = key.signature(&forged::sign(&key, TOUCHED, &content), TOUCHED);
    for round in 0..600 {
        let (mut rng, mut body) = (fastrand::Rng::with_seed(round), sound.clone());
        let at = rng.usize(..body.len());
        match rng.u8(..8) {
            0 => drop(body.remove(at)),
            1 => body.insert(at, 0),
            2 | 3 => body[at] = 0,
            4 => body[at] = b',',
            _ => body[at] ^= 1 << rng.u8(..8),
        }
        let tag = format!("{content}{}", armor(&certificate(&root, &body, &body), &signature));
        if body != sound && judge.ours(Tag, &tag).is_ok() {
            assert!(judge.git(Tag, &tag), "round {round}");
            accepted += 1;
        }
    }
    assert!((30..300).contains(&accepted), "{accepted}");
}
