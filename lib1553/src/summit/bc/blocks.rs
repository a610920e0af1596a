//! Single command blocks.

use crate::Bus;
use crate::bc::{RetryBus, Slot};
use crate::summit::tables::{Block, BlockControl, Opcode, block};

pub(crate) const END: Block = Block([Opcode::EndOfList.bits(), 0, 0, 0, 0, 0, 0, 0]);

#[inline]
pub(crate) fn plain(opcode: Opcode) -> Block {
    Block::default().with(block::CONTROL, opcode.bits())
}

/// Waits for the frame timer's count to end, and starts one of `ticks`. What a load of 0 does is
/// not known, so that is no block at all.
#[inline]
pub(crate) fn load_timer(ticks: u16) -> Block {
    if ticks == 0 { nothing() } else { plain(Opcode::LoadTimer).with(block::TIMER, ticks) }
}

/// A block that does nothing, and takes no time to speak of.
#[inline]
pub(super) fn nothing() -> Block {
    plain(Opcode::Skip)
}

#[inline]
pub(crate) fn jump(opcode: Opcode, to: u16) -> Block {
    plain(opcode).with(block::BRANCH, to)
}

#[inline]
pub(super) fn message(slot: &Slot, data: u16) -> Block {
    let Some(transfer) = &slot.transfer else { return nothing() };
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

/// From the block of one try to that of the next, where each has its own.
pub(super) const TRY_WORDS: u16 = 2 * block::WORDS;

/// The blocks of a message at `at`, with one for each try. The retry opcode would leave no sign of its tries.
///
/// Each try but the last branches to the next if a condition is met. Otherwise a Go To leads past the last.
#[inline]
pub(super) fn tries(slot: &Slot, data: u16, at: u16, retry_bus: RetryBus) -> impl Iterator<Item = Block> + use<> {
    let (slot, place) = (*slot, move |retry: u8| at.wrapping_add(u16::from(retry) * TRY_WORDS));
    let once = move |retry| Slot { retries: 0, bus: retry_bus.of_retry(slot.bus, retry), ..slot };
    let after = place(slot.retries).wrapping_add(block::WORDS);
    let earlier = (0..slot.retries).flat_map(move |retry| {
        let branching = message(&once(retry).skip_if(slot.conditions, 0), data).with(block::BRANCH, place(retry + 1));
        [branching, jump(Opcode::GoTo, after)]
    });
    earlier.chain([message(&once(slot.retries), data)])
}
