//! Putting one more message into a frame that the card may be running.
//!
//! A hook is a block that a single write turns into a Go To. If the card has passed it already,
//! nothing changes, so an insertion is never half made.

use super::blocks::{jump, load_timer, message, nothing, plain};
use super::quirks::Quirks;
use super::timing::{Segment, longest_ns};
use crate::bc::Slot;
use crate::summit::TICK_NS;
use crate::summit::tables::{Block, DATA_WORDS, Opcode, block};
use crate::{Device, Error};

/// Slots with offsets move by this many ticks, 768 us, which holds the longest message.
pub(super) const SHIFT_TICKS: u16 = 12;
const ROUTINE_BLOCKS: u16 = 9;
/// The RAM for an inserted message: its blocks, then its data.
pub(super) const ROUTINE_WORDS: u16 = ROUTINE_BLOCKS * block::WORDS + DATA_WORDS;

/// How a frame's last segment gives back the time of a shift.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Shift {
    pub(super) last_ticks: u16,
    /// The block after the last segment's load.
    pub(super) last_segment: u16,
    pub(super) link: u16,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Hook {
    pub(super) block: u16,
    delay_ns: u64,
    pub(super) room_ns: u64,
    /// Whether a skip can lead the card past it.
    pub(super) may_be_skipped: bool,
    /// For a hook that moves the rest of the frame later: what its block would have loaded.
    shift: Option<(u16, Shift)>,
}

impl Hook {
    /// A hook that uses up time which its segment has to spare.
    #[inline]
    pub(super) fn in_place(block: u16, segment: &Segment) -> Self {
        let delay_ns = if segment.busy { 0 } else { segment.delay_ns };
        Self { block, delay_ns, room_ns: segment.room_ns.saturating_sub(delay_ns), may_be_skipped: false, shift: None }
    }

    /// A hook in place of a segment's load. It needs [`complete`](Self::complete).
    #[inline]
    pub(super) fn shifting(block: u16, segment: &Segment) -> Self {
        let (delay_ns, shift) = (segment.delay_ns, Some((segment.load, Shift::default())));
        Self { block, delay_ns, room_ns: u64::from(SHIFT_TICKS) * TICK_NS - delay_ns, may_be_skipped: false, shift }
    }

    /// The card comes to it unless it `may_be_skipped`.
    #[inline]
    pub(super) fn unless(self, may_be_skipped: bool) -> Self {
        Self { may_be_skipped, ..self }
    }

    #[inline]
    pub(super) fn complete(&mut self, frames_shift: Shift) {
        if let Some((_, shift)) = &mut self.shift {
            *shift = frames_shift;
        }
    }

    pub(super) fn has_room_for(&self, slot: &Slot, quirks: &Quirks) -> bool {
        Self::needed_ns(slot, quirks) <= self.room_ns
    }

    pub(super) fn needed_ns(slot: &Slot, quirks: &Quirks) -> u64 {
        longest_ns(slot, quirks) + u64::from(ROUTINE_BLOCKS) * quirks.block_ns
    }

    pub(super) fn message_block(routine: u16) -> u16 {
        routine + 2 * block::WORDS
    }

    /// The block that interrupts after the inserted message.
    pub(super) fn sent_block(routine: u16) -> u16 {
        Self::message_block(routine) + block::WORDS
    }

    pub(super) fn data(routine: u16) -> u16 {
        routine + ROUTINE_BLOCKS * block::WORDS
    }

    /// Writes the blocks for `slot` at `routine`, and leads the card there.
    pub(super) fn arm(&self, slot: &Slot, routine: u16, quirks: &Quirks, device: &mut Device) -> Result<(), Error> {
        let resume = self.block + block::WORDS;
        let mut blocks = [Block::default(); ROUTINE_BLOCKS as usize];
        blocks[..5].copy_from_slice(&[
            nothing(),
            quirks.delay(self.delay_ns),
            message(slot, Self::data(routine)),
            plain(Opcode::Interrupt),
            jump(Opcode::GoTo, resume),
        ]);
        if let Some((load, shift)) = self.shift {
            blocks[0] = load_timer(SHIFT_TICKS);
            // The first Call makes the frame's Return come to the shorter load after it. The last
            // segment then returns here too, because it may have no time left for its gate.
            blocks[4..].copy_from_slice(&[
                load_timer(load),
                jump(Opcode::Call, resume),
                load_timer(shift.last_ticks - SHIFT_TICKS),
                jump(Opcode::Call, shift.last_segment),
                jump(Opcode::GoTo, shift.link),
            ]);
        }
        device.write(routine, blocks.map(|block| block.0).as_flattened())?;
        device.write(Self::data(routine), slot.data())?;
        device.write(self.block + block::BRANCH, &[routine])?;
        device.write(self.block + block::CONTROL, &[Opcode::GoTo.bits()])
    }
}
