use std::time::Duration;

use mil1553_ccsds::*;

use crate::hex;

#[test]
fn every_field_of_the_primary_header() {
    let octets = hex("1ABC 7FFF 0000 55");
    let header = PrimaryHeader {
        packet_type: PacketType::Telecommand,
        secondary_header: true,
        apid: Apid::masked(0x2BC),
        flags: SequenceFlags::First,
        count: SequenceCount::MAX,
    };
    assert_eq!(Packet::new(&octets).unwrap().header(), header);
    assert_eq!(header.build(&[0x55], &mut Vec::new()).unwrap().octets(), octets);
    assert_eq!(header.build(&[], &mut Vec::new()), Err(PacketError::NoData));
    assert_eq!(header.build(&[1; 65_536], &mut Vec::new()).unwrap().octets()[4..6], [0xFF, 0xFF]);
    assert!(header.build(&[1; 65_537], &mut Vec::new()).is_err());
    assert!(Apid::new(0x800).is_err());
}

#[test]
fn what_is_not_one_packet() {
    for (text, error) in [
        ("0801 C000 00", PacketError::ShortHeader { octets: 5 }),
        ("0801 C000 0001 55", PacketError::Truncated { expected: 8, found: 7 }),
        ("0801 C000 0000 5566", PacketError::Excess { expected: 7, found: 8 }),
        ("E801 C000 0000 55", PacketError::Version(7)),
        ("0000 0000 0000 00", PacketError::Fill),
    ] {
        assert_eq!(Packet::new(&hex(text)), Err(error));
    }
}

#[test]
fn the_sequence_count_wraps() {
    let mut generator = Generator::new(PacketType::Telemetry, Apid::masked(1), 0);
    let headers: Vec<_> = (0..16_385).map(|_| generator.packet(7).octets()[..4].to_vec()).collect();
    assert_eq!(headers[16_383..], [hex("0001 FFFF"), hex("0001 C000")]);
    assert_eq!(SequenceCount::masked(2).since(SequenceCount::MAX), 3);
}

#[test]
fn words_are_big_endian_and_zero_filled() {
    let mut packed = [0xFFFF; 4];
    words::pack(&[1, 2, 3], &mut packed);
    assert_eq!(packed, [0x0102, 0x0300, 0, 0]);
    words::pack(&[9; 11], &mut packed);
    assert_eq!(packed, [0x0909; 4]);
    let mut octets = [0xFF; 5];
    words::unpack(&[0x0102], &mut octets);
    assert_eq!(octets, [1, 2, 0, 0, 0]);
    words::unpack(&[0x0102, 0x0304, 0x0506, 0x0708], &mut octets);
    assert_eq!((octets, words::count(71)), ([1, 2, 3, 4, 5], 36));
}

#[test]
fn the_crc_matches_the_published_vectors() {
    for (text, crc) in [("0000", 0x1D0F), ("000000", 0xCC9C), ("ABCDEF01", 0x04A2), ("1456F89A0001", 0x7FD5)] {
        assert_eq!(pus::crc(&hex(text)), crc);
    }
}

#[test]
fn a_connection_test_and_its_answer() {
    let (apid, count) = (Apid::masked(0x500), SequenceCount::default());
    let tc = pus::Telecommand { apid, count, ack: 1, service: 17, subtype: 1, data: &[] };
    let time = CucTime::from_duration(Duration::from_millis(1500));
    let tm = pus::Telemetry { apid, count, service: 17, subtype: 2, time, data: &[] };
    let (mut tc_octets, tm_octets) =
        (hex("1D00 C000 0005 0111 0100 E444"), hex("0D00 C000 000B 0011 0200 0000 0001 8000 EE1F"));
    assert_eq!(tc.build(&mut Vec::new()).unwrap().octets(), tc_octets);
    assert_eq!(tm.build(&mut Vec::new()).unwrap().octets(), tm_octets);
    assert_eq!(Packet::new(&tc_octets).and_then(pus::Telecommand::parse), Ok(tc));
    assert_eq!(Packet::new(&tm_octets).and_then(pus::Telemetry::parse), Ok(tm));

    tc_octets[11] = 0x45;
    let wrong = PacketError::Checksum { expected: 0xE444, found: 0xE445 };
    assert_eq!(Packet::new(&tc_octets).and_then(pus::Telecommand::parse), Err(wrong));
    // PUS-A, whose version is 1.
    tc_octets[6] = 0x11;
    assert!(matches!(Packet::new(&tc_octets).and_then(pus::Telecommand::parse), Err(PacketError::Format(_))));
}

#[test]
fn every_cuc_fraction_survives_nanoseconds() {
    assert_eq!(CucTime::from_words([1, 2, 0x8000]).to_duration(), Duration::from_millis(65_538_500));
    for fraction in 0..=u16::MAX {
        let time = CucTime { seconds: u32::MAX, fraction };
        assert_eq!(CucTime::from_duration(time.to_duration()), time);
        assert_eq!(CucTime::from_words(time.to_words()), time);
    }
}

#[test]
fn glast_headers_and_checksum() {
    // 1F + 01 + C0 + 09 + 03 + 01 + 02 + FF = 1EE.
    let mut octets = hex("1F01 C000 0009 0003 0000 0102 00FF 01EE");
    let (apid, count) = (Apid::masked(0x701), SequenceCount::default());
    let tone = glast::Telecommand { apid, count, function: 3, data: &[0, 0, 1, 2, 0, 0xFF] };
    assert_eq!(tone.build(&mut Vec::new()).unwrap().octets(), octets);
    assert_eq!(Packet::new(&octets).and_then(glast::Telecommand::parse), Ok(tone));
    octets[9] = 1;
    assert!(matches!(Packet::new(&octets).and_then(glast::Telecommand::parse), Err(PacketError::Checksum { .. })));
    assert!(glast::Telecommand { function: 0x8000, ..tone }.build(&mut Vec::new()).is_err());

    let octets = hex("0F01 C000 0008 0000 0001 0007 A120 AA");
    let time = glast::Time::from_duration(Duration::from_millis(1500));
    let tm = glast::Telemetry { apid, count, time, data: &[0xAA] };
    assert_eq!(tm.build(&mut Vec::new()).unwrap().octets(), octets);
    assert_eq!(Packet::new(&octets).and_then(glast::Telemetry::parse), Ok(tm));
}

#[test]
fn packets_too_short_for_a_mission_header_are_refused() {
    for packet_type in [PacketType::Telemetry, PacketType::Telecommand] {
        let header = PrimaryHeader { secondary_header: true, ..PrimaryHeader::new(packet_type, Apid::masked(1)) };
        for octets in 1..4 {
            let mut buffer = Vec::new();
            let packet = header.build(&[0; 4][..octets], &mut buffer).unwrap();
            assert!(pus::Telemetry::parse(packet).is_err() && pus::Telecommand::parse(packet).is_err());
            assert!(glast::Telemetry::parse(packet).is_err() && glast::Telecommand::parse(packet).is_err());
        }
    }
}
