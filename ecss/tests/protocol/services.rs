//! Both ends together on a good bus: rates, frames, time, Set Data and Get Data.

use std::time::Duration;

use ecss::bc::{Notice, Origin, Reply, Request, RequestError, Tick};
use ecss::rt;
use ecss::testbed::{Options, Simulation};
use ecss::wire::{Health, Time};
use lib1553::{Bus, RtAddress, Subaddress};

use crate::support::*;

#[test]
fn one_terminal_reaches_the_four_fastest_schedules() {
    let cases = [
        ("distribution", "best-effort", 30, 1),
        ("distribution", "verified-length", 15, 1),
        ("acquisition", "best-effort", 20, 0),
        ("acquisition", "verified-length", 12, 0),
    ];
    for (direction, quality, rate, stream) in cases {
        let terminal = |rate| format!("{direction} = {{ per_second = {rate}, quality = \"{quality}\" }}");
        let mut craft = Spacecraft::new(profile("frames = 60", &terminal(rate)), &loaded());
        let before = craft.run(1.0).simulation.tallies()[stream];
        let after = craft.run(30.0).simulation.tallies()[stream];
        assert_eq!(after.delivered - before.delivered, 30 * rate, "{direction}, {quality}");
        assert!(after.is_clean() && after.delivered_octets == 1024 * after.delivered);
        assert!(ecss::Profile::from_toml(&text("frames = 60", &terminal(rate + 1))).is_err());
    }
}

#[test]
fn flat_and_deep_terminals_share_a_bus_through_a_change_to_b_and_a_reset() {
    let mut craft = Spacecraft::new(built_in("mixed"), &loaded());
    craft.run(3.0).controller().select_bus(Bus::B);
    craft.run(3.0).controller().reset(FIRST);
    craft.run(3.0).drain();
    for tally in craft.simulation.tallies() {
        assert!(tally.delivered > 180 && tally.settled().is_clean(), "{tally:?}");
    }
    assert!(craft.messages.iter().all(|message| message.time < seconds(3.2) || message.bus == Bus::B));
    assert_eq!(craft.with(0x2B62).filter(|message| words(message)[2] == 0x4B00).count(), 2);
}

#[test]
fn a_switch_of_profile_changes_the_rates_and_costs_no_block() {
    for quality in ["best-effort", "verified-length"] {
        let with_rate = |rate: u64| {
            let blocks = format!("{{ per_second = {rate}, quality = \"{quality}\" }}");
            let gets = format!("get = [{{ name = \"a\", sa = 2, words = 2, per_second = {rate} }}]");
            profile(
                "frames = 30",
                &format!("acquisition = {blocks}\ndistribution = {blocks}\n{}", if rate > 3 { &gets } else { "" }),
            )
        };
        let mut craft = Spacecraft::new(with_rate(1), &loaded());
        for rate in [6, 2, 5, 3].repeat(8) {
            craft.run(1.033).controller().switch_profile(with_rate(rate)).unwrap();
            let before = craft.run(2.0).simulation.tallies();
            let after = craft.run(1.0).simulation.tallies();
            assert_eq!([0, 1].map(|stream| after[stream].delivered - before[stream].delivered), [rate; 2]);
        }
        assert!(craft.controller().switch_profile(built_in("flat")).is_err());
        assert!(craft.controller().switch_profile(profile("frames = 30", "")).is_err());
        assert!(craft.drain().simulation.tallies().iter().all(|tally| tally.settled().is_clean()));
    }
}

#[test]
fn without_a_time_sync_every_frame_is_numbered_and_the_time_is_the_present() {
    let mut craft = Spacecraft::new(profile("frames = 4\ntime_sync = false\np_field = 0x2E", ""), &Options::default());
    let syncs: Vec<_> = craft.run(2.1).messages.iter().filter(|message| is_sync(message)).map(words).collect();
    assert_eq!(syncs, [0, 1, 2, 3, 0, 1, 2, 3, 0].map(|number| vec![0xFBF1, number]));
    assert_eq!(craft.with(0xFBA4).count(), 2);
    for message in craft.with(0xFBA4) {
        let said = f64::from(words(message)[3]) + f64::from(words(message)[4]) / 65536.0;
        assert!((said - (message.time - craft.messages[0].time).as_secs_f64()).abs() < 0.0001, "{said}");
    }
}

#[test]
fn addressed_time_keeps_its_distance_from_the_time_sync() {
    let others: String = (6..20).map(|rt| format!("[[terminal]]\nrt = {rt}\n")).collect();
    let settings = "frames = 50\ntime = \"addressed\"\ntime_frame = 0\nnumbered_frame_0 = true";
    let mut craft = Spacecraft::new(profile(settings, &others), &Options::default());
    craft.run(2.5);
    let sync = craft.messages.iter().position(|message| message.words() == [0xFFE1]).unwrap();
    let [time_sync, numbered, time] = &craft.messages[sync..sync + 3] else { panic!() };
    assert_eq!((words(numbered), words(time)), (vec![0xFBF1, 0], vec![0x2BA5, 0x002F, 0, 2, 0, 0]));
    assert!(time.time - time_sync.time >= seconds(0.010));
    let two = rt::Notice::TimeSync(Some(Time::from_duration(seconds(2.0))));
    assert_eq!(craft.unit_notices.iter().filter(|&&notice| notice == two).count(), 15);
}

