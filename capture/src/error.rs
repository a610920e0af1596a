//! What stops a reader, and what it only warns of.

use std::{fmt, io};

/// Why a recording cannot be read any further.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Reading failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The input is something else; the text says how that shows.
    #[error("not a recording: {0}")]
    NotARecording(String),
    /// A line of a text log is wrong.
    #[error("line {line}: {cause}")]
    #[non_exhaustive]
    Line {
        /// The line, counted from 1.
        line: u64,
        /// What is wrong there.
        cause: SyntaxError,
    },
}

/// Text that does not spell what it should.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SyntaxError(pub(crate) String);

impl SyntaxError {
    /// Enough of a token to find it by.
    const SHOWN_CHARS: usize = 40;

    pub(crate) fn expected(what: &str, found: &str) -> Self {
        let shown: String = found.chars().take(Self::SHOWN_CHARS).collect();
        match found {
            "" => Self(format!("expected {what}")),
            _ => Self(format!("expected {what}, found `{}`", mil1553_text::printable(&shown))),
        }
    }
}

/// Damage that a reader got past.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Warning {
    /// Where the packet, the garbage or the line starts, in bytes from the start of the input.
    pub offset: u64,
    /// What is wrong there.
    pub damage: Damage,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "offset {}: {}", self.offset, self.damage)
    }
}

/// A number and its noun, which takes an s in the plural.
pub(crate) fn count(number: impl Into<u64>, noun: &str) -> String {
    match number.into() {
        1 => format!("1 {noun}"),
        number => format!("{number} {noun}s"),
    }
}

/// The kinds of damage.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Damage {
    /// Bytes that belong to no packet were skipped.
    #[error("skipped {bytes} bytes that are not a packet")]
    Garbage {
        /// How many.
        bytes: u64,
    },
    /// A packet's data checksum is wrong. Its content is used all the same.
    #[error("wrong data checksum in a packet of type 0x{data_type:02X} (stored {stored:X}, computed {computed:X})")]
    DataChecksum {
        /// The packet's data type.
        data_type: u8,
        /// The checksum in the packet.
        stored: u32,
        /// The sum of its data.
        computed: u32,
    },
    /// A secondary header's checksum is the sum of neither its bytes nor its words.
    #[error("wrong secondary header checksum")]
    SecondaryChecksum,
    /// The input ends, or another packet starts, inside a packet. Its whole messages are read.
    #[error("packet cut short after {present} of {length} bytes")]
    Cut {
        /// The bytes that are there.
        present: u64,
        /// The packet's length by its header.
        length: u64,
    },
    /// The input ends inside a packet header.
    #[error("the recording is cut short in a packet header")]
    CutHeader,
    /// A packet's data length is more than the packet has room for.
    #[error("data length {length} in a packet with room for {room} bytes")]
    DataLength {
        /// The data length by the header.
        length: u64,
        /// The room by the packet length.
        room: u64,
    },
    /// A 1553 packet holds another number of whole messages than it says.
    #[error("the packet announces {announced} messages and holds {found}")]
    MessageCount {
        /// The count in the packet.
        announced: u32,
        /// The messages that were read from it.
        found: u32,
    },
    /// A time packet holds no valid time, so the clock before it stays in force.
    #[error("the time packet holds no valid time")]
    Time,
    /// A text log ends part-way through a message.
    #[error("the log is cut short in line {line}")]
    CutLine {
        /// The line, counted from 1.
        line: u64,
    },
    /// A time packet says that its time is not valid, so the clock before it stays in force. It is told once in a row.
    #[error("time channel {channel} marks its time as not valid")]
    TimeMarkedInvalid {
        /// The time channel.
        channel: u16,
    },
    /// The time packets have a time of day and no date. It is told once in a recording.
    #[error("the time packets give day 000, so the date is unknown")]
    DayZero,
    /// An external time source has turned up late.
    #[error("the time of day comes from channel {to} from here on, and came from channel {from} before")]
    TimeChannel {
        /// The channel so far.
        from: u16,
        /// The channel from here on.
        to: u16,
    },
    /// A packet has the flag "RTC sync error". It is told once in a row for each channel.
    #[error("channel {channel} reports a sync error of its counter, so its times may be wrong")]
    CounterSync {
        /// The channel.
        channel: u16,
    },
    /// A packet's messages are stamped in the reserved format, and all get the packet's time.
    #[error("the time stamps have a reserved format, so every message gets the packet's time")]
    StampFormat,
    /// A channel's sequence numbers have a gap. Its next message is marked as an overrun.
    #[error("channel {channel} lacks {} before this one", count(*packets, "packet"))]
    LostPackets {
        /// The channel.
        channel: u16,
        /// How many, modulo 256.
        packets: u8,
    },
    /// A packet comes after one that it should precede. Its messages are read where they stand.
    #[error("packet {sequence} of channel {channel} is out of order")]
    LatePacket {
        /// The channel.
        channel: u16,
        /// The packet's sequence number.
        sequence: u8,
    },
    /// A packet has the sequence number of the one before it. Its messages are read all the same.
    #[error("packet {sequence} of channel {channel} is repeated, or 255 are missing before it")]
    RepeatedPacket {
        /// The channel.
        channel: u16,
        /// The packet's sequence number.
        sequence: u8,
    },
    /// A message's length is not whole words. It is marked as a format error, as are further ones in its packet.
    #[error("message {message} of the packet has an odd length of {bytes} bytes")]
    OddLength {
        /// Its place in the packet, counted from 1.
        message: u32,
        /// Its length field.
        bytes: u16,
    },
    /// The sequence numbers of a UDP stream have a gap.
    #[error("the UDP stream lacks {} from number {first}", count(*datagrams, "datagram"))]
    LostDatagrams {
        /// The first number that is missing.
        first: u32,
        /// How many are.
        datagrams: u32,
    },
    /// A datagram comes after one that it should precede. It is used.
    #[error("datagram {sequence} is out of order")]
    LateDatagram {
        /// Its sequence number.
        sequence: u32,
    },
    /// A datagram comes again. It is used once.
    #[error("datagram {sequence} is repeated")]
    RepeatedDatagram {
        /// Its sequence number.
        sequence: u32,
    },
    /// Chapter 10 comes from more than one sender. It is told once.
    #[error("a second sender's stream is read into the same recording; if it has its own counter, filter the capture")]
    SeveralSenders,
    /// Datagrams hold Chapter 10 in a form that is not read. It is told once.
    #[error("left out Chapter 10 that is not in UDP transfer format 1 or 3")]
    TransferFormat,
    /// A capture has both 1553 frames and Chapter 10 over UDP. Whichever comes second is left out, and told once.
    #[error("the capture has both 1553 frames and Chapter 10 over UDP; those that start here are left out")]
    MixedCapture,
    /// A frame of a capture, or a block of pcapng, cannot be read and is left out.
    #[error("left out a damaged frame")]
    Frame,
    /// The capture has only part of a frame, or of a datagram that came in fragments.
    #[error("part of a frame or datagram is missing, as with a snap length or a filter that drops IP fragments")]
    CutFrame,
    /// A capture's block has a length that cannot be, so no later one can be found.
    #[error("a block has a wrong length, and the rest of the capture is not read")]
    BlockLength,
    /// So much was wrong between two packets that the rest is only counted.
    #[error("{count} more faults in the UDP stream")]
    Untold {
        /// How many.
        count: u64,
    },
}
