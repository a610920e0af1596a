//! The sync and time broadcasts (4.3.2, 4.4).

use lib1553::RtAddress;
use mil1553_ccsds::CucTime;

use super::Subframe;

// The note prints a five-bit count, which cannot reach 63. This split is an assumption.
const USER_SHIFT: u32 = 11;

/// The data word of the sync that opens subframes 1 to 63.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SyncWord {
    /// The terminal that owns the subframe. Nobody is sent as 0, so RT 0 reads back as nobody.
    pub user: Option<RtAddress>,
    /// The subframe that begins.
    pub subframe: Subframe,
}

impl SyncWord {
    /// Ignores the reserved bits.
    pub fn parse(word: u16) -> Self {
        let user = RtAddress::new((word >> USER_SHIFT) as u8).ok().filter(|&user| user != RtAddress::MIN);
        Self { user, subframe: Subframe::of(word.into()) }
    }

    /// The word.
    pub fn emit(self) -> u16 {
        u16::from(self.user.map_or(0, RtAddress::get)) << USER_SHIFT | u16::from(self.subframe.get())
    }
}

/// Data words of a time message.
pub const TIME_WORDS: usize = 4;

/// The words of the time broadcast, and of a terminal's read-back (figure 4.4-1).
pub fn emit_time(time: CucTime) -> [u16; TIME_WORDS] {
    let [high, low, fraction] = time.to_words();
    [CucTime::P_FIELD.into(), high, low, fraction]
}

/// The time in `words`, if they are a time message.
pub fn parse_time(words: &[u16]) -> Option<CucTime> {
    let [preamble, time @ ..] = <[u16; TIME_WORDS]>::try_from(words).ok()?;
    (preamble == u16::from(CucTime::P_FIELD)).then(|| CucTime::from_words(time))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sync_words() {
        let word = SyncWord { user: Some(RtAddress::of::<21>()), subframe: Subframe::of(63) };
        assert_eq!(word.emit(), 0xA83F);
        assert_eq!(SyncWord::parse(0xAFFF), word);
        assert_eq!(SyncWord::parse(0x0020), SyncWord { user: None, subframe: Subframe::TIME });
    }

    #[test]
    fn time_messages() {
        let time = CucTime { seconds: 0x1234_5678, fraction: 0x8000 };
        assert_eq!(emit_time(time), [0x002E, 0x1234, 0x5678, 0x8000]);
        assert_eq!(parse_time(&[0x002E, 0x1234, 0x5678, 0x8000]), Some(time));
        assert_eq!(parse_time(&[0x001E, 0, 0, 0]), None);
        assert_eq!(parse_time(&[0x002E, 0, 0]), None);
    }
}
