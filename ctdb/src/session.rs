//! Either end, on a card or on the TCP simulator, as the end of a session.

use std::time::{Duration, Instant};

use lib1553::{Device, HardwareFault};
use mil1553_ccsds::{Packet, Wait};
use mil1553_transport::links::Oversize;
use mil1553_transport::{self as transport, Driver as _, Origin, Shortfall, Stream};

use crate::lane::Lane;
use crate::rt::Priority;
use crate::sim::Load;
use crate::{Channel, Diagnostics, Error, Event, Journal, bc, rt, tcp};

/// How long packets may wait between a link and the simulator's threads.
const TCP_INTERVAL: Duration = Duration::from_millis(10);
/// How long packets may wait between a link and a terminal whose bus is silent.
const TERMINAL_INTERVAL: Duration = Duration::from_millis(100);

/// What an [`End`] had done when it left the bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Totals {
    /// Its counters.
    pub diagnostics: Diagnostics,
    /// Packets that were queued, and that the other end had not taken.
    pub pending: u64,
}

/// What carries the packets.
#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
enum Medium {
    Controller(bc::Driver, bc::Machine),
    /// A terminal starts at its first service, so that its first block has the packets that were offered by then.
    NewTerminal(Device, rt::Machine),
    Terminal(rt::Driver, rt::Machine),
    TcpController(tcp::Controller),
    TcpTerminal(tcp::Terminal),
    Failed,
}

#[derive(Debug)]
enum Side {
    Spacecraft(bc::Spacecraft),
    Instrument(rt::Instrument),
}

/// The spacecraft or the instrument, for a [`Session`](transport::Session).
///
/// The spacecraft sends the stream `tc`, and receives `tm` and `cmd_tx`. The instrument sends `tm`, `tm_high` and
/// `cmd_tx`, and receives `tc`. Its time is the host's, since it was made.
#[derive(Debug)]
pub struct End {
    medium: Medium,
    side: Side,
    load: Option<Load>,
    began: Instant,
    /// The card's time by which it has to be served.
    due: Option<Duration>,
}

impl End {
    /// The spacecraft on a card, which is tested first.
    ///
    /// # Errors
    ///
    /// If the settings are wrong, or the card fails.
    pub fn spacecraft(mut device: Device, config: &bc::Config) -> Result<Self, Error> {
        let machine = bc::Machine::new(config)?;
        device.self_test()?;
        Ok(Self::new(Side::Spacecraft(machine.spacecraft()), Medium::Controller(bc::Driver::new(device)?, machine)))
    }

    /// The instrument on a card, which is tested first. It answers from the first service on.
    ///
    /// # Errors
    ///
    /// If the settings are wrong, or the card fails.
    pub fn instrument(mut device: Device, config: &rt::Config) -> Result<Self, Error> {
        let machine = rt::Machine::new(config)?;
        device.self_test()?;
        Ok(Self::new(Side::Instrument(machine.instrument()), Medium::NewTerminal(device, machine)))
    }

    /// The spacecraft on the simulator, which has been started.
    pub fn tcp_spacecraft(controller: tcp::Controller) -> Self {
        Self::new(Side::Spacecraft(controller.spacecraft()), Medium::TcpController(controller))
    }

    /// The instrument on the simulator, which has been started.
    pub fn tcp_instrument(terminal: tcp::Terminal) -> Self {
        Self::new(Side::Instrument(terminal.instrument()), Medium::TcpTerminal(terminal))
    }

    /// Fills the slots that this end sends in with a [`Load`]. Housekeeping then shortens the longest packet.
    pub fn generate(&mut self, seed: u64) {
        self.load = Some(match &self.side {
            Side::Spacecraft(spacecraft) => Load::spacecraft(spacecraft, seed),
            Side::Instrument(instrument) => Load::instrument(instrument, seed),
        });
    }

    fn new(side: Side, medium: Medium) -> Self {
        Self { medium, side, load: None, began: Instant::now(), due: None }
    }

    fn journal(&self) -> &Journal {
        match &self.side {
            Side::Spacecraft(spacecraft) => spacecraft.journal(),
            Side::Instrument(instrument) => instrument.journal(),
        }
    }

    fn lane(&self, stream: &str) -> &Lane {
        match (&self.side, stream) {
            (Side::Spacecraft(spacecraft), "tc") => &spacecraft.0.cmd_rx,
            (Side::Spacecraft(spacecraft), "cmd_tx") => &spacecraft.0.cmd_tx,
            (Side::Spacecraft(spacecraft), _) => &spacecraft.0.telemetry,
            (Side::Instrument(instrument), "tc") => &instrument.0.cmd_rx,
            (Side::Instrument(instrument), "cmd_tx") => &instrument.0.cmd_tx,
            (Side::Instrument(instrument), "tm_high") => &instrument.0.high,
            (Side::Instrument(instrument), _) => &instrument.0.low,
        }
    }

