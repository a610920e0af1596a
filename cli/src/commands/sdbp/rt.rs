//! `mil1553 sdbp rt`.

use std::path::PathBuf;

use anyhow::ensure;
use lib1553::{Data, RtAddress, Subaddress};
use mil1553_transport::Outcome;
use mil1553_transport::links::Endpoint;
use sdbp::Profile;
use sdbp::profile::{Handshake, Unit};
use sdbp::rt::{Counters, Mode, Notice};
use sdbp::testbed::{UnitTotals, Units};
use sdbp::wire::subaddress;
use serde_json::json;

use super::{FaultArgs, load_profile, profile_file, profile_help};
use crate::support::device::DeviceArgs;
use crate::support::end::{EndArgs, Place, Spoken, Summary, Told};
use crate::support::exit::usage;
use crate::support::links::{self, TerminalLinks};
use crate::support::parse;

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
    #[command(flatten)]
    links: TerminalLinks,
    /// Where events of up to 64 octets come from, for channel A
    #[arg(long, value_name = "LINK")]
    events: Option<Endpoint>,
    /// The same for channel B
    #[arg(long, value_name = "LINK")]
    events_b: Option<Endpoint>,
    /// Send in burst mode, whatever the profile says
    #[arg(long)]
    burst: bool,
    /// Seed of the generated load
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = parse::whole)]
    seed: u64,
    #[command(flatten)]
    faults: FaultArgs,
    #[command(flatten)]
    end: EndArgs,
    #[command(flatten)]
    device: DeviceArgs,
}

const EXAMPLES: &str = "\
With a link, or on a real card, it plays one unit: the first instrument unless --rt says otherwise. Otherwise it plays
every simulated unit of the profile, each on a card of its own. --count counts TCs. With an input link, the unit makes no
packets of its own.
Input files end the command once they are delivered, unless there is --tc-out, --count or --timeout.

Examples:
  mil1553 sdbp rt -d mock:lab
  mil1553 sdbp rt -d mock:lab --profile lab.toml --without 5
  mil1553 sdbp rt -d mock:lab --rt 5 --tm telemetry.bin --tc-out udp:10030";

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let profile = load_profile(&self.profile)?;
        let links = self.links.links().input("events", &self.events).input("events_b", &self.events_b);
        let faults = self.faults.of_one("sdbp", true)?;
        let chosen = self.choose(&profile, !links.is_empty())?;
        let addresses: Vec<_> = chosen.iter().map(Unit::rt).collect();
        let place = Place { device: Some(&self.device), terminals: &addresses, settings: profile_file(&self.profile) };
        self.end.run(&place, &links, || {
            let mut seated = Vec::new();
            for unit in chosen {
                let mode = if self.burst { Mode::Burst } else { Mode::of(&profile, &unit) };
                seated.push((unit, mode, self.device.open()?));
            }
            let mut units = Units::new(seated, self.seed, faults)?;
            if links.has_input() {
                units.mute_first();
            }
            let names: Vec<_> = addresses.iter().map(RtAddress::to_string).collect();
            Ok((units, format!("RT {} ready on {}", names.join(", "), self.device.name())))
        })
    }

    fn choose(&self, profile: &Profile, has_link: bool) -> anyhow::Result<Vec<Unit>> {
        let only_one = has_link || !self.device.is_mock();
        if let Some(rt) = self.without.iter().find(|&&rt| profile.unit(rt).is_none()) {
            return Err(usage(format_args!("profile {} has no unit at RT {rt}", profile.name())));
        }
        if self.burst && profile.handshake() == Handshake::Simplified {
            return Err(usage("--burst has no meaning under the simplified handshake"));
        }
        if (self.events.is_some() || self.events_b.is_some()) && !profile.events() {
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
}

impl Spoken for Units {
    fn tell(&self, (rt, notice): (RtAddress, Notice)) -> Option<Told> {
        Some(match notice {
            Notice::LowLevelCommand(words) => describe_words("low_level", rt, subaddress::LOW_LEVEL, words),
            Notice::UnitControl(words) => describe_words("unit_control", rt, subaddress::UNIT, words),
            Notice::Data { subaddress, words, .. } => describe_words("data", rt, subaddress, words),
            Notice::MissedSync { expected, found } => Told::News {
                event: "missed_sync",
                fields: json!({ "rt": rt.get(), "expected": expected.get(), "found": found.get() }),
                text: format!("RT {rt} expected the sync of subframe {expected}, and got that of {found}"),
            },
            Notice::TimeSet(time) => Told::News {
                event: "time_set",
                fields: json!({ "rt": rt.get(), "onboard_time_ns": time.to_duration().as_nanos() as u64 }),
                text: format!("RT {rt} has set its clock to {time}"),
            },
            Notice::NeverConfirmed => Told::News {
                event: "never_confirmed",
                fields: json!({ "rt": rt.get() }),
                text: format!(
                    "RT {rt}: a packet is read again and again, and never confirmed; \
                     does the bus controller use the simplified handshake?"
                ),
            },
            _ => return None,
        })
    }

    fn summarise(outcome: &Outcome<Vec<UnitTotals>>) -> Vec<Summary> {
        // Links belong to the first unit.
        let of_links = [outcome.dropped].into_iter().chain(std::iter::repeat(0));
        outcome.summary.iter().zip(of_links).map(|(totals, dropped)| summarise_unit(totals, dropped)).collect()
    }
}

/// Words that came outside any packet.
fn describe_words(event: &'static str, rt: RtAddress, sa: Subaddress, words: Data) -> Told {
    let fields = json!({ "rt": rt.get(), "sa": sa.get(), "data": &*words });
    Told::Data { event, fields, text: format!("RT {rt:>2}  {event}  SA {sa}  {words}") }
}

fn summarise_unit(totals: &UnitTotals, dropped_by_links: u64) -> Summary {
    let UnitTotals { rt, counters, overflows, .. } = totals;
    let Counters { tm_packets, events, tc_packets, async_tc_packets, tc_rejected, missed_syncs, .. } = counters;
    let dropped = overflows + dropped_by_links;
    let fields = json!({
        "rt": rt.get(), "tm_packets": tm_packets, "tm_octets": counters.tm_octets, "events": events,
        "tc_packets": tc_packets, "async_tc_packets": async_tc_packets, "tc_rejected": tc_rejected,
        "missed_syncs": missed_syncs, "overruns": counters.overruns, "dropped": dropped,
    });
    let text = format!(
        "RT {rt}: {tm_packets} TM packets, {events} events; {} TCs, {tc_rejected} rejected; {dropped} packets dropped; \
         {missed_syncs} syncs missed",
        tc_packets + async_tc_packets
    );
    Summary { rt: Some(*rt), fields, text }
}
