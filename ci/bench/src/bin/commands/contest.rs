//! One row of the table: its sides run in turns, must agree, and each one's least CPU time counts.

use std::fs::{self, File};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

const MOST_ROUNDS: usize = 25;

/// A job for gitpack and for a peer.
///
/// A side is one or more commands with ` && ` between them, whose words are split at spaces. A last
/// word `<FILE` is the input. The output goes to the file `out`, since git flushes each line to a pipe.
pub struct Row<'a> {
    name: &'a str,
    ours: &'a str,
    peer: Option<&'a str>,
    before: &'a str,
    result: &'a str,
}

impl<'a> Row<'a> {
    /// `ours` are the arguments of gitpack. The sides must print the same.
    pub fn new(name: &'a str, ours: &'a str, peer: impl Into<Option<&'a str>>) -> Self {
        Self { name, ours, peer: peer.into(), before: "", result: "cat out" }
    }

    /// A script that runs before each side, and is not measured.
    pub fn before(self, before: &'a str) -> Self {
        Self { before, ..self }
    }

    /// A script that must succeed and print the same after either side.
    pub fn result(self, result: &'a str) -> Self {
        Self { result, ..self }
    }
}

/// A directory in which rows are run.
pub struct Arena<'a> {
    dir: TempDir,
    gitpack: &'a Path,
    against: Option<&'a Path>,
    only: &'a [String],
    budget: f64,
}

struct Side<'a> {
    /// What the commands are arguments of, unless they start with their program.
    program: Option<&'a Path>,
    commands: &'a str,
    seconds: f64,
    megabytes: f64,
}

impl<'a> Arena<'a> {
    pub fn new(
        gitpack: &'a Path,
        against: Option<&'a Path>,
        only: &'a [String],
        budget: f64,
    ) -> Result<Self> {
        Ok(Self { dir: tempfile::tempdir()?, gitpack, against, only, budget })
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn print_head(&self, title: &str) {
        let (other, rule) = self.against.map_or(("", ""), |_| (" Other build |", "--:|"));
        println!("\n| {title} | gitpack | Peer | Ratio | Memory | Peer's memory |{other}");
        println!("|---|--:|--:|--:|--:|--:|{rule}");
    }

    /// Runs a script, and gives its output. `$GITPACK` is the command.
    pub fn shell(&self, script: &str) -> Result<Vec<u8>> {
        let mut command = self.command("bash");
        command.args(["-euo", "pipefail", "-c", script]).env("GITPACK", self.gitpack);
        let output = command.stderr(Stdio::inherit()).output()?;
        ensure!(output.status.success(), "this failed: {script}");
        Ok(output.stdout)
    }

    /// The same, for a script that prints one line.
    pub fn line(&self, script: &str) -> Result<String> {
        Ok(String::from_utf8(self.shell(script)?)?.trim().to_owned())
    }

    /// Serves the directory's repository. The server's time is not counted.
    pub fn serve(&self) -> Result<Server> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let program = Path::new(&self.line("git --exec-path")?).join("git-daemon");
        let mut daemon = self.command(program);
        daemon.args([
            "--export-all",
            "--reuseaddr",
            "--listen=127.0.0.1",
            "--log-destination=none",
        ]);
        let daemon = daemon.arg(format!("--port={}", address.port())).spawn()?;
        let server = Server { daemon, url: format!("git://{address}{}", self.dir().display()) };
        let answers = |_| {
            std::thread::sleep(Duration::from_millis(20));
            TcpStream::connect(address).is_ok()
        };
        ensure!((0..500).any(answers), "git daemon does not answer");
        Ok(server)
    }

