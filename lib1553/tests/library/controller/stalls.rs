//! A host that is late by any amount at any point: the bus stays right, and the reports true.

use std::collections::HashMap;

use lib1553::Message;
use lib1553::bc::{BusController, Event, Frame, Schedule, Slot, TransferError};

use super::Bench;
use crate::preempted::{Preempted, STALLS, Stalls, cases};
use crate::support::{is_never_stale, ms, transfer, us};
use crate::variants::is_near;

/// Each frame opens with this broadcast, whose data word is 0 unless the host queued the frame.
const SYNC: u16 = 0xF811;

/// The data word of each frame's sync, having checked that no frame is missing or late.
fn frames(messages: &[Message], period_us: u64, case: &str) -> Vec<u16> {
    let syncs: Vec<_> = messages.iter().filter(|message| message.words()[0] == SYNC).collect();
    for (number, sync) in syncs.iter().enumerate() {
        assert!(is_near(sync.time - syncs[0].time, us(period_us * number as u64)), "{case}: frame {number}");
    }
    assert!(messages.iter().all(|message| message.errors.is_empty()), "{case}");
    syncs.iter().map(|sync| sync.words()[1]).collect()
}

fn sequence(stalls: Stalls, seed: u64) {
    let (mut bench, mut rng) = (Bench::new(), fastrand::Rng::with_seed(seed));
    let (period_us, case) = ([2_048, 2_000, 3_125][seed as usize % 3], format!("{stalls:?}, seed {seed}"));
    let frame = |serial: u16| {
        let slots = [200, 500, 800].map(|offset| Slot::new(transfer(0x2822, &[serial; 2])).at(us(offset)));
        [Slot::new(transfer(SYNC, &[serial]))].into_iter().chain(slots).collect::<Frame>()
    };
    let (card, switch) = Preempted::new(&bench.bus, stalls, seed);
    let idle = Schedule::new().frame(us(period_us), Frame::new().with(transfer(SYNC, &[0])));
    let mut sequencer = BusController::new(card).unwrap().sequence(&idle).unwrap();
    sequencer.poll().unwrap();
    switch.set(true);

    let (mut queued, mut inserted, mut ends, mut insertions, mut accounted) = (0, 0, Vec::new(), Vec::new(), 0);
    for round in 0.. {
        // The last rounds are calm, so that everything gets its report.
        let calm = round >= 300;
        switch.set(!calm);
        if calm && insertions.len() == usize::from(inserted) && sequencer.queued() == 0 {
            break;
        }
        assert!(round < 1_000, "{case}: not everything was reported");
        if !calm || insertions.len() < inserted.into() {
            sequencer.next_frame().unwrap();
            for _ in sequencer.queued()..rng.usize(1..6) {
                queued += u16::from(sequencer.queue(&frame(queued + 1)).unwrap());
            }
        }
        if !calm && rng.u8(..3) == 0 {
            inserted +=
                u16::from(sequencer.insert(transfer(if rng.bool() { 0x2861 } else { 0xF861 }, &[inserted])).is_ok());
        }
        let mut patience = us(rng.u64(..2 * period_us));
        while let Some(event) =
            sequencer.wait(std::mem::take(&mut patience)).unwrap_or_else(|error| panic!("{case}: {error}"))
        {
            match event {
                Event::Done(info) => {
                    assert!(sequencer.outcomes().iter().all(|outcome| outcome.result.is_ok()), "{case}: {info:?}");
                    assert_eq!(info.number, accounted, "{case}");
                    ends.push(Some(info.number));
                    accounted += 1;
                }
                Event::Missed(frames) => accounted += frames,
                Event::Cancelled(_) => ends.push(None),
                Event::Inserted { outcome, .. } => insertions.push(outcome.result),
                _ => panic!("{case}: {event:?}"),
            }
        }
    }
    bench.bus.run_for(ms(500));
    let messages: Vec<_> = bench.tap.by_ref().collect();
    let mut ran = HashMap::new();
    for (number, serial) in
        frames(&messages, period_us, &case).into_iter().enumerate().filter(|(_, serial)| *serial > 0)
    {
        assert_eq!(ran.insert(serial, number as u64), None, "{case}: frame {serial} ran twice");
    }
    assert_eq!(ends.len(), usize::from(queued), "{case}");
    for (serial, end) in (1..).zip(ends) {
        assert_eq!(end, ran.get(&serial).copied(), "{case}: frame {serial}, as reported and as it ran");
    }
    let sent: Vec<_> = messages.iter().filter(|m| m.words()[0] & 0x07FF == 0x0061).map(|m| m.words()[1]).collect();
    assert!(sent.is_sorted_by(|a, b| a < b), "{case}: insertions {sent:?}");
    for (serial, result) in (0..).zip(insertions) {
        assert!(
            result == Err(TransferError::Unknown) || (result.is_ok() && sent.contains(&serial)),
            "{case}: insertion {serial}"
        );
    }
    assert!(!ran.is_empty() && !sent.is_empty(), "{case}");
}

