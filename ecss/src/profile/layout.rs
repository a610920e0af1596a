//! Deriving the schedule: which frames carry what, and when in the frame.

use std::time::Duration;

use lib1553::bc::{Frame, Slot};
use lib1553::{Data, RtAddress, Subaddress, Transfer, WordCount};

use super::{Blocks, CYCLE, Profile, Stretch};
use crate::wire::{Quality, Size};

/// For a card with longer gaps or slower blocks than are assumed.
const MARGIN: Duration = Duration::from_micros(10);
/// From a time sync to the next time message (8.2.1.1e), and the sync's own length.
const TIME_MESSAGE_DELAY: Duration = Duration::from_micros(10_100);
/// A master clock may be off by one part in so many (8.2.2.1e).
const STRETCH_PARTS: u32 = 100;
const CONTROL_WORDS: usize = 2;
/// A request is answered so many frames later, and a Verified Length block confirmed as many after that (4.5.5).
const TURN: u16 = 2;

/// What a part of a frame is kept for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Activity {
    /// The time message.
    Time,
    /// Reading the DTC.
    ReadConfirmation,
    /// A block's messages and its DTD.
    Distribute,
    /// Reading a block's messages.
    Acquire,
    /// Sending the ATC.
    Confirm,
    /// Reading the ATR, or ordering its reset.
    Poll,
    /// The Set Data or Get Data with this index in [`Terminal::fixed`](super::Terminal::fixed).
    Fixed(usize),
    /// Reading the health word.
    Health,
}

/// A part of a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// What it is kept for.
    pub activity: Activity,
    /// The index of its terminal in the profile; none for a broadcast.
    pub terminal: Option<usize>,
    /// When it starts in the frame, at the latest. With accurate transfer it starts just then.
    pub offset: Duration,
    /// How long it can take.
    pub length: Duration,
}

pub enum Rate {
    PerSecond(u16),
    Frames(Vec<u16>),
}

/// Those of one terminal.
pub struct Rates {
    pub acquisition: Option<Rate>,
    pub distribution: Option<Rate>,
    pub fixed: Vec<Rate>,
    pub health: Option<Rate>,
}

/// How closely messages follow each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// Each begins when the last is over.
    Free,
    /// Each begins at a fixed offset. The card waits for the tick before that, and the bus has to be free by then.
    Accurate,
}

impl Pace {
    /// The time that is kept for a message with so many data words.
    pub fn message_time(self, words: usize) -> Duration {
        let count = WordCount::from_field(words.clamp(1, Data::CAPACITY) as u16);
        let wait = if self == Self::Accurate { Frame::TICK } else { Duration::ZERO };
        Slot::new(Transfer::rt_to_bc(RtAddress::MIN, Subaddress::MIN, count)).longest() + MARGIN + wait
    }

    /// The most messages of a frame's populated part, since the card's RAM has to hold three frames.
    fn most_messages(self) -> u128 {
        if self == Self::Accurate { 80 } else { 88 }
    }

    fn words_time(self, words: usize) -> Duration {
        (0..words).step_by(Data::CAPACITY).map(|start| self.message_time(words - start)).sum()
    }

    fn block_time(self, size: Size) -> Duration {
        self.words_time(size.octets().div_ceil(2))
    }
}

/// Activities that recur together, each so many frames after the first.
struct Pattern<'a> {
    terminal: usize,
    what: &'static str,
    rate: &'a Rate,
    /// The fewest frames from one start to the next (4.5.5.4, 4.5.5.5).
    spacing: u16,
    steps: Vec<(u16, Activity, Duration)>,
}

impl<'a> Pattern<'a> {
    fn acquisition(terminal: usize, blocks: &Blocks, rate: &'a Rate, pace: Pace) -> Self {
        let control = pace.message_time(CONTROL_WORDS);
        // The terminal chooses each block's quality, so there is room for the ATC of either.
        let steps = vec![
            (0, Activity::Poll, control),
            (TURN, Activity::Acquire, pace.block_time(blocks.size)),
            (TURN, Activity::Confirm, control),
            (2 * TURN, Activity::Confirm, control),
        ];
        let spacing = 1 + if blocks.quality == Quality::BestEffort { TURN } else { 2 * TURN };
        Self { terminal, what: "acquisition", rate, spacing, steps }
    }

    fn distribution(terminal: usize, blocks: &Blocks, rate: &'a Rate, pace: Pace) -> Self {
        let control = pace.message_time(CONTROL_WORDS);
        let steps = vec![
            (0, Activity::Distribute, pace.block_time(blocks.size) + control),
            (TURN, Activity::ReadConfirmation, control),
        ];
        let spacing = if blocks.quality == Quality::BestEffort { TURN } else { 2 * TURN };
        Self { terminal, what: "distribution", rate, spacing, steps }
    }

