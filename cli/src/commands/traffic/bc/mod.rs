//! `mil1553 bc`

mod report;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow};
use lib1553::bc::{BusController, Command, Event, Player, ScheduleFile, SlotNames, Totals};
use lib1553::control::Inbox;
use mil1553_icd::{Controller, Icd, Order, Values};
use mil1553_transport::links::refuse_overlap;

use super::lasting::{Lasting, commands_help, no_table};
use crate::support::device::{Beside, OptionalDeviceArgs, listen_and_give_way};
use crate::support::exit::{self, usage};
use crate::support::live::{Faults, Job};
use crate::support::{files, output, stop};

/// Events that are taken at a time: more than can be waiting, so that the turn ends even on a broken card.
const MAX_EVENTS: usize = 4096;

const EXAMPLES: &str = "\
Examples:
  mil1553 bc -d mock:lab schedule.toml
  mil1553 bc -d mock:lab schedule.toml --count 10 --json
  mil1553 bc schedule.toml --check
  mil1553 bc -d mock:lab --icd platform.xlsx --set angle=5
  mil1553 bc --icd platform.xlsx --write-schedule schedule.toml

A schedule:
  period_us = 20000
  [[frame]]
  slot = [
    { name = \"demand\", rt = 5, sa = 1, data = \"1111 2222\" },
    { offset_us = 5000, rt = 5, sa = 2, words = 4, retries = 1 },
    { rt = 5, sa = 3, expect = \"CAFE F0XX\", expect_flags = \"none\" },
  ]

It is an error if any message got no valid response or was not seen to be as its slot expects, or if a frame was overrun.
While it runs, it sends the messages of `send`, `receive` and `scan`, and `mil1553 control` commands it.";

/// Run a schedule of frames as bus controller
#[derive(clap::Args)]
#[command(after_help = format!("{EXAMPLES}\n\n{}", commands_help(Command::SYNTAX)))]
#[command(mut_arg("count", |arg| arg.help("Stop after this many times the schedule's frames")))]
pub struct Args {
    /// The schedule, in TOML [default: one that has the rates of --icd]
    #[arg(required_unless_present = "icd")]
    schedule: Option<PathBuf>,
    /// Only write the schedule that --icd gives, to edit it; - is standard output
    #[arg(long, value_name = "FILE", requires = "icd", conflicts_with_all = ["schedule", "check"])]
    write_schedule: Option<PathBuf>,
    /// Only make sure that the schedule fits; no card is needed
    #[arg(long)]
    check: bool,
    /// Exit with status 1 also for a terminal that is busy or refuses, a retry, or a lost outcome
    #[arg(long)]
    strict: bool,
    /// Run even beside another bus controller; let --write-schedule replace a file
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    lasting: Lasting,
    #[command(flatten)]
    device: OptionalDeviceArgs,
}

/// `1 frame`, `2 frames`.
fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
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
        let icd = self.lasting.table.load()?;
        if let Some((path, icd)) = self.write_schedule.as_deref().zip(icd.as_ref()) {
            return self.write(path, icd);
        }
        let mut names = SlotNames::default();
        let mut plan = match (&self.schedule, &icd) {
            (Some(path), _) => files::load(path, |text| ScheduleFile::parse(text, &mut names))?,
            (None, Some(icd)) => ScheduleFile::parse(&self.derive(icd)?, &mut names)?,
            (None, None) => return Err(usage("give a schedule, or --icd")),
        };
        let table = icd.as_ref().map(|icd| Controller::new(icd, &mut plan, &names, &self.lasting.values.set));
        let (table, warnings) = table.transpose()?.unzip();
        warnings.into_iter().flatten().for_each(output::warn);
        if self.check {
            return Ok(self.print_fit(&plan)?);
        }
        let device = self.device.given().ok_or_else(|| usage("give a card with -d, or --check"))?;
        stop::requested();
        let (card, turn) = device.open_controller(Some(&plan.terminals), Beside::forced(self.force))?;
        let controller = BusController::new(card)?;
        let emptiness = if plan.terminals.is_empty() { None } else { device.turns()?.emptiness() };
        let mut inbox = self.lasting.inbox(controller.device().waker(), Command::read)?;
        let source = self.schedule.as_deref().map_or_else(|| self.lasting.table.name(), files::input_name);
        let player = Player::start(controller, &plan, names).context(source)?;
        listen_and_give_way(turn, |socket| inbox.listen(socket));
        output::note(format_args!("ready: {} on {}", describe(&plan), device.name()));

        let (options, frames) = (&self.lasting, frames_of(&plan));
        let playing = Playing { options, player, table, frames, inbox, faults: Faults::default() };
        let ((totals, stopped), played) = self.lasting.stop.run(playing);
        let has_passed = if self.strict { totals.is_flawless() } else { totals.is_success() };
        let hint = emptiness.filter(|_| totals.failed > 0).map(|emptiness| format!("; at the start, {emptiness}"));
        let verdict = if has_passed { Ok(()) } else { Err(anyhow!("{totals}{}", hint.unwrap_or_default())) };
        // Unless the totals are the error that ends the command, they are told here.
        let ended = exit::gravest([played, stopped]);
        if verdict.is_ok() || ended.as_ref().is_err_and(|error| !exit::is_closed_pipe(error)) {
            output::note(totals);
        }
        exit::gravest([ended, verdict])
    }

    /// The schedule of the table's rates, as a file.
    fn derive(&self, icd: &Icd) -> anyhow::Result<String> {
        let plan = icd.plan().with_context(|| self.lasting.table.name())?;
        plan.remarks().into_iter().for_each(output::warn);
        let mut values = Values::new(icd);
        for item in &self.lasting.values.set {
            values.set(&icd.assignment(item)?);
        }
        Ok(plan.to_toml(&values))
    }

    fn write(&self, path: &Path, icd: &Icd) -> anyhow::Result<()> {
        refuse_overlap(&[self.lasting.table.icd.as_deref()], &[Some(path)])?;
        let (text, mut names) = (self.derive(icd)?, SlotNames::default());
        let mut plan = ScheduleFile::parse(&text, &mut names)?;
        let (_, warnings) = Controller::new(icd, &mut plan, &names, &self.lasting.values.set)?;
        warnings.into_iter().for_each(output::warn);
        files::write(path, self.force, &text)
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
}

struct Playing<'a> {
    options: &'a Lasting,
    player: Player,
    table: Option<Controller<'a>>,
    /// Minor frames in a major one.
    frames: u64,
    inbox: Inbox<Order<Command>>,
    faults: Faults,
}

