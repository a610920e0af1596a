//! The time message (table 8-1): a CCSDS unsegmented time code behind its P-field.

use core::fmt;
use core::time::Duration;

use lib1553::Data;

const FRACTION_BITS: u32 = 24;
const SECOND_NS: u64 = 1_000_000_000;
/// The P-field, and two words of seconds.
const WHOLE_WORDS: usize = 3;

/// The preamble that says how long the time code is: four octets of seconds, and none to three of fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PField(u8);

impl PField {
    /// The agency's epoch, and three octets of fraction.
    pub const FULL: Self = Self(0x2F);
    const FRACTION_OCTETS: u8 = 0b11;

    /// Takes 0x1C to 0x1F, which count from 1958, and 0x2C to 0x2F, which count from the agency's epoch.
    pub fn new(octet: u8) -> Option<Self> {
        matches!(octet, 0x1C..=0x1F | 0x2C..=0x2F).then_some(Self(octet))
    }

    /// Its value.
    pub fn get(self) -> u8 {
        self.0
    }

    /// The words of a time message with it.
    pub fn words(self) -> usize {
        WHOLE_WORDS + usize::from(self.0 & Self::FRACTION_OCTETS).div_ceil(2)
    }

    fn fraction_mask(self) -> u32 {
        let unused_bits = FRACTION_BITS - u8::BITS * u32::from(self.0 & Self::FRACTION_OCTETS);
        u32::MAX << unused_bits
    }
}

/// On-board time, in steps of 2^-24 s. The seconds wrap after 136 years.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub struct Time {
    seconds: u32,
    fraction: u32,
}

impl Time {
    /// The most words of a time message, and the words of each half of its echo.
    pub const WORDS: usize = 5;

    /// Rounds down to a whole step.
    pub fn from_duration(since_epoch: Duration) -> Self {
        let fraction = (u64::from(since_epoch.subsec_nanos()) << FRACTION_BITS) / SECOND_NS;
        Self { seconds: since_epoch.as_secs() as u32, fraction: fraction as u32 }
    }

    /// Rounds up to a whole nanosecond, so that [`from_duration`](Self::from_duration) gives this time back.
    pub fn to_duration(self) -> Duration {
        Duration::new(self.seconds.into(), (u64::from(self.fraction) * SECOND_NS).div_ceil(1 << FRACTION_BITS) as u32)
    }

    /// So many whole seconds later.
    #[must_use]
    pub fn plus_seconds(self, seconds: u32) -> Self {
        Self { seconds: self.seconds.wrapping_add(seconds), ..self }
    }

    /// Reads a time message, unless its P-field is none of ours or it is too short for that.
    pub fn parse(words: &[u16]) -> Option<(PField, Self)> {
        let p_field = PField::new(u8::try_from(*words.first()?).ok()?)?;
        let words = words.get(..p_field.words())?;
        let word = |index: usize| u32::from(words.get(index).copied().unwrap_or(0));
        let fraction = (word(3) << u8::BITS | word(4) >> u8::BITS) & p_field.fraction_mask();
        Some((p_field, Self { seconds: word(1) << u16::BITS | word(2), fraction }))
    }

    /// The time message, without the bits and words that `p_field` leaves out (8.2.1.1c).
    pub fn emit(self, p_field: PField) -> Data {
        let fraction = self.fraction & p_field.fraction_mask();
        let words =
            [p_field.0.into(), self.seconds >> u16::BITS, self.seconds, fraction >> u8::BITS, fraction << u8::BITS];
        Data::new(&words.map(|word| word as u16)[..p_field.words()]).expect("five words fit a message")
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:06}", self.seconds, self.to_duration().subsec_micros())
    }
}
