//! The mock card at register level.

use std::sync::{Arc, Mutex};

use lib1553::Card;
use lib1553::driver::Chip;
use lib1553::mock::{CardId, MockCard};

use crate::bus::mil1553_bus;
use crate::error::{Failure, guard, in_time, mil1553_result};
use crate::handles::{Handle, lock};
use crate::pointers::{self, Out};
use crate::values;

/// A UTMC SuMMIT, with registers 0 to 31. Its pending interrupts clear when another register is read after them.
pub const MIL1553_CHIP_SUMMIT: u32 = 0;
/// A Core1553BRM. Its pending interrupts clear when they are read. It also has register 32, which the mock ignores.
pub const MIL1553_CHIP_BRM: u32 = 1;
/// The 16-bit words of a card's RAM.
pub const MIL1553_RAM_WORDS: usize = 65536;

const LAST_SUMMIT_REGISTER: u8 = 31;
const LAST_BRM_REGISTER: u8 = 32;
/// As many as a bus has.
const MAX_CARDS: usize = 64;

/// A bare mock chip on a virtual bus, for a driver of your own. Accesses take no bus time, so a loop that polls the
/// chip has to call mil1553_bus_run.
pub struct mil1553_card {
    card: Mutex<MockCard>,
    id: CardId,
    last_register: u8,
    bus: Arc<mil1553_bus>,
}

impl Handle for mil1553_card {
    const NAME: &str = "card";
}

impl mil1553_card {
    fn register(&self, index: u32) -> Result<u8, Failure> {
        values::within("the register", index, 0..=self.last_register)
    }
}

/// Plugs in a card with a MIL1553_CHIP_ chip. It is as after a reset, and its RAM is zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_card_open(
    bus: *mut mil1553_bus,
    chip: u32,
    card: *mut *mut mil1553_card,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::handle("card", card)? };
        let (chip, last_register) = match chip {
            MIL1553_CHIP_SUMMIT => (Chip::Summit, LAST_SUMMIT_REGISTER),
            MIL1553_CHIP_BRM => (Chip::Core1553Brm, LAST_BRM_REGISTER),
            _ => return Err(values::unknown("chip", chip)),
        };
        let bus = mil1553_bus::find(bus)?;
        let card = bus.simulation.bus().card_with(chip)?;
        out.put(mil1553_card { id: card.id(), card: Mutex::new(card), last_register, bus }.into_handle());
        Ok(())
    })
}

/// Reads a register by its index, with whatever side effect that has.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_card_read(card: *mut mil1553_card, index: u32, value: *mut u16) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::new("value", value)? };
        let card = mil1553_card::find(card)?;
        out.put(lock(&card.card).read_register(card.register(index)?)?);
        Ok(())
    })
}

/// Writes a register by its index.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_card_write(card: *mut mil1553_card, index: u32, value: u16) -> mil1553_result {
    guard(|| {
        let card = mil1553_card::find(card)?;
        lock(&card.card).write_register(card.register(index)?, value)?;
        Ok(())
    })
}

/// Gives the RAM: MIL1553_RAM_WORDS words by the chip's addresses, in the host's byte order and aligned to 128 KiB. It
/// holds until the card is closed. The chip uses it only inside calls that let bus time pass; if another thread may be
/// in such a call, use atomic 16-bit accesses.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_card_ram(card: *mut mil1553_card, ram: *mut *mut u16) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let out = unsafe { Out::new("ram", ram)? };
        let card = mil1553_card::find(card)?;
        // The words are atomics, which may be written through a pointer that comes from a shared reference.
        out.put(lock(&card.card).ram().as_ptr().cast_mut().cast());
        Ok(())
    })
}

/// Pulses the reset pin: the chip stops, its registers are cleared, and a waiting interrupt is forgotten. The RAM
/// keeps its content, and no bus time passes.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_card_reset(card: *mut mil1553_card) -> mil1553_result {
    guard(|| {
        let card = mil1553_card::find(card)?;
        lock(&card.card).master_reset();
        Ok(())
    })
}

/// Runs the bus until one of `count` cards on it interrupts, and serves its roles meanwhile. `which` may be null; it
/// gets the card's index in `cards`. A card's interrupts since its last wait end this one at once, and count as one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mil1553_card_wait(
    cards: *const *mut mil1553_card,
    count: usize,
    timeout_ns: i64,
    which: *mut usize,
) -> mil1553_result {
    guard(|| {
        // SAFETY: the header's contract.
        let (handles, out) =
            unsafe { (pointers::array("cards", cards, count, MAX_CARDS)?, Out::optional("which", which)?) };
        let cards: Vec<_> = handles.iter().map(|&card| mil1553_card::find(card)).collect::<Result<_, _>>()?;
        let bus = &cards.first().ok_or_else(|| Failure::invalid("there is no card to wait for"))?.bus;
        if !cards.iter().all(|card| Arc::ptr_eq(&card.bus, bus)) {
            return Err(Failure::invalid("the cards are on different buses"));
        }
        let ids: Vec<_> = cards.iter().map(|card| card.id).collect();
        let interrupted = bus.simulation.run_until_interrupt(&ids, values::duration(timeout_ns)?)?;
        let index = in_time("interrupt", ids.iter().position(|&id| Some(id) == interrupted))?;
        if let Some(out) = out {
            out.put(index);
        }
        Ok(())
    })
}

/// Takes the card off its bus, and frees its RAM.
#[unsafe(no_mangle)]
pub extern "C" fn mil1553_card_close(card: *mut mil1553_card) -> mil1553_result {
    guard(|| mil1553_card::remove(card).map(drop))
}
