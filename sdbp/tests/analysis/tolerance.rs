//! Buses on which the checker must find no violation, and the packets that it must get from them.

use std::time::Duration;

use lib1553::{Bus, Message, MessageErrors, RtAddress};
use sdbp::check::{BusErrorKind, Checker, Options, PacketKind, Rule, Usage};
use sdbp::profile::Handshake;
use sdbp::wire::{Slot, Subframe};

use crate::script::{PACKET, Script, padded};

const OCTETS: [u8; 12] = [0x0D, 0x00, 0xC0, 0x00, 0x00, 0x05, 0x11, 0x11, 0x22, 0x22, 0x33, 0x33];
const OTHER: [u16; 6] = [0x0D00, 0xC001, 0x0004, 1, 2, 0x0300];

#[track_caller]
fn kinds(script: &mut Script) -> Vec<PacketKind> {
    let verdict = script.check();
    assert_eq!(verdict.rules, []);
    verdict.packets.iter().map(|(kind, _)| *kind).collect()
}

#[test]
fn each_service_yields_its_packet() {
    let asynchronous: fn(&mut Script) -> &mut Script = |script| script.write(5, 7, 0x2866, &PACKET);
    for (edit, kind) in [
        (asynchronous, PacketKind::AsyncTc),
        (Script::with_tm, PacketKind::Tm),
        (Script::with_tc, PacketKind::Tc),
        (Script::with_event, PacketKind::Event),
    ] {
        let verdict = edit(&mut Script::frames(2)).check();
        assert_eq!((verdict.rules, verdict.packets), (vec![], vec![(kind, OCTETS.to_vec())]));
    }
}

#[test]
fn the_summary_has_rates_and_the_slot_map() {
    let summary = Script::frames(2).with_tm().check().summary;
    let (rt, subframe) = (RtAddress::of::<5>(), Subframe::of(22));
    assert_eq!((summary.seconds(), summary.rate_kbps(summary.units[&rt].tm_octets)), (2.0, 0.048));
    assert_eq!(summary.cell(subframe, Slot::FIRST_DATA).messages(Usage::TmData), 1);
    assert_eq!(summary.cell(subframe, Slot::SYNC).messages(Usage::Sync), 2);
    assert!(summary.users(subframe).eq([rt]));
}

#[test]
fn every_message_of_a_transfer_may_be_damaged_without_a_violation() {
    for (subframe, slot) in [(18, 23), (20, 23), (22, 1), (22, 22), (24, 23), (32, 3), (64, 1), (16, 21), (19, 2)] {
        let verdict = Script::frames(2).with_tm().with_tc().damage(subframe, slot).check();
        assert_eq!(verdict.rules, [], "{subframe} {slot}");
        assert!(verdict.summary.bus_errors.into_iter().eq([(BusErrorKind::Transmission, 1)]));
        assert!(verdict.packets.iter().any(|(kind, _)| *kind == PacketKind::Tc));
    }
}

#[test]
fn a_damaged_command_word_is_held_against_nobody() {
    let mut script = Script::frames(2);
    script.with_tm().with_tc().put(16, 9, &[0x2961, 0]).put(21, 9, &[0x2DDC]);
    for subframe in [16, 21] {
        script.damage(subframe, 9).get(subframe, 9).errors |= MessageErrors::NO_RESPONSE;
    }
    assert_eq!(kinds(&mut script), [PacketKind::Tc, PacketKind::Tm]);
}

#[test]
fn an_error_after_the_data_may_call_off_the_confirmation() {
    let mut script = Script::frames(2);
    script.poll(20, [0x0106, 0x0808]).fetch(22).poll(22, [0x0106, 0x0808]).damage(22, 23);
    assert_eq!(kinds(&mut script), [PacketKind::Tm]);
}

