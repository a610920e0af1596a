//! A bus controller: writes to the wrap-around of RT 5, then reads it back in five frames of 20 ms.
//!
//! `cargo run -p lib1553 --example controller [DEVICE]`

use std::time::Duration;

use lib1553::bc::{BusController, Event, Frame, Schedule};
use lib1553::mock::VirtualBus;
use lib1553::rt::{Config, RemoteTerminal};
use lib1553::{Error, RtAddress, Subaddress, Transfer, WordCount};

fn main() -> Result<(), Error> {
    let (address, subaddress) = (RtAddress::new(5)?, Subaddress::WRAP_AROUND);
    // Without a device, a virtual bus stands in, with a terminal on it.
    let (device, _terminal) = match std::env::args().nth(1) {
        Some(name) => (lib1553::open(&name)?, None),
        None => {
            let bus = VirtualBus::new();
            (bus.card()?.into(), Some(RemoteTerminal::new(bus.card()?, &Config::new(address))?))
        }
    };

    let mut bc = BusController::new(device)?;
    bc.send(address, subaddress, &[0x1111, 0x2222])?;

    let frame = Frame::new().with(Transfer::rt_to_bc(address, subaddress, WordCount::new(2)?));
    let mut runner = bc.run(&Schedule::new().frame(Duration::from_millis(20), frame))?;
    for _ in 0..5 {
        match runner.wait(Duration::from_secs(1))? {
            Some(Event::Done(frame)) => match runner.outcomes()[0].accepted() {
                Ok(response) => println!("frame {}: {}", frame.number, response.data),
                Err(cause) => println!("frame {}: {cause}", frame.number),
            },
            other => println!("{other:?}"),
        }
    }
    Ok(())
}
