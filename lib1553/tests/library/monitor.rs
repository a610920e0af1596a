//! The monitor, against a tap that knows what was really on the bus.

use std::time::Duration;

use lib1553::bc::BusController;
use lib1553::mock::{Tap, Variant, VirtualBus};
use lib1553::monitor::{Config, Event, Monitor};
use lib1553::rt::{self, RemoteTerminal};
use lib1553::{Bus, Destination, Message};

use crate::preempted::{Preempted, Stalls, cases};
use crate::support::{Raw, Tester, ms, rt, sender, terminal, us};
use crate::variants::{has, shortened};
use crate::wire::ten_formats;

fn start(bus: &VirtualBus, config: &Config) -> Monitor {
    Monitor::new(bus.card().unwrap(), config).unwrap()
}

fn events(monitor: &mut Monitor) -> Vec<Event> {
    std::iter::from_fn(|| monitor.poll().unwrap()).collect()
}

fn messages(monitor: &mut Monitor) -> Vec<Message> {
    events(monitor)
        .into_iter()
        .map(|event| if let Event::Message(message) = event { message } else { panic!("{event:?}") })
        .collect()
}

/// The card's resolution, and for a time that is worked out from a message's end, its response times.
fn resolution() -> Duration {
    us(if has(Variant::TagAtMessageEnd) { 64 + 2 * 12 } else { 64 })
}

/// Whether `seen` is `real`, at that resolution.
fn is_same(seen: &Message, real: &Message) -> bool {
    (seen.words(), seen.bus, seen.rt_to_rt) == (real.words(), real.bus, real.rt_to_rt)
        && real.time.checked_sub(seen.time).is_some_and(|early| early < resolution())
}

/// RT 5 under the heaviest load: 1,000 different messages of every length, back to back, for ever.
fn full_load(bus: &VirtualBus, seed: u64) -> (RemoteTerminal, Raw) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let messages = (0..1_000).map(|n| match (rng.u8(..8), rng.u16(1..=32)) {
        // Two equal messages within one tick could not be told apart.
        (0, _) => ([0x2C02, 0x2FE2][n % 2], vec![]),
        (1, words) => (0x2C40 | (words % 32), vec![]),
        (2, words) => (0x4820 | (words % 32), vec![rng.u16(..); words.into()]),
        (_, words) => (0x2820 | (words % 32), (0..words).map(|_| rng.u16(..)).collect()),
    });
    (terminal(bus, 5), sender(bus, messages, true))
}

#[test]
fn the_ten_formats_are_recorded_word_for_word() {
    let bus = crate::variants::bus();
    let (_terminals, mut monitor) = ([5, 6].map(|address| terminal(&bus, address)), start(&bus, &Config::new()));
    let mut bc = BusController::new(bus.card().unwrap()).unwrap();
    for (format, transfer, words) in ten_formats() {
        bc.transfer(transfer).unwrap();
        let [message] = messages(&mut monitor)[..] else { panic!("{format:?}") };
        assert_eq!((message.words(), message.format(), message.errors.bits()), (words, Some(format), 0));
    }
}

