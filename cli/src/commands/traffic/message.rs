//! A message in arguments.

use lib1553::bc::{Conditions, Expectation, RetryBus};
use lib1553::syntax::{self, Attempts, Request, SubaddressField};
use lib1553::{Bus, Data, Destination, ModeCode, RtAddress, StatusFlags, Subaddress, WordCount};

use crate::support::exit::usage;

/// What is sent. Which fields are given decides the format.
#[derive(Debug, Clone, clap::Args)]
pub struct Message {
    /// The terminal, 0 to 30; 31 or `broadcast` for all of them
    #[arg(long, value_name = "N", required_unless_present_any = ["command", "batch", "message", "set"])]
    rt: Option<Destination>,
    /// Its subaddress, 1 to 30; with --mode, 0 or 31
    #[arg(long, value_name = "N")]
    sa: Option<SubaddressField>,
    /// A mode command, by number or name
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
    /// Instead of the options above: the command word itself, legal or not; for RT to RT, both with a comma
    #[arg(long, value_name = "WORD", value_parser = syntax::words)]
    command: Option<Data>,
    /// The data words: hexadecimal; or decimal as +100, -100 or [100, 200]
    #[arg(value_name = "WORD")]
    data: Vec<String>,
}

impl Message {
    pub fn request(&self) -> anyhow::Result<Request> {
        let mut request = Request::default();
        request.rt = self.rt;
        request.sa = self.sa;
        request.mode = self.mode;
        request.from_rt = self.from_rt;
        request.from_sa = self.from_sa;
        request.words = self.words;
        request.command = self.command.unwrap_or_default().to_vec();
        // An argument may hold several words, as in `"$(mil1553 receive ...)"`, and a list may span several.
        request.data = syntax::words(&self.data.join(" ")).map_err(usage)?.to_vec();
        Ok(request)
    }
}

/// Where a message goes, and how often.
#[derive(Debug, Clone, clap::Args)]
pub struct AttemptArgs {
    /// The bus of the first try
    #[arg(long, value_name = "A|B", default_value = "A")]
    bus: Bus,
    /// Try again up to this many times, at most 4
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = syntax::retries)]
    retries: u8,
    /// Retry on: failed (no valid response), busy, message_error, service_request, subsystem_flag,
    /// terminal_flag or instrumentation
    #[arg(long, value_name = "LIST", default_value = "failed", value_delimiter = ',', value_parser = syntax::condition)]
    retry_on: Vec<Conditions>,
    /// The bus of each retry: that of the try before, or the other one
    #[arg(long, value_name = "same|other", default_value = "same", value_parser = syntax::retry_bus)]
    retry_bus: RetryBus,
}

impl AttemptArgs {
    pub fn attempts(&self) -> Attempts {
        let mut attempts = Attempts::default();
        attempts.bus = self.bus;
        attempts.retries = self.retries;
        attempts.retry_on = self.retry_on.iter().copied().collect();
        attempts.retry_bus = self.retry_bus;
        attempts
    }
}

/// What has to come back.
#[derive(Debug, Clone, clap::Args)]
pub struct ExpectArgs {
    /// Fail unless these words come; X is any digit
    #[arg(long, value_name = "WORD", num_args = 1.., allow_negative_numbers = true)]
    expect: Vec<String>,
    /// Fail unless the status has exactly these flags, such as busy,service_request; or none
    #[arg(long, value_name = "FLAGS", value_parser = syntax::flags)]
    expect_flags: Option<StatusFlags>,
}

impl ExpectArgs {
    pub fn expectation(&self) -> anyhow::Result<Expectation> {
        let mut expected = Expectation::default();
        expected.data =
            syntax::patterns(&self.expect.join(" ")).map_err(|cause| usage(format!("--expect: {cause}")))?;
        expected.flags = self.expect_flags;
        // An empty variable in a script must not make the check pass.
        if expected.data.is_empty() && !self.expect.is_empty() {
            return Err(usage("--expect has no words"));
        }
        Ok(expected)
    }
}
