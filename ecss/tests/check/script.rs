//! Traffic with RT 5 on a bus of twenty frames a second, written word by word.

use std::time::Duration;

use ecss::Profile;
use ecss::check::{Checker, Finding, Note, Options, Rule, Summary, UnitTotals};
use lib1553::{Bus, Message, MessageErrors, RtAddress};

pub const FRAMES: u16 = 20;
pub const STATUS: u16 = 0x2800;
pub const TIME: [u16; 5] = [0x002F, 0x1234, 0x5678, 0x8000, 0x0000];
/// A packet of eight octets, and another.
pub const PACKET: [u16; 4] = [0x0123, 0xC000, 0x0001, 0xABCD];
pub const OTHER_PACKET: [u16; 4] = [0x0123, 0xC001, 0x0001, 0x1111];
const MESSAGE_TIME: Duration = Duration::from_micros(701);

#[derive(Clone)]
pub struct Script {
    pub messages: Vec<Message>,
    pub options: Options,
    pub frame_length: Duration,
    pub has_time_sync: bool,
    /// The number and the start of this frame.
    pub number: u16,
    start: Duration,
    offset: Duration,
}

pub struct Verdict {
    pub rules: Vec<Rule>,
    pub packets: Vec<Vec<u8>>,
    pub summary: Summary,
}

impl Verdict {
    pub fn unit(&self) -> UnitTotals {
        self.summary.units[&RtAddress::new(5).unwrap()]
    }

    pub fn notes(&self) -> Vec<Note> {
        self.summary.noted.keys().copied().collect()
    }
}

pub fn octets(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

impl Script {
    /// No message yet, and the standard's own deadlines.
    pub fn empty() -> Self {
        let mut options = Options::default();
        options.host_lateness = Duration::ZERO;
        Self {
            messages: Vec::new(),
            options,
            frame_length: Duration::from_secs(1) / FRAMES.into(),
            has_time_sync: true,
            number: FRAMES - 1,
            start: Duration::ZERO,
            offset: Duration::ZERO,
        }
    }

    /// In frame 1, after a whole cycle to learn from.
    pub fn new() -> Self {
        Self::empty().frames(FRAMES + 2)
    }

    /// With hosts that may be two frames late.
    pub fn lenient(mut self) -> Self {
        self.options.host_lateness = Options::HOST_LATENESS;
        self
    }

    pub fn profile(mut self, settings: &str) -> Self {
        self.options.profile = Some(Profile::from_toml(&format!("version = 1\nframes = 20\n{settings}")).unwrap());
        self
    }

    /// Goes on to the next frame, without its sync.
    pub fn silent_frame(mut self) -> Self {
        self.start += self.frame_length;
        self.offset = Duration::ZERO;
        self.number = (self.number + 1) % FRAMES;
        self
    }

    pub fn frames(self, count: u16) -> Self {
        (0..count).fold(self, |script, _| {
            let script = script.silent_frame();
            match script.number {
                0 if script.has_time_sync => script.words(&[0xFFE1]),
                number => script.words(&[0xFBF1, number]),
            }
        })
    }

    /// Puts the next message at this time in its frame.
    pub fn at(mut self, offset: Duration) -> Self {
        self.offset = offset;
        self
    }

    pub fn words(mut self, words: &[u16]) -> Self {
        self.messages.push(Message::from_words(self.start + self.offset, Bus::A, words).unwrap());
        self.offset += MESSAGE_TIME;
        self
    }

    pub fn write(self, command: u16, data: &[u16]) -> Self {
        self.words(&[&[command], data, &[STATUS]].concat())
    }

    pub fn read(self, command: u16, data: &[u16]) -> Self {
        self.words(&[&[command, STATUS], data].concat())
    }

    /// Changes the last message.
    pub fn with(mut self, change: impl FnOnce(&mut Message)) -> Self {
        change(self.messages.last_mut().unwrap());
        self
    }

    /// Damages a word of the last message.
    pub fn damaged(self) -> Self {
        self.with(|message| message.errors = MessageErrors::MESSAGE | MessageErrors::INVALID_WORD)
    }

    pub fn check(&self) -> Verdict {
        let (mut rules, mut packets) = (Vec::new(), Vec::new());
        let mut found = |finding: Finding<'_>| match finding {
            Finding::Violation(violation) => rules.push(violation.rule),
            Finding::Packet(packet) => packets.push(packet.octets.to_vec()),
            _ => {}
        };
        let mut checker = Checker::new(self.options.clone());
        self.messages.iter().for_each(|message| checker.observe(message, &mut found));
        let summary = checker.finish(&mut found);
        Verdict { rules, packets, summary }
    }

    #[track_caller]
    pub fn passes(&self) -> Verdict {
        let verdict = self.check();
        assert_eq!(verdict.rules, []);
        verdict
    }

    /// Asserts just one violation.
    #[track_caller]
    pub fn breaks(&self, rule: Rule) -> Verdict {
        let verdict = self.check();
        assert_eq!(verdict.rules, [rule]);
        verdict
    }
}
