//! Where the instrument and its channels are on the bus.

use std::fmt;

use lib1553::{RtAddress, Subaddress};

use crate::Error;
use crate::block::{FLOW_OCTETS, MESSAGE_OCTETS};

/// One of the three packet streams. The names are the instrument's view.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Channel {
    /// Telecommands to the instrument.
    CmdRx,
    /// Telecommands from the instrument.
    CmdTx,
    /// Telemetry from the instrument.
    Telemetry,
}

impl Channel {
    /// The name of its stream and account in a session.
    pub(crate) const fn stream(self) -> &'static str {
        match self {
            Self::CmdRx => "tc",
            Self::CmdTx => "cmd_tx",
            Self::Telemetry => "tm",
        }
    }
}

impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::CmdRx => "cmd_rx",
            Self::CmdTx => "cmd_tx",
            Self::Telemetry => "telemetry",
        })
    }
}

/// The addresses on which both ends must agree. The default is the LAT's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Layout {
    /// The instrument: 3.
    pub rt: RtAddress,
    /// Where it receives telecommands: 27.
    pub cmd_rx: Subaddress,
    /// Where it transmits telecommands: 29.
    pub cmd_tx: Subaddress,
    /// Where it transmits the first message of a telemetry block: 11.
    pub telemetry: Subaddress,
    /// Messages in a block, on consecutive subaddresses: 15.
    pub telemetry_messages: u8,
    /// Where it wraps data around: 30.
    pub wrap: Subaddress,
}

impl Default for Layout {
    fn default() -> Self {
        Self {
            rt: RtAddress::of::<3>(),
            cmd_rx: Subaddress::of::<27>(),
            cmd_tx: Subaddress::of::<29>(),
            telemetry: Subaddress::of::<11>(),
            telemetry_messages: 15,
            wrap: Subaddress::WRAP_AROUND,
        }
    }
}

impl Layout {
    /// Whether `command` could make the instrument take a packet for delivered.
    pub(crate) fn is_of_the_handshakes(&self, command: lib1553::Command) -> bool {
        let is_heard = command.is_broadcast() || command.destination() == self.rt.into();
        is_heard
            && command.subaddress().is_some_and(|asked| match command.direction() {
                lib1553::Direction::Receive => self.telemetry_end().is_ok_and(|end| end == asked),
                lib1553::Direction::Transmit => asked == self.cmd_tx || self.block().any(|used| used == asked),
            })
    }

    /// The octets of packets that one telemetry block holds: 958 by default.
    pub fn block_octets(&self) -> usize {
        (usize::from(self.telemetry_messages) * MESSAGE_OCTETS).saturating_sub(FLOW_OCTETS)
    }

    /// The subaddresses of a block, in order.
    pub(crate) fn block(&self) -> impl Iterator<Item = Subaddress> + use<> {
        Subaddress::all().skip(usize::from(self.telemetry) - 1).take(self.telemetry_messages.into())
    }

    /// Where the bus controller writes that it has a whole block. That this is the subaddress after the block's last
    /// is an assumption, made only here.
    pub(crate) fn telemetry_end(&self) -> Result<Subaddress, Error> {
        let (first, messages) = (self.telemetry, self.telemetry_messages);
        match Subaddress::new(first.get().saturating_add(messages)) {
            Ok(end) if messages > 0 => Ok(end),
            _ => {
                let most = Subaddress::MAX.get() - first.get();
                let cause = format!("{messages} is not from 1 to {most}, all that fit from subaddress {first}");
                Err(Error::config("telemetry_messages", cause))
            }
        }
    }

    /// Refuses a block that runs off the end, and two uses of one subaddress in one direction.
    pub(crate) fn check(&self) -> Result<(), Error> {
        let end = self.telemetry_end()?;
        let in_block = |subaddress| (self.telemetry..end).contains(&subaddress);
        let (name, subaddress, other) = if self.cmd_rx == end {
            ("cmd_rx_sa", self.cmd_rx, "the end of a telemetry block")
        } else if in_block(self.cmd_tx) {
            ("cmd_tx_sa", self.cmd_tx, "telemetry")
        } else if in_block(self.wrap) || [end, self.cmd_rx, self.cmd_tx].contains(&self.wrap) {
            ("wrap_sa", self.wrap, "packets")
        } else {
            return Ok(());
        };
        Err(Error::config(name, format_args!("subaddress {subaddress} is also used for {other}")))
    }
}
