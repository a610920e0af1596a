//! Reading, printing, filtering and recording bus messages.

mod live;
mod printing;
mod recorder;
mod recording;
mod selection;
mod witness;

pub use live::{Heard, Listener};
pub use printing::{PrintArgs, ValueArgs};
pub use recorder::{Channels, RecordArgs, Recorder, format_of, one_bus};
pub use recording::{ReadingArgs, Recording, RecordingArgs};
pub use selection::{FilterArgs, Selection, SelectionArgs};
pub use witness::Witness;
