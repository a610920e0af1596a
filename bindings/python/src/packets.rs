//! Either end of any packet protocol. `mil1553.packets` has a class for each.

use std::ops::Deref;
use std::path::PathBuf;

use lib1553::RtAddress;
use mil1553_host::{self as host, Kind, Protocol, Settings, Side};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyDict;

use crate::arguments::{Checked, Timeout};
use crate::as_in_json;
use crate::card::{Device, Held, Leave};
use crate::errors::{self, close_unclosed, invalid, released};
use crate::role::Closable;

/// An end that, like a file, is closed in good order when nothing refers to it.
struct Closing(host::PacketEnd);

impl Deref for Closing {
    type Target = host::PacketEnd;

    fn deref(&self) -> &host::PacketEnd {
        &self.0
    }
}

impl Closing {
    /// Leaves the bus, after sending what is queued if it `lingers`. The packets that were never read stay.
    fn leave_bus(&self, lingers: bool) -> Result<(), host::Error> {
        let settled = if lingers { self.settle() } else { Ok(()) };
        let stopped = self.stop();
        settled.and(stopped)
    }
}

impl Leave for Closing {
    fn leave(&self) -> Result<(), host::Error> {
        let left = self.leave_bus(true);
        self.discard();
        left
    }

    fn settle(&self) -> Result<(), host::Error> {
        // Whatever else has ended it, stopping it tells.
        self.linger().or_else(|error| if error.kind == Kind::Interrupted { Err(error) } else { Ok(()) })
    }
}

impl Drop for Closing {
    fn drop(&mut self) {
        close_unclosed("a packet end", || {
            self.leave_bus(true).map_err(|error| error.message)?;
            match self.discard().len() {
                0 => Ok(()),
                unread => Err(format!("{unread} packets were never read")),
            }
        });
    }
}

/// One end of a packet protocol, which sends and receives whole CCSDS packets.
#[pyclass(frozen, subclass, extends = Closable, module = "mil1553._native")]
pub struct PacketEnd(Held<Closing>);

#[pymethods]
impl PacketEnd {
    #[new]
    fn new(
        py: Python<'_>,
        device: Device,
        protocol: &str,
        is_controller: bool,
        profile: Option<PathBuf>,
        rt: Option<Checked<RtAddress>>,
    ) -> PyResult<PyClassInitializer<Self>> {
        let protocol = match protocol {
            "sdbp" => Protocol::Sdbp,
            "ctdb" => Protocol::Ctdb,
            "ecss" => Protocol::Ecss,
            other => return Err(invalid(format_args!("{other:?} is not sdbp, ctdb or ecss"))),
        };
        let side = if is_controller { Side::Controller } else { Side::Terminal };
        let settings = Settings { protocol, side, profile, rt: rt.map(|rt| rt.0) };
        let end = device.seat(py, |port| host::PacketEnd::open(port, &settings).map(Closing))?;
        Ok(PyClassInitializer::from(Closable).add_subclass(Self(end)))
    }

    /// Queues a packet. If the queue is still full after `timeout` seconds, it raises `Timeout` and sends nothing.
    ///
    /// `stream` is for a terminal's other packets: "events" or "events_b" in SDBP, "tm_high" or "cmd_tx" in CTDB.
    #[pyo3(signature = (packet, timeout = Timeout::USUAL, *, stream = None))]
    #[pyo3(text_signature = "($self, packet, timeout=10.0, *, stream=None)")]
    fn send(&self, py: Python<'_>, packet: PyBackedBytes, timeout: Timeout, stream: Option<&str>) -> PyResult<()> {
        released(py, || self.0.send(stream, &packet, timeout.0))
    }

    /// The oldest packet from the other end. It raises `Timeout` if none comes within `timeout` seconds.
    #[pyo3(signature = (timeout = Timeout::USUAL), text_signature = "($self, timeout=10.0)")]
    fn receive(&self, py: Python<'_>, timeout: Timeout) -> PyResult<Vec<u8>> {
        let too_late = || errors::Timeout::new_err(format!("no packet came within {:?}", timeout.0));
        Ok(released(py, || self.0.receive(timeout.0))?.ok_or_else(too_late)?.octets)
    }

    /// Waits until the other end has taken every packet that was sent, or raises `Timeout` or `DataLoss`.
    ///
    /// In a mode without acknowledgement, such as SDBP's burst, only the receiving end can know of a loss.
    #[pyo3(signature = (timeout = Timeout::USUAL), text_signature = "($self, timeout=10.0)")]
    fn flush(&self, py: Python<'_>, timeout: Timeout) -> PyResult<()> {
        released(py, || self.0.flush(timeout.0))
    }

    /// What has become of the packets of each stream, such as "tm" and "tc", as in the `streams` of the command's JSON.
    fn accounts<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let accounts = PyDict::new(py);
        for account in released(py, || self.0.accounts())? {
            accounts.set_item(account.stream(), as_in_json(py, &account)?)?;
        }
        Ok(accounts)
    }

    /// Leaves the bus, and gives the packets that it has received and nobody has read.
    ///
    /// With `flush`, it first sends what is queued, for as long as the other end takes it. It raises `DataLoss` if a
    /// packet has not left, or there are losses that nothing has raised yet; that has the packets as `unread`.
    #[pyo3(signature = (*, flush = true))]
    fn close(&self, py: Python<'_>, flush: bool) -> PyResult<Vec<Vec<u8>>> {
        let left = released(py, || self.0.leave_bus(flush));
        let unread: Vec<_> = py.detach(|| self.0.discard()).into_iter().map(|arrival| arrival.octets).collect();
        released(py, || self.0.close())?;
        match left {
            Ok(()) => Ok(unread),
            Err(raised) => {
                raised.value(py).setattr("unread", unread)?;
                Err(raised)
            }
        }
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        Ok(this.get().0.repr(this.get_type().name()?))
    }
}
