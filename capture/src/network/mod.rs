//! Wireshark's files: our messages as frames, and Chapter 10 over UDP.

mod assembler;
mod blocks;
mod flow;
mod frame;
mod ip;
mod read;
mod stream;
mod transfer;
mod write;

pub(crate) use blocks::is_capture;
pub(crate) use read::Reader;
pub(crate) use write::Encoder;
