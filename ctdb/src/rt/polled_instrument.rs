//! Packet queues on top of the polled terminal, as a boot program would keep them.

use std::time::Duration;

use lib1553::{Device, HardwareFault};
use mil1553_transport::Account;

use super::instrument::Contents;
use super::{Activity, Config, Instrument, PolledTerminal};
use crate::lane::QueueCloser;
use crate::{Channel, Error, Event};

/// Activities that one service handles, so that a card with a standing fault cannot hold the thread.
const MAX_ACTIVITIES: usize = 1024;

#[derive(Debug)]
pub(crate) struct PolledInstrument {
    terminal: PolledTerminal,
    pub instrument: Instrument,
    pub fault: Option<HardwareFault>,
    /// What the card is offering.
    block: Contents,
    chain: Vec<u8>,
    /// None until it has been started.
    polled_at: Option<Duration>,
    _queue_closer: QueueCloser,
}

impl PolledInstrument {
    pub fn new(device: Device, config: &Config) -> Result<Self, Error> {
        let (instrument, queue_closer) = Instrument::new(config, true)?;
        Ok(Self {
            terminal: PolledTerminal::new(device, config)?,
            instrument,
            fault: None,
            block: Contents::default(),
            chain: Vec::with_capacity(config.layout.block_octets()),
            polled_at: None,
            _queue_closer: queue_closer,
        })
    }

    /// Starts the terminal if need be, and polls it.
    pub fn service(&mut self) -> Result<(), Error> {
        if self.polled_at.is_none() {
            self.terminal.start()?;
        }
        for _ in 0..MAX_ACTIVITIES {
            let Some(activity) = self.terminal.query()? else { break };
            let now = self.terminal.now()?;
            match activity {
                Activity::Command(message) => self.instrument.accept_command(&message),
                Activity::TelemetryEnd => self.end_block(now)?,
                Activity::Event(event) => {
                    if let Event::Hardware { fault, .. } = event {
                        self.fault.get_or_insert(fault);
                    }
                    self.instrument.report(event, now.saturating_sub(self.polled_at.unwrap_or(now)));
                }
            }
        }
        self.polled_at = Some(self.terminal.now()?);
        Ok(())
    }

    fn end_block(&mut self, now: Duration) -> Result<(), Error> {
        self.instrument.count_block(self.block);
        self.block = self.instrument.fill_block(now, &mut self.chain);
        if self.chain.is_empty() { Ok(()) } else { self.terminal.send_telemetry(&self.chain) }
    }

    pub fn telemetry_account(&self) -> Account {
        self.instrument.telemetry_account(self.terminal.link.may_be_taken(Channel::Telemetry).then_some(self.block))
    }
}
