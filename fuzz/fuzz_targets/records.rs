#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    haos_clover::fuzzing::records(input);
});
