//! What the chip's three roles share: registers, RAM, interrupts and the transmitter.

use mil1553_driver::{Behaviour, Ram, Variant};

use super::frame_timer::FrameTimer;
use crate::mock::burst::Burst;
use crate::mock::medium::{Medium, Timer, only};
use crate::summit::registers::{self, Control, Interrupts, Operational};
use crate::summit::tables::log;
use crate::summit::{LONG_TIMEOUT_NS, TICK_NS, TIMEOUT_NS};
use crate::{Command, Destination, HardwareFault};

#[derive(Debug)]
pub(super) struct Core {
    pub(super) node: usize,
    pub(super) behaviour: Behaviour,
    pub(super) ram: Ram,
    pub(super) frame_timer: FrameTimer,
    registers: [u16; registers::COUNT],
    /// Pending bits that the host has read, and that its next register read will clear.
    pub(super) seen: u16,
    /// The time at which the time tag was last loaded; `TIMER` holds the value loaded.
    tag_loaded_at: u64,
    pub(super) burst: Option<Burst>,
}

impl Core {
    pub(super) fn new(node: usize, behaviour: Behaviour, ram: Ram, now: u64) -> Self {
        let (frame_timer, registers) = (FrameTimer::new(behaviour.variants, now), [0; registers::COUNT]);
        Self { node, behaviour, ram, frame_timer, registers, seen: 0, tag_loaded_at: now, burst: None }
    }

    #[inline]
    pub(super) fn has(&self, variant: Variant) -> bool {
        self.behaviour.variants.has(variant)
    }

    /// Without the enable bit, 31 is an ordinary address in every role.
    #[inline]
    pub(super) fn is_broadcast(&self, command: Command) -> bool {
        command.is_broadcast() && self.control().contains(Control::BROADCAST)
    }

    /// Registers that do not exist read as zero.
    #[inline]
    pub(super) fn get(&self, index: u8) -> u16 {
        self.registers.get(usize::from(index)).copied().unwrap_or(0)
    }

    #[inline]
    pub(super) fn set(&mut self, index: u8, value: u16) {
        if let Some(register) = self.registers.get_mut(usize::from(index)) {
            *register = value;
        }
    }

    #[inline]
    pub(super) fn control(&self) -> Control {
        Control::from_bits_retain(self.get(registers::CONTROL))
    }

    pub(super) fn clear_control(&mut self, bits: Control) {
        self.set(registers::CONTROL, self.control().difference(bits).bits());
    }

    #[inline]
    pub(super) fn operational(&self) -> Operational {
        Operational::from_bits_retain(self.get(registers::STATUS))
    }

    pub(super) fn timeout_ns(&self) -> u64 {
        if self.control().contains(Control::LONG_TIMEOUT) { LONG_TIMEOUT_NS } else { TIMEOUT_NS }
    }

    #[inline]
    pub(super) fn time_tag(&self, at: u64) -> u16 {
        self.get(registers::TIMER).wrapping_add((at.saturating_sub(self.tag_loaded_at) / TICK_NS) as u16)
    }

    pub(super) fn load_time_tag(&mut self, value: u16, now: u64) {
        self.set(registers::TIMER, value);
        self.tag_loaded_at = now;
    }

    #[inline]
    pub(super) fn raise(&mut self, events: Interrupts, address: u16, medium: &mut Medium) {
        let enabled = events.bits() & self.get(registers::INTERRUPT_MASK);
        let events = if self.has(Variant::MaskedEventsLogged) { events.bits() } else { enabled };
        if events == 0 {
            return;
        }
        let logged =
            if self.has(Variant::HardwareFaultsLogged) { events } else { events & !Interrupts::HARDWARE.bits() };
        if logged != 0 && self.control().contains(Control::LOG) {
            let entry = self.get(registers::LOG_POINTER);
            self.ram.write(entry, &[logged, address]);
            let offset = entry.wrapping_add(log::ENTRY_WORDS) % log::WORDS;
            self.set(registers::LOG_POINTER, entry - entry % log::WORDS + offset);
        }
        self.set(registers::PENDING, self.get(registers::PENDING) | events);
        self.seen &= !events;
        if enabled != 0 {
            medium.raised |= only(self.node);
        }
    }

    pub(super) fn report_failure(&mut self, failure: Interrupts, medium: &mut Medium) {
        self.set(registers::BIT_WORD, self.get(registers::BIT_WORD) | failure.bits());
        self.raise(failure, self.get(registers::POINTER), medium);
    }

    #[inline]
    pub(super) fn terminal_address(&self) -> Option<Destination> {
        self.operational().contains(Operational::TERMINAL).then(|| self.operational().address())
    }

    #[inline]
    pub(super) fn suffers(&self, fault: HardwareFault, medium: &mut Medium) -> bool {
        medium.faults.strikes(self.node, self.terminal_address(), fault)
    }

    pub(super) fn passes_self_test(&mut self, medium: &mut Medium) -> bool {
        let fails = self.suffers(HardwareFault::BuiltInTest, medium);
        if fails {
            self.report_failure(Interrupts::BIT_FAILED, medium);
        }
        !fails
    }

    #[inline]
    pub(super) fn transmit(&mut self, mut burst: Burst, medium: &mut Medium) {
        medium.faults.distort(self.node, &mut burst);
        if self.suffers(HardwareFault::Wrap, medium) {
            self.report_failure(Interrupts::WRAP_FAILED, medium);
        }
        // A word that was cut short is still ending; its timer will start this burst.
        if !medium.is_sending(self.node) {
            medium.arm(self.node, Timer::Transmitter, burst.next_start());
        }
        self.burst = Some(burst);
    }

    pub(super) fn stop_transmitting(&mut self, medium: &mut Medium) {
        self.burst = None;
        medium.cut_word(self.node);
    }
}
