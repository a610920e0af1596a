//! The text log: one message a line.
//!
//! ```text
//! # mil1553 log 1
//! #name ch2 NavBus
//! #clock (12.5000000) 132:20:05:00.0000000 source=0001
//! (12.5003070) ch2 A 05-R-01-02 2822 1111 2222 2800 gap=6.0
//! ```

mod parse;
mod read;
mod write;

pub(crate) use read::{Opening, Reader};
pub(crate) use write::{Encoder, place, text_line};

use crate::Stamp;

/// What the first line says before the version.
const SIGNATURE: &str = "# mil1553 log ";
const VERSION: i64 = 1;
/// Opens the line that stands for a time packet. To other tools it is a comment.
const CLOCK: &str = "#clock";
/// Opens the line that names a channel.
const NAME: &str = "#name ch";
const STAMP_NAMES: [(Stamp, &str); 4] =
    [(Stamp::Start, "start"), (Stamp::CommandEnd, "command_end"), (Stamp::End, "end"), (Stamp::Reserved, "reserved")];
