//! Commands to a running bus controller, as lines of text.

use std::str::FromStr;

use lib1553::{Bus, Destination, RtAddress, Subaddress};
use mil1553_ccsds::Packet;
use mil1553_text::typed::{self, spells};

use super::Request;
use crate::parse_words;
use crate::wire::{Configuration, Health, Time, subaddress};

/// What an operator can ask of a [`Machine`](super::Machine). [`SYNTAX`](Self::SYNTAX) gives the text form.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// Report the state.
    Status,
    /// Switch to the built-in profile or profile file of this name.
    Profile(String),
    /// Move the traffic to this bus.
    Bus(Bus),
    /// Take a terminal out of the schedule, or back in.
    Polling(RtAddress, bool),
    /// Set the time; without one, to that of the system clock.
    Time(Option<Time>),
    /// Send a terminal one whole packet.
    Telecommand(RtAddress, Vec<u8>),
    /// Reset both block protocols of a terminal.
    Reset(RtAddress),
    /// Give new words to the Set Data of type I with this name.
    Fixed(String, Vec<u16>),
    /// Make a request of type II.
    Request(Box<Request>),
}

/// Why a line is no [`Command`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct CommandError(String);

type Failure = Box<dyn std::error::Error>;

impl Command {
    /// Each command's form and meaning. Words and packets are hexadecimal, other numbers decimal.
    pub const SYNTAX: &[(&str, &str)] = &[
        ("status", "show the state, and the counts of each terminal"),
        ("profile NAME|FILE", "switch to the rates, sets and gets of another profile"),
        ("bus A|B", "move the traffic to this bus"),
        ("poll RT on|off", "take a terminal out of the schedule, or back in"),
        ("time SECONDS|now", "make the next time message say this"),
        ("tc RT PACKET", "send a TC, and wait until its block is settled"),
        ("reset RT", "reset both block protocols"),
        ("set NAME WORD...", "give new words to a set of the profile"),
        ("data RT|broadcast SA WORD...", "Set Data, once"),
        ("get RT SA COUNT", "Get Data, once"),
        ("unit-status RT [COUNT]", "read health and monitoring (1T)"),
        ("unit-control RT WORD...", "write the configuration (1R)"),
        ("clear-health RT [MASK]", "clear these health flags, or all"),
        ("unit-time RT", "read the echoed and the local time (29T)"),
        ("wrap-write RT WORD...", "write the wrap-around subaddress (30R)"),
        ("wrap-read RT [COUNT]", "read it back (30T)"),
        ("mode RT CODE", "send a mode command"),
    ];
}

impl FromStr for Command {
    type Err = CommandError;

    fn from_str(line: &str) -> Result<Self, CommandError> {
        let names = || Self::SYNTAX.iter().filter_map(|(form, _)| form.split(' ').next());
        let arguments: Vec<_> = line.trim_start_matches('\u{FEFF}').split_whitespace().collect();
        let (&first, arguments) = arguments.split_first().unwrap_or((&"", &[]));
        let Some((name, (form, _))) = names().zip(Self::SYNTAX).find(|(known, _)| spells(first, known)) else {
            let names = names().collect::<Vec<_>>().join(", ");
            return Err(CommandError(format!("unknown command \"{first}\"; the commands are {names}")));
        };
        // A file's name can have spaces.
        if let ("profile", [_, ..], Some((_, file))) = (name, arguments, line.split_once(first)) {
            return Ok(Self::Profile(file.trim().into()));
        }
        match parse(name, arguments) {
            Ok(command) => command.ok_or_else(|| CommandError(format!("expected: {form}"))),
            Err(cause) => Err(CommandError(format!("{form}: {cause}"))),
        }
    }
}

/// None if the arguments do not have the command's form.
fn parse(name: &str, arguments: &[&str]) -> Result<Option<Command>, Failure> {
    let words = |texts: &[&str]| parse_words(&texts.join(" "));
    let count = |texts: &[&str], usual: usize| {
        texts.first().map_or(Some(usual), |text| typed::whole(text)).ok_or("COUNT is a number")
    };
    let rt = || arguments[0].parse::<RtAddress>();
    let request = match (name, arguments) {
        ("data", [to, sa, data @ ..]) => Request::set(to.parse::<Destination>()?, sa.parse()?, &words(data)?)?,
        ("get", [_, sa, _]) => Request::get(rt()?, sa.parse()?, count(&arguments[2..], 0)?)?,
        ("unit-status", [_] | [_, _]) => Request::get(rt()?, subaddress::MANAGEMENT, count(&arguments[1..], 2)?)?,
        ("unit-control", [_, data @ ..]) => Request::set(rt()?, subaddress::MANAGEMENT, &words(data)?)?,
        ("clear-health", [_] | [_, _]) => {
            let clear = Health::from_bits_retain(words(&arguments[1..])?.first().copied().unwrap_or(u16::MAX));
            Request::set(rt()?, subaddress::MANAGEMENT, &Configuration { clear, ..Configuration::default() }.emit())?
        }
        ("unit-time", [_]) => Request::get(rt()?, subaddress::TIME, 2 * Time::WORDS)?,
        ("wrap-write", [_, data @ ..]) => Request::set(rt()?, Subaddress::WRAP_AROUND, &words(data)?)?,
        ("wrap-read", [_] | [_, _]) => Request::get(rt()?, Subaddress::WRAP_AROUND, count(&arguments[1..], 1)?)?,
        ("mode", [_, code]) => Request::mode(rt()?, code.parse()?)?,
        _ => {
            return Ok(Some(match (name, arguments) {
                ("status", []) => Command::Status,
                ("bus", [bus]) => Command::Bus(bus.parse()?),
                ("poll", [_, state]) if spells(state, "on") || spells(state, "off") => {
                    Command::Polling(rt()?, spells(state, "on"))
                }
                ("time", [text]) if spells(text, "now") => Command::Time(None),
                ("time", [text]) => Command::Time(Some(time(text).ok_or("SECONDS is from 0 to 4294967295")?)),
                ("tc", [_, groups @ ..]) => Command::Telecommand(rt()?, packet(groups)?),
                ("reset", [_]) => Command::Reset(rt()?),
                ("set", [name, data @ ..]) => Command::Fixed((*name).into(), words(data)?),
                _ => return Ok(None),
            }));
        }
    };
    Ok(Some(Command::Request(Box::new(request))))
}

fn time(text: &str) -> Option<Time> {
    typed::time(text, typed::SECOND).filter(|time| time.as_secs() <= u32::MAX.into()).map(Time::from_duration)
}

fn packet(groups: &[&str]) -> Result<Vec<u8>, Failure> {
    let octets = typed::octets(groups).ok_or("PACKET is whole octets in hexadecimal")?;
    Packet::new(&octets)?;
    Ok(octets)
}
