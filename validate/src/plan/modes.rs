//! 5.2.1.5, 5.2.2.1 and 5.2.2.4: mode commands, to the terminal alone and broadcast.
//!
//! Most paragraphs of 5.2.2.4 are an earlier one with the command broadcast: it then gets no
//! response, and Transmit Last Command shows that it arrived. `to` is the address that they go to.

use lib1553::Bus;
use lib1553::mock::Defect;

use crate::bench::Stop;
use crate::command::{BROADCAST, code};
use crate::judge::{Answer, BCR, CS, DBA, ME, NR, TF, bit};
use crate::rig::Condition;
use crate::session::{Session, Step, Verdict};
use crate::stimulus::Stimulus;

/// The steps that send a mode command and see that it was taken. `free` flags may be in the status.
fn taken(s: &mut Session, command: Stimulus, free: u16) -> Result<Vec<Step>, Stop> {
    if !command.command.is_broadcast() {
        return Ok(vec![(command, CS.perhaps(free))]);
    }
    let recall = s.recall_code()?;
    let answer = BCR.perhaps(free).echo(command.command);
    Ok(vec![(command, NR), (s.mode(recall), answer)])
}

/// A valid message on `bus`.
fn ok(s: &mut Session, bus: Bus, answer: Answer) -> Step {
    (s.ok().on(bus), answer)
}

pub(super) fn transmit_status(s: &mut Session) -> Verdict {
    let (p, q) = (s.bus, s.bus.other());
    s.with_both_mode_fields(|s| {
        let steps = [
            ok(s, p, CS),
            (s.status(), CS),
            ok(s, q, CS),
            (s.status().on(q), CS),
            (s.receive().damaged(1, Defect::Parity), NR),
            (s.status(), ME),
            (s.status(), ME),
            (s.status().on(q), ME),
            ok(s, p, CS),
            (s.status(), CS),
            (s.status().on(q), CS),
        ];
        s.check(steps)
    })
}

/// Shuts Q down from P, fails to revive it from Q, and revives it from P.
fn shutdown_and_override(s: &mut Session, shutdown: Stimulus, revive: Stimulus) -> Verdict {
    let (p, q) = (s.bus, s.bus.other());
    let mut steps = vec![ok(s, p, CS), ok(s, q, CS)];
    steps.extend(taken(s, shutdown, 0)?);
    steps.extend([ok(s, q, NR), ok(s, p, CS), (revive.clone().on(q), NR), ok(s, q, NR)]);
    steps.extend(taken(s, revive, 0)?);
    steps.extend([ok(s, q, CS), ok(s, p, CS)]);
    s.check(steps)
}

pub(super) fn shutdown(s: &mut Session, to: u8) -> Verdict {
    s.with_both_mode_fields(|s| {
        if to == BROADCAST {
            s.require(to, code::SHUTDOWN)?;
        }
        let (shutdown, revive) = (s.mode_to(to, code::SHUTDOWN), s.mode_to(to, code::OVERRIDE_SHUTDOWN));
        shutdown_and_override(s, shutdown, revive)
    })
}

pub(super) fn selected_shutdown(s: &mut Session, to: u8) -> Verdict {
    if s.terminal.selected_transmitters.is_none() {
        return Err(Stop::Skip("the data words that select the terminal's transmitters are not declared".into()));
    }
    let (p, q) = (s.bus, s.bus.other());
    s.with_both_mode_fields(|s| {
        s.require(to, code::SELECTED_SHUTDOWN)?;
        shutdown_and_override(s, s.select(to, code::SELECTED_SHUTDOWN, q), s.select(to, code::OVERRIDE_SELECTED, q))?;
        let mut steps = taken(s, s.select(to, code::SELECTED_SHUTDOWN, p), 0)?;
        steps.extend([ok(s, q, CS), ok(s, p, CS)]);
        s.check(steps)
    })
}

pub(super) fn dynamic_bus_control(s: &mut Session) -> Verdict {
    let answer = match s.terminal.accepts_bus_control {
        Some(true) => DBA,
        Some(false) => CS,
        None => CS.perhaps(bit::BUS_CONTROL_ACCEPTED),
    };
    s.with_both_mode_fields(|s| {
        s.require(s.address, code::DYNAMIC_BUS_CONTROL)?;
        let steps = [(s.mode(code::DYNAMIC_BUS_CONTROL), answer), (s.ok(), CS)];
        let accepted = s.exchange(steps)?[0].has(bit::BUS_CONTROL_ACCEPTED);
        s.note = Some(if accepted { "accepts control" } else { "declines control" }.into());
        Ok(())
    })
}

pub(super) fn broadcast_bus_control(s: &mut Session) -> Verdict {
    s.require_broadcast()?;
    s.with_both_mode_fields(|s| {
        let steps =
            [(s.mode_to(BROADCAST, code::DYNAMIC_BUS_CONTROL), NR), (s.status(), BCR.perhaps(bit::MESSAGE_ERROR))];
        s.check(steps)
    })
}

/// A mode code that only has to be taken.
pub(super) fn simple(s: &mut Session, to: u8, code: u8) -> Verdict {
    s.with_both_mode_fields(|s| {
        s.require(to, code)?;
        let (mut steps, command) = (vec![(s.receive(), CS)], s.mode_to(to, code));
        steps.extend(taken(s, command, 0)?);
        s.check(steps)
    })
}

pub(super) fn inhibit_terminal_flag(s: &mut Session, to: u8) -> Verdict {
    let p = s.bus;
    s.with_both_mode_fields(|s| {
        s.require(to, code::INHIBIT_FLAG)?;
        let mut steps = Vec::new();
        for (code, after) in [(code::INHIBIT_FLAG, CS), (code::OVERRIDE_INHIBIT, TF)] {
            let command = s.mode_to(to, code);
            steps.extend(taken(s, command, bit::TERMINAL_FLAG)?);
            steps.push(ok(s, p, after));
        }
        let (clear, raised) = (ok(s, p, CS), ok(s, p, TF));
        s.check([clear.clone()])?;
        s.set(Condition::TerminalFault, true)?;
        s.check([raised].into_iter().chain(steps))?;
        s.set(Condition::TerminalFault, false)?;
        s.check([clear])
    })
}

pub(super) fn last_command(s: &mut Session) -> Verdict {
    s.with_both_mode_fields(|s| {
        s.require(s.address, code::LAST_COMMAND)?;
        let (faulty, status, receive, transmit) =
            (s.receive().damaged(1, Defect::Parity), s.status(), s.ok(), s.transmit());
        let recall = s.mode(code::LAST_COMMAND);
        let recalls = |answer: Answer, step: &Stimulus| (recall.clone(), answer.echo(step.command));
        s.check([
            (receive.clone(), CS),
            (faulty.clone(), NR),
            recalls(ME, &faulty),
            (status.clone(), ME),
            recalls(ME, &status),
            recalls(ME, &status),
            (receive.clone(), CS),
            recalls(CS, &receive),
            (transmit.clone(), CS),
            recalls(CS, &transmit),
        ])
    })
}
