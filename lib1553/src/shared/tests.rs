//! The server's pacing and bookkeeping. Wall time appears only in deadlines and as a bound.

use std::thread;
use std::time::{Duration, Instant};

use mil1553_driver::shared::{self, Endpoint};

use super::{Config, Pace, PrivateBus, Role, open};
use crate::bc::BusController;
use crate::mock::{Fault, FaultKind};
use crate::monitor::{self, Monitor};
use crate::rt::{self, RemoteTerminal};
use crate::{Bus, Destination, Error, RtAddress, Subaddress, WordCount};

const RT: RtAddress = RtAddress::of::<5>();
const SA: Subaddress = Subaddress::of::<1>();
/// Longer than any test.
const FOR_EVER: Duration = Duration::from_secs(3600);

#[track_caller]
fn eventually(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "it never happened");
        thread::sleep(Duration::from_millis(2));
    }
}

fn terminal(bus: &PrivateBus, address: RtAddress) -> RemoteTerminal {
    RemoteTerminal::new(bus.card().unwrap(), &rt::Config::new(address)).unwrap()
}

/// A terminal whose host has been woken and has not waited again.
fn servicing_terminal(bus: &PrivateBus) -> RemoteTerminal {
    let mut terminal = terminal(bus, RT);
    terminal.idle(Duration::from_millis(1)).unwrap();
    terminal
}

fn bus_time(bus: &PrivateBus) -> Duration {
    bus.control().status().unwrap().time
}

#[test]
fn lockstep_stands_still_until_the_host_has_served_its_interrupt() {
    let bus = PrivateBus::with(&Config::new().patience(FOR_EVER)).unwrap();
    let mut bc = BusController::new(bus.card().unwrap()).unwrap();
    let mut terminal = servicing_terminal(&bus);
    thread::scope(|scope| {
        scope.spawn(|| (0..20).for_each(|word| _ = bc.send(RT, SA, &[word]).unwrap()));
        for word in 0..20 {
            let Some(rt::Event::Received(message)) = terminal.wait(FOR_EVER).unwrap() else { panic!("no message") };
            let woken = bus_time(&bus);
            thread::sleep(Duration::from_millis(2));
            assert_eq!((&*message.data, terminal.poll().unwrap()), (&[word][..], None));
            assert_eq!([bus_time(&bus), terminal.device().now()], [woken; 2]);
        }
        drop(terminal);
    });
}

#[test]
fn lockstep_gives_up_on_a_host_once_and_counts_it() {
    let bus = PrivateBus::with(&Config::new().patience(Duration::from_millis(20))).unwrap();
    let _stuck = thread::scope(|scope| scope.spawn(|| servicing_terminal(&bus)).join().unwrap());
    let mut bc = BusController::new(bus.card().unwrap()).unwrap();
    bc.send(RT, SA, &[0]).unwrap();
    let late = bus.control().status().unwrap().cards[0].late_services;
    (0..10).for_each(|word| _ = bc.send(RT, SA, &[word]).unwrap());
    assert!(late > 0);
    assert_eq!(bus.control().status().unwrap().cards[0].late_services, late);
}

#[test]
fn real_pace_waits_for_nobody() {
    let bus = PrivateBus::with(&Config::new().pace(Pace::Real).patience(FOR_EVER)).unwrap();
    let _stuck = servicing_terminal(&bus);
    let woken = bus_time(&bus);
    eventually(|| bus_time(&bus) > woken + Duration::from_millis(10));
}

#[test]
fn time_outs_are_bus_time_which_never_leads_the_wall_clock() {
    for pace in [Pace::Lockstep, Pace::Real] {
        let wall = Instant::now();
        let bus = PrivateBus::with(&Config::new().pace(pace)).unwrap();
        let mut terminal = terminal(&bus, RT);
        for _ in 0..10 {
            let (before, timeout) = (terminal.device().now(), Duration::from_millis(3));
            assert_eq!(terminal.wait(timeout).unwrap(), None);
            let after = terminal.device().now();
            assert!(before + timeout <= after && after <= wall.elapsed());
        }
    }
}

