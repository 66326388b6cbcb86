//! The arguments of `gitpack update`.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use gitpack::sshsig::PublicKey;
use gitpack::updater::{Built, Images, Plan};

use super::flash::SLOT_BLOCK;
use crate::images::Source;
use crate::options::{self, Global};
use crate::usage::usage;

/// Fetch a new release of signed images, as a device does, with files for flash
///
/// DIR/running is the image that runs; it may be missing, and is only read. Prints "ready COMMIT"
/// if DIR/next is a new image: rename it to DIR/running, or remove it to give that release up.
/// Prints "current COMMIT" if there is nothing to install, and "held COMMIT" if the release's rollout
/// has not reached this device. A prepared update that is interrupted goes on at the next run.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  gitpack update https://git.example.com/fw.git refs/tags/stable:app.bin device --signers key.pub
  gitpack update /media/stick/stable.bundle refs/tags/stable:app.bin device --standalone --signers key.pub")]
#[command(group = clap::ArgGroup::new("trust").required(true))]
pub struct Args {
    /// git://, http:// or https://, the last two perhaps with USER:TOKEN@ before the host
    pub url: OsString,
    /// A branch or tag, and the image's path in its commit
    #[arg(value_name = "REF:PATH")]
    pub source: OsString,
    /// The directory of the images and the state, which is made if need be
    pub dir: PathBuf,
    /// A further image of the same release. The second is DIR/running.2 and DIR/next.2, and so on
    #[arg(long, value_name = "PATH")]
    pub also: Vec<OsString>,
    /// Take only a tag, or a branch's commit, that is signed by one of these keys: lines of SSH
    /// .pub files or of git's allowed_signers
    #[arg(long, value_name = "FILE", group = "trust")]
    pub signers: Option<PathBuf>,
    /// Check no signature
    #[arg(long, group = "trust")]
    insecure: bool,
    /// URL is the path or the http(s) address of a file that prepare has written with --standalone
    #[arg(long)]
    pub standalone: bool,
    /// Download no image, and change nothing. For a new release, print "offer COMMIT", its signed date,
    /// an empty line and its signed message
    #[arg(long)]
    pub check: bool,
    /// Fail if REF names another commit
    #[arg(long, value_name = "COMMIT", value_parser = commit)]
    pub expect: Option<String>,
    /// Any text that sets this device apart, for its place in a release's "Rollout: PERCENT"
    #[arg(long, value_name = "TEXT", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    device_id: Option<String>,
    /// Also take a release that is older than the one that runs
    #[arg(long)]
    allow_older: bool,
    /// Never take git's own pack, which starts over after each interruption
    #[arg(long)]
    prepared_only: bool,
    /// The size of each spare slot, a multiple of 512
    #[arg(long, value_name = "SIZE", default_value = "2G", value_parser = slot_size)]
    pub slot_size: u32,
    /// Give up on a server that is silent for this long
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
    pub timeout: u32,
}

fn slot_size(text: &str) -> Result<u32, String> {
    let size = u32::try_from(options::size(text)?).ok();
    size.filter(|size| (1..=2 << 30).contains(size) && size.is_multiple_of(SLOT_BLOCK as u32))
        .ok_or_else(|| "a slot's size is a multiple of 512, up to 2G".to_owned())
}

fn commit(text: &str) -> Result<String, &'static str> {
    let is_id = [40, 64].contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_id.then(|| text.to_ascii_lowercase()).ok_or("it is a commit's whole id")
}

impl Args {
    pub fn asks_first(&self) -> bool {
        self.check || self.expect.is_some()
    }

    pub fn plan<'a>(
        &'a self,
        source: &Source<'a>,
        keys: Option<&'a [PublicKey]>,
        global: &Global,
    ) -> Result<Plan<'a, { Images::MAX }>> {
        let mut plan = Plan::insecure(source.name, source.all_paths()).map_err(|_| {
            usage(format!("{:?} is not a ref's name, a colon and a path", self.source))
        })?;
        if let Some(keys) = keys {
            plan = Plan::new(source.name, source.all_paths(), keys, Built::Unknown)
                .map_err(|_| usage("--signers has more than three authorities"))?;
        }
        plan.set_limits(global.limits()).set_standalone(self.standalone);
        plan.set_device_id(self.device_id.as_deref().unwrap_or("").as_bytes());
        if self.allow_older {
            plan.allow_older();
        }
        if self.prepared_only {
            plan.forbid_pack();
        }
        if self.asks_first() {
            plan.offer_again();
        }
        Ok(plan)
    }
}
