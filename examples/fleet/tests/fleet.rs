//! The product and its release job, against `git http-backend` and nginx with TLS. `GITPACK` names the command.

#[allow(unexpected_cfgs, reason = "it names gitpack's features")]
#[path = "../../../tests/support/mod.rs"]
mod support;

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use fleet::{Identity, Product};
use gitpack::updater::{Built, Outcome, Storage, state_size};
use gitpack::{Engine, Sha256Id, hash::Sha256, zlib::Tiny};
use reqwless_update::host::{BLOCK, Flash, Network, block_on, random};
use reqwless_update::{Failure, Remote, Tls};
use support::nginx::{LOGIN, Nginx};
use support::servers::Origin;
use support::signing::{Key, can_sign};

const IMAGES: [&str; 4] = ["app-a.bin", "app-b.bin", "radio.bin", "settings.bin"];
const SLOT: usize = 10 * BLOCK;

/// The server's repository, a clone in which releases are made, and the web server.
struct Maker {
    server: Origin,
    clone: Origin,
    key: Key,
    nginx: Nginx,
}

impl Maker {
    fn new() -> Option<Self> {
        let [server, clone] = [(); 2].map(|()| Origin::new::<Sha256Id>());
        let maker = Self {
            nginx: Nginx::new(server.http())?,
            key: can_sign().then(Key::new)?,
            server,
            clone,
        };
        maker.clone.git(&format!("remote add origin {}", maker.server.path().display()));
        maker.sign_with(&maker.key);
        Some(maker)
    }

    fn sign_with(&self, key: &Key) {
        self.clone.git("config gpg.format ssh");
        self.clone
            .git(&format!("config user.signingKey {}", key.path().with_extension("").display()));
    }

    /// The radio image never changes.
    fn commit(&self, version: u8) -> Sha256Id {
        for (seed, path) in (1..).zip(IMAGES) {
            let version = if path == "radio.bin" { 0 } else { version };
            self.clone.write(
                path,
                [&[version][..], &support::noise(seed, 20_000 / seed as usize)].concat(),
            );
        }
        self.clone.commit()
    }

    /// Runs the job, and gives its message if it fails.
    fn release(&self, words: &str) -> Result<(), String> {
        let tools = Path::new(&env::var_os("GITPACK").unwrap()).parent().unwrap().to_owned();
        let path = [tools]
            .into_iter()
            .chain(env::split_paths(&env::var_os("PATH").unwrap()))
            .collect::<Vec<_>>();
        let mut job = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/release"));
        let git = support::git_command(&self.clone.path());
        job.envs(git.get_envs().filter_map(|(name, value)| Some((name, value?))));
        job.current_dir(self.clone.path())
            .args(words.split(' '))
            .env("PATH", env::join_paths(path).unwrap());
        job.env("IMAGES", IMAGES.join(" "))
            .env("SIGNERS", self.key.path())
            .env("FILES", self.nginx.path("files"));
        let output = job.output().unwrap();
        output.status.success().then_some(()).ok_or(String::from_utf8_lossy(&output.stderr).into())
    }

    /// The tags that the server's prepared updates are for.
    fn prepared_tags(&self) -> Vec<String> {
        let updates = self.server.git("for-each-ref --format=%(refname:lstrip=2) refs/updates");
        let tags =
            self.server.git("for-each-ref --format=%(objectname)%(refname:lstrip=2) refs/tags");
        let tag_of = |update: &str| {
            tags.lines().find(|it| it.starts_with(&update[..16])).map_or("stale", |it| &it[64..])
        };
        let mut tags: Vec<_> = updates.lines().map(|it| tag_of(it).to_owned()).collect();
        tags.sort();
        tags.dedup();
        tags
    }
}

#[derive(Clone, Copy)]
enum Way {
    Git,
    /// Through a redirect to another server.
    Web,
    Stick,
}

struct Device {
    serial_number: String,
    is_revision_b: bool,
    channel: &'static str,
    way: Way,
    /// Each image's two slots, and the state.
    flash: [Flash; 7],
}

impl Device {
    fn new(number: usize, channel: &'static str) -> Self {
        let size = |at| if at == 6 { state_size(BLOCK) } else { SLOT };
        Self {
            serial_number: format!("unit-{number}"),
            is_revision_b: number % 2 == 1,
            channel,
            way: [Way::Git, Way::Web, Way::Stick][number % 3],
            flash: std::array::from_fn(|at| Flash(vec![0xff; size(at)])),
        }
    }

    /// Starts, polls and installs. If that asks for a swap, it is played as MCUboot leaves it.
    fn run(&mut self, maker: &Maker) -> Result<Outcome<Sha256Id>, Failure> {
        let identity = Identity {
            is_revision_b: self.is_revision_b,
            is_on_beta: self.channel == "beta",
            serial_number: self.serial_number.as_bytes(),
            keys: &[maker.key.public()],
            built: Built::Unknown,
        };
        let [a, b, c, d, e, f, state] = &mut self.flash;
        let (mut engine, mut memory) = (Engine::with(Sha256::new(), Tiny::new()), [0; _]);
        let flash = Storage::new(a, b, state).also(c, d).also(e, f);
        let mut product = block_on(Product::start(&identity, flash, &mut engine, &mut memory))?;

        let file = format!("files/{}.bundle", self.channel);
        let path = if matches!(self.way, Way::Git) {
            "/repo".into()
        } else {
            format!("/elsewhere/{file}")
        };
        let (url, authority) =
            (&maker.nginx.url(&path), &fs::read(maker.nginx.path("ca.der")).unwrap());
        let tls =
            Some(Tls { authority, random: &mut random, received: &mut [0; _], sent: &mut [0; _] });
        let remote = &mut Remote {
            tcp: &Network,
            dns: &Network,
            url,
            login: Some(LOGIN),
            tls,
            headers: &mut [0; 1024],
        };
        let outcome = match self.way {
            Way::Stick => {
                block_on(product.read_stick(&fs::read(maker.nginx.path(&file)).unwrap()[..]))
            }
            _ => block_on(product.poll(remote)),
        }?;
        assert_eq!(block_on(product.install())?, matches!(outcome, Outcome::Ready { .. }));
        if let Outcome::Current(commit) = outcome {
            assert_eq!(product.running_commit(), Some(commit));
        }

        for [primary, secondary] in self.flash.as_chunks_mut().0 {
            if secondary.0[SLOT - 1] != 0xff {
                std::mem::swap(primary, secondary);
                primary.0[SLOT - 32] = 1;
                secondary.0[SLOT - BLOCK..].fill(0xff);
            }
        }
        Ok(outcome)
    }

