//! The schedule file.

use std::time::Duration;

use anyhow::{bail, ensure};
use lib1553::bc::{Conditions, Frame, RetryBus, Schedule, Slot};
use lib1553::{Bus, Destination, RtAddress, Subaddress, WordCount};
use serde::Deserialize;

use crate::commands::traffic::message::{MAX_RETRIES, Message, Spelling};
use crate::commands::traffic::values::{self, Mode, Named, Text, Words};

const VERSION: u32 = 1;
/// With repeats. Either is more than any card's RAM holds.
const MAX_FRAMES: usize = 1024;
const MAX_SLOTS: usize = 4096;
const MAX_NAMES: usize = 65_536;

type ConditionList = Vec<Text<Named<Conditions>>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    period_us: Option<Text<u32>>,
    #[serde(default)]
    bus: Text<Bus>,
    #[serde(default)]
    retry_bus: Text<Named<RetryBus>>,
    #[serde(default)]
    frame: Vec<FrameTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FrameTable {
    period_us: Option<Text<u32>>,
    repeat: Option<Text<u16>>,
    #[serde(default)]
    slot: Vec<SlotTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SlotTable {
    name: Option<String>,
    offset_us: Option<Text<u32>>,
    rt: Option<Text<Destination>>,
    sa: Option<Text<Subaddress>>,
    mode: Option<Text<Mode>>,
    from_rt: Option<Text<RtAddress>>,
    from_sa: Option<Text<Subaddress>>,
    words: Option<Text<WordCount>>,
    data: Option<Words>,
    bus: Option<Text<Bus>>,
    retries: Option<Text<u8>>,
    retry_on: Option<ConditionList>,
    skip: Option<Text<u16>>,
    skip_if: Option<ConditionList>,
    skip_unless: Option<ConditionList>,
}

/// The names of slots. A name keeps its tag from one schedule to the next.
#[derive(Default)]
pub struct Names(Vec<String>);

impl Names {
    /// Tag 0 is that of slots without a name.
    pub fn name(&self, tag: u32) -> Option<&str> {
        self.0.get((tag as usize).checked_sub(1)?).map(String::as_str)
    }

    pub fn tag(&self, name: &str) -> Option<u32> {
        self.0.iter().position(|known| known == name).map(|index| index as u32 + 1)
    }

    fn add(&mut self, name: String) -> Result<u32, String> {
        if name.is_empty() || name.contains(|c: char| c.is_whitespace() || c.is_control() || c == '#') {
            return Err("a `name` is one word without #".into());
        }
        match self.tag(&name) {
            Some(tag) => Ok(tag),
            None if self.0.len() == MAX_NAMES => Err(format!("a run can have at most {MAX_NAMES} names")),
            None => {
                self.0.push(name);
                Ok(self.0.len() as u32)
            }
        }
    }
}

fn microseconds(Text(us): Text<u32>) -> Duration {
    Duration::from_micros(us.into())
}

impl SlotTable {
    fn message(&self) -> Option<Message> {
        Some(Message {
            rt: self.rt?.0,
            sa: self.sa.map(|sa| sa.0),
            mode: self.mode.map(|mode| mode.0),
            from_rt: self.from_rt.map(|rt| rt.0),
            from_sa: self.from_sa.map(|sa| sa.0),
            words: self.words.map(|words| words.0),
            data: self.data.into_iter().collect(),
        })
    }

    fn mark(&self) -> Result<Slot, String> {
        match self {
            Self {
                offset_us: Some(offset),
                sa: None,
                mode: None,
                from_rt: None,
                from_sa: None,
                words: None,
                data: None,
                ..
            } => Ok(Slot::mark(microseconds(*offset))),
            _ => Err("a message needs `rt`".into()),
        }
    }

    fn slot(self, default_bus: Bus, names: &mut Names) -> Result<Slot, String> {
        let mut slot = match self.message() {
            Some(message) => Slot::new(message.transfer(Spelling::Keys)?),
            None => self.mark()?,
        };
        slot = slot.on(self.bus.map_or(default_bus, |bus| bus.0));
        if let Some(offset) = self.offset_us {
            slot = slot.at(microseconds(offset));
        }
        if let Some(name) = self.name {
            slot = slot.tag(names.add(name)?);
        }
        let retry = match (self.retries.map(|retries| retries.0), self.retry_on) {
            (None, None) | (Some(0), _) => None,
            (None, Some(_)) => return Err("`retry_on` needs `retries`".into()),
            (Some(retries), _) if retries > MAX_RETRIES => return Err(format!("`retries` is at most {MAX_RETRIES}")),
            (Some(retries), on) => Some((retries, on.map_or(Conditions::FAILED, values::union))),
        };
        if let Some((retries, conditions)) = retry {
            slot = slot.retry(retries, conditions);
        }
        let (skip, conditions): (fn(Slot, Conditions, usize) -> Slot, _) = match (self.skip_if, self.skip_unless) {
            (None, None) if self.skip.is_none() => return Ok(slot),
            (Some(conditions), None) => (Slot::skip_if, values::union(conditions)),
            (None, Some(conditions)) => (Slot::skip_unless, values::union(conditions)),
            _ => return Err("a skip needs either `skip_if` or `skip_unless`".into()),
        };
        if retry.is_some_and(|(_, on)| on != conditions) {
            return Err("the chip has one set of conditions for a message, so `retry_on` has to be the skip's".into());
        }
        Ok(skip(slot, conditions, self.skip.map_or(1, |skip| skip.0.into())))
    }
}

/// A schedule that fits its frames.
pub struct Plan {
    pub schedule: Schedule,
    pub retry_bus: RetryBus,
    /// Those that its messages name.
    pub terminals: Vec<RtAddress>,
    /// Those of one major frame.
    pub frames: usize,
    pub messages: usize,
    pub period: Duration,
}

pub fn parse(text: &str, names: &mut Names) -> anyhow::Result<Plan> {
    let file: File = mil1553_text::parse_toml(text, VERSION)?;
    let repeats = |frame: &FrameTable| frame.repeat.map_or(1, |repeat| usize::from(repeat.0));
    let total = |count: fn(&FrameTable) -> usize| file.frame.iter().map(|frame| repeats(frame) * count(frame)).sum();
    let (frames, slots): (usize, usize) = (total(|_| 1), total(|frame| frame.slot.len()));
    ensure!(frames <= MAX_FRAMES, "{frames} frames are more than the limit of {MAX_FRAMES}");
    ensure!(slots <= MAX_SLOTS, "{slots} slots are more than the limit of {MAX_SLOTS}");
    let messages = total(|frame| frame.slot.iter().filter(|slot| slot.rt.is_some()).count());
    let named = file.frame.iter().flat_map(|frame| &frame.slot).filter_map(SlotTable::message);
    let terminals = named.flat_map(|message| message.terminals()).collect();

    let (mut written, mut schedule, mut major) = (Schedule::new(), Schedule::new(), Duration::ZERO);
    for (number, table) in (1..).zip(file.frame) {
        let Some(period) = table.period_us.or(file.period_us).map(microseconds) else {
            bail!("frame {number}: `period_us` is missing");
        };
        let (times, mut frame) = (repeats(&table), Frame::new());
        ensure!(times > 0, "frame {number}: `repeat` is at least 1");
        for (slot, table) in (1..).zip(table.slot) {
            frame.push(table.slot(file.bus.0, names).or_else(|cause| bail!("frame {number}, slot {slot}: {cause}"))?);
        }
        for _ in 0..times {
            schedule = schedule.frame(period, frame.clone());
            major += period;
        }
        written = written.frame(period, frame);
    }
    // Without the repeats, so that a refusal counts frames as the file does.
    written.check()?;
    Ok(Plan { schedule, retry_bus: file.retry_bus.0.0, terminals, frames, messages, period: major })
}
