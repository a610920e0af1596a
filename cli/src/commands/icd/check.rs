//! `mil1553 icd check`

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::{Context, anyhow};
use mil1553_icd::{Error, Finding, Icd, Message, Placement, Plan};
use serde_json::json;

use crate::support::icd::SettingsArgs;
use crate::support::table::{figure, table};
use crate::support::{exit, files, output};

/// Find a table's mistakes, and print its bus load and frame layout
#[derive(clap::Args)]
#[command(after_help = "It is an error if the table has a mistake, or if its rates make no schedule.")]
pub struct Args {
    /// CSV, TSV, XLSX, ODS or TOML; - is standard input
    #[arg(value_name = "FILE")]
    icd: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: SettingsArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let name = files::input_name(&self.icd);
        let icd = match self.settings.read(&self.icd)? {
            Err(Error::Mistakes(mistakes)) => return self.list(&mistakes),
            icd => icd.with_context(|| name.clone())?,
        };
        let has_rates = icd.messages().iter().any(|message| message.rate_hz().is_some());
        let (plan, refusal) = match has_rates.then(|| icd.plan()).transpose() {
            Ok(plan) => (plan, None),
            Err(refusal) => (None, Some(refusal)),
        };
        let printed = if self.json {
            output::json(&json_of(&icd, plan.as_ref(), refusal.as_ref()))
        } else {
            let mut out = BufWriter::new(io::stdout().lock());
            print(&mut out, &icd, plan.as_ref()).and_then(|()| out.flush())
        };
        exit::gravest([printed.map_err(Into::into), refusal.map_or(Ok(()), Err).context(name)])
    }

    fn list(&self, mistakes: &[Finding]) -> anyhow::Result<()> {
        let printed = match self.json {
            true => output::json(&json!({ "ok": false, "mistakes": mistakes })),
            false => {
                mistakes.iter().try_for_each(|mistake| output::line(mil1553_text::printable(&mistake.to_string())))
            }
        };
        let (name, plural) = (files::input_name(&self.icd), if mistakes.len() == 1 { "" } else { "s" });
        let first = mistakes.first().map(|first| format!("; the first is in {first}")).unwrap_or_default();
        exit::gravest([
            printed.map_err(Into::into),
            Err(anyhow!("{name} has {} mistake{plural}{first}", mistakes.len())),
        ])
    }
}

fn placement_of<'a>(message: &Message, plan: Option<&'a Plan<'a>>) -> Option<&'a Placement<'a>> {
    plan?.placements.iter().find(|placement| placement.message.name() == message.name())
}

fn json_of(icd: &Icd, plan: Option<&Plan<'_>>, refusal: Option<&Error>) -> serde_json::Value {
    let messages = icd.messages().iter().map(|message| {
        let placement = placement_of(message, plan);
        json!({
            "name": message.name(),
            "address": message.address().to_string(),
            "words": message.command().data_words(),
            "table_rate_hz": message.rate_hz(),
            "rate_hz": placement.map(|placement| placement.rate_hz),
            "every": placement.map(|placement| placement.every),
            "first_frame": placement.map(|placement| placement.first_frame),
            "offset_us": placement.map(|placement| placement.offset.as_micros() as u64),
        })
    });
    json!({
        "ok": refusal.is_none(),
        "mistakes": Vec::from_iter(refusal.map(|cause| json!({ "place": "the rates", "cause": cause.to_string() }))),
        "notes": icd.notes(),
        "remarks": plan.map(Plan::remarks).unwrap_or_default(),
        "parameters": icd.parameters().iter().len(),
        "load_percent": icd.load_percent(),
        "peak_percent": plan.map(Plan::peak_percent),
        "frame_us": plan.map(|plan| plan.frame.as_micros() as u64),
        "frames": plan.map(|plan| plan.frames),
        "messages": messages.collect::<Vec<_>>(),
    })
}

fn print(out: &mut impl Write, icd: &Icd, plan: Option<&Plan<'_>>) -> io::Result<()> {
    writeln!(out, "Messages    {}\nParameters  {}", icd.messages().len(), icd.parameters().iter().len())?;
    writeln!(out, "Terminals   {}\nNumbering   {}", icd.terminals().len(), icd.numbering())?;
    write!(out, "Bus load    {:.2} %", icd.load_percent())?;
    if let Some(plan) = plan {
        let (frames, frame_us) = (plan.frames, plan.frame.as_micros());
        write!(out, ", and {:.2} % in the fullest minor frame", plan.peak_percent())?;
        write!(out, "\nFrames      {frames} of {frame_us} us")?;
    }
    writeln!(out)?;
    let rows = icd.messages().iter().map(|message| {
        let placement = placement_of(message, plan);
        let cell = |text: fn(&Placement<'_>) -> String| placement.map_or_else(|| "-".into(), text);
        [
            message.name().into(),
            message.address().to_string(),
            message.command().data_words().to_string(),
            figure(placement.map(|placement| placement.rate_hz).or(message.rate_hz())),
            cell(|placement| placement.every.to_string()),
            cell(|placement| placement.first_frame.to_string()),
            cell(|placement| format!("{}{}", if placement.follows { "by " } else { "" }, placement.offset.as_micros())),
        ]
    });
    table(out, ["message", "address", "words", "Hz", "every", "from frame", "at us"], rows)?;
    let notes = icd.notes().iter().map(Finding::to_string).chain(plan.into_iter().flat_map(Plan::remarks));
    notes.enumerate().try_for_each(|(index, note)| {
        writeln!(out, "{}Note: {}", if index == 0 { "\n" } else { "" }, mil1553_text::printable(&note))
    })
}
