//! Interface tables as CSV, TOML, XLSX and ODS.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| mil1553_fuzz::exercise_table(data));
