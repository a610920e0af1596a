//! Schedules that repeat.

use std::time::Duration;

use lib1553::bc::{Conditions, Event, Frame, Runner, Schedule, Slot, TransferError};
use lib1553::mock::Variant;
use lib1553::{Error, Message, StatusFlags};

use super::Bench;
use crate::support::{inject, ms, transfer, us};
use crate::variants::{has, is_near, longer_gap_us, shortened};

/// A broadcast of one word, to tell frames and slots apart.
fn marker(word: u16) -> Slot {
    Slot::new(transfer(0xF811, &[word]))
}

/// Serves the runner for `duration`, and gives every event but `Done`.
fn serve(runner: &mut Runner, duration: Duration) -> Vec<Event> {
    let (end, mut events) = (runner.device().now() + duration, Vec::new());
    while let Some(event) = runner.wait(end.saturating_sub(runner.device().now())).unwrap() {
        events.extend((!matches!(event, Event::Done(_))).then_some(event));
    }
    events
}

/// Each message's time in microseconds after the first, and its second word.
fn timeline(messages: impl Iterator<Item = Message>) -> Vec<(u64, u16)> {
    let messages: Vec<_> = messages.collect();
    let micros = |message: &Message| (message.time - messages[0].time).as_nanos() as f64 / 1e3;
    messages.iter().map(|message| (micros(message).round() as u64, message.words()[1])).collect()
}

#[track_caller]
fn assert_timeline(messages: impl Iterator<Item = Message>, expected: &[(u64, u16)]) {
    let found = timeline(messages);
    assert_eq!(found.len(), expected.len(), "{found:?}");
    for (found, expected) in found.iter().zip(expected) {
        assert!(is_near(us(found.0), us(expected.0)) && found.1 == expected.1, "{found:?} is not {expected:?}");
    }
}

#[test]
fn minor_frames_and_slots_keep_their_times_without_a_host() {
    // Neither period is a whole number of the card's 64 us ticks.
    let schedule = Schedule::new()
        .frame(us(15_625), Frame::new().with(marker(1)).with(marker(2).at(us(750))).with(marker(3).at(us(15_001))))
        .frame(us(1_000), Frame::new().with(marker(4).at(us(100))));
    for host_is_there in [true, false] {
        let mut bench = Bench::new();
        let mut runner = bench.controller().run(&schedule).unwrap();
        let seconds = shortened(20, 3);
        if host_is_there {
            assert_eq!(serve(&mut runner, ms(1_000 * seconds)), []);
        } else {
            bench.bus.run_for(ms(1_000 * seconds));
        }
        let major = |start: u64| [(start, 1), (start + 750, 2), (start + 15_001, 3), (start + 15_725, 4)];
        let expected: Vec<_> = (0..60 * seconds).flat_map(|frame| major(frame * 16_625)).collect();
        assert_timeline(bench.tap.by_ref().take(expected.len()), &expected);
    }
}

#[test]
fn each_frame_is_reported_with_its_time_and_outcomes() {
    let mut bench = Bench::new();
    let frame =
        Frame::new().with(Slot::new(transfer(0x2C42, &[])).tag(7)).with(Slot::new(transfer(0x4821, &[1])).tag(8));
    let mut runner = bench.controller().run(&Schedule::new().frame(ms(5), frame.clone()).frame(ms(5), frame)).unwrap();
    for number in 0..100 {
        let Some(Event::Done(info)) = runner.wait(ms(10)).unwrap() else { panic!("frame {number} is not done") };
        assert_eq!((info.number, info.index as u64), (number, number % 2));
        assert!(is_near(info.start, bench.tap.next().unwrap().time));
        let [read, silent] = runner.outcomes() else { panic!("two outcomes are due") };
        assert_eq!((read.tag, &read.result.unwrap().data[..]), (7, &[0xD001, 0xD002][..]));
        assert_eq!((silent.tag, silent.result), (8, Err(TransferError::NoResponse)));
        bench.tap.next();
    }
    assert_eq!(runner.device().health().message_errors, 100);
}

