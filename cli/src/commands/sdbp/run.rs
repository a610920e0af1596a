//! `mil1553 sdbp run`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{bail, ensure};
use lib1553::RtAddress;
use lib1553::mock::Tap;
use mil1553_ccsds::Tally;
use sdbp::Profile;
use sdbp::rt::Mode;
use sdbp::testbed::{Delivery, Options, Simulation};
use sdbp::wire::{MAX_TC_OCTETS, MAX_TM_OCTETS};
use serde::Serialize;

use super::{load_profile, mind_length, profile_file, profile_help, status};
use crate::support::links::Oversize;
use crate::support::links::run::{RunFiles, RunOptions, Summary, row};
use crate::support::messages::Recorder;
use crate::support::{output, progress, stop};

/// Bus time between looks at the files, in which no queue can run empty.
const SLICE: Duration = Duration::from_millis(125);
/// Without a stall, a packet that has left its queue has arrived after this, or never will.
const GRACE: Duration = Duration::from_secs(1);
/// Files that make no headway for this long never will. The slowest unit has a subframe every 16 s.
const PATIENCE: Duration = Duration::from_secs(300);

/// Run a bus controller and all the terminals of a profile in virtual time, and compare what arrives with what was sent
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[arg(long, value_name = "NAME|FILE", default_value = "a", help = profile_help())]
    profile: PathBuf,
    #[command(flatten)]
    options: RunOptions,
}

const EXAMPLES: &str = "\
The packet files belong to the profile's first instrument. Without --seconds, only they are sent, and the reports on
the TCs if there is no --tm. With --tm, no other unit sends TM.
The exit status is 1 if a packet was duplicated, changed or reordered, or was lost outside burst mode.

Examples:
  mil1553 sdbp run --profile max --seconds 60 --record max.c10
  mil1553 sdbp run --tm telemetry.bin --tm-out received.bin
  mil1553 sdbp run --profile d --word-error-rate 0.001 --stall-ms 50 --seed 7 --json";

/// What SDBP adds to the summary of a run.
#[derive(Serialize)]
struct Details {
    profile: String,
    events: u64,
    tc_failed: u64,
    overflows: u64,
    late_subframes: u64,
    bus: String,
    units: Vec<status::Unit>,
}

struct Run {
    simulation: Simulation,
    first: RtAddress,
    /// Whether TM comes to an end: it is a file, or only the reports on the TCs of one.
    awaits_tm: bool,
    files: RunFiles,
    recording: Option<(Tap, Recorder)>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let (profile, options) = (load_profile(&self.profile)?, &self.options);
        options.spare(profile_file(&self.profile))?;
        let first = &profile.units()[0];
        if options.tm.is_some() || options.tc.is_some() {
            ensure!(first.simulated(), "the first unit, {}, is not simulated, so it cannot have files", first.name());
        }
        if options.tm.is_some() {
            ensure!(!first.subframes().is_empty(), "the first unit, {}, has no TM subframes", first.name());
        }
        let mut conditions = Options::default();
        (conditions.seed, conditions.word_error_rate, conditions.stall) =
            (options.seed, options.word_error_rate, options.stall());
        let has_load = options.duration().is_some();
        conditions.generate_tm = options.tm.is_none() && has_load;
        conditions.generate_tc = options.tc.is_none() && has_load;
        conditions.generate_reports = options.tm.is_none() && !first.subframes().is_empty();
        let simulation = Simulation::new(profile.clone(), &conditions)?;
        let (files, recorder) = options.open(MAX_TM_OCTETS, MAX_TC_OCTETS, Oversize::Stop)?;
        let recording = recorder.map(|recorder| simulation.bus().tap().map(|tap| (tap, recorder))).transpose()?;
        let mut run = Run { simulation, first: first.rt(), awaits_tm: !conditions.generate_tm, files, recording };

