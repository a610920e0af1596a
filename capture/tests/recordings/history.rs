//! Thinning a long recording loses no peak.

use lib1553::{Bus, MessageErrors};
use mil1553_capture::Record;
use mil1553_capture::parameters::Parameters;
use mil1553_capture::stats::{History, Statistics};

#[test]
fn one_burst_one_error_and_one_spike_in_a_day_all_show() {
    let file = "[[parameter]]\nname = 'p'\nrt = 5\nsa = 1\ndirection = 'receive'\nword = 1\ntype = 'signed'\nmax = 100";
    let parameters: Parameters = file.parse().unwrap();
    let (mut history, mut statistics) = (History::new(&parameters), Statistics::default());
    let mut add = |time_ns: i64, value: i16, errors| {
        let words = [0x2821, value as u16, 0x2800];
        let mut record = Record::new(time_ns, Bus::B, &words);
        (record.errors, record.response_ns) = (errors, [6_000, 0]);
        history.add(&record);
        statistics.add(&record);
    };
    for second in 5..86_400 {
        let value = [(40_000, 900), (70_000, -900)].iter().find(|spike| spike.0 == second).map_or(0, |spike| spike.1);
        add(second * 1_000_000_000, value, if second == 60_000 { MessageErrors::SYNC } else { MessageErrors::empty() });
        for message in (1..1_000).filter(|_| second == 20_000) {
            add(second * 1_000_000_000 + message * 100_000, 0, MessageErrors::empty());
        }
    }
    // Another channel's packet may bring earlier messages.
    add(0, 0, MessageErrors::empty());

    let channel = history.channel(1).unwrap();
    let holds =
        |start_ns: i64, step_ns: i64, second: i64| (start_ns..start_ns + step_ns).contains(&(second * 1_000_000_000));
    let (traffic, values) = (&channel.traffic, &history.values()[0]);
    assert!((256..=512).contains(&traffic.iter().count()));
    assert_eq!(traffic.iter().map(|(_, cell)| cell.busy_ns[1]).sum::<i64>(), 87_395 * 64_000);
    assert_eq!(statistics.summary().channels[0].peak_load_percent, 64.0);
    for (start_ns, cell) in traffic.iter() {
        assert_eq!(cell.peak_busy_ns, if holds(start_ns, traffic.step_ns(), 20_000) { 64_000_000 } else { 64_000 });
        assert_eq!(cell.errors().any(|kind| kind == ("sync", 1)), holds(start_ns, traffic.step_ns(), 60_000));
    }
    for (start_ns, cell) in values.iter() {
        let [high, low] = [40_000, 70_000].map(|second| holds(start_ns, values.step_ns(), second));
        assert_eq!((cell.range, cell.alarms), (Some([-900.0 * f64::from(low), 900.0 * f64::from(high)]), high.into()));
    }
    assert_eq!((channel.responses.len(), channel.responses[60]), (61, 87_395));
}
