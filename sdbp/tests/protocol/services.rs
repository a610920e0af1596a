//! Events, asynchronous TCs, single messages, and the simulated instruments' answers.

use std::time::Duration;

use lib1553::{Data, Destination, ModeCode, Subaddress, WordCount};
use mil1553_ccsds::pus::Telemetry;
use sdbp::bc::{AsynchronousError, Notice, Reply, Request};
use sdbp::rt::{self, Route};
use sdbp::wire::Channel;

use crate::support::*;

#[test]
fn an_asynchronous_telecommand_is_on_the_bus_within_1_ms_at_any_moment() {
    for name in ["max", "a"] {
        let (mut craft, command) = (Spacecraft::new(name, &options(0, 0.0, 0)), plain(64, 0xA5));
        craft.run(seconds(0.1));
        let mut asked = Vec::new();
        // The step shares no factor with the subframe, the slots or the card's timer.
        for _ in 0..1500 {
            asked.push(craft.now());
            craft.controller().send_asynchronous(FIRST, Channel::B, packet(&command)).unwrap();
            craft.run(Duration::from_micros(47_111));
        }
        let sent: Vec<_> = craft.with((5, false, 4)).map(|message| message.time).collect();
        assert_eq!(sent.len(), asked.len());
        let late: Vec<_> = asked.iter().zip(sent).filter(|(asked, sent)| *sent - **asked > seconds(0.001)).collect();
        assert!(late.is_empty(), "{name}: {} late: {late:?}", late.len());
        assert!(craft.messages.iter().filter(|message| is_sync(message)).all(|sync| craft.place(sync).1 == 0));
        let arrived = craft
            .telecommands
            .iter()
            .filter(|(_, route, octets)| *route == Route::Asynchronous(Channel::B) && *octets == command);
        assert_eq!(arrived.count(), 1500);
        let totals = craft.drain().simulation.totals();
        assert!(
            (totals.tm + totals.tc).settled().is_clean()
                && craft.simulation.controller().bus_state().total.retries == 0
        );
    }
}

#[test]
fn asynchronous_telecommands_go_one_a_subframe_and_in_order() {
    let mut craft = Spacecraft::new("max", &options(0, 0.0, 0));
    craft.run(seconds(0.1));
    for fill in 0..10 {
        craft.controller().send_asynchronous(FIRST, Channel::A, packet(&plain(8, fill))).unwrap();
    }
    craft.run(seconds(0.5));
    let sent: Vec<_> = craft.with((5, false, 3)).map(|message| (craft.place(message).0, message.words()[4])).collect();
    assert_eq!(sent, (0..10).map(|index| (6 + index, 0x0101 * index as u16)).collect::<Vec<_>>());
    assert!(craft.controller().send_asynchronous(FIRST, Channel::A, packet(&plain(66, 0))).is_err());
}

#[test]
fn a_profile_can_switch_events_and_asynchronous_telecommands_off() {
    let mut craft = Spacecraft::new(
        "events = false\nasync_telecommands = false\nunit = [{rt = 5, packets_per_second = 4}]",
        &quiet(),
    );
    let short = plain(20, 1);
    assert_eq!(
        craft.controller().send_asynchronous(FIRST, Channel::A, packet(&short)),
        Err(AsynchronousError::SwitchedOff)
    );
    craft.simulation.send_event(FIRST, Channel::A, packet(&short)).unwrap();
    craft.simulation.send_tm(FIRST, packet(&short)).unwrap();
    craft.run(seconds(2.0));
    assert_eq!((craft.with((5, true, 5)).count(), craft.telemetry.len()), (0, 1));
}

#[test]
fn events_keep_their_hold_off_and_identical_ones_all_arrive() {
    let mut craft = Spacecraft::new("max", &options(0, 0.0, 0));
    for fill in [1, 2, 2, 2, 3] {
        craft.simulation.send_event(FIRST, Channel::B, packet(&plain(9, fill))).unwrap();
    }
    craft.run(seconds(4.0));
    assert_eq!(craft.simulation.totals().events.delivered, 5);
    let reads: Vec<_> = craft.with((5, true, 6)).collect();
    assert_eq!(reads[0].words()[2..], [&[0x0123, 0xC000, 0x0002, 0x0101, 0x0100][..], &[0; 27]].concat());
    assert_eq!(reads.len(), 5);
    for (read, acknowledgement) in reads.into_iter().zip(craft.with((5, false, 6))) {
        assert_eq!(read.words()[2..], acknowledgement.words()[1..33]);
        let number = craft.place(acknowledgement).0;
        let mut polls = craft.with((5, true, 10)).filter(|poll| (number..=number + 2).contains(&craft.place(poll).0));
        assert!(polls.all(|poll| poll.words()[3] & 0x4000 == 0));
    }
}

fn ask(craft: &mut Spacecraft, request: Request) -> Reply {
    let ticket = craft.controller().request(request).unwrap();
    craft.run(SUBFRAME * 5);
    let mut replies =
        craft.notices.iter().filter_map(|notice| if let Notice::Reply(reply) = notice { Some(*reply) } else { None });
    replies.find(|reply| reply.ticket == ticket).unwrap()
}

