//! Word errors, late hosts, cut buses, faults on purpose, and chips that differ from what is assumed.

use ecss::Profile;
use ecss::check::{self, Checker};
use ecss::faults::Fault;
use ecss::testbed::Options;
use ecss::wire::Quality;
use lib1553::mock::{FaultKind, Variant};
use lib1553::{Bus, Subaddress};
use mil1553_transport::Account;

use crate::support::*;

fn rough(seed: u64, word_error_rate: f64, stall_ms: u32) -> Options {
    let mut options = loaded();
    (options.seed, options.word_error_rate, options.stall) = (seed, word_error_rate, seconds(0.001) * stall_ms);
    options
}

/// Holds the accounts of both ends against the comparison of what was sent with what arrived. Gives the losses.
#[track_caller]
fn judge(craft: &mut Spacecraft, case: &str) -> u64 {
    let simulation = &craft.drain().simulation;
    let [tm_received, tc_sent] = simulation.controller().accounts();
    let of_terminals = |index: usize| simulation.terminals().map(|one| one.accounts()[index]).reduce(Account::with_all);
    let ends = [(of_terminals(0).unwrap(), tm_received), (tc_sent, of_terminals(1).unwrap())];
    let mut lost = 0;
    for (tally, (sent, received)) in simulation.tallies().map(|tally| tally.settled()).into_iter().zip(ends) {
        let case = format!("{case}: {tally:?}\nsent {sent}\nreceived {received}");
        assert_eq!((tally.duplicated, tally.corrupt, tally.reordered), (0, 0, 0), "{case}");
        assert_eq!((received.delivered, sent.taken_in()), (tally.delivered, tally.sent), "{case}");
        assert!(sent.delivered <= tally.delivered && sent.lost() <= tally.lost, "{case}");
        assert!(received.lost() <= tally.lost, "{case}");
        // What a terminal never heard of is told by the bus controller.
        let unheard = if sent == tc_sent { sent.of(mil1553_transport::Cause::Unconfirmed) } else { 0 };
        assert!(tally.lost <= received.lost() + received.possibly_lost() + unheard, "{case}");
        assert!(tally.sent > 5, "{case}");
        lost += tally.lost;
    }
    lost
}

fn fastest() -> Profile {
    profile(
        "frames = 60",
        "acquisition = { octets = 600, per_second = 20 }\ndistribution = { octets = 600, per_second = 30 }",
    )
}

#[test]
fn verified_length_with_resending_loses_nothing() {
    for (seed, name) in (0..12).zip(["flat", "deep", "mixed"].into_iter().cycle()) {
        let profile = built_in(name).with_quality(Quality::VerifiedLength).with_resends(200);
        let mut craft = Spacecraft::new(profile, &rough(seed, 0.001, [50, 400][seed as usize % 2]));
        assert_eq!(judge(craft.run(20.0), &format!("{name}, seed {seed}")), 0);
        assert!(craft.simulation.terminals().any(|terminal| terminal.counters().retries > 0));
    }
}

#[test]
fn with_few_resends_the_accounts_own_up_to_every_damaged_block() {
    for seed in 0..40 {
        let profiles = [fastest(), built_in("deep"), built_in("mixed"), built_in("flat"), built_in("euclid")];
        let quality = [Quality::BestEffort, Quality::VerifiedLength][seed / 5 % 2];
        let profile = profiles[seed % 5].clone().with_quality(quality).with_resends(seed as u16 % 3);
        let options = rough(seed as u64, [0.001, 0.0002][seed / 10 % 2], [50, 500][seed / 20]);
        let lost = judge(Spacecraft::new(profile, &options).run(20.0), &format!("seed {seed}"));
        assert!(lost > 0 || seed % 5 == 4 || seed % 3 > 0, "seed {seed}");
    }
}

#[test]
fn wherever_a_recording_ends_the_checker_calls_no_block_lost_that_is_sent_until_it_arrives() {
    for seed in 0..12 {
        let profile = built_in("mixed").with_quality(Quality::VerifiedLength).with_resends(200);
        let mut craft = Spacecraft::new(profile, &rough(seed, 0.001, 50));
        let mut checker = Checker::new(check::Options::default());
        for message in &craft.run(10.0 + 0.021 * seed as f64).messages {
            checker.observe(message, |_| {});
        }
        let units = checker.finish(|_| {}).units;
        assert!(units[&FIRST].tc.failed > 0, "seed {seed}");
        for (rt, unit) in units {
            assert_eq!(unit.tc.lost, 0, "seed {seed}, RT {rt}");
        }
    }
}

#[test]
fn late_hosts_alone_cost_nothing_and_move_no_sync() {
    for profile in [fastest(), built_in("deep").with_quality(Quality::BestEffort)] {
        let frames = f64::from(profile.frames());
        let mut craft = Spacecraft::new(profile, &rough(1, 0.0, 150));
        assert_eq!(judge(craft.run(30.0), "stalls"), 0);
        for (number, sync) in craft.messages.iter().filter(|message| is_sync(message)).enumerate() {
            let time = (sync.time - craft.messages[0].time).as_secs_f64();
            assert!((time - number as f64 / frames).abs() < 0.00005, "sync {number} at {time}");
        }
    }
}

