//! On a made-up sysfs. The guest test does the same on a real one.

use std::os::unix::fs::symlink;

use super::ProblemKind::*;
use super::*;

const CARD: &str = "0000:03:00.0";

struct Machine {
    _root: tempfile::TempDir,
    host: Host,
}

impl Machine {
    /// A healthy machine with one bound card.
    fn new() -> Self {
        let root = tempfile::tempdir().unwrap();
        let machine = Self { host: Host { root: root.path().into(), boards: Boards::built_in() }, _root: root };
        for file in ["sys/bus/pci/drivers/vfio-pci/unbind", "sys/bus/pci/drivers_probe", "dev/vfio/vfio", "dev/vfio/7"]
        {
            machine.write(file, "");
        }
        machine.write("proc/interrupts", "  9:  0  IR-IO-APIC  9-fasteoi  acpi\n");
        machine.plug("pci0000:00/0000:00:1c.4", CARD, "1405:4002", Some("vfio-pci"), Some(7));
        machine
    }

    fn write(&self, path: &str, text: &str) {
        let path = self.host.root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    fn link(&self, path: &str, target: impl AsRef<Path>) {
        let path = self.host.root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        symlink(target, path).unwrap();
    }

    fn plug(&self, parent: &str, address: &str, id: &str, driver: Option<&str>, group: Option<u32>) -> PciDevice {
        let (folder, root) = (format!("sys/devices/{parent}/{address}"), &self.host.root);
        self.write(&format!("{folder}/vendor"), &format!("0x{}\n", &id[..4]));
        self.write(&format!("{folder}/device"), &format!("0x{}\n", &id[5..]));
        self.write(&format!("{folder}/driver_override"), "");
        self.link(&format!("{DEVICES}/{address}"), root.join(&folder));
        if let Some(driver) = driver {
            self.write(&format!("sys/bus/pci/drivers/{driver}/unbind"), "");
            self.link(&format!("{folder}/driver"), root.join("sys/bus/pci/drivers").join(driver));
        }
        if let Some(group) = group {
            self.link(&format!("{folder}/iommu_group"), format!("../iommu_groups/{group}"));
        }
        self.host.resolve(address).unwrap().0
    }

    fn problems(&self, name: &str) -> Vec<Problem> {
        self.host.diagnose(&self.host.resolve(name).unwrap().0).unwrap()
    }

    fn kinds(&self, name: &str) -> Vec<ProblemKind> {
        self.problems(name).iter().map(|problem| problem.kind).collect()
    }
}

fn refusal<T: std::fmt::Debug>(result: Result<T, Error>) -> ProblemKind {
    match result {
        Err(Error::Unavailable { problem, .. }) => problem.kind,
        other => panic!("{other:?}"),
    }
}

#[test]
fn every_name_of_a_card_finds_it() {
    let machine = Machine::new();
    machine.link("dev/mil1553/bench", "../vfio/7");
    for (name, channel) in [
        ("03:00.0", 0),
        ("0000:03:00.0/2", 2),
        ("Excalibur-MCH-1C.4-00.0/1", 1),
        ("bench", 0),
        ("/dev/mil1553/bench/3", 3),
    ] {
        let (device, found) = machine.host.resolve(name).unwrap();
        assert_eq!((device.address.to_string().as_str(), found), (CARD, channel), "{name}");
    }
    for name in ["04:00.0", "03:20.0", "nothing", ""] {
        assert_eq!(refusal(machine.host.resolve(name)), NoSuchDevice, "{name}");
    }
    assert!(matches!(machine.host.resolve("03:00.0/x"), Err(Error::Invalid { .. })));

    let second = machine.plug("pci0000:80/0000:80:01.0", "0000:81:00.0", "1405:e400", None, Some(7));
    assert_eq!(machine.host.stable_name(&second).unwrap(), "excalibur-4000pcie-0000.80-01.0-00.0");
    assert!(machine.host.resolve("bench").unwrap_err().to_string().contains("several cards"));
}

#[test]
fn each_fault_of_the_machine_has_its_diagnosis() {
    let machine = Machine::new();
    assert_eq!(machine.kinds(CARD), []);

    machine.write("proc/interrupts", "  9:  0  IO-APIC  9-fasteoi  acpi\n");
    assert_eq!(machine.kinds(CARD), [NoInterruptRemapping]);
    machine.write("sys/module/vfio_iommu_type1/parameters/allow_unsafe_interrupts", "Y\n");
    assert_eq!(machine.kinds(CARD), []);

    fs::remove_file(machine.host.root.join("dev/vfio/7")).unwrap();
    assert_eq!(machine.kinds(CARD), [Permission]);

    fs::remove_dir_all(machine.host.root.join("sys/bus/pci/drivers/vfio-pci")).unwrap();
    machine.plug("pci0000:00", "0000:00:05.0", "1405:4003", None, None);
    assert_eq!(machine.kinds("00:05.0"), [IommuOff, ModuleMissing, Unbound]);
    assert!(machine.problems("00:05.0")[0].cure.contains("firmware"));
    machine.write("sys/firmware/acpi/tables/DMAR", "");
    assert!(machine.problems("00:05.0")[0].cure.starts_with("add intel_iommu=on"));
    assert_eq!(machine.host.diagnose_machine().len(), 2);
}

#[test]
fn a_group_that_is_not_viable_names_only_the_culprits() {
    let machine = Machine::new();
    machine.plug("pci0000:00", "0000:00:1c.4", "8086:a114", Some("pcieport"), Some(7));
    machine.plug("pci0000:00", "0000:00:1c.5", "8086:a115", None, Some(7));
    machine.plug("pci0000:00", "0000:00:17.0", "8086:a102", Some("ahci"), Some(8));
    assert_eq!(machine.kinds(CARD), []);
    machine.plug("pci0000:00/0000:00:1c.5", "0000:04:00.0", "8086:10d3", Some("e1000e"), Some(7));
    assert_eq!(
        machine.problems(CARD)[0].cause,
        "IOMMU group 7 is not viable: it also holds 0000:04:00.0 (driver e1000e)"
    );
}

#[test]
fn binding_leaves_other_devices_and_drivers_alone() {
    let machine = Machine::new();
    let host = &machine.host;
    let disk = machine.plug("pci0000:00", "0000:00:17.0", "8086:a102", Some("ahci"), Some(8));
    assert_eq!(machine.kinds("00:17.0"), [UnknownBoard]);
    assert_eq!(refusal(host.bind(&disk, true)), UnknownBoard);
    assert_eq!(refusal(host.unbind(&disk, true)), UnknownBoard);
    assert_eq!(host.text("sys/bus/pci/drivers/ahci/unbind"), "");

    let taken = machine.plug("pci0000:00", "0000:00:05.0", "1405:4003", Some("excalbr"), Some(9));
    assert_eq!(machine.kinds("00:05.0"), [OtherDriver]);
    assert_eq!(refusal(host.bind(&taken, false)), OtherDriver);
    host.unbind(&taken, true).unwrap();
    assert_eq!(host.text("sys/bus/pci/drivers/excalbr/unbind"), "");
    // No kernel stands behind these files, so the probe has no effect, which `bind` must notice.
    assert_eq!(refusal(host.bind(&taken, true)), Unbound);
    assert_eq!(host.text("sys/bus/pci/drivers/excalbr/unbind"), "0000:00:05.0");
    assert_eq!(host.text("sys/bus/pci/devices/0000:00:05.0/driver_override"), "\n", "still reserved");
}

#[test]
fn no_excalibur_card_is_taken_while_its_makers_driver_is_loaded() {
    let machine = Machine::new();
    let host = &machine.host;
    let free = machine.plug("pci0000:00", "0000:00:05.0", "1405:e400", None, Some(9));
    assert!(machine.problems("00:05.0")[0].cure.contains("udev install --with 0000:00:05.0"));
    machine.write("sys/module/excalbr/refcnt", "0");
    assert_eq!((machine.kinds("00:05.0"), machine.kinds(CARD)), (vec![OtherDriver], vec![OtherDriver]));
    assert_eq!(refusal(host.bind(&free, true)), OtherDriver);
    assert_eq!(host.text("sys/bus/pci/devices/0000:00:05.0/driver_override"), "");
    assert_eq!(host.usable_group(&host.resolve(CARD).unwrap().0).unwrap_err().kind, OtherDriver);
}

#[test]
fn a_node_without_an_iommu_is_not_taken_for_a_missing_one() {
    let machine = Machine::new();
    fs::rename(machine.host.root.join("dev/vfio/7"), machine.host.root.join("dev/vfio/noiommu-7")).unwrap();
    machine.write("sys/kernel/iommu_groups/7/name", "vfio-noiommu\n");
    assert_eq!(machine.kinds(CARD), [NoIommuMode]);
    assert_eq!(machine.host.diagnose_machine()[0].kind, IommuOff);
}

#[test]
fn a_kernel_without_group_nodes_is_not_taken_for_a_container() {
    let machine = Machine::new();
    fs::remove_dir_all(machine.host.root.join("dev/vfio")).unwrap();
    machine.write("sys/bus/pci/devices/0000:03:00.0/vfio-dev/vfio0/dev", "511:0\n");
    assert_eq!(machine.kinds(CARD), [NoGroupInterface]);
    machine.write("sys/class/vfio/7/dev", "240:0\n");
    machine.write("sys/class/misc/vfio/dev", "10:196\n");
    assert!(machine.problems(CARD)[0].cure.contains("container"));
}

#[test]
fn reserved_memory_is_not_taken_for_missing_remapping() {
    let machine = Machine::new();
    let card = machine.host.resolve(CARD).unwrap().0;
    let refused = || machine.host.iommu_refusal(&card, true).unwrap();
    let harmless =
        "0x000000006f8a3000 0x000000006f8c2fff direct-relaxable\n0x00000000fee00000 0x00000000feefffff msi\n";
    machine.write("sys/firmware/acpi/tables/DMAR", "");
    machine.write("sys/kernel/iommu_groups/7/reserved_regions", harmless);
    assert_eq!((machine.kinds(CARD), refused().kind), (vec![], NoInterruptRemapping));
    machine.write("sys/kernel/iommu_groups/7/reserved_regions", &format!("0xe8000 0xe8fff direct\n{harmless}"));
    assert_eq!(machine.kinds(CARD), [ReservedMemory]);
    assert!(refused().cause.contains("an RMRR, 0xe8000 to 0xe8fff"));
}

#[test]
fn a_card_in_use_is_unbound_only_by_force() {
    let machine = Machine::new();
    let card = machine.host.resolve(CARD).unwrap().0;
    machine.write("proc/42/comm", "recorder\n");
    machine.link("proc/42/fd/3", "/dev/vfio/7");
    assert!(machine.host.unbind(&card, false).unwrap_err().to_string().contains("in use by process 42 (recorder)"));
    machine.host.unbind(&card, true).unwrap();
    assert_eq!(machine.host.text("sys/bus/pci/drivers/vfio-pci/unbind"), CARD);
}
