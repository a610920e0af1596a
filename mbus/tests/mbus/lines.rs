use std::cell::RefCell;
use std::io::{self, Write};
use std::rc::Rc;
use std::time::Duration;

use measurement_bus::modules::{Analogue, Digital, Serial};
use measurement_bus::packet::{Answer, Command, Destination};
use measurement_bus::simulation::{BitRate, Bus, Stuck};
use measurement_bus::{ExchangeError, Line, Lines, Master, Module};

use crate::{ANSWERS, BLOCK, COMMANDS, slave};

const ACK: Result<Option<Answer>, ExchangeError> = Ok(Some(Answer::Acknowledge));
const NAC: Result<Option<Answer>, ExchangeError> = Err(ExchangeError::Refused);

fn bus_with_two_digital_slaves() -> Bus {
    let mut bus = Bus::new(BitRate::MAX);
    bus.attach(slave(1), Digital::new([0x1111]));
    bus.attach(slave(2), Digital::new([0x2222]));
    bus
}

#[test]
fn fourteen_slaves_answer_for_themselves_and_reset_together() {
    let mut bus = Bus::new(BitRate::MAX);
    for n in 1..=14 {
        bus.attach(slave(n), Digital::new([n.into()]));
    }
    for n in 1..=14 {
        assert_eq!(
            bus.exchange(slave(n), Command::SendLastSample { channel: 0 }),
            Ok(Some(Answer::LastSample(n.into())))
        );
        assert_eq!(bus.exchange(slave(n), Command::WriteOutput { output: 0, data: n }), ACK);
        assert_eq!(bus.exchange(slave(n), Command::WriteConfiguration { address: 15, data: n }), ACK);
        assert_eq!(bus.exchange(slave(n), Command::Reset), NAC);
        assert_eq!(bus.exchange(slave(n), Command::SendConfiguration { address: 15 }), Ok(Some(Answer::Register(n))));
        assert_eq!(bus.module_mut::<Digital<1>>(slave(n)).unwrap().outputs, [n]);
    }
    assert_eq!(bus.exchange(Destination::Broadcast, Command::Reset), Ok(None));
    for n in 1..=14 {
        assert_eq!(bus.module_mut::<Digital<1>>(slave(n)).unwrap().outputs, [0]);
        assert_eq!(bus.exchange(slave(n), Command::SendConfiguration { address: 15 }), Ok(Some(Answer::Register(0))));
    }
    assert_eq!(bus.cut_off().count(), 0);
}

#[test]
fn an_analogue_sample_is_held_and_takes_its_conversion_time() {
    let mut bus = Bus::new(BitRate::from_kbps(1000).unwrap());
    bus.attach(slave(1), Analogue::<2, _>::new(Duration::from_micros(100), |_, now| now.as_micros() as u16));
    let fetch = Command::SendLastSample { channel: 1 };
    assert_eq!(bus.exchange(slave(1), Command::SampleChannel { channel: 1 }), ACK);
    assert_eq!(bus.exchange(slave(1), fetch), NAC);
    bus.idle(100);
    // One idle bit and the 20 of SCH, at 1 us each.
    assert_eq!(bus.exchange(slave(1), fetch), Ok(Some(Answer::LastSample(21))));
    for impossible in [
        Command::SendLastSample { channel: 0 },
        Command::SampleChannel { channel: 2 },
        Command::SendConfiguration { address: 16 },
        Command::SendSerial { channel: 0 },
    ] {
        assert_eq!(bus.exchange(slave(1), impossible), NAC, "{impossible:?}");
    }
}

#[test]
fn serial_blocks_pass_once_in_each_direction() {
    let mut bus = Bus::new(BitRate::MAX);
    bus.attach(slave(7), Serial::<2>::default());
    let (write, read) = (Command::WriteSerial { channel: 1, data: BLOCK }, Command::SendSerial { channel: 1 });
    assert_eq!([write, write, read].map(|command| bus.exchange(slave(7), command)), [ACK, NAC, NAC]);
    let port = bus.module_mut::<Serial<2>>(slave(7)).unwrap();
    port.received[1] = port.to_send[1].take();
    assert_eq!([read, read].map(|command| bus.exchange(slave(7), command)), [Ok(Some(Answer::Serial(BLOCK))), NAC]);
}

#[test]
fn an_absent_slave_times_out_after_four_bits() {
    let mut bus = bus_with_two_digital_slaves();
    assert_eq!(bus.exchange(slave(9), Command::Alive), Err(ExchangeError::Timeout));
    assert_eq!(bus.now(), Duration::from_nanos((1 + 12 + 4) * 25));
}

/// Gives one answer to everything, and counts what reaches it.
struct Scripted {
    answer: Answer,
    calls: usize,
}

impl Module for Scripted {
    fn execute(&mut self, _: Command, _: Duration) -> Option<Answer> {
        self.calls += 1;
        Some(self.answer)
    }

    fn reset(&mut self) {
        self.calls += 1;
    }
}

fn scripted_bus(answer: Answer) -> Bus {
    let mut bus = Bus::new(BitRate::MAX);
    (1..=14).for_each(|n| bus.attach(slave(n), Scripted { answer, calls: 0 }));
    bus
}

