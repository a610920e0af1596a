//! A server's sockets, and the one place where it sleeps.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::sync::Arc;

use nix::errno::Errno;
use nix::poll::PollTimeout;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::eventfd::EventFd;
use nix::sys::socket::{self, MsgFlags, SockFlag, SockType};

use super::folder::Claim;
use super::{Alarms, Endpoint, Port, ivshmem, port};
use crate::{Error, Waker};

const MAX_QUESTION_BYTES: usize = 1 << 10;
pub(super) const MAX_ANSWER_BYTES: usize = 64 << 10;
/// Connections that have not asked yet. One more pushes out the oldest.
const MAX_CALLERS: usize = 64;
const EVENTS_AT_ONCE: usize = 64;

/// What an epoll event is about. A card's socket has the card's number, which is lower.
mod token {
    pub const CARD_LISTENER: u64 = 1 << 32;
    pub const QUESTION_LISTENER: u64 = CARD_LISTENER + 1;
    pub const CALLER: u64 = CARD_LISTENER + 2;
    /// A doorbell, a timer or a waker: nothing to do but wake up.
    pub const WAKE: u64 = CARD_LISTENER + 3;
}

/// Something that a server has to act on, besides requests in mailboxes.
pub enum Event {
    /// A client has connected, and its card has this number.
    Attached(u32, Port),
    /// The client of this card has gone. Its port is to be given to [`Hub::release`].
    Left(u32),
    /// A program of the first release asks.
    Asked(Question),
}

/// A command as the first release sends it.
pub struct Question {
    text: Option<String>,
    caller: OwnedFd,
}

impl Question {
    /// The line, unless it was too long or not UTF-8.
    #[must_use]
    pub fn text(&self) -> Option<&str> {
        self.text.as_deref()
    }

    /// Answers and hangs up.
    pub fn answer(self, text: &str) {
        let bytes = &text.as_bytes()[..text.len().min(MAX_ANSWER_BYTES)];
        // A caller that has not waited needs no answer.
        let _ = socket::send(self.caller.as_raw_fd(), bytes, MsgFlags::MSG_NOSIGNAL | MsgFlags::MSG_DONTWAIT);
    }
}

/// The listening end of a bus. No client can make it block.
pub struct Hub {
    epoll: Epoll,
    card_listener: OwnedFd,
    question_listener: OwnedFd,
    alarms: Alarms,
    waker: Arc<EventFd>,
    callers: VecDeque<OwnedFd>,
    last_card: u32,
    room: usize,
    _claim: Claim,
}

/// Edge-triggered, so that a descriptor which is never drained cannot make the server spin.
fn watch(epoll: &Epoll, fd: impl AsFd, token: u64) -> nix::Result<()> {
    epoll.add(fd, EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, token))
}

impl Hub {
    /// Listens at `endpoint` for up to `cards` clients, unless another server is there.
    /// The control socket is left to the caller.
    pub fn bind(endpoint: &Endpoint, cards: usize) -> Result<Option<(Self, UnixListener)>, Error> {
        let bind = || -> io::Result<_> {
            let Some(claim) = Claim::take(endpoint)? else {
                return Ok(None);
            };
            let control = claim.listen(&endpoint.control_socket(), SockType::Stream)?;
            let hub = Self {
                epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
                question_listener: claim.listen(&endpoint.question_socket(), SockType::SeqPacket)?,
                card_listener: claim.listen(&endpoint.socket(), SockType::Stream)?,
                alarms: Alarms::new()?,
                waker: Arc::new(port::eventfd()?),
                callers: VecDeque::new(),
                last_card: 0,
                room: cards,
                _claim: claim,
            };
            watch(&hub.epoll, &hub.card_listener, token::CARD_LISTENER)?;
            watch(&hub.epoll, &hub.question_listener, token::QUESTION_LISTENER)?;
            hub.alarms.timers().try_for_each(|timer| watch(&hub.epoll, timer, token::WAKE))?;
            watch(&hub.epoll, &*hub.waker, token::WAKE)?;
            Ok(Some((hub, control.into())))
        };
        bind().map_err(Error::io(format_args!("cannot serve {} in {}", endpoint.device(), endpoint.folder().display())))
    }

