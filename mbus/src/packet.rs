//! Packets, bit for bit: destination, code, argument and CRC-4, most significant bit first.

use core::fmt;

/// The width of the destination, of the code and of the checksum.
const FIELD_BITS: usize = 4;
const ARGUMENT_START: usize = 2 * FIELD_BITS;
/// A packet without an argument.
const SHORTEST_BITS: usize = 3 * FIELD_BITS;
const MASTER: u8 = 0;
const BROADCAST: u8 = 15;
/// x^4 + x + 1, without its top term.
const POLYNOMIAL: u8 = 0b0011;
/// The bus's definition gives no preset, so this one is our reading.
const CRC_PRESET: u8 = 0;

/// The 128 bits that one packet carries to or from a serial port.
pub type SerialBlock = [u8; 16];

/// A slave's address, 1 to 14.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(u8);

impl Address {
    /// The address, unless it is the master's 0, the broadcast address 15, or larger.
    #[must_use]
    pub const fn new(value: u8) -> Option<Self> {
        if value > MASTER && value < BROADCAST { Some(Self(value)) } else { None }
    }

    /// Its number.
    #[must_use]
    pub const fn get(self) -> u8 {
        self.0
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Whom a command is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Destination {
    /// One slave, which answers.
    Slave(Address),
    /// Every slave. None answers.
    Broadcast,
}

impl From<Address> for Destination {
    fn from(address: Address) -> Self {
        Self::Slave(address)
    }
}

/// The bits of one packet in the order that they are sent, whether valid or not.
#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub struct Bits {
    octets: [u8; Self::CAPACITY.div_ceil(8)],
    len: u8,
}

impl Bits {
    /// The length of the longest packet, a write of serial data.
    pub const CAPACITY: usize = SHORTEST_BITS + 8 + 128;

    /// Adds a bit, or returns false when full.
    pub fn push(&mut self, bit: bool) -> bool {
        let index = self.len();
        if index == Self::CAPACITY {
            return false;
        }
        self.octets[index / 8] |= u8::from(bit) << (7 - index % 8);
        self.len += 1;
        true
    }

    /// How many bits there are.
    #[must_use]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    /// Whether there is no bit.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bit at `index`, counted from the first sent.
    #[must_use]
    pub fn get(&self, index: usize) -> Option<bool> {
        (index < self.len()).then(|| self.octets[index / 8] & (0x80 >> (index % 8)) != 0)
    }

    /// The bits, first sent first.
    pub fn iter(&self) -> impl Iterator<Item = bool> + '_ {
        (0..self.len()).filter_map(|index| self.get(index))
    }

    fn crc(&self, bits: usize) -> u8 {
        self.iter().take(bits).fold(CRC_PRESET, |crc, bit| {
            let feedback = (crc >> (FIELD_BITS - 1) != 0) != bit;
            ((crc << 1) & 0xF) ^ if feedback { POLYNOMIAL } else { 0 }
        })
    }

    fn push_field(&mut self, value: u8, width: usize) {
        for shift in (0..width).rev() {
            self.push(value >> shift & 1 != 0);
        }
    }

    fn seal(destination: u8, code: u8, argument: &[&[u8]]) -> Self {
        let mut bits = Self::default();
        bits.push_field(destination, FIELD_BITS);
        bits.push_field(code, FIELD_BITS);
        for &octet in argument.iter().copied().flatten() {
            bits.push_field(octet, 8);
        }
        bits.push_field(bits.crc(bits.len()), FIELD_BITS);
        bits
    }

    /// Destination, code and argument. The checksum covers whatever was clocked, and is tested
    /// before the code is believed: a damaged code must not decide where the packet ends.
    fn open(&self) -> Result<(u8, u8, &[u8]), DecodeError> {
        let len = self.len();
        if len < SHORTEST_BITS || len % 8 != FIELD_BITS {
            return Err(DecodeError::Length(len));
        }
        let (found, expected) = (self.octets[len / 8] >> FIELD_BITS, self.crc(len - FIELD_BITS));
        if found != expected {
            return Err(DecodeError::Checksum { found, expected });
        }
        Ok((self.octets[0] >> FIELD_BITS, self.octets[0] & 0xF, &self.octets[ARGUMENT_START / 8..len / 8]))
    }
}

impl fmt::Debug for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|bit| write!(f, "{}", u8::from(bit)))
    }
}

/// Why some bits are not a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The number of bits suits no packet, or not the one that the code names.
    #[error("{0} bits are the wrong length")]
    Length(usize),
    /// The CRC-4 is wrong.
    #[error("checksum {found:X} should be {expected:X}")]
    Checksum {
        /// The last four bits.
        found: u8,
        /// The CRC of the bits before them.
        expected: u8,
    },
    /// No command or answer has this code.
    #[error("code {0} is unknown")]
    Code(u8),
    /// A command to the master, or an answer to anyone else.
    #[error("address {0} is the wrong destination")]
    Destination(u8),
}

/// What the master asks of a slave.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// ALV: acknowledge.
    Alive,
    /// SCH: start a conversion.
    SampleChannel {
        /// The input to convert.
        channel: u8,
    },
    /// WCD: write a configuration register.
    WriteConfiguration {
        /// The register.
        address: u8,
        /// Its new content.
        data: u8,
    },
    /// WSD: send a block out of a serial port.
    WriteSerial {
        /// The port.
        channel: u8,
        /// The block.
        data: SerialBlock,
    },
    /// WDO: set a digital output.
    WriteOutput {
        /// The output.
        output: u8,
        /// Its new state.
        data: u8,
    },
    /// SLS: send the last sample.
    SendLastSample {
        /// The input.
        channel: u8,
    },
    /// SCA: send a configuration register.
    SendConfiguration {
        /// The register.
        address: u8,
    },
    /// SSD: send a block that a serial port has received.
    SendSerial {
        /// The port.
        channel: u8,
    },
    /// RES: return to the state after power-on. Valid only as a broadcast.
    Reset,
}

