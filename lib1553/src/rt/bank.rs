//! Several terminals on one thread.

use std::time::Duration;

use super::{Command, Event, RemoteTerminal};
use crate::control::Reply;
use crate::{Error, Health, RtAddress, Selector, Waker};

/// The selector has the time-out that counts, so each card's own may be long.
const CARD_TIMEOUT: Duration = Duration::from_secs(60);

/// Terminals, each on a card of its own, that one thread serves. It is for hardware and shared buses.
#[derive(Debug)]
pub struct Bank {
    terminals: Vec<(RtAddress, RemoteTerminal)>,
    selector: Selector,
    /// How many of the selector's ready terminals have had all their events taken.
    drained: usize,
}

impl Bank {
    /// Takes running terminals, with the addresses that they answer at.
    ///
    /// # Errors
    ///
    /// If there is none, or a card has no descriptor.
    pub fn new(mut terminals: Vec<(RtAddress, RemoteTerminal)>) -> Result<Self, Error> {
        if terminals.is_empty() {
            return Err(Error::Invalid("a bank needs a terminal"));
        }
        let descriptors = terminals.iter_mut().map(|(_, terminal)| terminal.descriptor()).collect::<Result<_, _>>()?;
        Ok(Self { terminals, selector: Selector::new(descriptors)?, drained: 0 })
    }

    /// The next event or error of any terminal. It never waits. Each terminal's events keep their order.
    pub fn poll(&mut self) -> Option<(RtAddress, Result<Event, Error>)> {
        while let Some(&index) = self.selector.ready().get(self.drained) {
            let (address, terminal) = &mut self.terminals[index];
            match terminal.poll().transpose() {
                Some(result) => return Some((*address, result)),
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
        if self.drained < self.selector.ready().len() {
            return Ok(());
        }
        self.drained = 0;
        self.selector.wait(timeout, |index| self.terminals[index].1.is_ready(CARD_TIMEOUT))
    }

    /// Ends [`idle`](Self::idle) from another thread.
    #[must_use]
    pub fn waker(&self) -> Waker {
        self.terminals[0].1.device().waker()
    }

    /// Carries out a command.
    pub fn obey(&mut self, command: &Command) -> Reply {
        let Some((_, terminal)) = self.terminals.iter_mut().find(|(address, _)| *address == command.rt) else {
            return Reply::failure(format_args!("RT {} is not one of these terminals", command.rt));
        };
        match command.apply(terminal) {
            Ok(()) => Reply::success("done"),
            Err(error) => Reply::failure(error),
        }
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
