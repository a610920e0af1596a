//! One thing that keeps a card from working, with its cure.

use super::{PciDevice, USER_GROUP};
use crate::Error;

/// The kinds of thing that keep a card from opening.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ProblemKind {
    /// Nothing has that name.
    NoSuchDevice,
    /// No board description fits the device.
    UnknownBoard,
    /// The kernel uses no IOMMU.
    IommuOff,
    /// The IOMMU does not remap interrupts.
    NoInterruptRemapping,
    /// `vfio-pci` is not loaded.
    ModuleMissing,
    /// No driver has the card.
    Unbound,
    /// A driver other than `vfio-pci` has it.
    OtherDriver,
    /// Kernel drivers hold other devices of its IOMMU group.
    GroupNotViable,
    /// This user may not open its VFIO node.
    Permission,
    /// Somebody else has it open.
    InUse,
    /// The device opens, but does not behave as its board description says.
    NoAnswer,
    /// The chip works, but its interrupt does not arrive, or does not end.
    Interrupt,
    /// VFIO runs in its no-IOMMU mode.
    NoIommuMode,
    /// The kernel has VFIO only through iommufd, without nodes for IOMMU groups.
    NoGroupInterface,
    /// The firmware has reserved memory for a device of its IOMMU group.
    ReservedMemory,
}

/// One thing that keeps a card from opening.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem {
    /// Its kind.
    pub kind: ProblemKind,
    /// What is wrong.
    pub cause: String,
    /// What puts it right.
    pub cure: String,
}

impl Problem {
    /// A problem, for the project's own crates.
    #[doc(hidden)]
    pub fn new(kind: ProblemKind, cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { kind, cause: cause.into(), cure: cure.into() }
    }

    pub(crate) fn about(self, device: impl ToString) -> Error {
        Error::Unavailable { device: device.to_string(), problem: self }
    }

    pub(crate) fn no_interrupt_remapping() -> Self {
        Self::new(
            ProblemKind::NoInterruptRemapping,
            "the IOMMU does not remap interrupts",
            "turn on interrupt remapping in the firmware and drop intremap=off from the kernel's command line; or, \
             if you trust the card and its users, boot with vfio_iommu_type1.allow_unsafe_interrupts=1",
        )
    }

    pub(crate) fn refused_by_holder() -> Self {
        Self::new(
            ProblemKind::Permission,
            "the process that holds the card finds that this one may not open its VFIO node",
            format!("join group {USER_GROUP} and log in again; outside any container, `mil1553 doctor` says more"),
        )
    }

    pub(super) fn module_missing() -> Self {
        let cure = "run `sudo modprobe vfio-pci`; if that fails, install your kernel's modules";
        Self::new(ProblemKind::ModuleMissing, "the vfio-pci module is not loaded", cure)
    }

    pub(super) fn other_driver(device: &PciDevice, driver: &str) -> Self {
        let cure = format!("stop whatever uses that driver, then run `sudo mil1553 bind --force {}`", device.address);
        Self::new(ProblemKind::OtherDriver, format!("the driver {driver} has the card"), cure)
    }
}
