//! Taking each load of one channel once, and counting those that were missed.

use mil1553_ccsds::MIN_OCTETS;
use mil1553_transport::Cause;

use crate::block::{self, FLOW_OCTETS, Flow};
use crate::lane::Lane;
use crate::{Channel, Event};

#[derive(Debug, Default)]
pub(super) struct Intake {
    last: Option<Flow>,
    /// Reads since the last new load. A terminal gives up at most one load for each.
    reads: u64,
    /// Those that failed although the terminal was there, until a flow-control word shows what they have cost.
    in_doubt: u64,
}

impl Intake {
    pub fn note_read(&mut self) {
        self.reads += 1;
    }

    /// A read has failed after which the terminal may have moved on.
    pub fn doubt(&mut self, lane: &Lane) {
        self.in_doubt += 1;
        lane.journal.lose(lane.channel, Cause::Unseen, 1);
    }

    /// Whether the load is new.
    pub fn take(&mut self, load: &[u8], lane: &Lane) -> bool {
        let Some((&word, chain)) = load.split_first_chunk::<FLOW_OCTETS>() else { return false };
        let Some(flow) = Flow::from_word(u16::from_be_bytes(word)) else { return false };
        if self.last == Some(flow) {
            self.clear_doubt(lane);
            return false;
        }
        self.follow(flow, chain.len(), lane);
        let mut left = chain.iter().rposition(|&octet| octet != 0).map_or(0, |last| last + 1);
        for arrival in block::packets(lane.channel, chain, lane.limit) {
            match arrival {
                Ok(packet) => left = left.saturating_sub(packet.octets().len()),
                // Only its length could have located the packets after it.
                Err(Event::Malformed { .. }) if lane.channel == Channel::Telemetry => {
                    lane.journal.lose(lane.channel, Cause::Unseen, left.saturating_sub(1) as u64 / MIN_OCTETS as u64);
                }
                Err(_) => {}
            }
            lane.accept(arrival);
        }
        true
    }

    /// Judges the flow-control word of a new load of `octets`.
    fn follow(&mut self, flow: Flow, octets: usize, lane: &Lane) {
        let (channel, reads) = (lane.channel, std::mem::take(&mut self.reads));
        // Without a word to compare with, what was in doubt stays so.
        let Some(last) = self.last.replace(flow) else { return self.in_doubt = 0 };
        let missed = last.loads_before(flow);
        if missed > reads {
            self.in_doubt = 0;
            return lane.journal.report(Event::NewTerminal { channel });
        }
        self.clear_doubt(lane);
        if missed > 0 {
            let most_in_a_load = if channel == Channel::Telemetry { (octets / MIN_OCTETS) as u64 } else { 1 };
            lane.journal.lose(channel, Cause::Missed, missed);
            lane.journal.lose(channel, Cause::Unseen, missed * (most_in_a_load - 1));
            let (expected, found) = (Flow::word(Some(last.next())), Flow::word(Some(flow)));
            lane.journal.report(Event::FlowJump { channel, expected, found });
        }
    }

    fn clear_doubt(&mut self, lane: &Lane) {
        lane.journal.lock().account(lane.channel).clear(Cause::Unseen, std::mem::take(&mut self.in_doubt));
    }
}