#[test]
fn low_level_commands_unit_control_status_wrap_around_and_ancillary_data() {
    let mut craft = Spacecraft::new("max", &options(0, 0.0, 0));
    let (two, data) = (WordCount::of::<2>(), Data::new(&[0x1111, 0x2222]).unwrap());
    craft.simulation.terminal_mut(FIRST).unwrap().set_unit_status(&[0xCAFE]).unwrap();
    assert!(ask(&mut craft, Request::low_level_command(FIRST, &data).unwrap()).succeeded());
    assert_eq!(ask(&mut craft, Request::low_level_status(FIRST, two)).words, data);
    ask(&mut craft, Request::unit_control(FIRST, &data).unwrap());
    ask(&mut craft, Request::wrap_write(FIRST, &[3, 4]).unwrap());
    assert_eq!(ask(&mut craft, Request::wrap_read(FIRST, two)).words, [3, 4]);
    ask(&mut craft, Request::data(Destination::Broadcast, Subaddress::of::<29>(), &data).unwrap());
    let status = ask(&mut craft, Request::unit_status(FIRST, WordCount::of::<5>())).words;
    let subframe = craft.place(craft.with((5, true, 1)).last().unwrap()).0 as u16 % 64;
    assert_eq!([status[0], status[1], status[2], status[4]], [subframe, 0b101, 0, 0xCAFE]);

    let told: Vec<_> = craft.unit_notices.iter().filter(|(rt, _)| *rt == FIRST).map(|(_, notice)| *notice).collect();
    let ancillary = rt::Notice::Data { subaddress: Subaddress::of::<29>(), broadcast: true, words: data };
    assert_eq!(told, [rt::Notice::LowLevelCommand(data), rt::Notice::UnitControl(data), ancillary]);
    assert_eq!(craft.with((5, false, 28)).next().unwrap().words(), [0x2B82, 0x1111, 0x2222, 0x2800]);
    assert!(craft.drain().simulation.totals().tm.settled().is_clean());
}

#[test]
fn every_mode_code_of_the_table_is_answered_while_packets_flow() {
    let mut craft = Spacecraft::new("d", &options(0, 0.0, 0));
    for code in [2, 3, 4, 5, 6, 7, 8, 16, 18, 19] {
        let reply = ask(&mut craft, Request::mode(FIRST, ModeCode::new(code).unwrap()).unwrap());
        assert!(reply.conditions.is_empty() && reply.words.len() == usize::from(code >= 16), "{code}: {reply:?}");
        assert!(craft.messages.iter().any(|message| message.words()[0] == 0x2C00 | u16::from(code)));
    }
    assert!([0, 1, 9, 17, 20, 21].iter().all(|&code| Request::mode(FIRST, ModeCode::new(code).unwrap()).is_err()));
    let totals = craft.drain().simulation.totals();
    assert!((totals.tm + totals.tc).settled().is_clean());
}

#[test]
fn instruments_verify_telecommands_and_answer_the_connection_test() {
    let mut craft = Spacecraft::new(
        "unit = [{rt = 5, apid = 0x500, packets_per_second = 20, load = {pattern = 'none', telecommands = false}}]",
        &options(0, 0.0, 0),
    );
    let mut damaged = pus(0x500, 1, (17, 1));
    damaged[11] ^= 1;
    for octets in
        [pus(0x500, 11, (17, 1)), pus(0x501, 0, (17, 1)), damaged, pus(0x500, 0, (99, 1)), pus(0x500, 0, (17, 9))]
    {
        craft.simulation.send_tc(FIRST, packet(&octets)).unwrap();
    }
    craft.run(seconds(3.0));
    let reports: Vec<_> = craft.telemetry.iter().map(|(_, octets)| Telemetry::parse(packet(octets)).unwrap()).collect();
    let name = [0x1D, 0x00, 0xC0, 0x09];
    let refusal = |code| (1, 2, [&name[..], &[0, code]].concat());
    assert_eq!(
        reports.iter().map(|report| (report.service, report.subtype, report.data.to_vec())).collect::<Vec<_>>(),
        [
            (1, 1, name.into()),
            (1, 3, name.into()),
            (17, 2, vec![]),
            (1, 7, name.into()),
            (1, 2, vec![0x1D, 1, 0xC0, 9, 0, 0]),
            refusal(2),
            refusal(3),
            refusal(4)
        ]
    );
    // The clock is set at the start of the second frame.
    assert_eq!((reports[0].time.seconds, reports[7].time.seconds), (1 << 31, 1));
}

#[test]
fn instruments_send_housekeeping_each_second_and_science_between() {
    let mut craft = Spacecraft::new("a", &options(0, 0.0, 0));
    craft.run(seconds(5.0));
    let packets = craft.telemetry.iter().filter(|(source, _)| source.rt() == FIRST);
    let kinds: Vec<_> = packets
        .map(|(_, octets)| Telemetry::parse(packet(octets)).unwrap())
        .map(|tm| (tm.apid.get(), tm.service, tm.subtype))
        .collect();
    let count = |kind| kinds.iter().filter(|&&other| other == kind).count();
    assert_eq!([(0x502, 3, 25), (0x504, 21, 1), (0x500, 5, 1)].map(count), [5, 74, 10]);
}

#[test]
fn the_notice_of_an_asynchronous_telecommand_cannot_pass_for_that_of_a_scheduled_twin() {
    let (mut craft, twin) = (Spacecraft::new("a", &quiet()), plain(20, 1));
    craft.run(seconds(0.1)).simulation.send_tc(FIRST, packet(&twin)).unwrap();
    craft.controller().send_asynchronous(FIRST, Channel::B, packet(&twin)).unwrap();
    assert!(matches!(
        craft.run(seconds(1.0)).notices[..],
        [Notice::Telecommand { channel: Some(Channel::B), .. }, Notice::Telecommand { channel: None, .. }]
    ));
}
