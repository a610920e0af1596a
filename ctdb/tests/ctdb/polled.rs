use ctdb::rt::{Activity, Config, PolledTerminal};
use ctdb::{Error, Wait, bc};
use lib1553::mock::VirtualBus;
use mil1553_ccsds::Packet;

use crate::{drain, ms, packet};

#[test]
fn a_boot_loop_exchanges_packets_through_word_errors() {
    let bus = VirtualBus::new();
    bus.set_word_error_rate(0.002, 7);
    let mut terminal = PolledTerminal::new(bus.card().unwrap(), &Config::default()).unwrap();
    let mut controller = bc::Controller::new(bus.card().unwrap(), &bc::Config::default()).unwrap();
    let spacecraft = controller.spacecraft();
    let telecommands: Vec<_> = (1..=60).map(|mark| packet(mark, 62)).collect();
    telecommands.iter().for_each(|command| spacecraft.send_command(command, Wait::No).unwrap());
    let telemetry: Vec<_> = (1..=60).map(|mark| packet(mark, 479)).collect();
    let mut blocks = telemetry.chunks(2).map(<[_]>::concat);

    assert!(matches!(terminal.send_telemetry(&[1; 959]), Err(Error::Oversized { limit: 958, .. })));
    terminal.send_telemetry(&blocks.next().unwrap()).unwrap();
    assert!(matches!(terminal.send_telemetry(&[1]), Err(Error::Full { .. })));
    terminal.start().unwrap();
    controller.start().unwrap();
    let mut received = Vec::new();
    for _ in 0..120 {
        bus.run_for(ms(100));
        controller.service().unwrap();
        while let Some(activity) = terminal.query().unwrap() {
            match activity {
                Activity::Command(message) => received.push(Packet::split(&message).unwrap().0.octets().to_vec()),
                Activity::TelemetryEnd => {
                    blocks.next().into_iter().for_each(|block| terminal.send_telemetry(&block).unwrap())
                }
                _ => {}
            }
        }
    }
    assert_eq!(received, telecommands);
    assert_eq!(drain(|buffer, wait| spacecraft.receive_telemetry(buffer, wait)), telemetry);
}
