//! Every legal shape of a Chapter 10 file.

use std::ops::ControlFlow;

use lib1553::Bus;
use mil1553_capture::{Format, Pause, Reader, Record, Writer};
use serde_json::{Value, json};

use crate::support::{Packet, SECONDARY, Trickle, convert, file, lines, message, packets, text, walk};

/// RT 5 receives two words at subaddress 1 and answers after 6 us; channel 2, counter 10,001,000.
const WORKED: [u8; 56] = [
    0x25, 0xEB, 0x02, 0x00, 0x38, 0x00, 0x00, 0x00, 0x1A, 0x00, 0x00, 0x00, 0x03, 0x00, 0x03, 0x19, 0x68, 0x9A, 0x98,
    0x00, 0x00, 0x00, 0x7F, 0x9F, 0x01, 0x00, 0x00, 0x40, 0x68, 0x9A, 0x98, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00,
    0x3C, 0x00, 0x08, 0x00, 0x22, 0x28, 0x11, 0x11, 0x22, 0x22, 0x00, 0x28, 0x00, 0x00, 0x82, 0xD3, 0x18, 0x8B,
];
const WORKED_LINE: &str = "(1.0001000) ch2 A 05-R-01-02 2822 1111 2222 2800 gap=6.0";
const TOP: u64 = 1 << 48;

fn at(stamp: u64) -> Vec<u8> {
    message(stamp, 0, 0, &[0xFC01])
}

fn field(recording: &[u8], name: &str) -> Value {
    lines(recording, Format::Json)
        .iter()
        .map(|line| serde_json::from_str::<Value>(line).unwrap()[name].clone())
        .collect()
}

#[test]
fn the_worked_packet_reads_without_setup_or_time_and_is_written_alike() {
    assert_eq!(text(WORKED), [WORKED_LINE]);
    let (written, _) = convert(WORKED_LINE.as_bytes(), Format::Chapter10);
    assert!(written.ends_with(&WORKED));
    let kinds: Vec<_> = packets(&written).iter().map(|packet| (packet.channel, packet.data_type)).collect();
    assert_eq!(kinds, [(0, 0x01), (1, 0x11), (2, 0x19)]);
}

#[test]
fn only_the_length_says_which_words_exist() {
    let recording = Packet::bus(
        0,
        &[
            message(0, 0x1200, 0, &[0x3423]),
            message(0, 0, 0, &[0xF811, 0x0007]),
            message(0, 0, 60, &[0x1BF1, 0xAAAA, 0x1800]),
            message(0, 0x1200, 0, &[0x2822, 1, 2]),
            message(0, 0x1A00, 0, &[0x2821, 0x3421]),
            message(0, 0x1A00, 60, &[0x2821, 0x3421, 0x3000, 7]),
            message(0, 0x0800, 0x503C, &[0x2821, 0x3421, 0x3000, 7, 0x2800]),
            message(0, 0, 0, &[0x1800]),
            message(0, 0x1000, 0, &[]),
        ],
    )
    .bytes();
    assert_eq!(field(&recording, "data"), json!([[], [7], [0xAAAA], [1, 2], [], [7], [7], [], []]));
    assert_eq!(field(&recording, "status"), json!([null, null, 0x1800, null, null, 0x3000, 0x3000, null, null]));
    assert_eq!(field(&recording, "second_status"), json!([null, null, null, null, null, null, 0x2800, null, null]));
    assert_eq!(field(&recording, "errors")[0], json!(["message_error", "no_response"]));
    assert_eq!(field(&recording, "response_ns")[6], json!([6000, 8000]));
    assert_eq!(field(&recording, "mode_code")[2], 17);
}

#[test]
fn every_checksum_width_with_and_without_a_secondary_header() {
    let time = [1, 2, 3, 4, 5, 6, 7, 8, 0, 0];
    let (by_bytes, by_words) = ([&time[..], &[36, 0]].concat(), [&time[..], &[16, 20]].concat());
    for width in 0..4 {
        for (flag, secondary) in [(0, vec![]), (SECONDARY, by_bytes.clone()), (SECONDARY, by_words.clone())] {
            for words in [&[0x2821, 0x1111, 0x2800][..], &[0x2822, 0xFFFF, 0xFFFF, 0x2800]] {
                let packet = Packet::bus(5, &[message(5, 0, 0, words)]).flags(width | flag);
                let packet = Packet { secondary: secondary.clone(), ..packet };
                assert_eq!(field(&file(&[packet.clone(), packet]), "words"), json!([words, words]));
            }
        }
    }
}

