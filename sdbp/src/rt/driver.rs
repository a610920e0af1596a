//! Runs a terminal's state machine on a card.

use std::os::fd::OwnedFd;
use std::time::Duration;

use lib1553::rt::{self, Event, RemoteTerminal};
use lib1553::{Device, Direction, Error, ModeCode, RtAddress, Subaddress};

use super::{Access, Buffers, Machine};
use crate::wire::{Channel, MODE_CODES, subaddress};

/// Events and rounds of one service. More cannot be waiting, so only a broken card reaches this.
const MAX_STEPS: usize = 4096;

/// A card that answers for a [`Machine`]. It allocates nothing after [`new`](Self::new).
///
/// Call [`service`](Self::service) and [`idle`](Self::idle) in turn, and use the machine between them.
#[derive(Debug)]
pub struct Driver {
    terminal: RemoteTerminal,
}

impl Driver {
    /// Resets the card and starts to answer at `rt`. The machine that goes with it has to be new too.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn new(device: impl Into<Device>, rt: RtAddress) -> Result<Self, Error> {
        let mut config = rt::Config::new(rt).mode_codes(MODE_CODES).quiet(Direction::Receive, Subaddress::WRAP_AROUND);
        // Interrupts only where the machine has something to do.
        for subaddress in Subaddress::all().filter(|sa| ![subaddress::TM_CONTROL, subaddress::FIRST_DATA].contains(sa))
        {
            config = config.quiet(Direction::Transmit, subaddress);
        }
        for code in MODE_CODES.into_iter().filter(|&code| !is_sync(code)) {
            config = config.quiet_mode_code(code);
        }
        Ok(Self { terminal: RemoteTerminal::new(device, &config)? })
    }

    /// The card, for its clock, health and waker.
    pub fn device(&self) -> &Device {
        self.terminal.device()
    }

    /// Tells `machine` what has happened, loads what it wants sent, and gives the card's clock.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn service(&mut self, machine: &mut Machine) -> Result<Duration, Error> {
        let mut now = self.device().now();
        for _ in 0..MAX_STEPS {
            match self.terminal.poll() {
                Ok(Some(event)) => {
                    if is_asynchronous_overrun(&event) {
                        machine.asynchronous_overrun(self.device().now());
                    }
                    if let Some(access) = Access::of(&event) {
                        machine.handle(access, now);
                    }
                }
                Ok(None) if machine.flush(now, &mut self.terminal)? => break,
                Ok(None) => now = self.device().now(),
                // It is counted in the card's health, and the other bus may still work.
                Err(error @ Error::Hardware { .. }) if !error.is_fatal() => {}
                Err(error) => return Err(error),
            }
        }
        Ok(now)
    }

    /// Sleeps until the card may need service, for at most `timeout`.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        self.terminal.idle(timeout)
    }

    /// A descriptor to sleep on in place of [`idle`](Self::idle); see [`RemoteTerminal::descriptor`].
    ///
    /// # Errors
    ///
    /// For a card that has none.
    pub fn descriptor(&mut self) -> Result<OwnedFd, Error> {
        self.terminal.descriptor()
    }

    /// Whether the card may need service; see [`RemoteTerminal::is_ready`].
    ///
    /// # Errors
    ///
    /// If the card fails, has gone, or has no descriptor.
    pub fn is_ready(&mut self, timeout: Duration) -> Result<bool, Error> {
        self.terminal.is_ready(timeout)
    }

    /// Stops answering and gives the card back.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn stop(self) -> Result<Device, Error> {
        self.terminal.stop()
    }
}

fn is_asynchronous_overrun(event: &Event) -> bool {
    let Event::Lost(rt::Target::Subaddress(Direction::Receive, lost)) = *event else { return false };
    Channel::BOTH.map(subaddress::async_tc).contains(&lost)
}

fn is_sync(code: ModeCode) -> bool {
    matches!(code, ModeCode::SYNCHRONIZE | ModeCode::SYNCHRONIZE_WITH_DATA)
}

impl<'a> Access<'a> {
    /// What an event of a card means to the protocol, if anything.
    pub fn of(event: &'a Event) -> Option<Self> {
        match event {
            Event::Mode(command) if is_sync(command.code) => Some(Access::Sync(command.data)),
            Event::Received(message) => Some(Access::Received {
                subaddress: message.subaddress,
                broadcast: message.broadcast,
                words: &message.data,
            }),
            Event::Transmitted(subaddress) => Some(Access::Transmitted(*subaddress)),
            Event::Lost(_) | Event::LogOverrun => Some(Access::Overrun),
            _ => None,
        }
    }
}

impl Buffers for RemoteTerminal {
    type Error = Error;

    fn write(&mut self, subaddress: Subaddress, words: &[u16]) -> Result<(), Error> {
        self.set_data(subaddress, words)
    }
}
