//! A program that links only if nothing that it calls can panic. It is never run.
//!
//! Its panic handler needs a symbol that does not exist. Every input is hidden from the optimizer and
//! every result is used, so a check is dropped only where it cannot fail for any input.

#![no_std]
#![no_main]

mod bootloader;
mod devices;
mod futures;
mod jobs;
mod machine;
mod signatures;
mod streams;
mod updater;
mod views;

use devices::{Opaque, any};
use gitpack::{ObjectId, Sha1Id, Sha256Id};

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    unsafe extern "C" {
        safe fn a_panic_path_is_left() -> !;
    }
    a_panic_path_is_left()
}

fn probe<I: ObjectId>() {
    views::all::<I, &[u8]>(any(&[]));
    views::all::<I, Opaque>(Opaque);
    views::in_memory::<I>();
    streams::all::<I>();
    signatures::all::<I>();
}

#[unsafe(no_mangle)]
extern "C" fn _start() {
    if cfg!(feature = "futures") {
        return futures::all();
    }
    probe::<Sha1Id>();
    probe::<Sha256Id>();
    bootloader::all();
    jobs::all();
    machine::all();
    updater::all();
}
