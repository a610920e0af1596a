//! The protocol's tests. Rates and timing are taken from the words on the bus.

mod close_subframes;
mod controller;
mod faults;
mod profiles;
mod rates;
mod services;
mod stalls;
mod support;
mod terminal;
mod test_bed;
mod threads;
mod time;
mod variants;
