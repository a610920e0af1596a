//! The tests of the three roles once more, on chips that differ from what is assumed.
//!
//! `MIL1553_TEST_VARIANTS=NAME,NAME cargo test` runs them in full on one such chip.

use std::process::Command;
use std::sync::LazyLock;
use std::time::Duration;

use lib1553::mock::{Variant, Variants, VirtualBus};

const VARIANTS: &str = "MIL1553_TEST_VARIANTS";
const ROUND: &str = "MIL1553_TEST_ROUND";
const ROLE_TESTS: [&str; 4] = ["controller::", "terminal::", "monitor::", "whole_bus::"];

fn variants() -> Variants {
    // Tests ask for each message that they compare.
    static GIVEN: LazyLock<Variants> =
        LazyLock::new(|| std::env::var(VARIANTS).map_or(Variants::default(), |names| names.parse().unwrap()));
    *GIVEN
}

/// The bus of a role's test.
pub fn bus() -> VirtualBus {
    VirtualBus::with_variants(variants())
}

pub fn has(variant: Variant) -> bool {
    variants().has(variant)
}

/// Set in each of the many rounds, in which long tests are cut short. It serves as their seed.
pub fn round() -> Option<u64> {
    std::env::var(ROUND).ok().map(|round| round.parse().unwrap())
}

/// The length of a long test, which is `short` in those rounds.
pub fn shortened(usual: u64, short: u64) -> u64 {
    if round().is_some() { short } else { usual }
}

/// Whether two times are the same, apart from the time that some chips take for each block.
pub fn is_near(one: Duration, other: Duration) -> bool {
    one.abs_diff(other) <= Duration::from_micros(if has(Variant::SlowBlockFetch) { 4 } else { 0 })
}

/// How much longer than 4 us the gap between messages is.
pub fn longer_gap_us() -> u64 {
    if has(Variant::LongMessageGap) { 4 } else { 0 }
}

fn run_role_tests(variants: Variants, round: u64) {
    let output = Command::new(std::env::current_exe().unwrap())
        .args(ROLE_TESTS)
        .args(["--skip", "chip::", "--test-threads", "1"])
        .env(VARIANTS, variants.to_string())
        .env(ROUND, round.to_string())
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    let failures = text.split_once("failures:").map_or("", |(_, failures)| failures);
    assert!(output.status.success(), "{VARIANTS}={variants} {ROUND}={round}\n{failures}");
    assert!(text.matches("... ok").count() >= 50, "the filters have missed the tests:\n{text}");
}

fn run_combinations(seeds: std::ops::Range<u64>) {
    for seed in seeds {
        let mut rng = fastrand::Rng::with_seed(seed);
        let one_in = rng.u8(2..6);
        run_role_tests(Variant::all().filter(|_| rng.u8(..one_in) == 0).collect(), seed);
    }
}

#[test]
fn the_roles_work_under_each_variant() {
    assert!(Variant::all().count() >= 15);
    for (round, variant) in (0..).zip(Variant::all()) {
        run_role_tests(variant.into(), round);
    }
}

#[test]
fn the_roles_work_under_a_hundred_combinations() {
    run_combinations(0..100);
}

#[test]
fn the_roles_work_under_a_hundred_more() {
    run_combinations(100..200);
}
