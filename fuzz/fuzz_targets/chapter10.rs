//! Chapter 10 files, as they are and with their header checksums put right.

#![no_main]

const SYNC: [u8; 2] = [0x25, 0xEB];
const SUMMED_BYTES: usize = 22;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut file = [&SYNC, data.strip_prefix(&SYNC).unwrap_or(data)].concat();
    mil1553_fuzz::exercise_recording(&file);
    // Otherwise nearly every change to a header would end at its checksum.
    for start in 0..file.len().saturating_sub(SUMMED_BYTES + 1) {
        if file[start..].starts_with(&SYNC) {
            let (words, _) = file[start..][..SUMMED_BYTES].as_chunks();
            let sum = words.iter().fold(0, |sum: u16, &word| sum.wrapping_add(u16::from_le_bytes(word)));
            file[start + SUMMED_BYTES..][..2].copy_from_slice(&sum.to_le_bytes());
        }
    }
    mil1553_fuzz::exercise_recording(&file);
});
