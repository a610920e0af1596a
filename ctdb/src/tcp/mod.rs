//! The TCP simulator: packets without a bus (design description 5).
//!
//! Each channel has a port of its own that carries plain packets, and the terminal is the server. There is no schedule,
//! so nothing limits the rate, telemetry has one queue, and neither callback is ever called. A full queue holds the
//! sender back instead of dropping.

mod pump;

use std::net::{IpAddr, SocketAddr, TcpListener};

use self::pump::{Peer, Pump, Pumps};
use crate::Error;
use crate::bc::{self, Spacecraft};
use crate::lane::QueueCloser;
use crate::rt::{self, Instrument};

/// The port of each channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ports {
    /// Telecommands to the instrument.
    pub cmd_rx: u16,
    /// Telecommands from the instrument.
    pub cmd_tx: u16,
    /// Telemetry.
    pub telemetry: u16,
}

/// The terminal's end, which serves one bus controller at a time.
#[derive(Debug)]
pub struct Terminal {
    instrument: Instrument,
    ports: Ports,
    pumps: Pumps,
    _queue_closer: QueueCloser,
}

impl Terminal {
    /// Takes the ports on `host`. For a port of 0, a free one is chosen.
    ///
    /// # Errors
    ///
    /// If the settings are wrong, or a port cannot be had.
    pub fn new(host: IpAddr, ports: Ports, config: &rt::Config) -> Result<Self, Error> {
        let (instrument, queue_closer) = Instrument::new(config, false)?;
        let listen = |port| {
            let address = SocketAddr::new(host, port);
            let bound = TcpListener::bind(address).and_then(|listener| {
                listener.set_nonblocking(true)?;
                Ok((listener.local_addr()?.port(), Peer::Client(listener)))
            });
            bound.map_err(|cause| Error::System { action: format!("listen on {address}"), cause })
        };
        let (cmd_rx, cmd_tx, telemetry) = (listen(ports.cmd_rx)?, listen(ports.cmd_tx)?, listen(ports.telemetry)?);
        let ports = Ports { cmd_rx: cmd_rx.0, cmd_tx: cmd_tx.0, telemetry: telemetry.0 };
        let queues = &instrument.0;
        let pumps = Pumps::new([
            Pump::inward(&queues.cmd_rx, cmd_rx.1),
            Pump::outward(&queues.cmd_tx, cmd_tx.1),
            Pump::outward(&queues.high, telemetry.1),
        ]);
        Ok(Self { instrument, ports, pumps, _queue_closer: queue_closer })
    }

    /// The ports that it has.
    pub fn ports(&self) -> Ports {
        self.ports
    }

    /// The packet interface.
    pub fn instrument(&self) -> Instrument {
        self.instrument.clone()
    }

    /// Clears the counters and starts to accept connections.
    ///
    /// # Errors
    ///
    /// If it has been started already, or the system gives no thread.
    pub fn start(&mut self) -> Result<(), Error> {
        self.pumps.start()
    }

    /// Closes the connections. Packets that are still queued go after the next start.
    pub fn stop(&mut self) {
        self.pumps.stop();
    }
}

/// The bus controller's end.
#[derive(Debug)]
pub struct Controller {
    spacecraft: Spacecraft,
    pumps: Pumps,
    _queue_closer: QueueCloser,
}

impl Controller {
    /// Prepares to connect to the terminal on `host`.
    ///
    /// # Errors
    ///
    /// If the settings are wrong.
    pub fn new(host: IpAddr, ports: Ports, config: &bc::Config) -> Result<Self, Error> {
        let (spacecraft, queue_closer) = Spacecraft::new(config)?;
        let (queues, server) = (&spacecraft.0, |port| Peer::Server(SocketAddr::new(host, port)));
        let pumps = Pumps::new([
            Pump::outward(&queues.cmd_rx, server(ports.cmd_rx)),
            Pump::inward(&queues.cmd_tx, server(ports.cmd_tx)),
            Pump::inward(&queues.telemetry, server(ports.telemetry)),
        ]);
        Ok(Self { spacecraft, pumps, _queue_closer: queue_closer })
    }

    /// The packet interface.
    pub fn spacecraft(&self) -> Spacecraft {
        self.spacecraft.clone()
    }

    /// Clears the counters and connects, which fails if the terminal is not there. A connection that is lost later is
    /// made again.
    ///
    /// # Errors
    ///
    /// If it has been started already, cannot connect, or gets no thread.
    pub fn start(&mut self) -> Result<(), Error> {
        self.pumps.start()
    }

    /// Closes the connections. Packets that are still queued go after the next start.
    pub fn stop(&mut self) {
        self.pumps.stop();
    }
}
