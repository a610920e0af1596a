//! From each unit's rates and packet sizes to a subframe budget, a profile, and the sizes of
//! mass memory and downlink.
//!
//! ```
//! use sdbp::plan::Plan;
//!
//! let plan = Plan::from_toml("[[unit]]\nname = 'camera'\nrt = 5\nstream = [{ rate_kbps = 120 }]")?;
//! assert_eq!(plan.budget().tm_subframes, 15.0);
//! assert_eq!(plan.profile()?.units()[0].subframes().len(), 15);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod budget;
mod file;
mod sizing;

use lib1553::RtAddress;
use mil1553_ccsds::Apid;

use crate::profile::{Handshake, Load, Profile, ProfileError, Unit};
use crate::wire::MAX_TM_OCTETS;
pub use budget::{Budget, Line, Purpose};
pub use sizing::{Downlink, Memory};

const BUILT_IN: [(&str, &str); 5] = [
    ("herschel", include_str!("missions/herschel.toml")),
    ("herschel-burst", include_str!("missions/herschel-burst.toml")),
    ("planck", include_str!("missions/planck.toml")),
    ("planck-lfi12", include_str!("missions/planck-lfi12.toml")),
    ("planck-iidb2", include_str!("missions/planck-iidb2.toml")),
];

/// Why a plan cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// It is not TOML of the right shape.
    #[error(transparent)]
    Document(#[from] mil1553_text::Error),
    /// A value makes no sense.
    #[error("{0}")]
    Invalid(String),
}

/// TM packets of one size from one unit.
#[derive(Debug, Clone)]
struct Stream {
    name: String,
    rate_kbps: Option<f64>,
    packets_per_second: Option<f64>,
    packet_octets: usize,
}

/// What one unit asks for.
#[derive(Debug, Clone)]
struct Demand {
    name: String,
    rt: RtAddress,
    apid: Option<Apid>,
    burst: bool,
    payload: bool,
    telecommands_per_second: u8,
    streams: Vec<Stream>,
}

/// The needs of every unit, which may or may not fit the bus.
#[derive(Debug, Clone)]
pub struct Plan {
    name: String,
    handshake: Handshake,
    units: Vec<Demand>,
    memory: file::MemoryTable,
    downlink: file::DownlinkTable,
}

impl Plan {
    /// The TOML of the built-in plan of this name, in either case.
    pub fn built_in_toml(name: &str) -> Option<&'static str> {
        BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, text)| *text)
    }

    /// The names that [`built_in_toml`](Self::built_in_toml) knows.
    pub fn built_in_names() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|(name, _)| *name)
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// A profile that gives every unit the subframes of the budget, or the reason that none does.
    ///
    /// # Errors
    ///
    /// If the units clash, or ask for more than the bus has.
    pub fn profile(&self) -> Result<Profile, ProfileError> {
        let builder = Profile::builder(&self.name).handshake(self.handshake);
        self.units.iter().map(Demand::unit).fold(builder, |builder, unit| builder.unit(unit)).build()
    }
}

impl Demand {
    fn unit(&self) -> Unit {
        let sizes = self.streams.iter().map(|stream| stream.packet_octets.next_multiple_of(2).max(Load::MIN_OCTETS));
        let load = Load {
            min_octets: sizes.clone().min().unwrap_or(MAX_TM_OCTETS),
            max_octets: sizes.max().unwrap_or(MAX_TM_OCTETS),
            telecommands: self.telecommands_per_second > 0,
            ..Load::default()
        };
        let unit = Unit::new(&self.name, self.rt).with_rate(self.tm_subframes()).with_burst(self.burst).with_load(load);
        match self.apid {
            Some(apid) => unit.with_apid(apid),
            None => unit,
        }
    }
}