#[test]
fn a_faulty_message_has_exactly_the_words_that_were_on_the_bus() {
    let cases = [
        ("c3423", &[0x3423][..], "no_response"),
        ("c2822 0 0", &[0x2822, 0, 0], "no_response"),
        ("c2823 1", &[0x2823, 1], "no_response word_count"),
        ("c2821 1 2", &[0x2821, 1, 2], "no_response word_count"),
        ("c2C23 _4 c2800 0 FFFF", &[0x2C23, 0x2800, 0, 0xFFFF], "word_count"),
        ("c2C21 _4 c2800 1 2", &[0x2C21, 0x2800, 1, 2], "word_count"),
        ("c2C22 _4 c2800 1p 2", &[0x2C22, 0x2800, 1, 2], "invalid_word"),
        ("c2C21 _4 c3000 1", &[0x2C21, 0x3000, 1], "format"),
        ("c2C22 _4 c2800 1 _4 2", &[0x2C22, 0x2800, 1, 2], "format"),
        ("c2821 c3441", &[0x2821, 0x3441], "no_response"),
        ("c2821 c3441 _4 c3000 1", &[0x2821, 0x3441, 0x3000, 1], "no_response"),
        ("cF822 1", &[0xF822, 1], "word_count"),
        ("c2C22 _4 c2808", &[0x2C22, 0x2808], ""),
        ("c2C22 _4 c2C00", &[0x2C22, 0x2C00], ""),
    ];
    // The ring is small, so that each case also meets blocks and data that others have used.
    for batch in [1, 5] {
        let bus = crate::variants::bus();
        let (mut monitor, mut tester) = (start(&bus, &Config::new().capacity(33)), Tester::new(&bus));
        for cases in cases.repeat(9).chunks(batch) {
            cases.iter().for_each(|(message, ..)| _ = tester.say(message));
            let seen = messages(&mut monitor);
            assert_eq!(seen.len(), cases.len());
            for (seen, (message, words, errors)) in seen.iter().zip(cases) {
                let names: Vec<_> = seen.errors.names().skip(1).collect();
                assert_eq!((seen.words(), &*names.join(" ")), (*words, *errors), "{message}");
            }
        }
    }
}

#[test]
fn the_filter_passes_either_terminal_of_a_message() {
    let bus = crate::variants::bus();
    let config = Config::new().terminals([rt(6).into(), rt(17).into(), Destination::Broadcast]);
    let (mut monitor, mut tester) = (start(&bus, &config), Tester::new(&bus));
    ["c2C02", "c3402", "c8C02", "c0C02", "cFC01", "c2821 c3441", "c2821 c3C41"]
        .into_iter()
        .for_each(|message| _ = tester.say(message));
    assert_eq!(
        messages(&mut monitor).iter().map(|m| m.words()[0]).collect::<Vec<_>>(),
        [0x3402, 0x8C02, 0xFC01, 0x2821]
    );
}

#[test]
fn times_stay_right_across_silences_longer_than_the_time_tag() {
    let bus = crate::variants::bus();
    let (mut monitor, mut tester) = (start(&bus, &Config::new()), Tester::new(&bus));
    // The tag wraps after 4,194,304 us.
    for silence in [1, 4_193_000, 4_194_304 - 820, 4_195_000, 3 * 4_194_304, shortened(3_600, 20) * 1_000_000] {
        assert_eq!(monitor.wait(us(silence)).unwrap(), None);
        let sent = bus.now();
        tester.say("cFC01");
        let [message] = messages(&mut monitor)[..] else { panic!("after {silence} us") };
        assert!(sent - message.time < resolution(), "after {silence} us");
    }
}

#[test]
fn a_host_that_sleeps_through_a_wrap_gets_the_right_time_or_is_told() {
    let bus = crate::variants::bus();
    let (mut monitor, mut tester) = (start(&bus, &Config::new()), Tester::new(&bus));
    for (before, after, certain) in [(2_000, 2_000, true), (4_000, 100, true), (9_000, 10, false), (10, 9_000, false)] {
        bus.run_for(ms(before));
        let sent = bus.now();
        tester.say("cFC01");
        bus.run_for(ms(after));
        match events(&mut monitor)[..] {
            [Event::Message(message)] => assert!(sent - message.time < resolution()),
            [Event::TimeUncertain, Event::Message(_)] => assert!(!certain),
            ref other => panic!("{other:?}"),
        }
    }
}

