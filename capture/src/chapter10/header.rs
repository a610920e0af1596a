//! Packet headers and checksums (10.6.1).

pub const SYNC: [u8; 2] = [0x25, 0xEB];
pub const HEADER_BYTES: usize = 24;
pub const SECONDARY_BYTES: usize = 12;
/// Every packet's body opens with a 32-bit channel-specific word.
pub const CHANNEL_WORD_BYTES: usize = 4;
/// The relative time counter has 48 bits.
pub const COUNTER_TICKS: i64 = 1 << 48;

/// The channel of the recorder's own packets, which no bus may have.
pub const RECORDER_CHANNEL: u16 = 0;

pub const SETUP: u8 = 0x01;
pub const TIME: u8 = 0x11;
pub const NETWORK_TIME: u8 = 0x12;
pub const MIL_STD_1553: u8 = 0x19;

/// Twice what the standard allows, as some recorders overstep it.
pub const MAX_PACKET_BYTES: usize = 1 << 20;
const MAX_SETUP_BYTES: usize = 1 << 27;
/// The data type version of IRIG 106-07, which has all that we write.
const VERSION: u8 = 3;

pub mod flag {
    pub const SECONDARY_HEADER: u8 = 1 << 7;
    pub const SECONDARY_STAMPS: u8 = 1 << 6;
    pub const SYNC_ERROR: u8 = 1 << 5;
    pub const OVERFLOW: u8 = 1 << 4;
    pub const TIME_FORMAT: u8 = 0b1100;
    pub const CHECKSUM: u8 = 0b11;
    pub const CHECKSUM_32: u8 = 3;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Header {
    pub channel: u16,
    pub packet_bytes: usize,
    pub data_bytes: usize,
    pub sequence: u8,
    pub flags: u8,
    pub data_type: u8,
    pub counter: i64,
}

impl Header {
    /// The header that `bytes` start with, if its sync, checksum and length are right.
    #[inline]
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let bytes: &[u8; HEADER_BYTES] = bytes.first_chunk()?;
        if bytes[..2] != SYNC || sum_words(&bytes[..22]) != little_endian(&bytes[22..]) as u16 {
            return None;
        }
        let header = Self {
            channel: little_endian(&bytes[2..4]) as u16,
            packet_bytes: little_endian(&bytes[4..8]) as usize,
            data_bytes: little_endian(&bytes[8..12]) as usize,
            sequence: bytes[13],
            flags: bytes[14],
            data_type: bytes[15],
            counter: little_endian(&bytes[16..22]) as i64,
        };
        let most = if header.data_type == SETUP { MAX_SETUP_BYTES } else { MAX_PACKET_BYTES };
        (header.body_start() + header.checksum_bytes()..=most).contains(&header.packet_bytes).then_some(header)
    }

    /// Where the first whole header in `bytes` starts.
    pub fn find(bytes: &[u8]) -> Option<usize> {
        bytes.windows(HEADER_BYTES).position(|window| window[0] == SYNC[0] && Self::parse(window).is_some())
    }

    pub fn emit(&self) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        bytes[..2].copy_from_slice(&SYNC);
        bytes[2..4].copy_from_slice(&self.channel.to_le_bytes());
        bytes[4..8].copy_from_slice(&(self.packet_bytes as u32).to_le_bytes());
        bytes[8..12].copy_from_slice(&(self.data_bytes as u32).to_le_bytes());
        bytes[12..16].copy_from_slice(&[VERSION, self.sequence, self.flags, self.data_type]);
        bytes[16..22].copy_from_slice(&self.counter.to_le_bytes()[..6]);
        let checksum = sum_words(&bytes[..22]);
        bytes[22..].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }

    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    pub fn is_time(&self) -> bool {
        matches!(self.data_type, TIME | NETWORK_TIME)
    }

    pub fn body_start(&self) -> usize {
        HEADER_BYTES + if self.has(flag::SECONDARY_HEADER) { SECONDARY_BYTES } else { 0 }
    }

    pub fn checksum_bytes(&self) -> usize {
        [0, 1, 2, 4][usize::from(self.flags & flag::CHECKSUM)]
    }
}

/// The number in up to eight bytes.
#[inline]
pub fn little_endian(bytes: &[u8]) -> u64 {
    let mut padded = [0; 8];
    padded[..bytes.len()].copy_from_slice(bytes);
    u64::from_le_bytes(padded)
}

#[inline]
fn sum_words(bytes: &[u8]) -> u16 {
    bytes.as_chunks().0.iter().fold(0, |sum, &word| sum.wrapping_add(u16::from_le_bytes(word)))
}

/// Continues `sum` over `bytes` in units of `width` bytes, modulo that width.
pub fn data_checksum(sum: u32, bytes: &[u8], width: usize) -> u32 {
    match width {
        1 => bytes.iter().fold(sum as u8, |sum, &byte| sum.wrapping_add(byte)).into(),
        2 => sum_words(bytes).wrapping_add(sum as u16).into(),
        4 => bytes.as_chunks().0.iter().fold(sum, |sum, &word| sum.wrapping_add(u32::from_le_bytes(word))),
        _ => 0,
    }
}

/// The time in a secondary header, if its checksum is right. The standard sums bytes; some writers sum words.
pub fn secondary_time(bytes: &[u8; SECONDARY_BYTES]) -> Option<u64> {
    let (summed, stored) = (&bytes[..10], little_endian(&bytes[10..]) as u16);
    let by_bytes: u16 = summed.iter().copied().map(u16::from).sum();
    (stored == by_bytes || stored == sum_words(summed)).then(|| little_endian(&bytes[..8]))
}
