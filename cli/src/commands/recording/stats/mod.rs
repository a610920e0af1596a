//! `mil1553 stats`.

mod map;
mod named;
mod page;
mod plots;
mod tables;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use mil1553_capture::parameters::Parameters;
use mil1553_capture::stats::{History, Statistics, Summary};
use mil1553_icd::{Icd, Survey};
use mil1553_transport::links::refuse_overlap;

use crate::support::icd::IcdArgs;
use crate::support::messages::{FilterArgs, RecordingArgs};
use crate::support::{exit, files, output, stop};
use page::Page;

const STRICT_HELP: &str = "Exit with status 1 if the recording is damaged or has overruns; with --icd also for an alarm, \
    a faulty message, traffic that the table lacks, or a message that never came";
const EXAMPLES: &str = "\
Examples:
  mil1553 stats flight.c10
  mil1553 stats flight.c10 --channel 5 --by subaddress
  mil1553 stats flight.c10 --json --strict
  mil1553 stats flight.c10 --icd platform.xlsx --strict
  mil1553 stats flight.c10 --icd platform.xlsx --html report.html";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("strict", |arg| arg.help(STRICT_HELP)))]
pub struct Args {
    #[command(flatten)]
    input: RecordingArgs,
    /// The finest table to print
    #[arg(long, value_enum, ignore_case = true, default_value = "terminal")]
    by: Depth,
    /// Print one JSON object with every table
    #[arg(long)]
    json: bool,
    /// Also write a report with plots, as one page; with - it is all that is printed
    #[arg(long, value_name = "OUT")]
    html: Option<PathBuf>,
    /// Overwrite an existing report
    #[arg(long, requires = "html")]
    force: bool,
    #[command(flatten)]
    filter: FilterArgs,
    #[command(flatten)]
    table: IcdArgs,
}

#[derive(clap::ValueEnum, Clone, Copy, PartialEq, PartialOrd)]
enum Depth {
    Channel,
    #[value(alias = "rt")]
    Terminal,
    #[value(alias = "sa")]
    Subaddress,
}

#[derive(serde::Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    summary: &'a Summary,
    warnings: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    icd: Option<&'a mil1553_icd::Summary<'a>>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let (selection, icd) = (self.filter.selection()?, self.table.load()?);
        let mut selection = selection.expecting(icd.as_ref().map(Icd::parameters));
        let mut survey = icd.as_ref().map(Survey::new);
        let none = Parameters::default();
        let parameters = icd.as_ref().map_or(&none, Icd::parameters);
        let mut history = self.html.as_ref().map(|_| History::new(parameters));
        let only_counts = selection.is_everything() && survey.is_none() && history.is_none();
        let mut recording = self.input.open()?;
        self.html.as_deref().map(|path| self.check_page(path)).transpose()?;
        let mut statistics = Statistics::default();
        if let Some(counted) = only_counts.then(|| recording.count_in_parts(&self.input.file)).flatten() {
            statistics = counted;
        } else if only_counts {
            recording.for_each(
                #[inline(always)]
                |record| {
                    statistics.add(record);
                    Ok(())
                },
            )?;
        } else {
            recording.try_for_each(|record| {
                selection.offer(record, |record| {
                    statistics.add(record);
                    survey.iter_mut().for_each(|survey| survey.add(record));
                    history.iter_mut().for_each(|history| history.add(record));
                    Ok(())
                })
            })?;
        }
        recording.hide_progress();
        if stop::requested() {
            output::note("stopped; these are the figures so far");
        }
        let summary = statistics.summary();
        let named = survey.map(|survey| survey.summary(selection.filter()));
        let report = Report { summary: &summary, warnings: recording.warnings(), icd: named.as_ref() };
        let drawn = self.html.as_deref().zip(history.as_ref()).map_or(Ok(()), |(path, history)| {
            let (source, is_filtered) = (&files::input_name(&self.input.file), !selection.is_everything());
            self.write_page(
                path,
                &Page { source, report: &report, history, parameters, is_filtered, was_stopped: stop::requested() },
            )
        });
        let printed = self.show(&report);
        named.iter().for_each(named::warn);
        selection.finish();
        let departures = named.filter(|_| self.input.reading.strict).and_then(|named| named.departures());
        let verdict =
            departures.map_or(Ok(()), |how| Err(anyhow!("the traffic departs from {}: {how}", self.table.name())));
        exit::gravest([drawn, printed.map_err(Into::into), recording.finish(), verdict])
    }

    /// Refuses before the work what would be refused after it.
    fn check_page(&self, path: &Path) -> anyhow::Result<()> {
        self.input.check_is_not(path)?;
        refuse_overlap(&[self.table.icd.as_deref()], &[Some(path)])?;
        if files::is_standard(path) && self.json {
            return Err(exit::usage("--html - takes standard output; leave out --json"));
        }
        files::check_is_free(path, self.force)
    }

    fn write_page(&self, path: &Path, page: &Page<'_>) -> anyhow::Result<()> {
        let mut out = BufWriter::new(files::create(path, self.force)?);
        write!(out, "{page}").and_then(|()| out.flush()).with_context(|| format!("cannot write {}", path.display()))
    }

    fn show(&self, report: &Report<'_>) -> io::Result<()> {
        if self.html.as_deref().is_some_and(files::is_standard) {
            return Ok(());
        }
        if self.json {
            return output::json(report);
        }
        let mut out = BufWriter::new(io::stdout().lock());
        tables::print(&mut out, report.summary, self.by)?;
        report.icd.map_or(Ok(()), |named| named::print(&mut out, named))?;
        out.flush()
    }
}
