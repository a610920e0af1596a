//! `mil1553 monitor`.

use std::io::{self, IsTerminal};
use std::time::Duration;

use anyhow::bail;
use lib1553::{RtAddress, rt};

use crate::support::device::DeviceArgs;
use crate::support::exit::{self, usage};
use crate::support::live::{Job, StopArgs, TimeArgs, fail_if_lost};
use crate::support::messages::{Heard, Listener, PrintArgs, RecordArgs, Recorder, Selection, SelectionArgs};
use crate::support::output::{self, note, warn};
use crate::support::{files, stop};

/// Messages that are taken before the limits are looked at again.
const BATCH: usize = 256;

const TIMEOUT_HELP: &str = "Stop after this long; it is an error if --count or --after has not been met by then";
const EXAMPLES: &str = "\
A line is: (time in UTC) channel, bus, terminal-direction-subaddress-count, every word, then the errors
that the monitor has found. After `# status:` come the flags that the terminals have set.

Examples:
  mil1553 monitor -d mock:lab
  mil1553 monitor -d mock:lab --rt 5 --sa 1-3 --json --count 10
  mil1553 monitor -d mock:lab --record flight.c10 --quiet --timeout 60
  mil1553 monitor -d mock:lab --trigger errors --before 100 --after 10 --record fault.log
  mil1553 monitor -d mock:lab --exact --flags busy,service_request
  mil1553 monitor -d mock:lab --parameters parameters.toml --csv
  mil1553 monitor -d mock:lab --icd platform.xlsx";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("timeout", |arg| arg.help(TIMEOUT_HELP).help_heading("Start and end")))]
pub struct Args {
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    record: RecordArgs,
    /// Only record; print no messages
    #[arg(short, long, requires = "record", conflicts_with_all = ["json", "csv", "log", "definitions"])]
    quiet: bool,
    /// Also answer as this terminal; the chip does not monitor its own messages, so they go to standard error
    #[arg(long, value_name = "RT")]
    as_rt: Option<RtAddress>,
    /// On a virtual bus, give the true times, response times and kinds of error, which a card cannot see
    #[arg(long, conflicts_with = "as_rt")]
    exact: bool,
    #[command(flatten)]
    print: PrintArgs,
    #[command(flatten)]
    selection: SelectionArgs,
    #[command(flatten)]
    time: TimeArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut selection = self.selection.selection()?;
        if self.records_to_output() && self.print.is_chosen() {
            return Err(usage(
                "--record - takes standard output; leave out --json, --csv, --log, --parameters and --icd",
            ));
        }
        if self.exact && !self.device.is_mock() {
            return Err(usage("--exact needs a virtual bus: give -d mock:NAME"));
        }
        let parameters = self.print.parameters()?;
        selection = selection.expecting(parameters.as_ref());
        if self.record.record.is_none() {
            selection = selection.carrying(parameters.as_ref());
        }
        stop::requested();
        let device = self.device.open()?;
        let listener = if self.exact {
            Listener::exact(device)
        } else {
            Listener::new(device, selection.terminals(), self.as_rt)
        }?;
        let recorder = self.record.create()?;
        let prints = !self.quiet && !self.records_to_output();
        let printer = prints.then(|| self.print.open(parameters)).transpose()?;
        note(format_args!("monitor ready on {}", self.device.name()));

        let is_piped = prints || self.records_to_output();
        let watch = Watch { listener, selection, recorder, printer, is_piped, messages: 0 };
        let ((watch, drained), watched) = StopArgs { count: None, time: self.time }.run(watch);
        let Watch { listener, selection, recorder, printer, messages, .. } = watch;
        // Whatever ended the watch, the recording is completed first.
        let [recorded, printed] = [recorder, printer].map(|output| output.map_or(Ok(()), Recorder::finish));
        exit::gravest([recorded, watched, drained, listener.faults.finish(), printed, fail_if_lost(listener.lost)])?;
        selection.finish();
        let was_stopped = stop::requested() || (is_piped && output::closed());
        if selection.is_counted() && !selection.is_complete() && !was_stopped {
            bail!("timed out after {messages} messages");
        }
        Ok(())
    }

    fn records_to_output(&self) -> bool {
        self.record.record.as_deref().is_some_and(files::is_standard)
    }
}

struct Watch {
    listener: Listener,
    selection: Selection,
    recorder: Option<Recorder>,
    printer: Option<Recorder>,
    is_piped: bool,
    messages: u64,
}

impl Watch {
    /// Takes the next thing heard. False if nothing comes within `timeout`, or nothing more is wanted.
    fn take(&mut self, timeout: Duration) -> anyhow::Result<bool> {
        if self.selection.is_complete() {
            return Ok(false);
        }
        match self.listener.wait(timeout)? {
            Some(Heard::Message(record)) => {
                let _ = self.selection.offer(&record, |record| {
                    self.messages += 1;
                    self.recorder.iter_mut().chain(&mut self.printer).try_for_each(|output| output.record(*record))
                })?;
            }
            Some(Heard::Loss(what)) => warn(what),
            Some(Heard::Terminal(event)) => describe(event),
            None => return Ok(false),
        }
        Ok(true)
    }

    fn drain(&mut self) -> anyhow::Result<()> {
        self.listener.stop();
        while self.take(Duration::ZERO)? {}
        Ok(())
    }
}

impl Job for Watch {
    type Rest = (Self, anyhow::Result<()>);

    const UNIT: &'static str = "messages";

    fn serve(&mut self) -> anyhow::Result<bool> {
        for _ in 0..BATCH {
            if !self.take(Duration::ZERO)? {
                self.recorder.as_ref().map(Recorder::check).transpose()?;
                self.printer.as_ref().map(Recorder::flush).transpose()?;
                break;
            }
        }
        Ok(!self.selection.is_complete())
    }

    fn idle(&mut self, timeout: Duration) -> anyhow::Result<()> {
        self.take(timeout).map(drop)
    }

    fn counted(&self) -> u64 {
        self.messages
    }

    fn needs_reader(&self) -> bool {
        self.is_piped
    }

    fn needs_progress_bar(&self) -> bool {
        self.recorder.is_some() && !(self.printer.is_some() && io::stdout().is_terminal())
    }

    fn close(mut self) -> Self::Rest {
        let drained = self.drain();
        (self, drained)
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
