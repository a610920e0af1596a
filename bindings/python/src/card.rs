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

    /// Finishes what needs the other roles to be there.
    fn settle(&self) -> Result<(), Error> {
        Ok(())
    }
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

/// The place of a card's role.
///
/// Nothing is dropped under its lock or that of [`Seats`], because dropping a role can release the GIL.
type Seat = Arc<Mutex<Option<AnyRole>>>;

fn role_in(seat: &Seat) -> Option<AnyRole> {
    let role = seat.lock().unwrap_or_else(PoisonError::into_inner).clone();
    role.filter(|role| !role.is_closed())
}

/// The seats of a virtual bus. They keep their roles on it for as long as the bus or any of those roles is referred to.
#[derive(Clone, Default)]
pub struct Seats(Arc<Mutex<Vec<Seat>>>);

impl Seats {
    pub fn card(&self, port: Port) -> Card {
        let card = Card { seats: self.clone(), ..Card::at(port) };
        let is_free = |seat: &mut Seat| Arc::strong_count(seat) == 1 && role_in(seat).is_none();
        let mut seats = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let free: Vec<_> = seats.extract_if(.., is_free).collect();
        seats.push(Arc::clone(&card.seat));
        drop(seats);
        drop(free);
        card
    }
}

/// A role, as its Python object holds it.
pub struct Held<R> {
    seated: Arc<Seated<R>>,
    seats: Seats,
}

impl<R> Clone for Held<R> {
    fn clone(&self) -> Self {
        Self { seated: Arc::clone(&self.seated), seats: self.seats.clone() }
    }
}

impl<R> Deref for Held<R> {
    type Target = Seated<R>;

    fn deref(&self) -> &Seated<R> {
        &self.seated
    }
}

/// One card, or one channel of a card. It has one role at a time, and is free again once that is closed.
///
/// `VirtualBus.card()` gives a mock card. `Card(device)` takes any name that `-d` does; a role takes that name too.
#[pyclass(frozen, module = "mil1553")]
pub struct Card {
    port: Port,
    seat: Seat,
    seats: Seats,
}

impl Card {
    pub fn at(port: Port) -> Self {
        Self { port, seat: Seat::default(), seats: Seats::default() }
    }

    fn role(&self) -> Option<AnyRole> {
        role_in(&self.seat)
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
    ) -> PyResult<Held<R>> {
        let role = released(py, || open(self.free_port()?))?;
        let seated = Arc::new(Seated { device: self.port.to_string(), has_left: AtomicBool::new(false), role });
        let earlier =
            self.seat.lock().unwrap_or_else(PoisonError::into_inner).replace(Arc::<Seated<R>>::clone(&seated));
        drop(earlier);
        Ok(Held { seated, seats: self.seats.clone() })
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

    /// Closes its role, if it has one. Whatever that has received and nobody has read is discarded.
    fn free(&self, py: Python<'_>) -> PyResult<()> {
        released(py, || self.role().map_or(Ok(()), |role| role.close()))
    }

    /// Has a packet end send what is queued.
    fn _settle(&self, py: Python<'_>) -> PyResult<()> {
        released(py, || self.role().map_or(Ok(()), |role| role.role.settle()))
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
