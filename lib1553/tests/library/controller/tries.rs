//! What an outcome says of its tries, held against a tap.

use lib1553::bc::{Conditions, Event, Frame, Outcome, RetryBus, Schedule, Slot, TransferError};
use lib1553::mock::Variant;
use lib1553::{Bus, Message};

use super::Bench;
use crate::support::{ms, seeds, transfer};
use crate::variants::{has, round};

/// A read of RT 5 or RT 6, on a subaddress that tells it from the others.
fn random_slot(index: u16, rng: &mut fastrand::Rng) -> Slot {
    let command = [0x2C01, 0x3401][rng.usize(..2)] | (index + 1) << 5;
    Slot::new(transfer(command, &[])).on(Bus::BOTH[rng.usize(..2)]).retry(rng.u8(..=4), Conditions::FAILED)
}

/// Takes the tries of `outcome` from the front of `seen`.
fn check(outcome: &Outcome, seen: &mut &[Message], seed: u64) {
    let (tries, rest) = seen.split_at(seen.iter().take_while(|one| one.command() == outcome.command).count());
    *seen = rest;
    let answered_on = tries.last().filter(|last| last.errors.is_empty()).map(|last| last.bus);
    assert_eq!((outcome.tries, outcome.answered_on), (Some(tries.len() as u8), answered_on), "seed {seed}: {outcome}");
    assert_eq!(outcome.result == Err(TransferError::Skipped), tries.is_empty(), "seed {seed}");
}

#[test]
fn tries_and_the_answering_bus_are_those_on_the_wire() {
    if has(Variant::ErrorBitSticks) {
        return;
    }
    for seed in round().map_or(0..seeds(100), |round| 3 * round..3 * (round + 1)) {
        let (mut bench, rng) = (Bench::new(), &mut fastrand::Rng::with_seed(seed));
        for fault in ["no-response rt=5 bus=A", "no-response every=3", "parity word=2 every=4"] {
            crate::support::inject(&bench.bus, fault);
        }
        let mut controller = bench.controller();
        controller.set_retry_bus([RetryBus::Same, RetryBus::Other][rng.usize(..2)]).unwrap();
        let mut outcomes: Vec<_> = (0..4).map(|index| controller.attempt(random_slot(index, rng)).unwrap()).collect();

        let mut frame = Frame::new();
        for index in 4..10 {
            let slot = random_slot(index, rng);
            let skips = [slot, slot.skip_if(Conditions::FAILED, 1), slot.skip_unless(Conditions::FAILED, 1)];
            frame.push(skips[if index < 9 { rng.usize(..3) } else { 0 }]);
        }
        frame.push(transfer(0x2C02, &[]));
        let mut runner = controller.run(&Schedule::new().frame(ms(8), frame)).unwrap();
        for _ in 0..3 {
            assert!(matches!(runner.wait(ms(100)).unwrap(), Some(Event::Done(_))));
            outcomes.extend(runner.outcomes());
        }
        bench.bus.run_for(ms(1));
        let seen: Vec<_> = bench.tap.by_ref().collect();
        let mut seen = &seen[..];
        outcomes.iter().for_each(|outcome| check(outcome, &mut seen, seed));
    }
}

#[test]
fn where_the_tries_have_no_room_the_outcome_claims_only_what_is_certain() {
    if has(Variant::ErrorBitSticks) {
        return;
    }
    let bench = Bench::new();
    crate::support::inject(&bench.bus, "no-response bus=A");
    let mut controller = bench.controller();
    controller.set_retry_bus(RetryBus::Other).unwrap();
    let slots = [0x2C21, 0x4C21].into_iter().cycle().take(120);
    let frame: Frame = slots.map(|command| Slot::new(transfer(command, &[])).retry(4, Conditions::FAILED)).collect();
    let mut runner = controller.run(&Schedule::new().frame(ms(64), frame)).unwrap();
    assert!(matches!(runner.wait(ms(200)).unwrap(), Some(Event::Done(_))));
    let told =
        runner.outcomes()[..2].iter().map(|outcome| (outcome.result.is_ok(), outcome.tries, outcome.answered_on));
    assert!(told.eq([(true, None, None), (false, Some(5), None)]));
}
