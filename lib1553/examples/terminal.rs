//! RT 5: prints what it receives, and transmits the sum of those words from subaddress 2.
//! It ends after ten seconds without a message.
//!
//! `cargo run -p lib1553 --example terminal [DEVICE]`

use std::time::Duration;

use lib1553::bc::BusController;
use lib1553::mock::VirtualBus;
use lib1553::rt::{Config, Event, RemoteTerminal};
use lib1553::{Error, RtAddress, Subaddress};

fn main() -> Result<(), Error> {
    let (address, sum_subaddress) = (RtAddress::new(5)?, Subaddress::new(2)?);
    let (name, bus) = (std::env::args().nth(1), VirtualBus::new());
    let device = match &name {
        Some(name) => lib1553::open(name)?,
        None => bus.card()?.into(),
    };
    let mut terminal = RemoteTerminal::new(device, &Config::new(address))?;
    if name.is_none() {
        // Without a device, a virtual bus stands in, with a controller on it.
        BusController::new(bus.card()?)?.send(address, Subaddress::new(1)?, &[0x1111, 0x2222])?;
    }

    while let Some(event) = terminal.wait(Duration::from_secs(10))? {
        if let Event::Received(message) = event {
            let sum = message.data.iter().fold(0_u16, |sum, word| sum.wrapping_add(*word));
            terminal.set_data(sum_subaddress, &[sum])?;
            println!("SA {}: {} (sum {sum:04X})", message.subaddress, message.data);
        }
    }
    Ok(())
}
