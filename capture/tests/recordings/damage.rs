//! Damaged files lose nothing that is whole, and nothing makes a reader panic.

use std::io::{self, Read};

use mil1553_capture::stats::Statistics;
use mil1553_capture::{Damage, Event, Format, Reader, Sorter, Writer};

use crate::support::{Packet, SECONDARY, Trickle, failure, file, ids, message, walk};

/// 72 bytes and any checksum: two messages of 20 bytes from offset 28, whose data words are `id` and `id + 1`.
fn packet(id: u16) -> Packet {
    Packet::bus(0, &[id, id + 1].map(|id| message(0, 0, 0, &[0x2821, id, 0x2800]))).flags(3)
}

fn read(recording: &[u8]) -> (Vec<u16>, Vec<(u64, Damage)>) {
    let mut ids = Vec::new();
    let warnings = walk(recording, |record| ids.push(record.words[1]));
    (ids, warnings)
}

#[test]
fn a_wrong_data_checksum_of_any_width_warns_and_keeps_the_messages() {
    for width in 1..=3 {
        let mut bad = packet(3).flags(width).bytes();
        bad[71] ^= 1;
        let (ids, warnings) = read(&[packet(1).bytes(), bad, packet(5).bytes()].concat());
        assert_eq!(ids, [1, 2, 3, 4, 5, 6]);
        assert!(matches!(warnings[..], [(72, Damage::DataChecksum { data_type: 0x19, .. })]), "{warnings:?}");
    }
}

#[test]
fn a_setup_record_too_large_to_hold_is_still_checked() {
    let mut setup = Packet { data_type: 0x01, flags: 3, body: vec![b'x'; 2_000_000], ..Packet::default() }.bytes();
    assert_eq!(read(&setup[..1_500_000]).1, [(0, Damage::Cut { present: 1_500_000, length: 2_000_028 })]);
    setup[1_234_567] = b'y';
    let (ids, warnings) = read(&[setup, packet(1).bytes()].concat());
    assert!(ids == [1, 2] && matches!(warnings[..], [(0, Damage::DataChecksum { data_type: 0x01, .. })]));
}

#[test]
fn garbage_of_any_length_anywhere_is_skipped() {
    let false_start = &packet(9).bytes()[..20];
    for garbage in [&[0][..], b"\x25\xEB\x25", b"some text\n", false_start, &[0xFF; 300_001]] {
        let good = packet(1).bytes();
        let (ids, warnings) = read(&[garbage, &good, garbage, &good, b"\0\0\0"].concat());
        let bytes = garbage.len() as u64;
        assert_eq!(ids, [1, 2, 1, 2]);
        let skipped = |offset, bytes| (offset, Damage::Garbage { bytes });
        assert_eq!(warnings, [skipped(0, bytes), skipped(bytes + 72, bytes), skipped(2 * (bytes + 72), 3)]);
    }
}

#[test]
fn a_cut_at_every_byte_keeps_every_whole_message() {
    let whole = [packet(1).bytes(), packet(3).bytes()].concat();
    for present in 1..72 {
        let (ids, warnings) = read(&whole[..72 + present]);
        assert_eq!(ids, [1, 2, 3, 4][..2 + present.saturating_sub(28) / 20], "{present}");
        let cut = if present < 24 { Damage::CutHeader } else { Damage::Cut { present: present as u64, length: 72 } };
        assert_eq!(warnings, [(72, cut)]);
    }
}

#[test]
fn a_packet_that_starts_inside_a_cut_one_is_found() {
    for flags in [0, 3] {
        let cut = packet(1).flags(flags).bytes();
        for present in 24..cut.len() {
            let recording = [&cut[..present], &packet(3).bytes(), &packet(5).bytes()].concat();
            let (ids, warnings) = read(&recording);
            assert_eq!(walk(Trickle(&recording), |_| {}), warnings, "{present}");
            assert_eq!(ids, [&[1, 2][..present.saturating_sub(28) / 20], &[3, 4, 5, 6]].concat(), "{present}");
            assert_eq!(warnings, [(0, Damage::Cut { present: present as u64, length: cut.len() as u64 })]);
        }
    }
}

