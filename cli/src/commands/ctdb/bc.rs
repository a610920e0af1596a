//! `mil1553 ctdb bc`.

use std::io::ErrorKind;
use std::time::{Duration, Instant};

use ctdb::bc::Config;
use ctdb::{End, Error, tcp};
use lib1553::Bus;
use mil1553_transport::links::Endpoint;

use super::medium::{Medium, MediumArgs};
use super::{ScheduleArgs, control, fill_slots};
use crate::support::control::SocketArgs;
use crate::support::device::listen_and_give_way;
use crate::support::end::{EndArgs, FORCE_HELP, GenerateArgs, Place};
use crate::support::links::{self, ControllerLinks};
use crate::support::{output, stop};

/// How long the simulator's bus controller waits for its terminal to listen.
const CONNECT_PATIENCE: Duration = Duration::from_secs(5);

/// Be the spacecraft: run the schedule, send telecommands and collect telemetry
#[derive(clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", links::HELP))]
#[command(mut_arg("force", |arg| arg.help(FORCE_HELP)))]
pub struct Args {
    #[command(flatten)]
    links: ControllerLinks,
    /// Where the instrument's own telecommands go [default: likewise]
    #[arg(long, value_name = "LINK")]
    cmd_tx_out: Option<Endpoint>,
    /// Time tone commands, one for each slot of that kind
    #[arg(long, value_name = "LINK")]
    time_tone: Option<Endpoint>,
    /// Attitude commands, likewise
    #[arg(long, value_name = "LINK")]
    attitude: Option<Endpoint>,
    /// Ancillary commands, likewise
    #[arg(long, value_name = "LINK")]
    ancillary: Option<Endpoint>,
    /// The bus on which messages are tried first
    #[arg(long, value_name = "A|B", default_value = "A")]
    bus: Bus,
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
Input files end the command once they are delivered, unless there is an output, --generate, --count or --timeout.
While it runs, `mil1553 ctdb control` commands it.

Examples:
  mil1553 ctdb bc -d mock:lab --tm-out telemetry.bin --count 100
  mil1553 ctdb bc -d mock:lab --generate --tc udp:10025 --tm-out tcp-listen:10015
  mil1553 ctdb bc --tcp 15530 --tc commands.bin";

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut config = Config::new(self.schedule.load()?);
        config.bus = self.bus;
        let medium = self.medium.medium()?;
        let place = Place { device: medium.device(), terminals: &[], settings: self.schedule.schedule.as_deref() };
        let own = [("time_tone", &self.time_tone), ("attitude", &self.attitude), ("ancillary", &self.ancillary)];
        let links = self.links.links().output("cmd_tx", &self.cmd_tx_out);
        let links = own.into_iter().fold(links, |links, (name, link)| links.input(name, link));
        self.end.run(&place, &links, || {
            let (mut end, ready) = match &medium {
                Medium::Card(device) => {
                    let (device, turn) = device.open_controller(None, self.end.beside())?;
                    let rt = config.schedule.layout().rt;
                    let ready = format!("bus controller for RT {rt} ready on {}", device.name());
                    let mut end = End::spacecraft(device, &config)?;
                    listen_and_give_way(turn, |socket| end.relay(socket));
                    (end, ready)
                }
                Medium::Tcp(host, ports) => {
                    let mut controller = tcp::Controller::new(*host, *ports, &config)?;
                    self.connect(&mut controller)?;
                    (End::tcp_spacecraft(controller), format!("bus controller ready, connected to {host}"))
                }
            };
            fill_slots(&mut end, &self.generate, &links, &own.map(|(name, _)| name))?;
            self.socket.listen(&control::target(None), medium.device_name(), |path| end.listen(path))?;
            Ok((end, ready))
        })
    }

    /// A terminal that was started in the same breath is given time to listen.
    fn connect(&self, controller: &mut tcp::Controller) -> Result<(), Error> {
        let deadline = Instant::now() + CONNECT_PATIENCE.min(self.end.stop.time.left(Instant::now()));
        let mut result = controller.start();
        if result.as_ref().is_err_and(is_refusal) {
            output::note("waiting for the terminal");
        }
        while result.as_ref().is_err_and(is_refusal) && Instant::now() < deadline && !stop::requested() {
            std::thread::sleep(stop::CHECK_INTERVAL);
            result = controller.start();
        }
        result
    }
}

fn is_refusal(error: &Error) -> bool {
    matches!(error, Error::System { cause, .. } if cause.kind() == ErrorKind::ConnectionRefused)
}
