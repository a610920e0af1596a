//! An instrument and a spacecraft computer, each on a service thread, exchange a TC and a TM packet.
//!
//! `cargo run -p sdbp --example instrument`. With `lib1553::open` in place of the private bus, it runs on any card.

use std::time::Duration;

use lib1553::shared::PrivateBus;
use mil1553_ccsds::{Apid, PacketType, PrimaryHeader, Wait};
use sdbp::{Profile, bc, rt};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (bus, wait) = (PrivateBus::new()?, Wait::For(Duration::from_secs(10)));
    let profile = Profile::built_in("a").ok_or("no such profile")?;
    let address = profile.units()[0].rt();

    let machine = rt::Machine::new(&rt::Config::default());
    let instrument = rt::Service::spawn(rt::Driver::new(bus.card()?, address)?, machine)?;
    let machine = bc::Machine::new(profile, &bc::Config::default());
    let computer = bc::Service::spawn(bc::Driver::new(bus.card()?, &machine)?, machine)?;

    let (apid, mut built, mut received) = (Apid::new(0x500)?, Vec::new(), Vec::new());
    computer.send(address, PrimaryHeader::new(PacketType::Telecommand, apid).build(b"ping", &mut built)?, wait)?;
    let (_, command) = instrument.receive(&mut received, wait)?;
    println!("the instrument got {:?}", String::from_utf8_lossy(command.data()));

    instrument.send(PrimaryHeader::new(PacketType::Telemetry, apid).build(b"pong", &mut built)?, wait)?;
    let (source, answer) = computer.receive(&mut received, wait)?;
    println!("the computer got {:?} from RT {}", String::from_utf8_lossy(answer.data()), source.rt());
    Ok(())
}