#[test]
fn counts_and_lengths_that_lie_are_reported() {
    let changed = |at: usize, byte| {
        let mut packet = packet(1);
        packet.body[at] = byte;
        read(&packet.bytes())
    };
    let count = |announced, found| vec![(0, Damage::MessageCount { announced, found })];
    assert_eq!(changed(0, 9), (vec![1, 2], count(9, 2)));
    assert_eq!(changed(0, 1), (vec![1, 2], count(1, 2)));
    assert_eq!(changed(36, 200), (vec![1], count(2, 1)));
    let mut padded = packet(1);
    padded.body.extend([0; 30]);
    assert_eq!(read(&padded.bytes()), (vec![1, 2], vec![]));
}

#[test]
fn an_odd_length_costs_only_its_own_message() {
    let odd = |id: u16, length: u8, extra: usize| {
        let mut bytes = message(10_000_000 + 700 * u64::from(id), 0, 0, &[0x2821, id, 0x2800]);
        bytes[12] = length;
        [bytes, vec![0x5A; extra]].concat()
    };
    // The odd byte alone, with a pad, not there at all, and a length that is far off.
    for (length, extra) in [(7, 1), (7, 2), (7, 0), (5, 0), (0x47, 0)] {
        for place in 0..3 {
            let messages = [0, 1, 2].map(|id| if id == place { odd(id, length, extra) } else { odd(id, 6, 0) });
            let recording = [Packet::bus(0, &messages).flags(3).bytes(), packet(3).bytes()].concat();
            let mut found = Vec::new();
            let warnings = walk(&recording[..], |record| found.push((record.words[1], !record.errors.is_empty())));
            assert_eq!(found, [0, 1, 2, 3, 4].map(|id| (id, id == place)), "{length} {extra} {place}");
            assert_eq!(warnings, [(0, Damage::OddLength { message: u32::from(place) + 1, bytes: length.into() })]);
        }
    }
    let thrice = Packet::bus(0, &[odd(0, 7, 2), odd(1, 6, 0), odd(2, 9, 0), odd(3, 7, 1), odd(4, 6, 0)]);
    assert_eq!(read(&thrice.bytes()).0, [0, 1, 2, 3, 4]);
}

#[test]
fn sequence_numbers_show_lost_and_late_packets() {
    let numbered = |numbers: &[(u8, u64)]| {
        let packets: Vec<_> = numbers.iter().map(|&(number, at)| Packet::one(at, 0).on(2, number)).collect();
        let mut overruns = Vec::new();
        let warnings = walk(&file(&packets)[..], |record| overruns.push(record.overrun));
        (overruns.iter().position(|&overrun| overrun), warnings.into_iter().map(|found| found.1).collect::<Vec<_>>())
    };
    let lost = |packets| Damage::LostPackets { channel: 2, packets };
    assert_eq!(numbered(&[(254, 1), (255, 2), (0, 3), (1, 4)]), (None, vec![]));
    assert_eq!(numbered(&[(254, 1), (2, 2), (3, 3)]), (Some(1), vec![lost(3)]));
    assert_eq!(numbered(&[(9, 1), (8, 2)]), (Some(1), vec![lost(254)]));
    let late = Damage::LatePacket { channel: 2, sequence: 1 };
    assert_eq!(numbered(&[(0, 1), (2, 3), (1, 2), (3, 4)]), (Some(1), vec![lost(1), late]));
    assert_eq!(numbered(&[(0, 5), (1, 9), (5, 8)]), (Some(2), vec![lost(3)]));
    assert_eq!(numbered(&[(0, 1), (1, 2), (1, 2)]), (None, vec![Damage::RepeatedPacket { channel: 2, sequence: 1 }]));
    // A writer that does not count, and a recorder that has started again.
    assert_eq!(numbered(&[(0, 1), (0, 2), (0, 3)]), (None, vec![]));
    assert_eq!(numbered(&[(7, 900_000_000), (0, 5), (1, 6)]), (None, vec![]));

    let around_setup = |setup_number, counter| {
        let setups = [Packet::setup(""), Packet::setup("").on(0, setup_number)];
        ids(&file(&[setups[0].clone(), Packet::one(1, 0), setups[1].clone(), Packet::one(counter, 0).on(2, 5)])).1
    };
    assert_eq!([around_setup(0, 0), around_setup(0, 900_000_000)], [[]; 2]);
    assert_eq!([around_setup(0, 2), around_setup(1, 900_000_000)], [[lost(4)]; 2]);
}

