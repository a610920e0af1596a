//! Whether a Verified Length block that has failed comes again.
//!
//! A resend has a new count, so only its length and its words tell it from the next block.

use lib1553::Data;
use mil1553_transport::Cause;

use crate::profile::Blocks;

/// The failures of one stream since its last whole block.
#[derive(Debug, Default)]
pub struct Failures {
    /// What the profile says of the sender.
    resends: u16,
    /// Whether the sender has been seen not to resend, whatever the profile says.
    is_doubted: bool,
    /// Whether it has been reset since the last whole block, which explains a missing resend.
    was_reset: bool,
    count: u16,
    /// The length of the last failed block, and a message of it if one has come.
    octets: usize,
    message: Option<Data>,
}

impl Failures {
    pub fn new(blocks: Option<&Blocks>) -> Self {
        Self { resends: blocks.map_or(0, |blocks| blocks.resends), ..Self::default() }
    }

    /// Whether a block has failed and may yet come again.
    pub fn is_pending(&self) -> bool {
        self.count > 0
    }

    pub fn note_reset(&mut self) {
        self.was_reset = true;
    }

    /// Takes note of a failed block. Gives the cause to count it under, unless it is expected again.
    pub fn failed(&mut self, octets: usize, message: Option<Data>, cause: Cause) -> Option<Cause> {
        if self.resends == 0 {
            return Some(cause);
        }
        if self.is_doubted || self.count == self.resends {
            self.count = 0;
            return Some(Cause::Unseen);
        }
        self.count += 1;
        self.octets = octets;
        self.message = message;
        None
    }

    /// Takes note of a whole block. Gives the number of failed ones that it may not have made up for.
    pub fn arrived(&mut self, octets: &[u8]) -> u16 {
        let count = std::mem::take(&mut self.count);
        let was_reset = std::mem::take(&mut self.was_reset);
        if count == 0 || self.is_resend(octets) {
            return 0;
        }
        self.is_doubted |= !was_reset;
        count
    }

    /// After a lost message of a deep block, the others are not in their places.
    fn is_resend(&self, octets: &[u8]) -> bool {
        let mut messages = octets.chunks(Data::CAPACITY * size_of::<u16>());
        let is_same = |own: &[u8], known: &Data| {
            known.iter().flat_map(|word| word.to_be_bytes()).zip(own).all(|(known, &own)| known == own)
        };
        octets.len() == self.octets && self.message.is_none_or(|known| messages.any(|own| is_same(own, &known)))
    }
}
