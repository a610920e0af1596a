//! `mil1553 sdbp rt`.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::ensure;
use lib1553::RtAddress;
use sdbp::Profile;
use sdbp::profile::{Handshake, Unit};
use sdbp::rt::{Config, Counters, Driver, Machine, Mode, Notice, Route};
use sdbp::testbed::{Instrument, Traffic};
use sdbp::wire::{Channel, MAX_SHORT_OCTETS, MAX_TC_OCTETS, MAX_TM_OCTETS, SUBFRAME_TIME, subaddress};
use serde_json::json;

use super::live::{self, LiveArgs, Session};
use super::{load_profile, mind_length, profile_file, profile_help};
use crate::support::device::DeviceArgs;
use crate::support::exit::usage;
use crate::support::links::{self, Endpoint, Oversize, Sink, Source};
use crate::support::{output, progress};

/// How long a terminal stays on the bus after its last packet or TC, so that the handshake can finish.
const LINGER: Duration = SUBFRAME_TIME.saturating_mul(16);

/// Be an instrument, or the test bed of all simulated units of a profile
#[derive(clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", links::HELP))]
pub struct Args {
    #[arg(long, value_name = "NAME|FILE", default_value = "a", help = profile_help())]
    profile: PathBuf,
    /// Play only these addresses. One that the profile lacks is played as its first instrument
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',')]
    rt: Vec<RtAddress>,
    /// Leave these addresses to real units
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',', conflicts_with = "rt")]
    without: Vec<RtAddress>,
    /// Where TM packets come from, in place of generated ones
    #[arg(long, value_name = "LINK")]
    tm: Option<Endpoint>,
    /// Where events of up to 64 octets come from, for channel A
    #[arg(long, value_name = "LINK")]
    events: Option<Endpoint>,
    /// Where TCs go [default: a line for each on standard output]
    #[arg(long, value_name = "LINK")]
    tc_out: Option<Endpoint>,
    /// Send in burst mode, whatever the profile says
    #[arg(long)]
    burst: bool,
    /// Seed of the generated load
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    live: LiveArgs,
    #[command(flatten)]
    device: DeviceArgs,
}

const EXAMPLES: &str = "\
With a link, or on a real card, it plays one unit: the first instrument unless --rt says otherwise. Otherwise it plays
every simulated unit of the profile, each on a card of its own. --count counts TCs.
Files given to --tm and --events end the command once they are delivered, unless there is --tc-out, --count or --timeout.

Examples:
  mil1553 sdbp rt -d mock:lab
  mil1553 sdbp rt -d mock:lab --profile lab.toml --without 5
  mil1553 sdbp rt -d mock:lab --rt 5 --tm telemetry.bin --tc-out udp:10030";

/// What the threads of all terminals share.
struct Shared {
    session: Session,
    received: AtomicU64,
    /// Set when one terminal has ended, for whatever reason.
    ending: AtomicBool,
}

struct Terminal {
    rt: RtAddress,
    machine: Machine,
    driver: Driver,
    instrument: Instrument,
    tm: Option<Source>,
    events: Option<Source>,
    sink: Option<Sink>,
}

/// What a terminal had done when it left the bus.
struct Totals {
    rt: RtAddress,
    now: Duration,
    counters: Counters,
    /// Packets that never reached a queue or a reader.
    dropped: u64,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let profile = load_profile(&self.profile)?;
        let units = self.choose(&profile)?;
        let session = Session::begin(self.live, self.tc_out.as_ref());
        let [tm, events, tc_out] =
            [&self.tm, &self.events, &self.tc_out].map(|link| link.as_ref().and_then(Endpoint::path));
        links::refuse_overlap(&[tm, events, profile_file(&self.profile)], &[tc_out])?;
        let terminals = units.iter().map(|unit| self.start(&profile, unit)).collect::<anyhow::Result<Vec<_>>>()?;
        let addresses: Vec<_> = units.iter().map(|unit| unit.rt().to_string()).collect();
        output::note(format_args!("RT {} ready on {}", addresses.join(", "), self.device.name()));

