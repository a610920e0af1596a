//! Frames that the host makes up one at a time.

use lib1553::bc::{Event, Frame, Schedule, Sequencer, Slot, TransferError};
use lib1553::mock::Variant;

use super::Bench;
use crate::support::{ms, traffic, transfer, us};
use crate::variants::{has, is_near};

/// Frames of 2 ms, in which the card on its own broadcasts FC01.
fn sequencer(bench: &Bench) -> Sequencer {
    bench.controller().sequence(&Schedule::new().frame(ms(2), Frame::new().with(transfer(0xFC01, &[])))).unwrap()
}

fn numbered(word: u16) -> Frame {
    Frame::new().with(transfer(0xF811, &[word]))
}

#[test]
fn queued_frames_run_once_and_then_the_idle_schedule_takes_over() {
    let mut bench = Bench::new();
    let mut sequencer = sequencer(&bench);
    assert!(sequencer.queue(&numbered(1)).unwrap() && sequencer.queue(&numbered(2)).unwrap());
    assert_eq!(sequencer.poll().unwrap(), None);
    bench.bus.run_for(ms(7));
    assert_eq!(traffic(&mut bench.tap), [vec![0xF811, 1], vec![0xF811, 2], vec![0xFC01], vec![0xFC01]]);
    for number in 0..2 {
        assert!(matches!(sequencer.poll().unwrap(), Some(Event::Done(frame)) if frame.number == number));
    }
    assert_eq!(sequencer.next_frame().unwrap().number, 4);
    sequencer.queue(&numbered(3)).unwrap();
    assert_eq!(sequencer.wait(ms(2)).unwrap(), Some(Event::Missed(2)));
    assert!(matches!(sequencer.poll().unwrap(), Some(Event::Done(frame)) if frame.number == 4));
}

#[test]
fn a_frame_whose_time_has_passed_is_cancelled() {
    let mut bench = Bench::new();
    let mut sequencer = sequencer(&bench);
    sequencer.poll().unwrap();
    let meant = sequencer.next_frame().unwrap();
    bench.bus.run_for(ms(3));
    sequencer.queue(&numbered(1)).unwrap();
    assert_eq!(sequencer.wait(ms(10)).unwrap(), Some(Event::Cancelled(meant)));
    bench.bus.run_for(ms(100));
    assert!(traffic(&mut bench.tap).iter().all(|words| words == &[0xFC01]));
}

#[test]
fn frames_that_ran_are_not_taken_for_cancelled_after_many_errors_of_the_idle_schedule() {
    let (answered, unanswered) = (Frame::new().with(transfer(0x2C02, &[])), Frame::new().with(transfer(0x4C02, &[])));
    for last in [&answered, &numbered(2)] {
        let mut bench = Bench::new();
        let mut sequencer = bench.controller().sequence(&Schedule::new().frame(ms(2), unanswered.clone())).unwrap();
        for frame in [&numbered(1), &answered, last] {
            sequencer.queue(frame).unwrap();
        }
        sequencer.poll().unwrap();
        bench.bus.run_for(ms(200));
        // This one is linked long after the card has passed.
        sequencer.queue(&answered).unwrap();
        for number in 0..3 {
            assert!(matches!(sequencer.poll().unwrap(), Some(Event::Done(frame)) if frame.number == number));
            let result = sequencer.outcomes()[0].result;
            let may_be_unknown = number == 2 && *last != answered && has(Variant::MaskedEventsLogged);
            assert!(
                result.is_ok() || (may_be_unknown && result == Err(TransferError::Unknown)),
                "{number}: {result:?}"
            );
        }
        assert!(matches!(sequencer.poll().unwrap(), Some(Event::Cancelled(_))));
        assert_eq!(traffic(&mut bench.tap).iter().filter(|words| words[0] != 0x4C02).count(), 3);
    }
}

#[test]
fn a_new_run_does_not_wait_for_the_frame_that_the_last_one_was_stopped_in() {
    let mut bench = Bench::new();
    let mut first = bench.controller().sequence(&Schedule::new().frame(ms(3_000), Frame::new())).unwrap();
    first.wait(ms(1)).unwrap();
    let _second = first.stop().unwrap().run(&Schedule::new().frame(ms(2), numbered(1))).unwrap();
    bench.bus.run_for(ms(1));
    assert_eq!(traffic(&mut bench.tap), [[0xF811, 1]]);
}

#[test]
fn a_stretched_frame_moves_all_later_ones() {
    let bench = Bench::new();
    let mut sequencer = sequencer(&bench);
    for ticks in [3, -1] {
        let mut frame = numbered(1);
        frame.stretch(ticks);
        sequencer.queue(&frame).unwrap();
    }
    sequencer.poll().unwrap();
    bench.bus.run_for(ms(7));
    let times: Vec<_> = bench.tap.map(|message| message.time).collect();
    assert_eq!(times.len(), 4);
    for (pair, period) in times.windows(2).zip([2_192, 1_936, 2_000]) {
        assert!(is_near(pair[1] - pair[0], us(period)), "{times:?}");
    }
}

#[test]
fn a_held_slot_is_sent_only_if_it_is_released_in_time() {
    let frame = Frame::new()
        .with(Slot::new(transfer(0x2C41, &[])).notify())
        .with(Slot::new(transfer(0x2821, &[0])).at(ms(1)).tag(7).held());
    for (delay, sent) in [(us(500), true), (us(1_500), false)] {
        let mut bench = Bench::new();
        let mut sequencer = sequencer(&bench);
        sequencer.queue(&frame).unwrap();
        sequencer.poll().unwrap();
        sequencer.idle(ms(1)).unwrap();
        let [read] = sequencer.progress(0).unwrap() else { panic!("one slot is over") };
        let answer = read.result.unwrap().data;
        bench.bus.run_for(delay);
        assert!(sequencer.release(0, 7, &answer).unwrap());
        assert!(matches!(sequencer.wait(ms(2)).unwrap(), Some(Event::Done(_))));
        assert_eq!(sequencer.outcomes()[1].result.err(), (!sent).then_some(TransferError::Skipped));
        assert_eq!(traffic(&mut bench.tap).contains(&vec![0x2821, 0xD001, 0x2800]), sent);
    }
}

#[test]
fn the_queues_are_bounded() {
    let bench = Bench::new();
    let mut sequencer = sequencer(&bench);
    let frames = (0..1_000).take_while(|&word| sequencer.queue(&numbered(word)).unwrap()).count();
    assert!((32..=256).contains(&frames), "{frames}");
    assert_eq!((0..1_000).take_while(|_| sequencer.insert(transfer(0x2C02, &[])).is_ok()).count(), 16);
}
