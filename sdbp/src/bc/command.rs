//! Commands to a running bus controller, as lines of text.

use std::str::FromStr;

use lib1553::{Bus, Destination, ModeCode, RtAddress, ValueError, WordCount};
use mil1553_ccsds::{CucTime, Packet, PacketError};
use mil1553_text::typed::{self, spells};

use super::Request;
use crate::wire::{Channel, MAX_SHORT_OCTETS, MAX_TC_OCTETS, UnitStatus};

/// What an operator can ask of a [`Machine`](super::Machine). [`SYNTAX`](Self::SYNTAX) gives the text form.
///
/// ```
/// use sdbp::bc::Command;
///
/// assert_eq!("Bus b".parse::<Command>()?, Command::Bus(lib1553::Bus::B));
/// # Ok::<(), sdbp::bc::CommandError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// Report the state.
    Status,
    /// Switch to the built-in profile or profile file of this name.
    Profile(String),
    /// Move the traffic to this bus.
    Bus(Bus),
    /// Enable or disable the automatic switch to bus B.
    AutomaticSwitch(bool),
    /// Set the time; without one, to that of the system clock.
    Time(Option<CucTime>),
    /// Send a TC.
    Telecommand {
        /// To whom.
        rt: RtAddress,
        /// The channel, if it is to be asynchronous.
        channel: Option<Channel>,
        /// One whole packet that is short enough.
        octets: Vec<u8>,
    },
    /// Send a single message.
    Request(Request),
    /// Take a terminal out of the polling, or back in.
    Polling(RtAddress, bool),
}

