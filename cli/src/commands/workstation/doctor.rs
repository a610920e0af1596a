//! `doctor`: reads sysfs, and if that shows nothing wrong, tries to open the card.

use anyhow::bail;
use lib1553::shared::bus_name;
use mil1553_driver::host::{Host, PciDevice};
use mil1553_driver::{Board, Error, OpenOptions, Problem, ProblemKind};
use mil1553_text::printable;
use serde::Serialize;

use super::BoardFiles;
use crate::support::device::DEVICE_VARIABLE;
use crate::support::output;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mil1553 doctor
  mil1553 doctor -d 0000:03:00.0 --json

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
}

#[derive(Serialize)]
struct Report {
    /// Null for a machine without a card.
    device: Option<String>,
    board: Option<String>,
    ready: bool,
    usable_channels: Vec<u8>,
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

impl From<Error> for Finding {
    fn from(error: Error) -> Self {
        match error {
            Error::Unavailable { problem, .. } => problem.into(),
            other => Self {
                kind: ProblemKind::NoAnswer,
                cause: other.to_string(),
                cure: "check that the board description fits this card, and look at `dmesg`".into(),
            },
        }
    }
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let host = self.boards.host()?;
        let reports = match self.card.or(self.device) {
            Some(name) if bus_name(&name).is_some() => {
                lib1553::open(&name)?;
                vec![Report::new(Some(name), None, vec![0], Vec::new())]
            }
            Some(name) => vec![match host.resolve(&name) {
                Ok((device, channel)) => {
                    let picked = name.ends_with(&format!("/{channel}")).then_some(channel);
                    examine(&host, &device, picked)?
                }
                Err(error @ Error::Unavailable { .. }) => Report::new(Some(name), None, Vec::new(), vec![error.into()]),
                Err(error) => return Err(error.into()),
            }],
            None => examine_all(&host)?,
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

fn examine_all(host: &Host) -> anyhow::Result<Vec<Report>> {
    // Another product of a known maker is probably the card that the user is looking for.
    let makers = || host.boards().iter().filter(|board| !board.is_opt_in()).flat_map(Board::pci_ids);
    let mut devices = host.cards()?;
    if devices.is_empty() {
        devices = host.devices()?;
        devices.retain(|device| makers().any(|id| id.vendor == device.id.vendor && id.subsystem.is_none()));
    }
    if !devices.is_empty() {
        return devices.iter().map(|device| examine(host, device, None)).collect();
    }
    let no_card = Finding {
        kind: ProblemKind::NoSuchDevice,
        cause: "no PCI device matches a board description".into(),
        cure: "if `lspci` shows your card, run `mil1553 doctor ADDRESS`; `-d mock:NAME` needs no card and no set-up"
            .into(),
    };
    let problems = [no_card].into_iter().chain(host.diagnose_machine().into_iter().map(Finding::from));
    Ok(vec![Report::new(None, None, Vec::new(), problems.collect())])
}

fn examine(host: &Host, device: &PciDevice, channel: Option<u8>) -> anyhow::Result<Report> {
    let board = host.boards().find(device.id);
    let mut problems: Vec<Finding> = host.diagnose(device)?.into_iter().map(Finding::from).collect();
    let mut opened = Vec::new();
    if let Some(board) = board.filter(|_| problems.is_empty()) {
        let options = OpenOptions::new().board(board.clone());
        let mut failure = None;
        for channel in channel.map_or(0..=board.channels() - 1, |channel| channel..=channel) {
            match mil1553_driver::open(&format!("{}/{channel}", device.address), &options) {
                Ok(_) => opened.push(channel),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        // A carrier with empty sites is healthy.
        problems.extend(failure.filter(|_| opened.is_empty()).map(Finding::from));
    }
    Ok(Report::new(Some(device.address.to_string()), board, opened, problems))
}

impl Report {
    fn new(device: Option<String>, board: Option<&Board>, usable_channels: Vec<u8>, problems: Vec<Finding>) -> Self {
        Self {
            device,
            board: board.map(|board| board.name().into()),
            ready: problems.is_empty(),
            usable_channels,
            problems,
        }
    }

    fn print(&self) -> std::io::Result<()> {
        let device = printable(self.device.as_deref().unwrap_or("this machine"));
        let board = self.board.as_ref().map(|board| format!(" ({board})")).unwrap_or_default();
        let state = match self.usable_channels.as_slice() {
            [] => "not ready".into(),
            [channel] => format!("ready, channel {channel}"),
            channels => {
                format!("ready, channels {}", channels.iter().map(u8::to_string).collect::<Vec<_>>().join(", "))
            }
        };
        output::line(format_args!("{device}{board}: {state}"))?;
        self.problems.iter().try_for_each(|Finding { cause, cure, .. }| {
            output::line(format_args!("  cause: {}\n  cure:  {}", printable(cause), printable(cure)))
        })
    }
}
