//! Bus profiles (4.4): the frames, the terminals and their rates and sizes, and the schedule that follows from them.
//!
//! ```
//! let profile = ecss::Profile::from_toml(
//!     "version = 1\nframes = 30\n[[terminal]]\nrt = 5\nacquisition = { per_second = 10 }",
//! )?;
//! let acquisition = profile.terminals()[0].acquisition.as_ref().unwrap();
//! assert_eq!(acquisition.frames.len(), 10);
//! # Ok::<(), ecss::profile::ProfileError>(())
//! ```

mod file;
mod layout;

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use lib1553::{Direction, RtAddress, Subaddress};
use mil1553_ccsds::{Apid, Packet, PacketType};

pub(crate) use self::layout::Pace;
#[doc(hidden)]
pub use self::layout::{Activity, Place};
use crate::wire::{Mode, PField, Quality, Size, Sync};

/// The time from one frame 0 to the next.
pub const CYCLE: Duration = Duration::from_secs(1);
/// The most words of one Set Data or Get Data request.
pub const MAX_DATA_WORDS: usize = 128;

const BUILT_IN: [(&str, &str); 4] = [
    ("flat", include_str!("../../profiles/flat.toml")),
    ("deep", include_str!("../../profiles/deep.toml")),
    ("mixed", include_str!("../../profiles/mixed.toml")),
    ("euclid", include_str!("../../profiles/euclid.toml")),
];

/// Why there is no profile, with the place and the arithmetic.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ProfileError(pub(crate) String);

/// How frames follow a master clock (8.3.1.1c).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stretch {
    /// All alike.
    All,
    /// Only the last of each cycle.
    Last,
}

/// How time is distributed (8.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct TimeService {
    /// The form of the time message.
    pub p_field: PField,
    /// The frame that carries it.
    pub frame: u8,
    /// Whether it is one broadcast, and not a message to each terminal.
    pub is_broadcast: bool,
}

/// The blocks of one terminal in one direction.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Blocks {
    /// Flat or deep.
    pub mode: Mode,
    /// The longest.
    pub size: Size,
    /// What the sender asks for.
    pub quality: Quality,
    /// How often the sender tries again after a failed Verified Length block.
    pub resends: u16,
    /// The frames in which a transfer starts: with the poll of an acquisition, or the data of a distribution.
    pub frames: Vec<u8>,
}

/// Set Data or Get Data of type I. More than 32 words go on to the next subaddresses.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fixed {
    /// What commands and reports call it.
    pub name: String,
    /// [`Direction::Receive`] for Set Data.
    pub direction: Direction,
    /// That of its first message.
    pub subaddress: Subaddress,
    /// Its words: for Set Data those that are sent at first, and else zeros.
    pub data: Vec<u16>,
    /// The frames that carry it.
    pub frames: Vec<u8>,
}

/// One terminal of a profile.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Terminal {
    /// What reports call it.
    pub name: String,
    /// Its address.
    pub rt: RtAddress,
    /// Telecommands with this APID go to it, and its made-up packets have it.
    pub apid: Apid,
    /// Whether a test bed plays it. If not, it is a real unit.
    pub is_simulated: bool,
    /// Whether a block may hold several packets.
    pub has_several_packets: bool,
    /// Its blocks to the bus controller.
    pub acquisition: Option<Blocks>,
    /// Its blocks from the bus controller.
    pub distribution: Option<Blocks>,
    /// Its Set Data and Get Data of type I.
    pub fixed: Vec<Fixed>,
    /// The frames in which its health is read.
    pub health_frames: Vec<u8>,
}

impl Terminal {
    /// Its acquisition for telemetry, and its distribution for telecommands.
    pub fn blocks(&self, packet_type: PacketType) -> Option<&Blocks> {
        if packet_type == PacketType::Telemetry { self.acquisition.as_ref() } else { self.distribution.as_ref() }
    }
}

/// A checked profile with its schedule.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Profile {
    name: String,
    frames: u16,
    has_time_sync: bool,
    has_numbered_frame_0: bool,
    time: Option<TimeService>,
    stretch: Stretch,
    is_accurate: bool,
    terminals: Vec<Terminal>,
    /// What each frame carries after its sync.
    places: Vec<Vec<Place>>,
}

impl Profile {
    /// Reads a profile, and derives its schedule.
    ///
    /// # Errors
    ///
    /// What is wrong with the text, or the arithmetic of a frame that is too full.
    pub fn from_toml(text: &str) -> Result<Self, ProfileError> {
        file::parse(text)
    }

