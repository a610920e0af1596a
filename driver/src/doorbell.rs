//! The virtual card as a guest sees it: QEMU's ivshmem-doorbell device.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use memmap2::MmapRaw;

use crate::direct::{Bars, Location, Port, Signal, Width};
use crate::shared::{Client, Link, close_abandoned};
use crate::vfio::Regions;
use crate::{Error, Wake, Waker};

const DOORBELL: Location = Location { bar: 0, offset: 12, width: Width::Double };
/// Vector 0 of peer 0, which is the bus.
const RING_BUS: u32 = 0;
const MEMORY_BAR: u8 = 2;

pub(crate) struct Doorbell<P>(P);

pub(crate) fn map(regions: &Regions, name: &str) -> Result<Arc<MmapRaw>, Error> {
    regions.map(MEMORY_BAR).map(Arc::new).map_err(Error::io(format!("{name}: cannot map the shared memory")))
}

pub(crate) fn open<P: Port>(port: P, memory: Arc<MmapRaw>, name: &str) -> Result<Client<Doorbell<P>>, Error> {
    Client::open(name, memory, Doorbell(port))
}

/// Stops the chip of a client that has gone without doing so.
pub(crate) fn silence(regions: &Regions) -> Result<(), Error> {
    if close_abandoned(map(regions, "the virtual card")?) { regions.write(DOORBELL, RING_BUS) } else { Ok(()) }
}

fn wake_of(signal: Signal) -> Wake {
    match signal {
        Signal::Interrupt | Signal::Early => Wake::Interrupt,
        Signal::Timeout => Wake::Timeout,
        Signal::Woken => Wake::Woken,
    }
}

impl<P: Port> Link for Doorbell<P> {
    fn ring(&mut self) -> Result<(), Error> {
        // Rung first, so that a card on its way out can still be stopped.
        self.0.write(DOORBELL, RING_BUS)?;
        self.0.check()
    }

    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        self.0.wait(timeout).map(wake_of)
    }

    fn descriptor(&mut self) -> Result<OwnedFd, Error> {
        self.0.descriptor()
    }

    fn try_wait(&mut self, timeout: Duration) -> Result<Option<Wake>, Error> {
        Ok(self.0.try_wait(timeout)?.map(wake_of))
    }

    fn waker(&self) -> Waker {
        self.0.waker()
    }
}
