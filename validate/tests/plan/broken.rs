//! Each flaw is caught at its own paragraph, and fails no test that has nothing to do with it.

use lib1553::Bus;
use mil1553_validate::{Outcome, Test, Validator};

use crate::model::Flaw::{self, *};
use crate::model::validator;

/// These send from 40,000 messages up, so they run only where a flaw is meant for them.
const LONG: [&str; 8] =
    ["5.2.1.1.1", "5.2.1.1.2", "5.2.1.2.1", "5.2.1.2.2", "5.2.1.6", "5.2.1.8", "5.2.2.1.3", "5.2.2.4.3"];

pub fn is_long(test: &Test) -> bool {
    LONG.contains(&test.paragraph()) || test.title() == "Broadcast reset: recovery time"
}

/// The paragraphs that fail on `bus`, of the short tests and of `expected`.
pub fn failures(validator: &mut Validator, bus: Bus, expected: &[&str]) -> Vec<&'static str> {
    let tests = Test::all().iter().filter(|test| !is_long(test) || expected.contains(&test.paragraph()));
    let fails = |test: &&Test| validator.run(test, bus).unwrap().outcome != Outcome::Pass;
    let mut paragraphs: Vec<_> = tests.filter(fails).map(Test::paragraph).collect();
    paragraphs.dedup();
    paragraphs
}

fn caught(flaw: Flaw, paragraphs: &[&str]) {
    assert_eq!(failures(&mut validator(Some(flaw)), Bus::A, paragraphs), paragraphs);
}

macro_rules! caught {
    ($($name:ident: $flaw:ident => $($paragraph:literal),+;)*) => {
        $(#[test] fn $name() { caught($flaw, &[$($paragraph),+]); })*
    };
}

caught! {
    one_foreign_command_answered: AnswersOneForeignCommand => "5.2.1.1.1", "5.2.1.1.2";
    long_gap_needed: NeedsLongGap => "5.2.1.2.1", "5.2.1.2.2";
    command_parity_ignored: IgnoresCommandParity => "5.2.1.3.1.1", "5.2.1.3.1.2", "5.2.1.8", "5.2.2.3", "5.2.2.5.1.1";
    data_parity_ignored: IgnoresDataParity => "5.2.1.3.1.3", "5.2.1.5.1", "5.2.2.1.8", "5.2.2.3", "5.2.2.5.1.2";
    bit_count_ignored: IgnoresBitCount => "5.2.1.3.2.1", "5.2.1.3.2.2", "5.2.1.3.2.3";
    encoding_of_parity_bit_ignored: IgnoresLastBitEncoding => "5.2.1.3.3.1", "5.2.1.3.3.2", "5.2.1.3.3.3";
    half_a_sync_accepted: TakesAnyHighSyncForCommand => "5.2.1.3.4.1", "5.2.1.3.4.2", "5.2.1.7.2";
    extra_words_ignored: IgnoresExtraWords => "5.2.1.3.5.1", "5.2.1.3.5.2", "5.2.1.3.5.3", "5.2.1.3.5.4", "5.2.2.5.2";
    gaps_ignored: IgnoresGaps => "5.2.1.3.6";
    no_fail_safe: NoFailSafe => "5.2.1.3.7";
    deaf_to_a_superseding_command: CannotBeSuperseded => "5.2.1.4";
    transmit_status_clears_the_error: StatusClearsMessageError => "5.2.1.4", "5.2.1.5.1", "5.2.2.1.8";
    override_answered_on_the_dead_bus: OverrideRevivesOwnBus => "5.2.1.5.2";
    slow_reset: SlowReset => "5.2.1.5.3", "5.2.2.4.7";
    reset_keeps_the_shutdown: ResetKeepsShutdown => "5.2.1.5.3", "5.2.2.4.7";
    one_value_wrapped_wrongly: WrapDropsOneBit => "5.2.1.6";
    late_time_out: WaitsTooLongInRtToRt => "5.2.1.7.1";
    early_time_out: GivesUpEarlyInRtToRt => "5.2.1.7.1";
    no_bus_switching: StaysOnFirstBus => "5.2.1.8";
    address_parity_ignored: IgnoresAddressParity => "5.2.1.9";
    slow_self_test: SlowSelfTest => "5.2.2.1.3", "5.2.2.4.3";
    terminal_flag_not_inhibited: InhibitDoesNothing => "5.2.2.1.6", "5.2.2.4.6";
    last_command_is_itself: RecallsItself => "5.2.2.1.8";
    data_when_busy: SendsDataWhenBusy => "5.2.2.2.3";
    data_when_illegal: SendsDataWhenIllegal => "5.2.1.1.1", "5.2.2.3";
    no_broadcast_bit: NoBroadcastBitForData => "5.2.2.2.2", "5.2.2.5.1.1", "5.2.2.5.1.2", "5.2.2.5.2";
    broadcast_bus_control_accepted: AcceptsBroadcastControl => "5.2.2.4.8";
    no_shutdown_with_field_31: NoShutdownWithField31 => "5.2.1.5.2", "5.2.1.5.3", "5.2.2.4.4", "5.2.2.4.7";
}

#[test]
fn without_a_flaw_the_model_passes_every_test() {
    let mut validator = validator(None);
    for test in Test::all() {
        let report = validator.run(test, Bus::A).unwrap();
        assert_eq!(report.outcome, Outcome::Pass, "{} {}: {:?}", test.paragraph(), test.title(), report.detail);
        assert!(report.messages > 0);
    }
}

#[test]
fn a_slow_response_fails_only_on_its_bus_and_says_by_how_much() {
    let test = Test::all().iter().find(|test| test.paragraph() == "5.2.2.1.4").unwrap();
    let mut validator = validator(Some(SlowOnBusB));
    assert_eq!(validator.run(test, Bus::A).unwrap().outcome, Outcome::Pass);
    assert_eq!(
        validator.run(test, Bus::B).unwrap().detail.unwrap(),
        "step 1: expected CS, got 2800 with a response time of 12.25 us. Sent B: 2820 +32 data"
    );
}
