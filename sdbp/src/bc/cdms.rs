//! The bus controller as the end of a session.

use std::path::Path;
use std::time::Duration;

use lib1553::{HardwareFault, RtAddress};
use mil1553_ccsds::Packet;
use mil1553_transport::links::Oversize;
use mil1553_transport::{Account, End, Error, Origin, Shortfall, Stream};

use super::control::Control;
use super::warnings::Warnings;
use super::{Conditions, Driver, Machine, Notice, Source, Status, SystemClock};
use crate::testbed::Ground;
use crate::wire::{MAX_TC_OCTETS, MAX_TM_OCTETS};

/// A CDMS simulator, for a [`Session`](mil1553_transport::Session).
///
/// It sends the stream `tc`, each packet to the unit that [has its APID](crate::Profile::destination), and receives
/// `tm`: the TM packets and events of all units.
#[derive(Debug)]
pub struct Cdms {
    machine: Machine,
    driver: Driver,
    /// The address that gets every TC, if there is one.
    target: Option<RtAddress>,
    ground: Option<Ground>,
    control: Option<Control>,
    warnings: Warnings,
    /// Failed TCs that nobody was told of through the control socket.
    unconfirmed: u64,
    now: Duration,
}

impl Cdms {
    /// Takes a machine and the driver that was made for it.
    pub fn new(driver: Driver, machine: Machine) -> Self {
        let (now, warnings) = (driver.device().now(), Warnings::default());
        Self { machine, driver, target: None, ground: None, control: None, warnings, unconfirmed: 0, now }
    }

    /// Sends every TC to `rt`, and moves the first instrument of each later profile there.
    pub fn address_only(&mut self, rt: RtAddress) {
        self.target = Some(rt);
    }

    /// Fills the TC subframes with TCs for the profile's simulated units.
    pub fn generate(&mut self, seed: u64) {
        self.ground = Some(Ground::new(seed));
    }

    /// Takes [commands](super::Command) on a [control socket](lib1553::control). `time now` goes by `clock`.
    ///
    /// # Errors
    ///
    /// Those of [`Inbox::listen`](lib1553::control::Inbox::listen).
    pub fn listen(&mut self, path: &Path, clock: SystemClock) -> Result<(), lib1553::Error> {
        self.control = Some(Control::listen(path, self.driver.device().waker(), clock)?);
        Ok(())
    }

    /// The protocol's state.
    pub fn machine(&self) -> &Machine {
        &self.machine
    }
}

impl End for Cdms {
    type Notice = Notice;
    type Summary = Status;

    const OVERSIZE: Oversize = Oversize::Stop;

    fn inputs(&self) -> Vec<Stream> {
        vec![Stream::new("tc", MAX_TC_OCTETS)]
    }

    fn outputs(&self) -> Vec<Stream> {
        vec![Stream::new("tm", MAX_TM_OCTETS)]
    }

    fn offer(&mut self, _: &str, packet: Packet<'_>) -> bool {
        let rt = self.target.unwrap_or_else(|| self.machine.profile().destination(packet));
        self.warnings.note(self.machine.profile(), rt, packet);
        self.machine.send(rt, packet).is_ok()
    }

    fn service(&mut self) -> Result<(), Error> {
        if let Some(ground) = &mut self.ground {
            ground.step(&mut self.machine, |_, _| {});
        }
        if let Some(control) = &mut self.control {
            control.execute(&mut self.machine, self.target, &mut self.warnings);
        }
        self.driver.service(&mut self.machine)?;
        self.now = self.driver.device().now();
        Ok(())
    }

    fn receive(&mut self, _: &str, buffer: &mut Vec<u8>) -> Option<Origin> {
        let (source, packet) = self.machine.receive()?;
        packet.octets().clone_into(buffer);
        let kind = if matches!(source, Source::Event(..)) { "event" } else { "tm" };
        Some(Origin::new(kind, Some(source.rt())))
    }

    fn notice(&mut self) -> Option<Notice> {
        loop {
            let notice = self.machine.notice()?;
            if self.control.as_mut().is_some_and(|control| control.answer(&notice)) {
                continue;
            }
            if matches!(notice, Notice::Telecommand { result: Err(_), .. }) {
                self.unconfirmed += 1;
            }
            return Some(notice);
        }
    }

    fn warning(&mut self) -> Option<String> {
        self.warnings.next()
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
        self.machine.accounts().into()
    }

    fn limit(&mut self, packets: u64) {
        self.machine.limit(packets);
    }

    fn has_delivered(&self) -> bool {
        self.machine.is_idle()
    }

    fn generates(&self) -> bool {
        self.ground.is_some()
    }

    fn wind_down(&mut self, _: bool) -> Result<(), Error> {
        self.driver.wind_down(&mut self.machine)?;
        self.now = self.driver.device().now();
        Ok(())
    }

    fn shortfalls(&self) -> Vec<Shortfall> {
        let total = self.machine.bus_state().total;
        let of_telecommands = if self.generates() { Shortfall::flaw } else { Shortfall::failure };
        vec![
            of_telecommands(self.unconfirmed, "TCs were never confirmed"),
            Shortfall::flaw(total.protocol_errors, "times a terminal broke the protocol"),
            Shortfall::flaw(total.errors.of(Conditions::all()), "errors were seen on the bus"),
        ]
    }

    fn close(self) -> Status {
        Status::of(&self.machine)
    }
}
