//! How this chip runs a list: what its board description says, and what two short lists show.
//!
//! Those lists send nothing, and their results do not depend on how fast the host is.

use mil1553_driver::{Behaviour, Variant};

use super::blocks::{END, jump, load_timer, plain};
use super::list;
use crate::summit::registers;
use crate::summit::tables::{Block, Opcode, block};
use crate::summit::{NS_PER_US, TICK, nanos};
use crate::{Device, Error};

/// The RAM that [`Quirks::find`] needs.
pub(super) const SCRATCH_WORDS: usize = 5 * block::WORDS as usize;
/// How long the chip waits while the host looks at it. A host that is too slow for one gets the next.
const WAITS_IN_TICKS: [u16; 5] = [4, 32, 256, 2_048, 16_384];

#[derive(Debug, Clone, Copy)]
pub(crate) struct Quirks {
    clock_mhz: u64,
    pub gap_ns: u64,
    pub block_ns: u64,
    pub prescaler_restarts: bool,
    pub error_bit_sticks: bool,
    pub reads_ahead: bool,
    /// How many words register 8 is ahead of the block being run.
    pointer_lead: u16,
    pub timer_counts_down: bool,
    /// Whether a Call's return address outlasts other branches.
    pub keeps_return_address: bool,
}

impl Default for Quirks {
    fn default() -> Self {
        Self::declared(&Behaviour::default())
    }
}

impl Quirks {
    pub fn declared(behaviour: &Behaviour) -> Self {
        Self {
            clock_mhz: behaviour.clock_mhz.into(),
            gap_ns: nanos(behaviour.message_gap),
            block_ns: nanos(behaviour.block_time),
            prescaler_restarts: behaviour.variants.has(Variant::PrescalerRestarts),
            error_bit_sticks: behaviour.variants.has(Variant::ErrorBitSticks),
            reads_ahead: false,
            pointer_lead: 0,
            timer_counts_down: true,
            keeps_return_address: true,
        }
    }

    /// Tries a bus controller that is stopped, with lists at `scratch`.
    pub fn find(device: &mut Device, scratch: u16) -> Result<Self, Error> {
        let mut quirks = Self::declared(&device.info().behaviour);
        quirks.keeps_return_address = keeps_return_address(device, scratch)?;
        for ticks in WAITS_IN_TICKS {
            if quirks.watch_a_wait(device, scratch, ticks)? {
                return Ok(quirks);
            }
        }
        let value = device.register(registers::POINTER)?;
        Err(device.corrupt("the pointer of a list that should be waiting", value))
    }

    /// Changes the block after one at which the chip waits. False if the wait was over too soon to tell anything.
    fn watch_a_wait(&mut self, device: &mut Device, base: u16, ticks: u16) -> Result<bool, Error> {
        let [_, waiting, branch, unchanged, changed] = addresses(base);
        let blocks = [load_timer(ticks), load_timer(1), jump(Opcode::GoTo, unchanged), END, END];
        list::start(device, base, &blocks)?;
        device.pause_until(device.now() + TICK / 2)?;
        let (pointer, timer) = (device.register(registers::POINTER)?, device.register(registers::TIMER)?);
        device.write(branch + block::BRANCH, &[changed])?;
        device.pause_until(device.now() + TICK + TICK / 4)?;
        let later_timer = device.register(registers::TIMER)?;
        let has_waited = device.register(registers::POINTER)? == pointer && [waiting, branch].contains(&pointer);
        let end = list::await_end(device, TICK * ticks.into() + list::LIMIT)?;
        if has_waited {
            self.pointer_lead = pointer - waiting;
            self.timer_counts_down = later_timer < timer && timer <= ticks;
            self.reads_ahead = end != changed;
        }
        Ok(has_waited)
    }

    /// The block that the chip is running.
    #[inline]
    pub fn position(&self, device: &mut Device) -> Result<u16, Error> {
        Ok(device.register(registers::POINTER)?.wrapping_sub(self.pointer_lead))
    }

    pub fn pointer_is_ahead(&self) -> bool {
        self.pointer_lead > 0
    }

    /// A block that does nothing for `ns`.
    #[inline]
    pub fn delay(&self, ns: u64) -> Block {
        plain(Opcode::Skip).with(block::TIMER, (ns * self.clock_mhz / NS_PER_US) as u16)
    }
}

fn addresses<const N: usize>(base: u16) -> [u16; N] {
    std::array::from_fn(|index| base + index as u16 * block::WORDS)
}

fn keeps_return_address(device: &mut Device, base: u16) -> Result<bool, Error> {
    let [_, after_call, called, _, returning] = addresses(base);
    let blocks = [jump(Opcode::Call, called), END, jump(Opcode::GoTo, returning), END, plain(Opcode::ReturnToCall)];
    list::start(device, base, &blocks)?;
    Ok(list::await_end(device, list::LIMIT)? == after_call)
}
