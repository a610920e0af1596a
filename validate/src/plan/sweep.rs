//! 5.2.1.1: the response to every command word.

use crate::command::{CommandWord, code};
use crate::judge::{Answer, BCR, CS, ME, NR, bit};
use crate::rig::NO_GAP;
use crate::session::{PARTNER_RESPONSE, Session, Verdict, rest_after};
use crate::stimulus::Stimulus;

/// Words that go to the bench together, which saves a card most of its round trips.
const BATCH: u16 = 32;

/// The answers to step 1, to the word under test, and to Transmit Last Command.
type Outcome = [Answer; 3];

/// Sends a valid message, then `case(word)`, then Transmit Last Command, for all 65,536 words.
/// A case is given step 1's command, and returns its step and the outcomes that pass.
fn sweep(s: &mut Session, case: fn(&mut Session, CommandWord, CommandWord) -> (Stimulus, Vec<Outcome>)) -> Verdict {
    let recall = s.recall_code()?;
    let (mut steps, mut outcomes) = (Vec::new(), Vec::new());
    for first in (0..=u16::MAX).step_by(BATCH.into()) {
        steps.clear();
        outcomes.clear();
        for word in (first..=first + (BATCH - 1)).map(CommandWord) {
            let ok = s.ok();
            let (mut step, passing) = case(s, ok.command, word);
            if is_heard(s, word) {
                step.next = rest_after(word);
            }
            steps.extend([ok, step, s.mode(recall)]);
            outcomes.push(passing);
        }
        let replies = s.play(&steps)?;
        for ((steps, replies), passing) in steps.chunks(3).zip(replies.chunks(3)).zip(&outcomes) {
            s.judge(steps, replies, passing)?;
        }
    }
    Ok(())
}

fn is_heard(s: &Session, word: CommandWord) -> bool {
    word.address() == s.address || (word.is_broadcast() && s.terminal.broadcast)
}

/// The outcomes for a word that the terminal is free to make what it likes of.
fn undefined(before: CommandWord, word: CommandWord) -> Vec<Outcome> {
    let ignored = [CS, NR, CS.echo(before)];
    if word.is_broadcast() {
        vec![ignored, [CS, NR, BCR.perhaps(bit::MESSAGE_ERROR).echo(word)]]
    } else {
        vec![ignored, [CS, CS, CS.echo(word)], [CS, ME, ME.echo(word)], [CS, NR, ME.echo(word)]]
    }
}

/// The table of 5.2.1.1.1, for `word` sent after the command `before`.
fn outcomes(s: &Session, before: CommandWord, word: CommandWord) -> Vec<Outcome> {
    if !is_heard(s, word) {
        return vec![[CS, NR, CS.echo(before)]];
    }
    if word.is_undefined() {
        return undefined(before, word);
    }
    let mut outcomes = Vec::new();
    let refuses = s.terminal.refuses(word);
    if refuses != Some(true) {
        // 5.2.2.1.1 judges the acceptance bit; here it only must not come unasked.
        let asked = word.is(code::DYNAMIC_BUS_CONTROL) && !word.is_broadcast();
        let own = if asked { CS.perhaps(bit::BUS_CONTROL_ACCEPTED) } else { CS };
        let (answer, status) = if word.is_broadcast() { (NR, BCR) } else { (own, own) };
        let last = if word.is(code::LAST_COMMAND) && !word.is_broadcast() { before } else { word };
        outcomes.push([CS, answer, status.echo(last)]);
        if word.is(code::RESET) {
            // A terminal that is back in its power-up state has forgotten why.
            outcomes.push([CS, answer, CS.perhaps(bit::BROADCAST_RECEIVED).echo(CommandWord(0))]);
        }
    }
    if refuses != Some(false) {
        let (answer, status) = if word.is_broadcast() { (NR, BCR.with(bit::MESSAGE_ERROR)) } else { (ME, ME) };
        outcomes.push([CS, answer, status.echo(word)]);
    }
    outcomes
}

pub(super) fn every_word(s: &mut Session) -> Verdict {
    sweep(s, |s, before, word| (s.message(word), outcomes(s, before, word)))
}

/// Each word stands where its T/R bit puts it, and the tester completes the message.
pub(super) fn every_word_in_rt_to_rt(s: &mut Session) -> Verdict {
    sweep(s, |s, before, word| {
        let mut passing = outcomes(s, before, word);
        if is_heard(s, word) && word.mode_code().is_some() {
            passing.extend(undefined(before, word));
        }
        (s.rt_to_rt(word), passing)
    })
}

/// The terminal is told to receive, and each word stands for the transmit command.
pub(super) fn every_word_while_receiving(s: &mut Session) -> Verdict {
    sweep(s, |s, before, word| {
        let own = s.command(s.address, false, word.count().clamp(1, s.words));

        if word.address() == s.address || word.is_broadcast() {
            // No transmitter is named. As in 5.2.1.4 c, the word supersedes the command or spoils it.
            let data = s.message(word).words.into_iter().skip(1).map(|word| word.value);
            let step = Stimulus { command: word, ..s.bare(own).and(NO_GAP, word.0).data(data) };
            let mut passing = outcomes(s, own, word);
            passing.push([CS, NR, ME.echo(own)]);
            // As in 5.2.1.4 b, these two report that the receive command was cut short.
            if word.is(code::TRANSMIT_STATUS) && !word.is_broadcast() {
                passing.push([CS, ME, ME.echo(word)]);
            } else if word.is(code::LAST_COMMAND) && !word.is_broadcast() {
                passing.push([CS, ME.echo(own), ME.echo(own)]);
            }
            return (step, passing);
        }
        let passing = if word.transmits() && word.mode_code().is_none() && word.count() == own.count() {
            vec![[CS, CS, CS.echo(own)]]
        } else {
            undefined(before, own)
        };
        (s.relay(own, word, PARTNER_RESPONSE, own.count()), passing)
    })
}

/// Each word stands for the receive command, and the terminal is told to transmit.
pub(super) fn every_word_while_transmitting(s: &mut Session) -> Verdict {
    sweep(s, |s, before, word| {
        let own = s.command(s.address, true, word.count().clamp(1, s.words));
        let mut passing = vec![[CS, CS, CS.echo(own)]];
        let is_receive_command = !word.transmits() && word.mode_code().is_none();
        if word.address() == s.address || !is_receive_command {
            passing.extend(undefined(before, own));
            if is_heard(s, word) {
                passing.push([CS, NR, ME.perhaps(bit::BROADCAST_RECEIVED).echo(word)]);
            }
        }
        (s.transmit_to(word, own), passing)
    })
}
