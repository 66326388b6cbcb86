//! The updater, on mock flash, against real servers and real signatures.

mod authorities;
mod faults;
mod images;
mod life;
mod mcuboot;
mod offers;
mod prepared;
mod repositories;
mod rig;
mod rollout;
mod setbacks;
mod simulation;
mod standalone;
mod state;
mod storage;
mod trust;
mod wear;

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::marker::PhantomData;
use std::sync::Mutex;
use std::task::Poll;

use embedded_storage::nor_flash::NorFlash;
use gitpack::fetch::{Request, Transport};
use gitpack::sshsig::{Claim, Ed25519, PublicKey, Refusal, Signers, Software, Verifier};
use gitpack::updater::{Boot, Built, Outcome, Storage, Updater};
use gitpack::zlib::Tiny;
use gitpack::{Engine, Error, ErrorKind, ObjectId};

use crate::support::clients::http;
use crate::support::dialects::Dialect;
use crate::support::mock_flash::MockFlash;
use crate::support::prepared::{prepare, standalone};
use crate::support::servers::Origin;
use crate::support::signing::{Key, can_sign, succeed};
use crate::support::{Hash, echoes, git_command, noise};

const IMAGE: &str = "boards/a/firmware.bin";
const SOURCE: &str = "refs/heads/main:boards/a/firmware.bin";

/// An image that compresses, with matches as far back as zlib's reach.
fn image(seed: u64, len: usize) -> Vec<u8> {
    echoes(seed, len)
}

/// A later version: every 200 bytes, some of these `changes` go in.
fn revised(old: &[u8], changes: &[u8]) -> Vec<u8> {
    let pieces = old.chunks(200);
    let mut changes = changes.chunks(changes.len().div_ceil(pieces.len()));
    pieces.flat_map(|piece| [piece, changes.next().unwrap_or(&[])].concat()).collect()
}

/// A repository of releases, and the key that signs them.
struct Maker<I> {
    origin: Origin,
    key: Key,
    time: std::cell::Cell<u64>,
    id: PhantomData<I>,
}

impl<I: ObjectId> Maker<I> {
    /// With enough files beside the image that git sends its trees as deltas.
    fn new() -> Option<Self> {
        let maker = can_sign().then(|| Self {
            origin: Origin::new::<I>(),
            key: Key::new(),
            time: 1_700_000_000.into(),
            id: PhantomData,
        })?;
        for number in 0..6 {
            for directory in ["", "boards/", "boards/a/"] {
                maker
                    .origin
                    .write(&format!("{directory}note-{number}"), format!("{directory}{number}"));
            }
        }
        Some(maker)
    }

    /// Runs git with `key` for its signatures, a minute after the last time.
    fn git(&self, key: &Key, args: &[&str]) {
        self.time.set(self.time.get() + 60);
        let mut git = git_command(&self.origin.path());
        git.env("GIT_COMMITTER_DATE", format!("@{} +0000", self.time.get()))
            .env_remove("SSH_AUTH_SOCK");
        let key = format!("user.signingKey={}", key.path().with_extension("").display());
        succeed(git.args(["-c", "gpg.format=ssh", "-c", &key]).args(args));
    }

    fn commit_with(&self, key: &Key, flags: &[&str]) -> I {
        self.origin.git("add -A");
        self.git(key, &[&["commit", "-q", "--allow-empty", "-m", "next"], flags].concat());
        self.origin.id("HEAD")
    }

    fn commit(&self) -> I {
        self.commit_with(&self.key, &["-S"])
    }

    fn release(&self, image: &[u8]) -> I {
        self.origin.write(IMAGE, image);
        self.commit()
    }

    /// Gives the refs of the updates to `name`, from the last versions and then from nothing.
    fn prepare<H: Hash<Id = I>>(&self, name: &str) -> Vec<String> {
        prepare::<H>(&self.origin.path(), self.origin.id(name), IMAGE)
    }

    fn drop_updates(&self) {
        let orders =
            self.origin.git_with("for-each-ref --format=delete%20%(refname) refs/updates", b"");
        self.origin.git_with("update-ref --stdin", &orders);
    }

    /// The blobs under an update's ref, by their numbers.
    fn pieces(&self, name: &str) -> Vec<Vec<u8>> {
        let listed = self.origin.git(&format!("rev-list --objects {name}"));
        let blobs = listed.lines().filter_map(|line| line.split_once(' '));
        let blobs = blobs.filter(|(_, path)| ![0, 7].contains(&path.len()));
        let read = |(id, _)| self.origin.git_with(&format!("cat-file blob {id}"), b"");
        let mut pieces: Vec<_> = blobs.map(read).collect();
        pieces.sort_by_key(|piece| [piece[6], piece[7]]);
        pieces
    }

