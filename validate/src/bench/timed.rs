//! A bench that places and sees every word to the nanosecond.

use lib1553::mock::{BusWord, Defect, SyncPattern};

use super::{Bench, Stop};
use crate::judge::{Reply, data_due};
use crate::rig::{Condition, LEAST_GAP, MS, NO_GAP, Rig, US, WORD, sound};
use crate::stimulus::{Micros, Next, Stimulus};

/// The longest response time (4.3.3.8).
const SLOWEST_RESPONSE: u64 = 12 * US;
/// How long a bus controller waits for a response (4.3.3.9).
const RESPONSE_TIMEOUT: u64 = 14 * US;
/// The silence that ends a step: longer than a receiver waits for data in RT to RT.
const QUIET: u64 = 80 * US;
/// How long to listen to a transmitter that does not stop.
const PATIENCE: u64 = 5 * MS;

pub(crate) struct TimedBench<R> {
    rig: R,
    /// When the next step starts.
    next: u64,
    heard: Vec<BusWord>,
}

impl<R: Rig> TimedBench<R> {
    pub fn new(rig: R) -> Self {
        Self { rig, next: 0, heard: Vec::new() }
    }

    fn run_until(&mut self, time: u64) -> Result<(), Stop> {
        Ok(self.rig.run_until(time.max(self.rig.now_ns()), &mut self.heard)?)
    }

    /// Runs to the end of the answer to a step that ended at `end`, and no further, so that
    /// another word can follow closely. Gives that time, if there is an answer.
    fn follow_answer(&mut self, step: &Stimulus, end: u64) -> Result<Option<u64>, Stop> {
        let known = self.heard.len();
        for response in (LEAST_GAP..=RESPONSE_TIMEOUT).step_by(US as usize) {
            self.run_until(end + response - NO_GAP + WORD)?;
            if let Some(status) = self.heard[known..].iter().find(|word| word.bus == step.bus()) {
                let answer_end = status.end_ns() + data_due(step.command, status.value) as u64 * WORD;
                self.run_until(answer_end)?;
                return Ok(Some(answer_end));
            }
        }
        Ok(None)
    }

    /// Runs until nothing has been on either bus for a while, `end` being the tester's last word.
    fn await_quiet(&mut self, end: u64, words_due: u64) -> Result<(), Stop> {
        self.run_until(end + words_due * WORD + SLOWEST_RESPONSE + QUIET)?;
        while let Some(quiet) = self.heard.last().map(|word| word.end_ns() + QUIET) {
            if quiet <= self.rig.now_ns() || quiet > end + PATIENCE {
                break;
            }
            self.run_until(quiet)?;
        }
        Ok(())
    }
}

impl<R: Rig> Bench for TimedBench<R> {
    fn play(&mut self, steps: &[Stimulus]) -> Result<Vec<Reply>, Stop> {
        let mut starts = Vec::with_capacity(steps.len());
        let mut latest_end = 0;
        for step in steps {
            let start = self.next.max(self.rig.now_ns());
            let end = start + step.length();
            starts.push(start);
            latest_end = end.max(latest_end);
            for word in &step.words {
                let mut word = *word;
                word.start_ns += start;
                self.rig.send(word)?;
            }
            let follows_closely = step.closing_status.is_some() || matches!(step.next, Next::AfterAnswer(_));
            if follows_closely && let Some(answer_end) = self.follow_answer(step, end)? {
                latest_end = answer_end;
                if let Some(status) = step.closing_status {
                    let word = sound(answer_end + LEAST_GAP - NO_GAP, step.bus(), SyncPattern::COMMAND, status);
                    latest_end = word.end_ns();
                    self.rig.send(word)?;
                }
            }
            self.next = match step.next {
                Next::Rest(rest) => {
                    self.await_quiet(latest_end, 1 + u64::from(step.command.words_from_terminal()))?;
                    self.run_until(self.rig.now_ns() + rest)?;
                    0
                }
                Next::AfterAnswer(gap) => latest_end + gap - NO_GAP,
                Next::AfterStimulus(gap) => end + gap - NO_GAP,
                Next::Overlap(delay) => start + delay,
            };
            if self.next > self.rig.now_ns() + QUIET {
                // A long pause is the terminal's host's chance to do its work.
                self.run_until(self.next)?;
            }
        }
        let replies = sort_into_replies(steps, &starts, &self.heard);
        self.heard.clear();
        Ok(replies)
    }

    fn set(&mut self, condition: Condition, present: bool) -> Result<bool, Stop> {
        Ok(self.rig.set(condition, present)?)
    }
}

/// Gives each word to the latest step on its bus, and checks what section 4.3 has checked throughout.
fn sort_into_replies(steps: &[Stimulus], starts: &[u64], heard: &[BusWord]) -> Vec<Reply> {
    let mut replies = vec![Reply::default(); steps.len()];
    for word in heard {
        let latest = starts.partition_point(|&start| start <= word.start_ns).saturating_sub(1);
        let overlapped = latest.checked_sub(1).filter(|&earlier| matches!(steps[earlier].next, Next::Overlap(_)));
        let index = overlapped.filter(|&earlier| steps[earlier].bus() == word.bus).unwrap_or(latest);
        let (step, reply) = (&steps[index], &mut replies[index]);
        let flaw = find_flaw(word, step, starts[index] + step.length(), reply);
        reply.flaw = reply.flaw.take().or(flaw);
        if reply.is_silent() {
            reply.start_ns = word.start_ns;
        }
        reply.words.push(word.value);
        reply.cut = matches!(word.defect, Some(Defect::BitCount(..0)));
        reply.end_ns = word.end_ns();
    }
    replies
}

/// What is wrong with `word` as the next of `reply` to a `step` that ended at `step_end`.
fn find_flaw(word: &BusWord, step: &Stimulus, step_end: u64, reply: &Reply) -> Option<String> {
    let number = reply.words.len() + 1;
    let due_sync = if reply.is_silent() { SyncPattern::COMMAND } else { SyncPattern::DATA };
    let response = (word.start_ns + NO_GAP).saturating_sub(step_end);
    Some(match word.defect {
        _ if word.bus != step.bus() => format!("word {number} on bus {}", word.bus),
        _ if reply.is_silent() && word.start_ns < step_end => "its start before the end of the tester's words".into(),
        _ if reply.is_silent() && !(LEAST_GAP..=SLOWEST_RESPONSE).contains(&response) => {
            format!("a response time of {}", Micros(response))
        }
        _ if reply.cut => format!("too few bits in word {}", number - 1),
        _ if !reply.is_silent() && word.start_ns != reply.end_ns => format!("a gap before word {number}"),
        _ if word.sync != due_sync => format!("sync {:06b} on word {number}", word.sync.half_bits()),
        Some(Defect::Parity) => format!("bad parity in word {number}"),
        Some(Defect::Manchester { .. }) => format!("bad encoding in word {number}"),
        Some(Defect::BitCount(1..)) => format!("too many bits in word {number}"),
        Some(Defect::BitCount(_)) | None => return None,
        Some(_) => format!("a collision in word {number}"),
    })
}
