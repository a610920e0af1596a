//! The chip as remote terminal: its descriptor table, and events from its interrupt log.

mod inbox;
mod port;

use std::time::Duration;

use self::inbox::{Cell, Found, Stored};
use self::port::{Port, Shared};
use crate::rt::{Buffering, Config, Event, ModeCommand, Received, Target};
use crate::summit::device::{Events, event_methods};
use crate::summit::log::Entry;
use crate::summit::monitor::{POLL_INTERVAL, Ring};
use crate::summit::registers::{self, Control, Interrupts, Operational};
use crate::summit::tables::{DATA_WORDS, DescriptorId, Info, Serves, descriptor};
use crate::{Bus, Device, Direction, Error, ModeCode, StatusFlags, Subaddress};

const INTERRUPTS: Interrupts = Interrupts::SUBADDRESS
    .union(Interrupts::BROADCAST)
    .union(Interrupts::MESSAGE_ERROR)
    .union(Interrupts::ILLEGAL_COMMAND)
    .union(Interrupts::MONITOR_COUNTER);

/// A card as remote terminal. After set-up it allocates nothing.
///
/// ```
/// use lib1553::rt::{Config, Event, RemoteTerminal};
/// use lib1553::{RtAddress, Subaddress, bc::BusController, mock::VirtualBus};
///
/// let (address, subaddress) = (RtAddress::new(5)?, Subaddress::new(1)?);
/// let bus = VirtualBus::new();
/// let mut terminal = RemoteTerminal::new(bus.card()?, &Config::new(address))?;
/// BusController::new(bus.card()?)?.send(address, subaddress, &[0xCAFE])?;
/// let Some(Event::Received(message)) = terminal.poll()? else { panic!("no message") };
/// assert_eq!(message.data, [0xCAFE]);
/// # Ok::<(), lib1553::Error>(())
/// ```
#[derive(Debug)]
pub struct RemoteTerminal {
    device: Device,
    table: u16,
    ports: Vec<Port>,
    buffering: Buffering,
    transmitter_words: Option<[u16; 2]>,
    monitor: Option<Ring>,
    /// For each descriptor; see `Config::ignores_illegal`.
    ignores_illegal: Vec<bool>,
    /// After a log overrun: the descriptors that may hold messages that the log no longer shows.
    unswept: u128,
    /// A sweep may have taken messages whose log entries are still to come.
    swept: bool,
    /// Whether each log entry stands for one message that has not been taken yet.
    trust_log: bool,
}

impl RemoteTerminal {
    /// The unit of the time tag, 64 us.
    pub const TIME_TAG_TICK: Duration = crate::summit::TICK;

    /// Resets the card and starts to answer.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] for settings that contradict each other, [`Error::OutOfRam`] if the buffers do
    /// not fit, or if the card fails.
    pub fn new(device: impl Into<Device>, config: &Config) -> Result<Self, Error> {
        let mut control = match config.buffering {
            Buffering::Single | Buffering::Indexed => Control::empty(),
            Buffering::PingPong => Control::PING_PONG,
            Buffering::Circular1 => Control::CIRCULAR,
            Buffering::Circular2 => Control::CIRCULAR | Control::SPLIT_RINGS,
        };
        if config.separate_broadcast && control.contains(Control::CIRCULAR) {
            return Err(Error::Invalid("separate broadcast data needs the single, indexed or ping-pong buffer mode"));
        }
        control.insert(Control::BUS_A | Control::BUS_B);
        // Without this bit the monitor would take the command after a broadcast for its status word.
        control.set(Control::BROADCAST, config.broadcast || config.monitor.is_some());
        control.set(Control::DYNAMIC_BUS_CONTROL, config.dynamic_bus_control);
        let mut mode = Operational::TERMINAL;
        mode.set(Operational::MONITOR, config.monitor.is_some());

        let mut device = device.into();
        let mut ram = device.set_up(mode.at(config.address), control, INTERRUPTS)?;
        let table = ram.take(descriptor::COUNT * usize::from(descriptor::WORDS), "the descriptor table")?;
        let (scratch, wrap) =
            (Cell::new(&mut ram, DATA_WORDS, &mut device)?, Cell::new(&mut ram, DATA_WORDS, &mut device)?);
        let shared = Shared { table, scratch, wrap };
        let ports = DescriptorId::all().map(|id| Port::set_up(id, config, shared, &mut ram, &mut device));
        let mut ports = ports.collect::<Result<Vec<_>, _>>()?;
        for (subaddress, words) in &config.data {
            let port = &mut ports[DescriptorId::data(Direction::Transmit, *subaddress).index()];
            port.load(words, config.buffering, false, &mut device)?;
        }
        device.set_register(registers::POINTER, table)?;
        for (register, bits) in (registers::ILLEGALIZATION..).zip(config.illegal_registers()) {
            device.set_register(register, bits)?;
        }
        let monitor = config.monitor.as_ref().map(|config| Ring::set_up(&mut device, ram, config, true)).transpose()?;
        let Config { buffering, transmitter_words, .. } = *config;
        let mut terminal = Self {
            device,
            table,
            ports,
            buffering,
            transmitter_words,
            monitor,
            ignores_illegal: DescriptorId::all().map(|id| config.ignores_illegal(id)).collect(),
            unswept: 0,
            swept: false,
            trust_log: true,
        };
        terminal.set_flags(config.flags)?;
        terminal.device.start()?;
        Ok(terminal)
    }

