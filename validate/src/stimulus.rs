//! One step of a test: the words that the tester sends, and when the next step follows.

use std::fmt;

use lib1553::Bus;
use lib1553::mock::{BusWord, Defect, SyncPattern};

use crate::command::CommandWord;
use crate::rig::{NO_GAP, WORD, sound};

/// When the next step starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Next {
    /// Once the bus is quiet, and at least so many nanoseconds more.
    Rest(u64),
    /// With exactly this gap after the terminal's answer.
    AfterAnswer(u64),
    /// With exactly this gap after the tester's last word.
    AfterStimulus(u64),
    /// So long after this step's start, on the other bus.
    Overlap(u64),
}

#[derive(Debug, Clone)]
pub(crate) struct Stimulus {
    /// The command that the terminal is to answer, if it answers.
    pub command: CommandWord,
    /// Never empty. Times count from the start of the first.
    pub words: Vec<BusWord>,
    /// The status with which the receiver of RT to RT, played by the tester, follows the answer.
    pub closing_status: Option<u16>,
    pub next: Next,
}

impl Stimulus {
    pub fn new(bus: Bus, command: CommandWord) -> Self {
        let words = vec![sound(0, bus, SyncPattern::COMMAND, command.0)];
        Self { command, words, closing_status: None, next: Next::Rest(0) }
    }

    pub fn bus(&self) -> Bus {
        self.words[0].bus
    }

    pub fn length(&self) -> u64 {
        self.words.last().map_or(0, BusWord::end_ns)
    }

    /// Appends a command or status word after `gap`.
    pub fn and(mut self, gap: u64, value: u16) -> Self {
        self.words.push(sound(self.length() + gap - NO_GAP, self.bus(), SyncPattern::COMMAND, value));
        self
    }

    /// Appends contiguous data words.
    pub fn data(mut self, values: impl IntoIterator<Item = u16>) -> Self {
        let (start, bus) = (self.length(), self.bus());
        let word = |(value, index): (u16, u64)| sound(start + index * WORD, bus, SyncPattern::DATA, value);
        self.words.extend(values.into_iter().zip(0..).map(word));
        self
    }

    pub fn on(mut self, bus: Bus) -> Self {
        for word in &mut self.words {
            word.bus = bus;
        }
        self
    }

    pub fn then(mut self, next: Next) -> Self {
        self.next = next;
        self
    }

    /// Spoils word `index`. The words after it stay contiguous if its length changes.
    pub fn damaged(mut self, index: usize, damage: Defect) -> Self {
        let word = &mut self.words[index];
        let old_end = word.end_ns();
        word.defect = Some(damage);
        let new_end = word.end_ns();
        for word in &mut self.words[index + 1..] {
            word.start_ns = word.start_ns + new_end - old_end;
        }
        self
    }

    pub fn with_sync(mut self, index: usize, half_bits: u8) -> Self {
        self.words[index].sync = SyncPattern::from_half_bits(half_bits);
        self
    }

    /// Opens `gap` before word `index`, which was contiguous.
    pub fn with_gap(mut self, index: usize, gap: u64) -> Self {
        for word in &mut self.words[index..] {
            word.start_ns += gap - NO_GAP;
        }
        self
    }
}

/// Nanoseconds, shown as microseconds.
pub(crate) struct Micros(pub u64);

impl fmt::Display for Micros {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} us", self.0 as f64 / 1e3)
    }
}

impl fmt::Display for Stimulus {
    /// Enough to send it again by hand, such as `A: 2820 +3 data 1234(parity) +28 data`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:", self.bus())?;
        let (mut end, mut plain) = (0, 0);
        for word in &self.words {
            let silence = word.start_ns - std::mem::replace(&mut end, word.end_ns());
            if silence == 0 && word.sync == SyncPattern::DATA && word.defect.is_none() && word.start_ns > 0 {
                plain += 1;
                continue;
            }
            if plain > 0 {
                write!(f, " +{} data", std::mem::take(&mut plain))?;
            }
            if silence > 0 {
                write!(f, " (gap {})", Micros(silence + NO_GAP))?;
            }
            write!(f, " {:04X}", word.value)?;
            match word.defect {
                Some(Defect::Parity) => f.write_str("(parity)")?,
                Some(Defect::Manchester { bit, high }) => {
                    write!(f, "(bit {} {})", bit + 1, if high { "high" } else { "low" })?;
                }
                Some(Defect::BitCount(bits)) => write!(f, "({bits:+} bits)")?,
                _ if word.sync != SyncPattern::COMMAND => write!(f, "(sync {:06b})", word.sync.half_bits())?,
                _ => {}
            }
        }
        if plain > 0 {
            write!(f, " +{plain} data")?;
        }
        match self.next {
            Next::Rest(_) => Ok(()),
            Next::AfterAnswer(gap) | Next::AfterStimulus(gap) => write!(f, " (gap {})", Micros(gap)),
            Next::Overlap(delay) => write!(f, " (next starts after {})", Micros(delay)),
        }
    }
}
