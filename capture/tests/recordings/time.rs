//! The time of day: its channels, its formats, the ends of days and years, and counters that restart.

use mil1553_capture::{Damage, Event, Filter, Format, Reader, Sorter};

use crate::support::{Packet, Trickle, convert, file, ids, message, walk};

const SECOND: u64 = 10_000_000;
const EXTERNAL: u16 = 0x0001;
const INTERNAL: u16 = 0x0030;
const LEAP_YEAR: u16 = 0x0100;

/// A time packet from its code, and its day, hour and minute, and second and hundredths in decimal digits.
fn time(counter: u64, code: u16, [day, minute, second]: [u16; 3]) -> Packet {
    Packet::time(counter, &[code, 0, second, minute, day])
}

fn at(counters: &[u64]) -> Packet {
    Packet::bus(counters[0], &counters.iter().map(|&at| message(at, 0, 0, &[0xFC01])).collect::<Vec<_>>())
}

/// The messages' times of day to the hundredth of a second, and the damage.
fn read(recording: &[u8]) -> (Vec<String>, Vec<Damage>) {
    let mut times = Vec::new();
    let warnings = walk(Trickle(recording), |record| {
        let text = record.clock_time().map(|time| time.to_string()).unwrap_or_default();
        times.push(text[..text.find('.').map_or(0, |point| point + 3)].to_owned());
    });
    (times, warnings.into_iter().map(|(_, damage)| damage).collect())
}

/// The times are right, and stay so through every format that is read back.
#[track_caller]
fn check(packets: &[Packet], expected: &[&str]) {
    let recording = file(packets);
    assert_eq!(read(&recording), (expected.iter().map(|&text| text.into()).collect(), vec![]));
    for format in [Format::Chapter10, Format::Log, Format::Text, Format::Pcapng] {
        let copy = convert(&recording[..], format).0;
        assert_eq!(read(&copy).0, expected, "{format:?}");
        assert_eq!(read(&convert(&copy[..], Format::Chapter10).0), read(&recording), "{format:?}");
    }
}

#[test]
fn the_external_channel_gives_the_time_whichever_comes_first() {
    let [external, internal] = [(EXTERNAL, 0x1200, 1), (INTERNAL, 0x1153, 3)].map(|(code, minute, channel)| {
        move |second: u16| time(u64::from(second) * SECOND, code, [1, minute, second << 8]).on(channel, 0)
    });
    let [first, second] = [1, 2].map(|second| at(&[second * SECOND + SECOND / 4]));
    let expected = ["001:12:00:01.25", "001:12:00:02.25"];
    check(&[external(1), internal(1), first.clone(), external(2), internal(2), second.clone()], &expected);
    let late = [internal(1), first.clone(), internal(2), external(2), second.clone()];
    check(&late, &expected);

    let recording = file(&late);
    let mut reader = Reader::new(&recording[..]).unwrap();
    reader.choose_time_channel(3);
    let Some(Event::Message(record)) = reader.read().unwrap() else { panic!() };
    assert_eq!(record.clock_time().unwrap().to_string(), "001:11:53:01.2500000");

    let too_late = file(&[internal(1), first, external(9), at(&[9 * SECOND])]);
    assert_eq!(read(&too_late).1, [Damage::TimeChannel { from: 3, to: 1 }]);
    let other = |second| internal(second).on(4, 0);
    check(&[internal(1), Packet { counter: 0, ..other(2) }, second], &["001:11:53:02.25"]);
}

#[test]
fn network_time_in_each_form() {
    let network = |code: u32, seconds: u32, fraction: u32| Packet {
        data_type: 0x12,
        body: [code, seconds, fraction].iter().flat_map(|word| word.to_le_bytes()).collect(),
        ..Packet::time(SECOND, &[])
    };
    for (packet, expected) in [
        (network(0x01, 3_918_196_800, 0x4000_0000), "2024-02-29T12:00:00.25"),
        (network(0x01, 0, 0), "2036-02-07T06:28:16.00"),
        (network(0x11, 1_709_208_000, 750_000_000), "2024-02-29T12:00:00.75"),
        (network(0x21, 1_709_208_000, 10_000_000), "2024-02-29T12:00:00.01"),
    ] {
        check(&[packet, at(&[SECOND])], &[expected]);
    }
    let invalid = Damage::TimeMarkedInvalid { channel: 1 };
    for (packet, damage) in [
        (network(0x10, 1, 0), invalid),
        (network(0x31, 1, 0), Damage::Time),
        (network(0x11, 1, 1_000_000_000), Damage::Time),
    ] {
        assert_eq!(read(&file(&[packet, at(&[SECOND])])), (vec![String::new()], vec![damage]));
    }
}

#[test]
fn a_time_that_is_marked_invalid_leaves_the_clock_alone() {
    let invalid = |second| time(second * SECOND, 0x00F1, [1, 0, 0]);
    let recording = file(&[time(0, EXTERNAL, [9, 0x1200, 0]), invalid(1), invalid(2), at(&[2 * SECOND])]);
    assert_eq!(read(&recording), (vec!["009:12:00:02.00".into()], vec![Damage::TimeMarkedInvalid { channel: 1 }]));
}