    fn stream(&self, name: &'static str) -> Stream {
        Stream::new(name, self.lane(name).limit)
    }

    fn start_terminal(&mut self) -> Result<(), lib1553::Error> {
        if let Medium::NewTerminal(device, mut machine) = std::mem::replace(&mut self.medium, Medium::Failed) {
            self.medium = Medium::Terminal(rt::Driver::new(device, &mut machine)?, machine);
        }
        Ok(())
    }
}

impl transport::End for End {
    type Notice = Event;
    type Summary = Totals;

    const OVERSIZE: Oversize = Oversize::Skip;

    fn inputs(&self) -> Vec<Stream> {
        let Side::Instrument(instrument) = &self.side else { return vec![self.stream("tc")] };
        vec![
            Stream::new("tm_high", instrument.telemetry_limit(Priority::High)),
            Stream::new("tm", instrument.telemetry_limit(Priority::Low)),
            self.stream("cmd_tx"),
        ]
    }

    fn outputs(&self) -> Vec<Stream> {
        match self.side {
            Side::Spacecraft(_) => vec![self.stream("tm"), self.stream("cmd_tx")],
            Side::Instrument(_) => vec![self.stream("tc")],
        }
    }

    fn offer(&mut self, input: &str, packet: Packet<'_>) -> bool {
        let lane = self.lane(input);
        lane.send(packet.octets(), lane.limit, Wait::No).is_ok()
    }

    fn service(&mut self) -> Result<(), transport::Error> {
        if let Some(load) = &mut self.load {
            load.feed(self.began.elapsed());
        }
        if matches!(self.medium, Medium::NewTerminal(..)) {
            self.start_terminal()?;
        }
        self.due = match &mut self.medium {
            Medium::Controller(driver, machine) => driver.service(machine)?,
            Medium::Terminal(driver, machine) => driver.service(machine)?,
            _ => None,
        };
        Ok(())
    }

    fn receive(&mut self, output: &str, buffer: &mut Vec<u8>) -> Option<Origin> {
        let lane = self.lane(output);
        lane.receive(buffer, Wait::No).ok()?;
        let kind = match lane.channel {
            Channel::Telemetry => "tm",
            Channel::CmdRx => "tc",
            Channel::CmdTx => "cmd_tx",
        };
        Some(Origin::new(kind, None))
    }

    fn notice(&mut self) -> Option<Event> {
        // The session tells of these, as it does for every protocol.
        std::iter::from_fn(|| self.journal().next_event()).find(|event| !matches!(event, Event::Hardware { .. }))
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), transport::Error> {
        match &mut self.medium {
            Medium::Controller(driver, _) => driver.idle(timeout)?,
            Medium::Terminal(driver, _) => driver.idle_until(self.due, timeout.min(TERMINAL_INTERVAL))?,
            _ => std::thread::sleep(timeout.min(TCP_INTERVAL)),
        }
        Ok(())
    }

    fn now(&self) -> Duration {
        self.began.elapsed()
    }

    fn hardware_fault(&self) -> Option<HardwareFault> {
        match &self.medium {
            Medium::Controller(driver, _) => driver.device().health().hardware_fault(),
            Medium::Terminal(driver, _) => driver.device().health().hardware_fault(),
            _ => None,
        }
    }

    fn pending(&self) -> u64 {
        self.journal().pending()
    }

    fn generates(&self) -> bool {
        self.load.is_some()
    }

    fn can_hold_back(&self) -> bool {
        // The simulator has no bus to keep going.
        matches!(self.medium, Medium::TcpController(_) | Medium::TcpTerminal(_))
    }

    fn wind_down(&mut self, _: bool) -> Result<(), transport::Error> {
        match &mut self.medium {
            Medium::Controller(driver, machine) => driver.wind_down(machine)?,
            Medium::Terminal(driver, machine) => _ = driver.service(machine)?,
            Medium::TcpController(controller) => controller.stop(),
            Medium::TcpTerminal(terminal) => terminal.stop(),
            Medium::NewTerminal(..) | Medium::Failed => {}
        }
        Ok(())
    }

    fn shortfalls(&self, only_sends: bool) -> Vec<Shortfall> {
        let Diagnostics { errors, losses, .. } = self.journal().diagnostics();
        let of_losses = if only_sends { Shortfall::failure } else { Shortfall::flaw };
        vec![
            of_losses(losses, "times packets were lost, or not acknowledged"),
            Shortfall::flaw(errors.saturating_sub(losses), "other errors"),
        ]
    }

    fn close(self) -> Totals {
        Totals { diagnostics: self.journal().diagnostics(), pending: self.journal().pending() }
    }
}
