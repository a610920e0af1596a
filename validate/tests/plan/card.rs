//! Someone else's terminal, through an ordinary bus controller card.

use std::time::Duration;

use lib1553::driver::{Card, CardInfo, Error, Wake, Waker};
use lib1553::mock::{Fault, MockCard, Variant, VirtualBus};
use lib1553::rt::{Config, RemoteTerminal};
use lib1553::{Bus, Direction, ModeCode, RtAddress, Subaddress};
use mil1553_validate::{Outcome, Report, Terminal, Test, Validator};

const ADDRESS: RtAddress = RtAddress::of::<5>();

/// Runs the tests under `paragraph` on a terminal made from `config` and described as `terminal`.
fn run(config: Config, terminal: Terminal, fault: Option<&str>, paragraph: &str) -> Vec<(&'static str, Report)> {
    run_on(VirtualBus::new(), config, terminal, fault, paragraph)
}

fn run_on(
    bus: VirtualBus,
    config: Config,
    terminal: Terminal,
    fault: Option<&str>,
    paragraph: &str,
) -> Vec<(&'static str, Report)> {
    let _terminal = RemoteTerminal::new(bus.card().unwrap(), &config).unwrap();
    let mut validator = Validator::with_card(bus.card().unwrap().into(), terminal).unwrap();
    fault.into_iter().for_each(|fault| _ = bus.inject(fault.parse::<Fault>().unwrap()).unwrap());
    let tests = Test::all().iter().filter(|test| test.is_under(paragraph));
    tests.map(|test| (test.paragraph(), validator.run(test, Bus::B).unwrap())).collect()
}

fn verdict(config: Config, terminal: Terminal, fault: Option<&str>, paragraph: &str) -> String {
    let (_, report) = run(config, terminal, fault, paragraph).remove(0);
    format!("{}: {}", report.outcome, report.detail.unwrap_or_default())
}

#[test]
fn only_the_tests_whose_stimulus_a_card_can_make_pass_and_the_rest_say_why() {
    let reports = run(Config::new(ADDRESS), Terminal::new(ADDRESS), None, "5.2");
    let (passed, others): (Vec<_>, Vec<_>) = reports.iter().partition(|(_, report)| report.outcome == Outcome::Pass);
    assert_eq!(
        passed.iter().map(|(paragraph, _)| *paragraph).collect::<Vec<_>>().join(" "),
        "5.2.1.1.1 5.2.1.5.2 5.2.1.5.3 5.2.1.6 5.2.2.1.1 5.2.2.1.2.1 5.2.2.1.2.2 5.2.2.1.4 5.2.2.1.7 5.2.2.2.2 \
         5.2.2.4.1 5.2.2.4.2 5.2.2.4.4 5.2.2.4.7 5.2.2.4.8"
    );
    assert!(passed[0].1.messages >= 3 * 65_536);
    assert!(
        others.iter().all(|(_, report)| report.outcome == Outcome::Skipped && report.detail.is_some()),
        "{others:#?}"
    );
}

#[test]
fn the_outcomes_are_the_same_on_every_variant_of_the_chip() {
    let outcomes = |bus| {
        let reports = run_on(bus, Config::new(ADDRESS), Terminal::new(ADDRESS), None, "5.2.2");
        reports.into_iter().map(|(paragraph, report)| (paragraph, report.outcome, report.detail)).collect::<Vec<_>>()
    };
    let usual = outcomes(VirtualBus::new());
    for variant in Variant::all() {
        assert_eq!(outcomes(VirtualBus::with_variants(variant)), usual, "{variant}");
    }
}

#[test]
fn a_terminal_that_differs_from_its_description_fails() {
    let (usual, described) = (|| Config::new(ADDRESS), || Terminal::new(ADDRESS));
    let refusing = usual().legal(Direction::Transmit, Subaddress::of::<3>(), false);
    let selected = |command: lib1553::Command| command.mode_code() >= Some(ModeCode::SELECTED_TRANSMITTER_SHUTDOWN);
    assert_eq!(
        verdict(refusing, described().with_illegal(selected), None, "5.2.1.1.1"),
        "fail: step 2: expected CS, got 2C00. Sent B: 2BC1 +1 data; B: 2C60"
    );
    assert!(
        verdict(usual().wrap_around(None), described(), None, "5.2.1.6")
            .starts_with("fail: round 1: word 1 went out as")
    );
    assert!(
        verdict(usual().broadcast(false), described(), None, "5.2.2.2.2")
            .starts_with("fail: step 2: expected BCR=FBC0, got 2800")
    );
}

#[test]
fn a_feature_that_the_terminal_lacks_is_skipped() {
    let config = Config::new(ADDRESS).legal_mode_code(ModeCode::TRANSMIT_VECTOR_WORD, false).broadcast(false);
    let mut terminal = Terminal::new(ADDRESS);
    terminal.broadcast = false;
    let verdict = |paragraph| verdict(config.clone(), terminal.clone(), None, paragraph);
    assert_eq!(verdict("5.2.2.1.7"), "skipped: the terminal does not implement mode code 16");
    assert_eq!(verdict("5.2.2.4.1"), "skipped: the terminal does not receive broadcasts");
    assert_eq!(verdict("5.2.1.1.1"), "pass: ");
}

#[test]
fn faults_on_the_bus_fail() {
    for fault in ["status-address address=6", "late-response ns=20000", "parity word=2 direction=t", "cut-bus bus=B"] {
        let verdict = verdict(Config::new(ADDRESS), Terminal::new(ADDRESS), Some(fault), "5.2.1.6");
        assert!(verdict.starts_with("fail: step"), "{fault}: {verdict}");
    }
}

#[test]
fn a_missing_terminal_is_an_error_and_not_a_list_of_failures() {
    let error = Validator::with_card(VirtualBus::new().card().unwrap().into(), Terminal::new(ADDRESS)).unwrap_err();
    assert_eq!(error.to_string(), "RT 5 does not answer on bus A or bus B");
}

/// A card on which each word that the host writes takes as long as over PCI.
struct Slow(MockCard, VirtualBus);

impl Card for Slow {
    fn info(&self) -> &CardInfo {
        self.0.info()
    }
    fn reset(&mut self) -> Result<(), Error> {
        self.0.reset()
    }
    fn read_register(&mut self, index: u8) -> Result<u16, Error> {
        self.0.read_register(index)
    }
    fn write_register(&mut self, index: u8, value: u16) -> Result<(), Error> {
        self.0.write_register(index, value)
    }
    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), Error> {
        self.0.read_ram(address, words)
    }
    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), Error> {
        self.1.run_for(Duration::from_micros(words.len() as u64));
        self.0.write_ram(address, words)
    }
    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        self.0.wait(timeout)
    }
    fn now(&self) -> Duration {
        self.0.now()
    }
    fn waker(&self) -> Waker {
        self.0.waker()
    }
}

#[test]
fn the_bus_need_not_wait_for_the_host() {
    let bus = VirtualBus::new();
    let _terminal = RemoteTerminal::new(bus.card().unwrap(), &Config::new(ADDRESS)).unwrap();
    let card = Slow(bus.card().unwrap(), bus.clone());
    let mut validator = Validator::with_card(card.into(), Terminal::new(ADDRESS)).unwrap();
    let wrap_around = Test::all().iter().find(|test| test.is_under("5.2.1.6")).unwrap();
    assert_eq!(validator.run(wrap_around, Bus::A).unwrap().outcome, Outcome::Pass);
}
