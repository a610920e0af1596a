//! A bus controller and the terminals of a profile, in virtual time.

mod load;
mod simulation;
mod trial;

pub(crate) use self::load::Load;
pub use self::simulation::{Delivery, Options, Simulation};
#[doc(hidden)]
pub use self::trial::Trial;
