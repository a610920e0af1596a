//! The layout of a served card's shared memory: its RAM, then the mailbox.
//!
//! Every mailbox word has one writer, because an emulated processor's read-modify-write is not
//! atomic against the host's. Neither side takes an index or a length from it unchecked.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use memmap2::MmapRaw;

use crate::Ram;

/// The size of the shared memory. QEMU needs a power of two.
pub(super) const MEMORY_BYTES: usize = 256 << 10;
/// The mailbox follows the 64K words of RAM.
const MAILBOX_OFFSET: usize = 128 << 10;
/// Identifies this layout; its last byte is the version.
pub(super) const MAGIC: u64 = u64::from_le_bytes(*b"mil1553\x01");
/// How many requests a client may have outstanding.
pub(super) const RING_LENGTH: u64 = 64;
/// How many registers can be mirrored.
pub(super) const MIRRORS: usize = 32;
/// The pending interrupt register, whose bits the mailbox latches.
pub(super) const PENDING_REGISTER: u8 = 4;

/// A word that one side writes and the other reads.
#[repr(transparent)]
pub(super) struct Word(AtomicU64);

impl Word {
    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Acquire)
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Ordering::Release);
    }
}

/// What the server writes.
#[repr(C, align(64))]
pub(super) struct FromServer {
    /// [`MAGIC`].
    pub magic: Word,
    /// Not zero once the server has ended.
    pub closed: Word,
    /// Not zero while the chip runs, when the words below may trail what it has done to the RAM.
    pub busy: Word,
    /// Bus time in nanoseconds.
    pub time: Word,
    /// How many requests have been carried out.
    pub completed: Word,
    /// The result of the latest [`Request::Read`].
    pub reply: Word,
    /// How many interrupts there have been.
    pub interrupts: Word,
    /// The number of the latest [`Request::Wait`] whose time ran out.
    pub expired: Word,
    /// A pending bit is set where this differs from [`FromClient::acknowledged`].
    pub raised: Word,
    /// A bit for each register that `registers` holds.
    pub mirrored: Word,
    pub registers: [Word; MIRRORS],
    /// When an interrupt last ended a wait, in nanoseconds of the server's monotonic clock.
    pub interrupted_at: Word,
    /// A bit for each variant that a board description of this card would tell of.
    pub variants: Word,
}

/// What the client writes.
#[repr(C, align(64))]
pub(super) struct FromClient {
    /// How many requests have been made. They are numbered from 1.
    pub submitted: Word,
    /// See [`FromServer::raised`].
    pub acknowledged: Word,
    ring: [[Word; 3]; RING_LENGTH as usize],
}

impl FromClient {
    fn slot(&self, number: u64) -> &[Word; 3] {
        &self.ring[(number % RING_LENGTH) as usize]
    }

    pub fn put(&self, number: u64, request: Request) {
        for (word, value) in self.slot(number).iter().zip(request.encode()) {
            word.set(value);
        }
    }

    pub fn request(&self, number: u64) -> Option<Request> {
        Request::decode(self.slot(number).each_ref().map(Word::get))
    }
}

#[repr(C)]
struct Layout {
    server: FromServer,
    client: FromClient,
}

const _: () = assert!(MAILBOX_OFFSET + size_of::<Layout>() <= MEMORY_BYTES);

/// A mapping that is large enough for the RAM and the mailbox.
pub(super) struct Memory {
    map: Arc<MmapRaw>,
    pub ram: Ram,
}

impl Memory {
    pub fn new(map: Arc<MmapRaw>) -> Option<Self> {
        let fits = map.len() >= MEMORY_BYTES && map.as_ptr().cast::<Layout>().is_aligned();
        if !fits {
            return None;
        }
        let ram = Ram::mapped(Arc::clone(&map))?;
        Some(Self { map, ram })
    }

    #[inline]
    fn layout(&self) -> &Layout {
        // SAFETY: `new` checked the size and alignment of the mapping, which lives as long as
        // `self`. The layout holds only atomics, for which any bits and any writer are valid.
        unsafe { &*self.map.as_ptr().add(MAILBOX_OFFSET).cast() }
    }

    #[inline]
    pub fn server(&self) -> &FromServer {
        &self.layout().server
    }

    #[inline]
    pub fn client(&self) -> &FromClient {
        &self.layout().client
    }
}

