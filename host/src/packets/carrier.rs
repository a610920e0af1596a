//! Any end of any protocol, as a role.

use std::time::Duration;

use lib1553::{HardwareFault, RtAddress};
use mil1553_ccsds::Packet;
use mil1553_transport::{self as transport, Account, End, Origin, Stream};

use crate::queue::Queue;
use crate::served::Role;
use crate::{Error, Kind};

/// Packets that wait for the program. Beyond them the end's own queue fills, and its accounts show what that costs.
const MAX_WAITING: usize = 4096;

/// [`End`] without its types.
pub(super) trait AnyEnd: Send {
    fn inputs(&self) -> Vec<Stream>;
    fn outputs(&self) -> Vec<Stream>;
    fn offer(&mut self, input: &str, packet: Packet<'_>) -> bool;
    fn service(&mut self) -> Result<(), transport::Error>;
    fn receive(&mut self, output: &str, buffer: &mut Vec<u8>) -> Option<Origin>;
    fn idle(&mut self, timeout: Duration) -> Result<(), transport::Error>;
    fn hardware_fault(&self) -> Option<HardwareFault>;
    fn accounts(&self) -> Vec<Account>;
    fn has_delivered(&self) -> bool;
    fn wind_down(&mut self) -> Result<(), transport::Error>;
}

impl<E: End + Send> AnyEnd for E {
    fn inputs(&self) -> Vec<Stream> {
        End::inputs(self)
    }

    fn outputs(&self) -> Vec<Stream> {
        End::outputs(self)
    }

    fn offer(&mut self, input: &str, packet: Packet<'_>) -> bool {
        End::offer(self, input, packet)
    }

    fn service(&mut self) -> Result<(), transport::Error> {
        End::service(self)?;
        // What they say of packets is in the accounts too.
        while self.notice().is_some() {}
        Ok(())
    }

    fn receive(&mut self, output: &str, buffer: &mut Vec<u8>) -> Option<Origin> {
        End::receive(self, output, buffer)
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), transport::Error> {
        End::idle(self, timeout)
    }

    fn hardware_fault(&self) -> Option<HardwareFault> {
        End::hardware_fault(self)
    }

    fn accounts(&self) -> Vec<Account> {
        End::accounts(self)
    }

    fn has_delivered(&self) -> bool {
        End::has_delivered(self)
    }

    fn wind_down(&mut self) -> Result<(), transport::Error> {
        End::wind_down(self, false)
    }
}

/// A packet from the other end.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Arrival {
    /// The packet.
    pub octets: Vec<u8>,
    /// The name of its stream, such as `tm`.
    pub stream: &'static str,
    /// The terminal, in a protocol that has several.
    pub rt: Option<RtAddress>,
}

pub(super) enum Delivery {
    Packet(Arrival),
    /// This account has so many more packets that are surely lost.
    Loss(Account, u64),
}

pub(super) struct Carrier {
    pub end: Box<dyn AnyEnd>,
    /// Each stream that it receives, with the losses that have been queued.
    outputs: Vec<(&'static str, u64)>,
    has_queued_fault: bool,
}

impl Carrier {
    pub fn new(end: Box<dyn AnyEnd>) -> Self {
        let outputs = end.outputs().iter().map(|stream| (stream.name, 0)).collect();
        Self { end, outputs, has_queued_fault: false }
    }

    /// Hands over all that it has received.
    pub fn deliver_rest(&mut self, deliveries: &Queue<Delivery>) {
        self.deliver_packets(deliveries, usize::MAX);
    }

    fn deliver_packets(&mut self, deliveries: &Queue<Delivery>, most_waiting: usize) {
        for &(stream, _) in &self.outputs {
            while deliveries.len() < most_waiting {
                let mut octets = Vec::new();
                let Some(origin) = self.end.receive(stream, &mut octets) else { break };
                deliveries.push(Ok(Delivery::Packet(Arrival { octets, stream, rt: origin.rt })));
            }
        }
    }

    fn deliver(&mut self, deliveries: &Queue<Delivery>) {
        self.deliver_packets(deliveries, MAX_WAITING);
        if deliveries.len() >= MAX_WAITING {
            return;
        }
        for account in self.end.accounts() {
            let output = self.outputs.iter_mut().find(|(stream, _)| *stream == account.stream());
            if let Some((_, queued)) = output.filter(|(_, queued)| account.lost() > *queued) {
                deliveries.push(Ok(Delivery::Loss(account, account.lost() - *queued)));
                *queued = account.lost();
            }
        }
    }
}

impl Role for Carrier {
    type Event = Delivery;

    fn service(&mut self, deliveries: &Queue<Delivery>) -> Result<(), Error> {
        self.end.service()?;
        self.deliver(deliveries);
        if !self.has_queued_fault
            && let Some(fault) = self.end.hardware_fault()
        {
            deliveries.push(Err(Error::new(Kind::Hardware, fault)));
            self.has_queued_fault = true;
        }
        Ok(())
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        Ok(self.end.idle(timeout)?)
    }
}
