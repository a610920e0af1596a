//! Words and the ten formats, against figures 3, 6 and 7 and table I of the standard.

use std::time::Duration;

use lib1553::{
    Bus, Command, Data, Destination, Direction, Format, Message, MessageErrors, ModeCode, Operation, Parts, RtAddress,
    Status, StatusFlags, Subaddress, Transfer, WordCount,
};

use crate::support::{count, rt, sa};

#[test]
fn command_fields_have_their_places() {
    assert_eq!(Command::data(rt(5), Direction::Receive, sa(30), count(2)).bits(), 0x2BC2);
    assert_eq!(Command::data(rt(5), Direction::Transmit, sa(30), count(2)).bits(), 0x2FC2);
    assert_eq!(Command::data(rt(30), Direction::Transmit, sa(1), count(32)).bits(), 0xF420);
    assert_eq!(Command::data(Destination::Broadcast, Direction::Receive, sa(8), count(31)).bits(), 0xF91F);
    assert_eq!(Command::mode(Destination::Broadcast, ModeCode::SYNCHRONIZE_WITH_DATA).bits(), 0xF811);
    assert_eq!(Command::from_bits(0x1BF1).operation(), Operation::Mode(ModeCode::SYNCHRONIZE_WITH_DATA));
    assert_eq!(Command::from_bits(0x3423).to_string(), "RT 6 transmit SA 1, 3 words");
}

#[test]
fn every_command_word_decodes_to_its_fields() {
    for bits in 0..=u16::MAX {
        let command = Command::from_bits(bits);
        let (address, transmit, field, low) = (bits / 2048, bits / 1024 % 2, bits / 32 % 32, bits % 32);
        assert_eq!(u16::from(command.destination().get()), address);
        assert_eq!(command.direction() == Direction::Transmit, transmit == 1);
        let (subaddress, code, words) = match (field, low) {
            (0 | 31, _) => (None, Some(low), low / 16),
            (_, 0) => (Some(field), None, 32),
            _ => (Some(field), None, low),
        };
        assert_eq!(command.subaddress().map(|subaddress| subaddress.get().into()), subaddress);
        assert_eq!(command.mode_code().map(|code| code.get().into()), code);
        assert_eq!(command.data_words(), usize::from(words));
    }
}

#[test]
fn mode_codes_follow_table_i() {
    let codes = |keep: fn(&ModeCode) -> bool| ModeCode::all().filter(keep).map(ModeCode::get).collect::<Vec<_>>();
    assert_eq!(codes(|code| code.name().is_some()), [0, 1, 2, 3, 4, 5, 6, 7, 8, 16, 17, 18, 19, 20, 21]);
    assert_eq!(codes(|code| code.direction() == Direction::Receive), [17, 20, 21]);
    assert_eq!(codes(|code| code.may_broadcast()), [1, 3, 4, 5, 6, 7, 8, 17, 20, 21]);
}

#[test]
fn status_flags_have_their_bit_times() {
    for (flag, bits) in [
        (StatusFlags::MESSAGE_ERROR, 0x2C00),
        (StatusFlags::INSTRUMENTATION, 0x2A00),
        (StatusFlags::SERVICE_REQUEST, 0x2900),
        (StatusFlags::BROADCAST_RECEIVED, 0x2810),
        (StatusFlags::BUSY, 0x2808),
        (StatusFlags::SUBSYSTEM_FLAG, 0x2804),
        (StatusFlags::DYNAMIC_BUS_CONTROL_ACCEPTANCE, 0x2802),
        (StatusFlags::TERMINAL_FLAG, 0x2801),
    ] {
        assert_eq!(Status::new(rt(5), flag).bits(), bits);
    }
    assert_eq!(Status::from_bits(0x28E0).flags().bits(), 0x00E0, "reserved bits are kept");
}

#[test]
fn values_outside_a_field_are_refused() {
    assert_eq!(RtAddress::new(31).unwrap_err().to_string(), "RT address 31 is out of range (0 to 30)");
    assert!(Subaddress::new(0).is_err() && Subaddress::new(31).is_err());
    assert!(WordCount::new(0).is_err() && WordCount::new(33).is_err() && WordCount::try_from(257_usize).is_err());
    assert!(ModeCode::new(32).is_err() && Data::new(&[0; 33]).is_err());
    assert!("261".parse::<RtAddress>().is_err() && "32".parse::<Destination>().is_err());
}

