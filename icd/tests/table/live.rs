//! A table's terminals and its bus controller together on a virtual bus, judged by a tap.

use std::time::Duration;

use lib1553::Message;
use lib1553::bc::{BusController, Player, ScheduleFile, SlotNames};
use lib1553::mock::{Tap, Variant, VirtualBus};
use lib1553::rt::{self, Bank, Setup};
use mil1553_capture::Record;
use mil1553_icd::{Controller, Icd, Order, Terminals, Values};

use crate::{FORMATS, PLATFORM, assert_has, decoded, hex, read};

pub struct Bench<'a> {
    pub bus: VirtualBus,
    tap: Tap,
    bank: Bank,
    terminals: Terminals<'a>,
    pub player: Player,
    controller: Controller<'a>,
}

fn setups(icd: &Icd) -> Vec<Setup> {
    icd.terminals().into_iter().map(|address| Setup::new(rt::Config::new(address), &[]).unwrap()).collect()
}

impl<'a> Bench<'a> {
    pub fn new(icd: &'a Icd, bus: VirtualBus) -> Self {
        let mut setups = setups(icd);
        let (terminals, _) = Terminals::new(icd, &mut setups, &[]).unwrap();
        let started = setups.iter().map(|setup| (setup.config.address(), setup.start(bus.card().unwrap()).unwrap()));
        let bank = Bank::new(started.collect()).unwrap();
        let mut names = SlotNames::default();
        let mut file = ScheduleFile::parse(&icd.plan().unwrap().to_toml(&Values::new(icd)), &mut names).unwrap();
        let (controller, _) = Controller::new(icd, &mut file, &names, &[]).unwrap();
        let (card, tap) = (BusController::new(bus.card().unwrap()).unwrap(), bus.tap().unwrap());
        Self { player: Player::start(card, &file, names).unwrap(), bus, tap, bank, terminals, controller }
    }

    /// The messages of the next while, in which both hosts look at their cards each millisecond.
    pub fn run(&mut self, milliseconds: u32) -> Vec<Message> {
        for _ in 0..milliseconds {
            self.bus.run_for(Duration::from_millis(1));
            self.bank.idle(Duration::ZERO).unwrap();
            while let Some((rt, event)) = self.bank.poll() {
                self.terminals.follow(&mut self.bank, rt, &event.unwrap()).unwrap();
            }
            while let Some(event) = self.player.poll().unwrap() {
                self.controller.follow(&mut self.player, &event).unwrap();
            }
        }
        self.tap.by_ref().collect()
    }

    fn tell_terminals(&mut self, line: &str) -> lib1553::control::Reply {
        self.terminals.obey(&mut self.bank, &Order::parse(line, str::parse).unwrap())
    }
}

fn of(messages: &[Message], command: u16) -> Vec<String> {
    messages.iter().filter(|message| message.words()[0] == command).map(|message| hex(message.words())).collect()
}

#[test]
fn the_example_on_every_variant_of_the_chip() {
    let icd = read(PLATFORM);
    let variants = Variant::all().map(VirtualBus::with_variants);
    for bus in [VirtualBus::new()].into_iter().chain(variants) {
        let chip = bus.variants();
        let messages = Bench::new(&icd, bus).run(1990);
        let attitudes: Vec<_> = (0..100).map(|count| format!("4C65 4800 FF06 449A 5000 0002 {count:04X}")).collect();
        assert_eq!(of(&messages, 0x4C65), attitudes, "{chip:?}");
        assert_eq!(of(&messages, 0x3022), ["3022 04E2 8000 3000"; 50], "{chip:?}");
        assert_eq!(of(&messages, 0x6442), ["6442 6000 027B 0208"; 2], "{chip:?}");
        assert_eq!(messages.len(), 152, "{chip:?}");
    }
}

#[test]
fn every_format_and_type_has_its_words_and_reads_back() {
    let icd = read(FORMATS);
    let messages = Bench::new(&icd, VirtualBus::new()).run(150);
    let seen: Vec<_> =
        messages.iter().map(|message| (hex(message.words()), decoded(&icd, &Record::from(message)))).collect();
    let first = [
        (
            "2831 C000 AFFF FE00 1825 5678 1234 5000 0004 A000 0004 0000 3FF8 0000 0000 0000 4F4B 2100 2800",
            "heading = -90 deg, nibble = 10, across = -2, radio = 18.25 MHz, swapped = 305419896, short = 10, \
             long = -12, double = 1.5, reply = \"OK!\"",
        ),
        ("2C45 2800 3132 3334 3536 3738 A12B", "digits = \"12345678\", crc = 41259"),
        ("2861 3C81 3800 0102 2800", "relayed = 258"),
        ("F923 0000 FFFF FFFF", "ticks = 0, mark = 65535, sum = 65535"),
        ("2811 0007 2800", "seconds = 7 s"),
        ("3C10 3800 0009", "request = 9"),
        ("FC01", ""),
        ("3CC2 3800 0001 0118", "page = power, volts = 28 V"),
    ];
    let mut second = first;
    second[3] = ("F923 0001 FFFF 0000", "ticks = 1, mark = 65535, sum = 0");
    second[7] = ("3CC2 3800 0002 0125", "page = heat, kelvin = 293 K");
    assert_eq!(Vec::from_iter(seen.iter().map(|(words, values)| (&words[..], &values[..]))), [first, second].concat());
}

#[test]
fn values_of_one_command_are_never_torn() {
    let icd = read("message,rt,sa,dir,rate,parameter,word,bits\nm,1,1,T,1000,head,1,32\n,,,,,tail,31,32");
    let mut bench = Bench::new(&icd, VirtualBus::new());
    for step in 1..300_u32 {
        // The message takes two thirds of its period, so most changes come while it is on the bus.
        bench.bus.run_for(Duration::from_micros(37));
        let value = step * 0x0001_0001;
        assert!(bench.tell_terminals(&format!("set head={value} tail={value}")).is_ok());
        let words: Vec<_> = bench.run(2).iter().map(|message| [2, 3, 32, 33].map(|at| message.words()[at])).collect();
        assert!(words.iter().all(|words| words == &[words[0]; 4]), "{words:04X?}");
        assert_eq!(words.last(), Some(&[step as u16; 4]));
    }
}

#[test]
fn a_refused_command_changes_nothing_and_raw_words_are_kept() {
    let icd = read(PLATFORM);
    let mut bench = Bench::new(&icd, VirtualBus::new());
    bench.run(10);
    assert_has(bench.tell_terminals("set pitch=1 gear=9").message(), "gear: 9 does not fit");
    assert_has(bench.tell_terminals("set pitch=1 angle=1").message(), "angle is in demand");
    assert_eq!(of(&bench.run(20), 0x4C65), ["4C65 4800 FF06 449A 5000 0002 0001"]);
    assert!(bench.tell_terminals("data 9 3 1111 2222 3333 FFFF 0000").is_ok());
    assert!(bench.tell_terminals("set gear=up").is_ok());
    assert_eq!(of(&bench.run(20), 0x4C65), ["4C65 4800 1111 2222 3333 FFFC 0002"]);
}

#[test]
fn terminals_take_only_their_own_values() {
    let icd = read(PLATFORM);
    let refusal = Terminals::new(&icd, &mut setups(&icd)[..1], &["pitch=1".into()]).unwrap_err();
    assert_has(&refusal.to_string(), "pitch is in attitude, which RT 9 sends");
    let refusal = Terminals::new(&icd, &mut setups(&read(FORMATS)), &[]).unwrap_err();
    assert_has(&refusal.to_string(), "the table has no RT 5");
}
