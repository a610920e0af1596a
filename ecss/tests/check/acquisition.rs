use std::time::Duration;

use ecss::check::{Note, Rule};

use crate::script::{FRAMES, OTHER_PACKET, PACKET, STATUS, Script, octets};

const ATR: u16 = 0x2F82;
const ATC: u16 = 0x2B82;
const RESET: [u16; 2] = [0x0000, 0x4B00];
const BEST_EFFORT: [u16; 2] = [0x0008, 0x0B01];
const VERIFIED: [u16; 2] = [0x0008, 0x8B01];
const CONFIRMED: [u16; 2] = [0x0008, 0x0B01];

fn ordered() -> Script {
    Script::new().write(0x2822, &[0x0000, 0x0001])
}

/// After a reset that has been granted.
fn ready() -> Script {
    ordered().frames(2).read(ATR, &RESET).frames(2).write(ATC, &RESET).frames(1)
}

/// A first block that has been read.
fn read(atr: [u16; 2]) -> Script {
    ready().read(ATR, &atr).frames(2).read(0x2D64, &PACKET)
}

fn confirmed() -> Script {
    read(BEST_EFFORT).write(ATC, &CONFIRMED).frames(1)
}

#[test]
fn blocks_follow_each_other_with_idle_and_stale_requests_between() {
    let first = ready().read(ATR, &[0, 0]).frames(1).read(ATR, &BEST_EFFORT).frames(9).read(ATR, &BEST_EFFORT);
    let stale = first.frames(2).read(0x2D64, &PACKET).write(ATC, &CONFIRMED).frames(1).read(ATR, &BEST_EFFORT);
    let second = stale.frames(3).read(ATR, &[0x0008, 0x8B02]).frames(2).read(0x2D64, &OTHER_PACKET);
    let verdict = second.frames(2).write(ATC, &[0x0008, 0x0B02]).frames(FRAMES).passes();
    assert_eq!(verdict.packets, [octets(&PACKET), octets(&OTHER_PACKET)]);
    assert_eq!(verdict.notes(), []);
}

#[test]
fn a_deep_block_of_4096_octets_is_put_together_and_the_count_wraps() {
    let mut words: Vec<u16> = (0..2048).collect();
    words[..3].copy_from_slice(&[0x0123, 0xC000, 4096 - 7]);
    let polled = Script::new().read(ATR, &[0x0000, 0xACFF]).frames(2);
    let read = words.chunks(32).fold(polled, |script, data| script.read(0x2D80, data));
    let verdict = read.frames(2).write(ATC, &[0x0000, 0x2CFF]).frames(1).read(ATR, &BEST_EFFORT).passes();
    assert_eq!(verdict.packets, [octets(&words)]);
}

#[test]
fn a_reset_is_ordered_asked_for_and_granted_in_time() {
    ordered().frames(1).read(ATR, &RESET).breaks(Rule::PollEarly);
    ordered().frames(2).read(ATR, &[0, 0]).breaks(Rule::ResetIgnored);
    ordered().lenient().frames(2).read(ATR, &[0, 0]).passes();
    ordered().frames(2).read(ATR, &RESET).frames(3).breaks(Rule::AtcMissing);
    ready().write(ATC, &[0x0000, 0xCB00]).breaks(Rule::AtcError);
    let deep = Script::new().read(ATR, &[0x0000, 0x6000]).frames(2).write(ATC, &[0x0000, 0x4000]).frames(3);
    assert_eq!(deep.passes().notes(), [Note::DeepReset]);
}

#[test]
fn a_request_has_its_format_and_the_next_count() {
    ready().read(ATR, &[0x0401, 0x0B01]).breaks(Rule::AtrFormat);
    ready().read(ATR, &[0x0008, 0x0B02]).breaks(Rule::AtrCount);
    confirmed().read(ATR, &[0x0008, 0x0B03]).breaks(Rule::AtrCount);
    confirmed().read(ATR, &[0x000A, 0x0B01]).breaks(Rule::AtrCount);
}

#[test]
fn a_request_stands_until_its_confirmation_or_a_reset() {
    let open = || ready().read(ATR, &BEST_EFFORT).frames(3);
    open().read(ATR, &[0x0008, 0x0B02]).breaks(Rule::AtrWithdrawn);
    assert_eq!(open().read(ATR, &RESET).passes().unit().tm.lost, 1);
}

