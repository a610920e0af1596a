//! One chip, driven by its registers.

use std::time::Duration;

use crate::summit::bc::blocks::END;
use crate::summit::bc::list;
use crate::summit::log::Entry;
use crate::summit::registers::{self, Control, Interrupts, Operational};
use crate::summit::tables::{Block, BlockControl, DATA_WORDS, DescriptorId, Opcode, block, descriptor};
use crate::{Bus, Command, Device, Error, RtAddress};

/// The most blocks that a list can have.
const BLOCKS: u16 = 256;
const BUFFER_WORDS: u16 = 4 * DATA_WORDS;
/// A monitor's ring has this many blocks.
pub(super) const RING_BLOCKS: u16 = 4;
/// Fills the buffers, to show what the chip has not written.
pub(super) const BLANK: u16 = 0xFFFF;
/// Every data word that a bus controller sends.
pub(super) const SENT: u16 = 0x5A5A;
/// How often the host looks whether a list has ended.
const STEP: Duration = Duration::from_micros(100);
const RAM: &str = "the probe";

#[derive(Debug)]
pub(super) struct Chip {
    pub(super) device: Device,
    blocks: u16,
    table: u16,
    /// Two buffers for the messages that a check looks at.
    pub(super) buffers: [u16; 2],
    /// Where all other data comes from and goes to.
    spare: u16,
    /// The log since the chip was last reset.
    entries: Vec<Entry>,
}

impl Chip {
    pub(super) fn new(mut device: Device) -> Result<Self, Error> {
        let mut ram = device.set_up(Operational::empty(), Control::empty(), Interrupts::empty())?;
        let table = ram.take_aligned(descriptor::COUNT * usize::from(descriptor::WORDS), RAM)?;
        let blocks = ram.take((BLOCKS * block::WORDS).into(), RAM)?;
        let mut buffer = || ram.take_aligned(BUFFER_WORDS.into(), RAM);
        Ok(Self { blocks, table, buffers: [buffer()?, buffer()?], spare: buffer()?, entries: Vec::new(), device })
    }

    /// The address of a command block or a monitor block.
    pub(super) fn block(&self, index: u16) -> u16 {
        self.blocks + index * block::WORDS
    }

    pub(super) fn word(&mut self, address: u16) -> Result<u16, Error> {
        self.device.read_words(address).map(|[word]| word)
    }

    pub(super) fn pause(&mut self, time: Duration) -> Result<(), Error> {
        self.device.pause_until(self.device.now() + time)
    }

    /// Resets the chip, and leaves it stopped with these settings.
    pub(super) fn reset(&mut self, mode: Operational, control: Control, mask: Interrupts) -> Result<(), Error> {
        self.entries.clear();
        self.device.set_control(Control::all(), false)?;
        self.device.restart(mode, mask)?;
        self.device.set_control(control | Control::BROADCAST | Control::LOG, true)
    }

    /// Fetches the log, and gives the address in its latest entry with `event`.
    pub(super) fn logged(&mut self, event: Interrupts) -> Result<Option<u16>, Error> {
        self.device.service()?;
        while let Some(entry) = self.device.log.take() {
            self.entries.push(entry);
        }
        Ok(self.entries.iter().rfind(|entry| entry.events.intersects(event)).map(|entry| entry.address))
    }

    pub(super) fn forget_log(&mut self) {
        self.entries.clear();
    }

    pub(super) fn be_controller(&mut self, control: Control) -> Result<(), Error> {
        self.reset(Operational::empty(), control, list::ENDINGS)?;
        self.device.fill(self.spare, DATA_WORDS.into(), |_| SENT)
    }

    /// A block that sends `command`.
    pub(super) fn message(&self, command: Command, bus: Bus) -> Block {
        let on_a = if bus == Bus::A { BlockControl::BUS_A.bits() } else { 0 };
        Block::default()
            .with(block::CONTROL, Opcode::Execute.bits() | on_a)
            .with(block::COMMAND_1, command.bits())
            .with(block::DATA, self.spare)
            .with(block::STATUS_1, block::NO_STATUS)
    }

    /// The first data word that a terminal has sent to this bus controller.
    pub(super) fn received(&mut self) -> Result<u16, Error> {
        self.word(self.spare)
    }

