//! A second terminal, written from the standard with nothing of `lib1553`'s, that can be given one flaw.

use std::collections::VecDeque;
use std::time::Duration;

use lib1553::mock::{BusWord, Defect, SyncPattern};
use lib1553::{Bus, Error, RtAddress, Subaddress};
use mil1553_validate::{Condition, Rig, Terminal, Validator};

const US: u64 = 1_000;
const WORD: u64 = 20 * US;
const ME: u16 = 0x0400;
const BCR: u16 = 0x0010;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flaw {
    AnswersOneForeignCommand,
    IgnoresCommandParity,
    IgnoresDataParity,
    IgnoresBitCount,
    IgnoresLastBitEncoding,
    TakesAnyHighSyncForCommand,
    IgnoresExtraWords,
    IgnoresGaps,
    NoFailSafe,
    NeedsLongGap,
    CannotBeSuperseded,
    StatusClearsMessageError,
    OverrideRevivesOwnBus,
    SlowReset,
    ResetKeepsShutdown,
    WrapDropsOneBit,
    WaitsTooLongInRtToRt,
    GivesUpEarlyInRtToRt,
    StaysOnFirstBus,
    IgnoresAddressParity,
    SlowSelfTest,
    InhibitDoesNothing,
    RecallsItself,
    SendsDataWhenBusy,
    SendsDataWhenIllegal,
    NoBroadcastBitForData,
    AcceptsBroadcastControl,
    NoShutdownWithField31,
    SlowOnBusB,
}
use Flaw::*;

/// The plan's bench with the model in front of it, at address 5.
pub fn validator(flaw: Option<Flaw>) -> Validator {
    let mut terminal = Terminal::new(RtAddress::of::<5>()).with_illegal(|command| command.subaddress_field() == 9);
    terminal.subaddress = Subaddress::of::<1>();
    terminal.accepts_bus_control = Some(true);
    terminal.selected_transmitters = Some([0, 1]);
    Validator::with_rig(Model { flaw, ..Model::default() }, terminal)
}

struct Reception {
    bus: Bus,
    command: u16,
    data: Vec<u16>,
    /// The latest start of the next word.
    deadline: u64,
    end: u64,
    rt_to_rt: bool,
    awaits_status: bool,
}

#[derive(Default)]
struct Model {
    flaw: Option<Flaw>,
    now: u64,
    /// In order of their ends.
    incoming: VecDeque<BusWord>,
    outgoing: Vec<BusWord>,
    conditions: Vec<Condition>,
    reception: Option<Reception>,
    latched: u16,
    last_command: u16,
    shut_down: [bool; 2],
    inhibited: bool,
    deaf_until: u64,
    wrap: Vec<u16>,
}

impl Model {
    fn has(&self, flaw: Flaw) -> bool {
        self.flaw == Some(flaw)
    }

    fn is(&self, condition: Condition) -> bool {
        self.conditions.contains(&condition)
    }

    fn address(&self) -> u16 {
        let wired =
            self.conditions.iter().find_map(|c| if let Condition::Address(a) = c { Some(a.get()) } else { None });
        wired.unwrap_or(5).into()
    }

    fn mode_code(command: u16) -> Option<u16> {
        let field = command >> 5 & 31;
        (field == 0 || field == 31).then_some(command & 31)
    }

    fn count(command: u16) -> usize {
        Self::mode_code(command).map_or((command % 32 + 31) % 32 + 1, |code| code / 16).into()
    }

    fn is_sound(&self, word: &BusWord) -> bool {
        match word.defect {
            Some(Defect::Parity) if word.sync == SyncPattern::DATA => self.has(IgnoresDataParity),
            Some(Defect::Parity) => self.has(IgnoresCommandParity),
            Some(Defect::BitCount(_)) => self.has(IgnoresBitCount),
            Some(Defect::Manchester { bit: 16, .. }) => self.has(IgnoresLastBitEncoding),
            damage => damage.is_none(),
        }
    }

    fn has_command_sync(&self, word: &BusWord) -> bool {
        self.is_sound(word)
            && (word.sync == SyncPattern::COMMAND
                || (self.has(TakesAnyHighSyncForCommand) && word.sync.half_bits() >> 3 == 0b111))
    }

