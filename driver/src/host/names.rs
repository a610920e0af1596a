//! The names of a card: its PCI address, its stable name, and links that udev made.

use std::fmt::{self, Write};
use std::str::FromStr;

use super::{Host, PciDevice, Problem, ProblemKind, link_name};
use crate::Error;
use crate::shared::Endpoint;

/// Where udev links names to VFIO nodes.
const LINKS: &str = "/dev/mil1553/";
const MAX_DEVICE: u32 = 0x1F;
const MAX_FUNCTION: u32 = 7;

/// A PCI address, written `0000:03:00.0` or, in domain 0, `03:00.0`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PciAddress {
    domain: u32,
    bus: u32,
    device: u32,
    function: u32,
}

impl FromStr for PciAddress {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let field = |digits: &str, max: u32| {
            u32::from_str_radix(digits, 16).ok().filter(|&value| value <= max && !digits.starts_with('+'))
        };
        let parse = || {
            let (rest, function) = text.rsplit_once('.')?;
            let (rest, device) = rest.rsplit_once(':')?;
            let (domain, bus) = rest.split_once(':').unwrap_or(("0", rest));
            Some(Self {
                domain: field(domain, u32::MAX)?,
                bus: field(bus, u8::MAX.into())?,
                device: field(device, MAX_DEVICE)?,
                function: field(function, MAX_FUNCTION)?,
            })
        };
        parse().ok_or_else(|| Error::Invalid { text: text.into(), expected: "a PCI address such as 0000:03:00.0" })
    }
}

impl TryFrom<String> for PciAddress {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<PciAddress> for String {
    fn from(address: PciAddress) -> Self {
        address.to_string()
    }
}

impl fmt::Display for PciAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{:04x}:{:02x}:{:02x}.{}", self.domain, self.bus, self.device, self.function))
    }
}

impl Host {
    /// A card's board and the way to its slot, such as `excalibur-mch-1c.4-00.0`.
    ///
    /// Bus numbers, and so addresses, shift when other cards come and go. This name does not.
    #[must_use]
    pub fn stable_name(&self, device: &PciDevice) -> Option<String> {
        let mut name = self.boards.find(device.id)?.name().to_owned();
        let path = self.folder(device.address).canonicalize().ok()?;
        let hops = path.iter().filter_map(|part| part.to_str()?.parse::<PciAddress>().ok());
        for (index, hop) in hops.enumerate() {
            if index == 0 && (hop.domain, hop.bus) != (0, 0) {
                write!(name, "-{:04x}.{:02x}", hop.domain, hop.bus).ok()?;
            }
            write!(name, "-{:02x}.{}", hop.device, hop.function).ok()?;
        }
        Some(name)
    }

    /// The function and channel that an address, a stable name or a link in `/dev/mil1553` means.
    ///
    /// `/N` after any of them picks a channel other than 0.
    pub fn resolve(&self, name: &str) -> Result<(PciDevice, u8), Error> {
        let bare = name.strip_prefix(LINKS).unwrap_or(name);
        let (card, channel) = bare.split_once('/').unwrap_or((bare, "0"));
        let missing = |cause: &str, cure: &str| Problem::new(ProblemKind::NoSuchDevice, cause, cure).about(name);
        let channel = channel.parse().map_err(|_| Error::Invalid {
            text: name.into(),
            expected: "a card's name, with or without a channel such as /1",
        })?;
        if let Ok(address) = card.parse() {
            let device = self.device(address);
            return Ok((
                device.ok_or_else(|| missing("no such PCI device", "`mil1553 list` shows the cards"))?,
                channel,
            ));
        }

        let mut cards = self.cards()?;
        let named = |device: &&PciDevice| self.stable_name(device).is_some_and(|own| own.eq_ignore_ascii_case(card));
        if let Some(device) = cards.iter().find(named) {
            return Ok((device.clone(), channel));
        }
        // A link leads to the node of an IOMMU group, which nearly always holds one card.
        let group = link_name(&self.root.join(&LINKS[1..]).join(card)).and_then(|node| node.parse::<u32>().ok());
        cards.retain(|device| group.is_some() && device.iommu_group == group);
        match cards.as_slice() {
            [device] => Ok((device.clone(), channel)),
            [] => Err(missing(
                "no such device",
                &format!(
                    "give a PCI address such as 0000:03:00.0, a name that `mil1553 list` shows, or mock:{} for a virtual bus",
                    if Endpoint::new("", name).is_ok() { name } else { "NAME" }
                ),
            )),
            _ => Err(missing("the link leads to several cards", "give a name that `mil1553 list` shows")),
        }
    }
}
