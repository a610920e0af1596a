//! A virtual bus that several processes, threads and virtual machines share.
//!
//! [`open`](crate::open) with `mock:NAME` plugs a new card into the bus `NAME`, and starts that
//! bus if it is not running. A [`Server`] is such a bus, a [`Control`] reaches one from outside,
//! and a [`PrivateBus`] is one that nobody else can name, for tests with several threads.
//!
//! ```
//! use lib1553::shared::PrivateBus;
//!
//! let bus = PrivateBus::new()?;
//! let mut card = bus.card()?;
//! std::thread::spawn(move || card.self_test()).join().expect("the thread panicked")?;
//! # Ok::<(), lib1553::Error>(())
//! ```

mod arrivals;
mod commands;
mod config;
mod control;
mod open;
mod private;
mod seat;
mod server;
mod status;
#[doc(hidden)]
pub mod taps;
#[cfg(test)]
mod tests;

pub use config::{Config, Pace};
pub use control::{ActiveFault, Control, running};
pub use open::{OpenOptions, bus_name, open};
pub use private::PrivateBus;
pub use server::Server;
pub use status::{BusStatus, CardStatus, Role};

use mil1553_driver::shared::Endpoint;

fn refused(endpoint: &Endpoint, cause: impl Into<String>) -> crate::Error {
    endpoint.refusal(cause).into()
}
