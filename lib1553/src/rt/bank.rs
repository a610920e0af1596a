//! Several terminals on one thread.

use std::time::Duration;

use super::command::Change;
use super::{Command, Event, RemoteTerminal};
use crate::control::Reply;
use crate::{Bus, Error, Health, RtAddress, Selector, Waker};

/// The selector has the time-out that counts, so each card's own may be long.
const CARD_TIMEOUT: Duration = Duration::from_secs(60);
/// Without a selector only the first card can end a wait, so the others are looked at this often.
const BLIND_WAIT: Duration = Duration::from_millis(1);

/// Terminals, each on a card of its own, that one thread serves.
#[derive(Debug)]
pub struct Bank {
    terminals: Vec<(RtAddress, RemoteTerminal)>,
    /// `None` in virtual time, where cards have no descriptors.
    selector: Option<Selector>,
    /// For each terminal, the messages and mode commands that it has told of.
    received: Vec<u64>,
    /// How many of the ready terminals have had all their events taken.
    drained: usize,
}

impl Bank {
    /// Takes running terminals, with the addresses that they answer at. From now on, a bus in lockstep waits for each.
    ///
    /// # Errors
    ///
    /// If there is none, or their cards cannot be waited for.
    pub fn new(mut terminals: Vec<(RtAddress, RemoteTerminal)>) -> Result<Self, Error> {
        if terminals.is_empty() {
            return Err(Error::Invalid("a bank needs a terminal"));
        }
        let selector = match terminals.iter_mut().map(|(_, terminal)| terminal.descriptor()).collect() {
            Err(Error::Driver(mil1553_driver::Error::Unsupported { .. })) => None,
            descriptors => Some(Selector::new(descriptors?)?),
        };
        if selector.is_some() {
            // A bus in lockstep holds only for a card that is waited for, and starting the others has ended that.
            // The answers do not matter, since every terminal is polled before the first sleep.
            for (_, terminal) in &mut terminals {
                terminal.is_ready(CARD_TIMEOUT)?;
            }
        }
        Ok(Self { received: vec![0; terminals.len()], terminals, selector, drained: 0 })
    }

    /// The first ready terminal that may still have events.
    fn next_ready(&self) -> Option<usize> {
        match &self.selector {
            Some(selector) => selector.ready().get(self.drained).copied(),
            None => Some(self.drained).filter(|&index| index < self.terminals.len()),
        }
    }

    /// The next event or error of any terminal. Each terminal's events keep their order.
    /// It does not wait for an event, but on a shared bus it may wait for the bus's process to answer.
    pub fn poll(&mut self) -> Option<(RtAddress, Result<Event, Error>)> {
        while let Some(index) = self.next_ready() {
            let (address, terminal) = &mut self.terminals[index];
            match terminal.poll().transpose() {
                Some(result) => {
                    self.received[index] += u64::from(matches!(result, Ok(Event::Received(_) | Event::Mode(_))));
                    return Some((*address, result));
                }
                None => self.drained += 1,
            }
        }
        None
    }

    /// Sleeps until there may be events, for at most `timeout`. It does not sleep before [`poll`](Self::poll) has given
    /// `None`.
    ///
    /// # Errors
    ///
    /// If a card fails or has gone.
    pub fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        // A card does not interrupt again for events that it has told of.
        if self.next_ready().is_some() {
            return Ok(());
        }
        self.drained = 0;
        match &mut self.selector {
            Some(selector) => selector.wait(timeout, |index| self.terminals[index].1.is_ready(CARD_TIMEOUT)),
            None => self.terminals[0].1.idle(timeout.min(BLIND_WAIT)),
        }
    }

    /// Ends [`idle`](Self::idle) from another thread.
    #[must_use]
    pub fn waker(&self) -> Waker {
        self.terminals[0].1.device().waker()
    }

    /// Carries out a command. Any message that begins afterwards meets the change.
    pub fn obey(&mut self, command: &Command) -> Reply {
        match self.terminals.iter().position(|(address, _)| *address == command.rt) {
            Some(index) => self.apply(index, command.change).unwrap_or_else(Reply::failure),
            None => Reply::failure(format_args!("RT {} is not one of these terminals", command.rt)),
        }
    }

    fn apply(&mut self, index: usize, change: Change) -> Result<Reply, Error> {
        let terminal = &mut self.terminals[index].1;
        match change {
            Change::Data(subaddress, words) => terminal.set_data(subaddress, &words)?,
            Change::Flags(flags) => terminal.set_flags(flags)?,
            Change::Vector(word) => terminal.set_vector_word(word)?,
            Change::Online(is_on) => Bus::BOTH.into_iter().try_for_each(|bus| terminal.set_bus_enabled(bus, is_on))?,
            Change::Status => return self.status(index),
        }
        terminal.await_writes()?;
        Ok(Reply::success("done"))
    }

    fn status(&mut self, index: usize) -> Result<Reply, Error> {
        let ((address, terminal), received) = (&mut self.terminals[index], self.received[index]);
        let (is_online, flags) = (terminal.hears_a_bus(), terminal.flags()?.names().collect::<Vec<_>>());
        let health = terminal.device().health();
        let state = if is_online { "on line" } else { "off line" };
        let shown = if flags.is_empty() { "none".into() } else { flags.join(",") };
        let reply = Reply::success(format_args!("RT {address}: {state}; flags {shown}; {received} received; {health}"));
        let reply = reply.with("role", "rt").with("rt", address.get()).with("online", is_online).with("flags", flags);
        let reply = reply.with("received", received);
        Ok(health.counters().fold(reply, |reply, (name, count)| reply.with(name, count)))
    }

    /// The health counters of each terminal's card.
    pub fn health(&self) -> impl Iterator<Item = (RtAddress, Health)> {
        self.terminals.iter().map(|(address, terminal)| (*address, terminal.device().health()))
    }

    /// Each terminal, with its address.
    pub fn terminals_mut(&mut self) -> impl Iterator<Item = (RtAddress, &mut RemoteTerminal)> {
        self.terminals.iter_mut().map(|(address, terminal)| (*address, terminal))
    }
}
