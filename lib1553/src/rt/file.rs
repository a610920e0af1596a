//! The terminal file.

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::{Buffering, Config, RemoteTerminal};
use crate::summit::registers::HOST_BIT_BITS;
use crate::syntax::SyntaxError;
use crate::syntax::toml::{self, Named, Text, Word, Words};
use crate::{Data, Device, Direction, Error, ModeCode, RtAddress, StatusFlags, Subaddress};

const VERSION: u32 = 1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "name")]
    _name: Option<IgnoredAny>,
    #[serde(default)]
    terminal: Vec<TerminalTable>,
}

type Subaddresses = Vec<Text<Subaddress>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TerminalTable {
    #[serde(rename = "name")]
    _name: Option<IgnoredAny>,
    rt: Text<RtAddress>,
    device: Option<String>,
    #[serde(default)]
    flags: Vec<Named<StatusFlags>>,
    #[serde(default)]
    transmit: Vec<TransmitTable>,
    #[serde(default)]
    buffering: Named<Buffering>,
    depth: Option<u8>,
    broadcast: Option<bool>,
    #[serde(default)]
    separate_broadcast: bool,
    wrap_around: Option<bool>,
    #[serde(default)]
    dynamic_bus_control: bool,
    #[serde(default)]
    illegal_receive: Subaddresses,
    #[serde(default)]
    illegal_transmit: Subaddresses,
    #[serde(default)]
    illegal_broadcast: Subaddresses,
    #[serde(default)]
    illegal_modes: Vec<Named<ModeCode>>,
    selected_transmitters: Option<[Word; 2]>,
    vector_word: Option<Word>,
    bit_word: Option<Word>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TransmitTable {
    #[serde(rename = "name")]
    _name: Option<IgnoredAny>,
    sa: Text<Subaddress>,
    data: Words,
}

/// One terminal of a terminal file.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Setup {
    /// Its settings and data.
    pub config: Config,
    /// Its card, if it names one.
    pub device: Option<String>,
    /// Its answer to mode code 16.
    pub vector_word: Option<u16>,
    /// Its bits of the answer to mode code 19.
    pub bit_word: Option<u16>,
}

impl Setup {
    /// The bits of [`bit_word`](Self::bit_word) that count. The chip sets the higher ones.
    #[doc(hidden)]
    pub const BIT_WORD_BITS: u16 = HOST_BIT_BITS;

    /// A terminal that transmits `data`. The wrap-around subaddress stops wrapping if it is given some.
    ///
    /// # Errors
    ///
    /// If a subaddress is given data twice.
    pub fn new(mut config: Config, data: &[(Subaddress, Data)]) -> Result<Self, SyntaxError> {
        for (index, &(sa, words)) in data.iter().enumerate() {
            if data[..index].iter().any(|&(earlier, _)| earlier == sa) {
                return Err(SyntaxError::new(format_args!("subaddress {sa} is given data twice")));
            }
            if config.get_wrap_around() == Some(sa) {
                config = config.wrap_around(None);
            }
            config = config.data(sa, &words);
        }
        Ok(Self { config, device: None, vector_word: None, bit_word: None })
    }

    /// Reads the terminals of a terminal file.
    ///
    /// # Errors
    ///
    /// The line or the terminal that is wrong.
    pub fn parse_file(text: &str) -> Result<Vec<Self>, SyntaxError> {
        let file: File = toml::parse(text, VERSION)?;
        if file.terminal.is_empty() {
            return Err(SyntaxError::new("there is no [[terminal]]"));
        }
        let mut terminals: Vec<Self> = Vec::new();
        for table in file.terminal {
            let Text(address) = table.rt;
            if terminals.iter().any(|earlier| earlier.config.address() == address) {
                return Err(SyntaxError::new(format_args!("RT {address} is there twice")));
            }
            terminals.push(table.terminal().map_err(|error| error.at(format_args!("RT {address}")))?);
        }
        Ok(terminals)
    }

    /// Makes `device` this terminal.
    ///
    /// # Errors
    ///
    /// Those of [`RemoteTerminal::new`].
    pub fn start(&self, device: impl Into<Device>) -> Result<RemoteTerminal, Error> {
        let mut terminal = RemoteTerminal::new(device, &self.config)?;
        if let Some(word) = self.vector_word {
            terminal.set_vector_word(word)?;
        }
        if let Some(word) = self.bit_word {
            terminal.set_bit_word(word)?;
        }
        Ok(terminal)
    }
}

impl TerminalTable {
    fn terminal(self) -> Result<Setup, SyntaxError> {
        let mut config = Config::new(self.rt.0)
            .flags(toml::union(self.flags))
            .buffering(self.buffering.0)
            .broadcast(self.broadcast.unwrap_or(true))
            .separate_broadcast(self.separate_broadcast)
            .wrap_around(self.wrap_around.unwrap_or(true).then_some(Subaddress::WRAP_AROUND))
            .dynamic_bus_control(self.dynamic_bus_control);
        match self.depth {
            Some(0) => return Err(SyntaxError::new("`depth` is at least 1")),
            Some(depth) => config = config.depth(depth),
            None => {}
        }
        if let Some([Word(bus_a), Word(bus_b)]) = self.selected_transmitters {
            config = config.selected_transmitters(bus_a, bus_b);
        }
        for Text(sa) in self.illegal_receive {
            config = config.legal(Direction::Receive, sa, false);
        }
        for Text(sa) in self.illegal_transmit {
            config = config.legal(Direction::Transmit, sa, false);
        }
        for Text(sa) in self.illegal_broadcast {
            config = config.legal_broadcast(sa, false);
        }
        for Named(code) in self.illegal_modes {
            config = config.legal_mode_code(code, false);
        }

        let data: Vec<_> = self.transmit.into_iter().map(|table| (table.sa.0, table.data.0)).collect();
        if self.wrap_around == Some(true) && data.iter().any(|&(sa, _)| sa == Subaddress::WRAP_AROUND) {
            return Err(SyntaxError::new("subaddress 30 cannot both wrap around and have data"));
        }
        if self.bit_word.is_some_and(|Word(word)| word > HOST_BIT_BITS) {
            let cause = format!("`bit_word` is at most {HOST_BIT_BITS:#06X}; the chip sets the higher bits");
            return Err(SyntaxError::new(cause));
        }
        Ok(Setup {
            device: self.device,
            vector_word: self.vector_word.map(|word| word.0),
            bit_word: self.bit_word.map(|word| word.0),
            ..Setup::new(config, &data)?
        })
    }
}