#[test]
fn a_file_without_messages_says_what_it_holds() {
    let other = |data_type| Packet { data_type, ..Packet::default() };
    let contents = |packets: &[Packet]| {
        let recording = file(packets);
        let mut reader = Reader::new(&recording[..]).unwrap();
        while reader.read().unwrap().is_some() {}
        reader.contents_without_messages()
    };
    let held = "1 setup packet (type 0x01), 2 ARINC 429 packets (type 0x38)";
    assert_eq!(contents(&[other(0x01), other(0x38), other(0x38)]).as_deref(), Some(held));
    assert_eq!(contents(&[other(0x01), packet(1)]), None);
}

#[test]
fn containers_are_refused_and_never_searched_for_packets() {
    let tar = [&b"flight.c10"[..], &[0; 247], b"ustar", &[0; 250]].concat();
    for (start, name) in [(&tar[..], "tar"), (b"snoop\0\0\0", "snoop"), (b"\x89HDF\r\n", "HDF5"), (b"BZh9", "bzip2")] {
        let error = failure(&[start, &packet(1).bytes()].concat()[..]).unwrap();
        assert!(error.starts_with("not a recording: ") && error.contains(name), "{error}");
    }
    let (frame, split) = ([7, 0, 0, 0, 9, 9], packet(3).bytes());
    for split in [split, packet(3).flags(0).bytes()] {
        let unknown = [&frame[..], &packet(1).bytes().repeat(3), &split[..40], &frame, &split[40..]].concat();
        assert!(failure(&unknown[..]).unwrap().contains("container of an unknown kind"));
    }
}

#[test]
fn a_bad_secondary_header_or_time_warns() {
    let headed = Packet { secondary: vec![1; 12], ..packet(1).flags(SECONDARY) };
    assert_eq!(read(&headed.bytes()), (vec![1, 2], vec![(0, Damage::SecondaryChecksum)]));
    for words in [&[0, 0, 0x000A, 0, 1][..], &[0, 0, 0, 0x2500, 1], &[0x200, 0, 0, 0, 0x0230, 0x2024], &[0, 0]] {
        let recording = [Packet::time(0, words).bytes(), packet(1).bytes()].concat();
        assert_eq!(read(&recording), (vec![1, 2], vec![(0, Damage::Time)]));
    }
}

#[test]
fn a_log_that_ends_in_zeros_keeps_its_lines() {
    let log = [&b"# mil1553 log 1\n0 A 2821 0001 2800\n"[..], &[0; 4096]].concat();
    assert_eq!(read(&log), (vec![1], vec![(35, Damage::CutLine { line: 3 })]));
}

#[test]
fn packets_are_found_behind_any_garbage_however_it_is_read() {
    let setup_text = b"G\\COM:what is left of a setup record;\r\n".repeat(3_000);
    for garbage in [&b"junk\n"[..], b"# junk", b"12\n", b"a\0b\0", &[0; 100], &[0xFF; 100], &setup_text] {
        let recording = [garbage, &packet(1).bytes()].concat();
        let expected = vec![(0, Damage::Garbage { bytes: garbage.len() as u64 })];
        assert_eq!(walk(Trickle(&recording), |_| {}), expected);
        assert_eq!(read(&recording), (vec![1, 2], expected));
    }
}

#[test]
fn a_first_line_is_judged_without_waiting_for_more() {
    struct Stuck;
    impl Read for Stuck {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("waited"))
        }
    }
    assert!(Reader::new(Trickle(b"# note\n0 A FC01\n").chain(Stuck)).is_ok());
    assert!(failure(Trickle(b"0 A FC0G\n").chain(Stuck)).unwrap().contains("found `FC0G`"));
}

