//! `mil1553 monitor`.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use anyhow::bail;
use indicatif::ProgressBar;
use lib1553::{RtAddress, rt};

use crate::support::device::DeviceArgs;
use crate::support::exit::usage;
use crate::support::messages::{Heard, Listener, PrintArgs, RecordArgs, Recorder, Selection, SelectionArgs};
use crate::support::output::{self, note, warn};
use crate::support::{files, parse, progress, stop};

const EXAMPLES: &str = "\
A line is: (time in UTC) channel, bus, terminal-direction-subaddress-count, every word, then errors.

Examples:
  mil1553 monitor -d mock:lab
  mil1553 monitor -d mock:lab --rt 5 --sa 1-3 --json --count 10
  mil1553 monitor -d mock:lab --record flight.c10 --quiet --timeout 60
  mil1553 monitor -d mock:lab --trigger errors --before 100 --after 10 --record fault.log
  mil1553 monitor -d mock:lab --parameters parameters.toml --csv";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    record: RecordArgs,
    /// Only record; print no messages
    #[arg(short, long, requires = "record", conflicts_with_all = ["json", "csv", "log", "parameters"])]
    quiet: bool,
    /// Also answer as this terminal; the chip does not monitor its own messages, so they go to standard error
    #[arg(long, value_name = "RT")]
    as_rt: Option<RtAddress>,
    #[command(flatten)]
    print: PrintArgs,
    #[command(flatten)]
    selection: SelectionArgs,
    /// Stop after this long; it is an error if --count or --after has not been met by then
    #[arg(long, value_name = "SECONDS", value_parser = parse::seconds, help_heading = "Start and end")]
    timeout: Option<Duration>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut selection = self.selection.selection()?;
        if self.records_to_output() && self.print.is_chosen() {
            return Err(usage("--record - takes standard output; leave out --json, --csv, --log and --parameters"));
        }
        let parameters = self.print.parameters()?;
        if self.record.record.is_none() {
            selection = selection.carrying(parameters.clone());
        }
        stop::requested();
        let mut listener = Listener::new(self.device.open()?, &selection, self.as_rt)?;
        let recorder = self.record.create()?;
        let prints = !self.quiet && !self.records_to_output();
        let printer = prints.then(|| self.print.open(parameters)).transpose()?;
        let mut outputs = [recorder, printer];
        note(format_args!("monitor ready on {}", self.device.name()));

        let hidden = prints && io::stdout().is_terminal() || self.record.record.is_none();
        let progress = if hidden { ProgressBar::hidden() } else { progress::bar(None, "messages") };
        let watched = self.watch(&mut listener, &mut selection, &mut outputs, &progress);
        progress.finish_and_clear();
        if listener.lost > 0 {
            warn(format_args!("at least {} messages were lost in all", listener.lost));
        }
        // Whatever ended the watch, the recording is completed first.
        let [recorded, printed] = outputs.map(|output| output.map_or(Ok(()), Recorder::finish));
        let timed_out = recorded.and(watched)?;
        printed?;
        selection.finish();
        if timed_out && selection.is_counted() {
            bail!("timed out after {} messages", progress.position());
        }
        Ok(())
    }

    fn records_to_output(&self) -> bool {
        self.record.record.as_deref().is_some_and(files::is_standard)
    }

    /// True if the time-out ended it.
    fn watch(
        &self,
        listener: &mut Listener,
        selection: &mut Selection,
        outputs: &mut [Option<Recorder>; 2],
        progress: &ProgressBar,
    ) -> anyhow::Result<bool> {
        let started = Instant::now();
        let is_piped = !self.quiet || self.records_to_output();
        let (mut patience, mut ending) = (Duration::ZERO, None);
        while !selection.is_complete() {
            let left = self.timeout.map_or(Duration::MAX, |timeout| timeout.saturating_sub(started.elapsed()));
            let is_ending = left.is_zero() || stop::requested();
            // At the end, what the card has already seen is still taken.
            match listener.wait(if is_ending { Duration::ZERO } else { patience.min(left) })? {
                Some(Heard::Message(record)) => {
                    let _ = selection.offer(&record, |record| {
                        progress.inc(1);
                        outputs.iter_mut().flatten().try_for_each(|output| output.record(*record))
                    })?;
                }
                Some(Heard::Loss(what)) => progress.suspend(|| warn(what)),
                Some(Heard::Terminal(event)) => progress.suspend(|| describe(event)),
                None if is_ending => return Ok(!stop::requested()),
                None => {
                    let [recorder, printer] = &outputs;
                    recorder.as_ref().map(Recorder::check).transpose()?;
                    printer.as_ref().map(Recorder::flush).transpose()?;
                    if is_piped && output::closed() {
                        break;
                    }
                    patience = stop::CHECK_INTERVAL;
                    continue;
                }
            }
            patience = Duration::ZERO;
            if is_ending && *ending.get_or_insert_with(Instant::now) + stop::CHECK_INTERVAL < Instant::now() {
                return Ok(!stop::requested() && !selection.is_complete());
            }
        }
        Ok(false)
    }
}

fn describe(event: rt::Event) {
    match event {
        rt::Event::Received(message) => {
            note(format_args!("own RT received SA {}: {}", message.subaddress, message.data))
        }
        rt::Event::Transmitted(subaddress) => note(format_args!("own RT transmitted SA {subaddress}")),
        rt::Event::VectorTransmitted => note("own RT transmitted its vector word"),
        rt::Event::Mode(command) => note(format_args!("own RT got mode code {}", command.code)),
        rt::Event::Illegal(target) => note(format_args!("own RT refused {target}")),
        rt::Event::Invalid(target) => note(format_args!("own RT got an invalid message for {target}")),
        rt::Event::Lost(target) => warn(format_args!("own RT lost a message for {target}")),
        rt::Event::LogOverrun => warn("overrun of the card's interrupt log: events of the own RT may be missing"),
        _ => {}
    }
}
