//! SSH keys, and commits and tags that git signs with them.

use std::path::{Path, PathBuf};
use std::process::Command;

use gitpack::ObjectId;
use gitpack::object::Kind;
use gitpack::sshsig::PublicKey;

use super::{Repo, git_command, have_git, run, skip};

/// Whether git can sign with SSH keys here. If not, it [`skip`]s.
pub fn can_sign() -> bool {
    let installed = Command::new("ssh-keygen").arg("-?").output().is_ok();
    if !installed {
        skip("ssh-keygen is not installed");
    }
    installed && have_git(2, 34)
}

pub fn openssh_version() -> (u32, u32) {
    let said = String::from_utf8(run(Command::new("ssh").arg("-V"), b"").stderr).unwrap();
    let mut numbers = said.split(|c: char| !c.is_ascii_digit()).filter_map(|it| it.parse().ok());
    (numbers.next().unwrap(), numbers.next().unwrap())
}

/// A new key pair, in a directory of its own. Ask [`can_sign`] first.
pub struct Key {
    dir: tempfile::TempDir,
}

impl Key {
    pub fn new() -> Self {
        Self::of_type(&["-t", "ed25519"])
    }

    /// What `ssh-keygen` makes with `flags`.
    pub fn of_type(flags: &[&str]) -> Self {
        let key = Self { dir: tempfile::tempdir().unwrap() };
        key.keygen(&[flags, &["-q", "-N", "", "-C", "releases", "-f", "key"]].concat(), b"");
        key
    }

    /// Runs `ssh-keygen` beside the files `key` and `key.pub`; it must succeed.
    #[track_caller]
    pub fn keygen(&self, args: &[&str], input: &[u8]) -> String {
        let mut command = Command::new("ssh-keygen");
        let output =
            run(command.current_dir(&self.dir).env_remove("SSH_AUTH_SOCK").args(args), input);
        assert!(output.status.success(), "{args:?}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// The `.pub` file.
    pub fn path(&self) -> PathBuf {
        self.dir.path().join("key.pub")
    }

    /// The content of the `.pub` file.
    pub fn line(&self) -> String {
        std::fs::read_to_string(self.path()).unwrap()
    }

    pub fn public(&self) -> PublicKey {
        self.line().parse().unwrap()
    }

    /// Has `authority` certify this key, with these flags of `ssh-keygen`. The key then signs with
    /// that certificate.
    #[track_caller]
    pub fn certify(&self, authority: &Key, flags: &[&str]) {
        let private = authority.dir.path().join("key");
        let start = ["-q", "-s", private.to_str().unwrap(), "-I", "ci"];
        self.keygen(&[&start, flags, &["key.pub"]].concat(), b"");
    }

    /// The file that `user.signingKey` names.
    pub fn signing_file(&self) -> PathBuf {
        let certificate = self.dir.path().join("key-cert.pub");
        if certificate.exists() { certificate } else { self.dir.path().join("key") }
    }

    /// Git in `repo`, set up to sign with this key when it is given `commit -S` or `tag -s`.
    pub fn git<I: ObjectId>(&self, repo: &Repo<I>) -> Command {
        self.git_in(repo.path())
    }

    pub fn git_in(&self, dir: &Path) -> Command {
        let mut command = git_command(dir);
        let key = format!("user.signingKey={}", self.signing_file().display());
        command.env_remove("SSH_AUTH_SOCK").args(["-c", "gpg.format=ssh", "-c", &key]);
        command
    }

    /// Commits the whole work tree, signed.
    #[track_caller]
    pub fn commit<I: ObjectId>(&self, repo: &Repo<I>, message: &str) -> I {
        self.commit_at(repo, message, 1_700_000_000)
    }

    /// The same, with the committer's time in Unix seconds.
    #[track_caller]
    pub fn commit_at<I: ObjectId>(&self, repo: &Repo<I>, message: &str, time: u64) -> I {
        repo.git(&["add", "-A"]);
        let mut git = self.git(repo);
        git.env("GIT_COMMITTER_DATE", format!("@{time} +0000"));
        succeed(git.args(["commit", "-q", "-S", "--allow-empty", "-m", message]));
        repo.id("HEAD")
    }

    /// Makes or moves a signed tag on `HEAD`, and gives the tag's own id.
    #[track_caller]
    pub fn tag<I: ObjectId>(&self, repo: &Repo<I>, name: &str, message: &str) -> I {
        succeed(self.git(repo).args(["tag", "-f", "-s", "-m", message, name]));
        repo.id(&format!("refs/tags/{name}"))
    }
}

#[track_caller]
pub fn succeed(command: &mut Command) {
    let output = run(command, b"");
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}

/// Whether `git verify-commit` or `git verify-tag` accepts `data`, given an `allowed_signers` file.
pub fn git_verifies<I: ObjectId>(repo: &Repo<I>, kind: Kind, data: &[u8], allowed: &Path) -> bool {
    let allowed = format!("gpg.ssh.allowedSignersFile={}", allowed.display());
    let args = ["-c", &allowed, &format!("verify-{kind}"), &repo.put(kind, data).to_string()];
    run(repo.command().args(args), b"").status.success()
}

/// SSH's strings, each after its length.
pub fn strings(parts: &[&[u8]]) -> Vec<u8> {
    parts.iter().flat_map(|part| [&(part.len() as u32).to_be_bytes(), *part].concat()).collect()
}

pub fn base64(bytes: &[u8]) -> String {
    let digits = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let group = |group: &[u8]| {
        let bits = (0..3).fold(0, |bits, n| bits << 8 | usize::from(*group.get(n).unwrap_or(&0)));
        [0, 1, 2, 3].map(|n| if n > group.len() { b'=' } else { digits[bits >> (18 - 6 * n) & 63] })
    };
    bytes.chunks(3).flat_map(group).map(char::from).collect()
}

/// A key that is given by its parts. With an application it is a security key.
pub struct ForgedKey<'a> {
    pub point: [u8; 32],
    pub application: Option<&'a str>,
}

impl ForgedKey<'_> {
    fn name(&self) -> &'static str {
        if self.application.is_some() { "sk-ssh-ed25519@openssh.com" } else { "ssh-ed25519" }
    }

    pub fn blob(&self) -> Vec<u8> {
        let mut parts = vec![self.name().as_bytes(), &self.point];
        parts.extend(self.application.map(str::as_bytes));
        strings(&parts)
    }

    pub fn line(&self) -> String {
        format!("{} {}\n", self.name(), base64(&self.blob()))
    }

    /// The 64 bytes as SSH has them. `flags` are a security key's, with its counter.
    pub fn signature(&self, signature: &[u8; 64], flags: &[u8]) -> Vec<u8> {
        [&strings(&[self.name().as_bytes(), signature]), flags].concat()
    }

    /// `signature` as `ssh-keygen` would write it.
    pub fn armor(&self, signature: &[u8; 64], flags: &[u8]) -> String {
        armor(&self.blob(), &self.signature(signature, flags))
    }
}

