//! Changing what is already on the card.

use super::{Progress, Sequencer};
use crate::bc::Outcome;
use crate::summit::TICK;
use crate::summit::bc::placed;
use crate::summit::tables::block;
use crate::{Error, Transfer};

impl Sequencer {
    /// Gives new data to every slot of the schedule that has `tag` and sends data.
    ///
    /// A message has all of the old data or all of the new. The call waits only if it is the
    /// third for this tag within the time of one message.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if no slot has this tag and sends this many words.
    pub fn update(&mut self, tag: u32, data: &[u16]) -> Result<(), Error> {
        let fits = |tag_of: u32, words: usize| tag_of == tag && words == data.len() && words > 0;
        let mut found = self.successor.as_mut().is_some_and(|next| next.update(tag, data));
        let banks = [self.earliest.bank, self.next.bank];
        let cycles = self.cycles.iter_mut().enumerate().filter(|(bank, _)| banks.contains(bank));
        for source in cycles.flat_map(|(_, cycle)| &mut cycle.sources).filter(|source| fits(source.tag, source.words)) {
            let old = source.buffers.current();
            source.buffers.update(&mut self.bc.device, source.in_use, |device, new| {
                device.write(new, data)?;
                // Queued frames go first and in order, so the card never meets old data after new.
                let queued = self.frames.iter_mut().flat_map(|frame| &mut frame.listing.placed);
                for placed in queued.filter(|placed| placed.data == old && placed.tag == tag) {
                    placed.data = new;
                    placed.blocks().rev().try_for_each(|address| device.write(address + block::DATA, &[new]))?;
                }
                source.blocks.iter().try_for_each(|address| device.write(address + block::DATA, &[new]))?;
                if self.quirks.reads_ahead {
                    // The chip may have read a block with the old pointer, and be in the delay before it.
                    device.pause_until(device.now() + TICK)?;
                }
                Ok(())
            })?;
            found = true;
        }
        if found {
            Ok(())
        } else {
            Err(Error::Invalid("no slot of the schedule has this tag and sends this many words"))
        }
    }

    /// Lets the [held](crate::bc::Slot::held) slot with `tag` in frame `number` be sent, with `data`.
    ///
    /// If the card has passed it, its outcome is [`Skipped`](crate::bc::TransferError::Skipped).
    /// False if that frame is not queued or has no such slot still held.
    ///
    /// # Errors
    ///
    /// [`Error::Value`] if `data` is not what the slot's command announces.
    pub fn release(&mut self, number: u64, tag: u32, data: &[u16]) -> Result<bool, Error> {
        let frames =
            self.frames.iter_mut().filter(|frame| frame.at.number == number && frame.progress == Progress::Queued);
        let mut slots = frames.flat_map(|frame| &mut frame.listing.placed);
        let Some(placed) = slots.find(|placed| placed.tag == tag && placed.release.is_some()) else { return Ok(false) };
        if !data.is_empty() {
            Transfer::from_command(placed.command, data)?;
            self.bc.device.write(placed.data, data)?;
        }
        self.bc.device.write(placed.block + block::CONTROL, placed.release.take().as_slice())?;
        Ok(true)
    }

    /// The outcomes so far of frame `number`, if the card is in the middle of it; else none.
    ///
    /// They replace what [`outcomes`](Self::outcomes) gives.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn progress(&mut self, number: u64) -> Result<&[Outcome], Error> {
        self.outcomes.clear();
        let device = &mut self.bc.device;
        let position = self.quirks.position(device)?;
        let running = |frame: &&super::Queued| {
            frame.at.number == number && (frame.entry..=frame.listing.landmarks.link).contains(&position)
        };
        if let Some(frame) = self.frames.iter().find(running) {
            let passed = frame.listing.placed.partition_point(|placed| placed.last_block() < position);
            // Errors are counted when the frame is done.
            let health = device.health();
            placed::collect(&frame.listing.placed[..passed], device, &mut self.outcomes)?;
            device.count(|counted| *counted = health);
        }
        Ok(&self.outcomes)
    }
}
