//! The bus controller as the end of a session.

use std::path::Path;
use std::time::Duration;

use lib1553::{HardwareFault, RtAddress};
use mil1553_ccsds::{Packet, PacketType, QueueError};
use mil1553_transport::links::Oversize;
use mil1553_transport::{Account, Cause, End, Error, Origin, Shortfall, Stream};

use super::control::Control;
use super::{Driver, Machine, Notice, Status};
use crate::testbed::Load;
use crate::wire::Time;

/// A bus controller for a [`Session`](mil1553_transport::Session).
///
/// It sends the stream `tc`, each packet to the terminal that [has its APID](crate::Profile::destination), and
/// receives `tm` from all.
pub struct Controller {
    machine: Machine,
    driver: Driver,
    /// The address that gets every TC, if there is one.
    target: Option<RtAddress>,
    loads: Vec<(RtAddress, Load)>,
    control: Option<Control>,
    /// TCs that their terminal's blocks cannot hold, and the warning of the first.
    rejected: u64,
    warning: Option<String>,
    now: Duration,
}

impl Controller {
    /// Takes a machine and the driver that was made for it.
    pub fn new(driver: Driver, machine: Machine) -> Self {
        let now = driver.device().now();
        Self { machine, driver, target: None, loads: Vec::new(), control: None, rejected: 0, warning: None, now }
    }

    /// Sends every TC to `rt`.
    pub fn address_only(&mut self, rt: RtAddress) {
        self.target = Some(rt);
    }

    /// Fills every block to the profile's simulated terminals with made-up TCs.
    pub fn generate(&mut self, seed: u64) {
        let simulated = self.machine.profile().terminals().iter().filter(|terminal| terminal.is_simulated);
        self.loads = simulated
            .filter_map(|terminal| Some((terminal.rt, Load::new(terminal, PacketType::Telecommand, seed)?)))
            .collect();
    }

    /// Takes [commands](super::Command) on a [control socket](lib1553::control). `time now` goes by `clock`.
    ///
    /// # Errors
    ///
    /// Those of [`Inbox::listen`](lib1553::control::Inbox::listen).
    pub fn listen(&mut self, path: &Path, clock: impl Fn() -> Time + Send + 'static) -> Result<(), lib1553::Error> {
        self.control = Some(Control::listen(path, self.driver.device().waker(), Box::new(clock))?);
        Ok(())
    }

    /// The protocol's state.
    pub fn machine(&self) -> &Machine {
        &self.machine
    }
}

impl End for Controller {
    type Notice = Notice;
    type Summary = Status;

    const OVERSIZE: Oversize = Oversize::Stop;

    fn inputs(&self) -> Vec<Stream> {
        vec![Stream::new("tc", self.machine.profile().longest(PacketType::Telecommand))]
    }

    fn outputs(&self) -> Vec<Stream> {
        vec![Stream::new("tm", self.machine.profile().longest(PacketType::Telemetry))]
    }

    fn offer(&mut self, _: &str, packet: Packet<'_>) -> bool {
        let rt = self.target.unwrap_or_else(|| self.machine.profile().destination(packet));
        let cause = match self.machine.send(rt, packet) {
            Ok(_) => return true,
            Err(QueueError::Full { .. }) => return false,
            Err(QueueError::Closed) => "the profile has no distribution to it".into(),
            Err(cause) => cause.to_string(),
        };
        if self.rejected == 0 {
            self.warning = Some(format!("left out a TC for RT {rt}: {cause}"));
        }
        self.rejected += 1;
        true
    }

    fn service(&mut self) -> Result<(), Error> {
        for (rt, load) in &mut self.loads {
            load.top_up(self.machine.waiting(*rt), |packet| self.machine.send(*rt, packet).is_ok());
        }
        if let Some(control) = &mut self.control {
            control.execute(&mut self.machine, self.target);
        }
        self.driver.service(&mut self.machine)?;
        self.now = self.driver.device().now();
        Ok(())
    }

    fn receive(&mut self, _: &str, buffer: &mut Vec<u8>) -> Option<Origin> {
        let (rt, packet) = self.machine.receive()?;
        packet.octets().clone_into(buffer);
        Some(Origin::new("tm", Some(rt)))
    }

    fn notice(&mut self) -> Option<Notice> {
        let notice = self.machine.notice()?;
        if let Some(control) = &mut self.control {
            control.answer(&notice);
        }
        Some(notice)
    }

    fn warning(&mut self) -> Option<String> {
        self.warning.take()
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        Ok(self.driver.idle(timeout)?)
    }

    fn now(&self) -> Duration {
        self.now
    }

    fn hardware_fault(&self) -> Option<HardwareFault> {
        self.driver.device().health().hardware_fault()
    }

    fn accounts(&self) -> Vec<Account> {
        let [tm, tc] = self.machine.accounts();
        vec![tm, tc.with_loss(Cause::Rejected, self.rejected)]
    }

    fn has_delivered(&self) -> bool {
        self.machine.profile().terminals().iter().all(|terminal| self.machine.waiting(terminal.rt) == 0)
    }

    fn limit(&mut self, packets: u64) {
        self.machine.limit(packets);
    }

    fn generates(&self) -> bool {
        !self.loads.is_empty()
    }

    fn wind_down(&mut self, _: bool) -> Result<(), Error> {
        self.driver.wind_down(&mut self.machine)?;
        self.now = self.driver.device().now();
        Ok(())
    }

    fn shortfalls(&self) -> Vec<Shortfall> {
        let status = Status::of(&self.machine);
        vec![
            Shortfall::flaw(status.protocol_errors, "times a terminal broke the protocol"),
            Shortfall::flaw(status.bus_errors, "errors were seen on the bus"),
        ]
    }

    fn close(self) -> Status {
        Status::of(&self.machine)
    }
}
