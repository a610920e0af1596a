//! The chip as bus controller: it runs command blocks.

use super::core::Core;
use crate::mock::burst::{Burst, Payload};
use crate::mock::medium::{Medium, Timer};
use crate::mock::word::{BusWord, NEXT_WORD_NS, SyncPattern};
use crate::summit::registers::{self, Control, Interrupts};
use crate::summit::tables::{Block, BlockControl, Conditions, Opcode, block};
use crate::summit::{CLOCKS_PER_US, MESSAGE_GAP_NS, NS_PER_US, TICK_NS};
use crate::{Bus, Command, Direction, Status, Transfer};

/// Blocks take no time of their own, but a list that loops without waiting must let time pass.
const BLOCKS_AT_ONCE: u64 = 32;
const BLOCK_NS: u64 = 500;
/// The controller waits for a babbler to end for no more words than this.
const MAX_RESPONSE_WORDS: usize = 40;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Awaiting {
    OwnWords,
    LeadingStatus,
    Data,
    ClosingStatus,
    /// The message is whole; any further word spoils it.
    Gap,
    /// The message is spoilt; wait until the bus is free.
    Silence,
}

/// One try at a block's message.
#[derive(Debug)]
struct Exchange {
    block: Block,
    bus: Bus,
    retries_left: u8,
    awaiting: Awaiting,
    data_stored: usize,
    heard: usize,
    excused: bool,
    met: Conditions,
    end: u64,
}

impl Exchange {
    fn command(&self) -> Command {
        Command::from_bits(self.block.get(block::COMMAND_1))
    }

    fn transmit_command(&self) -> Option<Command> {
        let control = BlockControl::from_bits_retain(self.block.get(block::CONTROL));
        control.contains(BlockControl::RT_TO_RT).then(|| Command::from_bits(self.block.get(block::COMMAND_2)))
    }

    fn after_data(&self) -> Awaiting {
        let command = self.command();
        let closes = command.direction() == Direction::Receive && !command.is_broadcast();
        if closes { Awaiting::ClosingStatus } else { Awaiting::Gap }
    }

    #[inline]
    fn take(&mut self, word: &BusWord, core: &Core) -> Awaiting {
        match self.awaiting {
            Awaiting::Data if word.is_valid(SyncPattern::DATA) && word.follows(self.end) => {
                core.ram.store(self.block.get(block::DATA).wrapping_add(self.data_stored as u16), word.value);
                self.data_stored += 1;
                if self.data_stored < self.command().data_words() { Awaiting::Data } else { self.after_data() }
            }
            Awaiting::LeadingStatus | Awaiting::ClosingStatus => self.take_status(word, core),
            _ => Awaiting::Silence,
        }
    }

    fn take_status(&mut self, word: &BusWord, core: &Core) -> Awaiting {
        let leading = self.awaiting == Awaiting::LeadingStatus;
        let (command, place) = match self.transmit_command() {
            Some(transmit) if leading => (transmit, block::STATUS_1),
            Some(_) => (self.command(), block::STATUS_2),
            None => (self.command(), block::STATUS_1),
        };
        core.ram.store(core.get(registers::POINTER).wrapping_add(place), word.value);
        let status = Status::from_bits(word.value);
        if !word.is_valid(SyncPattern::COMMAND) || status.address() != command.destination() {
            return Awaiting::Silence;
        }
        self.met |= Conditions::of(status);
        self.excused = status.withholds_data(command);
        if leading && command.data_words() > 0 { Awaiting::Data } else { Awaiting::Gap }
    }

    /// Whether the message is good if the bus now stays silent.
    fn is_whole(&self) -> bool {
        let withheld = self.awaiting == Awaiting::Data && self.excused && self.data_stored == 0;
        self.awaiting == Awaiting::Gap || (withheld && self.after_data() == Awaiting::Gap)
    }
}

#[derive(Debug)]
enum State {
    Fetching,
    /// Waiting at the current block, after which the minor-frame timer may be loaded.
    Waiting {
        load: Option<u16>,
    },
    Exchanging(Exchange),
    Ended,
}

#[derive(Debug)]
pub(super) struct Controller {
    state: State,
    /// The 64 us prescaler runs freely from here, so a reload within a tick loses no time.
    started_at: u64,
    timer_ends: u64,
    after_call: u16,
    after_branch: u16,
}

impl Controller {
    pub(super) fn new(now: u64) -> Self {
        Self { state: State::Fetching, started_at: now, timer_ends: now, after_call: 0, after_branch: 0 }
    }

    pub(super) fn in_message(&self) -> bool {
        matches!(self.state, State::Exchanging(_))
    }

    pub(super) fn has_ended(&self) -> bool {
        matches!(self.state, State::Ended)
    }