#[test]
fn stamps_in_the_secondary_headers_formats_land_on_the_counter() {
    let chapter4 = |tens_of_ms: u32, us: u64| u64::from(tens_of_ms) << 32 | us << 16;
    let cases = [
        (0x00, chapter4(0xFFFF, 9_999), chapter4(0x1_0000, 1)),
        // The last instant of a leap year, and the first of the next.
        (0x00, chapter4(366 * 8_640_000 - 1, 9_999), chapter4(0, 1)),
        (0x04, 7 << 32 | 999_999_000, 8 << 32 | 1_000),
        (0x08, 5_000_000, 5_002_000),
    ];
    for (format, first, second) in cases {
        let plain = Packet::bus(100, &[at(first), at(second)]).flags(0x40 | format);
        let checksum: u16 = first.to_le_bytes().into_iter().map(u16::from).sum();
        let secondary = [&first.to_le_bytes()[..], &[0, 0], &checksum.to_le_bytes()].concat();
        let headed = Packet { secondary, ..plain.clone().flags(SECONDARY | 0x40 | format) };
        assert_eq!(field(&file(&[plain, headed]), "time_ns"), json!([10_000, 12_000, 10_000, 12_000]));
    }
}

#[test]
fn the_time_is_the_start_whatever_instant_was_stamped() {
    for (code, start_ns) in [(0x00, 936_000), (0x40, 1_000_000), (0x80, 980_000)] {
        let mut packet = Packet::bus(10_000, &[message(10_000, 0, 60, &[0x2821, 0x1111, 0x2800])]);
        packet.body[3] = code;
        assert_eq!(field(&packet.bytes(), "time_ns"), json!([start_ns]));
        let (log, _) = convert(&packet.bytes()[..], Format::Log);
        assert_eq!(packets(&convert(&log[..], Format::Chapter10).0)[2].body, packet.body);
    }
}

#[test]
fn both_date_forms_and_messages_before_their_time_packet() {
    let full = [0x0330, 0, 0x5678, 0x1234, 0x0229, 0x2024];
    let recording = file(&[
        Packet::bus(1, &[at(1)]),
        Packet::time(1_000, &full),
        Packet::bus(999, &[at(999), at(1_001)]),
        Packet::time(2_000, &[0x0101, 0, 0x5999, 0x2359, 0x0365]),
        Packet::bus(102_000, &[at(102_000)]),
    ]);
    let clocks = json!([null, "2024-02-29T12:34:56.7799999", "2024-02-29T12:34:56.7800001", "366:00:00:00.0000000"]);
    assert_eq!(field(&recording, "clock"), clocks);
    let (again, _) = convert(&convert(&recording[..], Format::Log).0[..], Format::Chapter10);
    assert_eq!(field(&again, "clock"), clocks);
    assert!(packets(&again).iter().any(|packet| packet.body == crate::support::bytes_of(&full)));
}

#[test]
fn the_counter_wraps_inside_a_packet_and_between_channels_out_of_order() {
    let recording = file(&[
        Packet::time(TOP - 10, &[0, 0, 0, 0x1200, 0x0001]),
        Packet::bus(TOP - 2, &[at(TOP - 2), at(3)]),
        Packet { channel: 3, ..Packet::bus(5, &[at(5)]) },
        Packet { channel: 4, ..Packet::bus(TOP - 1, &[at(TOP - 1)]) },
        Packet::bus(20, &[at(20)]),
    ]);
    let expected = [TOP - 2, TOP + 3, TOP + 5, TOP - 1, TOP + 20].map(|ticks| ticks * 100);
    assert_eq!(field(&recording, "time_ns"), json!(expected));
    assert_eq!(field(&recording, "clock")[4], "001:12:00:00.0000030");
    let (again, _) = convert(&convert(&recording[..], Format::Log).0[..], Format::Chapter10);
    assert_eq!(lines(again, Format::Json), lines(recording, Format::Json));
}

#[test]
fn other_packets_are_passed_over_whatever_their_size_and_content() {
    let other = |data_type, body: Vec<u8>| Packet { data_type, body, flags: 2, ..Packet::default() };
    let mut recording = file(&[
        other(0x01, vec![b'x'; 900_001]),
        other(0x01, vec![b'y'; 3_000_002]),
        other(0xE7, WORKED.to_vec()),
        other(0x1A, Packet::bus(0, &[at(0)]).body),
    ]);
    recording.extend(WORKED);
    assert_eq!(text(&recording), [WORKED_LINE]);
}

#[test]
fn a_trickling_pipe_reads_like_a_file() {
    let recording = include_bytes!("../fixtures/v1/session.c10");
    assert_eq!(convert(Trickle(recording), Format::Log), convert(&recording[..], Format::Log));
}

