//! The terminal's blocks from the bus controller (8.6.1.2).
//!
//! The card keeps each subaddress's messages in order, and does not say which descriptor they came before. After a host
//! was late, a block that lacks a message could therefore be made up from the next one's. So a block is vouched for only
//! when the messages and the descriptors have come out even.

use std::collections::VecDeque;

use lib1553::rt::Received;
use lib1553::{Data, Error, Subaddress};
use mil1553_ccsds::words;
use mil1553_transport::Cause;

use super::Buffers;
use crate::blocks::{Failures, Inbox};
use crate::faults::{Fault, Faults};
use crate::profile::{Blocks, Terminal};
use crate::wire::{Confirmation, Count, Mode, Quality, Request, Size};

/// The card holds so many blocks for a host that is late: deep ones, and flat ones.
const DEEP_BLOCKS: usize = 3;
const FLAT_BLOCKS: usize = 12;
pub const MAX_DESCRIPTORS: usize = 32;
const INBOX_BLOCKS: usize = 64;

/// The subaddresses of the blocks, and how many messages the card keeps for each.
pub fn lanes(&Blocks { mode, size, .. }: &Blocks) -> (impl Iterator<Item = Subaddress>, usize) {
    let messages = mode.messages(size).map(|(subaddress, ..)| subaddress);
    match mode {
        Mode::Flat => (messages.take(usize::MAX), FLAT_BLOCKS),
        Mode::Deep(_) => (messages.take(1), DEEP_BLOCKS * Size::MAX.messages()),
    }
}

/// The messages of one subaddress, each with the syncs that there had been when it was known to have come.
#[derive(Debug)]
struct Lane {
    subaddress: Subaddress,
    messages: VecDeque<(Received, Option<u64>)>,
}

#[derive(Debug, Clone, Copy)]
struct Descriptor {
    words: [u16; 2],
    time_tag: u16,
    syncs: u64,
}

#[derive(Debug)]
pub struct Distribution {
    pub inbox: Inbox,
    mode: Mode,
    lanes: Vec<Lane>,
    descriptors: VecDeque<Descriptor>,
    syncs: u64,
    /// Whether the lanes have been filled since the last sync or descriptor.
    is_collected: bool,
    /// The syncs that there had been when a block was last held back.
    held_at: u64,
    /// The count of the last block, which is 0 after a reset. Some controllers also count through 0.
    last: u8,
    /// That of the last block in the account, from which gaps are measured. It outlasts a reset of the terminal.
    counted: u8,
    /// Whether the sender of the last block needs its DTC.
    pub is_verified: bool,
    /// Whether messages without a descriptor have come since that block.
    has_orphans: bool,
    /// The DTC that the card is to get.
    pub confirmation: Option<Confirmation>,
    /// How many more blocks are wanted.
    pub wanted: Option<u64>,
    pub rejected: u64,
    failures: Failures,
    /// The block that is being looked at, and the first of its messages that has come.
    scratch: Box<[u8]>,
    first_message: Option<Data>,
}

impl Distribution {
    pub fn new(blocks: &Blocks) -> Self {
        let mode = blocks.mode;
        let (subaddresses, depth) = lanes(blocks);
        Self {
            inbox: Inbox::new("tc", INBOX_BLOCKS, mode.longest().octets()),
            mode,
            lanes: subaddresses
                .map(|subaddress| Lane { subaddress, messages: VecDeque::with_capacity(2 * depth) })
                .collect(),
            descriptors: VecDeque::with_capacity(MAX_DESCRIPTORS),
            syncs: 0,
            is_collected: true,
            held_at: 0,
            last: 0,
            counted: 0,
            is_verified: false,
            has_orphans: false,
            confirmation: None,
            wanted: None,
            rejected: 0,
            failures: Failures::new(Some(blocks)),
            first_message: None,
            scratch: vec![0; mode.longest().octets()].into(),
        }
    }

    /// Blocks that may have been sent, and whose descriptors or resends have not come.
    pub fn unseen(&self) -> u64 {
        u64::from(self.has_orphans || self.has_messages()) + u64::from(self.failures.is_pending())
    }

