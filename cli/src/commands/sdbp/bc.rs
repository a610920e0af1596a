//! `mil1553 sdbp bc`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::ensure;
use lib1553::{Bus, RtAddress};
use mil1553_ccsds::{CucTime, Packet, PacketType};
use sdbp::Profile;
use sdbp::bc::{Config, Driver, Machine, Notice, SystemClock};
use sdbp::testbed::Ground;
use sdbp::wire::{MAX_TC_OCTETS, MAX_TM_OCTETS};
use serde_json::json;

use super::control::Server;
use super::live::{self, LiveArgs, Session};
use super::status::Status;
use super::{load_profile, mind_length, profile_file, profile_help};
use crate::support::device::DeviceArgs;
use crate::support::links::{self, Endpoint, Oversize, Sink, Source};
use crate::support::{output, progress};

/// Be the bus controller: a CDMS simulator on a card
#[derive(clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", links::HELP))]
pub struct Args {
    #[arg(long, value_name = "NAME|FILE", default_value = "a", help = profile_help())]
    profile: PathBuf,
    /// Give the profile's first instrument this address, and send all TCs there
    #[arg(long, value_name = "ADDRESS")]
    rt: Option<RtAddress>,
    /// Where TM packets and events go [default: a line for each on standard output]
    #[arg(long, value_name = "LINK")]
    tm_out: Option<Endpoint>,
    /// Where TCs come from. Each goes to the unit that has its APID, or else to the first instrument
    #[arg(long, value_name = "LINK")]
    tc: Option<Endpoint>,
    /// Fill the TC subframes with generated TCs for the profile's simulated units
    #[arg(long, conflicts_with = "tc")]
    generate: bool,
    /// Seed of the generated TCs
    #[arg(long, value_name = "N", default_value_t = 0, requires = "generate")]
    seed: u64,
    /// The bus to begin on
    #[arg(long, value_name = "A|B", default_value = "A")]
    bus: Bus,
    /// Report a failed bus A, but do not switch to B
    #[arg(long)]
    no_fdir: bool,
    /// What the frames follow
    #[arg(long, value_enum, ignore_case = true, default_value = "card")]
    clock: Clock,
    /// On-board time at the start, in whole seconds [default: 0, or that of --clock system]
    #[arg(long, value_name = "SECONDS")]
    time: Option<u32>,
    /// The day from which the system clock's time counts [default: 1958-01-01]
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = days_since_1970)]
    epoch: Option<i32>,
    /// TAI less UTC
    #[arg(long, value_name = "N", default_value_t = SystemClock::DEFAULT_LEAP_SECONDS)]
    leap_seconds: i32,
    /// The socket for `sdbp control` [default: one named after the device]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    #[command(flatten)]
    live: LiveArgs,
    #[command(flatten)]
    device: DeviceArgs,
}

const EXAMPLES: &str = "\
A file given to --tc ends the command once it is delivered, unless there is --tm-out, --count or --timeout.
The exit status is 1 if a TC of --tc was never confirmed. While it runs, `mil1553 sdbp control` commands it.

Examples:
  mil1553 sdbp bc -d mock:lab --count 20
  mil1553 sdbp bc -d mock:lab --profile c --tm-out tcp-listen:10015 --tc udp:10025 --clock system
  mil1553 packet build --apid 0x500 --pus 17,1 | mil1553 sdbp bc -d mock:lab --tc - --timeout 2";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Clock {
    /// The card's own oscillator
    Card,
    /// The system clock: frames begin on its seconds, and carry its time as TAI
    System,
}

