//! The options that describe someone else's terminal.

use std::ops::RangeInclusive;

use lib1553::{Command, Direction, ModeCode, RtAddress, Subaddress, ValueError, WordCount};
use mil1553_validate::Terminal;

use crate::support::exit::usage;

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "The terminal under test (with -d)")]
pub struct TerminalArgs {
    /// A subaddress that is legal for receiving and transmitting [default: the wrap-around one]
    #[arg(long, value_name = "N")]
    sa: Option<Subaddress>,
    /// The subaddress that sends back what it received [default: 30]
    #[arg(long, value_name = "N")]
    wrap_sa: Option<Subaddress>,
    /// The largest word count at those two [default: 32]
    #[arg(long, value_name = "N")]
    words: Option<WordCount>,
    /// It does not receive broadcasts
    #[arg(long)]
    no_broadcast: bool,
    /// Its illegal commands, such as r3,t10-29,m0,br1: receive or transmit subaddress or mode
    /// code, with b for broadcasts only [default: either answer passes]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = illegal)]
    illegal: Vec<Illegal>,
    /// The data words of mode codes 20 and 21 that select its transmitters on A and on B
    #[arg(long, value_name = "A,B", value_parser = two_words)]
    selected_transmitters: Option<[u16; 2]>,
}

impl TerminalArgs {
    pub fn is_given(&self) -> bool {
        *self != Self::default()
    }

    pub fn describe(&self, address: RtAddress) -> anyhow::Result<Terminal> {
        let mut terminal = Terminal::new(address);
        terminal.wrap_around = self.wrap_sa.unwrap_or(terminal.wrap_around);
        terminal.subaddress = self.sa.unwrap_or(terminal.wrap_around);
        terminal.words = self.words.unwrap_or(terminal.words);
        terminal.broadcast = !self.no_broadcast;
        terminal.selected_transmitters = self.selected_transmitters;
        if self.illegal.is_empty() {
            return Ok(terminal);
        }
        let list = self.illegal.clone();
        let is_illegal = move |command| list.iter().any(|illegal| illegal.covers(command));
        let ordinary = |direction| Command::data(address, direction, terminal.subaddress, terminal.words);
        if [Direction::Receive, Direction::Transmit].map(ordinary).into_iter().any(&is_illegal) {
            let subaddress = terminal.subaddress;
            return Err(usage(format!(
                "--illegal lists subaddress {subaddress}, which the tests use; choose another with --sa"
            )));
        }
        Ok(terminal.with_illegal(is_illegal))
    }
}

#[derive(Clone, PartialEq)]
struct Illegal {
    broadcast_only: bool,
    /// `None` for mode codes.
    direction: Option<Direction>,
    numbers: RangeInclusive<u8>,
}

impl Illegal {
    fn covers(&self, command: Command) -> bool {
        let number = match self.direction {
            Some(direction) if command.direction() != direction => None,
            Some(_) => command.subaddress().map(Subaddress::get),
            None => command.mode_code().map(ModeCode::get),
        };
        number.is_some_and(|number| self.numbers.contains(&number)) && (command.is_broadcast() || !self.broadcast_only)
    }
}

fn illegal(text: &str) -> Result<Illegal, String> {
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
    Ok(Illegal { broadcast_only: item.len() < text.len(), direction, numbers })
}

fn two_words(text: &str) -> Result<[u16; 2], String> {
    let (a, b) = text.split_once(',').ok_or("expected two hexadecimal words, such as 0,1")?;
    let word = |text: &str| lib1553::syntax::word(text.trim()).map_err(|error| error.to_string());
    Ok([word(a)?, word(b)?])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_item_covers_its_own_commands() {
        let commands = [0x2861, 0x2C61, 0xF861, 0x2C03, 0x2FE3, 0xFC03, 0x2881];
        let covered = |text| {
            commands.into_iter().filter(|&c| illegal(text).unwrap().covers(Command::from_bits(c))).collect::<Vec<_>>()
        };
        assert_eq!(covered("R3"), [0x2861, 0xF861]);
        assert_eq!(covered("r3-4"), [0x2861, 0xF861, 0x2881]);
        assert_eq!(covered("t3"), [0x2C61]);
        assert_eq!(covered("m3"), [0x2C03, 0x2FE3, 0xFC03]);
        assert_eq!(covered(" bm3"), [0xFC03]);
        for text in ["", "b", "3", "r", "r0", "r31", "m32", "r4-3", "é"] {
            assert!(illegal(text).is_err(), "{text}");
        }
    }
}