    /// The names of the profiles that are built in.
    pub fn built_in_names() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|(name, _)| *name)
    }

    /// The TOML of a built-in profile.
    pub fn built_in_toml(name: &str) -> Option<&'static str> {
        BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, text)| *text)
    }

    /// The built-in profile of this name.
    pub fn built_in(name: &str) -> Option<Self> {
        Self::from_toml(Self::built_in_toml(name)?).ok()
    }

    /// The built-in profile of this name, or else the one in this file.
    ///
    /// # Errors
    ///
    /// If there is neither, or the file is no profile.
    pub fn load(name: impl AsRef<Path>) -> Result<Self, ProfileError> {
        let name = name.as_ref();
        if let Some(profile) = name.to_str().and_then(Self::built_in) {
            return Ok(profile);
        }
        if !name.exists() {
            let known = Self::built_in_names().collect::<Vec<_>>().join(", ");
            return Err(ProfileError(format!(
                "no profile {}: it is neither a file nor one of {known}",
                name.display()
            )));
        }
        let read = || -> Result<Self, Box<dyn std::error::Error>> {
            Ok(Self::from_toml(&mil1553_text::read_document(File::open(name)?)?)?)
        };
        read().map_err(|cause| ProfileError(format!("{}: {cause}", name.display())))
    }

    /// Moves the first terminal to `rt`. One that was there takes its place.
    #[must_use]
    pub fn with_first_terminal_at(mut self, rt: RtAddress) -> Self {
        let first = self.terminals[0].rt;
        if let Some(other) = self.terminals.iter_mut().find(|terminal| terminal.rt == rt) {
            other.rt = first;
        }
        self.terminals[0].rt = rt;
        self
    }

    /// Gives every block this quality. The schedule stays, so Verified Length may have to leave some of it unused.
    #[must_use]
    pub fn with_quality(mut self, quality: Quality) -> Self {
        self.blocks_mut().for_each(|blocks| blocks.quality = quality);
        self
    }

    /// Has every sender try a failed Verified Length block again so often.
    #[must_use]
    pub fn with_resends(mut self, resends: u16) -> Self {
        self.blocks_mut().for_each(|blocks| blocks.resends = resends);
        self
    }

    /// This profile as it can take over from `running`, whose qualities and resends stay.
    pub(crate) fn after(mut self, running: &Self) -> Result<Self, ProfileError> {
        let cycle = |one: &Self| (one.frames, one.has_time_sync, one.has_numbered_frame_0, one.time);
        let form = |blocks: &Option<Blocks>| blocks.as_ref().map(|blocks| (blocks.mode, blocks.size));
        let unit = |one: &Terminal| (one.rt, one.has_several_packets, form(&one.acquisition), form(&one.distribution));
        if cycle(&self) != cycle(running) {
            return Err(ProfileError("a running bus controller cannot change its frames, syncs or time".into()));
        }
        if !self.terminals.iter().map(unit).eq(running.terminals.iter().map(unit)) {
            return Err(ProfileError(
                "a running bus controller cannot change its terminals or the form of their blocks".into(),
            ));
        }
        let kept = running.terminals.iter().flat_map(|one| [&one.acquisition, &one.distribution]).flatten();
        self.blocks_mut().zip(kept).for_each(|(own, kept)| (own.quality, own.resends) = (kept.quality, kept.resends));
        Ok(self)
    }

    fn blocks_mut(&mut self) -> impl Iterator<Item = &mut Blocks> {
        self.terminals.iter_mut().flat_map(|terminal| [&mut terminal.acquisition, &mut terminal.distribution]).flatten()
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The frames of a cycle: 1 to 256.
    pub fn frames(&self) -> u16 {
        self.frames
    }

    /// Whether frame 0 opens with the time sync.
    pub fn has_time_sync(&self) -> bool {
        self.has_time_sync
    }

    /// Whether frame 0 has a sync with its number, as it always has without a time sync.
    pub fn has_numbered_frame_0(&self) -> bool {
        self.has_numbered_frame_0 || !self.has_time_sync
    }

    /// The syncs that open a frame, in their order.
    pub(crate) fn syncs(&self, frame: u16) -> impl Iterator<Item = Sync> + use<> {
        let time = (frame == 0 && self.has_time_sync).then_some(Sync::Time);
        let numbered = (frame > 0 || self.has_numbered_frame_0()).then_some(Sync::Frame(frame as u8));
        time.into_iter().chain(numbered)
    }

    /// How time is distributed, if it is.
    pub fn time(&self) -> Option<TimeService> {
        self.time
    }

    /// How frames follow a master clock.
    pub fn stretch(&self) -> Stretch {
        self.stretch
    }

    /// Whether each message starts at its place's offset (8.3.3), and not as soon as it can.
    pub fn is_accurate(&self) -> bool {
        self.is_accurate
    }

    /// Its terminals. There is at least one.
    pub fn terminals(&self) -> &[Terminal] {
        &self.terminals
    }

    /// The terminal at `rt`.
    pub fn terminal(&self, rt: RtAddress) -> Option<&Terminal> {
        self.terminals.iter().find(|terminal| terminal.rt == rt)
    }

    /// Where a telecommand goes: to the terminal that has its APID and takes blocks, or else to the first.
    pub fn destination(&self, packet: Packet<'_>) -> RtAddress {
        let header = packet.header();
        let is_owner = |terminal: &&Terminal| {
            header.packet_type == PacketType::Telecommand
                && terminal.apid == header.apid
                && terminal.distribution.is_some()
        };
        self.terminals.iter().find(is_owner).unwrap_or(&self.terminals[0]).rt
    }

    /// The octets of the longest block in one direction.
    pub(crate) fn longest(&self, packet_type: PacketType) -> usize {
        self.terminals
            .iter()
            .filter_map(|terminal| terminal.blocks(packet_type))
            .map(|blocks| blocks.size.octets())
            .max()
            .unwrap_or(0)
    }

    /// When a frame starts in its cycle, in whole microseconds. That of [`frames`](Self::frames) is the cycle's end.
    pub fn start_of(&self, frame: u16) -> Duration {
        Duration::from_micros(CYCLE.as_micros() as u64 * u64::from(frame) / u64::from(self.frames))
    }

    /// How long a frame is.
    pub fn length_of(&self, frame: u16) -> Duration {
        self.start_of(frame + 1) - self.start_of(frame)
    }

    /// The populated part of a frame, after its sync.
    #[doc(hidden)]
    pub fn places(&self, frame: u16) -> &[Place] {
        self.places.get(usize::from(frame)).map_or(&[], Vec::as_slice)
    }
}