#[test]
fn a_block_is_read_once_whole_and_not_too_soon() {
    let polled = || ready().read(ATR, &BEST_EFFORT);
    polled().frames(1).read(0x2D64, &PACKET).breaks(Rule::AcquisitionEarly);
    polled().frames(2).read(0x2D63, &PACKET[..3]).write(ATC, &CONFIRMED).breaks(Rule::AcquisitionMessages);
    let twice = confirmed().read(0x2D64, &PACKET).write(ATC, &CONFIRMED).breaks(Rule::AcquisitionRepeated);
    assert_eq!((twice.packets.len(), twice.unit().tm.repeats), (1, 1));
}

#[test]
fn a_block_that_was_read_is_confirmed_in_time() {
    read(BEST_EFFORT).frames(1).breaks(Rule::AtcMissing);
    read(VERIFIED).frames(2).passes();
    read(VERIFIED).frames(3).breaks(Rule::AtcMissing);
    read(VERIFIED).lenient().frames(FRAMES).write(ATC, &CONFIRMED).passes();
    read(VERIFIED).lenient().frames(2 * FRAMES).breaks(Rule::AtcMissing);
    read(VERIFIED).lenient().frames(5).read(ATR, &RESET).breaks(Rule::AtcMissing);
}

#[test]
fn a_confirmation_copies_the_request_and_tells_the_truth() {
    read(BEST_EFFORT).write(ATC, &[0x0008, 0x0B02]).frames(1).breaks(Rule::AtcCopy);
    read(BEST_EFFORT).write(ATC, &[0x0008, 0x8B01]).breaks(Rule::AtcError);
    ready().read(ATR, &VERIFIED).frames(2).words(&[0x2D64]).frames(2).write(ATC, &CONFIRMED).breaks(Rule::AtcError);
}

#[test]
fn a_damaged_block_is_lost_or_failed() {
    let lost = read(BEST_EFFORT).damaged().write(ATC, &CONFIRMED).passes();
    assert_eq!((lost.packets.len(), lost.unit().tm.lost), (0, 1));
    let failed = read(VERIFIED).damaged().frames(2).write(ATC, &[0x0008, 0x8B01]).frames(1);
    let resent = failed.read(ATR, &[0x0008, 0x8B02]).frames(2).read(0x2D64, &PACKET).passes();
    assert_eq!((resent.packets.len(), resent.unit().tm.failed, resent.unit().tm.lost), (1, 1, 0));
}

#[test]
fn a_damaged_command_that_looks_like_a_second_reading_does_not_undo_the_first() {
    let verdict = read(VERIFIED).frames(1).words(&[0x2D62]).damaged().frames(1).write(ATC, &CONFIRMED).passes();
    assert_eq!(verdict.packets, [octets(&PACKET)]);
}

#[test]
fn a_damaged_confirmation_may_have_arrived_and_may_be_repeated() {
    let damaged = read(BEST_EFFORT).write(ATC, &CONFIRMED).damaged().frames(1);
    let verdict = damaged.read(ATR, &[0x0008, 0x0B02]).frames(2).write(ATC, &CONFIRMED).passes();
    assert_eq!(verdict.packets, [octets(&PACKET)]);
}

#[test]
fn messages_are_put_together_again_where_the_observer_took_commands_for_status_words() {
    let at = Duration::from_micros;
    let sync_and_command =
        ready().read(ATR, &BEST_EFFORT).frames(1).silent_frame().words(&[0xF3F1, 8, 0x2D64]).damaged();
    let data_and_atc = sync_and_command.at(at(68)).words(&[&[STATUS], &PACKET[..], &[ATC], &CONFIRMED].concat());
    let verdict = data_and_atc.at(at(236)).words(&[STATUS]).frames(2).passes();
    assert_eq!(verdict.packets, [octets(&PACKET)]);
    assert_eq!(verdict.summary.bus_errors.values().sum::<u64>(), 1);
}

#[test]
fn a_recording_may_start_at_any_message() {
    let mut script = confirmed().read(ATR, &[0x0008, 0x8B02]).frames(2).read(0x2D64, &PACKET).frames(1);
    script = script.read(ATR, &[0x0008, 0x8B02]).frames(1).write(ATC, &[0x0008, 0x0B02]).frames(1);
    script = script.read(ATR, &[0x0008, 0x0B03]).frames(1);
    while !script.messages.is_empty() {
        script.passes();
        script.messages.remove(0);
    }
}
