//! The frame generator: a master that fills PCM telemetry frames from its slaves' channels.
//!
//! A commutation [`Table`] says which channel goes in which word. A [`Schedule`] is the pipelined
//! command sequence derived from it, and a [`Generator`] runs that on the simulated lines.
//!
//! ```
//! use measurement_bus::frame::{Generator, Schedule, Table};
//!
//! let mut generator = Generator::new(Schedule::new(Table::from_toml(Table::EXAMPLE)?)?);
//! let words: Vec<u16> = generator.next_minor_frame().iter().flatten().copied().collect();
//! assert_eq!(words, [0xEB, 0x90, 0, 0, 1, 2, 3, 4, 6, 0, 1, 2]);
//! # Ok::<(), measurement_bus::frame::Error>(())
//! ```

mod generator;
mod schedule;
mod table;

pub use generator::{Counters, Generator};
pub use schedule::{Schedule, Slot};
pub use table::{Channel, Commutation, Table, Word};

/// Why a commutation table cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file is not a valid table.
    #[error("{0}")]
    Invalid(String),
    /// The commands of one word take longer than the word.
    #[error(
        "word {word} of minor frame {minor_frame} does not fit: its commands take {needed_bits} bit times with their \
         gaps, and it lasts {available_bits}; the bus would have to run at {needed_rate_kbps} kb/s (40000 at most)"
    )]
    #[non_exhaustive]
    Overloaded {
        /// The minor frame, from 0.
        minor_frame: usize,
        /// The word's label, such as D4.
        word: String,
        /// Bit times that the commands and answers take.
        needed_bits: usize,
        /// Whole bit times in a word.
        available_bits: u64,
        /// The lowest bus rate at which this word would fit.
        needed_rate_kbps: u64,
    },
    /// A channel would be sampled again before its last sample has been fetched.
    #[error(
        "channel {channel} does not fit: the conversions need a pipeline of more than {spacing} words, \
         and it comes back after {spacing}"
    )]
    #[non_exhaustive]
    TooFrequent {
        /// The channel.
        channel: Channel,
        /// The least distance between two of its words.
        spacing: usize,
    },
}
