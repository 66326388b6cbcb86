//! Runs the device's code on a host: `reqwless-update sha1|sha256 URL REF:PATH KEY.pub DIR`.
//!
//! The files `running` and `state` in DIR stand for flash, and may be missing. It prints
//! `current COMMIT`, or `ready COMMIT` with the image in `DIR/next`; rename that to `running` to play
//! the bootloader. The variable `LOGIN` may hold `USER:PASSWORD`. For an `https` URL, `AUTHORITY` names
//! the certificate to trust, in DER.

use std::error::Error;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;
use std::{env, fs, thread};

use gitpack::hash::{Sha256, TinySha1};
use gitpack::sshsig::{PublicKey, Signers};
use gitpack::updater::{Boot, Built, Outcome, Storage, Updater, state_size};
use gitpack::{Engine, Hasher, zlib::Tiny};
use reqwless_update::host::{BLOCK, Flash, Network, block_on, random};
use reqwless_update::{Failure, Remote, Tls, update};

const SLOT: usize = 1 << 20;

fn main() -> ExitCode {
    let args: Vec<String> = env::args().skip(1).collect();
    let result = match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["sha1", url, source, key, dir] => run(TinySha1::new(), url, source, key, dir.as_ref()),
        ["sha256", url, source, key, dir] => run(Sha256::new(), url, source, key, dir.as_ref()),
        _ => Err("usage: reqwless-update sha1|sha256 URL REF:PATH KEY.pub DIR".into()),
    };
    if let Err(error) = result {
        eprintln!("{error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn run(
    hasher: impl Hasher,
    url: &str,
    source: &str,
    key: &str,
    dir: &Path,
) -> Result<(), Box<dyn Error>> {
    let keys = [fs::read_to_string(key)?.parse::<PublicKey>()?];
    let (mut engine, mut memory) = (Engine::with(hasher, Tiny::new()), [0; 1024]);
    // Firmware gives the date of its build. This program is not the image that it updates.
    let mut updater =
        Updater::new(source, Signers::new(&keys), Built::Unknown, &mut engine, &mut memory)?;
    let mut storage = Storage::new(
        Flash::load(&dir.join("running"), SLOT)?,
        Flash::load(&dir.join("next"), SLOT)?,
        Flash::load(&dir.join("state"), state_size(BLOCK))?,
    );
    let login = env::var("LOGIN").unwrap_or_default();
    let authority = env::var_os("AUTHORITY").map(fs::read).transpose()?;
    let (random, received, sent) = (&mut random, &mut [0; _], &mut [0; _]);
    let mut remote = Remote {
        tcp: &Network,
        dns: &Network,
        tls: authority.as_deref().map(|authority| Tls { authority, random, received, sent }),
        url,
        login: login.split_once(':'),
        headers: &mut [0; 1024],
    };

    // A device backs off for minutes and hours, and adds a random part.
    let mut pauses = [1, 2].into_iter();
    let outcome = loop {
        let outcome =
            block_on(update(&mut updater, &mut remote, &mut storage, Boot::Confirmed, |_| {}));
        match (&outcome, pauses.next()) {
            (Err(Failure::Busy { seconds, .. }), Some(pause)) => {
                thread::sleep(Duration::from_secs(pause.max(*seconds).into()));
            }
            _ => break outcome,
        }
    };

    let (_, spare, state) = storage.into_parts();
    fs::create_dir_all(dir)?;
    fs::write(dir.join("state"), state.0)?;
    match outcome? {
        Outcome::Ready { commit, size, .. } => {
            fs::write(dir.join("next"), &spare.0[..size as usize])?;
            println!("ready {commit}");
        }
        Outcome::Current(commit) | Outcome::Skipped(commit) => println!("current {commit}"),
        other => println!("{other:?}"),
    }
    Ok(())
}
