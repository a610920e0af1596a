//! Every fault of the mock, as the wire shows it and as the library reports it.

use lib1553::bc::{BusController, Frame, Schedule, Slot, TransferError};
use lib1553::mock::{BusWord, Defect, Fault, VirtualBus};
use lib1553::monitor::{self, Monitor};
use lib1553::rt::{Config, RemoteTerminal};
use lib1553::{Bus, Device, Error, HardwareFault};

use crate::support::{count, inject, ms, rt, sa, terminal, transfer};

/// A word as `Tester::start` takes it, after its silence in microseconds.
fn spell(word: &BusWord, previous_end: u64) -> String {
    let silence = word.start_ns.saturating_sub(previous_end) / 1_000;
    let defect = match word.defect {
        None => String::new(),
        Some(Defect::Parity) => "p".into(),
        Some(Defect::Manchester { .. }) => "m".into(),
        Some(Defect::BitCount(bits)) => format!("{bits:+}"),
        Some(_) => "!".into(),
    };
    let silence = if silence > 0 { format!("_{silence} ") } else { String::new() };
    format!("{silence}{}{:X}{defect}", if word.sync.half_bits() == 0b111000 { "c" } else { "" }, word.value)
}

/// The words on bus A and the outcome, when `command` is sent under `fault`.
fn under(fault: &str, command: u16, data: &[u16]) -> (String, Option<TransferError>) {
    let bus = VirtualBus::new();
    let (_terminal, mut probe) = (terminal(&bus, 5), bus.probe().unwrap());
    let mut bc = BusController::new(bus.card().unwrap()).unwrap();
    inject(&bus, fault);
    let (mut end, result) = (bus.now().as_nanos() as u64, bc.attempt(transfer(command, data)).unwrap().result);
    bus.run_for(ms(1));
    let words = std::iter::from_fn(|| probe.receive(Bus::A));
    let text: Vec<_> = words.map(|word| spell(&word, std::mem::replace(&mut end, word.end_ns()))).collect();
    bus.clear_faults();
    assert_eq!(bc.receive(rt(5), sa(2), count(1)).unwrap(), [0xD001], "after {fault}");
    (text.join(" "), result.err())
}

const SILENT: Option<TransferError> = Some(TransferError::NoResponse);
const INVALID: Option<TransferError> = Some(TransferError::InvalidResponse);

#[test]
fn faults_in_what_the_controller_sends() {
    for (fault, words) in [
        ("parity word=0", "c2822p 1 2"),
        ("parity word=2", "c2822 1 2p"),
        ("sync word=0", "2822 1 2"),
        ("sync word=1", "c2822 c1 2"),
        ("manchester word=1", "c2822 1m 2"),
        ("bit-count word=1 bits=-2", "c2822 1-2 2"),
        ("gap word=2 ns=3000", "c2822 1 _3 2"),
        ("word-count words=-1", "c2822 1"),
        ("word-count words=1", "c2822 1 2 0"),
        ("cut-bus bus=A", ""),
    ] {
        assert_eq!(under(fault, 0x2822, &[1, 2]), (words.into(), SILENT), "{fault}");
    }
}

#[test]
fn faults_in_what_the_terminal_sends() {
    for (fault, words, error) in [
        ("parity word=1", "c2C42 _4 c2800p D001 D002", INVALID),
        ("sync word=1", "c2C42 _4 2800 D001 D002", INVALID),
        ("sync word=3", "c2C42 _4 c2800 D001 cD002", INVALID),
        ("manchester word=2", "c2C42 _4 c2800 D001m D002", INVALID),
        ("bit-count word=3 bits=3", "c2C42 _4 c2800 D001 D002+3", INVALID),
        ("gap word=2 ns=2000", "c2C42 _4 c2800 _2 D001 D002", INVALID),
        ("word-count words=-1", "c2C42 _4 c2800 D001", INVALID),
        ("word-count words=1", "c2C42 _4 c2800 D001 D002 0", INVALID),
        ("late-response ns=12000", "c2C42 _10 c2800 D001 D002", None),
        ("late-response ns=16000", "c2C42 _14 c2800 D001 D002", SILENT),
        ("no-response", "c2C42", SILENT),
        ("status-address address=6", "c2C42 _4 c3000 D001 D002", INVALID),
        ("cut-bus bus=B", "c2C42 _4 c2800 D001 D002", None),
        ("babble bus=B", "c2C42 _4 c2800 D001 D002", None),
    ] {
        assert_eq!(under(fault, 0x2C42, &[]), (words.into(), error), "{fault}");
    }
}

#[test]
fn transmitters_that_collide_or_do_not_stop() {
    assert_eq!(under("duplicate-address rt=5", 0x2821, &[1]), ("c2821 1 _4 c2800! c2800!".into(), INVALID));
    let (words, error) = under("babble bus=A", 0x2C42, &[]);
    assert!(words.contains("c2C42!") && !words.contains("2800") && error.is_some(), "{words}");
    let (words, error) = under("endless-transmission", 0x2C42, &[]);
    assert!((33..=40).contains(&(words.split(' ').count() - 2)) && error == INVALID, "{words}");
}