#[test]
fn transfers_that_are_no_format_are_refused() {
    assert!(Transfer::bc_to_rt(rt(5), sa(1), &[]).is_err() && Transfer::bc_to_rt(rt(5), sa(1), &[0; 33]).is_err());
    assert!(Transfer::rt_to_rt((rt(5), sa(1)), (rt(5), sa(2)), count(1)).is_err());
    assert!(Transfer::mode(rt(5), ModeCode::SYNCHRONIZE, Some(1)).is_err());
    assert!(Transfer::mode(rt(5), ModeCode::SYNCHRONIZE_WITH_DATA, None).is_err());
    assert!(Transfer::mode(Destination::Broadcast, ModeCode::TRANSMIT_STATUS, None).is_err());
    for (receive, transmit) in
        [(0x2822, 0x3423), (0x2C22, 0x3422), (0x2822, 0x3022), (0x2822, 0xFC22), (0x2811, 0x3410)]
    {
        assert!(Transfer::from_commands(Command::from_bits(receive), Command::from_bits(transmit)).is_err());
    }
}

/// Each format, with its words when RT 5 and RT 6 answer and all transmit data is 0xD001, 0xD002.
pub fn ten_formats() -> [(Format, Transfer, &'static [u16]); 10] {
    let (all, from) = (Destination::Broadcast, (rt(6), sa(2)));
    [
        (Format::BcToRt, Transfer::bc_to_rt(rt(5), sa(1), &[0xA, 0xB]), &[0x2822, 0xA, 0xB, 0x2800][..]),
        (Format::RtToBc, Ok(Transfer::rt_to_bc(rt(6), sa(2), count(2))), &[0x3442, 0x3000, 0xD001, 0xD002]),
        (Format::RtToRt, Transfer::rt_to_rt(from, (rt(5), sa(1)), count(1)), &[0x2821, 0x3441, 0x3000, 0xD001, 0x2800]),
        (Format::Mode, Transfer::mode(rt(5), ModeCode::TRANSMIT_STATUS, None), &[0x2C02, 0x2800]),
        (Format::ModeTransmit, Transfer::mode(rt(5), ModeCode::TRANSMIT_LAST_COMMAND, None), &[0x2C12, 0x2800, 0x2C02]),
        (Format::ModeReceive, Transfer::mode(rt(5), ModeCode::SYNCHRONIZE_WITH_DATA, Some(7)), &[0x2811, 7, 0x2800]),
        (Format::BroadcastBcToRt, Transfer::bc_to_rt(all, sa(1), &[0xA]), &[0xF821, 0xA]),
        (Format::BroadcastRtToRt, Transfer::rt_to_rt(from, (all, sa(1)), count(1)), &[0xF821, 0x3441, 0x3000, 0xD001]),
        (Format::BroadcastMode, Transfer::mode(all, ModeCode::SYNCHRONIZE, None), &[0xFC01]),
        (Format::BroadcastModeReceive, Transfer::mode(all, ModeCode::SYNCHRONIZE_WITH_DATA, Some(7)), &[0xF811, 7]),
    ]
    .map(|(format, transfer, words)| (format, transfer.unwrap(), words))
}

#[test]
fn the_ten_formats_are_built_and_taken_apart() {
    let statuses: [&[u16]; 10] =
        [&[0x2800], &[0x3000], &[0x3000, 0x2800], &[0x2800], &[0x2800], &[0x2800], &[], &[0x3000], &[], &[]];
    let data: [&[u16]; 10] =
        [&[0xA, 0xB], &[0xD001, 0xD002], &[0xD001], &[], &[0x2C02], &[7], &[0xA], &[0xD001], &[], &[7]];
    for (index, (format, transfer, words)) in ten_formats().into_iter().enumerate() {
        assert_eq!(
            (transfer.format(), transfer.command().bits(), transfer.bus_words()),
            (Some(format), words[0], words.len())
        );
        let mut message = Message::from_words(Duration::ZERO, Bus::A, words).unwrap();
        message.rt_to_rt = transfer.transmit_command().is_some();
        let parts = message.parts();
        let found: Vec<_> = [parts.status, parts.second_status].into_iter().flatten().map(Status::bits).collect();
        assert_eq!((message.format(), &found[..], parts.data), (Some(format), statuses[index], data[index]));
    }
}

#[test]
fn words_that_never_came_are_absent() {
    let split =
        |words: &'static [u16], errors| Parts::split(words, false, errors).map(|parts| (parts.status, parts.data));
    let unanswered = MessageErrors::MESSAGE | MessageErrors::NO_RESPONSE;
    assert_eq!(split(&[0x3423], unanswered), Some((None, &[][..])));
    assert_eq!(split(&[0x2821, 1, 2], unanswered), Some((None, &[1, 2][..])));
    assert_eq!(split(&[0x2C22, 0x2808], MessageErrors::empty()), Some((Some(Status::from_bits(0x2808)), &[][..])));
    assert_eq!(split(&[], MessageErrors::empty()), None);
    assert!(Message::from_words(Duration::ZERO, Bus::A, &[0; 65]).is_none());
}