    fn is_mine(&self, word: &BusWord) -> bool {
        let addressed = [self.address(), 31].contains(&(word.value >> 11))
            || (self.has(AnswersOneForeignCommand) && word.value == 0x0C57);
        let wired = !self.is(Condition::BadAddressParity) || self.has(IgnoresAddressParity);
        self.has_command_sync(word) && addressed && wired && word.start_ns >= self.deaf_until
    }

    fn hear(&mut self, word: BusWord) {
        let elsewhere = self.reception.as_ref().map(|r| r.bus).or(self.outgoing.last().map(|w| w.bus));
        if self.has(StaysOnFirstBus) && elsewhere == Some(word.bus.other()) {
            return;
        }
        let (mine, end) = (self.is_mine(&word), word.end_ns());
        let slack = if self.has(IgnoresGaps) && !self.has_command_sync(&word) { 2 * US } else { 0 };
        if let Some(mut r) = self.reception.take_if(|r| r.bus == word.bus) {
            let receives = r.command & 0x0400 == 0;
            let due = if receives { Self::count(r.command) } else { 0 };
            let is_data = word.sync == SyncPattern::DATA && self.is_sound(&word);
            let is_other = self.has_command_sync(&word) && !mine;
            let may_pair = receives && r.data.is_empty() && !r.rt_to_rt && Self::mode_code(r.command).is_none();
            (r.end, r.deadline) = (end, end + slack);
            if r.awaits_status && is_other {
                r.awaits_status = false;
            } else if may_pair && is_other && word.value & 0x0400 != 0 {
                // A time-out of 57 us leaves the transmitter 15 us of silence.
                let wait = if self.has(WaitsTooLongInRtToRt) {
                    20
                } else if self.has(GivesUpEarlyInRtToRt) {
                    10
                } else {
                    15
                };
                (r.rt_to_rt, r.awaits_status, r.deadline) = (true, true, end + wait * US);
            } else if is_data && !r.awaits_status && (r.data.len() < due || self.has(IgnoresExtraWords)) {
                r.data.push(word.value);
                r.data.truncate(due);
            } else {
                self.latched |= ME;
                return self.hear(word);
            }
            self.reception = Some(r);
        } else if mine {
            self.outgoing.retain(|sent| sent.start_ns < end);
            if Self::mode_code(word.value) != Some(18) || word.value >> 10 != self.address() << 1 | 1 {
                self.last_command = word.value;
            }
            let code = Self::mode_code(word.value);
            let keeps_status = matches!(code, Some(2 | 18));
            if word.value >> 11 == 31 {
                self.latched = if self.has(NoBroadcastBitForData) && code.is_none() { 0 } else { BCR };
            } else if !keeps_status || word.value & 0x0400 == 0 {
                self.latched = 0;
            }
            let (bus, command) = (word.bus, word.value);
            self.reception = Some(Reception {
                bus,
                command,
                data: Vec::new(),
                deadline: end,
                end,
                rt_to_rt: false,
                awaits_status: false,
            });
        }
    }