    pub fn power_up(&mut self) {
        self.last = 0;
        self.confirmation = Some(Confirmation::POWER_UP);
    }

    /// A sync has come, or may have.
    pub fn sync(&mut self) {
        self.syncs += 1;
        self.is_collected = false;
    }

    pub fn describe(&mut self, words: [u16; 2], time_tag: u16) {
        // One that makes way shows as a gap in the counts.
        if self.descriptors.len() == MAX_DESCRIPTORS {
            self.descriptors.pop_front();
        }
        self.descriptors.push_back(Descriptor { words, time_tag, syncs: self.syncs });
        self.is_collected = false;
    }

    /// Takes the messages off the card if that is due. Events have to be looked at again then, as time has passed.
    pub fn collect(&mut self, card: &mut impl Buffers) -> Result<bool, Error> {
        if std::mem::replace(&mut self.is_collected, true) {
            return Ok(false);
        }
        for Lane { subaddress, messages } in &mut self.lanes {
            while messages.len() < messages.capacity()
                && let Some(message) = card.take(*subaddress)?
            {
                messages.push_back((message, None));
            }
        }
        Ok(self.has_messages())
    }

    fn has_messages(&self) -> bool {
        self.lanes.iter().any(|lane| !lane.messages.is_empty())
    }

    /// Acts on the descriptors that have come.
    pub fn evaluate(&mut self, terminal: &Terminal, faults: &mut Faults) {
        let is_prompt = self.descriptors.len() == 1 && self.descriptors[0].syncs == self.syncs;
        while let Some(descriptor) = self.descriptors.pop_front() {
            self.take_descriptor(terminal, descriptor, is_prompt, faults);
        }
        // A block and its descriptor are in one frame, so what is left from an earlier one has lost that.
        let mut has_orphans = false;
        for lane in &mut self.lanes {
            lane.messages.retain_mut(|(_, syncs)| {
                let is_current = *syncs.get_or_insert(self.syncs) == self.syncs;
                has_orphans |= !is_current;
                is_current
            });
        }
        if has_orphans {
            self.has_orphans = true;
            self.inbox.doubt();
        } else if self.syncs > self.held_at && !self.has_messages() {
            self.inbox.release();
        }
    }

    fn take_descriptor(&mut self, terminal: &Terminal, descriptor: Descriptor, is_prompt: bool, faults: &mut Faults) {
        let Descriptor { words, time_tag, .. } = descriptor;
        let [_, count] = words[1].to_be_bytes();
        // The count is judged apart, so that 0 can be one.
        let (size, quality) = match Request::parse([words[0], words[1] | u16::from(Count::FIRST.get())]) {
            Some(Request::Reset) => {
                self.failures.note_reset();
                self.count_unseen(terminal, self.has_orphans.into());
                self.last = 0;
                self.counted = 0;
                self.confirmation = Some(Confirmation::of(words, false));
                return;
            }
            Some(Request::Block { size, quality, mode, .. }) if self.can_take(mode, size) => (size, quality),
            _ => {
                if count != self.last && std::mem::replace(&mut self.counted, count) != count {
                    self.rejected += 1;
                    self.inbox.lose(terminal, Cause::Rejected, self.mode.longest().octets());
                }
                return;
            }
        };
        let (taken, mut is_whole) = self.assemble(size, time_tag);
        if count == self.last {
            if taken > 0 && !is_whole {
                self.inbox.doubt();
            }
            return;
        }
        let skipped = Count::new(count).map_or(0, |count| count.skipped_since(Count::new(self.counted)));
        self.count_unseen(terminal, if count == self.counted { 0 } else { skipped });
        self.last = count;
        self.counted = count;
        self.is_verified = quality == Quality::VerifiedLength;

        // No further block can have begun, unless it is this one again: its sender waits, or no frame has passed.
        if quality == Quality::VerifiedLength || is_prompt {
            let is_other =
                |next: &Descriptor| next.words != words && Request::parse(next.words) != Some(Request::Reset);
            let is_repeated = self.descriptors.iter().any(|next| next.words == words);
            is_whole &= !self.descriptors.iter().any(is_other) && (is_repeated || !self.has_messages());
            if self.descriptors.is_empty() {
                self.lanes.iter_mut().for_each(|lane| lane.messages.clear());
            }
        }
        let is_taken = self.deliver(terminal, size, quality, is_whole, is_prompt);
        let confirmation = Confirmation::of(words, !is_taken && quality == Quality::VerifiedLength);
        if faults.is_due(Fault::WrongTcConfirmation) {
            self.confirmation = Some(confirmation.with_count(Count::after(Count::new(count))));
        } else if !faults.is_due(Fault::WithheldTcConfirmation) {
            self.confirmation = Some(confirmation);
        }
    }

