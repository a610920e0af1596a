//! MIL-STD-1553B for Linux.

#![cfg_attr(not(feature = "std"), no_std)]

mod wire;

pub use wire::{
    Bus, Command, Data, Destination, Direction, Format, Message, MessageErrors, ModeCode, Operation, Parts, RtAddress,
    Status, StatusFlags, Subaddress, Transfer, ValueError, WORD_TIME, WordCount,
};
