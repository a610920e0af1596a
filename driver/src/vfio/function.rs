//! An open PCI function of the running kernel, and its interrupts.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, IntoRawFd};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use vfio_bindings::bindings::vfio::{
    VFIO_PCI_CONFIG_REGION_INDEX, VFIO_PCI_ERR_IRQ_INDEX, VFIO_PCI_INTX_IRQ_INDEX, VFIO_PCI_MSI_IRQ_INDEX,
    VFIO_PCI_MSIX_IRQ_INDEX, VFIO_PCI_REQ_IRQ_INDEX, VFIO_REGION_INFO_FLAG_MMAP,
};
use vfio_ioctls::VfioDevice;
use vmm_sys_util::eventfd::EventFd;

use super::config::{BUS_MASTER, COMMAND, INTX_DISABLE};
use super::regions::{RegionInfo, RegionTable, Regions};
use super::{Events, Function};
use crate::access::Width;
use crate::event::Event;
use crate::{Error, InterruptMode};

/// The kinds of interrupt, best first.
const IRQ_INDICES: [(InterruptMode, u32); 3] = [
    (InterruptMode::MsiX, VFIO_PCI_MSIX_IRQ_INDEX),
    (InterruptMode::Msi, VFIO_PCI_MSI_IRQ_INDEX),
    (InterruptMode::Intx, VFIO_PCI_INTX_IRQ_INDEX),
];

const NEEDS_OWN_LINE: &str = "the card cannot mask INTx, and shares its line with another device; move it to a slot \
                              with a line of its own, as /proc/interrupts shows them";

pub(super) struct KernelFunction {
    device: VfioDevice,
    /// Has a second descriptor of `device`, and is declared after it so that it closes later.
    /// Dropping a `VfioDevice` panics if its sysfs folder has gone, and the kernel keeps that
    /// folder until the last descriptor closes.
    regions: Regions,
    events: Events,
    folder: PathBuf,
    /// The index of the interrupt that is enabled.
    enabled: Mutex<Option<u32>>,
}

/// vfio-ioctls gives only a raw descriptor.
fn duplicate(device: &VfioDevice) -> io::Result<File> {
    // SAFETY: a `VfioDevice` keeps its descriptor open while it lives, which is beyond this call.
    unsafe { BorrowedFd::borrow_raw(device.as_raw_fd()) }.try_clone_to_owned().map(File::from)
}

fn region_table(device: &VfioDevice) -> RegionTable {
    let info = |index| RegionInfo {
        start: device.get_region_offset(index),
        size: device.get_region_size(index),
        mappable: device.get_region_flags(index) & VFIO_REGION_INFO_FLAG_MMAP != 0,
    };
    RegionTable { bars: std::array::from_fn(|bar| info(bar as u32)), config: info(VFIO_PCI_CONFIG_REGION_INDEX) }
}

impl KernelFunction {
    pub fn new(device: VfioDevice, folder: PathBuf, name: &str) -> Result<Self, Error> {
        let file = duplicate(&device).map_err(Error::io("cannot duplicate its descriptor"))?;
        let regions = Regions::new(file, region_table(&device), name);
        let events = Events::new().map_err(Error::io("cannot create an eventfd"))?;
        let function = Self { device, regions, events, folder, enabled: Mutex::new(None) };
        // An MSI is a write by the device, so none arrives without bus mastering.
        //
        // vfio-ioctls leaves out a region that it cannot query, and the later ones move down. Configuration
        // space is a card's last, so it is then empty, and this fails before a wrong BAR is used.
        function.set_command(BUS_MASTER, true).map_err(Error::io("cannot set bus mastering"))?;
        let Events { release, error, .. } = &function.events;
        function.connect(VFIO_PCI_REQ_IRQ_INDEX, 1, release).map_err(Error::io("cannot watch for removal"))?;
        if function.vectors(VFIO_PCI_ERR_IRQ_INDEX) > 0 {
            function.connect(VFIO_PCI_ERR_IRQ_INDEX, 1, error).map_err(Error::io("cannot watch for PCIe errors"))?;
        }
        Ok(function)
    }

