//! MIL-STD-1553B recordings: IRIG 106 Chapter 10, pcapng, a text log, filters and statistics.
//!
//! A [`Reader`] takes any of them from a file or a pipe and a [`Writer`] gives any [`Format`],
//! both in constant memory. No input can make them panic.
//!
//! ```
//! use mil1553_capture::{Event, Format, Reader, Writer};
//!
//! let mut reader = Reader::new(&b"(0.001) A 2822 1111 2222 2800 gap=6"[..])?;
//! let mut writer = Writer::new(Vec::new(), Format::Chapter10);
//! while let Some(event) = reader.read()? {
//!     match event {
//!         Event::Message(record) => writer.write(&record)?,
//!         Event::Warning(warning) => eprintln!("{warning}"),
//!         _ => {}
//!     }
//! }
//! assert_eq!(writer.finish()?[..2], [0x25, 0xEB]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod channels;
mod chapter10;
mod clock;
mod digits;
mod error;
mod export;
mod filter;
mod guess;
mod input;
mod log;
mod network;
pub mod parameters;
mod reader;
mod record;
pub mod replay;
mod restarts;
mod sorter;
pub mod stats;
mod trigger;
mod writer;

use channels::Channels;
pub use clock::{Clock, ClockTime};
pub use error::{Damage, Error, SyntaxError, Warning};
pub use filter::Filter;
pub use reader::{Event, Pause, Reader};
pub use record::{Record, Stamp};
pub use sorter::Sorter;
pub use trigger::Trigger;
pub use writer::{Format, Writer};
#[doc(hidden)]
pub use {
    export::{direction_name, format_name},
    record::Kept,
};
