//! A table at work on a bus.

mod controller;
mod order;
mod remote;
mod terminals;

pub use self::controller::Controller;
pub use self::order::{Order, SET_SYNTAX};
pub use self::remote::set_running;
pub use self::terminals::{Running, Terminals};