#[test]
fn one_card_is_terminal_and_monitor_at_once() {
    let bus = crate::variants::bus();
    let mut both = RemoteTerminal::new(bus.card().unwrap(), &rt::Config::new(rt(5)).monitor(Config::new())).unwrap();
    let (mut tester, mut tap) = (Tester::new(&bus), bus.tap().unwrap());
    tester.line = Bus::B;
    // The broadcast reloads the time tag, which the terminal and the monitor share.
    for (message, own, monitored) in
        [("c2821 1", 1, 0), ("c3021 2 _4 c3000", 0, 1), ("cF811 9000", 1, 1), ("c3402", 0, 1)].repeat(3)
    {
        tester.say(message);
        let (real, mut counts) = (tap.next().unwrap(), (0, 0));
        while let Some(event) = both.wait(ms(50)).unwrap() {
            let rt::Event::Monitor(Event::Message(seen)) = event else {
                counts.0 += 1;
                continue;
            };
            assert_eq!(seen.words(), real.words());
            assert!(seen.time.abs_diff(real.time) <= us(128), "{seen:?} was at {:?}", real.time);
            counts.1 += 1;
        }
        assert_eq!(counts, (own, monitored), "{message}");
    }
}

/// Checks each message against the tap for `seconds`, with the host away for 50 ms of each.
fn lose_nothing(bus: &VirtualBus, mut monitor: Monitor, mut tap: Tap, seconds: u64) -> u64 {
    let mut count = 0;
    for second in 1..=seconds {
        bus.run_for(ms(50));
        while let Some(event) = monitor.wait(Duration::from_secs(second).saturating_sub(bus.now())).unwrap() {
            let real = tap.next().unwrap();
            assert!(matches!(event, Event::Message(seen) if is_same(&seen, &real)), "{event:?} is not {real:?}");
            count += 1;
        }
    }
    // The length of a faulty message may not be known until the next has ended.
    if let [real] = tap.by_ref().collect::<Vec<_>>()[..] {
        assert!(matches!(monitor.wait(ms(20)).unwrap(), Some(Event::Message(seen)) if is_same(&seen, &real)));
    } else {
        assert_eq!(monitor.poll().unwrap(), None);
    }
    assert_eq!(monitor.device().health().lost_messages, 0);
    count
}

#[test]
fn ten_minutes_at_full_load_with_stalls_of_50_ms_lose_nothing() {
    let bus = crate::variants::bus();
    let (monitor, tap, _load) = (start(&bus, &Config::new()), bus.tap().unwrap(), full_load(&bus, 1));
    let seconds = shortened(600, 1);
    assert!(lose_nothing(&bus, monitor, tap, seconds) > 2_600 * seconds);
}

#[test]
fn neither_do_the_shortest_messages() {
    for (command, data) in [(0x2C02, vec![]), (0x4C02, vec![]), (0xF821, vec![1])] {
        let bus = crate::variants::bus();
        let (monitor, tap, _terminal) = (start(&bus, &Config::new()), bus.tap().unwrap(), terminal(&bus, 5));
        let _sender = sender(&bus, [(command, data)], true);
        let seconds = shortened(5, 1);
        assert!(lose_nothing(&bus, monitor, tap, seconds) > 18_000 * seconds);
    }
}

#[test]
fn an_overrun_is_reported_with_the_number_lost() {
    for (sent, log_overruns) in [(17, false), (32, false), (100, false), (1_000, true)] {
        let bus = crate::variants::bus();
        let (mut monitor, mut tester) = (start(&bus, &Config::new().capacity(16)), Tester::new(&bus));
        (0..sent).for_each(|_| _ = tester.say("cF821 1"));
        match events(&mut monitor)[..] {
            [Event::Overrun(lost)] if !log_overruns => {
                assert_eq!((lost, monitor.device().health().lost_messages), (sent, sent))
            }
            [Event::LogOverrun, Event::Overrun(lost)] if log_overruns => assert!(lost <= sent),
            ref other => panic!("{sent}: {other:?}"),
        }
        tester.say("cF821 2");
        assert_eq!(messages(&mut monitor)[0].words(), [0xF821, 2]);
    }
}

