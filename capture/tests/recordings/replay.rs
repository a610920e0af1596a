//! Replays on the virtual bus, judged by the words and times on it.

use std::time::Duration;

use lib1553::bc::BusController;
use lib1553::mock::{Tap, VirtualBus};
use lib1553::shared::PrivateBus;
use lib1553::{Message, RtAddress};
use mil1553_capture::replay::{Replay, Report, Terminal};

use crate::support::walk;

const PATIENCE: Duration = Duration::from_millis(100);

/// Plays `log`, calls `between` after each turn of the host, and gives what was on the bus.
fn play(mut replay: Replay, mut tap: Tap, log: &str, mut between: impl FnMut()) -> (Report, Vec<Message>) {
    let mut seen = Vec::new();
    let mut serve = |replay: &mut Replay| {
        replay.serve(PATIENCE).unwrap();
        between();
        seen.extend(&mut tap);
    };
    walk(log.as_bytes(), |record| {
        while !replay.has_room() {
            serve(&mut replay);
        }
        replay.push(record);
    });
    replay.flush();
    while !replay.is_idle() {
        serve(&mut replay);
    }
    // The tap closes a message only after some silence.
    serve(&mut replay);
    (replay.report(), seen)
}

fn play_alone(log: &str, speed: f64, mut between: impl FnMut(&VirtualBus)) -> (Report, Vec<Message>) {
    let bus = VirtualBus::new();
    let replay = Replay::new(BusController::new(bus.card().unwrap()).unwrap(), Vec::new(), speed).unwrap();
    play(replay, bus.tap().unwrap(), log, || between(&bus))
}

fn offsets_us(seen: &[Message]) -> Vec<u64> {
    seen.iter().map(|message| (message.time - seen[0].time).as_micros() as u64).collect()
}

/// Broadcasts that carry their own numbers.
fn numbered(times_us: &[u64]) -> String {
    let line = |(number, us): (usize, &u64)| format!("{}.{:06} A F821 {number:04X}\n", us / 1_000_000, us % 1_000_000);
    times_us.iter().enumerate().map(line).collect()
}

fn assert_in_order(seen: &[Message], count: usize) {
    assert!(seen.iter().map(|message| usize::from(message.words()[1])).eq(0..count), "{} of {count}", seen.len());
}

#[test]
fn times_are_kept_to_the_microsecond_across_long_silences_and_scaled() {
    let times = [0, 250, 1_002, 16_384, 17_000, 40_000, 9_000_002, 9_000_500, 600_000_000];
    for (speed, numerator, denominator) in [(1.0, 1, 1), (2.0, 1, 2), (0.25, 4, 1)] {
        let (report, seen) = play_alone(&numbered(&times), speed, |_| {});
        assert_eq!(offsets_us(&seen), times.map(|us| us * numerator / denominator));
        assert_eq!((report.sent, report.max_shift_ns, report.delay_ns), (9, 0, 0));
    }
}

#[test]
fn crowded_messages_move_by_what_is_reported_and_keep_their_order() {
    let mut random = fastrand::Rng::with_seed(4);
    for longest_gap_us in [1, 100, 400, 30_000] {
        let times: Vec<u64> =
            (0..1_500).scan(0, |us, _| Some(std::mem::replace(us, *us + random.u64(..longest_gap_us)))).collect();
        let (report, seen) = play_alone(&numbered(&times), 1.0, |_| {});
        assert_in_order(&seen, times.len());
        let worst_us = offsets_us(&seen).iter().zip(&times).map(|(&real, &due)| real.abs_diff(due)).max().unwrap();
        assert_eq!((worst_us * 1_000, report.delay_ns), (report.max_shift_ns, 0), "{longest_gap_us}");
    }
}

#[test]
fn a_late_host_delays_the_rest_and_loses_nothing() {
    let times: Vec<u64> = (0..4_000).map(|number| number * 150).collect();
    let mut random = fastrand::Rng::with_seed(5);
    let (report, seen) = play_alone(&numbered(&times), 1.0, |bus| {
        if random.u8(..20) == 0 {
            bus.run_for(Duration::from_millis(random.u64(..400)));
        }
    });
    assert_in_order(&seen, times.len());
    assert!(report.delay_ns > 0);
    assert_eq!(offsets_us(&seen)[3_999] - times[3_999], report.delay_ns / 1_000);
}

#[test]
fn alone_it_sends_the_controllers_part_and_skips_what_it_cannot() {
    let log = "0.000 A 2822 1111 2222 2800\n0.001 B 2C21 2800 0007\n0.002 A 2821 3421 3000 0007 2800 rt_to_rt\n\
               0.003 A 3423 no_response\n0.004 A 2822 1111 word_count\n0.005 A 2821 2821 rt_to_rt\n0.006 A no_words\n0 A FC01";
    let (report, seen) = play_alone(log, 1.0, |_| {});
    let sent: Vec<_> = seen.iter().map(|message| format!("{} {:04X?}", message.bus, message.words())).collect();
    assert_eq!(sent, ["A [2822, 1111, 2222]", "B [2C21]", "A [2821, 3421]", "A [3423]", "A [FC01]"]);
    assert_eq!((report.sent, report.skipped, report.no_response, report.different), (5, 3, 4, 3));
}

#[test]
fn simulated_terminals_answer_each_command_as_recorded() {
    let log = "0.000 A 2C21 2800 0001\n0.001 B 2C21 2900 0002\n0.002 A 2C42 2800 000A 000B\n0.003 A 2C21 2808\n\
               0.004 A 3021 2C21 2800 0003 3004 rt_to_rt\n0.005 A 3410 3000 BEEF\n0.006 A 2BC1 1234 2801\n\
               0.007 A 2FC1 2800 4321\n0.008 A 2C21 no_response\n0.0082 B 2C21 2800 0005\n0.100 A 2C21 2800 0004";
    let bus = PrivateBus::new().unwrap();
    let terminals = [5, 6].map(|rt| Terminal::start(bus.card().unwrap(), RtAddress::new(rt).unwrap()).unwrap());
    let replay = Replay::new(BusController::new(bus.card().unwrap()).unwrap(), terminals.into(), 1.0).unwrap();
    let (report, seen) = play(replay, bus.tap().unwrap(), log, || {});
    let mut recorded = Vec::new();
    walk(log.as_bytes(), |record| recorded.push((record.bus, record.words.to_vec())));
    assert_eq!(seen.iter().map(|message| (message.bus, message.words().to_vec())).collect::<Vec<_>>(), recorded);
    assert_eq!((report.sent, report.different), (11, 0));
}

#[test]
fn on_every_variant_of_the_chip_no_message_moves_by_more_than_is_reported() {
    let mut random = fastrand::Rng::with_seed(9);
    let times: Vec<u64> = (0..400).scan(0, |us, _| Some(std::mem::replace(us, *us + random.u64(..600)))).collect();
    for variant in lib1553::mock::Variant::all() {
        let bus = VirtualBus::with_variants(variant);
        let replay = Replay::new(BusController::new(bus.card().unwrap()).unwrap(), Vec::new(), 1.0).unwrap();
        let (report, seen) = play(replay, bus.tap().unwrap(), &numbered(&times), || {});
        assert_in_order(&seen, times.len());
        let shift_us = offsets_us(&seen).iter().zip(&times).map(|(seen, &wanted)| seen.abs_diff(wanted)).max().unwrap();
        let reported_us = (report.max_shift_ns + report.delay_ns) / 1_000;
        assert!(shift_us <= reported_us + 4, "{variant}: moved by {shift_us} us, {report:?}");
    }
}