#[test]
fn the_clock_of_an_idle_bus_runs_for_a_host_that_polls() {
    let bus = PrivateBus::with(&Config::new().patience(FOR_EVER)).unwrap();
    let mut terminal = servicing_terminal(&bus);
    let start = terminal.device().now();
    eventually(|| {
        terminal.idle(Duration::ZERO).unwrap();
        terminal.device().now() > start + Duration::from_millis(10)
    });
}

#[test]
fn a_thread_that_sleeps_on_one_card_is_not_waited_for_on_another() {
    let bus = PrivateBus::with(&Config::new().patience(FOR_EVER)).unwrap();
    let mut terminal = servicing_terminal(&bus);
    let mut bc = BusController::new(bus.card().unwrap()).unwrap();
    for word in 0..5 {
        bc.send(RT, SA, &[word]).unwrap();
        assert!(matches!(terminal.poll().unwrap(), Some(rt::Event::Received(message)) if message.data == [word]));
        assert_eq!(terminal.wait(Duration::from_millis(1)).unwrap(), None);
    }
}

#[test]
fn lockstep_waits_for_each_card_of_a_thread_that_sleeps_on_their_descriptors() {
    let bus = PrivateBus::with(&Config::new().patience(FOR_EVER)).unwrap();
    let addresses = || RtAddress::all().take(10);
    // A single buffer keeps no message that the host is late for.
    let single = |address| rt::Config::new(address).buffering(rt::Buffering::Single);
    let start = |address| (address, RemoteTerminal::new(bus.card().unwrap(), &single(address)).unwrap());
    let mut bc = BusController::new(bus.card().unwrap()).unwrap();
    let mut bank = rt::Bank::new(addresses().map(start).collect()).unwrap();
    let mut received = Vec::new();
    thread::scope(|scope| {
        scope.spawn(|| (0..20).for_each(|word| _ = bc.send(Destination::Broadcast, SA, &[word]).unwrap()));
        // The host is late even for its first wait.
        thread::sleep(Duration::from_millis(50));
        while received.len() < 200 {
            bank.idle(FOR_EVER).unwrap();
            thread::sleep(Duration::from_millis(1));
            while let Some((address, event)) = bank.poll() {
                let rt::Event::Received(message) = event.unwrap() else { panic!("RT {address} has lost a message") };
                received.push((message.data[0], address));
            }
        }
        drop(bank);
    });
    received.sort();
    assert_eq!(received, (0..20).flat_map(|word| addresses().map(move |rt| (word, rt))).collect::<Vec<_>>());
}

#[test]
fn a_bank_does_not_sleep_on_events_that_were_left() {
    let bus = PrivateBus::with(&Config::new().patience(Duration::from_millis(1))).unwrap();
    let addresses = || RtAddress::all().skip(1).take(3);
    let mut bank = rt::Bank::new(addresses().map(|address| (address, terminal(&bus, address))).collect()).unwrap();
    let mut bc = BusController::new(bus.card().unwrap()).unwrap();
    (0..5).for_each(|word| _ = bc.send(Destination::Broadcast, SA, &[word]).unwrap());
    let mut received = 0;
    eventually(|| {
        bank.idle(Duration::from_millis(10)).unwrap();
        received += usize::from(bank.poll().is_some());
        received == 15
    });
}

#[test]
fn a_descriptor_tells_of_an_interrupt_whatever_its_thread_does_meanwhile() {
    let bus = PrivateBus::with(&Config::new().patience(FOR_EVER)).unwrap();
    let mut terminal = terminal(&bus, RT);
    let mut bc = BusController::new(bus.card().unwrap()).unwrap();
    let mut selector = crate::Selector::new(vec![terminal.descriptor().unwrap()]).unwrap();
    type Distraction = fn(&mut RemoteTerminal);
    let distractions: [Distraction; 3] = [
        |_| {},
        // A round trip to the bus, and a blocking wait, each take the signals that the descriptor stands for.
        |terminal| terminal.set_bit_word(1).unwrap(),
        |terminal| (0..4).for_each(|word| terminal.set_data(SA, &[word]).unwrap()),
    ];
    for (word, distract) in (0..30).zip(distractions.into_iter().cycle()) {
        while !selector.ready().is_empty() {
            selector.wait(Duration::ZERO, |_| terminal.is_ready(FOR_EVER)).unwrap();
        }
        // This thread sleeps on another card here, and the bus must not wait for it on this one.
        bc.send(RT, SA, &[word]).unwrap();
        distract(&mut terminal);
        eventually(|| {
            selector.wait(Duration::from_millis(10), |_| terminal.is_ready(FOR_EVER)).unwrap();
            !selector.ready().is_empty()
        });
        assert!(matches!(terminal.poll().unwrap(), Some(rt::Event::Received(message)) if message.data == [word]));
    }
    drop(bus);
    eventually(|| selector.wait(FOR_EVER, |_| terminal.is_ready(FOR_EVER)).is_err());
}

