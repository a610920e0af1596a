//! Each fault fails the tests of its own clause, and no others.

use ecss::validate::Outcome::{Fail, Skipped};
use lib1553::Bus;
use lib1553::mock::{Fault, FaultKind};

use crate::bench::Bench;
use crate::quirk::Quirk::{self, *};

const CAUGHT: &[(&[Quirk], &[&str])] = &[
    (&[NoShutdown], &["6.2.1.2.1b.5"]),
    (&[NoLastCommand], &["6.2.1.2.1b.12"]),
    (&[InstrumentationBit], &["6.2.1.2.5a"]),
    (&[NoWrapAround], &["8.7.4b"]),
    (&[FlagsClearOnRead], &["8.7.2c"]),
    (&[ReservedHealthBit], &["8.7.2b"]),
    (&[AnyMaskClearsAll], &["8.7.3g"]),
    (&[IgnoresMask], &["8.7.3f"]),
    (&[StaleFrameNumber], &["8.3.1.2b"]),
    (&[LateTimeEcho], &["8.2.1.2a"]),
    (&[NoZeroFill], &["8.2.1.2b"]),
    (&[LocalTimeWithoutPField], &["8.2.1.2c"]),
    (&[DeafAfterBareSync], &["8.2.2.2d"]),
    (&[IgnoresResetDescriptor], &["8.6.1.2b.3"]),
    (&[ChecksBestEffort], &["8.6.1.2b.1a"]),
    (&[CopiesQuality], &["8.6.1.2b.1b"]),
    (&[RoundsOddSizesDown], &["8.6.1.2b.1b"]),
    (&[AcceptsTooFew], &["8.6.1.2b.1c"]),
    (&[AcceptsTooMany], &["8.6.1.2b.1c"]),
    (&[TakesRepeatedCount], &["8.6.1.2b.1d"]),
    (&[WantsNextCount], &["8.6.1.2b.1"]),
    (&[WantsZeroAfter255], &["8.6.1.2b.1"]),
    (&[IgnoresMode], &["8.6.1.2b.2"]),
    (&[LooksOnceACycle], &["8.6.1.2b"]),
    (&[ConfirmsWithoutSize], &["8.6.1.2c"]),
    (&[IgnoresResetOrder], &["8.7.3h"]),
    (&[IgnoresResetOrder, Impatient], &["8.7.3h"]),
    (&[DeepResetRequest], &["8.6.2.2d"]),
    (&[NeedsNoGrant], &["8.6.2.2m.1"]),
    (&[ReservedRequestBit], &["8.6.2.2d"]),
    (&[NeedsNoConfirmation], &["8.6.2.2f"]),
    (&[TakesAnyConfirmation], &["8.6.2.2f"]),
    (&[RequestCountSurvivesReset], &["8.6.2.2d.7b"]),
    (&[CountsInTwos], &["8.6.2.2d.7c"]),
    (&[WrapsToZero], &["8.6.2.2d.7c"]),
];

fn each_fault_is_caught(profile: &str) {
    let mut misjudged = String::new();
    for &(quirks, clauses) in CAUGHT {
        let results = Bench::new(profile, quirks).run_all(Bus::A);
        if results.clauses(Fail) != clauses {
            misjudged += &format!("{quirks:?} should fail {clauses:?}:\n{}", results.shortfalls());
        }
    }
    assert!(misjudged.is_empty(), "{misjudged}");
}

#[test]
fn each_fault_of_a_flat_terminal_is_caught() {
    each_fault_is_caught("flat");
}

#[test]
fn each_fault_of_a_deep_terminal_is_caught() {
    each_fault_is_caught("deep");
}

#[test]
fn faults_that_spoil_many_tests_fail_their_own() {
    let faults: [(&[Quirk], _); 3] =
        [(&[NoNumberedSync], "6.2.1.2.1b.11"), (&[CountSurvivesReset], "8.6.1.2b.3"), (&[UnreadableBlock], "8.6.2.2b")];
    for (quirks, clause) in faults {
        assert_eq!(Bench::new("flat", quirks).run(clause, Bus::A).clauses(Fail), [clause]);
    }
}

#[test]
fn a_failure_shows_the_words() {
    let results = Bench::new("flat", &[AcceptsTooFew]).run("8.6.1.2b.1c", Bus::A);
    assert_eq!(results.detail("Too few words"), "DTD 0080 8B02 after 63 words: DTC 0080 0B02 has no Error");
}

#[test]
fn a_terminal_that_falls_silent_fails_every_test() {
    let mut bench = Bench::new("flat", &[]);
    bench.bus.inject(Fault::new(FaultKind::NoResponse)).unwrap();
    let results = bench.run_all(Bus::A);
    assert_eq!(results.titles(Fail).len(), results.0.len(), "{}", results.shortfalls());
    assert_eq!(results.detail("Reset DTD"), "RT 5 receive SA 27, 2 words, on bus A: no response");
}

/// Its reset ATR is `0000 6000`, and its DTC is a plain copy of any DTD with a new count.
#[test]
fn a_terminal_like_nisp_fails_where_it_departs_from_the_standard() {
    let nisp = &[BlankConfirmationAtStart, DeepResetRequest, CopiesQuality, IgnoresMode, WantsExactConfirmation];
    let results = Bench::new("euclid", nisp).run_all(Bus::A);
    assert_eq!(
        results.titles(Fail),
        ["Verified Length blocks", "A mode that the terminal lacks", "Form of the reset ATR"]
    );
    assert_eq!(results.detail("Verified Length blocks"), "DTD 03F8 AA01 after 508 words: DTC 03F8 AA01 has Error");
    // It has no 1T, and the Error that it shows for every Verified Length block earns it no pass.
    assert_eq!(
        results.clauses(Skipped),
        ["8.7.2c", "8.7.2b", "8.7.3g", "8.7.3f", "8.3.1.2b", "8.6.1.2b.1b", "8.6.1.2b.1c"]
    );
}
