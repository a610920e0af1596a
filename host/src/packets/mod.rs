//! Either end of any packet protocol, as `send` and `receive`.

mod carrier;
mod open;

use std::collections::HashMap;
use std::os::fd::OwnedFd;
use std::sync::Mutex;
use std::time::Duration;

use mil1553_ccsds::Packet;
use mil1553_transport::{Account, Cause, Stream};

pub use self::carrier::Arrival;
use self::carrier::{Carrier, Delivery};
pub use self::open::{Protocol, Settings, Side};
use crate::served::Served;
use crate::{Error, Kind, Port, lock};

/// How long closing waits for the next packet to be taken. The slowest profiles take one a second.
const CLOSING_PATIENCE: Duration = Duration::from_secs(3);

/// One end of a packet protocol. Dropping it leaves the bus at once, and says nothing of packets that had not left.
pub struct PacketEnd {
    served: Served<Carrier>,
    inputs: Vec<Stream>,
    /// The stream that it sends unless told otherwise.
    usual_input: &'static str,
    /// For each account, how many of its losses an error has told of.
    told: Mutex<HashMap<&'static str, u64>>,
    /// Keeps a second caller from going on before the last packets are in the queue.
    leaving: Mutex<()>,
}

impl PacketEnd {
    /// Starts the protocol.
    ///
    /// # Errors
    ///
    /// If the profile is wrong, the card cannot be had, or another bus controller is running on it.
    pub fn open(port: &Port, settings: &Settings) -> Result<Self, Error> {
        let _time = port.hold_time();
        let (end, server) = settings.open(port)?;
        let inputs = end.inputs();
        let usual_input = if settings.side == Side::Controller { "tc" } else { "tm" };
        let served = Served::start(Carrier::new(end), server)?;
        Ok(Self { served, inputs, usual_input, told: Mutex::default(), leaving: Mutex::default() })
    }

    /// Queues a packet, and waits for at most `timeout` for room. Without a `stream`, it is `tc` or `tm`.
    ///
    /// # Errors
    ///
    /// If the octets are not one packet that the stream can carry, or [`Kind::Timeout`]. The packet is not sent then.
    pub fn send(&self, stream: Option<&str>, octets: &[u8], timeout: Duration) -> Result<(), Error> {
        let stream = self.input(stream.unwrap_or(self.usual_input))?;
        let packet = Packet::new(octets).and_then(|packet| packet.at_most(stream.limit)).map_err(Error::invalid)?;
        let offer = |carrier: &mut Carrier| {
            let rejected = |carrier: &Carrier| total(&carrier.end.accounts(), |account| account.of(Cause::Rejected));
            let before = rejected(carrier);
            let is_taken = carrier.end.offer(stream.name, packet);
            if rejected(carrier) > before {
                *lock(&self.told).entry(stream.account).or_default() += 1;
                return Err(Error::invalid("the profile has no block to the packet's terminal that can hold it"));
            }
            Ok(is_taken.then_some(()))
        };
        let no_room = || Error::new(Kind::Timeout, format_args!("the queue of {} is still full", stream.name));
        self.served.retry(timeout, offer)?.ok_or_else(no_room)
    }

    /// The oldest packet, or `None` if none comes within `timeout`.
    ///
    /// # Errors
    ///
    /// [`Kind::Lost`] when packets from the other end are known to be lost, after which it goes on.
    pub fn receive(&self, timeout: Duration) -> Result<Option<Arrival>, Error> {
        match self.served.next(timeout)? {
            Some(Delivery::Packet(arrival)) => Ok(Some(arrival)),
            Some(Delivery::Loss(account, packets)) => {
                *lock(&self.told).entry(account.stream()).or_default() += packets;
                Err(Error::new(Kind::Lost, format_args!("{packets} packets were lost; {account}")))
            }
            None => Ok(None),
        }
    }

    /// Waits for at most `timeout` until the other end has taken every packet that was sent.
    ///
    /// # Errors
    ///
    /// [`Kind::Timeout`], or [`Kind::Lost`] if packets that it sent were lost or may have been. A loss is told once.
    pub fn flush(&self, timeout: Duration) -> Result<(), Error> {
        let is_flushed = self.await_delivery(timeout, 0)?;
        let mut accounts = self.accounts()?;
        accounts.retain(|account| self.sends(account));
        if !is_flushed {
            return Err(Error::new(Kind::Timeout, format_args!("not all have been taken; {}", listed(&accounts))));
        }
        self.tell_losses(&accounts, 0)
    }

    /// What has become of the packets of each stream. One that waits for [`receive`](Self::receive) is delivered.
    ///
    /// # Errors
    ///
    /// What has ended it.
    pub fn accounts(&self) -> Result<Vec<Account>, Error> {
        self.served.with(|carrier| Ok(carrier.end.accounts()))
    }

