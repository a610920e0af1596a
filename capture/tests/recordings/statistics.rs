//! Figures worked out by hand.

use lib1553::Bus;
use mil1553_capture::Record;
use mil1553_capture::stats::{MAX_CHANNELS, Statistics, Summary};
use serde_json::json;

use crate::support::walk;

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
