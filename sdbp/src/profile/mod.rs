//! Bus profiles: which unit owns which subframe (4.6.1), and the load of the units that are simulated.
//!
//! ```
//! use lib1553::RtAddress;
//! use sdbp::profile::{Profile, Unit};
//!
//! let camera = Unit::new("camera", RtAddress::new(5)?).with_rate(40.0).with_burst(true);
//! let profile = Profile::builder("lab").unit(camera).build()?;
//! assert_eq!(profile.units()[0].subframes().len(), 40);
//! assert_eq!(Profile::from_toml(&profile.to_toml())?, profile);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod allocate;
mod file;
mod unit;

use std::fs::File;
use std::path::Path;

use lib1553::RtAddress;
use mil1553_ccsds::{Packet, PacketType};

use crate::wire::Subframe;
pub use unit::{Load, Pattern, Unit};

/// Subframes of a frame that can carry TM.
pub const TM_SUBFRAMES: usize = 60;
/// The most packets a second in nominal mode, which leaves a subframe between two packets (4.6.4).
pub const MAX_NOMINAL_RATE: usize = TM_SUBFRAMES / allocate::CLOSE_SPACING;
/// The longest period of a unit that sends less than once a second, in frames.
pub(crate) const MAX_PERIOD: u8 = 16;

const BUILT_IN: [(&str, &str); 10] = [
    ("a", include_str!("../../profiles/a.toml")),
    ("b", include_str!("../../profiles/b.toml")),
    ("c", include_str!("../../profiles/c.toml")),
    ("d", include_str!("../../profiles/d.toml")),
    ("max", include_str!("../../profiles/max.toml")),
    ("herschel", include_str!("../../profiles/herschel.toml")),
    ("herschel-burst", include_str!("../../profiles/herschel-burst.toml")),
    ("planck", include_str!("../../profiles/planck.toml")),
    ("planck-lfi12", include_str!("../../profiles/planck-lfi12.toml")),
    ("planck-iidb2", include_str!("../../profiles/planck-iidb2.toml")),
];

/// Why there is no such profile.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its fields")]
pub enum ProfileError {
    #[error(transparent)]
    Document(#[from] mil1553_text::Error),
    #[error("a profile needs at least one [[unit]]")]
    NoUnits,
    #[error("unit \"{unit}\": {cause}")]
    Unit { unit: String, cause: String },
    #[error("the units need {needed} TM subframes a second, but a frame has {TM_SUBFRAMES}")]
    Overbooked { needed: f64 },
}

/// How TM packets are handed over.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Handshake {
    /// Request, transfer and confirmation, in nominal or burst mode (4.6.4).
    #[default]
    Standard,
    /// RAL's proposal: all 16 messages, then the request that describes them, and no confirmation.
    Simplified,
}

/// Why [`Profile::load`] found no profile, with the name of the file.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct LoadError(String);

/// The function of every subframe. A value is always consistent.
#[derive(Debug, Clone, PartialEq)]
pub struct Profile {
    name: String,
    handshake: Handshake,
    events: bool,
    async_telecommands: bool,
    units: Vec<Unit>,
    /// The owner of each subframe of [`MAX_PERIOD`] frames.
    owners: Vec<Option<RtAddress>>,
}

impl Profile {
    /// Starts a profile with the standard handshake, events and asynchronous TCs.
    pub fn builder(name: impl Into<String>) -> Builder {
        Builder(Self {
            name: name.into(),
            handshake: Handshake::Standard,
            events: true,
            async_telecommands: true,
            units: Vec::new(),
            owners: Vec::new(),
        })
    }

    /// The built-in profile of this name, in either case.
    pub fn built_in(name: &str) -> Option<Self> {
        let (_, text) = BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        Some(Self::from_toml(text).expect("a test reads every built-in profile"))
    }

    /// The built-in profile of this name, or else the profile in this file.
    ///
    /// # Errors
    ///
    /// If it is neither, or the file cannot be read or is wrong.
    pub fn load(name: impl AsRef<Path>) -> Result<Self, LoadError> {
        let name = name.as_ref();
        if let Some(profile) = name.to_str().and_then(Self::built_in) {
            return Ok(profile);
        }
        if !name.exists() {
            let known = Self::built_in_names().collect::<Vec<_>>().join(", ");
            return Err(LoadError(format!("no profile {}: it is neither a file nor one of {known}", name.display())));
        }
        let read = || -> Result<Self, Box<dyn std::error::Error>> {
            Ok(Self::from_toml(&mil1553_text::read_document(File::open(name)?)?)?)
        };
        read().map_err(|cause| LoadError(format!("{}: {cause}", name.display())))
    }

