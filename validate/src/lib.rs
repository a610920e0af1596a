//! The protocol tests of the RT validation plan: MIL-HDBK-1553A section 100, 5.2.1 and 5.2.2.
//!
//! The tests judge only from words on the bus, with their own reading of the standard. The
//! electrical tests (5.1) and the noise test (5.3) need instruments, and are not here.
//!
//! ```
//! use lib1553::{Bus, RtAddress};
//! use mil1553_validate::{Outcome, Test, Validator};
//!
//! let mut validator = Validator::own_terminal(RtAddress::new(5)?)?;
//! for test in Test::all().iter().filter(|test| test.is_under("5.2.1.4")) {
//!     assert_eq!(validator.run(test, Bus::A)?.outcome, Outcome::Pass);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bench;
mod command;
mod illegal;
mod judge;
mod plan;
mod rig;
mod session;
mod stimulus;
mod terminal;
mod validator;

#[doc(hidden)]
pub use illegal::Illegal;
pub use plan::Test;
pub use rig::{Condition, Rig};
pub use terminal::Terminal;
pub use validator::{Error, Outcome, Report, Validator};
