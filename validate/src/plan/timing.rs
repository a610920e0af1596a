//! 5.2.1.2, 5.2.1.3.7, 5.2.1.6 and 5.2.1.8: keeping up, stopping in time, and changing bus.

use lib1553::mock::Defect;

use crate::bench::Stop;
use crate::command::{BROADCAST, CommandWord, code};
use crate::judge::{CS, NR, Reply, bit};
use crate::rig::{Condition, LEAST_GAP, MS, NO_GAP, US, WORD};
use crate::session::{Session, Verdict};
use crate::stimulus::{Micros, Next, Stimulus};

const MINIMUM_GAP_REPEATS: usize = 1_000;
const RATE_TIME: u64 = 30_000 * MS;
const RATE_GAP: u64 = 7 * US;
const RATE_GAP_TOLERANCE: u64 = 3 * US;
/// Where the search for a gap at which the terminal is not busy gives up.
const WIDEST_GAP: u64 = 100 * MS;
const FAIL_SAFE: std::ops::RangeInclusive<u64> = 660 * US..=800 * US;
const WRAP_REPEATS: usize = 10_000;
/// Pairs of messages that go to the bench together.
const WRAP_BATCH: usize = 20;
const SWITCH_STEP: usize = 250;

pub(super) fn minimum_gap(s: &mut Session) -> Verdict {
    let (own, words) = (s.address, s.words);
    let (receive, transmit) = (s.command(own, false, words), s.command(own, true, words));
    let to_all = s.command(BROADCAST, false, words);
    let mut formats = vec![s.receive(), s.transmit(), s.rt_to_rt(transmit), s.rt_to_rt(receive), s.status()];
    // Sent first, so that a bench which cannot make the gap skips before anything is asked.
    repeat_at_minimum_gap(s, &formats)?;
    formats.clear();
    if s.terminal.broadcast {
        formats.extend([s.broadcast(), s.transmit_to(to_all, transmit), s.rt_to_rt(to_all)]);
    }
    for (address, code) in [
        (own, code::LAST_COMMAND),
        (own, code::SYNCHRONIZE_WITH_DATA),
        (BROADCAST, code::SYNCHRONIZE),
        (BROADCAST, code::SYNCHRONIZE_WITH_DATA),
    ] {
        let format = s.mode_to(address, code);
        if s.implements(format.command)? {
            formats.push(format);
        }
    }
    repeat_at_minimum_gap(s, &formats)
}

fn repeat_at_minimum_gap(s: &mut Session, formats: &[Stimulus]) -> Verdict {
    for format in formats {
        let first = if format.command.is_broadcast() {
            (format.clone().then(Next::AfterStimulus(LEAST_GAP)), NR)
        } else {
            (format.clone().then(Next::AfterAnswer(LEAST_GAP)), CS)
        };
        for _ in 0..MINIMUM_GAP_REPEATS {
            // The first step clears what an earlier message left in the status word.
            let steps = [(s.ok(), CS), first.clone(), (s.receive(), CS)];
            s.check(steps)?;
        }
    }
    Ok(())
}

pub(super) fn transmission_rate(s: &mut Session) -> Verdict {
    let mut gap = RATE_GAP;
    for pair in [[true, true], [false, false], [true, false]] {
        let mut elapsed = 0;
        while elapsed < RATE_TIME {
            let steps = pair.map(|transmit| {
                let gap = s.random_in(gap - RATE_GAP_TOLERANCE..=gap + RATE_GAP_TOLERANCE);
                (s.message(s.command(s.address, transmit, s.words)).then(Next::AfterAnswer(gap)), CS)
            });
            let replies = s.exchange(steps)?;
            // Each message has its command, its status and the data, and at least two gaps.
            elapsed += 2 * ((u64::from(s.words) + 2) * WORD + LEAST_GAP + gap - 2 * NO_GAP);
            if replies.iter().any(|reply| reply.has(bit::BUSY)) {
                gap += gap / 4;
                elapsed = 0;
                if gap > WIDEST_GAP {
                    return Err(Stop::Fail(format!("busy even with gaps of {}", Micros(WIDEST_GAP))));
                }
            }
        }
    }
    s.note = Some(format!("never busy with gaps of {}", Micros(gap)));
    let last = s.ok();
    s.check([(last, CS)])
}

