//! `mil1553 replay`.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use indicatif::ProgressBar;
use lib1553::bc::BusController;
use lib1553::{Destination, Message, RtAddress};
use mil1553_capture::Record;
use mil1553_capture::replay::{Loop, Replay, Report, SPEEDS, Terminal};

use crate::support::device::{Beside, DeviceArgs};
use crate::support::exit::usage;
use crate::support::messages::{FilterArgs, Recording, RecordingArgs, Selection};
use crate::support::{output, parse, progress, stop};

const EXAMPLES: &str = "\
The card sends the bus controller's part of each message. Terminals that do not answer are counted
and are no failure.

Examples:
  mil1553 replay -d mock:lab session.log
  mil1553 replay -d mock:lab flight.c10 --channel 6 --simulate
  mil1553 replay -d mock:lab flight.c10 --channel 6 --simulate=1,2 --speed 0.5 --to 1
  mil1553 replay -d mock:lab session.log --loop --timeout 60";

/// How many messages are read ahead.
const READ_AHEAD: usize = 4096;
/// How long a frame waits for the next message of a pipe.
const LINGER: Duration = Duration::from_millis(20);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    input: RecordingArgs,
    /// How many times faster than recorded
    #[arg(long, value_name = "FACTOR", default_value = "1", value_parser = speed)]
    speed: f64,
    /// Also play the terminals that answer in the recording, or only those listed, each on a card of its own
    #[arg(long, value_name = "RT,...", num_args = 0..=1, require_equals = true, value_delimiter = ',')]
    simulate: Option<Vec<RtAddress>>,
    /// A card for a simulated terminal, once for each; a mock bus needs none
    #[arg(long, value_name = "DEVICE", requires = "simulate")]
    terminal_device: Vec<String>,
    /// Play the recording again and again, or N times in all
    #[arg(long = "loop", value_name = "N", num_args = 0..=1, require_equals = true, value_parser = parse::positive)]
    passes: Option<Option<u64>>,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = parse::seconds)]
    timeout: Option<Duration>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: FilterArgs,
}

pub fn speed(text: &str) -> Result<f64, String> {
    let speed = mil1553_text::typed::share(text.trim_end_matches(['x', 'X'])).filter(|speed| SPEEDS.contains(speed));
    speed.ok_or_else(|| format!("expected a factor from {} to {}", SPEEDS.start(), SPEEDS.end()))
}

