//! Throughput and timing.

use std::collections::BTreeMap;

use crate::support::*;

/// How many messages each frame has that `counts` picks.
fn per_frame(craft: &Spacecraft, counts: impl Fn(&lib1553::Message) -> bool) -> Vec<usize> {
    let mut frames = vec![0; craft.now().as_secs() as usize];
    for message in craft.messages.iter().filter(|message| message.errors.is_empty() && counts(message)) {
        frames[craft.place(message).0 as usize / 64] += 1;
    }
    frames
}

#[test]
fn max_carries_60_full_packets_and_16_telecommands_in_every_second_after_the_first() {
    let mut craft = Spacecraft::new("max", &options(0, 0.0, 0));
    craft.run(seconds(60.0));
    let is_tm =
        |message: &lib1553::Message| matches!(target(message), (5, true, 11..=26)) && message.words().len() == 34;
    assert_eq!(per_frame(&craft, is_tm)[1..], [60 * 16; 59]);
    assert_eq!(per_frame(&craft, |message| matches!(target(message), (_, false, 27)))[1..], [16; 59]);
    // Each first message has a header with the length of a full packet, and no two are alike.
    let headers: Vec<_> = craft.with((5, true, 11)).map(|message| &message.words()[2..5]).collect();
    assert!(headers.iter().all(|header| header[2] == 1017));
    assert_eq!(headers.iter().collect::<std::collections::BTreeSet<_>>().len(), headers.len());
    let totals = craft.simulation.totals();
    assert_eq!((totals.tm.delivered, totals.tc.delivered), (3599, 956));
    assert!(totals.tm.is_clean() && totals.tc.is_clean());
    assert_eq!(craft.simulation.controller().unit(FIRST).recent_rate_kbps, 491.52);
}

#[test]
fn profiles_a_to_d_deliver_the_rates_of_the_table() {
    for (name, instruments) in [("a", [16, 3, 3]), ("b", [8, 8, 3]), ("c", [40, 3, 3]), ("d", [20, 20, 3])] {
        let mut craft = Spacecraft::new(name, &options(0, 0.0, 0));
        craft.run(seconds(12.0));
        let confirmed = |rt| per_frame(&craft, |message| target(message) == (rt, false, 10));
        for (rt, rate) in [5, 6, 7, 10].into_iter().zip(instruments.into_iter().chain([1])) {
            assert_eq!(confirmed(rt)[1..], [rate; 11], "profile {name}, RT {rt}");
        }
        let in_eight_seconds = [11, 12, 13, 14].map(|rt| confirmed(rt)[4..].iter().sum::<usize>());
        assert_eq!(in_eight_seconds, [4, 4, 2, 2], "profile {name}");
        assert_eq!(per_frame(&craft, |message| matches!(target(message), (5, false, 5 | 6)))[1..], [2; 11]);
        // Every unit is polled at least twice a second, however slow it is.
        assert!(per_frame(&craft, |message| target(message) == (14, true, 10)).iter().all(|&polls| polls >= 2));
        // Every confirmation stood for a new packet.
        let confirmations: usize = (5..15).flat_map(confirmed).sum();
        assert_eq!(craft.simulation.totals().tm.delivered, confirmations as u64);
    }
}

#[test]
fn every_message_lies_in_its_slot_and_no_sync_drifts_under_stalls() {
    let starts: Vec<u64> =
        [0].into_iter().chain((0..20).map(|slot| 150 + 750 * slot)).chain([14_550, 14_700, 14_850]).collect();
    for name in ["d", "max"] {
        let mut craft = Spacecraft::new(name, &options(3, 0.0, 50));
        craft.run(seconds(30.0));
        assert!(craft.simulation.controller().bus_state().late_subframes > 10);
        for (number, sync) in craft.messages.iter().filter(|message| is_sync(message)).enumerate() {
            assert_eq!(sync.time - craft.messages[0].time, SUBFRAME * number as u32);
            assert_eq!(sync.words().get(1).map_or(0, |word| word & 0x7FF), number as u16 % 64);
        }
        for message in &craft.messages {
            let (number, offset) = craft.place(message);
            let slot = starts
                .iter()
                .position(|&start| (start..start + 5).contains(&offset))
                .unwrap_or_else(|| panic!("{message:?}"))
                + 1;
            assert!(offset + 20 * message.words().len() as u64 + 12 <= starts[slot]);
            match target(message) {
                (_, true, sa @ 11..=26) => assert!(slot == sa as usize - 6 && number % 16 != 0),
                (_, false, 11..=14) => assert!((5..=20).contains(&slot) && number % 16 == 0),
                (31, false, 8) => assert_eq!((slot, number % 64), (3, 32)),
                _ => assert!(!(5..=20).contains(&slot)),
            }
        }
        let times: Vec<_> = craft.with((31, false, 8)).map(|message| message.words()[1..].to_vec()).collect();
        assert_eq!(times, (1..=30).map(|second| vec![0x2E, 0, second, 0]).collect::<Vec<_>>());
    }
}

#[test]
fn a_late_host_still_polls_every_unit_twice_a_second() {
    let mut stalls_only = quiet();
    stalls_only.stall = std::time::Duration::from_millis(50);
    let mut craft = Spacecraft::new("max", &stalls_only);
    craft.run(seconds(200.0));
    for rt in [6, 7, 10] {
        let polls = per_frame(&craft, |message| target(message) == (rt, true, 10));
        assert!(polls.iter().all(|&polls| polls >= 2), "RT {rt}: {polls:?}");
    }
}

