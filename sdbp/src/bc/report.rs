//! What a bus controller tells its user.

use lib1553::{Bus, Data, RtAddress, Status};
use mil1553_ccsds::{CucTime, PrimaryHeader};

use super::{Conditions, Ticket};
use crate::wire::{Channel, Subframe};

/// Where a packet came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// A TM subframe of this terminal.
    Telemetry(RtAddress),
    /// An event channel of this terminal.
    Event(RtAddress, Channel),
}

impl Source {
    /// The terminal.
    pub fn rt(self) -> RtAddress {
        let (Self::Telemetry(rt) | Self::Event(rt, _)) = self;
        rt
    }
}

/// Why a TC was given up. It may have arrived all the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TcFailure {
    /// No confirmation came in 16 TC subframes.
    #[error("no confirmation came")]
    NotConfirmed,
    /// The terminal was reset before it confirmed.
    #[error("the terminal was reset before it confirmed")]
    TerminalReset,
    /// The one message of an asynchronous TC failed.
    #[error("its message failed")]
    MessageFailed,
}

impl TcFailure {
    /// The name that reports use.
    pub fn name(self) -> &'static str {
        match self {
            Self::NotConfirmed => "not_confirmed",
            Self::TerminalReset => "terminal_reset",
            Self::MessageFailed => "message_failed",
        }
    }
}

/// What a terminal has done against the protocol, in words that arrived intact.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProtocolError {
    /// A TM packet is not as long as its request says. It has been confirmed, and is lost.
    #[error("its request announced {requested} octets, but its packet {}", describe(*found))]
    #[non_exhaustive]
    WrongLength {
        /// Octets by the request.
        requested: usize,
        /// Octets by the packet's header, if it has one.
        found: Option<usize>,
    },
    /// A TM request has an impossible size or flow control, and is ignored.
    #[error("its request has an impossible size or flow control")]
    BadRequest,
    /// The TM count has moved on without a confirmation.
    #[error("its TM count has skipped {0}")]
    SkippedCounts(u8),
    /// A new TM packet has the count of the last. It is delivered.
    #[error("a new TM packet has the count of the last")]
    RepeatedCount,
    /// An event message holds no packet.
    #[error("its event is not a packet of at most 64 octets")]
    BadEvent,
    /// The profile has the simplified handshake, and the terminal does not behave like that.
    #[error("it seems to use the standard handshake, but the profile has the simplified one")]
    WrongHandshake,
}

fn describe(octets: Option<usize>) -> String {
    octets.map_or("has no CCSDS header".into(), |octets| format!("has a length field for {octets}"))
}

impl ProtocolError {
    /// The name that reports use.
    pub fn name(self) -> &'static str {
        match self {
            Self::WrongLength { .. } => "wrong_length",
            Self::BadRequest => "bad_request",
            Self::SkippedCounts(_) => "skipped_counts",
            Self::RepeatedCount => "repeated_count",
            Self::BadEvent => "bad_event",
            Self::WrongHandshake => "wrong_handshake",
        }
    }
}

/// The result of a [`Request`](super::Request), which is sent once.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// The request that it answers.
    pub ticket: Ticket,
    /// What was wrong, if anything.
    pub conditions: Conditions,
    /// The terminal's status word, if a good one came.
    pub status: Option<Status>,
    /// The data words that the terminal sent.
    pub words: Data,
}

impl Reply {
    /// Whether the message did its job: a flag that only reports on the terminal is no failure.
    pub fn succeeded(&self) -> bool {
        !self.conditions.intersects(Conditions::NO_DATA)
    }
}

/// Something other than a packet that the user may want to know.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// A TC has been confirmed or given up; an asynchronous one has been sent.
    #[non_exhaustive]
    Telecommand {
        /// Its terminal.
        rt: RtAddress,
        /// Its channel, if it was asynchronous.
        channel: Option<Channel>,
        /// Its header.
        header: PrimaryHeader,
        /// How it ended.
        result: Result<(), TcFailure>,
    },
    /// A request has been sent.
    Reply(Reply),
    /// The profile that was asked for is in force from this frame on.
    #[non_exhaustive]
    ProfileSwitched {
        /// The frame's number.
        frame: u64,
    },
    /// A terminal answers on bus B but not on bus A.
    #[non_exhaustive]
    BusAFailed {
        /// The terminal that was sampled.
        rt: RtAddress,
        /// Whether the traffic has moved to bus B, as it does unless that is disabled.
        switched: bool,
    },
    /// A terminal answers on no bus that could be used. It is still polled.
    TerminalDead(RtAddress),
    /// A dead terminal answers again.
    TerminalBack(RtAddress),
    /// A terminal answers, but its subframe counter has stopped.
    HostStopped(RtAddress),
    /// A terminal has broken the protocol. After its first ten errors, they are only counted.
    ProtocolError(RtAddress, ProtocolError),
}

