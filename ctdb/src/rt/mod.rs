//! The instrument's end: a remote terminal (design description 2.0 and 3).

mod driver;
mod handshake;
mod instrument;
mod link;
mod machine;
mod polled;
mod polled_instrument;
mod terminal;

use std::time::Duration;

use lib1553::ModeCode;

pub use self::driver::Driver;
pub use self::instrument::{Housekeeping, Instrument, Priority};
pub use self::machine::Machine;
pub use self::polled::{Activity, PolledTerminal};
pub(crate) use self::polled_instrument::PolledInstrument;
pub use self::terminal::Terminal;
use crate::schedule::{Action, FRAMES, Schedule};
use crate::{Layout, QueueSize};

const HOUSEKEEPING_OCTETS: usize = 116;
const COMMANDS_PER_SECOND: u64 = 20;
const TIMEOUT: Duration = Duration::from_millis(500);
/// What that leaves beyond the 400 ms between the default schedule's last block and its first.
const TIMEOUT_MARGIN: Duration = Duration::from_millis(100);

/// The settings of a terminal.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// Its addresses.
    pub layout: Layout,
    /// The legal mode codes: 2, 4, 5 and 8, the least that Notice 2 allows.
    pub mode_codes: Vec<ModeCode>,
    /// How long its telecommand may go unread before that is reported: 500 ms.
    pub cmd_tx_timeout: Option<Duration>,
    /// The same for telemetry: 500 ms.
    pub telemetry_timeout: Option<Duration>,
    /// Telecommands that it has received: 64.
    pub cmd_rx: QueueSize,
    /// Telecommands that it is to send: 4.
    pub cmd_tx: QueueSize,
    /// High-priority telemetry: 32.
    pub telemetry_high: QueueSize,
    /// Low-priority telemetry: 128.
    pub telemetry_low: QueueSize,
    /// Octets of the longest housekeeping packet: 116, or a quarter of the block if that is less.
    pub housekeeping_octets: usize,
    /// What is known of the schedule: whether a failed read of a telecommand shows, and its telecommand slots.
    pub(crate) sees_failed_reads: bool,
    pub(crate) commands_per_second: u64,
}

impl Config {
    /// The defaults, on the given addresses.
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            mode_codes: vec![
                ModeCode::TRANSMIT_STATUS,
                ModeCode::TRANSMITTER_SHUTDOWN,
                ModeCode::OVERRIDE_TRANSMITTER_SHUTDOWN,
                ModeCode::RESET,
            ],
            cmd_tx_timeout: Some(TIMEOUT),
            telemetry_timeout: Some(TIMEOUT),
            cmd_rx: QueueSize::packets(64),
            cmd_tx: QueueSize::packets(4),
            telemetry_high: QueueSize::packets(32),
            telemetry_low: QueueSize::packets(128),
            housekeeping_octets: HOUSEKEEPING_OCTETS.min(layout.block_octets() / 4),
            sees_failed_reads: true,
            commands_per_second: COMMANDS_PER_SECOND,
        }
    }

    /// The defaults on the addresses of `schedule`, with time-outs that its longest pauses do not set off. A channel
    /// that it never reads has none.
    pub fn for_schedule(schedule: &Schedule) -> Self {
        let timeout = |action| schedule.longest_gap(action).map(|gap| TIMEOUT.max(gap + TIMEOUT_MARGIN));
        let messages = || (0..FRAMES).flat_map(|frame| schedule.messages(frame));
        let is_command = |action| matches!(action, Action::Send(_) | Action::Broadcast(_));
        Self {
            sees_failed_reads: schedule.shows_failed_reads(),
            commands_per_second: messages().filter(|&(action, ..)| is_command(action)).count() as u64,
            cmd_tx_timeout: timeout(Action::CmdTx),
            telemetry_timeout: timeout(Action::TelemetryEnd),
            ..Self::new(*schedule.layout())
        }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self::new(Layout::default())
    }
}
