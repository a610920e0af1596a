//! The RAM that a mock chip shares with its host.

use std::any::Any;
use std::fmt;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use memmap2::MmapRaw;

/// One word for every 16-bit address, so that no address can be out of bounds.
const WORDS: usize = 1 << 16;

/// Aligned to its own size, as the memory of a Core1553BRM has to be. Drivers for that chip make a word
/// address from the low bits of a pointer.
#[repr(C, align(0x2_0000))]
struct Aligned([AtomicU16; WORDS]);

/// 64K words that two threads or processes use at once. Clones share the words.
#[derive(Clone)]
pub struct Ram {
    words: NonNull<[AtomicU16; WORDS]>,
    /// Keeps `words` allocated or mapped.
    _owner: Arc<dyn Any + Send + Sync>,
}

// SAFETY: `words` points at atomics, which any thread may use, and `_owner` is `Send`.
unsafe impl Send for Ram {}
// SAFETY: as for `Send`; shared access only loads and stores atomics.
unsafe impl Sync for Ram {}

impl Ram {
    /// Zeroed RAM for use within this process, aligned to 128 KiB.
    #[must_use]
    pub fn new() -> Self {
        // Zeroed in place: a value of this size and alignment could overflow the stack of a small thread.
        let mut memory = Box::<Aligned>::new_uninit();
        // SAFETY: the write covers exactly the allocation, and all zeros are valid atomics.
        let memory = unsafe {
            memory.as_mut_ptr().write_bytes(0, 1);
            memory.assume_init()
        };
        let owner = Arc::new(memory);
        Self { words: NonNull::from(&owner.0), _owner: owner }
    }

    /// The RAM at the start of `map`, if that is large enough.
    pub(crate) fn mapped(map: Arc<MmapRaw>) -> Option<Self> {
        let words = NonNull::new(map.as_mut_ptr())?.cast::<[AtomicU16; WORDS]>();
        (map.len() >= size_of::<[AtomicU16; WORDS]>() && words.is_aligned()).then(|| Self { words, _owner: map })
    }

    /// Every word, by its address.
    #[inline]
    #[must_use]
    pub fn words(&self) -> &[AtomicU16; WORDS] {
        // SAFETY: `_owner` keeps `WORDS` aligned words alive for as long as `self`.
        unsafe { self.words.as_ref() }
    }

    /// Reads one word.
    #[inline]
    #[must_use]
    pub fn load(&self, address: u16) -> u16 {
        self.words()[usize::from(address)].load(Ordering::Acquire)
    }

    /// Writes one word.
    #[inline]
    pub fn store(&self, address: u16, value: u16) {
        self.words()[usize::from(address)].store(value, Ordering::Release);
    }

    /// Reads consecutive words; addresses wrap, as the chip's do.
    #[inline]
    pub fn read(&self, mut address: u16, words: &mut [u16]) {
        let all = self.words();
        // Without the wrap, the loop can be unrolled.
        if let Some(cells) = all[usize::from(address)..].get(..words.len()) {
            for (word, cell) in words.iter_mut().zip(cells) {
                *word = cell.load(Ordering::Acquire);
            }
            return;
        }
        for word in words {
            *word = all[usize::from(address)].load(Ordering::Acquire);
            address = address.wrapping_add(1);
        }
    }

    /// Writes consecutive words; addresses wrap, as the chip's do.
    #[inline]
    pub fn write(&self, mut address: u16, words: &[u16]) {
        let all = self.words();
        if let Some(cells) = all[usize::from(address)..].get(..words.len()) {
            for (&word, cell) in words.iter().zip(cells) {
                cell.store(word, Ordering::Release);
            }
            return;
        }
        for &word in words {
            all[usize::from(address)].store(word, Ordering::Release);
            address = address.wrapping_add(1);
        }
    }
}

impl Default for Ram {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Ram {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Ram")
    }
}
