//! The bus controller, judged by a tap on the bus.

mod one_shot;
mod random_frames;
mod runner;
mod sequencer;
mod stalls;
mod tries;

use lib1553::bc::BusController;
use lib1553::mock::{Tap, VirtualBus};
use lib1553::rt::RemoteTerminal;

use crate::support::terminal;

/// A bus with RT 5, RT 6 and a tap.
struct Bench {
    bus: VirtualBus,
    terminals: [RemoteTerminal; 2],
    tap: Tap,
}

impl Bench {
    fn new() -> Self {
        let bus = crate::variants::bus();
        Self { terminals: [5, 6].map(|address| terminal(&bus, address)), tap: bus.tap().unwrap(), bus }
    }

    fn controller(&self) -> BusController {
        BusController::new(self.bus.card().unwrap()).unwrap()
    }
}
