//! What became of a message, as text and as JSON.

use std::fmt;

use lib1553::bc::{Outcome, TransferError};
use lib1553::{Bus, Command, Data, Direction, ModeCode, Status, StatusFlags, Subaddress};
use serde::{Serialize, Serializer};

/// The flags of a status word by name: a list in JSON, and with commas between them in text.
#[derive(Debug, Clone, Copy)]
pub struct Flags(pub StatusFlags);

impl Flags {
    const NAMES: [(StatusFlags, &str); 8] = [
        (StatusFlags::MESSAGE_ERROR, "message_error"),
        (StatusFlags::INSTRUMENTATION, "instrumentation"),
        (StatusFlags::SERVICE_REQUEST, "service_request"),
        (StatusFlags::BROADCAST_RECEIVED, "broadcast_received"),
        (StatusFlags::BUSY, "busy"),
        (StatusFlags::SUBSYSTEM_FLAG, "subsystem_flag"),
        (StatusFlags::DYNAMIC_BUS_CONTROL_ACCEPTANCE, "dynamic_bus_control_acceptance"),
        (StatusFlags::TERMINAL_FLAG, "terminal_flag"),
    ];

    fn names(self) -> impl Iterator<Item = &'static str> {
        let reserved = (!StatusFlags::all().contains(self.0)).then_some("reserved");
        Self::NAMES.into_iter().filter(move |(flag, _)| self.0.contains(*flag)).map(|(_, name)| name).chain(reserved)
    }
}

impl fmt::Display for Flags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.names().enumerate().try_for_each(|(index, name)| write!(f, "{}{name}", if index == 0 { "" } else { ", " }))
    }
}

impl Serialize for Flags {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.names())
    }
}

/// A status word and its flags: `2808 (busy)`.
pub struct StatusText(pub Status);

impl fmt::Display for StatusText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}", self.0.bits())?;
        if self.0.flags().is_empty() { Ok(()) } else { write!(f, " ({})", Flags(self.0.flags())) }
    }
}

/// What was asked for, and on which bus.
pub struct Request<'a>(pub &'a Outcome);

impl fmt::Display for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0.command)?;
        if let Some(transmit) = self.0.transmit_command {
            write!(f, " from RT {} SA {}", transmit.destination(), transmit.subaddress_field())?;
        }
        write!(f, ", on bus {}", self.0.bus)
    }
}

/// The request and what came of it.
pub struct Line<'a>(pub &'a Outcome);

impl fmt::Display for Line<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: ", Request(self.0))?;
        let response = match &self.0.result {
            Ok(response) => response,
            Err(cause) => return write!(f, "{cause}"),
        };
        match response.status {
            Some(status) => write!(f, "status {}", StatusText(status))?,
            None => f.write_str("sent")?,
        }
        if let Some(status) = response.second_status {
            write!(f, " and {}", StatusText(status))?;
        }
        if response.data.is_empty() { Ok(()) } else { write!(f, ", data {}", response.data) }
    }
}

/// Whether a message was sent and got no valid response.
pub fn has_failed(outcome: &Outcome) -> bool {
    matches!(outcome.result, Err(TransferError::NoResponse | TransferError::InvalidResponse))
}

pub fn bus_name(bus: Bus) -> &'static str {
    if bus == Bus::A { "A" } else { "B" }
}

pub fn direction_name(direction: Direction) -> &'static str {
    if direction == Direction::Receive { "receive" } else { "transmit" }
}

pub fn serialize_data<S: Serializer>(data: &Data, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(data.iter())
}

/// An outcome's JSON. Fields that a monitor's message also has are named as there.
#[derive(Serialize)]
pub struct Fields {
    bus: &'static str,
    rt: u8,
    direction: &'static str,
    sa: Option<u8>,
    mode_code: Option<u8>,
    word_count: usize,
    transmit_rt: Option<u8>,
    transmit_sa: Option<u8>,
    result: &'static str,
    status: Option<u16>,
    second_status: Option<u16>,
    flags: Flags,
    /// What a terminal sent.
    #[serde(serialize_with = "serialize_data")]
    data: Data,
}

impl Fields {
    pub fn new(outcome: &Outcome) -> Self {
        let (command, transmit) = (outcome.command, outcome.transmit_command);
        let response = outcome.result.unwrap_or_default();
        Self {
            bus: bus_name(outcome.bus),
            rt: command.destination().get(),
            direction: direction_name(command.direction()),
            sa: command.subaddress().map(Subaddress::get),
            mode_code: command.mode_code().map(ModeCode::get),
            word_count: command.data_words(),
            transmit_rt: transmit.map(|command| command.destination().get()),
            transmit_sa: transmit.map(Command::subaddress_field),
            result: match refusal(outcome) {
                None => "ok",
                Some(TransferError::NoResponse) => "no_response",
                Some(TransferError::InvalidResponse) => "invalid_response",
                Some(TransferError::Busy(_)) => "busy",
                Some(TransferError::Refused(_)) => "refused",
                Some(TransferError::Skipped) => "skipped",
                Some(_) => "unknown",
            },
            status: response.status.map(Status::bits),
            second_status: response.second_status.map(Status::bits),
            flags: Flags(response.flags()),
            data: response.data,
        }
    }
}

/// Why a message did not do its job. Transmit status has done it whatever the status says.
pub fn refusal(outcome: &Outcome) -> Option<TransferError> {
    if outcome.command.mode_code() == Some(ModeCode::TRANSMIT_STATUS) {
        outcome.result.err()
    } else {
        outcome.accepted().err()
    }
}
