//! From a frame to command blocks.
//!
//! Each segment loads the frame timer with the ticks until the next one; a load first waits for
//! the count before it to end. So every count starts exactly where the last one ended.
//!
//! A frame closes with a Go To, its *link*, which a single write can change. To keep the card
//! from passing the link early, the last segment loads one tick less, and a *gate* in front of the
//! link loads the remaining tick. A frame with less than a tick to spare has no gate; the card then
//! waits in the next frame's first load.

use super::blocks::{jump, load_timer, message, nothing, plain, tries};
use super::hook::{Hook, SHIFT_TICKS, Shift};
use super::placed::Placed;
use super::quirks::Quirks;
use super::timing::Segment;
use crate::bc::{Frame, RetryBus, Slot};
use crate::summit::tables::{Block, Opcode, block};
use crate::summit::{MESSAGE_GAP_NS, NS_PER_US, TICK_NS};

/// The blocks of a frame by which the host follows the card.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Landmarks {
    /// Up to this block, the card may be waiting for the frame to begin.
    pub(super) first_load: u16,
    /// The block at which it waits for the frame's last tick.
    pub(super) gate: Option<u16>,
    /// The Go To that leaves the frame.
    pub(super) link: u16,
}

impl Landmarks {
    /// The word that says where the card goes after the frame.
    pub(super) fn link_word(&self) -> u16 {
        self.link + block::BRANCH
    }
}

/// What the host needs to know of a frame's blocks.
#[derive(Debug, Default)]
pub(super) struct Listing {
    pub(super) placed: Vec<Placed>,
    pub(super) hooks: Vec<Hook>,
    /// The block that interrupts when the messages are over.
    pub(super) done: u16,
    pub(super) landmarks: Landmarks,
}

impl Listing {
    /// Makes room for a frame of `slots` slots.
    pub(super) fn reserve(&mut self, slots: usize) {
        self.placed.reserve(slots.saturating_sub(self.placed.len()));
        self.hooks.reserve((slots + 1).saturating_sub(self.hooks.len()));
    }
}

/// Where a frame goes, and what it is for.
#[derive(Debug, Clone, Copy)]
pub(super) struct Target {
    pub(super) base: u16,
    /// What it links to, unless that is the block after it.
    pub(super) next: Option<u16>,
    /// A queued frame has interrupts and hooks; a loop's has neither, and no held slots.
    pub(super) is_queued: bool,
}

/// Builds blocks in host memory. Its vectors are reused, so it allocates only while they grow.
#[derive(Debug, Default)]
pub(super) struct Assembler {
    pub(super) quirks: Quirks,
    pub(super) retry_bus: RetryBus,
    base: u16,
    blocks: Vec<[u16; block::WORDS as usize]>,
    /// The index after the last block that takes time.
    after_lasting: usize,
    pub(super) segments: Vec<Segment>,
    /// For each slot and for the frame's end: its first block, and its segment.
    entries: Vec<(u16, usize)>,
    /// For each slot that skips: its index, and the block whose branch has to be filled in.
    skips: Vec<(usize, usize)>,
}

/// The blocks that open a frame whose slots can be shifted. An insertion replaces the second to fourth.
mod opening {
    pub const CALL_LAST_SEGMENT: usize = 2;
    pub const GO_TO_GATE: usize = 3;
    pub const BLOCKS: u16 = 4;
}

impl Assembler {
    pub(super) fn new(quirks: Quirks) -> Self {
        Self { quirks, ..Self::default() }
    }

    /// Gives each try a block of its own, in those of the planned segments that have the time for that.
    pub(super) fn set_tries_apart(&mut self, frame: &Frame) {
        for segment in &mut self.segments {
            let retried = frame.slots[segment.slots.clone()].iter().filter(|slot| slot.retries > 0);
            let more_ns = retried.map(|slot| u64::from(slot.retries) * self.quirks.block_ns).sum();
            // The time for a gate stays, since the host has to be able to link the next frame.
            segment.has_tries_apart = more_ns == 0 || segment.slack_ns >= more_ns + TICK_NS;
            segment.slack_ns -= if segment.has_tries_apart { more_ns } else { 0 };
        }
    }