    fn single(terminal: usize, activity: Activity, words: usize, rate: &'a Rate, pace: Pace) -> Self {
        Self { terminal, what: "", rate, spacing: 1, steps: vec![(0, activity, pace.words_time(words))] }
    }

    /// The frames in which it may start: those that are listed, or an even spread from each first frame.
    fn choices(&self, frames: u16) -> Result<Vec<Vec<u16>>, String> {
        let (Self { what, spacing, .. }, wanted) = (self, |count: u16| format!("{count} blocks a second"));
        match *self.rate {
            // In a cycle of fewer frames than one transfer takes, some chances pass unused.
            Rate::PerSecond(count) if count > 1 && count * spacing > frames => Err(format!(
                "{what}: a block takes {spacing} frames at this quality, so {} need {} frames, and there are {frames}",
                wanted(count),
                count * spacing
            )),
            Rate::PerSecond(count) => {
                let spread = |first: u16| (0..count).map(|index| (first + index * frames / count) % frames).collect();
                Ok((0..frames).map(spread).collect())
            }
            Rate::Frames(ref listed) => {
                let next = listed.iter().skip(1).copied().chain([listed[0] + frames.max(*spacing)]);
                match listed.iter().zip(next).find(|&(&frame, next)| next - frame < *spacing) {
                    Some((frame, next)) => Err(format!(
                        "{what}: a block takes {spacing} frames at this quality, so none can start in {} after {frame}",
                        next % frames
                    )),
                    None => Ok(vec![listed.clone()]),
                }
            }
        }
    }
}

impl Profile {
    pub(crate) fn pace(&self) -> Pace {
        if self.is_accurate { Pace::Accurate } else { Pace::Free }
    }

    /// How much shorter a frame may become to follow a master clock.
    pub(crate) fn slack_of(&self, frame: u16) -> Duration {
        match self.stretch {
            Stretch::All => self.length_of(frame) / STRETCH_PARTS,
            Stretch::Last if frame + 1 == self.frames => (CYCLE / STRETCH_PARTS).min(self.length_of(frame) / 2),
            Stretch::Last => Duration::ZERO,
        }
    }

    /// When the messages of a frame have to be over. Frames begin on the card's ticks, and are stretched by them.
    pub(crate) fn end_of(&self, frame: u16) -> Duration {
        self.length_of(frame) - self.slack_of(frame) - 3 * Frame::TICK
    }

    /// When the populated part of a frame is over.
    #[doc(hidden)]
    pub fn populated(&self, frame: u16) -> Duration {
        let syncs = 1 + u32::from(frame == 0 && self.has_time_sync && self.has_numbered_frame_0);
        self.places(frame).last().map_or(self.pace().message_time(1) * syncs, |last| last.offset + last.length)
    }

    /// The time that a frame has for Set Data and Get Data of type II.
    pub fn unpopulated(&self, frame: u16) -> Duration {
        self.end_of(frame).saturating_sub(self.populated(frame))
    }

    /// Adds to a frame, unless it has that place already. The places are not yet in their order.
    fn add_place(&mut self, frame: u16, terminal: Option<usize>, activity: Activity, length: Duration) {
        if !self.places(frame).iter().any(|place| (place.terminal, place.activity) == (terminal, activity)) {
            let mut offset = self.populated(frame);
            if activity == Activity::Time && self.has_time_sync {
                offset = offset.max(TIME_MESSAGE_DELAY.saturating_sub(self.start_of(frame)));
            }
            self.places[usize::from(frame)].push(Place { activity, terminal, offset, length });
        }
    }

    /// Puts a pattern where it leaves the most room in the fullest of its frames, and gives its starts.
    fn add_pattern(&mut self, pattern: &Pattern<'_>) -> Result<Vec<u8>, String> {
        let frames = self.frames;
        let places = |starts: &[u16]| {
            let steps = |&start: &u16| {
                pattern.steps.iter().map(move |&(after, activity, time)| ((start + after) % frames, activity, time))
            };
            starts.iter().flat_map(steps).collect::<Vec<_>>()
        };
        let room = |starts: &Vec<u16>| {
            let mut room: Vec<_> = (0..frames)
                .map(|frame| self.end_of(frame).as_micros() as i64 - self.populated(frame).as_micros() as i64)
                .collect();
            let places = places(starts);
            places.iter().for_each(|&(frame, _, time)| room[usize::from(frame)] -= time.as_micros() as i64);
            places.iter().map(|&(frame, ..)| room[usize::from(frame)]).min()
        };
        let choices = pattern
            .choices(frames)
            .map_err(|cause| format!("terminal \"{}\": {cause}", self.terminals[pattern.terminal].name))?;
        let mut starts = choices.into_iter().rev().max_by_key(room).unwrap_or_default();
        for (frame, activity, time) in places(&starts) {
            self.add_place(frame, Some(pattern.terminal), activity, time);
        }
        starts.sort_unstable();
        Ok(starts.into_iter().map(|frame| frame as u8).collect())
    }

