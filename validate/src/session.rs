//! One test on one bus: the plan's shorthand for steps, and the verdict on their replies.

use std::fmt::Write;

use lib1553::Bus;

use crate::Terminal;
use crate::bench::{Bench, Stop};
use crate::command::{BROADCAST, CommandWord, MODE_FIELDS, code};
use crate::judge::{Answer, Reply, bit};
use crate::rig::{Condition, MS, NO_GAP, US};
use crate::stimulus::{Next, Stimulus};

/// The time that the plan gives a terminal to recover from a reset.
pub(crate) const RESET_TIME: u64 = 5 * MS;
/// The time that the plan gives a terminal for its self-test.
pub(crate) const SELF_TEST_TIME: u64 = 100 * MS;
/// The response time of the other terminal of RT to RT, whom the tester plays.
pub(crate) const PARTNER_RESPONSE: u64 = 6 * US;
/// The subaddress of that terminal.
const PARTNER_SUBADDRESS: u8 = 1;

pub(crate) type Step = (Stimulus, Answer);
pub(crate) type Verdict = Result<(), Stop>;

pub(crate) struct Session<'a> {
    bench: &'a mut dyn Bench,
    proceed: &'a mut dyn FnMut(u64) -> bool,
    rng: fastrand::Rng,
    conditions: Vec<Condition>,
    pub terminal: &'a Terminal,
    /// The plan's P; Q is the other.
    pub bus: Bus,
    /// The terminal's present address.
    pub address: u8,
    /// The plan's N.
    pub words: u8,
    /// The subaddress field of mode commands.
    pub mode_field: u8,
    pub messages: u64,
    /// What the plan says to record.
    pub note: Option<String>,
}

impl<'a> Session<'a> {
    pub fn new(
        bench: &'a mut dyn Bench,
        terminal: &'a Terminal,
        bus: Bus,
        seed: u64,
        proceed: &'a mut dyn FnMut(u64) -> bool,
    ) -> Self {
        Self {
            bench,
            proceed,
            rng: fastrand::Rng::with_seed(seed),
            conditions: Vec::new(),
            terminal,
            bus,
            address: terminal.address.get(),
            words: terminal.words.get(),
            mode_field: MODE_FIELDS[0],
            messages: 0,
            note: None,
        }
    }

    /// Sends the steps without judging their replies.
    pub fn play(&mut self, steps: &[Stimulus]) -> Result<Vec<Reply>, Stop> {
        if !(self.proceed)(self.messages) {
            return Err(Stop::Interrupted);
        }
        let replies = self.bench.play(steps)?;
        self.messages += steps.len() as u64;
        Ok(replies)
    }

    /// Passes if the replies are those of any one of `outcomes`.
    pub fn judge<A: AsRef<[Answer]>>(&self, steps: &[Stimulus], replies: &[Reply], outcomes: &[A]) -> Verdict {
        let admitted = |outcome: &A| {
            let pairs = outcome.as_ref().iter().zip(steps.iter().zip(replies));
            pairs.take_while(|(answer, (step, reply))| answer.admits(self.address, step.command, reply)).count()
        };
        let failed = outcomes.iter().map(admitted).max().unwrap_or(0);
        let Some(reply) = replies.get(failed) else {
            return Ok(());
        };
        let mut expected: Vec<_> =
            outcomes.iter().filter(|o| admitted(o) == failed).map(|o| o.as_ref()[failed].to_string()).collect();
        expected.sort();
        expected.dedup();
        let mut text = format!("step {}: expected {}, got {reply}. Sent", failed + 1, expected.join(" or "));
        for (index, step) in steps[..=failed].iter().enumerate() {
            // Writing to a string cannot fail.
            let _ = write!(text, "{} {step}", if index == 0 { "" } else { ";" });
        }
        Err(Stop::Fail(text))
    }

    /// Sends the steps, each with the answer that it has to get.
    pub fn exchange(&mut self, steps: impl IntoIterator<Item = Step>) -> Result<Vec<Reply>, Stop> {
        let (steps, answers): (Vec<_>, Vec<_>) = steps.into_iter().unzip();
        let replies = self.play(&steps)?;
        self.judge(&steps, &replies, &[answers])?;
        Ok(replies)
    }

