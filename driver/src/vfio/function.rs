//! An open PCI function, which all its channels share.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use vfio_bindings::bindings::vfio::{
    VFIO_PCI_CONFIG_REGION_INDEX, VFIO_PCI_INTX_IRQ_INDEX, VFIO_PCI_MSI_IRQ_INDEX, VFIO_PCI_MSIX_IRQ_INDEX,
    VFIO_PCI_REQ_IRQ_INDEX,
};
use vfio_ioctls::{VfioContainer, VfioDevice, VfioError};
use vmm_sys_util::eventfd::{EFD_CLOEXEC, EFD_NONBLOCK, EventFd};

use super::bar::Region;
use crate::direct::{BARS, Width};
use crate::host::{Host, PciAddress, PciDevice};
use crate::{Error, InterruptMode, Problem, ProblemKind};

/// The command register in configuration space, and its bits.
const COMMAND: u64 = 0x04;
const BUS_MASTER: u32 = 1 << 2;
const INTX_DISABLE: u32 = 1 << 10;

/// The kinds of interrupt, best first.
const IRQ_INDICES: [(InterruptMode, u32); 3] = [
    (InterruptMode::MsiX, VFIO_PCI_MSIX_IRQ_INDEX),
    (InterruptMode::Msi, VFIO_PCI_MSI_IRQ_INDEX),
    (InterruptMode::Intx, VFIO_PCI_INTX_IRQ_INDEX),
];

/// What this process has open. The kernel opens a group only once, yet a card has several
/// channels, and cards behind one PCI bridge share a group.
static OPEN: Mutex<Vec<Weak<Function>>> = Mutex::new(Vec::new());

pub(super) struct Function {
    pub bars: [Region; BARS],
    pub device: VfioDevice,
    /// A second descriptor of `device`, declared after it so that it closes later. Dropping a
    /// `VfioDevice` panics if its sysfs folder has gone, and the kernel keeps that folder until
    /// the last descriptor closes.
    pub file: File,
    container: Arc<VfioContainer>,
    address: PciAddress,
    group: u32,
    /// Never `Auto`.
    pub mode: InterruptMode,
    pub interrupt: EventFd,
    /// Readable, for good, once the kernel has asked for the device back.
    pub release: EventFd,
    /// The open channels, and how to tell each of an interrupt.
    channels: Mutex<Vec<(u8, Arc<EventFd>)>>,
}

pub(super) fn event() -> Result<EventFd, Error> {
    EventFd::new(EFD_NONBLOCK | EFD_CLOEXEC).map_err(Error::io("cannot create an eventfd"))
}

/// vmm-sys-util gives only a raw descriptor.
pub(super) fn borrow(event: &EventFd) -> BorrowedFd<'_> {
    // SAFETY: an `EventFd` keeps its descriptor open while it lives.
    unsafe { BorrowedFd::borrow_raw(event.as_raw_fd()) }
}

/// So does vfio-ioctls.
fn duplicate(device: &VfioDevice) -> io::Result<File> {
    // SAFETY: a `VfioDevice` keeps its descriptor open while it lives, which is beyond this call.
    unsafe { BorrowedFd::borrow_raw(device.as_raw_fd()) }.try_clone_to_owned().map(File::from)
}

impl Function {
    /// The function as this process already has it open, or else newly opened.
    pub fn open(host: &Host, device: &PciDevice, mode: InterruptMode, name: &str) -> Result<Arc<Self>, Error> {
        let mut open = OPEN.lock().unwrap_or_else(PoisonError::into_inner);
        open.retain(|function| function.strong_count() > 0);
        let live = || open.iter().filter_map(Weak::upgrade);
        if let Some(function) = live().find(|function| function.address == device.address) {
            if mode != InterruptMode::Auto && mode != function.mode {
                let cause = format!("its channels share one interrupt, which is already set to {}", function.mode);
                return Err(Error::Unsupported { device: name.into(), cause });
            }
            return Ok(function);
        }

        let group = device.iommu_group.ok_or_else(|| host.iommu_off().about(name))?;
        let neighbour = live().find(|function| function.group == group);
        let attach = || {
            let container = match &neighbour {
                Some(neighbour) => Arc::clone(&neighbour.container),
                None => Arc::new(VfioContainer::new(None)?),
            };
            Ok((VfioDevice::new(&host.folder(device.address), container.clone(), false)?, container))
        };
        let (vfio, container) = attach().map_err(|error| explain(host, device, name, &error))?;
        let file = duplicate(&vfio).map_err(Error::io(format!("cannot open {name}")))?;
        let function = Self {
            bars: std::array::from_fn(|index| Region::new(&vfio, index as u32)),
            mode: choose_mode(&vfio, mode, name)?,
            device: vfio,
            file,
            container,
            address: device.address,
            group,
            interrupt: event()?,
            release: event()?,
            channels: Mutex::default(),
        };
        function.enable(name)?;
        let function = Arc::new(function);
        open.push(Arc::downgrade(&function));
        Ok(function)
    }

