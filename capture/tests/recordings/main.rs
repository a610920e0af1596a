//! The crate from outside: literal packets and lines in, literal figures out.

mod chapter10;
mod damage;
mod history;
mod log;
mod network;
mod parameters;
mod replay;
mod samples;
mod selecting;
mod statistics;
mod support;
mod time;
mod writing;
