//! The host's side of the mailbox: a [`Card`], in a process or in a guest.
//!
//! Register writes are posted. The registers that an interrupt service needs are mirrored, so
//! the only doorbell of a service is the one that ends it.

use std::cell::RefCell;
use std::mem;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering, fence};
use std::time::{Duration, Instant};

use memmap2::MmapRaw;

use super::mailbox::{MAGIC, Memory, PENDING_REGISTER, RING_LENGTH, Request, Waiter};
use crate::{Behaviour, Card, CardInfo, Chip, Error, Variants, Wake, Waker};

/// An idle server sleeps and its clock stands still, so a reading older than this is renewed.
const FRESH_FOR: Duration = Duration::from_millis(1);
/// How long a wait goes without a sign of life before it asks for one. A guest has no other
/// way to learn that the server was killed.
const QUIET_LIMIT: Duration = Duration::from_secs(1);
/// How many times [`QUIET_LIMIT`] the server may take to answer. Counting waits instead of
/// reading a clock forgives the time for which this side was itself suspended.
pub(super) const ANSWER_SECONDS: u32 = 10;

/// The signals between a client and its server.
pub(crate) trait Link: Send {
    /// Rings the server's doorbell.
    fn ring(&mut self) -> Result<(), Error>;

    /// Sleeps until the server's interrupt, a waker, or `timeout` on this side's own clock.
    /// Neither signal may be lost if it came before the call; a spurious interrupt is harmless.
    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error>;

    /// As [`Card::descriptor`].
    fn descriptor(&mut self) -> Result<OwnedFd, Error>;

    /// What has ended the wait on the descriptor; see [`Card::is_ready`]. A call of [`wait`](Self::wait) ends it too.
    fn try_wait(&mut self, timeout: Duration) -> Result<Option<Wake>, Error>;

    /// Makes [`wait`](Self::wait) return [`Wake::Woken`].
    fn waker(&self) -> Waker;
}

pub(super) fn lost(device: &str, cause: impl Into<String>) -> Error {
    Error::BusLost { device: device.into(), cause: cause.into() }
}

pub(super) fn ended(device: &str) -> Error {
    lost(device, "the bus has ended")
}

pub(super) fn silent(device: &str) -> Error {
    lost(device, format!("the bus has not answered for {ANSWER_SECONDS} s"))
}

/// Closes the card in `map` for a client that was killed. True if the server's doorbell is then to be rung.
pub(crate) fn close_abandoned(map: Arc<MmapRaw>) -> bool {
    let Some(memory) = Memory::new(map).filter(|memory| memory.server().magic.get() == MAGIC) else { return false };
    let number = memory.client().submitted.get().wrapping_add(1);
    memory.client().put(number, Request::Close);
    memory.client().submitted.set(number);
    true
}

/// A served card.
pub(crate) struct Client<L: Link> {
    info: CardInfo,
    memory: Memory,
    /// In a cell because reading the clock may take a round trip.
    session: RefCell<Session<L>>,
    /// The count of interrupts that waits have reported.
    seen: u32,
    /// Pending bits that have been read, and clear with the next read of another register.
    reported: u16,
    /// Tells this card from the others of this process.
    number: u8,
    /// The request of the wait on the descriptor, while one is under way.
    descriptor_wait: Option<u64>,
}

static NEXT_NUMBER: AtomicU8 = AtomicU8::new(0);

struct Session<L> {
    link: L,
    submitted: u64,
    /// Whether a register write may not have taken effect yet.
    posted: bool,
    /// Whether a waker fired during a round trip.
    woken: bool,
    /// Whether the server has let a request run into the deadline.
    given_up: bool,
    heard_at: Instant,
}

impl<L: Link> Session<L> {
    /// Sleeps until a signal. True if [`QUIET_LIMIT`] has passed `since`, which then starts anew.
    fn sleep(&mut self, since: &mut Instant) -> Result<bool, Error> {
        let wake = self.link.wait(QUIET_LIMIT)?;
        self.woken |= wake == Wake::Woken;
        let over = wake == Wake::Timeout || since.elapsed() >= QUIET_LIMIT;
        if over {
            *since = Instant::now();
        }
        Ok(over)
    }
}

