//! A passive checker: it judges a bus from its messages alone, in constant memory.
//!
//! A damaged or unanswered message is a *bus error*. A *violation* needs evidence from messages
//! that arrived intact, and a missing message counts only where no bus error can have hidden it.
//!
//! ```
//! use std::time::Duration;
//!
//! use lib1553::{Bus, Message};
//! use sdbp::check::{Checker, Finding, Options, Rule};
//!
//! let mut checker = Checker::new(Options::default());
//! let mut broken = Vec::new();
//! for (microseconds, words) in [(0, &[0xFC01][..]), (15_625, &[0xF811, 2])] {
//!     let message = Message::from_words(Duration::from_micros(microseconds), Bus::A, words).unwrap();
//!     checker.observe(&message, |finding| {
//!         if let Finding::Violation(violation) = finding {
//!             broken.push(violation.rule);
//!         }
//!     });
//! }
//! assert_eq!(broken, [Rule::SyncSequence]);
//! ```

mod checker;
mod context;
mod event;
mod finding;
mod framing;
mod options;
mod rule;
mod slots;
mod summary;
mod telecommand;
mod telemetry;
mod terminal;
mod time;
mod timeline;
mod traffic;

pub use checker::Checker;
pub use finding::{BusError, BusErrorKind, Finding, Frame, Packet, PacketKind, Place, Violation};
pub use options::Options;
pub use rule::Rule;
pub use summary::{Cell, Summary, UnitTotals, Usage};
pub use timeline::{Incidents, Timeline};