#[test]
fn a_fault_hits_only_what_it_is_aimed_at_and_only_so_often() {
    let bus = VirtualBus::new();
    let _terminals = [5, 6].map(|address| terminal(&bus, address));
    let mut bc = BusController::new(bus.card().unwrap()).unwrap();
    inject(&bus, "no-response rt=5 sa=2 direction=transmit bus=B times=2");
    let mut answered = |command, data: &[u16], line| bc.transfer(Slot::new(transfer(command, data)).on(line)).is_ok();
    assert!(answered(0x3441, &[], Bus::B) && answered(0x2C61, &[], Bus::B) && answered(0x2841, &[1], Bus::B));
    assert!(answered(0x2C41, &[], Bus::A));
    assert_eq!([(); 3].map(|()| answered(0x2C41, &[], Bus::B)), [false, false, true]);
    assert!(bus.faults().is_empty());
}

#[track_caller]
fn hardware<T>(result: Result<T, Error>) -> (HardwareFault, u16) {
    match result {
        Err(Error::Hardware { fault, bit_word, .. }) => (fault, bit_word),
        other => panic!("{:?}", other.err()),
    }
}

#[test]
fn reset_and_self_test_name_their_faults_and_count_them() {
    let bus = VirtualBus::new();
    let mut device = Device::from(bus.card().unwrap());
    inject(&bus, "initialisation times=1");
    assert_eq!(hardware(device.reset()), (HardwareFault::Initialisation, 0));
    inject(&bus, "bit times=1");
    assert_eq!(hardware(device.self_test()), (HardwareFault::BuiltInTest, 0x1000));
    device.self_test().unwrap();
    let health = device.clear_health();
    assert_eq!(
        (health.initialisation_faults, health.built_in_test_faults, device.health()),
        (1, 1, Default::default())
    );
}

#[test]
fn a_terminal_reports_each_fault_of_its_card_and_runs_again_after_a_restart() {
    for (text, fault, bit_word) in [
        ("dma rt=5", HardwareFault::Dma, 0x8000),
        ("wrap rt=5", HardwareFault::Wrap, 0x4000),
        ("address-parity rt=5", HardwareFault::AddressParity, 0x2000),
        ("bit rt=5", HardwareFault::BuiltInTest, 0x1000),
    ] {
        let bus = VirtualBus::new();
        let (mut terminal, mut bc) = (terminal(&bus, 5), BusController::new(bus.card().unwrap()).unwrap());
        inject(&bus, text);
        bc.attempt(transfer(0x2C03, &[])).unwrap();
        assert_eq!(hardware(terminal.wait(ms(1))), (fault, bit_word));
        (0..3).for_each(|_| _ = terminal.poll());
        let health = terminal.device().health();
        let counts = [health.dma_faults, health.wrap_faults, health.address_parity_faults, health.built_in_test_faults];
        assert_eq!(counts, [0x8000, 0x4000, 0x2000, 0x1000].map(|bit| u64::from(bit == bit_word)), "{text}");
        bus.clear_faults();
        let _terminal = RemoteTerminal::new(terminal.stop().unwrap(), &Config::new(rt(5))).unwrap();
        assert_eq!(bc.transfer(transfer(0x2C13, &[])).unwrap().data, [0]);
    }
}

#[test]
fn a_terminal_with_bad_address_parity_does_not_start() {
    let bus = VirtualBus::new();
    inject(&bus, "address-parity");
    assert_eq!(hardware(RemoteTerminal::new(bus.card().unwrap(), &Config::new(rt(5)))).0, HardwareFault::AddressParity);
}

#[test]
fn controllers_and_monitors_report_them_too() {
    for (text, fault) in [("dma", HardwareFault::Dma), ("wrap", HardwareFault::Wrap)] {
        let (bus, sync) = (VirtualBus::new(), transfer(0xFC01, &[]));
        let mut bc = BusController::new(bus.card().unwrap()).unwrap();
        inject(&bus, &format!("{text} times=1"));
        assert_eq!(hardware(bc.transfer(sync)).0, fault);
        bc.transfer(sync).unwrap();
        let mut runner = bc.run(&Schedule::new().frame(ms(1), Frame::new().with(sync))).unwrap();
        inject(&bus, text);
        assert_eq!(hardware(runner.wait(ms(5))).0, fault);
    }
    let bus = VirtualBus::new();
    let mut monitor = Monitor::new(bus.card().unwrap(), &monitor::Config::new()).unwrap();
    inject(&bus, "dma");
    assert_eq!(hardware(monitor.wait(ms(1))).0, HardwareFault::Dma);
}

#[test]
fn a_fault_can_be_written_as_the_command_takes_it() {
    for (typed, printed) in [
        ("parity --word 1 --rt 5 --times=1", "parity word=1 rt=5 times=1"),
        ("word-count --words -2", "word-count words=-2"),
        ("late-response --us 13 --every 10", "late-response ns=13000 every=10"),
        ("cut-bus A", "cut-bus bus=A"),
        ("hardware dma --rt 5", "dma rt=5"),
    ] {
        assert_eq!(typed.parse::<Fault>().unwrap().to_string(), printed);
    }
    for wrong in ["parity --word", "parity 1", "cut-bus C", "hardware", "no-response --colour red"] {
        assert!(wrong.parse::<Fault>().is_err(), "{wrong}");
    }
}