#[test]
fn a_status_bit_decides_which_slots_are_sent() {
    let poll = Slot::new(transfer(0x2C41, &[]));
    let frame = Frame::new()
        .with(poll.skip_unless(Conditions::SERVICE_REQUEST, 1))
        .with(marker(1))
        .with(poll.at(us(500)).skip_if(Conditions::SERVICE_REQUEST, 2))
        .with(marker(2).at(us(1_000)))
        .with(marker(3).at(us(1_500)))
        .with(marker(4).at(us(2_000)));
    for (flags, status, sent, skipped) in [
        (StatusFlags::empty(), 0x2800, vec![(1_000, 2), (1_500, 3)], vec![1]),
        (StatusFlags::SERVICE_REQUEST, 0x2900, vec![(68 + longer_gap_us(), 1)], vec![3, 4]),
    ] {
        let mut bench = Bench::new();
        bench.terminals[0].set_flags(flags).unwrap();
        let mut runner = bench.controller().run(&Schedule::new().frame(ms(3), frame.clone())).unwrap();
        runner.wait(ms(3)).unwrap();
        let mut expected = [vec![(0, status), (500, status), (2_000, 4)], sent].concat();
        expected.sort();
        assert_timeline(bench.tap, &expected);
        let outcomes = runner.outcomes().iter().enumerate();
        assert_eq!(
            outcomes.filter(|(_, o)| o.result == Err(TransferError::Skipped)).map(|(i, _)| i).collect::<Vec<_>>(),
            skipped
        );
    }
}

#[test]
fn an_inserted_message_goes_between_two_slots_once_and_the_next_frame_stays() {
    let bench = Bench::new();
    let frame: Frame = (0..4).map(|slot| marker(slot).at(us(750) * slot.into())).collect();
    let mut runner = bench.controller().run(&Schedule::new().frame(ms(5), frame)).unwrap();
    serve(&mut runner, us(900));
    runner.insert(Slot::new(transfer(0x2820, &[9; 32])).tag(77)).unwrap();
    let events = serve(&mut runner, ms(9));
    assert!(
        matches!(events[..], [Event::Inserted { frame, outcome }] if frame.number == 0 && outcome.tag == 77 && outcome.result.is_ok()),
        "{events:?}"
    );
    let second = [(5_000, 0), (5_750, 1), (6_500, 2), (7_250, 3)];
    if has(Variant::OneReturnAddress) {
        // Such a chip cannot move later slots, so the message goes where there is time to spare.
        let mut messages: Vec<_> = bench.tap.collect();
        let next_frame = messages.split_off(5);
        assert_eq!(messages.iter().filter(|message| message.words()[1] == 9).count(), 1);
        return assert_timeline([messages[0]].into_iter().chain(next_frame), &[&[(0, 0)], &second[..]].concat());
    }
    let first = [(0, 0), (750, 1), (1_500, 9), (1_500 + 768, 2), (2_250 + 768, 3)];
    assert_timeline(bench.tap, &[&first[..], &second].concat());
}

#[test]
fn an_insertion_that_no_frame_has_room_for_is_refused() {
    let bench = Bench::new();
    let mut runner = bench.controller().run(&Schedule::new().frame(us(640), Frame::new().with(marker(1)))).unwrap();
    assert!(matches!(runner.insert(transfer(0x2820, &[9; 32])), Err(Error::Invalid(_))));
}

#[test]
fn new_data_is_sent_from_the_next_message_on() {
    let mut bench = Bench::new();
    let mut runner =
        bench.controller().run(&Schedule::new().frame(ms(1), Frame::new().with(marker(0).tag(7)))).unwrap();
    for word in 1..=3 {
        serve(&mut runner, if word == 1 { us(1_500) } else { ms(2) });
        runner.update(7, &[word]).unwrap();
    }
    assert!(runner.update(8, &[1]).is_err() && runner.update(7, &[1, 2]).is_err());
    bench.bus.run_for(ms(500));
    let words: Vec<_> = bench.tap.by_ref().map(|message| message.words()[1]).collect();
    assert_eq!(words, [vec![0, 0, 1, 1, 2, 2], vec![3; 500]].concat());
}

