//! The RT validation plan.

use lib1553::{Bus, RtAddress, Subaddress, WordCount};
use mil1553_host::{self as host, Subject};
use mil1553_validate::{Terminal, Test};
use pyo3::prelude::*;

use crate::arguments::{Checked, typed_list};
use crate::card::Device;
use crate::errors::{exception, invalid, released};

/// The result of one test on one bus. Its attributes are the fields of `mil1553 validate --json`.
#[pyclass(frozen, get_all, module = "mil1553")]
pub struct Verdict {
    /// Its number in section 100 of MIL-HDBK-1553A.
    paragraph: &'static str,
    /// What it tests.
    title: &'static str,
    /// The plan's primary bus.
    bus: String,
    /// "pass", "fail" or "skipped".
    result: String,
    /// The first wrong answer, the reason for a skip, or a measured figure.
    detail: Option<String>,
    /// How many messages were sent.
    messages: u64,
}

impl From<host::Verdict> for Verdict {
    fn from(host::Verdict { test, bus, report }: host::Verdict) -> Self {
        Self {
            paragraph: test.paragraph(),
            title: test.title(),
            bus: bus.to_string(),
            result: report.outcome.to_string(),
            detail: report.detail,
            messages: report.messages,
        }
    }
}

#[pymethods]
impl Verdict {
    fn __repr__(&self) -> String {
        let detail = self.detail.as_ref().map(|detail| format!(" ({detail})")).unwrap_or_default();
        format!("<mil1553.Verdict {} {}, bus {}: {}{detail}>", self.paragraph, self.title, self.bus, self.result)
    }
}

/// The paragraph and the title of each test of `validate`, in the plan's order.
#[pyfunction]
pub fn validation_tests() -> Vec<(&'static str, &'static str)> {
    Test::all().iter().map(|test| (test.paragraph(), test.title())).collect()
}

/// Runs the protocol tests of the RT validation plan, and gives a `Verdict` for each on each bus. A failure raises nothing.
///
/// `device` is the bus controller, and the terminal at `rt` has to be alone on its bus. Without a device, our own
/// terminal is tested. The keywords are the options of `mil1553 validate`: `only="5.2.1.5", illegal=["r3", "t10-29"]`.
#[pyfunction]
#[pyo3(signature = (
    device = None, rt = Checked(RtAddress::of::<5>()), *, only = None, bus = None, seed = 0,
    sa = None, wrap_sa = None, words = None, broadcast = true, illegal = None, selected_transmitters = None,
))]
#[pyo3(
    text_signature = "(device=None, rt=5, *, only=None, bus=None, seed=0, sa=None, wrap_sa=None, words=None, broadcast=True, illegal=None, selected_transmitters=None)"
)]
#[allow(clippy::too_many_arguments, reason = "they are Python's keywords")]
pub fn validate(
    py: Python<'_>,
    device: Option<Device>,
    rt: Checked<RtAddress>,
    only: Option<&Bound<'_, PyAny>>,
    bus: Option<Checked<Bus>>,
    seed: u64,
    sa: Option<Checked<Subaddress>>,
    wrap_sa: Option<Checked<Subaddress>>,
    words: Option<Checked<WordCount>>,
    broadcast: bool,
    illegal: Option<&Bound<'_, PyAny>>,
    selected_transmitters: Option<[Checked<u16>; 2]>,
) -> PyResult<Vec<Verdict>> {
    let is_described = sa.is_some() || wrap_sa.is_some() || words.is_some() || !broadcast;
    let is_described = is_described || illegal.is_some() || selected_transmitters.is_some();
    let mut terminal = Terminal::new(rt.0);
    terminal.wrap_around = wrap_sa.map_or(terminal.wrap_around, |sa| sa.0);
    terminal.subaddress = sa.map_or(terminal.wrap_around, |sa| sa.0);
    terminal.words = words.map_or(terminal.words, |words| words.0);
    terminal.broadcast = broadcast;
    terminal.selected_transmitters = selected_transmitters.map(|words| words.map(|word| word.0));
    let illegal: Result<_, String> = typed_list(illegal)?.iter().map(|item| item.parse()).collect();
    let in_use =
        |sa| invalid(format_args!("`illegal` lists subaddress {sa}, which the tests use; choose another `sa`"));
    let terminal = terminal.with_illegal_list(illegal.map_err(invalid)?).map_err(in_use)?;
    let subject = match device {
        Some(device) => Subject::Through(device.free_port().map_err(exception)?.clone(), terminal),
        None if is_described => return Err(invalid("describing the terminal needs a device; our own is known")),
        None => Subject::Own(rt.0),
    };
    let (only, buses) = (typed_list(only)?, bus.map_or(Bus::BOTH.to_vec(), |bus| vec![bus.0]));
    let verdicts = released(py, || host::validate(subject, &only, &buses, seed))?;
    Ok(verdicts.into_iter().map(Verdict::from).collect())
}