    /// The other subaddresses of flat blocks may be in use for Set Data (6.4b).
    fn can_take(&self, mode: Mode, size: Size) -> bool {
        mode == self.mode && (mode != Mode::Flat || size.messages() <= self.lanes.len())
    }

    fn count_unseen(&mut self, terminal: &Terminal, blocks: u8) {
        self.has_orphans = false;
        for _ in 0..blocks {
            self.inbox.lose(terminal, Cause::Unseen, self.mode.longest().octets());
        }
    }

    /// Moves a block's messages into the scratch buffer. Gives their number, and whether they make the block.
    fn assemble(&mut self, size: Size, descriptor_tag: u16) -> (usize, bool) {
        let is_before = |earlier: u16, later: u16| later.wrapping_sub(earlier).cast_signed() >= 0;
        let (mut taken, mut is_whole, mut last_tag) = (0, true, None);
        self.first_message = None;
        for (index, (_, count, range)) in self.mode.messages(size).enumerate() {
            let lane = index.min(self.lanes.len() - 1);
            let message = self.lanes[lane].messages.pop_front().map(|(message, _)| message);
            words::unpack(message.as_ref().map_or(&[], |message| &message.data), &mut self.scratch[range]);
            self.first_message = self.first_message.or(message.map(|message| message.data));
            taken += usize::from(message.is_some());
            // A last message may be padded. The time tags show most messages of another frame.
            is_whole &= message.is_some_and(|Received { data, time_tag, .. }| {
                let is_in_turn =
                    self.mode == Mode::Flat || last_tag.replace(time_tag).is_none_or(|last| is_before(last, time_tag));
                data.len() >= count.into() && is_before(time_tag, descriptor_tag) && is_in_turn
            });
        }
        (taken, is_whole)
    }

    /// Hands the block in the scratch buffer on, and says whether it was taken whole.
    fn deliver(&mut self, terminal: &Terminal, size: Size, quality: Quality, is_whole: bool, is_prompt: bool) -> bool {
        let (octets, is_verified) = (&self.scratch[..size.octets()], quality == Quality::VerifiedLength);
        let is_held = is_whole && !is_verified && !is_prompt;
        match is_whole {
            false => self.inbox.doubt(),
            true if is_held => self.held_at = self.syncs,
            true => self.inbox.release(),
        }
        self.wanted = self.wanted.map(|wanted| wanted + self.inbox.take_unusable());
        let has_room = self.inbox.room() > 0 && self.wanted != Some(0);
        let is_taken = is_whole && has_room;
        self.rejected += u64::from(!is_taken);
        self.wanted = self.wanted.map(|wanted| wanted - u64::from(is_taken));
        let cause = if has_room { Cause::Missed } else { Cause::Overflow };
        if is_taken || has_room && !is_verified {
            for _ in 0..self.failures.arrived(octets) {
                self.inbox.lose(terminal, Cause::Unseen, octets.len());
            }
            self.inbox.push(terminal, octets, is_whole, is_held);
        } else if !is_verified {
            self.inbox.lose(terminal, cause, octets.len());
        } else if let Some(cause) = self.failures.failed(octets.len(), self.first_message, cause) {
            self.inbox.lose(terminal, cause, octets.len());
        }
        is_taken
    }
}
