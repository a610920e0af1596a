//! The chip as bus controller: single transfers here, and timed frames in [`sequencer`].

pub(crate) mod blocks;
mod cycle;
mod hook;
pub(crate) mod list;
mod placed;
mod position;
mod program;
pub(crate) mod quirks;
pub(crate) mod sequencer;
pub(crate) mod timing;

use mil1553_driver::Variant;

use self::blocks::TRY_WORDS;
use self::placed::Placed;
use self::quirks::Quirks;
use crate::bc::{NotStarted, Outcome, Response, RetryBus, Runner, Schedule, Sequencer, Slot, Transaction};
use crate::summit::memory::Region;
use crate::summit::registers::{Control, Interrupts, Operational};
use crate::summit::tables::{DATA_WORDS, block};
use crate::{Bus, Data, Destination, Device, Error, RtAddress, Subaddress, Transfer, WordCount};

const INTERRUPTS: Interrupts = list::ENDINGS.union(Interrupts::BLOCK_REACHED);

/// The most RAM that a message takes in a list: its tries, a block after them, and its data.
const LIST_ENTRY_WORDS: usize = ((Slot::MAX_RETRIES as u16 + 1) * TRY_WORDS + DATA_WORDS) as usize;

/// A card as bus controller.
///
/// ```
/// use lib1553::{RtAddress, Subaddress, WordCount, bc::BusController, mock::VirtualBus, rt};
///
/// let (address, wrap) = (RtAddress::new(5)?, Subaddress::WRAP_AROUND);
/// let bus = VirtualBus::new();
/// let _terminal = rt::RemoteTerminal::new(bus.card()?, &rt::Config::new(address))?;
/// let mut bc = BusController::new(bus.card()?)?;
/// bc.send(address, wrap, &[0x1111, 0x2222])?;
/// assert_eq!(bc.receive(address, wrap, WordCount::new(2)?)?, [0x1111, 0x2222]);
/// # Ok::<(), lib1553::Error>(())
/// ```
#[derive(Debug)]
pub struct BusController {
    device: Device,
    /// A message block, an end-of-list block, and the message's data.
    one_shot: u16,
    free: Region,
    /// That of `send` and `receive`.
    bus: Bus,
    retry_bus: RetryBus,
    /// Found out before the first schedule runs.
    quirks: Option<Quirks>,
}

