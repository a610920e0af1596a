//! Frames of any shape keep their time: tight ones, slots that share a tick, skips and insertions.

use std::time::Duration;

use lib1553::Error;
use lib1553::bc::{Conditions, Event, Frame, Schedule, Slot};
use lib1553::mock::Variant;

use super::Bench;
use crate::support::{ms, seeds, transfer, us};
use crate::variants::{has, round};

const SYNC: u16 = 0xFC01;
const INSERTED: u16 = 0xF861;

/// A frame, its period, and the offsets of the broadcasts that have to be seen in it.
fn random_frame(rng: &mut fastrand::Rng) -> (Frame, u64, Vec<u64>) {
    let (mut frame, mut offsets) = (Frame::new().with(transfer(SYNC, &[])), Vec::new());
    let (mut time, mut to_skip) = (40, 0);
    let mut pause = |rng: &mut fastrand::Rng, busy_us: u64| {
        let start = time + [rng.u64(..20), rng.u64(..200), rng.u64(..1_000)][rng.usize(..3)];
        time = start + busy_us;
        start
    };
    for slots_left in (0..rng.usize(..7)).rev() {
        let is_skipped = to_skip > 0;
        to_skip -= usize::from(is_skipped);
        match rng.u8(..4) {
            0 => frame.push(Slot::mark(us(pause(rng, 0)))),
            1 if !is_skipped && slots_left > 1 => {
                to_skip = rng.usize(1..slots_left);
                let absent = Slot::new(transfer(0x4C02, &[])).at(us(pause(rng, 70)));
                let skips =
                    [absent.skip_if(Conditions::FAILED, to_skip), absent.skip_unless(Conditions::BUSY, to_skip)];
                frame.push(skips[rng.usize(..2)]);
            }
            _ => {
                let offset = pause(rng, 55);
                frame.push(Slot::new(transfer(0xF821, &[offset as u16])).at(us(offset)));
                offsets.extend((!is_skipped).then_some(offset));
            }
        }
    }
    (frame, pause(rng, 0).max(128).next_multiple_of(8) + 8 * rng.u64(..10), offsets)
}

/// False if the frame does not fit.
fn keeps_time(seed: u64) -> bool {
    let (mut bench, mut rng) = (Bench::new(), fastrand::Rng::with_seed(seed));
    let (frame, period, offsets) = random_frame(&mut rng);
    let mut runner = match bench.controller().run(&Schedule::new().frame(us(period), frame)) {
        Err(Error::Schedule(_)) => return false,
        runner => runner.unwrap(),
    };
    let (mut inserted, mut reported, mut frames) = (0, 0, 0);
    for round in 0..60 {
        // The host is away for longer than its frames last, and then back.
        if round == 30 {
            bench.bus.run_for(ms(130));
        }
        if round < 25 && inserted == reported {
            inserted += u32::from(runner.insert(transfer(INSERTED, &[0])).is_ok());
        }
        match runner.wait(us(rng.u64(..period))).unwrap() {
            Some(Event::Inserted { .. }) => reported += 1,
            Some(Event::Done(info)) => {
                assert_eq!(info.number, std::mem::replace(&mut frames, info.number + 1), "seed {seed}")
            }
            Some(Event::Missed(missed)) => frames += missed,
            event => assert_eq!(event, None, "seed {seed}"),
        }
    }
    let messages: Vec<_> = bench.tap.by_ref().collect();
    let frames: Vec<_> = messages.chunk_by(|_, next| next.words()[0] != SYNC).collect();
    // A shift may eat the gap before the next frame.
    let frame_leeway = us(if has(Variant::SlowBlockFetch) { 12 } else { 4 });
    for (number, frame) in (0..).zip(&frames[..frames.len() - 1]) {
        let start = messages[0].time + us(period * number);
        assert!(frame[0].time.abs_diff(start) <= frame_leeway, "seed {seed}: frame {number} at {:?}", frame[0].time);
        let marked: Vec<_> = frame.iter().filter(|message| message.words()[0] == 0xF821).collect();
        assert!(marked.iter().map(|message| u64::from(message.words()[1])).eq(offsets.iter().copied()), "seed {seed}");
        let has_insertion = frame.iter().any(|message| message.words()[0] == INSERTED);
        for (message, &offset) in marked.iter().zip(&offsets) {
            let late = (message.time + frame_leeway).checked_sub(start + us(offset));
            let limit = if has_insertion { Duration::MAX } else { us(64) + 2 * frame_leeway };
            assert!(late.is_some_and(|late| late < limit), "seed {seed}: frame {number}, slot at {offset}: {late:?}");
        }
    }
    true
}

#[test]
fn frames_never_drift_and_slots_are_never_early() {
    let seeds = round().map_or(0..seeds(1_700), |round| 40 * round..40 * (round + 1));
    let tried = seeds.end - seeds.start;
    assert!(seeds.filter(|&seed| keeps_time(seed)).count() as u64 > tried / 4, "too few of the frames fit");
}
