//! The faults below a protocol, as its checker tells them apart.

use lib1553::{Message, MessageErrors, StatusFlags};

/// What can go wrong with one message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum BusErrorKind {
    /// A word or the message's form was damaged.
    Transmission,
    /// The terminal did not answer.
    NoResponse,
    /// The status word's message error bit.
    MessageError,
    /// The status word's busy bit.
    Busy,
    /// The status word's subsystem flag.
    SubsystemFlag,
    /// The status word's terminal flag.
    TerminalFlag,
}

impl BusErrorKind {
    /// Its name in snake case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Transmission => "transmission",
            Self::NoResponse => "no_response",
            Self::MessageError => "message_error",
            Self::Busy => "busy",
            Self::SubsystemFlag => "subsystem_flag",
            Self::TerminalFlag => "terminal_flag",
        }
    }

    /// What went wrong with a message. Its flags are not taken on trust: a log may have been typed.
    #[doc(hidden)]
    pub fn of(message: &Message) -> Option<Self> {
        if message.errors.difference(MessageErrors::MESSAGE) == MessageErrors::NO_RESPONSE {
            return Some(Self::NoResponse);
        } else if !message.errors.is_empty() {
            return Some(Self::Transmission);
        }
        let parts = message.parts();
        let answering = parts.transmit_command.unwrap_or(parts.command);
        let flags = match parts.status {
            Some(status) if status.address() != answering.destination() => return Some(Self::Transmission),
            Some(status) => status.flags(),
            None if answering.is_broadcast() => StatusFlags::empty(),
            None => return Some(Self::NoResponse),
        };
        let conditions = [
            (flags.contains(StatusFlags::MESSAGE_ERROR), Self::MessageError),
            (flags.contains(StatusFlags::BUSY), Self::Busy),
            (parts.data.len() != parts.command.data_words(), Self::Transmission),
            (flags.contains(StatusFlags::SUBSYSTEM_FLAG), Self::SubsystemFlag),
            (flags.contains(StatusFlags::TERMINAL_FLAG), Self::TerminalFlag),
        ];
        conditions.into_iter().find_map(|(holds, kind)| holds.then_some(kind))
    }
}
