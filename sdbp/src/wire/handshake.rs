//! The two-word messages that announce and confirm packets (4.6.2, 4.6.3, 4.7.2).

use lib1553::WordCount;
use mil1553_ccsds::words;

use super::{MESSAGE_WORDS, TM_MESSAGES};

const MESSAGES_SHIFT: u32 = 8;
const MESSAGES_MASK: u16 = 0x1F;
const EVENT_BITS: [u16; 2] = [1 << 15, 1 << 14];
const BURST: u16 = 1 << 13;
const FLOW_SHIFT: u32 = 11;
const FLOW_MASK: u16 = 0b11;
const COUNT_MASK: u16 = 0xFF;
const TC_CONSTANT: u16 = 0b01 << 8;

/// A packet's length on the bus: 1 to 16 messages, all full but the last.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PacketSize {
    words: u16,
}

impl PacketSize {
    /// Sixteen full messages.
    pub const MAX: Self = Self { words: (TM_MESSAGES * MESSAGE_WORDS) as u16 };

    /// The size of a packet of 1 to 1,024 octets. An odd one is padded.
    pub fn of_octets(octets: usize) -> Option<Self> {
        let words = words::count(octets);
        (1..=Self::MAX.words()).contains(&words).then_some(Self { words: words as u16 })
    }

    /// Reads the first word of a handshake, ignoring its reserved bits.
    pub fn parse(word: u16) -> Option<Self> {
        let full = (word >> MESSAGES_SHIFT & MESSAGES_MASK).checked_sub(1)?;
        let words = full * MESSAGE_WORDS as u16 + u16::from(WordCount::from_field(word).get());
        (words <= Self::MAX.words).then_some(Self { words })
    }

    /// The first word of a handshake.
    pub fn emit(self) -> u16 {
        (self.messages() as u16) << MESSAGES_SHIFT | WordCount::from_field(self.words).field()
    }

    /// Data words in all.
    pub fn words(self) -> usize {
        self.words.into()
    }

    /// The number of messages.
    pub fn messages(self) -> usize {
        self.words().div_ceil(MESSAGE_WORDS)
    }

    /// The word count of each message.
    pub fn word_counts(self) -> impl Iterator<Item = WordCount> {
        std::iter::repeat_n(WordCount::MAX, self.messages() - 1).chain([WordCount::from_field(self.words)])
    }
}

/// The count of a TM packet: 0 for the first after a terminal's reset, then 1 to 255, wrapping to 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct TmCount(pub u8);

impl TmCount {
    /// The count of the first packet after a reset.
    pub const AFTER_RESET: Self = Self(0);

    /// The count of the following packet.
    #[must_use]
    pub const fn next(self) -> Self {
        Self(self.0 % u8::MAX + 1)
    }

    /// How many packets this one comes after `earlier`, or `None` if a reset lies between them.
    pub fn since(self, earlier: Self) -> Option<u8> {
        match self.0.checked_sub(earlier.0) {
            Some(steps) => Some(steps),
            None => (self != Self::AFTER_RESET).then(|| u8::MAX - earlier.0 + self.0),
        }
    }
}

/// The flow control field of a TM request or confirmation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum FlowControl {
    /// No transfer is pending.
    #[default]
    Idle = 0b00,
    /// The terminal has a packet.
    Pending = 0b01,
    /// Not assigned.
    Reserved = 0b10,
    /// The bus controller has read the packet.
    Finished = 0b11,
}

/// A TM request (10T), or the confirmation (10R) that echoes it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct TmRequest {
    /// The packet's size; `None` where there is no packet, or the field is out of range.
    pub size: Option<PacketSize>,
    /// Whether event A and event B wait.
    pub events: [bool; 2],
    /// Whether the packet goes in burst mode.
    pub burst: bool,
    /// The state of the transfer.
    pub flow: FlowControl,
    /// The packet's count. An idle request keeps that of the last packet.
    pub count: TmCount,
}

