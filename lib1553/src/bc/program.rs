//! From a frame to command blocks.
//!
//! Each segment loads the frame timer with the ticks until the next one; a load first waits for
//! the count before it to end. A frame closes with a bare wait and a Go To, its *link*, so that
//! what runs next can be changed with a single write until the last moment.

use super::hook::{Hook, SHIFT_TICKS, Shift};
use super::outcome::Placed;
use super::timing::Segment;
use super::{Frame, Slot};
use crate::Bus;
use crate::summit::tables::{Block, BlockControl, Opcode, block};
use crate::summit::{CLOCKS_PER_US, MESSAGE_GAP_NS, NS_PER_US, TICK_NS};

#[inline]
pub(super) fn plain(opcode: Opcode) -> Block {
    Block::default().with(block::CONTROL, opcode.bits())
}

#[inline]
pub(super) fn load_timer(ticks: u16) -> Block {
    plain(Opcode::LoadTimer).with(block::TIMER, ticks)
}

#[inline]
pub(super) fn delay(ns: u64) -> Block {
    plain(Opcode::Skip).with(block::TIMER, (ns * CLOCKS_PER_US / NS_PER_US) as u16)
}

#[inline]
pub(super) fn jump(opcode: Opcode, to: u16) -> Block {
    plain(opcode).with(block::BRANCH, to)
}

#[inline]
pub(super) fn message(slot: &Slot, data: u16) -> Block {
    let Some(transfer) = &slot.transfer else { return delay(0) };
    let opcode = match (slot.retries > 0, slot.skip.is_some()) {
        (false, false) => Opcode::Execute,
        (false, true) => Opcode::ExecuteBranchIf,
        (true, false) => Opcode::Retry,
        (true, true) => Opcode::RetryBranchIfAllFail,
    };
    let mut flags = BlockControl::empty();
    flags.set(BlockControl::BUS_A, slot.bus == Bus::A);
    flags.set(BlockControl::RT_TO_RT, transfer.transmit_command().is_some());
    Block::default()
        .with(
            block::CONTROL,
            opcode.bits() | Opcode::retries_bits(slot.retries) | flags.bits() | slot.conditions.bits(),
        )
        .with(block::COMMAND_1, transfer.command().bits())
        .with(block::COMMAND_2, transfer.transmit_command().map_or(0, |command| command.bits()))
        .with(block::DATA, data)
        .with(block::STATUS_1, block::NO_STATUS)
        .with(block::STATUS_2, block::NO_STATUS)
}

/// What the host needs to know of a frame's blocks.
#[derive(Debug, Default)]
pub(super) struct Listing {
    pub(super) placed: Vec<Placed>,
    pub(super) hooks: Vec<Hook>,
    /// The block that interrupts when the messages are over.
    pub(super) done: u16,
    /// The block at which the card waits for the frame to end. The link is the next.
    pub(super) wait: u16,
}

impl Listing {
    /// Makes room for a frame of `slots` slots.
    pub(super) fn reserve(&mut self, slots: usize) {
        self.placed.reserve(slots.saturating_sub(self.placed.len()));
        self.hooks.reserve((slots + 1).saturating_sub(self.hooks.len()));
    }

    pub(super) fn link(&self) -> u16 {
        self.wait.wrapping_add(block::WORDS) + block::BRANCH
    }
}

/// Builds blocks in host memory. Its vectors are reused, so it allocates only while they grow.
#[derive(Debug, Default)]
pub(super) struct Assembler {
    base: u16,
    blocks: Vec<[u16; block::WORDS as usize]>,
    pub(super) segments: Vec<Segment>,
    /// For each slot and for the frame's end: its first block, and its segment.
    entries: Vec<(u16, usize)>,
    /// For each slot that skips: its index, and the block whose branch has to be filled in.
    skips: Vec<(usize, usize)>,
}

impl Assembler {
    /// No frame with the planned segments takes more words than this.
    pub(super) fn most_words(&self, frame: &Frame) -> usize {
        const PER_FRAME: usize = 8;
        const PER_SEGMENT: usize = 2;
        let delays = self.segments.iter().filter(|segment| segment.busy).count();
        let slots = frame.slots.iter().map(|slot| {
            1 + usize::from(slot.offset_ns.is_none()) + usize::from(slot.notifies) + slot.skip.map_or(0, |_| 3)
        });
        (PER_FRAME + PER_SEGMENT * self.segments.len() + delays + slots.sum::<usize>()) * usize::from(block::WORDS)
    }

    pub(super) fn words(&self) -> &[u16] {
        self.blocks.as_flattened()
    }

    #[inline]
    fn here(&self) -> u16 {
        self.base.wrapping_add((self.blocks.len() as u16).wrapping_mul(block::WORDS))
    }

    #[inline]
    fn emit(&mut self, block: Block) -> u16 {
        let address = self.here();
        self.blocks.push(block.0);
        address
    }

    fn point_here(&mut self, index: usize) {
        self.blocks[index][usize::from(block::BRANCH)] = self.here();
    }

