//! The schedule file.

use std::time::Duration;

use mil1553_text::typed::spells;
use serde::de::{self, IgnoredAny};
use serde::{Deserialize, Deserializer};

use super::{Conditions, Expectation, Frame, RetryBus, Schedule, Slot};
use crate::syntax::toml::{self, Flags, Named, Patterns, Text, Words};
use crate::syntax::{Request, Spelling, SubaddressField, SyntaxError};
use crate::{Bus, Destination, ModeCode, RtAddress, Subaddress, Transfer, WordCount};

const VERSION: u32 = 1;
const MAX_NAMES: usize = 65_536;

type ConditionList = Vec<Named<Conditions>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "name")]
    _name: Option<IgnoredAny>,
    period_us: Option<u32>,
    #[serde(default)]
    bus: Text<Bus>,
    #[serde(default)]
    retry_bus: Named<RetryBus>,
    #[serde(default)]
    fed_by_host: bool,
    #[serde(default)]
    frame: Vec<FrameTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FrameTable {
    #[serde(rename = "name")]
    _name: Option<IgnoredAny>,
    period_us: Option<u32>,
    repeat: Option<u16>,
    #[serde(default)]
    slot: Vec<SlotTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, remote = "Self")]
struct SlotTable {
    name: Option<String>,
    offset_us: Option<u32>,
    rt: Option<Text<Destination>>,
    sa: Option<Text<SubaddressField>>,
    mode: Option<Named<ModeCode>>,
    from_rt: Option<Text<RtAddress>>,
    from_sa: Option<Text<Subaddress>>,
    words: Option<Text<WordCount>>,
    command: Option<Words>,
    data: Option<Words>,
    expect: Option<Patterns>,
    expect_flags: Option<Flags>,
    bus: Option<Text<Bus>>,
    retries: Option<u8>,
    retry_on: Option<ConditionList>,
    skip: Option<u16>,
    skip_if: Option<ConditionList>,
    skip_unless: Option<ConditionList>,
}

impl<'de> Deserialize<'de> for SlotTable {
    /// Here, a wrong subaddress is told with its line.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let table = Self::deserialize(deserializer)?;
        if let (Some(Text(field)), None) = (table.sa, table.mode) {
            field.subaddress().map_err(de::Error::custom)?;
        }
        Ok(table)
    }
}

/// The names of slots. A name keeps its tag from one schedule to the next.
#[derive(Debug, Clone, Default)]
pub struct SlotNames(Vec<String>);

impl SlotNames {
    /// The name that has this tag. Tag 0 is that of slots without a name.
    #[must_use]
    pub fn name(&self, tag: u32) -> Option<&str> {
        self.0.get((tag as usize).checked_sub(1)?).map(String::as_str)
    }

    /// The tag of the slots with this name.
    #[must_use]
    pub fn tag(&self, name: &str) -> Option<u32> {
        self.0.iter().position(|known| known == name).map(|index| index as u32 + 1)
    }

    /// The same for a name as a user types it. Names that differ only in their spelling have to be typed exactly.
    pub(super) fn find(&self, typed: &str) -> Option<u32> {
        let mut alike = (1..).zip(&self.0).filter(|(_, known)| spells(typed, known));
        self.tag(typed).or_else(|| alike.next().filter(|_| alike.next().is_none()).map(|(tag, _)| tag))
    }

