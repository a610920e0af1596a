//! Giving a card to `vfio-pci`, and taking it back.

use std::fs::{self, OpenOptions};
use std::io::{ErrorKind, Write};
use std::path::Path;

use super::{Host, PciDevice, Problem, ProblemKind, VFIO_DRIVER};
use crate::Error;

/// What `driver_override` reads as while it is not set.
const NO_OVERRIDE: &str = "(null)";

impl Host {
    /// Binds a card to `vfio-pci`, which takes root. Binding a bound card does nothing.
    ///
    /// A device that no board description matches is refused. So is one that another driver
    /// has, unless `force` is set, and always one whose maker's own driver is loaded.
    pub fn bind(&self, device: &PciDevice, force: bool) -> Result<(), Error> {
        let address = device.address;
        self.board(device).map_err(|problem| problem.about(address))?;
        let refusal = match device.driver.as_deref() {
            Some(VFIO_DRIVER) => return Ok(()),
            _ if device.iommu_group.is_none() => Some(self.iommu_off()),
            _ if !self.has_module() => Some(Problem::module_missing()),
            Some(driver) if !force => Some(Problem::other_driver(device, driver)),
            _ => None,
        };
        if let Some(problem) = self.check_unregistered_driver(device).or(refusal) {
            return Err(problem.about(address));
        }
        // While this is set, no other driver can have the card.
        let attribute = self.folder(address).join("driver_override");
        let before = fs::read_to_string(&attribute).unwrap_or_default();
        write(device, &attribute, VFIO_DRIVER)?;
        let bound = self.probe(device);
        if bound.is_err() {
            // The first failure is the one to report.
            let _ = write(device, &attribute, &format!("{}\n", before.trim().trim_end_matches(NO_OVERRIDE)));
        }
        bound
    }

    fn probe(&self, device: &PciDevice) -> Result<(), Error> {
        let address = device.address;
        if device.driver.is_some() {
            write(device, &self.folder(address).join("driver/unbind"), &address.to_string())?;
        }
        // Probing reports success whatever the driver says.
        write(device, &self.root.join("sys/bus/pci/drivers_probe"), &address.to_string())?;
        if self.device(address).is_some_and(|device| device.is_bound()) {
            return Ok(());
        }
        Err(Problem::new(ProblemKind::Unbound, "vfio-pci refused the card", "`dmesg` says why").about(address))
    }

    /// Takes a card from `vfio-pci` and leaves it without a driver. Other drivers are left alone.
    ///
    /// A card in use is refused unless `force` is set; then the kernel asks its user to let go,
    /// and waits until it has.
    pub fn unbind(&self, device: &PciDevice, force: bool) -> Result<(), Error> {
        let address = device.address;
        self.board(device).map_err(|problem| problem.about(address))?;
        if !device.is_bound() {
            return Ok(());
        }
        if !force && self.opener(device).is_some() {
            return Err(self.in_use(device).about(address));
        }
        let folder = self.folder(address);
        write(device, &folder.join("driver_override"), "\n")?;
        write(device, &folder.join("driver/unbind"), &address.to_string())
    }
}

fn write(device: &PciDevice, attribute: &Path, text: &str) -> Result<(), Error> {
    let written = OpenOptions::new()
        .write(true)
        .truncate(true)
        .open(attribute)
        .and_then(|mut file| file.write_all(text.as_bytes()));
    written.map_err(|error| match error.kind() {
        ErrorKind::PermissionDenied => {
            Problem::new(ProblemKind::Permission, "only root may change a driver", "run the command with sudo")
                .about(device.address)
        }
        _ => Error::io(format!("cannot write {}", attribute.display()))(error),
    })
}
