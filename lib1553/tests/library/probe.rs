//! The probe, on chips whose behaviour is known.

use std::time::Duration;

use lib1553::driver::{Behaviour, CardInfo, Wake, Waker};
use lib1553::mock::{Fault, FaultKind, MockCard, Variant, Variants, VirtualBus};
use lib1553::probe::{self, Report, Verdict};
use lib1553::{Bus, Card, driver};

use crate::preempted::{Preempted, STALLS};
use crate::support::{ms, rt, sender, terminal, traffic, us};

/// Only a damaged word shows these, and no card can send one.
const UNOBSERVABLE: [Variant; 2] = [Variant::DamagedCommandUnrecorded, Variant::DamagedStatusUnstored];

/// A card whose description is given, and whose reads of one register can be falsified.
#[derive(Debug)]
pub struct Described {
    card: MockCard,
    info: CardInfo,
    pub stuck_register: Option<(u8, u16)>,
    cleared_status_bits: u16,
}

pub fn described(bus: &VirtualBus, variants: Variants) -> Described {
    let card = bus.card().unwrap();
    let mut info = card.info().clone();
    info.behaviour = Behaviour::of(variants);
    Described { card, info, stuck_register: None, cleared_status_bits: 0 }
}

impl Card for Described {
    fn info(&self) -> &CardInfo {
        &self.info
    }
    fn reset(&mut self) -> Result<(), driver::Error> {
        self.card.reset()
    }
    fn read_register(&mut self, index: u8) -> Result<u16, driver::Error> {
        let value = self.card.read_register(index)? & !if index == 1 { self.cleared_status_bits } else { 0 };
        Ok(self.stuck_register.filter(|&(stuck, _)| stuck == index).map_or(value, |(_, value)| value))
    }
    fn write_register(&mut self, index: u8, value: u16) -> Result<(), driver::Error> {
        self.card.write_register(index, value)
    }
    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), driver::Error> {
        self.card.read_ram(address, words)
    }
    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), driver::Error> {
        self.card.write_ram(address, words)
    }
    fn wait(&mut self, timeout: Duration) -> Result<Wake, driver::Error> {
        self.card.wait(timeout)
    }
    fn now(&self) -> Duration {
        self.card.now()
    }
    fn waker(&self) -> Waker {
        self.card.waker()
    }
}

/// Probes a card whose description tells of no variant.
fn probe_pair(bus: &VirtualBus) -> Report {
    let card = || described(bus, Variants::default()).into();
    probe::run(card(), Some(card())).unwrap()
}

fn with(report: &Report, verdict: Verdict) -> Vec<&'static str> {
    report.findings.iter().filter(|finding| finding.verdict == verdict).map(|finding| finding.assumption).collect()
}

fn named(report: &Report) -> Variants {
    assert_eq!(report.unexplained().collect::<Vec<_>>(), [] as [&probe::Finding; 0]);
    report.findings.iter().filter_map(|finding| finding.variant).collect()
}

#[test]
fn nothing_differs_on_the_default_mock() {
    let report = probe_pair(&VirtualBus::new());
    assert_eq!(with(&report, Verdict::Differs), [""; 0], "{report:#?}");
    assert_eq!(with(&report, Verdict::Untested), ["damaged-status-stored", "damaged-command-recorded"]);
    assert!(report.board_lines().is_empty() && report.description_is_right());
}

#[test]
fn each_variant_is_named_and_no_other() {
    for variant in Variant::all().filter(|variant| !UNOBSERVABLE.contains(variant)) {
        let report = probe_pair(&VirtualBus::with_variants(variant));
        assert_eq!(named(&report), variant.into(), "{report:#?}");
        assert_eq!(report.description_is_right(), !variant.needs_declaring(), "{variant}");
        let line = match variant {
            Variant::Clock12Mhz => "clock_mhz = 12".into(),
            Variant::Clock16Mhz => "clock_mhz = 16".into(),
            Variant::Clock20Mhz => "clock_mhz = 20".into(),
            Variant::LongMessageGap => "message_gap_us = 8".into(),
            Variant::SlowBlockFetch => "block_time_ns = 500".into(),
            _ => format!("variants = [\"{variant}\"]"),
        };
        assert_eq!(report.board_lines(), [line]);
    }
}

#[test]
fn variants_do_not_hide_each_other() {
    for seed in 0..20 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let clock = [Variant::Clock12Mhz, Variant::Clock16Mhz, Variant::Clock20Mhz][seed as usize % 3];
        let is_candidate = |variant: &Variant| {
            !UNOBSERVABLE.contains(variant) && (*variant == clock || !variant.name().starts_with("clock"))
        };
        let variants = Variant::all().filter(is_candidate).filter(|_| seed == 0 || rng.bool()).collect();
        assert_eq!(named(&probe_pair(&VirtualBus::with_variants(variants))), variants, "seed {seed}");
    }
}

#[test]
fn a_host_that_is_held_up_may_leave_more_untested_but_finds_nothing_false() {
    for (seed, stalls) in (0..12).zip(STALLS.into_iter().cycle()) {
        let bus = VirtualBus::new();
        let [(card, switch), (partner, partners_switch)] = [0, 100].map(|n| Preempted::new(&bus, stalls, seed + n));
        switch.set(true);
        partners_switch.set(true);
        let report = probe::run(card.into(), Some(partner.into())).unwrap();
        assert_eq!(with(&report, Verdict::Differs), [""; 0], "{stalls:?}, seed {seed}: {report:#?}");
        assert!(with(&report, Verdict::Holds).len() > 25, "{stalls:?}, seed {seed}: {report:#?}");
    }
}

