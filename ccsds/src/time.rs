//! The CCSDS unsegmented time code (CCSDS 301.0-B, 3.2) in four octets of seconds and two of fraction.

use std::fmt;
use std::time::Duration;

const FRACTION_BITS: u32 = 16;
const NANOSECONDS_PER_SECOND: u64 = 1_000_000_000;

/// A time since the mission's epoch, in steps of 1/65,536 s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CucTime {
    /// Whole seconds.
    pub seconds: u32,
    /// The rest, in 1/65,536 s.
    pub fraction: u16,
}

impl CucTime {
    /// The preamble that announces this layout with an epoch chosen by the agency.
    pub const P_FIELD: u8 = 0x2E;

    /// Rounds down to a whole step. The seconds wrap after 136 years, as on board.
    pub const fn from_duration(since_epoch: Duration) -> Self {
        let fraction = ((since_epoch.subsec_nanos() as u64) << FRACTION_BITS) / NANOSECONDS_PER_SECOND;
        Self { seconds: since_epoch.as_secs() as u32, fraction: fraction as u16 }
    }

    /// Rounds up to a whole nanosecond, so that [`from_duration`](Self::from_duration) gives this time back.
    pub const fn to_duration(self) -> Duration {
        let nanoseconds = (self.fraction as u64 * NANOSECONDS_PER_SECOND).div_ceil(1 << FRACTION_BITS);
        Duration::new(self.seconds as u64, nanoseconds as u32)
    }

    /// Reads the six octets of the time field.
    pub const fn from_octets([a, b, c, d, e, f]: [u8; 6]) -> Self {
        Self { seconds: u32::from_be_bytes([a, b, c, d]), fraction: u16::from_be_bytes([e, f]) }
    }

    /// The six octets of the time field.
    pub const fn to_octets(self) -> [u8; 6] {
        let ([a, b, c, d], [e, f]) = (self.seconds.to_be_bytes(), self.fraction.to_be_bytes());
        [a, b, c, d, e, f]
    }

    /// Reads the time field from three words.
    pub const fn from_words([high, low, fraction]: [u16; 3]) -> Self {
        Self { seconds: (high as u32) << u16::BITS | low as u32, fraction }
    }

    /// The time field as three words.
    pub const fn to_words(self) -> [u16; 3] {
        [(self.seconds >> u16::BITS) as u16, self.seconds as u16, self.fraction]
    }
}

impl fmt::Display for CucTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:06}", self.seconds, self.to_duration().subsec_micros())
    }
}
