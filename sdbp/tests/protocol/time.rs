//! The time broadcast, the terminals' clocks, and frames that follow an external clock.

use std::time::Duration;

use lib1553::mock::{Fault, FaultKind, VirtualBus};
use lib1553::{Destination, Message};
use mil1553_ccsds::CucTime;
use sdbp::bc::{self, Request, Tick};
use sdbp::rt::Notice;
use sdbp::wire::Subframe;

use crate::support::*;

#[test]
fn a_time_that_is_set_is_broadcast_in_subframe_32_and_valid_at_the_next_frame() {
    let mut craft = Spacecraft::new("a", &quiet());
    let time = CucTime { seconds: 0x1234_FFFF, fraction: 0x8000 };
    craft.run(seconds(1.2)).controller().set_time(time);
    craft.run(seconds(0.5)).controller().request(Request::time(FIRST)).unwrap();
    craft.run(seconds(0.5)).controller().request(Request::time(FIRST)).unwrap();
    craft.run(seconds(0.5));
    let broadcasts: Vec<_> = craft.with((31, false, 8)).map(Message::words).collect();
    assert_eq!(
        broadcasts,
        [[0xF904, 0x2E, 0, 1, 0], [0xF904, 0x2E, 0x1234, 0xFFFF, 0x8000], [0xF904, 0x2E, 0x1235, 0, 0x8000]]
    );
    let read_back: Vec<_> = craft.with((5, true, 8)).map(|message| &message.words()[2..]).collect();
    assert_eq!(read_back, [[0x2E, 0, 1, 0], [0x2E, 0x1234, 0xFFFF, 0x8000]]);
    assert!(craft.unit_notices.contains(&(FIRST, Notice::TimeSet(time))));

    let now = craft.now();
    let expected = time.to_duration() + (now - craft.messages[0].time - seconds(2.0));
    let found = craft.simulation.terminal_mut(FIRST).unwrap().time(now).to_duration();
    assert!(found.abs_diff(expected) < Duration::from_micros(100), "{found:?} for {expected:?}");
}

#[test]
fn a_terminal_notices_missed_syncs_and_its_clock_runs_on_without_them() {
    let mut craft = Spacecraft::new("a", &quiet());
    craft.run(seconds(1.97));
    // The syncs of subframes 63 and 0.
    craft
        .simulation
        .bus()
        .inject(Fault::new(FaultKind::Parity { word: 0 }).rt(Destination::Broadcast).times(2))
        .unwrap();
    craft.run(seconds(0.3));
    let told: Vec<_> = craft.unit_notices.iter().filter(|(rt, _)| *rt == FIRST).map(|(_, notice)| *notice).collect();
    let missed = Notice::MissedSync { expected: Subframe::of(63), found: Subframe::of(1) };
    assert_eq!(told, [Notice::TimeSet(CucTime { seconds: 1, fraction: 0 }), missed]);
    assert_eq!(craft.simulation.terminal_mut(FIRST).unwrap().counters().missed_syncs, 2);

    craft.controller().set_automatic_switch(false);
    let cut = craft.simulation.bus().inject(FaultKind::CutBus(lib1553::Bus::A)).unwrap();
    craft.run(seconds(3.4)).simulation.bus().remove_fault(cut);
    let now = craft.run(seconds(0.1)).now();
    let found = craft.simulation.terminal_mut(FIRST).unwrap().time(now).to_duration();
    assert!(found.abs_diff(now - craft.messages[0].time) < Duration::from_micros(100), "{found:?} at {now:?}");
}

#[test]
fn however_late_the_host_is_no_broadcast_has_a_stale_time() {
    for stall_ms in [50, 900, 2500, 5000] {
        let mut craft = Spacecraft::new("a", &options(1, 0.0, stall_ms));
        assert!(craft.run(seconds(60.0)).with((31, false, 8)).count() > 5, "{stall_ms} ms");
        for broadcast in craft.with((31, false, 8)) {
            let next_frame = (broadcast.time - craft.messages[0].time).as_secs() + 1;
            assert_eq!(u64::from(broadcast.words()[3]), next_frame, "{stall_ms} ms");
        }
    }
}

/// The start of each frame and the time that was announced for it, under ticks from `first` on.
fn follow(first: Duration, period: Duration) -> Vec<(Duration, u16)> {
    let bus = VirtualBus::new();
    let mut machine = bc::Machine::new(profile("a"), &bc::Config::default());
    bus.run_until(seconds(0.5));
    let ticks = move |now: Duration| {
        let count = (now.checked_sub(first)?.as_nanos() / period.as_nanos()) as u32;
        Some(Tick::new(first + period * count, Some(CucTime { seconds: 5000 + count, fraction: 0 })))
    };
    let mut driver = bc::Driver::new(bus.card().unwrap(), &machine).unwrap().following(ticks);
    let (mut tap, mut announced, mut frames) = (bus.tap().unwrap(), 0, Vec::new());
    while bus.now() < seconds(40.0) {
        driver.service(&mut machine).unwrap();
        driver.idle(SUBFRAME).unwrap();
        for message in &mut tap {
            match message.words() {
                [0xFC01] => frames.push((message.time, announced)),
                [0xF904, _, _, low, _] => announced = *low,
                _ => {}
            }
        }
    }
    frames
}

#[test]
fn frames_lock_to_an_external_clock_and_take_its_time() {
    // Ticking from the start; appearing later, ahead of the frames, behind them and close by.
    for (first, parts_per_million) in [(0.3, 0), (0.3, 200), (3.2, -200), (3.9, 50), (3.49, -50)] {
        let (first, period) =
            (seconds(first), Duration::from_micros(1_000_000_u64.saturating_add_signed(parts_per_million)));
        let frames = follow(first, period);
        let settled = if parts_per_million == 0 { 1 } else { 20 };
        assert!(frames.len() > 35);
        for (start, announced) in &frames[settled..] {
            let tick = first + period * u32::from(announced - 5000);
            assert!(start.abs_diff(tick) < Duration::from_micros(100), "{first:?}, {period:?}: {start:?} for {tick:?}");
        }
    }
}
