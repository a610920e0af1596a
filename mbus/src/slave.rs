//! The bus interface that every kind of slave shares.

use core::time::Duration;

use crate::line::{HALVES, Lines, Receiver, TURNAROUND_BITS, waveform};
use crate::packet::{Address, Answer, Bits, Command, Destination};

/// What lies behind a slave's interface. [`modules`](crate::modules) has the three usual kinds.
pub trait Module {
    /// Carries out any command but ALV and RES. `None` means that it cannot be done: NAC.
    fn execute(&mut self, command: Command, now: Duration) -> Option<Answer>;

    /// Returns to the state after power-on.
    fn reset(&mut self);
}

/// A slave. For each half bit, put [`drive`](Self::drive) on the lines and pass their levels to
/// [`sense`](Self::sense).
#[derive(Debug)]
pub struct Slave<M: ?Sized> {
    address: Address,
    receiver: Receiver,
    /// The answer, and the half bits since the end of its command.
    answering: Option<(Bits, usize)>,
    module: M,
}

impl<M: Module> Slave<M> {
    /// Puts `module` at `address`.
    pub fn new(address: Address, module: M) -> Self {
        Self { address, receiver: Receiver::default(), answering: None, module }
    }
}

impl<M: Module + ?Sized> Slave<M> {
    /// Its address.
    pub fn address(&self) -> Address {
        self.address
    }

    /// The module behind the interface.
    pub fn module_mut(&mut self) -> &mut M {
        &mut self.module
    }

    /// What the slave puts on the lines now; `None` is high impedance.
    pub fn drive(&self) -> Option<Lines> {
        let (answer, elapsed) = self.answering.as_ref()?;
        waveform(answer, elapsed.checked_sub(TURNAROUND_BITS * HALVES)?)
    }

    /// Ends the half bit. `now` is only called at the end of a packet.
    pub fn sense(&mut self, lines: Lines, now: impl FnOnce() -> Duration) {
        if let Some((answer, elapsed)) = &mut self.answering {
            *elapsed += 1;
            if *elapsed == (TURNAROUND_BITS + answer.len()) * HALVES {
                self.answering = None;
            }
        } else if let Some(Ok(packet)) = self.receiver.sense(lines) {
            self.answering = self.respond(&packet, now()).map(|answer| (answer.encode(), Receiver::DELAY));
        }
    }

    /// Acts on a whole packet. The slave stays silent on a broadcast, on another's command, and
    /// on whatever it cannot decode, where an answer might collide with the one that is due.
    pub fn respond(&mut self, packet: &Bits, now: Duration) -> Option<Answer> {
        let (to, command) = Command::decode(packet).ok()?;
        let broadcast = to == Destination::Broadcast;
        if !broadcast && to != self.address.into() {
            return None;
        }
        let done = match command {
            Command::Alive => Some(Answer::Acknowledge),
            Command::Reset => {
                if broadcast {
                    self.module.reset();
                }
                None
            }
            _ => self.module.execute(command, now),
        };
        (!broadcast).then_some(done.unwrap_or(Answer::NegativeAcknowledge))
    }
}
