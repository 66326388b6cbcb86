//! Where a signature may stand, what it then signs, and the kinds that are refused by name.

use gitpack::Sha1Id;
use gitpack::object::Kind::{Commit, Tag};
use gitpack::sshsig::Refusal::{self, *};

use super::{Judge, sign};
use crate::support::signing::{Key, can_sign, field, openssh_version, succeed};
use crate::support::{Hash, both_hashes};

both_hashes!(
    a_commit_is_parted_as_git_parts_it,
    a_tag_is_parted_as_git_parts_it,
    a_signer_and_a_date_must_be_there_for_git_to_read,
    the_lines_of_a_signature_may_end_in_cr_lf,
);

const PGP: &str = "-----BEGIN PGP SIGNATURE-----\n\nAAAA\n-----END PGP SIGNATURE-----\n";

fn a_commit_is_parted_as_git_parts_it<H: Hash>() {
    if !can_sign() {
        return;
    }
    let key = Key::new();
    let judge = Judge::<H::Id>::new(&[key.line()]);
    let (fields, [name, other_name]) = (judge.fields(Commit), judge.names());
    let armor = sign(&key, &format!("{fields}\nHi\n"));
    let (ours, other) = (field(name, &armor), field(other_name, PGP));
    let with = |more: &str| format!("{fields}{more}\nHi\n");
    judge.agree(Commit, with(&format!("{ours}{other}")), Ok(0));
    judge.agree(Commit, with(&format!("{other}{ours}")), Ok(0));
    judge.agree(Commit, with(&format!("{ours} \n")), Ok(0));
    judge.agree(Commit, with(&field(other_name, &armor)), Err(Unsigned));
    judge.agree(Commit, with(&format!("{ours}encoding x\n")), Err(BadSignature));
    judge.agree(Commit, with(&field("mergetag", &armor)), Err(Unsigned));
    judge.agree(Commit, format!("{fields}\n{ours}Hi\n"), Err(Unsigned));
    judge.agree(Commit, format!("{fields}\nHi\n{armor}"), Err(Unsigned));

    // All of these are signed, whatever they look like.
    let (later, quoted) = (field("x", &ours), format!("\n{ours}{other}{armor}{PGP}"));
    for rest in [&later, &quoted, "", "\n", "\nno line feed", "\n\0\n", "\r\ngpgsi\n\n"] {
        let signature = field(name, &sign(&key, &format!("{fields}{rest}")));
        judge.agree(Commit, format!("{fields}{signature}{rest}"), Ok(0));
    }

    // Anyone can make these of a signed commit. The first two hide its parent and its date.
    for line in ["parent ", "committer "] {
        judge.stricter(Commit, with("").replace(line, &format!("{ours}{line}")), Misplaced);
        let hidden = with(&ours).replace(line, &format!("{other}{line}"));
        judge.stricter(Commit, hidden, Misplaced);
    }
    judge.stricter(Commit, with(&format!("{ours}{ours}")), Misplaced);
    judge.stricter(Commit, with(&format!("{ours}gpgsig-x y\n")), Misplaced);
    judge.stricter(Commit, with(&format!("{ours} committer B <b> 9 +0000\n")), Malformed);

    // A merge of a signed tag has that tag's signature in a field.
    judge.repo.git(&["checkout", "-q", "-b", "side"]);
    judge.repo.commit("Side");
    key.tag(&judge.repo, "v1", "First");
    judge.repo.git(&["checkout", "-q", "main"]);
    succeed(key.git(&judge.repo).args(["merge", "-S", "--no-ff", "-m", "Merge", "v1"]));
    let merge = String::from_utf8(judge.read(Commit, "HEAD")).unwrap();
    assert!(merge.contains("\nmergetag "));
    judge.agree(Commit, &merge, Ok(0));
    judge.agree(Commit, merge.replace(" First", " Other"), Err(BadSignature));
}

fn a_tag_is_parted_as_git_parts_it<H: Hash>() {
    if !can_sign() {
        return;
    }
    let key = Key::new();
    let judge = Judge::<H::Id>::new(&[key.line()]);
    let fields = judge.fields(Tag);
    let signed =
        |text: &str| format!("{fields}\n{text}{}", sign(&key, &format!("{fields}\n{text}")));
    let (tag, armor) = (signed("Hi\n"), sign(&key, "something else"));
    for text in ["", "gpgsig x\n", PGP, &field("quoted", &armor), "-----BEGIN SSH SIGNATURE\n"] {
        judge.agree(Tag, signed(text), Ok(0));
    }
    judge.agree(Tag, tag.trim_end(), Ok(0));
    judge.agree(Tag, format!("{tag}\n\n"), Ok(0));

    // The last one counts.
    judge.agree(Tag, format!("{tag}{armor}"), Err(Misplaced));
    judge.agree(Tag, format!("{tag}-----BEGIN SSH SIGNATURE-----x"), Err(Misplaced));
    assert_eq!(judge.ours(Tag, format!("{tag}{PGP}")), Err(Malformed));
    judge.stricter(Tag, signed(&armor), Misplaced);
    judge.stricter(Tag, format!("{tag}Not signed\n"), Malformed);

    // A repository that keeps both hashes puts the other's signature in a field.
    let [first, second] = judge.names().map(|name| field(name, &armor));
    let with = |more: &str| tag.replacen("\n\n", &format!("\n{more}\n"), 1);
    judge.agree(Tag, with(&first), Ok(0));
    judge.agree(Tag, with(&second), Ok(0));
    judge.agree(Tag, with("gpgsig-x y\n"), Err(Misplaced));
    judge.agree(Tag, format!("{fields}{first}\nHi\n"), Err(Unsigned));
    assert_eq!(judge.ours(Tag, with(&format!("{first}{second}"))), Err(Misplaced));
    judge.stricter(Tag, tag.replace("tagger", &format!("{first}tagger")), Misplaced);
}

