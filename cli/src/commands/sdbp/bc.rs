//! `mil1553 sdbp bc`.

use std::path::PathBuf;

use lib1553::{Bus, RtAddress};
use mil1553_ccsds::CucTime;
use mil1553_transport::Outcome;
use sdbp::Profile;
use sdbp::bc::{Cdms, Config, Driver, Machine, Notice, Status};
use serde_json::json;

use super::{FaultArgs, load_profile, profile_file, profile_help};
use crate::support::clock::ClockArgs;
use crate::support::control::SocketArgs;
use crate::support::device::{DeviceArgs, listen_and_give_way};
use crate::support::end::{EndArgs, FORCE_HELP, GenerateArgs, Place, Spoken, Summary, Told};
use crate::support::links::{self, ControllerLinks};

/// Be the bus controller: a CDMS simulator on a card
#[derive(clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", links::HELP))]
#[command(mut_arg("generate", |arg| arg.conflicts_with("tc")))]
#[command(mut_arg("force", |arg| arg.help(FORCE_HELP)))]
pub struct Args {
    #[arg(long, value_name = "NAME|FILE", default_value = "a", help = profile_help())]
    profile: PathBuf,
    /// Give the profile's first instrument this address, and send all TCs there
    #[arg(long, value_name = "ADDRESS")]
    rt: Option<RtAddress>,
    #[command(flatten)]
    links: ControllerLinks,
    #[command(flatten)]
    generate: GenerateArgs,
    /// The bus to begin on
    #[arg(long, value_name = "A|B", default_value = "A")]
    bus: Bus,
    /// Report a failed bus A, but do not switch to B
    #[arg(long)]
    no_fdir: bool,
    #[command(flatten)]
    clock: ClockArgs,
    #[command(flatten)]
    faults: FaultArgs,
    #[command(flatten)]
    socket: SocketArgs,
    #[command(flatten)]
    end: EndArgs,
    #[command(flatten)]
    device: DeviceArgs,
}

const EXAMPLES: &str = "\
Each TC goes to the unit that has its APID, or else to the first instrument. Events go with the telemetry.
A file given to --tc ends the command once it is delivered, unless there is --tm-out, --count or --timeout.
The exit status is 1 if a TC of --tc was not confirmed. While it runs, `mil1553 sdbp control` commands it.

Examples:
  mil1553 sdbp bc -d mock:lab --count 20
  mil1553 sdbp bc -d mock:lab --profile c --tm-out tcp-listen:10015 --tc udp:10025 --clock system
  mil1553 packet build --apid 0x500 --pus 17,1 | mil1553 sdbp bc -d mock:lab --tc - --timeout 2";

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut profile = load_profile(&self.profile)?;
        if let Some(rt) = self.rt {
            profile = profile.with_first_instrument_at(rt);
        }
        let ready = format!("bus controller ready on {} with profile {}", self.device.name(), profile.name());
        let place = Place { device: Some(&self.device), terminals: &[], settings: profile_file(&self.profile) };
        self.end.run(&place, &self.links.links(), || Ok((self.start(profile)?, ready)))
    }

    fn start(&self, profile: Profile) -> anyhow::Result<Cdms> {
        let mut config = Config::default();
        config.bus = self.bus;
        config.faults = self.faults.of_one("sdbp", false)?;
        config.automatic_switch = !self.no_fdir;
        let mut machine = Machine::new(profile, &config);
        if let Some(seconds) = self.clock.time {
            machine.set_time(CucTime { seconds: seconds.wrapping_add(1), fraction: 0 });
        }
        let clock = self.clock.system();
        let (device, turn) = self.device.open_controller(None, self.end.beside())?;
        let mut driver = Driver::new(device, &machine)?;
        listen_and_give_way(turn, |socket| driver.relay(socket));
        if self.clock.follows_system() {
            driver = driver.following(clock);
        }
        let mut cdms = Cdms::new(driver, machine);
        if let Some(rt) = self.rt {
            cdms.address_only(rt);
        }
        if let Some(seed) = self.generate.seed() {
            cdms.generate(seed);
        }
        self.socket.listen(&super::controller(), Some(self.device.name()), |path| cdms.listen(path, clock))?;
        Ok(cdms)
    }
}

impl Spoken for Cdms {
    fn tell(&self, notice: Notice) -> Option<Told> {
        let profile = self.machine().profile();
        let unit = |rt| profile.unit(rt).map_or(format!("RT {rt}"), |unit| format!("RT {rt} ({})", unit.name()));
        let about =
            |event, rt: RtAddress, what: &str| (event, json!({ "rt": rt.get() }), format!("{} {what}", unit(rt)));
        let (event, fields, text) = match notice {
            Notice::Telecommand { rt, header, result: Err(cause), .. } => {
                let (apid, sequence) = (header.apid, header.count.get());
                let fields = json!({ "rt": rt.get(), "apid": apid.get(), "sequence": sequence, "cause": cause.name() });
                let text = format!("the TC with APID {apid} and sequence {sequence} to {} failed: {cause}", unit(rt));
                ("tc_failed", fields, text)
            }
            Notice::ProfileSwitched { frame, .. } => {
                let text = format!("profile {} from frame {frame} on", profile.name());
                ("profile_switched", json!({ "profile": profile.name(), "frame": frame }), text)
            }
            Notice::BusAFailed { rt, switched, .. } => {
                let action =
                    if switched { "the traffic has moved to bus B" } else { "FDIR is off, so the traffic stays" };
                let text = format!("bus A has failed: {} answers only on bus B; {action}", unit(rt));
                ("bus_a_failed", json!({ "rt": rt.get(), "switched": switched }), text)
            }
            Notice::TerminalDead(rt) => about("terminal_dead", rt, "does not answer"),
            Notice::TerminalBack(rt) => about("terminal_back", rt, "answers again"),
            Notice::HostStopped(rt) => about("host_stopped", rt, "answers, but its subframe counter has stopped"),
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
