//! What the words on the bus cannot tell.

use std::time::Duration;

use crate::Profile;
use crate::profile::Handshake;
use crate::wire::SUBFRAME_TIME;

/// How to judge a bus.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The profile that is meant to run. It adds the rules about rates and allocation.
    pub profile: Option<Profile>,
    /// The TM handshake. By default that of the profile, or else the standard one.
    pub handshake: Option<Handshake>,
    /// How coarse the messages' times are. By default a card's 64 us, until a time shows that they are finer.
    pub resolution: Option<Duration>,
    /// How late a host may be with its part of a handshake. Zero holds both sides to the protocol's deadlines.
    pub host_lateness: Duration,
}

impl Options {
    /// The default of [`host_lateness`](Self::host_lateness), for hosts without a real-time system.
    pub const HOST_LATENESS: Duration = Duration::from_millis(100);

    pub(super) fn simplified(&self) -> bool {
        self.handshake.or(self.profile.as_ref().map(Profile::handshake)) == Some(Handshake::Simplified)
    }

    pub(super) fn events(&self) -> bool {
        self.profile.as_ref().is_none_or(Profile::events)
    }

    pub(super) fn async_telecommands(&self) -> bool {
        self.profile.as_ref().is_none_or(Profile::async_telecommands)
    }

    pub(super) fn late_subframes(&self) -> u64 {
        self.host_lateness.as_nanos().div_ceil(SUBFRAME_TIME.as_nanos()).min(u32::MAX.into()) as u64
    }
}

impl Default for Options {
    fn default() -> Self {
        Self { profile: None, handshake: None, resolution: None, host_lateness: Self::HOST_LATENESS }
    }
}