    /// No frame with the planned segments takes more words than this.
    pub(super) fn most_words(&self, frame: &Frame) -> usize {
        const PER_FRAME: usize = 9;
        const PER_SKIP: usize = 4;
        let spacer = usize::from(self.quirks.reads_ahead);
        // A load, a gate, and a delay if it has messages.
        let segments = self.segments.iter().map(|segment| 2 * (1 + spacer) + usize::from(segment.busy));
        let slots = frame.slots.iter().map(|slot| {
            let hook = usize::from(slot.offset_ns.is_none());
            1 + spacer + hook + usize::from(slot.notifies) + slot.skip.map_or(0, |_| PER_SKIP)
        });
        let apart = self.segments.iter().filter(|segment| segment.has_tries_apart);
        let tries =
            apart.flat_map(|segment| &frame.slots[segment.slots.clone()]).map(|slot| 2 * usize::from(slot.retries));
        (PER_FRAME + segments.sum::<usize>() + slots.sum::<usize>() + tries.sum::<usize>()) * usize::from(block::WORDS)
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

    /// Emits a block that takes time.
    #[inline]
    fn emit_lasting(&mut self, block: Block) -> u16 {
        let address = self.emit(block);
        self.after_lasting = self.blocks.len();
        address
    }

    /// Comes before each block that the host may change. A chip that reads ahead would read that one
    /// too early behind a block that takes time, so it gets a spacer to read instead.
    #[inline]
    fn space(&mut self) {
        if self.quirks.reads_ahead && self.after_lasting == self.blocks.len() {
            self.emit(nothing());
        }
    }

    fn set_branch(&mut self, index: usize, to: u16) {
        self.blocks[index][usize::from(block::BRANCH)] = to;
    }

    /// Whether an insertion can move the later segments, and take the time back from the last one.
    fn can_shift(&self) -> bool {
        let [_, .., before_last, last] = self.segments.as_slice() else { return false };
        // A shift may eat the gap after the last answer, unless a late load would cost time for good.
        let edible_ns = if self.quirks.prescaler_restarts { 0 } else { MESSAGE_GAP_NS };
        let has_room = last.ticks >= SHIFT_TICKS && last.slack_ns + edible_ns >= u64::from(SHIFT_TICKS) * TICK_NS;
        has_room && before_last.ticks > 0 && self.quirks.keeps_return_address
    }

    /// Decides each segment's load and gate. With `gates_everywhere`, hooks are passed late too.
    fn divide_ticks(&mut self, gates_everywhere: bool) {
        let (mut later_count_ends, mut is_last_count) = (None, true);
        for segment in self.segments.iter_mut().rev() {
            let has_time_for_gate = segment.ticks >= 2 && segment.slack_ns >= TICK_NS;
            segment.has_gate = has_time_for_gate && (is_last_count || gates_everywhere);
            // A gate has to be reached within its tick, or at that tick's start if the prescaler restarts.
            let gate_ns = if self.quirks.prescaler_restarts { TICK_NS } else { NS_PER_US };
            segment.room_ns = segment.slack_ns - if segment.has_gate { gate_ns } else { 0 };
            let own_end = segment.first_tick + segment.ticks - u16::from(segment.has_gate);
            // Segments that begin on the same tick share one count, which the first of them loads.
            segment.count_ends = if segment.ticks == 0 { later_count_ends.unwrap_or(own_end) } else { own_end };
            later_count_ends = Some(segment.count_ends);
            is_last_count &= segment.ticks == 0;
        }
        let mut is_loaded = false;
        for segment in &mut self.segments {
            segment.load = if is_loaded { 0 } else { segment.count_ends - segment.first_tick };
            is_loaded = segment.ticks == 0;
        }
    }

    /// Assembles `frame`, whose segments have been planned.
    pub(super) fn assemble(
        &mut self,
        frame: &Frame,
        target: Target,
        mut data_of: impl FnMut(usize, &Slot) -> u16,
        listing: &mut Listing,
    ) {
        self.base = target.base;
        self.blocks.clear();
        self.after_lasting = usize::MAX;
        self.entries.clear();
        self.skips.clear();
        listing.placed.clear();
        listing.hooks.clear();
        listing.landmarks.gate = None;
        let (last, can_shift) = (self.segments.len() - 1, target.is_queued && self.can_shift());
        self.divide_ticks(can_shift);
        if can_shift {
            // The last segment's load is reached by Return, so that an insertion can put its own in its place.
            self.emit(jump(Opcode::Call, target.base.wrapping_add(opening::BLOCKS * block::WORDS)));
            self.emit(load_timer(self.segments[last].load));
            self.emit(plain(Opcode::Call));
            self.emit(plain(Opcode::GoTo));
        }
        listing.landmarks.first_load = self.here();
        let mut last_segment = 0;
        // The slots before this one may be left out.
        let mut skips_reach = 0;
        for index in 0..=last {
            let segment = self.segments[index].clone();
            let entry = self.here();
            let shifts = can_shift && index > 0 && index < last && segment.load > 0;
            if can_shift && index == last {
                self.emit(plain(Opcode::ReturnToCall));
                last_segment = self.here();
            } else if segment.load > 0 {
                if shifts {
                    self.space();
                }
                let load = self.emit_lasting(load_timer(segment.load));
                if shifts {
                    listing.hooks.push(Hook::shifting(load, &segment).unless(segment.slots.start < skips_reach));
                }
            }
            if segment.busy && segment.delay_ns > 0 {
                // It lasts less than a tick, which an update of the data waits out.
                self.emit(self.quirks.delay(segment.delay_ns));
            }
            for slot in segment.slots.clone() {
                let leads = slot == segment.slots.start;
                let has_offset = frame.slots[slot].offset_ns.is_some();
                self.entries.push((if leads && has_offset { entry } else { self.here() }, index));
                // Nothing is ever put before a frame's first slot, which users time their frames by.
                if target.is_queued && slot > 0 && !(leads && shifts) {
                    self.space();
                    listing.hooks.push(Hook::in_place(self.emit(nothing()), &segment).unless(slot < skips_reach));
                }
                self.emit_slot((slot, &frame.slots[slot]), target.is_queued, &segment, &mut data_of, listing);
                skips_reach = skips_reach.max(frame.slots[slot].skip.map_or(0, |skip| slot + 1 + skip.slots));
            }
            if index == last {
                self.entries.push((self.here(), last));
                if target.is_queued {
                    self.emit_ending(frame, can_shift, listing);
                }
            }
            if segment.has_gate {
                let gate = self.emit_lasting(load_timer(1));
                listing.landmarks.gate = Some(gate);
            }
        }
        self.space();
        let link = self.blocks.len();
        listing.landmarks.link = self.emit(plain(Opcode::GoTo));
        self.resolve_skips(frame);
        self.set_branch(link, target.next.unwrap_or(self.here()));
        if can_shift {
            let Landmarks { gate, link, .. } = listing.landmarks;
            self.set_branch(opening::CALL_LAST_SEGMENT, last_segment);
            self.set_branch(opening::GO_TO_GATE, gate.unwrap_or(link));
            let shift = Shift { last_ticks: self.segments[last].ticks, last_segment, link };
            for hook in &mut listing.hooks {
                hook.complete(shift);
            }
        }
    }

    fn emit_ending(&mut self, frame: &Frame, can_shift: bool, listing: &mut Listing) {
        if frame.slots.last().is_none_or(|slot| slot.transfer.is_some()) || frame.slots.len() == 1 {
            self.space();
            let address = self.emit(nothing());
            listing.hooks.push(Hook::in_place(address, &self.segments[self.segments.len() - 1]));
        }
        listing.done = self.emit(plain(Opcode::Interrupt));
        if can_shift {
            self.emit(plain(Opcode::ReturnToCall));
        }
    }

    #[inline]
    fn emit_slot(
        &mut self,
        (index, slot): (usize, &Slot),
        is_queued: bool,
        segment: &Segment,
        data_of: &mut impl FnMut(usize, &Slot) -> u16,
        listing: &mut Listing,
    ) {
        if slot.transfer.is_some() {
            self.space();
            let first = self.blocks.len();
            let mut placed = Placed::new(slot, self.here(), data_of(index, slot), self.retry_bus);
            placed.slot = index;
            if segment.has_tries_apart && slot.retries > 0 {
                placed = placed.apart();
                for block in tries(slot, placed.data, placed.block, self.retry_bus) {
                    self.emit_lasting(block);
                }
            } else {
                self.emit_lasting(message(slot, placed.data));
            }
            if slot.held {
                let control = &mut self.blocks[first][usize::from(block::CONTROL)];
                placed.release = Some(std::mem::replace(control, Opcode::Skip.bits()));
            }
            listing.placed.push(placed);
        }
        // Only a message can skip, and its last try is the one that branches.
        let message_block = self.blocks.len().saturating_sub(1);
        match slot.skip {
            Some(skip) if skip.when_met => self.skips.push((index, message_block)),
            // The chip can only branch when a condition is met, so the opposite needs a Go To.
            Some(_) => {
                self.skips.push((index, self.blocks.len()));
                self.emit(plain(Opcode::GoTo));
                self.set_branch(message_block, self.here());
            }
            None => {}
        }
        if slot.notifies && is_queued {
            self.emit(plain(Opcode::Interrupt));
        }
    }

    /// A skip into a later segment goes by a stub that lets the time between pass.
    fn resolve_skips(&mut self, frame: &Frame) {
        for index in 0..self.skips.len() {
            let (slot, branch) = self.skips[index];
            let (target, landing) = self.entries[slot + 1 + frame.slots[slot].skip.map_or(0, |skip| skip.slots)];
            let (from, to) = (&self.segments[self.entries[slot].1], &self.segments[landing]);
            let loads = if from.first_tick == to.first_tick {
                [0; 2]
            } else {
                // A segment without a load of its own relies on that of one which is skipped.
                let shared_count = if to.load == 0 { to.count_ends - to.first_tick } else { 0 };
                [to.first_tick - from.count_ends, shared_count]
            };
            if loads == [0; 2] {
                self.set_branch(branch, target);
                continue;
            }
            self.set_branch(branch, self.here());
            for ticks in loads.into_iter().filter(|&ticks| ticks > 0) {
                self.emit(load_timer(ticks));
            }
            self.emit(jump(Opcode::GoTo, target));
        }
    }
}
