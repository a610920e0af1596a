//! The bus monitor.

use lib1553::Destination;
use lib1553::monitor::Config;
use mil1553_capture::Record;
use mil1553_host::{self as host, Error};
use pyo3::prelude::*;

use crate::arguments::{Timeout, typed_list};
use crate::card::{Device, Held, Leave};
use crate::errors::{invalid, released};
use crate::message::Message;
use crate::role::EventSource;

impl Leave for host::Monitor {
    fn leave(&self) -> Result<(), Error> {
        self.close();
        Ok(())
    }
}

/// A bus monitor, which gives a `Message` for each one on the bus, or for those of the addresses `rt`.
///
/// Up to 65,536 messages wait to be read. A card's times have steps of 64 us, and it measures no response times;
/// `VirtualBus.tap()` gives a monitor that is exact.
#[pyclass(frozen, extends = EventSource, module = "mil1553")]
pub struct Monitor(Held<host::Monitor>);

impl Monitor {
    pub fn of(monitor: Held<host::Monitor>) -> PyClassInitializer<Self> {
        EventSource::base().add_subclass(Self(monitor))
    }
}

#[pymethods]
impl Monitor {
    #[new]
    #[pyo3(signature = (device, *, rt = None))]
    fn new(py: Python<'_>, device: Device, rt: Option<&Bound<'_, PyAny>>) -> PyResult<PyClassInitializer<Self>> {
        let mut config = Config::new();
        if rt.is_some() {
            let addresses: Result<Vec<Destination>, _> = typed_list(rt)?.iter().map(|rt| rt.parse()).collect();
            let addresses = addresses.map_err(invalid)?;
            if addresses.is_empty() {
                return Err(invalid("`rt` has no address, so nothing would be recorded"));
            }
            config = config.terminals(addresses);
        }
        Ok(Self::of(device.seat(py, |port| host::Monitor::open(port, &config))?))
    }

    /// The oldest message, or None if none comes within `timeout` seconds. `DataLoss` stands for those that are missing.
    #[pyo3(signature = (timeout = Timeout::USUAL), text_signature = "($self, timeout=10.0)")]
    fn wait(&self, py: Python<'_>, timeout: Timeout) -> PyResult<Option<Message>> {
        Ok(released(py, || self.0.wait(timeout.0))?.map(|message| Message::of(&Record::from(&message))))
    }

    /// Gives up the card.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        released(py, || self.0.close())
    }

    fn __repr__(&self) -> String {
        self.0.repr("Monitor")
    }
}
