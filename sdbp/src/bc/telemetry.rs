//! The bus controller's side of TM packet transfer with one terminal (4.6.4).
//!
//! Subframes are planned before the one ahead of them has run, so what is known here is up to two subframes old.
//! Data is therefore kept only if the polls around it agree on which packet it is.

use std::hash::{DefaultHasher, Hash, Hasher};

use mil1553_ccsds::Packet;

use super::UnitCounters;
use crate::wire::{PacketSize, TmCount, TmRequest, packing};

/// What to do with a subframe that the terminal owns.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Acquisition {
    /// Read what the request asks for, poll again, and confirm if all went well.
    Nominal(TmRequest, PacketSize),
    /// Confirm a packet again, as the terminal has not moved on.
    Confirm(TmRequest),
    /// Read 16 messages, confirm the request polled before them, and poll.
    Burst,
    /// Read 16 messages, then the request that describes them.
    Simplified,
}

/// What the messages of an acquisition brought.
#[derive(Debug, Clone, Copy)]
pub(super) struct Reading<'a> {
    /// The data before the first message that failed. A short packet may lie wholly within it.
    pub octets: &'a [u8],
    /// Whether every message was good.
    pub whole: bool,
    /// The poll that followed it, if that was good.
    pub closing: Option<TmRequest>,
}

/// The packet that the terminal last showed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Progress {
    Owed,
    /// With a digest, if its count is the one that a reset brings back.
    Delivered(Option<u64>),
    /// The terminal has said that nothing is pending, so whatever it offers next is new.
    Closed,
}

#[derive(Debug, Default)]
pub(super) struct Acquirer {
    /// The last request polled, until a transfer uses it up.
    request: Option<TmRequest>,
    latest: Option<(TmCount, Progress)>,
    bursting: bool,
    /// A nominal transfer or confirmation is planned and has not run.
    in_flight: bool,
    /// Simplified reads whose poll failed. Before the first good poll, no count shows what they took.
    blind_reads: u8,
}

impl Acquirer {
    pub fn is_bursting(&self) -> bool {
        self.bursting
    }

    /// The request that the next burst read belongs to.
    pub fn burst_request(&self) -> Option<TmRequest> {
        self.request.filter(|request| request.burst)
    }

    /// Follows the counts, to find resets and packets that the terminal gave up before they arrived.
    pub fn polled(&mut self, request: TmRequest, counters: &mut UnitCounters) {
        let pending = request.pending().is_some();
        self.request = if pending { Some(request) } else { None };
        self.bursting = pending && request.burst;
        let mut progress = if pending { Progress::Owed } else { Progress::Closed };
        if let Some((count, before)) = self.latest {
            let steps = request.count.since(count);
            if steps == Some(0) && pending {
                progress = if before == Progress::Closed { progress } else { before };
            } else {
                // An idle request shows the count of a packet that has gone, a pending one that of a packet to come.
                let unseen = steps.map_or(0, |steps| steps - u8::from(pending));
                counters.tm_lost += u64::from(before == Progress::Owed) + u64::from(unseen);
                counters.resets += u64::from(steps.is_none());
            }
        } else {
            counters.tm_lost += u64::from(self.blind_reads.min(request.count.0));
        }
        self.latest = Some((request.count, progress));
    }

    pub fn plan(&mut self) -> Option<Acquisition> {
        if self.bursting {
            return Some(Acquisition::Burst);
        }
        if self.in_flight {
            return None;
        }
        let request = self.request?;
        let size = request.pending()?;
        self.in_flight = true;
        // A second reset would offer another packet under count 0, so only its content can show that it is served.
        Some(match self.latest {
            Some((_, Progress::Delivered(None))) => Acquisition::Confirm(request),
            _ => Acquisition::Nominal(request, size),
        })
    }

    /// The subframe of `acquisition` never ran.
    pub fn cancel(&mut self, acquisition: Acquisition) {
        self.in_flight &= matches!(acquisition, Acquisition::Burst | Acquisition::Simplified);
    }

    /// Gives the packet that was read, if it is whole and new.
    pub fn finish<'a>(
        &mut self,
        acquisition: Acquisition,
        reading: Reading<'a>,
        counters: &mut UnitCounters,
    ) -> Option<Packet<'a>> {
        self.cancel(acquisition);
        let packet_of = |request: TmRequest| packing::sized(reading.octets, request.pending()?);
        match acquisition {
            Acquisition::Confirm(request) => {
                counters.retries += 1;
                self.request.take_if(|latest| latest.count == request.count);
                None
            }
            Acquisition::Nominal(request, _) => {
                if let Some(closing) = reading.closing {
                    self.polled(closing, counters);
                }
                let unchanged = reading.closing.is_some_and(|closing| closing.confirmation() == request.confirmation())
                    && self.request.is_some();
                if !reading.whole || !unchanged {
                    counters.retries += 1;
                    return None;
                }
                // The card has confirmed it by now, whatever it holds.
                self.request = None;
                self.deliver(packet_of(request)?, counters)
            }
            Acquisition::Burst => {
                // A closing poll with any other count means that the terminal was reset under the read.
                let follows = |request: &TmRequest| {
                    reading.closing.is_some_and(|closing| matches!(closing.count.since(request.count), Some(0 | 1)))
                };
                let packet = self.request.take_if(|request| request.burst).filter(follows).and_then(packet_of);
                let packet = packet.and_then(|packet| self.deliver(packet, counters));
                if let Some(closing) = reading.closing {
                    self.polled(closing, counters);
                }
                packet
            }
            Acquisition::Simplified => {
                self.blind_reads = self.blind_reads.saturating_add(reading.closing.is_none().into());
                let closing = reading.closing?;
                self.polled(closing, counters);
                self.deliver(packet_of(closing)?, counters)
            }
        }
    }

    fn deliver<'a>(&mut self, packet: Packet<'a>, counters: &mut UnitCounters) -> Option<Packet<'a>> {
        let (count, progress) = self.latest.as_mut()?;
        // Only a read that the closing poll has vouched for can be compared: a repeated burst read may be torn.
        let comparable = *count == TmCount::AFTER_RESET && self.request.is_none() && !self.bursting;
        let digest = comparable.then(|| {
            let mut hasher = DefaultHasher::new();
            packet.octets().hash(&mut hasher);
            hasher.finish()
        });
        if let Progress::Delivered(before) = *progress {
            if before.is_none() || digest.is_none() || before == digest {
                counters.retries += 1;
                return None;
            }
            counters.resets += 1;
        }
        *progress = Progress::Delivered(digest);
        counters.tm_packets += 1;
        counters.tm_octets += packet.octets().len() as u64;
        Some(packet)
    }
}
