//! pcap and pcapng files.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| mil1553_fuzz::exercise_recording(data));