        let shared = Shared { session, received: AtomicU64::new(0), ending: AtomicBool::new(false) };
        // A thread each, because a bus in lockstep waits for every host that it has interrupted.
        let results: Vec<_> = thread::scope(|scope| {
            let threads: Vec<_> = terminals.into_iter().map(|terminal| scope.spawn(|| terminal.run(&shared))).collect();
            threads
                .into_iter()
                .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect()
        });
        for totals in results.into_iter().collect::<anyhow::Result<Vec<_>>>()? {
            summarise(&shared.session, totals)?;
        }
        shared.session.check(shared.received.into_inner())
    }

    fn choose(&self, profile: &Profile) -> anyhow::Result<Vec<Unit>> {
        let has_link = self.tm.is_some() || self.events.is_some() || self.tc_out.is_some();
        let only_one = has_link || !self.device.is_mock();
        if let Some(rt) = self.without.iter().find(|&&rt| profile.unit(rt).is_none()) {
            return Err(usage(format_args!("profile {} has no unit at RT {rt}", profile.name())));
        }
        if self.burst && profile.handshake() == Handshake::Simplified {
            return Err(usage("--burst has no meaning under the simplified handshake"));
        }
        if self.events.is_some() && !profile.events() {
            return Err(usage(format_args!("--events cannot be sent: profile {} has events = false", profile.name())));
        }
        let mut units: Vec<Unit> = Vec::new();
        for rt in RtAddress::all().filter(|rt| self.rt.contains(rt)) {
            let moved = || profile.clone().with_first_instrument_at(rt).units()[0].clone();
            units.push(profile.unit(rt).cloned().unwrap_or_else(moved));
        }
        if units.len() > 1 && only_one {
            return Err(usage("links belong to one terminal, and a real card is one terminal; give one --rt"));
        }
        if units.is_empty() {
            let simulated =
                profile.units().iter().filter(|unit| unit.simulated() && !self.without.contains(&unit.rt()));
            units.extend(simulated.take(if only_one { 1 } else { usize::MAX }).cloned());
        }
        ensure!(!units.is_empty(), "profile {} has no simulated unit left to play", profile.name());
        Ok(units)
    }

    fn start(&self, profile: &Profile, unit: &Unit) -> anyhow::Result<Terminal> {
        let open = |link: &Option<Endpoint>, limit| {
            link.as_ref().map(|link| Source::open(link, limit, Oversize::Stop)).transpose()
        };
        let (tm, events) = (open(&self.tm, MAX_TM_OCTETS)?, open(&self.events, MAX_SHORT_OCTETS)?);
        let mut instrument = Instrument::new(unit, self.seed);
        if tm.is_some() || events.is_some() {
            instrument.mute();
        }
        let machine = Machine::new(&Config::new(if self.burst { Mode::Burst } else { Mode::of(profile, unit) }));
        let driver = Driver::new(self.device.open()?, unit.rt())?;
        let sink = self.tc_out.as_ref().map(|link| Sink::open(link, MAX_TC_OCTETS)).transpose()?;
        Ok(Terminal { rt: unit.rt(), machine, driver, instrument, tm, events, sink })
    }
}

impl Terminal {
    fn run(mut self, shared: &Shared) -> anyhow::Result<Totals> {
        let served = self.serve(shared);
        shared.ending.store(true, Ordering::Relaxed);
        let Self { rt, machine, driver, instrument, tm, events, sink } = self;
        let now = driver.device().now();
        drop(driver);
        let written = sink.map(Sink::finish).transpose();
        served?;
        let unsent = machine.tm_waiting() + machine.events_waiting();
        if unsent > 0 && (tm.is_some() || events.is_some()) {
            output::warn(format_args!("{unsent} queued packets were not taken by a bus controller before the end"));
        }
        let mut dropped = instrument.overflows() + written?.map_or(0, |counts| counts.dropped);
        for source in [tm, events].into_iter().flatten() {
            dropped += source.finish()?.dropped;
        }
        Ok(Totals { rt, now, counters: machine.counters(), dropped })
    }

