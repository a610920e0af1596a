//! The master: one exchange at a time, each with an end.

use core::mem::discriminant;

use crate::line::{HALVES, IDLE_BITS, Line, Lines, RELEASE_BITS, Receiver, TIMEOUT_BITS, TURNAROUND_BITS, waveform};
use crate::packet::{Answer, Bits, Command, DecodeError, Destination};

/// The five phases of a transmission, with their numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// Nobody drives the lines.
    Idle = 1,
    /// The master sends.
    Command = 2,
    /// Nobody drives the lines. A broadcast ends here.
    Turnaround = 3,
    /// The slave sends.
    Answer = 4,
    /// The slave has let go of the lines.
    Release = 5,
}

/// Why an exchange failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ExchangeError {
    /// No answer began in time: the slave is absent, or could not decode the command.
    #[error("no answer within {TIMEOUT_BITS} bit times")]
    Timeout,
    /// The slave answered NAC.
    #[error("the slave cannot do that (NAC)")]
    Refused,
    /// The answer is not a packet.
    #[error("damaged answer: {0}")]
    Damaged(DecodeError),
    /// The answer is valid but belongs to another command.
    #[error("unexpected answer {}", .0.mnemonic())]
    Unexpected(Answer),
    /// A line was high when nobody should have driven it.
    #[error("the {0} line is stuck high")]
    Stuck(Line),
}

/// The end of an exchange. A broadcast has no answer.
pub type Outcome = Result<Option<Answer>, ExchangeError>;

#[derive(Debug)]
struct Exchange {
    packet: Bits,
    expected: Option<Answer>,
    phase: Phase,
    /// Half bits spent in the phase.
    elapsed: usize,
    receiver: Receiver,
    outcome: Outcome,
}

/// The bus master. For each half bit, put [`drive`](Self::drive) on the lines and pass their
/// levels to [`sense`](Self::sense).
#[derive(Debug, Default)]
pub struct Master {
    exchange: Option<Exchange>,
}

impl Master {
    /// Begins an exchange, abandoning any that is under way.
    pub fn start(&mut self, to: impl Into<Destination>, command: Command) {
        let to = to.into();
        self.exchange = Some(Exchange {
            packet: command.encode(to),
            expected: (to != Destination::Broadcast).then(|| command.expected_answer()),
            phase: Phase::Idle,
            elapsed: 0,
            receiver: Receiver::default(),
            outcome: Ok(None),
        });
    }

    /// The phase that the master believes the bus to be in.
    #[must_use]
    pub fn phase(&self) -> Phase {
        self.exchange.as_ref().map_or(Phase::Idle, |exchange| exchange.phase)
    }

    /// What the master puts on the lines now; `None` is high impedance.
    #[must_use]
    pub fn drive(&self) -> Option<Lines> {
        let exchange = self.exchange.as_ref().filter(|exchange| exchange.phase == Phase::Command)?;
        waveform(&exchange.packet, exchange.elapsed)
    }

    /// Ends the half bit. Every exchange has an outcome in bounded time, whatever the lines do.
    pub fn sense(&mut self, lines: Lines) -> Option<Outcome> {
        let outcome = self.exchange.as_mut()?.sense(lines)?;
        self.exchange = None;
        Some(outcome)
    }
}

impl Exchange {
    fn sense(&mut self, lines: Lines) -> Option<Outcome> {
        self.elapsed += 1;
        let lasted = |bits: usize| self.elapsed >= bits * HALVES;
        match self.phase {
            Phase::Idle if lasted(IDLE_BITS) => match lines {
                Lines { clock: true, .. } => return Some(Err(ExchangeError::Stuck(Line::Clock))),
                Lines { data: true, .. } => return Some(Err(ExchangeError::Stuck(Line::Data))),
                _ => self.enter(Phase::Command, 0),
            },
            Phase::Command if lasted(self.packet.len()) => self.enter(Phase::Turnaround, 0),
            Phase::Turnaround if self.expected.is_none() => return lasted(TURNAROUND_BITS).then_some(Ok(None)),
            Phase::Turnaround if lines.clock => {
                self.receiver.sense(lines);
                self.enter(Phase::Answer, 1);
            }
            Phase::Turnaround if lasted(TIMEOUT_BITS) => return Some(Err(ExchangeError::Timeout)),
            Phase::Answer if lasted(Bits::CAPACITY) => return Some(Err(ExchangeError::Stuck(Line::Clock))),
            Phase::Answer => {
                let packet = self.receiver.sense(lines)?;
                self.outcome = self.judge(packet);
                self.enter(Phase::Release, Receiver::DELAY);
            }
            Phase::Release if lasted(RELEASE_BITS) => return Some(self.outcome),
            _ => {}
        }
        None
    }

    fn enter(&mut self, phase: Phase, elapsed: usize) {
        self.phase = phase;
        self.elapsed = elapsed;
    }

    fn judge(&self, packet: Result<Bits, DecodeError>) -> Outcome {
        match packet.and_then(|bits| Answer::decode(&bits)).map_err(ExchangeError::Damaged)? {
            Answer::NegativeAcknowledge => Err(ExchangeError::Refused),
            answer if self.expected.is_some_and(|kind| discriminant(&kind) == discriminant(&answer)) => {
                Ok(Some(answer))
            }
            answer => Err(ExchangeError::Unexpected(answer)),
        }
    }
}
