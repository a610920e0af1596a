use lib1553::RtAddress;
use sdbp::profile::{Pattern, Profile, Unit};
use sdbp::wire::Subframe;

use crate::support::*;

fn rates(name: &str) -> Vec<f64> {
    Profile::built_in(name).unwrap().units().iter().map(Unit::packets_per_second).collect()
}

#[test]
fn built_in_profiles_have_the_published_budgets() {
    assert_eq!(rates("C"), [40.0, 3.0, 3.0, 1.0, 0.5, 0.5, 0.25, 0.25]);
    // The 64 subframes of each mission table, less its margin and its TC subframes.
    for (name, total) in
        [("herschel", 29), ("herschel-burst", 45), ("planck", 26), ("planck-lfi12", 34), ("planck-iidb2", 30)]
    {
        assert_eq!(rates(name).iter().sum::<f64>(), f64::from(total), "{name}");
    }
    for name in Profile::built_in_names() {
        let profile = Profile::built_in(name).unwrap();
        assert_eq!(profile.name(), name);
        assert_eq!(Profile::from_toml(&profile.to_toml()).unwrap(), profile);
    }
}

#[test]
fn a_version_1_file_opens() {
    let profile = Profile::from_toml(include_str!("../fixtures/v1/profile.toml")).unwrap();
    let [camera, heater] = profile.units() else { panic!("two units") };
    assert_eq!((camera.subframes().len(), camera.load().pattern), (30, Pattern::Poisson(12.5)));
    assert!(camera.burst() && !heater.simulated() && !profile.async_telecommands());
    let owners = [1, 2, 6].map(|frame| profile.owner(frame, Subframe::of(40)));
    assert_eq!(owners, [None, Some(heater.rt()), Some(heater.rt())]);
    assert_eq!(Profile::from_toml(&profile.to_toml()).unwrap(), profile);
}

#[test]
fn a_version_1_file_with_later_keys_opens() {
    let profile = Profile::from_toml(include_str!("../fixtures/v1/profile-more-keys.toml")).unwrap();
    assert!(profile.units()[0].acceptance_as_events());
}

#[test]
fn any_nominal_rates_that_add_up_to_60_fit_three_subframes_apart() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let (mut builder, mut left, mut wanted) = (Profile::builder("full"), 60, Vec::new());
        for rt in RtAddress::all() {
            let rate = random.usize(1..=20).min(left);
            left -= rate;
            wanted.push(rate);
            builder = builder.unit(Unit::new(rt.to_string(), rt).with_rate(rate as f64));
        }
        let profile = builder.build().unwrap();
        for (unit, rate) in profile.units().iter().zip(wanted) {
            let owns = |number| profile.owner(0, Subframe::of(number)) == Some(unit.rt());
            assert_eq!((0..64).filter(|&number| owns(number)).count(), rate);
            assert!((0..64).all(|number| !owns(number) || !(owns(number + 1) || owns(number + 2))));
        }
    }
}

#[test]
fn wrong_profiles_are_refused_with_the_cause() {
    for (text, cause) in [
        ("", "at least one [[unit]]"),
        ("version = 2\nnew_key = 1", "version 1 of the format, not 2"),
        ("handshake = 'fast'", "line 1: the handshake is"),
        ("unit = [{rt = 31}]", "RT address 31 is out of range"),
        ("unit = [{rt = 1}, {rt = 1, name = 'b'}]", "RT 1 already belongs to \"rt-1\""),
        ("unit = [{rt = 1, subframes = [16]}]", "subframe 16 is reserved"),
        ("unit = [{rt = 1, subframes = [64]}]", "subframe 64 is out of range"),
        ("unit = [{rt = 1, subframes = [1]}, {rt = 2, subframes = [1]}]", "subframe 1 already belongs"),
        ("unit = [{rt = 1, subframes = [1], period_frames = 0}]", "period_frames is 1, 2, 4"),
        ("unit = [{rt = 1, packets_per_second = 31}]", "set burst = true"),
        ("unit = [{rt = 1, packets_per_second = nan}]", "not NaN"),
        ("unit = [{rt = 1, packets_per_second = 61, burst = true}]", "need 61 TM subframes"),
        ("unit = [{rt = 1, load.pattern = 'Poisson'}]", "needs packets_per_second"),
        ("unit = [{rt = 1, load.max_octets = 1026}]", "not 1026"),
    ] {
        let error = Profile::from_toml(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn the_first_instrument_can_swap_addresses() {
    let profile = Profile::built_in("a").unwrap().with_first_instrument_at(RtAddress::of::<6>());
    assert_eq!([0, 1].map(|index| profile.units()[index].rt().get()), [6, 5]);
    assert_eq!(Profile::from_toml(&profile.to_toml()).unwrap(), profile);
}

#[test]
fn no_events_are_made_that_the_profile_would_never_serve() {
    let text = "events = false\nunit = [{rt = 5, packets_per_second = 1, load.events_per_second = 50}]";
    let totals = Spacecraft::new(text, &options(0, 0.0, 0)).run(seconds(2.0)).simulation.totals();
    assert_eq!((totals.events.sent, totals.overflows), (0, 0));
}

#[test]
fn a_subframe_that_is_listed_twice_is_named() {
    let error = Profile::from_toml("unit = [{rt = 5, subframes = [7, 1, 7]}]").unwrap_err();
    assert_eq!(error.to_string(), "unit \"rt-5\": subframe 7 is listed twice");
}
