//! Why a card cannot be opened, and what to do about it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::unistd::{AccessFlags, Group, Uid, User, access, getegid, getgroups};

use super::{Host, PciDevice, USER_GROUP, VFIO_DRIVER};
use crate::{Board, Boards, Error, PciId};

/// Drivers that do no DMA of their own, so that VFIO tolerates them in a card's group.
const HARMLESS_DRIVERS: [&str; 3] = [VFIO_DRIVER, "pci-stub", "pcieport"];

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
    pub(crate) fn new(kind: ProblemKind, cause: impl Into<String>, cure: impl Into<String>) -> Self {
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

    pub(super) fn module_missing() -> Self {
        let cure = "run `sudo modprobe vfio-pci`; if that fails, install your kernel's modules";
        Self::new(ProblemKind::ModuleMissing, "the vfio-pci module is not loaded", cure)
    }

    pub(super) fn other_driver(device: &PciDevice, driver: &str) -> Self {
        let cure = format!("stop whatever uses that driver, then run `sudo mil1553 bind --force {}`", device.address);
        Self::new(ProblemKind::OtherDriver, format!("the driver {driver} has the card"), cure)
    }
}

impl Host {
    /// Everything that sysfs shows to be in the way of opening a device, in the order to cure it.
    pub fn diagnose(&self, device: &PciDevice) -> Result<Vec<Problem>, Error> {
        let problems = [
            self.board(device).err(),
            self.check_iommu(device),
            (!self.has_module()).then(Problem::module_missing),
            self.check_driver(device),
            self.check_group(device)?,
            self.check_permission(device),
        ];
        Ok(problems.into_iter().flatten().collect())
    }

    /// What would be in the way of any card, for a machine that has none yet.
    #[must_use]
    pub fn diagnose_machine(&self) -> Vec<Problem> {
        let has_groups =
            fs::read_dir(self.root.join("sys/kernel/iommu_groups")).is_ok_and(|mut all| all.next().is_some());
        let iommu = if has_groups { self.check_remapping() } else { Some(self.iommu_off()) };
        iommu.into_iter().chain((!self.has_module()).then(Problem::module_missing)).collect()
    }

    pub(crate) fn board(&self, device: &PciDevice) -> Result<&Board, Problem> {
        self.boards.find(device.id).ok_or_else(|| {
            Problem::new(
                ProblemKind::UnknownBoard,
                format!("no board description matches PCI id {}", PciId { subsystem: None, ..device.id }),
                format!("if it is a SuMMIT or Core1553BRM card, describe it in a file in {}", Boards::FOLDER),
            )
        })
    }

    pub(super) fn has_module(&self) -> bool {
        self.exists("sys/bus/pci/drivers/vfio-pci")
    }

    fn check_iommu(&self, device: &PciDevice) -> Option<Problem> {
        if device.iommu_group.is_some() { self.check_remapping() } else { Some(self.iommu_off()) }
    }

    pub(crate) fn iommu_off(&self) -> Problem {
        // The firmware announces an IOMMU that it has turned on in one of these ACPI tables.
        let cure = if self.exists("sys/firmware/acpi/tables/DMAR") {
            "add intel_iommu=on to the kernel's command line and reboot"
        } else if self.exists("sys/firmware/acpi/tables/IVRS") {
            "remove amd_iommu=off and iommu=off from the kernel's command line and reboot"
        } else {
            "turn on VT-d, AMD-Vi or the SMMU in the firmware; on Intel, also boot with intel_iommu=on"
        };
        Problem::new(ProblemKind::IommuOff, "the IOMMU is off", cure)
    }

    /// On x86 the names of remapped interrupt controllers start with `IR-`. Elsewhere only an
    /// attempt to open the card tells.
    fn check_remapping(&self) -> Option<Problem> {
        let interrupts = self.text("proc/interrupts");
        let waived = self.text("sys/module/vfio_iommu_type1/parameters/allow_unsafe_interrupts").trim() == "Y";
        (interrupts.contains(" IO-APIC") && !interrupts.contains(" IR-") && !waived)
            .then(Problem::no_interrupt_remapping)
    }

    fn check_driver(&self, device: &PciDevice) -> Option<Problem> {
        // No advice to take a disk or a network card from its driver.
        self.boards.find(device.id)?;
        match device.driver.as_deref() {
            Some(VFIO_DRIVER) => None,
            Some(driver) => Some(Problem::other_driver(device, driver)),
            None => Some(Problem::new(
                ProblemKind::Unbound,
                "the card is not bound to vfio-pci",
                format!("run `sudo mil1553 bind {}`", device.address),
            )),
        }
    }

