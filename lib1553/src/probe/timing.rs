//! The chip's times, from long lists that the host's clock measures.
//!
//! A look that finds a list running gives a lower bound of its length, and one that finds it ended
//! gives an upper bound. A host that is held up widens the bounds, and never falsifies them.

use std::time::Duration;

use mil1553_driver::{Behaviour, Variant};

use super::chip::Chip;
use super::rig::Rig;
use super::{Check, Checked, Stop, holds_unless};
use crate::summit::bc::blocks::{END, jump, load_timer, plain};
use crate::summit::registers::Control;
use crate::summit::tables::{Block, Opcode, block};
use crate::summit::{MESSAGE_GAP_NS, NS_PER_US, TICK, TICK_NS, WORD_NS, nanos};
use crate::{Bus, Command, Destination, Error, ModeCode};

const SLOWER_CLOCKS: [Variant; 3] = [Variant::Clock12Mhz, Variant::Clock16Mhz, Variant::Clock20Mhz];

/// These send nothing. Each needs the figures of those before it.
pub(super) const CHECKS: &[Check] = &[
    ("clock-is-24-mhz", &SLOWER_CLOCKS, clock),
    ("blocks-take-no-time", &[Variant::SlowBlockFetch], block_time),
    ("prescaler-runs-freely", &[Variant::PrescalerRestarts], prescaler),
    ("oscillator-within-200-ppm", &[], oscillator),
];

const TRIES: usize = 8;
/// No list here takes nearly so long.
const LIMIT: Duration = Duration::from_secs(5);
/// The bounds are taken as a result once they are this close.
const WIDTH: Duration = Duration::from_micros(400);
const STEP: Duration = Duration::from_micros(100);

/// Bounds of the time that the loaded list takes. The host sleeps through its first `expected`.
fn bounds(chip: &mut Chip, width: Duration, expected: Duration) -> Checked<(Duration, Duration)> {
    let (mut lower, mut upper) = (Duration::ZERO, Duration::MAX);
    for _ in 0..TRIES {
        chip.be_controller(Control::empty())?;
        chip.rewind()?;
        let before_start = chip.device.now();
        chip.device.set_control(Control::START, true)?;
        let after_start = chip.device.now();
        chip.pause(lower.max(expected.min(upper / 2 + lower / 2)).saturating_sub(width))?;
        loop {
            let running_for = chip.device.now() - after_start;
            if chip.end()?.is_some() {
                break;
            } else if running_for > LIMIT {
                return Err(Error::Timeout { what: "a list", limit: LIMIT }.into());
            }
            lower = lower.max(running_for);
            chip.pause(STEP)?;
        }
        upper = upper.min(chip.device.now() - before_start);
        if upper <= lower + width {
            return Ok((lower, upper));
        }
    }
    Err(Stop::Untested("the host was too unsteady to time a list"))
}

/// At least how long each of `times` x `calls` runs of `body` takes, in nanoseconds.
///
/// The chip has no loop counter, so the list calls a row of `times` bodies again and again.
fn time_each(chip: &mut Chip, body: &[Block], times: u16, calls: u16, width: Duration) -> Checked<u64> {
    let mut blocks = vec![jump(Opcode::Call, chip.block(calls + 1)); calls.into()];
    blocks.push(END);
    blocks.extend(body.repeat(times.into()));
    blocks.push(plain(Opcode::ReturnToCall));
    chip.be_controller(Control::empty())?;
    chip.load(&blocks)?;
    let (lower, _) = bounds(chip, width, Duration::ZERO)?;
    Ok(nanos(lower) / u64::from(times) / u64::from(calls))
}

fn delay(clocks: u16) -> Block {
    plain(Opcode::Skip).with(block::TIMER, clocks)
}

fn measured<T>(figure: Option<T>) -> Checked<T> {
    figure.ok_or(Stop::Untested("it needs the figures of the checks before it"))
}