#[test]
fn other_files_are_refused_and_endless_ones_at_once() {
    let mut random = fastrand::Rng::with_seed(1);
    let noise: Vec<u8> = (0..50_000).map(|_| random.u8(..)).collect();
    for (content, cause) in [
        (&b""[..], "it is empty"),
        (b"\x25\xEB", "no Chapter 10 packet"),
        (&noise, "no Chapter 10 packet"),
        (b"\x1F\x8B\x08\x00", "gzip"),
        (b"# Notes\n\nDear diary\n", "line 3"),
        (b"\n\n", "only blank lines"),
        (b"#!/bin/sh\n", "only blank lines and comments"),
        (&[&b"\x07\0"[..], &noise].concat(), "no Chapter 10 packet"),
        (b"time_ns,clock\n", "CSV is only written"),
    ] {
        let error = failure(content).unwrap();
        assert!(error.starts_with("not a recording: ") && error.contains(cause), "{error}");
        assert_eq!(failure(Trickle(content)), Some(error));
    }
    assert!(failure(io::repeat(0)).unwrap().contains("first 4194304 bytes"));
    assert!(failure(io::repeat(b'1')).unwrap().contains("longer than the limit"));
}

/// Runs whatever `source` holds through everything that takes messages.
fn digest(source: impl Read) -> Result<(), Box<dyn std::error::Error>> {
    let mut writers = [Format::Chapter10, Format::Log, Format::Text, Format::Csv, Format::Json, Format::Pcapng]
        .map(|format| Writer::new(io::sink(), format));
    let (mut statistics, mut sorter) = (Statistics::default(), Sorter::default());
    let mut reader = Reader::new(source)?;
    while let Some(event) = reader.read()? {
        if let Event::Message(record) = event {
            statistics.add(&record);
            assert_eq!(record.to_message().is_some(), !record.words.is_empty());
            sorter.offer(&record, |record| writers.iter_mut().try_for_each(|writer| writer.write(record)))?;
        }
    }
    assert!(statistics.summary().bus_seconds >= 0.0);
    Ok(sorter.finish(|record| writers.iter_mut().try_for_each(|writer| writer.write(record)))?)
}

#[test]
fn mutated_files_never_panic() {
    let mut random = fastrand::Rng::with_seed(2);
    let seeds: [&[u8]; 4] = [
        include_bytes!("../fixtures/v1/session.c10"),
        include_bytes!("../fixtures/v1/session.log"),
        include_bytes!("../fixtures/v1/session.pcapng"),
        include_bytes!("../fixtures/cases/udp-stream.pcap"),
    ];
    let mut readable = 0;
    for round in 0..2_000 {
        let mut bytes = seeds[round % 4].to_vec();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..bytes.len());
            match random.u8(..3) {
                0 => bytes[at] = random.u8(..),
                1 => drop(bytes.splice(at..at, *b"999999999")),
                _ => drop(bytes.remove(at)),
            }
        }
        readable += usize::from(if round % 49 == 0 { digest(Trickle(&bytes)) } else { digest(&bytes[..]) }.is_ok());
    }
    assert!((1_000..2_000).contains(&readable), "{readable}");
}

#[test]
fn times_at_the_ends_of_the_range_do_not_overflow() {
    let ends =
        ["9223372036.854775807", "-9223372036.854775807", "0000-01-01T00:00:00", "9999-12-31T23:59:60", "366:00:00:00"];
    for (first, second) in ends.iter().flat_map(|first| ends.map(|second| (first, second))) {
        for clock in
            ["", "#clock (-9223372036.854775807) 9999-12-31T23:59:59.999\n", "#clock (9223372036) 1:00:00:00\n"]
        {
            digest(format!("{clock}({first}) A FC01 stamp=end\n({second}) A FC01\n({first}) ch2 A FC01\n").as_bytes())
                .unwrap();
        }
    }
}
