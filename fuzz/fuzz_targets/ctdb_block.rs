//! A CTDB bus controller that reads any telemetry block and command from its terminal.

#![no_main]

use std::time::Duration;

use lib1553::mock::VirtualBus;
use lib1553::{RtAddress, Subaddress, rt};
use mil1553_ccsds::words;

/// The default layout's command to the spacecraft, then its telemetry block.
const SUBADDRESSES: [u8; 16] = [29, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25];
/// Enough for the default schedule to read both.
const FRAMES: u32 = 12;
const FRAME_TIME: Duration = Duration::from_millis(40);

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut terminal = rt::Config::new(RtAddress::of::<3>());
    for (subaddress, octets) in SUBADDRESSES.into_iter().zip(data.chunks(ctdb::MESSAGE_OCTETS)) {
        let mut message = [0; 32];
        words::pack(octets, &mut message);
        terminal = terminal.data(Subaddress::new(subaddress).unwrap(), &message);
    }
    let bus = VirtualBus::new();
    let _terminal = rt::RemoteTerminal::new(bus.card().unwrap(), &terminal).unwrap();
    let mut controller = ctdb::bc::Controller::new(bus.card().unwrap(), &ctdb::bc::Config::default()).unwrap();
    controller.start().unwrap();
    for _ in 0..FRAMES {
        bus.run_for(FRAME_TIME);
        controller.service().unwrap();
    }
});
