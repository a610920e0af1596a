use ecss::check::{Note, Rule};

use crate::script::{FRAMES, Script, TIME};

fn broadcast(script: Script, time: &[u16]) -> Script {
    script.words(&[&[0xFBA0 | time.len() as u16], time].concat())
}

#[test]
fn a_time_message_agrees_with_its_p_field() {
    broadcast(Script::new(), &TIME).passes();
    broadcast(Script::new(), &[0x002C, 1, 2]).passes();
    broadcast(Script::new(), &[0x002E, 1, 2, 3, 0]).breaks(Rule::TimeFormat);
    broadcast(Script::new(), &[0x002D, 1, 2, 0x8001]).breaks(Rule::TimeFormat);
    broadcast(Script::new(), &[0x012C, 1, 2]).breaks(Rule::TimeFormat);
    broadcast(broadcast(Script::new(), &TIME), &[0x002C, 1, 2]).breaks(Rule::TimeFormat);
}

#[test]
fn the_time_goes_by_the_last_frame_but_one() {
    broadcast(Script::new().frames(FRAMES - 3), &TIME).passes();
    broadcast(Script::new().frames(FRAMES - 2), &TIME).breaks(Rule::TimeLate);
}

#[test]
fn once_time_is_distributed_every_cycle_has_it() {
    let next_cycle = || broadcast(Script::new(), &TIME).frames(FRAMES);
    next_cycle().frames(FRAMES).breaks(Rule::TimeMissing);
    broadcast(next_cycle(), &TIME).damaged().frames(FRAMES).passes();
}

#[test]
fn a_time_straight_after_the_sync_with_a_shifted_fraction_is_noted() {
    let verdict = broadcast(Script::new().frames(FRAMES - 1), &[0x002F, 1, 2, 0x0080, 0x0001]).passes();
    assert_eq!(verdict.notes(), [Note::EarlyTime, Note::LongFraction]);
}

#[test]
fn the_time_is_echoed_from_the_second_frame() {
    let sent = || Script::new().write(0x2BA3, &[0x002C, 1, 2]);
    sent().frames(1).read(0x2FA5, &[0; 5]).frames(1).read(0x2FA6, &[0x002C, 1, 2, 0, 0, 9]).passes();
    sent().frames(2).read(0x2FA5, &[0; 5]).breaks(Rule::TimeEcho);
    sent().frames(2).read(0x2FA5, &[0x002C, 1, 2, 3, 0]).breaks(Rule::TimeEcho);
    sent().lenient().frames(3).read(0x2FA5, &[0; 5]).passes();
}
