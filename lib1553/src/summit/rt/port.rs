//! One descriptor with its buffers.

use super::inbox::{Cell, Found, LONGEST_TRANSMISSION, Owner, Pair, Ring, Rows, SplitRing, Stored};
use crate::rt::{Buffering, Config};
use crate::summit::memory::{Region, Rotation};
use crate::summit::registers;
use crate::summit::tables::descriptor::{self, HEADER_WORDS, INDEX_SHIFT};
use crate::summit::tables::{DATA_WORDS, DescriptorControl, DescriptorId, Serves};
use crate::{Command, Data, Destination, Device, Direction, Error, ModeCode, WordCount};

const MESSAGE_WORDS: u16 = HEADER_WORDS + DATA_WORDS;

#[derive(Debug)]
enum Store {
    /// Nothing is kept: the command is illegal, or nobody is told of it.
    Nowhere,
    Single(Cell),
    /// A single buffer that a transmit subaddress shares, and whose header that overwrites.
    Wrapped(Cell),
    PingPong(Pair),
    Rows(Rows),
    Ring(Ring),
    SplitRing(SplitRing),
    Outbox(Rotation),
    /// Messages that the chip transmits in turn, laid out as a ring of circular mode 1.
    Sequence {
        top: u16,
        messages: u16,
    },
    /// The transmit side of the wrap-around.
    Echo(Cell),
}

#[derive(Debug)]
pub(super) struct Port {
    owner: Owner,
    store: Store,
    broadcast: Option<Cell>,
    pub(super) quiet: bool,
}

/// Buffers that several descriptors point at.
#[derive(Debug, Clone, Copy)]
pub(super) struct Shared {
    pub(super) table: u16,
    pub(super) scratch: Cell,
    pub(super) wrap: Cell,
}

fn is_legal(id: DescriptorId, config: &Config) -> bool {
    [config.address.into(), Destination::Broadcast].into_iter().any(|to| {
        let command = match id.serves() {
            Serves::Data(subaddress) => Command::data(to, id.direction(), subaddress, WordCount::MIN),
            Serves::Mode(code) if code.direction() == id.direction() => Command::mode(to, code),
            _ => return false,
        };
        let (register, bit) = registers::illegalization_bit(command);
        config.illegal[register] & bit == 0
    })
}