#[test]
fn no_slave_acts_on_a_command_with_one_bit_flipped_on_the_line() {
    let mut bus = scripted_bus(Answer::Acknowledge);
    for (command, to) in
        COMMANDS.into_iter().flat_map(|command| [(command, slave(5).into()), (command, Destination::Broadcast)])
    {
        for bit in 0..command.encode(to).len() {
            bus.flip_bit_after(bit as u64);
            let silence = if to == Destination::Broadcast { Ok(None) } else { Err(ExchangeError::Timeout) };
            assert_eq!(bus.exchange(to, command), silence, "{command:?} bit {bit}");
        }
    }
    assert_eq!(bus.bit_errors(), 2 * 308);
    assert!((1..=14).all(|n| bus.module_mut::<Scripted>(slave(n)).unwrap().calls == 0));
}

#[test]
fn the_master_takes_no_answer_with_one_bit_flipped_on_the_line() {
    for (answer, command) in ANSWERS.into_iter().zip([1, 5, 6, 7, 1].map(|code| COMMANDS[code])) {
        let mut bus = scripted_bus(answer);
        for bit in 0..answer.encode().len() {
            bus.flip_bit_after((command.encode(slave(5)).len() + bit) as u64);
            let outcome = bus.exchange(slave(5), command);
            assert!(matches!(outcome, Err(ExchangeError::Damaged(_))), "{answer:?} bit {bit}: {outcome:?}");
        }
        assert_eq!(bus.exchange(slave(5), command).ok().flatten().unwrap_or(Answer::NegativeAcknowledge), answer);
    }
}

#[test]
fn an_answer_of_the_wrong_kind_is_an_error() {
    let outcome = scripted_bus(Answer::Acknowledge).exchange(slave(1), Command::SendLastSample { channel: 0 });
    assert_eq!(outcome, Err(ExchangeError::Unexpected(Answer::Acknowledge)));
}

#[test]
fn the_master_always_finishes_whatever_is_on_the_lines() {
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..300 {
        let mut master = Master::default();
        master.start(slave(1), Command::Alive);
        let mut lines = |half: usize| match round % 3 {
            _ if half < 26 => Lines::default(),
            0 => Lines { clock: true, data: false },
            1 => Lines { clock: half.is_multiple_of(2), data: random.bool() },
            _ => Lines { clock: random.bool(), data: random.bool() },
        };
        assert!((0..400).any(|half| master.sense(lines(half)).is_some()));
    }
}

#[test]
fn a_stuck_line_kills_an_unguarded_bus() {
    for (line, high) in [(Line::Clock, true), (Line::Clock, false), (Line::Data, true), (Line::Data, false)] {
        let mut bus = bus_with_two_digital_slaves();
        bus.set_guarded(false);
        assert!(bus.stick(slave(2), Stuck { line, high, from: Duration::ZERO }));
        let error = if high { ExchangeError::Stuck(line) } else { ExchangeError::Timeout };
        assert_eq!(bus.exchange(slave(1), Command::Alive), Err(error));
    }
}

#[test]
fn the_guardian_cuts_off_the_faulty_module_whenever_it_fails() {
    let read = Command::SendLastSample { channel: 0 };
    for (line, high) in [(Line::Clock, true), (Line::Clock, false), (Line::Data, true), (Line::Data, false)] {
        for nanoseconds in (0..1300).step_by(10) {
            let mut bus = bus_with_two_digital_slaves();
            assert!(bus.stick(slave(2), Stuck { line, high, from: Duration::from_nanos(nanoseconds) }));
            let _spoilt = bus.exchange(slave(2), read);
            bus.idle(32);
            assert_eq!(bus.exchange(slave(1), read), Ok(Some(Answer::LastSample(0x1111))));
            assert_eq!(bus.exchange(slave(2), read), Err(ExchangeError::Timeout));
            assert!(bus.cut_off().eq([slave(2)]));
        }
    }
}

#[derive(Clone, Default)]
struct Shared(Rc<RefCell<Vec<u8>>>);

impl Write for Shared {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn the_dump_shows_five_phases_and_data_valid_at_falling_edges() {
    let (mut bus, sink) = (bus_with_two_digital_slaves(), Shared::default());
    bus.record_vcd(sink.clone());
    assert_eq!(bus.exchange(slave(1), Command::Alive), ACK);
    bus.flush_vcd().unwrap();
    let dump = String::from_utf8(sink.0.take()).unwrap();
    let (mut time, mut clock, mut data, mut bits, mut phases) = (0, false, '0', String::new(), Vec::new());
    for line in dump.lines() {
        match line {
            "0c" if clock => bits.push(data),
            "0d" | "1d" => data = line.chars().next().unwrap(),
            _ if line.starts_with('#') => time = line[1..].parse::<u64>().unwrap(),
            _ if line.ends_with(" p") => {
                phases.push((time / 25_000, u8::from_str_radix(&line[1..line.len() - 2], 2).unwrap()))
            }
            _ => {}
        }
        clock = (clock || line == "1c") && line != "0c";
    }
    assert_eq!(bits, concat!("0001", "0000", "0101", "0000", "0000", "0000"));
    assert_eq!(phases, [(0, 1), (1, 2), (13, 3), (15, 4), (27, 5)]);
    assert_eq!(time, 28 * 25_000);
}
