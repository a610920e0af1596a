//! Where the messages come from: a recording, or a card as monitor.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use lib1553::monitor::{Config, Event, Feed, Monitor};
use lib1553::rt;

use super::{Check, Report};
use crate::support::device::{DeviceArgs, OptionalDeviceArgs};
use crate::support::live::{Job, StopArgs};
use crate::support::messages::{ReadingArgs, Recording};
use crate::support::{exit, files, output, parse, stop};

#[derive(clap::Args)]
#[command(mut_arg("count", |arg| arg.help("On a card, stop after this many messages").conflicts_with("file")))]
#[command(mut_arg("timeout", |arg| arg.help("On a card, stop after this long").conflicts_with("file")))]
pub struct SourceArgs {
    /// A Chapter 10 file, a text log, pcap or pcapng; - is standard input
    file: Option<PathBuf>,
    /// The recording's channel [default: that of its first message]
    #[arg(long, value_name = "N", requires = "file", value_parser = parse::within(0..=u16::MAX))]
    channel: Option<u16>,
    /// Exit with status 1 if the recording is damaged
    #[arg(long, requires = "file")]
    strict: bool,
    #[command(flatten)]
    stop: StopArgs,
    #[command(flatten)]
    device: OptionalDeviceArgs,
}

impl SourceArgs {
    /// Gives `check` every message. The report is opened, with the source's name, only once the source is.
    pub fn run<'a>(
        &self,
        check: impl Check,
        open_report: impl FnOnce(String) -> anyhow::Result<Report<'a>>,
    ) -> anyhow::Result<()> {
        // The file wins, as the device may come from the environment.
        match (&self.file, self.device.given()) {
            (Some(path), _) => self.check_recording(path, check, open_report),
            (None, Some(device)) => self.check_card(&device, check, open_report),
            (None, None) => Err(exit::usage("name a recording, or a card with -d")),
        }
    }

    fn check_card<'a>(
        &self,
        device: &DeviceArgs,
        check: impl Check,
        open_report: impl FnOnce(String) -> anyhow::Result<Report<'a>>,
    ) -> anyhow::Result<()> {
        stop::requested();
        let feed = Feed::new(Monitor::new(device.open()?, &Config::new())?)?;
        let report = open_report(device.name().into())?;
        output::note(format_args!("checking {}: ready", device.name()));
        let ((report, check), watched) = self.stop.run(Watch { feed, check, report });
        report.finish(check, watched.with_context(|| device.name().to_owned()))
    }

    fn check_recording<'a>(
        &self,
        path: &Path,
        mut check: impl Check,
        open_report: impl FnOnce(String) -> anyhow::Result<Report<'a>>,
    ) -> anyhow::Result<()> {
        let mut recording = Recording::open(path, ReadingArgs { strict: self.strict, time_channel: None })?;
        let mut report = open_report(files::input_name(path))?;
        let (mut channel, mut others) = (self.channel, 0);
        let read = recording.for_each(|record| {
            if record.channel != *channel.get_or_insert(record.channel) {
                others += 1;
                return Ok(());
            }
            let message = record.to_message();
            if record.overrun || message.is_none() {
                check.gap();
            }
            if let Some(message) = message {
                check.observe(&message, &mut report);
            }
            report.status()
        });
        let read = read.and(recording.finish());
        if let Some(channel) = channel
            && others > 0
            && self.channel.is_none()
        {
            output::warn(format_args!("checked channel {channel}, not the {others} messages of others; see --channel"));
        }
        report.finish(check, read)
    }
}

struct Watch<'a, C> {
    feed: Feed,
    check: C,
    report: Report<'a>,
}

impl<'a, C: Check> Job for Watch<'a, C> {
    type Rest = (Report<'a>, C);

    const UNIT: &'static str = "messages";

    fn serve(&mut self) -> anyhow::Result<bool> {
        self.report.status()?;
        self.report.flush()?;
        Ok(true)
    }

    fn idle(&mut self, timeout: Duration) -> anyhow::Result<()> {
        let Some(rt::Event::Monitor(event)) = self.feed.wait(timeout)? else { return Ok(()) };
        match event {
            Event::Message(message) => self.check.observe(&message, &mut self.report),
            Event::Overrun(_) | Event::TimeUncertain => self.check.gap(),
            _ => {}
        }
        Ok(())
    }

    fn counted(&self) -> u64 {
        self.check.messages()
    }

    fn needs_progress_bar(&self) -> bool {
        self.report.is_quiet()
    }

    fn close(self) -> Self::Rest {
        (self.report, self.check)
    }
}