    fn vectors(&self, index: u32) -> usize {
        self.device.get_irq_info(index).map_or(0, |irq| irq.count as usize)
    }

    /// Has the first `vectors` of an interrupt raise `event`.
    fn connect(&self, index: u32, vectors: usize, event: &Event) -> io::Result<()> {
        // SAFETY: the descriptor is a new duplicate, which nothing else owns.
        let event = unsafe { EventFd::from_raw_fd(event.as_fd().try_clone_to_owned()?.into_raw_fd()) };
        // vfio-ioctls drops the error number, but makes no other failing call after its ioctl.
        self.device.enable_irq(index, vec![&event; vectors]).map_err(|_| io::Error::last_os_error())
    }

    fn set_command(&self, bits: u32, on: bool) -> io::Result<()> {
        let command = self.regions.read_config(COMMAND, Width::Word)?;
        self.regions.write_config(COMMAND, Width::Word, if on { command | bits } else { command & !bits })
    }

    /// Whether the card has an interrupt line that the disable bit did not turn off, as on one older than
    /// PCI 2.3. VFIO emulates the bit, so only sysfs shows the card's own.
    fn cannot_mask_intx(&self) -> io::Result<bool> {
        let mut command = [0; 2];
        File::open(self.folder.join("config"))?.read_exact_at(&mut command, COMMAND)?;
        Ok(self.vectors(VFIO_PCI_INTX_IRQ_INDEX) > 0 && u32::from(u16::from_le_bytes(command)) & INTX_DISABLE == 0)
    }

    fn change_interrupt(&self, mode: InterruptMode) -> io::Result<()> {
        let mut enabled = self.enabled.lock().unwrap_or_else(PoisonError::into_inner);
        // Other devices may share the line, so it must never be up with nobody to answer.
        self.set_command(INTX_DISABLE, true)?;
        if let Some(index) = enabled.take() {
            self.device.disable_irq(index).map_err(|_| io::Error::last_os_error())?;
        }
        let index = match IRQ_INDICES.iter().find(|(kind, _)| *kind == mode) {
            Some(&(_, index)) => index,
            // Taking the line makes sure that no other device has it, and the kernel keeps it masked.
            None if self.cannot_mask_intx()? => VFIO_PCI_INTX_IRQ_INDEX,
            None => return Ok(()),
        };
        // With one vector, MSI sends every cause there. MSI-X drops those whose vector is not enabled.
        let vectors = if mode == InterruptMode::MsiX { self.vectors(index) } else { 1 };
        self.connect(index, vectors, &self.events.interrupt)?;
        *enabled = Some(index);
        if mode == InterruptMode::Intx {
            self.set_command(INTX_DISABLE, false)?;
        }
        Ok(())
    }
}

impl Function for KernelFunction {
    fn regions(&self) -> &Regions {
        &self.regions
    }

    fn events(&self) -> &Events {
        &self.events
    }

    fn interrupt_modes(&self) -> Vec<InterruptMode> {
        let present = IRQ_INDICES.iter().filter(|(_, index)| self.vectors(*index) > 0);
        present.map(|(mode, _)| *mode).chain([InterruptMode::Poll]).collect()
    }

    fn set_interrupt(&self, mode: InterruptMode) -> Result<(), String> {
        self.change_interrupt(mode).map_err(|error| {
            if mode.is_edge() {
                format!("cannot enable {mode} interrupts: {error}; try another interrupt mode")
            } else if self.cannot_mask_intx().is_ok_and(|cannot| cannot) {
                format!("cannot take the interrupt line ({error}): {NEEDS_OWN_LINE}")
            } else {
                format!("cannot set the interrupt mode {mode}: {error}; try another slot, or another mode")
            }
        })
    }

    fn unmask(&self) -> io::Result<()> {
        self.device.unmask_irq(VFIO_PCI_INTX_IRQ_INDEX).map_err(|_| io::Error::last_os_error())
    }
}
