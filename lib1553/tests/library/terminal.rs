//! The remote terminal, in every buffer mode.

use lib1553::mock::Variant;
use lib1553::rt::{Buffering, Config, Event, Received, RemoteTerminal, Target};
use lib1553::{Bus, Direction, Error, ModeCode, StatusFlags};

use crate::preempted::{Preempted, STALLS, Stalls, cases};
use crate::support::{NOTHING, Tester, is_never_stale, ms, rt, sa, sender, us};
use crate::variants::{has, shortened};

const MODES: [Buffering; 5] =
    [Buffering::Single, Buffering::Indexed, Buffering::PingPong, Buffering::Circular1, Buffering::Circular2];

fn config(mode: Buffering) -> Config {
    Config::new(rt(5)).buffering(mode)
}

fn start(config: &Config) -> (RemoteTerminal, Tester) {
    let bus = crate::variants::bus();
    (RemoteTerminal::new(bus.card().unwrap(), config).unwrap(), Tester::new(&bus))
}

fn events(terminal: &mut RemoteTerminal) -> Vec<Event> {
    std::iter::from_fn(|| terminal.poll().unwrap()).collect()
}

fn received(events: &[Event]) -> Vec<Received> {
    events.iter().filter_map(|event| if let Event::Received(message) = event { Some(*message) } else { None }).collect()
}

#[test]
fn a_message_arrives_with_how_it_came() {
    for mode in MODES {
        let (mut terminal, mut tester) = start(&config(mode));
        // Enough rounds to go round every ring several times.
        for round in 0..shortened(150, 40) {
            for (message, line, broadcast, rt_to_rt) in [
                ("c2862 1 2", Bus::A, false, false),
                ("cF862 1 2", Bus::B, true, false),
                ("c2862 c3442 _4 c3000 1 2", Bus::B, false, true),
            ] {
                let tag = terminal.time_tag().unwrap();
                tester.line = line;
                tester.say(message);
                let [Event::Received(got)] = events(&mut terminal)[..] else {
                    panic!("{mode:?}, round {round}: {message}")
                };
                assert_eq!((got.subaddress, &got.data[..]), (sa(3), &[1, 2][..]));
                assert!(got.time_tag - tag <= if has(Variant::TagAtMessageEnd) { 3 } else { 0 });
                assert_eq!((got.bus, got.broadcast, got.rt_to_rt), (line, broadcast, rt_to_rt), "{mode:?}");
            }
        }
    }
}

#[test]
fn each_mode_keeps_as_many_messages_as_it_promises_and_reports_an_overrun() {
    for (mode, kept) in MODES.into_iter().zip([1, 4, 2, 4, 3]) {
        // A row is rewound only when it is used up, so it has its whole depth only then.
        let rounds = if mode == Buffering::Indexed { 1 } else { 5 };
        for (sent, round) in [kept, kept + 6].into_iter().flat_map(|sent| (0..rounds).map(move |round| (sent, round))) {
            let (mut terminal, mut tester) = start(&config(mode).depth(4));
            let mut send = |word: u16| _ = tester.say(&format!("c2820{}", format!(" {word}").repeat(32)));
            // Earlier messages move the start to each place in the ring.
            (0..round).for_each(|_| (send(99), _ = events(&mut terminal)).0);
            (0..sent).for_each(&mut send);
            let (found, case) = (events(&mut terminal), format!("{mode:?}, {sent} sent after {round}"));
            let words: Vec<_> = received(&found).iter().map(|message| message.data[31]).collect();
            let lost = found
                .iter()
                .filter(|event| **event == Event::Lost(Target::Subaddress(Direction::Receive, sa(1))))
                .count();
            assert_eq!(terminal.device().health().lost_messages > 0, lost > 0, "{case}");
            if sent == kept {
                assert_eq!((words, lost), ((0..sent).collect(), 0), "{case}");
            } else {
                assert!(lost > 0 && words.is_sorted_by(|a, b| a < b), "{case}: {found:?}");
            }
            send(7);
            assert!(matches!(events(&mut terminal)[..], [Event::Received(next)] if next.data == [7; 32]), "{case}");
        }
    }
}

#[test]
fn a_late_host_loses_nothing_where_a_message_ends_exactly_at_the_bottom_of_a_ring() {
    for lag in 1..=4 {
        let (mut terminal, mut tester) = start(&config(Buffering::Circular1).depth(4));
        let mut found = Vec::new();
        for word in 0..24 {
            tester.say(&format!("c2820{}", format!(" {word:04X}").repeat(32)));
            if word % lag == lag - 1 {
                found.extend(events(&mut terminal));
            }
        }
        assert!(found.len() == 24 && received(&found).iter().map(|message| message.data[31]).eq(0..24), "lag {lag}");
    }
}