    /// The status word of the block at `index`, if one came.
    pub(super) fn status(&mut self, index: u16) -> Result<Option<u16>, Error> {
        Ok(Some(self.word(self.block(index) + block::STATUS_1)?).filter(|&word| word != block::NO_STATUS))
    }

    pub(super) fn has_failed(&mut self, index: u16) -> Result<bool, Error> {
        Ok(self.word(self.block(index))? & BlockControl::FAILED.bits() != 0)
    }

    pub(super) fn load(&mut self, blocks: &[Block]) -> Result<(), Error> {
        let words: Vec<_> = blocks.iter().chain([&END]).flat_map(|block| block.0).collect();
        self.device.write(self.blocks, &words)
    }

    /// Leaves the chip stopped at the first block. The start bit is all that is missing.
    pub(super) fn rewind(&mut self) -> Result<(), Error> {
        self.device.set_control(Control::START, false)?;
        self.forget_log();
        self.device.set_register(registers::POINTER, self.blocks)
    }

    /// Starts `blocks`, after which the list ends.
    pub(super) fn start(&mut self, blocks: &[Block]) -> Result<(), Error> {
        self.load(blocks)?;
        self.rewind()?;
        self.device.set_control(Control::START, true)
    }

    /// The block at which the list has ended, if it has.
    pub(super) fn end(&mut self) -> Result<Option<u16>, Error> {
        match self.logged(list::ENDINGS.difference(Interrupts::END_OF_LIST))? {
            Some(address) => Err(self.device.corrupt("the block that stopped the list", address)),
            None => self.logged(Interrupts::END_OF_LIST),
        }
    }

    /// The same, waiting for up to `limit`.
    pub(super) fn end_within(&mut self, limit: Duration) -> Result<Option<u16>, Error> {
        let deadline = self.device.now() + limit;
        loop {
            let is_last_look = self.device.now() >= deadline;
            match self.end()? {
                None if !is_last_look => self.pause(STEP)?,
                end => return Ok(end),
            }
        }
    }

    pub(super) fn await_end(&mut self) -> Result<u16, Error> {
        self.end_within(list::LIMIT)?.ok_or(Error::Timeout { what: "a list", limit: list::LIMIT })
    }

    /// Runs `blocks`, and gives the block at which the list ended.
    pub(super) fn run(&mut self, blocks: &[Block]) -> Result<u16, Error> {
        self.start(blocks)?;
        self.await_end()
    }

    /// Prepares a terminal whose descriptors all point to the spare buffer.
    pub(super) fn be_terminal(&mut self, mode: Operational, control: Control, mask: Interrupts) -> Result<(), Error> {
        self.reset(mode, control, mask)?;
        let (table, spare) = (self.table, self.spare);
        let word = |address: u16| if (address - table).is_multiple_of(descriptor::WORDS) { 0 } else { spare };
        self.device.fill(table, descriptor::COUNT * usize::from(descriptor::WORDS), word)?;
        self.device.set_register(registers::POINTER, table)?;
        self.blank_buffers()
    }

    /// Whether the chip took `address`. It does not if its pins lock another.
    pub(super) fn has_address(&mut self, address: RtAddress) -> Result<bool, Error> {
        Ok(self.device.operational()?.address() == address.into())
    }

    /// The address of the descriptor that serves `command`.
    pub(super) fn descriptor(&self, command: Command) -> u16 {
        DescriptorId::of(command).address(self.table)
    }

    /// Gives a stopped monitor a ring with blank blocks, and the first buffer for its data.
    pub(super) fn give_ring(&mut self) -> Result<(), Error> {
        self.device.fill(self.blocks, (RING_BLOCKS * block::WORDS).into(), |_| BLANK)?;
        self.device.set_register(registers::MONITOR_BLOCKS, self.blocks)?;
        self.device.set_register(registers::MONITOR_DATA, self.buffers[0])?;
        self.device.set_register(registers::MONITOR_COUNTER, RING_BLOCKS - 1)
    }

    pub(super) fn start_monitor(&mut self, mask: Interrupts) -> Result<(), Error> {
        self.reset(Operational::MONITOR, Control::empty(), mask)?;
        self.blank_buffers()?;
        self.give_ring()?;
        self.device.start()
    }

    fn blank_buffers(&mut self) -> Result<(), Error> {
        self.buffers.into_iter().try_for_each(|buffer| self.device.fill(buffer, BUFFER_WORDS.into(), |_| BLANK))
    }
}