    /// Makes these the blobs that come first for an update's ref, and gives their ids.
    fn serve_pieces(&self, name: &str, pieces: &[Vec<u8>]) -> Vec<I> {
        let ids: Vec<I> = pieces.iter().map(|piece| self.origin.object("blob", piece)).collect();
        let names: Vec<_> = (0..ids.len()).map(|number| format!("{number:02}")).collect();
        let entries = names.iter().zip(&ids).map(|(name, id)| (0o100644, name.as_bytes(), *id));
        let tree = self.origin.tree(&entries.collect::<Vec<_>>());
        let commit = self.origin.git(&format!("commit-tree -m changed -p {name} {tree}"));
        self.origin.git(&format!("update-ref {name} {commit}"));
        ids
    }

    fn offer_filter(&self) {
        self.origin.git("config uploadpack.allowFilter true");
    }

    /// Smart HTTP, for the repository as it is now.
    fn server(&self) -> Replies {
        self.server_in(Dialect(2, ""))
    }

    fn server_in(&self, dialect: Dialect) -> Replies {
        Replies::at(dialect.http(&self.origin).port)
    }

    /// A web server that has the release `name` as a standalone file.
    fn file<H: Hash<Id = I>>(&self, name: &str, paths: &[&str]) -> Replies {
        let file = standalone::<H>(&self.origin.path(), self.origin.id(name), paths);
        Replies { file: Some(file), ..Replies::at(0) }
    }

    /// Moves the tag `stable` to the last commit, with a signature and these trailers.
    fn tag_stable(&self, trailers: &str) {
        self.git(&self.key, &["tag", "-f", "-s", "-m", "Release", "-m", trailers, "stable"]);
    }

    /// The size of git's own thin pack for the last commit.
    fn thin_size(&self) -> usize {
        self.origin
            .git_with(
                "pack-objects -q --revs --thin --delta-base-offset --stdout",
                b"HEAD\n^HEAD~\n",
            )
            .len()
    }
}

/// A real server, whose reply to each request is kept for the next time that it is made.
struct Replies {
    port: u16,
    /// With one, it serves ranges of that and no repository.
    file: Option<Vec<u8>>,
    known: HashMap<Vec<u8>, Vec<u8>>,
    reply: io::Cursor<Vec<u8>>,
    /// The connection drops after this many more bytes.
    left: usize,
    requests: usize,
    /// All that the server has sent, read or not.
    sent: usize,
    /// Changes each reply, as someone on the way might.
    tamper: fn(&mut Vec<u8>),
    /// Is shown each request's body, and says what goes wrong with it.
    mishap: Box<dyn FnMut(&str) -> Option<Mishap>>,
}

#[derive(Clone, Copy)]
enum Mishap {
    /// HTTP's status 503, with a `Retry-After` of 7 seconds.
    Busy,
    /// Its status 403.
    Forbidden,
    /// No byte of the reply comes.
    Lost,
    /// An `ERR` line.
    Says(&'static str),
}

impl Replies {
    fn at(port: u16) -> Self {
        Self {
            port,
            file: None,
            known: HashMap::new(),
            reply: io::Cursor::default(),
            left: usize::MAX,
            requests: 0,
            sent: 0,
            tamper: |_| {},
            mishap: Box::new(|_| None),
        }
    }
}

impl Transport for Replies {
    type Error = io::Error;

    fn send(&mut self, request: Request<'_>) -> Result<(), Error<io::Error>> {
        let body = match request.range() {
            Some(range) => format!("{range:?}").into(),
            None => request.clone().fill(&mut [0; 2048]).to_vec(),
        };
        if let Some(mishap) = (self.mishap)(&String::from_utf8_lossy(&body)) {
            self.reply = io::Cursor::new(match mishap {
                Mishap::Busy => return Err(Error::try_later(io::Error::other("503"), 7)),
                Mishap::Forbidden => return Err(Error::write(io::Error::other("403"))),
                Mishap::Lost => Vec::new(),
                Mishap::Says(text) => crate::support::servers::pkt(format!("ERR {text}")),
            });
            return Ok(());
        }
        let reply = self.known.entry(body).or_insert_with(|| {
            if let (Some(range), Some(file)) = (request.range(), &self.file) {
                return file.iter().skip(range.start as usize).take(range.len()).copied().collect();
            }
            let (mut server, mut reply, mut buf) = (http(self.port), Vec::new(), [0; 8192]);
            server.send(request).unwrap();
            while let len @ 1.. = server.receive(&mut buf).unwrap() {
                reply.extend(&buf[..len]);
            }
            reply
        });
        let mut reply = reply.clone();
        (self.tamper)(&mut reply);
        (self.requests, self.sent) = (self.requests + 1, self.sent + reply.len());
        self.reply = io::Cursor::new(reply);
        Ok(())
    }

    fn receive(&mut self, buf: &mut [u8]) -> Result<usize, Error<io::Error>> {
        let most = buf.len().min(self.left);
        let len = io::Read::read(&mut self.reply, &mut buf[..most]).unwrap();
        self.left -= len;
        Ok(len)
    }
}

/// The real verifier, asked only once for each signature, as thousands of tries would take minutes.
#[derive(Default)]
struct Remembering(Software);

impl Verifier for Remembering {
    fn reset(&mut self) {
        self.0.reset();
    }

    fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn finish(&mut self, digest: &mut [u8; 64]) -> bool {
        self.0.finish(digest)
    }

    fn poll_verify(&mut self, claim: Claim<'_>) -> Poll<Result<(), Refusal>> {
        type Verdicts = BTreeMap<String, Poll<Result<(), Refusal>>>;
        static VERDICTS: Mutex<Verdicts> = Mutex::new(BTreeMap::new());
        let mut verdicts = VERDICTS.lock().unwrap();
        *verdicts.entry(format!("{claim:?}")).or_insert_with(|| self.0.poll_verify(claim))
    }
}

/// Three chips of three kinds, and the settings of the program on the first.
#[derive(Clone)]
struct Board<H> {
    running: MockFlash<1, 4, 1024>,
    spare: MockFlash<4, 8, 2048>,
    state: MockFlash<4, 4, 1024>,
    keys: Vec<PublicKey>,
    source: &'static str,
    memory: usize,
    allow_older: bool,
    built: Built,
    hasher: PhantomData<H>,
}

type Updated<H> = Result<Outcome<<H as gitpack::Hasher>::Id>, ErrorKind>;

impl<H: Hash> Board<H> {
    /// A board with slots of `kib`, whose flash is full of junk.
    fn new(maker: &Maker<H::Id>, kib: usize) -> Self {
        Self {
            running: MockFlash::new(kib << 10),
            spare: MockFlash::new(kib << 10),
            state: MockFlash::new(45 << 10),
            keys: vec![maker.key.public()],
            source: SOURCE,
            memory: 1024,
            allow_older: false,
            built: Built::Unknown,
            hasher: PhantomData,
        }
    }

    /// One that has installed a release of `image`, and runs it.
    fn with(maker: &Maker<H::Id>, kib: usize, image: &[u8]) -> Self {
        let (mut board, commit) = (Self::new(maker, kib), maker.release(image));
        board.install(maker.server(), commit, image);
        board
    }

    /// One update, after a restart.
    fn update(&mut self, server: impl Transport, boot: Boot) -> Updated<H> {
        let (mut engine, mut memory) =
            (Engine::with(H::default(), Tiny::new()), vec![0; self.memory]);
        let signers = Signers::with_verifier(&self.keys, Remembering::default());
        let mut updater =
            Updater::new(self.source, signers, self.built, &mut engine, &mut memory).unwrap();
        updater.allow_old_protocols();
        if self.allow_older {
            updater.allow_older();
        }
        let mut storage = Storage::new(&mut self.running, &mut self.spare, &mut self.state);
        updater.update(server, &mut storage, boot, |_| {}).map_err(|error| error.kind())
    }

    fn poll(&mut self, server: impl Transport) -> Updated<H> {
        self.update(server, Boot::Confirmed)
    }

    #[track_caller]
    fn expect_ready(&self, outcome: Updated<H>, wanted: H::Id, image: &[u8]) {
        let Ok(Outcome::Ready { commit, size, .. }) = outcome else {
            panic!("not ready: {outcome:?}")
        };
        assert_eq!((commit, size as usize), (wanted, image.len()));
        assert!(self.spare.bytes().starts_with(image));
    }

    #[track_caller]
    fn fetch(&mut self, server: impl Transport, commit: H::Id, image: &[u8]) {
        let outcome = self.poll(server);
        self.expect_ready(outcome, commit, image);
    }

    /// Polls until the image is ready, and tells how many polls that has taken.
    #[track_caller]
    fn persist(&mut self, server: &mut Replies, commit: H::Id, image: &[u8]) -> usize {
        let budget = server.left;
        let mut outcomes = (1..=99).map(|polls| {
            server.left = budget;
            (polls, self.poll(&mut *server))
        });
        let (polls, outcome) = outcomes.find(|(polls, it)| it.is_ok() || *polls == 99).unwrap();
        self.expect_ready(outcome, commit, image);
        polls
    }

    #[track_caller]
    fn install(&mut self, server: impl Transport, commit: H::Id, image: &[u8]) {
        self.fetch(server, commit, image);
        self.swap();
    }

    /// What a bootloader does to start an image, and again to give it up.
    fn swap(&mut self) {
        let (running, spare) = (self.running.bytes().to_vec(), self.spare.bytes().to_vec());
        program(&mut self.running, &spare);
        program(&mut self.spare, &running);
    }

    /// The writes and erases of each chip so far.
    fn operations(&self) -> [usize; 3] {
        [self.running.operations(), self.spare.operations(), self.state.operations()]
    }
}

/// What a probe does.
fn program<F: NorFlash>(flash: &mut F, bytes: &[u8]) {
    let mut bytes = bytes.to_vec();
    bytes.resize(flash.capacity(), 0xff);
    flash.erase(0, bytes.len() as u32).unwrap();
    flash.write(0, &bytes).unwrap();
}
