#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| meterhop_test_support::exercise::trace(bytes));
