//! The terminal's blocks to the bus controller (8.6.2.2).

use std::time::Duration;

use lib1553::{Data, Error};
use mil1553_ccsds::words;
use mil1553_transport::Notices;

use super::{Buffers, Notice};
use crate::Fate;
use crate::blocks::Outbox;
use crate::faults::{Fault, Faults, count_after};
use crate::profile::Blocks;
use crate::wire::{Confirmation, Count, Mode, Quality, Request, Size, subaddress};

const MAX_WORDS: usize = words::count(Size::MAX.octets());

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// A reset is asked for.
    Resetting,
    /// It has been granted, which has yet to be acted on.
    Granted,
    Idle,
    /// A block has been offered since this time.
    Waiting(Duration),
}

#[derive(Debug)]
pub struct Acquisition {
    pub outbox: Outbox,
    blocks: Blocks,
    timeout: Duration,
    phase: Phase,
    /// The count of the last request.
    last: Option<Count>,
    /// Whether that request has had no confirmation. It can come even while a reset is asked for.
    is_open: bool,
    /// The ATR that the card is to get.
    request: Option<Request>,
    pub timeouts: u64,
}

impl Acquisition {
    pub fn new(blocks: &Blocks, timeout: Duration) -> Self {
        let (outbox, blocks) = (Outbox::new("tm", Some(blocks)), blocks.clone());
        Self {
            outbox,
            blocks,
            timeout,
            phase: Phase::Resetting,
            last: None,
            is_open: false,
            request: None,
            timeouts: 0,
        }
    }

    pub fn is_under_way(&self) -> bool {
        self.is_open
    }

    pub fn reset(&mut self) {
        self.phase = Phase::Resetting;
        self.request = Some(Request::Reset);
    }

    pub fn confirm(&mut self, confirmation: Confirmation, notices: &mut Notices<Notice>) {
        if confirmation.is_reset() && self.phase == Phase::Resetting {
            self.phase = Phase::Granted;
            notices.push(Notice::AcquisitionReset);
        } else if self.is_open && confirmation.count() == self.last {
            let fate = match self.blocks.quality {
                Quality::BestEffort => Fate::Unacknowledged,
                Quality::VerifiedLength if confirmation.has_error() => Fate::Failed,
                Quality::VerifiedLength => Fate::Confirmed,
            };
            self.settle(fate, notices);
            if matches!(self.phase, Phase::Waiting(_)) {
                self.phase = Phase::Idle;
            }
        }
    }

    fn settle(&mut self, fate: Fate, notices: &mut Notices<Notice>) {
        self.is_open = false;
        if let Some(block) = self.outbox.settle(fate) {
            notices.push(Notice::Sent { block, fate });
        }
    }

    /// Does what is due on the card. It offers a block only if it `may_start`.
    pub fn flush(
        &mut self,
        now: Duration,
        may_start: bool,
        (faults, notices): (&mut Faults, &mut Notices<Notice>),
        card: &mut impl Buffers,
    ) -> Result<(), Error> {
        match self.phase {
            Phase::Waiting(since) if now > since + self.timeout => {
                self.timeouts += 1;
                self.reset();
            }
            Phase::Granted => {
                // A block that nobody has read is offered again. One that was read may have arrived.
                if std::mem::take(&mut self.is_open) && self.was_read(card)? {
                    self.settle(Fate::Unknown, notices);
                }
                self.phase = Phase::Idle;
                self.last = None;
                self.request = Some(Request::Idle);
            }
            _ => {}
        }
        if self.phase == Phase::Idle && may_start && self.outbox.len() > 0 {
            self.offer(faults, card)?;
            self.phase = Phase::Waiting(now);
        }
        self.request.take().map_or(Ok(()), |request| card.write(subaddress::ACQUISITION, &request.emit()))
    }

    /// A block cannot have arrived unless its first message was read.
    fn was_read(&self, card: &mut impl Buffers) -> Result<bool, Error> {
        card.was_read(self.blocks.mode.first())
    }

    fn offer(&mut self, faults: &mut Faults, card: &mut impl Buffers) -> Result<(), Error> {
        let Blocks { mode, quality, .. } = self.blocks;
        let left_out = if faults.is_due(Fault::WrongTmLength) { size_of::<u16>() } else { 0 };
        if left_out > 0 {
            self.outbox.spoil();
        }
        self.was_read(card)?;
        let octets = self.outbox.start().unwrap_or_default();
        let Some(size) = Size::new(octets.len().saturating_sub(left_out).max(1)) else { return Ok(()) };
        let mut all = [0; MAX_WORDS];
        let all = &mut all[..words::count(size.octets())];
        words::pack(octets, all);
        match mode {
            Mode::Flat => {
                subaddress::flat().zip(all.chunks(Data::CAPACITY)).try_for_each(|(to, words)| card.write(to, words))?
            }
            Mode::Deep(to) => card.write_sequence(to, all)?,
        }
        let count = count_after(faults, self.last, [Fault::RepeatedTmCount, Fault::SkippedTmCount]);
        (self.last, self.is_open, self.request) =
            (Some(count), true, Some(Request::Block { size, quality, mode, count }));
        Ok(())
    }
}
