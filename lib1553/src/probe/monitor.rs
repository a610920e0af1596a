//! The chip as a monitor of what the partner sends to an address that nobody has.

use mil1553_driver::Variant;

use super::chip::{BLANK, Chip, RING_BLOCKS};
use super::rig::Rig;
use super::{Check, Checked, Stop, either, expect, holds_unless, needs_damaged_words};
use crate::summit::registers::{Control, Interrupts, Operational};
use crate::summit::tables::{DATA_WORDS, Opcode, block};
use crate::{Command, ModeCode, Subaddress};

pub(super) const CHECKS: &[Check] = &[
    ("counter-interrupts-before-wrap", &[Variant::CounterInterruptAtWrap], counter),
    ("monitor-opcode-is-4", &[Variant::OtherMonitorOpcode], |rig| {
        record(rig, Interrupts::empty(), &[without_data(rig)])?;
        holds_unless(Opcode::of(word(rig, 0, block::CONTROL)?) != Opcode::Execute, Variant::OtherMonitorOpcode)
    }),
    ("data-pointer-always-written", &[Variant::DataPointerUnwritten], |rig| {
        record(rig, Interrupts::empty(), &[without_data(rig)])?;
        let pointer = word(rig, 0, block::DATA)?;
        either("the data pointer", pointer, rig.subject.buffers[0], BLANK, Variant::DataPointerUnwritten)
    }),
    ("monitor-packs-data", &[Variant::MonitorKeeps32Words], |rig| {
        record(rig, Interrupts::empty(), &[rig.receive(Subaddress::MIN, 1); 2])?;
        let (pointer, [first, _]) = (word(rig, 1, block::DATA)?, rig.subject.buffers);
        either("the second data pointer", pointer, first + 1, first + DATA_WORDS, Variant::MonitorKeeps32Words)
    }),
    ("monitor-stores-at-end", &[Variant::MonitorStoresEarly], |rig| {
        let prepare = |rig: &mut Rig, _| rig.start_monitor(Interrupts::empty()).map(|()| rig.subject.buffers[0]);
        holds_unless(rig.half_way(prepare, Chip::word)? != BLANK, Variant::MonitorStoresEarly)
    }),
    ("own-terminal-unrecorded", &[], own_terminal),
    ("damaged-command-recorded", &[Variant::DamagedCommandUnrecorded], needs_damaged_words),
];

fn without_data(rig: &Rig) -> Command {
    rig.mode(ModeCode::TRANSMIT_STATUS)
}

fn word(rig: &mut Rig, index: u16, word: u16) -> Checked<u16> {
    Ok(rig.subject.word(rig.subject.block(index) + word)?)
}

/// Monitors `commands`, and makes sure that each has got its block.
fn record(rig: &mut Rig, mask: Interrupts, commands: &[Command]) -> Checked {
    rig.start_monitor(mask)?;
    rig.send(commands)?;
    for (index, command) in (0..).zip(commands) {
        expect("a monitor block's command", word(rig, index, block::COMMAND_1)?, command.bits())?;
    }
    Ok(())
}

/// The time tags that two messages get.
pub(super) fn tags(rig: &mut Rig, commands: [Command; 2]) -> Checked<[u16; 2]> {
    record(rig, Interrupts::empty(), &commands)?;
    Ok([word(rig, 0, block::TIME_TAG)?, word(rig, 1, block::TIME_TAG)?])
}

fn counter(rig: &mut Rig) -> Checked {
    record(rig, Interrupts::MONITOR_COUNTER, &[without_data(rig); RING_BLOCKS as usize - 1])?;
    let is_late = rig.subject.logged(Interrupts::MONITOR_COUNTER)?.is_none();
    let second_lap = rig.mode(ModeCode::TRANSMIT_LAST_COMMAND);
    rig.send(&[without_data(rig), second_lap])?;
    expect("the first block's command after a lap", word(rig, 0, block::COMMAND_1)?, second_lap.bits())?;
    let Some(logged) = rig.subject.logged(Interrupts::MONITOR_COUNTER)? else {
        return Err(Stop::Unexpected("a whole lap brings no counter interrupt".into()));
    };
    // The library tells the two behaviours apart by this address.
    let just_stored = rig.subject.block(RING_BLOCKS - if is_late { 1 } else { 2 });
    expect("the block in the counter interrupt's log entry", logged, just_stored)?;
    holds_unless(is_late, Variant::CounterInterruptAtWrap)
}

fn own_terminal(rig: &mut Rig) -> Checked {
    rig.prepare_terminal(Operational::MONITOR, Control::empty(), Interrupts::empty())?;
    rig.subject.give_ring()?;
    rig.subject.device.start()?;
    rig.send(&[without_data(rig)])?;
    expect("the first block's command", word(rig, 0, block::COMMAND_1)?, BLANK)
}
