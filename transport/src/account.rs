//! The account of one stream: packets taken in = delivered + pending + lost + possibly lost.

use std::fmt;

use lib1553::RtAddress;
use serde::ser::{Serialize, SerializeMap, Serializer};

macro_rules! causes {
    ($($variant:ident, $name:literal, $is_certain:literal, $text:literal;)*) => {
        /// Why a packet was lost, or may have been.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Cause {
            $(#[doc = concat!("It was ", $text, ".")] $variant,)*
        }

        impl Cause {
            /// Every cause.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in snake case.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// Whether the packet is surely lost.
            pub const fn is_certain(self) -> bool {
                match self { $(Self::$variant => $is_certain,)* }
            }

            /// What became of the packet, to be read after a count.
            pub const fn text(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }
        }
    };
}

causes! {
    Rejected, "rejected", true, "refused for length or form";
    Overflow, "overflow", true, "dropped at a full queue";
    NoReader, "no_reader", true, "not taken by a reader";
    Missed, "missed", true, "missed on the bus";
    Malformed, "malformed", true, "malformed on arrival";
    Unconfirmed, "unconfirmed", false, "given up without a confirmation";
    Interrupted, "interrupted", false, "under way at the stop";
    Unacknowledged, "unacknowledged", false, "sent in a mode without acknowledgement";
    Unseen, "unseen", false, "perhaps missed on the bus";
    Overrun, "overrun", false, "perhaps overwritten while the host was late";
    Unread, "unread", false, "perhaps left unread in a socket or pipe";
    Injected, "injected", false, "sent with a fault on purpose";
}

/// What has become of the packets of one stream at one end.
///
/// A stream that the end sends is delivered when the other end has confirmed it. One that it receives is delivered when
/// its link or its caller has taken it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Account {
    stream: &'static str,
    rt: Option<RtAddress>,
    /// Packets that have arrived.
    pub delivered: u64,
    /// Packets that have not left this end.
    pub pending: u64,
    losses: [u64; Cause::ALL.len()],
}

impl Account {
    /// The empty account of a stream.
    #[doc(hidden)]
    pub const fn new(stream: &'static str) -> Self {
        Self { stream, rt: None, delivered: 0, pending: 0, losses: [0; Cause::ALL.len()] }
    }

    /// Names the terminal, at an end that plays several.
    #[doc(hidden)]
    pub fn at(self, rt: RtAddress) -> Self {
        Self { rt: Some(rt), ..self }
    }

    /// Adds packets that have arrived.
    #[doc(hidden)]
    pub fn with_delivered(self, packets: u64) -> Self {
        Self { delivered: self.delivered + packets, ..self }
    }

    /// Adds packets that have not left.
    #[doc(hidden)]
    pub fn with_pending(self, packets: u64) -> Self {
        Self { pending: self.pending + packets, ..self }
    }

    /// Adds packets that were lost, or may have been.
    #[doc(hidden)]
    pub fn with_loss(mut self, cause: Cause, packets: u64) -> Self {
        self.lose(cause, packets);
        self
    }

    /// Adds all the packets of another account.
    #[doc(hidden)]
    pub fn with_all(self, other: Self) -> Self {
        let sum = self.with_delivered(other.delivered).with_pending(other.pending);
        other.causes().fold(sum, |sum, (cause, packets)| sum.with_loss(cause, packets))
    }

    /// Like `with_loss`, in place.
    #[doc(hidden)]
    pub fn lose(&mut self, cause: Cause, packets: u64) {
        self.losses[cause as usize] += packets;
    }

    /// Takes back a doubt that has been settled.
    #[doc(hidden)]
    pub fn clear(&mut self, cause: Cause, packets: u64) {
        self.losses[cause as usize] = self.of(cause).saturating_sub(packets);
    }

    /// Moves pending packets to those that were under way at the stop.
    #[doc(hidden)]
    pub fn with_interrupted(self, packets: u64) -> Self {
        let packets = packets.min(self.pending);
        Self { pending: self.pending - packets, ..self }.with_loss(Cause::Interrupted, packets)
    }

