//! `mil1553 ecss check`: its options, and the translation of what the checker finds.

mod summary;

use std::path::PathBuf;
use std::time::Duration;

use ecss::Profile;
use ecss::check::{Checker, Cycle, Finding, Options, PacketKind, Place};
use lib1553::{Message, RtAddress};
use serde_json::json;

use super::load_profile;
use crate::support::check::{Check, Conclusion, PacketFile, Report, ReportArgs, SourceArgs, Spot, Violation};
use crate::support::parse;

const EXAMPLES: &str = "\
Examples:
  mil1553 ecss run --profile mixed --seconds 10 --record mixed.c10
  mil1553 ecss check mixed.c10 --profile mixed --html report.html
  mil1553 ecss check mixed.c10 --rt 5 --tm-out camera.bin
  mil1553 ecss check -d mock:lab --timeout 10 --bus-errors

Exit status: 1 if there is a violation. Bus errors alone leave it 0.";

/// Judge a recording or a live bus against the standard, and extract its packets
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Take the frames and services from this profile instead of learning them, and name its units
    #[arg(long, value_name = "NAME|FILE")]
    profile: Option<PathBuf>,
    /// How late a host may be with a handshake; 0 enforces the standard's own deadlines
    #[arg(long, value_name = "N", default_value_t = Options::HOST_LATENESS.as_millis() as u64, value_parser = parse::count_of("ms", 0..=u32::MAX.into()))]
    allow_late_ms: u64,
    /// How coarse the time stamps are [default: 64 for a card's time tags, else 0]
    #[arg(long, value_name = "N", value_parser = parse::count_of("us", 0..=1000))]
    resolution_us: Option<u64>,
    /// List the packet counts of each cycle of frames
    #[arg(long, conflicts_with = "quiet")]
    frames: bool,
    #[command(flatten)]
    report: ReportArgs,
    #[command(flatten)]
    source: SourceArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut options = Options::default();
        options.profile = self.profile.as_deref().map(load_profile).transpose()?;
        options.host_lateness = Duration::from_millis(self.allow_late_ms);
        options.resolution = self.resolution_us.map(Duration::from_micros);
        let check =
            EcssCheck { profile: options.profile.clone(), checker: Checker::new(options), lists_cycles: self.frames };
        self.source.run(check, |source| Report::new(&self.report, None, source))
    }
}

struct EcssCheck {
    profile: Option<Profile>,
    checker: Checker,
    lists_cycles: bool,
}

impl Check for EcssCheck {
    fn observe(&mut self, message: &Message, report: &mut Report<'_>) {
        self.checker.observe(message, |finding| tell(finding, self.lists_cycles, report));
    }

    fn gap(&mut self) {
        self.checker.gap();
    }

    fn messages(&self) -> u64 {
        self.checker.summary().messages
    }

    fn finish(self, report: &mut Report<'_>) -> Conclusion {
        let summary = self.checker.finish(|finding| tell(finding, self.lists_cycles, report));
        summary::conclusion(&summary, self.profile.as_ref())
    }
}

fn tell(finding: Finding<'_>, lists_cycles: bool, report: &mut Report<'_>) {
    match finding {
        Finding::Violation(ecss::check::Violation { place, rule, rt, detail, .. }) => {
            report.violation(Violation { spot: spot(place, rt), rule: rule.name(), clause: rule.clause(), detail });
        }
        Finding::BusError(error) => report.bus_error(&spot(error.place, error.rt), error.kind.name(), error.bus),
        Finding::Packet(packet) => {
            let file = if packet.kind == PacketKind::Tm { PacketFile::Tm } else { PacketFile::Tc };
            report.packet(file, Some(packet.rt), packet.octets);
        }
        Finding::Cycle(Cycle { number, tm_packets, tm_octets, tc_packets, .. }) if lists_cycles => {
            let json = || {
                json!({"event": "cycle", "cycle": number, "tm_packets": tm_packets, "tm_octets": tm_octets,
                    "tc_packets": tc_packets})
            };
            report
                .event(json, format!("cycle {number}: {tm_packets} TM packets, {tm_octets} octets, {tc_packets} TCs"));
        }
        _ => {}
    }
}

fn spot(place: Place, rt: Option<RtAddress>) -> Spot {
    let divisions = vec![("Cycle", Some(place.cycle)), ("Frame", place.frame.map(u64::from))];
    Spot { time: place.time, divisions, rt }
}