    pub(super) fn ticks_left(&self, now: u64) -> u16 {
        self.timer_ends.saturating_sub(now).div_ceil(TICK_NS) as u16
    }

    fn load_timer(&mut self, ticks: u16, now: u64) {
        self.timer_ends = now - (now - self.started_at) % TICK_NS + u64::from(ticks) * TICK_NS;
    }

    fn next_block(core: &Core) -> u16 {
        core.get(registers::POINTER).wrapping_add(block::WORDS)
    }

    fn end(&mut self, why: Interrupts, core: &mut Core, medium: &mut Medium) {
        core.raise(why, core.get(registers::POINTER), medium);
        self.state = State::Ended;
    }

    /// Runs blocks until one takes time.
    fn run(&mut self, core: &mut Core, medium: &mut Medium) {
        self.state = State::Fetching;
        if !core.control().contains(Control::START) {
            return;
        }
        for _ in 0..BLOCKS_AT_ONCE {
            let (address, next) = (core.get(registers::POINTER), Self::next_block(core));
            let word = |word| core.ram.load(address.wrapping_add(word));
            let target = match Opcode::of(word(block::CONTROL)) {
                Opcode::EndOfList => return self.end(Interrupts::END_OF_LIST, core, medium),
                Opcode::Reserved => return self.end(Interrupts::ILLEGAL_OPCODE, core, medium),
                Opcode::BuiltInTest => {
                    if !core.passes_self_test(medium) {
                        return self.end(Interrupts::empty(), core, medium);
                    }
                    next
                }
                Opcode::Skip => match u64::from(word(block::TIMER)) {
                    0 => next,
                    clocks => {
                        self.state = State::Waiting { load: None };
                        return medium.arm(core.node, Timer::Role, medium.now + clocks * NS_PER_US / CLOCKS_PER_US);
                    }
                },
                Opcode::LoadTimer if self.timer_ends > medium.now => {
                    self.state = State::Waiting { load: Some(word(block::TIMER)) };
                    return medium.arm(core.node, Timer::Role, self.timer_ends);
                }
                Opcode::LoadTimer => {
                    self.load_timer(word(block::TIMER), medium.now);
                    next
                }
                Opcode::GoTo => {
                    self.after_branch = next;
                    word(block::BRANCH)
                }
                Opcode::Call => {
                    self.after_call = next;
                    word(block::BRANCH)
                }
                Opcode::ReturnToCall => self.after_call,
                Opcode::ReturnToBranch => self.after_branch,
                Opcode::Interrupt => {
                    core.raise(Interrupts::BLOCK_REACHED, address, medium);
                    next
                }
                Opcode::Execute
                | Opcode::ExecuteBranch
                | Opcode::ExecuteBranchIf
                | Opcode::Retry
                | Opcode::RetryBranch
                | Opcode::RetryBranchIfAllFail => return self.execute(core, medium),
            };
            core.set(registers::POINTER, target);
        }
        medium.arm(core.node, Timer::Role, medium.now + BLOCKS_AT_ONCE * BLOCK_NS);
    }

    fn execute(&mut self, core: &mut Core, medium: &mut Medium) {
        let mut block = Block::default();
        core.ram.read(core.get(registers::POINTER), &mut block.0);
        let control = block.get(block::CONTROL);
        let retries = match Opcode::of(control) {
            Opcode::Retry | Opcode::RetryBranch | Opcode::RetryBranchIfAllFail => Opcode::retries_of(control),
            _ => 0,
        };
        let bus = if control & BlockControl::BUS_A.bits() == 0 { Bus::B } else { Bus::A };
        self.try_once(block, bus, retries, core, medium);
    }

    fn try_once(&mut self, block: Block, bus: Bus, retries_left: u8, core: &mut Core, medium: &mut Medium) {
        let exchange = Exchange {
            block,
            bus,
            retries_left,
            awaiting: Awaiting::OwnWords,
            data_stored: 0,
            heard: 0,
            excused: false,
            met: Conditions::empty(),
            end: 0,
        };
        let (command, second) = (exchange.command(), exchange.transmit_command());
        if second.is_some_and(|second| Transfer::from_commands(command, second).is_err()) {
            return self.end(Interrupts::ILLOGICAL_COMMAND, core, medium);
        }
        let sends_data = second.is_none() && command.direction() == Direction::Receive;
        let burst = Burst::command(medium.now, bus, command, second)
            .with_data(Payload::Ram(block.get(block::DATA)), if sends_data { command.data_words() } else { 0 });
        core.set(registers::CURRENT_COMMAND, command.bits());
        core.transmit(burst, medium);
        self.state = State::Exchanging(exchange);
    }

