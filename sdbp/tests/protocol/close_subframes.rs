//! Nominal TM in every second subframe.

use lib1553::RtAddress;
use lib1553::mock::{Variant, Variants};
use sdbp::Profile;
use sdbp::profile::Unit;
use sdbp::wire::Subframe;

use crate::support::*;

const TWO_AT_30: &str = "unit = [
    { rt = 5, packets_per_second = 30, load = { min_octets = 20, events_per_second = 2 } },
    { rt = 6, packets_per_second = 30 },
]";

#[test]
fn two_units_each_send_30_confirmed_packets_a_second() {
    let mut craft = Spacecraft::new(TWO_AT_30, &options(1, 0.0, 0));
    craft.run(seconds(5.0));
    for rt in [5, 6] {
        let in_seconds_2_to_5 = |target| craft.with(target).filter(|message| craft.place(message).0 >= 64).count();
        assert_eq!([(rt, true, 11), (rt, false, 10)].map(in_seconds_2_to_5), [120; 2], "RT {rt}");
        assert!(craft.with((rt, true, 10)).all(|poll| poll.words()[3] & 0x2000 == 0));
    }
    assert!(craft.drain().simulation.totals().tm.settled().is_clean());
    assert_eq!(craft.controller().bus_state().total.retries, 0);
}

#[test]
fn errors_late_hosts_and_other_chips_cost_no_packet() {
    for (seed, variants) in (0..).zip(Variant::all().map(Variants::from).chain([Variants::default(); 20])) {
        let mut options = options(seed, 0.0005, [3, 20, 50, 300][seed as usize % 4]);
        options.variants = variants;
        let mut craft = Spacecraft::new(TWO_AT_30, &options);
        let tm = craft.run(seconds(6.0)).drain().simulation.totals().tm.settled();
        assert!(tm.is_clean() && tm.delivered > 150, "seed {seed}, {variants}: {tm:?}");
    }
}

#[test]
fn any_nominal_rates_up_to_30_fit_with_a_subframe_between() {
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..200 {
        let (mut builder, mut left) = (Profile::builder("full"), 60);
        for rt in RtAddress::all() {
            let rate = random.usize(1..=30).min(left);
            left -= rate;
            builder = builder.unit(Unit::new(rt.to_string(), rt).with_rate(rate as f64));
        }
        let profile = builder.build().unwrap();
        let owner = |number| profile.owner(0, Subframe::of(number));
        assert_eq!((0..64).filter_map(owner).count(), 60 - left);
        assert!((0..64).all(|number| owner(number).is_none() || owner(number) != owner(number + 1)));
    }
}
