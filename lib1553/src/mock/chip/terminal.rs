//! The chip as remote terminal. Clause numbers are those of MIL-STD-1553B.

use mil1553_driver::Variant;

use super::buffers::Buffer;
use super::core::Core;
use crate::mock::burst::{Burst, Payload};
use crate::mock::medium::{Medium, Timer};
use crate::mock::word::{BusWord, CONTIGUOUS_NS, NEXT_WORD_NS, SyncPattern};
use crate::summit::registers::{self, Control};
use crate::summit::tables::Info;
use crate::{Bus, Command, Data, Destination, Direction, ModeCode, Status, StatusFlags};

/// RT to RT: the latest start of the first data word after the end of the receive command.
/// That is the 57 us of Notice 2 (30.9), which are measured from mid-parity to mid-sync.
const RT_TO_RT_TIMEOUT_NS: u64 = 55_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Awaiting {
    /// RT to RT: the status of the terminal at this address.
    Status(Destination),
    Data,
    /// The message is whole unless another word follows at once.
    Gap,
    /// A word did follow; only a new command can still be good.
    ExtraWord,
    OwnWords,
}

#[derive(Debug)]
struct Exchange {
    command: Command,
    bus: Bus,
    buffer: Buffer,
    info: Info,
    tag: u16,
    /// False when the terminal is busy or the command illegal.
    moves_data: bool,
    /// The data of a chip that stores it only at the end.
    gathered: [u16; Data::CAPACITY],
    awaiting: Awaiting,
    data_seen: usize,
    last_data: u16,
    /// How many of the message's words have been on the bus.
    place: usize,
    command_end: u64,
    end: u64,
}

impl Exchange {
    /// Takes the next data words, which are no more than the command has announced.
    #[inline]
    fn receive(&mut self, words: &[u16], core: &Core) {
        if core.has(Variant::DataStoredAtEnd) {
            self.gathered[self.data_seen..][..words.len()].copy_from_slice(words);
        } else if self.moves_data {
            core.ram.write(self.buffer.data.wrapping_add(self.data_seen as u16), words);
        }
        self.data_seen += words.len();
    }
}

#[derive(Debug)]
pub(super) struct Terminal {
    address: Destination,
    /// The monitor in the same chip hears everything, whatever the terminal does.
    always_attentive: bool,
    exchange: Option<Exchange>,
    flags: StatusFlags,
    last_command: u16,
    shut_down: [bool; 2],
    terminal_flag_inhibited: bool,
}

/// The code of a mode command that has the T/R bit of table I.
fn defined_code(command: Command) -> Option<ModeCode> {
    command.mode_code().filter(|code| code.direction() == command.direction())
}

impl Terminal {
    pub(super) fn new(address: Destination, always_attentive: bool) -> Self {
        Self {
            address,
            always_attentive,
            exchange: None,
            flags: StatusFlags::empty(),
            last_command: 0,
            shut_down: [false; 2],
            terminal_flag_inhibited: false,
        }
    }

    pub(super) fn in_message(&self) -> bool {
        self.exchange.is_some()
    }

    #[inline]
    pub(super) fn on_word(&mut self, word: &BusWord, core: &mut Core, medium: &mut Medium) {
        if word.is_valid(SyncPattern::COMMAND) && self.take_command(word, core, medium) {
            return;
        }
        let Some(exchange) = self.exchange.as_mut().filter(|exchange| exchange.bus == word.bus) else {
            return;
        };
        match Self::take_word(exchange, word, core) {
            Ok(()) if exchange.awaiting == Awaiting::OwnWords => {}
            Ok(()) => {
                exchange.place += 1;
                exchange.end = medium.now;
                Self::listen(exchange, core, medium);
            }
            Err(complaint) => self.reject(complaint, core, medium),
        }
    }