    event_methods!(Event);

    /// The card, for its clock, health and waker.
    #[must_use]
    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Stops answering and gives the card back.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn stop(mut self) -> Result<Device, Error> {
        self.device.stop()?;
        Ok(self.device)
    }

    /// Sets what a subaddress transmits: up to 32 words, and zeros after them.
    ///
    /// A message has all of the old data or all of the new. The call waits only if it is the
    /// third for this subaddress within 820 us, or in a circular mode while the subaddress is being read.
    ///
    /// # Errors
    ///
    /// If there are more than 32 words, or the subaddress is illegal or wraps around.
    pub fn set_data(&mut self, subaddress: Subaddress, words: &[u16]) -> Result<(), Error> {
        self.load(DescriptorId::data(Direction::Transmit, subaddress), words)
    }

    /// Loads a [sequence](Config::sequence), and has it start from its first message.
    ///
    /// Each command that reads 32 words gets the next 32. Load it while it is not being read: unlike
    /// [`set_data`](Self::set_data), this can change a message that is under way.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the subaddress has no sequence, or too short a one.
    pub fn set_sequence(&mut self, subaddress: Subaddress, words: &[u16]) -> Result<(), Error> {
        self.ports[DescriptorId::data(Direction::Transmit, subaddress).index()].load_sequence(words, &mut self.device)
    }

    /// Sets the answer to mode code 16.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if mode code 16 is illegal.
    pub fn set_vector_word(&mut self, word: u16) -> Result<(), Error> {
        self.load(DescriptorId::mode(Direction::Transmit, ModeCode::TRANSMIT_VECTOR_WORD), &[word])
    }

    fn load(&mut self, id: DescriptorId, words: &[u16]) -> Result<(), Error> {
        self.ports[id.index()].load(words, self.buffering, true, &mut self.device)
    }

