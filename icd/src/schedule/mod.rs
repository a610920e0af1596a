//! A schedule from the table's rates.

mod frames;
mod layout;

use std::time::Duration;

use lib1553::bc::{BusController, ScheduleFile, SlotNames};
use lib1553::mock::VirtualBus;

use self::frames::{Framing, MAX_FRAMES, MAX_SLOTS, TICK_US, TOLERANCE, US_PER_SECOND};
use self::layout::{Spacing, longest_us};
use crate::write::{address_keys, string};
use crate::{Error, Icd, Message, Values};

/// So many framings are laid out at most.
const MAX_TRIES: usize = 100;
const PERCENT: f64 = 100.0;

/// Where a message goes in a [`Plan`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Placement<'a> {
    /// The message.
    pub message: &'a Message,
    /// The rate that it gets.
    pub rate_hz: f64,
    /// Its period, in minor frames.
    pub every: usize,
    /// The first minor frame that has it, from 0.
    pub first_frame: usize,
    /// Its start in each of its frames; if it `follows`, the latest.
    pub offset: Duration,
    /// Whether it starts as soon as the message before it has ended.
    pub follows: bool,
}

/// A schedule in which each message has a steady period. It fits a card with 64K words of RAM.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Plan<'a> {
    /// The length of a minor frame.
    pub frame: Duration,
    /// The number of minor frames in a major one.
    pub frames: usize,
    /// Whether it is too large for the card to run alone; see [`lib1553::bc::Schedule::fed_by_host`].
    pub is_fed_by_host: bool,
    /// One for each message that has a rate; those of one frame are in the order of their times.
    pub placements: Vec<Placement<'a>>,
}

enum Misfit {
    Time(String),
    Ram { needed: usize, available: usize },
}

impl Icd {
    /// The share of the bus that the rates take, in percent, if each terminal answers as late as it may.
    #[must_use]
    pub fn load_percent(&self) -> f64 {
        let busy_us = self.periodic().into_iter().map(|(message, rate_hz)| rate_hz * longest_us(message) as f64);
        PERCENT * busy_us.fold(0.0, |sum, us| sum + us) / US_PER_SECOND
    }

    fn periodic(&self) -> Vec<(&Message, f64)> {
        self.messages.iter().filter_map(|message| Some((message, message.rate_hz?))).collect()
    }

    /// Lays out the messages that have a rate.
    ///
    /// # Errors
    ///
    /// [`Error::Schedule`] with the arithmetic, if they need more time or more RAM than there is.
    pub fn plan(&self) -> Result<Plan<'_>, Error> {
        let messages = self.periodic();
        let by_rate = |a: &&(&Message, f64), b: &&(&Message, f64)| a.1.total_cmp(&b.1);
        let (Some(&slowest), Some(&fastest)) = (messages.iter().min_by(by_rate), messages.iter().max_by(by_rate))
        else {
            return Err(Error::Schedule("no message has a rate, so there is nothing to schedule".into()));
        };
        if self.load_percent() > PERCENT {
            return Err(Error::Schedule(self.overload(&messages)));
        }
        let longest = messages.iter().map(|(message, _)| longest_us(message)).max().unwrap_or(0);
        let candidates = frames::candidates(messages.iter().map(|&(_, rate_hz)| rate_hz), longest + TICK_US);
        let (values, mut refusal, mut largest, mut tries) = (Values::new(self), None, usize::MAX, 0);
        for framing in candidates {
            if framing.loop_frames > largest || tries == MAX_TRIES {
                continue;
            }
            tries += 1;
            let cause = match Plan::best(&messages, framing, &values) {
                Ok(plan) => return Ok(plan),
                Err(Misfit::Time(cause)) => cause,
                Err(Misfit::Ram { needed, available }) => {
                    // Frames differ in the RAM that they take, so somewhat more may still fit.
                    largest = (2 * framing.loop_frames * available / needed).min(framing.loop_frames - 1);
                    let Framing { frames, frame_us, .. } = framing;
                    format!(
                        "a major frame of {frames} minor frames of {frame_us} us needs {needed} words of the card's \
                         RAM, and {available} are free; it gets shorter if {} is faster than {} Hz",
                        slowest.0.name, slowest.1
                    )
                }
            };
            refusal.get_or_insert(cause);
        }
        Err(Error::Schedule(refusal.unwrap_or_else(|| no_framing(slowest, fastest, longest, &messages))))
    }

    fn overload(&self, messages: &[(&Message, f64)]) -> String {
        let busy_us = |&(message, rate_hz): &(&Message, f64)| rate_hz * longest_us(message) as f64;
        let most = messages.iter().max_by(|a, b| busy_us(a).total_cmp(&busy_us(b)));
        let most = most.map(|entry @ (message, rate_hz)| {
            format!(
                "{} takes the most, {rate_hz} Hz x {} us = {:.0} us",
                message.name,
                longest_us(message),
                busy_us(entry)
            )
        });
        let (percent, all_us) = (self.load_percent(), messages.iter().map(busy_us).sum::<f64>());
        format!(
            "the rates need {all_us:.0} us of each second, a bus load of {percent:.1} %; {}",
            most.unwrap_or_default()
        )
    }
}

