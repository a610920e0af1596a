//! Where a board keeps registers, RAM and controls, after its description has been checked.

use std::ops::RangeInclusive;

use super::places::{Acknowledge, Setting, Window};
use super::wiring::Wiring;
use crate::access::{Location, Span};
use crate::{Behaviour, Chip};

/// The registers that both chips have; a Core1553BRM has one more.
const SUMMIT_REGISTERS: u8 = 32;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Layout {
    pub chip: Chip,
    pub behaviour: Behaviour,
    pub wiring: Wiring,
    pub ram: Window,
    pub ram_words: RangeInclusive<u16>,
    pub reset: Option<Setting>,
    pub setup: Vec<Setting>,
}

impl Layout {
    pub fn register_count(&self) -> u8 {
        SUMMIT_REGISTERS + u8::from(self.chip == Chip::Core1553Brm)
    }

    pub fn register_span(&self, channel: u8) -> Span {
        let registers = self.wiring.registers;
        registers.word(channel, 0).through(registers.word(channel, (self.register_count() - 1).into()))
    }

    pub fn ram_span(&self, channel: u8) -> Span {
        self.ram.word(channel, *self.ram_words.start()).through(self.ram.word(channel, *self.ram_words.end()))
    }

    /// The board's own registers that a channel uses, each with its table's name.
    pub fn controls(&self, channel: u8) -> impl Iterator<Item = (&'static str, Location)> {
        let (status, clear) = match self.wiring.acknowledge {
            Acknowledge::Nothing => (None, None),
            Acknowledge::Read(status) => (Some(status), None),
            Acknowledge::Write(clear, _) => (None, Some(clear)),
            Acknowledge::Echo { status, clear } => (Some(status), Some(clear)),
        };
        let single = [
            ("reset", self.reset.map(|setting| setting.place.of(channel))),
            ("present", self.wiring.present.map(|probe| probe.place.of(channel))),
            ("interrupt.status", status),
            ("interrupt.acknowledge", clear),
        ];
        let setup = self.setup.iter().map(move |setting| ("setup", setting.place.of(channel)));
        single.into_iter().filter_map(|(name, at)| Some((name, at?))).chain(setup)
    }

    /// All that a channel uses, each with its table's name.
    pub fn spans(&self, channel: u8) -> impl Iterator<Item = (&'static str, Span)> {
        let windows = [("registers", self.register_span(channel)), ("ram", self.ram_span(channel))];
        self.controls(channel).map(|(name, at)| (name, at.span())).chain(windows)
    }
}
