//! Bus FDIR, resets and restarts.

use lib1553::mock::{Fault, FaultKind, VirtualBus};
use lib1553::{Bus, Direction, HardwareFault, RtAddress, StatusFlags, Subaddress};
use sdbp::bc::{self, Conditions, Notice, TcFailure};

use crate::support::*;

fn fdir_notices(craft: &Spacecraft) -> Vec<Notice> {
    craft.notices.iter().copied().filter(|notice| !matches!(notice, Notice::Telecommand { .. })).collect()
}

fn assert_clean(craft: &mut Spacecraft) {
    let totals = craft.drain().simulation.totals();
    assert!((totals.tm + totals.events + totals.tc).settled().is_clean(), "{totals:?}");
}

#[test]
fn a_cut_bus_a_is_isolated_by_sampling_b_and_switched_once() {
    let mut craft = Spacecraft::new("d", &options(0, 0.0, 50));
    craft.run(seconds(1.3));
    let cut = craft.simulation.bus().inject(FaultKind::CutBus(Bus::A)).unwrap();
    craft.run(seconds(2.0));
    assert!(matches!(fdir_notices(&craft)[..], [Notice::BusAFailed { switched: true, .. }]));
    let on_b: Vec<_> = craft.messages.iter().filter(|message| message.bus == Bus::B).collect();
    let samples = on_b.iter().take_while(|message| !is_sync(message));
    assert_eq!(samples.map(|message| message.words()[0] & 0x7FF).collect::<Vec<_>>(), [0x402; 4]);
    assert!(on_b[4].time < seconds(1.6));

    // Bus A works again and bus B fails, but there is no way back but the ground's.
    craft.simulation.bus().remove_fault(cut);
    let cut = craft.simulation.bus().inject(FaultKind::CutBus(Bus::B)).unwrap();
    craft.messages.clear();
    craft.run(seconds(1.5));
    assert!(craft.messages.iter().all(|message| message.bus == Bus::B));
    craft.controller().select_bus(Bus::A);
    craft.run(seconds(2.0)).simulation.bus().remove_fault(cut);
    assert!(craft.messages.iter().rev().take(500).all(|message| message.bus == Bus::A));
    assert_eq!(craft.simulation.controller().bus_state().switches, 1);
    assert_clean(&mut craft);
}

#[test]
fn a_cut_under_burst_mode_loses_at_most_the_packet_under_way_and_counts_it() {
    let mut craft = Spacecraft::new("max", &options(0, 0.0, 0));
    craft.run(seconds(1.3)).simulation.bus().inject(FaultKind::CutBus(Bus::A)).unwrap();
    let tm = craft.run(seconds(1.0)).drain().simulation.totals().tm.settled();
    assert_eq!((tm.lost, tm.duplicated, tm.corrupt), (1, 0, 0));
    assert_eq!(craft.simulation.controller().unit(FIRST).counters.tm_lost, 1);
}

#[test]
fn with_the_switch_disabled_the_fault_is_reported_and_the_traffic_stays() {
    let mut craft = Spacecraft::new("a", &options(0, 0.0, 0));
    craft.controller().set_automatic_switch(false);
    craft.run(seconds(1.0)).simulation.bus().inject(FaultKind::CutBus(Bus::A)).unwrap();
    craft.run(seconds(2.0));
    assert!(matches!(fdir_notices(&craft)[..], [Notice::BusAFailed { switched: false, .. }]));
    assert!(!craft.messages.iter().any(|message| message.bus == Bus::B && is_sync(message)));
    craft.controller().set_automatic_switch(true);
    assert_eq!(craft.run(seconds(1.0)).simulation.controller().bus(), Bus::B);
    assert_clean(&mut craft);
}

#[test]
fn a_dead_terminal_is_reported_without_a_switch_and_the_others_keep_their_rates() {
    let dead = RtAddress::of::<6>();
    let mut craft = Spacecraft::new("d", &options(0, 0.0, 0));
    craft.run(seconds(2.0)).simulation.switch_off(dead);
    let before = craft.simulation.unit_totals(FIRST).tm.delivered;
    let commands = craft.simulation.totals().tc.delivered;
    craft.run(seconds(10.0));
    assert_eq!(fdir_notices(&craft), [Notice::TerminalDead(dead)]);
    assert_eq!(craft.simulation.unit_totals(FIRST).tm.delivered - before, 200);
    assert!(craft.simulation.totals().tc.delivered - commands >= 159);
    let failure = |notice: &Notice| matches!(notice, Notice::Telecommand { rt, result: Err(TcFailure::NotConfirmed), .. } if *rt == dead);
    assert!(craft.notices.iter().any(failure));
    craft.simulation.reset_terminal(dead).unwrap();
    craft.run(seconds(2.0));
    assert_eq!(fdir_notices(&craft), [Notice::TerminalDead(dead), Notice::TerminalBack(dead)]);
    assert_eq!(craft.simulation.controller().bus(), Bus::A);
}

