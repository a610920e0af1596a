//! The remote terminal and its events.

use std::path::PathBuf;
use std::sync::Arc;

use lib1553::rt::{self, EventFields, Setup};
use lib1553::{Data, RtAddress, StatusFlags, Subaddress};
use mil1553_capture::direction_name;
use mil1553_host::{Error, Terminal, load_setup};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyMapping, PyTuple};

use crate::arguments::{Checked, Timeout, pairs, typed_list};
use crate::card::{Device, Held, Leave};
use crate::errors::{invalid, released, warn};
use crate::role::EventSource;
use crate::table::Icd;

impl Leave for Terminal {
    fn leave(&self) -> Result<(), Error> {
        self.close();
        Ok(())
    }
}

/// A remote terminal, which answers from now on.
///
/// Every subaddress is legal and transmits zeros, or what `data` has for it; subaddress 30 wraps around. A terminal
/// `file` of `mil1553 rt` has the other settings, such as illegal commands. With `icd`, it sends that table's values.
///
/// It gives an `Event` for each message. Up to 65,536 of them wait to be read.
#[pyclass(frozen, extends = EventSource, module = "mil1553")]
pub struct RemoteTerminal {
    address: RtAddress,
    terminal: Held<Terminal>,
}

#[pymethods]
impl RemoteTerminal {
    #[new]
    #[pyo3(signature = (device, rt, *, data = None, file = None, icd = None))]
    fn new(
        py: Python<'_>,
        device: Device,
        rt: Checked<RtAddress>,
        data: Option<&Bound<'_, PyMapping>>,
        file: Option<PathBuf>,
        icd: Option<&Icd>,
    ) -> PyResult<PyClassInitializer<Self>> {
        let address = rt.0;
        let items: Option<Vec<(Checked<Subaddress>, Checked<Data>)>> =
            data.map(|data| data.items()?.extract()).transpose()?;
        let data: Vec<_> = items.into_iter().flatten().map(|(sa, words)| (sa.0, words.0)).collect();
        let mut setup = match file {
            Some(path) => released(py, || load_setup(&path, address))?,
            None => Setup::new(rt::Config::new(address), &[]).map_err(invalid)?,
        };
        setup.config = Setup::new(setup.config, &data).map_err(invalid)?.config;
        let mut warnings = Vec::new();
        let terminal = device.seat(py, |port| {
            let Some(icd) = icd else { return Terminal::open(port, &setup) };
            let (terminal, remarks) = Terminal::with_table(port, setup, Arc::clone(&icd.0))?;
            warnings = remarks;
            // What is given here goes before the table.
            data.iter().try_for_each(|(sa, words)| terminal.set_data(*sa, words))?;
            Ok(terminal)
        })?;
        warn(py, warnings)?;
        Ok(EventSource::base().add_subclass(Self { address, terminal }))
    }

    /// Its address.
    #[getter]
    fn rt(&self) -> u8 {
        self.address.get()
    }

    /// Changes what a subaddress transmits. Any message that begins afterwards has all of the new data.
    fn set_data(&self, py: Python<'_>, sa: Checked<Subaddress>, data: Checked<Data>) -> PyResult<()> {
        released(py, || self.terminal.set_data(sa.0, &data.0))
    }

    /// Changes parameters of its interface table: `terminal.set(pitch=2.5, gear="up")`.
    #[pyo3(signature = (**values))]
    fn set(&self, py: Python<'_>, values: Option<&Bound<'_, PyDict>>) -> PyResult<()> {
        let items = pairs(values)?;
        warn(py, released(py, || self.terminal.set(&items))?)
    }

    /// Sets these status flags and clears the others: "busy", "service_request", "subsystem_flag", "terminal_flag" or
    /// "instrumentation".
    #[pyo3(signature = (*flags))]
    fn set_flags(&self, py: Python<'_>, flags: &Bound<'_, PyTuple>) -> PyResult<()> {
        let names = typed_list(Some(flags))?;
        let flags: Result<StatusFlags, _> = names.iter().map(|name| lib1553::syntax::host_flag(name)).collect();
        let flags = flags.map_err(invalid)?;
        released(py, || self.terminal.change(|terminal| terminal.set_flags(flags)))
    }

    /// Changes its answer to mode code 16.
    fn set_vector_word(&self, py: Python<'_>, word: Checked<u16>) -> PyResult<()> {
        released(py, || self.terminal.change(|terminal| terminal.set_vector_word(word.0)))
    }

    /// Changes the host's bits of its answer to mode code 19.
    fn set_bit_word(&self, py: Python<'_>, word: Checked<u16>) -> PyResult<()> {
        released(py, || self.terminal.change(|terminal| terminal.set_bit_word(word.0)))
    }

    /// The oldest event, or None if none comes within `timeout` seconds. `DataLoss` stands for those that are missing.
    #[pyo3(signature = (timeout = Timeout::USUAL), text_signature = "($self, timeout=10.0)")]
    fn wait(&self, py: Python<'_>, timeout: Timeout) -> PyResult<Option<Event>> {
        released(py, || {
            // Those without fields are of a monitor in the same chip, which cannot be asked for here.
            let event = self.terminal.wait(timeout.0)?;
            Ok(event.and_then(|event| {
                Some(Event { address: self.address, event, fields: EventFields::of(self.address, event)? })
            }))
        })
    }

    /// Leaves the bus.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        released(py, || self.terminal.close())
    }

    fn __repr__(&self) -> String {
        self.terminal.repr(format_args!("RemoteTerminal {}", self.address))
    }
}

/// Something that has happened at a terminal. Its attributes are the fields of `mil1553 rt --json`.
///
/// One that does not apply, or that the chip does not keep, is None.
#[pyclass(frozen, module = "mil1553")]
pub struct Event {
    pub address: RtAddress,
    pub event: rt::Event,
    fields: EventFields,
}

#[pymethods]
impl Event {
    /// "received", "transmitted", "mode", "illegal" or "invalid".
    #[getter]
    fn event(&self) -> &'static str {
        self.fields.event
    }

    /// The terminal's address.
    #[getter]
    fn rt(&self) -> u8 {
        self.fields.rt
    }

    /// The subaddress.
    #[getter]
    fn sa(&self) -> Option<u8> {
        self.fields.sa
    }

    /// "receive" or "transmit".
    #[getter]
    fn direction(&self) -> Option<&'static str> {
        self.fields.direction.map(direction_name)
    }

    /// The code of a mode command.
    #[getter]
    fn mode_code(&self) -> Option<u8> {
        self.fields.mode_code
    }

    /// The data words that it has received.
    #[getter]
    fn data(&self) -> Vec<u16> {
        self.fields.data.to_vec()
    }

    /// "A" or "B".
    #[getter]
    fn bus(&self) -> Option<String> {
        self.fields.bus.map(|bus| bus.to_string())
    }

    /// Whether it was a broadcast.
    #[getter]
    fn broadcast(&self) -> Option<bool> {
        self.fields.broadcast
    }

    /// Whether the data came from another terminal.
    #[getter]
    fn rt_to_rt(&self) -> Option<bool> {
        self.fields.rt_to_rt
    }

    /// The chip's 16-bit count of 64 us ticks at the start of the message.
    #[getter]
    fn time_tag(&self) -> Option<u16> {
        self.fields.time_tag
    }

    fn __repr__(&self) -> String {
        format!("<mil1553.Event {}>", self.fields)
    }
}
