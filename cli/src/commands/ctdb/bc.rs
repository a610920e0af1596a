//! `mil1553 ctdb bc`.

use ctdb::bc::{Config, Controller, Spacecraft};
use ctdb::sim::Load;
use ctdb::{Channel, Error, Journal, MAX_COMMAND_OCTETS, Wait, tcp};
use lib1553::Bus;
use mil1553_ccsds::Packet;

use super::ScheduleArgs;
use super::live::{self, Driver, End, LiveArgs, Medium};
use crate::support::links::{self, Endpoint};
use crate::support::output;

/// Be the spacecraft: run the schedule, send telecommands and collect telemetry
#[derive(clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", links::HELP))]
pub struct Args {
    /// Telecommands to send to the instrument
    #[arg(long, value_name = "LINK")]
    tc: Option<Endpoint>,
    /// Where telemetry goes [default: a line for each packet on standard output]
    #[arg(long, value_name = "LINK")]
    tm_out: Option<Endpoint>,
    /// Where the instrument's own telecommands go [default: likewise]
    #[arg(long, value_name = "LINK")]
    cmd_tx_out: Option<Endpoint>,
    /// The bus on which messages are tried first
    #[arg(long, value_name = "A|B", default_value = "A")]
    bus: Bus,
    #[command(flatten)]
    schedule: ScheduleArgs,
    #[command(flatten)]
    live: LiveArgs,
}

const EXAMPLES: &str = "\
A file given to --tc ends the command once it is delivered, unless there is an output, --generate, --count or --timeout.

Examples:
  mil1553 ctdb bc -d mock:lab --tm-out telemetry.bin --count 100
  mil1553 ctdb bc -d mock:lab --generate --tc udp:10025 --tm-out tcp-listen:10015
  mil1553 ctdb bc --tcp 15530 --tc commands.bin";

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut config = Config::new(self.schedule.load()?);
        config.bus = self.bus;
        let layout = *config.schedule.layout();
        let outputs = [(&self.tm_out, layout.block_octets()), (&self.cmd_tx_out, MAX_COMMAND_OCTETS)];
        let open = |spacecraft| {
            self.live.session(
                self.schedule.schedule.as_deref(),
                spacecraft,
                |_| vec![(&self.tc, MAX_COMMAND_OCTETS)],
                &outputs,
            )
        };
        match self.live.medium()? {
            Medium::Card(device) => {
                let name = device.name().to_owned();
                let mut controller = Controller::new(device, &config)?;
                let session = open(controller.spacecraft())?;
                controller.start()?;
                output::note(format_args!("bus controller for RT {} ready on {name}", layout.rt));
                session.run(live::on_thread(controller, Controller::stop)?)
            }
            Medium::Tcp(host, ports) => {
                let mut controller = tcp::Controller::new(host, ports, &config)?;
                // First, so that no output is emptied for a terminal that is not there.
                self.live.connect(|| controller.start())?;
                let session = open(controller.spacecraft())?;
                output::note(format_args!("bus controller ready, connected to {host}"));
                session.run(Box::new(controller))
            }
        }
    }
}

impl Driver for tcp::Controller {}

impl End for Spacecraft {
    const RECEIVES: &[Channel] = &[Channel::Telemetry, Channel::CmdTx];

    fn send(&self, _: usize, packet: &[u8]) -> Result<(), Error> {
        self.send_command(packet, Wait::No)
    }

    fn receive<'a>(&self, channel: Channel, buffer: &'a mut Vec<u8>, wait: Wait) -> Result<Packet<'a>, Error> {
        if channel == Channel::Telemetry {
            self.receive_telemetry(buffer, wait)
        } else {
            self.receive_command(buffer, wait)
        }
    }

    fn load(&self, seed: u64) -> Load {
        Load::spacecraft(self, seed)
    }

    fn journal(&self) -> &Journal {
        self.journal()
    }
}
