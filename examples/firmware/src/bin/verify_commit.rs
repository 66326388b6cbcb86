//! Checks the signature of a commit in flash.
//!
//! Arguments: the commit's size, and the Base64 of an Ed25519 key.

#![no_std]
#![no_main]

use embedded_storage::nor_flash::ReadNorFlash;
use firmware::{Flash, host};
use gitpack::Sha1Id;
use gitpack::error::Refusal;
use gitpack::object::Commit;
use gitpack::sshsig::{PublicKey, Signers};

#[cortex_m_rt::entry]
fn main() -> ! {
    // `entry` turns these into `&'static mut`.
    static mut LINE: [u8; 256] = [0; 256];
    static mut COMMIT: [u8; 768] = [0; 768];

    let mut words = host::arguments(LINE);
    let size = words.next().and_then(host::parse_number);
    let (Some(size), Some(key)) = (size, words.next().and_then(parse_key)) else {
        firmware::fail("usage: COMMIT-SIZE KEY")
    };
    if Flash::open().read(0, COMMIT).is_err() {
        firmware::fail("flash failed")
    }
    let Some(Ok(commit)) = COMMIT.get(..size as usize).map(Commit::<Sha1Id>::new) else {
        firmware::fail("no commit")
    };
    match Signers::new(&[key]).verify_commit(&commit) {
        Ok(_) => firmware::exit(true),
        Err(Refusal::BadSignature) => firmware::fail("bad signature"),
        Err(_) => firmware::fail("untrusted"),
    }
}

fn parse_key(base64: &[u8]) -> Option<PublicKey> {
    let mut line = [b' '; 80];
    line[..11].copy_from_slice(b"ssh-ed25519");
    line[12..].copy_from_slice(<&[u8; 68]>::try_from(base64).ok()?);
    PublicKey::parse(str::from_utf8(&line).ok()?).ok()
}