    /// Where a TC goes: to the unit that has its APID, or else to the first instrument.
    pub fn destination(&self, packet: Packet<'_>) -> RtAddress {
        let header = packet.header();
        let is_owner = |unit: &&Unit| header.packet_type == PacketType::Telecommand && unit.apid() == header.apid;
        self.units.iter().find(is_owner).unwrap_or(&self.units[0]).rt()
    }

    /// The names that [`built_in`](Self::built_in) knows.
    pub fn built_in_names() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|(name, _)| *name)
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// How TM packets are handed over.
    pub fn handshake(&self) -> Handshake {
        self.handshake
    }

    /// Whether events are served.
    pub fn events(&self) -> bool {
        self.events
    }

    /// Whether asynchronous TCs may be sent.
    pub fn async_telecommands(&self) -> bool {
        self.async_telecommands
    }

    /// The units, of which there is at least one. The first is "the first instrument".
    pub fn units(&self) -> &[Unit] {
        &self.units
    }

    /// The unit at this address.
    pub fn unit(&self, rt: RtAddress) -> Option<&Unit> {
        self.units.iter().find(|unit| unit.rt() == rt)
    }

    /// The unit that may send TM in `subframe` of the frame numbered `frame`.
    pub fn owner(&self, frame: u64, subframe: Subframe) -> Option<RtAddress> {
        self.owners[owner_index(frame, subframe)]
    }

    /// The same profile with the first instrument at `rt`. A unit that was there takes the address given up.
    #[must_use]
    pub fn with_first_instrument_at(mut self, rt: RtAddress) -> Self {
        let old = self.units[0].rt;
        let addresses = self.units.iter_mut().map(|unit| &mut unit.rt).chain(self.owners.iter_mut().flatten());
        for address in addresses.filter(|address| [old, rt].contains(address)) {
            *address = if *address == old { rt } else { old };
        }
        self
    }
}

fn owner_index(frame: u64, subframe: Subframe) -> usize {
    (frame % u64::from(MAX_PERIOD) * Subframe::PER_FRAME) as usize + usize::from(subframe.get())
}

/// A profile that has not been checked yet.
#[derive(Debug, Clone)]
#[must_use]
pub struct Builder(Profile);

impl Builder {
    /// Chooses the TM handshake of all units.
    pub fn handshake(mut self, handshake: Handshake) -> Self {
        self.0.handshake = handshake;
        self
    }

    /// Switches events on or off. While they are off, no load has any.
    pub fn events(mut self, enabled: bool) -> Self {
        self.0.events = enabled;
        self
    }

    /// Switches asynchronous TCs on or off.
    pub fn async_telecommands(mut self, enabled: bool) -> Self {
        self.0.async_telecommands = enabled;
        self
    }

    /// Adds a unit.
    pub fn unit(mut self, unit: Unit) -> Self {
        self.0.units.push(unit);
        self
    }

    /// Checks the units, and finds subframes for those that have only a rate.
    ///
    /// # Errors
    ///
    /// If the units clash, or ask for more than the bus has.
    pub fn build(self) -> Result<Profile, ProfileError> {
        let mut profile = self.0;
        if profile.units.is_empty() {
            return Err(ProfileError::NoUnits);
        }
        for (index, unit) in profile.units.iter().enumerate() {
            unit.check()?;
            if unit.acceptance_as_events() && !profile.events {
                return Err(unit.error("acceptance_as_events needs the events that this profile has switched off"));
            }
            for other in &profile.units[..index] {
                if other.rt == unit.rt {
                    return Err(unit.error(format_args!("RT {} already belongs to \"{}\"", unit.rt, other.name())));
                } else if other.name().eq_ignore_ascii_case(unit.name()) {
                    return Err(unit.error("another unit has the same name"));
                }
            }
        }
        if !profile.events {
            for unit in &mut profile.units {
                unit.load.events_per_second = 0.0;
            }
        }
        profile.owners = allocate::allocate(&mut profile.units, profile.handshake)?;
        Ok(profile)
    }
}
