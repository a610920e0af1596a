//! Either end of a packet protocol.

use std::ffi::{c_char, c_int};
use std::os::fd::IntoRawFd;
use std::path::PathBuf;

use mil1553_host::{Arrival, PacketEnd, Protocol, Settings, Side};

use crate::bus::port;
use crate::error::{Failure, guard, in_time, mil1553_result};
use crate::handles::Handle;
use crate::pointers::{self, Out};
use crate::values::{self, MIL1553_NONE};

/// The Herschel/Planck protocol.
pub const MIL1553_PROTOCOL_SDBP: u32 = 0;
/// The GLAST protocol.
pub const MIL1553_PROTOCOL_CTDB: u32 = 1;
/// ECSS-E-ST-50-13C.
pub const MIL1553_PROTOCOL_ECSS: u32 = 2;
/// The spacecraft's end, which sends telecommands and receives telemetry.
pub const MIL1553_SIDE_BC: u32 = 0;
/// An instrument's end, which sends telemetry and receives telecommands.
pub const MIL1553_SIDE_RT: u32 = 1;
/// The longest packet of any of these protocols. A stream's own limit may be lower.
pub const MIL1553_MAX_PACKET_OCTETS: usize = 4096;

/// One end of a protocol that carries CCSDS space packets.
pub struct mil1553_end(PacketEnd);

impl Handle for mil1553_end {
    const NAME: &str = "packet end";
}

/// A packet from the other end.
#[repr(C)]
pub struct mil1553_packet {
    /// The number of octets in `octets`.
    pub length: u32,
    /// The terminal that it is from or for, or MIL1553_NONE in a protocol that has only one.
    pub rt: i32,
    /// The name of its stream, such as "tm".
    pub stream: [c_char; 16],
    /// Zeros.
    pub reserved: [u8; 24],
    /// The packet, with its primary header.
    pub octets: [u8; MIL1553_MAX_PACKET_OCTETS],
}

impl From<Arrival> for mil1553_packet {
    fn from(arrival: Arrival) -> Self {
        Self {
            length: arrival.octets.len() as u32,
            rt: arrival.rt.map_or(MIL1553_NONE, |rt| rt.get().into()),
            stream: values::c_text(arrival.stream),
            reserved: Default::default(),
            octets: values::c_array(&arrival.octets),
        }
    }
}

/// What has become of the packets of one stream, at one end.
#[repr(C)]
pub struct mil1553_account {
    /// Sent and confirmed; or received, whether or not they have been read.
    pub delivered: u64,
    /// Not yet sent.
    pub pending: u64,
    /// They did not arrive, and never will.
    pub lost: u64,
    /// The protocol cannot vouch for them. That includes all that are sent in a mode without acknowledgement.
    pub possibly_lost: u64,
    /// Zeros.
    pub reserved: [u64; 4],
}

fn settings(protocol: u32, side: u32, profile: Option<&str>, rt: i32) -> Result<Settings, Failure> {
    let protocol = match protocol {
        MIL1553_PROTOCOL_SDBP => Protocol::Sdbp,
        MIL1553_PROTOCOL_CTDB => Protocol::Ctdb,
        MIL1553_PROTOCOL_ECSS => Protocol::Ecss,
        _ => return Err(values::unknown("protocol", protocol)),
    };
    let side = match side {
        MIL1553_SIDE_BC => Side::Controller,
        MIL1553_SIDE_RT => Side::Terminal,
        _ => return Err(values::unknown("side", side)),
    };
    let rt = match u32::try_from(rt) {
        Ok(rt) => Some(values::address(rt)?),
        Err(_) if rt == MIL1553_NONE => None,
        Err(_) => return Err(values::unknown("RT address", rt)),
    };
    Ok(Settings { protocol, side, profile: profile.map(PathBuf::from), rt })
}

