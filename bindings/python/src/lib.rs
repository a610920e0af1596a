//! The native part of the Python package. It only translates: the logic is in `mil1553-host` and below.
//!
//! Every call that can wait or take a lock releases the GIL, because a wait takes the GIL now and then to look for
//! Ctrl-C. The comments on classes and methods are their docstrings.

mod arguments;
mod bus;
mod card;
mod columns;
mod controller;
mod errors;
mod message;
mod monitor;
mod outcome;
mod packets;
mod recording;
mod role;
mod schedule;
mod table;
mod terminal;
mod transfer;
mod validation;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        bus::{Fault, VirtualBus},
        card::Card,
        columns::Chunks,
        controller::BusController,
        message::Message,
        monitor::Monitor,
        outcome::Outcome,
        packets::PacketEnd,
        recording::{Reader, Writer, read},
        role::{Closable, EventSource},
        schedule::{RunningSchedule, Schedule, Slot},
        table::Icd,
        terminal::{Event, RemoteTerminal},
        transfer::Transfer,
        validation::{Verdict, validate, validation_tests},
    };

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        mil1553_host::end_waits_when(crate::errors::has_signal_raised);
        crate::errors::import_all(module.py());
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}

/// What the command prints with `--json`, as dictionaries and lists.
fn as_in_json<'py>(py: Python<'py>, value: &impl serde::Serialize) -> PyResult<Bound<'py, PyAny>> {
    let text = serde_json::to_string(value).map_err(errors::invalid)?;
    py.import("json")?.call_method1("loads", (text,))
}