    /// Measures the row and prints it, unless it is not asked for.
    pub fn run(&self, row: Row) -> Result<()> {
        if !self.only.is_empty() && !self.only.iter().any(|name| row.name.starts_with(name)) {
            return Ok(());
        }
        let side = |program, commands| Side { program, commands, seconds: 0.0, megabytes: 0.0 };
        let mut sides = [
            Some(side(Some(self.gitpack), row.ours)),
            row.peer.map(|commands| side(None, commands)),
            self.against.map(|program| side(Some(program), row.ours)),
        ];
        self.race(&row, &mut sides).context(row.name.to_owned())?;

        let [Some(ours), peer, other] = &sides else { return Ok(()) };
        let time = |side: &Side| format!("{:.1} ms", side.seconds * 1e3);
        let ratio = |side: &Side| format!("{:.2}", side.seconds / ours.seconds);
        let memory = |side: &Side| format!("{:.1} MB", side.megabytes);
        let [peer_time, peer_ratio, peer_memory] =
            peer.as_ref().map(|it| [time(it), ratio(it), memory(it)]).unwrap_or_default();
        let other = other.as_ref().map(|it| format!(" {}, {} |", ratio(it), memory(it)));
        println!(
            "| {} | {} | {peer_time} | {peer_ratio} | {} | {peer_memory} |{}",
            row.name,
            time(ours),
            memory(ours),
            other.unwrap_or_default()
        );
        Ok(())
    }

    fn race(&self, row: &Row, sides: &mut [Option<Side>]) -> Result<()> {
        let (mut expected, mut spent) = (None, 0.0);
        for side in sides.iter_mut().flatten() {
            // A child of this process would count this one's memory as its own.
            self.shell(&format!("{}\nrm -f peaks", row.before))?;
            side.seconds = self.turn(side, &["/usr/bin/time", "-f%M", "-aopeaks"])?;
            let peaks = fs::read_to_string(self.dir().join("peaks"))?;
            let peak = peaks.lines().filter_map(|line| line.parse::<u32>().ok()).max();
            side.megabytes = f64::from(peak.context("time gave no peak")?) * 1024.0 / 1e6;
            let result = self.shell(row.result)?;
            ensure!(
                *expected.get_or_insert_with(|| result.clone()) == result,
                "the results differ"
            );
            spent += side.seconds;
        }
        for _ in 1..MOST_ROUNDS {
            if spent >= self.budget {
                break;
            }
            for side in sides.iter_mut().flatten() {
                self.shell(row.before)?;
                let seconds = self.turn(side, &[])?;
                side.seconds = side.seconds.min(seconds);
                spent += seconds;
            }
        }
        Ok(())
    }

    /// Runs the side's commands, each as the arguments of `wrapper`, and gives their CPU time.
    fn turn(&self, side: &Side, wrapper: &[&str]) -> Result<f64> {
        let start = children_seconds();
        for line in side.commands.split(" && ") {
            let (line, input) = line.split_once(" <").map_or((line, None), |(a, b)| (a, Some(b)));
            let program = side.program.map(Path::to_string_lossy);
            let mut words =
                wrapper.iter().copied().chain(program.as_deref()).chain(line.split(' '));
            let mut command = self.command(words.next().context("a program")?);
            if let Some(input) = input {
                command.stdin(File::open(self.dir().join(input))?);
            }
            command.args(words).stdout(File::create(self.dir().join("out"))?);
            let output = command.output().with_context(|| line.to_owned())?;
            ensure!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        }
        Ok(children_seconds() - start)
    }

    fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.dir()).stdin(Stdio::null());
        command.env("GIT_CONFIG_GLOBAL", "/dev/null").env("GIT_CONFIG_NOSYSTEM", "1");
        for who in ["AUTHOR", "COMMITTER"] {
            command.env(format!("GIT_{who}_NAME"), "Bench");
            command.env(format!("GIT_{who}_EMAIL"), "bench@example.com");
        }
        command
    }
}

/// A `git daemon` on loopback, which ends when this is dropped.
pub struct Server {
    daemon: Child,
    pub url: String,
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.daemon.kill().and_then(|()| self.daemon.wait());
    }
}

/// The user and system time of all children that have ended.
fn children_seconds() -> f64 {
    gitpack_bench::cpu_seconds(libc::RUSAGE_CHILDREN)
}
