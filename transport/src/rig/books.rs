//! What the ends say of a stream, beside what became of it.

use lib1553::RtAddress;
use mil1553_ccsds::Tally;

use crate::Account;

/// The accounts of one stream of a simulation, and the comparison that owes nothing to them.
#[derive(Debug, Clone, Copy)]
pub struct Books {
    /// The terminal, unless the stream is that of all.
    pub rt: Option<RtAddress>,
    /// What arrived, against what was sent.
    pub tally: Tally,
    /// The account of the sender that is running.
    pub sender: Account,
    /// The last accounts of the senders that were switched off. What was pending in them is gone.
    pub former_senders: Account,
    /// The accounts of all its receivers. None for one terminal's part of a stream that is received as a whole.
    pub receiver: Option<Account>,
}

impl Books {
    /// The books of a stream whose sender has never been switched off.
    pub fn new(tally: Tally, sender: Account, receiver: Account) -> Self {
        Self { rt: None, tally, sender, former_senders: Account::new(sender.stream()), receiver: Some(receiver) }
    }

    /// The books of the whole stream that `receiver` gets from the terminals of these `parts`.
    pub fn of_all(parts: &[Self], receiver: Account) -> Self {
        let nothing = Account::new(receiver.stream());
        Self {
            rt: None,
            tally: parts.iter().map(|part| part.tally).sum(),
            sender: parts.iter().map(|part| part.sender).fold(nothing, Account::with_all),
            former_senders: parts.iter().map(|part| part.former_senders).fold(nothing, Account::with_all),
            receiver: Some(receiver),
        }
    }
}