#[test]
fn a_prompt_host_loses_nothing_wherever_a_message_lies_across_the_bottom_of_a_ring() {
    for first_words in 1..32 {
        let (mut terminal, mut tester) = start(&config(Buffering::Circular1).depth(4));
        // Five full messages and two short ones end at each place near the bottom.
        for words in [32, 32, 32, 32, 32, first_words, 1].into_iter().chain([32; 8]) {
            tester.say(&format!("c{:04X}{}", 0x2820 + words % 32, " 0007".repeat(words)));
            let found = events(&mut terminal);
            assert!(found.len() == 1 && received(&found).len() == 1, "{first_words}: {found:?}");
        }
    }
}

#[test]
fn a_sequence_is_transmitted_without_the_host_and_starts_anew_when_it_is_set() {
    let (mut terminal, mut tester) = start(&config(Buffering::Circular1).sequence(sa(2), 3));
    for (first, reads) in [(0, 3), (100, 1), (200, 3)] {
        terminal.set_sequence(sa(2), &Vec::from_iter(first..first + 96)).unwrap();
        let read: Vec<_> = (0..reads).flat_map(|_| tester.say("c2C40").split_off(1)).collect();
        assert_eq!(read, Vec::from_iter(first..first + 32 * reads));
    }
    assert!(terminal.set_sequence(sa(2), &[0; 97]).is_err() && terminal.set_sequence(sa(3), &[0]).is_err());
    assert!(terminal.set_data(sa(2), &[0]).is_err());
}

#[test]
fn data_that_is_set_during_a_read_is_what_the_next_read_gets() {
    for mode in MODES {
        let (mut terminal, mut tester) = start(&config(mode));
        tester.start("c2C40");
        tester.bus.run_for(us(200));
        terminal.set_data(sa(2), &[7]).unwrap();
        tester.bus.run_for(ms(5));
        tester.heard();
        assert_eq!(tester.say("c2C41"), [0x2800, 7], "{mode:?}");
    }
}

#[test]
fn after_a_log_overrun_the_buffers_still_give_everything_in_order() {
    for mode in [Buffering::Indexed, Buffering::Circular1, Buffering::Circular2] {
        let (mut terminal, mut tester) = start(&config(mode));
        for word in 0..40 {
            tester.say(&format!("c{:04X} {word:04X}", 0x2821 + word % 5 * 0x20));
        }
        let found = events(&mut terminal);
        assert_eq!(
            (found[0], found.len(), terminal.device().health().log_overruns),
            (Event::LogOverrun, 41, 1),
            "{mode:?}"
        );
        assert!(received(&found).iter().map(|message| message.data[0]).eq(0..40), "{mode:?}");
    }
}

#[test]
fn faulty_and_illegal_messages_are_reported_and_give_no_data() {
    for mode in MODES {
        let config = config(mode).legal(Direction::Transmit, sa(4), false).legal_broadcast(sa(1), false);
        let (mut terminal, mut tester) = start(&config.legal_mode_code(ModeCode::RESET, false));
        let (receive, transmit) =
            (Target::Subaddress(Direction::Receive, sa(1)), Target::Subaddress(Direction::Transmit, sa(4)));
        for (message, answer, event) in [
            ("c2822 1 2p", &NOTHING[..], Event::Invalid(receive)),
            ("c2822 1", &[], Event::Invalid(receive)),
            ("cF821 1", &[], Event::Illegal(receive)),
            ("c2C81", &[0x2C00], Event::Illegal(transmit)),
            ("c2C08", &[0x2C00], Event::Illegal(Target::ModeCode(ModeCode::RESET))),
        ] {
            assert_eq!((&tester.say(message)[..], events(&mut terminal)), (answer, vec![event]), "{mode:?}: {message}");
        }
        tester.say("c2821 3");
        assert_eq!(received(&events(&mut terminal))[0].data, [3]);
        let health = terminal.device().clear_health();
        assert_eq!((health.message_errors, health.illegal_commands, health.lost_messages), (2, 3, 0));
        assert_eq!(terminal.device().health(), Default::default());
    }
}

#[test]
fn a_message_that_is_abandoned_for_the_other_bus_does_not_tear_the_one_before() {
    for mode in MODES {
        let (mut terminal, mut tester) = start(&config(mode));
        tester.say("c2824 1 1 1 1");
        tester.start("c2824 2 2 2 2");
        tester.line = Bus::B;
        assert_eq!(tester.say("_45 c2C02"), [0x2800]);
        let found = events(&mut terminal);
        let lost = found.iter().any(|event| matches!(event, Event::Lost(_)));
        assert!(lost && received(&found).is_empty() || received(&found)[0].data == [1; 4], "{mode:?}: {found:?}");
    }
}

