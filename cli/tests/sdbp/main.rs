//! `demo`, and the `sdbp` commands that put packets on a bus.

#[path = "../common/mod.rs"]
mod common;
mod live;
mod run;

/// TC(17,1) to APID 0x500, which asks for an acceptance report.
const CONNECTION_TEST: [u8; 12] = [0x1D, 0x00, 0xC0, 0x00, 0x00, 0x05, 0x01, 0x11, 0x01, 0x00, 0xE4, 0x44];

/// A packet of `octets` whose data are all `fill`.
fn packet(octets: usize, fill: u8) -> Vec<u8> {
    let [high, low] = (octets as u16 - 7).to_be_bytes();
    [&[0x01, 0x23, 0xC0, fill, high, low][..], &vec![fill; octets - 6]].concat()
}

/// `count` packets of many lengths up to `limit`, odd ones among them.
fn packets(count: u8, limit: usize) -> Vec<u8> {
    (0..count).flat_map(|index| packet(limit - usize::from(index) * 37 % (limit - 7), index)).collect()
}
