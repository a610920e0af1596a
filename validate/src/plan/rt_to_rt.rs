//! 5.2.1.3.5.4, 5.2.1.4.1 and 5.2.1.7: the terminal as the receiver of a faulty RT-to-RT transfer.

use super::errors::BAD_COMMAND_SYNCS;
use crate::command::CommandWord;
use crate::judge::{Answer, CS, ME, NR};
use crate::rig::{LEAST_GAP, NO_GAP, US, WORD};
use crate::session::{PARTNER_RESPONSE, Session, Verdict, clear_status};
use crate::stimulus::{Micros, Stimulus};

/// Where the transmit command and the transmitter's status stand in the message.
const TRANSMIT_COMMAND: usize = 1;
const STATUS: usize = 2;

const SLOWEST_PARTNER: u64 = 30 * US;
const DELAY_STEP: usize = 500;
/// The receiver gives up between these times after its command (Notice 2, 30.8).
const EARLIEST_TIMEOUT: u64 = 54 * US;
const LATEST_TIMEOUT: u64 = 60 * US;

const ACCEPTED: [Answer; 3] = [CS, CS, CS];
const REJECTED: [Answer; 3] = [CS, NR, ME];

fn commands(s: &Session) -> (CommandWord, CommandWord) {
    let receive = s.command(s.address, false, s.words);
    (receive, s.partner_command(receive))
}

fn good(s: &mut Session) -> Stimulus {
    s.rt_to_rt(commands(s).0)
}

/// A good transfer, the faulty one, and Transmit Status.
fn inject(s: &mut Session, faulty: Stimulus, outcomes: &[[Answer; 3]]) -> Verdict {
    let steps = [good(s), faulty, s.status()];
    s.check_any(steps, outcomes)
}

pub(super) fn word_count(s: &mut Session) -> Verdict {
    let (receive, transmit) = commands(s);
    [s.words - 1, s.words + 1].into_iter().try_for_each(|count| {
        let faulty = s.relay(receive, transmit, PARTNER_RESPONSE, count);
        inject(s, faulty, &[REJECTED])
    })
}

pub(super) fn superseded(s: &mut Session) -> Verdict {
    let (receive, transmit) = commands(s);
    let command = s.transmit().command;
    let words = s.bare(receive).and(NO_GAP, transmit.0).and(PARTNER_RESPONSE, command.0);
    inject(s, Stimulus { command, ..words }, &[ACCEPTED])
}

pub(super) fn timeout(s: &mut Session) -> Verdict {
    let (receive, transmit) = commands(s);
    let mut gave_up = None;
    for response in (LEAST_GAP..=SLOWEST_PARTNER).step_by(DELAY_STEP) {
        // From the receive command's parity to the first data sync lie two words and the response time.
        let wait = 2 * WORD + response;
        let outcomes: &[[Answer; 2]] = match wait {
            ..EARLIEST_TIMEOUT => &[[CS, CS]],
            EARLIEST_TIMEOUT..=LATEST_TIMEOUT => &[[CS, CS], [NR, ME]],
            _ => &[[NR, ME]],
        };
        let steps = [s.relay(receive, transmit, response, s.words), s.status()];
        let replies = s.play(&steps)?;
        s.judge(&steps, &replies, outcomes)?;
        gave_up = gave_up.or(replies[0].is_silent().then_some(wait));
    }
    s.note = gave_up.map(|wait| format!("gives up at {}", Micros(wait)));
    Ok(())
}

pub(super) fn format_errors(s: &mut Session) -> Verdict {
    let partner = commands(s).1.address();
    for sync in BAD_COMMAND_SYNCS {
        let mut bad_command = good(s).with_sync(TRANSMIT_COMMAND, sync);
        bad_command.words[STATUS].value = s.command(partner, false, s.words).0;
        inject(s, bad_command, &[REJECTED])?;
    }
    // One of them is the data sync, which the plan asks for by name.
    BAD_COMMAND_SYNCS.into_iter().try_for_each(|sync| {
        let bad_status = good(s).with_sync(STATUS, sync);
        inject(s, bad_status, &[REJECTED])
    })
}

pub(super) fn third_address(s: &mut Session) -> Verdict {
    let mut faulty = good(s);
    faulty.words[STATUS].value = clear_status(s.partner(commands(s).1.address()));
    inject(s, faulty, &[ACCEPTED, REJECTED])
}
