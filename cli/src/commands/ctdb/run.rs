//! `mil1553 ctdb run`.

use std::time::Duration;

use ctdb::sim::{Seen, Simulation};
use ctdb::{Channel, MAX_COMMAND_OCTETS};
use lib1553::mock::{Hosts, VirtualBus};
use serde::Serialize;

use super::{ScheduleArgs, Warnings};
use crate::support::links::Oversize;
use crate::support::links::run::{RunFiles, RunOptions, Summary, row};
use crate::support::messages::Recorder;
use crate::support::{output, progress, stop};

/// Bus time without an arrival, beyond the stalls, after which the rest of the files is given up.
const PATIENCE: Duration = Duration::from_secs(60);

/// Run spacecraft and instrument in virtual time, and compare what arrived with what was sent
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    options: RunOptions,
    #[command(flatten)]
    schedule: ScheduleArgs,
}

const EXAMPLES: &str = "\
Without --tm and --tc, generated packets fill every slot. With either, only the files are sent.

Examples:
  mil1553 ctdb run --seconds 60
  mil1553 ctdb run --tm telemetry.bin --tm-out out.bin --word-error-rate 0.001
  mil1553 ctdb run --seconds 5 --stall-ms 50 --record glast.c10 --json";

#[derive(Serialize)]
struct Fields {
    blocks: u64,
    housekeeping_packets: u64,
    cmd_tx_packets: u64,
    /// Oversized packets in the files.
    rejected: u64,
}

/// Why the run ended.
#[derive(Clone, Copy, PartialEq)]
enum End {
    Complete,
    CutShort,
    GivenUp,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let (options, schedule) = (&self.options, self.schedule.load()?);
        options.spare(self.schedule.schedule.as_deref())?;
        let (mut files, mut recorder) =
            options.open(schedule.layout().block_octets(), MAX_COMMAND_OCTETS, Oversize::Skip)?;

        let bus = VirtualBus::new();
        bus.set_word_error_rate(options.word_error_rate, options.seed);
        let hosts = Hosts::new(&bus).with_stalls(options.stall(), options.seed);
        let mut simulation = Simulation::new(&bus, hosts, &schedule)?;
        let has_files = files.tm.is_some() || files.tc.is_some();
        if !has_files {
            simulation.generate(options.seed);
        }
        let end = self.drive(&mut simulation, &mut files, &mut recorder)?;
        recorder.map(Recorder::finish).transpose()?;

        let summary = self.report(&simulation, &files, end)?;
        if has_files && end == End::CutShort {
            output::warn("the run ended before the files had arrived");
        }
        files.finish()?;
        anyhow::ensure!(
            end != End::GivenUp,
            "gave up after {} s in which no packet arrived",
            self.patience().as_secs()
        );
        summary.check(0)
    }

    fn patience(&self) -> Duration {
        PATIENCE + 10 * self.options.stall()
    }

    fn drive(
        &self,
        simulation: &mut Simulation,
        files: &mut RunFiles,
        recorder: &mut Option<Recorder>,
    ) -> anyhow::Result<End> {
        let duration = self.options.duration();
        let bar = progress::bar(duration.map(|duration| duration.as_secs()), "s of bus time");
        let (mut warnings, mut last_arrival) = (Warnings::default(), Duration::ZERO);
        while !stop::requested() {
            for (channel, file) in [(Channel::Telemetry, &mut files.tm), (Channel::CmdRx, &mut files.tc)] {
                // The file has checked the packet against the same limit, so only a full queue refuses it.
                file.iter_mut()
                    .for_each(|file| file.feed(|packet| simulation.send(channel, packet.octets()).unwrap_or(false)));
            }
            let on_their_way = |channel| simulation.tally(channel).in_flight > 0;
            let commands_left = simulation.spacecraft().journal().pending() > 0;
            if files.inputs_finished()
                && !on_their_way(Channel::Telemetry)
                && !on_their_way(Channel::CmdRx)
                && !commands_left
            {
                return Ok(End::Complete);
            }
            let (mut written, mut arrived) = (Ok(()), false);
            let running = simulation.step(duration.unwrap_or(last_arrival + self.patience()), |seen| {
                arrived |= matches!(seen, Seen::Packet(..));
                if written.is_ok() {
                    written = write(seen, files, recorder);
                }
            })?;
            written?;
            if arrived {
                last_arrival = simulation.elapsed();
                bar.set_position(last_arrival.as_secs());
            }
            // Damaged messages and late hosts are what the options ask for. Only their harm is news.
            let events = std::iter::from_fn(|| {
                simulation
                    .instrument()
                    .journal()
                    .next_event()
                    .or_else(|| simulation.spacecraft().journal().next_event())
            });
            events.filter(ctdb::Event::is_loss).for_each(|event| bar.suspend(|| warnings.show(event)));
            if !running {
                return Ok(if duration.is_some() { End::CutShort } else { End::GivenUp });
            }
        }
        Ok(End::CutShort)
    }

    fn report(&self, simulation: &Simulation, files: &RunFiles, end: End) -> anyhow::Result<Summary> {
        let [tm, mut tc, cmd_tx] = [Channel::Telemetry, Channel::CmdRx, Channel::CmdTx]
            .map(|channel| simulation.tally(channel))
            .map(|tally| if end == End::GivenUp { tally.settled() } else { tally });
        // The instrument's own telecommands count among the faults, but not among those that it received.
        let received = (tc.delivered, tc.delivered_octets);
        tc = tc + cmd_tx;
        (tc.delivered, tc.delivered_octets) = received;

        let summary = Summary::new(simulation.elapsed(), tm, tc, simulation.retries());
        let fields = Fields {
            blocks: simulation.spacecraft().journal().diagnostics().blocks,
            housekeeping_packets: simulation.housekeeping_packets(),
            cmd_tx_packets: cmd_tx.delivered,
            rejected: [&files.tm, &files.tc].into_iter().flatten().map(|file| file.counts().rejected).sum(),
        };
        let rate =
            |count: u64| format!("{count}, {:.2} a second", count as f64 / summary.bus_seconds.max(f64::MIN_POSITIVE));
        let lines = [
            row("blocks", rate(fields.blocks)),
            row("housekeeping", rate(fields.housekeeping_packets)),
            row("from the RT", format_args!("{} telecommands", fields.cmd_tx_packets)),
        ];
        self.options.print(&summary, &fields, &lines)?;
        Ok(summary)
    }
}

fn write(seen: Seen<'_>, files: &mut RunFiles, recorder: &mut Option<Recorder>) -> anyhow::Result<()> {
    match (seen, files, recorder) {
        (Seen::Message(message), _, Some(recorder)) => recorder.record(message),
        (Seen::Packet(Channel::Telemetry, packet), RunFiles { tm_out: Some(output), .. }, _)
        | (Seen::Packet(Channel::CmdRx, packet), RunFiles { tc_out: Some(output), .. }, _) => {
            output.write(packet.octets())
        }
        _ => Ok(()),
    }
}
