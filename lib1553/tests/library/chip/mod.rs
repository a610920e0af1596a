//! The mock chip at register level, as a driver written for the real one would use it.

mod buffers;
mod in_place;
mod monitor;
mod opcodes;
mod registers;
mod terminal;
