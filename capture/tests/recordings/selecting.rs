//! Filters, the trigger and the sorter.

use std::convert::Infallible;

use lib1553::Bus;
use mil1553_capture::{Filter, Record, Sorter, Trigger};

use crate::support::walk;

const LOG: &str = "#clock (10) 132:20:05:00
    10 ch1 A 2821 0000 2800
    11 ch1 B 2C41 2800 0000
    12 ch2 A 3421 no_response
    13 ch2 A 2861 3481 3000 0000 2800 rt_to_rt
    14 ch3 A F811 0007
    15 ch3 B no_words";

fn second(record: &Record<'_>) -> i64 {
    record.time_ns / 1_000_000_000
}

fn note(seconds: &mut Vec<i64>) -> impl FnMut(&Record<'_>) -> Result<(), Infallible> {
    |record| {
        seconds.push(second(record));
        Ok(())
    }
}

#[test]
fn each_condition_narrows() {
    for (conditions, expected) in [
        ("", &[10, 11, 12, 13, 14, 15][..]),
        ("channel=1,3", &[10, 11, 14, 15]),
        ("rt=6", &[12, 13]),
        ("RT=0-4,broadcast", &[14]),
        ("rt=5,sa=4", &[]),
        ("rt=6 sa=4 direction=t", &[13]),
        ("sa=1,mode=17", &[10, 12, 14]),
        ("sa=0", &[14]),
        ("direction=receive", &[10, 13, 14]),
        ("bus=b", &[11, 15]),
        ("errors", &[12]),
        ("from=1,to=3", &[11, 12]),
        ("from=20:05:04", &[14, 15]),
        ("from=20:05:04,to=20:05:01", &[10, 14, 15]),
        ("to=132:20:05:01", &[10]),
        ("to=2025-05-12T20:05:02", &[10, 11]),
    ] {
        let (mut filter, mut passed) = (conditions.parse::<Filter>().unwrap(), Vec::new());
        walk(LOG.as_bytes(), |record| passed.extend(filter.matches(record).then(|| second(record))));
        assert_eq!(passed, expected, "{conditions}");
    }
    for conditions in
        ["rt=32", "rt=", "sa=5-1", "channel=65536", "bus=C", "colour=red", "5", "errors=no", "from=1,5", "from=2,to=1"]
    {
        assert!(conditions.parse::<Filter>().is_err(), "{conditions}");
    }
}

#[test]
fn a_trigger_releases_the_last_messages_before_it() {
    let run = |conditions: &str, before, unwanted| {
        let (mut trigger, mut passed) = (Trigger::new(conditions.parse().unwrap(), before), Vec::new());
        walk(LOG.as_bytes(), |record| trigger.offer(record, second(record) != unwanted, note(&mut passed)).unwrap());
        passed
    };
    assert_eq!(run("sa=3", 2, 0), [11, 12, 13, 14, 15]);
    assert_eq!(run("sa=3", 0, 0), [13, 14, 15]);
    assert_eq!(run("errors", 9, 12), [10, 11, 13, 14, 15]);
    assert!(run("rt=9", 9, 0).is_empty());
}

#[test]
fn the_sorter_merges_what_is_close_and_starts_again_after_a_jump_back() {
    let (mut sorter, mut passed) = (Sorter::default(), Vec::new());
    for seconds in [11, 10, 12, 11, 20, 1, 0] {
        sorter.offer(&Record::new(seconds * 1_000_000_000, Bus::A, &[0]), note(&mut passed)).unwrap();
    }
    sorter.finish(note(&mut passed)).unwrap();
    assert_eq!(passed, [10, 11, 11, 12, 20, 0, 1]);

    passed.clear();
    for _ in 0..40_005 {
        sorter.offer(&Record::new(0, Bus::A, &[0]), note(&mut passed)).unwrap();
    }
    assert_eq!(passed.len(), 5);
}