#[test]
fn reading_in_runs_gives_the_same_events() {
    let mut random = fastrand::Rng::with_seed(3);
    let mut recording = Vec::new();
    for number in 0..60 {
        let messages = vec![message(number, 0, 0, &[0x2821; 30]); [1, 50, 7_000][random.usize(..3)]];
        recording.extend(Packet::bus(number, &messages).flags(2).bytes());
        recording.extend(vec![0; random.usize(..2)]);
    }
    let mut expected = Vec::new();
    let expected_warnings = walk(&recording[..], |record| expected.push(record.time_ns));

    let (mut times, mut warnings) = (Vec::new(), Vec::new());
    let mut reader = Reader::new(&recording[..]).unwrap();
    loop {
        let pause = reader.run(|record| {
            times.push(record.time_ns);
            if times.len() % 999 == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        match pause.unwrap() {
            Pause::Break(()) => {}
            Pause::Warning(warning) => warnings.push((warning.offset, warning.damage)),
            Pause::End => break,
        }
    }
    assert!(times == expected && warnings == expected_warnings && warnings.len() > 10);
}

#[test]
fn the_first_releases_files_still_read() {
    let log = include_str!("../fixtures/v1/session.log");
    assert_eq!(lines(include_bytes!("../fixtures/v1/session.c10"), Format::Log), log.lines().collect::<Vec<_>>());
    assert_eq!(lines(log, Format::Log), log.lines().collect::<Vec<_>>());
}

#[test]
fn the_setup_record_lists_every_channel_and_time_has_its_own() {
    let mut writer = Writer::new(Vec::new(), Format::Chapter10);
    let mut record = Record::new(0, Bus::A, &[0xFC01]);
    writer.declare_channel(2);
    writer.write(&record).unwrap();
    writer.flush().unwrap();
    record.channel = 9;
    writer.write(&record).unwrap();
    let written = writer.finish().unwrap();
    let found = packets(&written);
    let kinds: Vec<_> = found.iter().map(|packet| (packet.channel, packet.data_type)).collect();
    assert_eq!(kinds, [(0, 0x01), (3, 0x11), (1, 0x19), (0, 0x01), (9, 0x19)]);
    let changed = String::from_utf8_lossy(&found[3].body);
    assert!(changed.starts_with("\x07\x01") && changed.contains("R-1\\N:4;") && changed.contains("R-1\\TK1-4:9;"));
}

#[test]
fn what_chapter_10_cannot_hold_is_rounded_and_counted() {
    let mut writer = Writer::new(Vec::new(), Format::Chapter10);
    let mut record = Record::new(1_060, Bus::A, &[0x2C01, 0x2800]);
    writer.write(&record).unwrap();
    assert!(writer.changes()[0].starts_with("rounded the times of 1 message: "));
    (record.time_ns, record.response_ns) = (2_000, [30_000, 0]);
    writer.write(&record).unwrap();
    assert_eq!(writer.rounded(), 2);
    let expected = ["(0.0000011) ch1 A 05-T-MC-01 2C01 2800", "(0.0000020) ch1 A 05-T-MC-01 2C01 2800 gap=25.5"];
    assert_eq!(text(writer.finish().unwrap()), expected);
}

#[test]
fn random_messages_survive_chapter_10_to_log_and_back() {
    let mut random = fastrand::Rng::with_seed(10);
    for _ in 0..50 {
        let mut counter = random.u64(10_000_000..TOP / 2);
        let mut recording = Vec::new();
        for _ in 0..20 {
            let mut messages = Vec::new();
            for _ in 0..random.usize(1..5) {
                counter += random.u64(..900_000);
                let words: Vec<_> = (0..random.usize(..80)).map(|_| random.u16(..)).collect();
                messages.push(message(counter, random.u16(..), random.u16(..), &words));
            }
            let mut packet = Packet { channel: random.u16(1..), ..Packet::bus(counter, &messages) };
            packet.body[3] = random.u8(..4) << 6;
            recording.extend(packet.flags(random.u8(..4) | random.u8(..2) << 4).bytes());
        }
        let log = lines(&recording, Format::Log);
        let (again, _) = convert(log.join("\n").as_bytes(), Format::Chapter10);
        assert_eq!(lines(&again, Format::Log), log);
        let content = |bytes| -> Vec<u8> {
            packets(bytes)
                .iter()
                .filter(|packet| packet.data_type == 0x19)
                .flat_map(|packet| packet.body[4..].to_vec())
                .collect()
        };
        assert_eq!(content(&again), content(&recording));
    }
}
