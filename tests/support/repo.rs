//! A temporary repository, driven through git.

use std::io::Write;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use gitpack::ObjectId;
use gitpack::object::Kind;

/// Git in `dir`, with no configuration of the user's and a fixed identity and date.
pub fn git_command(dir: &Path) -> Command {
    let mut command = Command::new("git");
    for (name, _) in
        std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"GIT_"))
    {
        command.env_remove(name);
    }
    command
        .current_dir(dir)
        .env(
            "GIT_CONFIG_GLOBAL",
            std::env::var_os("GITPACK_GIT_CONFIG").unwrap_or("/dev/null".into()),
        )
        .env("GIT_DEFAULT_HASH", "sha1")
        .env("GIT_DEFAULT_REF_FORMAT", "files")
        .env("GIT_CONFIG_PARAMETERS", "'safe.bareRepository=all'")
        .env("GIT_CONFIG_NOSYSTEM", "1")
        .env("LC_ALL", "C");
    for who in ["AUTHOR", "COMMITTER"] {
        command
            .env(format!("GIT_{who}_NAME"), "Test")
            .env(format!("GIT_{who}_EMAIL"), "test@example.com");
        command.env(format!("GIT_{who}_DATE"), "1700000000 +0000");
    }
    command.args(["-c", "gc.auto=0", "-c", "maintenance.auto=false", "-c", "core.fsync=none"]);
    command
}

/// Runs a command on `input`.
pub fn run(command: &mut Command, input: &[u8]) -> Output {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        // A child that fails early closes the pipe; its status tells.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    })
}

/// An object as git reads it.
#[derive(Clone, Debug, PartialEq)]
pub struct GitObject<I> {
    pub id: I,
    pub kind: Kind,
    pub data: Vec<u8>,
}

/// A repository with a work tree, on the branch `main`, in the object format of `I`.
pub struct Repo<I> {
    dir: tempfile::TempDir,
    id: PhantomData<I>,
}

impl<I: ObjectId> Repo<I> {
    pub fn new() -> Self {
        Self::with_flags(&[])
    }

    /// With more flags for `git init`.
    pub fn with_flags(flags: &[&str]) -> Self {
        let repo = Self { dir: tempfile::tempdir().unwrap(), id: PhantomData };
        let init = ["init", "-q", "--template=", "-b", "main", "--object-format", I::FORMAT.name()];
        repo.git(&[&init, flags].concat());
        repo
    }

    /// A seeded history of `commits` small edits to text files in nested directories, with an empty
    /// file, a script, a link and an annotated tag `v1`. Its objects are loose or in one pack.
    pub fn with_history(seed: u64, commits: usize) -> Self {
        let repo = Self::new();
        let mut rng = fastrand::Rng::with_seed(seed);
        let names =
            ["README.md", "src/lib.rs", "src/a/b/deep.rs", "src/a.rs", "docs/é x.txt", "data.csv"];
        let line = |rng: &mut fastrand::Rng| {
            format!("{} = {}\n", rng.u64(..), "word ".repeat(rng.usize(..6)))
        };
        let mut files: Vec<Vec<String>> =
            (0..names.len()).map(|n| (0..20 << n).map(|_| line(&mut rng)).collect()).collect();
        let mut script = String::new();
        for n in 0..commits {
            script += &format!(
                "commit refs/heads/main\ncommitter Test <test@example.com> {} +0000\ndata <<.\nChange {n}\n.\n",
                1_700_000_000 + n
            );
            if n == 0 {
                script += "M 644 inline empty\ndata 0\nM 755 inline run.sh\ndata 5\ntrue\nM 120000 inline link\ndata 9\nREADME.md\n";
            }
            for (name, lines) in names.iter().zip(&mut files) {
                if n == 0 || rng.bool() {
                    let at = rng.usize(..lines.len());
                    lines.splice(at..=at, [line(&mut rng), line(&mut rng)]);
                    script += &format!(
                        "M 644 inline {name}\ndata {}\n{}",
                        lines.concat().len(),
                        lines.concat()
                    );
                }
            }
        }
        repo.git_with(&["fast-import", "--quiet"], script.as_bytes());
        repo.git(&["reset", "-q", "--hard"]);
        repo.git(&["tag", "-a", "-m", "First", "v1"]);
        repo
    }

    /// The work tree.
    pub fn path(&self) -> &Path {
        self.dir.path()
    }

    /// A path below the work tree.
    pub fn join(&self, path: impl AsRef<Path>) -> PathBuf {
        self.path().join(path)
    }