impl Port {
    /// Gives the descriptor its buffers, and writes it.
    pub(super) fn set_up(
        id: DescriptorId,
        config: &Config,
        shared: Shared,
        ram: &mut Region,
        device: &mut Device,
    ) -> Result<Self, Error> {
        let quiet = config.quiet[id.index()];
        let mut owner = Owner { id, address: id.address(shared.table), control: 0 };
        let (capacity, depth) = (owner.capacity(), u16::from(config.depths[id.index()]));
        let transmits = id.direction() == Direction::Transmit;
        let sequence = config.sequences.iter().find(|(own, _)| id == DescriptorId::data(Direction::Transmit, *own));
        let messages = sequence.map_or(0, |&(_, messages)| u16::from(messages));
        let store = match (id.serves(), config.buffering) {
            _ if !is_legal(id, config) => Store::Nowhere,
            (Serves::Data(subaddress), _) if Some(subaddress) == config.wrap_around => {
                if transmits {
                    Store::Echo(shared.wrap)
                } else {
                    Store::Wrapped(shared.wrap)
                }
            }
            (_, Buffering::Circular1) if messages > 0 => {
                // Beside the messages: one that is read too many, and the overhang at the end.
                let words = usize::from(messages + 2) * usize::from(MESSAGE_WORDS);
                let top = ram.take(words, "a sequence of messages")?;
                device.fill(top, words, |_| 0)?;
                Store::Sequence { top, messages }
            }
            _ if messages > 0 => return Err(Error::Invalid("a sequence of messages needs circular mode 1")),
            (Serves::Data(_), _) if transmits => Store::Outbox(Rotation::new(ram, HEADER_WORDS + capacity)?),
            (Serves::Mode(ModeCode::TRANSMIT_VECTOR_WORD), _) => {
                Store::Outbox(Rotation::new(ram, HEADER_WORDS + capacity)?)
            }
            (Serves::Mode(_), _) if quiet => Store::Nowhere,
            (_, Buffering::PingPong) => Store::PingPong(Pair::new(ram, capacity, device)?),
            (_, Buffering::Indexed) if depth > 1 => Store::Rows(Rows::new(ram, depth, capacity, device)?),
            (_, Buffering::Circular1) if depth > 1 => Store::Ring(Ring::new(ram, depth, capacity, device)?),
            (_, Buffering::Circular2) if depth > 1 => Store::SplitRing(SplitRing::new(ram, depth, capacity, device)?),
            _ => Store::Single(Cell::new(ram, capacity, device)?),
        };
        let separate = config.separate_broadcast && !transmits && !matches!(store, Store::Nowhere);
        let broadcast = separate.then(|| Cell::new(ram, capacity, device)).transpose()?;

        let mut control = DescriptorControl::empty();
        control.set(DescriptorControl::INTERRUPT_ON_ACCESS | DescriptorControl::INTERRUPT_ON_BROADCAST, !quiet);
        control.set(DescriptorControl::SEPARATE_BROADCAST, separate);
        // A ring of one message stands in for a single buffer in the circular modes.
        let one = |cell: Cell| match config.buffering {
            Buffering::Circular1 => (0, [cell.header, cell.header, 0]),
            Buffering::Circular2 => (HEADER_WORDS - 1, [cell.data, cell.data, cell.header]),
            _ => (0, [cell.header; 3]),
        };
        let (index, mut pointers) = match &store {
            Store::Nowhere => one(shared.scratch),
            Store::Single(cell) | Store::Wrapped(cell) => one(*cell),
            Store::Echo(cell) => one(Cell { header: Self::spare_header(config, shared, cell.header), ..*cell }),
            Store::Outbox(buffers) => {
                let cell = Cell::at(buffers.current());
                one(Cell { header: Self::spare_header(config, shared, cell.header), ..cell })
            }
            Store::PingPong(Pair { cells: [a, b], .. }) => (0, [a.header, b.header, a.header]),
            Store::Rows(rows) => (depth, [rows.start; 3]),
            Store::Ring(ring) => (0, [ring.top, ring.top, ring.bottom]),
            &Store::Sequence { top, messages } => (0, [top, top, top + (messages + 1) * MESSAGE_WORDS]),
            Store::SplitRing(ring) => (ring.size - 1, [ring.data, ring.data, ring.headers]),
        };
        if let Some(cell) = broadcast {
            pointers[usize::from(descriptor::BROADCAST_POINTER) - 1] = cell.header;
        }
        owner.control = index << INDEX_SHIFT | control.bits();
        device.write(owner.address, &[owner.control, pointers[0], pointers[1], pointers[2]])?;
        Ok(Self { owner, store, broadcast, quiet })
    }

    /// Circular mode 2 keeps headers apart from data, and nobody reads those of transmissions.
    fn spare_header(config: &Config, shared: Shared, own: u16) -> u16 {
        if config.buffering == Buffering::Circular2 { shared.scratch.header } else { own }
    }

    pub(super) fn transmits(&self) -> bool {
        matches!(self.store, Store::Outbox(_) | Store::Sequence { .. } | Store::Echo(_))
    }

    pub(super) fn has_broadcast_buffer(&self) -> bool {
        self.broadcast.is_some()
    }

    /// Whether an overwritten message shows only as a log entry that finds nothing.
    pub(super) fn overwrites(&self) -> bool {
        !matches!(self.store, Store::Ring(_) | Store::SplitRing(_) | Store::Nowhere)
    }

    pub(super) fn take_accessed(&self, device: &mut Device) -> Result<bool, Error> {
        self.owner.take_accessed(device)
    }

    /// How long ago the oldest unread message came, and whether it is in the broadcast buffer.
    pub(super) fn peek(&self, now: u16, device: &mut Device) -> Result<Option<(u16, bool)>, Error> {
        let accessed = |device: &mut Device| {
            Ok::<_, Error>(device.read_words::<1>(self.owner.address)?[0] & DescriptorControl::ACCESSED.bits() != 0)
        };
        let tag = match &self.store {
            Store::Nowhere => None,
            Store::Outbox(_) | Store::Sequence { .. } | Store::Echo(_) => accessed(device)?.then_some(now),
            Store::Single(cell) => cell.peek(device)?,
            Store::Wrapped(cell) => {
                if accessed(device)? {
                    cell.peek(device)?
                } else {
                    None
                }
            }
            Store::PingPong(pair) => pair.peek(device)?.map(|(_, tag)| tag),
            Store::Rows(rows) => rows.peek(self.owner, device)?,
            Store::Ring(ring) => ring.peek(self.owner, device)?,
            Store::SplitRing(ring) => ring.peek(self.owner, device)?,
        };
        let broadcast = self.broadcast.map(|cell| cell.peek(device)).transpose()?.flatten();
        let aged = |tag: Option<u16>, broadcast| tag.map(|tag| (now.wrapping_sub(tag), broadcast));
        Ok(aged(tag, false).max(aged(broadcast, true)))
    }

