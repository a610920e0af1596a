//! PCI functions behind the kernel's `vfio-pci`, as their holder has them open.
//!
//! [`Group`] and [`Function`] are the seam at which the holder's tests stand in for the kernel.

mod config;
mod function;
mod group;
mod permission;
mod regions;

use std::fs::File;
use std::io;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use self::group::{KernelGroup, open_container};
pub(crate) use self::permission::Credentials;
#[cfg(test)]
pub(crate) use self::regions::RegionInfo;
pub(crate) use self::regions::{RegionTable, Regions};
use crate::InterruptMode;
use crate::event::Event;
use crate::host::PciAddress;

/// Why the kernel did not open a function.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum OpenFailure {
    /// Another process has the group.
    Busy,
    /// The IOMMU driver did not take the group.
    Iommu {
        not_permitted: bool,
        text: String,
    },
    Other(String),
}

/// An IOMMU group: the devices that the kernel gives to one process together.
pub(crate) trait Group: Send {
    /// Whether its node's permissions let a process open it.
    fn permits(&self, process: &Credentials) -> bool;

    /// Whether `file` is what [`open_container`] gives. That shows that no sandbox keeps VFIO from the
    /// process which sent it, which its credentials do not.
    fn is_container_node(&self, file: &File) -> bool;

    /// Opens one of its functions, which makes the kernel reset it. So does dropping it.
    fn open(&mut self, address: PciAddress) -> Result<Arc<dyn Function>, OpenFailure>;
}

/// What the kernel signals about a function.
pub(crate) struct Events {
    pub interrupt: Event,
    /// The kernel wants the function back.
    pub release: Event,
    /// The function has had an uncorrectable PCIe error.
    pub error: Event,
}

impl Events {
    pub fn new() -> io::Result<Self> {
        Ok(Self { interrupt: Event::new()?, release: Event::new()?, error: Event::new()? })
    }
}

/// An open PCI function.
pub(crate) trait Function: Send + Sync {
    fn regions(&self) -> &Regions;

    fn events(&self) -> &Events;

    /// The kinds of interrupt that it has, best first. The last is `Poll`.
    fn interrupt_modes(&self) -> Vec<InterruptMode>;

    /// Goes over to one of those kinds. The error is advice for the user.
    fn set_interrupt(&self, mode: InterruptMode) -> Result<(), String>;

    /// Lets INTx through again; if the line is still up, it fires at once.
    fn unmask(&self) -> io::Result<()>;
}
