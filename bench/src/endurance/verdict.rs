//! Holds the ends' accounts against the comparison of what arrived with what was sent.

use anyhow::{Context, Result, ensure};
use mil1553_transport::Cause;
use mil1553_transport::rig::Books;

/// Checks in a row that may find packets waiting and none delivered.
const PATIENCE: u32 = 10;
/// CTDB's terminal takes a telecommand for delivered if it hears no retry. When it is wrong, only the receiver knows.
const CONFIRMED_BY_SILENCE: &str = "cmd_tx";

pub fn name(books: &Books) -> String {
    let stream = books.sender.stream();
    books.rt.map_or(stream.into(), |rt| format!("{stream} of RT {rt}"))
}

/// The most packets that the accounts say can be missing.
pub fn admitted(books: &Books) -> u64 {
    let senders = books.sender.with_all(books.former_senders);
    // Only the receiver can tell of packets that nobody acknowledges.
    let unacknowledged = senders.of(Cause::Unacknowledged);
    let missed = books.receiver.map_or(unacknowledged, |receiver| receiver.lost() + receiver.possibly_lost());
    let unnoticed = if unacknowledged > 0 { missed } else { wrongly_confirmed(books) };
    senders.harmed() + books.former_senders.unsettled() + unnoticed
}

/// The most packets that the protocol lets the sender count as delivered, although they were lost.
fn wrongly_confirmed(books: &Books) -> u64 {
    let receiver = books.receiver.filter(|receiver| receiver.stream() == CONFIRMED_BY_SILENCE);
    receiver.map_or(0, |receiver| receiver.of(Cause::Missed))
}

fn describe(books: &Books) -> String {
    let Books { tally, sender, former_senders, receiver, .. } = books;
    let receiver = receiver.map_or(String::new(), |receiver| format!("\nreceiver: {receiver}"));
    format!("{}: {tally:?}\nsender: {sender}\nformer senders: {former_senders}{receiver}", name(books))
}

/// Follows the books of one stream.
///
/// A loss has to be admitted between the check before the one that finds it and the check after. Otherwise the doubts
/// of a whole day, about packets that did arrive, would cover it.
#[derive(Debug, Default)]
pub struct Auditor {
    /// The totals at the last check.
    lost: u64,
    admitted: u64,
    delivered: u64,
    /// What the last check found admitted and not lost, and lost and not admitted.
    credit: u64,
    debt: u64,
    idle_checks: u32,
}

impl Auditor {
    /// Checks what has to hold at any time.
    pub fn check(&mut self, books: &Books) -> Result<()> {
        self.follow(books).with_context(|| describe(books))
    }

    /// Checks the books of a stream that has run empty.
    pub fn close(mut self, books: &Books) -> Result<()> {
        let books = Books { tally: books.tally.settled(), ..*books };
        self.follow(&books).and_then(|()| self.balance(&books)).with_context(|| describe(&books))
    }

    fn follow(&mut self, books: &Books) -> Result<()> {
        let tally = books.tally;
        ensure!(tally.duplicated == 0, "a packet arrived twice");
        ensure!(tally.corrupt == 0, "a packet arrived that was never sent");
        ensure!(tally.reordered == 0, "a packet was overtaken");
        ensure!(books.sender.taken_in() + books.former_senders.taken_in() == tally.sent, "the sender has miscounted");
        let has_counted = books.receiver.is_none_or(|receiver| receiver.delivered == tally.delivered);
        ensure!(has_counted, "the receiver has miscounted");

        let newly_lost = tally.lost.saturating_sub(self.lost);
        let newly_admitted = admitted(books).saturating_sub(self.admitted);
        let spare = newly_admitted.checked_sub(self.debt).context("a packet was lost, and no account says so")?;
        let uncovered = newly_lost.saturating_sub(self.credit);
        self.credit = spare.saturating_sub(uncovered);
        self.debt = uncovered.saturating_sub(spare);
        self.lost = tally.lost;
        self.admitted = admitted(books);

        let is_idle = tally.delivered == self.delivered && books.sender.unsettled() > 0;
        self.idle_checks = if is_idle { self.idle_checks + 1 } else { 0 };
        self.delivered = tally.delivered;
        ensure!(self.idle_checks < PATIENCE, "the stream stands still");
        Ok(())
    }

