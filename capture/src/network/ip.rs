//! From frames to UDP datagrams: link layers, IPv4 and IPv6, and their fragments.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86DD;
const VLAN_TAGS: [u16; 3] = [0x8100, 0x88A8, 0x9100];
const UDP: u8 = 17;
const UDP_HEADER_BYTES: usize = 8;
const IPV6_HEADER_BYTES: usize = 40;
const IPV6_FRAGMENT: u8 = 44;
/// Hop by hop, routing, and destination options.
const IPV6_OPTIONS: [u8; 3] = [0, 43, 60];
/// A datagram's fragments are waited for during so many frames. Much later, its id may be another's.
const PATIENCE_FRAMES: u64 = 256;
const MAX_FRAGMENTED: usize = 16;
const MAX_DATAGRAM_BYTES: usize = u16::MAX as usize;

/// Where the IP header starts under a link type, and where the EtherType is if there is one.
fn link_layout(link_type: u16) -> Option<(usize, Option<usize>)> {
    const LOOPBACK: [u16; 2] = [0, 108];
    const ETHERNET: u16 = 1;
    const RAW: [u16; 4] = [12, 101, 228, 229];
    const LINUX_COOKED: u16 = 113;
    const LINUX_COOKED_2: u16 = 276;
    match link_type {
        ETHERNET => Some((14, Some(12))),
        LINUX_COOKED => Some((16, Some(14))),
        LINUX_COOKED_2 => Some((20, Some(0))),
        _ if LOOPBACK.contains(&link_type) => Some((4, None)),
        _ => RAW.contains(&link_type).then_some((0, None)),
    }
}

pub fn knows_link(link_type: u16) -> bool {
    link_layout(link_type).is_some()
}

pub struct Datagram<'a> {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub payload: &'a [u8],
    /// The length by the UDP header, which is more than the payload's if the capture has cut it.
    pub length: usize,
}

/// What tells the fragments of one datagram from others.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Identity {
    from: IpAddr,
    to: IpAddr,
    id: u32,
}

/// An IP packet that carries UDP. Most are a whole datagram.
struct Fragment<'a> {
    identity: Identity,
    offset: usize,
    is_last: bool,
    bytes: &'a [u8],
}

fn word(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

fn address<const N: usize>(bytes: &[u8], at: usize) -> Option<IpAddr>
where
    IpAddr: From<[u8; N]>,
{
    bytes.get(at..)?.first_chunk().copied().map(IpAddr::from)
}

fn fragment(link_type: u16, frame: &[u8]) -> Option<Fragment<'_>> {
    let (mut start, ether_type_at) = link_layout(link_type)?;
    if let Some(at) = ether_type_at {
        let mut ether_type = word(frame, at)?;
        while VLAN_TAGS.contains(&ether_type) {
            ether_type = word(frame, start + 2)?;
            start += 4;
        }
        [IPV4, IPV6].contains(&ether_type).then_some(())?;
    }
    let packet = frame.get(start..)?;
    match packet.first()? >> 4 {
        4 => ipv4(packet),
        6 => ipv6(packet),
        _ => None,
    }
}

fn ipv4(packet: &[u8]) -> Option<Fragment<'_>> {
    const MORE_FRAGMENTS: u16 = 0x2000;
    const OFFSET: u16 = 0x1FFF;
    (*packet.get(9)? == UDP).then_some(())?;
    let identity =
        Identity { from: address::<4>(packet, 12)?, to: address::<4>(packet, 16)?, id: word(packet, 4)?.into() };
    let (header_bytes, total, place) = (4 * usize::from(packet[0] & 0xF), word(packet, 2)?, word(packet, 6)?);
    let bytes = packet.get(header_bytes..packet.len().min(total.into()))?;
    Some(Fragment { identity, offset: 8 * usize::from(place & OFFSET), is_last: place & MORE_FRAGMENTS == 0, bytes })
}

