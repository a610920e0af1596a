//! `mil1553 bc`

mod report;

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::time::Instant;

use anyhow::{Context, anyhow, ensure};
use lib1553::bc::{BusController, Event, RetryBus, Runner, ScheduleFile, SlotNames};
use lib1553::syntax::{self, Spelling};
use lib1553::{Error, Waker};

use self::report::{Report, counted};
use super::lasting::Lasting;
use super::message::{Attempts, Message};
use super::orders::{self, Place};
use crate::support::device::OptionalDeviceArgs;
use crate::support::exit::usage;
use crate::support::{files, output, stop};

const EXAMPLES: &str = "\
Examples:
  mil1553 bc -d mock:lab schedule.toml
  mil1553 bc -d mock:lab schedule.toml --count 10 --json
  mil1553 bc schedule.toml --check

A schedule:
  period_us = 20000
  [[frame]]
  slot = [
    { name = \"demand\", rt = 5, sa = 1, data = \"1111 2222\" },
    { offset_us = 5000, rt = 5, sa = 2, words = 4, retries = 1 },
  ]

Lines that --commands takes:
  update demand 3333 4444             new data for the slots of that name
  insert --rt 5 --mode reset          one message between two slots, with the options of send
  schedule other.toml                 another schedule, from the end of a major frame

It is an error if any message got no valid response, or if a frame was overrun.";

/// Run a schedule of frames as bus controller
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The schedule, in TOML
    schedule: PathBuf,
    /// Only make sure that the schedule fits; no card is needed
    #[arg(long)]
    check: bool,
    /// Stop after this many times the schedule's frames
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    #[command(flatten)]
    lasting: Lasting,
    #[command(flatten)]
    device: OptionalDeviceArgs,
}

#[derive(clap::Subcommand)]
enum Order {
    Update {
        name: String,
        #[arg(value_name = "WORD", required = true, value_delimiter = ',', value_parser = syntax::word)]
        data: Vec<u16>,
    },
    Insert {
        #[command(flatten)]
        message: Message,
        #[command(flatten)]
        attempts: Attempts,
    },
    Schedule {
        file: PathBuf,
    },
}

struct Session {
    runner: Runner,
    names: SlotNames,
    retry_bus: RetryBus,
    report: Report,
}

fn load(path: &Path, names: &mut SlotNames) -> anyhow::Result<ScheduleFile> {
    files::load(path, |text| ScheduleFile::parse(text, names))
}

fn frames_of(plan: &ScheduleFile) -> u64 {
    plan.schedule.frames().len() as u64
}

