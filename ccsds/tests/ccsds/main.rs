//! The crate through its public interface.

mod formats;
mod ledger;
mod queues;
mod streams;

use mil1553_ccsds::{Apid, Generator, PacketType};

fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

fn packets(lengths: &[usize]) -> Vec<Vec<u8>> {
    let mut generator = Generator::new(PacketType::Telemetry, Apid::masked(0x123), 1);
    lengths.iter().map(|&octets| generator.packet(octets).octets().to_vec()).collect()
}
