//! The queues of blocks at either end, and the packets that ride on them.

mod failures;
mod inbox;
mod outbox;
mod ring;

use lib1553::RtAddress;

pub(crate) use self::failures::Failures;
pub(crate) use self::inbox::Inbox;
pub(crate) use self::outbox::Outbox;

/// A block that has arrived.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Block<'a> {
    /// The terminal that has sent or received it.
    pub rt: RtAddress,
    /// As many as its sender said. Those of a message that failed are zero.
    pub octets: &'a [u8],
    /// False for a Best Effort block that lacks a message, or cannot be vouched for.
    pub is_whole: bool,
}

/// What has become of a block that was sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fate {
    /// The receiver has confirmed its length.
    Confirmed,
    /// It went with Best Effort, and nothing is known against it.
    Unacknowledged,
    /// The receiver has refused it, at the last try.
    Failed,
    /// It may have arrived or not.
    Unknown,
}

impl Fate {
    /// Its name in snake case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Confirmed => "confirmed",
            Self::Unacknowledged => "unacknowledged",
            Self::Failed => "failed",
            Self::Unknown => "unknown",
        }
    }

    /// Whether something has gone wrong.
    pub fn is_bad(self) -> bool {
        matches!(self, Self::Failed | Self::Unknown)
    }
}