#[test]
fn each_of_the_seven_conditions_is_counted_under_its_own_name() {
    let on_polls = |kind| Fault::new(kind).subaddress(Subaddress::of::<10>()).times(1);
    let usual = || lib1553::rt::Config::new(FIRST);
    for (condition, config, fault) in [
        (Conditions::MESSAGE_ERROR, usual().legal(Direction::Transmit, Subaddress::of::<10>(), false), None),
        (Conditions::BUSY, usual().flags(StatusFlags::BUSY), None),
        (Conditions::SUBSYSTEM_FLAG, usual().flags(StatusFlags::SUBSYSTEM_FLAG), None),
        (Conditions::TERMINAL_FLAG, usual().flags(StatusFlags::TERMINAL_FLAG), None),
        (Conditions::TRANSMISSION_ERROR, usual(), Some(on_polls(FaultKind::Parity { word: 2 }))),
        (Conditions::NO_RESPONSE, usual(), Some(on_polls(FaultKind::NoResponse))),
        (Conditions::LOOP_BACK, usual(), Some(Fault::new(FaultKind::Hardware(HardwareFault::Wrap)).times(1))),
    ] {
        let bus = VirtualBus::new();
        let _terminal = lib1553::rt::RemoteTerminal::new(bus.card().unwrap(), &config).unwrap();
        let mut machine =
            bc::Machine::new(profile("unit = [{rt = 5, packets_per_second = 8}]"), &bc::Config::default());
        let mut driver = bc::Driver::new(bus.card().unwrap(), &machine).unwrap();
        fault.map(|fault| bus.inject(fault)).transpose().unwrap();
        while bus.now() < seconds(1.0) {
            driver.service(&mut machine).unwrap();
            driver.idle(SUBFRAME).unwrap();
        }
        let errors = machine.unit(FIRST).counters.errors;
        assert!(errors.of(condition) > 0 && errors.of(!condition) == 0, "{condition:?}: {errors:?}");
        assert_eq!((machine.bus(), machine.notice()), (Bus::A, None), "{condition:?}");
    }
}

#[test]
fn a_terminal_reset_at_any_moment_recovers_and_costs_only_what_it_held() {
    for (step, name) in (0..120).zip(["d", "max"].into_iter().cycle()) {
        let mut craft = Spacecraft::new(name, &options(step, 0.0, 0));
        craft.run(seconds(0.72 + 0.000_77 * step as f64));
        let held = craft.simulation.terminal_mut(FIRST).unwrap().tm_waiting() as u64;
        craft.simulation.reset_terminal(FIRST).unwrap();
        let before = craft.simulation.unit_totals(FIRST).tm.delivered;
        let totals = craft.run(seconds(1.0)).drain().simulation.unit_totals(FIRST);
        let (all, counters) =
            (totals.tm + totals.tc + totals.events, craft.simulation.controller().unit(FIRST).counters);
        assert_eq!((all.duplicated, all.corrupt, all.reordered), (0, 0, 0), "step {step}");
        assert!(totals.tm.settled().lost <= held + 1 && totals.tm.delivered >= before + 18, "step {step}: {totals:?}");
        assert!(counters.resets == 1 && counters.tc_failed >= totals.tc.settled().lost, "step {step}: {counters:?}");
    }
}

#[test]
fn a_second_reset_does_not_hide_the_next_packet_behind_count_0() {
    let mut craft = Spacecraft::new("unit = [{rt = 5, packets_per_second = 1}]", &quiet());
    for fill in 1..=3 {
        craft.simulation.send_tm(FIRST, packet(&plain(100, fill))).unwrap();
        while craft.telemetry.len() < fill.into() {
            assert!(craft.run(SUBFRAME).now() < seconds(10.0));
        }
        craft.simulation.reset_terminal(FIRST).unwrap();
    }
    assert!(craft.simulation.totals().tm.settled().is_clean());
}

#[test]
fn a_controller_restart_at_any_moment_recovers_and_risks_only_the_packet_under_way() {
    for (step, name) in (0..80).zip(["d", "max"].into_iter().cycle()) {
        let mut craft = Spacecraft::new(name, &options(step, 0.0, 0));
        craft.run(seconds(0.72 + 0.000_77 * step as f64)).simulation.restart_controller().unwrap();
        let before = craft.simulation.unit_totals(FIRST);
        let totals = craft.run(seconds(1.0)).drain().simulation.unit_totals(FIRST);
        let tm = totals.tm.settled();
        assert!(tm.lost + tm.duplicated <= 1 && tm.corrupt + tm.reordered == 0, "step {step}: {tm:?}");
        assert!(
            tm.delivered >= before.tm.delivered + 18 && totals.tc.delivered >= before.tc.delivered + 2,
            "step {step}"
        );
        assert_eq!(totals.tc.duplicated + totals.tc.corrupt, 0, "step {step}");
    }
}

#[test]
fn a_new_controller_s_first_telecommand_is_not_taken_for_the_old_one_s() {
    let mut craft = Spacecraft::new("a", &quiet());
    for _ in 0..3 {
        craft.simulation.send_tc(FIRST, packet(&pus(0x500, 0, (17, 1)))).unwrap();
        craft.run(seconds(0.6)).simulation.restart_controller().unwrap();
    }
    assert_eq!(craft.telecommands.len(), 3);
    assert_eq!(
        craft.with((5, false, 27)).map(|message| message.words()[2]).collect::<Vec<_>>(),
        [0x0101, 0x0102, 0x0101]
    );
}

#[test]
fn a_simplified_packet_that_is_lost_before_the_first_good_poll_is_counted() {
    let mut craft = Spacecraft::new("handshake = 'simplified'\nunit = [{rt = 5, subframes = [1, 2]}]", &quiet());
    (0..2).for_each(|fill| craft.simulation.send_tm(FIRST, packet(&plain(20, fill))).unwrap());
    let first_poll = Fault::new(FaultKind::Parity { word: 3 }).subaddress(Subaddress::of::<10>()).times(1);
    craft.simulation.bus().inject(first_poll).unwrap();
    let counters = craft.run(seconds(0.1)).simulation.controller().unit(FIRST).counters;
    assert_eq!((counters.tm_packets, counters.tm_lost), (1, 1));
}
