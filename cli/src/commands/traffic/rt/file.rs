//! The terminal file.

use anyhow::ensure;
use lib1553::rt::{Buffering, Config};
use lib1553::{Direction, RtAddress, StatusFlags, Subaddress};
use serde::Deserialize;

use crate::commands::traffic::values::{self, Mode, Named, Text, Word, Words};
use crate::support::device::DeviceArgs;

const VERSION: u32 = 1;
/// The chip keeps the six high bits of the BIT word for itself.
const MAX_BIT_WORD: u16 = 0x03FF;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    terminal: Vec<TerminalTable>,
}

type Subaddresses = Vec<Text<Subaddress>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TerminalTable {
    rt: Text<RtAddress>,
    device: Option<String>,
    #[serde(default)]
    flags: Vec<Text<Named<StatusFlags>>>,
    #[serde(default)]
    transmit: Vec<TransmitTable>,
    #[serde(default)]
    buffering: Text<Named<Buffering>>,
    depth: Option<Text<std::num::NonZeroU8>>,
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
    illegal_modes: Vec<Text<Mode>>,
    selected_transmitters: Option<[Word; 2]>,
    vector_word: Option<Word>,
    bit_word: Option<Word>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TransmitTable {
    sa: Text<Subaddress>,
    data: Words,
}

/// One terminal to run.
pub struct Terminal {
    pub address: RtAddress,
    /// Its card, unless that is the one of `-d`.
    pub device: Option<String>,
    pub config: Config,
    pub vector_word: Option<u16>,
    pub bit_word: Option<u16>,
}

impl Terminal {
    pub fn new(address: RtAddress, config: Config) -> Self {
        Self { address, device: None, config, vector_word: None, bit_word: None }
    }

    /// The name of its card.
    pub fn card<'a>(&'a self, default: &'a DeviceArgs) -> &'a str {
        self.device.as_deref().unwrap_or(default.name())
    }
}

/// Gives `config` its data. The wrap-around subaddress stops wrapping if it is given some.
pub fn with_data(mut config: Config, data: &[(Subaddress, Words)]) -> Result<Config, String> {
    for (index, &(sa, Words(words))) in data.iter().enumerate() {
        if data[..index].iter().any(|&(earlier, _)| earlier == sa) {
            return Err(format!("subaddress {sa} is given data twice"));
        }
        if sa == Subaddress::WRAP_AROUND {
            config = config.wrap_around(None);
        }
        config = config.data(sa, &words);
    }
    Ok(config)
}

impl TerminalTable {
    fn terminal(self) -> Result<Terminal, String> {
        let mut config = Config::new(self.rt.0)
            .flags(values::union(self.flags))
            .buffering(self.buffering.0.0)
            .broadcast(self.broadcast.unwrap_or(true))
            .separate_broadcast(self.separate_broadcast)
            .wrap_around(self.wrap_around.unwrap_or(true).then_some(Subaddress::WRAP_AROUND))
            .dynamic_bus_control(self.dynamic_bus_control);
        if let Some(Text(depth)) = self.depth {
            config = config.depth(depth.get());
        }
        if let Some([Word(bus_a), Word(bus_b)]) = self.selected_transmitters {
            config = config.selected_transmitters(bus_a, bus_b);
        }
        for (direction, list) in
            [(Direction::Receive, self.illegal_receive), (Direction::Transmit, self.illegal_transmit)]
        {
            config = list.into_iter().fold(config, |config, Text(sa)| config.legal(direction, sa, false));
        }
        config = self.illegal_broadcast.into_iter().fold(config, |config, Text(sa)| config.legal_broadcast(sa, false));
        config =
            self.illegal_modes.into_iter().fold(config, |config, Text(mode)| config.legal_mode_code(mode.0, false));

        let data: Vec<_> = self.transmit.into_iter().map(|table| (table.sa.0, table.data)).collect();
        if self.wrap_around == Some(true) && data.iter().any(|&(sa, _)| sa == Subaddress::WRAP_AROUND) {
            return Err("subaddress 30 cannot both wrap around and have data".into());
        }
        if self.bit_word.is_some_and(|Word(word)| word > MAX_BIT_WORD) {
            return Err(format!("`bit_word` is at most {MAX_BIT_WORD:#06X}; the chip sets the higher bits"));
        }
        Ok(Terminal {
            device: self.device,
            vector_word: self.vector_word.map(|word| word.0),
            bit_word: self.bit_word.map(|word| word.0),
            ..Terminal::new(self.rt.0, with_data(config, &data)?)
        })
    }
}

pub fn parse(text: &str) -> anyhow::Result<Vec<Terminal>> {
    let file: File = mil1553_text::parse_toml(text, VERSION)?;
    ensure!(!file.terminal.is_empty(), "there is no [[terminal]]");
    let mut terminals: Vec<Terminal> = Vec::new();
    for table in file.terminal {
        let address = table.rt.0;
        ensure!(terminals.iter().all(|earlier| earlier.address != address), "RT {address} is there twice");
        terminals.push(table.terminal().map_err(|cause| anyhow::anyhow!("RT {address}: {cause}"))?);
    }
    Ok(terminals)
}
