//! A full bus, and the same run twice.

use lib1553::bc::{BusController, Event, Frame, Schedule};
use lib1553::mock::Hosts;
use lib1553::monitor::{self, Monitor};
use lib1553::rt::{Config, RemoteTerminal};
use lib1553::{Error, Message, RtAddress, Transfer};

use crate::support::{count, ms, rt, sa, terminal, transfer};

#[test]
fn a_controller_31_terminals_and_a_monitor_share_one_bus() {
    let bus = crate::variants::bus();
    let start = |address: RtAddress| {
        RemoteTerminal::new(bus.card().unwrap(), &Config::new(address).data(sa(2), &[address.get().into()])).unwrap()
    };
    let mut terminals: Vec<_> = RtAddress::all().map(start).collect();
    let mut monitor = Monitor::new(bus.card().unwrap(), &monitor::Config::new()).unwrap();
    let mut bc = BusController::new(bus.card().unwrap()).unwrap();
    for from in 0..31 {
        let to = (from + 1) % 31;
        bc.transfer(Transfer::rt_to_rt((rt(from), sa(2)), (rt(to), sa(1)), count(1)).unwrap()).unwrap();
        let (from, to) = (u16::from(from), u16::from(to));
        let Some(monitor::Event::Message(seen)) = monitor.poll().unwrap() else { panic!("RT {from}") };
        assert_eq!(seen.words(), [to << 11 | 0x0021, from << 11 | 0x0441, from << 11, from, to << 11]);
    }
    bc.transfer(transfer(0xF821, &[99])).unwrap();
    for (terminal, before) in terminals.iter_mut().zip([30].into_iter().chain(0..)) {
        let events = std::iter::from_fn(|| terminal.poll().unwrap());
        let data = events.filter_map(|event| {
            if let lib1553::rt::Event::Received(message) = event { Some(message.data[0]) } else { None }
        });
        assert_eq!(data.collect::<Vec<_>>(), [before, 99]);
    }
}

#[test]
fn a_full_bus_refuses_a_card_until_one_leaves() {
    let bus = crate::variants::bus();
    let mut cards: Vec<_> = (0..64).map(|_| bus.card().unwrap()).collect();
    assert!(matches!(bus.card(), Err(Error::Full { limit: 64, .. })));
    cards.pop();
    assert!(bus.probe().is_err() && bus.card().is_ok());
}

/// Five seconds with one word in a hundred damaged and a host that stalls.
fn noisy_run(seed: u64) -> (Vec<Message>, Vec<(std::time::Duration, Event)>) {
    let bus = crate::variants::bus();
    let (_terminal, tap) = (terminal(&bus, 5), bus.tap().unwrap());
    bus.set_word_error_rate(0.01, seed);
    let schedule = Schedule::new().frame(ms(1), Frame::new().with(transfer(0xF823, &[1, 2, 3])));
    let card = bus.card().unwrap();
    let (id, mut runner) = (card.id(), BusController::new(card).unwrap().run(&schedule).unwrap());
    let (mut hosts, mut events) = (Hosts::new(&bus).with_stalls(ms(300), seed), Vec::new());
    while let Some(host) = hosts.next(ms(5_000)) {
        if host != id {
            continue;
        }
        events.extend(std::iter::from_fn(|| runner.poll().unwrap()).map(|event| (bus.now(), event)));
    }
    (tap.collect(), events)
}

#[test]
fn the_same_seed_gives_the_same_run() {
    let (first, other) = (noisy_run(1), noisy_run(2));
    assert!(first == noisy_run(1) && first.0 != other.0 && first.1 != other.1);
    // 20,000 words make 200 errors, with a standard deviation of 14.
    assert!((150..250).contains(&first.0.iter().filter(|message| !message.errors.is_empty()).count()));
    assert!(first.1.iter().any(|(_, event)| matches!(event, Event::Missed(_))));
}
