//! The protocol's tests. Rates and timing are taken from the words on the bus.

mod profiles;