#[test]
fn a_host_that_is_seconds_late_sends_no_stale_time() {
    let mut craft = Spacecraft::new(built_in("flat"), &rough(1, 0.0, 2500));
    assert!(craft.run(60.0).with(0xFBA5).count() > 10);
    assert!(
        craft.with(0xFBA5).all(|message| u64::from(words(message)[3]) == (message.time + seconds(0.5)).as_secs() + 1)
    );
}

#[test]
fn both_protocols_recover_from_a_cut_bus() {
    for (index, length) in [0.03, 0.5, 4.0, 10.0].repeat(4).into_iter().enumerate() {
        let mut craft = Spacecraft::new([fastest(), built_in("flat")][index / 8].clone(), &loaded());
        let cut = craft.run(1.0 + 0.013 * index as f64).simulation.bus().inject(FaultKind::CutBus(Bus::A)).unwrap();
        craft.run(length).simulation.bus().remove_fault(cut);
        let before = craft.run(5.0).simulation.tallies();
        let after = craft.run(1.0).simulation.tallies();
        assert!((0..2).all(|stream| after[stream].delivered >= before[stream].delivered + 12), "cut {index}");
        assert!(judge(&mut craft, &format!("cut {index}")) <= 3);
    }
}

#[test]
fn a_terminal_that_is_reset_at_any_step_gets_no_block_twice_even_if_its_descriptor_seemed_to_fail() {
    for step in 0..50 {
        let terminal = "distribution = { octets = 64, per_second = 4, quality = 'verified-length', resends = 9 }";
        let mut craft = Spacecraft::new(profile("frames = 20", terminal), &loaded());
        // The status word, after the terminal has taken the block.
        let damage = lib1553::mock::Fault::new(FaultKind::Parity { word: 3 }).subaddress(Subaddress::of::<27>());
        craft.run(2.0).simulation.bus().inject(damage.direction(lib1553::Direction::Receive)).unwrap();
        craft.run(0.5 + 0.01 * f64::from(step)).simulation.reset_terminal(FIRST).unwrap();
        craft.run(1.0).simulation.bus().clear_faults();
        let [_, tc] = craft.run(2.0).drain().simulation.tallies().map(|tally| tally.settled());
        let [_, sent] = craft.simulation.controller().accounts();
        assert_eq!((tc.duplicated, tc.corrupt, tc.reordered), (0, 0, 0), "step {step}");
        assert!(
            tc.lost <= sent.possibly_lost() && sent.possibly_lost() <= 1 && tc.delivered > 8,
            "step {step}: {sent}"
        );
    }
}

#[test]
fn a_resend_that_a_reset_has_prevented_casts_no_doubt_on_later_ones() {
    for seed in 0..6 {
        let profile = built_in("deep").with_quality(Quality::VerifiedLength).with_resends(200);
        let mut craft = Spacecraft::new(profile, &rough(seed, 0.001, 50));
        craft.run(3.0).simulation.reset_terminal(FIRST).unwrap();
        // The new terminal's first block then arrives at its first try.
        craft.simulation.bus().set_word_error_rate(0.0, seed);
        let [soon, _] = craft.run(5.0).drain().simulation.controller().accounts();
        assert!(soon.delivered > 0, "seed {seed}");
        craft.simulation.bus().set_word_error_rate(0.001, seed);
        let octets = [[0x08, 0x01, 0xC0, 0x00, 0x0F, 0xF9].as_slice(), &[seed as u8 + 1; 4090]].concat();
        for _ in 0..3 {
            craft.simulation.send_tm(FIRST, mil1553_ccsds::Packet::new(&octets).unwrap()).unwrap();
        }
        let [later, _] = craft.drain().simulation.controller().accounts();
        assert_eq!((later.delivered, later.possibly_lost()), (soon.delivered + 3, soon.possibly_lost()), "seed {seed}");
    }
}

#[test]
fn each_fault_shows_on_the_bus_and_the_transfers_go_on() {
    let traffic = |options: &Options| {
        let mut craft = Spacecraft::new(built_in("flat"), options);
        (craft.run(20.0).simulation.tallies(), craft.messages.iter().map(words).collect::<Vec<_>>())
    };
    let (_, usual) = traffic(&loaded());
    for fault in Fault::ALL {
        let mut options = loaded();
        options.faults = fault.name().parse().unwrap();
        let (tallies, messages) = traffic(&options);
        assert!(messages != usual, "{fault}");
        assert!(tallies.iter().all(|tally| tally.delivered > 30 && tally.corrupt == 0), "{fault}: {tallies:?}");
    }
}

#[test]
fn nothing_is_wrong_or_miscounted_under_each_chip_variant() {
    for (seed, variant) in (0..).zip(Variant::all()) {
        let mut options = rough(seed, 0.0002, 50);
        options.variants = variant.into();
        assert_eq!(judge(Spacecraft::new(built_in("deep"), &options).run(4.0), &format!("deep, {variant}")), 0);
        judge(Spacecraft::new(fastest(), &options).run(2.0), &format!("flat, {variant}"));
    }
}
