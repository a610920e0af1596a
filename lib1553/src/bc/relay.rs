//! Sending the messages that other programs hand to a running bus controller.

use std::fmt;
use std::path::Path;

use super::command::Change;
use super::{Command, Outcome, OutcomeFields, Slot};
use crate::control::{Caller, Inbox, Reply};
use crate::{Error, Waker};

/// The command that hands over one try at `slot`.
pub(super) fn line_of(slot: &Slot) -> Result<String, Error> {
    let transfer = slot.transfer.ok_or(Error::Invalid("a mark is no transfer"))?;
    let second = transfer.transmit_command().map(|second| format!(",{:04X}", second.bits())).unwrap_or_default();
    let data: String = transfer.data().iter().map(|word| format!(" {word:04X}")).collect();
    Ok(format!("relay --bus {} --command {:04X}{second}{data}", slot.bus, transfer.command().bits()))
}

/// A caller whose message is with the card. However that ends, the caller is not told that it was never sent.
#[derive(Debug)]
pub(super) struct Sender(pub Option<Caller>);

impl Sender {
    pub fn tell(mut self, outcome: &Outcome) {
        let reply = match outcome.failure() {
            None => Reply::success(outcome),
            Some(cause) => Reply::failure(format_args!("{}: {cause}{}", outcome.request(), outcome.retries())),
        };
        if let Some(caller) = self.0.take() {
            caller.reply(reply.with_all(OutcomeFields::of(outcome)));
        }
    }

    /// The message was not sent after all.
    pub fn dismiss(mut self) {
        self.0 = None;
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        let cause = "the running bus controller has ended, and the message may have been sent";
        if let Some(caller) = self.0.take() {
            caller.reply(Reply::failure(cause));
        }
    }
}

/// Takes the messages of [`SharedController`](super::SharedController)s, for a protocol that has the bus.
#[derive(Debug)]
pub struct Relay {
    /// Dropped before the inbox, which waits until it has been told.
    under_way: Option<Sender>,
    inbox: Inbox<Command>,
    owner: &'static str,
}

impl Relay {
    /// Listens at the [socket of a turn](super::Turn::socket). `owner` is the protocol's command, such as `sdbp`.
    ///
    /// # Errors
    ///
    /// Those of [`Inbox::listen`].
    pub fn listen(path: &Path, waker: Waker, owner: &'static str) -> Result<Self, Error> {
        let mut inbox = Inbox::new(waker, Command::read);
        inbox.listen(path)?;
        Ok(Self { under_way: None, inbox, owner })
    }

    /// The next message that `check` has no objection to. There is none until the last one is [finished](Self::finish).
    pub fn next<E: fmt::Display>(&mut self, mut check: impl FnMut(&Slot) -> Result<(), E>) -> Option<Slot> {
        while self.under_way.is_none() {
            let (Command(change), caller) = self.inbox.take()?;
            let owner =
                format!("`mil1553 {0} bc` is the bus controller; `mil1553 {0} control` commands it", self.owner);
            let reply = match change {
                Change::Relay(slot) => match check(&slot) {
                    Ok(()) => {
                        self.under_way = Some(Sender(Some(caller)));
                        return Some(slot);
                    }
                    Err(cause) => Reply::failure(cause),
                },
                Change::Status => Reply::success(owner).with("role", "bc").with("protocol", self.owner),
                _ => Reply::failure(owner),
            };
            caller.reply(reply);
        }
        None
    }

    /// Tells the sender what became of its message.
    pub fn finish(&mut self, outcome: &Outcome) {
        if let Some(sender) = self.under_way.take() {
            sender.tell(outcome);
        }
    }

    /// Tells the sender that its message will never be sent here, because this bus controller is ending.
    pub fn give_back(&mut self) {
        if let Some(sender) = self.under_way.take() {
            sender.dismiss();
        }
    }
}
