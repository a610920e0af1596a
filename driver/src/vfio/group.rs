//! An IOMMU group of the running kernel.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use vfio_ioctls::{VfioContainer, VfioDevice, VfioError};

use super::function::KernelFunction;
use super::{Credentials, Function, Group, OpenFailure};
use crate::host::PciAddress;

/// The node that everybody who uses VFIO opens, beside that of a group.
const CONTAINER_NODE: &str = "/dev/vfio/vfio";
/// The clients of a holder that has died keep the group busy until they have noticed, and the card has been reset.
const BUSY_LIMIT: Duration = Duration::from_secs(2);
const BUSY_INTERVAL: Duration = Duration::from_millis(20);

pub(crate) fn open_container() -> io::Result<File> {
    File::options().read(true).write(true).open(CONTAINER_NODE)
}

pub(crate) struct KernelGroup {
    number: u32,
    /// The kernel opens a group only once, so its open functions share this.
    container: Weak<VfioContainer>,
}

impl KernelGroup {
    pub fn new(number: u32) -> Self {
        Self { number, container: Weak::new() }
    }

    fn open_device(&mut self, folder: &Path) -> Result<VfioDevice, VfioError> {
        let container = match self.container.upgrade() {
            Some(container) => container,
            None => Arc::new(VfioContainer::new(None)?),
        };
        self.container = Arc::downgrade(&container);
        VfioDevice::new(folder, container, false)
    }
}

impl Group for KernelGroup {
    fn permits(&self, process: &Credentials) -> bool {
        process.may_open(&PathBuf::from(format!("/dev/vfio/{}", self.number)))
    }

    fn is_container_node(&self, file: &File) -> bool {
        let (Ok(sent), Ok(node)) = (file.metadata(), fs::metadata(CONTAINER_NODE)) else { return false };
        // A descriptor for the path alone can be had without any permission, and is never writable.
        let is_writable = fcntl(file, FcntlArg::F_GETFL).is_ok_and(|flags| flags & OFlag::O_RDWR.bits() != 0);
        sent.file_type().is_char_device() && sent.rdev() == node.rdev() && is_writable
    }

    fn open(&mut self, address: PciAddress) -> Result<Arc<dyn Function>, OpenFailure> {
        // Only this group's node says who may attach, so no other group's device may be lent.
        let folder = PathBuf::from(format!("/sys/kernel/iommu_groups/{}/devices/{address}", self.number));
        if !folder.exists() {
            return Err(OpenFailure::Other(format!("it is not in IOMMU group {}", self.number)));
        }
        let started = Instant::now();
        let device = loop {
            match self.open_device(&folder).map_err(classify) {
                Err(OpenFailure::Busy) if started.elapsed() < BUSY_LIMIT => thread::sleep(BUSY_INTERVAL),
                opened => break opened?,
            }
        };
        let function = KernelFunction::new(device, folder, &address.to_string());
        Ok(Arc::new(function.map_err(|error| OpenFailure::Other(error.to_string()))?))
    }
}

fn classify(error: VfioError) -> OpenFailure {
    let text = error.to_string();
    match error {
        VfioError::OpenGroup(cause, _) if cause.raw_os_error() == Some(libc::EBUSY) => OpenFailure::Busy,
        VfioError::ContainerSetIOMMU(cause) => OpenFailure::Iommu { not_permitted: cause.errno() == libc::EPERM, text },
        VfioError::GroupSetContainer => OpenFailure::Iommu { not_permitted: false, text },
        _ => OpenFailure::Other(text),
    }
}
