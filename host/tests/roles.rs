//! The three roles, in virtual time and on a shared bus.

use std::os::fd::AsFd;
use std::time::Duration;

use lib1553::bc::{RetryBus, Slot};
use lib1553::mock::{Fault, VirtualBus};
use lib1553::rt::{self, Event, Setup};
use lib1553::{RtAddress, Subaddress, Transfer, WordCount, monitor};
use mil1553_host::{Controller, Error, Kind, Monitor, Plan, Port, Simulation, Terminal};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

const PATIENCE: Duration = Duration::from_secs(60);

fn rt5() -> RtAddress {
    RtAddress::new(5).unwrap()
}

fn sa1() -> Subaddress {
    Subaddress::new(1).unwrap()
}

fn write(words: &[u16]) -> Transfer {
    Transfer::bc_to_rt(rt5(), sa1(), words).unwrap()
}

fn terminal(port: &Port) -> Terminal {
    Terminal::open(port, &Setup::new(rt::Config::new(rt5()), &[]).unwrap()).unwrap()
}

fn simulated() -> (Simulation, Port) {
    let simulation = Simulation::new(VirtualBus::new());
    (simulation.clone(), Port::Simulated(simulation))
}

fn both(test: &str) -> [Port; 2] {
    [simulated().1, Port::Named(format!("mock:host-{test}-{}", std::process::id()))]
}

fn received(terminal: &Terminal) -> Vec<u16> {
    match terminal.wait(PATIENCE) {
        Ok(Some(Event::Received(message))) => message.data.to_vec(),
        other => panic!("{other:?}"),
    }
}

#[test]
fn roles_lose_nothing_while_the_program_does_not_read() {
    for port in both("unread") {
        let (terminal, monitor) = (terminal(&port), Monitor::open(&port, &monitor::Config::new()).unwrap());
        let controller = Controller::open(&port).unwrap();
        // More than the terminal's 16 buffers and the monitor's ring of 1,637.
        for word in 0..2000 {
            assert_eq!(Error::of_outcome(&controller.attempt(write(&[word]).into()).unwrap()), None);
        }
        for word in 0..2000 {
            assert_eq!(received(&terminal), [word], "on {port}");
            assert_eq!(monitor.wait(PATIENCE).unwrap().unwrap().words(), [0x2821, word, 0x2800], "on {port}");
        }
        assert_eq!(terminal.wait(Duration::ZERO), Ok(None));
    }
}

#[test]
fn a_change_of_data_meets_the_next_message() {
    for port in both("change") {
        let (terminal, controller) = (terminal(&port), Controller::open(&port).unwrap());
        for word in 0..200 {
            terminal.change(|terminal| terminal.set_data(sa1(), &[word])).unwrap();
            let outcome = controller.attempt(Transfer::rt_to_bc(rt5(), sa1(), WordCount::MIN).into()).unwrap();
            assert_eq!(*outcome.result.unwrap().data, [word], "on {port}");
        }
    }
}

#[test]
fn a_full_queue_tells_how_many_made_way() {
    let (_, port) = simulated();
    let (terminal, controller) = (terminal(&port), Controller::open(&port).unwrap());
    for count in 0..65_536 + 7_u32 {
        controller.attempt(write(&[count as u16]).into()).unwrap();
    }
    terminal.change(|_| Ok(())).unwrap();
    let loss = terminal.wait(Duration::ZERO).unwrap_err();
    assert_eq!(loss.kind, Kind::Lost);
    assert!(loss.message.starts_with("the oldest 7 were dropped"), "{loss}");
    assert_eq!(received(&terminal), [7]);
}