    /// A descriptor that can be read while [`receive`](Self::receive) has something to give at once.
    ///
    /// # Errors
    ///
    /// If the system gives none.
    pub fn descriptor(&self) -> Result<OwnedFd, Error> {
        self.served.descriptor()
    }

    /// Sends what is queued, for as long as the other end takes it.
    ///
    /// # Errors
    ///
    /// What has ended it, or if the wait is interrupted. Packets that stay are no error yet.
    pub fn linger(&self) -> Result<(), Error> {
        loop {
            let unsent = self.unsent(&self.accounts()?);
            let has_moved = self.await_delivery(CLOSING_PATIENCE, unsent)?;
            if !has_moved || self.await_delivery(Duration::ZERO, 0)? {
                return Ok(());
            }
        }
    }

    /// Finishes the handshakes under way and leaves the bus. The packets that it has received can still be read, and
    /// then every call fails, but for this one and [`discard`](Self::discard).
    ///
    /// # Errors
    ///
    /// [`Kind::Lost`] if a packet has not left, or there are losses that no error has told of. Or what had ended it.
    pub fn stop(&self) -> Result<(), Error> {
        let _leaving = lock(&self.leaving);
        let result = match self.served.take() {
            Ok(carrier) => self.wind_down(carrier),
            Err(error) if error.kind == Kind::Closed => return Ok(()),
            Err(error) => Err(error),
        };
        // The result has told of the losses.
        self.served.events().retain(|delivery| matches!(delivery, Delivery::Packet(_)));
        self.served.events().end(Error::closed());
        result
    }

    fn wind_down(&self, mut carrier: Carrier) -> Result<(), Error> {
        let wound_down = carrier.end.wind_down();
        carrier.deliver_rest(self.served.events());
        wound_down?;
        let accounts = carrier.end.accounts();
        self.tell_losses(&accounts, self.unsent(&accounts))?;
        carrier.end.hardware_fault().map_or(Ok(()), |fault| Err(Error::new(Kind::Hardware, fault)))
    }

    /// Leaves the bus at once unless it has, and gives the packets that were received and never read.
    pub fn discard(&self) -> Vec<Arrival> {
        let _leaving = lock(&self.leaving);
        drop(self.served.take());
        self.served.events().retain(|delivery| matches!(delivery, Delivery::Packet(_)));
        let mut unread = Vec::new();
        while let Ok(Some(Delivery::Packet(arrival))) = self.served.events().take(Duration::ZERO) {
            unread.push(arrival);
        }
        self.served.close();
        unread
    }

    fn input(&self, name: &str) -> Result<Stream, Error> {
        self.inputs.iter().copied().find(|stream| stream.name == name).ok_or_else(|| {
            let names: Vec<_> = self.inputs.iter().map(|stream| stream.name).collect();
            Error::invalid(format_args!("this end sends no stream {name:?}; it has {names:?}"))
        })
    }

    fn sends(&self, account: &Account) -> bool {
        self.inputs.iter().any(|stream| stream.account == account.stream())
    }

    fn unsent(&self, accounts: &[Account]) -> u64 {
        total(accounts, |account| if self.sends(account) { account.unsettled() } else { 0 })
    }

    /// Whether all have been delivered, or fewer than `fewer_than` are left, within `timeout`.
    fn await_delivery(&self, timeout: Duration, fewer_than: u64) -> Result<bool, Error> {
        let is_done = |carrier: &mut Carrier| {
            let unsent = self.unsent(&carrier.end.accounts());
            Ok((unsent < fewer_than || carrier.end.has_delivered()).then_some(()))
        };
        Ok(self.served.retry(timeout, is_done)?.is_some())
    }

    fn tell_losses(&self, accounts: &[Account], unsent: u64) -> Result<(), Error> {
        let mut told = lock(&self.told);
        let mut untold = unsent;
        for account in accounts {
            let before = told.insert(account.stream(), account.harmed()).unwrap_or_default();
            untold += account.harmed().saturating_sub(before);
        }
        if untold == 0 {
            return Ok(());
        }
        let what = format!("{untold} packets did not arrive, or may not have; {}", listed(accounts));
        Err(Error::new(Kind::Lost, what))
    }
}

fn total(accounts: &[Account], count: impl Fn(&Account) -> u64) -> u64 {
    accounts.iter().map(count).sum()
}

fn listed(accounts: &[Account]) -> String {
    let used = accounts.iter().filter(|account| account.taken_in() > 0);
    used.map(Account::to_string).collect::<Vec<_>>().join("; ")
}
