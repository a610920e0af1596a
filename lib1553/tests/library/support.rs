//! Shorthand for the tests.

use std::time::Duration;

use lib1553::mock::{BusWord, Defect, MockCard, Probe, SyncPattern, Tap, VirtualBus};
use lib1553::rt::{Config, RemoteTerminal};
use lib1553::{Bus, Card, Command, RtAddress, Subaddress, Transfer, WordCount};

pub const NOTHING: [u16; 0] = [];

pub const fn us(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

pub const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub fn rt(address: u8) -> RtAddress {
    RtAddress::new(address).unwrap()
}

pub fn sa(subaddress: u8) -> Subaddress {
    Subaddress::new(subaddress).unwrap()
}

pub fn count(words: u8) -> WordCount {
    WordCount::new(words).unwrap()
}

/// Puts a fault, given as text, on the bus.
pub fn inject(bus: &VirtualBus, fault: &str) {
    bus.inject(fault.parse::<lib1553::mock::Fault>().unwrap()).unwrap();
}

/// The words of each message that has ended since the last call.
pub fn traffic(tap: &mut Tap) -> Vec<Vec<u16>> {
    tap.map(|message| message.words().to_vec()).collect()
}

/// A mock card, driven through its registers and RAM.
pub struct Raw(pub MockCard);

impl Raw {
    pub fn new(bus: &VirtualBus) -> Self {
        Self(bus.card().unwrap())
    }

    pub fn get(&mut self, register: u8) -> u16 {
        self.0.read_register(register).unwrap()
    }

    pub fn set(&mut self, register: u8, value: u16) {
        self.0.write_register(register, value).unwrap();
    }

    pub fn peek<const N: usize>(&mut self, address: u16) -> [u16; N] {
        let mut words = [0; N];
        self.0.read_ram(address, &mut words).unwrap();
        words
    }

    pub fn poke(&mut self, address: u16, words: &[u16]) {
        self.0.write_ram(address, words).unwrap();
    }

    /// The pending interrupts, which are then cleared.
    pub fn take_pending(&mut self) -> u16 {
        let pending = self.get(4);
        self.get(0);
        pending
    }

    /// A running terminal with every interrupt on, its log at 0x0040 and its table at 0x0400.
    /// Descriptors that are left zero share one buffer at address 0.
    pub fn terminal(bus: &VirtualBus, operational: u16, control: u16) -> Self {
        let mut card = Self::new(bus);
        for (register, value) in [(1, operational), (3, 0xFFFF), (5, 0x0040), (8, 0x0400), (0, 0x8000 | control)] {
            card.set(register, value);
        }
        card
    }
}

/// A bus controller played word by word.
pub struct Tester {
    pub bus: VirtualBus,
    pub line: Bus,
    probe: Probe,
}

impl Tester {
    pub fn new(bus: &VirtualBus) -> Self {
        Self { bus: bus.clone(), line: Bus::A, probe: bus.probe().unwrap() }
    }

    /// Sends words written like `c2821 1111p _6 c2800`: `c` for a command sync, `p` for bad parity,
    /// `m` for bad encoding, `_6` for 6 us of silence. Gives the time at which they end.
    pub fn start(&mut self, text: &str) -> Duration {
        let mut time = self.bus.now();
        for item in text.split_whitespace() {
            if let Some(silence) = item.strip_prefix('_') {
                time += us(silence.parse().unwrap());
                continue;
            }
            let sync = if item.starts_with('c') { SyncPattern::COMMAND } else { SyncPattern::DATA };
            let value = u16::from_str_radix(item.trim_matches(['c', 'p', 'm']), 16).unwrap();
            let mut word = BusWord::new(time, self.line, sync, value);
            word.defect = match item.chars().last() {
                Some('p') => Some(Defect::Parity),
                Some('m') => Some(Defect::Manchester { bit: 3, high: true }),
                _ => None,
            };
            self.probe.send(word).unwrap();
            time += us(20);
        }
        time
    }

    /// What others have sent since the last call.
    pub fn heard(&mut self) -> Vec<BusWord> {
        std::iter::from_fn(|| self.probe.receive(self.line)).collect()
    }

    /// Sends the words, and gives the answer.
    pub fn say(&mut self, text: &str) -> Vec<u16> {
        let end = self.start(text);
        self.bus.run_until(end + us(800));
        self.heard().iter().map(|word| word.value).collect()
    }
}

/// How many seeds a property test tries. `MIL1553_TEST_SEEDS` sets another number, for a long search.
pub fn seeds(usual: u64) -> u64 {
    std::env::var("MIL1553_TEST_SEEDS").map_or(usual, |seeds| seeds.parse().unwrap())
}

/// A terminal with the default settings, whose subaddress 2 transmits 0xD001, 0xD002.
pub fn terminal(bus: &VirtualBus, address: u8) -> RemoteTerminal {
    RemoteTerminal::new(bus.card().unwrap(), &Config::new(rt(address)).data(sa(2), &[0xD001, 0xD002])).unwrap()
}

/// A receive command, given as its word, with its data.
pub fn transfer(command: u16, data: &[u16]) -> Transfer {
    Transfer::from_command(Command::from_bits(command), data).unwrap()
}

/// A bus controller that needs no host: it sends each command with its data, as fast as the bus allows.
pub fn sender(bus: &VirtualBus, messages: impl IntoIterator<Item = (u16, Vec<u16>)>, repeats: bool) -> Raw {
    let (mut card, mut block, mut data) = (Raw::new(bus), 0, 0x4000);
    for (command, words) in messages {
        // What terminals transmit all goes to one place.
        card.poke(block, &[0x4200, command, 0, if words.is_empty() { 0xFF00 } else { data }]);
        card.poke(data, &words);
        (block, data) = (block + 8, data + words.len() as u16);
    }
    card.poke(block, &[if repeats { 0x2000 } else { 0 }]);
    card.set(0, 0x8010);
    card
}

/// Whether counted-up data reaches `last`, and is never older than the update that is under way.
pub fn is_never_stale(mut values: impl Iterator<Item = u16>, last: u16) -> bool {
    values.try_fold(0, |newest, value| (value + 1 >= newest).then_some(value.max(newest))) == Some(last)
}
