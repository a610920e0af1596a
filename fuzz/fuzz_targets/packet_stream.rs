//! Packet streams, and the missions' headers in each packet.

#![no_main]

use std::io::Read;

use mil1553_ccsds::{Packet, ReadError, Reader, glast, pus};

const LIMITS: [usize; 3] = [62, 248, 1024];

fn read_all(source: impl Read, stream: &[u8], limit: usize) -> Vec<Result<usize, String>> {
    let (mut reader, mut results) = (Reader::new(source, limit), Vec::new());
    loop {
        match reader.read() {
            Ok(Some(packet)) => {
                let octets = packet.octets().to_vec();
                let offset = reader.position().offset() as usize;
                assert!(octets.len() <= limit && stream[offset..].starts_with(&octets));
                results.push(Ok(offset));
            }
            Ok(None) => return results,
            Err(error) => {
                results.push(Err(error.to_string()));
                if !matches!(error, ReadError::Stream(error) if error.is_recoverable()) {
                    return results;
                }
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    for limit in LIMITS {
        assert_eq!(read_all(data, data, limit), read_all(mil1553_fuzz::Trickle(data), data, limit));
    }
    let mut rest = data;
    while let Ok((packet, after)) = Packet::split(rest) {
        let _ = (pus::Telemetry::parse(packet), pus::Telecommand::parse(packet));
        let _ = (glast::Telemetry::parse(packet), glast::Telecommand::parse(packet));
        rest = after;
    }
});
