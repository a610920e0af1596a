//! Terminals that keep to the standard never fail, and pass only what was tested.

use std::time::Duration;

use ecss::Profile;
use ecss::validate::Outcome::{Fail, Pass, Skipped};
use ecss::validate::{Error, Test, Validator};
use lib1553::mock::{Fault, FaultKind, VirtualBus};
use lib1553::{Bus, RtAddress};

use crate::bench::Bench;
use crate::quirk::Quirk::{Impatient, NoBlocks, NoFlags};

#[test]
fn the_model_passes_everything_flat_and_deep_on_both_buses() {
    for (profile, line) in [("flat", Bus::A), ("flat", Bus::B), ("deep", Bus::A), ("deep", Bus::B)] {
        assert_eq!(Bench::new(profile, &[]).run_all(line).shortfalls(), "", "{profile} on bus {line}");
    }
}

#[test]
fn it_passes_with_the_fewest_and_the_most_frames() {
    let terminal = "[[terminal]]\nrt = 5\nacquisition = { octets = 128, per_second = 1 }\n\
                    distribution = { octets = 128, per_second = 1 }";
    for frames in ["frames = 2", "frames = 256\ntime = 'addressed'\np_field = 0x1E\nnumbered_frame_0 = true"] {
        let results = Bench::new(&format!("version = 1\n{frames}\n{terminal}"), &[]).run_all(Bus::A);
        assert_eq!(results.shortfalls(), "", "{frames}");
    }
}

#[test]
fn every_block_that_is_delivered_is_an_idle_packet_of_its_size() {
    let mut bench = Bench::new("deep", &[]);
    bench.run("8.6.1.2b.1b", Bus::A);
    let blocks = &bench.model.distribution.delivered;
    assert_eq!(blocks.iter().map(Vec::len).collect::<Vec<_>>(), [4096, 66, 64, 64, 63, 65, 4095]);
    for block in blocks {
        assert_eq!(block[..4], [0x17, 0xFF, 0xC0, 0x00]);
        assert_eq!(usize::from(u16::from_be_bytes([block[4], block[5]])), block.len() - 7);
    }
}

#[test]
fn what_the_terminal_does_not_offer_is_skipped() {
    let results = Bench::new("flat", &[NoBlocks, NoFlags]).run_all(Bus::A);
    assert_eq!(results.titles(Fail), [""; 0]);
    assert_eq!(
        results.clauses(Skipped),
        ["8.7.2c", "8.7.3g", "8.7.3f", "8.6.2.2d", "8.6.2.2b", "8.6.2.2f", "8.6.2.2d.7b", "8.6.2.2d.7c"]
    );
    assert_eq!(results.detail("Health flags stay up"), "no health flag is up");
    assert_eq!(results.detail("The block can be read"), "it offers no block");
}

#[test]
fn what_the_profile_does_not_give_it_is_skipped() {
    let profile =
        "version = 1\nframes = 1\ntime_sync = false\ntime = 'none'\n[[terminal]]\nrt = 9\nhealth_per_second = 0";
    let results = Bench::new(profile, &[]).run_all(Bus::A);
    assert_eq!(results.titles(Fail), [""; 0]);
    assert_eq!(
        results.clauses(Pass),
        ["6.2.1.2.1b.3", "6.2.1.2.1b.5", "6.2.1.2.1b.11", "6.2.1.2.1b.12", "6.2.1.2.5a", "8.7.4b"]
    );
    assert_eq!(results.detail("Reset DTD"), "the profile gives it no distribution");
}

#[test]
fn the_long_test_has_to_be_asked_for() {
    let mut bench = Bench::new("flat", &[]);
    bench.validator = bench.validator.long_tests(false);
    assert_eq!(bench.run("8.6.2", Bus::A).titles(Skipped), ["Acquisition count from 255 to 1"]);
}

#[test]
fn a_terminal_may_tire_of_waiting_for_its_atc() {
    let results = Bench::new("flat", &[Impatient]).run("8.6.2", Bus::A);
    assert_eq!(results.shortfalls(), "");
    assert!(results.detail("The ATR stays until its ATC").starts_with("it asked for a reset"));
}

#[test]
fn a_terminal_on_one_bus_is_not_asked_to_shut_the_other_down() {
    let mut bench = Bench::new("flat", &[]);
    bench.bus.inject(Fault::new(FaultKind::NoResponse).bus(Bus::B)).unwrap();
    assert_eq!(bench.run("6", Bus::A).clauses(Skipped), ["6.2.1.2.1b.5"]);
    assert_eq!(bench.run("6", Bus::B).titles(Fail).len(), 5);
}

#[test]
fn our_own_lateness_is_not_held_against_the_terminal() {
    let mut bench = Bench::new("flat", &[]);
    let mut waits = 0;
    bench.absence = Box::new(move || {
        waits += 1;
        Duration::from_millis(if waits % 37 == 0 { 50 } else { 0 })
    });
    assert_eq!(bench.run_all(Bus::A).shortfalls(), "");
}

#[test]
fn a_deadline_that_we_were_too_late_to_see_is_not_passed() {
    let mut bench = Bench::new("flat", &[]);
    bench.absence = Box::new(|| Duration::from_millis(40));
    let results = bench.run("8.6.1.2b", Bus::A);
    assert_eq!(results.titles(Skipped), ["The DTC is ready in time"], "{}", results.shortfalls());
}

#[test]
fn a_silent_terminal_is_an_error_at_once() {
    let bus = VirtualBus::new();
    let error = Validator::new(bus.card().unwrap(), Profile::load("flat").unwrap(), RtAddress::of::<6>()).unwrap_err();
    assert_eq!(error.to_string(), "RT 6 does not answer on bus A or bus B");
    assert!(bus.now() < Duration::from_millis(10));
}

#[test]
fn a_run_can_be_interrupted_and_taken_up_again() {
    let mut bench = Bench::new("flat", &[]);
    let interrupted = bench.validator.run_while(&Test::all()[0], Bus::A, |_| false);
    assert!(matches!(interrupted, Err(Error::Interrupted)));
    assert_eq!(bench.run("6", Bus::A).shortfalls(), "");
}

#[test]
fn a_clause_covers_its_parts_and_no_longer_number() {
    let count = |clause| Test::all().iter().filter(|test| test.is_under(clause)).count();
    assert_eq!(["8.6.1.2b.1c", "8.6.1.2b.1", "8.7.3", "6.2.1.2.1b.1", ""].map(count), [2, 9, 3, 0, 0]);
}

#[test]
fn the_manual_lists_every_test() {
    let manual = include_str!("../../../docs/reference/ecss-validate.md");
    for test in Test::all() {
        assert!(manual.contains(&format!("| {} | {} |", test.clause(), test.title())), "{}", test.title());
    }
}