    /// Sets the ten low bits of the answer to mode code 19. The chip keeps the six high ones.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn set_bit_word(&mut self, bits: u16) -> Result<(), Error> {
        let chip = self.device.register(registers::BIT_WORD)? & !registers::HOST_BIT_BITS;
        self.device.set_register(registers::BIT_WORD, chip | bits & registers::HOST_BIT_BITS)
    }

    /// Sets service request, busy, subsystem flag, terminal flag and instrumentation for all
    /// later status words. The chip sets the other flags itself.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] for any other flag.
    pub fn set_flags(&mut self, flags: StatusFlags) -> Result<(), Error> {
        if !registers::HOST_FLAGS.contains(flags) {
            return Err(Error::Invalid(
                "only the chip sets message error, broadcast received and bus control acceptance",
            ));
        }
        self.device.set_register(registers::STATUS_BITS, flags.bits())
    }

    /// The chip's 16-bit count of [ticks](Self::TIME_TAG_TICK). Mode codes 1 and 8 zero it, and
    /// mode code 17 loads its data word.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn time_tag(&mut self) -> Result<u16, Error> {
        self.device.register(registers::TIMER)
    }

    /// Makes the terminal deaf on one bus, or lets it hear that bus again.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn set_bus_enabled(&mut self, bus: Bus, enabled: bool) -> Result<(), Error> {
        self.device.set_control(Control::enabling(bus), enabled)
    }

    pub(crate) fn hears_a_bus(&self) -> bool {
        self.device.control().intersects(Control::BUS_A | Control::BUS_B)
    }

    pub(crate) fn flags(&mut self) -> Result<StatusFlags, Error> {
        Ok(StatusFlags::from_bits_retain(self.device.register(registers::STATUS_BITS)?) & registers::HOST_FLAGS)
    }

    /// Writes are posted, on PCI and on a shared bus alike. A read comes after all of them.
    #[doc(hidden)]
    #[allow(clippy::missing_errors_doc, reason = "it is hidden")]
    pub fn await_writes(&mut self) -> Result<(), Error> {
        self.flags().map(drop)
    }

    /// Whether the chip's subsystem-fail pin is asserted. The mock's never is.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn subsystem_failed(&mut self) -> Result<bool, Error> {
        Ok(self.device.operational()?.contains(Operational::SUBSYSTEM_FAILED))
    }

    /// The oldest unread message of a [quiet](Config::quiet) receive subaddress.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn read(&mut self, subaddress: Subaddress) -> Result<Option<Received>, Error> {
        let id = DescriptorId::data(Direction::Receive, subaddress);
        for broadcast in [false, true].into_iter().take(1 + usize::from(self.ports[id.index()].has_broadcast_buffer()))
        {
            if let Some(Event::Received(message)) = self.take(id, broadcast)? {
                return Ok(Some(message));
            }
        }
        Ok(None)
    }

    /// Whether a [quiet](Config::quiet) transmit subaddress has been read since the last call.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn was_transmitted(&mut self, subaddress: Subaddress) -> Result<bool, Error> {
        self.ports[DescriptorId::data(Direction::Transmit, subaddress).index()].take_accessed(&mut self.device)
    }

    fn lost(&self, target: Target) -> Event {
        self.device.count(|health| health.lost_messages += 1);
        Event::Lost(target)
    }

    /// The next thing that a descriptor has to tell.
    #[inline]
    fn take(&mut self, id: DescriptorId, broadcast: bool) -> Result<Option<Event>, Error> {
        let Some(target) = target_of(id) else { return Ok(None) };
        let port = &mut self.ports[id.index()];
        if port.transmits() {
            // After a sweep the flag tells whether this read has been reported already.
            let fresh = port.take_accessed(&mut self.device)? || self.trust_log;
            return Ok(fresh.then_some(match target {
                Target::Subaddress(_, subaddress) => Event::Transmitted(subaddress),
                Target::ModeCode(_) => Event::VectorTransmitted,
            }));
        }
        let mut stored = Stored::default();
        match port.take(broadcast, &mut stored, &mut self.device)? {
            Found::Nothing => return Ok(None),
            Found::Overrun => return Ok(Some(self.lost(target))),
            Found::Message => {}
        }
        let (bus, time_tag) = (stored.info.bus(), stored.tag);
        // Not every chip has the header's broadcast bit, but all have the log's.
        let broadcast = stored.info.contains(Info::BROADCAST)
            || (broadcast && (self.trust_log && !port.overwrites() || port.has_broadcast_buffer()));
        Ok(Some(match target {
            Target::Subaddress(_, subaddress) => {
                let rt_to_rt = stored.info.contains(Info::RT_TO_RT);
                Event::Received(Received { subaddress, data: stored.data, bus, broadcast, rt_to_rt, time_tag })
            }
            Target::ModeCode(code) => {
                let command = ModeCommand { code, data: stored.data.first().copied(), bus, broadcast, time_tag };
                self.select_transmitter(&command)?;
                Event::Mode(command)
            }
        }))
    }

    /// Mode codes 20 and 21, which never act on the bus that they came on (4.3.3.5.1.7.15).
    fn select_transmitter(&mut self, command: &ModeCommand) -> Result<(), Error> {
        let Some(words) = self.transmitter_words else { return Ok(()) };
        let other = command.bus.other();
        let selected = command.data == Some(words[other as usize]);
        match command.code {
            ModeCode::SELECTED_TRANSMITTER_SHUTDOWN if selected => self.set_bus_enabled(other, false),
            ModeCode::OVERRIDE_SELECTED_TRANSMITTER_SHUTDOWN if selected => self.set_bus_enabled(other, true),
            ModeCode::RESET => self.device.set_control(Control::BUS_A | Control::BUS_B, true),
            _ => Ok(()),
        }
    }

    #[inline]
    fn follow(&mut self, entry: Entry) -> Result<Option<Event>, Error> {
        let Some((id, target)) = DescriptorId::at(self.table, entry.address).and_then(|id| Some((id, target_of(id)?)))
        else {
            return Ok(None);
        };
        if entry.events.contains(Interrupts::ILLEGAL_COMMAND) {
            if self.ignores_illegal[id.index()] {
                return Ok(None);
            }
            self.device.count(|health| health.illegal_commands += 1);
            return Ok(Some(Event::Illegal(target)));
        }
        if entry.events.contains(Interrupts::MESSAGE_ERROR) {
            self.device.count(|health| health.message_errors += 1);
            return Ok(Some(Event::Invalid(target)));
        }
        let event = self.take(id, entry.events.contains(Interrupts::BROADCAST))?;
        let overwritten = event.is_none() && self.trust_log && self.ports[id.index()].overwrites();
        Ok(if overwritten { Some(self.lost(target)) } else { event })
    }

    /// The oldest message in any buffer.
    #[cold]
    fn sweep(&mut self) -> Result<Option<Event>, Error> {
        // Each round takes a message or drops a descriptor, but a broken card must not hold us.
        for _ in 0..2 * descriptor::COUNT {
            let (now, mut oldest) = (self.time_tag()?, None);
            for id in DescriptorId::all() {
                let (port, bit) = (&self.ports[id.index()], 1 << id.index());
                if self.unswept & bit == 0 {
                    continue;
                }
                match if port.quiet { None } else { port.peek(now, &mut self.device)? } {
                    Some((age, broadcast)) if oldest.is_none_or(|(most, _, _)| age > most) => {
                        oldest = Some((age, id, broadcast))
                    }
                    Some(_) => {}
                    None => self.unswept &= !bit,
                }
            }
            let Some((_, id, broadcast)) = oldest else { break };
            if let Some(event) = self.take(id, broadcast)? {
                return Ok(Some(event));
            }
        }
        self.unswept = 0;
        Ok(None)
    }

    fn next_known(&mut self) -> Result<Option<Event>, Error> {
        if self.unswept != 0
            && let Some(event) = self.sweep()?
        {
            return Ok(Some(event));
        }
        while let Some(entry) = self.device.log.take() {
            if let Some(event) = self.follow(entry)? {
                return Ok(Some(event));
            }
        }
        Ok(self.monitor.as_mut().and_then(Ring::take).map(Event::Monitor))
    }
}

fn target_of(id: DescriptorId) -> Option<Target> {
    match id.serves() {
        Serves::Data(subaddress) => Some(Target::Subaddress(id.direction(), subaddress)),
        Serves::Mode(code) => Some(Target::ModeCode(code)),
        Serves::Nothing => None,
    }
}

impl Events for RemoteTerminal {
    type Event = Event;

    fn device_mut(&mut self) -> &mut Device {
        &mut self.device
    }

    fn next_event(&mut self) -> Result<Option<Event>, Error> {
        if let Some(event) = self.next_known()? {
            return Ok(Some(event));
        }
        let overrun = self.device.service()?;
        if let Some(ring) = &mut self.monitor {
            ring.note_log(&self.device, overrun);
        }
        // The entries fetched right after a sweep may be of messages that it has taken.
        self.trust_log = !self.swept && !overrun;
        self.swept = overrun;
        if overrun {
            self.unswept = u128::MAX;
            return Ok(Some(Event::LogOverrun));
        }
        if let Some(ring) = &mut self.monitor {
            ring.fetch(&mut self.device)?;
        }
        self.next_known()
    }

    fn patience(&self) -> Option<Duration> {
        self.monitor.is_some().then_some(POLL_INTERVAL)
    }
}
