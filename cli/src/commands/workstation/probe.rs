//! `mil1553 probe`

use anyhow::{Context, anyhow};
use lib1553::probe::{self, Finding, Report, Verdict};
use serde_json::{Map, Value};

use crate::support::device::DeviceArgs;
use crate::support::output;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mil1553 probe -d 0000:03:00.0/0 --partner 0000:03:00.0/1
  mil1553 probe -d mock:lab --partner mock:lab --json

It transmits, on both buses. It listens first, and refuses a bus that has traffic.
Exit status 1 means that the board description lacks the lines shown, or that the chip does
something which the library is not built for.")]
pub struct Args {
    /// A second channel on the same bus; without one, the terminal and the monitor stay untested
    #[arg(long, value_name = "DEVICE")]
    partner: Option<String>,
    /// Print one JSON object for each assumption; the board lines then go to standard error
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    device: DeviceArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let name = self.device.name();
        let device = self.device.open()?;
        let partner = self.partner.as_deref().map(|partner| self.device.open_named(partner)).transpose()?;
        output::note(format_args!("the probe will transmit on both buses of {name}, unless it hears traffic there"));
        let report = probe::run(device, partner).with_context(|| name.to_owned())?;
        let printed = if self.json { print_json(&report) } else { print_text(&report) };
        // The verdict comes first, because a closed pipe counts as success.
        judge(&report)?;
        Ok(printed?)
    }
}

fn judge(report: &Report) -> anyhow::Result<()> {
    let count = |verdict| report.findings.iter().filter(|finding| finding.verdict == verdict).count();
    let [hold, differ, untested] = [Verdict::Holds, Verdict::Differs, Verdict::Untested].map(count);
    output::note(format_args!("assumptions: {hold} hold, {differ} differ, {untested} untested"));
    let unverified: Vec<_> = report.unverified().map(|finding| finding.assumption).collect();
    if !unverified.is_empty() {
        output::warn(format_args!("the board description may still be wrong about {}", unverified.join(", ")));
    }
    report.objection().map_or(Ok(()), |objection| Err(anyhow!(objection)))
}

fn print_text(report: &Report) -> std::io::Result<()> {
    for Finding { assumption, verdict, variant, detail, .. } in &report.findings {
        let remarks: Vec<_> = variant.iter().map(ToString::to_string).chain(detail.clone()).collect();
        output::line(format!("{assumption:<31} {verdict:<9} {}", remarks.join(": ")).trim_end())?;
    }
    let lines = report.board_lines();
    if !lines.is_empty() {
        output::line("\n# For the board description, above its first table:")?;
    }
    lines.iter().try_for_each(output::line)
}

fn print_json(report: &Report) -> std::io::Result<()> {
    for line in report.board_lines() {
        output::note(format_args!("for the board description: {line}"));
    }
    report.findings.iter().try_for_each(|finding| {
        let fields = [
            ("assumption", Some(finding.assumption.to_owned())),
            ("result", Some(finding.verdict.to_string())),
            ("variant", finding.variant.map(|variant| variant.to_string())),
            ("detail", finding.detail.clone()),
        ];
        let present = fields.into_iter().filter_map(|(name, value)| Some((name.to_owned(), Value::from(value?))));
        output::json(&present.collect::<Map<_, _>>())
    })
}
