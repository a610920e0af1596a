//! Terminals that send a table's values.

use std::collections::HashMap;

use lib1553::control::Reply;
use lib1553::rt::{self, Bank, Event, RemoteTerminal, Setup, Target};
use lib1553::{Command, Data, Direction, ModeCode, Operation, RtAddress, Subaddress, WordCount};
use mil1553_capture::parameters::Source;

use super::Order;
use super::order::Sender;
use crate::{Assignment, Error, Icd, Values};

/// The values of some of a table's terminals. It works beside the [`Bank`] that runs them.
#[derive(Debug)]
pub struct Terminals<'a> {
    values: Values<'a>,
    /// What these terminals send, of the data that has parameters.
    contents: HashMap<Source, usize>,
}

/// The running terminals: a [`Bank`], or a single one with its address.
#[doc(hidden)]
pub trait Running {
    fn terminal(&mut self, address: RtAddress) -> Option<&mut RemoteTerminal>;
}

impl Running for Bank {
    fn terminal(&mut self, address: RtAddress) -> Option<&mut RemoteTerminal> {
        self.terminals_mut().find(|&(other, _)| other == address).map(|(_, terminal)| terminal)
    }
}

impl Running for (RtAddress, &mut RemoteTerminal) {
    fn terminal(&mut self, address: RtAddress) -> Option<&mut RemoteTerminal> {
        (self.0 == address).then_some(self.1)
    }
}

/// The two together, for the time of one call.
struct OnBank<'a, 'b> {
    terminals: &'b mut Terminals<'a>,
    bank: Option<&'b mut dyn Running>,
}

fn source(rt: RtAddress, target: Target) -> Source {
    match target {
        Target::Subaddress(direction, subaddress) => Command::data(rt, direction, subaddress, WordCount::MAX).into(),
        Target::ModeCode(code) => Command::mode(rt, code).into(),
    }
}

impl<'a> Terminals<'a> {
    /// Gives each of `setups` the data that the table and `values` have for it; each value is `PARAMETER=VALUE`.
    ///
    /// It also returns warnings for the user.
    ///
    /// # Errors
    ///
    /// If the table lacks one of the terminals, or a value does not fit or is not for one of them.
    pub fn new(icd: &'a Icd, setups: &mut [Setup], values: &[String]) -> Result<(Self, Vec<String>), Error> {
        let (known, chosen) = (icd.terminals(), Vec::from_iter(setups.iter().map(|setup| setup.config.address())));
        if let Some(address) = chosen.iter().find(|address| !known.contains(address)) {
            return Err(Error::Refused(format!("the table has no RT {address}")));
        }
        let own = icd.contents.iter().enumerate().filter(|(_, content)| {
            !content.parameters.is_empty() && content.terminal().is_some_and(|address| chosen.contains(&address))
        });
        let contents = own.clone().map(|(index, content)| (content.sender.into(), index)).collect();
        let mut terminals = Self { values: Values::new(icd), contents };
        let assignments = OnBank { terminals: &mut terminals, bank: None }.all_own(values)?;
        for assignment in &assignments {
            terminals.values.set(assignment);
        }
        let mut warnings: Vec<_> = assignments.iter().filter_map(Assignment::warning).map(String::from).collect();
        for (index, content) in own {
            let words = terminals.values.words(index);
            if words.iter().any(|&word| word & !settable_bits(content.sender) != 0) {
                let name = &icd.messages[content.message].name;
                warnings.push(format!("{name} will not be as the table says, since the chip makes those bits itself"));
            }
            let own_setups = setups.iter_mut().filter(|setup| Some(setup.config.address()) == content.terminal());
            own_setups.for_each(|setup| equip(setup, content.sender, words));
        }
        Ok((terminals, warnings))
    }

