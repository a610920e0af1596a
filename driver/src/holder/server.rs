//! The holder's loop: admitting clients, answering them, and noticing when they or a card go.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};

use super::card::HeldCard;
use super::protocol::{self, Refusal, Reply, Request, Wanted, Withdrawal};
use crate::event::Event;
use crate::host::PciAddress;
use crate::vfio::{Credentials, Group};

/// How long a card stays open without a user, so that a loop of commands does not reset it each time.
const LINGER: Duration = Duration::from_secs(30);
/// How long a holder waits for its first client, and a client may stay without a channel.
const PATIENCE: Duration = Duration::from_secs(20);
/// Further clients wait in the socket's backlog.
const MAX_CLIENTS: usize = 256;
/// The longest sleep, and so the longest that a stop takes.
const TICK: Duration = Duration::from_millis(100);

/// Whom a holder serves.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    /// Whoever may open the group's node.
    Machine,
    /// Its own process. It closes a card as soon as that has no user, and runs until it is ended.
    Process,
}

struct Client {
    socket: OwnedFd,
    credentials: Credentials,
    connected: Instant,
    loan: Option<(PciAddress, u8)>,
}

impl Client {
    fn tell(&self, reply: &Reply, descriptors: &[BorrowedFd<'_>]) {
        // A client that has gone shows as such at the next poll.
        let _ = protocol::send(self.socket.as_fd(), reply, descriptors);
    }
}

/// The fields close in this order, so that a client which finds the name free finds the group free too.
pub(super) struct Holder {
    cards: Vec<HeldCard>,
    clients: Vec<Client>,
    listener: OwnedFd,
    group: Box<dyn Group>,
    scope: Scope,
    /// Raising this ends the holder.
    pub end: Arc<Event>,
    started: Instant,
    has_had_clients: bool,
}

impl Holder {
    /// Listens at `address`; for an unnamed one the kernel picks a name. `AddrInUse` if another holder is there.
    pub fn bind(address: &UnixAddr, group: Box<dyn Group>, scope: Scope) -> io::Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let listener = socket::socket(AddressFamily::Unix, SockType::SeqPacket, flags, None)?;
        socket::bind(listener.as_raw_fd(), address)?;
        socket::listen(&listener, Backlog::MAXCONN)?;
        let (cards, clients, end) = (Vec::new(), Vec::new(), Arc::new(Event::new()?));
        Ok(Self { cards, clients, listener, group, scope, end, started: Instant::now(), has_had_clients: false })
    }

    pub fn address(&self) -> io::Result<UnixAddr> {
        Ok(socket::getsockname(self.listener.as_raw_fd())?)
    }

    /// Serves until it has nothing left to hold, or `stop` returns true.
    pub fn run_until(mut self, mut stop: impl FnMut() -> bool) -> io::Result<()> {
        while !(stop() || self.end.is_raised() || self.is_deserted()) {
            self.sleep()?;
            self.watch_cards();
            self.hear_clients();
            self.close_finished_cards();
            self.admit_client();
        }
        Ok(())
    }

    fn is_deserted(&self) -> bool {
        let expects_nobody = self.has_had_clients || self.started.elapsed() > PATIENCE;
        self.scope == Scope::Machine && self.cards.is_empty() && self.clients.is_empty() && expects_nobody
    }

    fn sleep(&self) -> io::Result<()> {
        let mut fds = vec![self.end.as_fd()];
        if self.clients.len() < MAX_CLIENTS {
            fds.push(self.listener.as_fd());
        }
        fds.extend(self.clients.iter().map(|client| client.socket.as_fd()));
        for card in self.cards.iter().filter(|card| card.withdrawal.is_none()) {
            fds.extend([card.function.events().release.as_fd(), card.function.events().error.as_fd()]);
        }
        let mut fds: Vec<_> = fds.into_iter().map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        match ppoll(&mut fds, Some(TICK.into()), None) {
            Ok(_) | Err(Errno::EINTR) => Ok(()),
            Err(errno) => Err(errno.into()),
        }
    }

    fn watch_cards(&mut self) {
        for card in self.cards.iter_mut().filter(|card| card.withdrawal.is_none()) {
            let events = card.function.events();
            if events.release.is_raised() {
                withdraw(card, Withdrawal::Release, &self.clients);
            } else if events.error.is_raised() {
                withdraw(card, Withdrawal::PcieError, &self.clients);
            }
        }
    }

    fn close_finished_cards(&mut self) {
        let linger = if self.scope == Scope::Machine { LINGER } else { Duration::ZERO };
        self.cards.retain(|card| !card.is_finished(linger));
    }

