#![no_main]

#[path = "../../../tests/command/parsers/undo.rs"]
mod undo;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    undo::check(bytes);
});
