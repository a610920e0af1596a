//! Reading, printing, filtering and recording bus messages.

#![allow(unused_imports)]

mod recorder;
mod recording;

pub use recorder::{RecordArgs, Recorder};
pub use recording::{Recording, RecordingArgs};