/// Why a line is no [`Command`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommandError {
    /// It is longer than [`Command::MAX_LINE`].
    #[error("a command has at most {} characters", Command::MAX_LINE)]
    TooLong,
    /// Its first word is not known.
    #[error("unknown command \"{0}\"; the commands are {names}", names = names().collect::<Vec<_>>().join(", "))]
    Unknown(String),
    /// Its arguments do not have this form.
    #[error("expected: {0}")]
    Arguments(&'static str),
    /// A number is out of range.
    #[error(transparent)]
    Value(#[from] ValueError),
    /// The octets are not one packet of a size that can be sent.
    #[error("the TC cannot be sent: {0}")]
    Packet(#[from] PacketError),
}

fn names() -> impl Iterator<Item = &'static str> {
    Command::SYNTAX.iter().filter_map(|(form, _)| form.split(' ').next())
}

impl Command {
    /// The longest line, in bytes.
    pub const MAX_LINE: usize = lib1553::control::MAX_LINE;

    /// Each command's form and meaning. Words and packets are hexadecimal, other numbers decimal.
    pub const SYNTAX: &[(&str, &str)] = &[
        ("status", "show the state, and the counts and rate of each unit"),
        ("profile NAME|FILE", "switch profile at the next frame boundary"),
        ("bus A|B", "move the traffic to this bus"),
        ("fdir on|off", "enable or disable the automatic switch to bus B"),
        ("poll RT on|off", "take a terminal out of the polling, or back in"),
        ("time SECONDS|now", "make the next time broadcast announce this"),
        ("tc RT PACKET", "send a TC and wait for its confirmation"),
        ("async RT 1|2 PACKET", "insert a TC of up to 64 octets, on subaddress 3 or 4"),
        ("low-level RT WORD...", "send a low-level command (28R)"),
        ("low-level-status RT [COUNT]", "read its status (28T)"),
        ("unit-control RT WORD...", "write unit control (1R)"),
        ("unit-status RT [COUNT]", "read unit status (1T)"),
        ("unit-time RT", "read the terminal's clock (8T)"),
        ("wrap-write RT WORD...", "write the wrap-around subaddress (30R)"),
        ("wrap-read RT [COUNT]", "read it back (30T)"),
        ("data RT|broadcast SA WORD...", "send ancillary data to a free subaddress"),
        ("mode RT CODE", "send a mode command"),
    ];
}

impl FromStr for Command {
    type Err = CommandError;

    fn from_str(line: &str) -> Result<Self, CommandError> {
        if line.len() > Self::MAX_LINE {
            return Err(CommandError::TooLong);
        }
        let line = line.trim_start_matches('\u{FEFF}').trim();
        let (name, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let Some((name, (form, _))) = names().zip(Self::SYNTAX).find(|(known, _)| spells(name, known)) else {
            return Err(CommandError::Unknown(name.into()));
        };
        if name == "profile" && !rest.is_empty() {
            return Ok(Self::Profile(rest.trim().into()));
        }
        let rest = rest.to_ascii_lowercase();
        parse(name, &rest.split_whitespace().collect::<Vec<_>>(), &CommandError::Arguments(form))
    }
}

fn parse(name: &str, arguments: &[&str], wrong: &CommandError) -> Result<Command, CommandError> {
    let words = |texts: &[&str]| lib1553::syntax::words(&texts.join(" ")).map_err(|_| wrong.clone());
    let count = |texts: &[&str], usual: usize| match texts {
        [] => Ok(WordCount::try_from(usual)?),
        [text] => Ok(text.parse::<WordCount>()?),
        _ => Err(wrong.clone()),
    };
    let telecommand = |rt: &str, channel: Option<Channel>, texts: &[&str]| {
        let (rt, octets) = (rt.parse()?, typed::octets(texts).ok_or(wrong.clone())?);
        Packet::new(&octets)?.at_most(if channel.is_some() { MAX_SHORT_OCTETS } else { MAX_TC_OCTETS })?;
        Ok(Command::Telecommand { rt, channel, octets })
    };
    Ok(Command::Request(match (name, arguments) {
        ("status", []) => return Ok(Command::Status),
        ("bus", [bus]) => return Ok(Command::Bus(bus.parse()?)),
        ("fdir", [state @ ("on" | "off")]) => return Ok(Command::AutomaticSwitch(*state == "on")),
        ("poll", [rt, state @ ("on" | "off")]) => return Ok(Command::Polling(rt.parse()?, *state == "on")),
        ("time", ["now"]) => return Ok(Command::Time(None)),
        ("time", [text]) => return time(text).map(|time| Command::Time(Some(time))).ok_or(wrong.clone()),
        ("tc", [rt, packet @ ..]) => return telecommand(rt, None, packet),
        ("async", [rt, "1", packet @ ..]) => return telecommand(rt, Some(Channel::A), packet),
        ("async", [rt, "2", packet @ ..]) => return telecommand(rt, Some(Channel::B), packet),
        ("low-level", [rt, data @ ..]) => Request::low_level_command(rt.parse()?, &words(data)?)?,
        ("low-level-status", [rt, rest @ ..]) => Request::low_level_status(rt.parse()?, count(rest, 1)?),
        ("unit-control", [rt, data @ ..]) => Request::unit_control(rt.parse()?, &words(data)?)?,
        ("unit-status", [rt, rest @ ..]) => Request::unit_status(rt.parse()?, count(rest, UnitStatus::WORDS)?),
        ("unit-time", [rt]) => Request::time(rt.parse()?),
        ("wrap-write", [rt, data @ ..]) => Request::wrap_write(rt.parse()?, &words(data)?)?,
        ("wrap-read", [rt, rest @ ..]) => Request::wrap_read(rt.parse()?, count(rest, 1)?),
        ("data", [to, sa, data @ ..]) => Request::data(to.parse::<Destination>()?, sa.parse()?, &words(data)?)?,
        ("mode", [rt, code]) => Request::mode(rt.parse()?, code.parse::<ModeCode>()?)?,
        _ => return Err(wrong.clone()),
    }))
}

fn time(text: &str) -> Option<CucTime> {
    let since_epoch = typed::time(text, typed::SECOND)?;
    (since_epoch.as_secs() <= u32::MAX.into()).then(|| CucTime::from_duration(since_epoch))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_in_any_spelling() {
        let rt = RtAddress::of::<5>();
        let octets = vec![0x1D, 0, 0xC0, 0, 0, 0, 0xAB];
        for (line, command) in [
            ("\u{FEFF} STATUS\r\n", Command::Status),
            ("profile  My Lab.toml ", Command::Profile("My Lab.toml".into())),
            ("fdir Off", Command::AutomaticSwitch(false)),
            ("time 12.5", Command::Time(Some(CucTime { seconds: 12, fraction: 0x8000 }))),
            ("async 5 2 0X1D00 c0000000 AB", Command::Telecommand { rt, channel: Some(Channel::B), octets }),
            ("low-level 5 1 0xBEEF", Command::Request(Request::low_level_command(rt, &[1, 0xBEEF]).unwrap())),
        ] {
            assert_eq!(line.parse(), Ok(command));
        }
    }

    #[test]
    fn wrong_commands_name_the_cause() {
        for (line, cause) in [
            ("", "the commands are status, profile"),
            ("profile", "expected: profile NAME|FILE"),
            ("bus C", "expected bus A or B"),
            ("time 4294967296", "expected: time"),
            ("tc 31 00", "RT address 31 is out of range"),
            ("tc 5 1D00 C000 0005 01", "truncated"),
            ("tc 5 1é", "expected: tc RT PACKET"),
            ("mode 5 0", "2 to 8, 16, 18 and 19"),
            ("data broadcast 10 1", "free receive subaddresses"),
            (&"x".repeat(5000), "at most 4096"),
        ] {
            let error = line.parse::<Command>().unwrap_err().to_string();
            assert!(error.contains(cause), "{line}: {error}");
        }
    }
}
