//! A model of the Summit, which runs its tables out of shared RAM.

mod buffers;
mod controller;
mod core;
mod frame_timer;
mod monitor;
mod terminal;

use mil1553_driver::{Behaviour, Chip as Model, Ram, Variant};

use self::controller::Controller;
use self::core::Core;
use self::monitor::Monitor;
use self::terminal::Terminal;
use super::burst::Step;
use super::medium::{Medium, Timer};
use super::word::BusWord;
use crate::summit::registers::{self, Control, Interrupts, Operational};
use crate::{Bus, Destination, HardwareFault};

const RESET_NS: u64 = 5_000;
const SELF_TEST_NS: u64 = 1_000_000;

#[derive(Debug)]
enum Role {
    None,
    Resetting,
    Testing,
    Controller(Controller),
    Terminal(Terminal),
}

#[derive(Debug)]
pub(super) struct Chip {
    model: Model,
    core: Core,
    role: Role,
    monitor: Option<Monitor>,
}

impl Chip {
    pub(super) fn new(node: usize, model: Model, behaviour: Behaviour, ram: Ram, now: u64) -> Self {
        Self { model, core: Core::new(node, behaviour, ram, now), role: Role::None, monitor: None }
    }

    fn is_running(&self) -> bool {
        matches!(self.role, Role::Controller(_) | Role::Terminal(_)) || self.monitor.is_some()
    }

    pub(super) fn read(&mut self, index: u8, medium: &Medium) -> u16 {
        let value = match (index, &self.role, &self.monitor) {
            (registers::STATUS, ..) => self.operational().bits(),
            (registers::CONTROL, ..) if self.core.terminal_address().is_some() => {
                let mut control = self.core.control();
                control.set(Control::PING_PONG_ACK, control.contains(Control::PING_PONG));
                control.bits()
            }
            (registers::TIMER, Role::Controller(_), _) => self.core.frame_timer.read(medium.now),
            (registers::POINTER, Role::Controller(controller), _) => controller.pointer(&self.core),
            (registers::TIMER, ..) => self.core.time_tag(medium.now),
            (registers::MONITOR_COUNTER, _, Some(monitor)) => monitor.counter(),
            _ => self.core.get(index),
        };
        if index == registers::PENDING {
            self.core.seen = value;
        }
        if index != registers::PENDING || self.model == Model::Core1553Brm {
            let seen = std::mem::take(&mut self.core.seen);
            self.core.set(registers::PENDING, self.core.get(registers::PENDING) & !seen);
        }
        value
    }

    fn operational(&self) -> Operational {
        let in_message = match &self.role {
            Role::Controller(controller) => controller.in_message(),
            Role::Terminal(terminal) => terminal.in_message(),
            _ => false,
        };
        let mut status = self.core.operational();
        status.set(Operational::RUNNING, self.is_running());
        status.set(Operational::READY, !matches!(self.role, Role::Resetting | Role::Testing));
        status
            .set(Operational::BAD_PARITY, self.core.get(registers::BIT_WORD) & Interrupts::ADDRESS_PARITY.bits() != 0);
        status.set(Operational::IN_MESSAGE, in_message || self.monitor.as_ref().is_some_and(Monitor::in_message));
        status
    }

    pub(super) fn write(&mut self, index: u8, value: u16, medium: &mut Medium) {
        match index {
            registers::CONTROL => self.write_control(Control::from_bits_retain(value), medium),
            registers::STATUS if !self.is_running() => self.core.set(index, value & Operational::WRITABLE),
            registers::TIMER if !matches!(self.role, Role::Controller(_)) => self.core.load_time_tag(value, medium.now),
            registers::STATUS | registers::TIMER | registers::CURRENT_COMMAND | registers::PENDING => {}
            _ => self.core.set(index, value),
        }
    }

    fn write_control(&mut self, control: Control, medium: &mut Medium) {
        if control.contains(Control::RESET) {
            return self.reset(medium);
        }
        if matches!(self.role, Role::Resetting | Role::Testing) {
            return;
        }
        let has_edge = !self.core.control().contains(Control::START);
        let starts = control.contains(Control::START) && (has_edge || self.core.has(Variant::RestartWithoutEdge));
        self.core.set(registers::CONTROL, control.bits());
        if self.is_running() {
            self.core.clear_control(Control::SELF_TEST);
            self.settle(medium);
        } else if control.contains(Control::SELF_TEST) {
            self.core.clear_control(Control::START);
            self.role = Role::Testing;
            medium.arm(self.core.node, Timer::Role, medium.now + SELF_TEST_NS);
        } else if starts {
            self.start(medium);
        }
    }

    pub(super) fn reset(&mut self, medium: &mut Medium) {
        if self.enter_reset(medium) {
            medium.arm(self.core.node, Timer::Role, medium.now + RESET_NS);
        }
    }

    /// A reset that is over when this returns, unless the chip hangs.
    pub(super) fn master_reset(&mut self, medium: &mut Medium) {
        if self.enter_reset(medium) {
            self.core.clear_control(Control::RESET);
            self.role = Role::None;
        }
    }

    /// Stops and clears the chip. False if it will not come out of the reset.
    fn enter_reset(&mut self, medium: &mut Medium) -> bool {
        let hangs = self.core.suffers(HardwareFault::Initialisation, medium);
        self.halt(medium);
        self.core = Core::new(self.core.node, self.core.behaviour, self.core.ram.clone(), medium.now);
        self.core.set(registers::CONTROL, Control::RESET.bits());
        self.role = Role::Resetting;
        !hangs
    }