impl BusController {
    /// Resets the card and makes it a bus controller.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn new(device: impl Into<Device>) -> Result<Self, Error> {
        let mut device = device.into();
        let mut free = device.set_up(Operational::empty(), Control::BROADCAST, INTERRUPTS)?;
        let one_shot = free.take((2 * block::WORDS + DATA_WORDS).into(), "a one-shot transfer")?;
        let mut controller = Self { device, one_shot, free, bus: Bus::A, retry_bus: RetryBus::Same, quirks: None };
        controller.set_retry_bus(RetryBus::Same)?;
        Ok(controller)
    }

    /// The card, for its clock, health and waker.
    #[must_use]
    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Gives the card back for another role.
    #[must_use]
    pub fn into_device(self) -> Device {
        self.device
    }

    /// Chooses the bus of [`send`](Self::send) and [`receive`](Self::receive), which is A at first.
    pub fn set_bus(&mut self, bus: Bus) {
        self.bus = bus;
    }

    /// Chooses the bus of every retry from now on.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn set_retry_bus(&mut self, bus: RetryBus) -> Result<(), Error> {
        self.retry_bus = bus;
        let is_inverted = self.device.info().behaviour.variants.has(Variant::RetryBitInverted);
        self.device.set_control(Control::RETRY_OTHER_BUS, (bus == RetryBus::Other) != is_inverted)
    }

    /// BC to RT, or a broadcast. A terminal that refuses the data is an error.
    ///
    /// # Errors
    ///
    /// [`Error::Transfer`] says why there was no good answer. Any other error is of the arguments or the card.
    pub fn send(
        &mut self,
        to: impl Into<Destination>,
        subaddress: Subaddress,
        data: &[u16],
    ) -> Result<Response, Error> {
        self.insist(Transfer::bc_to_rt(to, subaddress, data)?)
    }

    /// RT to BC. A terminal that gives no data is an error.
    ///
    /// # Errors
    ///
    /// [`Error::Transfer`] says why there was no good answer. Any other error is of the arguments or the card.
    pub fn receive(&mut self, from: RtAddress, subaddress: Subaddress, count: WordCount) -> Result<Data, Error> {
        Ok(self.insist(Transfer::rt_to_bc(from, subaddress, count))?.data)
    }

    fn insist(&mut self, transfer: Transfer) -> Result<Response, Error> {
        let outcome = self.attempt(Slot::new(transfer).on(self.bus))?;
        outcome.accepted().copied().map_err(|cause| outcome.error(cause))
    }

    /// Makes any one transfer. A valid response is `Ok`, whatever flags its status has.
    ///
    /// Of a [`Slot`], the bus and the retries count here.
    ///
    /// # Errors
    ///
    /// [`Error::Transfer`] says why there was no good answer. Any other error is of the arguments or the card.
    pub fn transfer(&mut self, slot: impl Into<Slot>) -> Result<Response, Error> {
        let outcome = self.attempt(slot)?;
        outcome.result.map_err(|cause| outcome.error(cause))
    }

    /// Like [`transfer`](Self::transfer), but only a failure of the card is an error.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] for a mark or too many retries, or if the card fails.
    pub fn attempt(&mut self, slot: impl Into<Slot>) -> Result<Outcome, Error> {
        let slot = slot.into().standalone(&Quirks::declared(&self.device.info().behaviour))?;
        // Nothing else lies in the free RAM while no schedule runs.
        let first =
            if slot.retries == 0 { self.one_shot } else { self.free.clone().take(LIST_ENTRY_WORDS, "retries")? };
        let placed = self.place(&slot, self.retry_bus, first, self.one_shot + 2 * block::WORDS)?;
        self.run_list(first, placed.last_block() + block::WORDS, 1)?;
        self.outcome_of(&placed)
    }

    /// Makes as many of `transactions` as the RAM holds, back to back, and at least one.
    pub(crate) fn attempt_list(&mut self, transactions: &[Transaction]) -> Result<Vec<Outcome>, Error> {
        if let [Transaction { slot: slot @ Slot { retries: 0, .. }, .. }] = transactions {
            return Ok(vec![self.attempt(*slot)?]);
        }
        let count = transactions.len().min(self.free.len() / LIST_ENTRY_WORDS).max(1);
        let mut ram = self.free.clone().split(count * LIST_ENTRY_WORDS, "a list of transfers")?;
        let mut data = ram.take(count * usize::from(DATA_WORDS), "a list of transfers")?;
        let (quirks, mut next) = (Quirks::declared(&self.device.info().behaviour), ram.start());
        let mut list = Vec::with_capacity(count);
        for Transaction { slot, retry_bus, .. } in transactions.iter().take(count) {
            let slot = match slot.standalone(&quirks) {
                Ok(slot) => slot,
                Err(error) if list.is_empty() => return Err(error),
                Err(_) => break,
            };
            let placed = self.place(&slot, *retry_bus, next, data)?;
            next = placed.last_block() + block::WORDS;
            data += DATA_WORDS;
            list.push(placed);
        }
        self.run_list(ram.start(), next, list.len())?;
        list.iter().map(|placed| self.outcome_of(placed)).collect()
    }

    fn place(&mut self, slot: &Slot, retry_bus: RetryBus, block: u16, data: u16) -> Result<Placed, Error> {
        self.device.write(data, slot.data())?;
        for (index, one) in (0..).zip(blocks::tries(slot, data, block, retry_bus)) {
            self.device.write(block + index * block::WORDS, &one.0)?;
        }
        Ok(Placed::new(slot, block, data, retry_bus).apart())
    }

    fn run_list(&mut self, first: u16, end: u16, messages: usize) -> Result<(), Error> {
        self.device.write(end, &blocks::END.0)?;
        list::start_written(&mut self.device, first)?;
        list::await_end(&mut self.device, list::LIMIT + list::MESSAGE_LIMIT * (messages as u32).saturating_sub(1))?;
        Ok(())
    }

    fn outcome_of(&mut self, placed: &Placed) -> Result<Outcome, Error> {
        let outcome = placed.outcome(&mut self.device)?;
        outcome.count_failure(&self.device);
        Ok(outcome)
    }

    /// Repeats `schedule` until stopped.
    ///
    /// # Errors
    ///
    /// [`Error::Schedule`] if a frame does not fit its period, and [`Error::OutOfRam`] if the card is too small.
    /// A fault of the card is an error too.
    pub fn run(self, schedule: &Schedule) -> Result<Runner, Error> {
        Ok(self.try_run(schedule)?)
    }

    /// As [`run`](Self::run), but the error gives the controller back.
    ///
    /// # Errors
    ///
    /// Those of [`run`](Self::run).
    pub fn try_run(self, schedule: &Schedule) -> Result<Runner, Box<NotStarted>> {
        Runner::start(self.try_sequence(schedule)?)
    }

    /// Runs frames that the caller queues one by one, and `idle` whenever none is queued.
    ///
    /// # Errors
    ///
    /// [`Error::Schedule`] if a frame does not fit its period, and [`Error::OutOfRam`] if the card is too small.
    /// A fault of the card is an error too.
    pub fn sequence(self, idle: &Schedule) -> Result<Sequencer, Error> {
        Ok(self.try_sequence(idle)?)
    }

    /// As [`sequence`](Self::sequence), but the error gives the controller back.
    ///
    /// # Errors
    ///
    /// Those of [`sequence`](Self::sequence).
    pub fn try_sequence(self, idle: &Schedule) -> Result<Sequencer, Box<NotStarted>> {
        Sequencer::new(self, idle)
    }

    fn find_quirks(&mut self) -> Result<Quirks, Error> {
        if let Some(quirks) = self.quirks {
            return Ok(quirks);
        }
        // Nothing else lies in the free RAM while no schedule runs.
        let scratch = self.free.clone().take(quirks::SCRATCH_WORDS, "a schedule")?;
        Ok(*self.quirks.insert(Quirks::find(&mut self.device, scratch)?))
    }
}