/// What a host asks of its card.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Request {
    /// A program begins to use the card. One before it may have been killed.
    Open,
    /// The program has finished with the card.
    Close,
    /// Reset the chip.
    Reset,
    /// Nothing but to bring the mailbox up to date.
    Refresh,
    /// Read a register that is not mirrored.
    Read {
        /// The register.
        index: u8,
    },
    /// Write a register.
    Write {
        /// The register.
        index: u8,
        /// Its new content.
        value: u16,
    },
    /// The host has done its work and sleeps.
    Wait {
        /// The count of interrupts that the host knows of.
        seen: u32,
        /// The longest that it wants to sleep, in bus time.
        timeout: Duration,
        /// Who sleeps.
        waiter: Waiter,
    },
}

/// The thread that waits for a card, and how it waits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Waiter(u32);

impl Waiter {
    /// Linux has no larger thread ids.
    const THREAD_BITS: u32 = 22;
    const ON_DESCRIPTOR: u32 = 1 << 31;

    fn this_thread() -> u32 {
        nix::unistd::gettid().as_raw().unsigned_abs()
    }

    /// This thread, which sleeps on one card and therefore serves none of its others.
    pub(super) fn blocking() -> Self {
        Self(Self::this_thread())
    }

    /// This thread, which sleeps on the descriptor of its `card` among others. A server of the first release
    /// knows only blocking waits, and thanks to that number takes each such card for one of another thread.
    pub(super) fn on_descriptor(card: u8) -> Self {
        Self(Self::ON_DESCRIPTOR | u32::from(card) << Self::THREAD_BITS | Self::this_thread())
    }

    /// The id of the thread.
    #[must_use]
    pub fn thread(self) -> u32 {
        self.0 % (1 << Self::THREAD_BITS)
    }

    /// Whether the thread sleeps on this card alone.
    #[must_use]
    pub fn is_blocking(self) -> bool {
        self.0 & Self::ON_DESCRIPTOR == 0
    }
}

/// The first word of a request.
mod kind {
    pub const OPEN: u64 = 1;
    pub const CLOSE: u64 = 2;
    pub const RESET: u64 = 3;
    pub const REFRESH: u64 = 4;
    pub const READ: u64 = 5;
    pub const WRITE: u64 = 6;
    pub const WAIT: u64 = 7;
}

pub(super) fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

impl Request {
    fn encode(self) -> [u64; 3] {
        match self {
            Self::Open => [kind::OPEN, 0, 0],
            Self::Close => [kind::CLOSE, 0, 0],
            Self::Reset => [kind::RESET, 0, 0],
            Self::Refresh => [kind::REFRESH, 0, 0],
            Self::Read { index } => [kind::READ, index.into(), 0],
            Self::Write { index, value } => [kind::WRITE, index.into(), value.into()],
            Self::Wait { seen, timeout, waiter } => {
                [kind::WAIT, u64::from(waiter.0) << u32::BITS | u64::from(seen), nanoseconds(timeout)]
            }
        }
    }

    fn decode([kind, first, second]: [u64; 3]) -> Option<Self> {
        Some(match kind {
            kind::OPEN => Self::Open,
            kind::CLOSE => Self::Close,
            kind::RESET => Self::Reset,
            kind::REFRESH => Self::Refresh,
            kind::READ => Self::Read { index: first.try_into().ok()? },
            kind::WRITE => Self::Write { index: first.try_into().ok()?, value: second.try_into().ok()? },
            kind::WAIT => Self::Wait {
                seen: first as u32,
                timeout: Duration::from_nanos(second),
                waiter: Waiter((first >> u32::BITS) as u32),
            },
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use std::mem::offset_of;

    use super::*;

    /// A guest may run another release than its host.
    #[test]
    fn the_layout_is_that_of_version_1() {
        assert_eq!(offset_of!(FromServer, registers), 80);
        assert_eq!(offset_of!(Layout, client), 384);
        assert_eq!(size_of::<Layout>(), 1984);
        for (request, words) in [
            (Request::Open, [1, 0, 0]),
            (Request::Read { index: 9 }, [5, 9, 0]),
            (Request::Write { index: 3, value: 0xF800 }, [6, 3, 0xF800]),
            (Request::Wait { seen: 2, timeout: Duration::from_micros(1), waiter: Waiter(3) }, [7, 0x3_0000_0002, 1000]),
        ] {
            assert_eq!((request.encode(), Request::decode(words)), (words, Some(request)));
        }
    }

    #[test]
    fn nonsense_is_no_request() {
        for words in [[0, 0, 0], [8, 0, 0], [5, 0x100, 0], [6, 0, 0x1_0000], [u64::MAX; 3]] {
            assert_eq!(Request::decode(words), None);
        }
    }
}
