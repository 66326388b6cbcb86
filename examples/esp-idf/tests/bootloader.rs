//! The glue on the crate's flash for tests, with ESP-IDF's real bootloader as the judge. `ci/bootloaders`
//! installs that, and runs this. It was built without roll-back, so it leaves a new entry as it is.

use std::cell::RefCell;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use esp_bootloader_esp_idf::partitions::{FlashStorage, read_partition_table};
use esp_idf::{Device, MEMORY};
use gitpack::sshsig::Signers;
use gitpack::updater::{Boot, Built, Outcome, Updater};
use gitpack::{Engine, Sha1Id, fetch::Daemon, host::StdIo};

/// All that the crate's flash has. It is one static, so there is one test.
const FLASH_SIZE: usize = 256 << 10;

struct Bench {
    directory: PathBuf,
    /// The offset of the partition that the bootloader has started.
    running: u32,
    received: usize,
}

/// Counts what is read.
struct Line<'a>(UnixStream, &'a mut usize);

impl Read for Line<'_> {
    fn read(&mut self, buf: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(buf).inspect(|len| *self.1 += len)
    }
}

impl Write for Line<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Bench {
    /// `table` is the board's word for a flash with or without `factory`.
    fn new(table: &str) -> Self {
        let directory = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(table);
        _ = fs::remove_dir_all(&directory);
        fs::create_dir_all(&directory).unwrap();
        let bench = Self { directory, running: 0, received: 0 };
        bench.sh("git init -q -b main . && ssh-keygen -q -t ed25519 -N '' -f key");
        bench.sh("git config gpg.format ssh && git config user.signingKey key");
        bench.sh("head -c 30000 $(command -v git) >payload && board image 1 payload app.bin");
        bench.sh(&format!("board {table} app.bin flash"));
        bench.load();
        bench
    }

    /// Gives the last line that it prints.
    fn sh(&self, script: &str) -> String {
        let board = concat!(env!("CARGO_MANIFEST_DIR"), "/../../ci/boards/esp32c3.py");
        let script =
            format!("board() {{ \"$GITPACK_BOARDS_PYTHON\" '{board}' \"$@\"; }}; {script}");
        let output = Command::new("sh")
            .args(["-ec", &script])
            .current_dir(&self.directory)
            .output()
            .unwrap();
        let said = String::from_utf8_lossy(&output.stdout);
        println!("{said}");
        assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
        said.lines().last().unwrap_or("").into()
    }

    fn load(&self) {
        let flash = fs::read(self.directory.join("flash")).unwrap();
        FlashStorage::new().write(0, &flash[..FLASH_SIZE]).unwrap();
    }

    /// Gives the offset of the partition that starts.
    fn restart(&mut self) -> u32 {
        let mut flash = vec![0xff; 4 << 20];
        FlashStorage::new().read(0, &mut flash[..FLASH_SIZE]).unwrap();
        fs::write(self.directory.join("flash"), flash).unwrap();
        let said = self.sh("board flash");
        self.load();
        self.running =
            u32::from_str_radix(said.strip_prefix("started 0x").expect(&said), 16).unwrap();
        self.running
    }

    /// `kind` is the board's word for an image that loads, or one that does not.
    fn release(&self, kind: &str, version: u8) -> Sha1Id {
        self.sh(&format!("board {kind} {version} payload app.bin && git add app.bin"));
        self.sh("git commit -qm next && git tag -sf -m next stable && git rev-parse HEAD")
            .parse()
            .unwrap()
    }

    fn with<T>(&self, work: impl FnOnce(&Device) -> T) -> T {
        let (mut flash, mut bytes) = (FlashStorage::new(), [0; 0xc00]);
        let table = read_partition_table(&mut flash, &mut bytes).unwrap();
        let running = table.iter().find(|it| it.offset() == self.running).unwrap();
        work(&Device::new(&RefCell::new(flash), table, running))
    }

    fn poll(&mut self) -> Outcome<Sha1Id> {
        let (ours, theirs) = UnixStream::pair().unwrap();
        let mut daemon = Command::new("git");
        daemon.args(["daemon", "--inetd", "--export-all", "--log-destination=none"]);
        daemon.stdin(OwnedFd::from(theirs.try_clone().unwrap())).stdout(OwnedFd::from(theirs));
        let mut daemon = daemon.spawn().unwrap();

        let keys = [fs::read_to_string(self.directory.join("key.pub")).unwrap().parse().unwrap()];
        let (mut engine, mut memory, mut received) = (Engine::new(), vec![0; MEMORY], 0);
        let (source, signers) = ("refs/tags/stable:app.bin", Signers::new(&keys));
        let mut updater =
            Updater::new(source, signers, Built::Unknown, &mut engine, &mut memory).unwrap();
        let line = StdIo::new(Line(ours, &mut received));
        let server = Daemon::new(line, "localhost", self.directory.to_str().unwrap());
        let outcome = self.with(|device| device.poll(&mut updater, server)).unwrap();
        daemon.wait().unwrap();
        self.received = received;
        outcome
    }

    /// Fetches the last release, and restarts.
    #[track_caller]
    fn update(&mut self) -> u32 {
        assert!(matches!(self.poll(), Outcome::Ready { .. }));
        self.restart()
    }

    #[track_caller]
    fn gives_up(&mut self, commit: Sha1Id, running: u32) {
        assert_eq!(self.poll(), Outcome::Reverted(Some(commit)));
        assert_eq!(self.restart(), running);
        assert_eq!(self.with(|device| device.boot().unwrap()), Boot::Confirmed);
        assert_eq!(self.poll(), Outcome::Skipped(commit));
        assert!(self.received < 2000, "it is fetched again");
    }

    /// Neither a failed self-test nor an image that does not load takes it from the slot that runs.
    fn survives_bad_releases(&mut self, spare: u32, version: u8) {
        let (running, commit) = (self.running, self.release("image", version));
        assert_eq!(self.update(), spare);
        assert!(self.with(|device| device.end_trial(false).unwrap()));
        assert_eq!(self.restart(), running);
        self.gives_up(commit, running);

        let commit = self.release("bad-image", version + 1);
        // The bootloader may fall back to `factory`, past the slot that ran.
        assert_ne!(self.update(), spare);
        self.gives_up(commit, running);
    }

    fn takes(&mut self, spare: u32, version: u8) {
        let commit = self.release("image", version);
        assert_eq!(self.update(), spare);
        assert_eq!(self.poll(), Outcome::OnTrial);
        assert!(!self.with(|device| device.end_trial(true).unwrap()));
        assert_eq!(self.restart(), spare);
        assert_eq!(self.poll(), Outcome::Current(commit));
    }
}

#[test]
fn the_bootloader_starts_the_slot_that_is_meant() {
    for (table, [first, second]) in
        [("flash", [0x2_0000, 0x1_0000]), ("factory-flash", [0x2_0000, 0x3_0000])]
    {
        let mut bench = Bench::new(table);
        assert_eq!(bench.restart(), 0x1_0000);
        bench.survives_bad_releases(first, 2);
        bench.takes(first, 4);
        bench.survives_bad_releases(second, 5);
        bench.takes(second, 7);
        bench.survives_bad_releases(first, 8);
        bench.release("image", 10);
        assert_eq!(bench.update(), first);
        assert!(bench.received < 3000, "it is no delta");
    }
}
