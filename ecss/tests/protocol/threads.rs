//! Both ends on service threads, on a bus in lockstep.

use ecss::faults::Faults;
use ecss::{bc, rt};
use lib1553::shared::PrivateBus;
use mil1553_ccsds::{Packet, QueueError, Wait};

use crate::support::*;

const PATIENT: Wait = Wait::For(std::time::Duration::from_secs(90));

#[test]
fn blocking_calls_carry_packets_both_ways_and_end_when_the_bus_does() {
    let (bus, profile) = (PrivateBus::new().unwrap(), built_in("flat"));
    let machine = rt::Machine::new(&profile, &profile.terminals()[0], Faults::default());
    let terminal = rt::Service::spawn(rt::Driver::new(bus.card().unwrap(), &machine).unwrap(), machine).unwrap();
    let machine = bc::Machine::new(profile, &bc::Config::default());
    let controller = bc::Service::spawn(bc::Driver::new(bus.card().unwrap(), &machine).unwrap(), machine).unwrap();
    let mut buffer = Vec::new();
    for fill in 0..3 {
        let octets = [0x01, 0x23, 0xC0, 0x00, 0x00, 0x00, fill];
        let packet = Packet::new(&octets).unwrap();
        terminal.send(packet, PATIENT).unwrap();
        controller.send(FIRST, packet, PATIENT).unwrap();
        assert_eq!(controller.receive(&mut buffer, PATIENT), Ok((FIRST, packet)));
        assert_eq!(terminal.receive(&mut buffer, PATIENT), Ok(packet));
    }
    controller.stop().unwrap();
    drop(bus);
    assert_eq!(terminal.receive(&mut buffer, PATIENT), Err(QueueError::Closed));
    assert!(terminal.stop().is_err());
}
