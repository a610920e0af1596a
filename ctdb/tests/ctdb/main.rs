//! The crate through its public interface.

mod controller;
mod endurance;
mod interface;
mod polled;
mod schedule;
mod terminal;

use std::time::Duration;

use ctdb::{Error, Wait};
use lib1553::mock::{Fault, VirtualBus};
use lib1553::{RtAddress, Subaddress};
use mil1553_ccsds::Packet;

const LAT: RtAddress = RtAddress::of::<3>();

fn sa(number: u8) -> Subaddress {
    Subaddress::new(number).unwrap()
}

fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// A packet of `octets` in all whose APID is 0x200 + `mark`, and whose data is all `mark`.
fn packet(mark: u8, octets: usize) -> Vec<u8> {
    let [high, low] = u16::try_from(octets - 7).unwrap().to_be_bytes();
    let mut packet = vec![0x02, mark, 0xC0, 0x00, high, low];
    packet.resize(octets, mark);
    packet
}

/// A full message: these words, then zeros.
fn message(words: &[u16]) -> [u16; 32] {
    std::array::from_fn(|index| words.get(index).copied().unwrap_or(0))
}

fn inject(bus: &VirtualBus, fault: &str) {
    bus.inject(fault.parse::<Fault>().unwrap()).unwrap();
}

/// All that a queue holds now.
fn drain(receive: impl Fn(&mut Vec<u8>, Wait) -> Result<Packet<'_>, Error>) -> Vec<Vec<u8>> {
    std::iter::from_fn(|| receive(&mut Vec::new(), Wait::No).ok().map(|packet| packet.octets().to_vec())).collect()
}
