//! What programs lean on beside the bus itself: kinds of error, getters, and text.

use std::error::Error as _;
use std::io;

use lib1553::bc::{BusController, Conditions, Frame, Schedule, Slot, TransferError};
use lib1553::mock::VirtualBus;
use lib1553::rt::{Buffering, Config};
use lib1553::{Bus, Command, Destination, Error, ErrorKind, StatusFlags, Transfer, driver, monitor};

use crate::support::{count, inject, ms, rt, sa, terminal, transfer, us};

fn controller(bus: &VirtualBus) -> BusController {
    BusController::new(bus.card().unwrap()).unwrap()
}

fn schedule(period_us: u64) -> Schedule {
    Schedule::new().frame(us(period_us), Frame::new().with(transfer(0x2C40, &[])))
}

fn judge(error: Error) -> (ErrorKind, bool) {
    (error.kind(), error.is_fatal())
}

#[test]
fn errors_have_a_kind_and_tell_whether_the_role_can_go_on() {
    let bus = VirtualBus::new();
    let mut bc = controller(&bus);
    assert_eq!(judge(bc.send(rt(5), sa(1), &[1]).unwrap_err()), (ErrorKind::Transfer, false));
    assert_eq!(judge(bc.send(rt(5), sa(1), &[]).unwrap_err()), (ErrorKind::InvalidInput, false));
    assert_eq!(judge(bc.transfer(Slot::mark(ms(1))).unwrap_err()), (ErrorKind::InvalidInput, false));
    inject(&bus, "wrap times=1");
    assert_eq!(judge(bc.send(rt(5), sa(1), &[1]).unwrap_err()), (ErrorKind::Hardware, false));
    inject(&bus, "dma");
    assert_eq!(judge(bc.send(rt(5), sa(1), &[1]).unwrap_err()), (ErrorKind::Hardware, true));
    assert_eq!(judge(driver::Error::removed("mine", "unplugged").into()), (ErrorKind::Disconnected, true));
    assert_eq!(judge(driver::Error::unsupported("mine", "no such register").into()), (ErrorKind::Unavailable, true));
}

#[test]
fn what_only_needs_patience_is_told_from_a_wrong_argument() {
    let bus = VirtualBus::new();
    let mut sequencer = controller(&bus).sequence(&schedule(1_000)).unwrap();
    sequencer.set_schedule(&schedule(2_000)).unwrap();
    sequencer.queue_scheduled().unwrap();
    let too_soon = sequencer.set_schedule(&schedule(3_000)).unwrap_err();
    assert!(matches!(too_soon, Error::Invalid(_)));
    assert_eq!(judge(too_soon), (ErrorKind::TryLater, false));
    let full = (0..20).find_map(|_| sequencer.insert(transfer(0x2C40, &[])).err()).unwrap();
    assert_eq!(judge(full), (ErrorKind::TryLater, false));
}

#[test]
fn the_cause_of_an_error_is_its_source() {
    let unanswered = controller(&VirtualBus::new()).send(rt(5), sa(1), &[1]).unwrap_err();
    assert_eq!(unanswered.source().unwrap().downcast_ref(), Some(&TransferError::NoResponse));
    let failed = Error::from(driver::Error::io("cannot ring")(io::ErrorKind::PermissionDenied));
    assert_eq!(failed.source().unwrap().downcast_ref::<io::Error>().unwrap().kind(), io::ErrorKind::PermissionDenied);
}

#[test]
fn a_refused_schedule_gives_the_controller_back() {
    let bus = VirtualBus::new();
    let _terminal = terminal(&bus, 5);
    let too_long = controller(&bus).try_run(&schedule(200)).unwrap_err();
    assert_eq!(too_long.error.kind(), ErrorKind::InvalidInput);

    let huge: Frame = (0..2_000).map(|_| transfer(0x2C41, &[])).collect();
    let too_large = too_long.controller.try_sequence(&Schedule::new().frame(ms(1_000), huge)).unwrap_err();
    assert_eq!(too_large.error.kind(), ErrorKind::OutOfRam);

    // Its loops fit, but not as a queued frame with room for the data.
    let large: Frame = (0..400).map(|_| transfer(0x2C40, &[])).collect();
    let unqueued = too_large.controller.try_run(&Schedule::new().frame(ms(640), large)).unwrap_err();
    assert!(matches!(unqueued.error, Error::OutOfRam { what: "a frame", .. }), "{unqueued}");

    let mut bc = unqueued.controller;
    assert_eq!(bc.receive(rt(5), sa(2), count(2)).unwrap(), [0xD001, 0xD002]);
    assert!(bc.run(&schedule(1_000)).unwrap().wait(ms(5)).unwrap().is_some());
}

