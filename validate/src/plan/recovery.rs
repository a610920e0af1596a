//! 5.2.1.5.3, 5.2.2.1.3, 5.2.2.4.3 and 5.2.2.4.7: how the terminal comes back from a reset or a self-test.

use crate::bench::Stop;
use crate::command::{BROADCAST, code};
use crate::judge::{CS, NR, READY, bit};
use crate::rig::{LEAST_GAP, US};
use crate::session::{RESET_TIME, SELF_TEST_TIME, Session, Step, Verdict, rest_after};
use crate::stimulus::{Micros, Next};

const DELAY_STEP: usize = 10 * US as usize;
/// How long before the terminal has recovered the last part sends its receive command.
const JUST_BEFORE: u64 = 30 * US;
const CLOSE_BEHIND: u64 = LEAST_GAP + US / 2;

/// The mode command, and the next step exactly `delay` after it.
fn start(s: &mut Session, to: u8, code: u8, delay: u64) -> Step {
    let command = s.mode_to(to, code);
    if to == BROADCAST {
        (command.then(Next::AfterStimulus(delay)), NR)
    } else {
        (command.then(Next::AfterAnswer(delay)), CS)
    }
}

/// Finds the least delay from which the terminal always answers and is not busy.
fn measure(s: &mut Session, to: u8, code: u8, limit: u64, longest: u64) -> Result<u64, Stop> {
    let (mut recovery, mut always_ready) = (longest, true);
    for delay in (LEAST_GAP..=longest).rev().step_by(DELAY_STEP).chain([LEAST_GAP]) {
        let answer = if delay >= limit { READY } else { CS.or_silence() };
        let steps = [start(s, to, code, delay), (s.transmit().then(Next::Rest(limit)), answer)];
        let reply = s.exchange(steps)?.remove(1);
        always_ready &= !reply.is_silent() && !reply.has(bit::BUSY);
        if always_ready {
            recovery = delay;
        }
    }
    Ok(recovery)
}

/// A terminal that wakes in the middle of a message has to be ready for the next.
fn wake_inside_a_message(s: &mut Session, to: u8, code: u8, limit: u64, recovery: u64) -> Verdict {
    let delay = recovery.saturating_sub(JUST_BEFORE).max(LEAST_GAP);
    // The gap counts from the answer if there is one, so first see whether there is.
    let rehearsal = [start(s, to, code, delay), (s.receive().then(Next::Rest(limit)), CS.or_silence())];
    let silent = s.exchange(rehearsal)?[1].is_silent();
    let next = if silent { Next::AfterStimulus(CLOSE_BEHIND) } else { Next::AfterAnswer(CLOSE_BEHIND) };
    let steps = [start(s, to, code, delay), (s.receive().then(next), CS.or_silence()), (s.ok(), READY)];
    s.check(steps)
}

/// The timing parts of the tests of reset and self-test.
pub(super) fn timing(s: &mut Session, to: u8, code: u8) -> Verdict {
    let limit = if code == code::RESET { RESET_TIME } else { SELF_TEST_TIME };
    let longest = if to == BROADCAST { SELF_TEST_TIME } else { limit };
    let mut slowest = 0;
    s.with_both_mode_fields(|s| {
        if to == BROADCAST || code != code::RESET {
            s.require(to, code)?;
        }
        let recovery = measure(s, to, code, limit, longest)?;
        slowest = slowest.max(recovery);
        if to == BROADCAST { Ok(()) } else { wake_inside_a_message(s, to, code, limit, recovery) }
    })?;
    s.note = Some(format!("ready after {}", Micros(slowest)));
    Ok(())
}

pub(super) fn reset_ends_shutdown(s: &mut Session, to: u8) -> Verdict {
    let q = s.bus.other();
    s.with_both_mode_fields(|s| {
        if to == BROADCAST {
            s.require(to, code::RESET)?;
        }
        let reset = s.mode_to(to, code::RESET);
        let rest = rest_after(reset.command);
        let steps = [
            (s.mode(code::SHUTDOWN), CS),
            (s.ok().on(q), NR),
            (reset.then(rest), if to == BROADCAST { NR } else { CS }),
            (s.ok().on(q), CS),
        ];
        s.check(steps)
    })
}
