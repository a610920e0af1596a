//! The mandatory mode codes and the status word (6.2.1.2).

use lib1553::bc::{Outcome, Slot, TransferError};
use lib1553::{ModeCode, StatusFlags, Subaddress, WordCount};

use crate::validate::session::{Session, When, accepted};
use crate::validate::verdict::{Step, Stop, hex, require, skip};

/// Instrumentation, and the three reserved bits.
const UNUSED_STATUS_BITS: u16 = 0x02E0;
/// The flags that tell of the message before.
const HISTORY: StatusFlags = StatusFlags::MESSAGE_ERROR.union(StatusFlags::BROADCAST_RECEIVED);

/// A message that every terminal has to take, and that changes nothing.
fn ordinary(session: &Session<'_>) -> Slot {
    session.read(Subaddress::WRAP_AROUND, WordCount::MIN)
}

fn expect_history(status: &Outcome, expected: StatusFlags, after: &str) -> Step {
    let response = status.result.or_else(|_| accepted(status))?;
    require(response.flags() & HISTORY == expected, || format!("after {after}, mode code 2 gives {response}"))
}

pub fn transmit_status(session: &mut Session<'_>) -> Step {
    let ran = session.attempt(When::Next, &[ordinary(session), session.mode(ModeCode::TRANSMIT_STATUS)?])?;
    accepted(&ran.outcomes[0])?;
    expect_history(&ran.outcomes[1], StatusFlags::empty(), "a sound message")
}

pub fn shutdown(session: &mut Session<'_>) -> Step {
    let other_bus = session.bus.other();
    let on_other_bus = ordinary(session).on(other_bus);
    session.exchange(When::Next, &[ordinary(session)])?;
    if session.attempt(When::Next, &[on_other_bus])?.outcomes[0].is_unanswered() {
        return Err(skip(format!("it does not answer on bus {other_bus}, so it is not redundant")));
    }
    let shut_down = session.mode(ModeCode::TRANSMITTER_SHUTDOWN)?;
    let restore = session.mode(ModeCode::OVERRIDE_TRANSMITTER_SHUTDOWN)?;
    // All in one frame, so that no interruption can leave the transmitter off.
    let outcomes = session.attempt(When::Next, &[shut_down, on_other_bus, restore, on_other_bus])?.outcomes;
    accepted(&outcomes[0])?;
    let is_silent = outcomes[1].result == Err(TransferError::NoResponse);
    require(is_silent, || format!("it still answers on bus {other_bus} after mode code 4"))?;
    accepted(&outcomes[2])?;
    accepted(&outcomes[3]).map_err(|_| Stop::Wrong(format!("bus {other_bus} stays off after mode code 5")))?;
    Ok(())
}

pub fn synchronize(session: &mut Session<'_>) -> Step {
    // Nothing may come between the sync and the question.
    session.p_field = None;
    let numbered: Vec<_> = (u8::from(session.profile.has_time_sync())..=u8::MAX).collect();
    session.exchange(When::In(&numbered), &[ordinary(session)])?;
    let ran = session.attempt(When::In(&numbered), &[session.mode(ModeCode::TRANSMIT_STATUS)?])?;
    expect_history(&ran.outcomes[0], StatusFlags::BROADCAST_RECEIVED, "the broadcast of mode code 17")
}

pub fn last_command(session: &mut Session<'_>) -> Step {
    for count in [WordCount::MIN, WordCount::MAX] {
        let message = session.read(Subaddress::WRAP_AROUND, count);
        let ran = session.exchange(When::Next, &[message, session.mode(ModeCode::TRANSMIT_LAST_COMMAND)?])?;
        let expected = [ran.outcomes[0].command.bits()];
        let data = accepted(&ran.outcomes[1])?.data;
        require(data == expected, || format!("after command {}, mode code 18 gives {data}", hex(&expected)))?;
    }
    Ok(())
}

pub fn unused_status_bits(session: &mut Session<'_>) -> Step {
    let ran = session.exchange(When::Next, &[ordinary(session)])?;
    let status = accepted(&ran.outcomes[0])?.status.map_or(0, |status| status.bits());
    let unused = status & UNUSED_STATUS_BITS;
    require(unused == 0, || format!("status {status:04X} has bits {unused:04X}"))
}