impl TmRequest {
    /// Ignores the reserved bits.
    pub fn parse([size, control]: [u16; 2]) -> Self {
        use FlowControl::{Finished, Idle, Pending, Reserved};
        Self {
            size: PacketSize::parse(size),
            events: EVENT_BITS.map(|bit| control & bit != 0),
            burst: control & BURST != 0,
            flow: [Idle, Pending, Reserved, Finished][usize::from(control >> FLOW_SHIFT & FLOW_MASK)],
            count: TmCount((control & COUNT_MASK) as u8),
        }
    }

    /// The two words.
    pub fn emit(self) -> [u16; 2] {
        let bit = |set, bit| if set { bit } else { 0 };
        let flags = bit(self.events[0], EVENT_BITS[0]) | bit(self.events[1], EVENT_BITS[1]) | bit(self.burst, BURST);
        [self.size.map_or(0, PacketSize::emit), flags | (self.flow as u16) << FLOW_SHIFT | u16::from(self.count.0)]
    }

    /// The size of the packet that waits, if one does.
    pub fn pending(self) -> Option<PacketSize> {
        if self.flow == FlowControl::Pending { self.size } else { None }
    }

    /// The confirmation of this request.
    #[must_use]
    pub fn confirmation(self) -> Self {
        Self { events: [false; 2], flow: FlowControl::Finished, ..self }
    }
}

/// A TC descriptor (27R), or the confirmation (27T) that copies it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TcDescriptor {
    /// The packet's size.
    pub size: PacketSize,
    /// 1 after the bus controller starts, then 2 to 255, wrapping to 2.
    pub count: u8,
}

impl TcDescriptor {
    /// The count of a bus controller's first TC to a terminal.
    pub const FIRST_COUNT: u8 = 1;

    /// The count that follows `count`.
    pub const fn count_after(count: u8) -> u8 {
        if count == u8::MAX { Self::FIRST_COUNT + 1 } else { count + 1 }
    }

    /// `None` unless the size is possible and the fixed bits are right.
    pub fn parse(words: [u16; 2]) -> Option<Self> {
        let descriptor = Self { size: PacketSize::parse(words[0])?, count: (words[1] & COUNT_MASK) as u8 };
        (descriptor.emit() == words).then_some(descriptor)
    }

    /// The two words.
    pub fn emit(self) -> [u16; 2] {
        [self.size.emit(), TC_CONSTANT | u16::from(self.count)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes() {
        for (octets, word) in [(7, 0x0104), (64, 0x0100), (71, 0x0204), (248, 0x041C), (1024, 0x1000)] {
            let size = PacketSize::of_octets(octets).unwrap();
            assert_eq!((size.emit(), PacketSize::parse(word)), (word, Some(size)));
            assert_eq!(size.word_counts().map(usize::from).sum::<usize>(), octets.div_ceil(2));
        }
        assert_eq!([0, 1025].map(PacketSize::of_octets), [None; 2]);
        assert_eq!([0x0005, 0x1101].map(PacketSize::parse), [None; 2]);
    }

    #[test]
    fn requests_and_confirmations() {
        let request = TmRequest::parse([0x1000, 0xA8FF]);
        assert_eq!(request.pending(), Some(PacketSize::MAX));
        assert_eq!((request.events, request.burst, request.count), ([true, false], true, TmCount(255)));
        assert_eq!(request.emit(), [0x1000, 0xA8FF]);
        assert_eq!(request.confirmation().emit(), [0x1000, 0x38FF]);
        assert_eq!(TmRequest::parse([0, 0x4007]).pending(), None);
    }

    #[test]
    fn descriptors() {
        let descriptor = TcDescriptor { size: PacketSize::of_octets(12).unwrap(), count: 1 };
        assert_eq!(descriptor.emit(), [0x0106, 0x0101]);
        assert_eq!(TcDescriptor::parse([0x0106, 0x0101]), Some(descriptor));
        assert_eq!([[0, 0], [0x0106, 0x0001], [0x0106, 0x0501]].map(TcDescriptor::parse), [None; 3]);
    }

    #[test]
    fn counts_skip_their_reset_values() {
        assert_eq!([0, 254, 255].map(|count| TmCount(count).next().0), [1, 255, 1]);
        assert_eq!([1, 254, 255].map(TcDescriptor::count_after), [2, 255, 2]);
        assert_eq!([2, 254, 0].map(|count| TmCount(count).since(TmCount(254))), [Some(3), Some(0), None]);
    }
}
