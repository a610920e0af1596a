//! Finding out how far the card has come.

use super::{Evidence, Progress, Sequencer, State};
use crate::Error;
use crate::summit::bc::cycle::Link;
use crate::summit::bc::list::ENDINGS;
use crate::summit::bc::placed;
use crate::summit::bc::position::{Cursor, PointerSample, Span};
use crate::summit::tables::block;

impl Sequencer {
    /// Marks queued frames as done or cancelled, and keeps the clock true.
    pub(super) fn track(&mut self) -> Result<(), Error> {
        // The position comes first: whatever ran before it is then certain to be in the log.
        let sample = PointerSample::take(&mut self.bc.device, &self.quirks)?;
        if self.is_leaving_loop() {
            self.allow_for_late_exit(sample);
        }
        self.read_log()?;
        let block = sample.block;
        let span = if let Some(index) = self.frames.iter().position(|frame| frame.ram.contains(&block)) {
            self.mark_done(index)?;
            self.frames[index].span()
        } else if let Some(frame) = self.retired.as_ref().filter(|frame| frame.ram.contains(&block)) {
            frame.span()
        } else if (self.bc.one_shot..self.bc.one_shot + 2 * block::WORDS).contains(&block) {
            return Ok(());
        } else if let Some(span) = self.track_loop(sample)? {
            span
        } else {
            return Ok(());
        };
        if let Some(late) = self.clock.correct(sample, span, &self.quirks, &mut self.bc.device)? {
            self.late = Some(self.late.unwrap_or_default() + late);
        }
        Ok(())
    }

    /// If the host was held up as it opened the exit, the card took it whole passes after it was meant to.
    fn allow_for_late_exit(&mut self, sample: PointerSample) {
        let Some(frame) = self.frames.iter().find(|frame| frame.ram.contains(&sample.block)) else { return };
        let cycle = &self.cycles[self.earliest.bank];
        let is_early = [frame.entry, frame.listing.landmarks.first_load].contains(&sample.block);
        let latest_ns = if is_early { frame.at.start_ns } else { frame.after.start_ns };
        let passes = cycle.passes_between(latest_ns, self.clock.card_time_of(sample));
        let waiting = self.frames.iter_mut().filter(|frame| frame.progress == Progress::Queued);
        for cursor in waiting.flat_map(|frame| [&mut frame.at, &mut frame.after]).chain([&mut self.next]) {
            *cursor = cursor.passes_later(cycle, passes);
        }
    }

    /// An entry from one frame shows that those before it ran. Loops raise no interrupts, so the newest
    /// such entry survives any absence, unless the chip logs the loop's masked errors too.
    fn read_log(&mut self) -> Result<(), Error> {
        let overrun = self.bc.device.service()?;
        if overrun {
            for insertion in self.frames.iter_mut().filter_map(|frame| frame.insertion.as_mut()) {
                insertion.doubt();
            }
        }
        let is_of_a_frame = |address| self.frames.iter().any(|frame| frame.ram.contains(&address));
        if overrun && !self.bc.device.log.untaken().any(|entry| is_of_a_frame(entry.address)) {
            for frame in self.frames.iter_mut().filter(|frame| frame.progress == Progress::Queued) {
                frame.evidence = Evidence::Messages;
            }
        }
        while let Some(entry) = self.bc.device.log.take() {
            if entry.events.intersects(ENDINGS) {
                return Err(self.bc.device.corrupt("the block that stopped the list", entry.address));
            }
            let found = self.frames.iter().position(|frame| frame.ram.contains(&entry.address));
            let Some(index) = found.filter(|&index| self.frames[index].progress != Progress::Cancelled) else {
                continue;
            };
            let frame = &mut self.frames[index];
            if let Some(insertion) = &mut frame.insertion {
                insertion.note(entry.address);
            }
            let done = index + usize::from(entry.address == frame.listing.done);
            self.mark_done(done)?;
        }
        Ok(())
    }

    /// The card has taken up the chain, and the first `count` frames are over.
    fn mark_done(&mut self, count: usize) -> Result<(), Error> {
        if let State::LeavingLoop { exit } = self.state {
            self.close(exit)?;
            self.state = State::InChain;
        }
        for frame in self.frames.iter_mut().take(count).filter(|frame| frame.progress == Progress::Queued) {
            frame.progress = Progress::Done;
            if frame.after.bank != self.earliest.bank {
                self.successor = None;
            }
            self.earliest = frame.after;
        }
        Ok(())
    }

    fn is_leaving_loop(&self) -> bool {
        matches!(self.state, State::LeavingLoop { .. })
    }

