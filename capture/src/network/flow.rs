//! The datagrams from one sender to one address, put back in order.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use super::assembler::{Assembler, Output};
use super::transfer::Transfer;
use crate::Damage;

/// A missing datagram is waited for until so many later ones have come.
const MAX_HELD: usize = 64;
/// So many are remembered, to know a repeated or a late one. One further back starts a new count.
const REMEMBERED: usize = 256;

/// The first datagram to come need not be the first, so a flow starts only after so many of any flow.
const SETTLING: u8 = 8;

/// A datagram that waits for an earlier one.
#[derive(Debug)]
struct Held {
    offset: u64,
    payload: Vec<u8>,
    is_cut: bool,
}

#[derive(Debug)]
pub struct Flow {
    bits: u32,
    /// The number of the datagram that is due, counted on across wraps.
    due: i64,
    /// How many datagrams it still waits for before it starts.
    settling: u8,
    held: BTreeMap<i64, Held>,
    /// The last numbers that were given up.
    lost: VecDeque<Range<i64>>,
    /// The number and a hash of the last datagrams.
    seen: VecDeque<(u32, u64)>,
    assembler: Assembler,
    /// For datagrams that were given up, with the number that would follow the last of them.
    late: (Assembler, i64),
}

impl Flow {
    pub fn new(first: &Transfer<'_>) -> Self {
        Self {
            bits: first.sequence_bits,
            due: first.sequence.into(),
            settling: SETTLING,
            held: BTreeMap::new(),
            lost: VecDeque::new(),
            seen: VecDeque::new(),
            assembler: Assembler::default(),
            late: Default::default(),
        }
    }

    /// Takes the next datagram of the file, of which `transfer` is the parsed `payload`.
    pub fn add(&mut self, transfer: &Transfer<'_>, payload: &[u8], is_cut: bool, out: &mut Output) {
        let sequence = transfer.sequence;
        let mut ahead = self.ahead_of_due(sequence);
        let mut hasher = DefaultHasher::new();
        payload.hash(&mut hasher);
        let mark = (sequence, hasher.finish());
        if self.seen.contains(&mark) {
            return out.warn(Damage::RepeatedDatagram { sequence });
        }
        let is_number_used = self.seen.iter().any(|&(seen, _)| seen == sequence);
        let was_given_up = self.lost.iter().any(|lost| lost.contains(&(self.due + ahead)));
        if is_number_used || ahead < -(REMEMBERED as i64) && !was_given_up {
            self.start(out);
            ahead = self.ahead_of_due(sequence);
            // Some senders never count, and then each datagram follows the last.
            if ahead != -1 || !self.held.is_empty() {
                self.finish(out);
                self.seen.clear();
                self.lost.clear();
            }
            self.due = sequence.into();
            ahead = 0;
        }
        if self.seen.len() == REMEMBERED {
            self.seen.pop_front();
        }
        self.seen.push_back(mark);

        let number = self.due + ahead;
        if ahead < 0 || self.held.last_key_value().is_some_and(|(&last_held, _)| number < last_held) {
            out.warn(Damage::LateDatagram { sequence });
        }
        if ahead < 0 && self.settling == 0 {
            let (assembler, due) = &mut self.late;
            if std::mem::replace(due, number + 1) != number {
                assembler.interrupt(out);
            }
            return assemble(assembler, payload, is_cut, out);
        }
        self.held.insert(number, Held { offset: out.offset, payload: payload.to_vec(), is_cut });
        if self.settling == 0 {
            self.release(MAX_HELD, out);
        }
    }

    /// How far `sequence` is past the number that is due, by the shorter way round.
    fn ahead_of_due(&self, sequence: u32) -> i64 {
        let spare_bits = i64::BITS - self.bits;
        (i64::from(sequence) - self.due) << spare_bits >> spare_bits
    }

    /// Takes note that a datagram has come for this flow or another.
    pub fn settle(&mut self, out: &mut Output) {
        match self.settling {
            1 => self.start(out),
            _ => self.settling = self.settling.saturating_sub(1),
        }
    }

    fn start(&mut self, out: &mut Output) {
        if std::mem::take(&mut self.settling) > 0 {
            self.due = self.held.first_key_value().map_or(self.due, |(&first, _)| first);
            self.release(MAX_HELD, out);
        }
    }

    /// Passes on the datagrams that are due, and gives up missing ones until at most `keep` wait.
    fn release(&mut self, keep: usize, out: &mut Output) {
        let offset = out.offset;
        while let (waiting, Some(first)) = (self.held.len(), self.held.first_entry())
            && (*first.key() == self.due || waiting > keep)
        {
            let (number, held) = first.remove_entry();
            out.offset = held.offset;
            if number != self.due {
                let first = self.due.rem_euclid(1 << self.bits) as u32;
                out.warn(Damage::LostDatagrams { first, datagrams: (number - self.due) as u32 });
                self.assembler.interrupt(out);
                self.lost.push_front(self.due..number);
                self.lost.truncate(REMEMBERED);
            }
            assemble(&mut self.assembler, &held.payload, held.is_cut, out);
            self.due = number + 1;
        }
        out.offset = offset;
    }

    pub fn finish(&mut self, out: &mut Output) {
        self.start(out);
        self.release(0, out);
        self.assembler.finish(out);
        self.late.0.finish(out);
    }
}

fn assemble(assembler: &mut Assembler, payload: &[u8], is_cut: bool, out: &mut Output) {
    if let Some(transfer) = Transfer::parse(payload) {
        assembler.add(&transfer, out);
    }
    if is_cut {
        assembler.interrupt(out);
    }
}
