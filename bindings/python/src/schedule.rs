//! Schedules, and one that runs.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use lib1553::bc::{RetryBus, Totals};
use lib1553::{Bus, Data};
use mil1553_host::{Controller, NamedSlot, Plan, Run};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arguments::{Checked, Timeout, pairs};
use crate::as_in_json;
use crate::card::Held;
use crate::controller::{BUS_A, SAME_BUS};
use crate::errors::{exception, released, warn};
use crate::outcome::Outcome;
use crate::role::EventSource;
use crate::transfer::Transfer;

/// A transfer in a schedule. It starts `at` seconds into its frame, or else follows the slot before it.
///
/// Its `name` comes back in its outcomes, and lets `RunningSchedule.update` change its data.
#[pyclass(frozen, from_py_object, module = "mil1553")]
#[derive(Clone)]
pub struct Slot(NamedSlot);

#[pymethods]
impl Slot {
    #[new]
    #[pyo3(signature = (transfer, *, name = None, at = None, bus = BUS_A, retries = 0))]
    #[pyo3(text_signature = "(transfer, *, name=None, at=None, bus='A', retries=0)")]
    fn new(
        transfer: &Transfer,
        name: Option<String>,
        at: Option<Checked<Duration>>,
        bus: Checked<Bus>,
        retries: i64,
    ) -> PyResult<Self> {
        let slot = transfer.slot(bus.0, retries)?;
        Ok(Self((name, at.map_or(slot, |offset| slot.at(offset.0)))))
    }

    fn __repr__(&self) -> String {
        let (name, slot) = &self.0;
        let name = name.as_ref().map(|name| format!("{name}: ")).unwrap_or_default();
        let command = slot.transfer().map(|transfer| transfer.command().to_string()).unwrap_or_default();
        let offset = slot.offset().map(|offset| format!(", at {offset:?}")).unwrap_or_default();
        format!("<mil1553.Slot {name}{command}, on bus {}{offset}>", slot.bus())
    }
}

#[derive(FromPyObject)]
enum Entry {
    Slot(Slot),
    Transfer(Transfer),
}

impl Entry {
    fn slot(self) -> NamedSlot {
        match self {
            Self::Slot(slot) => slot.0,
            Self::Transfer(transfer) => (None, transfer.0.into()),
        }
    }
}

/// A major frame: minor frames that follow each other and then begin again.
///
/// Each of `frames` is a pair of its period in seconds and its list of slots or transfers. A frame that cannot fit its
/// period is refused, with the arithmetic.
#[pyclass(frozen, module = "mil1553")]
pub struct Schedule(pub Plan);

#[pymethods]
impl Schedule {
    #[new]
    #[pyo3(signature = (frames, *, retry_bus = SAME_BUS), text_signature = "(frames, *, retry_bus='same')")]
    fn new(frames: Vec<(Checked<Duration>, Vec<Entry>)>, retry_bus: Checked<RetryBus>) -> PyResult<Self> {
        let frame = |(period, entries): (Checked<Duration>, Vec<Entry>)| {
            (nearest_microsecond(period.0), entries.into_iter().map(Entry::slot).collect())
        };
        Plan::new(frames.into_iter().map(frame).collect(), retry_bus.0).map(Self).map_err(exception)
    }

    /// Reads a schedule file of `mil1553 bc`.
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        released(py, || Plan::load(&path)).map(Self)
    }

    /// The length of the major frame in seconds.
    #[getter]
    fn period(&self) -> f64 {
        self.0.schedule().period().as_secs_f64()
    }

    fn __repr__(&self) -> String {
        let frames = self.0.schedule().frames();
        let slots: usize = frames.iter().map(|(_, frame)| frame.slots().len()).sum();
        format!("<mil1553.Schedule of {} s; frames: {}, slots: {slots}>", self.period(), frames.len())
    }
}

/// A period is whole microseconds, which a float such as `1 / 60` is not.
fn nearest_microsecond(time: Duration) -> Duration {
    let micros = time.saturating_add(Duration::from_nanos(500)).as_micros();
    Duration::from_micros(micros.try_into().unwrap_or(u64::MAX))
}

/// A schedule that the card repeats until this or its controller is closed.
///
/// It gives an `Outcome` for each message, in order. A message that fails raises nothing: see `totals` and `succeeded`.
#[pyclass(frozen, extends = EventSource, module = "mil1553")]
pub struct RunningSchedule {
    run: Arc<Run>,
    /// It would stop the schedule if it were dropped.
    _controller: Held<Controller>,
}

impl RunningSchedule {
    pub fn of(run: Arc<Run>, controller: Held<Controller>) -> PyClassInitializer<Self> {
        EventSource::base().add_subclass(Self { run, _controller: controller })
    }

    fn counts(&self, py: Python<'_>) -> PyResult<Totals> {
        released(py, || self.run.totals())
    }
}

#[pymethods]
impl RunningSchedule {
    /// The oldest outcome, or None if none comes within `timeout` seconds. `DataLoss` stands for those that are missing.
    #[pyo3(signature = (timeout = Timeout::USUAL), text_signature = "($self, timeout=10.0)")]
    fn wait(&self, py: Python<'_>, timeout: Timeout) -> PyResult<Option<Outcome>> {
        Ok(released(py, || self.run.wait(timeout.0))?.map(Outcome::scheduled))
    }

    /// Gives new data to the slots with this name. A message has all of the old data or all of the new.
    fn update(&self, py: Python<'_>, name: &str, data: Checked<Data>) -> PyResult<()> {
        released(py, || self.run.update(name, &data.0))
    }

    /// Changes parameters that the bus controller sends, in the schedule of an interface table.
    #[pyo3(signature = (**values))]
    fn set(&self, py: Python<'_>, values: Option<&Bound<'_, PyDict>>) -> PyResult<()> {
        let items = pairs(values)?;
        warn(py, released(py, || self.run.set(&items))?)
    }

    /// The counts so far, or at its close: "frames", "messages", "failed" and the others of `mil1553 control status`.
    #[getter]
    fn totals<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        as_in_json(py, &self.counts(py)?)
    }

    /// Whether `mil1553 bc` would exit with 0: every message was answered and as expected, and every frame on time.
    #[getter]
    fn succeeded(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(self.counts(py)?.is_success())
    }

    /// Stops after the message under way. The controller goes on with single transfers.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        released(py, || self.run.stop()).map(drop)
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        let totals = self.counts(py).map(|totals| format!(": {totals}")).unwrap_or_default();
        let state = if py.detach(|| self.run.is_running()) { "" } else { ", closed" };
        format!("<mil1553.RunningSchedule{state}{totals}>")
    }
}