    pub(super) fn on_sent(&mut self, core: &mut Core, medium: &mut Medium) {
        let State::Exchanging(exchange) = &mut self.state else { return };
        let command = exchange.transmit_command().unwrap_or(exchange.command());
        let asks = command.direction() == Direction::Transmit && !command.is_broadcast();
        exchange.awaiting = if asks { Awaiting::LeadingStatus } else { exchange.after_data() };
        exchange.end = medium.now;
        medium.set_attentive(core.node, true);
        Self::listen(exchange, core, medium);
    }

    #[inline]
    fn listen(exchange: &Exchange, core: &Core, medium: &mut Medium) {
        let patience = match exchange.awaiting {
            Awaiting::Data => NEXT_WORD_NS,
            Awaiting::Gap => MESSAGE_GAP_NS,
            _ => core.timeout_ns(),
        };
        medium.arm(core.node, Timer::Role, medium.now + patience);
    }

    #[inline]
    pub(super) fn on_word(&mut self, word: &BusWord, core: &mut Core, medium: &mut Medium) {
        let State::Exchanging(exchange) = &mut self.state else { return };
        if word.bus != exchange.bus || exchange.awaiting == Awaiting::OwnWords {
            return;
        }
        exchange.awaiting = exchange.take(word, core);
        exchange.end = medium.now;
        exchange.heard += 1;
        if exchange.heard < MAX_RESPONSE_WORDS {
            Self::listen(exchange, core, medium);
        } else {
            medium.arm(core.node, Timer::Role, medium.now);
        }
    }

    /// How many more data words on `bus` it would only store.
    #[inline]
    pub(super) fn appetite(&self, bus: Bus) -> usize {
        match &self.state {
            State::Exchanging(exchange) if exchange.bus == bus && exchange.awaiting == Awaiting::Data => {
                exchange.command().data_words() - exchange.data_stored - 1
            }
            _ => 0,
        }
    }

    #[inline]
    pub(super) fn on_run(&mut self, words: &[u16], core: &Core, medium: &mut Medium) {
        let State::Exchanging(exchange) = &mut self.state else { return };
        core.ram.write(exchange.block.get(block::DATA).wrapping_add(exchange.data_stored as u16), words);
        exchange.data_stored += words.len();
        exchange.heard += words.len();
        exchange.end = medium.now;
        Self::listen(exchange, core, medium);
    }

    pub(super) fn on_timer(&mut self, core: &mut Core, medium: &mut Medium) {
        match &self.state {
            State::Ended => {}
            State::Fetching => self.run(core, medium),
            &State::Waiting { load } => {
                if let Some(ticks) = load {
                    self.load_timer(ticks, medium.now);
                }
                core.set(registers::POINTER, Self::next_block(core));
                self.run(core, medium);
            }
            State::Exchanging(exchange)
                if exchange.heard < MAX_RESPONSE_WORDS && medium.carrier(exchange.bus).is_some() =>
            {
                medium.arm(core.node, Timer::Role, medium.now + NEXT_WORD_NS);
            }
            State::Exchanging(_) => self.conclude(core, medium),
        }
    }

    fn conclude(&mut self, core: &mut Core, medium: &mut Medium) {
        let State::Exchanging(exchange) = &self.state else { return };
        medium.set_attentive(core.node, false);
        let (block, address) = (exchange.block, core.get(registers::POINTER));
        let control = block.get(block::CONTROL);
        let failed = !exchange.is_whole();
        let met = exchange.met | if failed { Conditions::FAILED } else { Conditions::empty() };
        let met = met.intersects(Conditions::from_bits_truncate(control));
        if met && exchange.retries_left > 0 {
            let alternates = core.control().contains(Control::RETRY_OTHER_BUS);
            let bus = if alternates { exchange.bus.other() } else { exchange.bus };
            return self.try_once(block, bus, exchange.retries_left - 1, core, medium);
        }
        let mut events = Interrupts::empty();
        if failed {
            core.ram.store(address, core.ram.load(address) | BlockControl::FAILED.bits());
            events |= Interrupts::MESSAGE_ERROR;
        }
        let (branches, retried) = match Opcode::of(control) {
            Opcode::ExecuteBranch => (true, false),
            Opcode::ExecuteBranchIf => (met, false),
            Opcode::Retry => (false, true),
            Opcode::RetryBranch => (true, true),
            Opcode::RetryBranchIfAllFail => (met, true),
            _ => (false, false),
        };
        events.set(Interrupts::RETRIES_FAILED, met && retried);
        core.raise(events, address, medium);
        let next = Self::next_block(core);
        if branches {
            self.after_branch = next;
        }
        core.set(registers::POINTER, if branches { block.get(block::BRANCH) } else { next });
        self.run(core, medium);
    }
}