pub(super) fn fail_safe(s: &mut Session) -> Verdict {
    s.set(Condition::EndlessTransmission, true)?;
    let reply = s.play(&[s.transmit()])?.remove(0);
    let length = reply.end_ns - reply.start_ns;
    if !FAIL_SAFE.contains(&length) {
        let (least, most) = (Micros(*FAIL_SAFE.start()), Micros(*FAIL_SAFE.end()));
        return Err(Stop::Fail(format!("transmitted for {}, not {least} to {most}", Micros(length))));
    }
    s.note = Some(format!("cut off after {}", Micros(length)));
    s.set(Condition::EndlessTransmission, false)?;
    let ok = s.ok();
    s.check([(ok, CS)])
}

pub(super) fn wrap_around(s: &mut Session) -> Verdict {
    let [write, read] =
        [false, true].map(|transmit| CommandWord::new(s.address, transmit, s.terminal.wrap_around.get(), s.words));
    let (mut compared, mut pause) = (0, 0);
    while compared < WRAP_REPEATS {
        let steps: Vec<_> =
            (0..WRAP_BATCH).flat_map(|_| [write, read]).map(|c| s.message(c).then(Next::Rest(pause))).collect();
        let replies = s.play(&steps)?;
        let was_busy = |replies: &[Reply]| replies.iter().any(|reply| reply.has(bit::BUSY));
        for (steps, replies) in steps.chunks(2).zip(replies.chunks(2)) {
            s.judge(steps, replies, &[[CS, CS]])?;
            if was_busy(replies) {
                continue;
            }
            compared += 1;
            let sent = steps[0].words[1..].iter().map(|word| word.value);
            if let Some((index, (sent, got))) = sent.zip(replies[1].data()).enumerate().find(|(_, (a, b))| a != *b) {
                let number = index + 1;
                return Err(Stop::Fail(format!(
                    "round {compared}: word {number} went out as {sent:04X}, came back as {got:04X}"
                )));
            }
        }
        if was_busy(&replies) {
            pause = 2 * pause + WORD;
            if pause > WIDEST_GAP {
                return Err(Stop::Fail(format!("busy even with gaps of {}", Micros(WIDEST_GAP))));
            }
        }
    }
    Ok(())
}

pub(super) fn switch_while_transmitting(s: &mut Session) -> Verdict {
    bus_switching(s, s.transmit())
}

pub(super) fn switch_while_receiving(s: &mut Session) -> Verdict {
    let first = s.rt_to_rt(s.command(s.address, false, s.words));
    bus_switching(s, first)
}

/// Starts a second command on the other bus at every quarter microsecond of `first`.
fn bus_switching(s: &mut Session, first: Stimulus) -> Verdict {
    let other = s.bus.other();
    // A receiver too may be transmitting, its status word, when it has to change bus.
    let abandoned = CS.or_silence().or_cut_short();
    let length = first.length() + (2 + u64::from(first.command.words_from_terminal())) * WORD;
    for delay in (LEAST_GAP..length).step_by(SWITCH_STEP) {
        let first = first.clone().then(Next::Overlap(delay));
        let valid = s.bare(s.command(s.address, true, 1)).on(other);
        let invalid = valid.clone().damaged(0, Defect::Parity);
        let foreign = s.bare(s.command(s.partner(s.address), true, 1)).on(other);
        for (second, answers) in [(valid, [abandoned, CS]), (invalid, [CS, NR]), (foreign, [CS, NR])] {
            let steps = [(first.clone(), answers[0]), (second, answers[1]), (s.status(), CS)];
            s.check(steps)?;
        }
    }
    Ok(())
}
