//! `mil1553 send --batch`

use std::io::Write;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, anyhow};
use lib1553::ErrorKind;
use lib1553::bc::{Answer, Batch, Failure, Outcome, SharedController};
use lib1553::syntax::Attempts;
use mil1553_icd::{Decoded, Icd};
use mil1553_text::printable;
use mil1553_transport::links::refuse_overlap;
use serde::Serialize;

use super::transfer::silence_hint;
use crate::support::device::DeviceArgs;
use crate::support::junit::{self, Suite};
use crate::support::{exit, files, output, stop};

/// The fields that an outcome gains when it is judged.
#[derive(Serialize)]
pub struct Verdict {
    passed: bool,
    reason: Option<String>,
}

impl Verdict {
    pub fn of(reason: Option<String>) -> Self {
        Self { passed: reason.is_none(), reason }
    }
}

#[derive(Serialize)]
struct Line<'a> {
    line: u64,
    #[serde(flatten)]
    outcome: Option<&'a Outcome>,
    /// Only for a line that has no outcome.
    #[serde(skip_serializing_if = "Option::is_none")]
    result: Option<&'static str>,
    #[serde(flatten)]
    verdict: Verdict,
    #[serde(flatten)]
    decoded: Option<Decoded<'a>>,
}

/// An outcome in one line. It ends with the data, or with what was wrong, and then with what a table makes of it.
pub fn text_of(outcome: &Outcome, failure: Option<Failure>, decoded: Option<Decoded<'_>>) -> String {
    let decoded = decoded.unwrap_or_default();
    match failure {
        Some(failure) if outcome.result.is_ok() => format!("{outcome}; {failure}{decoded}"),
        _ => format!("{outcome}{decoded}"),
    }
}

struct Report<'a> {
    icd: Option<&'a Icd>,
    name: String,
    json: bool,
    /// Whether the JUnit report has standard output.
    is_taken: bool,
    suite: Option<Suite>,
    lines: u64,
    failed: u64,
    first_failure: String,
}

pub fn run(
    path: &Path,
    junit: Option<&Path>,
    attempts: Attempts,
    json: bool,
    icd: Option<&Icd>,
    device: &DeviceArgs,
) -> anyhow::Result<()> {
    refuse_overlap(&[Some(path)], &[junit])?;
    let mut batch = Batch::new(files::open(path)?, attempts)?;
    let junit_file = junit.map(|path| files::create(path, true)).transpose()?;
    let mut report = Report {
        icd,
        name: files::input_name(path),
        json,
        is_taken: junit.is_some_and(files::is_standard),
        suite: junit.map(|_| Suite::default()),
        lines: 0,
        failed: 0,
        first_failure: String::new(),
    };
    let ran = report.answer_all(&mut batch, device);
    let Report { name, suite, lines, failed, first_failure, .. } = report;
    let written = junit_file.zip(suite).map_or(Ok(()), |(mut file, suite)| {
        let text = suite.document("mil1553 send --batch", ran.as_ref().err());
        file.write_all(text.as_bytes()).and_then(|()| file.flush()).context("cannot write the JUnit report")
    });
    let verdict = match failed {
        0 => Ok(()),
        _ => Err(anyhow!("{name}: {failed} of {lines} transfers failed; the first was {first_failure}")),
    };
    exit::gravest([ran, written, verdict])
}

impl Report<'_> {
    fn answer_all(&mut self, batch: &mut Batch, device: &DeviceArgs) -> anyhow::Result<()> {
        let mut controller = SharedController::new(device.turns()?);
        let mut is_scheduled = false;
        while !stop::requested() {
            let since = Instant::now();
            let answers = match batch.answer(&mut controller, stop::CHECK_INTERVAL) {
                Ok(Some(answers)) => answers,
                // A program that was to write the lines may have died.
                Ok(None) if self.lines == 0 => return Err(anyhow!("{}: the batch has no transfers", self.name)),
                Ok(None) => return Ok(()),
                Err(error) if error.kind() == ErrorKind::TryLater && stop::requested() => break,
                Err(error) => return Err(error).with_context(|| self.stopped()),
            };
            // Only now, so that a bus started on the way is not tied to this command's processor.
            if !answers.is_empty() && !std::mem::replace(&mut is_scheduled, true) {
                device.apply_real_time()?;
            }
            for answer in &answers {
                self.count(answer, &controller, since.elapsed() / answers.len() as u32);
            }
            // Unlike a reader that has seen enough, the lines that are left undone are a failure.
            answers
                .iter()
                .try_for_each(|answer| self.print(answer))
                .map_err(|error| anyhow!("{}: {error}", self.stopped()))?;
        }
        Err(anyhow!(self.stopped()))
    }

    fn stopped(&self) -> String {
        format!("{}: stopped after {} of its transfers", self.name, self.lines)
    }

    fn count(&mut self, answer: &Answer, controller: &SharedController, took: std::time::Duration) {
        let reason = answer.reason();
        self.lines += 1;
        self.failed += u64::from(reason.is_some());
        if let Some(reason) = reason.as_ref().filter(|_| self.failed == 1) {
            let hint = answer.result.as_ref().map(|(outcome, _)| silence_hint(outcome, controller)).unwrap_or_default();
            self.first_failure = format!("line {}: {reason}{hint}", answer.line);
        }
        if let Some(suite) = &mut self.suite {
            let (text, name) = (text(answer, self.icd), format!("line {}: {}", answer.line, answer.title));
            let verdict = if reason.is_some() { junit::Verdict::Fail(&text) } else { junit::Verdict::Pass(&text) };
            suite.add(&self.name, &name, verdict, took);
        }
    }

    fn print(&self, answer: &Answer) -> std::io::Result<()> {
        let reason = answer.reason();
        if !self.json {
            let verdict = if reason.is_some() { "FAIL" } else { "ok" };
            return output::line_beside(
                self.is_taken,
                format_args!("{verdict} line {}: {}", answer.line, printable(&text(answer, self.icd))),
            );
        }
        let outcome = answer.result.as_ref().ok().map(|(outcome, _)| outcome);
        let result = outcome.is_none().then_some("not_sent");
        let line = Line {
            line: answer.line,
            outcome,
            result,
            verdict: Verdict::of(reason),
            decoded: decoded(answer, self.icd),
        };
        output::line_beside(self.is_taken, output::json_text(&line)?)
    }
}

fn decoded<'a>(answer: &Answer, icd: Option<&'a Icd>) -> Option<Decoded<'a>> {
    let (icd, outcome) = (icd?, answer.result.as_ref().ok());
    Some(outcome.map(|(outcome, _)| icd.decode_outcome(outcome, &answer.sent)).unwrap_or_default())
}

fn text(answer: &Answer, icd: Option<&Icd>) -> String {
    match &answer.result {
        Ok((outcome, failure)) => text_of(outcome, *failure, decoded(answer, icd)),
        Err(cause) => format!("not sent: {cause}"),
    }
}
