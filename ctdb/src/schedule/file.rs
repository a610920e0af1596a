//! A schedule as a TOML file.

use std::str::FromStr;
use std::time::Duration;

use lib1553::{RtAddress, Subaddress, ValueError};
use serde::Deserialize;

use super::{Action, CommandKind, FRAMES, MAX_SLOTS, Schedule, Slot};
use crate::{Error, Layout};

const VERSION: u32 = 1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    rt: Option<u8>,
    cmd_rx_sa: Option<u8>,
    cmd_tx_sa: Option<u8>,
    telemetry_sa: Option<u8>,
    telemetry_messages: Option<u8>,
    wrap_sa: Option<u8>,
    #[serde(default)]
    frame: Vec<Frame>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Frame {
    numbers: Vec<usize>,
    slots: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    kind: String,
    repeat: Option<usize>,
    #[serde(default)]
    delay_us: u32,
    #[serde(default)]
    broadcast: bool,
}

const KINDS: [(&str, Action); 8] = [
    ("cmd_rx", Action::Send(CommandKind::Ordinary)),
    ("time_tone", Action::Send(CommandKind::TimeTone)),
    ("attitude", Action::Send(CommandKind::Attitude)),
    ("ancillary", Action::Send(CommandKind::Ancillary)),
    ("cmd_tx", Action::CmdTx),
    ("telemetry_data", Action::TelemetryData),
    ("telemetry_end", Action::TelemetryEnd),
    ("skip", Action::Skip),
];

impl Entry {
    fn slots(&self) -> Result<impl Iterator<Item = Slot> + use<>, String> {
        let Some(&(name, action)) = KINDS.iter().find(|(name, _)| mil1553_text::typed::spells(&self.kind, name)) else {
            return Err(format!(
                "unknown kind {:?}, expected one of {}",
                self.kind,
                KINDS.map(|kind| kind.0).join(", ")
            ));
        };
        let action = match (action, self.broadcast) {
            (action, false) => action,
            (Action::Send(kind), true) => Action::Broadcast(kind),
            (_, true) => return Err(format!("a {name} slot cannot be broadcast")),
        };
        match self.repeat.unwrap_or(1) {
            repeat @ 1..=MAX_SLOTS => {
                Ok(std::iter::repeat_n(Slot { action, delay: Duration::from_micros(self.delay_us.into()) }, repeat))
            }
            repeat => Err(format!("repeat {repeat} is out of range (1 to {MAX_SLOTS})")),
        }
    }
}

impl File {
    fn layout(&self) -> Result<Layout, Error> {
        fn field<T>(name: &str, value: Option<u8>, new: fn(u8) -> Result<T, ValueError>, or: T) -> Result<T, Error> {
            value.map_or(Ok(or), new).map_err(|cause| Error::config(name, cause))
        }
        let usual = Layout::default();
        Ok(Layout {
            rt: field("rt", self.rt, RtAddress::new, usual.rt)?,
            cmd_rx: field("cmd_rx_sa", self.cmd_rx_sa, Subaddress::new, usual.cmd_rx)?,
            cmd_tx: field("cmd_tx_sa", self.cmd_tx_sa, Subaddress::new, usual.cmd_tx)?,
            telemetry: field("telemetry_sa", self.telemetry_sa, Subaddress::new, usual.telemetry)?,
            telemetry_messages: self.telemetry_messages.unwrap_or(usual.telemetry_messages),
            wrap: field("wrap_sa", self.wrap_sa, Subaddress::new, usual.wrap)?,
        })
    }

    fn frames(&self) -> Result<[Vec<Slot>; FRAMES], Error> {
        let mut frames: [Option<Vec<Slot>>; FRAMES] = Default::default();
        for frame in &self.frame {
            if frame.numbers.is_empty() {
                return Err(Error::config("numbers", "a [[frame]] table must name at least one frame"));
            }
            for &number in &frame.numbers {
                let fault = |cause: String| Error::config(format_args!("frame {number}"), cause);
                let slots = match frames.get_mut(number) {
                    Some(slots @ None) => slots.insert(Vec::new()),
                    Some(_) => return Err(fault("it is given twice".into())),
                    None => return Err(fault(format!("frames are numbered 0 to {}", FRAMES - 1))),
                };
                if frame.slots.len() > MAX_SLOTS {
                    return Err(fault(format!("it has more than the {MAX_SLOTS} slots that a frame holds")));
                }
                for entry in &frame.slots {
                    slots.extend(entry.slots().map_err(fault)?);
                }
            }
        }
        Ok(frames.map(Option::unwrap_or_default))
    }

    fn parse(text: &str) -> Result<Self, Error> {
        mil1553_text::parse_toml(text, VERSION).map_err(|error| Error::Syntax(error.to_string()))
    }

    fn schedule(&self) -> Result<Schedule, Error> {
        if self.frame.is_empty() {
            Schedule::for_layout(self.layout()?)
        } else {
            Schedule::new(self.layout()?, self.frames()?)
        }
    }
}

impl Schedule {
    /// Reads a user's file, as [`from_str`](Self::from_str) does. One that says nothing at all is a mistake.
    ///
    /// # Errors
    ///
    /// What is wrong with the file, or that it is empty.
    pub fn parse_file(text: &str) -> Result<Self, Error> {
        let file = File::parse(text)?;
        let addresses =
            [file.rt, file.cmd_rx_sa, file.cmd_tx_sa, file.telemetry_sa, file.telemetry_messages, file.wrap_sa];
        if file.frame.is_empty() && addresses.iter().all(Option::is_none) {
            return Err(Error::Syntax("the schedule is empty: it has no [[frame]] and no address".into()));
        }
        file.schedule()
    }
}

impl FromStr for Schedule {
    type Err = Error;

    /// Reads the TOML form. With no `[[frame]]` at all, the frames are the document's.
    fn from_str(text: &str) -> Result<Self, Error> {
        File::parse(text)?.schedule()
    }
}
