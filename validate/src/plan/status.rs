//! 5.2.2.2, 5.2.2.3 and 5.2.2.5: the bits of the status word.

use lib1553::mock::Defect;

use super::errors::wrong_counts;
use crate::bench::Stop;
use crate::command::{BROADCAST, CommandWord};
use crate::judge::{Answer, BCR, BUSY, CS, ME, NR, READY, SF, SRB, TF, bit};
use crate::rig::Condition;
use crate::session::{Session, Step, Verdict};
use crate::stimulus::Stimulus;

/// Checks `during` with the condition present, then `after` without it.
fn with_condition(s: &mut Session, condition: Condition, during: &[Step], after: &[Step]) -> Verdict {
    s.set(condition, true)?;
    s.check(during.iter().cloned())?;
    s.set(condition, false)?;
    s.check(after.iter().cloned())
}

pub(super) fn service_request(s: &mut Session) -> Verdict {
    let (clear, raised) = ((s.ok(), CS.without(bit::SERVICE_REQUEST)), (s.ok(), SRB));
    s.check([clear.clone()])?;
    with_condition(s, Condition::ServiceRequest, &[raised.clone(), raised], &[clear])
}

pub(super) fn broadcast_received(s: &mut Session) -> Verdict {
    s.require_broadcast()?;
    let (recall, broadcast) = (s.recall_code()?, s.broadcast());
    let received = BCR.echo(broadcast.command);
    let steps = [(broadcast.clone(), NR), (s.mode(recall), received), (s.ok(), CS), (broadcast, NR), (s.ok(), CS)];
    s.check(steps)
}

pub(super) fn busy(s: &mut Session) -> Verdict {
    [s.transmit(), s.receive()]
        .into_iter()
        .try_for_each(|message| with_condition(s, Condition::Busy, &[(message.clone(), BUSY)], &[(message, READY)]))
}

pub(super) fn subsystem_flag(s: &mut Session) -> Verdict {
    with_condition(s, Condition::SubsystemFault, &[(s.transmit(), SF)], &[(s.transmit(), CS), (s.transmit(), CS)])
}

pub(super) fn terminal_flag(s: &mut Session) -> Verdict {
    let (during, after) = ([(s.receive(), TF)], [(s.transmit(), CS.perhaps(bit::TERMINAL_FLAG)), (s.transmit(), CS)]);
    with_condition(s, Condition::TerminalFault, &during, &after)
}

/// A message for a subaddress that the terminal is declared to refuse.
fn illegal(s: &mut Session, transmit: bool) -> Result<Stimulus, Stop> {
    let mut commands = (1..=30).map(|subaddress| CommandWord::new(s.address, transmit, subaddress, s.words));
    let Some(command) = commands.find(|&command| s.terminal.refuses(command) == Some(true)) else {
        let direction = if transmit { "transmit" } else { "receive" };
        return Err(Stop::Skip(format!("no {direction} subaddress is declared illegal")));
    };
    Ok(s.message(command))
}

pub(super) fn illegal_commands(s: &mut Session) -> Verdict {
    let (receive, transmit, recall, ok) = (illegal(s, false)?, illegal(s, true)?, s.recall_code()?, s.ok());
    let steps = [
        (receive.clone(), ME),
        (s.status(), ME),
        (ok.clone(), CS),
        (receive.damaged(1, Defect::Parity), NR),
        (s.status(), ME),
        (ok.clone(), CS),
        (transmit.clone(), ME),
        (s.status(), ME),
        (ok.clone(), CS),
        (transmit.damaged(0, Defect::Parity), NR),
        (s.mode(recall), CS.echo(ok.command)),
    ];
    s.check(steps)
}

/// The six steps of 5.2.2.5. `status` is given the commands of steps 3 and 4.
fn inject_broadcast(s: &mut Session, faulty: Stimulus, status: fn(CommandWord, CommandWord) -> Answer) -> Verdict {
    s.require_broadcast()?;
    let (recall, good, ok) = (s.recall_code()?, s.broadcast(), s.ok());
    let (received, after) = (BCR.echo(good.command), status(ok.command, faulty.command));
    let steps =
        [(good, NR), (s.mode(recall), received), (ok, CS), (faulty, NR), (s.mode(recall), after), (s.receive(), CS)];
    s.check(steps)
}

fn spoilt(_: CommandWord, faulty: CommandWord) -> Answer {
    ME.perhaps(bit::BROADCAST_RECEIVED).echo(faulty)
}

pub(super) fn broadcast_command_parity(s: &mut Session) -> Verdict {
    let faulty = s.broadcast().damaged(0, Defect::Parity);
    inject_broadcast(s, faulty, |before, _| CS.echo(before))
}

pub(super) fn broadcast_data_parity(s: &mut Session) -> Verdict {
    (1..=s.words.into()).try_for_each(|index| {
        let faulty = s.broadcast().damaged(index, Defect::Parity);
        inject_broadcast(s, faulty, spoilt)
    })
}

pub(super) fn broadcast_word_count(s: &mut Session) -> Verdict {
    wrong_counts(s.words).try_for_each(|count| {
        let faulty = s.bare(s.command(BROADCAST, false, s.words)).data(s.random(count));
        inject_broadcast(s, faulty, spoilt)
    })
}