    fn admit_client(&mut self) {
        if self.clients.len() >= MAX_CLIENTS {
            return;
        }
        let Ok(socket) = socket::accept4(&self.listener, SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK) else {
            return;
        };
        let Ok(credentials) = Credentials::of_peer(socket.as_fd()) else { return };
        let is_admitted = match self.scope {
            Scope::Machine => self.group.permits(&credentials),
            Scope::Process => credentials.process == std::process::id(),
        };
        let client = Client { socket, credentials, connected: Instant::now(), loan: None };
        if is_admitted {
            client.tell(&Reply::Welcome, &[]);
            self.clients.push(client);
            self.has_had_clients = true;
        } else {
            client.tell(&Reply::Refused(Refusal::NotPermitted), &[]);
        }
    }

    /// Clients are heard in the order of their coming, so the channel of one that has died is free for a later one.
    fn hear_clients(&mut self) {
        for mut client in std::mem::take(&mut self.clients) {
            let stays = match protocol::receive(client.socket.as_fd()) {
                Ok((request, descriptors)) => self.answer(&mut client, request, descriptors),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    client.loan.is_some() || client.connected.elapsed() < PATIENCE
                }
                Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                    let cause = "the process that holds the card does not understand this program; is it of an earlier release?";
                    client.tell(&Reply::Refused(Refusal::Unsupported(cause.into())), &[]);
                    false
                }
                Err(_) => false,
            };
            if stays {
                self.clients.push(client);
            } else if let Some((address, channel)) = client.loan
                && let Some(card) = self.card(address)
            {
                card.silence(channel);
                card.take_back(channel);
            }
        }
    }

    fn card(&mut self, address: PciAddress) -> Option<&mut HeldCard> {
        self.cards.iter_mut().find(|card| card.address == address)
    }

    /// False if the client is to be dropped.
    fn answer(&mut self, client: &mut Client, request: Request, mut descriptors: Vec<OwnedFd>) -> bool {
        let has_vfio = descriptors.pop().is_some_and(|node| self.group.is_container_node(&File::from(node)));
        let reply = match (request, client.loan) {
            (_, None) if !has_vfio => Reply::Refused(Refusal::NotPermitted),
            (Request::Borrow(wanted), None) => match self.lend(client, &wanted) {
                Ok(()) => return true,
                Err(refusal) => Reply::Refused(refusal),
            },
            (Request::Users(address), None) => Reply::Users(self.card(address).map_or(Vec::new(), |card| card.users())),
            (Request::End, None) => {
                self.end.raise();
                return true;
            }
            (Request::InterruptUnderWay, Some((address, _))) => {
                Reply::InterruptUnderWay(self.card(address).is_some_and(|card| card.has_interrupt_under_way()))
            }
            (Request::GiveBack, Some((address, channel))) => {
                client.loan = None;
                if let Some(card) = self.card(address) {
                    card.take_back(channel);
                }
                // Before the answer, so that the client can rely on it.
                self.close_finished_cards();
                Reply::GivenBack
            }
            _ => return false,
        };
        client.tell(&reply, &[]);
        true
    }

    fn lend(&mut self, client: &mut Client, wanted: &Wanted) -> Result<(), Refusal> {
        // A card that has had an error may just have lost its last user, and opening it anew resets it.
        self.close_finished_cards();
        let index = match self.cards.iter().position(|card| card.address == wanted.address) {
            Some(index) => index,
            None => {
                let function = self.group.open(wanted.address).map_err(Refusal::CannotOpen)?;
                self.cards.push(HeldCard::new(wanted.address, function));
                self.cards.len() - 1
            }
        };
        let card = &mut self.cards[index];
        let (mode, event) = card.lend(wanted, client.credentials.process)?;
        client.loan = Some((wanted.address, wanted.channel));
        let regions = card.function.regions();
        client.tell(&Reply::Lent { regions: regions.table, mode }, &[regions.file.as_fd(), event.as_fd()]);
        Ok(())
    }
}

/// Tells a card's clients to give it up, and stops their chips, since a client may be slow to listen.
fn withdraw(card: &mut HeldCard, withdrawal: Withdrawal, clients: &[Client]) {
    card.withdrawal = Some(withdrawal);
    for client in clients.iter().filter(|client| client.loan.is_some_and(|(address, _)| address == card.address)) {
        client.tell(&Reply::Withdrawn(withdrawal), &[]);
    }
    for user in card.users() {
        card.silence(user.channel);
    }
}

impl Drop for Holder {
    fn drop(&mut self) {
        for card in self.cards.iter_mut().filter(|card| card.withdrawal.is_none()) {
            withdraw(card, Withdrawal::HolderEnded, &self.clients);
        }
    }
}
