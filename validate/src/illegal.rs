//! Illegal commands, as a user lists them.

use std::ops::RangeInclusive;
use std::str::FromStr;

use lib1553::{Command, Direction, ModeCode, Subaddress, ValueError};

/// Receive or transmit subaddresses or mode codes, such as `r3`, `t10-29` or `m0`; with `b` in front, broadcasts only.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Illegal {
    broadcast_only: bool,
    /// `None` for mode codes.
    direction: Option<Direction>,
    numbers: RangeInclusive<u8>,
}

impl Illegal {
    pub(crate) fn covers(&self, command: Command) -> bool {
        let number = match self.direction {
            Some(direction) if command.direction() != direction => None,
            Some(_) => command.subaddress().map(Subaddress::get),
            None => command.mode_code().map(ModeCode::get),
        };
        number.is_some_and(|number| self.numbers.contains(&number)) && (command.is_broadcast() || !self.broadcast_only)
    }
}

impl FromStr for Illegal {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_ascii_lowercase();
        let item = text.strip_prefix('b').unwrap_or(&text);
        let (direction, numbers) = match item.split_at_checked(1) {
            Some(("r", numbers)) => (Some(Direction::Receive), numbers),
            Some(("t", numbers)) => (Some(Direction::Transmit), numbers),
            Some(("m", numbers)) => (None, numbers),
            _ => return Err("expected r, t or m and a number or range, such as r3, t10-29 or bm1".into()),
        };
        let number = |text: &str| {
            let number =
                if direction.is_some() { text.parse().map(Subaddress::get) } else { text.parse().map(ModeCode::get) };
            number.map_err(|error: ValueError| error.to_string())
        };
        let (first, last) = numbers.split_once('-').unwrap_or((numbers, numbers));
        let numbers = number(first)?..=number(last)?;
        if numbers.is_empty() {
            return Err("a range goes from the lower number to the higher".into());
        }
        Ok(Self { broadcast_only: item.len() < text.len(), direction, numbers })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_item_covers_its_own_commands() {
        let commands = [0x2861, 0x2C61, 0xF861, 0x2C03, 0x2FE3, 0xFC03, 0x2881];
        let covered = |text| {
            commands
                .into_iter()
                .filter(|&c| Illegal::from_str(text).unwrap().covers(Command::from_bits(c)))
                .collect::<Vec<_>>()
        };
        assert_eq!(covered("R3"), [0x2861, 0xF861]);
        assert_eq!(covered("r3-4"), [0x2861, 0xF861, 0x2881]);
        assert_eq!(covered("t3"), [0x2C61]);
        assert_eq!(covered("m3"), [0x2C03, 0x2FE3, 0xFC03]);
        assert_eq!(covered(" bm3"), [0xFC03]);
        for text in ["", "b", "3", "r", "r0", "r31", "m32", "r4-3", "é"] {
            assert!(Illegal::from_str(text).is_err(), "{text}");
        }
    }
}
