//! Interface tables: named messages and engineering values, from a spreadsheet to schedules, terminals and decoders.
//!
//! ```
//! use lib1553::Bus;
//! use mil1553_capture::Record;
//! use mil1553_icd::{Icd, Settings, Values};
//!
//! let table = "message,rt,sa,direction,rate_hz,parameter,word,type,scale,unit\n\
//!              demand,6,1,R,25,angle,1,signed,0.01,deg";
//! let icd = Icd::read(table.as_bytes(), &Settings::default())?;
//!
//! let mut values = Values::new(&icd);
//! values.set(&icd.assignment("angle=12.5")?);
//! assert_eq!(values.transfer(icd.message("demand")?).data(), [0x04E2]);
//!
//! let record = Record::new(0, Bus::A, &[0x3021, 0xFF06, 0x3000]);
//! assert_eq!(icd.parameters().readings(&record).next().unwrap().to_string(), "-2.5 deg");
//! # Ok::<(), mil1553_icd::Error>(())
//! ```

mod build;
mod error;
mod live;
mod number;
mod read;
mod schedule;
mod settings;
mod signal;
mod survey;
mod table;
mod values;
mod write;

pub use error::{Error, Finding};
pub use live::{Controller, Terminals, set_running};
pub use schedule::{Placement, Plan};
pub use settings::{BitNumbering, FirstWord, Settings};
pub use survey::{MessageFigures, ParameterFigures, Stray, Summary, Survey};
pub use table::{Decoded, Icd, Message};
pub use values::{Assignment, Values};
#[doc(hidden)]
pub use {
    live::{Order, Running, SET_SYNTAX},
    read::{MAX_FILE_BYTES, MAX_ROWS, MAX_UNPACKED_BYTES},
};
