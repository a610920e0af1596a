//! A passive checker: it judges a bus from its messages alone, in bounded memory.
//!
//! It decodes the words itself, and shares no decision with this crate's controller and terminal. A damaged or
//! unanswered message is a *bus error*. A *violation* needs evidence from messages that arrived intact, and a missing
//! message counts only where no bus error can have hidden it.
//!
//! ```
//! use std::time::Duration;
//!
//! use ecss::check::{Checker, Finding, Options, Rule};
//! use lib1553::{Bus, Message};
//!
//! let mut checker = Checker::new(Options::default());
//! let mut broken = Vec::new();
//! for (milliseconds, words) in [(0, &[0xFFE1][..]), (50, &[0xFBF1, 1]), (150, &[0xFBF1, 3])] {
//!     let message = Message::from_words(Duration::from_millis(milliseconds), Bus::A, words).unwrap();
//!     checker.observe(&message, |finding| {
//!         if let Finding::Violation(violation) = finding {
//!             broken.push(violation.rule);
//!         }
//!     });
//! }
//! assert_eq!(broken, [Rule::SyncMissing]);
//! ```

mod acquisition;
mod block;
mod checker;
mod context;
mod control;
mod distribution;
mod echo;
mod finding;
mod frames;
mod link;
mod management;
mod offsets;
mod options;
mod realign;
mod rule;
mod summary;
mod terminal;
mod time;
mod traffic;

pub use checker::Checker;
pub use finding::{BusError, Cycle, Finding, Packet, PacketKind, Place, Violation};
pub use mil1553_transport::BusErrorKind;
pub use options::Options;
pub use rule::Rule;
pub use summary::{BlockTotals, Note, Summary, UnitTotals};
