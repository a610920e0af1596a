//! Lines on a shared bus's control socket, and traffic under the faults that they name.

#![no_main]

use lib1553::bc::BusController;
use lib1553::control::Client;
use lib1553::mock::{Fault, VirtualBus};
use lib1553::rt::{Config, RemoteTerminal};
use lib1553::{RtAddress, Subaddress, WordCount};
use mil1553_driver::shared::ask;

const MAX_LINES: usize = 6;

fn send_under(faults: impl Iterator<Item = Fault>) -> Result<(), lib1553::Error> {
    let (bus, rt) = (VirtualBus::new(), RtAddress::of::<5>());
    let _terminal = RemoteTerminal::new(bus.card()?, &Config::new(rt))?;
    let mut controller = BusController::new(bus.card()?)?;
    for fault in faults {
        let _ = bus.inject(fault);
    }
    let _ = controller.send(rt, Subaddress::WRAP_AROUND, &[1, 2]);
    controller.receive(rt, Subaddress::WRAP_AROUND, WordCount::MAX).map(drop)
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let text = String::from_utf8_lossy(data);
    // An empty message is a hang-up.
    let lines = || text.split('\n').filter(|line| !line.is_empty()).take(MAX_LINES);
    mil1553_fuzz::with_bus(|bus| {
        let mut client = Client::connect(&bus.control_socket()).unwrap();
        for line in lines() {
            // An empty line is no command, and one that is too long ends the connection.
            let _ = client.ask(line);
            let answer = ask(bus, line).unwrap().unwrap();
            assert!(answer.starts_with("ok\n") || answer.starts_with("error\n"));
        }
    });
    let mut faults = lines().filter_map(|line| line.strip_prefix("inject ")?.parse().ok()).peekable();
    if faults.peek().is_some() {
        let _ = send_under(faults);
    }
});
