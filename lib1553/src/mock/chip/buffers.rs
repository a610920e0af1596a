//! Where the terminal keeps a message, in each buffer mode.

use mil1553_driver::Variant;

use super::core::Core;
use crate::mock::medium::Medium;
use crate::summit::registers::{self, Control, Interrupts};
use crate::summit::tables::descriptor::{self, HEADER_WORDS, INDEX_SHIFT};
use crate::summit::tables::{DescriptorControl, DescriptorId, Info};
use crate::{Command, Direction};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Mode {
    /// Nothing moves: a single buffer, an index at zero, or the broadcast buffer.
    Fixed,
    Indexed,
    PingPong,
    Circular,
    SplitRings,
}

/// The buffer that was picked when the command arrived.
#[derive(Debug, Clone, Copy)]
pub(super) struct Buffer {
    descriptor: u16,
    header: u16,
    pub(super) data: u16,
    /// A ring's top, as it was then.
    top: u16,
    mode: Mode,
}

impl Buffer {
    #[inline]
    pub(super) fn pick(command: Command, core: &Core) -> Self {
        let address = DescriptorId::of(command).address(core.get(registers::POINTER));
        let word = |word| core.ram.load(address.wrapping_add(word));
        let (chip, control) = (core.control(), DescriptorControl::from_bits_retain(word(0)));
        let receives = command.direction() == Direction::Receive;
        let (mode, pointer) = if chip.contains(Control::CIRCULAR | Control::SPLIT_RINGS) {
            (Mode::SplitRings, descriptor::HEADER_POINTER)
        } else if chip.contains(Control::CIRCULAR) {
            (Mode::Circular, descriptor::CURRENT)
        } else if receives && command.is_broadcast() && control.contains(DescriptorControl::SEPARATE_BROADCAST) {
            (Mode::Fixed, descriptor::BROADCAST_POINTER)
        } else if chip.contains(Control::PING_PONG) {
            let side_a = control.contains(DescriptorControl::SIDE_A) != core.has(Variant::PingPongBitInverted);
            (Mode::PingPong, if side_a { descriptor::POINTER_A } else { descriptor::POINTER_B })
        } else if control.bits() >> INDEX_SHIFT != 0 && (receives || command.mode_code().is_some()) {
            (Mode::Indexed, descriptor::POINTER_A)
        } else {
            (Mode::Fixed, descriptor::POINTER_A)
        };
        let header = word(pointer);
        let data = if mode == Mode::SplitRings { word(descriptor::CURRENT) } else { header.wrapping_add(HEADER_WORDS) };
        Self { descriptor: address, header, data, top: word(descriptor::TOP), mode }
    }

    #[inline]
    pub(super) fn store_tag(self, tag: u16, core: &Core) {
        core.ram.store(self.header.wrapping_add(1), tag);
    }

    /// Stores the header, moves on if the message was `kept`, and interrupts.
    #[inline]
    pub(super) fn close(
        self,
        command: Command,
        info: Info,
        tag: u16,
        kept: bool,
        core: &mut Core,
        medium: &mut Medium,
    ) {
        // The information word goes last: hosts take it as the sign of a whole message.
        self.store_tag(tag, core);
        core.ram.store(self.header, command.bits() << Info::COUNT_SHIFT | info.bits());
        let mut control = DescriptorControl::from_bits_retain(core.ram.load(self.descriptor));
        let mut events = Interrupts::empty();
        if kept {
            let wrapped = self.advance(command.data_words() as u16, &mut control, core);
            control.set(DescriptorControl::WAS_BROADCAST, command.is_broadcast());
            control.insert(DescriptorControl::ACCESSED);
            core.ram.store(self.descriptor, control.bits());
            let is_access = !(command.is_broadcast() && core.has(Variant::BroadcastNeedsOwnEnable));
            events.set(Interrupts::SUBADDRESS, is_access && control.contains(DescriptorControl::INTERRUPT_ON_ACCESS));
            events.set(Interrupts::INDEX_ZERO, wrapped && control.contains(DescriptorControl::INTERRUPT_ON_INDEX_ZERO));
            let broadcast = command.is_broadcast() && control.contains(DescriptorControl::INTERRUPT_ON_BROADCAST);
            events.set(Interrupts::BROADCAST, broadcast);
        }
        events.set(Interrupts::MESSAGE_ERROR, info.contains(Info::ERROR));
        events.set(Interrupts::ILLEGAL_COMMAND, info.contains(Info::ILLEGAL));
        core.raise(events, self.descriptor, medium);
    }

    /// True when the index reaches zero or the ring restarts.
    #[inline]
    fn advance(self, words: u16, control: &mut DescriptorControl, core: &Core) -> bool {
        let load = |word| core.ram.load(self.descriptor.wrapping_add(word));
        let store = |word, value| core.ram.store(self.descriptor.wrapping_add(word), value);
        let (next, index) = (self.data.wrapping_add(words), control.bits() >> INDEX_SHIFT);
        let top = || if core.has(Variant::TopReadAtStart) { self.top } else { load(descriptor::TOP) };
        match self.mode {
            Mode::Fixed => false,
            Mode::PingPong => {
                control.toggle(DescriptorControl::SIDE_A);
                false
            }
            Mode::Indexed => {
                if index > 1 || !core.has(Variant::IndexStaysOnLast) {
                    store(descriptor::POINTER_A, next);
                }
                *control = DescriptorControl::from_bits_retain(control.bits().wrapping_sub(1 << INDEX_SHIFT));
                index == 1
            }
            Mode::Circular => {
                let bottom = load(descriptor::BOTTOM);
                let wraps = next > bottom || (next == bottom && !core.has(Variant::RingWrapsPastBottom));
                store(descriptor::CURRENT, if wraps { top() } else { next });
                wraps
            }
            Mode::SplitRings => {
                let offset = self.header.wrapping_add(HEADER_WORDS) & index;
                store(descriptor::CURRENT, if offset == 0 { top() } else { next });
                store(descriptor::HEADER_POINTER, self.header & !index | offset);
                offset == 0
            }
        }
    }
}
