//! Schedules from rates, judged by the times on the bus.

use std::time::Duration;

use lib1553::mock::{Variant, VirtualBus};
use mil1553_icd::Icd;

use crate::live::Bench;
use crate::{PLATFORM, assert_has, read};

/// A message for each rate and number of words, named `m0`, `m1` and so on.
fn table(messages: impl IntoIterator<Item = (f64, usize)>) -> Icd {
    let row = |(index, (rate, words)): (usize, _)| {
        format!("\nm{index},{},{},{},{words},{rate}", index / 29 + 1, index % 29 + 1, ["R", "T"][index % 2])
    };
    read(format!("message,rt,sa,dir,words,rate{}", messages.into_iter().enumerate().map(row).collect::<String>()))
}

#[test]
fn the_example_and_its_load() {
    let icd = read(PLATFORM);
    let plan = icd.plan().unwrap();
    assert_eq!((plan.frame, plan.frames, plan.remarks()), (Duration::from_millis(20), 50, vec![]));
    let rates: Vec<_> = plan.placements.iter().map(|placement| (placement.every, placement.rate_hz)).collect();
    assert_eq!(rates, [(1, 50.0), (2, 25.0), (50, 1.0)]);
    // The words alone take 50 x 140 + 26 x 80 us of a second. Each message adds less than a word's time.
    assert!((0.908..0.908 + 0.152).contains(&icd.load_percent()), "{}", icd.load_percent());
}

#[test]
fn each_message_has_a_steady_period() {
    let mut random = fastrand::Rng::with_seed(16);
    let families =
        [&[50.0, 25.0, 12.5, 10.0, 5.0][..], &[64.0, 16.0, 8.0, 4.0], &[60.0, 30.0, 20.0, 7.0], &[100.0, 40.0]];
    for rates in families.into_iter().cycle().take(12) {
        let icd = table((0..random.usize(2..12)).map(|_| (rates[random.usize(..rates.len())], random.usize(1..=32))));
        let plan = icd.plan().unwrap();
        let traffic = Bench::new(&icd, VirtualBus::new()).run(1100);
        assert!(traffic.iter().all(|message| message.errors.is_empty()));
        for message in icd.messages() {
            let own = traffic.iter().filter(|seen| seen.command() == message.command());
            let times: Vec<_> = own.map(|seen| seen.time.as_secs_f64()).collect();
            let planned = plan.placements.iter().find(|placement| placement.message == message).unwrap().rate_hz;
            let wanted = message.rate_hz().unwrap();
            let is_reported = plan.remarks().iter().any(|line| line.contains(&format!("of {} is", message.name())));
            assert_eq!(is_reported, (planned / wanted - 1.0).abs() > 1e-6);
            assert!((planned / wanted - 1.0).abs() <= 0.1 && times.len() >= planned as usize);
            for pair in times.windows(2) {
                // The card's timer has steps of 64 us.
                assert!((pair[1] - pair[0] - 1.0 / planned).abs() < 65e-6, "{message:?} at {pair:?} in {plan:?}");
            }
        }
    }
}

#[test]
fn slow_messages_are_spread_over_the_frames() {
    let icd = table([(40.0, 1)].into_iter().chain([(5.0, 32); 16]));
    let mut in_frame = [0; 8];
    icd.plan().unwrap().placements[1..].iter().for_each(|placement| in_frame[placement.first_frame] += 1);
    assert_eq!(in_frame, [2; 8]);
}

#[test]
fn a_full_bus_is_packed_and_says_so() {
    let icd = table([(50.0, 32); 28]);
    assert_has(&icd.plan().unwrap().remarks().concat(), "back to back");
    let traffic = Bench::new(&icd, VirtualBus::new()).run(200);
    assert_eq!(traffic.iter().filter(|message| message.errors.is_empty()).count(), 280);
}

/// The number of messages and the rate of each group, in tables whose major frame no card holds.
const LARGE: [&[(usize, f64)]; 4] = [
    &[(3, 50.0), (1, 0.1)],
    &[(4, 50.0), (4, 20.0), (4, 0.5)],
    &[(24, 50.0), (1, 1.0)],
    &[(20, 50.0), (20, 25.0), (20, 10.0), (20, 1.0)],
];

fn large(groups: &[(usize, f64)]) -> Icd {
    table(groups.iter().flat_map(|&(count, rate)| vec![(rate, 8); count]))
}

#[test]
fn a_large_schedule_is_fed_by_the_host_at_its_exact_rates() {
    for icd in LARGE.map(large) {
        let remarks = icd.plan().unwrap().remarks().concat();
        assert!(remarks.contains("too large for the card") && !remarks.contains("rounded"), "{remarks}");
        let mut bench = Bench::new(&icd, VirtualBus::new());
        let traffic = bench.run(10_000);
        for message in icd.messages() {
            let own = traffic.iter().filter(|seen| seen.command() == message.command() && seen.errors.is_empty());
            let (times, rate_hz) =
                (Vec::from_iter(own.map(|seen| seen.time.as_secs_f64())), message.rate_hz().unwrap());
            assert_eq!(times.len() as f64, 10.0 * rate_hz, "{message:?}");
            assert!(times.windows(2).all(|pair| (pair[1] - pair[0] - 1.0 / rate_hz).abs() < 65e-6), "{message:?}");
        }
        assert!(bench.player.totals().is_flawless());
    }
}

#[test]
fn frames_that_a_late_host_has_not_fed_are_counted_and_the_rest_keep_their_times() {
    let icd = large(&[(3, 50.0), (1, 0.2)]);
    let each_frame = icd.messages()[0].command();
    for bus in [VirtualBus::new()].into_iter().chain(Variant::all().map(VirtualBus::with_variants)) {
        let (chip, mut bench, mut traffic) = (bus.variants(), Bench::new(&icd, bus), Vec::new());
        for stall_ms in [50, 130, 777, 6003] {
            traffic.extend(bench.run(200));
            bench.bus.run_for(Duration::from_millis(stall_ms));
        }
        traffic.extend(bench.run(250));
        traffic.retain(|seen| seen.command() == each_frame);
        let frames = Vec::from_iter(traffic.iter().map(|seen| (seen.time - traffic[0].time).as_secs_f64() * 50.0));
        assert!(frames.iter().all(|frame| (frame - frame.round()).abs() < 0.005), "{chip:?}");
        let empty = frames.last().unwrap().round() as u64 + 1 - frames.len() as u64;
        let totals = bench.player.totals();
        assert!(empty > 300 && totals.unsent == empty && !totals.is_success(), "{chip:?}: {empty} empty; {totals}");
    }
}

#[test]
fn what_cannot_be_scheduled_is_refused_with_the_arithmetic() {
    for (messages, cause) in [
        (vec![(1000.0, 32), (500.0, 32)], "m0 takes the most, 1000 Hz x 69"),
        (vec![(2000.0, 1), (1.0, 32)], "m0 comes every 500 us, but the longest message takes 69"),
        (vec![(1000.0, 16), (10.0, 32)], "m1 does not fit: the messages before it take"),
        (vec![(100.0, 1), (0.01, 1)], "need 10000 minor frames in a major one, and the limit is 1024"),
        (vec![(100.0, 1), (0.1, 1)], "words of the card's RAM"),
        ([&[(100.0, 1); 50][..], &[(1.0, 1)]].concat(), "a major frame has 5001 messages, and the limit is 4096"),
        (vec![(0.0, 1)], "no message has a rate"),
    ] {
        assert_has(&table(messages).plan().unwrap_err().to_string(), cause);
    }
}