#[test]
fn the_number_lost_is_exact_wherever_in_the_ring_the_overrun_begins_and_ends() {
    for (read, unread) in (0..8).flat_map(|read| (8..24).map(move |unread| (read, unread))) {
        let bus = crate::variants::bus();
        let (mut monitor, mut tester) = (start(&bus, &Config::new().capacity(8)), Tester::new(&bus));
        for _ in 0..2 {
            for _ in 0..read {
                tester.say("cF821 1");
                assert_eq!(messages(&mut monitor).len(), 1);
            }
            (0..unread).for_each(|_| _ = tester.say("cF821 1"));
            assert_eq!(events(&mut monitor), [Event::Overrun(unread)], "after {read}");
        }
    }
}

#[test]
fn a_faulty_message_gets_no_words_of_the_one_under_way() {
    for next in ["c2830 A A A A A A A A A A A A A A A A _4 c2800", "c2C02 _11 c2800"] {
        let bus = crate::variants::bus();
        let (mut monitor, mut tester) = (start(&bus, &Config::new()), Tester::new(&bus));
        tester.say("c2824 1 2");
        let end = tester.start(next);
        bus.run_until(end - us(10));
        let mut seen = messages(&mut monitor);
        bus.run_for(ms(1));
        seen.extend(messages(&mut monitor));
        assert_eq!((seen.len(), seen[0].words()), (2, &[0x2824, 1, 2][..]));
    }
}

#[test]
fn beside_a_terminal_that_takes_no_broadcasts_they_are_still_recorded_whole() {
    let bus = crate::variants::bus();
    let config = rt::Config::new(rt(5)).broadcast(false).monitor(Config::new());
    let (mut both, mut tester) = (RemoteTerminal::new(bus.card().unwrap(), &config).unwrap(), Tester::new(&bus));
    tester.say("cF821 1 _4 c3402 _4 c3000");
    let mut recorded = Vec::new();
    while let Some(event) = both.poll().unwrap() {
        match event {
            rt::Event::Monitor(Event::Message(message)) => {
                recorded.push((message.words().to_vec(), message.errors.bits()))
            }
            other => panic!("{other:?}"),
        }
    }
    assert_eq!(recorded, [(vec![0xF821, 1], 0), (vec![0x3402, 0x3000], 0)]);
}

fn overrun(stalls: Stalls, seed: u64) -> u64 {
    let (bus, case) = (crate::variants::bus(), format!("{stalls:?}, seed {seed}"));
    let (card, switch) = Preempted::new(&bus, stalls, seed);
    let mut monitor = Monitor::new(card, &Config::new().capacity([40, 100, 300][seed as usize % 3])).unwrap();
    let (mut tap, _load) = (bus.tap().unwrap(), full_load(&bus, seed));
    let (mut announced, mut gone, mut warned) = (0, 0, false);
    let mut calm_rounds = 0;
    while calm_rounds < 500 {
        // The end is calm, to show that the monitor always recovers.
        calm_rounds += u32::from(bus.now() > ms(2_000));
        switch.set(calm_rounds == 0);
        match monitor.wait(ms(10)).unwrap_or_else(|error| panic!("{case}: {error}")) {
            Some(Event::Message(seen)) => {
                let missing = tap.position(|real| is_same(&seen, &real));
                let missing = missing.unwrap_or_else(|| panic!("{case}: {seen:?} is stale or half written")) as u64;
                assert!(missing == 0 || warned, "{case}: {missing} lost silently");
                (gone, warned) = (gone + missing, false);
                assert!(announced <= gone, "{case}: {gone} missing, {announced} announced");
            }
            Some(Event::Overrun(lost)) => (announced, warned) = (announced + lost, true),
            _ => {}
        }
    }
    assert!(tap.count() < 100, "{case}: it never recovered");
    gone
}

#[test]
fn under_any_stall_nothing_stale_or_half_written_is_given_and_no_loss_is_silent() {
    let gone: u64 = cases(9).map(|(stalls, seed)| overrun(stalls, seed)).sum();
    assert!(gone >= shortened(1, 0), "no case had an overrun");
}
