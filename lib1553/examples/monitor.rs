//! A monitor: prints every message. It ends after ten seconds without one.
//!
//! `cargo run -p lib1553 --example monitor [DEVICE]`

use std::time::Duration;

use lib1553::bc::BusController;
use lib1553::mock::VirtualBus;
use lib1553::monitor::{Config, Event, Monitor};
use lib1553::{Destination, Error, Subaddress};

fn main() -> Result<(), Error> {
    let (name, bus) = (std::env::args().nth(1), VirtualBus::new());
    let device = match &name {
        Some(name) => lib1553::open(name)?,
        None => bus.card()?.into(),
    };
    let mut monitor = Monitor::new(device, &Config::new())?;
    if name.is_none() {
        // Without a device, a virtual bus stands in, with a controller on it.
        BusController::new(bus.card()?)?.send(Destination::Broadcast, Subaddress::new(1)?, &[0x1111, 0x2222])?;
    }

    while let Some(event) = monitor.wait(Duration::from_secs(10))? {
        match event {
            Event::Message(message) => {
                println!("{:?} bus {}: {} {:04X?}", message.time, message.bus, message.command(), message.words());
            }
            loss => eprintln!("{loss:?}"),
        }
    }
    Ok(())
}