#[test]
fn retries_yield_one_packet() {
    let mut script = Script::frames(2);
    script.poll(18, [0, 7]).poll(20, [0x0106, 0x0808]).fetch(22).damage(22, 5);
    script.fetch(25).confirm(25, [0x0106, 0x1808]).damage(25, 22).fetch(28).confirm(28, [0x0106, 0x1808]);
    script.poll(29, [0x0106, 0x0808]).confirm(31, [0x0106, 0x1808]).send_tc(32, 1).send_tc(48, 1);
    assert_eq!(kinds(&mut script), [PacketKind::Tm, PacketKind::Tc]);
}

#[test]
fn status_bits_and_silence_are_bus_errors() {
    for (words, kind) in [
        (&[0x2D42][..], BusErrorKind::NoResponse),
        (&[0x2D42, 0x2C00], BusErrorKind::MessageError),
        (&[0x2D42, 0x2808], BusErrorKind::Busy),
        (&[0x2D42, 0x2804, 0, 0], BusErrorKind::SubsystemFlag),
        (&[0x2D42, 0x2801, 0, 0], BusErrorKind::TerminalFlag),
        (&[0x2D42, 0x3000, 0, 0], BusErrorKind::Transmission),
        (&[0x2D42, 0x2800, 0], BusErrorKind::Transmission),
    ] {
        let verdict = Script::frames(1).put(5, 23, words).check();
        assert!(verdict.rules.is_empty() && verdict.summary.bus_errors.into_iter().eq([(kind, 1)]), "{kind:?}");
    }
}

#[test]
fn a_dead_terminal_excuses_no_other() {
    let mut script = Script::frames(2);
    script.with_tm().remove(22, 22).put(23, 2, &[0x3542]).get(23, 2).errors =
        MessageErrors::MESSAGE | MessageErrors::NO_RESPONSE;
    assert_eq!(script.check().rules, [Rule::TmWithdrawn]);
}

#[test]
fn burst_data_belongs_to_the_poll_before_it() {
    let mut script = Script::frames(1);
    script.poll(20, [0x0106, 0x28FF]).fetch_all(21, &PACKET).confirm(21, [0x0106, 0x38FF]).poll(21, [0x0106, 0x2801]);
    script.fetch_all(22, &[]).poll(22, [0x0106, 0x2801]);
    script.fetch_all(23, &OTHER).confirm(23, [0x0106, 0x3801]).poll(23, [0x0106, 0x2802]);
    script
        .fetch_all(24, &PACKET)
        .damage(24, 5)
        .confirm(24, [0x0106, 0x3802])
        .poll(24, [0, 0x0002])
        .fetch_all(25, &PACKET);
    let verdict = script.check();
    assert_eq!(verdict.rules, []);
    assert_eq!(verdict.packets.iter().map(|(_, octets)| octets.len()).collect::<Vec<_>>(), [12, 11]);
    assert_eq!(verdict.summary.units[&RtAddress::of::<5>()].tm_lost, 1);
}

#[test]
fn simplified_data_belongs_to_the_poll_after_it() {
    let mut script = Script::frames(1);
    script.options.handshake = Some(Handshake::Simplified);
    script.fetch_all(21, &PACKET).poll(21, [0x0106, 0x0801]).fetch_all(22, &OTHER).poll(22, [0x0106, 0x0802]);
    script.fetch_all(23, &OTHER).poll(23, [0x0106, 0x0802]).fetch_all(24, &OTHER).poll(24, [0, 0x0002]);
    assert_eq!(kinds(&mut script), [PacketKind::Tm; 2]);
}

#[test]
fn a_terminal_may_be_reset_between_poll_and_read() {
    let mut script = Script::frames(1);
    script.poll(18, [0, 7]).poll(20, [0x0106, 0x0808]).own(22).read(22, 5, 0x2D66, &[0; 6]).read(
        22,
        21,
        0x2D42,
        &[0, 0],
    );
    script.confirm(22, [0x0106, 0x1808]).poll(24, [0x0106, 0x0800]).fetch(26).confirm(26, [0x0106, 0x1800]);
    assert_eq!(kinds(&mut script), [PacketKind::Tm]);
}