#[test]
fn send_and_receive_use_the_chosen_bus() {
    let bus = VirtualBus::new();
    let (_terminal, tap, mut bc) = (terminal(&bus, 5), bus.tap().unwrap(), controller(&bus));
    bc.send(rt(5), sa(1), &[1]).unwrap();
    bc.set_bus(Bus::B);
    bc.send(rt(5), sa(1), &[1]).unwrap();
    bc.receive(rt(5), sa(2), count(1)).unwrap();
    bus.run_for(ms(1));
    assert_eq!(tap.map(|message| message.bus).collect::<Vec<_>>(), [Bus::A, Bus::B, Bus::B]);
}

#[test]
fn schedules_and_settings_can_be_read_back() {
    let slot = Slot::new(transfer(0x2821, &[7])).on(Bus::B).at(us(500)).tag(9).retry(2, Conditions::BUSY);
    let schedule = Schedule::new().frame(ms(5), Frame::new()).frame(ms(15), Frame::new().with(slot));
    let [(first, _), (second, frame)] = schedule.frames() else { panic!() };
    assert_eq!([*first, *second, schedule.period()], [ms(5), ms(15), ms(20)]);
    let slot = frame.slots()[0];
    assert_eq!((slot.transfer().unwrap().data(), slot.bus(), slot.offset()), (&[7][..], Bus::B, Some(us(500))));
    assert_eq!((slot.get_tag(), slot.retries(), slot.conditions()), (9, 2, Conditions::BUSY));

    let config = Config::new(rt(5)).buffering(Buffering::Indexed).depth_of(sa(3), 4).data(sa(2), &[1, 2]);
    let config = config.legal_broadcast(sa(1), false).flags(StatusFlags::BUSY);
    assert_eq!((config.address(), config.get_buffering()), (rt(5), Buffering::Indexed));
    assert_eq!((config.get_depth(sa(3)), config.get_depth(sa(4))), (4, 16));
    assert_eq!((config.get_data(sa(2)), config.get_data(sa(3))), (&[1, 2][..], &[][..]));
    assert_eq!((config.get_flags(), config.get_wrap_around()), (StatusFlags::BUSY, Some(sa(30))));
    let legal = [0x2821, 0xF821, 0xF841, 0x2C09].map(|bits| config.is_legal(Command::from_bits(bits)));
    assert_eq!(legal, [true, false, true, false]);

    let filter = monitor::Config::new().terminals([rt(5)]).capacity(50);
    assert!(filter.records(rt(5)) && !filter.records(Destination::Broadcast) && monitor::Config::new().records(rt(6)));
    assert_eq!(filter.get_capacity(), Some(50));
}

#[test]
fn messages_and_outcomes_read_as_text_and_as_json() {
    let bus = VirtualBus::new();
    let (mut five, mut bc) = (terminal(&bus, 5), controller(&bus));
    five.set_flags(StatusFlags::SERVICE_REQUEST).unwrap();
    bus.run_until(ms(20));
    let mut tap = bus.tap().unwrap();
    let answered = bc.attempt(transfer(0x2C42, &[])).unwrap();
    let to_nobody = Transfer::from_commands(Command::from_bits(0x3021), Command::from_bits(0x2C41)).unwrap();
    let unanswered = bc.attempt(Slot::new(to_nobody).on(Bus::B)).unwrap();
    assert_eq!(
        answered.to_string(),
        "RT 5 transmit SA 2, 2 words, on bus A: status 2900 (service_request), data D001 D002"
    );
    assert_eq!(unanswered.to_string(), "RT 6 receive SA 1, 1 word from RT 5 SA 2, on bus B: no response");
    let messages = [tap.next().unwrap(), tap.next().unwrap()];
    assert_eq!(messages[0].to_string(), "0.020000 A RT 5 transmit SA 2, 2 words: 2C42 2900 D001 D002");
    assert!(messages[1].to_string().ends_with(": 3021 2C41 2900 D001 (message_error, no_response)"), "{}", messages[1]);

    #[cfg(feature = "serde")]
    {
        let json = serde_json::to_value(answered).unwrap();
        assert_eq!(
            serde_json::json!([json["status"], json["flags"]]),
            serde_json::json!([0x2900, ["service_request"]])
        );
        let text = serde_json::to_string(&messages).unwrap();
        assert!(text.starts_with(r#"[{"time_ns":20000000,"bus":"A","rt_to_rt":false,"words":[11330,"#), "{text}");
        assert_eq!(serde_json::from_str::<[lib1553::Message; 2]>(&text).unwrap(), messages);
        let no_words = text.replace("11330,10496,53249,53250", "");
        assert!(serde_json::from_str::<[lib1553::Message; 2]>(&no_words).is_err());
    }
}
