//! The options that name links.

use std::path::Path;

use mil1553_transport::links::{Endpoint, refuse_overlap};
use mil1553_transport::{End, Session};

use super::{files, parse};

const MAX_PREFIX_OCTETS: usize = 4096;

/// For the `after_help` of a command that takes links.
pub const HELP: &str = "\
A LINK carries CCSDS packets end to end:
  FILE, -                  a file or named pipe; standard input or output
  tcp-listen:[HOST:]PORT   serve TCP clients
  tcp:[HOST:]PORT          connect to a TCP server, and again if it goes away
  udp:[HOST:]PORT          receive datagrams there, or send them there
HOST is 127.0.0.1 unless given. Listening on port 0 picks a free one and prints it.";

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct PrefixArgs {
    /// Skip this many octets before each packet of the inputs, as some ground systems write them
    #[arg(long = "prefix", value_name = "OCTETS", default_value_t = 0, value_parser = parse::within(0..=MAX_PREFIX_OCTETS))]
    pub octets: usize,
}

/// Those of every bus controller.
#[derive(clap::Args)]
pub struct ControllerLinks {
    /// Where telecommands come from
    #[arg(long, value_name = "LINK")]
    tc: Option<Endpoint>,
    /// Where telemetry goes [default: a line for each packet on standard output]
    #[arg(long, value_name = "LINK")]
    tm_out: Option<Endpoint>,
    #[command(flatten)]
    prefix: PrefixArgs,
}

impl ControllerLinks {
    pub fn links(&self) -> Links<'_> {
        Links::new(self.prefix).input("tc", &self.tc).output("tm", &self.tm_out)
    }
}

/// Those of every terminal.
#[derive(clap::Args)]
pub struct TerminalLinks {
    /// Where telemetry comes from
    #[arg(long, value_name = "LINK")]
    tm: Option<Endpoint>,
    /// Where telecommands go [default: a line for each on standard output]
    #[arg(long, value_name = "LINK")]
    tc_out: Option<Endpoint>,
    #[command(flatten)]
    prefix: PrefixArgs,
}

impl TerminalLinks {
    pub fn links(&self) -> Links<'_> {
        Links::new(self.prefix).input("tm", &self.tm).output("tc", &self.tc_out)
    }
}

/// The links that the user has given, each with the name of its stream.
#[derive(Default)]
pub struct Links<'a> {
    inputs: Vec<(&'static str, &'a Endpoint)>,
    outputs: Vec<(&'static str, &'a Endpoint)>,
    /// Whether a stream has no output, and so gets lines.
    pub has_lines: bool,
    prefix: usize,
}

impl<'a> Links<'a> {
    fn new(prefix: PrefixArgs) -> Self {
        Self { prefix: prefix.octets, ..Self::default() }
    }

    pub fn input(mut self, stream: &'static str, link: &'a Option<Endpoint>) -> Self {
        self.inputs.extend(link.as_ref().map(|link| (stream, link)));
        self
    }

    pub fn output(mut self, stream: &'static str, link: &'a Option<Endpoint>) -> Self {
        self.outputs.extend(link.as_ref().map(|link| (stream, link)));
        self.has_lines |= link.is_none();
        self
    }

    /// The names of the input streams.
    pub fn inputs(&self) -> impl Iterator<Item = &'static str> {
        self.inputs.iter().map(|(stream, _)| *stream)
    }

    pub fn has_input(&self) -> bool {
        !self.inputs.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        self.inputs.is_empty() && self.outputs.is_empty()
    }

    pub fn take_standard_output(&self) -> bool {
        self.outputs.iter().filter_map(|(_, link)| link.path()).any(files::is_standard)
    }

    /// Refuses an output that would overwrite an input, the file with the `settings`, or the `recording`.
    pub fn refuse_overlap(&self, settings: Option<&Path>, recording: Option<&Path>) -> anyhow::Result<()> {
        let inputs: Vec<_> = self.inputs.iter().map(|(_, link)| link.path()).chain([settings]).collect();
        let outputs: Vec<_> = self.outputs.iter().map(|(_, link)| link.path()).chain([recording]).collect();
        Ok(refuse_overlap(&inputs, &outputs)?)
    }

    pub fn open_inputs<E: End>(&self, session: &mut Session<E>) -> anyhow::Result<()> {
        session.skip_prefix(self.prefix);
        for (stream, link) in &self.inputs {
            session.read(stream, link)?;
        }
        Ok(())
    }

    pub fn open_outputs<E: End>(&self, session: &mut Session<E>) -> anyhow::Result<()> {
        for (stream, link) in &self.outputs {
            session.write(stream, link)?;
        }
        Ok(())
    }
}