impl Playing<'_> {
    fn has_enough(&self) -> bool {
        self.options.stop.count.is_some_and(|count| self.counted() >= count)
    }

    /// A failure in the frame that a stop cuts short counts too.
    fn take_last_frames(&mut self) -> anyhow::Result<()> {
        let mut printed = Ok(());
        // A card that has failed has ended the command, with its own error.
        while let Ok(Some(event)) = self.player.poll_last() {
            printed = printed.and_then(|()| report::print(&event, &self.player, self.table.as_ref(), self.options));
        }
        Ok(printed?)
    }

    fn take(&mut self, event: &Event) -> anyhow::Result<()> {
        report::print(event, &self.player, self.table.as_ref(), self.options)?;
        match self.table.as_mut().map(|table| table.follow(&mut self.player, event)) {
            Some(Err(error)) => self.faults.survive(error, self.player.device().name()),
            _ => Ok(()),
        }
    }
}

impl Job for Playing<'_> {
    type Rest = (Totals, anyhow::Result<()>);

    const UNIT: &'static str = "major frames";

    fn serves_card(&self) -> bool {
        true
    }

    fn serve(&mut self) -> anyhow::Result<bool> {
        while let Some((order, caller)) = self.inbox.take() {
            match (&mut self.table, order) {
                (Some(table), order) => table.obey(&mut self.player, order, caller),
                (None, Order::Other(command)) => self.player.obey(command, caller),
                (None, _) => _ = caller.reply(no_table()),
            }
        }
        for _ in 0..MAX_EVENTS {
            if self.has_enough() {
                break;
            }
            match self.player.poll() {
                Ok(Some(event)) => self.take(&event)?,
                Ok(None) => break,
                Err(error) => self.faults.survive(error, self.player.device().name())?,
            }
        }
        Ok(true)
    }

    fn idle(&mut self, timeout: Duration) -> anyhow::Result<()> {
        Ok(self.player.idle(timeout)?)
    }

    fn counted(&self) -> u64 {
        self.player.totals().frames / self.frames
    }

    fn needs_progress_bar(&self) -> bool {
        self.options.needs_progress_bar()
    }

    fn close(mut self) -> Self::Rest {
        let last = if self.has_enough() { Ok(()) } else { self.take_last_frames() };
        let totals = *self.player.totals();
        let stopped = self.player.stop().map(drop).map_err(Into::into);
        (totals, exit::gravest([last, stopped, self.faults.finish()]))
    }
}
