//! gitpack as WebAssembly modules. `lib/` is their other half.
//!
//! Each feature builds one module: `sha1` and `sha256` a reader, and `fetch` the protocol's client.
//!
//! No pointer is handed out: a call asks the host for its arguments, and sends its reply or its
//! error there. Most replies are rows:
//!
//! ```text
//! 4 × f64    numbers, little-endian
//! 32 bytes   an id, padded with zeros
//! a name     in the rows of `tree`, `bundle` and `finish`; its length is the first number
//! ```

#![no_std]

#[cfg(feature = "fetch")]
mod fetch;
mod host;
mod memory;
#[cfg(not(feature = "fetch"))]
mod reader;
mod report;
mod subject;

/// No input makes the library panic, so only a bug gets here.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    core::arch::wasm32::unreachable()
}
