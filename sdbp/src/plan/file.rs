//! Plans as TOML.

use lib1553::RtAddress;
use mil1553_ccsds::Apid;
use serde::Deserialize;

use super::budget::TC_SUBFRAMES;
use super::{Demand, Plan, PlanError, Stream};
use crate::profile::Handshake;
use crate::wire::{MAX_TM_OCTETS, TCS_PER_SUBFRAME};

const VERSION: u32 = 1;
/// A primary header and one octet.
const MIN_PACKET_OCTETS: usize = 7;
/// Beyond any mission, and far from overflow in a product of three.
const MAX_QUANTITY: f64 = 1e9;
/// Keeps a divisor away from zero.
const MIN_HOURS: f64 = 0.001;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PlanTable {
    name: Option<String>,
    handshake: Option<String>,
    unit: Vec<UnitTable>,
    #[serde(default)]
    memory: MemoryTable,
    #[serde(default)]
    downlink: DownlinkTable,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct UnitTable {
    name: Option<String>,
    rt: usize,
    apid: Option<u16>,
    #[serde(default)]
    burst: bool,
    payload: Option<bool>,
    #[serde(default)]
    telecommands_per_second: u8,
    #[serde(default)]
    stream: Vec<StreamTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StreamTable {
    name: Option<String>,
    rate_kbps: Option<f64>,
    packets_per_second: Option<f64>,
    packet_octets: Option<usize>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(super) struct MemoryTable {
    pub hours: f64,
    pub instrument_rate_kbps: Option<f64>,
    pub spacecraft: Option<Vec<Item>>,
    pub spacecraft_margin_percent: f64,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Item {
    name: String,
    pub mbit: f64,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(super) struct DownlinkTable {
    pub rate_kbps: f64,
    pub contact_hours: f64,
    pub period_hours: f64,
}

// The defaults are those of Herschel and Planck.
impl Default for MemoryTable {
    fn default() -> Self {
        Self { hours: 48.0, instrument_rate_kbps: None, spacecraft: None, spacecraft_margin_percent: 100.0 }
    }
}

impl Default for DownlinkTable {
    fn default() -> Self {
        Self { rate_kbps: 1500.0, contact_hours: 2.6, period_hours: 24.0 }
    }
}

fn in_range(key: &str, value: Option<f64>, min: f64) -> Result<(), String> {
    match value {
        Some(value) if !(min..=MAX_QUANTITY).contains(&value) => {
            Err(format!("{key} = {value} is out of range ({min} to {MAX_QUANTITY})"))
        }
        _ => Ok(()),
    }
}

impl StreamTable {
    fn into_stream(self) -> Result<Stream, String> {
        let Self { name, rate_kbps, packets_per_second, packet_octets } = self;
        rate_kbps.or(packets_per_second).ok_or("a stream needs rate_kbps or packets_per_second")?;
        in_range("rate_kbps", rate_kbps, 0.0)?;
        in_range("packets_per_second", packets_per_second, 0.0)?;
        let packet_octets = packet_octets.unwrap_or(MAX_TM_OCTETS);
        if !(MIN_PACKET_OCTETS..=MAX_TM_OCTETS).contains(&packet_octets) {
            return Err(format!(
                "packet_octets = {packet_octets} is out of range ({MIN_PACKET_OCTETS} to {MAX_TM_OCTETS})"
            ));
        }
        Ok(Stream { name: name.unwrap_or_else(|| "TM".into()), rate_kbps, packets_per_second, packet_octets })
    }
}

impl UnitTable {
    fn into_demand(self, name: &str) -> Result<Demand, String> {
        if self.telecommands_per_second > TC_SUBFRAMES {
            return Err(format!("a unit can get {TC_SUBFRAMES} TCs a second, not {}", self.telecommands_per_second));
        }
        Ok(Demand {
            name: name.into(),
            rt: RtAddress::try_from(self.rt).map_err(|error| error.to_string())?,
            apid: self.apid.map(Apid::new).transpose().map_err(|error| error.to_string())?,
            burst: self.burst,
            payload: self.payload.unwrap_or(true),
            telecommands_per_second: self.telecommands_per_second,
            streams: self.stream.into_iter().map(StreamTable::into_stream).collect::<Result<_, _>>()?,
        })
    }
}

impl PlanTable {
    fn into_plan(self) -> Result<Plan, String> {
        let Self { name, handshake, unit, memory, downlink, .. } = self;
        let handshake = match handshake.map(|name| name.trim().to_ascii_lowercase()).as_deref() {
            None | Some("standard") => Handshake::Standard,
            Some("simplified") => Handshake::Simplified,
            Some(other) => return Err(format!("handshake = \"{other}\" is neither standard nor simplified")),
        };
        let mut units = Vec::new();
        for unit in unit {
            let name = unit.name.clone().unwrap_or_else(|| format!("rt-{}", unit.rt));
            units.push(unit.into_demand(&name).map_err(|cause| format!("unit \"{name}\": {cause}"))?);
        }
        let telecommands: usize = units.iter().map(|unit| usize::from(unit.telecommands_per_second)).sum();
        let capacity = usize::from(TC_SUBFRAMES) * TCS_PER_SUBFRAME;
        if telecommands > capacity {
            return Err(format!("the units need {telecommands} TCs a second, but the bus carries {capacity}"));
        }
        in_range("memory.hours", Some(memory.hours), MIN_HOURS)?;
        in_range("memory.instrument_rate_kbps", memory.instrument_rate_kbps, 0.0)?;
        in_range("memory.spacecraft_margin_percent", Some(memory.spacecraft_margin_percent), 0.0)?;
        for item in memory.spacecraft.iter().flatten() {
            in_range(&format!("memory item \"{}\": mbit", item.name), Some(item.mbit), 0.0)?;
        }
        in_range("downlink.rate_kbps", Some(downlink.rate_kbps), 0.0)?;
        in_range("downlink.contact_hours", Some(downlink.contact_hours), MIN_HOURS)?;
        in_range("downlink.period_hours", Some(downlink.period_hours), 0.0)?;
        Ok(Plan { name: name.unwrap_or_else(|| "unnamed".into()), handshake, units, memory, downlink })
    }
}

impl Plan {
    /// Reads a plan file.
    ///
    /// # Errors
    ///
    /// The line or the unit that is wrong.
    pub fn from_toml(text: &str) -> Result<Self, PlanError> {
        mil1553_text::parse_toml::<PlanTable>(text, VERSION)?.into_plan().map_err(PlanError::Invalid)
    }
}