    /// A handle that ends [`wait`](Self::wait) from another thread.
    #[must_use]
    pub fn waker(&self) -> Waker {
        let waker = Arc::clone(&self.waker);
        // The counter has room for more wakes than can ever be made.
        Waker::new(move || _ = waker.write(1))
    }

    /// The timers that end a wait.
    pub fn alarms(&mut self) -> &mut Alarms {
        &mut self.alarms
    }

    /// Sleeps until a doorbell, an alarm, a waker or an event, and appends the events.
    pub fn wait(&mut self, events: &mut Vec<Event>) -> Result<(), Error> {
        let mut ready = [EpollEvent::empty(); EVENTS_AT_ONCE];
        let count = match self.epoll.wait(&mut ready, PollTimeout::NONE) {
            Err(Errno::EINTR) => 0,
            result => result.map_err(Error::io("cannot wait for the bus's clients"))?,
        };
        for event in &ready[..count] {
            match event.data() {
                token::WAKE => {}
                token::CARD_LISTENER => self.accept_cards(events),
                token::QUESTION_LISTENER => self.accept_callers(events),
                token::CALLER => self.hear_callers(events),
                card => events.push(Event::Left(card as u32)),
            }
        }
        Ok(())
    }

    /// Takes back the port of a client that has left.
    pub fn release(&mut self, port: Port) {
        // A copy of the doorbell may live on elsewhere, and would keep it in the set.
        let _ = self.epoll.delete(port.doorbell());
        self.room += 1;
    }

    /// Accepts a bounded number, and has the listener report again if more are waiting.
    fn accept_some(&self, listener: &OwnedFd, token: u64) -> Vec<OwnedFd> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let sockets: Vec<_> = (0..EVENTS_AT_ONCE).map_while(|_| socket::accept4(listener, flags).ok()).collect();
        if sockets.len() == EVENTS_AT_ONCE {
            // Should this fail, the next client to connect has the same effect.
            let _ = self.epoll.modify(listener, &mut EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, token));
        }
        sockets
    }

    fn accept_cards(&mut self, events: &mut Vec<Event>) {
        for socket in self.accept_some(&self.card_listener, token::CARD_LISTENER) {
            if self.room == 0 {
                ivshmem::turn_away(socket.as_fd());
                continue;
            }
            let card = self.last_card.wrapping_add(1);
            // The protocol has no message from the client, so any is taken for a farewell.
            let farewell = EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLONESHOT, card.into());
            // On any failure the client sees its socket close.
            if let Ok(port) = Port::new(socket)
                && self.epoll.add(port.socket(), farewell).is_ok()
                && watch(&self.epoll, port.doorbell(), token::WAKE).is_ok()
            {
                self.last_card = card;
                self.room -= 1;
                events.push(Event::Attached(card, port));
            }
        }
    }

    fn accept_callers(&mut self, events: &mut Vec<Event>) {
        for caller in self.accept_some(&self.question_listener, token::QUESTION_LISTENER) {
            if watch(&self.epoll, &caller, token::CALLER).is_ok() {
                self.callers.push_back(caller);
            }
        }
        self.hear_callers(events);
        self.callers.drain(..self.callers.len().saturating_sub(MAX_CALLERS));
    }

    fn hear_callers(&mut self, events: &mut Vec<Event>) {
        let mut line = [0; MAX_QUESTION_BYTES];
        for _ in 0..self.callers.len() {
            let Some(caller) = self.callers.pop_front() else { break };
            // With this flag the call gives the length that was sent, not the length that fitted.
            match socket::recv(caller.as_raw_fd(), &mut line, MsgFlags::MSG_TRUNC) {
                Err(Errno::EAGAIN) => self.callers.push_back(caller),
                Err(_) | Ok(0) => {}
                Ok(length) => {
                    let text = line.get(..length).and_then(|line| str::from_utf8(line).ok()).map(String::from);
                    events.push(Event::Asked(Question { text, caller }));
                }
            }
        }
    }
}