#[test]
fn both_ways_of_following_a_master_clock() {
    for (stretch, period) in [("all", 1.004), ("all", 0.996), ("last", 1.004), ("last", 0.996)] {
        let terminal = "acquisition = { per_second = 5 }";
        let latest = move |now: Duration| {
            let second = (now.as_secs_f64() / period).floor();
            Some(Tick::new(seconds(second * period), Some(Time::from_duration(seconds(1000.0 + second)))))
        };
        let simulation =
            Simulation::new(profile(&format!("frames = 20\nstretch = \"{stretch}\""), terminal), &loaded());
        let mut craft = Spacecraft::of(simulation.unwrap().following(latest));
        craft.run(20.5);
        let starts: Vec<_> = craft.with(0xFFE1).map(|sync| sync.time.as_secs_f64()).collect();
        assert!(starts.windows(2).all(|pair| (pair[1] - pair[0] - 1.0).abs() < 0.01));
        assert!((starts[19] - 20.0 * period).abs() < 0.0002, "{stretch}, {period}: {starts:?}");
        assert!(craft.unit_notices.contains(&rt::Notice::TimeSync(Some(Time::from_duration(seconds(1020.0))))));

        let is_in_last_cycle = |time: &f64| (starts[18]..=starts[19]).contains(time);
        let syncs = craft.messages.iter().filter(|message| is_sync(message)).map(|sync| sync.time.as_secs_f64());
        for (frame, pair) in syncs.filter(is_in_last_cycle).collect::<Vec<_>>().windows(2).enumerate() {
            let share = if stretch == "all" { 0.05 } else { f64::from(frame == 19) };
            assert!((pair[1] - pair[0] - 0.05 - share * (period - 1.0)).abs() < 0.00015, "{stretch}: frame {frame}");
        }
        assert!(craft.simulation.tallies()[0].is_clean());
    }
}

#[test]
fn an_accurate_message_starts_at_the_same_time_with_and_without_blocks() {
    let terminal = "acquisition = { deep = 12, octets = 3000, per_second = 3 }\ndistribution = { per_second = 5 }
        get = [{ name = \"rates\", sa = 2, words = 3, per_second = 10 }]";
    let offsets = |settings: &str, options: &Options| {
        let (mut craft, mut start) = (Spacecraft::new(profile(settings, terminal), options), Duration::ZERO);
        let mut offsets = Vec::new();
        for message in &craft.run(3.0).messages {
            start = if is_sync(message) { message.time } else { start };
            offsets.extend((message.words()[0] == 0x2C43).then_some(message.time - start));
        }
        offsets
    };
    let worst = |settings| {
        let (busy, quiet) = (offsets(settings, &loaded()), offsets(settings, &Options::default()));
        busy.iter().zip(quiet).map(|(busy, quiet)| busy.abs_diff(quiet)).max().unwrap()
    };
    assert!(worst("frames = 10\naccurate = true") <= seconds(0.0001));
    assert!(worst("frames = 10") > seconds(0.01));
}

fn replies(craft: &Spacecraft) -> Vec<Reply> {
    craft
        .notices
        .iter()
        .filter_map(|notice| if let Notice::Reply(reply) = notice { Some(*reply) } else { None })
        .collect()
}

#[test]
fn set_and_get_of_type_one() {
    let terminal = "get = [{ name = \"rates\", sa = 2, words = 34, frames = [7] }]
        set = [{ name = \"range\", sa = 5, data = \"0002 0001\", frames = [8] }]";
    let mut craft = Spacecraft::new(profile("frames = 10", terminal), &Options::default());
    craft.terminal().set_data(Subaddress::of::<3>(), &[0xAAAA, 0xBBBB]).unwrap();
    craft.run(1.0).controller().set("range", &[3, 4]).unwrap();
    assert_eq!(craft.controller().set("range", &[3]), Err(RequestError::NoSuchSet));
    assert_eq!(craft.run(1.0).with(0x28A2).map(words).collect::<Vec<_>>(), [[0x28A2, 2, 1], [0x28A2, 3, 4]]);
    let get = replies(&craft)[0];
    assert_eq!((get.origin, get.frame, get.status), (Origin::Fixed(FIRST, 1), 7, 0x2800));
    assert_eq!(get.words()[31..], [0, 0xAAAA, 0xBBBB]);
    assert!(craft.unit_notices.iter().any(|notice| matches!(notice, rt::Notice::Data(_, words) if **words == [3, 4])));
}

#[test]
fn requests_of_type_two_go_by_group_and_only_where_there_is_room() {
    let mut craft = Spacecraft::new(profile("frames = 200", ""), &Options::default());
    let set = |word, group| Request::set(FIRST, Subaddress::of::<2>(), &[word; 64]).unwrap().in_group(group);
    let absent = Request::get(RtAddress::of::<6>(), Subaddress::of::<2>(), 33).unwrap().in_group(1);
    let tickets = [set(1, 2), set(2, 0), absent].map(|request| craft.controller().request(request).unwrap());
    assert!(matches!(craft.controller().request(set(3, 2)), Err(RequestError::NoRoom { .. })));
    let forbidden = Request::set(FIRST, Subaddress::of::<8>(), &[0]).unwrap();
    assert!(matches!(craft.controller().request(forbidden), Err(RequestError::Forbidden(_))));
    let got: Vec<_> = replies(craft.run(0.1)).iter().map(|reply| (reply.origin, reply.no_responses)).collect();
    assert_eq!(got, [(1, 0), (2, 2), (0, 0)].map(|(index, missing)| (Origin::Ticket(tickets[index]), missing)));
}

#[test]
fn a_change_of_health_is_told_once() {
    let mut craft = Spacecraft::new(profile("frames = 10", ""), &Options::default());
    craft.run(2.0).terminal().raise(Health::WATCHDOG);
    let told =
        [Health::INITIALISED, Health::INITIALISED | Health::WATCHDOG].map(|health| Notice::Health(FIRST, health));
    assert_eq!(craft.run(3.0).notices, told);
}