/// How often each of the seven [`Conditions`] has been seen.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct ErrorCounts([u64; Conditions::all().bits().count_ones() as usize]);

impl ErrorCounts {
    pub(super) fn add(&mut self, conditions: Conditions) {
        for (count, condition) in self.0.iter_mut().zip(Conditions::all()) {
            *count += u64::from(conditions.contains(condition));
        }
    }

    /// The sum of the counts of `conditions`.
    pub fn of(&self, conditions: Conditions) -> u64 {
        self.0.iter().zip(Conditions::all()).filter(|(_, one)| conditions.contains(*one)).map(|(count, _)| count).sum()
    }

    /// Each condition's name and count.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        Conditions::all().names().zip(self.0)
    }

    pub(super) fn merge(&mut self, other: Self) {
        for (count, more) in self.0.iter_mut().zip(other.0) {
            *count += more;
        }
    }
}

/// The totals of one terminal, or of all.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct UnitCounters {
    /// TM packets delivered.
    pub tm_packets: u64,
    /// The octets of those.
    pub tm_octets: u64,
    /// TM packets that the terminal's counts show to be missing, and those that were malformed.
    pub tm_lost: u64,
    /// The malformed ones among those.
    pub tm_malformed: u64,
    /// The most TM packets that may be missing besides.
    pub tm_possibly_lost: u64,
    /// How often it has [broken the protocol](ProtocolError).
    pub protocol_errors: u64,
    /// Events delivered.
    pub events: u64,
    /// Event messages that held no packet.
    pub events_lost: u64,
    /// Scheduled TCs confirmed.
    pub tc_packets: u64,
    /// Asynchronous TCs sent.
    pub async_tc_packets: u64,
    /// TCs of either kind that were given up.
    pub tc_failed: u64,
    /// Transfers, confirmations and event readings that had to be repeated.
    pub retries: u64,
    /// Times that the TM count started over.
    pub resets: u64,
    /// Error conditions of its messages.
    pub errors: ErrorCounts,
}

impl UnitCounters {
    pub(super) fn merge(&mut self, other: &Self) {
        self.tm_packets += other.tm_packets;
        self.tm_octets += other.tm_octets;
        self.tm_lost += other.tm_lost;
        self.tm_malformed += other.tm_malformed;
        self.tm_possibly_lost += other.tm_possibly_lost;
        self.protocol_errors += other.protocol_errors;
        self.events += other.events;
        self.events_lost += other.events_lost;
        self.tc_packets += other.tc_packets;
        self.async_tc_packets += other.async_tc_packets;
        self.tc_failed += other.tc_failed;
        self.retries += other.retries;
        self.resets += other.resets;
        self.errors.merge(other.errors);
    }
}

/// What is known of one terminal.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct UnitState {
    /// Its totals.
    pub counters: UnitCounters,
    /// Its TM rate over the last whole two seconds (requirement 1140).
    pub recent_rate_kbps: f64,
    /// TCs that have been neither confirmed nor given up.
    pub tc_waiting: usize,
    /// Whether it answers on no bus.
    pub dead: bool,
    /// Whether its subframe counter runs; `None` until that has been seen once.
    pub host_alive: Option<bool>,
    /// False while it has been taken out of the polling.
    pub polled: bool,
}

/// The state of the bus controller as a whole.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct BusState {
    /// Subframes that are over.
    pub subframes: u64,
    /// Those in which the card sent only its broadcasts, because the host was late.
    pub late_subframes: u64,
    /// On-board time at the start of the current frame.
    pub time: CucTime,
    /// How long after the start of its frame the last external tick came; negative for before.
    pub clock_error_ns: Option<i64>,
    /// The bus that carries the traffic.
    pub bus: Bus,
    /// Whether FDIR may move the traffic to bus B.
    pub automatic_switch: bool,
    /// Times that it has.
    pub switches: u64,
    /// Notices that were not read in time.
    pub notices_dropped: u64,
    /// The totals of all terminals.
    pub total: UnitCounters,
}

impl BusState {
    /// Frames that are over.
    pub fn frames(&self) -> u64 {
        self.subframes / Subframe::PER_FRAME
    }
}