fn no_framing(slowest: (&Message, f64), fastest: (&Message, f64), longest_us: u64, all: &[(&Message, f64)]) -> String {
    let slots = all.iter().map(|(_, rate_hz)| rate_hz / slowest.1).sum::<f64>();
    let (frame_us, ratio) = (US_PER_SECOND / fastest.1, fastest.1 / slowest.1);
    let rates = format!("{} at {} Hz and {} at {} Hz", fastest.0.name, fastest.1, slowest.0.name, slowest.1);
    if frame_us < (longest_us + TICK_US) as f64 {
        let name = &fastest.0.name;
        format!(
            "{name} comes every {frame_us:.0} us, but the longest message takes {longest_us} us + {TICK_US} us of timer steps"
        )
    } else if ratio > MAX_FRAMES as f64 {
        format!("{rates} need {ratio:.0} minor frames in a major one, and the limit is {MAX_FRAMES}")
    } else if slots > MAX_SLOTS as f64 {
        let (name, rate_hz) = (&slowest.0.name, slowest.1);
        format!("with {name} at {rate_hz} Hz, a major frame has {slots:.0} messages, and the limit is {MAX_SLOTS}")
    } else {
        format!("no schedule within the limits has every rate to within {} %, between {rates}", TOLERANCE * PERCENT)
    }
}

impl<'a> Plan<'a> {
    /// A schedule that the card runs alone comes first, since no late host can disturb it.
    fn best(messages: &[(&'a Message, f64)], framing: Framing, values: &Values<'_>) -> Result<Self, Misfit> {
        let plan = |spacing, is_fed_by_host| Self::new(messages, framing, spacing, is_fed_by_host, values);
        plan(Spacing::Timed, false)
            .or_else(|_| plan(Spacing::BackToBack, false))
            .or_else(|_| plan(Spacing::Timed, true))
            .or_else(|_| plan(Spacing::BackToBack, true))
    }

    fn new(
        messages: &[(&'a Message, f64)],
        framing: Framing,
        spacing: Spacing,
        is_fed_by_host: bool,
        values: &Values<'_>,
    ) -> Result<Self, Misfit> {
        let placements = layout::place(messages, framing, spacing).map_err(Misfit::Time)?;
        let frame = Duration::from_micros(framing.frame_us);
        let plan = Self { frame, frames: framing.frames, is_fed_by_host, placements };
        match plan.try_on_a_card(values) {
            Ok(()) => Ok(plan),
            Err(lib1553::Error::OutOfRam { needed, available, .. }) => Err(Misfit::Ram { needed, available }),
            Err(error) => Err(Misfit::Time(error.to_string())),
        }
    }

    fn try_on_a_card(&self, values: &Values<'_>) -> Result<(), lib1553::Error> {
        let file = ScheduleFile::parse(&self.to_toml(values), &mut SlotNames::default())?;
        let controller = BusController::new(VirtualBus::new().card()?)?;
        // Each frame has to fit the queue too.
        let mut sequencer = controller.sequence(&file.schedule)?;
        while sequencer.queued() < self.frames && sequencer.queue_scheduled()? {}
        Ok(())
    }

    /// A sentence for each way in which it departs from the table.
    #[must_use]
    pub fn remarks(&self) -> Vec<String> {
        let rounded = self.placements.iter().filter_map(|Placement { message, rate_hz, every, .. }| {
            let wanted = message.rate_hz.filter(|wanted| (rate_hz / wanted - 1.0).abs() > f64::from(f32::EPSILON))?;
            let (name, frame_us) = (&message.name, self.frame.as_micros());
            Some(format!(
                "the rate of {name} is rounded from {wanted} Hz to {rate_hz:.4} Hz: every {every} x {frame_us} us"
            ))
        });
        let packed = self.placements.iter().any(|placement| placement.follows).then(|| {
            "to fit, messages of one rate go back to back, so a silent terminal brings those after it forward".into()
        });
        let fed = self.is_fed_by_host.then(|| {
            "the schedule is too large for the card to run alone, so frames stay empty while the host is late".into()
        });
        rounded.chain(packed).chain(fed).collect()
    }

    /// The share of its fullest minor frame that may be taken, in percent.
    #[must_use]
    pub fn peak_percent(&self) -> f64 {
        let busy_us = |frame| self.frame(frame).map(|placement| longest_us(placement.message)).sum::<u64>();
        PERCENT * (0..self.frames).map(busy_us).max().unwrap_or(0) as f64 / self.frame.as_micros() as f64
    }

    fn frame(&self, index: usize) -> impl Iterator<Item = &Placement<'a>> {
        self.placements.iter().filter(move |placement| index % placement.every == placement.first_frame)
    }

    /// As a schedule file, with the data that `values` have now.
    #[must_use]
    pub fn to_toml(&self, values: &Values<'_>) -> String {
        let slots = |frame| self.frame(frame).map(|placement| placement.slot(values)).collect::<String>();
        let frames: Vec<_> = (0..self.frames).map(slots).collect();
        let mut out = format!("version = 1\nperiod_us = {}\n", self.frame.as_micros());
        out += if self.is_fed_by_host { "fed_by_host = true\n" } else { "" };
        for same in frames.chunk_by(|a, b| a == b) {
            let repeat = if same.len() > 1 { format!("repeat = {}\n", same.len()) } else { String::new() };
            out += &format!("\n[[frame]]\n{repeat}slot = [\n{}]\n", same[0]);
        }
        out
    }
}

impl Placement<'_> {
    fn slot(&self, values: &Values<'_>) -> String {
        let mut keys = vec![format!("name = {}", string(&self.message.slot_name()))];
        keys.extend((!self.follows).then(|| format!("offset_us = {}", self.offset.as_micros())));
        let transfer = values.transfer(self.message);
        let address = address_keys(transfer.command(), transfer.transmit_command());
        let is_implied = |key: &str| key == "words" && !transfer.data().is_empty();
        keys.extend(
            address.iter().filter(|(key, _)| !is_implied(key)).map(|(key, number)| format!("{key} = {number}")),
        );
        let data: Vec<_> = transfer.data().iter().map(|word| format!("{word:04X}")).collect();
        keys.extend((!data.is_empty()).then(|| format!("data = {}", string(&data.join(" ")))));
        format!("  {{ {} }},\n", keys.join(", "))
    }
}