    fn enable(&self, name: &str) -> Result<(), Error> {
        // An MSI is a write by the device, so none arrives without bus mastering. When polling,
        // nobody would answer the interrupt line, which other devices may share.
        let bits = BUS_MASTER | if self.mode == InterruptMode::Poll { INTX_DISABLE } else { 0 };
        // vfio-ioctls leaves out a region that it cannot query, and the later ones move down. This
        // one is a card's last, so it is then empty, and the open fails before a wrong BAR is used.
        let config = Region::new(&self.device, VFIO_PCI_CONFIG_REGION_INDEX);
        (config.read(&self.file, COMMAND, Width::Word))
            .and_then(|command| config.write(&self.file, COMMAND, Width::Word, command | bits))
            .map_err(Error::io(format!("{name}: cannot set bus mastering")))?;

        // vfio-ioctls drops the error number, but makes no other failing call after its ioctl.
        let enable = |index, event| self.device.enable_irq(index, vec![event]).map_err(|_| io::Error::last_os_error());
        enable(VFIO_PCI_REQ_IRQ_INDEX, &self.release)
            .map_err(Error::io(format!("{name}: cannot watch for removal")))?;
        let Some(&(mode, index)) = IRQ_INDICES.iter().find(|(mode, _)| *mode == self.mode) else { return Ok(()) };
        enable(index, &self.interrupt).map_err(|error| Error::Unsupported {
            device: name.into(),
            cause: format!("cannot enable {mode} interrupts: {error}; try another slot, or the interrupt mode poll"),
        })
    }

    pub fn unmask(&self) -> io::Result<()> {
        if self.mode != InterruptMode::Intx {
            return Ok(());
        }
        self.device.unmask_irq(VFIO_PCI_INTX_IRQ_INDEX).map_err(|_| io::Error::last_os_error())
    }

    pub fn channels(&self) -> MutexGuard<'_, Vec<(u8, Arc<EventFd>)>> {
        self.channels.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn choose_mode(device: &VfioDevice, wanted: InterruptMode, name: &str) -> Result<InterruptMode, Error> {
    let present = IRQ_INDICES.iter().filter(|(_, index)| device.get_irq_info(*index).is_some_and(|irq| irq.count > 0));
    let modes: Vec<_> = present.map(|(mode, _)| *mode).chain([InterruptMode::Poll]).collect();
    modes.iter().copied().find(|&mode| wanted == mode || wanted == InterruptMode::Auto).ok_or_else(|| {
        let modes = modes.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
        Error::Unsupported {
            device: name.into(),
            cause: format!("the card has no {wanted} interrupt; it can use: {modes}"),
        }
    })
}

/// The doctor's words for a failure to open, where it has any.
fn explain(host: &Host, device: &PciDevice, name: &str, error: &VfioError) -> Error {
    let problem = match error {
        VfioError::OpenGroup(cause, _) if cause.raw_os_error() == Some(libc::EBUSY) => Some(host.in_use(device)),
        VfioError::ContainerSetIOMMU(cause) if cause.errno() == libc::EPERM => Some(Problem::no_interrupt_remapping()),
        // Had remapping been the obstacle, the kernel would have said so above.
        _ => (host.diagnose(device).into_iter().flatten())
            .find(|problem| problem.kind != ProblemKind::NoInterruptRemapping),
    };
    problem.map_or_else(
        || Error::io(format!("cannot open {name}"))(io::Error::other(error.to_string())),
        |problem| problem.about(name),
    )
}
