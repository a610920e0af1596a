//! The chip as a bus controller on the bus.

use mil1553_driver::Variant;

use super::rig::Rig;
use super::{Check, Checked, Stop, expect, holds_unless, needs_damaged_words, timing};
use crate::summit::bc::blocks::END;
use crate::summit::registers::Control;
use crate::summit::tables::{Block, BlockControl, Conditions, Opcode, block};
use crate::{Bus, ModeCode};

pub(super) const CHECKS: &[Check] = &[
    ("gap-is-4-us", &[Variant::LongMessageGap], timing::message_gap),
    ("silence-sets-error-bit", &[], silence),
    ("any-condition-branches", &[], conditions),
    ("retry-bit-changes-bus", &[Variant::RetryBitInverted], |rig| {
        holds_unless(retry_on_the_other_bus(rig)?.is_empty(), Variant::RetryBitInverted)
    }),
    ("error-bit-tells-last-try", &[Variant::ErrorBitSticks], |rig| {
        retry_on_the_other_bus(rig)?;
        holds_unless(rig.subject.has_failed(0)?, Variant::ErrorBitSticks)
    }),
    ("damaged-status-stored", &[Variant::DamagedStatusUnstored], needs_damaged_words),
];

/// A block that asks the free address for its status on bus A, with these bits in its control word.
fn ask(rig: &Rig, opcode: Opcode, bits: u16) -> Block {
    let message = rig.subject.message(rig.mode(ModeCode::TRANSMIT_STATUS), Bus::A);
    message.with(block::CONTROL, opcode.bits() | BlockControl::BUS_A.bits() | bits)
}

fn silence(rig: &mut Rig) -> Checked {
    rig.silence()?;
    rig.subject.run(&[ask(rig, Opcode::Execute, 0)])?;
    expect("the error bit", rig.subject.has_failed(0)?.into(), 1)?;
    expect("the status word", rig.subject.status(0)?.unwrap_or(block::NO_STATUS), block::NO_STATUS)
}

fn conditions(rig: &mut Rig) -> Checked {
    let (next, target) = (rig.subject.block(1), rig.subject.block(2));
    for (chosen, expected) in [(Conditions::FAILED | Conditions::BUSY, target), (Conditions::BUSY, next)] {
        rig.silence()?;
        let branch = ask(rig, Opcode::ExecuteBranchIf, chosen.bits()).with(block::BRANCH, target);
        expect("the block after an unanswered message", rig.subject.run(&[branch, END, END])?, expected)?;
    }
    Ok(())
}

/// Gets an answer from a partner that hears only bus B, and gives the control bits that it took.
fn retry_on_the_other_bus(rig: &mut Rig) -> Checked<Control> {
    if !rig.partner_answers(Bus::B)? {
        return Err(Stop::Untested("bus B does not reach the partner"));
    }
    for control in [Control::RETRY_OTHER_BUS, Control::empty()] {
        rig.subject.be_controller(control)?;
        rig.subject.run(&[ask(rig, Opcode::Retry, Opcode::retries_bits(1) | Conditions::FAILED.bits())])?;
        if rig.subject.status(0)?.is_some() {
            return Ok(control);
        }
    }
    Err(Stop::Unexpected("no retry changes bus, whatever control bit 2 is".into()))
}