fn a_signer_and_a_date_must_be_there_for_git_to_read<H: Hash>() {
    if !can_sign() {
        return;
    }
    let key = Key::new();
    let judge = Judge::<H::Id>::new(&[key.line()]);
    for who in
        ["<> 0 +0000", "A > B <a<b> 01 -1", "A <a> 4294967296 +0100", "A <a> 253402250399 +0000"]
    {
        judge.agree(Tag, judge.tag_by(&key, who), Ok(0));
    }
    for who in ["", "A 7 +0000", "A <a 7 +0000", "A\0 <a> 7 +0000", "A <a> 253402400000 +0000"] {
        judge.agree(Tag, judge.tag_by(&key, who), Err(Date));
    }
    // Git finds no date in these, and asks its clock.
    for who in ["A <a>", "A <a> 7", "A <a> -7 +0000", "A <a> 7x +0000", "A <a> 7 +0000>"] {
        judge.stricter(Tag, judge.tag_by(&key, who), Date);
    }
    for (old, new) in [("tagger ", "other "), ("tag v1", "tag v\0"), ("tagger ", "\ntagger ")] {
        let content = judge.fields(Tag).replace(old, new) + "\nHi\n";
        judge.agree(Tag, format!("{content}{}", sign(&key, &content)), Err(Date));
    }
    let fields = judge.fields(Commit).replace("1700000000", "253402400000");
    let signature = field(judge.names()[0], &sign(&key, &format!("{fields}\nHi\n")));
    judge.agree(Commit, format!("{fields}{signature}\nHi\n"), Err(Date));
}

fn the_lines_of_a_signature_may_end_in_cr_lf<H: Hash>() {
    if !can_sign() {
        return;
    }
    let key = Key::new();
    let judge = Judge::<H::Id>::new(&[key.line()]);
    for kind in [Commit, Tag] {
        let with = |old, new| judge.signed(kind, |content| sign(&key, content).replace(old, new));
        judge.agree(
            kind,
            with("BEGIN SSH SIGNATURE-----", "BEGIN SSH SIGNATURE-----\r\r"),
            Err(Malformed),
        );
        judge.agree(kind, with("-\nU1NI", "-\rU1NI"), Err(Malformed));
        judge.agree(kind, with("\n-----END", "\r\n-----END"), Ok(0));
        // OpenSSH takes a CR in the first line since 9.5.
        let all =
            with("\n", "\r\n").replace("END SSH SIGNATURE-----\n", "END SSH SIGNATURE-----\r\n");
        assert_eq!(judge.ours(kind, &all), Ok(0));
        assert_eq!(judge.git(kind, &all), openssh_version() >= (9, 5));
    }
}

#[test]
fn other_kinds_of_signature_are_refused_by_name() {
    if !can_sign() {
        return;
    }
    let key = Key::new();
    let judge = Judge::<Sha1Id>::new(&[key.line()]);
    let refused = |expected: Refusal, sign: &dyn Fn(&str) -> String| {
        for kind in [Commit, Tag] {
            assert_eq!(judge.ours(kind, judge.signed(kind, sign)), Err(expected));
        }
    };
    refused(OpenPgp, &|_| PGP.into());
    refused(OpenPgp, &|_| PGP.replace("SIGNATURE", "MESSAGE"));
    refused(X509, &|_| PGP.replace("PGP SIGNATURE", "SIGNED MESSAGE"));
    let by = |key: &Key, flags: &[&str], content: &str| {
        key.keygen(&[&["-Y", "sign"], flags].concat(), content.as_bytes())
    };
    for (other, expected, if_certified) in [
        (Key::of_type(&["-t", "rsa", "-b", "1024"]), Rsa, Rsa),
        (Key::of_type(&["-t", "rsa", "-b", "3072"]), Rsa, Rsa),
        (Key::of_type(&["-t", "ecdsa"]), UnknownKey, Certificate),
        (Key::of_type(&["-t", "ecdsa", "-b", "521"]), Ecdsa, LongSignature),
        (Key::new(), UnknownKey, Certificate),
    ] {
        refused(expected, &|content| sign(&other, content));
        other.keygen(&["-s", "key", "-I", "id", "-n", "us", "key.pub"], b"");
        refused(if_certified, &|content| by(&other, &["-f", "key-cert.pub", "-n", "git"], content));
    }
    for namespace in ["file", "gi", "Git", "gits"] {
        let tag = judge.signed(Tag, |content| by(&key, &["-f", "key", "-n", namespace], content));
        judge.agree(Tag, tag, Err(Namespace));
    }
    let sha256 = ["-f", "key", "-n", "git", "-O", "hashalg=sha256"];
    judge.stricter(Tag, judge.signed(Tag, |content| by(&key, &sha256, content)), Refusal::Hash);
}