#[test]
fn a_new_schedule_takes_over_at_the_end_of_a_major_frame_without_a_gap() {
    let schedule = |period, first| {
        (first..first + 2).fold(Schedule::new(), |s, word| s.frame(us(period), Frame::new().with(marker(word))))
    };
    let bench = Bench::new();
    let mut runner = bench.controller().run(&schedule(1_000, 0)).unwrap();
    for (period, first) in [(2_500, 2), (750, 4)] {
        runner.set_schedule(&schedule(period, first)).unwrap();
        assert_eq!(serve(&mut runner, ms(300)), []);
    }
    bench.bus.run_for(ms(500));
    let mut timeline = timeline(bench.tap);
    for pair in timeline.windows(2) {
        let ((start, word), (end, next)) = (pair[0], pair[1]);
        let period = [1_000, 2_500, 750][usize::from(word / 2)];
        assert!(is_near(us(end - start), us(period)) && next % 2 == 1 - word % 2, "{pair:?}");
    }
    timeline.dedup_by_key(|(_, word)| *word / 2);
    assert_eq!(timeline.iter().map(|(_, word)| *word).collect::<Vec<_>>(), [0, 2, 4]);
}

#[test]
fn a_late_host_is_told_how_many_frames_it_missed() {
    let bench = Bench::new();
    let mut runner = bench.controller().run(&Schedule::new().frame(ms(10), Frame::new().with(marker(1)))).unwrap();
    bench.bus.run_for(ms(95));
    assert_eq!(serve(&mut runner, ms(100)), []);
    bench.bus.run_for(ms(1_000));
    assert_eq!(serve(&mut runner, ms(100)), [Event::Missed(90)]);
    assert_eq!(runner.device().health().missed_frames, 90);
}

#[test]
fn frames_that_a_babbler_makes_too_long_are_reported() {
    let bench = Bench::new();
    let frame = Frame::new().with(transfer(0x2C42, &[])).with(transfer(0x2C42, &[]));
    let mut runner = bench.controller().run(&Schedule::new().frame(us(640), frame)).unwrap();
    assert_eq!(serve(&mut runner, ms(10)), []);
    inject(&bench.bus, "babble bus=A");
    let events = serve(&mut runner, ms(10));
    assert!(!events.is_empty() && events.iter().all(|event| matches!(event, Event::Overrun(_))), "{events:?}");
    bench.bus.clear_faults();
    serve(&mut runner, ms(100));
    assert_eq!(serve(&mut runner, ms(200)), []);
    assert!(runner.device().health().frame_overruns > 0 && runner.outcomes()[0].result.is_ok());
}

#[test]
fn a_frame_that_cannot_fit_is_refused_with_the_arithmetic() {
    let frame: Frame = (0..2).map(|_| transfer(0x2820, &[0; 32])).collect();
    let text = Schedule::new().frame(ms(1), frame.clone()).check().unwrap_err().to_string();
    assert!(
        text.contains("68 words x 20 us + 2 responses x 12 us + 2 gaps x 4 us") && text.contains("1000 us"),
        "{text}"
    );
    assert!(Schedule::new().frame(us(1_392 + 2 * 64), frame).check().is_ok());
    let backwards = Frame::new().with(marker(1).at(us(500))).with(marker(2).at(us(100)));
    for schedule in
        [Schedule::new(), Schedule::new().frame(ms(1), backwards), Schedule::new().frame(Duration::MAX, Frame::new())]
    {
        assert!(matches!(Bench::new().controller().run(&schedule), Err(Error::Schedule(_))));
    }
}

#[test]
fn stopping_or_dropping_silences_the_card() {
    let mut bench = Bench::new();
    let schedule = Schedule::new().frame(ms(1), Frame::new().with(transfer(0x2820, &[1; 32])));
    let mut runner = bench.controller().run(&schedule).unwrap();
    serve(&mut runner, us(1_300));
    let mut bc = runner.stop().unwrap();
    bc.transfer(marker(2)).unwrap();
    drop(bc.run(&schedule).unwrap());
    bench.bus.run_for(ms(5));
    assert_eq!(bench.tap.by_ref().map(|message| message.words().len()).collect::<Vec<_>>(), [34, 34, 2]);
}
