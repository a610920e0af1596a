//! Word errors and late hosts, on chips that differ from what is assumed.

use lib1553::mock::{Variant, Variants};

use crate::support::*;

fn run(name: &str, variants: Variants, seed: u64) {
    let case = format!("{name}, seed {seed}, {variants}");
    let mut options = options(seed, 0.001, 50);
    options.variants = variants;
    let mut craft = Spacecraft::new(name, &options);
    craft.run(seconds(3.0)).drain();

    let (totals, counted) = (craft.simulation.totals(), craft.simulation.controller().bus_state().total);
    let tm = totals.tm.settled();
    assert_eq!((tm.duplicated, tm.corrupt, tm.reordered), (0, 0, 0), "{case}");
    assert_eq!(counted.tm_lost, tm.lost, "{case}");
    assert!(tm.delivered > 20 && (tm.lost == 0 || name == "max"), "{case}: {tm:?}");
    assert!((totals.events + totals.tc).settled().is_clean(), "{case}: {totals:?}");

    // A subframe may begin up to a tick late where the prescaler restarts, but none drifts.
    let allowed_us = if variants.has(Variant::PrescalerRestarts) { 64 } else { 4 };
    let syncs: Vec<_> = craft.messages.iter().filter(|message| is_sync(message)).collect();
    assert!(syncs.len() > 180, "{case}");
    for sync in syncs {
        let (_, late_us) = craft.place(sync);
        assert!(late_us.min(15_625 - late_us) <= allowed_us, "{case}: a sync {late_us} us into its subframe");
    }
}

#[test]
fn nothing_is_wrong_miscounted_or_late_under_each_variant() {
    for (seed, variant) in (0..).zip(Variant::all()) {
        run("d", variant.into(), seed);
        run("max", variant.into(), seed);
    }
}

#[test]
fn nor_under_200_combinations() {
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let one_in = rng.u8(2..6);
        let variants = Variant::all().filter(|_| rng.u8(..one_in) == 0).collect();
        run(["a", "b", "d", "max"][seed as usize % 4], variants, seed);
    }
}