    pub fn check(&mut self, steps: impl IntoIterator<Item = Step>) -> Verdict {
        self.exchange(steps).map(drop)
    }

    /// Sends the steps, which may end in any of `outcomes`.
    pub fn check_any<const N: usize>(&mut self, steps: [Stimulus; N], outcomes: &[[Answer; N]]) -> Verdict {
        let replies = self.play(&steps)?;
        self.judge(&steps, &replies, outcomes)
    }

    /// Runs a mode test with subaddress field 0, then 31.
    pub fn with_both_mode_fields(&mut self, mut test: impl FnMut(&mut Self) -> Verdict) -> Verdict {
        MODE_FIELDS.into_iter().try_for_each(|field| {
            self.mode_field = field;
            test(self)
        })
    }

    pub fn set(&mut self, condition: Condition, present: bool) -> Verdict {
        if !self.bench.set(condition, present)? {
            return Err(Stop::Skip(format!("the tester cannot {}", condition.action())));
        }
        self.conditions.retain(|other| *other != condition);
        self.conditions.extend(present.then_some(condition));
        Ok(())
    }

    pub fn end_conditions(&mut self) -> Verdict {
        self.conditions.drain(..).rev().try_for_each(|condition| self.bench.set(condition, false).map(drop))
    }

    /// Undoes what a test that ended early may have left behind, so that it fails alone.
    pub fn restore(&mut self) -> Verdict {
        self.end_conditions()?;
        self.address = self.terminal.address.get();
        let ok = self.ok().then(Next::Rest(SELF_TEST_TIME));
        self.bench.play(&[ok])?;
        self.revive()
    }

    /// Overrides any shutdown and any inhibit of the terminal flag.
    fn revive(&mut self) -> Verdict {
        let mut steps = Vec::new();
        for bus in Bus::BOTH {
            steps.extend([code::OVERRIDE_SHUTDOWN, code::OVERRIDE_INHIBIT].map(|code| self.mode(code).on(bus)));
            if self.terminal.selected_transmitters.is_some() {
                steps.push(self.select(self.address, code::OVERRIDE_SELECTED, bus.other()).on(bus));
            }
        }
        self.bench.play(&steps).map(drop)
    }

    /// Whether the terminal has this optional command. If its description does not say, it is asked.
    pub fn implements(&mut self, command: CommandWord) -> Result<bool, Stop> {
        if command.is_broadcast() && !self.terminal.broadcast {
            return Ok(false);
        }
        if let Some(refuses) = self.terminal.refuses(command) {
            return Ok(!refuses);
        }
        let steps = [self.ok(), self.message(command).then(rest_after(command)), self.status()];
        let replies = self.play(&steps)?;
        self.revive()?;
        Ok(!replies[1..].iter().any(|reply| reply.has(bit::MESSAGE_ERROR)))
    }

    /// Skips the test of a mode code that the terminal at `address`, its own or broadcast, lacks.
    pub fn require(&mut self, address: u8, code: u8) -> Verdict {
        if address == BROADCAST {
            self.require_broadcast()?;
        }
        if self.implements(CommandWord::mode(address, self.mode_field, code))? {
            return Ok(());
        }
        let kind = if address == BROADCAST { "broadcast " } else { "" };
        Err(Stop::Skip(format!("the terminal does not implement {kind}mode code {code}")))
    }

    pub fn require_broadcast(&self) -> Verdict {
        if self.terminal.broadcast {
            Ok(())
        } else {
            Err(Stop::Skip("the terminal does not receive broadcasts".into()))
        }
    }

    /// The code that reads the outcome of a step: Transmit Last Command, or else Transmit Status.
    pub fn recall_code(&mut self) -> Result<u8, Stop> {
        let has_it = self.implements(CommandWord::mode(self.address, self.mode_field, code::LAST_COMMAND))?;
        Ok(if has_it { code::LAST_COMMAND } else { code::TRANSMIT_STATUS })
    }

    pub fn random(&mut self, count: u8) -> impl Iterator<Item = u16> + use<> {
        let mut rng = self.rng.fork();
        (0..count).map(move |_| rng.u16(..))
    }

    pub fn random_in(&mut self, range: std::ops::RangeInclusive<u64>) -> u64 {
        self.rng.u64(range)
    }

