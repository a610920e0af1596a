//! Single transfers on a bus that other programs use too.

use std::thread;
use std::time::{Duration, Instant};

use super::{BusController, Heard, Outcome, Slot, Transaction, Turn, Turns, fields, relay, scan};
use crate::control::{Client, was_never_read};
use crate::{Bus, Error, RtAddress, Transfer};

/// The longest list on the card. Other programs wait for its end: about 90 ms with 32 words in each message.
const LIST_MESSAGES: usize = 128;
/// How often a rest looks whether another program wants a turn.
const REST_INTERVAL: Duration = Duration::from_millis(2);
/// How often a message is offered to a controller that turns out to be ending.
const MAX_OFFERS: usize = 100;

#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
enum Route {
    Card(BusController),
    /// To a bus controller that is running.
    Relay(Client),
}

/// A bus controller for single transfers, which takes [`Turns`] with other programs.
///
/// While a [`Player`](super::Player) or a packet protocol listens for its device, it hands its messages to
/// that. It keeps its turn until another program wants one, so [`rest`](Self::rest) or drop it between transfers.
///
/// ```no_run
/// use lib1553::bc::{SharedController, Turns};
/// use lib1553::{RtAddress, Subaddress, Transfer, shared::OpenOptions};
///
/// let mut controller = SharedController::new(Turns::new("mock:lab", OpenOptions::new())?);
/// let transfer = Transfer::bc_to_rt(RtAddress::new(5)?, Subaddress::new(1)?, &[0x1111])?;
/// println!("{}", controller.attempt(transfer)?);
/// # Ok::<(), lib1553::Error>(())
/// ```
#[derive(Debug)]
pub struct SharedController {
    turns: Turns,
    /// In this order, the card is closed before the next program's turn.
    held: Option<(Route, Turn)>,
    has_surveyed: bool,
}

impl SharedController {
    /// It opens nothing until it is used.
    #[must_use]
    pub fn new(turns: Turns) -> Self {
        Self { turns, held: None, has_surveyed: false }
    }

    /// The queue that it is in.
    #[must_use]
    pub fn turns(&self) -> &Turns {
        &self.turns
    }

    /// Takes a turn now, unless it has one. The first time, `terminals` get a moment to come, as in [`Turns::open`].
    ///
    /// # Errors
    ///
    /// If the turn does not come, or the card cannot be opened.
    pub fn connect(&mut self, terminals: &[RtAddress]) -> Result<(), Error> {
        self.connect_at_once()?;
        if !std::mem::replace(&mut self.has_surveyed, true) {
            let bus = self.turns.survey(Some(terminals));
            // Without a card of its own, the bus may just have ended with its controller. The first message finds out.
            if matches!(self.held, Some((Route::Card(_), _)))
                && let Some(rival) = bus?.and_then(|bus| self.turns.rival(&bus))
            {
                self.turns.warn(&format!("{rival}; messages may collide"));
            }
        }
        Ok(())
    }

    /// Takes a turn now, unless it has one, and leaves the moment for the terminals to the first message.
    #[doc(hidden)]
    #[allow(clippy::missing_errors_doc, reason = "it is hidden")]
    pub fn connect_at_once(&mut self) -> Result<(), Error> {
        if self.held.is_some() {
            return Ok(());
        }
        let turn = self.turns.take()?;
        let route = match turn.running_controller()? {
            Some(client) => Route::Relay(client),
            None => Route::Card(BusController::new(self.turns.open_when_free()?)?),
        };
        self.held = Some((route, turn));
        Ok(())
    }

    /// Makes one transfer. Only a failure to send it at all is an error.
    ///
    /// # Errors
    ///
    /// If the turn does not come, the card fails, or the running bus controller refuses the message.
    pub fn attempt(&mut self, transaction: impl Into<Transaction>) -> Result<Outcome, Error> {
        self.attempt_some(&[transaction.into()])?.pop().ok_or(Error::Invalid("a mark is no transfer"))
    }

    /// Makes the first of `transactions`, and as many more as can follow it back to back. Gives their outcomes.
    ///
    /// # Errors
    ///
    /// Those of [`attempt`](Self::attempt). It can go on unless the error [is fatal](Error::is_fatal).
    pub fn attempt_some(&mut self, transactions: &[Transaction]) -> Result<Vec<Outcome>, Error> {
        let Some(first) = transactions.first() else { return Ok(Vec::new()) };
        self.give_way();
        let terminals: Vec<_> = first.slot.transfer().into_iter().flat_map(Transfer::terminals).collect();
        self.connect(&terminals)?;
        if let Some((Route::Card(controller), _)) = &mut self.held {
            return controller.attempt_list(&transactions[..transactions.len().min(LIST_MESSAGES)]);
        }
        let Transaction { slot, retry_bus, .. } = first;
        let mut retries = 0;
        loop {
            let last = self.try_once(Slot { retries: 0, bus: retry_bus.of_retry(slot.bus, retries), ..*slot })?;
            if retries == slot.retries || !last.conditions().intersects(slot.conditions) {
                return Ok(vec![Outcome { bus: slot.bus, ..last }.after_retries(Some(retries), *retry_bus)]);
            }
            retries += 1;
        }
    }

    /// As [`BusController::scan`].
    ///
    /// # Errors
    ///
    /// Those of [`attempt`](Self::attempt).
    pub fn scan(&mut self, buses: &[Bus]) -> Result<Vec<Heard>, Error> {
        self.connect(&[])?;
        scan::scan(buses, |slot| self.turns.check_stop().and_then(|()| self.attempt(slot)))
    }

    /// Sleeps for `time`, and gives up its turn as soon as another program wants one.
    pub fn rest(&mut self, time: Duration) {
        let since = Instant::now();
        loop {
            self.give_way();
            let left = time.saturating_sub(since.elapsed());
            if left.is_zero() {
                return;
            }
            thread::sleep(if self.held.is_some() { left.min(REST_INTERVAL) } else { left });
        }
    }

    /// How long it may be left alone before [`rest`](Self::rest) is due again.
    pub(super) fn rest_interval(&self) -> Option<Duration> {
        self.held.as_ref().map(|_| REST_INTERVAL)
    }

    fn give_way(&mut self) {
        self.held.take_if(|(_, turn)| turn.is_wanted());
    }

    fn try_once(&mut self, slot: Slot) -> Result<Outcome, Error> {
        for _ in 0..MAX_OFFERS {
            self.connect(&[])?;
            let exchanged = match &mut self.held {
                Some((Route::Relay(client), _)) => client.exchange(&relay::line_of(&slot)?),
                Some((Route::Card(controller), _)) => return controller.attempt(slot),
                None => continue,
            };
            match exchanged {
                Ok(reply) if reply.has_stopped() => {}
                Ok(reply) => {
                    let refusal = || Error::Syntax(crate::syntax::SyntaxError::new(reply.message()));
                    return fields::outcome_from(reply.fields(), &slot).ok_or_else(refusal);
                }
                Err(error) if was_never_read(&error) => {}
                Err(error) => {
                    self.held = None;
                    let cause = format!("its bus controller did not answer ({error}); the message may have been sent");
                    return Err(self.turns.refusal(cause));
                }
            }
            self.held = None;
            thread::sleep(REST_INTERVAL);
        }
        Err(self.turns.refusal("its bus controller takes no messages, and does not end"))
    }
}