    fn serve(&mut self, shared: &Shared) -> anyhow::Result<()> {
        let Shared { session, received, ending } = shared;
        let has_inputs = self.tm.is_some() || self.events.is_some();
        let bar = self.tm.as_ref().map(|_| progress::bar(None, "packets sent"));
        let mut delivered_at = None;
        loop {
            let now = self.step(shared)?;
            bar.iter().for_each(|bar| bar.set_position(self.machine.counters().tm_packets));
            let inputs_over = [&self.tm, &self.events].into_iter().flatten().all(Source::is_finished);
            let delivered = has_inputs && inputs_over && self.machine.tm_waiting() + self.machine.events_waiting() == 0;
            if delivered && now >= *delivered_at.get_or_insert(now) + LINGER {
                [self.tm.take(), self.events.take()]
                    .into_iter()
                    .flatten()
                    .try_for_each(|source| source.finish().map(drop))?;
                if self.sink.is_none() && !session.has_limit() {
                    return Ok(());
                }
            }
            live::check_output()?;
            match session.patience(received.load(Ordering::Relaxed)).filter(|_| !ending.load(Ordering::Relaxed)) {
                Some(patience) => self.driver.idle(patience)?,
                None if session.has_enough(received.load(Ordering::Relaxed)) => return self.linger(now + LINGER),
                None => return Ok(()),
            }
        }
    }

    /// Lets the bus controller read the confirmation of the last TC.
    fn linger(&mut self, until: Duration) -> anyhow::Result<()> {
        while let Some(left) = until.checked_sub(self.driver.device().now()).filter(|left| !left.is_zero()) {
            self.driver.idle(left)?;
        }
        Ok(())
    }

    fn step(&mut self, Shared { session, received, .. }: &Shared) -> anyhow::Result<Duration> {
        let Self { rt, machine, driver, instrument, tm, events, sink } = self;
        if let Some(source) = tm {
            source.feed(|packet| machine.send(packet).map(|()| mind_length(packet)).is_ok());
        }
        if let Some(source) = events {
            source.feed(|packet| machine.send_event(Channel::A, packet).is_ok());
        }
        let now = driver.service(machine)?;
        let mut result = Ok(());
        instrument.step(machine, now, |traffic| {
            let told = match (traffic, &mut *sink) {
                (Traffic::Telecommand(route, packet), sink) => {
                    received.fetch_add(1, Ordering::Relaxed);
                    let event = if route == Route::Scheduled { "tc" } else { "async_tc" };
                    match sink {
                        Some(sink) => sink.send(packet),
                        None => session.packet(event, *rt, packet, now).map_err(Into::into),
                    }
                }
                (Traffic::Notice(notice), _) => tell(session, *rt, notice, now).map_err(Into::into),
                _ => Ok(()),
            };
            if result.is_ok() {
                result = told;
            }
        });
        result.map(|()| now)
    }
}

fn tell(session: &Session, rt: RtAddress, notice: Notice, now: Duration) -> std::io::Result<()> {
    match notice {
        Notice::LowLevelCommand(words) => session.words("low_level", rt, subaddress::LOW_LEVEL, words, now),
        Notice::UnitControl(words) => session.words("unit_control", rt, subaddress::UNIT, words, now),
        Notice::Data { subaddress, words, .. } => session.words("data", rt, subaddress, words, now),
        Notice::MissedSync { expected, found } => session.news(
            "missed_sync",
            now,
            json!({ "rt": rt.get(), "expected": expected.get(), "found": found.get() }),
            &format!("RT {rt} expected the sync of subframe {expected}, and got that of {found}"),
        ),
        Notice::TimeSet(time) => session.news(
            "time_set",
            now,
            json!({ "rt": rt.get(), "onboard_time_ns": time.to_duration().as_nanos() as u64 }),
            &format!("RT {rt} has set its clock to {time}"),
        ),
        _ => Ok(()),
    }
}

fn summarise(session: &Session, Totals { rt, now, counters, dropped }: Totals) -> std::io::Result<()> {
    let Counters {
        tm_packets,
        tm_octets,
        events,
        tc_packets,
        async_tc_packets,
        tc_rejected,
        missed_syncs,
        overruns,
        ..
    } = counters;
    let fields = json!({
        "rt": rt.get(), "tm_packets": tm_packets, "tm_octets": tm_octets, "events": events, "tc_packets": tc_packets,
        "async_tc_packets": async_tc_packets, "tc_rejected": tc_rejected, "missed_syncs": missed_syncs,
        "overruns": overruns, "dropped": dropped,
    });
    let text = format!(
        "RT {rt}: {tm_packets} TM packets, {events} events; {} TCs, {tc_rejected} rejected; {dropped} packets dropped; \
         {missed_syncs} syncs missed",
        tc_packets + async_tc_packets
    );
    session.news("summary", now, fields, &text)
}
