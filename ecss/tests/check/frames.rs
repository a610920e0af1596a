use std::time::Duration;

use ecss::check::{Checker, Note, Options, Rule};
use lib1553::Bus;

use crate::script::{FRAMES, Script};

const PLAIN: &str = "time = \"none\"\n[[terminal]]\nrt = 5";

fn with_length(mut script: Script, microseconds: u64) -> Script {
    script.frame_length = Duration::from_micros(microseconds);
    script
}

#[test]
fn the_frames_are_learnt_from_anywhere_in_a_cycle() {
    for has_time_sync in [true, false] {
        for number in 0..FRAMES {
            let mut script = Script::empty();
            (script.number, script.has_time_sync) = (number, has_time_sync);
            let summary = script.frames(3 * FRAMES).passes().summary;
            assert_eq!((summary.frames_per_cycle, summary.has_time_sync), (Some(FRAMES), has_time_sync));
        }
    }
}

#[test]
fn a_missing_sync_is_a_violation_unless_it_may_have_been_damaged() {
    for before in 0..FRAMES {
        Script::new().frames(before).silent_frame().frames(2 * FRAMES).breaks(Rule::SyncMissing);
        Script::new().frames(before + 1).damaged().frames(2 * FRAMES).passes();
        Script::empty().frames(before + 1).damaged().frames(3 * FRAMES).passes();
    }
}

#[test]
fn traffic_without_syncs_is_a_violation() {
    Script::empty().write(0x2841, &[1]).breaks(Rule::SyncMissing);
    Script::new().at(Duration::from_secs(3)).write(0x2841, &[1]).breaks(Rule::SyncMissing);
}

#[test]
fn syncs_may_be_lost_on_a_bus_that_is_then_given_up() {
    let verdict = Script::new().silent_frame().frames(1).with(|sync| sync.bus = Bus::B).passes();
    assert_eq!(verdict.summary.bus_switches, 1);
}

#[test]
fn frames_are_numbered_in_order() {
    Script::new().silent_frame().words(&[0xFBF1, 9]).breaks(Rule::SyncSequence);
    Script::new().frames(FRAMES - 2).silent_frame().words(&[0xFBF1, FRAMES]).breaks(Rule::SyncSequence);
}

#[test]
fn a_number_for_frame_0_may_follow_the_time_sync_but_not_replace_it() {
    let verdict = Script::new().frames(FRAMES - 1).words(&[0xFBF1, 0]).frames(2).passes();
    assert_eq!(verdict.notes(), [Note::NumberedFrame0]);
    Script::new().frames(FRAMES - 2).silent_frame().words(&[0xFBF1, 0]).frames(2).breaks(Rule::SyncMissing);
}

#[test]
fn frames_may_stretch_by_one_percent() {
    let short = with_length(Script::empty(), 49_500).frames(2 * FRAMES);
    with_length(short.clone(), 50_500).frames(2 * FRAMES).passes();
    with_length(short.profile(PLAIN), 50_500).frames(2 * FRAMES).passes();
    with_length(Script::new().profile(PLAIN), 50_800).frames(1).breaks(Rule::FrameLength);
    with_length(Script::new(), 52_000).frames(1).breaks(Rule::FrameLength);
}

#[test]
fn the_last_frame_may_take_all_the_stretch_of_a_cycle() {
    let last = || Script::new().profile(PLAIN).frames(FRAMES - 2);
    with_length(last(), 60_000).frames(1).passes();
    with_length(last(), 62_000).frames(1).breaks(Rule::CycleLength);
}

#[test]
fn without_time_sync_a_cycle_is_a_second() {
    let mut script = with_length(Script::empty(), 40_000);
    script.has_time_sync = false;
    script.frames(FRAMES + 1).breaks(Rule::CycleLength);
}

#[test]
fn nothing_is_judged_across_a_gap() {
    let script = Script::new().silent_frame().frames(1);
    let (last, before) = script.messages.split_last().unwrap();
    let mut checker = Checker::new(Options::default());
    before.iter().for_each(|message| checker.observe(message, |_| {}));
    checker.gap();
    checker.observe(last, |finding| panic!("{finding:?}"));
    assert_eq!(checker.summary().gaps, 1);
}

#[test]
fn an_accurate_profile_fixes_when_a_transfer_starts() {
    let gets = "[[terminal]]\nrt = 5\nget = [{ name = \"rates\", sa = 2, words = 1, frames = [1] }]";
    let script = |accurate: bool, late_us: u64| {
        let script = Script::new().profile(&format!("accurate = {accurate}\ntime = \"none\"\n{gets}"));
        let offset = script.options.profile.as_ref().unwrap().places(1)[0].offset;
        script.at(offset + Duration::from_micros(late_us)).read(0x2C41, &[7])
    };
    script(true, 99).passes();
    script(true, 101).breaks(Rule::MessageOffset);
    script(false, 101).passes();
}
