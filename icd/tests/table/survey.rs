//! Traffic that is written out here, held against a table.

use lib1553::{Bus, MessageErrors};
use mil1553_capture::parameters::Value;
use mil1553_capture::{Filter, Record};
use mil1553_icd::Survey;

use crate::{PLATFORM, read};

#[test]
fn figures_strays_and_absences() {
    let icd = read(PLATFORM);
    let mut survey = Survey::new(&icd);
    // Angles of 1, -2 and 46 degrees, 50 ms apart.
    for (time_ns, angle) in [(0, 0x0064), (50_000_000, 0xFF38), (100_000_000, 0x11F8)] {
        survey.add(&Record::new(time_ns, Bus::A, &[0x3022, angle, 0x8000, 0x3000]));
    }
    let mut silent = Record::new(0, Bus::A, &[0x4C65]);
    silent.errors = MessageErrors::NO_RESPONSE;
    survey.add(&silent);
    // A busy terminal, the wrong direction, and the wrong number of words.
    for words in [&[0x4C65, 0x4808][..], &[0x6042, 1, 2, 0x6000], &[0x6441, 0x6000, 0x027B]] {
        survey.add(&Record::new(0, Bus::A, words));
    }

    let summary = survey.summary(&Filter::default());
    let messages: Vec<_> = summary.messages.iter().map(|m| (m.count, m.faulty, m.rate_hz, m.table_rate_hz)).collect();
    assert_eq!(messages, [(0, 2, None, Some(50.0)), (3, 0, Some(20.0), Some(25.0)), (0, 0, None, Some(1.0))]);
    let angle = summary.parameters.iter().find(|parameter| parameter.name == "angle").unwrap();
    assert_eq!((angle.count, angle.min, angle.max), (3, Some(Value::Real(-2.0)), Some(Value::Real(46.0))));
    assert!((angle.mean.unwrap() - 15.0).abs() < 1e-12 && angle.alarms == 1);
    let unknown: Vec<_> = summary.unknown.iter().map(|stray| (&stray.address[..], stray.words, stray.count)).collect();
    assert_eq!(unknown, [("RT 12 receive SA 2", Some(2), 1), ("RT 12 transmit SA 2", Some(1), 1)]);
    assert_eq!(summary.missing, ["attitude", "temperatures"]);
    assert_eq!(
        summary.departures().unwrap(),
        "alarms: 1; messages that the table lacks: 2; messages that never came: 2; faulty messages: 2"
    );
}

#[test]
fn a_message_that_starts_late_pauses_or_stops_is_told_of() {
    let icd = read(PLATFORM);
    for (absent, gap_ms) in [(0..0, 40), (0..10, 400), (20..30, 440), (5..50, 1800)] {
        let mut survey = Survey::new(&icd);
        for period in 0..50 {
            let words: &[u16] = if absent.contains(&period) { &[0xFC01] } else { &[0x3022, 0, 0, 0x3000] };
            survey.add(&Record::new(period * 40_000_000, Bus::A, words));
        }
        let demand = &survey.summary(&Filter::default()).messages[1];
        assert_eq!((demand.longest_gap_ns, demand.absence().is_some()), (Some(gap_ms * 1_000_000), !absent.is_empty()));
    }
}
