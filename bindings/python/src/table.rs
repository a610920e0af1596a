//! Interface tables.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use mil1553_capture::parameters::{Encoding, Reading};
use mil1553_host::{Error, Plan, transfer_with, words_with};
use mil1553_icd::{self as icd, Settings};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arguments::pairs;
use crate::as_in_json;
use crate::errors::{exception, file_error, invalid, released, warn};
use crate::message::Message;
use crate::outcome::Outcome;
use crate::schedule::Schedule;
use crate::terminal::Event;
use crate::transfer::Transfer;

#[derive(FromPyObject)]
enum Seen<'py> {
    Message(PyRef<'py, Message>),
    Outcome(PyRef<'py, Outcome>),
    Event(PyRef<'py, Event>),
}

/// An interface table in CSV, TSV, XLSX, ODS or TOML: named messages and their engineering values.
///
/// The keywords are the options that go with `--icd`. What was ignored or assumed gives an `InputWarning`.
#[pyclass(frozen, module = "mil1553")]
pub struct Icd(pub Arc<icd::Icd>);

impl Icd {
    fn decoded(&self, seen: &Seen<'_>) -> (Option<&str>, Vec<Reading<'_>>) {
        let decoded = match seen {
            Seen::Message(message) => {
                let (table, record) = (self.0.parameters(), message.0.record());
                return (table.message_name(&record), table.readings(&record).collect());
            }
            Seen::Outcome(outcome) => self.0.decode_outcome(&outcome.outcome, &outcome.sent),
            Seen::Event(event) => self.0.decode_event(event.address, &event.event),
        };
        (decoded.message, decoded.parameters)
    }
}

#[pymethods]
impl Icd {
    #[new]
    #[pyo3(signature = (path, *, sheet = None, bit_numbering = None, first_word = None))]
    fn new(
        py: Python<'_>,
        path: PathBuf,
        sheet: Option<String>,
        bit_numbering: Option<&str>,
        first_word: Option<i64>,
    ) -> PyResult<Self> {
        let mut settings = Settings::default();
        settings.sheet = sheet;
        settings.bit_numbering = bit_numbering.map(str::parse).transpose().map_err(invalid)?;
        settings.first_word = first_word.map(|word| word.to_string().parse()).transpose().map_err(invalid)?;
        let file = py.detach(|| File::open(&path)).map_err(|cause| file_error(&path, &cause))?;
        let refusal = |cause| Error::invalid(format_args!("{}: {cause}", path.display()));
        let table = released(py, || icd::Icd::read(file, &settings).map_err(refusal))?;
        warn(py, table.notes().iter().map(|note| format!("{}: {note}", path.display())))?;
        Ok(Self(Arc::new(table)))
    }

    /// The names of its messages, in the order of the file.
    #[getter]
    fn messages(&self) -> Vec<&str> {
        self.0.messages().iter().map(icd::Message::name).collect()
    }

    /// The names of its parameters, in the order of the file.
    #[getter]
    fn parameters(&self) -> Vec<&str> {
        self.0.parameters().iter().map(|parameter| parameter.name()).collect()
    }

    /// For each of `parameters`, whether it is text.
    #[getter]
    fn _are_text(&self) -> Vec<bool> {
        self.0.parameters().iter().map(|parameter| parameter.definition().field.encoding == Encoding::Text).collect()
    }

    /// The addresses of its terminals.
    #[getter]
    fn terminals(&self) -> Vec<u16> {
        self.0.terminals().iter().map(|address| address.get().into()).collect()
    }

    /// The data words of a message, with these values and otherwise the table's.
    #[pyo3(signature = (message, /, **values))]
    fn encode(&self, message: &str, values: Option<&Bound<'_, PyDict>>) -> PyResult<Vec<u16>> {
        words_with(&self.0, message, &pairs(values)?).map_err(exception)
    }

    /// A message for `BusController.transfer`, with these values and otherwise the table's.
    #[pyo3(signature = (message, /, **values))]
    fn transfer(&self, message: &str, values: Option<&Bound<'_, PyDict>>) -> PyResult<Transfer> {
        transfer_with(&self.0, message, &pairs(values)?).map(Transfer).map_err(exception)
    }

    /// The schedule of its rates, which sends its values.
    fn schedule(&self, py: Python<'_>) -> PyResult<Schedule> {
        let (plan, remarks) = released(py, || Plan::of_table(&self.0))?;
        warn(py, remarks)?;
        Ok(Schedule(plan))
    }

    /// Its name for a `Message`, an `Outcome` or an `Event`; None if it has none.
    fn name_of(&self, seen: Seen<'_>) -> Option<&str> {
        self.decoded(&seen).0
    }

    /// The values in a `Message`, an `Outcome` or an `Event`, by name. One with an error has none.
    ///
    /// An enumeration gives the name of its state, and an invalid value is None. The outcome of a schedule has only
    /// the values that a terminal sent, since the card keeps no copy of the controller's own.
    fn decode<'py>(&self, py: Python<'py>, seen: Seen<'py>) -> PyResult<Bound<'py, PyDict>> {
        use mil1553_capture::parameters::Value;

        let values = PyDict::new(py);
        for reading in self.decoded(&seen).1 {
            let name = reading.parameter.name();
            match (reading.state, reading.value) {
                (Some(state), _) => values.set_item(name, state),
                (None, Value::Integer(number)) => values.set_item(name, number),
                (None, Value::Text(text)) => values.set_item(name, text.as_str()),
                (None, value) => values.set_item(name, value.to_f64()),
            }?;
        }
        Ok(values)
    }

    /// The same in full, as the `parameters` of the command's JSON: "name", "value", "state", "unit", "alarm" and "raw".
    fn readings<'py>(&self, py: Python<'py>, seen: Seen<'py>) -> PyResult<Bound<'py, PyAny>> {
        as_in_json(py, &self.decoded(&seen).1)
    }

    fn __repr__(&self) -> String {
        let (messages, parameters) = (self.0.messages().len(), self.0.parameters().iter().len());
        format!("<mil1553.Icd; messages: {messages}, parameters: {parameters}>")
    }
}