        let ending = run.until_done(options.duration(), options.stall())?;
        let (summary, details, allowed) = run.results(&profile, options.duration(), ending != Ending::Interrupted);
        let Run { files, recording, .. } = run;
        recording.map_or(Ok(()), |(_, recorder)| recorder.finish())?;
        let mut lines =
            vec![row("events", details.events), row("host late", format_args!("{} subframes", details.late_subframes))];
        if details.overflows > 0 {
            lines.push(row(
                "overflows",
                format_args!("{} packets found their queue full and were not sent", details.overflows),
            ));
        }
        lines.push(String::new());
        lines.extend(status::table(&details.units));
        let printed = options.print(&summary, &details, &lines);
        files.finish()?;
        printed?;
        if ending == Ending::Stuck {
            bail!("no packet of the files has arrived for {} s of bus time", PATIENCE.as_secs());
        }
        summary.check(allowed)?;
        ensure!(details.tc_failed == 0, "{} TCs were never confirmed", details.tc_failed);
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Ending {
    /// By the time limit or the user, with packets on their way.
    Interrupted,
    Drained,
    Stuck,
}

impl Run {
    fn until_done(&mut self, limit: Option<Duration>, stall: Duration) -> anyhow::Result<Ending> {
        let bar = progress::bar(limit.map(|limit| limit.as_secs()), "s of bus time");
        let has_files = self.files.tm.is_some() || self.files.tc.is_some();
        let (mut now, mut headway, mut sent_at) = (Duration::ZERO, (0, Duration::ZERO), None);
        while limit.is_none_or(|limit| now < limit) && !stop::requested() {
            now = (now + SLICE).min(limit.unwrap_or(Duration::MAX));
            self.advance(now)?;
            bar.set_position(now.as_secs());
            if !has_files {
                continue;
            }
            let tally = self.file_tally();
            if self.files.inputs_finished() && self.file_queues_empty() {
                if tally.in_flight == 0 || now >= *sent_at.get_or_insert(now) + GRACE + stall {
                    return Ok(Ending::Drained);
                }
            } else if tally.delivered > headway.0 {
                headway = (tally.delivered, now);
            } else if now > headway.1 + PATIENCE {
                return Ok(Ending::Stuck);
            }
        }
        if has_files {
            output::warn("the run ended before the files had arrived");
        }
        Ok(Ending::Interrupted)
    }

    fn advance(&mut self, until: Duration) -> anyhow::Result<()> {
        let Self { simulation, first, files, recording, .. } = self;
        if let Some(file) = &mut files.tm {
            file.feed(|packet| simulation.send_tm(*first, packet).map(|()| mind_length(packet)).is_ok());
        }
        if let Some(file) = &mut files.tc {
            file.feed(|packet| simulation.send_tc(*first, packet).map(|()| mind_length(packet)).is_ok());
        }
        let mut written = Ok(());
        simulation.run_until(until, |delivery| {
            let (output, packet) = match delivery {
                Delivery::Telemetry(_, packet) => (&mut files.tm_out, packet),
                Delivery::Telecommand(rt, _, packet) if rt == *first => (&mut files.tc_out, packet),
                _ => return,
            };
            if let (Some(output), Ok(())) = (output, &written) {
                written = output.write(packet.octets());
            }
        })?;
        if let Some((tap, recorder)) = recording {
            tap.try_for_each(|message| recorder.record(&message))?;
        }
        written
    }

    fn file_tally(&self) -> Tally {
        let totals = self.simulation.unit_totals(self.first);
        [(self.awaits_tm, totals.tm), (self.files.tc.is_some(), totals.tc)]
            .into_iter()
            .filter_map(|(awaited, tally)| awaited.then_some(tally))
            .sum()
    }

    fn file_queues_empty(&self) -> bool {
        (!self.awaits_tm || self.simulation.tm_waiting() == 0)
            && (self.files.tc.is_none() || self.simulation.controller().tc_waiting(self.first) == 0)
    }

    /// Also gives the losses that burst mode and the simplified handshake allow.
    fn results(&self, profile: &Profile, limit: Option<Duration>, files_over: bool) -> (Summary, Details, u64) {
        // Resetting the cards takes some microseconds, even in a run of no length.
        let bus_time = self.simulation.bus().now().min(limit.unwrap_or(Duration::MAX));
        let controller = self.simulation.controller();
        let (totals, state) = (self.simulation.totals(), controller.bus_state());
        let settle = |tally: Tally, from_file: bool| if from_file && files_over { tally.settled() } else { tally };
        let tm_of = |tally| settle(tally, self.awaits_tm);
        let mut summary =
            Summary::new(bus_time, tm_of(totals.tm), settle(totals.tc, self.files.tc.is_some()), state.total.retries);
        summary.lost += totals.events.lost;
        summary.duplicated += totals.events.duplicated;
        summary.corrupt += totals.events.corrupt;
        summary.reordered += totals.events.reordered;
        summary.in_flight += totals.events.in_flight;
        let streaming = profile.units().iter().filter(|unit| Mode::of(profile, unit) != Mode::Nominal);
        let allowed = streaming.map(|unit| tm_of(self.simulation.unit_totals(unit.rt()).tm).lost).sum();
        let details = Details {
            profile: profile.name().into(),
            events: totals.events.delivered,
            tc_failed: state.total.tc_failed,
            overflows: totals.overflows,
            late_subframes: state.late_subframes,
            bus: state.bus.to_string(),
            units: status::units(controller, bus_time),
        };
        (summary, details, allowed)
    }
}
