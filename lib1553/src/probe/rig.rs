//! The chip under test, its partner, and what may be done on their bus.

use std::time::Duration;

use super::chip::{BLANK, Chip};
use super::report::Measured;
use super::{Checked, Stop};
use crate::bc::quirks::Quirks;
use crate::summit::registers::{Control, Interrupts, Operational};
use crate::summit::tables::{Block, DATA_WORDS};
use crate::{Bus, Command, Device, Direction, Error, ErrorKind, ModeCode, RtAddress, Subaddress, WORD_TIME, WordCount};

/// Longer than the major frame of most buses.
const LISTEN: Duration = Duration::from_millis(1_100);
/// Time for a terminal or a monitor to store a message that has ended.
const SETTLE: Duration = Duration::from_micros(200);
/// How often a message is sent for the host to get a look at it half way.
const TRIES: usize = 50;
/// So long after a message is seen to be under way, its first data words have come.
const FIRST_WORDS: Duration = WORD_TIME.saturating_mul(4);

const NEVER_IN_TIME: &str = "the host never caught a message half way";

#[derive(Debug)]
pub(super) struct Rig {
    pub(super) subject: Chip,
    partner: Option<Chip>,
    /// An address that no terminal on the bus has.
    pub(super) address: RtAddress,
    has_other_terminals: bool,
    pub(super) measured: Measured,
    /// What the library finds out by itself, once a check has asked.
    pub(super) quirks: Option<Quirks>,
}

impl Rig {
    pub(super) fn new(device: Device, partner: Option<Device>) -> Result<Self, Error> {
        let (mut subject, partner) = (Chip::new(device)?, partner.map(Chip::new).transpose()?);
        if hears_traffic(&mut subject)? {
            return Err(Error::other(
                ErrorKind::Unavailable,
                "the bus has traffic, so nothing was sent; stop its bus controller first",
            ));
        }
        let free = free_addresses(&mut subject)?;
        let &address = free
            .last()
            .ok_or(Error::other(ErrorKind::Unavailable, "every terminal address answers, and the probe needs one"))?;
        let has_other_terminals = free.len() < RtAddress::all().count();
        let mut rig =
            Self { subject, partner, address, has_other_terminals, measured: Measured::default(), quirks: None };
        match rig.partner_answers(Bus::A) {
            Ok(false) => Err(Error::other(
                ErrorKind::Unavailable,
                "the partner does not answer on bus A; both have to be on one bus",
            )),
            Err(Stop::Failed(error)) => Err(error),
            _ => Ok(rig),
        }
    }

    /// Takes both chips off the bus.
    pub(super) fn silence(&mut self) -> Result<(), Error> {
        [&mut self.subject]
            .into_iter()
            .chain(&mut self.partner)
            .try_for_each(|chip| chip.be_controller(Control::empty()))
    }

    pub(super) fn partner(&mut self) -> Checked<&mut Chip> {
        self.partner.as_mut().ok_or(Stop::Untested("it needs a partner"))
    }

    pub(super) fn may_broadcast(&self) -> Checked {
        if self.has_other_terminals { Err(Stop::Untested("other terminals would obey its broadcasts")) } else { Ok(()) }
    }

    /// A command to receive `words` at the free address.
    pub(super) fn receive(&self, subaddress: Subaddress, words: u16) -> Command {
        Command::data(self.address, Direction::Receive, subaddress, WordCount::from_field(words))
    }

    pub(super) fn mode(&self, code: ModeCode) -> Command {
        Command::mode(self.address, code)
    }

    /// Makes the partner a terminal at the free address, which hears only `bus`.
    pub(super) fn start_partner_on(&mut self, bus: Bus) -> Checked {
        let address = self.address;
        let partner = self.partner()?;
        partner.be_terminal(Operational::TERMINAL.at(address), Control::enabling(bus), Interrupts::empty())?;
        check_address(partner, address)?;
        Ok(partner.device.start()?)
    }

    pub(super) fn partner_answers(&mut self, bus: Bus) -> Checked<bool> {
        self.start_partner_on(bus)?;
        self.subject.be_controller(Control::empty())?;
        self.subject.run(&[self.subject.message(self.mode(ModeCode::TRANSMIT_STATUS), bus)])?;
        Ok(self.subject.status(0)?.is_some())
    }

    /// Prepares the subject as a terminal at the free address, with a partner to send to it.
    pub(super) fn prepare_terminal(&mut self, also: Operational, control: Control, mask: Interrupts) -> Checked {
        self.partner()?.be_controller(Control::empty())?;
        self.subject.be_terminal((Operational::TERMINAL | also).at(self.address), control | Control::BUS_A, mask)?;
        check_address(&mut self.subject, self.address)
    }

