//! What the terminal's interface document says of it.

use std::fmt;
use std::sync::Arc;

use lib1553::{Command, Direction, RtAddress, Subaddress, WordCount};

use crate::Illegal;
use crate::command::CommandWord;

/// The facts about a terminal that decide which answer is the right one.
#[derive(Clone)]
#[non_exhaustive]
pub struct Terminal {
    /// Its address.
    pub address: RtAddress,
    /// A subaddress that is legal for receiving and transmitting. The default is 30.
    pub subaddress: Subaddress,
    /// The largest word count that it takes there and at `wrap_around`. The default is 32.
    pub words: WordCount,
    /// The subaddress that sends back what it received. The default is 30.
    pub wrap_around: Subaddress,
    /// Whether it receives broadcasts. The default is true.
    pub broadcast: bool,
    /// Whether it accepts dynamic bus control. By default either answer passes.
    pub accepts_bus_control: Option<bool>,
    /// The data words of mode codes 20 and 21 that select its transmitters on A and on B.
    /// By default it has none, and the tests of those codes are skipped.
    pub selected_transmitters: Option<[u16; 2]>,
    illegal: Option<Arc<dyn Fn(Command) -> bool + Send + Sync>>,
}

impl Terminal {
    /// A terminal of which only the address is known. It may take a command as legal or as
    /// illegal, provided that it then behaves as the plan demands.
    #[must_use]
    pub fn new(address: RtAddress) -> Self {
        Self {
            address,
            subaddress: Subaddress::WRAP_AROUND,
            words: WordCount::MAX,
            wrap_around: Subaddress::WRAP_AROUND,
            broadcast: true,
            accepts_bus_control: None,
            selected_transmitters: None,
            illegal: None,
        }
    }

    /// Declares that it detects illegal commands, and which they are. Reserved mode codes and
    /// broadcasts that ask for an answer are then illegal too, whatever `is_illegal` says.
    #[must_use]
    pub fn with_illegal(mut self, is_illegal: impl Fn(Command) -> bool + Send + Sync + 'static) -> Self {
        self.illegal = Some(Arc::new(is_illegal));
        self
    }

    /// The same with a list; an empty one declares nothing. Fails with its subaddress if that is in the list.
    #[doc(hidden)]
    pub fn with_illegal_list(self, list: Vec<Illegal>) -> Result<Self, Subaddress> {
        if list.is_empty() {
            return Ok(self);
        }
        let is_illegal = move |command| list.iter().any(|illegal| illegal.covers(command));
        let ordinary = |direction| Command::data(self.address, direction, self.subaddress, self.words);
        if [Direction::Receive, Direction::Transmit].map(ordinary).into_iter().any(&is_illegal) {
            return Err(self.subaddress);
        }
        Ok(self.with_illegal(is_illegal))
    }

    /// Whether it has to flag `command` as illegal, if that is known.
    pub(crate) fn refuses(&self, command: CommandWord) -> Option<bool> {
        self.illegal.as_ref().map(|is_illegal| command.is_forbidden() || is_illegal(Command::from_bits(command.0)))
    }
}

impl fmt::Debug for Terminal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Terminal").field("address", &self.address).finish_non_exhaustive()
    }
}
