//! The file that `--signers` names, with git as the judge of what it means.

use std::fs;

use gitpack::Sha1Id;
use gitpack::object::Kind;

use crate::support::servers::Origin;
use crate::support::signing::{ForgedKey, Key, can_sign, git_verifies, succeed};
use crate::support::{Repo, gitpack};

/// A served release that one key has signed.
struct Release {
    origin: Origin,
    url: String,
    judge: Repo<Sha1Id>,
}

impl Release {
    fn signed_by(key: &Key) -> Self {
        let origin = Origin::new::<Sha1Id>();
        origin.write("image", "content");
        origin.git("add -A");
        succeed(key.git_in(&origin.path()).args(["commit", "-S", "-m", "Release"]));
        let url = format!("git://127.0.0.1:{}/repo", origin.daemon());
        Self { origin, url, judge: Repo::new() }
    }

    /// Whether a new device takes it with this file, and what the command says.
    fn update(&self, file: &[u8]) -> (bool, String) {
        let dir = tempfile::tempdir().unwrap();
        fs::write(dir.path().join("signers"), file).unwrap();
        let args = ["update", &self.url, "main:image", "device", "--signers", "signers"];
        let output = gitpack(dir.path()).env_clear().args(args).output().unwrap();
        assert_eq!(dir.path().join("device/next").exists(), output.status.success());
        (output.status.success(), String::from_utf8(output.stderr).unwrap())
    }

    #[track_caller]
    fn is_refused(&self, file: impl AsRef<[u8]>, cause: &str) {
        let (is_taken, said) = self.update(file.as_ref());
        assert!(!is_taken && said.contains(cause), "{cause}: {said}");
    }

    /// Git and the command both take it, or both refuse it and the command names `cause`.
    #[track_caller]
    fn agree(&self, file: &str, cause: &str) {
        self.judge.write("allowed", file);
        let commit = self.origin.git_with("cat-file commit main", b"");
        let judged = git_verifies(&self.judge, Kind::Commit, &commit, &self.judge.join("allowed"));
        let (is_taken, said) = self.update(file.as_bytes());
        assert_eq!((judged, is_taken), (cause.is_empty(), cause.is_empty()), "{file}{said}");
        assert!(said.contains(cause), "{file}{said}");
    }
}

#[test]
fn a_keys_line_means_what_it_means_to_git() {
    if !can_sign() {
        return;
    }
    let key = Key::new();
    let (release, line) = (Release::signed_by(&key), key.line());
    for (start, cause) in [
        ("a@example.com,b@example.com", ""),
        ("\"Release Team\"\t", ""),
        ("* namespaces=\"git\"", ""),
        ("us NAMESPACES=\"a b,g?*\"", ""),
        ("us namespaces=\"*,!file\"", ""),
        ("us namespaces=\"file,gi,gits\"", "not among its namespaces"),
        ("us namespaces=\"*,!g*t\"", "not among its namespaces"),
        ("us namespaces=git", "double quotes"),
        ("us namespaces=\"git\",namespaces=\"git\"", "twice"),
        ("us namespaces=\"git\",", "end with a comma"),
        ("us namespaces=\"git\",cert-authority", "an authority itself"),
        ("us valid-before=\"20200101\"", "not enforced"),
        ("us valid-after=\"20990101\",namespaces=\"git\"", "not enforced"),
        ("us no-such-option", "line 1: an option is unknown"),
        ("!us", "no principal"),
        ("us,!u?", "no principal"),
        (",us", "no principal"),
        ("# us", "it has no key"),
        ("\"us", "line 1: not a line"),
        (&format!("us namespaces=\"file\" {line}us"), ""),
        (&format!("them namespaces=\"file\" {line}us"), "an earlier line"),
    ] {
        release.agree(&format!("{start} {line}"), cause);
    }
}

#[test]
fn an_authoritys_line_means_what_it_means_to_git() {
    if !can_sign() {
        return;
    }
    let (root, key) = (Key::of_type(&["-t", "ecdsa"]), Key::new());
    key.certify(&root, &["-n", "stable,é@example.com"]);
    let (release, line) = (Release::signed_by(&key), root.line());
    for (start, cause) in [
        ("stable cert-authority", ""),
        ("\"beta,stable\" CERT-AUTHORITY,namespaces=\"git\"", ""),
        ("*@example.com cert-authority", ""),
        ("??@* cert-authority", ""),
        ("*,!stable cert-authority", ""),
        (&format!("beta cert-authority {line}stable cert-authority"), ""),
        ("?@* cert-authority", "principal"),
        ("beta,Stable cert-authority", "principal"),
        ("beta,,stable cert-authority", "principal"),
        ("*,!*e* cert-authority", "principal"),
        ("stable cert-authority,namespaces=\"file\"", "not among its namespaces"),
        ("stable cert-authority=\"yes\"", "an option is unknown"),
        ("stable", "authority's key"),
        ("cert-authority", "needs the principal"),
    ] {
        release.agree(&format!("{start} {line}"), cause);
    }
    release.agree(&format!("stable {}", key.line()), "authority's key");
}

#[test]
fn a_file_is_read_however_it_was_saved_or_its_form_is_named() {
    if !can_sign() {
        return;
    }
    let key = Key::of_type(&["-t", "ecdsa"]);
    let (release, line) = (Release::signed_by(&key), key.line());
    release.agree(&format!("us {line}"), "");
    let other = ForgedKey { point: [1; 32], application: Some("ssh:") }.line();
    let p384 = Key::of_type(&["-t", "ecdsa", "-b", "384"]).line();
    let text = format!("\u{feff}# Ours\n\n{other}  us {p384}\u{feff}{} \"é", line.trim());
    let little = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    let big = Vec::from_iter(text.encode_utf16().flat_map(u16::to_be_bytes));
    for file in [text.as_bytes(), text.replace('\n', "\r\n").as_bytes(), &little(&text), &big] {
        let (is_taken, said) = release.update(file);
        assert!(is_taken && said.contains("line 4") && said.contains("left out: ECDSA"), "{said}");
    }

    release.is_refused(&p384, "it has no key");
    release.is_refused(format!("@revoked {line}"), "known_hosts");
    release.is_refused(format!("{} x{line}", other.trim()), "two keys");
    release.is_refused(format!("{line}{}", &line[..60]), "line 2: not a line");
    release.is_refused(fs::read(key.signing_file()).unwrap(), "private key");
    release.is_refused(key.keygen(&["-e", "-f", "key.pub"], b""), "RFC 4716");
    release.is_refused(key.keygen(&["-e", "-m", "PKCS8", "-f", "key.pub"], b""), "PEM");
    release.is_refused([other.as_bytes(), &little(&line)].concat(), "UTF-16");
    release
        .is_refused([little(&format!("\u{feff}{other}")), line.clone().into()].concat(), "UTF-16");
    release.is_refused(format!("\"us {}\" \r\n", line.trim()), "in quotes");
}

#[test]
fn a_published_key_is_an_error_even_beside_a_good_one() {
    if !can_sign() {
        return;
    }
    let key = Key::new();
    let release = Release::signed_by(&key);
    // The first key of RFC 8032, section 7.1.
    let published =
        "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAINdamAGCsQq31Uv+08lkBzoO4XLz2qYjJa8CGmj3B1Ea";
    for start in ["", "us ", "us cert-authority ", "us namespaces=\"file\" "] {
        let file = format!("{}{start}{published}\n", key.line());
        release.is_refused(file, "line 2: this is a test key of RFC 8032");
    }
}
