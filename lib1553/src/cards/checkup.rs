//! The trial of a PCI card.
//!
//! It reads sysfs, and if that shows nothing wrong, tries each idle channel. Nothing is sent on
//! the bus, and a channel that is in use is left alone.

use mil1553_driver::host::{Host, PciDevice};
use mil1553_driver::{Board, Error, OpenOptions, Problem, ProblemKind, Trace, Traced, holder};

use super::Diagnosis;
use super::channel::{self, Failure, Interrupt};
use crate::shared;

/// What became of one channel.
enum Verdict {
    Usable(Interrupt),
    Busy(Problem),
    Vacant(Problem),
    Faulty(Problem),
}

/// Examines one channel of a card, or all.
pub(super) fn examine(
    host: &Host,
    device: &PciDevice,
    channel: Option<u8>,
    options: &shared::OpenOptions,
) -> Result<Diagnosis, crate::Error> {
    let (problems, board) = (host.diagnose(device)?, host.boards().find(device.id));
    let found = match board {
        Some(board) if problems.is_empty() => {
            // A dead interrupt becomes a problem here, and needs no warning.
            let quiet = options.hardware.clone().on_warning(|_| {});
            let channels = channel.map_or(0..=board.channels() - 1, |channel| channel..=channel);
            let trace = options.trace.as_ref();
            sum_up(channels.map(|channel| (channel, try_channel(device, board, channel, &quiet, trace))))
        }
        _ => Diagnosis { problems, ..Diagnosis::default() },
    };
    Ok(Diagnosis { device: Some(device.address.to_string()), board: board.map(|board| board.name().into()), ..found })
}

fn try_channel(
    device: &PciDevice,
    board: &Board,
    channel: u8,
    options: &OpenOptions,
    trace: Option<&Trace>,
) -> Verdict {
    let card = match mil1553_driver::open(&format!("{}/{channel}", device.address), options) {
        Ok(card) => card,
        Err(Error::Unavailable { problem, .. }) if problem.kind == ProblemKind::InUse => return Verdict::Busy(problem),
        Err(error @ Error::Unsupported { vacant: true, .. }) => return Verdict::Vacant(problem_of(error)),
        Err(error) => return Verdict::Faulty(problem_of(error)),
    };
    let is_shared = || {
        let users = holder::users(device).ok().flatten().unwrap_or_default();
        users.iter().any(|user| user.channel != channel)
    };
    let mut device = match trace {
        Some(trace) => Traced::new(card, trace).into(),
        None => card.into(),
    };
    match channel::prove(&mut device) {
        // The other channels' interrupts wake this one too.
        Ok(_) | Err(Failure::EndlessInterrupt) if is_shared() => Verdict::Usable(Interrupt::Untested),
        Ok(interrupt) => Verdict::Usable(interrupt),
        Err(failure) => Verdict::Faulty(failure.problem(board, channel)),
    }
}

/// The problem behind a failure to open a card.
fn problem_of(error: Error) -> Problem {
    let cause = match error {
        Error::Unavailable { problem, .. } => return problem,
        Error::Unsupported { cause, .. } => cause,
        other => other.to_string(),
    };
    Problem::new(ProblemKind::NoAnswer, cause, "check that the board description fits this card, and look at `dmesg`")
}

fn sum_up(verdicts: impl Iterator<Item = (u8, Verdict)>) -> Diagnosis {
    let (mut checkup, mut first_busy, mut first_vacant) = (Diagnosis::default(), None, None);
    for (channel, verdict) in verdicts {
        match verdict {
            Verdict::Usable(interrupt) => {
                checkup.usable.push(channel);
                if interrupt == Interrupt::Untested {
                    checkup.interrupt_untested.push(channel);
                }
            }
            Verdict::Busy(problem) => {
                checkup.busy.push(channel);
                first_busy = first_busy.or(Some(problem));
            }
            Verdict::Vacant(problem) => first_vacant = first_vacant.or(Some(problem)),
            Verdict::Faulty(problem) if checkup.problems.contains(&problem) => {}
            Verdict::Faulty(problem) => checkup.problems.push(problem),
        }
    }
    // Empty sites and busy channels are no fault, as long as some channel is left.
    if checkup.usable.is_empty() && checkup.problems.is_empty() {
        checkup.problems.extend(first_busy.or(first_vacant));
    }
    checkup
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_faulty_channel_is_a_problem_even_beside_a_good_one() {
        let sum = |channels: &str| {
            let verdict = |letter: char| {
                let problem = Problem::new(ProblemKind::NoAnswer, letter, "");
                match letter {
                    'u' => Verdict::Usable(Interrupt::Works),
                    'b' => Verdict::Busy(problem),
                    'v' => Verdict::Vacant(problem),
                    _ => Verdict::Faulty(problem),
                }
            };
            let Diagnosis { usable, busy, problems, .. } = sum_up((0..).zip(channels.chars().map(verdict)));
            (usable, busy, problems.into_iter().map(|problem| problem.cause).collect::<String>())
        };
        assert_eq!(sum("ubuv"), (vec![0, 2], vec![1], String::new()));
        assert_eq!(sum("uxuv"), (vec![0, 2], vec![], "x".into()));
        assert_eq!(sum("xxyv"), (vec![], vec![], "xy".into()));
        assert_eq!(sum("vb"), (vec![], vec![1], "b".into()));
        assert_eq!(sum("vv"), (vec![], vec![], "v".into()));
    }
}
