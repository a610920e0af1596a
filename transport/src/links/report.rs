//! What a link counts, and what it tells the user.

use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::Operator;

/// A peer that misbehaves all day must not fill the log.
const MAX_WARNINGS: u64 = 10;

/// The totals of one link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Good packets that a source read, or that a sink was given.
    pub packets: u64,
    /// Those of them that went no further. A packet counts once for each TCP client that missed it.
    pub dropped: u64,
    /// Oversized and malformed packets, which are not among `packets`.
    pub rejected: u64,
    /// Those that wait in a source.
    pub pending: u64,
    /// Those that a sink has put into a socket or pipe, and that its reader may not have taken out.
    pub unread: u64,
}

/// Shared by a link and its threads.
#[derive(Debug, Default)]
pub(super) struct Report {
    pub name: String,
    operator: Operator,
    packets: AtomicU64,
    dropped: AtomicU64,
    rejected: AtomicU64,
    unread: AtomicU64,
    warnings: AtomicU64,
}

impl Report {
    pub fn new(name: impl Display, operator: Operator) -> Self {
        Self { name: name.to_string(), operator, ..Self::default() }
    }

    pub fn count(&self) {
        self.packets.fetch_add(1, Relaxed);
    }

    /// Only the first drop is told at once; [`close`](Self::close) tells the total.
    pub fn drop_packets(&self, packets: usize, cause: impl Display) {
        if packets > 0 && self.dropped.fetch_add(packets as u64, Relaxed) == 0 {
            self.warn(format_args!("dropping packets: {cause}"));
        }
    }

    /// Packets that never reached this program.
    pub fn miss(&self, packets: u64, cause: impl Display) {
        self.packets.fetch_add(packets, Relaxed);
        self.drop_packets(packets as usize, cause);
    }

    pub fn doubt(&self, packets: u64, cause: impl Display) {
        if packets > 0 {
            self.unread.fetch_add(packets, Relaxed);
            self.warn(format_args!("up to {packets} packets were not read: {cause}"));
        }
    }

    pub fn reject(&self, cause: impl Display) {
        self.rejected.fetch_add(1, Relaxed);
        self.warn(cause);
    }

    pub fn fill(&self, octets: u64) {
        if octets > 0 {
            self.warn(format_args!("ignored {octets} octets of zero padding"));
        }
    }

    pub fn warn(&self, text: impl Display) {
        match self.warnings.fetch_add(1, Relaxed) {
            ..MAX_WARNINGS => (self.operator.warn)(&format!("{}: {text}", self.name)),
            MAX_WARNINGS => (self.operator.warn)(&format!("{}: further faults are only counted", self.name)),
            _ => {}
        }
    }

    pub fn note(&self, text: impl Display) {
        (self.operator.note)(&format!("{}: {text}", self.name));
    }

    pub fn counts(&self) -> Counts {
        Counts {
            packets: self.packets.load(Relaxed),
            dropped: self.dropped.load(Relaxed),
            rejected: self.rejected.load(Relaxed),
            pending: 0,
            unread: self.unread.load(Relaxed),
        }
    }

    /// The final totals, which are told if any packet was dropped.
    pub fn close(&self) -> Counts {
        let counts = self.counts();
        if counts.dropped > 0 {
            (self.operator.warn)(&format!("{}: {} dropped of {} packets", self.name, counts.dropped, counts.packets));
        }
        counts
    }
}