    fn close(&mut self, exit: Link) -> Result<(), Error> {
        self.bc.device.write(exit.word, &[exit.in_loop])
    }

    /// The card was seen outside the queued frames. No span if that is out of date.
    fn track_loop(&mut self, sample: PointerSample) -> Result<Option<Span>, Error> {
        if self.frames.iter().any(|frame| frame.progress == Progress::Queued && frame.evidence == Evidence::Messages) {
            self.settle_without_log(sample)?;
        }
        let cycle = &self.cycles[self.earliest.bank];
        let Some((side, index)) = cycle.locate(sample.block) else {
            // It may have gone on into another schedule since.
            let stale = self.cycles.iter().any(|cycle| cycle.locate(sample.block).is_some());
            return if stale {
                Ok(None)
            } else {
                Err(self.bc.device.corrupt("the command block pointer", sample.block))
            };
        };
        if self.state == State::InChain && self.last_fallback_loop() != Some(side) {
            return Ok(None);
        }
        let landmarks = cycle.loop_frames[index].landmarks[side];
        let is_early = sample.block <= landmarks.first_load;
        let at = self.earliest.advanced_to(cycle, index, self.clock.card_time_of(sample), is_early);
        let span =
            Span { start_ns: at.start_ns, end_ns: at.start_ns + cycle.loop_frames[index].place.period_ns, landmarks };
        if let State::LeavingLoop { exit } = self.state {
            if at.number == self.earliest.number {
                return Ok(Some(span));
            }
            // The exit opened too late. Close it before the card comes round, and look again.
            self.close(exit)?;
            let again = PointerSample::take(&mut self.bc.device, &self.quirks)?;
            let stays = self.cycles[self.earliest.bank].locate(again.block).is_some_and(|(now, _)| now == side);
            if !stays {
                return Ok(None);
            }
        }
        for frame in self.frames.iter_mut().filter(|frame| frame.progress == Progress::Queued) {
            frame.progress = Progress::Cancelled;
        }
        self.loop_at(side, at);
        Ok(Some(span))
    }

    /// Finds out how many queued frames the card ran before it fell back to the loop where it was seen.
    #[cold]
    fn settle_without_log(&mut self, sample: PointerSample) -> Result<(), Error> {
        let mut loops =
            self.cycles.iter().enumerate().filter_map(|(bank, cycle)| Some((bank, cycle.locate(sample.block)?.0)));
        let Some((bank, _)) = loops.find(|&(_, side)| Some(side) == self.last_fallback_loop()) else { return Ok(()) };
        let now_ns = self.clock.card_time_of(sample);
        // The frames that ran are the first so many: at least `certain`, and at most `possible`.
        let (mut certain, mut possible, mut bank_before) = (0, 0, self.earliest.bank);
        let mut leaves_loop = self.is_leaving_loop();
        for (index, frame) in self.frames.iter().enumerate().filter(|(_, frame)| frame.progress == Progress::Queued) {
            let changes_bank = frame.at.bank != bank_before;
            bank_before = frame.at.bank;
            let has_run = if changes_bank {
                Some(frame.at.bank == bank)
            } else if leaves_loop || frame.at.bank != bank {
                // Without this frame the card could not have come to that loop.
                Some(true)
            } else {
                placed::has_run(&frame.listing.placed, &mut self.bc.device)?
            };
            match has_run {
                Some(true) => certain = index + 1,
                None if frame.evidence == Evidence::Messages && (frame.at.start_ns as i64) < now_ns => {}
                Some(false) | None => break,
            }
            leaves_loop = false;
            possible = index + 1;
        }
        for frame in
            self.frames.iter_mut().take(possible).skip(certain).filter(|frame| frame.progress == Progress::Queued)
        {
            frame.evidence = Evidence::Lost;
        }
        if possible > 0 { self.mark_done(possible) } else { Ok(()) }
    }

    fn last_fallback_loop(&self) -> Option<usize> {
        self.frames.back().or(self.retired.as_ref()).map(|frame| frame.fallback_loop)
    }

    /// The card is running frame `at` from a loop, and nothing is linked after it.
    pub(super) fn loop_at(&mut self, side: usize, at: Cursor) {
        let cycle = &self.cycles[at.bank];
        self.state = State::InLoop { side };
        self.earliest = at;
        self.next = at.next(cycle, cycle.loop_frames[at.index_in_loop].place.period_ns);
    }
}

impl super::Queued {
    fn span(&self) -> Span {
        Span { start_ns: self.at.start_ns, end_ns: self.after.start_ns, landmarks: self.listing.landmarks }
    }
}