    /// Moves up to `packets` from the delivered ones to a loss, and gives the number of those that it could not.
    #[doc(hidden)]
    pub fn revoke(&mut self, cause: Cause, packets: u64) -> u64 {
        let moved = packets.min(self.delivered);
        self.delivered -= moved;
        self.lose(cause, moved);
        packets - moved
    }

    /// The name of the stream.
    pub fn stream(&self) -> &'static str {
        self.stream
    }

    /// The terminal, at an end that plays several.
    pub fn rt(&self) -> Option<RtAddress> {
        self.rt
    }

    /// The packets with this cause.
    pub fn of(&self, cause: Cause) -> u64 {
        self.losses[cause as usize]
    }

    /// The causes that it has, each with its packets.
    pub fn causes(&self) -> impl Iterator<Item = (Cause, u64)> + use<> {
        Cause::ALL.iter().copied().zip(self.losses).filter(|&(_, packets)| packets > 0)
    }

    /// Packets that surely did not arrive, and never will.
    pub fn lost(&self) -> u64 {
        self.causes().filter(|(cause, _)| cause.is_certain()).map(|(_, packets)| packets).sum()
    }

    /// Packets that the protocol cannot vouch for. Where their number is not known, this is the most that it can be.
    pub fn possibly_lost(&self) -> u64 {
        self.losses.iter().sum::<u64>() - self.lost()
    }

    /// All packets.
    pub fn taken_in(&self) -> u64 {
        self.delivered + self.pending + self.lost() + self.possibly_lost()
    }

    /// Packets that have yet to leave, or to be confirmed.
    #[doc(hidden)]
    pub fn unsettled(&self) -> u64 {
        self.pending + self.of(Cause::Interrupted)
    }

    /// Packets that are lost or in doubt because something went wrong.
    #[doc(hidden)]
    pub fn harmed(&self) -> u64 {
        self.lost() + self.possibly_lost() - self.of(Cause::Interrupted) - self.of(Cause::Unacknowledged)
    }

    fn write_losses(&self, f: &mut fmt::Formatter<'_>, is_certain: bool) -> fmt::Result {
        let causes = self.causes().filter(|(cause, _)| cause.is_certain() == is_certain);
        let causes: Vec<_> = causes.map(|(cause, packets)| format!("{packets} {}", cause.text())).collect();
        if causes.is_empty() { Ok(()) } else { write!(f, " ({})", causes.join(", ")) }
    }
}

impl fmt::Display for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { stream, delivered, pending, .. } = self;
        let (taken_in, lost) = (self.taken_in(), self.lost());
        write!(f, "{stream}: {taken_in} taken in = {delivered} delivered + {pending} pending + {lost} lost")?;
        self.write_losses(f, true)?;
        write!(f, " + {} possibly lost", self.possibly_lost())?;
        self.write_losses(f, false)
    }
}

impl Serialize for Account {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let causes: std::collections::BTreeMap<_, _> =
            self.causes().map(|(cause, count)| (cause.name(), count)).collect();
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("stream", self.stream)?;
        map.serialize_entry("taken_in", &self.taken_in())?;
        map.serialize_entry("delivered", &self.delivered)?;
        map.serialize_entry("pending", &self.pending)?;
        map.serialize_entry("lost", &self.lost())?;
        map.serialize_entry("possibly_lost", &self.possibly_lost())?;
        map.serialize_entry("causes", &causes)?;
        map.end()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_account_reads_as_its_sum() {
        let mut account = Account::new("tm").with_delivered(5).with_pending(1).with_loss(Cause::Unseen, 3);
        assert_eq!(account.revoke(Cause::NoReader, 2), 0);
        assert_eq!(
            account.to_string(),
            "tm: 9 taken in = 3 delivered + 1 pending + 2 lost (2 not taken by a reader) \
             + 3 possibly lost (3 perhaps missed on the bus)"
        );
        assert_eq!(account.revoke(Cause::NoReader, 4), 1);
    }
}
