//! What became of a message.

use lib1553::bc;
use lib1553::{Command, Data, ModeCode, Status, Subaddress};
use mil1553_capture::direction_name;
use mil1553_host::Report;
use pyo3::prelude::*;

/// What became of a message, after its last try. Its attributes are the fields of `mil1553 send --json`.
#[pyclass(frozen, module = "mil1553")]
pub struct Outcome {
    pub outcome: bc::Outcome,
    /// The bus controller's own data, where that is known.
    pub sent: Data,
    /// The number of its minor frame, if it is from a schedule.
    #[pyo3(get)]
    frame: Option<u64>,
    /// The name of its slot, if it is from a schedule.
    #[pyo3(get)]
    name: Option<String>,
    /// What was wrong with it, or not as its schedule file expects; or None.
    #[pyo3(get)]
    failure: Option<String>,
}

impl Outcome {
    pub fn single(outcome: bc::Outcome, sent: &[u16]) -> Self {
        let failure = outcome.failure().map(|cause| cause.to_string());
        Self { outcome, sent: Data::new(sent).unwrap_or_default(), frame: None, name: None, failure }
    }

    pub fn scheduled(Report { frame, name, outcome, failure }: Report) -> Self {
        let failure = failure.map(|failure| failure.to_string());
        Self { outcome, sent: Data::default(), frame: Some(frame), name, failure }
    }

    fn response(&self) -> bc::Response {
        self.outcome.result.unwrap_or_default()
    }
}

#[pymethods]
impl Outcome {
    /// "ok", "no_response", "invalid_response", "busy" or "refused"; in a schedule also "skipped" or "unknown".
    #[getter]
    fn result(&self) -> &'static str {
        self.outcome.result_name()
    }

    /// The data words that a terminal sent.
    #[getter]
    fn data(&self) -> Vec<u16> {
        self.response().data.to_vec()
    }

    /// The status word; in RT to RT, the transmitter's.
    #[getter]
    fn status(&self) -> Option<u16> {
        self.response().status.map(Status::bits)
    }

    /// The receiver's status word in RT to RT.
    #[getter]
    fn second_status(&self) -> Option<u16> {
        self.response().second_status.map(Status::bits)
    }

    /// The names of the flags in the status words, such as "service_request".
    #[getter]
    fn flags(&self) -> Vec<&'static str> {
        self.response().flags().names().collect()
    }

    /// How often it was sent, if the card can tell.
    #[getter]
    fn tries(&self) -> Option<u8> {
        self.outcome.tries
    }

    /// The bus of the first try.
    #[getter]
    fn bus(&self) -> String {
        self.outcome.bus.to_string()
    }

    /// The bus that carried the valid response, if there is one and the card can tell.
    #[getter]
    fn answered_on(&self) -> Option<String> {
        self.outcome.answered_on.map(|bus| bus.to_string())
    }

    /// The address of the first command; 31 for a broadcast.
    #[getter]
    fn rt(&self) -> u8 {
        self.outcome.command.destination().get()
    }

    /// "receive" or "transmit", as the terminal sees it.
    #[getter]
    fn direction(&self) -> &'static str {
        direction_name(self.outcome.command.direction())
    }

    /// The subaddress; None for a mode command.
    #[getter]
    fn sa(&self) -> Option<u8> {
        self.outcome.command.subaddress().map(Subaddress::get)
    }

    /// The code of a mode command.
    #[getter]
    fn mode_code(&self) -> Option<u8> {
        self.outcome.command.mode_code().map(ModeCode::get)
    }

    /// How many data words the command calls for.
    #[getter]
    fn word_count(&self) -> usize {
        self.outcome.command.data_words()
    }

    /// The transmitter's address in RT to RT.
    #[getter]
    fn transmit_rt(&self) -> Option<u8> {
        self.outcome.transmit_command.map(|command| command.destination().get())
    }

    /// The transmitter's subaddress in RT to RT.
    #[getter]
    fn transmit_sa(&self) -> Option<u8> {
        self.outcome.transmit_command.map(Command::subaddress_field)
    }

    fn __repr__(&self) -> String {
        let name = self.name.as_ref().map(|name| format!("{name}: ")).unwrap_or_default();
        format!("<mil1553.Outcome {name}{}>", self.outcome)
    }
}
