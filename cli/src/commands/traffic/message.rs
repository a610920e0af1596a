//! A message in arguments.

use lib1553::bc::{Conditions, Slot};
use lib1553::syntax::{self, Request};
use lib1553::{Bus, Data, Destination, ModeCode, RtAddress, Subaddress, Transfer, WordCount};

/// What is sent. Which fields are given decides the format.
#[derive(Debug, Clone, clap::Args)]
pub struct Message {
    /// The terminal, 0 to 30; 31 or `broadcast` for all of them
    #[arg(long, value_name = "N")]
    rt: Destination,
    /// Its subaddress, 1 to 30
    #[arg(long, value_name = "N")]
    sa: Option<Subaddress>,
    /// A mode command, by number or name, instead of --sa
    #[arg(long, value_name = "CODE", value_parser = syntax::mode_code)]
    mode: Option<ModeCode>,
    /// RT to RT: the terminal that transmits
    #[arg(long, value_name = "N")]
    from_rt: Option<RtAddress>,
    /// RT to RT: the subaddress that transmits [default: that of --sa]
    #[arg(long, value_name = "N")]
    from_sa: Option<Subaddress>,
    /// How many words a terminal transmits, 1 to 32
    #[arg(long, value_name = "N")]
    words: Option<WordCount>,
    /// The data words, in hexadecimal
    #[arg(value_name = "WORD", value_parser = syntax::words)]
    data: Vec<Data>,
}

impl Message {
    pub fn request(&self) -> Request {
        let mut request = Request::new(self.rt);
        request.sa = self.sa;
        request.mode = self.mode;
        request.from_rt = self.from_rt;
        request.from_sa = self.from_sa;
        request.words = self.words;
        // An argument may hold several words, as in `"$(mil1553 receive ...)"`.
        request.data = self.data.iter().flat_map(|words| words.iter().copied()).collect();
        request
    }
}

/// Where a message goes, and how often.
#[derive(Debug, Clone, clap::Args)]
pub struct Attempts {
    /// The bus of the first try
    #[arg(long, value_name = "A|B", default_value = "A")]
    bus: Bus,
    /// Try again up to this many times, at most 4
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = clap::value_parser!(u8).range(..=i64::from(lib1553::capabilities().max_retries)))]
    retries: u8,
    /// Retry on: failed (no valid response), busy, message_error, service_request, subsystem_flag,
    /// terminal_flag or instrumentation
    #[arg(long, value_name = "LIST", default_value = "failed", value_delimiter = ',', value_parser = syntax::condition)]
    retry_on: Vec<Conditions>,
}

impl Attempts {
    pub fn slot(&self, transfer: Transfer) -> Slot {
        Slot::new(transfer).on(self.bus).retry(self.retries, self.retry_on.iter().copied().collect())
    }
}
