//! The updater of `update.rs`, which checks Ed25519 signatures in software.

#![no_std]
#![no_main]

use firmware::update::{self, Memory};
use gitpack::sshsig::Ed25519;

#[cortex_m_rt::entry]
fn main() -> ! {
    // `entry` turns this into a `&'static mut`.
    static mut MEMORY: Memory = Memory::NEW;

    update::run(MEMORY, Ed25519::new())
}
