//! `mil1553 ctdb rt`.

use std::net::SocketAddr;

use ctdb::rt::Config;
use ctdb::{End, QueueSize, tcp};
use mil1553_transport::links::Endpoint;

use super::medium::{Medium, MediumArgs};
use super::{ScheduleArgs, control, fill_slots};
use crate::support::control::SocketArgs;
use crate::support::end::{EndArgs, GenerateArgs, Place};
use crate::support::links::{self, TerminalLinks};

/// Enough for a block of the shortest packets, and for the telecommands that the card keeps for a late host.
const QUEUE: QueueSize = QueueSize::packets(256);

/// Be the instrument: send telemetry and receive telecommands
#[derive(clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", links::HELP))]
pub struct Args {
    #[command(flatten)]
    links: TerminalLinks,
    /// Telemetry to send before any other
    #[arg(long, value_name = "LINK")]
    tm_high: Option<Endpoint>,
    /// Telecommands to send to the spacecraft
    #[arg(long, value_name = "LINK")]
    cmd_tx: Option<Endpoint>,
    /// Housekeeping packets of up to 116 octets, one to open each block
    #[arg(long, value_name = "LINK")]
    housekeeping: Option<Endpoint>,
    /// Be the polled terminal of a boot program: no interrupts, no time-outs, and no telecommands of its own
    #[arg(long, conflicts_with_all = ["tcp", "cmd_tx"])]
    polled: bool,
    #[command(flatten)]
    schedule: ScheduleArgs,
    #[command(flatten)]
    generate: GenerateArgs,
    #[command(flatten)]
    socket: SocketArgs,
    #[command(flatten)]
    end: EndArgs,
    #[command(flatten)]
    medium: MediumArgs,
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
        config.cmd_rx = QUEUE;
        config.telemetry_high = QUEUE;
        config.telemetry_low = QUEUE;
        let (medium, rt) = (self.medium.medium()?, config.layout.rt);
        let place = Place { device: medium.device(), terminals: &[rt], settings: self.schedule.schedule.as_deref() };
        let links = self.links.links().input("tm_high", &self.tm_high).input("cmd_tx", &self.cmd_tx);
        let links = links.input("housekeeping", &self.housekeeping);
        self.end.run(&place, &links, || {
            let (mut end, ready) = match &medium {
                Medium::Card(device) => {
                    let device = device.open()?;
                    let ready = format!("RT {rt} ready on {}", device.name());
                    let start = if self.polled { End::polled_instrument } else { End::instrument };
                    (start(device, &config)?, ready)
                }
                Medium::Tcp(host, ports) => {
                    let mut terminal = tcp::Terminal::new(*host, *ports, &config)?;
                    terminal.start()?;
                    let tcp::Ports { cmd_rx, cmd_tx, telemetry } = terminal.ports();
                    let ready = format!("terminal ready on {},{cmd_tx},{telemetry}", SocketAddr::new(*host, cmd_rx));
                    (End::tcp_instrument(terminal), ready)
                }
            };
            fill_slots(&mut end, &self.generate, &links, &["housekeeping"])?;
            self.socket.listen(&control::target(Some(rt)), medium.device_name(), |path| end.listen(path))?;
            Ok((end, ready))
        })
    }
}
