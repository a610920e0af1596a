//! A card that a holder has open, and the channels of it that are lent.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::protocol::{Refusal, User, Wanted, Withdrawal};
use super::relay::Relay;
use crate::board::Wiring;
use crate::event::Event;
use crate::host::PciAddress;
use crate::vfio::Function;
use crate::{InterruptMode, doorbell};

pub(super) struct HeldCard {
    pub address: PciAddress,
    relay: Option<Relay>,
    pub function: Arc<dyn Function>,
    loans: Vec<(User, Option<Wiring>)>,
    idle_since: Instant,
    /// Why no channel is lent any more. The card is closed once all have come back.
    pub withdrawal: Option<Withdrawal>,
}

impl HeldCard {
    pub fn new(address: PciAddress, function: Arc<dyn Function>) -> Self {
        Self { address, relay: None, function, loans: Vec::new(), idle_since: Instant::now(), withdrawal: None }
    }

    pub fn users(&self) -> Vec<User> {
        self.loans.iter().map(|(user, _)| *user).collect()
    }

    /// Gives the interrupt mode in force, and the eventfd that tells the channel of an interrupt.
    pub fn lend(&mut self, wanted: &Wanted, process: u32) -> Result<(InterruptMode, Arc<Event>), Refusal> {
        if let Some(withdrawal) = self.withdrawal {
            return Err(Refusal::Withdrawn(withdrawal));
        }
        if let Some((user, _)) = self.loans.iter().find(|(user, _)| user.channel == wanted.channel) {
            return Err(Refusal::InUse(*user));
        }
        let event = Event::new().map_err(|error| Refusal::Unsupported(format!("cannot create an eventfd: {error}")))?;
        let event = Arc::new(event);
        let relay = self.relay_for(wanted).map_err(Refusal::Unsupported)?;
        relay.add(wanted.channel, Arc::clone(&event));
        let mode = relay.mode();
        self.loans.push((User { channel: wanted.channel, process }, wanted.wiring));
        Ok((mode, event))
    }

    /// The card's first user decides how it interrupts.
    fn relay_for(&mut self, wanted: &Wanted) -> Result<&Relay, String> {
        if self.loans.is_empty() {
            let mode = self.choose_mode(wanted)?;
            self.relay.take_if(|relay| relay.mode() != mode || !relay.suits(wanted.wiring));
            if self.relay.is_none() {
                self.relay = Some(self.start_relay(mode, wanted.wiring)?);
            }
        }
        match &self.relay {
            Some(relay) if wanted.mode != InterruptMode::Auto && wanted.mode != relay.mode() => {
                Err(format!("its channels share one interrupt, which is already set to {}", relay.mode()))
            }
            Some(relay) if relay.suits(wanted.wiring) => Ok(relay),
            _ => Err("its channels share one interrupt, which another user's board description has otherwise".into()),
        }
    }

    fn choose_mode(&self, wanted: &Wanted) -> Result<InterruptMode, String> {
        let asked = if wanted.mode == InterruptMode::Auto { wanted.boards_mode } else { wanted.mode };
        let modes = self.function.interrupt_modes();
        modes.iter().copied().find(|&mode| asked == mode || asked == InterruptMode::Auto).ok_or_else(|| {
            let modes: Vec<_> = modes.iter().map(ToString::to_string).collect();
            format!("the card has no {asked} interrupt; it can use: {}", modes.join(", "))
        })
    }

    fn start_relay(&self, mode: InterruptMode, wiring: Option<Wiring>) -> Result<Relay, String> {
        if let Some(wiring) = wiring {
            let regions = self.function.regions();
            let msix = regions.msix_spans().unwrap_or_default();
            if let Some(span) = wiring.written_spans().find(|span| msix.iter().any(|kept| kept.overlaps(*span))) {
                return Err(format!("its board description puts registers over the MSI-X table, in BAR {}", span.bar));
            }
            // If the description does not fit the card in another way, the client finds out and says how.
            let _ = wiring.silence_running(regions);
        }
        self.function.set_interrupt(mode)?;
        Relay::start(Arc::clone(&self.function), mode, wiring)
            .map_err(|error| format!("cannot start a thread: {error}"))
    }

    pub fn has_interrupt_under_way(&self) -> bool {
        self.relay.as_ref().is_some_and(Relay::has_interrupt_under_way)
    }

    /// Stops a lent channel's chip, for a client that has not done so itself.
    pub fn silence(&self, channel: u8) {
        let regions = self.function.regions();
        // A chip that cannot be reached cannot be stopped either.
        let _ = match self.loans.iter().find(|(user, _)| user.channel == channel) {
            Some((_, Some(wiring))) => wiring.silence(regions, channel),
            Some((_, None)) => doorbell::silence(regions),
            None => Ok(()),
        };
    }

    pub fn take_back(&mut self, channel: u8) {
        self.loans.retain(|(user, _)| user.channel != channel);
        if let Some(relay) = &self.relay {
            relay.remove(channel);
        }
        self.idle_since = Instant::now();
    }

    /// Whether it is time to close it.
    pub fn is_finished(&self, linger: Duration) -> bool {
        self.loans.is_empty() && (self.withdrawal.is_some() || self.idle_since.elapsed() >= linger)
    }
}