/// A message on its way between threads: its time, which may be negative, and the rest.
type Fed = (i64, Option<Message>);

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let selection = self.filter.selection()?;
        let mut recording = self.input.open()?;
        recording.hide_progress();
        let (mut channels, mut answering, mut total) = (BTreeSet::new(), BTreeSet::new(), 0);
        let previewed = Recording::preview(&self.input, self.filter.selection()?, |record| {
            channels.insert(record.channel);
            answering.extend(responders(record));
            total += 1;
        })?;
        if channels.len() > 1 && !self.filter.names_channels() {
            return Err(several_buses(channels));
        }
        if self.passes.is_some() && !previewed {
            return Err(usage("a pipe can be read only once, so --loop needs a file"));
        }
        let addresses = match &self.simulate {
            None => BTreeSet::new(),
            Some(listed) if !listed.is_empty() => listed.iter().copied().collect(),
            Some(_) if previewed => answering,
            Some(_) => return Err(usage("a pipe cannot be searched for terminals; list them, as in --simulate=5,9")),
        };
        let terminals = self.start_terminals(&addresses)?;
        let (device, _turn) = self.device.open_controller(None, Beside::Warn)?;
        let mut replay = Replay::new(BusController::new(device)?, terminals, self.speed)?;
        output::note(format_args!(
            "replay ready on {}, with {} simulated terminals",
            self.device.name(),
            addresses.len()
        ));

        let (sender, receiver) = mpsc::sync_channel(READ_AHEAD);
        let progress =
            progress::bar(self.passes().filter(|_| previewed).map(|passes| passes.saturating_mul(total)), "messages");
        let (played, fed) = thread::scope(|scope| {
            let feeder = scope.spawn(|| self.feed(&mut recording, selection, sender));
            let played = self.play(&mut replay, receiver, &progress);
            // The feeder may be waiting on a pipe.
            stop::request();
            (played, feeder.join())
        });
        progress.finish_and_clear();
        played?;
        let Ok(fed) = fed else { bail!("reading the recording failed") };
        // Input that is wrong from its start has no result to show.
        if fed.is_ok() || replay.report().sent > 0 {
            self.print(replay.report())?;
        }
        fed?;
        recording.finish()
    }

    fn start_terminals(&self, addresses: &BTreeSet<RtAddress>) -> anyhow::Result<Vec<Terminal>> {
        let given = self.terminal_device.iter().map(String::as_str);
        let names: Vec<_> = given
            .chain(std::iter::repeat(self.device.name()).take_while(|_| self.device.is_mock()))
            .take(addresses.len())
            .collect();
        if names.len() < addresses.len() {
            let (needed, given) = (addresses.len(), names.len());
            return Err(usage(format_args!(
                "{needed} simulated terminals need as many --terminal-device, not {given}"
            )));
        }
        let start = |(&address, name)| {
            Terminal::start(self.device.open_named(name)?, address)
                .with_context(|| format!("cannot simulate RT {address}"))
        };
        addresses.iter().zip(names).map(start).collect()
    }

    /// `None` stands for ever.
    fn passes(&self) -> Option<u64> {
        self.passes.unwrap_or(Some(1))
    }

    fn feed(&self, recording: &mut Recording, selection: Selection, sender: SyncSender<Fed>) -> anyhow::Result<()> {
        let mut timeline = Loop::default();
        self.feed_once(recording, selection, &mut timeline, &sender)?;
        for _ in 1..self.passes().unwrap_or(u64::MAX) {
            if stop::requested() || !timeline.begin_again() {
                break;
            }
            // Its warnings have been given in the first pass.
            let mut again = self.input.open()?;
            again.defer_warnings();
            self.feed_once(&mut again, self.filter.selection()?, &mut timeline, &sender)?;
        }
        Ok(())
    }

    fn feed_once(
        &self,
        recording: &mut Recording,
        mut selection: Selection,
        timeline: &mut Loop,
        sender: &SyncSender<Fed>,
    ) -> anyhow::Result<()> {
        let merges = self.filter.names_channels();
        let mut first_channel = None;
        recording.try_for_each_sorted(merges && recording.is_stored(), &mut selection, |selection, record| {
            let mut flow = ControlFlow::Continue(());
            let _ = selection.offer(record, |record| {
                let first = *first_channel.get_or_insert(record.channel);
                if first != record.channel && !merges {
                    return Err(several_buses([first, record.channel].into()));
                }
                if sender.send((timeline.time_of(record), record.to_message())).is_err() {
                    flow = ControlFlow::Break(());
                }
                Ok(())
            })?;
            Ok(flow)
        })?;
        selection.finish();
        Ok(())
    }

    fn play(&self, replay: &mut Replay, messages: Receiver<Fed>, progress: &ProgressBar) -> anyhow::Result<()> {
        let started = Instant::now();
        let mut ended = false;
        while !(ended && replay.is_idle()
            || stop::requested()
            || self.timeout.is_some_and(|timeout| started.elapsed() >= timeout))
        {
            let mut starved = false;
            while replay.has_room() && !ended && !starved {
                match messages.recv_timeout(LINGER) {
                    Ok((time_ns, message)) => {
                        let mut record = message.as_ref().map_or(Record::new(0, Default::default(), &[]), Record::from);
                        record.time_ns = time_ns;
                        replay.push(&record);
                    }
                    Err(cause) => {
                        ended = cause == RecvTimeoutError::Disconnected;
                        starved = true;
                        replay.flush();
                    }
                }
            }
            replay.serve(if starved { LINGER } else { stop::CHECK_INTERVAL })?;
            progress.set_position(replay.report().sent + replay.report().skipped);
        }
        Ok(())
    }

    fn print(&self, report: Report) -> anyhow::Result<()> {
        if report.skipped > 0 {
            output::warn(format_args!("skipped {} messages that no bus controller can send", report.skipped));
        }
        if self.json {
            return Ok(output::json(&report)?);
        }
        let Report { sent, no_response, different, .. } = report;
        output::line(format_args!(
            "sent {sent} messages: {no_response} got no response, {different} were answered otherwise than recorded"
        ))?;
        let (shift_us, delay_ms) = (report.max_shift_ns / 1_000, report.delay_ns / 1_000_000);
        Ok(output::line(format_args!(
            "timing: messages moved by at most {shift_us} us to fit; {delay_ms} ms lost to a late host or input"
        ))?)
    }
}

fn several_buses(channels: BTreeSet<u16>) -> anyhow::Error {
    /// Enough to choose from, on one line.
    const SHOWN: usize = 32;
    let list: Vec<_> = channels.iter().take(SHOWN).map(u16::to_string).collect();
    usage(format_args!("the recording has several buses (channels {}); choose with --channel", list.join(", ")))
}

/// The terminals that sent a valid status word in a message.
fn responders(record: &Record<'_>) -> impl Iterator<Item = RtAddress> + use<> {
    let answers = record.parts().map(|parts| {
        [(parts.transmit_command.unwrap_or(parts.command), parts.status), (parts.command, parts.second_status)]
    });
    answers.into_iter().flatten().filter_map(|(command, status)| match command.destination() {
        Destination::Terminal(address) if status?.address() == command.destination() => Some(address),
        _ => None,
    })
}