    /// The tag of a name, which may be new.
    #[doc(hidden)]
    #[allow(clippy::missing_errors_doc, reason = "it is hidden")]
    pub fn add(&mut self, name: String) -> Result<u32, String> {
        let name = name.trim().to_owned();
        if name.is_empty() || name.contains(|c: char| c.is_control() || c == '#') {
            return Err("a `name` is one line of text without #".into());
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

fn microseconds(us: u32) -> Duration {
    Duration::from_micros(us.into())
}

impl SlotTable {
    fn request(&self) -> Request {
        Request {
            rt: self.rt.map(|rt| rt.0),
            sa: self.sa.map(|sa| sa.0),
            mode: self.mode.map(|mode| mode.0),
            from_rt: self.from_rt.map(|rt| rt.0),
            from_sa: self.from_sa.map(|sa| sa.0),
            words: self.words.map(|words| words.0),
            command: self.command.unwrap_or_default().0.to_vec(),
            data: self.data.unwrap_or_default().0.to_vec(),
        }
    }

    fn expectation(&self) -> Expectation {
        Expectation { data: self.expect.clone().unwrap_or_default().0, flags: self.expect_flags.map(|flags| flags.0) }
    }

    /// The message, or a mark.
    fn bare_slot(&self) -> Result<Slot, SyntaxError> {
        let (mut request, expected) = (self.request(), self.expectation());
        if let Some(offset) = self.offset_us.filter(|_| request == Request::default() && expected.is_empty()) {
            return Ok(Slot::mark(microseconds(offset)));
        }
        if !expected.data.is_empty() {
            request.count_by_default(&expected);
        }
        let transfer = request.transfer(Spelling::Keys)?;
        expected.check(&transfer)?;
        Ok(Slot::new(transfer))
    }

    fn slot(self, default_bus: Bus, names: &mut SlotNames) -> Result<Slot, String> {
        let mut slot = self.bare_slot().map_err(|error| error.to_string())?;
        slot = slot.on(self.bus.map_or(default_bus, |bus| bus.0));
        if let Some(offset) = self.offset_us {
            slot = slot.at(microseconds(offset));
        }
        if let Some(name) = self.name {
            slot = slot.tag(names.add(name)?);
        }
        let retry = match (self.retries, self.retry_on) {
            (None, None) | (Some(0), _) => None,
            (None, Some(_)) => return Err("`retry_on` needs `retries`".into()),
            (Some(retries), _) if retries > Slot::MAX_RETRIES => {
                return Err(format!("`retries` is at most {}", Slot::MAX_RETRIES));
            }
            (Some(retries), on) => Some((retries, on.map_or(Conditions::FAILED, toml::union))),
        };
        if let Some((retries, conditions)) = retry {
            slot = slot.retry(retries, conditions);
        }
        let (skip, conditions): (fn(Slot, Conditions, usize) -> Slot, _) = match (self.skip_if, self.skip_unless) {
            (None, None) if self.skip.is_none() => return Ok(slot),
            (Some(conditions), None) => (Slot::skip_if, toml::union(conditions)),
            (None, Some(conditions)) => (Slot::skip_unless, toml::union(conditions)),
            _ => return Err("a skip needs either `skip_if` or `skip_unless`".into()),
        };
        if retry.is_some_and(|(_, on)| on != conditions) {
            return Err("the chip has one set of conditions for a message, so `retry_on` has to be the skip's".into());
        }
        Ok(skip(slot, conditions, self.skip.map_or(1, usize::from)))
    }
}

/// A schedule file, whose frames fit.
///
/// ```
/// use lib1553::bc::{BusController, ScheduleFile, SlotNames};
///
/// let text = "period_us = 20000 \n [[frame]] \n slot = [{ name = 'demand', rt = 5, sa = 1, data = '1111' }]";
/// let mut names = SlotNames::default();
/// let file = ScheduleFile::parse(text, &mut names)?;
/// # let card = lib1553::mock::VirtualBus::new().card()?;
/// let mut controller = BusController::new(card)?;
/// controller.set_retry_bus(file.retry_bus)?;
/// let mut runner = controller.run(&file.schedule)?;
/// runner.update(names.tag("demand").unwrap(), &[0x2222])?;
/// # Ok::<(), lib1553::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScheduleFile {
    /// Its frames, with their repeats.
    pub schedule: Schedule,
    /// What to give [`set_retry_bus`](super::BusController::set_retry_bus).
    pub retry_bus: RetryBus,
    /// The terminals that its messages name.
    pub terminals: Vec<RtAddress>,
    /// For each frame, what is expected of each of its slots.
    pub expectations: Vec<Vec<Expectation>>,
}

impl ScheduleFile {
    /// With repeats.
    #[doc(hidden)]
    pub const MAX_FRAMES: usize = 1024;
    #[doc(hidden)]
    pub const MAX_SLOTS: usize = 4096;

    /// Reads a schedule. Its slots get their tags from `names`, which learns those that are new.
    ///
    /// # Errors
    ///
    /// The line, or the frame and the slot, that is wrong or does not fit.
    pub fn parse(text: &str, names: &mut SlotNames) -> Result<Self, SyntaxError> {
        let file: File = toml::parse(text, VERSION)?;
        file.check_size()?;
        let (mut schedule, mut expectations) = (Schedule::new(), Vec::new());
        // Without the repeats, so that a refusal counts frames as the file does.
        let mut as_written = Schedule::new();
        for (number, table) in (1..).zip(file.frame) {
            let refusal = |cause| SyntaxError::new(format_args!("frame {number}: {cause}"));
            let period = table.period_us.or(file.period_us).ok_or_else(|| refusal("`period_us` is missing"))?;
            let repeats = table.repeats();
            if repeats == 0 {
                return Err(refusal("`repeat` is at least 1"));
            }
            let expected: Vec<_> = table.slot.iter().map(SlotTable::expectation).collect();
            expectations.extend(std::iter::repeat_n(expected, repeats));
            let mut frame = Frame::new();
            for (index, table) in (1..).zip(table.slot) {
                let slot = table.slot(file.bus.0, names);
                frame.push(
                    slot.map_err(|cause| SyntaxError::new(cause).at(format_args!("frame {number}, slot {index}")))?,
                );
            }
            for _ in 0..repeats {
                schedule = schedule.frame(microseconds(period), frame.clone());
            }
            as_written = as_written.frame(microseconds(period), frame);
        }
        if file.fed_by_host {
            schedule = schedule.fed_by_host();
        }
        Ok(Self { schedule, expectations, ..Self::new(as_written, file.retry_bus.0)? })
    }

    /// A schedule that expects nothing in particular.
    ///
    /// # Errors
    ///
    /// The frame and the slot that do not fit.
    #[doc(hidden)]
    pub fn new(schedule: Schedule, retry_bus: RetryBus) -> Result<Self, SyntaxError> {
        schedule.check().map_err(SyntaxError::new)?;
        let frames = schedule.frames().iter().map(|(_, frame)| frame.slots());
        let terminals = frames.clone().flatten().filter_map(Slot::transfer).flat_map(Transfer::terminals).collect();
        let expectations = frames.map(|slots| vec![Expectation::default(); slots.len()]).collect();
        Ok(Self { schedule, retry_bus, terminals, expectations })
    }

    /// Gives new data to the slots with `tag`. False if no slot has this tag and sends this many words.
    pub fn update(&mut self, tag: u32, data: &[u16]) -> bool {
        self.schedule.update(tag, data)
    }

    /// The number of messages in a major frame.
    #[must_use]
    pub fn messages(&self) -> usize {
        let slots = self.schedule.frames().iter().flat_map(|(_, frame)| frame.slots());
        slots.filter(|slot| slot.transfer().is_some()).count()
    }
}

impl FrameTable {
    fn repeats(&self) -> usize {
        self.repeat.map_or(1, usize::from)
    }
}

impl File {
    fn check_size(&self) -> Result<(), SyntaxError> {
        let frames: usize = self.frame.iter().map(FrameTable::repeats).sum();
        let slots: usize = self.frame.iter().map(|frame| frame.repeats() * frame.slot.len()).sum();
        for (count, what, limit) in
            [(frames, "frames", ScheduleFile::MAX_FRAMES), (slots, "slots", ScheduleFile::MAX_SLOTS)]
        {
            if count > limit {
                return Err(SyntaxError::new(format_args!("{count} {what} are more than the limit of {limit}")));
            }
        }
        Ok(())
    }
}