    /// A command for `count` words at the terminal's ordinary subaddress.
    pub fn command(&self, address: u8, transmit: bool, count: u8) -> CommandWord {
        CommandWord::new(address, transmit, self.terminal.subaddress.get(), count)
    }

    /// A command word and nothing else.
    pub fn bare(&self, command: CommandWord) -> Stimulus {
        Stimulus::new(self.bus, command)
    }

    /// A command with the data that is due from the bus controller.
    pub fn message(&mut self, command: CommandWord) -> Stimulus {
        if command.is(code::SELECTED_SHUTDOWN) || command.is(code::OVERRIDE_SELECTED) {
            // Each override then undoes the shutdown before it, and P stays on.
            return self.bare(command).data([self.selector(self.bus.other())]);
        }
        self.bare(command).data(self.random(command.words_to_terminal()))
    }

    /// A valid, legal message that is not a mode command, and as short as can be.
    pub fn ok(&mut self) -> Stimulus {
        self.message(self.command(self.address, false, 1))
    }

    pub fn receive(&mut self) -> Stimulus {
        self.message(self.command(self.address, false, self.words))
    }

    pub fn broadcast(&mut self) -> Stimulus {
        self.message(self.command(BROADCAST, false, self.words))
    }

    pub fn transmit(&self) -> Stimulus {
        self.bare(self.command(self.address, true, self.words))
    }

    pub fn mode(&mut self, code: u8) -> Stimulus {
        self.mode_to(self.address, code)
    }

    pub fn mode_to(&mut self, address: u8, code: u8) -> Stimulus {
        self.message(CommandWord::mode(address, self.mode_field, code))
    }

    /// Transmit Status.
    pub fn status(&mut self) -> Stimulus {
        self.mode(code::TRANSMIT_STATUS)
    }

    fn selector(&self, transmitter: Bus) -> u16 {
        self.terminal.selected_transmitters.map_or(0, |[a, b]| if transmitter == Bus::A { a } else { b })
    }

    /// Mode code 20 or 21 for the given transmitter.
    pub fn select(&self, address: u8, code: u8, transmitter: Bus) -> Stimulus {
        self.bare(CommandWord::mode(address, self.mode_field, code)).data([self.selector(transmitter)])
    }

    /// An address for the other terminal of RT to RT, which is neither this one's nor `taken`.
    pub fn partner(&self, taken: u8) -> u8 {
        let next = (self.address + 1) % BROADCAST;
        if next == taken { (next + 1) % BROADCAST } else { next }
    }

    /// The command to the other terminal that goes with `command`.
    pub fn partner_command(&self, command: CommandWord) -> CommandWord {
        let count = command.count().max(1);
        CommandWord::new(self.partner(command.address()), !command.transmits(), PARTNER_SUBADDRESS, count)
    }

    /// RT to RT in which the tester answers `transmit` with `count` words after `response`.
    pub fn relay(&mut self, receive: CommandWord, transmit: CommandWord, response: u64, count: u8) -> Stimulus {
        self.bare(receive)
            .and(NO_GAP, transmit.0)
            .and(response, clear_status(transmit.address()))
            .data(self.random(count))
    }

    /// RT to RT in which `command` is the terminal's, and the tester plays the other one.
    pub fn rt_to_rt(&mut self, command: CommandWord) -> Stimulus {
        let partner = self.partner_command(command);
        if command.transmits() {
            self.transmit_to(partner, command)
        } else {
            self.relay(command, partner, PARTNER_RESPONSE, partner.count())
        }
    }

    /// RT to RT in which the tester plays the receiver.
    pub fn transmit_to(&self, receive: CommandWord, transmit: CommandWord) -> Stimulus {
        let answers = !receive.is_broadcast() && receive.address() != self.address;
        let closing_status = answers.then(|| clear_status(receive.address()));
        Stimulus { command: transmit, closing_status, ..self.bare(receive).and(NO_GAP, transmit.0) }
    }
}

pub(crate) fn clear_status(address: u8) -> u16 {
    u16::from(address) << 11
}

/// The pause that `command` entitles a terminal to.
pub(crate) fn rest_after(command: CommandWord) -> Next {
    Next::Rest(match command.mode_code() {
        Some(code::RESET) => RESET_TIME,
        Some(code::SELF_TEST) => SELF_TEST_TIME,
        _ => 0,
    })
}
