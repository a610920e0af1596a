//! Our own terminal on a mock card, with a probe on its bus.

use std::time::Duration;

use lib1553::mock::{BusWord, FaultId, FaultKind, Probe, VirtualBus};
use lib1553::rt::{Config, RemoteTerminal};
use lib1553::{Bus, Command, Direction, Error, HardwareFault, RtAddress, StatusFlags, Subaddress};

use crate::{Condition, Rig, Terminal};

const ORDINARY: Subaddress = Subaddress::of::<1>();
const ILLEGAL_RECEIVE: Subaddress = Subaddress::of::<7>();
const ILLEGAL_TRANSMIT: Subaddress = Subaddress::of::<23>();
const ILLEGAL_BROADCAST: Subaddress = Subaddress::of::<12>();
const TRANSMITTERS: [u16; 2] = [0x0001, 0x0002];

/// A terminal with every option of the plan.
fn config(address: RtAddress) -> Config {
    Config::new(address)
        .legal(Direction::Receive, ILLEGAL_RECEIVE, false)
        .legal(Direction::Transmit, ILLEGAL_TRANSMIT, false)
        .legal_broadcast(ILLEGAL_BROADCAST, false)
        .dynamic_bus_control(true)
        .selected_transmitters(TRANSMITTERS[0], TRANSMITTERS[1])
}

/// The same terminal as the judge is told of it.
fn description(address: RtAddress) -> Terminal {
    let mut terminal = Terminal::new(address).with_illegal(|command: Command| {
        command.subaddress().is_some_and(|subaddress| match command.direction() {
            Direction::Receive => {
                subaddress == ILLEGAL_RECEIVE || (subaddress == ILLEGAL_BROADCAST && command.is_broadcast())
            }
            Direction::Transmit => subaddress == ILLEGAL_TRANSMIT,
        })
    });
    terminal.subaddress = ORDINARY;
    terminal.accepts_bus_control = Some(true);
    terminal.selected_transmitters = Some(TRANSMITTERS);
    terminal
}

pub(crate) struct OwnRig {
    bus: VirtualBus,
    probe: Probe,
    terminal: RemoteTerminal,
    usual_address: RtAddress,
    address: RtAddress,
    flags: StatusFlags,
    faults: Vec<(FaultKind, FaultId)>,
}

impl OwnRig {
    pub fn new(address: RtAddress) -> Result<(Self, Terminal), Error> {
        let bus = VirtualBus::new();
        let (probe, terminal) = (bus.probe()?, RemoteTerminal::new(bus.card()?, &config(address))?);
        let flags = StatusFlags::empty();
        let rig = Self { bus, probe, terminal, usual_address: address, address, flags, faults: Vec::new() };
        Ok((rig, description(address)))
    }

    fn set_flag(&mut self, flag: StatusFlags, present: bool) -> Result<(), Error> {
        self.flags.set(flag, present);
        self.terminal.set_flags(self.flags)
    }

    fn set_fault(&mut self, kind: FaultKind, present: bool) -> Result<(), Error> {
        for (_, id) in self.faults.extract_if(.., |(active, _)| *active == kind) {
            self.bus.remove_fault(id);
        }
        if present {
            self.faults.push((kind, self.bus.inject(kind)?));
        }
        Ok(())
    }

    fn restart(&mut self, address: RtAddress) -> Result<(), Error> {
        self.terminal = RemoteTerminal::new(self.bus.card()?, &config(address).flags(self.flags))?;
        self.address = address;
        Ok(())
    }
}

impl Rig for OwnRig {
    fn now_ns(&self) -> u64 {
        self.bus.now().as_nanos() as u64
    }

    fn send(&mut self, word: BusWord) -> Result<(), Error> {
        self.probe.send(word)
    }

    fn run_until(&mut self, time_ns: u64, heard: &mut Vec<BusWord>) -> Result<(), Error> {
        self.bus.run_until(Duration::from_nanos(time_ns));
        let known = heard.len();
        for bus in Bus::BOTH {
            heard.extend(std::iter::from_fn(|| self.probe.receive(bus)));
        }
        heard[known..].sort_by_key(BusWord::end_ns);
        // The host does its part, such as mode codes 20 and 21. Nothing that it learns is judged.
        loop {
            match self.terminal.poll() {
                Ok(Some(_)) => {}
                Ok(None) | Err(Error::Hardware { fault: HardwareFault::AddressParity, .. }) => return Ok(()),
                Err(error) => return Err(error),
            }
        }
    }

    fn set(&mut self, condition: Condition, present: bool) -> Result<bool, Error> {
        match condition {
            Condition::ServiceRequest => self.set_flag(StatusFlags::SERVICE_REQUEST, present)?,
            Condition::Busy => self.set_flag(StatusFlags::BUSY, present)?,
            Condition::SubsystemFault => self.set_flag(StatusFlags::SUBSYSTEM_FLAG, present)?,
            Condition::TerminalFault => self.set_flag(StatusFlags::TERMINAL_FLAG, present)?,
            Condition::EndlessTransmission => self.set_fault(FaultKind::EndlessTransmission, present)?,
            Condition::Address(address) => self.restart(if present { address } else { self.usual_address })?,
            Condition::BadAddressParity => {
                self.set_fault(FaultKind::Hardware(HardwareFault::AddressParity), present)?;
                if !present {
                    self.restart(self.address)?;
                }
            }
        }
        Ok(true)
    }
}
