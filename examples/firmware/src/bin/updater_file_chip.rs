//! The updater of `update.rs`, with a security chip for its hashes and signatures.
//!
//! The chip hangs on the UART, where `ci/security-chip.py` plays it.

#![no_std]
#![no_main]

use embedded_io::{Read, Write};
use firmware::Uart;
use firmware::update::{self, Memory};
use gitpack::sshsig::Verifier;

/// A command is a letter and its fields. Each of those follows a byte for its length.
struct Chip {
    line: Uart,
    has_failed: bool,
}

impl Chip {
    #[inline(never)]
    fn send(&mut self, bytes: &[u8]) {
        for byte in [bytes.len() as u8].iter().chain(bytes) {
            self.has_failed |= self.line.write(&[*byte]).is_err();
        }
    }

    fn receive(&mut self, answer: &mut [u8]) -> bool {
        answer.chunks_mut(1).all(|byte| self.line.read(byte).is_ok()) && !self.has_failed
    }
}

impl Verifier for Chip {
    fn reset(&mut self) {
        self.has_failed = false;
        self.send(b"r");
    }

    fn update(&mut self, bytes: &[u8]) {
        for piece in bytes.chunks(255) {
            self.send(b"u");
            self.send(piece);
        }
    }

    fn finish(&mut self, digest: &mut [u8; 64]) -> bool {
        self.send(b"f");
        self.receive(digest)
    }

    fn verify(&mut self, key: &[u8; 32], message: &[u8], signature: &[u8; 64]) -> bool {
        let mut verdict = [0];
        [&b"v"[..], key, message, signature].iter().for_each(|field| self.send(field));
        self.receive(&mut verdict) && verdict == [1]
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    // `entry` turns this into a `&'static mut`.
    static mut MEMORY: Memory = Memory::NEW;

    update::run(MEMORY, Chip { line: Uart::open(), has_failed: false })
}
