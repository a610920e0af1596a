//! Buses A and B, the clock, and every node's timers: all that nodes have in common.

use super::active::ActiveFaults;
use super::word::{BusWord, Defect, SyncPattern};
use crate::summit::{NS_PER_US, WORD_NS};
use crate::{Bus, Command, Destination};

/// Sets of nodes are bit masks.
pub(super) const MAX_NODES: usize = u64::BITS as usize;
const ADDRESSES: usize = Destination::Broadcast.get() as usize + 1;

/// The members of a set of nodes, lowest first.
#[inline]
pub(super) fn members(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let node = (set != 0).then(|| set.trailing_zeros() as usize % MAX_NODES)?;
        set &= set - 1;
        Some(node)
    })
}

#[inline]
pub(super) fn only(node: usize) -> u64 {
    1 << (node % MAX_NODES)
}

/// A node's timers. Those due at the same instant fire in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Timer {
    /// A word ends, or the next one is to begin.
    Transmitter,
    /// The bus controller's or the terminal's own.
    Role,
    /// A message being watched may have ended.
    Decoder,
}

const TIMERS: [Timer; 3] = [Timer::Transmitter, Timer::Role, Timer::Decoder];

#[derive(Debug)]
pub(super) struct Medium {
    pub(super) now: u64,
    pub(super) faults: ActiveFaults,
    /// Cards that raised an interrupt since this was last emptied.
    pub(super) raised: u64,
    due: [[u64; MAX_NODES]; TIMERS.len()],
    armed: [u64; TIMERS.len()],
    /// The nodes that have a word on each bus.
    sending: [u64; 2],
    words: [BusWord; MAX_NODES],
    /// The last word heard is the transmit command of RT to RT.
    second_command: bool,
    /// The sender and the end of the last word with a command sync.
    last_command: (usize, u64),
    /// Nodes that hear every word.
    attentive: u64,
    /// Idle terminals hear only commands for their address, which spares 30 of them each word.
    addressed: [u64; ADDRESSES],
}

impl Medium {
    pub(super) fn new() -> Self {
        let silence = BusWord { start_ns: 0, bus: Bus::A, sync: SyncPattern::DATA, value: 0, defect: None };
        Self {
            now: 0,
            faults: ActiveFaults::new(),
            raised: 0,
            due: [[0; MAX_NODES]; TIMERS.len()],
            armed: [0; TIMERS.len()],
            sending: [0; 2],
            words: [silence; MAX_NODES],
            second_command: false,
            last_command: (MAX_NODES, 0),
            attentive: 0,
            addressed: [0; ADDRESSES],
        }
    }

    #[inline]
    pub(super) fn arm(&mut self, node: usize, timer: Timer, at: u64) {
        self.due[timer as usize][node % MAX_NODES] = at.max(self.now);
        self.armed[timer as usize] |= only(node);
    }

    #[inline]
    pub(super) fn disarm(&mut self, node: usize, timer: Timer) {
        self.armed[timer as usize] &= !only(node);
    }

    /// The earliest timer. Few are armed at once, so a scan beats a heap.
    #[inline]
    pub(super) fn next_event(&self) -> Option<(u64, usize, Timer)> {
        let mut next = (u64::MAX, 0, Timer::Role);
        for timer in TIMERS {
            for node in members(self.armed[timer as usize]) {
                let at = self.due[timer as usize][node];
                if at < next.0 {
                    next = (at, node, timer);
                }
            }
        }
        (next.0 != u64::MAX).then_some(next)
    }

    #[inline]
    pub(super) fn set_attentive(&mut self, node: usize, attentive: bool) {
        self.attentive = self.attentive & !only(node) | if attentive { only(node) } else { 0 };
    }

    pub(super) fn listen_for(&mut self, node: usize, address: Destination) {
        self.addressed[usize::from(address.get())] |= only(node);
    }

    pub(super) fn stop_listening(&mut self, node: usize) {
        self.set_attentive(node, false);
        for nodes in &mut self.addressed {
            *nodes &= !only(node);
        }
    }

    /// Takes a node off the bus at once.
    pub(super) fn remove(&mut self, node: usize) {
        self.stop_listening(node);
        for set in self.armed.iter_mut().chain(&mut self.sending).chain([&mut self.raised]) {
            *set &= !only(node);
        }
    }

    #[inline]
    pub(super) fn is_sending(&self, node: usize) -> bool {
        (self.sending[0] | self.sending[1]) & only(node) != 0
    }

    /// Puts a word on the bus now. The node's transmitter timer fires at its end.
    #[inline]
    pub(super) fn start_word(&mut self, node: usize, mut word: BusWord) {
        word.start_ns = self.now;
        for other in members(self.sending[word.bus as usize]) {
            if self.words[other].end_ns() > self.now {
                self.words[other].defect = Some(Defect::Collision);
                word.defect = Some(Defect::Collision);
            }
        }
        self.sending[word.bus as usize] |= only(node);
        self.words[node % MAX_NODES] = word;
        self.arm(node, Timer::Transmitter, word.end_ns());
    }

    /// Ends the node's word with the bit that is being sent.
    pub(super) fn cut_word(&mut self, node: usize) {
        if !self.is_sending(node) {
            return self.disarm(node, Timer::Transmitter);
        }
        let word = &mut self.words[node];
        let missing_bits = (word.start_ns + WORD_NS).saturating_sub(self.now) / NS_PER_US;
        if missing_bits > 0 {
            word.defect = Some(Defect::BitCount(-(missing_bits as i8)));
            let end = word.end_ns();
            self.arm(node, Timer::Transmitter, end);
        }
    }

    /// Takes the node's word off the bus, and gives it with the nodes that hear it.
    #[inline]
    pub(super) fn finish_word(&mut self, node: usize) -> Option<(BusWord, u64)> {
        if !self.is_sending(node) {
            return None;
        }
        let word = self.words[node % MAX_NODES];
        self.sending[word.bus as usize] &= !only(node);
        let mut hearers = self.attentive;
        if word.is_valid(SyncPattern::COMMAND) {
            self.second_command = self.last_command == (node, word.start_ns);
            self.last_command = (node, self.now);
            hearers |= self.addressed[usize::from(Command::from_bits(word.value).destination().get())];
        }
        (!self.faults.is_cut(word.bus)).then_some((word, hearers))
    }

    #[inline]
    pub(super) fn attentive(&self) -> u64 {
        self.attentive
    }

    /// How many clean words could pass from now before `until`, noise, or any timer but those
    /// that the attentive nodes put off with each word.
    #[inline]
    pub(super) fn undisturbed_words(&self, until: u64) -> usize {
        let mut horizon = until;
        for timer in TIMERS {
            let put_off = if timer == Timer::Transmitter { 0 } else { self.attentive };
            for node in members(self.armed[timer as usize] & !put_off) {
                horizon = horizon.min(self.due[timer as usize][node].saturating_sub(1));
            }
        }
        (horizon.saturating_sub(self.now) / WORD_NS).min(self.faults.clean_words) as usize
    }

    #[inline]
    pub(super) fn pass_words(&mut self, count: usize) {
        self.now += count as u64 * WORD_NS;
        self.faults.clean_words -= count as u64;
    }

    /// Whether the command just heard follows another. It only serves to number words for faults.
    pub(super) fn is_second_command(&self) -> bool {
        self.second_command
    }

    /// The start of the earliest word that is on `bus` now.
    #[inline]
    pub(super) fn carrier(&self, bus: Bus) -> Option<u64> {
        let start = members(self.sending[bus as usize]).map(|node| self.words[node].start_ns).min();
        if self.faults.is_cut(bus) { None } else { start }
    }
}
