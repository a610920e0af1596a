//! The bus controller's side of a distribution, which can also get it wrong on purpose.

use lib1553::Data;
use mil1553_ccsds::{Apid, HEADER_OCTETS, MIN_OCTETS, PacketType, PrimaryHeader};

use super::session::{Ran, Session, TURN, When};
use super::verdict::{Step, hex, preparing, require, skip};
use crate::profile::Blocks;
use crate::wire::{Confirmation, Count, Mode, Quality, Request, Size, subaddress};

pub const WORD_OCTETS: usize = 2;
pub const MESSAGE_OCTETS: usize = Data::CAPACITY * WORD_OCTETS;
/// The size of a block whose size does not matter.
const SMALL_OCTETS: usize = 16;
const IDLE_PATTERN: u8 = 0x55;

/// A block and its DTD, which need not agree.
pub struct Block {
    pub size: Size,
    pub quality: Quality,
    /// What the DTD says. The data always goes where the profile has it, since another subaddress may have any use.
    pub mode: Mode,
    pub count: Count,
    pub octets: Vec<u8>,
}

impl Block {
    pub fn descriptor(&self) -> [u16; 2] {
        Request::Block { size: self.size, quality: self.quality, mode: self.mode, count: self.count }.emit()
    }

    pub fn describe(&self) -> String {
        format!("DTD {} after {} words", hex(&self.descriptor()), self.octets.len().div_ceil(WORD_OCTETS))
    }
}

pub struct Sender<'s, 'a> {
    pub session: &'s mut Session<'a>,
    pub blocks: &'a Blocks,
    /// The count of the last block that was made.
    last: Option<Count>,
    /// The most frames that the terminal has taken to confirm.
    slowest: u64,
}

impl<'s, 'a> Sender<'s, 'a> {
    /// Starts from a reset, so that no test depends on the one before.
    pub fn start(session: &'s mut Session<'a>) -> Step<Self> {
        let mut sender = Self::new(session)?;
        preparing(sender.reset())?;
        Ok(sender)
    }

    pub fn new(session: &'s mut Session<'a>) -> Step<Self> {
        let blocks = session.terminal.distribution.as_ref();
        let blocks = blocks.ok_or_else(|| skip("the profile gives it no distribution"))?;
        Ok(Self { session, blocks, last: None, slowest: TURN })
    }

    /// The octets of the largest block.
    pub fn largest(&self) -> usize {
        self.blocks.size.octets()
    }

    /// A sound block with the next count. It is one idle packet, which a terminal throws away.
    pub fn block(&mut self, octets: usize, quality: Quality) -> Step<Block> {
        let size = Size::new(octets).filter(|&size| size <= self.blocks.size && octets >= MIN_OCTETS);
        let size = size.ok_or_else(|| skip(format!("its blocks of {} octets are too short", self.largest())))?;
        let count = *self.last.insert(Count::after(self.last));
        Ok(Block { size, quality, mode: self.blocks.mode, count, octets: idle_packet(octets) })
    }

    pub fn small_block(&mut self, quality: Quality) -> Step<Block> {
        self.block(SMALL_OCTETS.min(self.largest()), quality)
    }

    /// Sends a reset DTD, and gives the DTC that shows it.
    pub fn reset(&mut self) -> Step<Confirmation> {
        let descriptor = Request::Reset.emit();
        let sent = self.session.exchange(When::Next, &[self.session.write(subaddress::DISTRIBUTION, &descriptor)?])?;
        self.await_confirmation(&sent, &format!("reset DTD {}", hex(&descriptor)), Confirmation::is_reset)
    }

    /// Sends the data and then the DTD, in one frame.
    pub fn send(&mut self, when: When<'_>, block: &Block) -> Step<Ran> {
        let messages = Size::new(block.octets.len()).into_iter().flat_map(|size| self.blocks.mode.messages(size));
        let data = messages.map(|(subaddress, _, range)| self.session.write(subaddress, &words(&block.octets[range])));
        let descriptor = self.session.write(subaddress::DISTRIBUTION, &block.descriptor());
        let slots = data.chain([descriptor]).collect::<Step<Vec<_>>>()?;
        self.session.exchange(when, &slots)
    }

    /// Sends a block, and gives the DTC that has its count.
    pub fn transfer(&mut self, block: &Block) -> Step<Confirmation> {
        let sent = self.send(When::Next, block)?;
        self.await_confirmation(&sent, &block.describe(), |confirmation| confirmation.count() == Some(block.count))
    }

    pub fn expect_accepted(&mut self, block: &Block) -> Step {
        let confirmation = self.transfer(block)?;
        require(!confirmation.has_error(), || format!("{}: DTC {} has Error", block.describe(), show(confirmation)))
    }

    pub fn expect_refused(&mut self, block: &Block) -> Step {
        let confirmation = self.transfer(block)?;
        require(confirmation.has_error(), || format!("{}: DTC {} has no Error", block.describe(), show(confirmation)))
    }

    /// The DTC has to stay as it is, for longer than this terminal has ever taken to change it.
    pub fn expect_ignored(&mut self, block: &Block) -> Step {
        let before = self.session.get::<2>(When::Next, subaddress::DISTRIBUTION)?.words;
        let sent = self.send(When::Next, block)?;
        let later = When::From(sent.frame.number + self.slowest + TURN);
        let after = self.session.get(later, subaddress::DISTRIBUTION)?.words;
        require(after == before, || {
            format!("{}: the DTC changed from {} to {}", block.describe(), hex(&before), hex(&after))
        })
    }

    fn await_confirmation(
        &mut self,
        sent: &Ran,
        what: &str,
        is_answer: impl Fn(Confirmation) -> bool,
    ) -> Step<Confirmation> {
        loop {
            let reading = self.session.get(sent.after_turn(), subaddress::DISTRIBUTION)?;
            let confirmation = Confirmation::parse(reading.words);
            let waited = reading.frame - sent.frame.number;
            if is_answer(confirmation) {
                self.slowest = self.slowest.max(waited).min(self.session.patience());
                return Ok(confirmation);
            }
            require(waited < self.session.patience(), || {
                format!("{what} is not confirmed: the DTC is {} after {waited} frames", show(confirmation))
            })?;
        }
    }
}

pub fn show(confirmation: Confirmation) -> String {
    hex(&confirmation.emit())
}

fn idle_packet(octets: usize) -> Vec<u8> {
    let mut packet = Vec::new();
    let header = PrimaryHeader::new(PacketType::Telecommand, Apid::IDLE);
    header.build(&vec![IDLE_PATTERN; octets - HEADER_OCTETS], &mut packet).expect("a block's size fits a packet");
    packet
}

/// The earlier octet is the high one, and an odd one gets a filler.
fn words(octets: &[u8]) -> Vec<u16> {
    let word = |pair: &[u8]| u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(IDLE_PATTERN)]);
    octets.chunks(WORD_OCTETS).map(word).collect()
}