impl<L: Link> Client<L> {
    /// Opens and stops the card whose shared memory is `map`.
    pub(crate) fn open(name: impl Into<String>, map: Arc<MmapRaw>, link: L) -> Result<Self, Error> {
        let info = CardInfo::new(name, Chip::Summit, 0..=u16::MAX);
        let Some(memory) = Memory::new(map).filter(|memory| memory.server().magic.get() == MAGIC) else {
            let cause = "the shared memory is not that of a virtual 1553 card".into();
            return Err(Error::Refused { device: info.name, cause });
        };
        // In a guest the card outlives its users, so the counts carry on from the last one's.
        let submitted = memory.client().submitted.get();
        let session =
            Session { link, submitted, posted: false, woken: false, given_up: false, heard_at: Instant::now() };
        let (session, number) = (RefCell::new(session), NEXT_NUMBER.fetch_add(1, Ordering::Relaxed));
        let mut client = Self { info, memory, session, seen: 0, reported: 0, number, descriptor_wait: None };
        client.call(Request::Open)?;
        client.seen = client.interrupts();
        client.info.behaviour = Behaviour::of(Variants(client.memory.server().variants.get()));
        Ok(client)
    }

    fn interrupts(&self) -> u32 {
        self.memory.server().interrupts.get() as u32
    }

    fn check_alive(&self, session: &Session<L>) -> Result<(), Error> {
        if self.memory.server().closed.get() != 0 {
            Err(ended(&self.info.name))
        } else if session.given_up {
            Err(silent(&self.info.name))
        } else {
            Ok(())
        }
    }

    /// Hands a request to the server and returns its number.
    fn submit(&self, request: Request) -> Result<u64, Error> {
        let outstanding = self.session.borrow().submitted.wrapping_sub(self.memory.server().completed.get());
        // The last place is kept for the request that waits for the others.
        if outstanding >= RING_LENGTH - 1 && !matches!(request, Request::Refresh | Request::Open) {
            self.call(Request::Refresh)?;
        }
        let session = &mut *self.session.borrow_mut();
        self.check_alive(session)?;
        session.submitted = session.submitted.wrapping_add(1);
        self.memory.client().put(session.submitted, request);
        self.memory.client().submitted.set(session.submitted);
        session.link.ring()?;
        Ok(session.submitted)
    }

    /// Makes a request and waits until it and all before it have been carried out.
    fn call(&self, request: Request) -> Result<(), Error> {
        let number = self.submit(request)?;
        let session = &mut *self.session.borrow_mut();
        let (mut since, mut seconds) = (Instant::now(), 0);
        while self.memory.server().completed.get() != number {
            session.given_up = seconds >= ANSWER_SECONDS;
            self.check_alive(session)?;
            seconds += u32::from(session.sleep(&mut since)?);
        }
        session.posted = false;
        session.heard_at = Instant::now();
        Ok(())
    }

    /// Keeps an access to RAM from overtaking a register write.
    #[inline]
    fn flush(&mut self) -> Result<(), Error> {
        if self.session.get_mut().posted { self.call(Request::Refresh) } else { Ok(()) }
    }

    /// Makes sure that the mirrors show all that has happened before this call.
    fn refresh(&self) -> Result<(), Error> {
        // Pairs with the fence in `Port::begin`: either this side sees that the server is busy,
        // or the server's next run sees all that this side has written.
        fence(Ordering::SeqCst);
        let current = {
            let session = self.session.borrow();
            !session.posted && self.memory.server().busy.get() == 0 && session.heard_at.elapsed() < FRESH_FOR
        };
        if current { Ok(()) } else { self.call(Request::Refresh) }
    }

    /// The server has just ended a wait, so its mirrors are fresh, unless a request is still on its way.
    fn note_answer(&mut self, wake: Wake) {
        let session = self.session.get_mut();
        if wake != Wake::Woken && self.memory.server().completed.get() == session.submitted {
            session.posted = false;
            session.heard_at = Instant::now();
        }
    }

    /// Why the wait with this number is over, if it is.
    fn outcome(&mut self, number: Option<u64>) -> Option<Wake> {
        let interrupts = self.interrupts();
        if mem::replace(&mut self.seen, interrupts) != interrupts {
            Some(Wake::Interrupt)
        } else if mem::take(&mut self.session.get_mut().woken) {
            Some(Wake::Woken)
        } else {
            (number == Some(self.memory.server().expired.get())).then_some(Wake::Timeout)
        }
    }
}

