//! Both sides on service threads, on a bus in lockstep.

use lib1553::shared::PrivateBus;
use mil1553_ccsds::{QueueError, Wait};
use sdbp::wire::Channel;
use sdbp::{bc, rt};

use crate::support::*;

const PATIENT: Wait = Wait::For(std::time::Duration::from_secs(90));

#[test]
fn blocking_calls_carry_packets_both_ways_and_end_when_the_bus_does() {
    let bus = PrivateBus::new().unwrap();
    let mut config = rt::Config::default();
    config.tm_queue = 2;
    let terminal =
        rt::Service::spawn(rt::Driver::new(bus.card().unwrap(), FIRST).unwrap(), rt::Machine::new(&config)).unwrap();
    let machine = bc::Machine::new(profile("unit = [{rt = 5, packets_per_second = 20}]"), &bc::Config::default());
    let controller = bc::Service::spawn(bc::Driver::new(bus.card().unwrap(), &machine).unwrap(), machine).unwrap();
    let mut buffer = Vec::new();
    assert_eq!(controller.receive(&mut buffer, Wait::No), Err(QueueError::Empty));
    assert_eq!(terminal.receive(&mut buffer, Wait::For(SUBFRAME)), Err(QueueError::Empty));
    assert!(matches!(terminal.send(packet(&plain(1026, 0)), Wait::Forever), Err(QueueError::TooLong { .. })));

    std::thread::scope(|scope| {
        scope.spawn(|| (0..10).for_each(|fill| terminal.send(packet(&plain(999, fill)), PATIENT).unwrap()));
        for fill in 0..10 {
            assert_eq!(
                controller.receive(&mut buffer, PATIENT),
                Ok((bc::Source::Telemetry(FIRST), packet(&plain(999, fill))))
            );
        }
    });
    let short = plain(20, 7);
    terminal.send_event(Channel::B, packet(&short), Wait::No).unwrap();
    assert_eq!(controller.receive(&mut buffer, PATIENT), Ok((bc::Source::Event(FIRST, Channel::B), packet(&short))));
    controller.send(FIRST, packet(&short), PATIENT).unwrap();
    assert_eq!(terminal.receive(&mut buffer, PATIENT), Ok((rt::Route::Scheduled, packet(&short))));
    assert!(matches!(controller.notice(PATIENT), Ok(bc::Notice::Telecommand { result: Ok(()), .. })));
    assert_eq!(controller.with(|machine| machine.unit(FIRST).counters.tm_packets), 10);

    controller.stop().unwrap();
    drop(bus);
    assert_eq!(terminal.receive(&mut buffer, PATIENT), Err(QueueError::Closed));
    assert!(terminal.stop().is_err());
}
