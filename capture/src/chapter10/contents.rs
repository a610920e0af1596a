//! What a file holds, for the user who finds no 1553 in it.

use crate::error::count;

const DATA_TYPES: usize = 256;

/// The packets of each data type.
#[derive(Debug)]
pub struct Contents(Box<[u64; DATA_TYPES]>);

impl Default for Contents {
    fn default() -> Self {
        Self(Box::new([0; DATA_TYPES]))
    }
}

impl Contents {
    pub fn add(&mut self, data_type: u8) {
        self.0[usize::from(data_type)] += 1;
    }

    pub fn describe(&self) -> String {
        let present = (0..=u8::MAX).zip(*self.0).filter(|&(_, packets)| packets > 0);
        let kinds = present.map(|(data_type, packets)| {
            format!("{} (type 0x{data_type:02X})", count(packets, &format!("{} packet", name(data_type))))
        });
        kinds.collect::<Vec<_>>().join(", ")
    }
}

fn name(data_type: u8) -> &'static str {
    match data_type {
        0x00 => "user-defined",
        0x01 => "setup",
        0x02 => "event",
        0x03 => "index",
        0x08..=0x0A => "PCM",
        0x11 | 0x12 => "time",
        0x19 => "1553",
        0x1A => "16PP194",
        0x21 => "analog",
        0x29 => "discrete",
        0x30 => "message data",
        0x38 => "ARINC 429",
        0x40..=0x44 => "video",
        0x48..=0x4A => "image",
        0x50 => "UART",
        0x58 | 0x59 => "IEEE 1394",
        0x60 => "parallel",
        0x68 | 0x69 => "Ethernet",
        0x70..=0x72 => "TSPI",
        0x78 => "CAN",
        0x79 | 0x7A => "Fibre Channel",
        _ => "unknown",
    }
}
