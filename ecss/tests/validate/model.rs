//! A terminal written from the standard, on a mock card. It shares nothing with the library's own.

use lib1553::mock::MockCard;
use lib1553::rt::{Buffering, Config, Event, RemoteTerminal};
use lib1553::{Direction, ModeCode, RtAddress, StatusFlags, Subaddress};

use crate::blocks::{Acquisition, Distribution};
use crate::quirk::Quirk::*;
use crate::quirk::Quirks;

pub const ADDRESS: RtAddress = RtAddress::of::<5>();
/// Initialised, and the watchdog has fired.
const FIRST_HEALTH: u16 = 0x8400;
const RESERVED_HEALTH: u16 = 0x0001;
const RESET_ACQUISITION: u16 = 0x0001;

pub struct Model {
    card: RemoteTerminal,
    quirks: Quirks,
    pub distribution: Distribution,
    acquisition: Acquisition,
    descriptor: Option<[u16; 2]>,
    health: u16,
    frame: u16,
    /// The last time message, and the syncs since it came.
    time: Option<(Vec<u16>, u32)>,
    echo: [u16; 5],
    local_time: [u16; 5],
    has_fresh_time: bool,
    is_deaf_to_time: bool,
}

fn subaddress(number: u8) -> Subaddress {
    Subaddress::new(number).unwrap()
}

fn config(quirks: Quirks) -> Config {
    Config::new(ADDRESS)
        .buffering(Buffering::PingPong)
        .legal_mode_code(ModeCode::TRANSMITTER_SHUTDOWN, !quirks.has(NoShutdown))
        .legal_mode_code(ModeCode::SYNCHRONIZE_WITH_DATA, !quirks.has(NoNumberedSync))
        .legal_mode_code(ModeCode::TRANSMIT_LAST_COMMAND, !quirks.has(NoLastCommand))
        .legal(Direction::Transmit, subaddress(12), !quirks.has(UnreadableBlock))
        .wrap_around(Some(subaddress(30)).filter(|_| !quirks.has(NoWrapAround)))
        .flags(if quirks.has(InstrumentationBit) { StatusFlags::INSTRUMENTATION } else { StatusFlags::empty() })
}

impl Model {
    pub fn new(card: MockCard, is_deep: bool, quirks: Quirks) -> Self {
        let mut model = Self {
            card: RemoteTerminal::new(card, &config(quirks)).unwrap(),
            quirks,
            distribution: Distribution::new(quirks, is_deep),
            acquisition: Acquisition::new(quirks, is_deep),
            descriptor: None,
            health: if quirks.has(NoFlags) { 0 } else { FIRST_HEALTH },
            frame: 0,
            time: None,
            echo: [0; 5],
            local_time: [0; 5],
            has_fresh_time: false,
            is_deaf_to_time: false,
        };
        model.publish();
        model
    }

    pub fn serve(&mut self) {
        while let Some(event) = self.card.poll().unwrap() {
            match event {
                Event::Received(message) => self.on_message(message.subaddress.get(), &message.data),
                Event::Mode(mode) if mode.code == ModeCode::SYNCHRONIZE => self.on_time_sync(),
                Event::Mode(mode) if mode.code == ModeCode::SYNCHRONIZE_WITH_DATA => self.on_sync(mode.data.unwrap()),
                Event::Transmitted(read) if read.get() == 1 && self.quirks.has(FlagsClearOnRead) => self.health = 0,
                _ => {}
            }
        }
    }

    fn on_message(&mut self, subaddress: u8, words: &[u16]) {
        match subaddress {
            1 => self.configure(words[0], words[1]),
            10..=26 => self.distribution.words.extend(words),
            27 => self.descriptor = Some([words[0], words[1]]),
            28 => self.acquisition.confirmation = [words[0], words[1]],
            29 if !self.is_deaf_to_time => {
                self.time = Some((words.to_vec(), 0));
                self.has_fresh_time = true;
            }
            _ => {}
        }
    }

    fn configure(&mut self, mask: u16, services: u16) {
        if self.quirks.has(AnyMaskClearsAll) {
            self.health = 0;
        } else if !self.quirks.has(IgnoresMask) {
            self.health &= !mask;
        }
        if services & RESET_ACQUISITION != 0 && !self.quirks.has(IgnoresResetOrder) {
            self.acquisition.ask_for_reset();
        }
    }

    fn on_time_sync(&mut self) {
        if std::mem::take(&mut self.has_fresh_time) {
            self.latch_time();
        } else if self.quirks.has(DeafAfterBareSync) && self.time.is_some() {
            self.is_deaf_to_time = true;
        }
        self.on_sync(0);
    }

    fn latch_time(&mut self) {
        let Some((words, _)) = &self.time else { return };
        self.local_time = [0; 5];
        self.local_time[..words.len()].copy_from_slice(words);
        if self.quirks.has(LocalTimeWithoutPField) {
            self.local_time[0] = 0;
        }
    }

    /// All the work is done here, in the frame after the one that brought it.
    fn on_sync(&mut self, frame: u16) {
        self.frame = if self.quirks.has(StaleFrameNumber) { frame.saturating_sub(1) } else { frame };
        if (frame == 0 || !self.quirks.has(LooksOnceACycle))
            && let Some(descriptor) = self.descriptor.take()
        {
            self.distribution.evaluate(descriptor);
        }
        self.acquisition.on_sync();
        self.echo_time();
        self.publish();
    }

    fn echo_time(&mut self) {
        let Some((words, syncs)) = &mut self.time else { return };
        *syncs += 1;
        if self.quirks.has(LateTimeEcho) && *syncs < 3 {
            return;
        }
        if !self.quirks.has(NoZeroFill) {
            self.echo = [0; 5];
        }
        self.echo[..words.len()].copy_from_slice(words);
    }

    fn publish(&mut self) {
        let reserved = if self.quirks.has(ReservedHealthBit) { RESERVED_HEALTH } else { 0 };
        self.card.set_data(subaddress(1), &[self.health | reserved, self.frame]).unwrap();
        self.card.set_data(subaddress(27), &self.distribution.confirmation).unwrap();
        self.card.set_data(subaddress(28), &self.acquisition.request).unwrap();
        self.card.set_data(subaddress(29), &[self.echo, self.local_time].concat()).unwrap();
    }
}
