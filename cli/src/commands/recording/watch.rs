//! Printing and recording what a card hears.

use std::io::{self, IsTerminal};
use std::time::Duration;

use anyhow::bail;
use lib1553::rt;

use crate::support::live::{Job, StopArgs, TimeArgs, fail_if_lost};
use crate::support::messages::{Heard, Listener, Recorder, Selection};
use crate::support::output::{self, note, warn};
use crate::support::{exit, stop};

/// Messages that are taken before the limits are looked at again.
const BATCH: usize = 256;

pub struct Watch {
    listener: Listener,
    selection: Selection,
    recorder: Option<Recorder>,
    printer: Option<Recorder>,
    is_piped: bool,
    messages: u64,
}

impl Watch {
    pub fn new(
        listener: Listener,
        selection: Selection,
        recorder: Option<Recorder>,
        printer: Option<Recorder>,
        is_piped: bool,
    ) -> anyhow::Result<Self> {
        let watch = Self { listener, selection, recorder, printer, is_piped, messages: 0 };
        // The recording can be read from the start.
        watch.keep_time()?;
        watch.recorder.iter().try_for_each(Recorder::flush)?;
        Ok(watch)
    }

    pub fn run(self, time: TimeArgs) -> anyhow::Result<()> {
        let ((watch, drained), watched) = StopArgs { count: None, time }.run(self);
        let Self { listener, selection, recorder, printer, is_piped, messages } = watch;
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

    fn keep_time(&self) -> anyhow::Result<()> {
        self.recorder.iter().try_for_each(|recorder| recorder.keep_time(self.listener.now()))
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
                self.keep_time()?;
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
