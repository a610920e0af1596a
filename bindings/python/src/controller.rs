//! The bus controller.

#![allow(clippy::too_many_arguments, reason = "they are Python's keywords")]

use lib1553::bc::{RetryBus, Transaction};
use lib1553::{Bus, Data, Destination, ModeCode, RtAddress, Subaddress, WordCount};
use mil1553_host::{Controller, Error};
use pyo3::prelude::*;

use crate::arguments::Checked;
use crate::card::{Device, Held, Leave};
use crate::errors::{exception, released};
use crate::outcome::Outcome;
use crate::role::Closable;
use crate::schedule::{RunningSchedule, Schedule};
use crate::transfer::Transfer;

pub const BUS_A: Checked<Bus> = Checked(Bus::A);
pub const SAME_BUS: Checked<RetryBus> = Checked(RetryBus::Same);

impl Leave for Controller {
    fn leave(&self) -> Result<(), Error> {
        self.close();
        Ok(())
    }
}

/// A bus controller. On a named device it takes turns with other programs, as `mil1553 send` does.
///
/// Each transfer goes on `bus`, and is tried up to 4 `retries` more times if it gets no valid response: on the "same"
/// bus or on the "other" one. It raises a `TransferError` unless the terminals gave or took the data.
#[pyclass(frozen, extends = Closable, module = "mil1553")]
pub struct BusController(Held<Controller>);

#[pymethods]
impl BusController {
    #[new]
    fn new(py: Python<'_>, device: Device) -> PyResult<PyClassInitializer<Self>> {
        Ok(PyClassInitializer::from(Closable).add_subclass(Self(device.seat(py, Controller::open)?)))
    }

    /// Sends 1 to 32 words to a terminal, or with RT 31 to all.
    #[pyo3(signature = (rt, sa, data, *, bus = BUS_A, retries = 0, retry_bus = SAME_BUS))]
    #[pyo3(text_signature = "($self, rt, sa, data, *, bus='A', retries=0, retry_bus='same')")]
    fn send(
        &self,
        py: Python<'_>,
        rt: Checked<Destination>,
        sa: Checked<Subaddress>,
        data: Checked<Data>,
        bus: Checked<Bus>,
        retries: i64,
        retry_bus: Checked<RetryBus>,
    ) -> PyResult<Outcome> {
        self.transfer(py, &Transfer::send(rt, sa, data)?, bus, retries, retry_bus, true)
    }

    /// Reads so many words from a terminal. They are the outcome's `data`.
    #[pyo3(signature = (rt, sa, words, *, bus = BUS_A, retries = 0, retry_bus = SAME_BUS))]
    #[pyo3(text_signature = "($self, rt, sa, words, *, bus='A', retries=0, retry_bus='same')")]
    fn receive(
        &self,
        py: Python<'_>,
        rt: Checked<RtAddress>,
        sa: Checked<Subaddress>,
        words: Checked<WordCount>,
        bus: Checked<Bus>,
        retries: i64,
        retry_bus: Checked<RetryBus>,
    ) -> PyResult<Outcome> {
        self.transfer(py, &Transfer::receive(rt, sa, words), bus, retries, retry_bus, true)
    }

    /// Sends a mode command, by its number or a name such as "synchronize", with the data word that it takes.
    #[pyo3(signature = (rt, code, data = None, *, bus = BUS_A, retries = 0, retry_bus = SAME_BUS))]
    #[pyo3(text_signature = "($self, rt, code, data=None, *, bus='A', retries=0, retry_bus='same')")]
    fn mode(
        &self,
        py: Python<'_>,
        rt: Checked<Destination>,
        code: Checked<ModeCode>,
        data: Option<Checked<u16>>,
        bus: Checked<Bus>,
        retries: i64,
        retry_bus: Checked<RetryBus>,
    ) -> PyResult<Outcome> {
        self.transfer(py, &Transfer::mode(rt, code, data)?, bus, retries, retry_bus, true)
    }

    /// Makes any transfer. Without `check`, a failure is the outcome's `result`, and raises nothing.
    #[pyo3(signature = (transfer, *, bus = BUS_A, retries = 0, retry_bus = SAME_BUS, check = true))]
    #[pyo3(text_signature = "($self, transfer, *, bus='A', retries=0, retry_bus='same', check=True)")]
    fn transfer(
        &self,
        py: Python<'_>,
        transfer: &Transfer,
        bus: Checked<Bus>,
        retries: i64,
        retry_bus: Checked<RetryBus>,
        check: bool,
    ) -> PyResult<Outcome> {
        let mut transaction = Transaction::from(transfer.slot(bus.0, retries)?);
        transaction.retry_bus = retry_bus.0;
        let outcome = Outcome::single(released(py, || self.0.attempt(transaction))?, transfer.0.data());
        match Error::of_outcome(&outcome.outcome) {
            Some(failure) if check => {
                let raised = exception(failure);
                raised.value(py).setattr("outcome", outcome)?;
                Err(raised)
            }
            _ => Ok(outcome),
        }
    }

    /// Starts a schedule, which the card repeats until it is closed. Single transfers go between its slots meanwhile.
    fn run<'py>(&self, py: Python<'py>, schedule: &Schedule) -> PyResult<Bound<'py, RunningSchedule>> {
        let run = released(py, || self.0.run(&schedule.0))?;
        Bound::new(py, RunningSchedule::of(run, self.0.clone()))
    }

    /// Stops its schedule, and gives up the card.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        released(py, || self.0.close())
    }

    fn __repr__(&self) -> String {
        self.0.repr("BusController")
    }
}