fn describe(plan: &ScheduleFile) -> String {
    let (frames, messages) = (counted(frames_of(plan), "frame"), counted(plan.messages() as u64, "message"));
    format!("{frames} and {messages} in {} us", plan.schedule.period().as_micros())
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut names = SlotNames::default();
        let plan = load(&self.schedule, &mut names)?;
        if self.check {
            return Ok(self.print_fit(&plan)?);
        }
        let device = self.device.given().ok_or_else(|| usage("give a card with -d, or --check"))?;
        stop::requested();
        let mut bc = BusController::new(device.open_controller(&plan.terminals)?)?;
        bc.set_retry_bus(plan.retry_bus)?;
        let orders = self.orders(bc.device().waker())?;
        let runner = bc.run(&plan.schedule).with_context(|| files::input_name(&self.schedule))?;
        output::note(format_args!("ready: {} on {}", describe(&plan), device.name()));

        let mut session = Session {
            runner,
            names,
            retry_bus: plan.retry_bus,
            report: Report::new(self.lasting.json, self.lasting.quiet),
        };
        let wanted = self.count.map(|count| count.saturating_mul(frames_of(&plan)));
        let ran = self.drive(&mut session, wanted, &orders);
        let Session { runner, mut report, .. } = session;
        report.flush()?;
        let timed_out = ran?;
        runner.stop()?;
        let frames = report.frames;
        report.finish()?;
        if let Some(count) = self.count {
            ensure!(!timed_out, "timed out after {} of {count} major frames", frames / frames_of(&plan));
        }
        Ok(())
    }

    fn print_fit(&self, plan: &ScheduleFile) -> std::io::Result<()> {
        if self.lasting.json {
            let period_us = plan.schedule.period().as_micros() as u64;
            output::json(
                &serde_json::json!({ "frames": frames_of(plan), "messages": plan.messages(), "period_us": period_us }),
            )
        } else {
            output::line(format_args!("the schedule fits: {}", describe(plan)))
        }
    }

    fn orders(&self, waker: Waker) -> anyhow::Result<Receiver<(Place, Order)>> {
        let (sender, receiver) = mpsc::sync_channel(1);
        if let Some(path) = &self.lasting.commands {
            orders::follow(path, move |place, order| sender.send((place, order)).map(|()| waker.wake()).is_ok())?;
        }
        Ok(receiver)
    }

    /// Runs until `wanted` frames are over or something else ends it. True if that is the time-out.
    fn drive(
        &self,
        session: &mut Session,
        wanted: Option<u64>,
        orders: &Receiver<(Place, Order)>,
    ) -> anyhow::Result<bool> {
        let started = Instant::now();
        let bar = self.lasting.bar(wanted, "frames");
        let mut waiting = None;
        while wanted.is_none_or(|wanted| session.report.frames < wanted) && !stop::requested() {
            let left = self.lasting.left(started);
            if left.is_zero() {
                return Ok(true);
            }
            if let Some((place, order)) = waiting.take().or_else(|| orders.try_recv().ok()) {
                match session.obey(&order) {
                    Ok(true) => {}
                    Ok(false) => waiting = Some((place, order)),
                    Err(cause) => place.warn(cause),
                }
            }
            if let Some(event) = session.runner.poll()? {
                session.record(event)?;
                continue;
            }
            session.report.flush()?;
            if output::closed() {
                break;
            }
            bar.iter().for_each(|bar| bar.set_position(session.report.frames));
            session.runner.idle(left.min(stop::CHECK_INTERVAL))?;
        }
        Ok(false)
    }
}

impl Session {
    fn record(&mut self, event: Event) -> std::io::Result<()> {
        match event {
            Event::Done(frame) => {
                self.report.frames = frame.number + 1;
                let mut outcomes = self.runner.outcomes().iter();
                outcomes.try_for_each(|outcome| self.report.message(frame, self.names.name(outcome.tag), outcome))
            }
            Event::Inserted { frame, outcome } => self.report.inserted(frame, &outcome),
            Event::Missed(frames) => self.report.missed(frames),
            Event::Overrun(late) => self.report.overrun(late),
            _ => Ok(()),
        }
    }

    /// False if the order has to wait for earlier ones.
    fn obey(&mut self, order: &Order) -> anyhow::Result<bool> {
        match order {
            Order::Update { name, data } => {
                let unknown = || anyhow!("no slot named {name} sends {} words", data.len());
                match self.runner.update(self.names.tag(name).ok_or_else(unknown)?, data) {
                    Err(Error::Invalid(_)) => return Err(unknown()),
                    result => result?,
                }
            }
            Order::Insert { message, attempts } => {
                let transfer = message.request().transfer(Spelling::Flags)?;
                match self.runner.insert(attempts.slot(transfer)) {
                    Err(Error::Full { .. }) => return Ok(false),
                    result => result?,
                }
            }
            Order::Schedule { file } => {
                ensure!(file.is_file(), "{} is not a file", file.display());
                let plan = load(file, &mut self.names)?;
                ensure!(plan.retry_bus == self.retry_bus, "`retry_bus` cannot change while the card runs");
                self.runner.set_schedule(&plan.schedule)?;
            }
        }
        Ok(true)
    }
}
