//! Either end, on a card or on the TCP simulator, as the end of a session.

mod command;
mod own;
mod totals;

use std::path::Path;
use std::time::{Duration, Instant};

use lib1553::control::{Inbox, Reply};
use lib1553::{Device, HardwareFault, Waker};
use mil1553_ccsds::{Packet, Wait};
use mil1553_transport::links::Oversize;
use mil1553_transport::{self as transport, Account, Driver as _, Origin, Shortfall, Stream};

pub use self::command::Command;
use self::own::Own;
pub use self::totals::Totals;
use crate::lane::Lane;
use crate::rt::{PolledInstrument, Priority};
use crate::schedule::CommandKind;
use crate::sim::Load;
use crate::{Channel, Error, Event, Journal, bc, rt, tcp};

/// How often the polled terminal and the simulator's threads are looked at.
const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// How long packets may wait between a link and a terminal whose bus is silent.
const TERMINAL_INTERVAL: Duration = Duration::from_millis(100);

/// What carries the packets.
#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
enum Medium {
    Controller(bc::Driver, bc::Machine),
    /// A terminal starts at its first service, so that its first block has the packets that were offered by then.
    NewTerminal(Device, rt::Machine),
    Terminal(rt::Driver, rt::Machine),
    Polled(PolledInstrument),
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
    own: Vec<Own>,
    /// By channel: how many queued packets have to be settled for the last one that was offered to be so.
    offered_through: [u64; 3],
    inbox: Option<Inbox<Command>>,
    /// Errors that the counters no longer show.
    cleared_errors: u64,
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

