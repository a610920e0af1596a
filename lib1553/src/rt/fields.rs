//! A terminal's event as flat fields, which JSON and the bindings share.

#![allow(missing_docs, reason = "it is hidden")]

use std::fmt;

use super::{Event, Target};
use crate::{Bus, Data, Direction, ModeCode, RtAddress};

/// Every event has every field; one that does not apply, or that the chip does not keep, is `None`.
#[derive(Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct EventFields {
    pub event: &'static str,
    pub rt: u8,
    pub bus: Option<Bus>,
    pub direction: Option<Direction>,
    pub sa: Option<u8>,
    pub mode_code: Option<u8>,
    pub broadcast: Option<bool>,
    pub rt_to_rt: Option<bool>,
    pub time_tag: Option<u16>,
    pub data: Data,
}

impl EventFields {
    fn about(event: &'static str, rt: RtAddress, target: Target) -> Self {
        let line = Self { event, rt: rt.get(), ..Self::default() };
        match target {
            Target::Subaddress(direction, sa) => Self { direction: Some(direction), sa: Some(sa.get()), ..line },
            Target::ModeCode(code) => Self { mode_code: Some(code.get()), ..line },
        }
    }

    #[must_use]
    pub fn of(rt: RtAddress, event: Event) -> Option<Self> {
        Some(match event {
            Event::Received(message) => Self {
                bus: Some(message.bus),
                broadcast: Some(message.broadcast),
                rt_to_rt: Some(message.rt_to_rt),
                time_tag: Some(message.time_tag),
                data: message.data,
                ..Self::about("received", rt, Target::Subaddress(Direction::Receive, message.subaddress))
            },
            Event::Mode(command) => Self {
                bus: Some(command.bus),
                broadcast: Some(command.broadcast),
                time_tag: Some(command.time_tag),
                data: Data::new(command.data.as_slice()).unwrap_or_default(),
                ..Self::about("mode", rt, Target::ModeCode(command.code))
            },
            Event::Transmitted(sa) => Self::about("transmitted", rt, Target::Subaddress(Direction::Transmit, sa)),
            Event::VectorTransmitted => Self::about("mode", rt, Target::ModeCode(ModeCode::TRANSMIT_VECTOR_WORD)),
            Event::Illegal(target) => Self::about("illegal", rt, target),
            Event::Invalid(target) => Self::about("invalid", rt, target),
            Event::Lost(target) => Self::about("lost", rt, target),
            Event::LogOverrun => Self { event: "log_overrun", rt: rt.get(), ..Self::default() },
            _ => return None,
        })
    }
}

impl fmt::Display for EventFields {
    /// For example `RT 5 received SA 1 on bus A: 1111 2222`.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "RT {} {}", self.rt, self.event)?;
        if let Some(sa) = self.sa {
            let implies_direction = matches!(self.event, "received" | "transmitted");
            match self.direction {
                Some(direction) if !implies_direction => write!(out, " {direction} SA {sa}")?,
                _ => write!(out, " SA {sa}")?,
            }
        }
        if let Some(code) = self.mode_code {
            let name = ModeCode::new(code).ok().and_then(ModeCode::name).unwrap_or("reserved");
            write!(out, "{} code {code} ({name})", if self.event == "mode" { "" } else { " mode" })?;
        }
        if let Some(bus) = self.bus {
            write!(out, " on bus {bus}")?;
        }
        for (flag, text) in [(self.broadcast, ", broadcast"), (self.rt_to_rt, ", RT to RT")] {
            if flag == Some(true) {
                out.write_str(text)?;
            }
        }
        if !self.data.is_empty() {
            write!(out, ": {}", self.data)?;
        }
        Ok(())
    }
}
