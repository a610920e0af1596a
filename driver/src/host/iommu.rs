//! Why the IOMMU, or the way that the kernel offers it, keeps VFIO from a card.

use super::{Host, PciDevice, Problem, ProblemKind};

/// The ACPI tables in which the firmware announces an IOMMU that it has turned on.
const INTEL_TABLE: &str = "sys/firmware/acpi/tables/DMAR";
const AMD_TABLE: &str = "sys/firmware/acpi/tables/IVRS";

impl Host {
    /// The device's IOMMU group, if it has a real one.
    pub(super) fn group(&self, device: &PciDevice) -> Result<u32, Problem> {
        let group = device.iommu_group.ok_or_else(|| self.iommu_off())?;
        if !self.is_without_iommu(group) {
            return Ok(group);
        }
        let cause = format!("VFIO runs without an IOMMU (/dev/vfio/noiommu-{group}), which mil1553 does not support");
        let cure = format!("{}; vfio's enable_unsafe_noiommu_mode is then not needed", self.iommu_off().cure);
        Err(Problem::new(ProblemKind::NoIommuMode, cause, cure))
    }

    /// In its no-IOMMU mode, VFIO makes up a group for each device.
    pub(super) fn is_without_iommu(&self, group: u32) -> bool {
        self.text(&format!("sys/kernel/iommu_groups/{group}/name")).trim() == "vfio-noiommu"
    }

    pub(super) fn check_iommu(&self, device: &PciDevice) -> Option<Problem> {
        if let Err(problem) = self.group(device) {
            return Some(problem);
        }
        // Only Intel's driver is known to refuse such a group on every kernel.
        let reserved = if self.exists(INTEL_TABLE) { self.check_reserved_memory(device) } else { None };
        reserved.or_else(|| self.check_remapping())
    }

    /// Why the IOMMU's driver has not taken a card's group.
    pub(crate) fn iommu_refusal(&self, device: &PciDevice, not_permitted: bool) -> Option<Problem> {
        // The kernel gives the same error number for reserved memory as for the lack of remapping.
        self.check_reserved_memory(device)
            .or_else(|| not_permitted.then(Problem::no_interrupt_remapping))
            .or_else(|| self.first_obstacle(device))
    }

    fn check_reserved_memory(&self, device: &PciDevice) -> Option<Problem> {
        let group = device.iommu_group?;
        let regions = self.text(&format!("sys/kernel/iommu_groups/{group}/reserved_regions"));
        // Those that are `direct-relaxable` do no harm.
        let range = regions.lines().find_map(|line| line.trim().strip_suffix(" direct"))?.replace(' ', " to ");
        Some(Problem::new(
            ProblemKind::ReservedMemory,
            format!(
                "the firmware has reserved memory for IOMMU group {group} (an RMRR, {range}), so VFIO cannot have it"
            ),
            "move the card to another slot, or update the firmware and turn off what shares memory with that slot",
        ))
    }

    /// A kernel may offer devices only in /dev/vfio/devices, for iommufd.
    pub(super) fn check_group_interface(&self, device: &PciDevice, group: u32) -> Option<Problem> {
        let is_offered = self.folder(device.address).join("vfio-dev").exists();
        let has_nodes = self.exists(&format!("sys/class/vfio/{group}")) && self.exists("sys/class/misc/vfio");
        (is_offered && !has_nodes).then(|| {
            Problem::new(
                ProblemKind::NoGroupInterface,
                "this kernel offers VFIO only through iommufd, which mil1553 does not support",
                "boot a kernel built with CONFIG_VFIO_GROUP and CONFIG_VFIO_CONTAINER",
            )
        })
    }

    pub(super) fn iommu_off(&self) -> Problem {
        let cure = if self.exists(INTEL_TABLE) {
            "add intel_iommu=on to the kernel's command line and reboot"
        } else if self.exists(AMD_TABLE) {
            "remove amd_iommu=off and iommu=off from the kernel's command line and reboot"
        } else {
            "turn on VT-d, AMD-Vi or the SMMU in the firmware; on Intel, also boot with intel_iommu=on"
        };
        Problem::new(ProblemKind::IommuOff, "the IOMMU is off", cure)
    }

    /// On x86 the names of remapped interrupt controllers start with `IR-`. Elsewhere only an
    /// attempt to open the card tells.
    pub(super) fn check_remapping(&self) -> Option<Problem> {
        let interrupts = self.text("proc/interrupts");
        let waived = self.text("sys/module/vfio_iommu_type1/parameters/allow_unsafe_interrupts").trim() == "Y";
        (interrupts.contains(" IO-APIC") && !interrupts.contains(" IR-") && !waived)
            .then(Problem::no_interrupt_remapping)
    }
}
