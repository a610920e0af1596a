//! `mil1553 doctor`

use anyhow::bail;
use lib1553::checkup::{self, Checkup};
use lib1553::shared::{OpenOptions, bus_name};
use mil1553_driver::host::{Host, PciDevice};
use mil1553_driver::{Board, Error, Problem, ProblemKind, Trace};
use mil1553_text::printable;
use serde::Serialize;

use super::BoardFiles;
use crate::support::device::DEVICE_VARIABLE;
use crate::support::output;
use crate::support::trace::TraceArgs;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mil1553 doctor
  mil1553 doctor -d 0000:03:00.0 --json

Each idle channel is reset, and its RAM and interrupt are tested; nothing is sent on the bus.
Run it as the user who is to use the card. Exit status 1 means that something is in the way.")]
pub struct Args {
    /// A PCI address or a name from `mil1553 list` [default: every card]
    card: Option<String>,
    /// Another way to give CARD
    #[arg(short, long, env = DEVICE_VARIABLE)]
    device: Option<String>,
    /// Print one JSON object for each card
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    boards: BoardFiles,
    #[command(flatten)]
    trace: TraceArgs,
}

#[derive(Serialize)]
struct Report {
    /// Null for a machine without a card.
    device: Option<String>,
    board: Option<String>,
    ready: bool,
    usable_channels: Vec<u8>,
    busy_channels: Vec<u8>,
    interrupt_untested: Vec<u8>,
    problems: Vec<Finding>,
}

#[derive(Serialize)]
struct Finding {
    kind: ProblemKind,
    cause: String,
    cure: String,
}

impl From<Problem> for Finding {
    fn from(problem: Problem) -> Self {
        Self { kind: problem.kind, cause: problem.cause, cure: problem.cure }
    }
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let (host, trace) = (self.boards.host()?, self.trace.open()?);
        let reports = match self.card.or(self.device) {
            Some(name) if bus_name(&name).is_some() => {
                trace.iter().fold(OpenOptions::new(), OpenOptions::trace).open(&name)?;
                vec![Report { usable_channels: vec![0], ..Report::of_problems(Some(name), Vec::new()) }]
            }
            Some(name) => vec![match host.resolve(&name) {
                Ok((device, channel)) => {
                    let picked = name.ends_with(&format!("/{channel}")).then_some(channel);
                    examine(&host, &device, picked, trace.as_ref())?
                }
                Err(error @ Error::Unavailable { .. }) => {
                    Report::of_problems(Some(name), vec![checkup::problem_of(error)])
                }
                Err(error) => return Err(error.into()),
            }],
            None => examine_all(&host, trace.as_ref())?,
        };
        for report in &reports {
            if self.json { output::json(report)? } else { report.print()? }
        }
        match reports.iter().map(|report| report.problems.len()).sum() {
            0 => Ok(()),
            1 => bail!("1 problem found"),
            count => bail!("{count} problems found"),
        }
    }
}

fn examine_all(host: &Host, trace: Option<&Trace>) -> anyhow::Result<Vec<Report>> {
    // Another product of a known maker is probably the card that the user is looking for.
    let makers = || host.boards().iter().filter(|board| !board.is_opt_in()).flat_map(Board::pci_ids);
    let mut devices = host.cards()?;
    if devices.is_empty() {
        devices = host.devices()?;
        devices.retain(|device| makers().any(|id| id.vendor == device.id.vendor && id.subsystem.is_none()));
    }
    if !devices.is_empty() {
        return devices.iter().map(|device| examine(host, device, None, trace)).collect();
    }
    let no_card = Problem::new(
        ProblemKind::NoSuchDevice,
        "no PCI device matches a board description",
        "if `lspci` shows your card, run `mil1553 doctor ADDRESS`; `-d mock:NAME` needs no card and no set-up",
    );
    Ok(vec![Report::of_problems(None, [no_card].into_iter().chain(host.diagnose_machine()).collect())])
}

fn examine(host: &Host, device: &PciDevice, channel: Option<u8>, trace: Option<&Trace>) -> anyhow::Result<Report> {
    let program = std::env::current_exe().unwrap_or_default();
    let Checkup { usable, busy, interrupt_untested, problems, .. } =
        checkup::examine(host, device, channel, &program, trace)?;
    Ok(Report {
        board: host.boards().find(device.id).map(|board| board.name().into()),
        usable_channels: usable,
        busy_channels: busy,
        interrupt_untested,
        ..Report::of_problems(Some(device.address.to_string()), problems)
    })
}

/// `channel 1`, or `channels 0, 2`.
fn name_channels(channels: &[u8]) -> String {
    let numbers: Vec<_> = channels.iter().map(u8::to_string).collect();
    format!("channel{} {}", if numbers.len() == 1 { "" } else { "s" }, numbers.join(", "))
}

impl Report {
    fn of_problems(device: Option<String>, problems: Vec<Problem>) -> Self {
        Self {
            device,
            board: None,
            ready: problems.is_empty(),
            usable_channels: Vec::new(),
            busy_channels: Vec::new(),
            interrupt_untested: Vec::new(),
            problems: problems.into_iter().map(Finding::from).collect(),
        }
    }

    fn print(&self) -> std::io::Result<()> {
        let device = printable(self.device.as_deref().unwrap_or("this machine"));
        let board = self.board.as_ref().map(|board| format!(" ({board})")).unwrap_or_default();
        let mut state = match (self.ready, self.usable_channels.as_slice()) {
            (_, []) => "not ready".into(),
            (true, usable) => format!("ready, {}", name_channels(usable)),
            (false, usable) => format!("not ready, except {}", name_channels(usable)),
        };
        if !self.busy_channels.is_empty() {
            state += &format!("; {} in use and left alone", name_channels(&self.busy_channels));
        }
        if !self.interrupt_untested.is_empty() {
            state += &format!("; the interrupt of {} could not be tested", name_channels(&self.interrupt_untested));
        }
        output::line(format_args!("{device}{board}: {state}"))?;
        self.problems.iter().try_for_each(|Finding { cause, cure, .. }| {
            output::line(format_args!("  cause: {}\n  cure:  {}", printable(cause), printable(cure)))
        })
    }
}