impl Command {
    /// By code.
    const MNEMONICS: [&'static str; 9] = ["ALV", "SCH", "WCD", "WSD", "WDO", "SLS", "SCA", "SSD", "RES"];

    /// Its three-letter name.
    #[must_use]
    pub fn mnemonic(&self) -> &'static str {
        self.with_fields(|code, _| Self::MNEMONICS[usize::from(code)])
    }

    fn with_fields<T>(&self, take: impl FnOnce(u8, &[&[u8]]) -> T) -> T {
        match *self {
            Self::Alive => take(0, &[]),
            Self::SampleChannel { channel } => take(1, &[&[channel]]),
            Self::WriteConfiguration { address, data } => take(2, &[&[address, data]]),
            Self::WriteSerial { channel, data } => take(3, &[&[channel], &data]),
            Self::WriteOutput { output, data } => take(4, &[&[output, data]]),
            Self::SendLastSample { channel } => take(5, &[&[channel]]),
            Self::SendConfiguration { address } => take(6, &[&[address]]),
            Self::SendSerial { channel } => take(7, &[&[channel]]),
            Self::Reset => take(8, &[]),
        }
    }

    /// The packet that carries it.
    #[must_use]
    pub fn encode(&self, to: impl Into<Destination>) -> Bits {
        let destination = match to.into() {
            Destination::Slave(address) => address.get(),
            Destination::Broadcast => BROADCAST,
        };
        self.with_fields(|code, argument| Bits::seal(destination, code, argument))
    }

    /// The command in a packet, and whom it is for.
    pub fn decode(bits: &Bits) -> Result<(Destination, Self), DecodeError> {
        let (destination, code, argument) = bits.open()?;
        let to = match destination {
            BROADCAST => Destination::Broadcast,
            _ => Address::new(destination).ok_or(DecodeError::Destination(destination))?.into(),
        };
        let wrong_length = DecodeError::Length(bits.len());
        let command = match (code, argument) {
            (0, []) => Self::Alive,
            (1, &[channel]) => Self::SampleChannel { channel },
            (2, &[address, data]) => Self::WriteConfiguration { address, data },
            (3, &[channel, ref data @ ..]) => {
                Self::WriteSerial { channel, data: data.try_into().or(Err(wrong_length))? }
            }
            (4, &[output, data]) => Self::WriteOutput { output, data },
            (5, &[channel]) => Self::SendLastSample { channel },
            (6, &[address]) => Self::SendConfiguration { address },
            (7, &[channel]) => Self::SendSerial { channel },
            (8, []) => Self::Reset,
            (0..=8, _) => return Err(wrong_length),
            _ => return Err(DecodeError::Code(code)),
        };
        Ok((to, command))
    }

    /// The kind of answer that tells of success, with its data zeroed.
    #[must_use]
    pub fn expected_answer(&self) -> Answer {
        match self {
            Self::SendLastSample { .. } => Answer::LastSample(0),
            Self::SendConfiguration { .. } => Answer::Register(0),
            Self::SendSerial { .. } => Answer::Serial(SerialBlock::default()),
            _ => Answer::Acknowledge,
        }
    }
}

/// What a slave says to the master.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Answer {
    /// ACK: done.
    Acknowledge,
    /// LSR: the last sample.
    LastSample(u16),
    /// CRG: a configuration register.
    Register(u8),
    /// CCH: a block from a serial port.
    Serial(SerialBlock),
    /// NAC: understood, but it cannot be done.
    NegativeAcknowledge,
}

impl Answer {
    /// Its three-letter name.
    #[must_use]
    pub fn mnemonic(&self) -> &'static str {
        match self {
            Self::Acknowledge => "ACK",
            Self::LastSample(_) => "LSR",
            Self::Register(_) => "CRG",
            Self::Serial(_) => "CCH",
            Self::NegativeAcknowledge => "NAC",
        }
    }

    /// The packet that carries it.
    #[must_use]
    pub fn encode(&self) -> Bits {
        match *self {
            Self::Acknowledge => Bits::seal(MASTER, 0, &[]),
            Self::LastSample(result) => Bits::seal(MASTER, 1, &[&result.to_be_bytes()]),
            Self::Register(data) => Bits::seal(MASTER, 2, &[&[data]]),
            Self::Serial(data) => Bits::seal(MASTER, 3, &[&data]),
            Self::NegativeAcknowledge => Bits::seal(MASTER, 15, &[]),
        }
    }

    /// The answer in a packet.
    pub fn decode(bits: &Bits) -> Result<Self, DecodeError> {
        let (destination, code, argument) = bits.open()?;
        if destination != MASTER {
            return Err(DecodeError::Destination(destination));
        }
        let wrong_length = DecodeError::Length(bits.len());
        match (code, argument) {
            (0, []) => Ok(Self::Acknowledge),
            (1, &[high, low]) => Ok(Self::LastSample(u16::from_be_bytes([high, low]))),
            (2, &[data]) => Ok(Self::Register(data)),
            (3, data) => data.try_into().map(Self::Serial).or(Err(wrong_length)),
            (15, []) => Ok(Self::NegativeAcknowledge),
            (0..=2 | 15, _) => Err(wrong_length),
            _ => Err(DecodeError::Code(code)),
        }
    }
}