impl<L: Link> Card for Client<L> {
    fn info(&self) -> &CardInfo {
        &self.info
    }

    fn reset(&mut self) -> Result<(), Error> {
        self.reported = 0;
        self.call(Request::Reset)
    }

    fn read_register(&mut self, index: u8) -> Result<u16, Error> {
        let (server, acknowledged) = (self.memory.server(), &self.memory.client().acknowledged);
        let pending = || (server.raised.get() ^ acknowledged.get()) as u16;
        if index == PENDING_REGISTER {
            self.refresh()?;
            self.reported = pending();
            return Ok(self.reported);
        }
        if self.reported != 0 {
            // A posted write may be a reset, which changes what is pending.
            if self.session.borrow().posted {
                self.call(Request::Refresh)?;
            }
            acknowledged.set(acknowledged.get() ^ u64::from(mem::take(&mut self.reported) & pending()));
        }
        match server.registers.get(usize::from(index)) {
            Some(mirror) if server.mirrored.get() >> index & 1 != 0 => self.refresh().map(|()| mirror.get() as u16),
            _ => self.call(Request::Read { index }).map(|()| server.reply.get() as u16),
        }
    }

    fn write_register(&mut self, index: u8, value: u16) -> Result<(), Error> {
        self.submit(Request::Write { index, value })?;
        self.session.get_mut().posted = true;
        Ok(())
    }

    fn read_ram(&mut self, address: u16, words: &mut [u16]) -> Result<(), Error> {
        self.info.check_access(address, words.len())?;
        self.flush()?;
        self.memory.ram.read(address, words);
        Ok(())
    }

    fn write_ram(&mut self, address: u16, words: &[u16]) -> Result<(), Error> {
        self.info.check_access(address, words.len())?;
        self.flush()?;
        self.memory.ram.write(address, words);
        Ok(())
    }

    fn wait(&mut self, timeout: Duration) -> Result<Wake, Error> {
        if self.descriptor_wait.take().is_some() {
            // This wait takes that one's place, and the link's wait tells whoever sleeps on the descriptor.
            let session = self.session.get_mut();
            session.woken |= session.link.wait(Duration::ZERO)? == Wake::Woken;
        }
        if let Some(wake) = self.outcome(None) {
            return Ok(wake);
        }
        let number = self.submit(Request::Wait { seen: self.seen, timeout, waiter: Waiter::blocking() })?;
        let mut quiet_since = Instant::now();
        loop {
            if self.session.get_mut().sleep(&mut quiet_since)? {
                self.call(Request::Refresh)?;
            }
            if let Some(wake) = self.outcome(Some(number)) {
                self.note_answer(wake);
                return Ok(wake);
            }
            self.check_alive(&self.session.borrow())?;
        }
    }

    fn descriptor(&mut self) -> Result<OwnedFd, Error> {
        self.session.get_mut().link.descriptor()
    }

    fn is_ready(&mut self, timeout: Duration) -> Result<bool, Error> {
        loop {
            let session = self.session.get_mut();
            let signal = session.link.try_wait(QUIET_LIMIT)?;
            session.woken |= signal == Some(Wake::Woken);
            if let Some(wake) = self.outcome(self.descriptor_wait) {
                if self.descriptor_wait.take().is_some() && signal.is_some() {
                    self.note_answer(wake);
                }
                return Ok(true);
            }
            self.check_alive(&self.session.borrow())?;
            if signal.is_none() {
                break;
            }
            if self.session.get_mut().heard_at.elapsed() >= QUIET_LIMIT {
                self.call(Request::Refresh)?;
            }
        }
        if self.descriptor_wait.is_none() {
            let waiter = Waiter::on_descriptor(self.number);
            self.descriptor_wait = Some(self.submit(Request::Wait { seen: self.seen, timeout, waiter })?);
        }
        Ok(false)
    }

    fn now(&self) -> Duration {
        // A lost bus leaves the clock standing; the next access reports it.
        let _ = self.refresh();
        Duration::from_nanos(self.memory.server().time.get())
    }

    fn waker(&self) -> Waker {
        self.session.borrow().link.waker()
    }
}

impl<L: Link> Drop for Client<L> {
    fn drop(&mut self) {
        // A bus that is gone needs no notice.
        let _ = self.submit(Request::Close);
    }
}