    /// Begins a message if the command is for this terminal. It supersedes any other (4.4.3.2).
    fn take_command(&mut self, word: &BusWord, core: &mut Core, medium: &mut Medium) -> bool {
        let command = Command::from_bits(word.value);
        let broadcast = core.is_broadcast(command);
        if !(broadcast || command.destination() == self.address)
            || !core.control().contains(Control::enabling(word.bus))
        {
            return false;
        }
        match &self.exchange {
            None => {}
            // Changing bus is no message error (4.6.3.2), but the host has to learn what is in the buffer.
            Some(old) if old.bus != word.bus => {
                core.stop_transmitting(medium);
                if old.awaiting == Awaiting::OwnWords {
                    self.on_sent(core, medium);
                } else {
                    self.finish(Info::TIMEOUT | Info::ERROR, core, medium);
                }
            }
            // A transmitter cannot hear its own bus.
            Some(old) if old.awaiting == Awaiting::OwnWords => return false,
            // This terminal is the source of a broadcast RT to RT: no error.
            Some(old) if old.command.is_broadcast() && !broadcast && Self::pairs_with(old, word) => {}
            Some(_) => self.reject(Info::TIMEOUT, core, medium),
        }
        let (register, bit) = registers::illegalization_bit(command);
        let illegal = core.get(registers::ILLEGALIZATION + register as u8) & bit != 0;
        // These two report on the message before them, so they leave the status alone (4.3.3.5.4).
        let asks = if !illegal && !broadcast { defined_code(command) } else { None };
        if !matches!(asks, Some(ModeCode::TRANSMIT_STATUS | ModeCode::TRANSMIT_LAST_COMMAND)) {
            self.flags = StatusFlags::from_bits_retain(core.get(registers::STATUS_BITS)) & registers::HOST_FLAGS;
            self.flags.set(StatusFlags::BROADCAST_RECEIVED, broadcast);
            self.flags.set(StatusFlags::MESSAGE_ERROR, illegal);
        }
        if asks != Some(ModeCode::TRANSMIT_LAST_COMMAND) {
            self.last_command = command.bits();
        }
        core.set(registers::CURRENT_COMMAND, command.bits());
        let mut info = Info::on(word.bus);
        info.set(Info::BROADCAST, broadcast);
        info.set(Info::ILLEGAL | Info::ERROR, illegal);
        let receives = command.direction() == Direction::Receive && command.data_words() > 0;
        let moves_data = if illegal {
            receives && core.has(Variant::IllegalDataStored)
        } else {
            !self.flags.contains(StatusFlags::BUSY) || (receives && core.has(Variant::BusyTerminalReceives))
        };
        let exchange = self.exchange.insert(Exchange {
            command,
            bus: word.bus,
            buffer: Buffer::pick(command, core),
            info,
            tag: core.time_tag(word.start_ns),
            moves_data,
            gathered: [0; Data::CAPACITY],
            awaiting: if receives { Awaiting::Data } else { Awaiting::Gap },
            data_seen: 0,
            last_data: 0,
            place: 1 + usize::from(medium.is_second_command()),
            command_end: medium.now,
            end: medium.now,
        });
        if moves_data && core.has(Variant::TagStoredFirst) {
            exchange.buffer.store_tag(exchange.tag, core);
        }
        medium.set_attentive(core.node, true);
        Self::listen(exchange, core, medium);
        true
    }

    /// Whether `word` makes RT to RT of a receive command that has had nothing else yet.
    fn pairs_with(exchange: &Exchange, word: &BusWord) -> bool {
        let second = Command::from_bits(word.value);
        exchange.awaiting == Awaiting::Data
            && exchange.place == 1
            && exchange.command.subaddress().is_some()
            && word.is_valid(SyncPattern::COMMAND)
            && word.follows(exchange.end)
            && second.direction() == Direction::Transmit
            && second.subaddress().is_some()
    }