#[test]
fn each_queued_frame_and_insertion_runs_at_most_once_and_is_reported_truly() {
    cases(12).for_each(|(stalls, seed)| sequence(stalls, seed));
}

fn update_and_change(stalls: Stalls, seed: u64) {
    let (mut bench, mut rng) = (Bench::new(), fastrand::Rng::with_seed(seed));
    let (period_us, case) = ([2_048, 2_000][seed as usize % 2], format!("{stalls:?}, seed {seed}"));
    let schedule = |version: u16, data: u16| {
        let slot = Slot::new(transfer(0x2820, &[data; 32])).tag(7);
        Schedule::new().frame(us(period_us), Frame::new().with(transfer(SYNC, &[version])).with(slot).with(slot))
    };
    let (card, switch) = Preempted::new(&bench.bus, stalls, seed);
    let mut runner = BusController::new(card).unwrap().run(&schedule(0, 0)).unwrap();
    switch.set(true);
    let (mut version, mut accounted) = (0, 0);
    for data in 1..=100 {
        runner.update(7, &[data; 32]).unwrap();
        if rng.u8(..10) == 0 {
            version += u16::from(runner.set_schedule(&schedule(version + 1, data)).is_ok());
        }
        switch.set(data < 100);
        let end = bench.bus.now() + if data < 100 { us(rng.u64(..4) * rng.u64(..3_000)) } else { ms(400) };
        while bench.bus.now() < end {
            match runner.wait(end - bench.bus.now()).unwrap_or_else(|error| panic!("{case}: {error}")) {
                Some(Event::Done(info)) => {
                    assert_eq!(info.number, std::mem::replace(&mut accounted, info.number + 1), "{case}")
                }
                Some(Event::Missed(frames)) => accounted += frames,
                event => assert_eq!(event, None, "{case}"),
            }
        }
    }
    let messages: Vec<_> = bench.tap.by_ref().collect();
    let versions = frames(&messages, period_us, &case);
    assert!(versions.is_sorted() && versions.last() == Some(&version), "{case}: schedules {versions:?}");
    assert!(accounted.abs_diff(versions.len() as u64) <= 1, "{case}: {accounted} frames of {}", versions.len());
    let data: Vec<_> =
        messages.iter().filter(|message| message.words()[0] == 0x2820).map(|message| message.parts().data).collect();
    assert!(data.iter().all(|words| *words == [words[0]; 32]), "{case}: torn data");
    assert!(is_never_stale(data.iter().map(|words| words[0]), 100), "{case}: stale data");
}

#[test]
fn data_is_never_torn_and_schedules_change_without_a_gap() {
    // Seed 80 has the host held up while it rereads a log that had filled up.
    cases(6)
        .chain(crate::variants::round().is_none().then_some((STALLS[4], 80)))
        .for_each(|(stalls, seed)| update_and_change(stalls, seed));
}

#[test]
fn a_one_shot_transfer_is_sent_once_and_succeeds() {
    for (stalls, seed) in cases(2) {
        let mut bench = Bench::new();
        let (card, switch) = Preempted::new(&bench.bus, stalls, seed);
        let mut bc = BusController::new(card).unwrap();
        switch.set(true);
        for word in 0..1_000 {
            bc.transfer(transfer(0x2821, &[word])).unwrap_or_else(|error| panic!("{stalls:?}, seed {seed}: {error}"));
            assert_eq!(crate::support::traffic(&mut bench.tap), [[0x2821, word, 0x2800]]);
        }
    }
}
