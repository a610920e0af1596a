//! Telling gaps in sequence counts from disorder and repeats.

use std::collections::{HashMap, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::{Apid, Packet, PacketType, SequenceCount};

/// A count can come late, or again, until so many later ones have passed.
const REMEMBERED: usize = 1024;
/// A count that is at most so far behind is out of order. Any other is ahead.
const MAX_BEHIND: usize = 4096;
/// A 0 from before the first packet is a restart, unless it is at most so far behind.
const MAX_EARLY: usize = 64;

/// How a packet's sequence count stands to those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// It follows the highest so far, after so many that are missing.
    After(u16),
    /// It is behind, and has not come before.
    OutOfOrder,
    /// It has come before.
    Repeated,
    /// The source counts anew.
    Restarted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mark {
    /// With a hash of the packet, which tells its repeat from another with its count.
    Seen(u32),
    Missing,
    /// From before the first packet.
    Unknown,
}

#[derive(Debug)]
struct Counts {
    highest: SequenceCount,
    /// From the highest backwards.
    marks: VecDeque<Mark>,
    /// The last count, if it was behind and its packet was new. If the next follows it, the source has restarted.
    stray: Option<SequenceCount>,
}

/// Follows the count of each telemetry APID. Telecommands from several sources share an APID, so have no sequence.
///
/// ```
/// use mil1553_ccsds::{Continuity, Order, Packet};
///
/// let mut continuity = Continuity::default();
/// let mut add = |count| continuity.add(Packet::new(&[0x01, 0x00, 0xC0, count, 0, 0, 0x55]).unwrap());
/// assert_eq!([add(7), add(9), add(8)], [Order::After(0), Order::After(1), Order::OutOfOrder]);
/// assert_eq!(continuity.missing(), 0);
/// ```
#[derive(Debug, Default)]
pub struct Continuity {
    apids: HashMap<Apid, Counts>,
    missing: u64,
}

impl Continuity {
    /// The packets that were skipped and have not come since.
    pub fn missing(&self) -> u64 {
        self.missing
    }

    /// Takes the next packet.
    pub fn add(&mut self, packet: Packet<'_>) -> Order {
        let header = packet.header();
        if header.packet_type == PacketType::Telecommand || header.apid == Apid::IDLE {
            return Order::After(0);
        }
        let seen = Mark::Seen(hash(packet));
        let new = || Counts { highest: header.count, marks: [seen].into(), stray: None };
        let Some(counts) = self.apids.get_mut(&header.apid) else {
            self.apids.insert(header.apid, new());
            return Order::After(0);
        };
        let (ahead, behind) = (header.count.since(counts.highest), usize::from(counts.highest.since(header.count)));
        let mark = counts.marks.get(behind).copied().unwrap_or(Mark::Unknown);
        let is_zero = header.count.get() == 0;
        let is_stray = match mark {
            Mark::Seen(_) => mark != seen && behind > 0,
            Mark::Missing => false,
            Mark::Unknown => behind > MAX_EARLY && (behind <= MAX_BEHIND || is_zero && behind < usize::from(ahead)),
        };
        let last_stray = std::mem::replace(&mut counts.stray, is_stray.then_some(header.count));
        let order = match mark {
            _ if is_stray && (is_zero || last_stray.is_some_and(|last| header.count.since(last) == 1)) => {
                Order::Restarted
            }
            Mark::Seen(_) => Order::Repeated,
            _ if behind <= MAX_BEHIND => Order::OutOfOrder,
            _ => Order::After(ahead - 1),
        };
        match order {
            Order::Restarted => *counts = new(),
            Order::OutOfOrder if behind < REMEMBERED => {
                self.missing -= u64::from(mark == Mark::Missing);
                counts.marks.resize(counts.marks.len().max(behind + 1), Mark::Unknown);
                counts.marks[behind] = seen;
            }
            Order::OutOfOrder | Order::Repeated => {}
            Order::After(missing) => {
                self.missing += u64::from(missing);
                let skipped = std::iter::repeat_n(Mark::Missing, REMEMBERED.min(missing.into()));
                skipped.chain([seen]).for_each(|mark| counts.marks.push_front(mark));
                counts.marks.truncate(REMEMBERED);
                counts.highest = header.count;
            }
        }
        order
    }
}

fn hash(packet: Packet<'_>) -> u32 {
    let mut hasher = DefaultHasher::new();
    packet.octets().hash(&mut hasher);
    hasher.finish() as u32
}