    /// The other devices of the same IOMMU group.
    fn neighbours(&self, device: &PciDevice) -> Result<Vec<PciDevice>, Error> {
        let mut others = self.devices()?;
        others.retain(|other| {
            other.address != device.address && other.iommu_group.is_some() && other.iommu_group == device.iommu_group
        });
        Ok(others)
    }

    fn check_group(&self, device: &PciDevice) -> Result<Option<Problem>, Error> {
        let Some(group) = device.iommu_group else { return Ok(None) };
        let held: Vec<_> = (self.neighbours(device)?.iter())
            .filter_map(|other| Some((other.address, other.driver.as_deref()?)))
            .filter(|(_, driver)| !HARMLESS_DRIVERS.contains(driver))
            .map(|(address, driver)| format!("{address} (driver {driver})"))
            .collect();
        Ok((!held.is_empty()).then(|| {
            Problem::new(
                ProblemKind::GroupNotViable,
                format!("IOMMU group {group} is not viable: it also holds {}", held.join(", ")),
                "move the card to another slot; or, if you can do without those devices, write each one's address \
                 to /sys/bus/pci/devices/ADDRESS/driver/unbind",
            )
        }))
    }

    fn check_permission(&self, device: &PciDevice) -> Option<Problem> {
        let group = device.iommu_group.filter(|_| device.is_bound() && self.boards.find(device.id).is_some())?;
        let usable = |node: &Path| access(node, AccessFlags::R_OK | AccessFlags::W_OK).is_ok();
        let nodes = [self.root.join("dev/vfio/vfio"), self.root.join(format!("dev/vfio/{group}"))];
        let node = nodes.iter().find(|node| !usable(node))?;
        let Ok(metadata) = node.metadata() else {
            let cure = "if this is a container, pass /dev/vfio into it";
            return Some(Problem::new(ProblemKind::Permission, format!("{} is missing", node.display()), cure));
        };
        let cure = match Group::from_name(USER_GROUP).ok().flatten().filter(|ours| ours.gid.as_raw() == metadata.gid())
        {
            _ if *node == nodes[0] => {
                "run `sudo chmod 666 /dev/vfio/vfio`, its usual mode, which gives no device away".into()
            }
            Some(ours) => advice_on_membership(&ours),
            None => self.advice_on_rules(device),
        };
        Some(Problem::new(ProblemKind::Permission, format!("no permission to open {}", node.display()), cure))
    }

    fn advice_on_rules(&self, device: &PciDevice) -> String {
        let neighbours = self.neighbours(device).unwrap_or_default();
        if let Some(other) = neighbours.iter().find(|other| other.is_bound() && self.boards.find(other.id).is_none()) {
            return format!("it stays root's because it also opens {}; unbind that, or move the card", other.address);
        }
        let opt_in = self.boards.find(device.id).is_some_and(Board::is_opt_in);
        let with = if opt_in { format!(" --with {}", device.address) } else { String::new() };
        format!("no udev rule gives it to group {USER_GROUP}; run `sudo mil1553 udev install{with}`")
    }

    /// The refusal for a second opener, naming the first where this user may see it.
    pub(crate) fn in_use(&self, device: &PciDevice) -> Problem {
        let cause =
            self.holder(device).map_or("another process".into(), |(pid, name)| format!("process {pid} ({name})"));
        Problem::new(ProblemKind::InUse, format!("the card is in use by {cause}"), "stop that program first")
    }

    /// The process that has the device's VFIO node open.
    pub(super) fn holder(&self, device: &PciDevice) -> Option<(u32, String)> {
        let node = format!("/dev/vfio/{}", device.iommu_group?);
        fs::read_dir(self.root.join("proc")).ok()?.flatten().find_map(|process| {
            let pid: u32 = process.file_name().to_str()?.parse().ok()?;
            let mut files = fs::read_dir(process.path().join("fd")).ok()?.flatten();
            let holds = files.any(|file| fs::read_link(file.path()).is_ok_and(|target| target == Path::new(&node)));
            holds.then(|| (pid, self.text(&format!("proc/{pid}/comm")).trim().to_owned()))
        })
    }
}

fn advice_on_membership(group: &Group) -> String {
    let user = User::from_uid(Uid::current()).ok().flatten().map_or("$USER".into(), |user| user.name);
    if getegid() == group.gid || getgroups().is_ok_and(|groups| groups.contains(&group.gid)) {
        "its mode should be 0660; look for a udev rule that changes it".into()
    } else if group.mem.contains(&user) {
        format!("you joined group {USER_GROUP} after logging in; log in again")
    } else {
        format!("join group {USER_GROUP} with `sudo usermod -aG {USER_GROUP} {user}`, then log in again")
    }
}
