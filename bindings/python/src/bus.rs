//! The virtual bus: its cards, time and faults.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use lib1553::mock::{self, Variants};
use mil1553_host::{self as host, Port, SharedBus, Simulation};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::arguments::{Checked, pairs, typed_list};
use crate::card::{Card, Seats};
use crate::errors::{exception, invalid, released};
use crate::monitor::Monitor;

#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
enum Site {
    Own(Simulation),
    Shared(SharedBus),
}

impl Site {
    fn port(&self) -> Port {
        match self {
            Self::Own(simulation) => Port::Simulated(simulation.clone()),
            Self::Shared(bus) => bus.port(),
        }
    }

    fn faults(&self) -> Result<BTreeMap<u64, String>, host::Error> {
        Ok(match self {
            Self::Own(own) => own.bus().faults().iter().map(|(id, fault)| (id.get(), fault.to_string())).collect(),
            Self::Shared(bus) => bus.control().faults()?.iter().map(|one| (one.id, one.fault.to_string())).collect(),
        })
    }

    fn remove(&self, number: u64) -> Result<(), host::Error> {
        match self {
            Self::Own(own) => {
                let found = own.bus().faults().into_iter().find(|(id, _)| id.get() == number);
                found.map(|(id, _)| own.bus().remove_fault(id));
            }
            Self::Shared(bus) => {
                // It may have had its last hit.
                if let Err(error) = bus.control().remove_fault(number)
                    && self.faults()?.contains_key(&number)
                {
                    return Err(error.into());
                }
            }
        }
        Ok(())
    }
}

/// A simulation of buses A and B, for mock cards.
///
/// Without a name, it is this program's own and runs in virtual time: that passes only in `run_for` and while a role
/// waits, as fast as it computes. `variants` are those of `mil1553 bus --list-variants`.
///
/// With a name, it is the shared bus of `-d mock:NAME`, which keeps pace with the wall clock.
#[pyclass(frozen, module = "mil1553")]
pub struct VirtualBus {
    site: Arc<Site>,
    seats: Seats,
}

#[pymethods]
impl VirtualBus {
    #[new]
    #[pyo3(signature = (name = None, *, variants = None))]
    fn new(py: Python<'_>, name: Option<&str>, variants: Option<&Bound<'_, PyAny>>) -> PyResult<Self> {
        let variants = typed_list(variants)?;
        let site = match name {
            Some(_) if !variants.is_empty() => {
                return Err(invalid("a shared bus gets its variants from `mil1553 bus NAME --variant`"));
            }
            Some(name) => Site::Shared(released(py, || SharedBus::join(name))?),
            None => {
                let variants: Result<Variants, _> = variants.iter().map(|name| name.parse::<mock::Variant>()).collect();
                Site::Own(Simulation::new(mock::VirtualBus::with_variants(variants.map_err(invalid)?)))
            }
        };
        Ok(Self { site: Arc::new(site), seats: Seats::default() })
    }

    /// A new card on this bus, for one role. That stays until it is closed, while the bus or any of its roles is in use.
    fn card(&self) -> Card {
        self.seats.card(self.site.port())
    }

    /// Starts to record every message as it is on the wire, with exact times, response times and kinds of error.
    fn tap<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, Monitor>> {
        Bound::new(py, Monitor::of(Card::at(self.site.port()).seat(py, host::Monitor::tap)?))
    }

    /// Bus time in nanoseconds.
    #[getter]
    fn time_ns(&self, py: Python<'_>) -> u128 {
        let now = py.detach(|| match &*self.site {
            Site::Own(simulation) => simulation.bus().now(),
            Site::Shared(bus) => bus.now(),
        });
        now.as_nanos()
    }

    /// Lets `seconds` of bus time pass. Terminals, schedules and packet ends work meanwhile.
    fn run_for(&self, py: Python<'_>, seconds: Checked<Duration>) -> PyResult<()> {
        released(py, || match &*self.site {
            Site::Own(simulation) => simulation.run_for(seconds.0),
            Site::Shared(bus) => bus.run_for(seconds.0),
        })
    }

    /// Puts a fault in force, until it is removed or has hit `times` times. `with` removes it at the end of its block.
    ///
    /// Kinds and keywords are those of `mil1553 fault`: `inject("parity", word=1, rt=5, times=1)`, or
    /// `inject("cut-bus", bus="A")`.
    #[pyo3(signature = (kind, /, **details))]
    fn inject(&self, py: Python<'_>, kind: &str, details: Option<&Bound<'_, PyDict>>) -> PyResult<Fault> {
        let text = format!("{} {}", kind.replace('_', "-"), pairs(details)?.join(" "));
        let fault = host::parse_fault(&text).map_err(exception)?;
        let number = released(py, || match &*self.site {
            Site::Own(simulation) => Ok(simulation.bus().inject(fault)?.get()),
            Site::Shared(bus) => Ok(bus.control().inject(fault)?),
        })?;
        Ok(Fault { site: Arc::clone(&self.site), number, text: fault.to_string() })
    }

    /// The faults that are in force.
    fn faults(&self, py: Python<'_>) -> PyResult<Vec<Fault>> {
        let faults = released(py, || self.site.faults())?;
        Ok(faults.into_iter().map(|(number, text)| Fault { site: Arc::clone(&self.site), number, text }).collect())
    }

    /// Damages one bit in this share of all words, drawn from `seed`. A rate of 0 ends that.
    #[pyo3(signature = (rate, seed = 0))]
    fn set_word_error_rate(&self, py: Python<'_>, rate: f64, seed: u64) -> PyResult<()> {
        if !(0.0..=1.0).contains(&rate) {
            return Err(invalid(format_args!("a word error rate of {rate} is out of range (0 to 1)")));
        }
        released(py, || {
            match &*self.site {
                Site::Own(simulation) => simulation.bus().set_word_error_rate(rate, seed),
                Site::Shared(bus) => bus.control().set_word_error_rate(rate, seed)?,
            }
            Ok(())
        })
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        let name = if let Site::Shared(bus) = &*self.site { format!(" {}", bus.port()) } else { String::new() };
        format!("<mil1553.VirtualBus{name} at {:.6} s>", Duration::from_nanos(self.time_ns(py) as u64).as_secs_f64())
    }
}

/// A fault on a virtual bus. `with` removes it at the end of its block.
#[pyclass(frozen, module = "mil1553")]
pub struct Fault {
    site: Arc<Site>,
    number: u64,
    text: String,
}

#[pymethods]
impl Fault {
    /// Ends it, unless it has ended.
    fn remove(&self, py: Python<'_>) -> PyResult<()> {
        released(py, || self.site.remove(self.number))
    }

    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, py: Python<'_>, _exception: &Bound<'_, PyTuple>) -> PyResult<()> {
        self.remove(py)
    }

    fn __repr__(&self) -> String {
        format!("<mil1553.Fault {}: {}>", self.number, self.text)
    }
}