    /// No further word came.
    fn finish(&mut self, r: Reception) {
        let (transmits, broadcast) = (r.command & 0x0400 != 0, r.command >> 11 == 31);
        if r.awaits_status || (!transmits && r.data.len() != Self::count(r.command)) {
            self.latched |= ME;
            if self.has(CannotBeSuperseded) {
                self.deaf_until = r.end + 10 * US;
            }
            return;
        }
        let code = Self::mode_code(r.command);
        let legal = match (code, transmits) {
            (None, _) => r.command >> 5 & 31 != 9 && !(broadcast && transmits),
            (Some(0), true) if self.has(AcceptsBroadcastControl) => true,
            (Some(0 | 2 | 16 | 18 | 19), true) => !broadcast,
            (Some(1..=8), true) | (Some(17 | 20 | 21), false) => true,
            _ => false,
        };
        let mut data = vec![0; if transmits { Self::count(r.command) } else { 0 }];
        let busy = self.is(Condition::Busy) && code.is_none() && !self.has(SendsDataWhenBusy);
        let (here, other) = (r.bus as usize, r.bus.other() as usize);
        let (can_answer, mut recovery) =
            (!self.shut_down[here] || self.has(OverrideRevivesOwnBus) && code == Some(5), 0);
        match code {
            _ if !legal => self.latched |= ME,
            None if r.command >> 5 & 31 != 30 => {}
            None if transmits => data.iter_mut().zip(&self.wrap).for_each(|(word, kept)| *word = *kept),
            None => {
                self.wrap =
                    r.data.iter().map(|&w| if self.has(WrapDropsOneBit) && w == 0x5AA5 { w & !1 } else { w }).collect()
            }
            Some(0) => self.latched |= 0x0002,
            Some(3) => recovery = if self.has(SlowSelfTest) { 101_000 * US } else { 1_000 * US },
            Some(4) if self.has(NoShutdownWithField31) && r.command & 0x03E0 != 0 => {}
            Some(4 | 5) => self.shut_down[other] = code == Some(4),
            Some(6 | 7) => self.inhibited = code == Some(6) && !self.has(InhibitDoesNothing),
            Some(8) => {
                recovery = if self.has(SlowReset) { 5_100 * US } else { 300 * US };
                self.inhibited = false;
                if !self.has(ResetKeepsShutdown) {
                    self.shut_down = [false; 2];
                }
            }
            Some(18) if self.has(RecallsItself) => data[0] = std::mem::replace(&mut self.last_command, r.command),
            Some(18) => data[0] = self.last_command,
            Some(20 | 21) if usize::from(r.data[0]) == other => self.shut_down[other] = code == Some(20),
            Some(_) => {}
        }
        if busy || (!legal && !self.has(SendsDataWhenIllegal)) {
            data.clear();
        }
        if self.is(Condition::EndlessTransmission) {
            data.resize(if self.has(NoFailSafe) { 100 } else { 36 }, 0);
        }
        let mut end = r.end;
        if can_answer && !broadcast {
            end = self.answer(r.bus, r.end, &data);
        }
        if code == Some(2) && self.has(StatusClearsMessageError) {
            self.latched = 0;
        }
        self.deaf_until = if recovery > 0 {
            end + recovery
        } else if self.has(NeedsLongGap) {
            end + 3 * US
        } else {
            0
        };
    }

    fn answer(&mut self, bus: Bus, after: u64, data: &[u16]) -> u64 {
        let flags =
            [(Condition::ServiceRequest, 0x0100), (Condition::Busy, 0x0008), (Condition::SubsystemFault, 0x0004)];
        let flags: u16 = flags.iter().filter(|(condition, _)| self.is(*condition)).map(|(_, flag)| flag).sum();
        let status = self.address() << 11
            | self.latched
            | flags
            | u16::from(self.is(Condition::TerminalFault) && !self.inhibited);
        let mut start = after + if self.has(SlowOnBusB) && bus == Bus::B { 10_250 } else { 5 * US };
        for (index, &value) in [status].iter().chain(data).enumerate() {
            self.outgoing.push(BusWord::new(
                Duration::from_nanos(start),
                bus,
                if index == 0 { SyncPattern::COMMAND } else { SyncPattern::DATA },
                value,
            ));
            start += WORD;
        }
        start
    }
}

impl Rig for Model {
    fn now_ns(&self) -> u64 {
        self.now
    }

    fn send(&mut self, word: BusWord) -> Result<(), Error> {
        assert!(word.start_ns >= self.now, "a word was scheduled in the past");
        let place = self.incoming.partition_point(|other| other.end_ns() <= word.end_ns());
        self.incoming.insert(place, word);
        Ok(())
    }

    fn run_until(&mut self, time_ns: u64, heard: &mut Vec<BusWord>) -> Result<(), Error> {
        loop {
            let next_end = self.incoming.front().map_or(u64::MAX, BusWord::end_ns);
            let continues =
                |r: &Reception| self.incoming.iter().find(|w| w.bus == r.bus).is_some_and(|w| w.start_ns <= r.deadline);
            if let Some(r) = self.reception.take_if(|r| r.deadline < time_ns.min(next_end) && !continues(r)) {
                self.finish(r);
            } else if next_end <= time_ns {
                let word = self.incoming.pop_front().unwrap();
                self.hear(word);
            } else {
                break;
            }
        }
        self.now = time_ns;
        let finished = self.outgoing.partition_point(|word| word.end_ns() <= time_ns);
        heard.extend(self.outgoing.drain(..finished));
        Ok(())
    }

    fn set(&mut self, condition: Condition, present: bool) -> Result<bool, Error> {
        self.conditions.retain(|other| *other != condition);
        self.conditions.extend(present.then_some(condition));
        Ok(true)
    }
}