#[test]
fn the_descriptor_can_be_read_exactly_while_something_waits() {
    for port in both("descriptor") {
        let (terminal, controller) = (terminal(&port), Controller::open(&port).unwrap());
        let descriptor = terminal.descriptor().unwrap();
        let is_readable =
            || poll(&mut [PollFd::new(descriptor.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) == Ok(1);
        assert!(!is_readable());
        controller.attempt(write(&[1]).into()).unwrap();
        controller.attempt(write(&[2]).into()).unwrap();
        terminal.change(|_| Ok(())).unwrap();
        assert!(is_readable());
        received(&terminal);
        assert!(is_readable());
        received(&terminal);
        assert!(!is_readable());
        terminal.close();
        assert!(is_readable());
        assert_eq!(terminal.wait(PATIENCE).unwrap_err().kind, Kind::Closed);
    }
}

#[test]
fn a_schedule_takes_single_transfers_and_gives_the_controller_back() {
    let frames = vec![(Duration::from_millis(10), vec![(Some("beat".into()), Slot::new(write(&[0xAAAA])))])];
    let plan = Plan::new(frames, RetryBus::Same).unwrap();
    for port in both("schedule") {
        let (terminal, controller) = (terminal(&port), Controller::open(&port).unwrap());
        let run = controller.run(&plan).unwrap();
        assert_eq!(controller.run(&plan).err().unwrap().kind, Kind::InvalidInput);
        assert_eq!(run.wait(PATIENCE).unwrap().unwrap().name.as_deref(), Some("beat"));
        assert_eq!(Error::of_outcome(&controller.attempt(write(&[0xBBBB]).into()).unwrap()), None);
        assert!((0..10_000).any(|_| received(&terminal) == [0xBBBB]));
        run.update("beat", &[0xCCCC]).unwrap();
        assert!((0..10_000).any(|_| received(&terminal) == [0xCCCC]));
        assert!(run.stop().unwrap().is_success());
        assert_eq!(run.wait(PATIENCE).unwrap_err().kind, Kind::Closed);
        assert_eq!(Error::of_outcome(&controller.attempt(write(&[0xDDDD]).into()).unwrap()), None);
    }
}

#[test]
fn a_wait_takes_exactly_its_time_on_a_virtual_bus() {
    let (simulation, port) = simulated();
    let terminal = terminal(&port);
    let before = simulation.bus().now();
    assert_eq!(terminal.wait(Duration::from_micros(12_345)), Ok(None));
    assert_eq!(simulation.bus().now() - before, Duration::from_micros(12_345));
    assert_eq!(simulation.run_for(Duration::MAX).unwrap_err().kind, Kind::InvalidInput);
}

#[test]
fn a_tap_has_the_response_time_that_a_fault_asks_for() {
    let (simulation, port) = simulated();
    let (_terminal, tap) = (terminal(&port), Monitor::tap(&port).unwrap());
    simulation.bus().inject("late-response us=11.5".parse::<Fault>().unwrap()).unwrap();
    Controller::open(&port).unwrap().attempt(write(&[1]).into()).unwrap();
    assert_eq!(tap.wait(PATIENCE).unwrap().unwrap().response_ns, [11_500, 0]);
    assert!("late-response us=-1".parse::<Fault>().is_err());
}

#[test]
fn a_thread_that_runs_the_time_leaves_no_role_behind() {
    let (simulation, port) = simulated();
    let (terminal, controller) = (terminal(&port), Controller::open(&port).unwrap());
    let frames = vec![(Duration::from_micros(200), vec![(None, Slot::new(write(&[1])))])];
    let run = controller.run(&Plan::new(frames, RetryBus::Same).unwrap()).unwrap();
    std::thread::scope(|scope| {
        let runner = scope.spawn(|| simulation.run_for(Duration::from_secs(5)));
        while !runner.is_finished() {
            // As when the system takes the processor away in the middle of a call.
            let dawdle = |_: &mut _| {
                std::thread::sleep(Duration::from_millis(2));
                Ok(())
            };
            terminal.change(dawdle).unwrap();
            std::thread::sleep(Duration::from_millis(2));
        }
    });
    let sent = run.stop().unwrap().messages;
    let events: Vec<_> = std::iter::from_fn(|| terminal.wait(Duration::ZERO).unwrap()).collect();
    assert!(events.len() as u64 >= sent && sent >= 24_999, "{} of {sent}", events.len());
}

#[test]
fn a_fault_that_could_never_hit_is_refused() {
    for text in ["parity word=36", "no-response times=0", "no-response every=0", "gap word=1 us=1000001"] {
        assert_eq!(mil1553_host::parse_fault(text).unwrap_err().kind, Kind::InvalidInput, "{text}");
    }
    assert!(mil1553_host::parse_fault("parity word=35 times=1").is_ok());
}

#[test]
fn a_stop_counts_every_message_that_was_on_the_bus() {
    let absent = Slot::new(Transfer::bc_to_rt(RtAddress::new(6).unwrap(), sa1(), &[1]).unwrap());
    let slots =
        vec![(None, absent.at(Duration::from_millis(1))), (None, Slot::new(write(&[1])).at(Duration::from_millis(7)))];
    let plan = Plan::new(vec![(Duration::from_millis(10), slots)], RetryBus::Same).unwrap();
    for step in 0..500 {
        let (simulation, port) = simulated();
        let (_terminal, tap, controller) =
            (terminal(&port), Monitor::tap(&port).unwrap(), Controller::open(&port).unwrap());
        let run = controller.run(&plan).unwrap();
        simulation.run_for(Duration::from_micros(47) * step).unwrap();
        let totals = run.stop().unwrap();
        let seen: Vec<_> = std::iter::from_fn(|| tap.wait(Duration::from_millis(1)).unwrap()).collect();
        let failed = seen.iter().filter(|message| !message.errors.is_empty()).count();
        assert_eq!((totals.messages, totals.failed), (seen.len() as u64, failed as u64), "step {step}");
    }
}

#[test]
fn a_tap_has_a_message_as_soon_as_its_transfer_has_returned() {
    for port in both("tap") {
        let (_terminal, tap, controller) =
            (terminal(&port), Monitor::tap(&port).unwrap(), Controller::open(&port).unwrap());
        for word in 0..50 {
            controller.attempt(write(&[word]).into()).unwrap();
            assert_eq!(tap.wait(Duration::ZERO).unwrap().unwrap().words(), [0x2821, word, 0x2800], "on {port}");
        }
    }
}

#[test]
fn a_second_controller_is_refused_beside_a_schedule_in_virtual_time() {
    let (_, port) = simulated();
    let (first, second) = (Controller::open(&port).unwrap(), Controller::open(&port).unwrap());
    let plan = Plan::new(vec![(Duration::from_millis(10), Vec::new())], RetryBus::Same).unwrap();
    let run = first.run(&plan).unwrap();
    assert_eq!(second.attempt(write(&[1]).into()).unwrap_err().kind, Kind::Unavailable);
    assert_eq!(second.run(&plan).err().unwrap().kind, Kind::Unavailable);
    run.stop().unwrap();
    assert!(second.attempt(write(&[1]).into()).is_ok());
}