#[test]
fn broadcast_data_can_be_kept_apart() {
    for mode in [Buffering::Single, Buffering::Indexed, Buffering::PingPong] {
        let (mut terminal, mut tester) = start(&config(mode).separate_broadcast(true));
        for message in ["c2821 1", "cF821 2", "c2BC1 3", "cFBC1 4"] {
            tester.say(message);
        }
        let found: Vec<_> =
            received(&events(&mut terminal)).iter().map(|message| (message.data[0], message.broadcast)).collect();
        assert_eq!((found, tester.say("c2FC1")), (vec![(1, false), (2, true), (3, false), (4, true)], vec![0x2800, 3]));
    }
    let refused = RemoteTerminal::new(
        crate::variants::bus().card().unwrap(),
        &config(Buffering::Circular1).separate_broadcast(true),
    );
    assert!(matches!(refused, Err(Error::Invalid(_))));
}

#[test]
fn transmit_data_flags_and_wrap_around_work_in_every_mode() {
    for mode in MODES {
        let (mut terminal, mut tester) = start(&config(mode).data(sa(2), &[1, 2]).flags(StatusFlags::SERVICE_REQUEST));
        assert_eq!([tester.say("c2C43"), tester.say("c2C43")], [[0x2900, 1, 2, 0]; 2], "{mode:?}");
        terminal.set_flags(StatusFlags::SUBSYSTEM_FLAG | StatusFlags::TERMINAL_FLAG).unwrap();
        for word in 3..8 {
            terminal.set_data(sa(2), &[word]).unwrap();
            assert_eq!(tester.say("c2C42"), [0x2805, word, 0], "{mode:?}");
        }
        assert_eq!(events(&mut terminal), [Event::Transmitted(sa(2)); 7]);
        tester.say("c2BC2 1111 2222");
        assert_eq!([tester.say("c2FC2"), tester.say("c2FC2")], [[0x2805, 0x1111, 0x2222]; 2], "{mode:?}");
        let wrapped = events(&mut terminal);
        assert_eq!((wrapped.len(), &received(&wrapped)[0].data[..]), (3, &[0x1111, 0x2222][..]), "{mode:?}");
        assert!(terminal.set_flags(StatusFlags::MESSAGE_ERROR).is_err() && terminal.set_data(sa(2), &[0; 33]).is_err());
    }
}

#[test]
fn mode_commands_reach_the_host() {
    for mode in MODES {
        let (mut terminal, mut tester) = start(&config(mode));
        for (message, code, data, broadcast) in
            [("c2C01", 1, None, false), ("cF811 1234", 17, Some(0x1234), true), ("c2FE8", 8, None, false)]
        {
            tester.say(message);
            let [Event::Mode(got)] = events(&mut terminal)[..] else { panic!("{mode:?}: {message}") };
            assert_eq!((got.code.get(), got.data, got.broadcast), (code, data, broadcast));
        }
        terminal.set_vector_word(0xBEEF).unwrap();
        assert_eq!(
            (tester.say("c2C10"), events(&mut terminal)),
            (vec![0x2800, 0xBEEF], vec![Event::VectorTransmitted])
        );
    }
}

#[test]
fn the_host_can_sleep_until_the_interrupt_or_poll_without_any() {
    let (mut terminal, mut tester) =
        start(&config(Buffering::Circular1).quiet(Direction::Receive, sa(1)).quiet(Direction::Transmit, sa(1)));
    let end = tester.start("c2821 1 _100 c2C21 _100 c2841 2");
    assert!(matches!(terminal.wait(ms(10)).unwrap(), Some(Event::Received(message)) if message.data == [2]));
    assert_eq!(tester.bus.now(), end + us(24), "woken as its status word ends");
    assert_eq!((terminal.read(sa(1)).unwrap().unwrap().data[0], terminal.read(sa(1)).unwrap()), (1, None));
    assert_eq!([terminal.was_transmitted(sa(1)).unwrap(), terminal.was_transmitted(sa(1)).unwrap()], [true, false]);
    terminal.device().waker().wake();
    assert_eq!((terminal.wait(ms(10)).unwrap(), tester.bus.now()), (None, end + us(24)));
    tester.heard();
    let _device = terminal.stop().unwrap();
    assert_eq!(tester.say("c2C02"), NOTHING);
}

#[test]
fn buffers_that_do_not_fit_are_refused() {
    for mode in [Buffering::Indexed, Buffering::Circular1, Buffering::Circular2] {
        let refused = RemoteTerminal::new(crate::variants::bus().card().unwrap(), &config(mode).depth(255));
        assert!(matches!(refused, Err(Error::OutOfRam { .. })), "{mode:?}");
    }
}