fn clock(rig: &mut Rig) -> Checked {
    // The clocks are at least a sixth apart, so a rough time will do.
    let ns = time_each(&mut rig.subject, &[delay(u16::MAX)], 16, 1, 4 * WIDTH)?;
    let khz = u64::from(u16::MAX) * NS_PER_US * NS_PER_US / ns.max(1);
    let is_near = |&mhz: &u8| khz.abs_diff(u64::from(mhz) * 1_000) < khz / 20;
    let index = Behaviour::CLOCKS_MHZ.iter().position(is_near);
    let index = index.ok_or_else(|| Stop::Unexpected(format!("a delay counts at {khz} kHz")))?;
    rig.measured.clock_mhz = Some(Behaviour::CLOCKS_MHZ[index]);
    SLOWER_CLOCKS.get(index).map_or(Ok(()), |&variant| holds_unless(true, variant))
}

fn block_time(rig: &mut Rig) -> Checked {
    const RESOLUTION_NS: u64 = 50;
    /// The Calls and Returns are blocks too, one for each hundred.
    const BLOCKS_PER_CALL: u64 = 200;
    let microsecond = delay(measured(rig.measured.clock_mhz)?.into());
    let each_ns = time_each(&mut rig.subject, &[microsecond], BLOCKS_PER_CALL as u16, 50, WIDTH)?;
    let ns = each_ns.saturating_sub(NS_PER_US + 1) * BLOCKS_PER_CALL / (BLOCKS_PER_CALL + 2);
    let time = Duration::from_nanos(ns.next_multiple_of(RESOLUTION_NS));
    rig.measured.block_time = Some(time);
    if time.is_zero() { Ok(()) } else { Err(Stop::Differs(Variant::SlowBlockFetch, Some(format!("{time:?} a block")))) }
}

/// Only a broadcast has a length that no terminal's answer changes.
pub(super) fn message_gap(rig: &mut Rig) -> Checked {
    /// What the measured block time can be short by, and an oscillator's error.
    const LEEWAY_NS: u64 = 100;
    rig.may_broadcast()?;
    let block_ns = nanos(measured(rig.measured.block_time)?);
    let synchronize = rig.subject.message(Command::mode(Destination::Broadcast, ModeCode::SYNCHRONIZE), Bus::A);
    let each_ns = time_each(&mut rig.subject, &[synchronize], 200, 10, WIDTH)?;
    let gap_ns = each_ns.saturating_sub(WORD_NS + block_ns + LEEWAY_NS).next_multiple_of(NS_PER_US);
    let gap = Duration::from_nanos(gap_ns.max(MESSAGE_GAP_NS));
    rig.measured.message_gap = Some(gap);
    if gap_ns <= MESSAGE_GAP_NS {
        return Ok(());
    }
    Err(Stop::Differs(Variant::LongMessageGap, Some(format!("{} us between messages", gap.as_micros()))))
}

/// A load that comes half a tick late ends on the next tick all the same, unless the prescaler restarts.
fn prescaler(rig: &mut Rig) -> Checked {
    const TICK_AND_A_HALF_US: u16 = 96;
    let late = delay(TICK_AND_A_HALF_US * u16::from(measured(rig.measured.clock_mhz)?));
    let each_ns = time_each(&mut rig.subject, &[load_timer(1), load_timer(1), late], 80, 5, 4 * WIDTH)?;
    if !(2 * TICK_NS - TICK_NS / 4..3 * TICK_NS).contains(&each_ns) {
        return Err(Stop::Unexpected(format!("two ticks and a late load take {each_ns} ns")));
    }
    holds_unless(each_ns > 2 * TICK_NS + TICK_NS / 4, Variant::PrescalerRestarts)
}

fn oscillator(rig: &mut Rig) -> Checked {
    const TICKS: u16 = 16_000;
    const PPM: u32 = 200;
    let nominal = TICK * TICKS.into();
    rig.subject.be_controller(Control::empty())?;
    rig.subject.load(&[load_timer(TICKS), load_timer(1)])?;
    let (lower, upper) = bounds(&mut rig.subject, WIDTH, nominal - nominal / 100)?;
    // The first tick may be short.
    let allowed = nominal * PPM / 1_000_000 + TICK;
    if lower > nominal + allowed || upper < nominal - allowed {
        return Err(Stop::Unexpected(format!("{nominal:?} of the card's take {lower:?} to {upper:?} of the host's")));
    }
    Ok(())
}
