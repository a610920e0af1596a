//! The model's two block protocols (8.6.1.2, 8.6.2.2), in the standard's bits and none of the library's types.

use crate::quirk::Quirk::*;
use crate::quirk::Quirks;

/// The quality in a request, and Error in a confirmation.
const FLAG: u16 = 0x8000;
const RESET: u16 = 0x4000;
const DEEP: u16 = 0x2000;
const SA_11: u16 = 0x0B00;
const SA_12: u16 = 0x0C00;
const COUNT: u16 = 0x00FF;
const MESSAGE_WORDS: usize = 32;
const OFFERED_OCTETS: u16 = 100;
const IMPATIENT_FRAMES: u32 = 6;

pub struct Distribution {
    quirks: Quirks,
    is_deep: bool,
    pub confirmation: [u16; 2],
    last_count: u16,
    /// The words that have come since the last DTD.
    pub words: Vec<u16>,
    pub delivered: Vec<Vec<u8>>,
}

impl Distribution {
    pub fn new(quirks: Quirks, is_deep: bool) -> Self {
        let confirmation = [0, if quirks.has(BlankConfirmationAtStart) { 0 } else { RESET }];
        Self { quirks, is_deep, confirmation, last_count: 0, words: Vec::new(), delivered: Vec::new() }
    }

    pub fn evaluate(&mut self, [size, control]: [u16; 2]) {
        let words = std::mem::take(&mut self.words);
        if control & RESET != 0 {
            return self.reset([size, control]);
        }
        let has_mode = (control & DEEP != 0) == self.is_deep || self.quirks.has(IgnoresMode);
        if !has_mode || !self.is_new(control & COUNT) {
            return;
        }
        let octets = if size == 0 { 4096 } else { usize::from(size) };
        let is_checked = control & FLAG != 0 || self.quirks.has(ChecksBestEffort);
        let has_error = is_checked && !self.matches(words.len(), octets);
        if !has_error {
            self.delivered.push(words.iter().flat_map(|word| word.to_be_bytes()).take(octets).collect());
        }
        self.last_count = control & COUNT;
        let kept = if self.quirks.has(CopiesQuality) { control } else { control & !FLAG };
        let size = if self.quirks.has(ConfirmsWithoutSize) { 0 } else { size };
        self.confirmation = [size, if has_error { kept | FLAG } else { kept }];
    }

    fn reset(&mut self, descriptor: [u16; 2]) {
        if self.quirks.has(IgnoresResetDescriptor) {
            return;
        }
        self.confirmation = descriptor;
        if !self.quirks.has(CountSurvivesReset) {
            self.last_count = 0;
        }
    }

    fn is_new(&self, count: u16) -> bool {
        match self.last_count {
            last if self.quirks.has(WantsNextCount) => count == last % 255 + 1,
            255 if self.quirks.has(WantsZeroAfter255) => count == 0,
            last => count != last || self.quirks.has(TakesRepeatedCount),
        }
    }

    fn matches(&self, words: usize, octets: usize) -> bool {
        if self.quirks.has(RoundsOddSizesDown) {
            return words == octets / 2;
        }
        let needed = octets.div_ceil(2);
        let has_enough = words >= needed || self.quirks.has(AcceptsTooFew);
        has_enough && (words <= needed.next_multiple_of(MESSAGE_WORDS) || self.quirks.has(AcceptsTooMany))
    }
}

pub struct Acquisition {
    quirks: Quirks,
    is_deep: bool,
    pub request: [u16; 2],
    /// What lies in 28R. It stays there, so an old one is seen again.
    pub confirmation: [u16; 2],
    count: u16,
    frames_waited: u32,
}

impl Acquisition {
    pub fn new(quirks: Quirks, is_deep: bool) -> Self {
        let mut acquisition =
            Self { quirks, is_deep, request: [0; 2], confirmation: [0; 2], count: 0, frames_waited: 0 };
        acquisition.ask_for_reset();
        acquisition
    }

    pub fn ask_for_reset(&mut self) {
        self.post([0, if self.quirks.has(DeepResetRequest) { RESET | DEEP } else { RESET | SA_11 }]);
        if !self.quirks.has(RequestCountSurvivesReset) {
            self.count = 0;
        }
    }

    pub fn on_sync(&mut self) {
        self.frames_waited += 1;
        if self.request[1] & RESET != 0 {
            if self.confirmation[1] & RESET != 0 || self.quirks.has(NeedsNoGrant) && self.frames_waited > 3 {
                self.post([0; 2]);
            }
        } else if self.request == [0; 2] || self.is_confirmed() {
            self.offer_block();
        } else if self.quirks.has(Impatient) && self.frames_waited > IMPATIENT_FRAMES {
            self.ask_for_reset();
        }
    }

    fn is_confirmed(&self) -> bool {
        if self.quirks.has(WantsExactConfirmation) {
            return self.confirmation == self.request;
        }
        let count = self.confirmation[1] & COUNT;
        count == self.count
            || self.quirks.has(TakesAnyConfirmation) && count > self.count
            || self.quirks.has(NeedsNoConfirmation) && self.frames_waited > 2
    }

    fn offer_block(&mut self) {
        if self.quirks.has(NoBlocks) {
            return;
        }
        self.count = match self.count {
            255 if self.quirks.has(WrapsToZero) => 0,
            count @ 1.. if self.quirks.has(CountsInTwos) => (count + 1) % 255 + 1,
            count => count % 255 + 1,
        };
        let reserved = if self.quirks.has(ReservedRequestBit) { 0x1000 } else { 0 };
        let place = if self.is_deep { DEEP | SA_12 } else { SA_11 };
        self.post([reserved | OFFERED_OCTETS, place | self.count]);
    }

    fn post(&mut self, request: [u16; 2]) {
        self.request = request;
        self.frames_waited = 0;
    }
}
