//! A message as users describe it, in arguments or in a schedule.

use lib1553::bc::{Conditions, Slot};
use lib1553::{Bus, Command, Destination, Direction, RtAddress, Subaddress, Transfer, WordCount};

use super::values::{Keyword, Mode, Words};

pub const MAX_RETRIES: u8 = 4;

/// What is sent. Which fields are given decides the format.
#[derive(Debug, Clone, clap::Args)]
pub struct Message {
    /// The terminal, 0 to 30; 31 or `broadcast` for all of them
    #[arg(long, value_name = "N")]
    pub rt: Destination,
    /// Its subaddress, 1 to 30
    #[arg(long, value_name = "N")]
    pub sa: Option<Subaddress>,
    /// A mode command, by number or name, instead of --sa
    #[arg(long, value_name = "CODE")]
    pub mode: Option<Mode>,
    /// RT to RT: the terminal that transmits
    #[arg(long, value_name = "N")]
    pub from_rt: Option<RtAddress>,
    /// RT to RT: the subaddress that transmits [default: that of --sa]
    #[arg(long, value_name = "N")]
    pub from_sa: Option<Subaddress>,
    /// How many words a terminal transmits, 1 to 32
    #[arg(long, value_name = "N")]
    pub words: Option<WordCount>,
    /// The data words, in hexadecimal
    #[arg(value_name = "WORD")]
    pub data: Vec<Words>,
}

/// How a field is written where the message was described.
#[derive(Debug, Clone, Copy)]
pub enum Spelling {
    Flags,
    Keys,
}

impl Spelling {
    /// Rewrites each `{key}` in `text`.
    fn apply(self, text: &str) -> String {
        match self {
            Self::Flags => text.replace('{', "--").replace('}', "").replace('_', "-"),
            Self::Keys => text.replace(['{', '}'], "`"),
        }
    }
}

impl Message {
    /// An argument may hold several words, as in `"$(mil1553 receive ...)"`.
    pub fn data(&self) -> Vec<u16> {
        self.data.iter().flat_map(|Words(words)| words.iter().copied()).collect()
    }

    /// The terminals that it names.
    pub fn terminals(&self) -> impl Iterator<Item = RtAddress> + use<> {
        let addressed = if let Destination::Terminal(address) = self.rt { Some(address) } else { None };
        addressed.into_iter().chain(self.from_rt)
    }

    pub fn transfer(&self, spelling: Spelling) -> Result<Transfer, String> {
        let refuse = |cause| Err(spelling.apply(cause));
        let Words(data) = Words::new(&self.data())?;
        if self.from_sa.is_some() && self.from_rt.is_none() {
            return refuse("{from_sa} needs {from_rt}");
        }
        match (self.mode, self.sa, self.from_rt, self.words) {
            (Some(Mode(code)), None, None, None) => {
                let command = Command::mode(self.rt, code);
                match (command.direction() == Direction::Receive, data.len()) {
                    (true, 1) | (false, 0) => Transfer::mode(self.rt, code, data.first().copied()),
                    (true, _) => return Err(format!("mode code {code} takes exactly one data word")),
                    (false, _) => return Err(format!("mode code {code} takes no data from the bus controller")),
                }
            }
            (Some(_), ..) => return refuse("{mode} does not go with {sa}, {from_rt} or {words}"),
            (None, None, ..) => return refuse("a message needs {sa} or {mode}"),
            (None, Some(_), Some(_), _) if !data.is_empty() => {
                return refuse("in RT to RT the data comes from {from_rt}; give only the number of {words}");
            }
            (None, Some(sa), Some(from), Some(count)) => {
                Transfer::rt_to_rt((from, self.from_sa.unwrap_or(sa)), (self.rt, sa), count)
            }
            (None, Some(_), Some(_), None) => return refuse("RT to RT needs the number of {words}"),
            (None, Some(_), None, None) if data.is_empty() => {
                return refuse("a message needs data words to send, or a number of {words} to receive");
            }
            (None, Some(sa), None, Some(count)) if data.is_empty() => match self.rt {
                Destination::Terminal(from) => Ok(Transfer::rt_to_bc(from, sa, count)),
                Destination::Broadcast => return refuse("a broadcast cannot ask for data"),
            },
            (None, Some(_), None, Some(count)) if usize::from(count) != data.len() => {
                return refuse("{words} differs from the number of data words");
            }
            (None, Some(sa), None, _) => Transfer::bc_to_rt(self.rt, sa, &data),
        }
        .map_err(|error| error.to_string())
    }
}

/// Where a message goes, and how often.
#[derive(Debug, Clone, clap::Args)]
pub struct Attempts {
    /// The bus of the first try
    #[arg(long, value_name = "A|B", default_value = "A")]
    bus: Bus,
    /// Try again up to this many times, at most 4
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = clap::value_parser!(u8).range(..=i64::from(MAX_RETRIES)))]
    retries: u8,
    /// Retry on: failed (no valid response), busy, message_error, service_request, subsystem_flag,
    /// terminal_flag or instrumentation
    #[arg(long, value_name = "LIST", default_value = "failed", value_delimiter = ',', value_parser = Conditions::parse)]
    retry_on: Vec<Conditions>,
}

impl Attempts {
    pub fn slot(&self, transfer: Transfer) -> Slot {
        Slot::new(transfer).on(self.bus).retry(self.retries, self.retry_on.iter().copied().collect())
    }
}
