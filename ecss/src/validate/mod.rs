//! Tests somebody else's remote terminal against what clauses 6 and 8 require of it.
//!
//! The card is the bus controller and makes the frames of a [`Profile`](crate::Profile). The tests judge only from
//! words on the bus. They set the terminal's time, send it idle packets, reset both block protocols, clear a health
//! flag, and take its telemetry.
//!
//! ```no_run
//! use ecss::Profile;
//! use ecss::validate::{Test, Validator};
//! use lib1553::{Bus, RtAddress};
//!
//! let mut validator = Validator::new(lib1553::open("mock:lab")?, Profile::load("flat")?, RtAddress::new(5)?)?;
//! for test in Test::all() {
//!     println!("{} {}: {:?}", test.clause(), test.title(), validator.run(test, Bus::A)?.outcome);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod frames;
mod plan;
mod receiver;
mod sender;
mod session;
mod validator;
mod verdict;

pub use self::plan::Test;
pub use self::validator::Validator;
pub use self::verdict::{Error, Outcome, Report};