/// Starts a MIL1553_SIDE_ of a MIL1553_PROTOCOL_. `profile` is a built-in name or a path, as for the commands'
/// `--profile` or CTDB's `--schedule`, and `rt` is as for `--rt`. Null and MIL1553_NONE give the commands' defaults.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_end_open(
    device: *const c_char,
    protocol: u32,
    side: u32,
    profile: *const c_char,
    rt: i32,
    end: *mut *mut mil1553_end,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let (out, device, profile) = unsafe {
            (Out::handle("end", end)?, pointers::text("device", device)?, pointers::optional_text("profile", profile)?)
        };
        let settings = settings(protocol, side, profile, rt)?;
        out.put(mil1553_end(PacketEnd::open(&port(device)?, &settings)?).into_handle());
        Ok(())
    })
}

/// Queues one whole packet, and waits for room if need be. After a failure, it is not sent. A null `stream` is "tc" at
/// a bus controller and "tm" at a terminal.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_end_send(
    end: *mut mil1553_end,
    stream: *const c_char,
    octets: *const u8,
    length: usize,
    timeout_ns: i64,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let (stream, octets) = unsafe {
            let stream = pointers::optional_text("stream", stream)?;
            (stream, pointers::array("octets", octets, length, MIL1553_MAX_PACKET_OCTETS)?)
        };
        Ok(mil1553_end::find(end)?.0.send(stream, octets, values::duration(timeout_ns)?)?)
    })
}

/// Gives the oldest unread packet.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_end_receive(
    end: *mut mil1553_end,
    packet: *mut mil1553_packet,
    timeout_ns: i64,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::new("packet", packet)? };
        let arrival = mil1553_end::find(end)?.0.receive(values::duration(timeout_ns)?)?;
        out.put(in_time("packet", arrival)?.into());
        Ok(())
    })
}

/// Gives a new descriptor that is readable while mil1553_end_receive would not wait.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_end_descriptor(end: *mut mil1553_end, descriptor: *mut c_int) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::new("descriptor", descriptor)? };
        out.put(mil1553_end::find(end)?.0.descriptor()?.into_raw_fd());
        Ok(())
    })
}

/// Waits until every queued packet has left, and been confirmed where the protocol confirms. It returns MIL1553_LOST if
/// some were lost, or may have been, that no call has told of yet.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_end_flush(end: *mut mil1553_end, timeout_ns: i64) -> mil1553_result {
    guard(|| Ok(mil1553_end::find(end)?.0.flush(values::duration(timeout_ns)?)?))
}

/// Gives the account of a stream that the end sends or receives, such as "tm" or "tc".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_end_account(
    end: *mut mil1553_end,
    stream: *const c_char,
    account: *mut mil1553_account,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let (stream, out) = unsafe { (pointers::text("stream", stream)?, Out::new("account", account)?) };
        let accounts = mil1553_end::find(end)?.0.accounts()?;
        let Some(account) = accounts.iter().find(|account| account.stream() == stream) else {
            let names: Vec<_> = accounts.iter().map(|account| account.stream()).collect();
            return Err(Failure::invalid(format_args!("this end has no account {stream:?}; it has {names:?}")));
        };
        out.put(mil1553_account {
            delivered: account.delivered,
            pending: account.pending,
            lost: account.lost(),
            possibly_lost: account.possibly_lost(),
            reserved: Default::default(),
        });
        Ok(())
    })
}

/// Finishes the handshakes under way and leaves the bus. It does not wait for the queue, so flush first. It returns
/// MIL1553_LOST if a packet has not left, or if there are losses that no call has told of. mil1553_end_receive then
/// gives the unread packets, and after them MIL1553_CLOSED.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_end_stop(end: *mut mil1553_end) -> mil1553_result {
    guard(|| Ok(mil1553_end::find(end)?.0.stop()?))
}

/// Stops the end unless it is stopped, and returns that failure. Or else MIL1553_UNREAD, if it has discarded packets.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_end_close(end: *mut mil1553_end) -> mil1553_result {
    guard(|| {
        let end = mil1553_end::remove(end)?;
        let stopped = end.0.stop();
        let unread = end.0.discard().len();
        stopped?;
        if unread > 0 {
            return Err(Failure::new(mil1553_result::MIL1553_UNREAD, format_args!("{unread} packets were never read")));
        }
        Ok(())
    })
}