#[test]
fn a_change_of_profile_takes_effect_at_a_frame_boundary_and_loses_nothing() {
    let mut craft = Spacecraft::new("a", &options(0, 0.0, 0));
    for name in ["c", "d", "max", "b"] {
        craft.run(seconds(2.3));
        let frame = craft.simulation.switch_profile(profile(name)).unwrap();
        assert_eq!(frame, craft.now().as_secs() + 1);
    }
    craft.run(seconds(2.8));
    let owned =
        per_frame(&craft, |message| is_sync(message) && message.words().get(1).is_some_and(|word| word >> 11 == 5));
    assert_eq!(owned, [16, 16, 16, 40, 40, 20, 20, 60, 60, 60, 8, 8]);
    let totals = craft.drain().simulation.totals();
    assert!((totals.tm + totals.tc + totals.events).settled().is_clean(), "{totals:?}");
}

#[test]
fn a_terminal_whose_mode_lags_behind_the_profile_is_slower_but_loses_nothing() {
    let mut craft = Spacecraft::new("a", &options(0, 0.0, 0));
    craft.run(seconds(0.5)).controller().switch_profile(profile("c"));
    craft.run(seconds(2.0)).controller().request(sdbp::bc::Request::unit_control(FIRST, &[0x4D01]).unwrap()).unwrap();
    craft.run(seconds(1.5));
    let rates = per_frame(&craft, |message| target(message) == (5, true, 26));
    assert!((15..=21).contains(&rates[1]) && rates[3] == 40, "{rates:?}");
    for name in ["handshake = 'simplified'\nunit = [{rt = 5, packets_per_second = 50}]", "c"].repeat(4) {
        craft.simulation.switch_profile(profile(name)).unwrap();
        craft.run(seconds(2.31));
    }
    let tm = craft.drain().simulation.totals().tm.settled();
    assert!(tm.is_clean() && tm.delivered > 500, "{tm:?}");
}

#[test]
fn the_simplified_handshake_fills_consecutive_subframes_without_confirmations() {
    let units = "unit = [{rt = 5, packets_per_second = 45, load.min_octets = 20}, {rt = 6, packets_per_second = 15}]";
    let mut craft = Spacecraft::new(&format!("handshake = 'simplified'\n{units}"), &options(0, 0.0, 0));
    craft.run(seconds(5.0));
    assert_eq!(per_frame(&craft, |message| matches!(target(message), (_, true, 26))), [60; 5]);
    assert_eq!(per_frame(&craft, |message| matches!(target(message), (_, false, 10))), [0; 5]);
    assert!(craft.simulation.totals().tm.delivered >= 298);
    assert!(craft.drain().simulation.totals().tm.settled().is_clean());
}

#[test]
fn thirty_one_terminals_with_deterministic_and_random_load() {
    let unit = |rt: u16| {
        let load = [
            "pattern = 'fill'",
            "pattern = 'periodic'\npackets_per_second = 0.5",
            "pattern = 'poisson'\npackets_per_second = 0.5",
        ];
        format!(
            "[[unit]]\nrt = {rt}\npackets_per_second = 1\nsimulated = {}\n[unit.load]\n{}\n",
            rt != 30,
            load[rt as usize % 3]
        )
    };
    let bed: String = (0..31).map(unit).collect();
    let run = |seed| {
        let mut craft = Spacecraft::new(&bed, &options(seed, 0.0, 0));
        craft.run(seconds(40.0));
        craft
    };
    let mut craft = run(1);
    let mut counts = BTreeMap::new();
    craft.telemetry.iter().for_each(|(source, _)| *counts.entry(source.rt().get()).or_insert(0) += 1);
    assert_eq!(counts.len(), 30);
    let of_kind = |kind| counts.iter().filter(move |(rt, _)| *rt % 3 == kind).map(|(_, count)| *count);
    assert!(of_kind(0).all(|count| count >= 39) && of_kind(1).all(|count| count == 20), "{counts:?}");
    assert!((160..240).contains(&of_kind(2).sum::<i32>()) && of_kind(2).min() < of_kind(2).max(), "{counts:?}");
    assert_eq!(craft.notices.iter().filter(|notice| matches!(notice, sdbp::bc::Notice::TerminalDead(_))).count(), 1);
    assert!(craft.messages == run(1).messages && craft.messages != run(2).messages);
    let totals = craft.drain().simulation.totals();
    assert!((totals.tm + totals.tc).settled().is_clean());
}

#[test]
fn the_fourth_descriptor_follows_at_once_however_busy_the_command_slots_are() {
    let unit = |rt| format!("[[unit]]\nrt = {rt}\npackets_per_second = 1\nload.events_per_second = 4\n");
    let mut craft = Spacecraft::new(&(0..31).map(unit).collect::<String>(), &options(0, 0.0, 0));
    craft.run(seconds(5.0));
    let descriptors = craft.messages.iter().filter(|message| matches!(target(message), (_, false, 27)));
    let delays: Vec<_> = descriptors.map(|message| craft.place(message).0 % 16).collect();
    assert!(delays.contains(&2) && delays.iter().all(|&delay| delay <= 2), "{delays:?}");
}