    /// Puts a frame's places in the order of their activities, and makes sure that they fit.
    fn settle(&mut self, frame: u16) -> Result<(), String> {
        let mut places = std::mem::take(&mut self.places[usize::from(frame)]);
        places.sort_by_key(|place| (place.activity, place.terminal));
        for Place { activity, terminal, length, .. } in places {
            self.add_place(frame, terminal, activity, length);
        }
        if self.populated(frame) <= self.end_of(frame) {
            return self.check_messages(frame);
        }
        let us = |time: Duration| time.as_micros();
        let part = |place: &Place| format!("{} us for {}", us(place.length), self.describe(place));
        Err(format!(
            "frame {frame} lasts {} us, of which {} can be used, and needs {}: its sync, {}",
            us(self.length_of(frame)),
            us(self.end_of(frame)),
            us(self.populated(frame)),
            self.places(frame).iter().map(part).collect::<Vec<_>>().join(", ")
        ))
    }

    fn check_messages(&self, frame: u16) -> Result<(), String> {
        let (longest, most) = (self.pace().message_time(Data::CAPACITY), self.pace().most_messages());
        match self
            .places(frame)
            .iter()
            .map(|place| place.length.as_micros().div_ceil(longest.as_micros()))
            .sum::<u128>()
        {
            messages if messages <= most => Ok(()),
            messages => Err(format!(
                "frame {frame} has {messages} messages, and the card's RAM holds {most} a frame; use more frames"
            )),
        }
    }

    /// What a place is for, in words.
    #[doc(hidden)]
    pub fn describe(&self, place: &Place) -> String {
        let Some(terminal) = place.terminal.and_then(|index| self.terminals.get(index)) else {
            return "the time broadcast".into();
        };
        let what = match place.activity {
            Activity::Time => "the time to",
            Activity::ReadConfirmation => "the DTC of",
            Activity::Distribute => "a block and its DTD to",
            Activity::Acquire => "a block from",
            Activity::Confirm => "the ATC to",
            Activity::Poll => "the ATR of",
            Activity::Fixed(index) => return format!("{} of RT {}", terminal.fixed[index].name, terminal.rt),
            Activity::Health => "the health of",
        };
        format!("{what} RT {}", terminal.rt)
    }
}

/// Gives `profile` its places, and its terminals their frames.
pub fn derive(profile: &mut Profile, rates: &[Rates]) -> Result<(), String> {
    profile.places = vec![Vec::new(); profile.frames.into()];
    if let Some(time) = profile.time {
        let count = if time.is_broadcast { 1 } else { profile.terminals.len() };
        for index in 0..count {
            let terminal = if time.is_broadcast { None } else { Some(index) };
            profile.add_place(
                time.frame.into(),
                terminal,
                Activity::Time,
                Pace::Accurate.message_time(time.p_field.words()),
            );
        }
    }
    let (mut patterns, pace) = (Vec::new(), profile.pace());
    for (index, (terminal, rates)) in profile.terminals.iter().zip(rates).enumerate() {
        let acquisition = terminal.acquisition.as_ref().zip(rates.acquisition.as_ref());
        let distribution = terminal.distribution.as_ref().zip(rates.distribution.as_ref());
        patterns.extend(acquisition.map(|(blocks, rate)| Pattern::acquisition(index, blocks, rate, pace)));
        patterns.extend(distribution.map(|(blocks, rate)| Pattern::distribution(index, blocks, rate, pace)));
        for (number, (fixed, rate)) in terminal.fixed.iter().zip(&rates.fixed).enumerate() {
            patterns.push(Pattern::single(index, Activity::Fixed(number), fixed.data.len(), rate, pace));
        }
        patterns.extend(
            rates.health.as_ref().map(|rate| Pattern::single(index, Activity::Health, CONTROL_WORDS, rate, pace)),
        );
    }
    // What has no choice comes first, and then what is hardest to fit.
    let longest = |pattern: &Pattern<'_>| pattern.steps.iter().map(|&(.., time)| time).max();
    patterns.sort_by_key(|pattern| (matches!(pattern.rate, Rate::PerSecond(_)), std::cmp::Reverse(longest(pattern))));
    for pattern in &patterns {
        let starts = profile.add_pattern(pattern)?;
        let terminal = &mut profile.terminals[pattern.terminal];
        let frames = match pattern.steps[0].1 {
            Activity::Poll => terminal.acquisition.as_mut().map(|blocks| &mut blocks.frames),
            Activity::Distribute => terminal.distribution.as_mut().map(|blocks| &mut blocks.frames),
            Activity::Fixed(index) => Some(&mut terminal.fixed[index].frames),
            _ => Some(&mut terminal.health_frames),
        };
        if let Some(frames) = frames {
            *frames = starts;
        }
    }
    (0..profile.frames).try_for_each(|frame| profile.settle(frame))
}