    fn balance(&self, books: &Books) -> Result<()> {
        let (tally, senders) = (books.tally, books.sender.with_all(books.former_senders));
        ensure!(self.debt == 0, "a packet was lost, and no account says so");
        let vouched_for = senders.delivered.saturating_sub(wrongly_confirmed(books));
        ensure!(vouched_for <= tally.delivered, "the sender vouches for a packet that did not arrive");
        ensure!(senders.lost() + senders.pending <= tally.lost, "a packet arrived that the sender says did not");
        let missed = books.receiver.map_or(0, |receiver| receiver.lost());
        ensure!(missed <= tally.lost, "a packet arrived that the receiver says did not");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use mil1553_ccsds::Ledger;
    use mil1553_transport::Account;

    use super::*;

    /// A sender and a receiver whose accounts the test writes.
    struct Stream {
        ledger: Ledger,
        sender: Account,
        receiver: Account,
        auditor: Auditor,
    }

    impl Stream {
        fn new() -> Self {
            let account = Account::new("tm");
            Self { ledger: Ledger::new(16), sender: account, receiver: account, auditor: Auditor::default() }
        }

        /// The sender counts the packet under `cause`, or else as delivered.
        fn send(&mut self, packet: u8, cause: Option<Cause>) -> &mut Self {
            self.ledger.sent(&[packet]);
            self.sender = cause.map_or(self.sender.with_delivered(1), |cause| self.sender.with_loss(cause, 1));
            self
        }

        fn arrive(&mut self, packet: u8) -> &mut Self {
            self.ledger.arrived(&[packet]);
            self.receiver.delivered += 1;
            self
        }

        fn books(&self) -> Books {
            Books::new(self.ledger.tally(), self.sender, self.receiver)
        }

        fn check(&mut self) -> &mut Self {
            self.auditor.check(&self.books()).unwrap();
            self
        }

        fn complaint(&mut self) -> String {
            let verdict = std::mem::take(&mut self.auditor).close(&self.books());
            verdict.err().map_or(String::new(), |error| error.root_cause().to_string())
        }
    }

    const SILENT_LOSS: &str = "a packet was lost, and no account says so";

    #[test]
    fn a_loss_passes_only_if_it_is_admitted() {
        assert_eq!(Stream::new().send(1, Some(Cause::Unconfirmed)).send(2, None).arrive(2).complaint(), "");
        assert_eq!(Stream::new().send(1, None).send(2, None).arrive(2).complaint(), SILENT_LOSS);
    }

    #[test]
    fn without_acknowledgements_the_receiver_has_to_admit_it() {
        for (missed, complaint) in [(0, SILENT_LOSS), (1, ""), (2, "a packet arrived that the receiver says did not")] {
            let mut stream = Stream::new();
            stream.receiver.lose(Cause::Missed, missed);
            assert_eq!(stream.send(1, Some(Cause::Unacknowledged)).complaint(), complaint);
        }
    }

    #[test]
    fn only_where_silence_confirms_may_the_receiver_alone_admit_a_loss() {
        for (name, missed, complaint) in [("tm", 1, SILENT_LOSS), ("cmd_tx", 0, SILENT_LOSS), ("cmd_tx", 1, "")] {
            let mut stream = Stream { receiver: Account::new(name).with_loss(Cause::Missed, missed), ..Stream::new() };
            assert_eq!(stream.send(1, None).complaint(), complaint);
        }
    }

    #[test]
    fn an_old_doubt_covers_no_new_loss() {
        let mut stream = Stream::new();
        stream.send(1, Some(Cause::Unconfirmed)).arrive(1).check().check();
        assert_eq!(stream.send(2, None).complaint(), SILENT_LOSS);
    }

    #[test]
    fn no_account_excuses_a_packet_that_is_repeated_changed_or_overtaken() {
        for (arrivals, complaint) in [
            ([1, 1], "a packet arrived twice"),
            ([1, 3], "a packet arrived that was never sent"),
            ([2, 1], "a packet was overtaken"),
        ] {
            let mut stream = Stream::new();
            stream.send(1, Some(Cause::Unconfirmed)).send(2, Some(Cause::Unconfirmed));
            assert_eq!(stream.arrive(arrivals[0]).arrive(arrivals[1]).complaint(), complaint);
        }
    }

    #[test]
    fn a_wrong_account_fails() {
        let complaint = Stream::new().send(1, Some(Cause::Missed)).arrive(1).complaint();
        assert_eq!(complaint, "a packet arrived that the sender says did not");
        let mut stream = Stream::new();
        stream.sender.pending += 1;
        assert_eq!(stream.complaint(), "the sender has miscounted");
        let mut stream = Stream::new();
        stream.receiver.delivered += 1;
        assert_eq!(stream.complaint(), "the receiver has miscounted");
    }

    #[test]
    fn a_stream_that_stands_still_fails() {
        let mut stream = Stream::new();
        stream.ledger.sent(&[1]);
        stream.sender.pending += 1;
        let books = stream.books();
        let passed = (0..2 * PATIENCE).take_while(|_| stream.auditor.check(&books).is_ok()).count();
        assert_eq!(passed as u32, PATIENCE - 1);
    }
}