#[test]
fn a_descriptor_can_be_read_once_its_time_out_has_passed_in_bus_time() {
    let bus = PrivateBus::new().unwrap();
    let mut terminal = terminal(&bus, RT);
    let mut selector = crate::Selector::new(vec![terminal.descriptor().unwrap()]).unwrap();
    let (before, timeout) = (terminal.device().now(), Duration::from_millis(20));
    eventually(|| {
        selector.wait(FOR_EVER, |_| terminal.is_ready(timeout)).unwrap();
        !selector.ready().is_empty()
    });
    assert!(terminal.device().now() >= before + timeout);
    let in_virtual_time = crate::mock::VirtualBus::new().card().unwrap();
    let refusal = RemoteTerminal::new(in_virtual_time, &rt::Config::new(RT)).unwrap().descriptor().unwrap_err();
    assert_eq!(refusal.kind(), crate::ErrorKind::Unavailable);
}

#[test]
fn commands_are_answered_on_both_sockets_and_either_will_do() {
    let bus = PrivateBus::new().unwrap();
    let endpoint = &bus.control().endpoint;
    let mut client = crate::control::Client::connect(&endpoint.control_socket()).unwrap();
    assert_eq!(client.ask("inject no-response").unwrap().to_string(), r#"{"ok":true,"message":"1"}"#);
    assert_eq!(client.ask("remove 2").unwrap().to_string(), r#"{"ok":false,"message":"fault 2 is not in force"}"#);
    assert_eq!(shared::ask(endpoint, "faults").unwrap().unwrap(), "ok\n1 no-response\n");
    // A bus of the first release has no such socket.
    std::fs::remove_file(endpoint.control_socket()).unwrap();
    assert_eq!(bus.control().faults().unwrap().len(), 1);
}

#[test]
fn thirty_three_cards_share_a_bus() {
    let bus = PrivateBus::with(&Config::new().pace(Pace::Real)).unwrap();
    let mut terminals: Vec<_> = RtAddress::all().map(|address| terminal(&bus, address)).collect();
    let mut monitor = Monitor::new(bus.card().unwrap(), &monitor::Config::new()).unwrap();
    let mut bc = BusController::new(bus.card().unwrap()).unwrap();
    for (address, terminal) in RtAddress::all().zip(&mut terminals) {
        terminal.set_data(SA, &[address.get().into()]).unwrap();
        assert_eq!(bc.receive(address, SA, WordCount::MIN).unwrap(), [address.get().into()]);
        let Some(monitor::Event::Message(seen)) = monitor.wait(FOR_EVER).unwrap() else { panic!("no message") };
        let field = u16::from(address.get()) << 11;
        assert_eq!(seen.words(), [field | 0x0421, field, address.get().into()]);
    }
    let cards = bus.control().status().unwrap().cards;
    assert_eq!((cards.len(), cards[30].rt, cards[31].role), (33, Some(RtAddress::MAX), Role::Monitor));
}

#[test]
fn a_full_bus_says_so_and_has_room_again_when_a_card_leaves() {
    let bus = PrivateBus::new().unwrap();
    let mut cards: Vec<_> = (0..60).map(|_| bus.card().unwrap()).collect();
    assert_eq!(bus.card().unwrap_err().to_string(), "mock:private: the bus has no room for another card");
    cards.pop();
    eventually(|| bus.card().is_ok());
}

#[test]
fn a_waker_and_the_end_of_the_bus_each_end_a_wait() {
    let bus = PrivateBus::new().unwrap();
    let mut terminal = terminal(&bus, RT);
    let (waker, folder) = (terminal.device().waker(), bus.control().endpoint.folder().to_owned());
    thread::spawn(move || waker.wake());
    assert_eq!(terminal.wait(FOR_EVER).unwrap(), None);
    let ending = thread::spawn(move || drop(bus));
    assert_eq!(terminal.wait(FOR_EVER).unwrap_err().to_string(), "mock:private: the bus has ended");
    ending.join().unwrap();
    assert!(!folder.exists());
}

#[test]
fn faults_come_and_go_over_the_control_socket() {
    let bus = PrivateBus::with(&Config::new().pace(Pace::Real)).unwrap();
    let (_terminal, control) = (terminal(&bus, RT), bus.control());
    let mut bc = BusController::new(bus.card().unwrap()).unwrap();
    let silence = Fault::new(FaultKind::NoResponse).rt(RT).times(2);
    let id = bus.inject(silence).unwrap();
    assert!(matches!(bc.send(RT, SA, &[1]), Err(Error::Transfer { .. })));
    assert_eq!(
        control.faults().unwrap().iter().map(|active| (active.id, active.fault)).collect::<Vec<_>>(),
        [(id, silence.times(1))]
    );
    control.remove_fault(id).unwrap();
    assert_eq!(control.remove_fault(id).unwrap_err().to_string(), "mock:private: fault 1 is not in force");

    control.set_word_error_rate(1.0, 7).unwrap();
    assert!(bc.send(RT, SA, &[1]).is_err());
    bus.inject(FaultKind::CutBus(Bus::A)).unwrap();
    control.clear_faults().unwrap();
    bc.send(RT, SA, &[1]).unwrap();
}

#[test]
fn bad_commands_get_an_error_and_change_nothing() {
    let bus = PrivateBus::new().unwrap();
    let long = format!("inject no-response{}", " ".repeat(2000));
    for line in ["?", "status now", "inject", "inject parity", "remove -1", "noise NaN 0", "noise 2 0", "\0", &long] {
        let answer = shared::ask(&bus.control().endpoint, line).unwrap().unwrap();
        assert!(answer.starts_with("error\n"), "{line}: {answer}");
    }
    assert_eq!(bus.control().faults().unwrap(), []);
}

#[test]
fn a_client_that_fills_its_card_with_noise_does_not_stop_the_others() {
    let bus = PrivateBus::with(&Config::new().patience(Duration::from_millis(1))).unwrap();
    let mut noisy = shared::attach(&bus.control().endpoint).unwrap().unwrap().card;
    let mut rng = fastrand::Rng::with_seed(1553);
    for _ in 0..300 {
        noisy.write_ram(rng.u16(..0xFF00), &[(); 256].map(|()| rng.u16(..))).unwrap();
        noisy.write_register(rng.u8(..), rng.u16(..)).unwrap();
        noisy.write_register(rng.u8(..16), rng.u16(..)).unwrap();
        noisy.read_register(rng.u8(..)).unwrap();
        noisy.wait(Duration::from_micros(rng.u64(..200))).unwrap();
    }
    drop(noisy);
    let _terminal = terminal(&bus, RT);
    let mut bc = BusController::new(bus.card().unwrap()).unwrap();
    bc.send(RT, Subaddress::WRAP_AROUND, &[0xCAFE]).unwrap();
    assert_eq!(bc.receive(RT, Subaddress::WRAP_AROUND, WordCount::MIN).unwrap(), [0xCAFE]);
}

#[test]
fn without_the_program_one_thread_serves_all_who_start_at_once() {
    let folder = tempfile::tempdir().unwrap();
    let endpoint = Endpoint::new(folder.path(), "lab").unwrap();
    // One program is missing, and one fails.
    let start = |program: &str| crate::Device::from(open::start(&endpoint, program.as_ref()).unwrap());
    let mut cards: Vec<_> = thread::scope(|scope| {
        let threads = ["/missing", "/missing", "/missing", "false"].map(|program| scope.spawn(move || start(program)));
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    let control = super::Control { endpoint: endpoint.clone() };
    assert_eq!(control.status().unwrap().cards.len(), 4);
    BusController::new(cards.remove(0)).unwrap().send(Destination::Broadcast, SA, &[1]).unwrap();
    drop(cards);
    eventually(|| folder.path().read_dir().unwrap().count() == 0);
}