/// A key or certificate and its signature, as `ssh-keygen` would write them.
pub fn armor(key: &[u8], signature: &[u8]) -> String {
    let fields = strings(&[key, b"git", b"", b"sha512", signature]);
    let text = base64(&[b"SSHSIG\0\0\0\x01", &fields[..]].concat());
    let lines: Vec<_> = text.as_bytes().chunks(70).map(String::from_utf8_lossy).collect();
    format!("-----BEGIN SSH SIGNATURE-----\n{}\n-----END SSH SIGNATURE-----\n", lines.join("\n"))
}

/// What `authority` signs to certify `key` for ever. Both are given by their bytes.
pub fn certificate_body(key: &[u8], principals: &[&[u8]], authority: &[u8]) -> Vec<u8> {
    let (name, fields) = key[4..].split_at(key[3].into());
    let stem = name.strip_suffix(b"@openssh.com").unwrap_or(name);
    let extensions = strings(&[b"permit-pty", b""]);
    [
        &strings(&[&[stem, b"-cert-v01@openssh.com"].concat(), &[9; 32]])[..],
        fields,
        &7u64.to_be_bytes(),
        &1u32.to_be_bytes(),
        &strings(&[b"ci", &strings(principals)]),
        &0u64.to_be_bytes(),
        &u64::MAX.to_be_bytes(),
        &strings(&[b"", &extensions, b"", authority]),
    ]
    .concat()
}

/// Made-up signatures of every type of key, alone and with every type of authority for `stable`.
/// Each comes with the line to trust, and whether that is an authority's.
pub fn forged_signatures() -> Vec<(String, String, bool)> {
    let of_each_type = |fill: u8| {
        let ed25519 = |application, flags: &[u8]| {
            let key = ForgedKey { point: [fill; 32], application };
            (key.line(), key.blob(), key.signature(&[5; 64], flags))
        };
        let name = "ecdsa-sha2-nistp256";
        let key = strings(&[name.as_bytes(), b"nistp256", &[&[4][..], &[fill; 64]].concat()]);
        let signature = strings(&[name.as_bytes(), &strings(&[&[5; 32], &[6; 31]])]);
        let p256 = (format!("{name} {}\n", base64(&key)), key, signature);
        [ed25519(None, &[]), ed25519(Some("ssh:"), &[1; 5]), p256]
    };
    let mut all = Vec::new();
    for (line, key, signature) in of_each_type(3) {
        all.push((armor(&key, &signature), line, false));
        for (line, authority, vouching) in of_each_type(8) {
            let body = certificate_body(&key, &[b"beta", b"stable"], &authority);
            all.push((armor(&[body, strings(&[&vouching])].concat(), &signature), line, true));
        }
    }
    all
}

/// `text` as the field `name` of a commit or tag.
pub fn field(name: &str, text: &str) -> String {
    format!("{name} {}\n", text.trim_end().replace('\n', "\n "))
}
