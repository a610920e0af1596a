//! The mock chip at register level, as a driver written for the real one would use it.

mod buffers;
mod monitor;
mod opcodes;
mod registers;
mod terminal;
