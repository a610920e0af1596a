//! Cards, and the roles that are on them.

use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use mil1553_host::{Error, Kind, Port};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::errors::released;

/// A role that can be taken off its card.
pub trait Leave: Send + Sync + 'static {
    /// Leaves the bus, even if it fails.
    fn leave(&self) -> Result<(), Error>;
}

/// A role with the name of its card.
pub struct Seated<R: ?Sized> {
    device: String,
    has_left: AtomicBool,
    role: R,
}

impl<R: Leave + ?Sized> Seated<R> {
    pub fn close(&self) -> Result<(), Error> {
        let result = self.role.leave();
        self.has_left.store(true, Ordering::Release);
        result
    }

    pub fn is_closed(&self) -> bool {
        self.has_left.load(Ordering::Acquire)
    }

    /// For example `<mil1553.Monitor on mock:lab, closed>`.
    pub fn repr(&self, what: impl std::fmt::Display) -> String {
        format!("<mil1553.{what} on {}{}>", self.device, if self.is_closed() { ", closed" } else { "" })
    }
}

impl<R> Deref for Seated<R> {
    type Target = R;

    fn deref(&self) -> &R {
        &self.role
    }
}

type AnyRole = Arc<Seated<dyn Leave>>;

/// One card, or one channel of a card. It has one role at a time, and is free again once that is closed.
///
/// `VirtualBus.card()` gives a mock card. `Card(device)` takes any name that `-d` does; a role takes that name too.
#[pyclass(frozen, module = "mil1553")]
#[derive(Clone)]
pub struct Card {
    port: Port,
    role: Arc<Mutex<Option<AnyRole>>>,
}

impl Card {
    pub fn at(port: Port) -> Self {
        Self { port, role: Arc::default() }
    }

    fn role(&self) -> Option<AnyRole> {
        self.role.lock().unwrap_or_else(PoisonError::into_inner).clone().filter(|role| !role.is_closed())
    }

    /// Whether it has a role, or may yet get one through a clone.
    pub fn is_wanted(&self) -> bool {
        self.in_use() || Arc::strong_count(&self.role) > 1
    }

    pub fn free_port(&self) -> Result<&Port, Error> {
        if self.role().is_some() {
            return Err(Error::new(Kind::Unavailable, "the card has a role already; close that, or take another card"));
        }
        Ok(&self.port)
    }

    /// Gives it the role that `open` makes.
    pub fn seat<R: Leave>(
        &self,
        py: Python<'_>,
        open: impl FnOnce(&Port) -> Result<R, Error> + Send,
    ) -> PyResult<Arc<Seated<R>>> {
        let role = released(py, || open(self.free_port()?))?;
        let seated = Arc::new(Seated { device: self.port.to_string(), has_left: AtomicBool::new(false), role });
        *self.role.lock().unwrap_or_else(PoisonError::into_inner) = Some(Arc::<Seated<R>>::clone(&seated));
        Ok(seated)
    }
}

#[pymethods]
impl Card {
    #[new]
    fn new(device: String) -> Self {
        Self::at(Port::Named(device))
    }

    /// Whether a role is on it.
    #[getter]
    fn in_use(&self) -> bool {
        self.role().is_some()
    }

    /// Closes its role, if it has one.
    fn free(&self, py: Python<'_>) -> PyResult<()> {
        released(py, || self.role().map_or(Ok(()), |role| role.close()))
    }

    fn __repr__(&self) -> String {
        format!("<mil1553.Card on {}>", self.port)
    }
}

/// The argument `device`: a name or a `Card`.
pub struct Device(Py<Card>);

impl Deref for Device {
    type Target = Card;

    fn deref(&self) -> &Card {
        self.0.get()
    }
}

impl FromPyObject<'_, '_> for Device {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if let Ok(name) = object.extract() {
            return Py::new(object.py(), Card::new(name)).map(Self);
        }
        let refusal = |_| PyTypeError::new_err("expected a name such as \"mock:lab\", or VirtualBus().card()");
        object.extract().map(Self).map_err(refusal)
    }
}
