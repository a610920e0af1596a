//! Comparing what arrived with what was sent.

use std::collections::VecDeque;
use std::iter::Sum;
use std::ops::Add;

use crate::generator::SPLITMIX;

/// What a [`Ledger`] makes of a packet that arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Arrival {
    /// It was sent after every packet that arrived before it.
    InOrder,
    /// A packet that was sent after it arrived first.
    Reordered,
    /// It has arrived before.
    Duplicated,
    /// Nothing like it was sent.
    Corrupt,
}

/// The totals of a [`Ledger`]. Those of several can be added up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// Packets sent, which is `delivered + lost + in_flight`.
    pub sent: u64,
    /// Packets that arrived unchanged, each counted once.
    pub delivered: u64,
    /// The octets of those.
    pub delivered_octets: u64,
    /// Packets that have not arrived unchanged, although a later one has.
    pub lost: u64,
    /// Packets sent after the newest that arrived.
    pub in_flight: u64,
    /// Arrivals of a packet after its first.
    pub duplicated: u64,
    /// Arrivals that match nothing sent. The original of each is also lost.
    pub corrupt: u64,
    /// Delivered packets that a later one overtook.
    pub reordered: u64,
}

impl Tally {
    /// The totals of a run that is over, where nothing more will arrive: packets in flight are lost.
    #[must_use]
    pub fn settled(self) -> Self {
        Self { lost: self.lost + self.in_flight, in_flight: 0, ..self }
    }

    /// Whether no packet was lost, duplicated, corrupt or reordered.
    pub fn is_clean(&self) -> bool {
        self.lost + self.duplicated + self.corrupt + self.reordered == 0
    }
}

impl Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            sent: self.sent + other.sent,
            delivered: self.delivered + other.delivered,
            delivered_octets: self.delivered_octets + other.delivered_octets,
            lost: self.lost + other.lost,
            in_flight: self.in_flight + other.in_flight,
            duplicated: self.duplicated + other.duplicated,
            corrupt: self.corrupt + other.corrupt,
            reordered: self.reordered + other.reordered,
        }
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), Add::add)
    }
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    digest: u64,
    arrived: bool,
}

/// Finds lost, duplicated, corrupt and reordered packets in one stream that should keep its order.
///
/// It remembers a 64-bit digest of each of the latest packets, and reads no field, so any octets will do.
#[derive(Clone, Debug)]
pub struct Ledger {
    entries: VecDeque<Entry>,
    window: usize,
    /// The entry after the newest that arrived.
    expected: usize,
    tally: Tally,
}

impl Ledger {
    /// Remembers `window` packets, which must be more than can be on their way at once. One that arrives after it
    /// was forgotten counts as lost and corrupt.
    pub fn new(window: usize) -> Self {
        let window = window.max(1);
        Self { entries: VecDeque::with_capacity(window), window, expected: 0, tally: Tally::default() }
    }

    /// Notes a packet that the sender has accepted.
    pub fn sent(&mut self, octets: &[u8]) {
        if self.entries.len() == self.window {
            self.entries.pop_front();
            self.expected = self.expected.saturating_sub(1);
        }
        self.entries.push_back(Entry { digest: digest(octets), arrived: false });
        self.tally.sent += 1;
    }

    /// Notes a packet that the receiver has delivered.
    pub fn arrived(&mut self, octets: &[u8]) -> Arrival {
        let digest = digest(octets);
        let awaited = |entry: &Entry| entry.digest == digest && !entry.arrived;
        let (index, arrival) = if let Some(skipped) = self.entries.range(self.expected..).position(awaited) {
            self.expected += skipped + 1;
            (self.expected - 1, Arrival::InOrder)
        } else if let Some(index) = self.entries.iter().rposition(awaited) {
            self.tally.reordered += 1;
            (index, Arrival::Reordered)
        } else if self.entries.iter().any(|entry| entry.digest == digest) {
            self.tally.duplicated += 1;
            return Arrival::Duplicated;
        } else {
            self.tally.corrupt += 1;
            return Arrival::Corrupt;
        };
        self.entries[index].arrived = true;
        self.tally.delivered += 1;
        self.tally.delivered_octets += octets.len() as u64;
        arrival
    }

    /// The totals so far.
    pub fn tally(&self) -> Tally {
        let in_flight = (self.entries.len() - self.expected) as u64;
        Tally { in_flight, lost: self.tally.sent - self.tally.delivered - in_flight, ..self.tally }
    }
}

/// Every step is a bijection of its lane, so a change within eight aligned octets always shows.
fn digest(octets: &[u8]) -> u64 {
    const LANE_OCTETS: usize = size_of::<u64>();
    let mix = |lane: u64, value: u64| (lane ^ value).wrapping_mul(SPLITMIX[1]).rotate_left(29);
    // Four lanes, so that the multiplications overlap.
    let absorb = |[a, b, c, d]: [u64; 4], block: &[u8; 4 * LANE_OCTETS]| {
        let (values, _) = block.as_chunks();
        let value = |index: usize| u64::from_le_bytes(values[index]);
        [mix(a, value(0)), mix(b, value(1)), mix(c, value(2)), mix(d, value(3))]
    };
    let (blocks, rest) = octets.as_chunks();
    let mut last = [0; 4 * LANE_OCTETS];
    last[..rest.len()].copy_from_slice(rest);
    let lanes = absorb(blocks.iter().fold([SPLITMIX[0]; 4], absorb), &last);
    lanes.into_iter().fold(octets.len() as u64, mix)
}