    /// Whether it takes the release, and then runs git's files.
    #[track_caller]
    fn takes(&mut self, maker: &Maker, commit: Sha256Id) -> bool {
        if self.run(maker).unwrap() == Outcome::Held(commit) {
            return false;
        }
        assert_eq!(self.run(maker).unwrap(), Outcome::Current(commit));
        let paths = [IMAGES[usize::from(self.is_revision_b)], IMAGES[2], IMAGES[3]];
        for (path, primary) in paths.iter().zip(self.flash.iter().step_by(2)) {
            assert!(primary.0.starts_with(
                &maker.clone.git_with(&format!("cat-file blob {commit}:{path}"), b"")
            ));
            assert_eq!(primary.0[SLOT - 24], 1, "it is not confirmed");
        }
        true
    }
}

#[test]
fn a_release_goes_from_beta_to_a_share_of_the_fleet_to_all_and_can_be_pulled() {
    let Some(maker) = &Maker::new() else { return };
    let mut fleet: Vec<_> = (0..6).map(|number| Device::new(number, "stable")).collect();
    let mut tester = Device::new(3, "beta");
    let first = maker.commit(1);
    maker.release("stable 100 HEAD").unwrap();
    assert!(fleet.iter_mut().all(|device| device.takes(maker, first)));

    let second = maker.commit(2);
    maker.release("beta 100 HEAD").unwrap();
    assert!(tester.takes(maker, second) && fleet[0].takes(maker, first));

    // The fleet is small, so give each device a serial number on a known side of the share.
    let is_early = |serial: &String| {
        let hash: Sha256Id =
            maker.clone.object("blob", &[second.as_ref(), serial.as_bytes()].concat());
        hash.as_ref()[0] < 64
    };
    for (number, device) in fleet.iter_mut().enumerate() {
        let mut serials = (0..).map(|it| format!("unit-{number}-{it}"));
        device.serial_number = serials.find(|it| is_early(it) == (number < 3)).unwrap();
    }
    maker.release("stable 0 rollout/beta").unwrap();
    // Neither a later commit nor a stale tag in the clone gets into a change of the share.
    let third = maker.commit(3);
    maker.clone.git("update-ref refs/tags/rollout/stable HEAD");
    maker.release("stable 25").unwrap();
    let reached = Vec::from_iter(fleet.iter_mut().map(|device| device.takes(maker, second)));
    assert_eq!(reached, [true, true, true, false, false, false]);
    assert_eq!(
        maker.server.id::<Sha256Id>("stable^{}"),
        first,
        "older firmware would take it at once"
    );

    // Pulling it is publishing the last good commit again.
    maker.release(&format!("stable 100 {first}")).unwrap();
    maker.release("stable 100").unwrap();
    let pulled = maker.server.git(&format!("rev-parse {second}:app-a.bin"));
    let tag = maker.server.git("rev-parse rollout/stable");
    let pattern = format!("refs/updates/{}/*{}", &tag[..16], &pulled[..16]);
    assert!(!maker.server.git(&format!("for-each-ref {pattern}")).is_empty(), "no way back");
    assert!(fleet.iter_mut().all(|device| device.takes(maker, first)));
    maker.release("stable 100 HEAD").unwrap();
    assert!(fleet.iter_mut().all(|device| device.takes(maker, third)));
    assert_eq!(maker.server.id::<Sha256Id>("stable^{}"), third);
    assert_eq!(maker.prepared_tags(), ["beta", "rollout/beta", "rollout/stable", "stable"]);
}

#[test]
fn the_job_publishes_nothing_that_devices_would_refuse() {
    let Some(maker) = &Maker::new() else { return };
    maker.commit(1);
    maker.release("stable 100 HEAD").unwrap();
    let published = || {
        (
            maker.server.git("for-each-ref"),
            maker.clone.git("for-each-ref refs/tags"),
            fs::read(maker.nginx.path("files/stable.bundle")).unwrap(),
        )
    };
    let before = published();
    maker.commit(2);
    assert!(maker.release("stable 100% HEAD").unwrap_err().contains("not a percent"));
    assert!(maker.release("stabel 5").unwrap_err().contains("is no commit"));
    let stranger = Key::new();
    maker.sign_with(&stranger);
    assert!(maker.release("stable 5 HEAD").unwrap_err().contains("unknown key"));
    maker.sign_with(&maker.key);
    maker.clone.git("rm -q radio.bin");
    maker.clone.commit::<Sha256Id>();
    assert!(
        maker.release("stable 5 HEAD").unwrap_err().contains("radio.bin: there is no such path")
    );
    assert!(published() == before);
}