    #[inline]
    fn take_word(exchange: &mut Exchange, word: &BusWord, core: &Core) -> Result<(), Info> {
        match exchange.awaiting {
            Awaiting::OwnWords => {}
            Awaiting::Gap | Awaiting::ExtraWord => return Err(Info::OVERRUN),
            Awaiting::Data if word.is_valid(SyncPattern::DATA) => {
                let late = exchange.data_seen == 0 && word.start_ns > exchange.command_end + RT_TO_RT_TIMEOUT_NS;
                if late || !word.follows(exchange.end) {
                    return Err(Info::TIMEOUT);
                }
                exchange.receive(&[word.value], core);
                exchange.last_data = word.value;
                if exchange.data_seen == exchange.command.data_words() {
                    exchange.awaiting = Awaiting::Gap;
                }
            }
            Awaiting::Data if Self::pairs_with(exchange, word) => {
                exchange.info |= Info::RT_TO_RT;
                exchange.awaiting = Awaiting::Status(Command::from_bits(word.value).destination());
            }
            Awaiting::Status(source) if word.is_valid(SyncPattern::COMMAND) => {
                if Status::from_bits(word.value).address() != source {
                    return Err(Info::TIMEOUT);
                }
                exchange.awaiting = Awaiting::Data;
            }
            Awaiting::Data if !word.follows(exchange.end) => return Err(Info::TIMEOUT),
            Awaiting::Data | Awaiting::Status(_) => return Err(word.complaint()),
        }
        Ok(())
    }

    #[inline]
    fn listen(exchange: &Exchange, core: &Core, medium: &mut Medium) {
        let deadline = match exchange.awaiting {
            Awaiting::Gap => exchange.end + CONTIGUOUS_NS,
            Awaiting::Status(_) => exchange.command_end + RT_TO_RT_TIMEOUT_NS + CONTIGUOUS_NS,
            _ => medium.now + NEXT_WORD_NS,
        };
        medium.arm(core.node, Timer::Role, deadline);
    }

    /// How many more data words on `bus` it would only store or ignore.
    #[inline]
    pub(super) fn plain_words_ahead(&self, bus: Bus) -> usize {
        match &self.exchange {
            None => usize::MAX,
            Some(exchange) if exchange.bus == bus && exchange.awaiting == Awaiting::Data => {
                exchange.command.data_words() - exchange.data_seen - 1
            }
            Some(_) => 0,
        }
    }

    #[inline]
    pub(super) fn on_run(&mut self, words: &[u16], core: &Core, medium: &mut Medium) {
        let Some(exchange) = &mut self.exchange else { return };
        exchange.receive(words, core);
        exchange.place += words.len();
        exchange.end = medium.now;
        Self::listen(exchange, core, medium);
    }

    pub(super) fn on_timer(&mut self, core: &mut Core, medium: &mut Medium) {
        let Some(exchange) = &mut self.exchange else { return };
        match exchange.awaiting {
            Awaiting::Gap if medium.carrier(exchange.bus).is_some() => {
                exchange.awaiting = Awaiting::ExtraWord;
                Self::listen(exchange, core, medium);
            }
            Awaiting::Gap => self.respond(core, medium),
            Awaiting::ExtraWord => self.reject(Info::OVERRUN, core, medium),
            Awaiting::Data | Awaiting::Status(_) => self.reject(Info::TIMEOUT, core, medium),
            Awaiting::OwnWords => {}
        }
    }

    /// Acts on a whole message and answers it.
    fn respond(&mut self, core: &mut Core, medium: &mut Medium) {
        let Some(exchange) = &self.exchange else { return };
        let (command, bus, info, data) = (exchange.command, exchange.bus, exchange.info, exchange.last_data);
        let (end, place, moves_data, buffer) =
            (exchange.end, exchange.place, exchange.moves_data, exchange.buffer.data);
        let code = if info.contains(Info::ILLEGAL) { None } else { defined_code(command) };
        let own_word = code.and_then(|code| self.obey(code, bus, data, info, core, medium));
        if let Some(word) = own_word
            && moves_data
        {
            core.ram.store(buffer, word);
        }
        if info.contains(Info::BROADCAST) || self.shut_down[bus as usize] {
            return self.on_sent(core, medium);
        }
        let mut flags = self.flags;
        if self.terminal_flag_inhibited {
            flags.remove(StatusFlags::TERMINAL_FLAG);
        }
        if core.get(registers::STATUS_BITS) & registers::IMMEDIATE_CLEAR != 0 {
            core.set(registers::STATUS_BITS, 0);
        }
        let words = if moves_data && command.direction() == Direction::Transmit { command.data_words() } else { 0 };
        let payload = own_word.map_or(Payload::Ram(buffer), Payload::Word);
        let status = Status::new(self.address, flags);
        core.transmit(Burst::response(end, bus, command, status, place).with_data(payload, words), medium);
        if let Some(exchange) = &mut self.exchange {
            exchange.awaiting = Awaiting::OwnWords;
        }
        // Only a command on the other bus matters now, and that arrives by its address.
        medium.set_attentive(core.node, self.always_attentive);
    }

