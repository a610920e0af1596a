//! The chip under test, its partner, and what may be done on their bus.

use std::time::Duration;

use mil1553_driver::{CardInfo, Chip as Model};

use super::chip::{BLANK, Chip};
use super::report::Measured;
use super::{Checked, Stop};
use crate::summit::bc::quirks::Quirks;
use crate::summit::registers::{Control, Interrupts, Operational};
use crate::summit::tables::{Block, DATA_WORDS, Opcode};
use crate::{Bus, Command, Device, Direction, Error, ErrorKind, ModeCode, RtAddress, Subaddress, WORD_TIME, WordCount};

/// Longer than the longest frame that the chip's timer can count.
const LISTEN: Duration = Duration::from_millis(4_300);
/// Time for a terminal or a monitor to store a message that has ended.
const SETTLE: Duration = Duration::from_micros(200);
/// How often a message is sent for the host to get a look at it half way.
const TRIES: usize = 50;
/// So long after a message is seen to be under way, its first data words have come.
const FIRST_WORDS: Duration = WORD_TIME.saturating_mul(4);

/// At least 100 us on any clock.
const SCAN_PAUSE: Block = Block([Opcode::Skip.bits(), 0, 0, 0, 0, 0, 0, 2_400]);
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
        Ok(Self {
            subject: Chip::new(device)?,
            partner: partner.map(Chip::new).transpose()?,
            address: RtAddress::MAX,
            has_other_terminals: true,
            measured: Measured::default(),
            quirks: None,
        })
    }

    /// A Core1553BRM that has been told the wrong clock would hear nothing, and send at the wrong bit rate.
    pub(super) fn has_wrong_clock(&self) -> bool {
        let CardInfo { chip, behaviour, .. } = self.subject.device.info();
        *chip == Model::Core1553Brm && self.measured.clock_mhz != Some(behaviour.clock_mhz)
    }

    /// Makes sure that the bus may be used, and finds a free address. Nothing is sent before this.
    pub(super) fn join_bus(&mut self) -> Result<(), Error> {
        let refusal = |what| Error::other(ErrorKind::Unavailable, what);
        if hears_traffic(&mut self.subject)? {
            return Err(refusal("the bus has traffic, so nothing was sent; stop its bus controller first"));
        }
        let free = free_addresses(&mut self.subject)?;
        self.address = *free.last().ok_or(refusal("every terminal address answers, and the probe needs one"))?;
        self.has_other_terminals = free.len() < RtAddress::all().count();
        match self.partner_answers(Bus::A) {
            Ok(false) => Err(refusal("the partner does not answer on bus A; both have to be on one bus")),
            Err(Stop::Failed(error)) => Err(error),
            _ => Ok(()),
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

    /// Has the partner keep the bus busy, and looks whether the subject's status register ever shows it.
    pub(super) fn expect_in_message(&mut self, role: &str) -> Checked {
        const MESSAGES: usize = 100;
        /// Each is many looks, and the bit is set nine tenths of the time.
        const ENOUGH_LOOKS: usize = 2;
        self.start_sending(&[self.receive(Subaddress::MIN, DATA_WORDS); MESSAGES])?;
        for _ in 0..ENOUGH_LOOKS {
            if self.await_message()? {
                return Ok(());
            } else if self.partner()?.end()?.is_some() {
                return Err(Stop::Untested(NEVER_IN_TIME));
            }
        }
        Err(Stop::Unexpected(format!("the {role}'s status register never shows a message under way")))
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
    // Twice, so that one damaged word hides no terminal.
    for bus in [Bus::A, Bus::B, Bus::A, Bus::B] {
        // The long time-out and the pauses are for terminals that answer late.
        chip.be_controller(Control::LONG_TIMEOUT)?;
        let ask = |&address| [chip.message(Command::mode(address, ModeCode::TRANSMIT_STATUS), bus), SCAN_PAUSE];
        chip.run(&free.iter().flat_map(ask).collect::<Vec<_>>())?;
        let mut silent = Vec::new();
        for (index, address) in (0..).step_by(2).zip(free) {
            // Whether silence leaves the status word alone is yet to be tested.
            if chip.has_failed(index)? && chip.status(index)?.is_none_or(|word| word == 0) {
                silent.push(address);
            }
        }
        free = silent;
    }
    Ok(free)
}
