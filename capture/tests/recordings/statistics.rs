//! Figures worked out by hand.

use lib1553::Bus;
use mil1553_capture::Record;
use mil1553_capture::stats::{MAX_CHANNELS, Statistics, Summary};
use serde_json::json;

use crate::support::{Packet, message, walk};

/// One second: 64, 20 and 112 us on A, and 86 us on B.
const LOG: &str = "
    0.000000 A 2821 1111 2800 gap=6
    0.001000 A 3421 message_error no_response
    0.500000 A 2821 3421 3000 0007 2800 rt_to_rt gap=4/12 overrun
    0.999914 B 2C42 2800 0001 0002 gap=8
";

fn summary(log: &str) -> Summary {
    let mut statistics = Statistics::default();
    walk(log.as_bytes(), |record| statistics.add(record));
    statistics.summary()
}

#[test]
fn counts_loads_rates_and_response_times() {
    let figures = serde_json::to_value(summary(LOG)).unwrap();
    let pick =
        |from: &serde_json::Value, names: &str| json!(names.split(' ').map(|name| &from[name]).collect::<Vec<_>>());
    assert_eq!(pick(&figures, "messages errors rt_to_rt bus_b words overruns"), json!([4, 1, 1, 1, 13, 1]));
    assert_eq!(pick(&figures, "bus_seconds rate_hz rate_kbps"), json!([1.0, 4.0, 0.208]));
    assert_eq!(pick(&figures["error_kinds"], "no_response message_error format"), json!([1, 1, 0]));
    let channel = &figures["channels"][0];
    assert_eq!(pick(channel, "load_a_percent load_b_percent peak_load_percent"), json!([0.02, 0.009, 0.112]));
    let [five, six] = [0, 1].map(|index| &channel["terminals"][index]);
    assert_eq!(five["response"], json!({"count": 3, "min_ns": 6000, "mean_ns": 8667, "max_ns": 12000}));
    assert_eq!(six["response"], json!({"count": 1, "min_ns": 4000, "mean_ns": 4000, "max_ns": 4000}));
    assert_eq!(pick(six, "rt messages errors words"), json!([6, 2, 1, 6]));
    assert_eq!(pick(&five["subaddresses"][1], "sa direction messages rate_hz"), json!([2, "transmit", 1, 1.0]));
}

#[test]
fn recordings_laid_end_to_end_add_their_times() {
    let twice = summary(&LOG.repeat(2));
    assert_eq!((twice.bus_seconds, twice.counts.rate_hz, twice.channels[0].peak_load_percent), (2.0, 4.0, 0.112));
}

#[test]
fn channels_past_the_limit_are_counted_together() {
    let mut statistics = Statistics::default();
    assert_eq!((statistics.summary().counts.rate_hz, statistics.summary().start_ns), (0.0, None));
    let mut record = Record::new(0, Bus::A, &[0xFC01]);
    for channel in (0..1_000).chain(0..1_000) {
        record.channel = channel;
        statistics.add(&record);
    }
    let channels = statistics.summary().channels;
    assert_eq!((channels.len(), channels[5].counts.messages), (MAX_CHANNELS + 1, 2));
    assert_eq!((channels[MAX_CHANNELS].channel, channels[MAX_CHANNELS].counts.messages), (None, 2 * 872));
}

/// The figures of `recording` counted in parts, which have to be those of one pass, if there are any.
fn counts_in_parts(recording: &[u8], parts: usize) -> bool {
    let mut file = tempfile::tempfile().unwrap();
    std::io::Write::write_all(&mut file, recording).unwrap();
    let mut whole = Statistics::default();
    let warnings = walk(recording, |record| whole.add(record));
    Statistics::of_file_in_parts(&file, parts, |_| true)
        .map(|(counted, found)| {
            assert_eq!(counted.summary(), whole.summary());
            assert_eq!(found.iter().map(|warning| (warning.offset, warning.damage)).collect::<Vec<_>>(), warnings);
        })
        .is_some()
}

#[test]
fn counting_in_parts_gives_the_figures_of_one_pass() {
    let mut random = fastrand::Rng::with_seed(6);
    let mut in_parts = 0;
    for _ in 0..200 {
        let (mut counter, mut recording, step) = (0, Vec::new(), [2_000, 50_000, 2_000_000][random.usize(..3)]);
        let mut numbers = [0; 3];
        for _ in 0..random.usize(8..60) {
            counter = if random.u8(..30) == 0 { 0 } else { counter } + random.u64(1_000..step);
            let words: Vec<_> = (0..random.usize(..5)).map(|_| random.u16(..)).collect();
            let one = message(counter, random.u16(..), random.u16(..), &words);
            let channel = random.usize(..3);
            numbers[channel] += 1 + u8::from(random.u8(..60) == 0);
            recording.extend(Packet::bus(counter, &[one]).on(channel as u16, numbers[channel]).flags(3).bytes());
            recording.extend((random.u8(..20) == 0).then_some(0));
        }
        in_parts += usize::from(counts_in_parts(&recording, random.usize(2..5)));
    }
    assert!(in_parts > 100, "{in_parts}");
}

#[test]
fn recordings_laid_end_to_end_are_counted_in_parts_wherever_the_parts_meet() {
    let at = |number: u8| {
        let counter = 1_000_000 * u64::from(number + 1);
        Packet::bus(counter, &[message(counter, 0, 0, &[0xFC01])]).on(2, number).bytes()
    };
    let one: Vec<_> = (0..6).flat_map(at).collect();
    for copies in 2..8 {
        for parts in 2..4 {
            assert!(counts_in_parts(&one.repeat(copies), parts), "{copies} copies in {parts} parts");
        }
    }
}

#[test]
fn counting_in_parts_declines_a_false_boundary_a_wrap_and_a_log() {
    let at = |counter| Packet::bus(counter, &[message(counter, 0, 0, &[0xFC01])]).bytes();
    assert!(counts_in_parts(&[at(1), at(2), at(3)].concat(), 2));
    let nested = Packet { data_type: 0x68, body: at(2).repeat(9), ..Packet::default() };
    assert!(!counts_in_parts(&[at(1), nested.bytes(), at(3)].concat(), 2));
    assert!(!counts_in_parts(&[at((1 << 48) - 2), at((1 << 48) - 1), at(3)].concat(), 2));
    assert!(!counts_in_parts(LOG.as_bytes(), 2));
}
