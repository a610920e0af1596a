//! The server's side of one card's mailbox. Nothing that it reads there is trusted.

use std::fs::File;
use std::io;
use std::mem;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};
use std::time::Duration;

use memmap2::MmapOptions;
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::socket::{getsockopt, sockopt};
use nix::time::{ClockId, clock_gettime};

use super::ivshmem;
use super::mailbox::{MAGIC, MEMORY_BYTES, MIRRORS, Memory, RING_LENGTH, Request, nanoseconds};
use crate::{Ram, Variants};

pub(super) fn eventfd() -> nix::Result<EventFd> {
    EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)
}

/// Memory that no client can shrink under the server.
fn sealed_memory() -> io::Result<(File, Memory)> {
    let file = File::from(memfd_create("mil1553-card", MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING)?);
    file.set_len(MEMORY_BYTES as u64)?;
    fcntl(&file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SEAL))?;
    let memory = Memory::new(Arc::new(MmapOptions::new().map_raw(&file)?)).ok_or(io::ErrorKind::InvalidData)?;
    Ok((file, memory))
}

/// One client's attachment.
///
/// The server brackets all that it does to a card with [`begin`](Self::begin) and
/// [`publish`](Self::publish), and then calls [`signal`](Self::signal).
pub struct Port {
    socket: OwnedFd,
    doorbell: EventFd,
    interrupt: EventFd,
    memory: Memory,
    process: u32,
    /// The number of the latest request taken, and of the last one of this round.
    taken: u64,
    submitted: u64,
    /// The number of the latest [`Request::Wait`], and of the latest that ran out.
    wait: u64,
    expired: u64,
    interrupts: u32,
    raised: u16,
    mirrored: u64,
    malformed: u64,
    signal_due: bool,
}

impl Port {
    /// Gives the client on `socket` its memory and eventfds.
    pub(super) fn new(socket: OwnedFd) -> io::Result<Self> {
        let (file, memory) = sealed_memory()?;
        memory.server().magic.set(MAGIC);
        let port = Self {
            process: getsockopt(&socket, sockopt::PeerCredentials)?.pid().unsigned_abs(),
            socket,
            doorbell: eventfd()?,
            interrupt: eventfd()?,
            memory,
            taken: 0,
            submitted: 0,
            wait: 0,
            expired: 0,
            interrupts: 0,
            raised: 0,
            mirrored: 0,
            malformed: 0,
            signal_due: false,
        };
        ivshmem::greet(port.socket(), file.as_fd(), port.doorbell(), port.interrupt.as_fd())?;
        Ok(port)
    }

    pub(super) fn socket(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    pub(super) fn doorbell(&self) -> BorrowedFd<'_> {
        self.doorbell.as_fd()
    }

    /// The card's RAM.
    #[must_use]
    pub fn ram(&self) -> Ram {
        self.memory.ram.clone()
    }

    /// The id of the client's process.
    #[must_use]
    pub fn process(&self) -> u32 {
        self.process
    }

    /// How many requests made no sense and were ignored.
    #[must_use]
    pub fn malformed(&self) -> u64 {
        self.malformed
    }

    /// The count of interrupts, to compare with that of a [`Request::Wait`].
    #[must_use]
    pub fn interrupts(&self) -> u32 {
        self.interrupts
    }

    /// Opens a round: the chip is about to run. Requests made from now on belong to the next.
    pub fn begin(&mut self) {
        self.memory.server().busy.set(1);
        // Pairs with the fence in `Client::refresh`.
        fence(Ordering::SeqCst);
        self.submitted = self.memory.client().submitted.get();
        if self.submitted.wrapping_sub(self.taken) > RING_LENGTH {
            // Only the last can be what a sane client waits for: a new user's `Open`.
            self.taken = self.submitted.wrapping_sub(1);
            self.malformed += 1;
        }
    }

    /// The next request of this round.
    pub fn request(&mut self) -> Option<Request> {
        while self.taken != self.submitted {
            self.taken = self.taken.wrapping_add(1);
            let Some(request) = self.memory.client().request(self.taken) else {
                self.malformed += 1;
                continue;
            };
            match request {
                Request::Wait { .. } => self.wait = self.taken,
                Request::Write { .. } | Request::Close => {}
                Request::Open | Request::Reset | Request::Refresh | Request::Read { .. } => self.signal_due = true,
            }
            return Some(request);
        }
        None
    }

    /// Answers a [`Request::Read`].
    pub fn reply(&mut self, value: u16) {
        self.memory.server().reply.set(value.into());
    }

    /// Lets the client read a register without asking. Reading it must have no side effect.
    pub fn mirror(&mut self, index: u8, value: u16) {
        if usize::from(index) < MIRRORS {
            self.memory.server().registers[usize::from(index)].set(value.into());
            self.mirrored |= 1 << index;
        }
    }

    /// Tells the client what a board description would.
    pub fn declare(&mut self, variants: Variants) {
        self.memory.server().variants.set(variants.0);
    }

    fn acknowledged(&self) -> u16 {
        self.memory.client().acknowledged.get() as u16
    }

    /// Sets bits in the client's pending interrupt register.
    pub fn latch(&mut self, bits: u16) {
        if bits != 0 {
            self.raised ^= bits & !(self.raised ^ self.acknowledged());
        }
    }

    /// Clears the client's pending interrupt register, as a reset does.
    pub fn clear_latch(&mut self) {
        self.raised = self.acknowledged();
    }

    /// Counts an interrupt, which the client's next wait reports at once.
    pub fn count_interrupt(&mut self) {
        self.interrupts = self.interrupts.wrapping_add(1);
    }

    /// Ends the client's wait because of an interrupt.
    pub fn wake(&mut self) {
        let now = clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(0, |now| nanoseconds(now.into()));
        self.memory.server().interrupted_at.set(now);
        self.signal_due = true;
    }

    /// Ends the client's wait because its time has run out.
    pub fn expire(&mut self) {
        self.expired = self.wait;
        self.signal_due = true;
    }

    /// Closes the round at bus time `now`.
    pub fn publish(&mut self, now: Duration) {
        let server = self.memory.server();
        // Constant words too: a guest's last user may have written anywhere.
        server.magic.set(MAGIC);
        server.closed.set(0);
        server.mirrored.set(self.mirrored);
        server.time.set(nanoseconds(now));
        server.raised.set(self.raised.into());
        server.busy.set(0);
        server.completed.set(self.taken);
        server.expired.set(self.expired);
        server.interrupts.set(self.interrupts.into());
    }

    /// Interrupts the client, if it waits for something that the round brought.
    pub fn signal(&mut self) {
        if mem::take(&mut self.signal_due) {
            // It fails only if the counter is full, and then the client is awake anyway.
            let _ = self.interrupt.write(1);
        }
    }
}

impl Drop for Port {
    /// A guest does not see the socket close.
    fn drop(&mut self) {
        self.memory.server().closed.set(1);
        self.wake();
        self.signal();
    }
}