    /// Assembles `frame`, whose segments have been planned, for `base`. It links to `next`.
    ///
    /// A `queued` frame has interrupts and hooks; an idle one has neither, and no held slots.
    pub(super) fn assemble(
        &mut self,
        frame: &Frame,
        (base, next): (u16, Option<u16>),
        queued: bool,
        mut data_of: impl FnMut(usize, &Slot) -> u16,
        listing: &mut Listing,
    ) {
        self.base = base;
        self.blocks.clear();
        self.entries.clear();
        self.skips.clear();
        listing.placed.clear();
        listing.hooks.clear();
        let last = self.segments.len() - 1;
        let Segment { ticks: last_ticks, slack_ns: last_slack, .. } = self.segments[last];
        // At worst a shift eats the gap after the last answer, and the next frame waits for that.
        let has_room = last_ticks >= SHIFT_TICKS && last_slack + MESSAGE_GAP_NS >= u64::from(SHIFT_TICKS) * TICK_NS;
        let can_shift = queued && last > 1 && has_room;
        if can_shift {
            // The last segment's load is reached by Return, so that an insertion can swap it.
            self.emit(jump(Opcode::Call, base.wrapping_add(3 * block::WORDS)));
            self.emit(load_timer(last_ticks));
            self.emit(plain(Opcode::GoTo));
        }
        let mut last_segment = 0;
        for index in 0..=last {
            let segment = self.segments[index].clone();
            let entry = self.here();
            let shifts = can_shift && index > 0 && index < last;
            if can_shift && index > 0 {
                self.emit(load_timer(0));
            }
            if can_shift && index == last {
                self.emit(plain(Opcode::ReturnToCall));
                self.point_here(2);
                last_segment = self.here();
            } else {
                let load = self.emit(load_timer(segment.ticks));
                if shifts {
                    let shift = Shift { ticks: segment.ticks, last_ticks, last_segment: 0 };
                    listing.hooks.push(Hook::shifting(load, segment.delay_ns, shift));
                }
            }
            if segment.busy && segment.delay_ns > 0 {
                self.emit(delay(segment.delay_ns));
            }
            for slot in segment.slots.clone() {
                let leads = slot == segment.slots.start;
                self.entries
                    .push((if leads && frame.slots[slot].offset_ns.is_some() { entry } else { self.here() }, index));
                // Nothing is ever put before a frame's first slot, which users time their frames by.
                if queued && slot > 0 && !(leads && shifts) {
                    listing.hooks.push(Hook::in_place(self.emit(delay(0)), &segment));
                }
                self.emit_slot(slot, &frame.slots[slot], queued, &mut data_of, listing);
            }
        }
        self.entries.push((self.here(), last));
        if queued {
            if frame.slots.last().is_none_or(|slot| slot.transfer.is_some()) || frame.slots.len() == 1 {
                let address = self.emit(delay(0));
                listing.hooks.push(Hook::in_place(address, &self.segments[last]));
            }
            listing.done = self.emit(plain(Opcode::Interrupt));
        }
        listing.wait = self.emit(load_timer(0));
        let link = self.blocks.len();
        self.emit(plain(Opcode::GoTo));
        self.resolve_skips(frame);
        self.blocks[link][usize::from(block::BRANCH)] = next.unwrap_or(self.here());
        listing
            .hooks
            .iter_mut()
            .filter_map(|hook| hook.shift.as_mut())
            .for_each(|shift| shift.last_segment = last_segment);
    }

    #[inline]
    fn emit_slot(
        &mut self,
        index: usize,
        slot: &Slot,
        queued: bool,
        data_of: &mut impl FnMut(usize, &Slot) -> u16,
        listing: &mut Listing,
    ) {
        if slot.transfer.is_some() {
            let mut placed = Placed::new(slot, self.here(), data_of(index, slot));
            placed.slot = index;
            let mut block = message(slot, placed.data);
            if slot.held {
                placed.release = Some(block.get(block::CONTROL));
                block = block.with(block::CONTROL, Opcode::Skip.bits());
            }
            self.emit(block);
            listing.placed.push(placed);
        }
        if let Some(skip) = slot.skip {
            // The chip can only branch when a condition is met, so the opposite needs a Go To.
            if !skip.when_met {
                self.emit(plain(Opcode::GoTo));
                self.point_here(self.blocks.len() - 2);
            }
            self.skips.push((index, self.blocks.len() - 1));
        }
        if slot.notifies && queued {
            self.emit(plain(Opcode::Interrupt));
        }
    }

    /// A skip over whole segments goes by a stub that lets their time pass.
    fn resolve_skips(&mut self, frame: &Frame) {
        for index in 0..self.skips.len() {
            let (slot, from) = self.skips[index];
            let (target, segment) = self.entries[slot + 1 + frame.slots[slot].skip.map_or(0, |skip| skip.slots)];
            let passed = self.segments.get(self.entries[slot].1 + 1..segment).unwrap_or_default();
            if passed.is_empty() {
                self.blocks[from][usize::from(block::BRANCH)] = target;
            } else {
                let ticks = passed.iter().map(|segment| segment.ticks).sum();
                self.point_here(from);
                self.emit(load_timer(ticks));
                self.emit(jump(Opcode::GoTo, target));
            }
        }
    }
}
