//! CCSDS packets over MIL-STD-1553B as GLAST (Fermi) carries them between its spacecraft and its instrument.
//!
//! User code sends and receives packets through an [`rt::Instrument`] or a [`bc::Spacecraft`]. Behind either is a
//! card ([`rt::Terminal`], [`bc::Controller`]) or the [`tcp`] simulator. [`rt::PolledTerminal`] is for programs with
//! no threads. Section numbers are those of *CTDB 1553 Drivers*, the LAT's design description, V5-4-0.
//!
//! ```
//! use std::time::Duration;
//!
//! use ctdb::{Wait, bc, rt};
//! use lib1553::mock::VirtualBus;
//!
//! let bus = VirtualBus::new();
//! let mut terminal = rt::Terminal::new(bus.card()?, &rt::Config::default())?;
//! let mut controller = bc::Controller::new(bus.card()?, &bc::Config::default())?;
//! let packet = [0x02, 0x60, 0xC0, 0x00, 0x00, 0x01, 0xCA, 0xFE];
//! terminal.instrument().send_telemetry(&packet, rt::Priority::High, Wait::No)?;
//!
//! terminal.start()?;
//! controller.start()?;
//! bus.run_for(Duration::from_millis(40));
//! controller.service()?;
//! assert_eq!(controller.spacecraft().receive_telemetry(&mut Vec::new(), Wait::No)?.octets(), packet);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! On a real card or a shared bus, give each driver to a [`lib1553::ServiceThread`] instead of calling `service`.
//! Each end is a `Machine` and a `Driver` of [`mil1553_transport`] inside, and an [`End`] joins either to links.

#![warn(clippy::missing_errors_doc)]

pub mod bc;
mod block;
mod card;
mod error;
mod event;
mod journal;
mod lane;
mod layout;
pub mod rt;
pub mod schedule;
mod session;
pub mod sim;
pub mod tcp;

pub use block::{MAX_COMMAND_OCTETS, MESSAGE_OCTETS};
pub use error::Error;
pub use event::Event;
pub use journal::{Diagnostics, Journal, Traffic};
pub use lane::QueueSize;
pub use layout::{Channel, Layout};
pub use mil1553_ccsds::{Packet, PacketError, Wait};
pub use session::{Command, End, Totals};
