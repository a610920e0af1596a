//! A process's way to a server: attaching a card, and asking on the control socket.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use memmap2::MmapOptions;
use nix::errno::Errno;
use nix::poll::PollTimeout;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::eventfd::EventFd;
use nix::sys::socket::{self, MsgFlags, SockType, sockopt};

use super::client::{self, ANSWER_SECONDS, Client, Link};
use super::folder::with_address;
use super::hub::MAX_ANSWER_BYTES;
use super::ivshmem::{self, Greeting};
use super::mailbox::Memory;
use super::{Endpoint, port};
use crate::unix::{self, retry_interrupted};
use crate::watch::Watch;
use crate::{Card, Error, Wake, Waker};

const INTERRUPT: u64 = 0;
const WAKER: u64 = 1;
const HANG_UP: u64 = 2;

/// The eventfds are watched for edges and never read, which saves a system call on each wake.
struct SocketLink {
    device: String,
    epoll: Epoll,
    doorbell: OwnedFd,
    waker: Arc<EventFd>,
    watch: Option<Watch>,
    hung_up: bool,
    _interrupt: OwnedFd,
    /// Closing it takes the card off the bus.
    _socket: OwnedFd,
}

impl SocketLink {
    fn new(device: String, socket: OwnedFd, doorbell: OwnedFd, interrupt: OwnedFd) -> io::Result<Self> {
        let (epoll, waker) = (Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?, Arc::new(port::eventfd()?));
        let edge = EpollFlags::EPOLLIN | EpollFlags::EPOLLET;
        epoll.add(&interrupt, EpollEvent::new(edge, INTERRUPT))?;
        epoll.add(&*waker, EpollEvent::new(edge, WAKER))?;
        epoll.add(&socket, EpollEvent::new(EpollFlags::EPOLLRDHUP, HANG_UP))?;
        Ok(Self { device, epoll, doorbell, waker, watch: None, hung_up: false, _interrupt: interrupt, _socket: socket })
    }

    fn watch(&mut self) -> io::Result<&mut Watch> {
        Watch::kept_in(&mut self.watch, &[self.epoll.0.as_fd()])
    }

    fn take_signals(&mut self, timeout: Duration) -> Result<Wake, Error> {
        let mut events = [EpollEvent::empty(); 3];
        let count = match self.epoll.wait(&mut events, PollTimeout::try_from(timeout).unwrap_or(PollTimeout::MAX)) {
            Err(Errno::EINTR) => return Ok(Wake::Interrupt),
            result => result.map_err(Error::io(&self.device))?,
        };
        let fired = |token| events[..count].iter().any(|event| event.data() == token);
        self.hung_up = fired(HANG_UP);
        match count {
            0 => Ok(Wake::Timeout),
            _ if self.hung_up => Err(client::ended(&self.device)),
            _ if fired(WAKER) => Ok(Wake::Woken),
            _ => Ok(Wake::Interrupt),
        }
    }
}

impl Link for SocketLink {
    fn ring(&mut self) -> Result<(), Error> {
        if self.hung_up {
            return Err(client::ended(&self.device));
        }
        nix::unistd::write(&self.doorbell, &1_u64.to_ne_bytes()).map(drop).map_err(Error::io(&self.device))
    }

    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        if let Some(watch) = &mut self.watch {
            watch.cut_short().map_err(Error::io(&self.device))?;
        }
        self.take_signals(timeout)
    }

    fn descriptor(&mut self) -> Result<OwnedFd, Error> {
        self.watch().and_then(|watch| watch.descriptor()).map_err(Error::io(&self.device))
    }

    fn try_wait(&mut self, timeout: Duration) -> Result<Option<Wake>, Error> {
        let wake = self.take_signals(Duration::ZERO)?;
        let is_over = self.watch().and_then(|watch| watch.is_over(wake != Wake::Timeout, timeout));
        Ok(is_over.map_err(Error::io(&self.device))?.then_some(wake))
    }

    fn waker(&self) -> Waker {
        let waker = Arc::clone(&self.waker);
        // The counter has room for more wakes than can ever be made.
        Waker::new(move || _ = waker.write(1))
    }
}

