//! For each rule, buses that break it and no other.

use std::time::Duration;

use sdbp::check::Rule;
use sdbp::profile::Handshake;

use crate::script::{PACKET, STATUS, Script, padded};

macro_rules! cases {
    ($($test:ident, $rule:ident: $($edit:expr),+;)*) => {
        $(#[test]
        fn $test() {
            let edits: &[fn(&mut Script) -> &mut Script] = &[$($edit),+];
            for (case, edit) in edits.iter().enumerate() {
                assert_eq!(edit(&mut Script::frames(3)).check().rules, [Rule::$rule], "case {case}");
            }
        })*

        #[test]
        fn every_rule_has_a_test_and_a_row_in_the_manual() {
            assert_eq!(Rule::ALL, [$(Rule::$rule),*]);
            // A packaged crate comes without the manual.
            if let Ok(manual) = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/reference/sdbp-check.md")) {
                for rule in Rule::ALL {
                    assert!(manual.contains(&format!("| `{rule}` | {} | {} |", rule.clause(), rule.text())), "{rule}");
                }
            }
        }
    };
}

const SUBFRAME_22: &str = "unit = [{ rt = 5, subframes = [22] }]";

fn set(script: &mut Script, change: impl FnOnce(&mut Script)) -> &mut Script {
    change(script);
    script
}

/// Reads RT 5's status twice in every frame.
fn served(script: &mut Script) -> &mut Script {
    (0..6).fold(script, |script, half| script.read(half * 32 + 7, 2, 0x2C21, &[0]))
}

fn simplified(script: &mut Script) -> &mut Script {
    set(script, |script| script.options.handshake = Some(Handshake::Simplified))
}

fn in_burst(script: &mut Script) -> &mut Script {
    script.poll(18, [0, 0x0007]).poll(20, [0x0106, 0x2808])
}