/// Message `n` goes to one of two subaddresses, and has `n` in each of its words.
fn receive_under_stalls(mode: Buffering, stalls: Stalls, seed: u64) {
    const MESSAGES: u16 = 600;
    let (bus, mut rng, case) =
        (crate::variants::bus(), fastrand::Rng::with_seed(seed), format!("{mode:?}, {stalls:?}, seed {seed}"));
    let (card, switch) = Preempted::new(&bus, stalls, seed);
    let mut terminal = RemoteTerminal::new(card, &config(mode).depth(rng.u8(2..9))).unwrap();
    let sent: Vec<_> =
        (0..MESSAGES).map(|_| (rng.u8(1..3), if rng.bool() { rng.usize(1..4) } else { rng.usize(1..=32) })).collect();
    let command = |(subaddress, words): (u8, usize)| 0x2800 | u16::from(subaddress) << 5 | (words % 32) as u16;
    let _sender = sender(&bus, sent.iter().zip(0..).map(|(&message, n)| (command(message), vec![n; message.1])), false);
    let noisy = seed % 4 == 3;
    bus.set_word_error_rate(if noisy { 0.01 } else { 0.0 }, seed);
    switch.set(true);
    let mut found = Vec::new();
    let end = bus.now() + us(700) * MESSAGES.into();
    while bus.now() < end {
        found.extend(terminal.wait(ms(1)).unwrap_or_else(|error| panic!("{case}: {error}")));
    }
    switch.set(false);
    found.extend(events(&mut terminal));
    for subaddress in 1..3 {
        let got: Vec<_> = received(&found).into_iter().filter(|message| message.subaddress == sa(subaddress)).collect();
        for message in &got {
            let n = message.data[0];
            let genuine =
                sent.get(usize::from(n)).is_some_and(|&(to, words)| to == subaddress && message.data == vec![n; words]);
            assert!(genuine, "{case}: {message:?} was never sent");
        }
        let disorder = got.windows(2).find(|pair| pair[0].data[0] >= pair[1].data[0]);
        assert_eq!(disorder, None, "{case}");
        let lost = Event::Lost(Target::Subaddress(Direction::Receive, sa(subaddress)));
        let is_ring = matches!(mode, Buffering::Circular1 | Buffering::Circular2);
        let told = noisy || found.contains(&lost) || (!is_ring && found.contains(&Event::LogOverrun));
        assert!(told || got.len() == sent.iter().filter(|(to, _)| *to == subaddress).count(), "{case}: a silent loss");
    }
}

/// Cases in which a faulty or stray message's data lay beyond the chip's pointer.
const ONCE_TORN: [(Stalls, u64); 2] = [(STALLS[2], 31), (STALLS[0], 56)];

macro_rules! under_stalls {
    ($($name:ident: $mode:ident;)*) => {
        $(#[test] fn $name() { cases(8).chain(ONCE_TORN.into_iter().filter(|_| crate::variants::round().is_none())).for_each(|(stalls, seed)| receive_under_stalls(Buffering::$mode, stalls, seed)); })*
    };
}

// Whatever is delivered is whole, new and in order, and no loss is silent.
under_stalls! {
    a_single_buffer_under_stalls: Single;
    indexed_buffers_under_stalls: Indexed;
    ping_pong_buffers_under_stalls: PingPong;
    circular_mode_1_under_stalls: Circular1;
    circular_mode_2_under_stalls: Circular2;
}

#[test]
fn transmit_data_is_never_torn() {
    for (mode, (stalls, seed)) in MODES.into_iter().flat_map(|mode| cases(2).map(move |case| (mode, case))) {
        let (bus, mut rng) = (crate::variants::bus(), fastrand::Rng::with_seed(seed));
        let (card, switch) = Preempted::new(&bus, stalls, seed);
        let mut terminal = RemoteTerminal::new(card, &config(mode)).unwrap();
        let (tap, _reader) = (bus.tap().unwrap(), sender(&bus, [(0x2C20, vec![])], true));
        switch.set(true);
        for word in 1..=300 {
            terminal.set_data(sa(1), &[word; 32]).unwrap();
            bus.run_for(us(rng.u64(..3) * rng.u64(..400)));
        }
        bus.run_for(ms(2));
        let data: Vec<_> = tap.map(|message| message.parts().data.to_vec()).collect();
        assert!(data.iter().all(|words| *words == [words[0]; 32]), "{mode:?}, {stalls:?}, seed {seed}: torn");
        assert!(is_never_stale(data.iter().map(|words| words[0]), 300), "{mode:?}, {stalls:?}, seed {seed}: stale");
    }
}
