//! What the standard says of a command word.
//!
//! `lib1553` knows all this too, and its terminal acts on it. The judge reads the bits for
//! itself, so that one mistake cannot be made on both sides of a test.

pub(crate) const BROADCAST: u8 = 31;

/// The mode codes of table I.
pub(crate) mod code {
    pub const DYNAMIC_BUS_CONTROL: u8 = 0;
    pub const SYNCHRONIZE: u8 = 1;
    pub const TRANSMIT_STATUS: u8 = 2;
    pub const SELF_TEST: u8 = 3;
    pub const SHUTDOWN: u8 = 4;
    pub const OVERRIDE_SHUTDOWN: u8 = 5;
    pub const INHIBIT_FLAG: u8 = 6;
    pub const OVERRIDE_INHIBIT: u8 = 7;
    pub const RESET: u8 = 8;
    pub const VECTOR_WORD: u8 = 16;
    pub const SYNCHRONIZE_WITH_DATA: u8 = 17;
    pub const LAST_COMMAND: u8 = 18;
    pub const BIT_WORD: u8 = 19;
    pub const SELECTED_SHUTDOWN: u8 = 20;
    pub const OVERRIDE_SELECTED: u8 = 21;
}
use code::*;

/// The two values of the subaddress field that announce a mode code.
pub(crate) const MODE_FIELDS: [u8; 2] = [0, 31];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct CommandWord(pub u16);

impl CommandWord {
    /// `low` is a word count, of which 32 is written as 0, or a mode code.
    pub fn new(address: u8, transmit: bool, field: u8, low: u8) -> Self {
        Self(u16::from(address) << 11 | u16::from(transmit) << 10 | u16::from(field) << 5 | u16::from(low % 32))
    }

    /// A mode command with the T/R bit of table I.
    pub fn mode(address: u8, field: u8, code: u8) -> Self {
        Self::new(address, !takes_word_from_controller(code), field, code)
    }

    pub fn address(self) -> u8 {
        (self.0 >> 11) as u8
    }

    pub fn is_broadcast(self) -> bool {
        self.address() == BROADCAST
    }

    pub fn transmits(self) -> bool {
        self.0 >> 10 & 1 == 1
    }

    pub fn field(self) -> u8 {
        (self.0 >> 5 & 31) as u8
    }

    pub fn mode_code(self) -> Option<u8> {
        MODE_FIELDS.contains(&self.field()).then_some((self.0 & 31) as u8)
    }

    /// The data words that go with it, in either direction.
    pub fn count(self) -> u8 {
        match (self.mode_code(), (self.0 & 31) as u8) {
            (Some(code), _) => u8::from(code >= VECTOR_WORD),
            (None, 0) => 32,
            (None, count) => count,
        }
    }

    pub fn words_to_terminal(self) -> u8 {
        if self.transmits() { 0 } else { self.count() }
    }

    pub fn words_from_terminal(self) -> u8 {
        if self.transmits() { self.count() } else { 0 }
    }

    /// Whether it is mode command `code`, with the right T/R bit.
    pub fn is(self, code: u8) -> bool {
        self.mode_code() == Some(code) && !self.is_undefined()
    }

    /// Whether it is a mode command with a T/R bit that table I does not list.
    pub fn is_undefined(self) -> bool {
        self.mode_code()
            .is_some_and(|code| code <= OVERRIDE_SELECTED && self.transmits() == takes_word_from_controller(code))
    }

    /// Whether it is illegal for every terminal: a reserved code, or a broadcast that asks for an answer.
    pub fn is_forbidden(self) -> bool {
        match self.mode_code() {
            Some(9..=15 | 22..) => true,
            Some(DYNAMIC_BUS_CONTROL | TRANSMIT_STATUS) => self.is_broadcast(),
            _ => self.is_broadcast() && self.words_from_terminal() > 0,
        }
    }
}

fn takes_word_from_controller(code: u8) -> bool {
    matches!(code, SYNCHRONIZE_WITH_DATA | SELECTED_SHUTDOWN | OVERRIDE_SELECTED)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn undefined_mode_commands_are_those_of_the_plan() {
        let undefined = |base: u16| (0..32).filter(|code| CommandWord(base | code).is_undefined()).collect::<Vec<_>>();
        assert_eq!(undefined(0x2800), (0..=16).chain([18, 19]).collect::<Vec<_>>());
        assert_eq!(undefined(0x2FE0), [17, 20, 21]);
        assert_eq!(undefined(0x2C20), [0_u16; 0]);
    }

    #[test]
    fn words_are_packed_as_in_figure_3() {
        assert_eq!(CommandWord::new(5, false, 30, 2).0, 0x2BC2);
        assert_eq!(CommandWord::new(5, true, 1, 32).0, 0x2C20);
        assert_eq!(CommandWord::mode(31, 0, SYNCHRONIZE_WITH_DATA).0, 0xF811);
        assert_eq!(CommandWord::mode(5, 31, LAST_COMMAND).0, 0x2FF2);
    }
}
