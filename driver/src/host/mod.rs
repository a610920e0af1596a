//! The machine's PCI devices as sysfs shows them: finding cards, binding them, and saying why
//! one cannot be opened.

mod binding;
mod diagnosis;
mod iommu;
mod names;
mod problem;
pub mod rules;
#[cfg(test)]
mod tests;

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

pub use names::PciAddress;
pub use problem::{Problem, ProblemKind};

use crate::board::hexadecimal_id;
use crate::{Boards, Error, PciId};

/// The Unix group whose members may use the cards.
pub const USER_GROUP: &str = "mil1553";
/// The kernel driver that hands a device to a process.
pub const VFIO_DRIVER: &str = "vfio-pci";

const DEVICES: &str = "sys/bus/pci/devices";

/// A PCI function at one moment.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PciDevice {
    /// Where it is.
    pub address: PciAddress,
    /// What it is.
    pub id: PciId,
    /// The kernel driver bound to it.
    pub driver: Option<String>,
    /// Its IOMMU group, if an IOMMU is on.
    pub iommu_group: Option<u32>,
}

impl PciDevice {
    /// Whether `vfio-pci` has it.
    #[must_use]
    pub fn is_bound(&self) -> bool {
        self.driver.as_deref() == Some(VFIO_DRIVER)
    }
}

/// This machine, and the boards that it knows.
#[derive(Debug, Clone)]
pub struct Host {
    /// `/`, except in tests.
    root: PathBuf,
    boards: Boards,
}

impl Host {
    /// The machine that this process runs on.
    #[must_use]
    pub fn new(boards: Boards) -> Self {
        Self { root: "/".into(), boards }
    }

    /// The boards that it knows.
    #[must_use]
    pub fn boards(&self) -> &Boards {
        &self.boards
    }

    /// Every PCI function, in the order of their addresses.
    pub fn devices(&self) -> Result<Vec<PciDevice>, Error> {
        let folder = self.root.join(DEVICES);
        let entries = match fs::read_dir(&folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.map_err(Error::io(format!("cannot list {}", folder.display())))?,
        };
        let addresses = entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        let mut devices: Vec<_> = addresses.filter_map(|address| self.device(address)).collect();
        devices.sort_by_key(|device| device.address);
        Ok(devices)
    }

    /// The functions that a board description fits.
    pub fn cards(&self) -> Result<Vec<PciDevice>, Error> {
        let mut devices = self.devices()?;
        devices.retain(|device| self.boards.find(device.id).is_some());
        Ok(devices)
    }

    /// The function at an address, if there is one.
    #[must_use]
    pub fn device(&self, address: PciAddress) -> Option<PciDevice> {
        let folder = self.folder(address);
        let number = |name| hexadecimal_id(&fs::read_to_string(folder.join(name)).ok()?);
        let subsystem = number("subsystem_vendor").zip(number("subsystem_device"));
        Some(PciDevice {
            address,
            id: PciId { vendor: number("vendor")?, device: number("device")?, subsystem },
            driver: link_name(&folder.join("driver")),
            iommu_group: link_name(&folder.join("iommu_group")).and_then(|name| name.parse().ok()),
        })
    }

    pub(crate) fn folder(&self, address: PciAddress) -> PathBuf {
        self.root.join(DEVICES).join(address.to_string())
    }

    fn exists(&self, path: &str) -> bool {
        self.root.join(path).exists()
    }

    /// A small system file; empty if it cannot be read.
    fn text(&self, path: &str) -> String {
        fs::read_to_string(self.root.join(path)).unwrap_or_default()
    }
}

/// The last part of a symbolic link's target.
fn link_name(link: &Path) -> Option<String> {
    Some(fs::read_link(link).ok()?.file_name()?.to_str()?.to_owned())
}