/// How long a server may take to answer.
pub const ANSWER_TIME: Duration = Duration::from_secs(ANSWER_SECONDS as u64);

fn connect_as(kind: SockType, path: &Path, limit: Duration) -> io::Result<OwnedFd> {
    with_address(path, |address| unix::connect(address, kind, limit))
}

/// Connects to a path of any length. Every call on the socket gives up after `limit`.
pub fn connect(path: &Path, limit: Duration) -> io::Result<UnixStream> {
    connect_as(SockType::Stream, path, limit).map(UnixStream::from)
}

/// Sorts out the errors that mean that no server runs, or that it was just ending.
pub fn unless_absent<T>(result: io::Result<T>, endpoint: &Endpoint, path: &Path) -> Result<Option<T>, Error> {
    use io::ErrorKind::{BrokenPipe, ConnectionRefused, ConnectionReset, NotFound, UnexpectedEof, WouldBlock};
    result.map(Some).or_else(|error| match error.kind() {
        NotFound | ConnectionRefused | ConnectionReset | BrokenPipe | UnexpectedEof => Ok(None),
        WouldBlock => Err(client::silent(&endpoint.device())),
        _ => Err(Error::io(format_args!("{}: cannot use {}", endpoint.device(), path.display()))(error)),
    })
}

/// A new card on a served bus.
pub struct Attached {
    /// The card.
    pub card: Box<dyn Card>,
    /// The id of the server's process.
    pub server: u32,
    /// For measuring latency.
    pub interrupts: InterruptClock,
}

/// Tells when a card raised its interrupts.
pub struct InterruptClock(Option<Memory>);

impl InterruptClock {
    /// When an interrupt last ended a wait, on the system's monotonic clock.
    #[must_use]
    pub fn latest(&self) -> Duration {
        Duration::from_nanos(self.0.as_ref().map_or(0, |memory| memory.server().interrupted_at.get()))
    }
}

/// Gets a new card from the server at `endpoint`, or `None` if no server runs there.
pub fn attach(endpoint: &Endpoint) -> Result<Option<Attached>, Error> {
    let (device, path) = (endpoint.device(), endpoint.socket());
    let link = || {
        let socket = connect_as(SockType::Stream, &path, ANSWER_TIME)?;
        let Greeting::Card { memory, doorbell, interrupt } = ivshmem::listen(socket.as_fd())? else {
            return Ok(None);
        };
        let server = socket::getsockopt(&socket, sockopt::PeerCredentials)?.pid().unsigned_abs();
        let map = Arc::new(MmapOptions::new().map_raw(&memory)?);
        Ok(Some((server, map, SocketLink::new(device.clone(), socket, doorbell, interrupt)?)))
    };
    match unless_absent(link(), endpoint, &path)? {
        Some(Some((server, map, link))) => {
            let interrupts = InterruptClock(Memory::new(Arc::clone(&map)));
            Ok(Some(Attached { card: Box::new(Client::open(device, map, link)?), server, interrupts }))
        }
        Some(None) => Err(endpoint.refusal("the bus has no room for another card")),
        None => Ok(None),
    }
}

/// Puts a question to the server at `endpoint` as the first release does. There is no answer if no server runs there.
pub fn ask(endpoint: &Endpoint, question: &str) -> Result<Option<String>, Error> {
    let path = endpoint.question_socket();
    let exchange = || {
        let fd = connect_as(SockType::SeqPacket, &path, ANSWER_TIME)?;
        retry_interrupted(|| socket::send(fd.as_raw_fd(), question.as_bytes(), MsgFlags::MSG_NOSIGNAL))?;
        let mut answer = vec![0; MAX_ANSWER_BYTES];
        match retry_interrupted(|| socket::recv(fd.as_raw_fd(), &mut answer, MsgFlags::empty()))? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            length => Ok(String::from_utf8_lossy(&answer[..length]).into_owned()),
        }
    };
    unless_absent(exchange(), endpoint, &path)
}
