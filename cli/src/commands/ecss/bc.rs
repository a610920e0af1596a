//! `mil1553 ecss bc`.

use std::time::{Duration, SystemTime};

use ecss::Profile;
use ecss::bc::{Config, Controller, Driver, Machine, Notice, Origin, Reply, Status, Tick};
use ecss::faults::Fault;
use ecss::wire::Time;
use lib1553::{Bus, Direction, RtAddress};
use mil1553_ccsds::CucTime;
use mil1553_transport::Outcome;
use sdbp::bc::TickSource;
use serde_json::json;

use super::ProfileArgs;
use crate::support::clock::ClockArgs;
use crate::support::control::SocketArgs;
use crate::support::device::{DeviceArgs, listen_and_give_way};
use crate::support::end::{EndArgs, FORCE_HELP, GenerateArgs, Place, Spoken, Summary, Told};
use crate::support::faults::FaultArgs;
use crate::support::links::{self, ControllerLinks};

/// Be the bus controller
#[derive(clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", links::HELP))]
#[command(mut_arg("generate", |arg| arg.conflicts_with("tc")))]
#[command(mut_arg("force", |arg| arg.help(FORCE_HELP)))]
pub struct Args {
    #[command(flatten)]
    profile: ProfileArgs,
    /// Give the profile's first terminal this address, and send all TCs there
    #[arg(long, value_name = "ADDRESS")]
    rt: Option<RtAddress>,
    #[command(flatten)]
    links: ControllerLinks,
    #[command(flatten)]
    generate: GenerateArgs,
    /// The bus to begin on
    #[arg(long, value_name = "A|B", default_value = "A")]
    bus: Bus,
    #[command(flatten)]
    clock: ClockArgs,
    #[command(flatten)]
    faults: FaultArgs<Fault>,
    #[command(flatten)]
    socket: SocketArgs,
    #[command(flatten)]
    end: EndArgs,
    #[command(flatten)]
    device: DeviceArgs,
}

const EXAMPLES: &str = "\
Each TC goes to the terminal that has its APID, or else to the first.
A file given to --tc ends the command once it is delivered, unless there is --tm-out, --count or --timeout.
The exit status is 1 if a TC of that file is known or feared to be lost. While it runs, `mil1553 ecss control` commands it.

Examples:
  mil1553 ecss bc -d mock:lab --count 20
  mil1553 ecss bc -d mock:lab --profile deep --tm-out tcp-listen:10015 --tc udp:10025 --clock system";

fn onboard(time: CucTime) -> Time {
    Time::from_duration(time.to_duration())
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut profile = self.profile.load()?;
        if let Some(rt) = self.rt {
            profile = profile.with_first_terminal_at(rt);
        }
        let ready = format!("bus controller ready on {} with profile {}", self.device.name(), profile.name());
        let place = Place { device: Some(&self.device), terminals: &[], settings: self.profile.file() };
        self.end.run(&place, &self.links.links(), || Ok((self.start(profile)?, ready)))
    }

    fn start(&self, profile: Profile) -> anyhow::Result<Controller> {
        let mut config = Config::default();
        config.bus = self.bus;
        config.time = self.clock.time.map(|seconds| Time::from_duration(Duration::from_secs(seconds.into())));
        config.faults = self.faults.of_one("ecss", false)?;
        let (machine, mut clock) = (Machine::new(profile, &config), self.clock.system());
        let (device, turn) = self.device.open_controller(None, self.end.beside())?;
        let mut driver = Driver::new(device, &machine)?;
        listen_and_give_way(turn, |socket| driver.relay(socket));
        if self.clock.follows_system() {
            driver =
                driver.following(move |now| clock.latest(now).map(|tick| Tick::new(tick.at, tick.time.map(onboard))));
        }
        let mut controller = Controller::new(driver, machine);
        if let Some(rt) = self.rt {
            controller.address_only(rt);
        }
        if let Some(seed) = self.generate.seed() {
            controller.generate(seed);
        }
        let now = move || onboard(clock.time_at(SystemTime::now()));
        self.socket.listen(&super::controller(), Some(self.device.name()), |path| controller.listen(path, now))?;
        Ok(controller)
    }
}

impl Spoken for Controller {
    fn tell(&self, notice: Notice) -> Option<Told> {
        let profile = self.machine().profile();
        let unit =
            |rt| profile.terminal(rt).map_or(format!("RT {rt}"), |terminal| format!("RT {rt} ({})", terminal.name));
        let about =
            |event, rt: RtAddress, what: &str| (event, json!({ "rt": rt.get() }), format!("{} {what}", unit(rt)));
        let (event, fields, text) = match notice {
            Notice::Sent { rt, fate, .. } if fate.is_bad() => {
                let text = format!("a block to {} has {}", unit(rt), super::describe_failure(fate));
                ("tc_failed", json!({ "rt": rt.get(), "cause": fate.name() }), text)
            }
            Notice::Reply(reply) => return describe_reply(profile, &reply),
            Notice::Health(rt, health) => {
                let names: Vec<_> = health.iter_names().map(|(name, _)| name.to_ascii_lowercase()).collect();
                let text = format!("{} has the health {:04X} {}", unit(rt), health.bits(), names.join(" "));
                ("health", json!({ "rt": rt.get(), "health": health.bits(), "flags": names }), text)
            }
            Notice::Busy(rt) => about("terminal_busy", rt, "is busy"),
            Notice::TerminalDead(rt) => about("terminal_dead", rt, "does not answer"),
            Notice::TerminalBack(rt) => about("terminal_back", rt, "answers again"),
            Notice::ProtocolError(rt, error) => {
                let fields = json!({ "rt": rt.get(), "cause": error.name(), "detail": error.to_string() });
                ("protocol_error", fields, format!("{} breaks the protocol: {error}", unit(rt)))
            }
            _ => return None,
        };
        Some(Told::News { event, fields, text })
    }

    fn summarise(outcome: &Outcome<Status>) -> Vec<Summary> {
        let mut fields = json!(outcome.summary);
        fields["dropped"] = outcome.dropped.into();
        vec![Summary { rt: None, fields, text: outcome.summary.totals() }]
    }
}

/// The words of a get of the profile. Bus errors are counted, and a terminal that has gone is told of once.
fn describe_reply(profile: &Profile, reply: &Reply) -> Option<Told> {
    let Origin::Fixed(rt, index) = reply.origin else { return None };
    let fixed = profile.terminal(rt)?.fixed.get(index)?;
    if fixed.direction == Direction::Receive || reply.failure.is_some() {
        return None;
    }
    let words: Vec<_> = reply.words().iter().map(|word| format!("{word:04X}")).collect();
    let fields = json!({ "rt": rt.get(), "name": fixed.name, "frame": reply.frame, "status": reply.status, "data": reply.words() });
    let text = format!("RT {rt:>2}  {}  {}", mil1553_text::printable(&fixed.name), words.join(" "));
    Some(Told::Data { event: "data", fields, text })
}
