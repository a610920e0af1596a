//! The bus controller's side of TM packet transfer with one terminal (4.6.4).
//!
//! Subframes are planned before the one ahead of them has run, so what is known here is up to two subframes old.
//! Data is therefore kept only if the polls around it agree on which packet it is.

use std::hash::{DefaultHasher, Hash, Hasher};

use mil1553_ccsds::Packet;

use super::{ProtocolError, UnitCounters};
use crate::wire::{FlowControl, MAX_SHORT_OCTETS, PacketSize, TmCount, TmRequest, packing};

/// Packets after which the TM count is the same again.
const COUNT_PERIOD: u64 = u8::MAX as u64;
/// Simplified reads of one packet that are more than a late host explains.
const SUSPICIOUS_REPEATS: u64 = 32;

/// What to do with a subframe that the terminal owns.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Acquisition {
    /// Read what the request asks for, poll again, and confirm if all went well.
    Nominal(TmRequest, PacketSize),
    /// Keep the messages of a nominal transfer ready, until the poll of the subframe before has been seen.
    Prepared,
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
    /// Whether every message was good, and whether any got an answer.
    pub whole: bool,
    pub answered: bool,
    /// The poll that followed it, if that was good.
    pub closing: Option<TmRequest>,
}

/// The packet that the terminal last showed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Progress {
    Owed,
    /// Delivered, or found malformed. It has a digest if its count is the one that a reset brings back.
    Served(Option<u64>),
    /// The terminal has said that nothing is pending, so whatever it offers next is new.
    Closed,
}

/// The reads in burst and simplified mode since the last good poll. Each may have cost the terminal a packet.
#[derive(Debug, Clone, Copy, Default)]
struct Reads {
    /// Those whose own poll failed, and the burst reads of which the poll before had shown no packet.
    blind: u64,
    unrequested: u64,
    /// Whether the terminal had a packet, or answered.
    had_cause: bool,
}

impl Reads {
    fn in_doubt(self) -> u64 {
        if self.had_cause { self.blind } else { 0 }
    }

    /// The most packets that can have gone beyond those that the counts show, because the counts have come round.
    fn hidden_by(self, shown: u64) -> u64 {
        (self.in_doubt() + 1).saturating_sub(shown) / COUNT_PERIOD * COUNT_PERIOD
    }
}

#[derive(Debug, Default)]
pub(super) struct Acquirer {
    /// The last request polled, until a transfer uses it up.
    request: Option<TmRequest>,
    latest: Option<(TmRequest, Progress)>,
    bursting: bool,
    /// A nominal transfer or confirmation is planned and has not run.
    in_flight: bool,
    reads: Reads,
    /// Simplified reads in a row that found a packet again, or a burst request.
    repeats: u64,
    /// What the terminal has done wrong, until it is fetched.
    pub error: Option<ProtocolError>,
}

fn is_impossible(request: TmRequest) -> bool {
    match request.flow {
        FlowControl::Idle => false,
        // The test bed's description sets the flow control for an event alone, too.
        FlowControl::Pending => request.size.is_none() && request.events == [false; 2],
        FlowControl::Reserved | FlowControl::Finished => true,
    }
}

impl Acquirer {
    pub fn is_bursting(&self) -> bool {
        self.bursting
    }

    /// The most packets that can have gone since the last good poll.
    pub fn in_doubt(&self) -> u64 {
        self.reads.in_doubt()
    }

    /// The request that the next burst read belongs to.
    pub fn burst_request(&self) -> Option<TmRequest> {
        self.request.filter(|request| request.burst)
    }

    /// Follows the counts, to find resets and packets that the terminal gave up before they arrived.
    pub fn polled(&mut self, request: TmRequest, counters: &mut UnitCounters) {
        let (pending, reads) = (request.pending().is_some(), std::mem::take(&mut self.reads));
        self.request = if pending { Some(request) } else { None };
        self.bursting = pending && request.burst;
        if is_impossible(request) && self.latest.is_none_or(|(last, _)| last != request) {
            self.error = Some(ProtocolError::BadRequest);
        }
        let mut progress = if pending { Progress::Owed } else { Progress::Closed };
        match self.latest {
            Some((last, before)) if pending && last.count == request.count => {
                counters.tm_possibly_lost += reads.hidden_by(0);
                if before != Progress::Closed && last.size == request.size {
                    progress = before;
                } else if request.count != TmCount::AFTER_RESET {
                    self.error = Some(ProtocolError::RepeatedCount);
                }
            }
            Some((last, before)) => {
                counters.tm_lost += u64::from(before == Progress::Owed);
                // An idle request shows the count of a packet that has gone, a pending one that of a packet to come.
                let unseen = request.count.since(last.count).map(|steps| steps - u8::from(pending));
                self.count_unseen(unseen, reads, counters);
            }
            None => {
                let unseen = reads.blind.min(request.count.0.into());
                counters.tm_lost += unseen;
                counters.tm_possibly_lost += reads.hidden_by(unseen);
            }
        }
        self.latest = Some((request, progress));
    }

