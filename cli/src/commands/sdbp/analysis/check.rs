//! `sdbp check`: where the messages come from, and the options.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use lib1553::monitor::{Config, Event, Feed, Monitor};
use lib1553::rt;
use sdbp::check::{Checker, Options};
use sdbp::profile::Handshake;

use super::report::{Outputs, Report};
use crate::commands::sdbp::load_profile;
use crate::support::device::{DeviceArgs, OptionalDeviceArgs};
use crate::support::live::{Job, StopArgs};
use crate::support::messages::{ReadingArgs, Recording};
use crate::support::parse;
use crate::support::{exit, files, output, stop};

pub const EXAMPLES: &str = "\
Examples:
  mil1553 sdbp run --profile c --seconds 10 --record c.c10
  mil1553 sdbp check c.c10 --profile c --html report.html
  mil1553 sdbp check c.c10 --rt 5 --tm-out instrument.bin
  mil1553 sdbp check -d mock:lab --timeout 10 --bus-errors

Exit status: 1 if there is a violation. Bus errors alone leave it 0.";

#[derive(clap::Args)]
#[command(mut_arg("count", |arg| arg.help("On a card, stop after this many messages").conflicts_with("file")))]
#[command(mut_arg("timeout", |arg| arg.help("On a card, stop after this long").conflicts_with("file")))]
pub struct Args {
    /// A Chapter 10 file or a text log; - is standard input
    file: Option<PathBuf>,
    /// The recording's channel [default: that of its first message]
    #[arg(long, value_name = "N", requires = "file", value_parser = parse::within(0..=u16::MAX))]
    channel: Option<u16>,
    /// Exit with status 1 if the recording is damaged
    #[arg(long, requires = "file")]
    strict: bool,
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
    outputs: Outputs,
    #[command(flatten)]
    stop: StopArgs,
    #[command(flatten)]
    device: OptionalDeviceArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut options = Options::default();
        options.profile = self.profile.as_deref().map(load_profile).transpose()?;
        options.handshake = self.simplified.then_some(Handshake::Simplified);
        options.host_lateness = Duration::from_millis(self.allow_late_ms);
        options.resolution = self.resolution_us.map(Duration::from_micros);
        // The file wins, as the device may come from the environment.
        match (&self.file, self.device.given()) {
            (Some(path), _) => self.check_recording(path, options),
            (None, Some(device)) => self.check_card(&device, options),
            (None, None) => Err(exit::usage("name a recording, or a card with -d")),
        }
    }

    fn check_card(&self, device: &DeviceArgs, options: Options) -> anyhow::Result<()> {
        stop::requested();
        let feed = Feed::new(Monitor::new(device.open()?, &Config::new())?)?;
        let report = Report::new(&self.outputs, device.name().into(), options.profile.clone())?;
        output::note(format_args!("checking {}: ready", device.name()));
        let watch = Watch { feed, checker: Checker::new(options), report, is_quiet: self.outputs.is_quiet() };
        let ((report, checker), watched) = self.stop.run(watch);
        report.finish(checker, watched.with_context(|| device.name().to_owned()))
    }

    fn check_recording(&self, path: &Path, options: Options) -> anyhow::Result<()> {
        let mut recording = Recording::open(path, ReadingArgs { strict: self.strict, time_channel: None })?;
        let mut report = Report::new(&self.outputs, files::input_name(path), options.profile.clone())?;
        let (mut checker, mut channel, mut others) = (Checker::new(options), self.channel, 0);
        let read = recording.for_each(|record| {
            if record.channel != *channel.get_or_insert(record.channel) {
                others += 1;
                return Ok(());
            }
            let message = record.to_message();
            if record.overrun || message.is_none() {
                checker.gap();
            }
            if let Some(message) = message {
                checker.observe(&message, |finding| report.take(finding));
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
        report.finish(checker, read)
    }
}

struct Watch<'a> {
    feed: Feed,
    checker: Checker,
    report: Report<'a>,
    is_quiet: bool,
}

impl<'a> Job for Watch<'a> {
    type Rest = (Report<'a>, Checker);

    const UNIT: &'static str = "messages";

    fn serve(&mut self) -> anyhow::Result<bool> {
        self.report.status()?;
        self.report.flush()?;
        Ok(true)
    }

    fn idle(&mut self, timeout: Duration) -> anyhow::Result<()> {
        let Some(rt::Event::Monitor(event)) = self.feed.wait(timeout)? else { return Ok(()) };
        match event {
            Event::Message(message) => self.checker.observe(&message, |finding| self.report.take(finding)),
            Event::Overrun(_) | Event::TimeUncertain => self.checker.gap(),
            _ => {}
        }
        Ok(())
    }

    fn counted(&self) -> u64 {
        self.checker.summary().messages
    }

    fn needs_progress_bar(&self) -> bool {
        self.is_quiet
    }

    fn close(self) -> Self::Rest {
        (self.report, self.checker)
    }
}
