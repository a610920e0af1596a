//! The IAE/DLR Measurement Bus: one master and up to 14 slaves on a clock line and a data line.
//!
//! The core needs neither `std` nor an allocator. [`packet`] has the wire formats, and
//! [`Master`], [`Slave`] and [`Guardian`] are state machines that advance by half a bit at a time.
//! The `std` feature, on by default, adds the line `simulation` and the telemetry `frame` generator.
//!
//! ```
//! # #[cfg(feature = "std")] {
//! use measurement_bus::modules::Digital;
//! use measurement_bus::packet::{Address, Answer, Command};
//! use measurement_bus::simulation::{BitRate, Bus};
//!
//! let mut bus = Bus::new(BitRate::MAX);
//! let switches = Address::new(3).unwrap();
//! bus.attach(switches, Digital::new([0x0A5A]));
//! let answer = bus.exchange(switches, Command::SendLastSample { channel: 0 });
//! assert_eq!(answer, Ok(Some(Answer::LastSample(0x0A5A))));
//! # }
//! ```

#![cfg_attr(not(feature = "std"), no_std)]

#[cfg(feature = "std")]
pub mod frame;
mod guardian;
mod line;
mod master;
pub mod modules;
pub mod packet;
#[cfg(feature = "std")]
mod request;
#[cfg(feature = "std")]
pub mod simulation;
mod slave;

pub use guardian::Guardian;
pub use line::{Line, Lines};
pub use master::{ExchangeError, Master, Outcome, Phase};
#[cfg(feature = "std")]
pub use request::{Request, RequestError};
pub use slave::{Module, Slave};