    fn start(&mut self, medium: &mut Medium) {
        let (status, node) = (self.core.operational(), self.core.node);
        if status.contains(Operational::MONITOR) {
            self.monitor = Some(Monitor::new(&self.core));
            medium.set_attentive(node, true);
        }
        if status.contains(Operational::TERMINAL) {
            self.role = Role::Terminal(Terminal::new(status.address(), self.monitor.is_some()));
            medium.listen_for(node, status.address());
            medium.listen_for(node, Destination::Broadcast);
        } else if self.monitor.is_none() {
            self.core.frame_timer.start(medium.now);
            self.role = Role::Controller(Controller::new());
            medium.arm(node, Timer::Role, medium.now);
        }
        self.check_hardware(medium);
    }

    /// Stops a running chip that has lost its memory or its address.
    pub(super) fn check_hardware(&mut self, medium: &mut Medium) {
        let failure = if matches!(self.role, Role::Terminal(_))
            && (!self.core.operational().parity_is_odd() || self.core.suffers(HardwareFault::AddressParity, medium))
        {
            Interrupts::ADDRESS_PARITY
        } else if self.is_running() && self.core.suffers(HardwareFault::Dma, medium) {
            Interrupts::DMA_FAILED
        } else {
            return;
        };
        self.halt(medium);
        self.core.report_failure(failure, medium);
    }

    fn halt(&mut self, medium: &mut Medium) {
        self.core.stop_transmitting(medium);
        medium.stop_listening(self.core.node);
        medium.disarm(self.core.node, Timer::Role);
        medium.disarm(self.core.node, Timer::Decoder);
        self.role = Role::None;
        self.monitor = None;
    }

    /// Stops at the end of the list, or when told to and no message is under way.
    #[inline]
    fn settle(&mut self, medium: &mut Medium) {
        let told = !self.core.control().contains(Control::START);
        let stops = match &self.role {
            Role::Controller(controller) if controller.has_ended() => {
                if self.model == Model::Core1553Brm {
                    self.core.clear_control(Control::START);
                }
                true
            }
            Role::Controller(controller) => told && !controller.in_message(),
            Role::Terminal(terminal) => told && !terminal.in_message(),
            _ => told && self.monitor.is_some(),
        };
        if stops {
            self.halt(medium);
        }
    }

    /// `own` words reach only the monitor.
    #[inline]
    pub(super) fn on_word(&mut self, word: &BusWord, own: bool, medium: &mut Medium) {
        if let Some(monitor) = &mut self.monitor {
            monitor.on_word(word, &mut self.core, medium);
        }
        match &mut self.role {
            Role::Controller(controller) if !own => controller.on_word(word, &mut self.core, medium),
            Role::Terminal(terminal) if !own => terminal.on_word(word, &mut self.core, medium),
            _ => return,
        }
        if !self.core.control().contains(Control::START) {
            self.settle(medium);
        }
    }

    #[inline]
    pub(super) fn send_run(&mut self, words: &mut [u16]) -> usize {
        self.core.burst.as_mut().map_or(0, |burst| burst.send_run(&self.core.ram, words))
    }

    /// How many more data words on `bus` it would only store or ignore.
    #[inline]
    pub(super) fn plain_words_ahead(&self, bus: Bus, own: bool) -> usize {
        let role = match &self.role {
            Role::Controller(controller) if !own => controller.plain_words_ahead(bus),
            Role::Terminal(terminal) if !own => terminal.plain_words_ahead(bus),
            _ => usize::MAX,
        };
        self.monitor.as_ref().map_or(role, |monitor| role.min(monitor.decoder.plain_words_ahead(bus)))
    }

    /// Takes data words, no more than `plain_words_ahead`, that have just ended.
    #[inline]
    pub(super) fn on_run(&mut self, words: &[u16], bus: Bus, own: bool, medium: &mut Medium) {
        if let Some(monitor) = &mut self.monitor {
            monitor.on_run(words, bus, &self.core, medium);
        }
        match &mut self.role {
            Role::Controller(controller) if !own => controller.on_run(words, &self.core, medium),
            Role::Terminal(terminal) if !own => terminal.on_run(words, &self.core, medium),
            _ => {}
        }
    }

    #[inline]
    pub(super) fn on_timer(&mut self, timer: Timer, medium: &mut Medium) {
        let core = &mut self.core;
        match (timer, &mut self.role) {
            (Timer::Transmitter, role) => {
                let Some(burst) = &mut core.burst else { return };
                match burst.next_step(&core.ram, medium.now) {
                    Step::Send(mut word) => {
                        medium.faults.add_noise(&mut word);
                        return medium.start_word(core.node, word);
                    }
                    Step::WaitUntil(time) => return medium.arm(core.node, Timer::Transmitter, time),
                    Step::End => core.burst = None,
                }
                match role {
                    Role::Controller(controller) => controller.on_sent(core, medium),
                    Role::Terminal(terminal) => terminal.on_sent(core, medium),
                    _ => {}
                }
            }
            (Timer::Decoder, _) => {
                if let Some(monitor) = &mut self.monitor {
                    monitor.on_timer(core, medium);
                }
            }
            (Timer::Role, Role::Controller(controller)) => controller.on_timer(core, medium),
            (Timer::Role, Role::Terminal(terminal)) => terminal.on_timer(core, medium),
            (Timer::Role, role) => {
                if matches!(role, Role::Testing) {
                    core.passes_self_test(medium);
                }
                core.clear_control(Control::RESET | Control::SELF_TEST);
                *role = Role::None;
            }
        }
        self.settle(medium);
    }
}