#[test]
fn one_channel_tests_the_bus_controller_and_keeps_what_the_description_says_of_the_rest() {
    let bus = VirtualBus::with_variants(Variants::from(Variant::ReadAhead).with(Variant::Clock16Mhz));
    let wrongly =
        Variants::from(Variant::PrescalerRestarts).with(Variant::TagAtMessageEnd).with(Variant::LongMessageGap);
    let report = probe::run(described(&bus, wrongly).into(), None).unwrap();
    assert_eq!(with(&report, Verdict::Differs), ["blocks-read-when-reached", "clock-is-24-mhz"]);
    assert_eq!(with(&report, Verdict::Holds).len(), 15);
    let unverified: Vec<_> = report.unverified().map(|finding| finding.assumption).collect();
    assert_eq!(unverified, ["retry-bit-changes-bus", "error-bit-tells-last-try", "tag-marks-start"]);
    let lines = ["clock_mhz = 16", "message_gap_us = 4", "variants = [\"tag-at-message-end\", \"read-ahead\"]"];
    assert_eq!((report.board_lines(), report.description_is_right()), (lines.map(String::from).into(), false));
}

#[test]
fn what_no_variant_explains_is_a_difference_without_one() {
    let bus = VirtualBus::new();
    let card = Described { stuck_register: Some((7, 0x3333)), ..described(&bus, Variants::default()) };
    let report = probe::run(card.into(), Some(bus.card().unwrap().into())).unwrap();
    let unexplained: Vec<_> =
        report.unexplained().map(|finding| (finding.assumption, finding.detail.clone())).collect();
    assert_eq!(unexplained, [("sync-loads-tag", Some("mode code 1 leaves tag 3333".into()))]);
}

#[test]
fn a_status_register_that_never_shows_a_message_is_named() {
    let bus = VirtualBus::new();
    let card = Described { cleared_status_bits: 0x0001, ..described(&bus, Variants::default()) };
    let report = probe::run(card.into(), Some(bus.card().unwrap().into())).unwrap();
    assert_eq!(with(&report, Verdict::Differs), ["status-shows-message"]);
}

#[test]
fn a_core_whose_description_has_the_wrong_clock_sends_nothing() {
    let bus = VirtualBus::with_variants(Variant::Clock16Mhz);
    let (mut tap, mut card) = (bus.tap().unwrap(), described(&bus, Variants::default()));
    card.info.chip = driver::Chip::Core1553Brm;
    let report = probe::run(card.into(), Some(bus.card().unwrap().into())).unwrap();
    assert_eq!((report.board_lines(), report.description_is_right()), (vec!["clock_mhz = 16".into()], false));
    assert_eq!(tap.next(), None);
}

#[test]
fn a_bus_with_traffic_is_refused_and_gets_no_word() {
    let bus = VirtualBus::new();
    let mut other = sender(&bus, [(0x2C02, vec![])], false);
    // One message in four seconds.
    other.poke(8, &[0xE000, 0, 0, 0, 0, 0, 0, 62_500, 0xE000, 0, 0, 0, 0, 0, 0, 1, 0x2000]);
    bus.run_for(ms(1));
    let mut tap = bus.tap().unwrap();
    let error = probe::run(bus.card().unwrap().into(), Some(bus.card().unwrap().into())).unwrap_err();
    assert!(error.to_string().starts_with("the bus has traffic"), "{error}");
    assert_eq!(traffic(&mut tap), [[0x2C02]]);
}

#[test]
fn another_terminal_is_only_asked_for_its_status_even_if_it_answers_late() {
    let bus = VirtualBus::new();
    bus.inject(Fault::new(FaultKind::LateResponse(us(25))).rt(rt(30))).unwrap();
    let (_other, tap) = (terminal(&bus, 30), bus.tap().unwrap());
    let report = probe_pair(&bus);
    assert_eq!(with(&report, Verdict::Differs), [""; 0]);
    assert!(with(&report, Verdict::Untested).contains(&"gap-is-4-us"));
    let to_30_or_all: Vec<_> = tap.map(|message| message.words()[0]).filter(|&command| command >= 0xF000).collect();
    assert_eq!(to_30_or_all, [0xF402, 0xF000], "the tap takes the late answer for a message of its own");
}

#[test]
fn a_partner_has_to_be_on_the_same_bus_and_bus_b_may_be_missing() {
    let bus = VirtualBus::new();
    let cut = bus.inject(FaultKind::CutBus(Bus::A)).unwrap();
    let error = probe::run(bus.card().unwrap().into(), Some(bus.card().unwrap().into())).unwrap_err();
    assert!(error.to_string().starts_with("the partner does not answer"), "{error}");

    bus.remove_fault(cut);
    bus.inject(FaultKind::CutBus(Bus::B)).unwrap();
    let report = probe_pair(&bus);
    assert_eq!(with(&report, Verdict::Untested)[..2], ["retry-bit-changes-bus", "error-bit-tells-last-try"]);
    assert_eq!(with(&report, Verdict::Differs), [""; 0]);
}