    /// Carries out a legal mode code, and gives the data word if the chip itself supplies one.
    fn obey(
        &mut self,
        code: ModeCode,
        bus: Bus,
        data: u16,
        info: Info,
        core: &mut Core,
        medium: &mut Medium,
    ) -> Option<u16> {
        match code {
            ModeCode::DYNAMIC_BUS_CONTROL => {
                let accepts = core.control().contains(Control::DYNAMIC_BUS_CONTROL) && !info.contains(Info::BROADCAST);
                self.flags.set(StatusFlags::DYNAMIC_BUS_CONTROL_ACCEPTANCE, accepts);
            }
            ModeCode::SYNCHRONIZE | ModeCode::SYNCHRONIZE_WITH_DATA if core.has(Variant::SyncKeepsTag) => {}
            ModeCode::SYNCHRONIZE => core.load_time_tag(0, medium.now),
            ModeCode::SYNCHRONIZE_WITH_DATA => core.load_time_tag(data, medium.now),
            ModeCode::INITIATE_SELF_TEST => _ = core.passes_self_test(medium),
            ModeCode::TRANSMITTER_SHUTDOWN => self.shut_down[bus.other() as usize] = true,
            ModeCode::OVERRIDE_TRANSMITTER_SHUTDOWN => self.shut_down[bus.other() as usize] = false,
            ModeCode::INHIBIT_TERMINAL_FLAG => self.terminal_flag_inhibited = true,
            ModeCode::OVERRIDE_INHIBIT_TERMINAL_FLAG => self.terminal_flag_inhibited = false,
            ModeCode::TRANSMIT_LAST_COMMAND => return Some(self.last_command),
            ModeCode::TRANSMIT_BIT_WORD => return Some(core.get(registers::BIT_WORD)),
            _ => {}
        }
        None
    }

    pub(super) fn on_sent(&mut self, core: &mut Core, medium: &mut Medium) {
        let Some(exchange) = &self.exchange else { return };
        // The reset follows the status word (4.3.3.5.1.7.9).
        if defined_code(exchange.command) == Some(ModeCode::RESET) && !exchange.info.contains(Info::ILLEGAL) {
            self.shut_down = [false; 2];
            self.terminal_flag_inhibited = false;
            if !core.has(Variant::SyncKeepsTag) {
                core.load_time_tag(0, medium.now);
            }
        }
        self.finish(Info::empty(), core, medium);
    }

    /// An invalid message gets no answer, and sets the message error bit (4.4.3.6).
    fn reject(&mut self, complaint: Info, core: &mut Core, medium: &mut Medium) {
        self.flags |= StatusFlags::MESSAGE_ERROR;
        self.finish(complaint | Info::ERROR, core, medium);
    }

    fn finish(&mut self, complaint: Info, core: &mut Core, medium: &mut Medium) {
        let Some(exchange) = self.exchange.take() else { return };
        let info = exchange.info | complaint;
        let kept = !info.contains(Info::ERROR) && (exchange.moves_data || exchange.command.data_words() == 0);
        // A busy terminal leaves its buffers as they are.
        if kept || info.contains(Info::ERROR) {
            if exchange.moves_data && core.has(Variant::DataStoredAtEnd) {
                core.ram.write(exchange.buffer.data, &exchange.gathered[..exchange.data_seen]);
            }
            let tag = if core.has(Variant::TagAtMessageEnd) { core.time_tag(medium.now) } else { exchange.tag };
            exchange.buffer.close(exchange.command, info, tag, kept, core, medium);
        }
        medium.disarm(core.node, Timer::Role);
        medium.set_attentive(core.node, self.always_attentive);
    }
}
