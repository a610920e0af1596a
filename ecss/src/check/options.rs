//! What the words on the bus cannot tell.

use std::time::Duration;

use crate::Profile;

/// How to judge a bus.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The profile that is meant to run. Without one, the frames and services are learnt from the traffic.
    pub profile: Option<Profile>,
    /// How coarse the messages' times are. By default a card's 64 us, until a time shows that they are finer.
    pub resolution: Option<Duration>,
    /// How late a host may be with its part of a handshake. Zero holds both sides to the standard's deadlines.
    pub host_lateness: Duration,
}

impl Options {
    /// The default of [`host_lateness`](Self::host_lateness), for hosts without a real-time system.
    pub const HOST_LATENESS: Duration = Duration::from_millis(100);
}

impl Default for Options {
    fn default() -> Self {
        Self { profile: None, resolution: None, host_lateness: Self::HOST_LATENESS }
    }
}
