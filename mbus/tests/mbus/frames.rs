use std::time::Duration;

use measurement_bus::Line;
use measurement_bus::frame::{Commutation, Error, Generator, Schedule, Slot, Table};
use measurement_bus::packet::Command;
use measurement_bus::simulation::{BitRate, Stuck};

use crate::slave;

const MIXED: &str = include_str!("../fixtures/v1/mixed.toml");

fn schedule(text: &str) -> Result<Schedule, Error> {
    Schedule::new(Table::from_toml(text)?)
}

fn example_with(old: &str, new: &str) -> Result<Schedule, Error> {
    assert!(Table::EXAMPLE.contains(old));
    schedule(&Table::EXAMPLE.replace(old, new))
}

fn words(generator: &mut Generator) -> Vec<u16> {
    generator.next_minor_frame().iter().map(|word| word.unwrap()).collect()
}

fn commands(slot: &Slot) -> String {
    let show = |(_, command): (_, Command)| match command {
        Command::SampleChannel { channel } | Command::SendLastSample { channel } => {
            format!("{} {channel}", command.mnemonic())
        }
        other => panic!("{other:?}"),
    };
    slot.commands().map(show).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_example_gives_its_frame() {
    let mut generator = Generator::new(schedule(Table::EXAMPLE).unwrap());
    for _ in 0..2 {
        assert_eq!(words(&mut generator), [0xEB, 0x90, 0, 0, 1, 2, 3, 4, 6, 0, 1, 2]);
        assert_eq!(words(&mut generator), [0xEB, 0x90, 1, 0, 1, 2, 3, 5, 7, 0, 1, 2]);
        assert_eq!(words(&mut generator), [0xEB, 0x90, 2, 0, 1, 2, 3, 4, 8, 0, 1, 2]);
        assert_eq!(words(&mut generator), [0xEB, 0x90, 3, 0, 1, 2, 3, 5, 9, 0, 1, 2]);
    }
    // One word for the reset, and not a bit of drift.
    assert_eq!(generator.bus_mut().now(), Duration::from_micros(8 * (1 + 96)));
}

#[test]
fn the_example_gives_its_command_sequence_and_loads() {
    let schedule = schedule(Table::EXAMPLE).unwrap();
    let first = schedule.minor_frames().next().unwrap();
    let expected =
        "SCH 0|SCH 1|SCH 2|SLS 0 SCH 3|SLS 1 SCH 4|SLS 2 SCH 6|SLS 3 SCH 0|SLS 4 SCH 1|SLS 6 SCH 2|SLS 0|SLS 1|SLS 2";
    assert_eq!(first.iter().map(commands).collect::<Vec<_>>().join("|"), expected);
    let load = |word: usize| format!("{} {:.2}", first[word].bits(), schedule.usage_percent(first[word].bits()));
    assert_eq!([0, 3, 9].map(load), ["32 33.33", "80 83.33", "48 50.00"]);
    let kinds: Vec<_> = schedule.table().channels().map(|(_, _, kind)| kind).collect();
    let expected =
        [&[Commutation::Super; 3][..], &[Commutation::Regular], &[Commutation::SuperSub; 2], &[Commutation::Sub; 4]];
    assert_eq!(kinds, expected.concat());
}

#[test]
fn the_lowest_rate_that_a_refusal_names_is_enough() {
    let at = |kbps| {
        Schedule::new(Table::from_toml(Table::EXAMPLE).unwrap().with_bus_rate(BitRate::from_kbps(kbps).unwrap()))
    };
    let Err(Error::Overloaded { minor_frame: 0, word, needed_bits: 88, available_bits: 87, needed_rate_kbps, .. }) =
        at(10_999)
    else {
        panic!("not refused");
    };
    assert_eq!((word.as_str(), needed_rate_kbps), ("D0", 11_000));
    let mut generator = Generator::new(at(11_000).unwrap());
    assert_eq!(words(&mut generator).len(), 12);
    assert_eq!(generator.bus_mut().now(), Duration::from_micros(8 * (1 + 12)));
}

#[test]
fn three_kinds_of_slave_share_a_frame() {
    let mut generator = Generator::new(schedule(MIXED).unwrap());
    assert_eq!(words(&mut generator), [0xFE6B, 0x2840, 0, 0x100, 0xA5A5, 0x001, 0x102, 0x200, 0x203, 0x304, 0x101]);
    assert_eq!(words(&mut generator), [0xFE6B, 0x2840, 1, 0x102, 0xA5A5, 0x405, 0x506, 0x000, 0x607, 0x708, 0x103]);
    assert_eq!(words(&mut generator)[5], 0x809);
}

/// Whatever is accepted must run on the lines: on time, and with every sample fresh and in order.
#[test]
fn every_accepted_table_runs_without_a_fault() {
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(7), 0);
    for _ in 0..300 {
        let channels: Vec<u8> = (0..random.usize(1..8)).map(|_| random.u8(0..12)).collect();
        let (bus, telemetry, conversion) = (random.u32(6_000..20_000), random.u32(700..1500), random.f64() * 30.0);
        let text = format!(
            "bus_rate_kbps = {bus}\ntelemetry_rate_kbps = {telemetry}\nword_bits = 8\nwords = {channels:?}\n\
             [[slave]]\naddress = 9\nkind = 'Analog'\nconversion_us = {conversion}\nstep = 1"
        );
        let Ok(schedule) = schedule(&text) else { continue };
        accepted += 1;
        let (mut generator, mut next): (_, [u16; 12]) = (Generator::new(schedule), std::array::from_fn(|n| n as u16));
        let mut ends = Vec::new();
        for _ in 0..4 {
            for (&channel, word) in channels.iter().zip(generator.next_minor_frame()) {
                assert_eq!(*word, Some(next[usize::from(channel)]), "{text}");
                next[usize::from(channel)] += 1;
            }
            ends.push(generator.bus_mut().now().as_secs_f64());
        }
        let ideal = 3.0 * 8.0 * channels.len() as f64 / (f64::from(telemetry) * 1e3);
        assert!((ends[3] - ends[0] - ideal).abs() < 1.1e-3 / f64::from(bus), "{text}");
    }
    assert!((50..280).contains(&accepted), "{accepted}");
}

