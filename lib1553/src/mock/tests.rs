//! The simulation moves runs of data words in one step. That must never show.

use std::time::Duration;

use super::{Fault, FaultKind, VirtualBus};
use crate::bc::{BusController, Conditions, Frame, Schedule, Slot};
use crate::{Bus, Destination, RtAddress, Subaddress, Transfer, WordCount, monitor, rt};

/// Everything that the hosts and a tap see of some random traffic.
fn account(seed: u64, word_by_word: bool) -> Vec<String> {
    let (bus, mut rng) = (VirtualBus::new(), fastrand::Rng::with_seed(seed));
    let [a, b] = [RtAddress::of::<5>(), RtAddress::of::<6>()];
    let mut tap = bus.tap().unwrap();
    let mut monitor = monitor::Monitor::new(bus.card().unwrap(), &monitor::Config::new()).unwrap();
    let configs = [rt::Config::new(a), rt::Config::new(b).monitor(monitor::Config::new())];
    let mut terminals = configs.map(|config| rt::RemoteTerminal::new(bus.card().unwrap(), &config).unwrap());
    let frame: Frame = (0..12)
        .map(|_| {
            let (sa, count) = (Subaddress::new(rng.u8(28..=30)).unwrap(), WordCount::new(rng.u8(1..=32)).unwrap());
            let data: Vec<u16> = (0..count.get()).map(|_| rng.u16(..)).collect();
            let transfer = match rng.u8(..5) {
                0 => Transfer::bc_to_rt(Destination::Broadcast, sa, &data).unwrap(),
                1 => Transfer::bc_to_rt(b, sa, &data).unwrap(),
                2 => Transfer::rt_to_rt((b, sa), (a, sa), count).unwrap(),
                _ => Transfer::rt_to_bc([a, b][rng.usize(..2)], sa, count),
            };
            Slot::new(transfer).on(Bus::BOTH[rng.usize(..2)]).retry(1, Conditions::FAILED)
        })
        .collect();
    let schedule = Schedule::new().frame(Duration::from_millis(20), frame);
    let mut runner = BusController::new(bus.card().unwrap()).unwrap().run(&schedule).unwrap();
    // A probe wants every word on its own.
    let _probe = word_by_word.then(|| bus.probe().unwrap());
    bus.set_word_error_rate(0.005, seed);

    let mut seen = Vec::new();
    for _ in 0..200 {
        bus.run_for(Duration::from_nanos(rng.u64(..2_000_000)));
        let late = FaultKind::LateResponse(Duration::from_micros(rng.u64(10..40)));
        let kinds = [late, FaultKind::WordCount(rng.i8(-3..4)), FaultKind::EndlessTransmission];
        if let Some(&kind) = kinds.get(rng.usize(..20)) {
            bus.inject(Fault::new(kind).times(1)).unwrap();
        }
        for terminal in &mut terminals {
            seen.extend(std::iter::from_fn(|| terminal.poll().unwrap()).map(|event| format!("{event:?}")));
        }
        seen.extend(std::iter::from_fn(|| monitor.poll().unwrap()).map(|event| format!("{event:?}")));
        while let Some(event) = runner.poll().unwrap() {
            seen.push(format!("{event:?} {:?}", runner.outcomes()));
        }
        seen.extend(tap.by_ref().map(|message| format!("{message:?} {:?}", message.response_ns)));
    }
    seen
}

#[test]
fn runs_of_words_give_what_single_words_give() {
    for seed in 0..40 {
        let (fast, slow) = (account(seed, false), account(seed, true));
        assert!(slow.len() > 300, "seed {seed} has too little traffic");
        assert_eq!(fast.len(), slow.len(), "seed {seed}");
        for (fast, slow) in fast.iter().zip(&slow) {
            assert_eq!(fast, slow, "seed {seed}");
        }
    }
}
