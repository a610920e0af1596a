//! What we write obeys the standard.

use lib1553::Bus;
use mil1553_capture::{Clock, Format, Record, Writer};

use crate::support::{Packet, convert, file, lines, packets, text, walk};

const SECOND: u64 = 10_000_000;
const SETUP: &str = "R-1\\TK1-1:1;R-1\\CDT-1:TIMEIN;\r\nr-1\\dsi-2: Nav <Bus> ;\r\nR-1\\TK1-2:2;R-1\\CDT-2:1553IN;\
    R-2\\CDT-1:1553IN;R-2\\TK1-1:7;R-2\\DSI-1:Later;R-2\\CDT-2:1553IN;R-2\\TK1-2:8;R-2\\CHE-2:F;\0\0";

fn time_counters(recording: &[u8]) -> Vec<u64> {
    packets(recording).iter().filter(|packet| packet.data_type == 0x11).map(|packet| packet.counter).collect()
}

fn written(log: &str) -> Vec<u8> {
    convert(log.as_bytes(), Format::Chapter10).0
}

#[test]
fn there_is_a_time_packet_each_second_however_few_the_messages_are() {
    let each_second: Vec<_> = (1..=5).map(|second| second * SECOND).collect();
    for clock in ["", "#clock (1) 100:12:00:00\n"] {
        for messages in ["1 A FC01\n5.05 A FC01", "1 A FC01\n2 A FC01\n2.9 A FC01\n4.5 A FC01\n5 A FC01"] {
            assert_eq!(time_counters(&written(&format!("{clock}{messages}"))), each_second, "{clock}{messages}");
        }
    }
    // A recording's own packets are kept, and not doubled where they drift.
    let drifting = "#clock (1) 1:00:00:01\n1 A FC01\n2.00005 A FC01\n#clock (2.0001) 1:00:00:02\n2.5 A FC01";
    assert_eq!(time_counters(&written(drifting)), [SECOND, 2 * SECOND + 1_000]);
    assert_eq!(time_counters(&written("1 A FC01\n900000 A FC01")), [SECOND, 900_000 * SECOND]);
}

#[test]
fn time_passes_on_a_quiet_bus() {
    let clock = Clock::new(0, "2024-02-29T23:59:58".parse().unwrap());
    let mut writer = Writer::new(Vec::new(), Format::Chapter10);
    for tenth in 0..35 {
        writer.keep_time(tenth * 100_000_000, Some(&clock));
        writer.flush().unwrap();
    }
    // It was on its way while the last time packet was written.
    let (mut record, later) = (Record::new(2_999_000_000, Bus::A, &[0xFC01]), clock.read_at(2_000_000_000));
    record.clock = Some(&later);
    writer.write(&record).unwrap();
    let recording = writer.finish().unwrap();
    assert_eq!(time_counters(&recording), [0, SECOND, 2 * SECOND, 3 * SECOND]);
    assert_eq!(text(recording), ["(2024-03-01T00:00:00.9990000) ch1 A 31-T-MC-01 FC01"]);
}

#[test]
fn time_has_one_channel_and_no_bus_has_that_or_the_recorders() {
    for declared in [None, Some(1)] {
        let mut writer = Writer::new(Vec::new(), Format::Chapter10);
        declared.inspect(|&channel| writer.declare_channel(channel));
        for (second, channel) in (0..).zip([1, 2, 0, 3, 65_535, 2]) {
            let mut record = Record::new(second * 1_000_000_000, Bus::A, &[0xFC01]);
            record.channel = channel;
            writer.write(&record).unwrap();
            writer.flush().unwrap();
        }
        let moved = writer.moved_channels();
        assert!(writer.has_late_channels());
        let found = packets(&writer.finish().unwrap());
        let channels =
            |data_type| found.iter().filter(|p| p.data_type == data_type).map(|p| p.channel).collect::<Vec<_>>();
        let (time, buses) = (channels(0x11), channels(0x19));
        assert!(time == [time[0]; 6] && !buses.contains(&time[0]) && !buses.contains(&0), "{time:?} {buses:?}");
        let number = |channel| moved.iter().find(|(from, _)| *from == channel).map_or(channel, |&(_, to)| to);
        assert_eq!(buses, [1, 2, 0, 3, 65_535, 2].map(number));
        assert_eq!(buses.iter().collect::<std::collections::BTreeSet<_>>().len(), 5);
        assert_eq!(number(2) == 2, declared.is_none());
    }
}

#[test]
fn names_survive_every_format_and_the_first_setup_record_has_the_sources_buses() {
    let (start, end) = SETUP.split_at(40);
    let recording =
        file(&[Packet::setup(start), Packet::setup(end).on(0, 1), Packet::one(0, 0), Packet::one(1, 0).on(9, 0)]);
    let names = |bytes: &[u8]| {
        let mut names = Vec::new();
        walk(bytes, |record| names.push(record.channel_name().map(String::from)));
        names
    };
    for format in [Format::Chapter10, Format::Log, Format::Pcapng] {
        let copy = convert(&recording[..], format).0;
        assert_eq!(names(&convert(&copy[..], Format::Chapter10).0), [Some("Nav <Bus>".into()), None], "{format:?}");
    }
    assert_eq!(lines(&recording, Format::Log)[1], "#name ch2 Nav <Bus>");
    let setup = String::from_utf8(packets(&convert(&recording[..], Format::Chapter10).0).remove(0).body).unwrap();
    assert!(setup.contains("R-1\\N:4;") && setup.contains("R-1\\DSI-3:Later;\r\nR-1\\TK1-3:7;"), "{setup}");
    assert_eq!(names(&written("#name ch1 a;R-1\\TK1-2:5\n0 A FC01")), [Some("a,R-1\\TK1-2:5".into())]);
}
