//! `mil1553 doctor`

use anyhow::bail;
use lib1553::cards::{self, Diagnosis};
use mil1553_text::printable;
use serde_json::{Value, json};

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

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let mut options = self.boards.options()?;
        if let Some(trace) = self.trace.open()? {
            options = options.trace(&trace);
        }
        let reports = match self.card.or(self.device) {
            Some(name) => vec![cards::diagnose(&name, &options)?],
            None => cards::diagnose_all(&options)?,
        };
        for report in &reports {
            if self.json { output::json(&to_json(report))? } else { print(report)? }
        }
        match reports.iter().map(|report| report.problems.len()).sum() {
            0 => Ok(()),
            1 => bail!("1 problem found"),
            count => bail!("{count} problems found"),
        }
    }
}

fn to_json(report: &Diagnosis) -> Value {
    let problems = report.problems.iter().map(|it| json!({ "kind": it.kind, "cause": it.cause, "cure": it.cure }));
    json!({
        "device": report.device, "board": report.board, "ready": report.problems.is_empty(),
        "usable_channels": report.usable, "busy_channels": report.busy,
        "interrupt_untested": report.interrupt_untested, "problems": problems.collect::<Vec<_>>(),
    })
}

/// `channel 1`, or `channels 0, 2`.
fn name_channels(channels: &[u8]) -> String {
    let numbers: Vec<_> = channels.iter().map(u8::to_string).collect();
    format!("channel{} {}", if numbers.len() == 1 { "" } else { "s" }, numbers.join(", "))
}

fn print(report: &Diagnosis) -> std::io::Result<()> {
    let device = printable(report.device.as_deref().unwrap_or("this machine"));
    let board = report.board.as_ref().map(|board| format!(" ({board})")).unwrap_or_default();
    let mut state = match (report.problems.is_empty(), report.usable.as_slice()) {
        (_, []) => "not ready".into(),
        (true, usable) => format!("ready, {}", name_channels(usable)),
        (false, usable) => format!("not ready, except {}", name_channels(usable)),
    };
    if !report.busy.is_empty() {
        state += &format!("; {} in use and left alone", name_channels(&report.busy));
    }
    if !report.interrupt_untested.is_empty() {
        state += &format!("; the interrupt of {} could not be tested", name_channels(&report.interrupt_untested));
    }
    output::line(format_args!("{device}{board}: {state}"))?;
    report.problems.iter().try_for_each(|problem| {
        output::line(format_args!("  cause: {}\n  cure:  {}", printable(&problem.cause), printable(&problem.cure)))
    })
}