/// A date of the Gregorian calendar.
fn days_since_1970(text: &str) -> Result<i32, String> {
    const YEARS: std::ops::Range<i32> = 1900..2200;
    let is_leap = |year: i32| year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let months = |year| [31, 28 + i32::from(is_leap(year)), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let days_before = |year| (YEARS.start..year).flat_map(months).sum::<i32>();
    match text.split('-').map(str::parse).collect::<Result<Vec<i32>, _>>().as_deref() {
        Ok(&[year, month @ 1..=12, day])
            if YEARS.contains(&year) && (1..=months(year)[month as usize - 1]).contains(&day) =>
        {
            Ok(days_before(year) - days_before(1970) + months(year)[..month as usize - 1].iter().sum::<i32>() + day - 1)
        }
        _ => Err("expected a date from 1900 to 2199, such as 1958-01-01".into()),
    }
}

struct Controller {
    machine: Machine,
    driver: Driver,
    session: Session,
    /// The address that gets every TC, if there is one.
    target: Option<RtAddress>,
    source: Option<Source>,
    sink: Option<Sink>,
    ground: Option<Ground>,
    control: Option<Server>,
    received: u64,
    /// Failed TCs that nobody was told of through the control socket.
    failed: u64,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut profile = load_profile(&self.profile)?;
        if let Some(rt) = self.rt {
            profile = profile.with_first_instrument_at(rt);
        }
        let session = Session::begin(self.live, self.tm_out.as_ref());
        let path = Endpoint::path;
        links::refuse_overlap(
            &[self.tc.as_ref().and_then(path), profile_file(&self.profile)],
            &[self.tm_out.as_ref().and_then(path)],
        )?;
        let source = self.tc.as_ref().map(|link| Source::open(link, MAX_TC_OCTETS, Oversize::Stop)).transpose()?;

        let mut config = Config::default();
        (config.bus, config.automatic_switch) = (self.bus, !self.no_fdir);
        let mut machine = Machine::new(profile, &config);
        if let Some(seconds) = self.time {
            machine.set_time(CucTime { seconds: seconds.wrapping_add(1), fraction: 0 });
        }
        let clock = SystemClock::new(self.epoch.unwrap_or(SystemClock::DEFAULT_EPOCH_DAYS), self.leap_seconds);
        let mut driver = Driver::new(self.device.open()?, &machine)?;
        let control =
            Server::start(self.socket.as_deref(), self.device.name(), driver.device().waker(), clock, self.rt)?;
        let sink = self.tm_out.as_ref().map(|link| Sink::open(link, MAX_TM_OCTETS)).transpose()?;
        if self.clock == Clock::System {
            driver = driver.following(clock);
        }
        output::note(format_args!(
            "bus controller ready on {} with profile {}",
            self.device.name(),
            machine.profile().name()
        ));
        let ground = self.generate.then(|| Ground::new(self.seed));
        let mut controller = Controller {
            machine,
            driver,
            session,
            target: self.rt,
            source,
            sink,
            ground,
            control,
            received: 0,
            failed: 0,
        };
        let served = controller.serve();
        let finished = controller.finish(served.is_ok());
        served.and(finished)
    }
}

impl Controller {
    fn serve(&mut self) -> anyhow::Result<()> {
        let bar = self.sink.as_ref().map(|_| progress::bar(self.session.count(), "packets"));
        loop {
            self.feed();
            self.driver.service(&mut self.machine)?;
            self.deliver()?;
            bar.iter().for_each(|bar| bar.set_position(self.received));
            if let Some(source) = self.source.take_if(|source| source.is_finished() && self.machine.is_idle()) {
                source.finish()?;
                if self.sink.is_none() && !self.session.has_limit() {
                    break;
                }
            }
            live::check_output()?;
            let Some(patience) = self.session.patience(self.received) else { break };
            self.driver.idle(patience)?;
        }
        // Past --count, a further packet is better left in its terminal.
        if !self.session.has_enough(self.received) {
            self.driver.wind_down(&mut self.machine)?;
        }
        self.deliver()
    }

    fn feed(&mut self) {
        let Self { machine, target, .. } = self;
        if let Some(source) = &mut self.source {
            source.feed(|packet| {
                let rt = target.unwrap_or_else(|| destination(machine.profile(), packet));
                machine.send(rt, packet).map(|()| mind_length(packet)).is_ok()
            });
        }
        if let Some(ground) = &mut self.ground {
            ground.step(machine, |_, _| {});
        }
        if let Some(control) = &mut self.control {
            control.execute(machine);
        }
    }