    /// Takes the oldest unread message, from the broadcast buffer if there is one and it is asked for.
    #[inline]
    pub(super) fn take(&mut self, broadcast: bool, stored: &mut Stored, device: &mut Device) -> Result<Found, Error> {
        let owner = self.owner;
        if let Some(cell) = self.broadcast
            && broadcast
        {
            return cell.take(owner, stored, device);
        }
        match &mut self.store {
            Store::Nowhere | Store::Outbox(_) | Store::Sequence { .. } | Store::Echo(_) => Ok(Found::Nothing),
            Store::Single(cell) => cell.take(owner, stored, device),
            Store::Wrapped(cell) if owner.take_accessed(device)? => cell.take(owner, stored, device),
            Store::Wrapped(_) => Ok(Found::Nothing),
            Store::PingPong(pair) => pair.take(owner, stored, device),
            Store::Rows(rows) => rows.take(owner, stored, device),
            Store::Ring(ring) => ring.take(owner, stored, device),
            Store::SplitRing(ring) => ring.take(owner, stored, device),
        }
    }

    /// Sets the messages of a sequence, and goes back to the first.
    pub(super) fn load_sequence(&mut self, words: &[u16], device: &mut Device) -> Result<(), Error> {
        let Store::Sequence { top, messages } = self.store else {
            return Err(Error::Invalid("that subaddress has not been set up for a sequence of messages"));
        };
        if words.len() > usize::from(messages * DATA_WORDS) {
            return Err(Error::Invalid("the words are more than the sequence has room for"));
        }
        for (index, chunk) in (0..).zip(words.chunks(DATA_WORDS.into())) {
            let mut padded = [0; DATA_WORDS as usize];
            padded[..chunk.len()].copy_from_slice(chunk);
            device.write(Cell::at(top + index * MESSAGE_WORDS).data, &padded)?;
        }
        // A message that is under way would move the pointer on when it ends.
        self.owner.await_end_of_message(device)?;
        device.write(self.owner.address + descriptor::CURRENT, &[top])
    }

    /// Sets what it transmits; words beyond `words` are zero.
    pub(super) fn load(
        &mut self,
        words: &[u16],
        buffering: Buffering,
        running: bool,
        device: &mut Device,
    ) -> Result<(), Error> {
        let mut padded = [0; DATA_WORDS as usize];
        padded[..Data::new(words)?.len()].copy_from_slice(words);
        let (padded, owner) = (&padded[..self.owner.capacity().into()], self.owner);
        match &mut self.store {
            Store::Outbox(buffers) if !running => device.write(Cell::at(buffers.current()).data, padded),
            Store::Echo(cell) if !running => device.write(cell.data, padded),
            Store::Outbox(buffers) => buffers.update(device, LONGEST_TRANSMISSION, |device, buffer| {
                let cell = Cell::at(buffer);
                device.write(cell.data, padded)?;
                // Pointers A and B, or top and current.
                let pointer = if buffering == Buffering::Circular2 { cell.data } else { cell.header };
                device.write(owner.address + descriptor::POINTER_A, &[pointer; 2])?;
                if matches!(buffering, Buffering::Circular1 | Buffering::Circular2) {
                    // A message that began before may end by going back to the top that it found then.
                    owner.await_end_of_message(device)?;
                    device.write(owner.address + descriptor::CURRENT, &[pointer])?;
                }
                Ok(())
            }),
            Store::Sequence { .. } => Err(Error::Invalid("that subaddress transmits a sequence of messages")),
            Store::Echo(_) => Err(Error::Invalid("the wrap-around subaddress transmits what it has received")),
            _ => Err(Error::Invalid("that transmit command is illegal for this terminal")),
        }
    }
}
