//! What the bus controller tells its application.

use lib1553::RtAddress;

use super::Reply;
use crate::Fate;
use crate::wire::Health;

/// How a terminal has broken the protocol.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProtocolError {
    /// The DTC after a reset DTD does not show the reset (8.6.1.1c).
    #[error("its DTC does not show the reset")]
    ResetNotAccepted,
    /// It has not asked for a reset of the acquisition, although it was ordered to (8.7.3h).
    #[error("it has not asked for the reset that it was ordered to")]
    NoResetRequest,
    /// The DTC of a Verified Length block has had another count for too long (8.6.1.1r).
    #[error("its DTC has the count of another block")]
    WrongCount,
    /// Its ATR is for a block that is too long for its mode or the profile, or on a subaddress that is not for data.
    #[error("its ATR {:04X} {:04X} is for a block that cannot be read", .0[0], .0[1])]
    Request([u16; 2]),
}

impl ProtocolError {
    /// Its name in snake case.
    pub fn name(self) -> &'static str {
        match self {
            Self::ResetNotAccepted => "reset_not_accepted",
            Self::NoResetRequest => "no_reset_request",
            Self::WrongCount => "wrong_count",
            Self::Request(_) => "bad_request",
        }
    }
}

/// Something other than a block that has happened.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "boxing would allocate for every reply")]
pub enum Notice {
    /// The frame with this number has had its sync and its messages (7.2.1).
    Frame(u8),
    /// A block is settled.
    #[non_exhaustive]
    Sent {
        /// Its terminal.
        rt: RtAddress,
        /// The number that it got when it was queued.
        block: u64,
        /// What has become of it.
        fate: Fate,
    },
    /// Set Data or Get Data is over.
    Reply(Reply),
    /// A terminal's health word is another than at the last reading.
    Health(RtAddress, Health),
    /// A terminal has begun to answer with the busy bit (6.2.1.2.5).
    Busy(RtAddress),
    /// A terminal has left eight messages in a row unanswered.
    TerminalDead(RtAddress),
    /// It answers again.
    TerminalBack(RtAddress),
    /// A terminal has broken the protocol.
    ProtocolError(RtAddress, ProtocolError),
}
