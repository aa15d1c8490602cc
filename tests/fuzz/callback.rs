#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| authd_daemon::fuzz::callback(input));