#[test]
fn a_leap_second_is_right_in_packets_that_reach_into_it_or_come_after_it() {
    let ticks = [[0x181, 0x2359, 0x5900], [0x181, 0x2359, 0x6000], [0x182, 0, 0]];
    let [before, leap, after] = [1, 2, 3].map(|second| time(second * SECOND, EXTERNAL, ticks[second as usize - 1]));
    let around = |second: u64| at(&[second * SECOND - SECOND / 50, second * SECOND + SECOND / 50]);
    let expected = ["181:23:59:59.98", "181:23:59:60.02", "181:23:59:60.98", "182:00:00:00.02"];
    check(&[before.clone(), around(2), leap.clone(), around(3), after.clone()], &expected);
    check(&[before, leap, around(2), after, around(3)], &expected);
}

#[test]
fn years_end_rightly_from_either_side() {
    let around = at(&[2 * SECOND - SECOND / 50, 2 * SECOND + SECOND / 50]);
    for (last_code, last_day, next_code, next_day, expected) in [
        (0, 0x365, LEAP_YEAR, 1, ["365:23:59:59.98", "001:00:00:00.02"]),
        (LEAP_YEAR, 0x366, 0, 1, ["366:23:59:59.98", "001:00:00:00.02"]),
        (LEAP_YEAR, 0x365, LEAP_YEAR, 0x366, ["365:23:59:59.98", "366:00:00:00.02"]),
        // A recorder that never sets the flag.
        (0, 0x365, 0, 0x366, ["365:23:59:59.98", "366:00:00:00.02"]),
    ] {
        let last = time(SECOND, EXTERNAL | last_code, [last_day, 0x2359, 0x5900]);
        let next = time(2 * SECOND, EXTERNAL | next_code, [next_day, 0, 0]);
        check(&[last.clone(), around.clone(), next.clone()], &expected);
        check(&[last, next, around.clone()], &expected);
    }
}

#[test]
fn day_zero_keeps_its_time_of_day_and_is_told_once() {
    let full = Packet::time(SECOND, &[0x0230, 0, 0x0400, 0x0102, 0, 0]);
    let recording = file(&[time(0, INTERNAL, [0, 0x0102, 0x0300]), at(&[0]), full, at(&[SECOND])]);
    let expected = vec!["000:01:02:03.00".to_owned(), "000:01:02:04.00".into()];
    assert_eq!(read(&recording), (expected.clone(), vec![Damage::DayZero]));
    for format in [Format::Chapter10, Format::Log, Format::Text, Format::Pcapng] {
        assert_eq!(read(&convert(&recording[..], format).0).0, expected);
    }
}

#[test]
fn a_sync_error_is_told_once_in_a_row() {
    let packets = [0x20, 0x20, 0, 0x20].map(|flags| Packet::one(0, 0).flags(flags));
    assert_eq!(ids(&file(&packets)).1, [Damage::CounterSync { channel: 2 }; 2]);
}

#[test]
fn seconds_count_on_and_order_is_kept_where_the_counter_restarts() {
    let part = |start: u64, first_id: u16, second: Option<u16>, has_setup: bool| {
        let setup = has_setup.then(|| Packet::setup(""));
        let clock = second.map(|second| time(start, EXTERNAL, [1, 0x1200, second << 8]));
        let messages = (0..3).map(|n| Packet::one(start + n * SECOND / 10, first_id + n as u16));
        file(&setup.into_iter().chain(clock).chain(messages).collect::<Vec<_>>())
    };
    let sorted_between = |recording: &[u8], range: &str| {
        let (mut filter, mut sorter, mut found) = (range.parse::<Filter>().unwrap(), Sorter::default(), Vec::new());
        let mut take = |record: &mil1553_capture::Record<'_>| {
            found.extend(filter.matches(record).then_some(record.words[1]));
            Ok::<(), ()>(())
        };
        assert_eq!(walk(recording, |record| sorter.offer(record, &mut take).unwrap()), []);
        sorter.finish(take).unwrap();
        found
    };
    // Far back, a little back, and ahead.
    for second_start in [SECOND, 100 * SECOND, 900 * SECOND] {
        let recording = [part(100 * SECOND, 0, Some(0), true), part(second_start, 3, Some(5), false)].concat();
        for format in [Format::Chapter10, Format::Log, Format::Pcapng] {
            for bytes in [&recording, &convert(&recording[..], format).0] {
                assert_eq!(sorted_between(bytes, "from=0.15 to=5.15"), [2, 3, 4], "{second_start} {format:?}");
            }
        }
    }
    // Without a time of day, the second follows the first at once.
    for (second_start, has_setup) in [(SECOND, false), (100 * SECOND, true)] {
        let recording = [part(100 * SECOND, 0, None, true), part(second_start, 3, None, has_setup)].concat();
        assert_eq!(sorted_between(&recording, "from=0.15 to=0.35"), [2, 3, 4]);
    }
    let (first, second) = (part(100 * SECOND, 0, Some(0), true), part(SECOND, 3, Some(5), false));
    let on_its_way =
        [&first, &second[..36], &Packet::one(100 * SECOND + 3 * SECOND / 10, 9).bytes(), &second[36..]].concat();
    assert_eq!(read(&on_its_way).0[3..5], ["001:12:00:00.30", "001:12:00:05.00"]);
    let stale = [part(100 * SECOND, 0, Some(0), true), part(SECOND, 3, None, false)].concat();
    assert_eq!(read(&stale).0[2..4], ["001:12:00:00.20", ""]);
}
