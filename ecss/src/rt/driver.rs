//! Runs a terminal's state machine on a card.

use std::time::Duration;

use lib1553::rt::{Config, Received, RemoteTerminal};
use lib1553::{Device, Direction, Error, ModeCode, Subaddress};

use super::distribution::{MAX_DESCRIPTORS, lanes};
use super::{Buffers, Machine};
use crate::profile::Terminal;
use crate::wire::{Confirmation, Health, Mode, Monitoring, Request, Size, subaddress};

/// Events and rounds of one service. More cannot be waiting, so only a broken card reaches this.
const MAX_STEPS: usize = 4096;
/// The messages that the card keeps of each subaddress for Set Data, and the syncs that it keeps.
const DATA_DEPTH: u8 = 8;
const SYNC_DEPTH: u8 = 128;

/// A card that answers for a [`Machine`]. It allocates nothing after [`new`](Self::new).
///
/// Call [`service`](Self::service) and [`idle`](Self::idle) in turn, and use the machine between them.
#[derive(Debug)]
pub struct Driver {
    pub(super) terminal: RemoteTerminal,
}

/// The card's settings. It interrupts only where the machine has something to do.
fn config(terminal: &Terminal) -> Config {
    let mut config = Config::new(terminal.rt)
        .depth(DATA_DEPTH)
        .depth_of(subaddress::DISTRIBUTION, MAX_DESCRIPTORS as u8)
        .depth_of_mode_code(ModeCode::SYNCHRONIZE_WITH_DATA, SYNC_DEPTH)
        .legal(Direction::Receive, subaddress::FORBIDDEN, false)
        .legal(Direction::Transmit, subaddress::FORBIDDEN, false)
        .quiet(Direction::Receive, Subaddress::WRAP_AROUND)
        .data(subaddress::MANAGEMENT, &Monitoring { health: Health::INITIALISED, frame: 0 }.emit());
    for subaddress in Subaddress::all().filter(|&subaddress| subaddress != subaddress::DISTRIBUTION) {
        config = config.quiet(Direction::Transmit, subaddress);
    }
    let heeded = [ModeCode::SYNCHRONIZE, ModeCode::SYNCHRONIZE_WITH_DATA, ModeCode::RESET];
    config = ModeCode::all().filter(|code| !heeded.contains(code)).fold(config, Config::quiet_mode_code);
    if let Some(blocks) = &terminal.distribution {
        let (subaddresses, depth) = lanes(blocks);
        config = subaddresses
            .fold(config, |config, lane| config.depth_of(lane, depth as u8).quiet(Direction::Receive, lane));
        config = config.data(subaddress::DISTRIBUTION, &Confirmation::POWER_UP.emit());
    }
    if let Some(blocks) = &terminal.acquisition {
        config = config.data(subaddress::ACQUISITION, &Request::Reset.emit());
        if let Mode::Deep(subaddress) = blocks.mode {
            config = config.sequence(subaddress, Size::MAX.messages() as u8);
        }
    }
    config
}

impl Driver {
    /// Resets the card and starts to answer for `machine`, which has to be new.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn new(device: impl Into<Device>, machine: &Machine) -> Result<Self, Error> {
        Ok(Self { terminal: RemoteTerminal::new(device, &config(machine.terminal()))? })
    }

    /// The card, for its clock, health and waker.
    pub fn device(&self) -> &Device {
        self.terminal.device()
    }

    /// Tells `machine` what has happened, and loads what it wants sent.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn service(&mut self, machine: &mut Machine) -> Result<(), Error> {
        // Taken first, so that no time-out passes unless the events up to it have been seen.
        let now = self.device().now();
        for _ in 0..MAX_STEPS {
            match self.terminal.poll() {
                Ok(Some(event)) => machine.handle(&event, now),
                Ok(None) if machine.flush(now, &mut self.terminal)? => break,
                Ok(None) => {}
                // It is counted in the card's health, and the other bus may still work.
                Err(error @ Error::Hardware { .. }) if !error.is_fatal() => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Sleeps until the card may need service, for at most `timeout`.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        self.terminal.idle(timeout)
    }
}

impl Buffers for RemoteTerminal {
    fn write(&mut self, subaddress: Subaddress, words: &[u16]) -> Result<(), Error> {
        self.set_data(subaddress, words)
    }

    fn write_sequence(&mut self, subaddress: Subaddress, words: &[u16]) -> Result<(), Error> {
        self.set_sequence(subaddress, words)
    }

    fn take(&mut self, subaddress: Subaddress) -> Result<Option<Received>, Error> {
        self.read(subaddress)
    }

    fn was_read(&mut self, subaddress: Subaddress) -> Result<bool, Error> {
        self.was_transmitted(subaddress)
    }
}
