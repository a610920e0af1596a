//! The blocks that an end has yet to send, and the account of those that it has.

use mil1553_ccsds::QueueError;
use mil1553_transport::{Account, Cause};

use super::Fate;
use super::ring::Ring;
use crate::profile::Blocks;

/// Enough for a quarter of a second at the highest rate.
pub const CAPACITY: usize = 32;

#[derive(Debug)]
struct Entry {
    packets: u64,
    /// Whether further packets may join it.
    is_open: bool,
    is_spoilt: bool,
}

#[derive(Debug)]
pub struct Outbox {
    ring: Ring<Entry>,
    resends: u16,
    /// How often the oldest block has been sent again.
    tries: u16,
    account: Account,
    /// Blocks that have been settled, which is also the number of the oldest.
    pub settled: u64,
    pub resent: u64,
    /// Those that went without a known fault.
    pub packets: u64,
    pub octets: u64,
}

impl Outbox {
    /// Without `blocks`, it takes nothing.
    pub fn new(stream: &'static str, blocks: Option<&Blocks>) -> Self {
        let ring = blocks.map_or(Ring::new(0, 0), |blocks| Ring::new(CAPACITY, blocks.size.octets()));
        let resends = blocks.map_or(0, |blocks| blocks.resends);
        Self { ring, resends, tries: 0, account: Account::new(stream), settled: 0, resent: 0, packets: 0, octets: 0 }
    }

    /// Blocks that are waiting or under way.
    pub fn len(&self) -> usize {
        self.ring.len()
    }

    /// Queues `octets`, in the newest block if they `may_share` it. Gives the number of their block.
    pub fn push(&mut self, octets: &[u8], may_share: bool) -> Result<u64, QueueError> {
        let limit = self.ring.limit();
        if limit == 0 {
            return Err(QueueError::Closed);
        }
        if !(1..=limit).contains(&octets.len()) {
            return Err(if octets.is_empty() {
                QueueError::Empty
            } else {
                QueueError::TooLong { octets: octets.len(), limit }
            });
        }
        let is_open = may_share && self.ring.tags().next_back().is_some_and(|last| last.is_open);
        if let Some(last) = is_open.then(|| self.ring.extend_last(octets)).flatten() {
            last.packets += 1;
        } else if !self.ring.push(octets, Entry { packets: 1, is_open: may_share, is_spoilt: false }) {
            return Err(QueueError::Full { capacity: CAPACITY });
        }
        Ok(self.settled + self.len() as u64 - 1)
    }

    /// The oldest block, which stays as it is from now on.
    pub fn start(&mut self) -> Option<&[u8]> {
        self.ring.tags_mut().next()?.is_open = false;
        self.ring.front().map(|(octets, _)| octets)
    }

    /// Takes note that the oldest block is sent with a fault on purpose, after which its fate says nothing.
    pub fn spoil(&mut self) {
        if let Some(oldest) = self.ring.tags_mut().next() {
            oldest.is_spoilt = true;
        }
    }

    /// Uses up one of the oldest block's resends, if it has one left.
    pub fn resend(&mut self) -> bool {
        let may = self.tries < self.resends;
        self.tries += u16::from(may);
        self.resent += u64::from(may);
        may
    }

    /// Ends a try of the oldest block. Gives the block's number, unless it is to be sent again.
    pub fn settle(&mut self, fate: Fate) -> Option<u64> {
        if fate == Fate::Failed && self.resend() {
            return None;
        }
        let octets = self.ring.front()?.0.len() as u64;
        let Entry { packets, is_spoilt, .. } = self.ring.pop()?;
        match fate {
            _ if is_spoilt => self.account.lose(Cause::Injected, packets),
            Fate::Confirmed => self.account.delivered += packets,
            Fate::Unacknowledged => self.account.lose(Cause::Unacknowledged, packets),
            Fate::Failed => self.account.lose(Cause::Missed, packets),
            Fate::Unknown => self.account.lose(Cause::Unconfirmed, packets),
        }
        if !fate.is_bad() {
            self.packets += packets;
            self.octets += octets;
        }
        self.tries = 0;
        self.settled += 1;
        Some(self.settled - 1)
    }

    /// The account, where the oldest block may be on its way.
    pub fn account(&self, is_under_way: bool) -> Account {
        let under_way = self.ring.front().filter(|_| is_under_way).map_or(0, |(_, entry)| entry.packets);
        self.account.with_pending(self.ring.tags().map(|entry| entry.packets).sum()).with_interrupted(under_way)
    }
}