    /// Starts the subject as a monitor, with a partner to send past it.
    pub(super) fn start_monitor(&mut self, mask: Interrupts) -> Checked {
        self.partner()?.be_controller(Control::empty())?;
        Ok(self.subject.start_monitor(mask)?)
    }

    fn start_sending(&mut self, commands: &[Command]) -> Checked {
        let partner = self.partner()?;
        let blocks: Vec<Block> = commands.iter().map(|&command| partner.message(command, Bus::A)).collect();
        Ok(partner.start(&blocks)?)
    }

    fn finish_sending(&mut self) -> Checked {
        self.partner()?.await_end()?;
        Ok(self.subject.pause(SETTLE)?)
    }

    /// Has the partner send `commands`, one right after the other.
    pub(super) fn send(&mut self, commands: &[Command]) -> Checked {
        self.start_sending(commands)?;
        self.finish_sending()
    }

    /// Has the partner send 32 words, and calls `look` after the first have come and before the last has.
    ///
    /// `prepare` starts the subject afresh, and gives the address at which it will store the data.
    pub(super) fn half_way<T>(
        &mut self,
        prepare: impl Fn(&mut Self, Command) -> Checked<u16>,
        look: impl Fn(&mut Chip, u16) -> Result<T, Error>,
    ) -> Checked<T> {
        let command = self.receive(Subaddress::MIN, DATA_WORDS);
        for _ in 0..TRIES {
            let data = prepare(self, command)?;
            self.start_sending(&[command])?;
            let has_begun = self.await_message()?;
            self.subject.pause(FIRST_WORDS)?;
            let seen = look(&mut self.subject, data)?;
            let last = data + DATA_WORDS - 1;
            let was_in_time = has_begun && self.subject.word(last)? == BLANK;
            self.finish_sending()?;
            if self.subject.word(last)? == BLANK {
                return Err(Stop::Unexpected(format!("the last of 32 data words is not at {last:04X}")));
            } else if was_in_time {
                return Ok(seen);
            }
        }
        Err(Stop::Untested(NEVER_IN_TIME))
    }

    /// As [`half_way`](Self::half_way), but the partner is reset, which breaks the message off.
    pub(super) fn break_off(&mut self, prepare: impl Fn(&mut Self, Command) -> Checked<u16>) -> Checked {
        let command = self.receive(Subaddress::MIN, DATA_WORDS);
        for _ in 0..TRIES {
            let data = prepare(self, command)?;
            self.start_sending(&[command])?;
            let has_begun = self.await_message()?;
            self.subject.pause(FIRST_WORDS)?;
            self.partner()?.be_controller(Control::empty())?;
            self.subject.pause(SETTLE)?;
            if has_begun && self.subject.word(data + DATA_WORDS - 1)? == BLANK {
                return Ok(());
            }
        }
        Err(Stop::Untested(NEVER_IN_TIME))
    }

    /// False if the message was over before the host saw it.
    fn await_message(&mut self) -> Result<bool, Error> {
        for _ in 0..DATA_WORDS {
            if self.subject.device.operational()?.contains(Operational::IN_MESSAGE) {
                return Ok(true);
            }
            self.subject.pause(WORD_TIME)?;
        }
        Ok(false)
    }
}

fn check_address(chip: &mut Chip, address: RtAddress) -> Checked {
    if chip.has_address(address)? { Ok(()) } else { Err(Stop::Untested("the terminal's address is locked")) }
}

fn hears_traffic(chip: &mut Chip) -> Result<bool, Error> {
    chip.start_monitor(Interrupts::empty())?;
    chip.pause(LISTEN)?;
    Ok(chip.device.operational()?.contains(Operational::IN_MESSAGE) || chip.word(chip.block(0))? != BLANK)
}

/// Asks every address for its status word, which changes nothing in a terminal.
fn free_addresses(chip: &mut Chip) -> Result<Vec<RtAddress>, Error> {
    let mut free: Vec<_> = RtAddress::all().collect();
    for bus in [Bus::A, Bus::B] {
        chip.be_controller(Control::empty())?;
        let ask = |&address| chip.message(Command::mode(address, ModeCode::TRANSMIT_STATUS), bus);
        chip.run(&free.iter().map(ask).collect::<Vec<_>>())?;
        let mut silent = Vec::new();
        for (index, address) in (0..).zip(free) {
            silent.extend(chip.status(index)?.is_none().then_some(address));
        }
        free = silent;
    }
    Ok(free)
}