    fn deliver(&mut self) -> anyhow::Result<()> {
        let now = self.driver.device().now();
        while !self.session.has_enough(self.received)
            && let Some((source, packet)) = self.machine.receive()
        {
            self.received += 1;
            match (&mut self.sink, source) {
                (Some(sink), _) => sink.send(packet)?,
                (None, sdbp::bc::Source::Telemetry(rt)) => self.session.packet("tm", rt, packet, now)?,
                (None, sdbp::bc::Source::Event(rt, _)) => self.session.packet("event", rt, packet, now)?,
            }
        }
        while let Some(notice) = self.machine.notice() {
            if !self.control.as_mut().is_some_and(|control| control.answer(&notice)) {
                self.tell(notice, now)?;
            }
        }
        Ok(())
    }

    fn tell(&mut self, notice: Notice, now: Duration) -> std::io::Result<()> {
        let profile = self.machine.profile();
        let unit = |rt| profile.unit(rt).map_or(format!("RT {rt}"), |unit| format!("RT {rt} ({})", unit.name()));
        let about =
            |event, rt: RtAddress, what: &str| (event, json!({ "rt": rt.get() }), format!("{} {what}", unit(rt)));
        let (event, fields, text) = match notice {
            Notice::Telecommand { rt, header, result: Err(cause), .. } => {
                self.failed += u64::from(self.ground.is_none());
                let (apid, sequence) = (header.apid, header.count.get());
                let fields = json!({ "rt": rt.get(), "apid": apid.get(), "sequence": sequence, "cause": cause.name() });
                (
                    "tc_failed",
                    fields,
                    format!("the TC with APID {apid} and sequence {sequence} to {} failed: {cause}", unit(rt)),
                )
            }
            Notice::ProfileSwitched { frame, .. } => {
                let name = profile.name();
                (
                    "profile_switched",
                    json!({ "profile": name, "frame": frame }),
                    format!("profile {name} from frame {frame} on"),
                )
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
            _ => return Ok(()),
        };
        self.session.news(event, now, fields, &text)
    }

    /// Leaves the bus and completes the output, whatever ended the run.
    fn finish(self, went_well: bool) -> anyhow::Result<()> {
        let Self { mut machine, driver, session, source, sink, control, received, failed, .. } = self;
        let now = driver.device().now();
        drop((driver, control));
        let written = sink.map(Sink::finish).transpose()?;
        if !went_well {
            return Ok(());
        }
        let status = Status::of(&machine);
        let mut fields = serde_json::to_value(&status)?;
        let beyond_count = std::iter::from_fn(|| machine.receive().map(drop)).count() as u64;
        fields["dropped"] = (beyond_count + written.map_or(0, |counts| counts.dropped)).into();
        session.news("summary", now, fields, &status.summary())?;
        let waiting: usize = RtAddress::all().map(|rt| machine.tc_waiting(rt)).sum();
        if let Some(source) = source {
            if waiting > 0 {
                output::warn(format_args!("{waiting} queued TCs were not confirmed before the end"));
            }
            source.finish()?;
        }
        ensure!(failed == 0, "{failed} TCs were never confirmed");
        session.check(received)
    }
}

fn destination(profile: &Profile, packet: Packet<'_>) -> RtAddress {
    let (header, units) = (packet.header(), profile.units());
    let owner = units.iter().find(|unit| header.packet_type == PacketType::Telecommand && unit.apid() == header.apid);
    owner.unwrap_or(&units[0]).rt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates() {
        assert_eq!(days_since_1970("1958-01-01"), Ok(SystemClock::DEFAULT_EPOCH_DAYS));
        assert_eq!(days_since_1970("2000-03-01"), Ok(11_017));
        assert!(
            ["1900-02-29", "2000-13-01", "99999999-01-01", "2000"].iter().all(|text| days_since_1970(text).is_err())
        );
    }
}