    /// The instrument on a [polled terminal](rt::PolledTerminal), which sends no telecommands.
    ///
    /// # Errors
    ///
    /// If the settings are wrong, or the card fails.
    pub fn polled_instrument(device: Device, config: &rt::Config) -> Result<Self, Error> {
        let polled = PolledInstrument::new(device, config)?;
        Ok(Self::new(Side::Instrument(polled.instrument.clone()), Medium::Polled(polled)))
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
            Side::Instrument(instrument) if matches!(self.medium, Medium::Polled(_)) => {
                Load::instrument(instrument, seed).without_commands()
            }
            Side::Instrument(instrument) => Load::instrument(instrument, seed),
        });
    }

    /// Adds one of the streams `housekeeping`, `time_tone`, `attitude` and `ancillary`. One of its packets goes in each
    /// slot of that kind, in place of a [generated](Self::generate) one, so call that first.
    ///
    /// # Errors
    ///
    /// If this end has no such slot.
    pub fn add_stream(&mut self, name: &'static str) -> Result<(), Error> {
        let kind = match name {
            "time_tone" => Some(CommandKind::TimeTone),
            "attitude" => Some(CommandKind::Attitude),
            "ancillary" => Some(CommandKind::Ancillary),
            _ => None,
        };
        let own = match (&self.medium, &self.side, kind) {
            (Medium::TcpController(_) | Medium::TcpTerminal(_), ..) => {
                return Err(Error::config(name, "the TCP simulator has no slots"));
            }
            (Medium::Controller(_, machine), Side::Spacecraft(spacecraft), Some(kind)) if machine.has_slot(kind) => {
                Own::commands(spacecraft, name, kind)
            }
            (_, Side::Instrument(instrument), _) if name == "housekeeping" => Own::housekeeping(instrument),
            _ => return Err(Error::config(name, "the schedule has no such slot for this end")),
        };
        self.own.push(own);
        Ok(())
    }

    /// Takes [commands](Command) on a [control socket](lib1553::control).
    ///
    /// # Errors
    ///
    /// Those of [`Inbox::listen`].
    pub fn listen(&mut self, path: &Path) -> Result<(), lib1553::Error> {
        let waker = match &self.medium {
            Medium::Controller(driver, _) => driver.device().waker(),
            Medium::NewTerminal(device, _) => device.waker(),
            Medium::Terminal(driver, _) => driver.device().waker(),
            _ => Waker::new(|| ()),
        };
        let mut inbox = Inbox::new(waker, str::parse);
        inbox.listen(path)?;
        self.inbox = Some(inbox);
        Ok(())
    }

    /// For the spacecraft on a card: see [`bc::Driver::relay`].
    ///
    /// # Errors
    ///
    /// Those of [`Inbox::listen`].
    pub fn relay(&mut self, socket: &Path) -> Result<(), lib1553::Error> {
        match &mut self.medium {
            Medium::Controller(driver, _) => driver.relay(socket),
            _ => Err(lib1553::Error::Invalid("only a bus controller on a card sends the messages of other programs")),
        }
    }

    fn obey(&mut self, command: Command) -> Reply {
        let totals = self.totals();
        match (command, &self.medium, &self.side) {
            (Command::Bus(bus), Medium::Controller(..), Side::Spacecraft(spacecraft)) => {
                spacecraft.switch_bus(bus);
                Reply::success(format_args!("bus {bus} is tried first")).with("bus", bus.to_string())
            }
            (Command::Bus(_), ..) => Reply::failure("only a bus controller on a card chooses the bus"),
            (Command::Clear, ..) => {
                self.cleared_errors += totals.diagnostics.errors;
                self.journal().clear_diagnostics();
                Reply::success(totals).with_all(totals)
            }
            (Command::Status, _, side) => {
                let accounts = transport::End::accounts(self);
                let lines: String = accounts.iter().map(|account| format!("\n{account}")).collect();
                let reply = Reply::success(format_args!("{totals}{lines}")).with_all(totals).with("streams", accounts);
                match side {
                    Side::Spacecraft(spacecraft) => reply.with("bus", spacecraft.bus().to_string()),
                    Side::Instrument(_) => reply,
                }
            }
        }
    }

    fn totals(&self) -> Totals {
        Totals { time: self.began.elapsed(), diagnostics: self.journal().diagnostics() }
    }

    fn new(side: Side, medium: Medium) -> Self {
        Self {
            medium,
            side,
            load: None,
            own: Vec::new(),
            offered_through: [0; 3],
            inbox: None,
            cleared_errors: 0,
            began: Instant::now(),
            due: None,
        }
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
        let mut streams = match &self.side {
            Side::Spacecraft(_) => vec![self.stream("tc")],
            Side::Instrument(instrument) => vec![
                Stream::new("tm_high", instrument.telemetry_limit(Priority::High)).counted_as("tm"),
                Stream::new("tm", instrument.telemetry_limit(Priority::Low)),
            ],
        };
        if matches!(self.medium, Medium::NewTerminal(..) | Medium::Terminal(..) | Medium::TcpTerminal(_)) {
            streams.push(self.stream("cmd_tx"));
        }
        streams.extend(self.own.iter().map(|own| own.stream));
        streams
    }

    fn outputs(&self) -> Vec<Stream> {
        match self.side {
            Side::Spacecraft(_) => vec![self.stream("tm"), self.stream("cmd_tx")],
            Side::Instrument(_) => vec![self.stream("tc")],
        }
    }

    fn offer(&mut self, input: &str, packet: Packet<'_>) -> bool {
        if let Some(own) = self.own.iter().find(|own| own.stream.name == input) {
            return own.queue.send(packet, Wait::No).is_ok();
        }
        let lane = self.lane(input);
        let (channel, is_queued) = (lane.channel as usize, lane.send(packet.octets(), lane.limit, Wait::No).is_ok());
        if is_queued {
            let queued = self.journal().lock().queued[channel];
            self.offered_through[channel] = queued;
        }
        is_queued
    }

    fn service(&mut self) -> Result<(), transport::Error> {
        while let Some((command, caller)) = self.inbox.as_ref().and_then(Inbox::take) {
            caller.reply(self.obey(command));
        }
        if let Some(load) = &mut self.load {
            load.feed(self.began.elapsed());
        }
        if matches!(self.medium, Medium::NewTerminal(..)) {
            self.start_terminal()?;
        }
        let has_housekeeping = matches!(self.side, Side::Instrument(_)) && self.own.iter().any(|own| own.waiting() > 0);
        self.due = match &mut self.medium {
            Medium::Controller(driver, machine) => driver.service(machine)?,
            Medium::Terminal(driver, machine) => driver.service(machine)?,
            Medium::Polled(polled) => polled.service().map(|()| None)?,
            _ => None,
        };
        if has_housekeeping {
            // The last of it may just have gone into a block, which has to be read.
            let telemetry = Channel::Telemetry as usize;
            let next = self.journal().lock().settled[telemetry] + 1;
            self.offered_through[telemetry] = self.offered_through[telemetry].max(next);
        }
        Ok(())
    }

    fn receive(&mut self, output: &str, buffer: &mut Vec<u8>) -> Option<Origin> {
        let lane = self.lane(output);
        lane.receive(buffer, Wait::No).ok()?;
        Some(Origin::new(lane.channel.stream(), None))
    }

    fn notice(&mut self) -> Option<Event> {
        // The session tells of these, as it does for every protocol.
        std::iter::from_fn(|| self.journal().next_event()).find(|event| !matches!(event, Event::Hardware { .. }))
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), transport::Error> {
        match &mut self.medium {
            Medium::Controller(driver, _) => driver.idle(timeout)?,
            Medium::Terminal(driver, _) => driver.idle_until(self.due, timeout.min(TERMINAL_INTERVAL))?,
            _ => std::thread::sleep(timeout.min(POLL_INTERVAL)),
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
            Medium::Polled(polled) => polled.fault,
            _ => None,
        }
    }

    fn accounts(&self) -> Vec<Account> {
        let account = |channel| self.journal().account(channel);
        let [telemetry, cmd_tx] = match &self.medium {
            Medium::Terminal(_, machine) => machine.sending_accounts(),
            Medium::Polled(polled) => [polled.telemetry_account(), account(Channel::CmdTx)],
            _ => [Channel::Telemetry, Channel::CmdTx].map(account),
        };
        let with_own = |account: Account| {
            let own = self.own.iter().filter(|own| own.stream.account == account.stream());
            account.with_pending(own.map(Own::waiting).sum())
        };
        [telemetry, account(Channel::CmdRx), cmd_tx].map(with_own).into()
    }

    fn has_delivered(&self) -> bool {
        let is_settled = |channel| self.journal().account(channel).pending == 0;
        let channels = [Channel::Telemetry, Channel::CmdRx, Channel::CmdTx];
        self.own.iter().all(|own| own.waiting() == 0) && channels.into_iter().all(is_settled)
    }

    fn generates(&self) -> bool {
        self.load.is_some()
    }

    fn has_settled(&self, input: &str) -> bool {
        let own = self.own.iter().find(|own| own.stream.name == input);
        let channel = own.map_or_else(|| self.lane(input).channel, |own| own.channel) as usize;
        let is_through = self.journal().lock().settled[channel] >= self.offered_through[channel];
        self.generates() && is_through && own.is_none_or(|own| own.waiting() == 0)
    }

    fn can_hold_back(&self) -> bool {
        // The simulator has no bus to keep going.
        matches!(self.medium, Medium::TcpController(_) | Medium::TcpTerminal(_))
    }

    fn wind_down(&mut self, _: bool) -> Result<(), transport::Error> {
        match &mut self.medium {
            Medium::Controller(driver, machine) => driver.wind_down(machine)?,
            Medium::Terminal(driver, machine) => _ = driver.service(machine)?,
            Medium::Polled(polled) => polled.service()?,
            Medium::TcpController(controller) => controller.stop(),
            Medium::TcpTerminal(terminal) => terminal.stop(),
            Medium::NewTerminal(..) | Medium::Failed => {}
        }
        Ok(())
    }

    fn shortfalls(&self) -> Vec<Shortfall> {
        vec![Shortfall::flaw(self.cleared_errors + self.journal().diagnostics().errors, "errors")]
    }

    fn close(self) -> Totals {
        self.totals()
    }
}
