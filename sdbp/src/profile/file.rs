//! Profiles as TOML.

use std::fmt::{self, Write};

use lib1553::RtAddress;
use mil1553_ccsds::Apid;
use serde::Deserialize;

use super::{Handshake, Load, Pattern, Profile, ProfileError, Unit};
use crate::wire::Subframe;

const VERSION: u32 = 1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ProfileTable {
    name: Option<String>,
    handshake: Option<HandshakeName>,
    events: Option<bool>,
    async_telecommands: Option<bool>,
    #[serde(default)]
    unit: Vec<UnitTable>,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct HandshakeName(Handshake);

impl TryFrom<String> for HandshakeName {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        match name.trim().to_ascii_lowercase().as_str() {
            "standard" => Ok(Self(Handshake::Standard)),
            "simplified" => Ok(Self(Handshake::Simplified)),
            _ => Err(format!("the handshake is \"standard\" or \"simplified\", not \"{name}\"")),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct UnitTable {
    name: Option<String>,
    rt: usize,
    apid: Option<u16>,
    packets_per_second: Option<f64>,
    subframes: Option<Vec<u8>>,
    period_frames: Option<u8>,
    first_frame: Option<u8>,
    burst: Option<bool>,
    simulated: Option<bool>,
    acceptance_as_events: Option<bool>,
    #[serde(default)]
    load: LoadTable,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
struct LoadTable {
    pattern: Option<String>,
    packets_per_second: Option<f64>,
    min_octets: Option<usize>,
    max_octets: Option<usize>,
    events_per_second: Option<f64>,
    telecommands: Option<bool>,
}

impl UnitTable {
    fn into_unit(self, name: &str) -> Result<Unit, String> {
        let mut unit = Unit::new(name, RtAddress::try_from(self.rt).map_err(|error| error.to_string())?)
            .with_burst(self.burst.unwrap_or(false))
            .with_simulated(self.simulated.unwrap_or(true))
            .with_acceptance_as_events(self.acceptance_as_events.unwrap_or(false))
            .with_load(self.load.into_load()?);
        if let Some(apid) = self.apid {
            unit = unit.with_apid(Apid::new(apid).map_err(|error| error.to_string())?);
        }
        match (self.packets_per_second, self.subframes) {
            (Some(_), Some(_)) => Err("give packets_per_second or subframes, not both".into()),
            (None, Some(counts)) => {
                let subframe =
                    |count| Subframe::new(count).ok_or(format!("subframe {count} is out of range (0 to 63)"));
                let subframes = counts.into_iter().map(subframe).collect::<Result<Vec<_>, _>>()?;
                Ok(unit.with_subframes(subframes, self.period_frames.unwrap_or(1), self.first_frame.unwrap_or(0)))
            }
            _ if self.period_frames.or(self.first_frame).is_some() => {
                Err("period_frames and first_frame need a list of subframes".into())
            }
            (rate, None) => Ok(unit.with_rate(rate.unwrap_or(0.0))),
        }
    }
}

impl LoadTable {
    fn into_load(self) -> Result<Load, String> {
        let name = self.pattern.map(|name| name.trim().to_ascii_lowercase());
        let pattern = match (name.as_deref(), self.packets_per_second) {
            (None | Some("fill"), None) => Pattern::Fill,
            (Some("none"), None) => Pattern::None,
            (None | Some("periodic"), Some(rate)) => Pattern::Periodic(rate),
            (Some("poisson"), Some(rate)) => Pattern::Poisson(rate),
            (Some(name @ ("fill" | "none")), Some(_)) => {
                return Err(format!("a {name} load has no packets_per_second"));
            }
            (Some(name @ ("periodic" | "poisson")), None) => {
                return Err(format!("a {name} load needs packets_per_second"));
            }
            (Some(name), _) => {
                return Err(format!("the load pattern is fill, periodic, poisson or none, not \"{name}\""));
            }
        };
        let default = Load::default();
        let max_octets = self.max_octets.unwrap_or(default.max_octets);
        Ok(Load {
            pattern,
            min_octets: self.min_octets.unwrap_or(max_octets),
            max_octets,
            events_per_second: self.events_per_second.unwrap_or(default.events_per_second),
            telecommands: self.telecommands.unwrap_or(default.telecommands),
        })
    }
}

impl Profile {
    /// Reads a profile file.
    ///
    /// # Errors
    ///
    /// The line or the unit that is wrong.
    pub fn from_toml(text: &str) -> Result<Self, ProfileError> {
        let table: ProfileTable = mil1553_text::parse_toml(text, VERSION)?;
        let mut builder = Self::builder(table.name.unwrap_or_else(|| "unnamed".into()))
            .handshake(table.handshake.map(|name| name.0).unwrap_or_default())
            .events(table.events.unwrap_or(true))
            .async_telecommands(table.async_telecommands.unwrap_or(true));
        for mut unit in table.unit {
            let name = unit.name.take().unwrap_or_else(|| format!("rt-{}", unit.rt));
            builder = builder.unit(unit.into_unit(&name).map_err(|cause| ProfileError::Unit { unit: name, cause })?);
        }
        builder.build()
    }

    /// The text of a file that reads back as this profile, with every unit's subframes spelled out.
    pub fn to_toml(&self) -> String {
        let mut text = String::new();
        self.write(&mut text).expect("writing to a string cannot fail");
        text
    }

    fn write(&self, out: &mut String) -> fmt::Result {
        let handshake = if self.handshake == Handshake::Simplified { "simplified" } else { "standard" };
        writeln!(out, "version = {VERSION}\nname = {}\nhandshake = \"{handshake}\"", Quoted(&self.name))?;
        writeln!(out, "events = {}\nasync_telecommands = {}", self.events, self.async_telecommands)?;
        self.units.iter().try_for_each(|unit| write_unit(unit, out))
    }
}

fn write_unit(unit: &Unit, out: &mut String) -> fmt::Result {
    writeln!(out, "\n[[unit]]\nname = {}\nrt = {}\napid = {}", Quoted(unit.name()), unit.rt, unit.apid())?;
    writeln!(out, "subframes = {:?}", unit.subframes.iter().map(|subframe| subframe.get()).collect::<Vec<_>>())?;
    if unit.period > 1 {
        writeln!(out, "period_frames = {}\nfirst_frame = {}", unit.period, unit.first_frame)?;
    }
    if unit.burst() {
        writeln!(out, "burst = true")?;
    }
    if !unit.simulated() {
        writeln!(out, "simulated = false")?;
    }
    if unit.acceptance_as_events() {
        writeln!(out, "acceptance_as_events = true")?;
    }
    let load = unit.load();
    if load == Load::default() {
        return Ok(());
    }
    writeln!(out, "\n[unit.load]")?;
    match load.pattern {
        Pattern::Fill => writeln!(out, "pattern = \"fill\""),
        Pattern::None => writeln!(out, "pattern = \"none\""),
        Pattern::Periodic(rate) => writeln!(out, "pattern = \"periodic\"\npackets_per_second = {rate:?}"),
        Pattern::Poisson(rate) => writeln!(out, "pattern = \"poisson\"\npackets_per_second = {rate:?}"),
    }?;
    writeln!(out, "min_octets = {}\nmax_octets = {}", load.min_octets, load.max_octets)?;
    writeln!(out, "events_per_second = {:?}\ntelecommands = {}", load.events_per_second, load.telecommands)
}

/// A TOML basic string.
struct Quoted<'a>(&'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        for c in self.0.chars() {
            match c {
                '"' | '\\' => write!(f, "\\{c}"),
                c if mil1553_text::acts_on_terminal(c) => write!(f, "\\u{:04X}", u32::from(c)),
                c => f.write_char(c),
            }?;
        }
        f.write_char('"')
    }
}
