#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    gitpack_fuzz::checks::standalone(bytes);
});
