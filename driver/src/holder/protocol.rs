//! What a holder and its clients say: one JSON value to a packet, some with descriptors.
//!
//! The holder speaks first. A client may be of another release, so messages only ever gain fields with defaults.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};

use nix::sys::socket::UnixAddr;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::board::Wiring;
use crate::host::PciAddress;
use crate::vfio::{OpenFailure, RegionTable};
use crate::{InterruptMode, unix};

const MAX_MESSAGE_BYTES: usize = 32 << 10;

/// Where the holder of a group listens. The name is in no folder, so it needs no set-up and goes
/// with its process. Nothing guards such a name, so each side checks who the other is.
pub(super) fn address_of(group: u32) -> io::Result<UnixAddr> {
    Ok(UnixAddr::new_abstract(format!("mil1553/vfio/{group}").as_bytes())?)
}

/// The channel that a client wants.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Wanted {
    pub address: PciAddress,
    pub channel: u8,
    /// With `Auto`, whichever mode the card's other users have will do.
    pub mode: InterruptMode,
    /// What `Auto` means for the card's first user.
    pub boards_mode: InterruptMode,
    /// None for the virtual card.
    pub wiring: Option<Wiring>,
}

/// Until it has a channel, a client sends the open container node with each request.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) enum Request {
    Borrow(Wanted),
    /// Has the holder got an interrupt that it has yet to pass on?
    InterruptUnderWay,
    /// The client has silenced its chip and closed the device.
    GiveBack,
    Users(PciAddress),
    /// Let go of everything, and exit.
    End,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[allow(clippy::large_enum_variant, reason = "each exists for a moment")]
pub(super) enum Reply {
    Welcome,
    /// Comes with the device's descriptor and the channel's eventfd.
    Lent {
        regions: RegionTable,
        mode: InterruptMode,
    },
    InterruptUnderWay(bool),
    GivenBack,
    Users(Vec<User>),
    Refused(Refusal),
    /// Comes unasked.
    Withdrawn(Withdrawal),
}

/// A channel that is lent, and to whom.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct User {
    /// The channel.
    pub channel: u8,
    /// The id of the process that has it.
    pub process: u32,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Refusal {
    NotPermitted,
    InUse(User),
    CannotOpen(OpenFailure),
    Unsupported(String),
    Withdrawn(Withdrawal),
}

/// Why a client has to give up its channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Withdrawal {
    /// The kernel wants the card back.
    Release,
    PcieError,
    HolderEnded,
}

pub(super) fn send(socket: BorrowedFd<'_>, message: &impl Serialize, descriptors: &[BorrowedFd<'_>]) -> io::Result<()> {
    unix::send(socket, &serde_json::to_vec(message)?, descriptors)
}

/// The other side's hanging up is `UnexpectedEof`, and nonsense is `InvalidData`.
pub(super) fn receive<T: DeserializeOwned>(socket: BorrowedFd<'_>) -> io::Result<(T, Vec<OwnedFd>)> {
    let mut bytes = vec![0; MAX_MESSAGE_BYTES];
    let (length, descriptors) = unix::receive(socket, &mut bytes)?;
    if length == 0 {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    let message = serde_json::from_slice(&bytes[..length]);
    Ok((message.map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause))?, descriptors))
}