    pub fn command(&self) -> Command {
        git_command(self.path())
    }

    /// Runs git on `input`; it must succeed.
    #[track_caller]
    pub fn git_with(&self, args: &[&str], input: &[u8]) -> Vec<u8> {
        let output = run(self.command().args(args), input);
        assert!(
            output.status.success(),
            "git {args:?}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        output.stdout
    }

    /// Runs git; it must succeed.
    #[track_caller]
    pub fn git(&self, args: &[&str]) -> Vec<u8> {
        self.git_with(args, &[])
    }

    /// Runs git, and gives its output less the last line feed.
    #[track_caller]
    pub fn text(&self, args: &[&str]) -> String {
        String::from_utf8(self.git(args)).unwrap().trim_end().to_owned()
    }

    #[track_caller]
    pub fn id(&self, name: &str) -> I {
        self.text(&["rev-parse", "--verify", name]).parse().unwrap()
    }

    /// Writes a file below the work tree, with its directories.
    pub fn write(&self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        let path = self.join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        // Git makes its own files read-only.
        let _ = std::fs::remove_file(&path);
        std::fs::write(path, content).unwrap();
    }

    #[track_caller]
    pub fn read(&self, path: impl AsRef<Path>) -> Vec<u8> {
        std::fs::read(self.join(path)).unwrap()
    }

    /// Commits the whole work tree.
    pub fn commit(&self, message: &str) -> I {
        self.git(&["add", "-A"]);
        self.git(&["commit", "-q", "--allow-empty", "-m", message]);
        self.id("HEAD")
    }

    /// Stores an object, however malformed.
    pub fn put(&self, kind: Kind, data: &[u8]) -> I {
        let hex = self
            .git_with(&["hash-object", "-w", "--literally", "--stdin", "-t", kind.name()], data);
        I::from_hex(hex.trim_ascii()).unwrap()
    }

    /// What `git pack-objects --revs` makes of `revs`, one a line, with fresh deltas and `flags`.
    pub fn pack(&self, revs: &str, flags: &[&str]) -> Vec<u8> {
        let args = [
            &["pack-objects", "-q", "--revs", "--stdout", "--no-reuse-delta", "--threads=1"],
            flags,
        ]
        .concat();
        self.git_with(&args, format!("{}\n", revs.trim_end()).as_bytes())
    }

    /// The `.idx` and `.rev` of `git index-pack`, or its message if it refuses the pack.
    pub fn index_pack(&self, pack: &[u8], flags: &[&str]) -> Result<(Vec<u8>, Vec<u8>), String> {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("p.pack");
        std::fs::write(&path, pack).unwrap();
        let output =
            run(self.command().args(["index-pack", "--rev-index"]).args(flags).arg(&path), &[]);
        if !output.status.success() {
            return Err(String::from_utf8_lossy(&output.stderr).into_owned());
        }
        let [idx, rev] =
            ["idx", "rev"].map(|extension| std::fs::read(path.with_extension(extension)).unwrap());
        Ok((idx, rev))
    }

    /// The `.idx`, `.rev` and `.bitmap` of a pack of all that the refs reach, with or without a
    /// look-up `table`.
    pub fn bitmap(&self, table: bool) -> [Vec<u8>; 3] {
        let table = format!("pack.writeBitmapLookupTable={table}");
        let args =
            ["-c", &table, "pack-objects", "-q", "--all", "--write-bitmap-index", ".git/all"];
        let name = self.text(&args);
        ["idx", "rev", "bitmap"].map(|ending| self.read(format!(".git/all-{name}.{ending}")))
    }

    /// Adds a pack to the repository as it is.
    #[track_caller]
    pub fn add_pack(&self, pack: &[u8]) {
        self.git_with(&["index-pack", "--stdin"], pack);
    }

    /// Every object in the repository, sorted by id.
    pub fn objects(&self) -> Vec<GitObject<I>> {
        let batch = self.git(&["cat-file", "--batch-all-objects", "--batch"]);
        let (mut rest, mut objects) = (&batch[..], Vec::new());
        while let Some(end) = rest.iter().position(|byte| *byte == b'\n') {
            let words: Vec<_> = str::from_utf8(&rest[..end]).unwrap().split(' ').collect();
            let data = rest[end + 1..][..words[2].parse().unwrap()].to_vec();
            rest = &rest[end + data.len() + 2..];
            objects.push(GitObject {
                id: words[0].parse().unwrap(),
                kind: Kind::from_name(words[1].as_bytes()).unwrap(),
                data,
            });
        }
        objects
    }
}