#[test]
fn the_empty_event_buffer_of_a_reset_terminal_is_no_packet() {
    let mut script = Script::frames(1);
    script.poll(18, [0, 7]).poll(20, [0, 0x8007]).read(21, 2, 0x2CA0, &[0; 32]).poll(24, [0, 0]);
    assert_eq!(kinds(&mut script), []);
}

#[test]
fn an_insertion_shifts_the_later_slots() {
    let mut script = Script::frames(1);
    script.with_tm().delay(22, 22, 750).delay(22, 5, 750);
    assert_eq!(script.clone().check().rules, [Rule::SlotUse]);
    assert_eq!(kinds(script.write(22, 5, 0x2860, &padded(&PACKET))), [PacketKind::AsyncTc, PacketKind::Tm]);
}

#[test]
fn fdir_may_sample_bus_b_and_move_there() {
    let mut script = Script::frames(1);
    script.with_tm().put(22, 9, &[0x2C02, 0x2800]).on_bus_b(22, 9).remove(39, 1).remove(40, 1);
    (41..64).for_each(|subframe| script.get(subframe, 1).bus = Bus::B);
    let verdict = script.check();
    assert_eq!((verdict.rules, verdict.summary.bus_switches), (vec![], 1));
    assert!(verdict.summary.bus_errors.into_iter().eq([(BusErrorKind::Outage, 1)]));
}

#[test]
fn a_bus_may_be_cut_in_the_middle_of_a_packet() {
    let mut script = Script::frames(1);
    script.poll(20, [0x0206, 0x0808]).own(22).read(22, 5, 0x2D60, &[1; 32]).remove(23, 1);
    (24..64).for_each(|subframe| script.get(subframe, 1).bus = Bus::B);
    assert_eq!(kinds(&mut script), []);
}

#[test]
fn the_time_may_be_set_or_skipped_once() {
    let mut script = Script::frames(4);
    script.put(32, 3, &[0xF904, 0x002E, 0, 0, 0]).remove(160, 3);
    let verdict = script.check();
    assert_eq!((verdict.rules, verdict.summary.time_steps, verdict.summary.time_skipped), (vec![], 1, 1));
}

#[test]
fn a_cards_time_tags_are_recognised() {
    for phase in 0..64 {
        let mut script = Script::frames(1);
        script.poll(20, [0x0106, 0x2808]).fetch_all(22, &PACKET).confirm(22, [0x0106, 0x3808]).poll(22, [0, 8]);
        for message in &mut script.messages {
            message.time = Duration::from_micros((message.time.as_micros() as u64 + phase) / 64 * 64);
        }
        assert_eq!(kinds(&mut script), [PacketKind::Tm], "{phase}");
    }
}

#[test]
fn an_observation_may_begin_and_end_anywhere() {
    let mut whole = Script::frames(1);
    whole.with_tm().with_tc().check();
    let mut events = Script::frames(1);
    events.with_event().check();
    for script in [whole, events] {
        for cut in 3..script.messages.len() - 3 {
            let (before, after) = script.messages.split_at(cut);
            for part in [before, after] {
                assert_eq!(Script { messages: part.to_vec(), ..script.clone() }.check().rules, [], "{cut}");
            }
        }
    }
}

#[test]
fn any_words_at_any_times_cause_no_panic() {
    let mut random = fastrand::Rng::with_seed(5);
    let mut model = Script::frames(2);
    model.with_tm().with_tc().fetch_all(40, &PACKET).read(41, 2, 0x2CA0, &padded(&PACKET)).check();
    for _ in 0..300 {
        let mut checker = Checker::new(Options::default());
        for message in &model.messages {
            let (mut words, mut time) = (message.words().to_vec(), message.time);
            match random.u8(..30) {
                0 => time = Duration::new(random.u64(..) >> random.u32(..64), 0),
                1..4 => *random.choice(&mut words).unwrap() ^= 1 << random.u32(..16),
                4 => words.resize(random.usize(1..=Message::CAPACITY), 0x2800),
                _ => {}
            }
            checker.observe(&Message::from_words(time, Bus::A, &words).unwrap(), |_| {});
        }
        assert_eq!(checker.finish(|_| {}).messages, model.messages.len() as u64);
    }
}