fn ipv6(packet: &[u8]) -> Option<Fragment<'_>> {
    const MORE_FRAGMENTS: u16 = 1;
    const OFFSET: u16 = 0xFFF8;
    let mut identity = Identity { from: address::<16>(packet, 8)?, to: address::<16>(packet, 24)?, id: 0 };
    let end = packet.len().min(IPV6_HEADER_BYTES + usize::from(word(packet, 4)?));
    let (mut next, mut bytes, mut place) = (packet[6], &packet[IPV6_HEADER_BYTES..end], 0);
    while next != UDP {
        let length = if next == IPV6_FRAGMENT {
            place = word(bytes, 2)?;
            identity.id = u32::from_be_bytes(*bytes.get(4..)?.first_chunk()?);
            8
        } else {
            IPV6_OPTIONS.contains(&next).then_some(8 + 8 * usize::from(*bytes.get(1)?))?
        };
        next = bytes[0];
        bytes = bytes.get(length..)?;
    }
    Some(Fragment { identity, offset: (place & OFFSET).into(), is_last: place & MORE_FRAGMENTS == 0, bytes })
}

/// The datagram that `bytes` are the start of. If they lack its header, it has port 0 and no payload.
fn datagram(Identity { from, to, .. }: Identity, bytes: &[u8]) -> Datagram<'_> {
    let [from_port, to_port, length] = [0, 2, 4].map(|at| word(bytes, at));
    let length = length.map_or(usize::MAX, |length| usize::from(length).saturating_sub(UDP_HEADER_BYTES));
    let payload = bytes.get(UDP_HEADER_BYTES..).unwrap_or_default();
    Datagram {
        from: SocketAddr::new(from, from_port.unwrap_or(0)),
        to: SocketAddr::new(to, to_port.unwrap_or(0)),
        payload: payload.get(..length).unwrap_or(payload),
        length,
    }
}

#[derive(Debug)]
struct Fragmented {
    identity: Identity,
    first_frame: u64,
    bytes: Vec<u8>,
    /// The start and the end of each fragment so far.
    ranges: BTreeMap<usize, usize>,
    length: Option<usize>,
}

impl Fragmented {
    /// The bytes up to the first hole.
    fn start(&self) -> &[u8] {
        let reach = |covered: usize, (&start, &end): (&usize, &usize)| {
            if start <= covered { covered.max(end) } else { covered }
        };
        &self.bytes[..self.ranges.iter().fold(0, reach)]
    }
}

#[derive(Debug, Default)]
pub struct Datagrams {
    /// The oldest first.
    fragmented: VecDeque<Fragmented>,
    frames: u64,
}

impl Datagrams {
    /// Hands over the datagram that `frame` holds or completes, and what there is of those that are given up.
    pub fn take(&mut self, link_type: u16, frame: &[u8], each: &mut impl FnMut(Datagram<'_>)) {
        self.frames += 1;
        while self.fragmented.len() > MAX_FRAGMENTED
            || self.fragmented.front().is_some_and(|oldest| self.frames - oldest.first_frame > PATIENCE_FRAMES)
        {
            self.hand_over(0, each);
        }
        match fragment(link_type, frame) {
            Some(Fragment { identity, offset: 0, is_last: true, bytes }) => each(datagram(identity, bytes)),
            Some(fragment) if fragment.offset + fragment.bytes.len() <= MAX_DATAGRAM_BYTES => self.add(&fragment, each),
            _ => {}
        }
    }

    pub fn finish(&mut self, each: &mut impl FnMut(Datagram<'_>)) {
        while !self.fragmented.is_empty() {
            self.hand_over(0, each);
        }
    }

    fn hand_over(&mut self, index: usize, each: &mut impl FnMut(Datagram<'_>)) {
        if let Some(fragmented) = self.fragmented.remove(index) {
            each(datagram(fragmented.identity, fragmented.start()));
        }
    }

    fn add(
        &mut self,
        &Fragment { identity, offset, is_last, bytes }: &Fragment<'_>,
        each: &mut impl FnMut(Datagram<'_>),
    ) {
        let end = offset + bytes.len();
        let index = self.fragmented.iter().position(|known| known.identity == identity).unwrap_or_else(|| {
            let (first_frame, ranges) = (self.frames, BTreeMap::new());
            self.fragmented.push_back(Fragmented { identity, first_frame, bytes: Vec::new(), ranges, length: None });
            self.fragmented.len() - 1
        });
        let whole = &mut self.fragmented[index];
        whole.bytes.resize(whole.bytes.len().max(end), 0);
        whole.bytes[offset..end].copy_from_slice(bytes);
        whole.ranges.insert(offset, end);
        whole.length = whole.length.or(is_last.then_some(end));
        if whole.length.is_some_and(|length| whole.start().len() >= length) {
            self.hand_over(index, each);
        }
    }
}
