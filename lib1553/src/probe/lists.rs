//! How the chip runs a list and keeps its log. These checks send nothing.

use std::time::Duration;

use mil1553_driver::Variant;

use super::rig::Rig;
use super::{Check, Checked, Stop, expect, holds_unless};
use crate::summit::TICK;
use crate::summit::bc::blocks::{END, load_timer, plain};
use crate::summit::bc::list;
use crate::summit::bc::quirks::Quirks;
use crate::summit::registers::{self, Control, Interrupts, Operational};
use crate::summit::tables::{Opcode, log};

pub(super) const CHECKS: &[Check] = &[
    ("pointer-shows-running-block", &[Variant::PointerOneBlockAhead], |rig| {
        holds_unless(quirks(rig)?.pointer_is_ahead(), Variant::PointerOneBlockAhead)
    }),
    ("blocks-read-when-reached", &[Variant::ReadAhead], |rig| {
        holds_unless(quirks(rig)?.reads_ahead, Variant::ReadAhead)
    }),
    ("go-to-keeps-return-address", &[Variant::OneReturnAddress], |rig| {
        holds_unless(!quirks(rig)?.keeps_return_address, Variant::OneReturnAddress)
    }),
    ("timer-reads-what-is-left", &[Variant::TimerReadsItsLoad], |rig| {
        holds_unless(!quirks(rig)?.timer_counts_down, Variant::TimerReadsItsLoad)
    }),
    ("zero-load-only-waits", &[Variant::ZeroLoadCountsFull], zero_load),
    ("start-clears-timer", &[Variant::TimerSurvivesStop], timer_after_stop),
    ("start-needs-edge", &[Variant::RestartWithoutEdge], restart),
    ("masked-events-unlogged", &[Variant::MaskedEventsLogged], masked_events),
    ("hardware-faults-unlogged", &[Variant::HardwareFaultsLogged], hardware_faults),
    ("full-log-wraps", &[], full_log),
];

/// A list that has not ended after this long is waiting for something.
const SHORT: Duration = Duration::from_millis(20);
/// About two seconds.
const LONG_TICKS: u16 = 32_000;

fn quirks(rig: &mut Rig) -> Checked<Quirks> {
    if let Some(quirks) = rig.quirks {
        return Ok(quirks);
    }
    rig.subject.be_controller(Control::empty())?;
    let scratch = rig.subject.block(0);
    Ok(*rig.quirks.insert(Quirks::find(&mut rig.subject.device, scratch)?))
}

fn zero_load(rig: &mut Rig) -> Checked {
    rig.subject.be_controller(Control::empty())?;
    rig.subject.start(&[plain(Opcode::LoadTimer), load_timer(1)])?;
    holds_unless(rig.subject.end_within(SHORT)?.is_none(), Variant::ZeroLoadCountsFull)
}

fn timer_after_stop(rig: &mut Rig) -> Checked {
    let chip = &mut rig.subject;
    chip.be_controller(Control::empty())?;
    let count_ends = chip.device.now() + TICK * LONG_TICKS.into();
    chip.run(&[load_timer(LONG_TICKS)])?;
    chip.start(&[load_timer(1)])?;
    let waits = chip.end_within(SHORT)?.is_none();
    if chip.device.now() >= count_ends {
        return Err(Stop::Untested("the host was held up"));
    }
    holds_unless(waits, Variant::TimerSurvivesStop)
}

fn restart(rig: &mut Rig) -> Checked {
    let chip = &mut rig.subject;
    chip.be_controller(Control::empty())?;
    chip.run(&[END])?;
    chip.pause(TICK)?;
    if chip.device.register(registers::CONTROL)? & Control::START.bits() == 0 {
        return Err(Stop::Untested("this chip clears the start bit itself"));
    }
    chip.forget_log();
    chip.device.set_register(registers::POINTER, chip.block(0))?;
    chip.device.set_control(Control::START, true)?;
    holds_unless(chip.end_within(SHORT)?.is_some(), Variant::RestartWithoutEdge)
}

fn masked_events(rig: &mut Rig) -> Checked {
    rig.subject.be_controller(Control::empty())?;
    rig.subject.run(&[plain(Opcode::Interrupt)])?;
    holds_unless(rig.subject.logged(Interrupts::BLOCK_REACHED)?.is_some(), Variant::MaskedEventsLogged)
}

/// A terminal with bad address parity reports a hardware fault, and answers nothing.
fn hardware_faults(rig: &mut Rig) -> Checked {
    let chip = &mut rig.subject;
    let mode = Operational::TERMINAL.at(rig.address).symmetric_difference(Operational::ADDRESS_PARITY);
    chip.be_terminal(mode, Control::empty(), Interrupts::empty())?;
    let before = chip.device.register(registers::LOG_POINTER)?;
    chip.device.set_control(Control::START, true)?;
    chip.pause(SHORT)?;
    if chip.device.register(registers::PENDING)? & Interrupts::ADDRESS_PARITY.bits() == 0 {
        return Err(Stop::Untested("bad address parity raised no fault"));
    }
    holds_unless(chip.device.register(registers::LOG_POINTER)? != before, Variant::HardwareFaultsLogged)
}

fn full_log(rig: &mut Rig) -> Checked {
    let chip = &mut rig.subject;
    chip.reset(Operational::empty(), Control::empty(), list::ENDINGS | Interrupts::BLOCK_REACHED)?;
    let first = chip.device.register(registers::LOG_POINTER)?;
    // The end of the list is then one entry more than the log holds.
    chip.start(&[plain(Opcode::Interrupt); log::ENTRIES])?;
    chip.pause(SHORT)?;
    expect("the log pointer", chip.device.register(registers::LOG_POINTER)?, first + log::ENTRY_WORDS)?;
    expect("the log's first entry", chip.word(first)?, Interrupts::END_OF_LIST.bits())
}
