//! What a session needs of a protocol.

use std::time::Duration;

use lib1553::{HardwareFault, RtAddress};
use mil1553_ccsds::Packet;

use crate::links::Oversize;
use crate::{Account, Error};

/// One kind of packet that an end sends or receives.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stream {
    /// Its name, such as `tm`.
    pub name: &'static str,
    /// Octets of its longest packet.
    pub limit: usize,
    /// The name of the account that its packets are in.
    pub account: &'static str,
}

impl Stream {
    /// A stream of packets of at most `limit` octets.
    pub const fn new(name: &'static str, limit: usize) -> Self {
        Self { name, limit, account: name }
    }

    /// Puts its packets into the account of a stream that they share the bus's handshake with.
    #[must_use]
    pub const fn counted_as(self, account: &'static str) -> Self {
        Self { account, ..self }
    }
}

/// How a packet came.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Origin {
    /// Its kind in reports, such as `tm` or `event`.
    pub kind: &'static str,
    /// The terminal, in a protocol that has several.
    pub rt: Option<RtAddress>,
}

impl Origin {
    /// A packet of this kind, to or from `rt`.
    #[doc(hidden)]
    pub const fn new(kind: &'static str, rt: Option<RtAddress>) -> Self {
        Self { kind, rt }
    }
}

/// One way in which a session was less than a success, other than those that its accounts show.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shortfall {
    /// How often it happened.
    pub count: u64,
    /// What happened, to be read after the count: `TCs were never confirmed`.
    pub what: &'static str,
    /// Whether it fails even a session that is not strict.
    pub is_failure: bool,
}

impl Shortfall {
    /// Something that fails every session.
    #[doc(hidden)]
    pub const fn failure(count: u64, what: &'static str) -> Self {
        Self { count, what, is_failure: true }
    }

    /// Something that fails only a strict session.
    #[doc(hidden)]
    pub const fn flaw(count: u64, what: &'static str) -> Self {
        Self { count, what, is_failure: false }
    }
}

/// One end of a protocol with its card, as a [`Session`](crate::Session) runs it.
///
/// The protocol crates implement it. Its hidden items may change in any release.
// No method but `idle` and `wind_down` may wait.
pub trait End {
    /// Something other than a packet that the user may want to know.
    type Notice;
    /// Its counters, once it has left the bus.
    type Summary;

    /// What a packet over the limit does to an input file. With [`Oversize::Stop`], a damaged file ends the session.
    #[doc(hidden)]
    const OVERSIZE: Oversize;

    /// The streams that it sends.
    #[doc(hidden)]
    fn inputs(&self) -> Vec<Stream>;

    /// The streams that it receives. A session counts the packets of the first.
    #[doc(hidden)]
    fn outputs(&self) -> Vec<Stream>;

    /// Queues a packet of the stream `input`, which is within its limit. False if there is no room yet.
    #[doc(hidden)]
    fn offer(&mut self, input: &str, packet: Packet<'_>) -> bool;

    /// Does what is due on the card.
    ///
    /// # Errors
    ///
    /// Only what ends the session.
    #[doc(hidden)]
    fn service(&mut self) -> Result<(), Error>;

    /// Moves the oldest packet of the stream `output` into `buffer`.
    #[doc(hidden)]
    fn receive(&mut self, output: &str, buffer: &mut Vec<u8>) -> Option<Origin>;

    /// The oldest notice.
    #[doc(hidden)]
    fn notice(&mut self) -> Option<Self::Notice>;

    /// A warning that has not been given yet.
    #[doc(hidden)]
    fn warning(&mut self) -> Option<String> {
        None
    }

    /// Sleeps until there may be work, for at most `timeout`.
    ///
    /// # Errors
    ///
    /// Only what ends the session.
    #[doc(hidden)]
    fn idle(&mut self, timeout: Duration) -> Result<(), Error>;

    /// The time for reports.
    fn now(&self) -> Duration;

    /// A fault that its card has had, and has run on after.
    #[doc(hidden)]
    fn hardware_fault(&self) -> Option<HardwareFault>;

    /// The account of each stream, if it were to leave now. A packet that it has received counts as delivered.
    ///
    /// Where a stream has one for each terminal, the first is that of the link.
    fn accounts(&self) -> Vec<Account>;

    /// Whether it could leave now without harm to the packets that it was given.
    #[doc(hidden)]
    fn has_delivered(&self) -> bool;

    /// Asks it to receive no more than this many packets of its first output, if the protocol lets it choose.
    #[doc(hidden)]
    fn limit(&mut self, _packets: u64) {}

    /// Whether it makes packets of its own, and so has work when its inputs have ended.
    #[doc(hidden)]
    fn generates(&self) -> bool {
        false
    }

    /// For an end that [generates](Self::generates): whether every packet that it was offered on `input` has been
    /// delivered or given up. Its accounts cannot tell, since made-up packets are always waiting.
    #[doc(hidden)]
    fn has_settled(&self, _input: &str) -> bool {
        false
    }

    /// Whether the other end is held back while packets are not received. If not, a full output drops its oldest.
    #[doc(hidden)]
    fn can_hold_back(&self) -> bool {
        false
    }

    /// Finishes the handshakes under way. Unless `wants_more`, it should take no further packet from the other end.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    #[doc(hidden)]
    fn wind_down(&mut self, wants_more: bool) -> Result<(), Error>;

    /// What has fallen short, apart from its accounts.
    #[doc(hidden)]
    fn shortfalls(&self) -> Vec<Shortfall>;

    /// Leaves the bus.
    #[doc(hidden)]
    fn close(self) -> Self::Summary;
}