    /// Moves a message's counters and waves on once it has been read.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn follow(&mut self, bank: &mut impl Running, rt: RtAddress, event: &Event) -> Result<(), lib1553::Error> {
        let target = match *event {
            Event::Transmitted(subaddress) => Target::Subaddress(Direction::Transmit, subaddress),
            Event::VectorTransmitted => Target::ModeCode(ModeCode::TRANSMIT_VECTOR_WORD),
            Event::Mode(command) if !command.broadcast => Target::ModeCode(command.code),
            _ => return Ok(()),
        };
        match self.contents.get(&source(rt, target)) {
            Some(&content) if self.values.step(content) => self.load(bank, content).map(drop),
            _ => Ok(()),
        }
    }

    /// Carries out a command. Any message that begins afterwards meets the change.
    #[doc(hidden)]
    pub fn obey(&mut self, bank: &mut Bank, order: &Order<rt::Command>) -> Reply {
        match order {
            Order::Set(items) => self.set(bank, items),
            Order::Offer(items) => OnBank { terminals: self, bank: None }.consider(items),
            Order::Other(command) => {
                let reply = bank.obey(command);
                if let Some((rt, target, words)) = command.new_data().filter(|_| reply.is_ok()) {
                    self.adopt(rt, target, &words);
                }
                reply
            }
        }
    }

    /// Changes parameters, each given as `PARAMETER=VALUE`.
    #[doc(hidden)]
    pub fn set(&mut self, bank: &mut impl Running, items: &[String]) -> Reply {
        OnBank { terminals: self, bank: Some(bank) }.set(items)
    }

    /// Takes over words that a terminal was given as such, so that a later change of one parameter leaves the others.
    #[doc(hidden)]
    pub fn adopt(&mut self, rt: RtAddress, target: Target, words: &[u16]) {
        if let Some(&content) = self.contents.get(&source(rt, target)) {
            self.values.adopt(content, words);
        }
    }

    fn load<'b>(&self, bank: &'b mut dyn Running, index: usize) -> Result<&'b mut RemoteTerminal, lib1553::Error> {
        let (content, words) = (&self.values.icd.contents[index], self.values.words(index));
        let found = content.terminal().and_then(|address| bank.terminal(address));
        let terminal = found.ok_or(lib1553::Error::Invalid("the bank lacks a terminal that was set up"))?;
        match (content.sender.operation(), words) {
            (Operation::Data(subaddress, _), _) => terminal.set_data(subaddress, words)?,
            (Operation::Mode(ModeCode::TRANSMIT_VECTOR_WORD), &[word]) => terminal.set_vector_word(word)?,
            (Operation::Mode(ModeCode::TRANSMIT_BIT_WORD), &[word]) => terminal.set_bit_word(word)?,
            (Operation::Mode(_), _) => {}
        }
        Ok(terminal)
    }
}

/// The bits of each data word that the host decides.
fn settable_bits(command: Command) -> u16 {
    match command.mode_code() {
        None | Some(ModeCode::TRANSMIT_VECTOR_WORD) => u16::MAX,
        Some(ModeCode::TRANSMIT_BIT_WORD) => Setup::BIT_WORD_BITS,
        Some(_) => 0,
    }
}

fn equip(setup: &mut Setup, command: Command, words: &[u16]) {
    match command.operation() {
        Operation::Data(subaddress, _) => {
            let wraps = setup.config.get_wrap_around().filter(|&other: &Subaddress| other != subaddress);
            setup.config = setup.config.clone().wrap_around(wraps).data(subaddress, words);
        }
        Operation::Mode(ModeCode::TRANSMIT_VECTOR_WORD) => setup.vector_word = words.first().copied(),
        Operation::Mode(ModeCode::TRANSMIT_BIT_WORD) => setup.bit_word = words.first().copied(),
        Operation::Mode(_) => {}
    }
}

impl<'a> Sender<'a> for OnBank<'a, '_> {
    fn values(&mut self) -> &mut Values<'a> {
        &mut self.terminals.values
    }

    fn sends(&self, content: usize) -> bool {
        self.terminals.contents.get(&self.terminals.values.icd.contents[content].sender.into()) == Some(&content)
    }

    fn obstacle(&self, assignment: &Assignment) -> Option<String> {
        let icd = self.terminals.values.icd;
        let (parameter, mut bits) = (icd.definition(assignment.parameter), [0; Data::CAPACITY]);
        parameter.field.fill(&mut bits);
        let is_the_chips = bits[0] & !settable_bits(icd.contents[assignment.content].sender) != 0;
        is_the_chips.then(|| format!("{} cannot be set, since the chip makes those bits itself", parameter.name))
    }

    fn publish(&mut self, content: usize) -> Result<(), lib1553::Error> {
        self.bank.as_deref_mut().map_or(Ok(()), |bank| self.terminals.load(bank, content)?.await_writes())
    }
}
