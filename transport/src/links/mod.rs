//! Packet sources and sinks on files, pipes and sockets, carrying plain CCSDS packets.
//!
//! [`Source`] and [`Sink`] serve a live bus: threads do their waiting, so that the bus never does.

mod clients;
mod datagrams;
mod endpoint;
mod file;
mod intake;
mod kernel;
mod outlet;
mod pipe;
mod report;
mod senders;
mod sink;
mod source;
mod tcp;

pub use endpoint::{Address, Endpoint};
pub use file::{Framing, Oversize};
pub use report::Counts;
pub use sink::Sink;
pub use source::Source;
#[doc(hidden)]
pub use {
    file::{PacketFile, PacketOutput, claim, refuse_overlap},
    sink::send_once,
};

/// Memory for the packets that wait in one link.
const BACKLOG_OCTETS: usize = 4 << 20;
const MAX_BACKLOG_PACKETS: usize = 4096;

/// The queue between the bus and the thread of a link, for packets of at most `limit` octets.
fn backlog(limit: usize) -> mil1553_ccsds::SharedQueue {
    mil1553_ccsds::SharedQueue::new((BACKLOG_OCTETS / limit).min(MAX_BACKLOG_PACKETS), limit)
}

#[cfg(test)]
mod tests;
