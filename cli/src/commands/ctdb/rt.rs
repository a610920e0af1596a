//! `mil1553 ctdb rt`.

use std::net::SocketAddr;

use ctdb::rt::{Config, Instrument, Priority, Terminal};
use ctdb::sim::Load;
use ctdb::{Channel, Error, Journal, MAX_COMMAND_OCTETS, QueueSize, Wait, tcp};
use mil1553_ccsds::Packet;

use super::ScheduleArgs;
use super::live::{self, Driver, End, LiveArgs, Medium};
use crate::support::links::{self, Endpoint};
use crate::support::output;

/// Enough for a block of the shortest packets, and for the telecommands that the card keeps for a late host.
const QUEUE: QueueSize = QueueSize::packets(256);

/// Be the instrument: send telemetry and receive telecommands
#[derive(clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", links::HELP))]
pub struct Args {
    /// Telemetry to send
    #[arg(long, value_name = "LINK")]
    tm: Option<Endpoint>,
    /// Telemetry to send before any other
    #[arg(long, value_name = "LINK")]
    tm_high: Option<Endpoint>,
    /// Telecommands to send to the spacecraft
    #[arg(long, value_name = "LINK")]
    cmd_tx: Option<Endpoint>,
    /// Where telecommands go [default: a line for each on standard output]
    #[arg(long, value_name = "LINK")]
    tc_out: Option<Endpoint>,
    #[command(flatten)]
    schedule: ScheduleArgs,
    #[command(flatten)]
    live: LiveArgs,
}

const EXAMPLES: &str = "\
Files to send end the command once they are delivered, unless there is --tc-out, --generate, --count or --timeout.

Examples:
  mil1553 ctdb rt -d mock:lab --tm telemetry.bin
  mil1553 ctdb rt -d mock:lab --generate --tc-out - | mil1553 packet show
  mil1553 ctdb rt --tcp 15530 --tm udp:10015 --tc-out commands.bin";

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut config = Config::for_schedule(&self.schedule.load()?);
        (config.cmd_rx, config.telemetry_high, config.telemetry_low) = (QUEUE, QUEUE, QUEUE);
        let inputs = |instrument: &Instrument| {
            let limit = instrument.telemetry_limit(Priority::Low);
            vec![(&self.tm_high, limit), (&self.tm, limit), (&self.cmd_tx, MAX_COMMAND_OCTETS)]
        };
        let open = |instrument| {
            self.live.session(
                self.schedule.schedule.as_deref(),
                instrument,
                inputs,
                &[(&self.tc_out, MAX_COMMAND_OCTETS)],
            )
        };
        match self.live.medium()? {
            Medium::Card(device) => {
                let name = device.name().to_owned();
                let mut terminal = Terminal::new(device, &config)?;
                let session = open(terminal.instrument())?;
                terminal.start()?;
                output::note(format_args!("RT {} ready on {name}", config.layout.rt));
                session.run(live::on_thread(terminal, Terminal::stop)?)
            }
            Medium::Tcp(host, ports) => {
                let mut terminal = tcp::Terminal::new(host, ports, &config)?;
                let session = open(terminal.instrument())?;
                terminal.start()?;
                let tcp::Ports { cmd_rx, cmd_tx, telemetry } = terminal.ports();
                output::note(format_args!("terminal ready on {},{cmd_tx},{telemetry}", SocketAddr::new(host, cmd_rx)));
                session.run(Box::new(terminal))
            }
        }
    }
}

impl Driver for tcp::Terminal {}

impl End for Instrument {
    const RECEIVES: &[Channel] = &[Channel::CmdRx];

    fn send(&self, input: usize, packet: &[u8]) -> Result<(), Error> {
        match [Priority::High, Priority::Low].get(input) {
            Some(&priority) => self.send_telemetry(packet, priority, Wait::No),
            None => self.send_command(packet, Wait::No),
        }
    }

    fn receive<'a>(&self, _: Channel, buffer: &'a mut Vec<u8>, wait: Wait) -> Result<Packet<'a>, Error> {
        self.receive_command(buffer, wait)
    }

    fn load(&self, seed: u64) -> Load {
        Load::instrument(self, seed)
    }

    fn journal(&self) -> &Journal {
        self.journal()
    }
}
