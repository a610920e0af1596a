//! `sdbp check`: its options, and the translation of what the checker finds.

use std::path::PathBuf;
use std::time::Duration;

use lib1553::{Message, RtAddress};
use sdbp::Profile;
use sdbp::check::{Checker, Finding, Frame, Options, PacketKind, Place};
use sdbp::profile::Handshake;
use serde_json::json;

use super::summary;
use crate::commands::sdbp::load_profile;
use crate::support::check::{Check, Conclusion, PacketFile, Report, ReportArgs, SourceArgs, Spot, Violation};
use crate::support::parse;

pub const EXAMPLES: &str = "\
Examples:
  mil1553 sdbp run --profile c --seconds 10 --record c.c10
  mil1553 sdbp check c.c10 --profile c --html report.html
  mil1553 sdbp check c.c10 --rt 5 --tm-out instrument.bin
  mil1553 sdbp check -d mock:lab --timeout 10 --bus-errors

Exit status: 1 if there is a violation. Bus errors alone leave it 0.";

#[derive(clap::Args)]
#[command(mut_arg("html", |arg| arg.help("Write a self-contained report with a picture of the slots")))]
#[command(mut_arg("tc_out", |arg| arg.help("Write the TC packets, asynchronous ones too")))]
pub struct Args {
    /// Also hold the bus to this profile's allocation, and name its units
    #[arg(long, value_name = "NAME|FILE")]
    profile: Option<PathBuf>,
    /// The bus uses the simplified handshake, without confirmations
    #[arg(long, conflicts_with = "profile")]
    simplified: bool,
    /// How late a host may be with a handshake; 0 enforces the protocol's own deadlines
    #[arg(long, value_name = "N", default_value_t = Options::HOST_LATENESS.as_millis() as u64, value_parser = parse::count_of("ms", 0..=u32::MAX.into()))]
    allow_late_ms: u64,
    /// How coarse the time stamps are [default: 64 for a card's time tags, else 0]
    #[arg(long, value_name = "N", value_parser = parse::count_of("us", 0..=1000))]
    resolution_us: Option<u64>,
    #[command(flatten)]
    report: ReportArgs,
    /// Write the event packets
    #[arg(long, value_name = "FILE")]
    event_out: Option<PathBuf>,
    /// List the packet counts of each frame
    #[arg(long, conflicts_with = "quiet")]
    frames: bool,
    #[command(flatten)]
    source: SourceArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut options = Options::default();
        options.profile = self.profile.as_deref().map(load_profile).transpose()?;
        options.handshake = self.simplified.then_some(Handshake::Simplified);
        options.host_lateness = Duration::from_millis(self.allow_late_ms);
        options.resolution = self.resolution_us.map(Duration::from_micros);
        let check =
            SdbpCheck { profile: options.profile.clone(), checker: Checker::new(options), lists_frames: self.frames };
        self.source.run(check, |source| Report::new(&self.report, self.event_out.as_deref(), source))
    }
}

struct SdbpCheck {
    profile: Option<Profile>,
    checker: Checker,
    lists_frames: bool,
}

impl Check for SdbpCheck {
    fn observe(&mut self, message: &Message, report: &mut Report<'_>) {
        self.checker.observe(message, |finding| tell(finding, self.lists_frames, report));
    }

    fn gap(&mut self) {
        self.checker.gap();
    }

    fn messages(&self) -> u64 {
        self.checker.summary().messages
    }

    fn finish(self, report: &mut Report<'_>) -> Conclusion {
        let summary = self.checker.finish(|finding| tell(finding, self.lists_frames, report));
        summary::conclusion(&summary, self.profile.as_ref())
    }
}

fn tell(finding: Finding<'_>, lists_frames: bool, report: &mut Report<'_>) {
    match finding {
        Finding::Violation(sdbp::check::Violation { place, rule, rt, detail, .. }) => {
            report.violation(Violation { spot: spot(place, rt), rule: rule.name(), clause: rule.clause(), detail });
        }
        Finding::BusError(error) => report.bus_error(&spot(error.place, error.rt), error.kind.name(), error.bus),
        Finding::Packet(packet) => {
            let file = match packet.kind {
                PacketKind::Tm => PacketFile::Tm,
                PacketKind::Event => PacketFile::Events,
                _ => PacketFile::Tc,
            };
            report.packet(file, packet.rt, packet.octets);
        }
        Finding::Frame(Frame { number, tm_packets, tm_octets, tc_packets, .. }) if lists_frames => {
            let json = || {
                json!({"event": "frame", "frame": number, "tm_packets": tm_packets, "tm_octets": tm_octets,
                    "tc_packets": tc_packets})
            };
            report
                .event(json, format!("frame {number}: {tm_packets} TM packets, {tm_octets} octets, {tc_packets} TCs"));
        }
        _ => {}
    }
}

fn spot(place: Place, rt: Option<RtAddress>) -> Spot {
    let divisions = vec![
        ("Frame", Some(place.frame)),
        ("Subframe", place.subframe.map(|subframe| subframe.get().into())),
        ("Slot", place.slot.map(|slot| slot.get().into())),
    ];
    Spot { time: place.time, divisions, rt }
}