#[test]
fn a_lost_sample_command_never_yields_the_sample_before() {
    let mut generator = Generator::new(schedule(Table::EXAMPLE).unwrap());
    generator.next_minor_frame();
    generator.bus_mut().flip_bit_after(10);
    let missing: Vec<_> = generator.next_minor_frame().iter().map(Option::is_none).collect();
    assert_eq!(missing, (0..12).map(|word| word == 3).collect::<Vec<_>>());
    assert_eq!((generator.counters().timeouts, generator.counters().missing_words), (1, 1));
}

#[test]
fn random_errors_cost_words_but_cut_nobody_off() {
    let mut generator = Generator::new(schedule(Table::EXAMPLE).unwrap());
    generator.bus_mut().set_bit_error_rate(0.002, 3);
    for frame in 0..100 {
        let sent = [0xEB, 0x90, frame % 4, 0, 1, 2, 3, 4 + frame % 2, 6 + frame % 4, 0, 1, 2];
        let wrong =
            generator.next_minor_frame().iter().zip(sent).any(|(word, sent)| word.is_some_and(|word| word != sent));
        assert!(!wrong || generator.counters().undetected > 0);
    }
    let counters = generator.counters();
    assert!(counters.timeouts > 20 && counters.damaged > 20 && counters.missing_words < 200, "{counters:?}");
    assert_eq!(generator.bus_mut().cut_off().count(), 0);
}

#[test]
fn a_guardian_saves_the_other_slaves_words() {
    for (guarded, missing) in [(true, 2), (false, 15)] {
        let mut generator = Generator::new(schedule(MIXED).unwrap());
        generator.bus_mut().set_guarded(guarded);
        assert!(generator.bus_mut().stick(slave(2), Stuck { line: Line::Data, high: true, from: Duration::ZERO }));
        generator.next_minor_frame();
        generator.next_minor_frame();
        assert_eq!(generator.counters().missing_words, missing);
    }
}

#[test]
fn refusals_name_the_cause() {
    for (old, new, cause) in [
        ("conversion_us = 16", "conversion_us = 60", "channel 1:0 does not fit"),
        ("[0, 1, 2, 3,", "[0, 0, 2, 3,", "comes back after 1"),
        ("[4, 5]", "[]", "line 11"),
        ("[4, 5]", "[4, [5, 6]]", "a list in a list"),
        ("[4, 5]", "256", "a channel 0 to 255"),
        ("[4, 5]", "'2:0'", "word D4: no [[slave]] has address 2"),
        ("[4, 5]", &format!("{:?}", [4; 65]), "within 256 minor frames"),
        ("12000", "40001", "1 to 40000"),
        ("word_bits = 8", "word_bits = 7", "does not fit a word of 7 bits"),
        ("address = 1", "address = 15", "1 to 14"),
        ("conversion_us = 16", "conversion_us = nan", "out of range"),
        ("\"analogue\"\nconversion_us = 16", "'serial'", "blocks of 128 bits"),
        ("version = 1", "version = 2\nnew = 1", "version 1 of the format, not 2"),
        ("counter", "count", "unknown field `count`"),
    ] {
        let message = example_with(old, new).unwrap_err().to_string();
        assert!(message.contains(cause), "{new}: {message}");
    }
}
