//! The options that describe someone else's terminal.

use lib1553::{RtAddress, Subaddress, WordCount};
use mil1553_validate::{Illegal, Terminal};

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
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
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
        terminal.with_illegal_list(self.illegal.clone()).map_err(|subaddress| {
            usage(format!("--illegal lists subaddress {subaddress}, which the tests use; choose another with --sa"))
        })
    }
}

fn two_words(text: &str) -> Result<[u16; 2], String> {
    let (a, b) = text.split_once(',').ok_or("expected two hexadecimal words, such as 0,1")?;
    let word = |text: &str| lib1553::syntax::word(text.trim()).map_err(|error| error.to_string());
    Ok([word(a)?, word(b)?])
}