    /// Counts that no poll has shown; `None` after a reset.
    fn count_unseen(&mut self, unseen: Option<u8>, reads: Reads, counters: &mut UnitCounters) {
        let Some(unseen) = unseen else {
            counters.resets += 1;
            counters.tm_possibly_lost += reads.in_doubt();
            return;
        };
        // Only a read can have taken a packet. Any further count was left out.
        let skipped = unseen.saturating_sub((reads.blind + reads.unrequested).try_into().unwrap_or(u8::MAX));
        counters.tm_lost += u64::from(unseen - skipped);
        counters.tm_possibly_lost += u64::from(skipped) + reads.hidden_by(unseen.into());
        if skipped > 0 {
            self.error = Some(ProtocolError::SkippedCounts(skipped));
        }
    }

    /// `poll_is_coming` says that the subframe before this one polls the terminal.
    pub fn plan(&mut self, poll_is_coming: bool) -> Option<Acquisition> {
        if self.bursting {
            return Some(Acquisition::Burst);
        }
        if self.in_flight {
            return None;
        }
        let acquisition = self.nominal().or(poll_is_coming.then_some(Acquisition::Prepared))?;
        self.in_flight = true;
        Some(acquisition)
    }

    /// What the last poll calls for in nominal mode.
    pub fn nominal(&self) -> Option<Acquisition> {
        let request = self.request.filter(|request| !request.burst)?;
        // A second reset would offer another packet under count 0, so only its content can show that it is served.
        Some(match self.latest {
            Some((_, Progress::Served(None))) => Acquisition::Confirm(request),
            _ => Acquisition::Nominal(request, request.pending()?),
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
        match acquisition {
            Acquisition::Prepared => None,
            Acquisition::Confirm(request) => {
                counters.retries += 1;
                self.request.take_if(|latest| latest.count == request.count);
                None
            }
            Acquisition::Nominal(request, size) => {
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
                self.serve(reading.octets, size, counters)
            }
            Acquisition::Burst => {
                self.note_read(reading, true);
                self.reads.unrequested += u64::from(self.request.is_none());
                // A closing poll that is further off than one skipped count means a reset under the read.
                let follows = |request: &TmRequest| {
                    reading.closing.is_some_and(|closing| matches!(closing.count.since(request.count), Some(0..=2)))
                };
                let request = self.request.take_if(|request| request.burst).filter(follows);
                let packet = request.and_then(|request| self.serve_if_loaded(reading.octets, request, counters));
                if let Some(closing) = reading.closing {
                    self.polled(closing, counters);
                }
                packet
            }
            Acquisition::Simplified => {
                self.note_read(reading, self.latest.is_some_and(|(last, _)| last.pending().is_some()));
                let closing = reading.closing?;
                self.polled(closing, counters);
                self.watch_handshake(closing, reading);
                self.serve_if_loaded(reading.octets, closing, counters)
            }
        }
    }

    fn note_read(&mut self, reading: Reading<'_>, had_packet: bool) {
        self.reads.blind += u64::from(reading.closing.is_none());
        self.reads.had_cause |= had_packet || reading.answered;
    }

    /// Under the simplified handshake, a nominal terminal waits for ever, and one in burst mode is a request ahead.
    fn watch_handshake(&mut self, request: TmRequest, reading: Reading<'_>) {
        let is_repeat = matches!(self.latest, Some((_, Progress::Served(_)))) && is_loaded(reading.octets);
        self.repeats = if is_repeat || request.burst { self.repeats + 1 } else { 0 };
        if self.repeats == SUSPICIOUS_REPEATS {
            self.error = Some(ProtocolError::WrongHandshake);
        }
    }

    fn serve_if_loaded<'a>(
        &mut self,
        octets: &'a [u8],
        request: TmRequest,
        counters: &mut UnitCounters,
    ) -> Option<Packet<'a>> {
        let size = request.pending()?;
        let is_whole = octets.len() >= size.words() * size_of::<u16>();
        if is_whole && is_loaded(octets) { self.serve(octets, size, counters) } else { None }
    }

    /// Takes the data of a request that has been read whole.
    fn serve<'a>(&mut self, octets: &'a [u8], size: PacketSize, counters: &mut UnitCounters) -> Option<Packet<'a>> {
        let (request, progress) = self.latest.as_mut()?;
        let (packet, requested) = (packing::sized(octets, size), size.words() * size_of::<u16>());
        // Only a read that the closing poll has vouched for can be compared: a repeated burst read may be torn.
        let comparable = request.count == TmCount::AFTER_RESET && self.request.is_none() && !self.bursting;
        let digest = comparable.then(|| {
            let mut hasher = DefaultHasher::new();
            packet.map_or(octets.get(..requested), |packet| Some(packet.octets())).hash(&mut hasher);
            hasher.finish()
        });
        if let Progress::Served(before) = *progress {
            if before.is_none() || digest.is_none() || before == digest {
                counters.retries += 1;
                return None;
            }
            counters.resets += 1;
        }
        *progress = Progress::Served(digest);
        if let Some(packet) = packet {
            counters.tm_packets += 1;
            counters.tm_octets += packet.octets().len() as u64;
        } else {
            counters.tm_lost += 1;
            counters.tm_malformed += 1;
            self.error = Some(ProtocolError::WrongLength { requested, found: Packet::announced_octets(octets).ok() });
        }
        packet
    }
}

/// A terminal that is late outside nominal mode has zeros in its first message.
fn is_loaded(octets: &[u8]) -> bool {
    octets.iter().take(MAX_SHORT_OCTETS).any(|&octet| octet != 0)
}
