//! The virtual card as a guest sees it: QEMU's ivshmem-doorbell device.

use std::sync::Arc;
use std::time::Duration;

use super::port::VfioPort;
use crate::direct::{Location, Port, Signal, Width};
use crate::shared::{Client, Link};
use crate::{Error, Wake, Waker};

const DOORBELL: Location = Location { bar: 0, offset: 12, width: Width::Double };
/// Vector 0 of peer 0, which is the bus.
const RING_BUS: u32 = 0;
const MEMORY_BAR: usize = 2;

pub(super) struct Doorbell(VfioPort);

pub(super) fn open(port: VfioPort, name: &str) -> Result<Client<Doorbell>, Error> {
    let memory = port.function.bars[MEMORY_BAR].map(&port.function.device);
    let memory = memory.map_err(Error::io(format!("{name}: cannot map the shared memory")))?;
    Client::open(name, Arc::new(memory), Doorbell(port))
}

impl Link for Doorbell {
    fn ring(&mut self) -> Result<(), Error> {
        // Rung first, so that a card on its way out can still be stopped.
        self.0.write(DOORBELL, RING_BUS)?;
        self.0.check()
    }

    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        Ok(match self.0.wait(timeout)? {
            Signal::Raised | Signal::Relayed => Wake::Interrupt,
            Signal::Timeout => Wake::Timeout,
            Signal::Woken => Wake::Woken,
        })
    }

    fn waker(&self) -> Waker {
        self.0.waker()
    }
}
