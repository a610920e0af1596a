//! The messages of QEMU's `x-pci-proxy-dev`, which sends every access of a guest to another process.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;

const MEMORY_MAP: u32 = 0;
const ANSWER: u64 = 1;
const CONFIG_WRITE: u32 = 2;
const CONFIG_READ: u32 = 3;
const BAR_WRITE: u32 = 4;
const BAR_READ: u32 = 5;
const INTERRUPT_DESCRIPTORS: u32 = 6;
const MACHINE_RESET: u32 = 7;

const HEADER_BYTES: usize = 16;
/// The memory map is the longest payload.
const MAX_PAYLOAD_BYTES: usize = 256;

pub enum Request {
    /// Needs no answer, and says nothing that a card without DMA cares about.
    Notice,
    MachineReset,
    /// A write has a value.
    Config {
        offset: usize,
        bytes: usize,
        value: Option<u32>,
    },
    Memory {
        address: u64,
        bytes: usize,
        value: Option<u64>,
    },
}

pub struct Proxy(pub UnixStream);

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |value, &byte| value << u8::BITS | u64::from(byte))
}

impl Proxy {
    pub fn request(&mut self) -> io::Result<Request> {
        let mut header = [0; HEADER_BYTES];
        self.0.read_exact(&mut header)?;
        let command = number(&header[..4]) as u32;
        let mut payload = [0; MAX_PAYLOAD_BYTES];
        let used = payload.get_mut(..number(&header[8..]) as usize).ok_or(io::ErrorKind::InvalidData)?;
        self.0.read_exact(used)?;
        Ok(match command {
            MEMORY_MAP | INTERRUPT_DESCRIPTORS => Request::Notice,
            MACHINE_RESET => Request::MachineReset,
            CONFIG_READ | CONFIG_WRITE => Request::Config {
                offset: number(&payload[..4]) as usize,
                value: (command == CONFIG_WRITE).then_some(number(&payload[4..8]) as u32),
                bytes: number(&payload[8..12]) as usize,
            },
            BAR_READ | BAR_WRITE => Request::Memory {
                address: number(&payload[..8]),
                value: (command == BAR_WRITE).then_some(number(&payload[8..16])),
                bytes: number(&payload[16..20]) as usize,
            },
            other => return Err(io::Error::other(format!("QEMU sent the unknown command {other}"))),
        })
    }

    pub fn answer(&mut self, value: u64) -> io::Result<()> {
        let message = [ANSWER, size_of::<u64>() as u64, value].map(u64::to_le_bytes);
        self.0.write_all(message.as_flattened())
    }
}