cases! {
    sync_missing, SyncMissing:
        |s| s.remove(5, 1),
        |s| s.remove(63, 1).remove(64, 1).remove(65, 1),
        |s| set(s, |s| s.messages.clear()).poll(1, [0, 0]);
    sync_sequence, SyncSequence:
        |s| s.put(5, 1, &[0xF811, 0x0009]),
        |s| s.put(5, 1, &[0xFC01]),
        |s| s.put(64, 1, &[0xF811, 0x0000]);
    sync_timing, SyncTiming:
        |s| s.delay(5, 1, 101),
        |s| s.delay(64, 1, 101),
        |s| set(s, |s| s.messages.iter_mut().skip(70).for_each(|m| m.time += Duration::from_micros(500))),
        // A subframe of 244 timer ticks loses 9 us each time.
        |s| set(s, |s| (170..192).for_each(|n| s.get(n, 1).time -= Duration::from_micros(9 * (n - 169))));
    sync_word, SyncWord:
        |s| s.put(5, 1, &[0xF811, 0x0045]),
        |s| s.put(5, 1, &[0xF811, 0xF805]),
        |s| s.own(16);
    slot_timing, SlotTiming:
        |s| s.read(5, 2, 0x2C20, &[0; 32]).delay(5, 2, 80),
        |s| s.poll(5, [0, 0]).delay(5, 23, 80),
        |s| s.read(5, 2, 0x2C21, &[0]).delay(5, 2, 200).read(5, 2, 0x2C21, &[0]),
        |s| s.write(5, 24, 0x2860, &padded(&PACKET)).delay(5, 24, 150);
    slot_use, SlotUse:
        |s| s.read(5, 24, 0x2D42, &[0, 0]),
        |s| s.read(5, 9, 0x2D42, &[0, 0]),
        |s| s.write(5, 21, 0x2B81, &[1]),
        |s| s.with_tm().remove(22, 5).read(22, 4, 0x2D66, &PACKET);
    message_format, MessageFormat:
        |s| s.read(5, 23, 0x2D43, &[0, 0, 0]),
        |s| s.read(5, 2, 0x2CA6, &PACKET),
        |s| s.put(5, 22, &[0xF942, 0x0106, 0x1801]),
        |s| set(s.put(5, 2, &[0x2841, 0x3441, 0x3000, 1, STATUS]), |s| s.get(5, 2).rt_to_rt = true);
    mode_code, ModeCode:
        |s| s.put(5, 2, &[0x2C00, STATUS]),
        |s| s.write(5, 2, 0x2814, &[1]);
    bus_mixed, BusMixed:
        |s| s.with_tm().on_bus_b(22, 5);
    time_missing, TimeMissing:
        |s| s.remove(96, 3).poll(96, [0, 0]),
        |s| set(s.remove(96, 3), |s| s.options.host_lateness = Duration::ZERO),
        |s| set(s, |s| *s = (0..8).fold(&mut Script::frames(9), |s, frame| s.remove(frame * 64 + 32, 3)).clone());
    time_format, TimeFormat:
        |s| s.put(96, 3, &[0xF904, 0x001E, 0x7000, 1, 0]),
        |s| s.put(96, 3, &[0xF903, 0x002E, 0x7000, 1]),
        |s| s.write(96, 3, 0x2904, &[0x002E, 0x7000, 1, 0]),
        |s| s.put(33, 3, &[0xF904, 0x002E, 0x7000, 0, 0]);
    time_value, TimeValue:
        |s| s.put(96, 3, &[0xF904, 0x002E, 0x7000, 1, 8]),
        |s| s.put(96, 3, &[0xF904, 0x002E, 0x7000, 0, 0]).put(160, 3, &[0xF904, 0x002E, 0x7000, 0, 0]);
    tm_request, TmRequest:
        |s| s.poll(5, [0x1100, 0x0801]),
        |s| s.poll(5, [0x0126, 0x0801]),
        |s| s.poll(5, [0x0106, 0x0901]),
        |s| s.poll(5, [0x0106, 0x1001]),
        |s| s.poll(5, [0x0106, 0x0001]),
        |s| s.poll(5, [0x0000, 0x2001]);
    tm_count, TmCount:
        |s| s.with_tm().poll(26, [0x0106, 0x080A]),
        |s| s.with_tm().poll(26, [0x0106, 0x0808]),
        |s| s.with_tm().poll(26, [0, 0x0009]),
        |s| s.poll(5, [0, 0x00FF]).poll(7, [0x0106, 0x0802]);
    tm_withdrawn, TmWithdrawn:
        |s| s.poll(20, [0x0106, 0x0808]).poll(22, [0x0106, 0x0809]),
        |s| s.with_tm().remove(22, 22);
    tm_stale, TmStale:
        |s| s.with_tm().poll(24, [0x0106, 0x0808]).poll(30, [0x0106, 0x0808]),
        |s| set(s.with_tm().poll(24, [0x0106, 0x0808]), |s| s.options.host_lateness = Duration::ZERO);
    tm_unrequested, TmUnrequested:
        |s| s.poll(20, [0, 0x0007]).fetch(22),
        |s| s.with_tm().remove(20, 23).read(22, 2, 0x2D42, &[0x0106, 0x0808]);
    tm_unserved, TmUnserved:
        |s| s.poll(20, [0x0106, 0x0808]).own(22).own(26).own(30).own(34);
    tm_subframe, TmSubframe:
        |s| s.with_tm().put(22, 1, &[0xF811, 0x3016]),
        |s| s.with_tm().put(22, 1, &[0xF811, 0x0016]),
        |s| s.poll(14, [0x0106, 0x0808]).read(16, 5, 0x2D66, &PACKET).confirm(16, [0x0106, 0x1808]);
    tm_spacing, TmSpacing:
        |s| s.with_tm().remove(24, 23).poll(22, [0x0106, 0x0809]).fetch(23).confirm(23, [0x0106, 0x1809]);
    tm_messages, TmMessages:
        |s| s.poll(20, [0x0206, 0x0808]).own(22).read(22, 5, 0x2D60, &[1; 32]),
        |s| s.poll(20, [0x0206, 0x0808]).own(22).read(22, 5, 0x2D86, &PACKET).read(22, 6, 0x2D60, &[1; 32]),
        |s| in_burst(s).fetch(22),
        |s| simplified(s).fetch_all(22, &PACKET);
    tm_length, TmLength:
        |s| s.with_tm().read(22, 5, 0x2D66, &[0x0D00, 0xC000, 0x0007, 1, 2, 3]),
        |s| s.with_tm().read(22, 5, 0x2D66, &[0xED00, 0xC000, 0x0005, 1, 2, 3]);
    tm_confirmation, TmConfirmation:
        |s| s.with_tm().confirm(22, [0x0106, 0x0808]),
        |s| s.with_tm().confirm(22, [0x0106, 0x1809]),
        |s| s.with_tm().confirm(22, [0x0105, 0x1808]),
        |s| s.with_tm().confirm(22, [0x0106, 0x9808]),
        |s| s.with_tm().confirm(22, [0x0106, 0x3808]),
        |s| simplified(s).confirm(22, [0x0106, 0x1808]);
    tm_confirmed_unread, TmConfirmedUnread:
        |s| s.with_tm().remove(22, 5),
        |s| s.with_tm().damage(22, 5);
    tm_unconfirmed, TmUnconfirmed:
        |s| s.with_tm().remove(22, 22).remove(24, 23);
    tm_duplicate, TmDuplicate:
        |s| s.with_tm().poll(24, [0x0106, 0x0808]).fetch(26);
    tc_subframe, TcSubframe:
        |s| s.send_tc(17, 9),
        |s| s.with_tc().write(16, 9, 0x2966, &PACKET),
        |s| (1..=5).fold(s, |s, rt| {
            let (subframe, slot) = [(16, 21), (16, 22), (16, 23), (17, 2), (17, 3)][rt - 1];
            let address = (rt as u16) << 11;
            s.write(16, 4 + rt, address | 0x166, &PACKET).write(subframe, slot, address | 0x362, &[0x0106, 0x0101])
        });
    tc_descriptor, TcDescriptor:
        |s| s.send_tc(16, 9).write(16, 21, 0x2B62, &[0x0106, 0x0009]),
        |s| s.send_tc(16, 9).write(16, 21, 0x2B62, &[0x041D, 0x0109]);
    tc_count, TcCount:
        |s| s.with_tc().send_tc(32, 11),
        |s| s.send_tc(16, 255).send_tc(32, 0);
    tc_messages, TcMessages:
        |s| s.with_tc().remove(16, 5),
        |s| s.with_tc().damage(16, 5),
        |s| s.with_tc().write(16, 5, 0x2965, &PACKET[..5]),
        |s| s.with_tc().send_tc(32, 10).remove(32, 5);
    tc_length, TcLength:
        |s| s.with_tc().write(16, 5, 0x2966, &[0x1D00, 0xC000, 0x0003, 1, 2, 3]);
    tc_unannounced, TcUnannounced:
        |s| s.write(16, 5, 0x2966, &PACKET);
    tc_confirmation, TcConfirmation:
        |s| s.send_tc(16, 9).read(30, 2, 0x2F62, &[0x0106, 0x0108]),
        |s| s.send_tc(16, 9).read(19, 2, 0x2F62, &[0, 0]).read(30, 2, 0x2F62, &[0, 0]),
        |s| set(s.send_tc(16, 9).read(18, 2, 0x2F62, &[0, 0]), |s| s.options.host_lateness = Duration::ZERO);
    event_unrequested, EventUnrequested:
        |s| s.with_event().remove(20, 23);
    event_echo, EventEcho:
        |s| s.with_event().write(23, 2, 0x28A0, &[0; 32]),
        |s| s.with_event().write(27, 2, 0x28C0, &padded(&PACKET));
    event_unacknowledged, EventUnacknowledged:
        |s| s.poll(18, [0, 0x0007]).poll(20, [0, 0x4007]),
        |s| s.with_event().remove(23, 2).remove(24, 23);
    event_withdrawn, EventWithdrawn:
        |s| s.with_event().remove(23, 2),
        |s| s.with_event().read(21, 2, 0x2CA0, &[1; 32]).read(22, 2, 0x2CA0, &padded(&PACKET));
    event_hold_off, EventHoldOff:
        |s| s.with_event().read(24, 2, 0x2CA0, &padded(&PACKET)),
        |s| s.with_event().poll(23, [0, 0x0007]).poll(24, [0, 0x8007]).write(27, 2, 0x28A0, &padded(&PACKET));
    short_packet, ShortPacket:
        |s| s.write(5, 7, 0x2865, &PACKET[..5]),
        |s| s.write(5, 7, 0x2881, &[1]),
        |s| s.write(5, 7, 0x2884, &[0; 4]),
        |s| s.with_event().read(21, 2, 0x2CA0, &[0x3A; 32]).write(23, 2, 0x28A0, &[0x3A; 32]);
    async_rate, AsyncRate:
        |s| s.write(5, 7, 0x2866, &PACKET).write(5, 9, 0x2886, &PACKET);
    allocation, Allocation:
        |s| served(s).with_tm().with_profile("unit = [{ rt = 5, subframes = [21] }]"),
        |s| {
            served(s).with_tm().poll(84, [0x0106, 0x0809]).fetch(86).confirm(86, [0x0106, 0x1809]);
            s.with_profile("unit = [{ rt = 5, subframes = [22], period_frames = 2 }]")
        };
    service_rate, ServiceRate:
        |s| served(s).remove(71, 2).with_profile(SUBFRAME_22);
    service_off, ServiceOff:
        |s| served(s).write(5, 7, 0x2866, &PACKET).with_profile("async_telecommands = false\nunit = [{ rt = 5 }]"),
        |s| served(s).read(5, 2, 0x2CC0, &padded(&PACKET)).with_profile("events = false\nunit = [{ rt = 5 }]");
}
