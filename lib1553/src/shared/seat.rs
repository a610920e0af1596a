//! One client of a shared bus: its mock card, its mailbox, and what its host is doing.

use std::time::Duration;

use mil1553_driver::Card;
use mil1553_driver::shared::{Port, Request};

use super::{CardStatus, Role};
use crate::Destination;
use crate::mock::{CardId, MockCard};
use crate::summit::registers::{self, Control, Operational};

/// The registers that change by themselves, and that hosts therefore read as they work.
const MIRRORED: [u8; 8] = [
    registers::CONTROL,
    registers::STATUS,
    registers::CURRENT_COMMAND,
    registers::LOG_POINTER,
    registers::BIT_WORD,
    registers::TIMER,
    registers::POINTER,
    registers::MONITOR_COUNTER,
];

/// A thread of a client process.
pub(super) type Thread = (u32, u32);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Host {
    /// It polls, does something else, or has been too slow. The bus does not wait for it.
    Away,
    /// It has started the chip, and will presumably wait for it.
    Expected,
    /// It sleeps until an interrupt or this bus time.
    Waiting { until: Duration },
    /// It has been woken at this wall time, and has not waited again.
    Servicing { since: Duration },
}

/// The two clocks of a server.
#[derive(Debug, Clone, Copy)]
pub(super) struct Times {
    pub bus: Duration,
    pub wall: Duration,
}

pub(super) struct Seat {
    pub number: u32,
    pub port: Port,
    card: MockCard,
    host: Host,
    /// The thread that last waited for the card.
    thread: Option<Thread>,
    waits_on_descriptor: bool,
    late_services: u64,
}

impl Seat {
    pub fn new(number: u32, port: Port, card: MockCard) -> Self {
        Self { number, port, card, host: Host::Away, thread: None, waits_on_descriptor: false, late_services: 0 }
    }

    pub fn id(&self) -> CardId {
        self.card.id()
    }

    /// A mock card's registers cannot fail.
    fn read(&mut self, index: u8) -> u16 {
        self.card.read_register(index).unwrap_or_default()
    }

    fn write(&mut self, index: u8, value: u16) {
        let _ = self.card.write_register(index, value);
        if index != registers::CONTROL {
            return;
        }
        let control = Control::from_bits_retain(value);
        if control.contains(Control::RESET) {
            self.port.clear_latch();
        } else if control.contains(Control::START) && self.host == Host::Away {
            self.host = Host::Expected;
        }
    }

    fn operational(&mut self) -> Operational {
        Operational::from_bits_retain(self.read(registers::STATUS))
    }

    /// Moves the chip's pending interrupts into the mailbox, by the SuMMIT's rule.
    fn latch(&mut self) {
        let pending = self.read(registers::PENDING);
        self.read(registers::LOG_POINTER);
        self.port.latch(pending);
    }

    /// Carries out the host's requests. Gives the thread that has gone to sleep, if one has.
    pub fn serve(&mut self, now: Times) -> Option<Thread> {
        let mut sleeper = None;
        while let Some(request) = self.port.request() {
            match request {
                Request::Open | Request::Close => {
                    self.write(registers::CONTROL, Control::empty().bits());
                    self.port.clear_latch();
                    self.host = Host::Away;
                    self.thread = None;
                }
                // Like the mock card, this board leaves resetting to the chip.
                Request::Reset | Request::Refresh => {}
                Request::Read { index } => {
                    self.latch();
                    let value = self.read(index);
                    self.port.reply(value);
                }
                Request::Write { index, value } => self.write(index, value),
                Request::Wait { seen, timeout, waiter } => {
                    // Every process of a foreign PID namespace shows as 0.
                    self.thread = Some((self.port.process(), waiter.thread())).filter(|&(process, _)| process != 0);
                    self.waits_on_descriptor = !waiter.is_blocking();
                    if waiter.is_blocking() {
                        sleeper = self.thread;
                    }
                    self.begin_wait(seen, timeout, now);
                }
            }
        }
        sleeper
    }

    fn begin_wait(&mut self, seen: u32, timeout: Duration, now: Times) {
        if seen != self.port.interrupts() {
            self.port.wake();
            self.host = Host::Servicing { since: now.wall };
        } else if timeout.is_zero() {
            // Were a host that polls waited for, time would never pass.
            self.port.expire();
            self.host = Host::Away;
        } else {
            self.host = Host::Waiting { until: now.bus.saturating_add(timeout) };
        }
    }

    /// Notes that `thread` sleeps on another card, and so cannot be servicing this one.
    pub fn mark_away_if_on(&mut self, thread: Thread) {
        if self.thread != Some(thread) {
            return;
        }
        // A host that is away is not woken, so its wait is ended now. It finds that out when it is back.
        if self.waits_on_descriptor && matches!(self.host, Host::Waiting { .. }) {
            self.port.expire();
        }
        self.host = Host::Away;
    }

    pub fn interrupt(&mut self, now: Times) {
        self.port.count_interrupt();
        if matches!(self.host, Host::Waiting { .. }) {
            self.port.wake();
        }
        if matches!(self.host, Host::Waiting { .. } | Host::Expected) {
            self.host = Host::Servicing { since: now.wall };
        }
    }

    /// The bus time at which the host wants to be woken.
    pub fn alarm(&self) -> Option<Duration> {
        match self.host {
            Host::Waiting { until } => Some(until),
            _ => None,
        }
    }

    /// Wakes the host if its time has come. It may be one that polls by time-outs, so it is
    /// waited for as after an interrupt.
    pub fn check_alarm(&mut self, now: Times) {
        if self.alarm().is_some_and(|until| until <= now.bus) {
            self.port.expire();
            self.host = Host::Servicing { since: now.wall };
        }
    }

    /// The wall time until which lockstep waits for this host, if it does.
    pub fn hold(&mut self, wall: Duration, patience: Duration) -> Option<Duration> {
        let Host::Servicing { since } = self.host else {
            return None;
        };
        let deadline = since.saturating_add(patience);
        // A chip that has stopped can miss nothing, and its host may never wait again.
        let running = self.operational().contains(Operational::RUNNING);
        if running && wall < deadline {
            return Some(deadline);
        }
        self.late_services += u64::from(running);
        self.host = Host::Away;
        None
    }

    /// Shows the host the card as it is at bus time `now`.
    pub fn publish(&mut self, now: Duration) {
        self.latch();
        for index in MIRRORED {
            let value = self.read(index);
            self.port.mirror(index, value);
        }
        self.port.declare(self.card.info().behaviour.variants);
        self.port.publish(now);
    }

    pub fn status(&mut self) -> CardStatus {
        let state = self.operational();
        let is = |mode| state.contains(Operational::RUNNING | mode);
        let role = match (is(Operational::TERMINAL), is(Operational::MONITOR)) {
            (true, true) => Role::TerminalAndMonitor,
            (true, false) => Role::Terminal,
            (false, true) => Role::Monitor,
            (false, false) if is(Operational::empty()) => Role::Controller,
            (false, false) => Role::Idle,
        };
        let rt = match state.address() {
            Destination::Terminal(address) if is(Operational::TERMINAL) => Some(address),
            _ => None,
        };
        CardStatus {
            card: self.id().get(),
            process: self.port.process(),
            role,
            rt,
            late_services: self.late_services,
            malformed_requests: self.port.malformed(),
        }
    }
}
