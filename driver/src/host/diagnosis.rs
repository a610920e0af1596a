//! Why a card cannot be opened, and what to do about it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::unistd::{AccessFlags, Group, Uid, User, access, getegid, getgroups};

use super::{Host, PciDevice, Problem, ProblemKind, USER_GROUP, VFIO_DRIVER};
use crate::{Board, Boards, Error, PciId};

/// Drivers that do no DMA of their own, so that VFIO tolerates them in a card's group.
const HARMLESS_DRIVERS: [&str; 3] = [VFIO_DRIVER, "pci-stub", "pcieport"];
/// Makers' own drivers that use their cards without registering with the PCI core, so that sysfs shows
/// those cards as free. Each is a vendor id and a module.
const UNREGISTERED_DRIVERS: [(u16, &str); 1] = [(0x1405, "excalbr")];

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

    /// The first problem that explains a failure to open a device, other than the lack of remapping.
    pub(crate) fn first_obstacle(&self, device: &PciDevice) -> Option<Problem> {
        // Had remapping been the obstacle, the kernel would have said so.
        let mut problems = self.diagnose(device).into_iter().flatten();
        problems.find(|problem| problem.kind != ProblemKind::NoInterruptRemapping)
    }

    /// A card's IOMMU group, if this process may try to open it.
    pub(crate) fn usable_group(&self, device: &PciDevice) -> Result<u32, Problem> {
        let group = self.group(device)?;
        match self.check_driver(device).or_else(|| self.check_permission(device)) {
            Some(problem) => Err(self.first_obstacle(device).unwrap_or(problem)),
            None => Ok(group),
        }
    }

    /// What would be in the way of any card, for a machine that has none yet.
    #[must_use]
    pub fn diagnose_machine(&self) -> Vec<Problem> {
        let folders = fs::read_dir(self.root.join("sys/kernel/iommu_groups")).into_iter().flatten().flatten();
        let mut groups = folders.filter_map(|folder| folder.file_name().to_str()?.parse().ok());
        let has_groups = groups.any(|group| !self.is_without_iommu(group));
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

    /// A loaded driver that may be using the card, whatever sysfs says.
    pub(super) fn check_unregistered_driver(&self, device: &PciDevice) -> Option<Problem> {
        let (_, module) = UNREGISTERED_DRIVERS.iter().find(|(vendor, _)| *vendor == device.id.vendor)?;
        self.exists(&format!("sys/module/{module}")).then(|| {
            Problem::new(
                ProblemKind::OtherDriver,
                format!("its maker's driver {module} is loaded, and may be using the card"),
                format!(
                    "stop whatever uses that driver, then run `sudo rmmod {module}` and keep it from loading again"
                ),
            )
        })
    }

    fn check_driver(&self, device: &PciDevice) -> Option<Problem> {
        // No advice to take a disk or a network card from its driver.
        let board = self.boards.find(device.id)?;
        if let Some(problem) = self.check_unregistered_driver(device) {
            return Some(problem);
        }
        let address = device.address;
        let cure = match device.driver.as_deref() {
            Some(VFIO_DRIVER) => return None,
            Some(driver) => return Some(Problem::other_driver(device, driver)),
            None if board.is_opt_in() => format!(
                "its board is opt-in: if no other software needs the card, run `sudo mil1553 udev install --with \
                 {address}`, or `sudo mil1553 bind {address}` until the next boot"
            ),
            None => format!("run `sudo mil1553 bind {address}`"),
        };
        Some(Problem::new(ProblemKind::Unbound, "the card is not bound to vfio-pci", cure))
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
        if !device.is_bound() || self.boards.find(device.id).is_none() {
            return None;
        }
        let group = self.group(device).ok()?;
        let usable = |node: &Path| access(node, AccessFlags::R_OK | AccessFlags::W_OK).is_ok();
        let nodes = [self.root.join("dev/vfio/vfio"), self.root.join(format!("dev/vfio/{group}"))];
        let node = nodes.iter().find(|node| !usable(node))?;
        let Ok(metadata) = node.metadata() else {
            let cure = "if this is a container, pass /dev/vfio into it";
            let missing = Problem::new(ProblemKind::Permission, format!("{} is missing", node.display()), cure);
            return Some(self.check_group_interface(device, group).unwrap_or(missing));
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
        let user = self.describe_process(self.opener(device).unwrap_or(0));
        Problem::new(ProblemKind::InUse, format!("the card is in use by {user}"), "stop that program first")
    }

    /// A process's id and name. Id 0 stands for one that this user cannot see.
    pub(crate) fn describe_process(&self, id: u32) -> String {
        match (id, self.text(&format!("proc/{id}/comm")).trim()) {
            (0, _) => "another process".into(),
            (_, "") => format!("process {id}"),
            (_, name) => format!("process {id} ({name})"),
        }
    }

    /// The process that has the device's VFIO node open.
    pub(super) fn opener(&self, device: &PciDevice) -> Option<u32> {
        let node = format!("/dev/vfio/{}", device.iommu_group?);
        fs::read_dir(self.root.join("proc")).ok()?.flatten().find_map(|process| {
            let pid: u32 = process.file_name().to_str()?.parse().ok()?;
            let mut files = fs::read_dir(process.path().join("fd")).ok()?.flatten();
            let holds = files.any(|file| fs::read_link(file.path()).is_ok_and(|target| target == Path::new(&node)));
            holds.then_some(pid)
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
