//! The blocks that an end has received, and the packets in them.

use lib1553::RtAddress;
use mil1553_ccsds::{MIN_OCTETS, Packet};
use mil1553_transport::{Account, Cause};

use super::Block;
use super::ring::Ring;
use crate::profile::Terminal;

#[derive(Debug, Clone, Copy)]
struct Entry {
    rt: RtAddress,
    is_whole: bool,
    has_several_packets: bool,
    /// Whether it may yet turn out not to be whole.
    is_held: bool,
}

#[derive(Debug)]
pub struct Inbox {
    ring: Ring<Entry>,
    /// How much of the oldest block has been handed out, if it has been started on.
    taken: Option<usize>,
    account: Account,
    /// Blocks that were taken in as whole, and have given no packet.
    unusable: u64,
    /// The octets of the packets that were handed out.
    pub octets: u64,
}

/// The most packets that so many octets can have held.
fn most_packets(octets: usize, has_several_packets: bool) -> u64 {
    if has_several_packets { (octets / MIN_OCTETS).max(1) as u64 } else { 1 }
}

impl Inbox {
    pub fn new(stream: &'static str, capacity: usize, limit: usize) -> Self {
        Self { ring: Ring::new(capacity, limit), taken: None, account: Account::new(stream), unusable: 0, octets: 0 }
    }

    pub fn room(&self) -> usize {
        self.ring.room()
    }

    pub fn account(&self) -> Account {
        let held = self.ring.tags().filter(|entry| entry.is_held).count();
        self.account.with_loss(Cause::Interrupted, held as u64)
    }

    /// Adds a block, which can be taken only after a [`release`](Self::release) if it `is_held`.
    pub fn push(&mut self, terminal: &Terminal, octets: &[u8], is_whole: bool, is_held: bool) {
        let entry = Entry { rt: terminal.rt, is_whole, has_several_packets: terminal.has_several_packets, is_held };
        if !self.ring.push(octets, entry) {
            self.lose(terminal, Cause::Overflow, octets.len());
        }
    }

    /// The blocks since the last call that are not to count towards a limit, as they have given no packet.
    pub fn take_unusable(&mut self) -> u64 {
        std::mem::take(&mut self.unusable)
    }

    pub fn release(&mut self) {
        self.ring.tags_mut().rev().take_while(|entry| entry.is_held).for_each(|entry| entry.is_held = false);
    }

    /// Releases the held blocks as not whole.
    pub fn doubt(&mut self) {
        for entry in self.ring.tags_mut().rev().take_while(|entry| entry.is_held) {
            entry.is_whole = false;
            self.unusable += 1;
        }
        self.release();
    }

    /// Counts the packets of a block that has not been taken in.
    pub fn lose(&mut self, terminal: &Terminal, cause: Cause, octets: usize) {
        self.count_loss(cause, most_packets(octets, terminal.has_several_packets));
    }

    /// One packet has this cause. Whether there were more is not known.
    fn count_loss(&mut self, cause: Cause, most: u64) {
        self.account.lose(cause, 1);
        self.account.lose(Cause::Unseen, most - 1);
    }

    /// The oldest block, which counts as one packet.
    pub fn receive_block(&mut self) -> Option<Block<'_>> {
        if self.taken.take().is_some() {
            self.ring.pop();
        }
        let (octets, &Entry { rt, is_whole, .. }) = self.ring.front().filter(|(_, entry)| !entry.is_held)?;
        self.taken = Some(octets.len());
        self.account.delivered += u64::from(is_whole);
        self.account.lose(Cause::Missed, (!is_whole).into());
        self.octets += octets.len() as u64;
        Some(Block { rt, octets, is_whole })
    }

    /// The oldest packet. A block that is not whole is left out, as is the rest of one that is not packets.
    pub fn receive(&mut self) -> Option<(RtAddress, Packet<'_>)> {
        let range = loop {
            let (octets, &entry) = self.ring.front().filter(|(_, entry)| !entry.is_held)?;
            let start = self.taken.unwrap_or(0);
            let rest = &octets[start..];
            let most = most_packets(rest.len(), entry.has_several_packets);
            match Packet::split(rest) {
                _ if !entry.is_whole && self.taken.is_none() => self.count_loss(Cause::Missed, most),
                Ok((packet, _)) => break start..start + packet.octets().len(),
                // Some units fill a block up with zeros.
                Err(_) if start > 0 && rest.iter().all(|&octet| octet == 0) => {}
                Err(_) => {
                    self.unusable += u64::from(start == 0);
                    self.count_loss(Cause::Malformed, most);
                }
            }
            self.taken = None;
            self.ring.pop();
        };
        self.taken = Some(range.end);
        self.account.delivered += 1;
        self.octets += range.len() as u64;
        let (octets, entry) = self.ring.front()?;
        Some((entry.rt, Packet::new(&octets[range]).ok()?))
    }
}
