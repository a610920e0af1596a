//! Finding out how far the card has come.

use super::{Evidence, Sequencer, State};
use crate::Error;
use crate::bc::list::ENDINGS;
use crate::bc::outcome;
use crate::bc::position::{Cursor, Sighting, Span};
use crate::summit::tables::block;

impl Sequencer {
    /// Marks queued frames as done or cancelled, and keeps the clock true.
    pub(super) fn track(&mut self) -> Result<(), Error> {
        // The position comes first: whatever ran before it is then certain to be in the log.
        let sighting = Sighting::take(&mut self.bc.device, &self.quirks)?;
        if self.exit.is_some() {
            self.allow_for_late_exit(sighting);
        }
        self.read_log()?;
        let block = sighting.block;
        let span = if let Some(index) = self.frames.iter().position(|frame| frame.ram.contains(&block)) {
            self.mark_done(index)?;
            self.frames[index].span()
        } else if let Some(frame) = self.retired.as_ref().filter(|frame| frame.ram.contains(&block)) {
            frame.span()
        } else if (self.bc.one_shot..self.bc.one_shot + 2 * block::WORDS).contains(&block) {
            return Ok(());
        } else if let Some(span) = self.track_loop(sighting)? {
            span
        } else {
            return Ok(());
        };
        if let Some(late) = self.clock.correct(sighting, span, &self.quirks, &mut self.bc.device)? {
            self.late = Some(self.late.unwrap_or_default() + late);
        }
        Ok(())
    }

    /// If the host was held up as it opened the exit, the card took it whole laps after it was meant to.
    fn allow_for_late_exit(&mut self, sighting: Sighting) {
        let Some(frame) = self.frames.iter().find(|frame| frame.ram.contains(&sighting.block)) else { return };
        let cycle = &self.cycles[self.floor.bank];
        let is_early = [frame.entry, frame.listing.landmarks.first_load].contains(&sighting.block);
        let latest_ns = if is_early { frame.at.start_ns } else { frame.after.start_ns };
        let laps = cycle.laps_between(latest_ns, self.clock.card_time_of(sighting));
        let waiting = self.frames.iter_mut().filter(|frame| frame.state == State::Queued);
        for cursor in waiting.flat_map(|frame| [&mut frame.at, &mut frame.after]).chain([&mut self.next]) {
            *cursor = cursor.laps_later(cycle, laps);
        }
    }

    /// An entry from one frame shows that those before it ran. Loops raise no interrupts, so the newest
    /// such entry survives any absence, unless the chip logs the loop's masked errors too.
    fn read_log(&mut self) -> Result<(), Error> {
        let overrun = self.bc.device.service()?;
        if overrun {
            self.frames.iter_mut().filter_map(|frame| frame.insertion.as_mut()).for_each(|insertion| insertion.doubt());
        }
        let is_of_a_frame = |address| self.frames.iter().any(|frame| frame.ram.contains(&address));
        if overrun && !self.bc.device.log.untaken().any(|entry| is_of_a_frame(entry.address)) {
            for frame in self.frames.iter_mut().filter(|frame| frame.state == State::Queued) {
                frame.evidence = Evidence::Messages;
            }
        }
        while let Some(entry) = self.bc.device.log.take() {
            if entry.events.intersects(ENDINGS) {
                return Err(self.bc.device.corrupt("the block that stopped the list", entry.address));
            }
            let found = self.frames.iter().position(|frame| frame.ram.contains(&entry.address));
            let Some(index) = found.filter(|&index| self.frames[index].state != State::Cancelled) else { continue };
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
        if self.exit.is_some() {
            self.close_exit()?;
            self.looping = None;
        }
        for frame in self.frames.iter_mut().take(count).filter(|frame| frame.state == State::Queued) {
            frame.state = State::Done;
            if frame.after.bank != self.floor.bank {
                self.successor = None;
            }
            self.floor = frame.after;
        }
        Ok(())
    }

    fn close_exit(&mut self) -> Result<(), Error> {
        self.exit.take().map_or(Ok(()), |(link, closed)| self.bc.device.write(link, &[closed]))
    }

    /// The card was sighted outside the queued frames. No span if that is out of date.
    fn track_loop(&mut self, sighting: Sighting) -> Result<Option<Span>, Error> {
        if self.frames.iter().any(|frame| frame.state == State::Queued && frame.evidence == Evidence::Messages) {
            self.settle_without_log(sighting)?;
        }
        let cycle = &self.cycles[self.floor.bank];
        let Some((side, stop)) = cycle.locate(sighting.block) else {
            // It may have gone on into another schedule since.
            let stale = self.cycles.iter().any(|cycle| cycle.locate(sighting.block).is_some());
            return if stale {
                Ok(None)
            } else {
                Err(self.bc.device.corrupt("the command block pointer", sighting.block))
            };
        };
        if self.looping.is_none() && self.tail_home() != Some(side) {
            return Ok(None);
        }
        let landmarks = cycle.stops[stop].landmarks[side];
        let is_early = sighting.block <= landmarks.first_load;
        let at = self.floor.advanced_to(cycle, stop, self.clock.card_time_of(sighting), is_early);
        let span = Span { start_ns: at.start_ns, end_ns: at.start_ns + cycle.stops[stop].place.period_ns, landmarks };
        if let Some((link, closed)) = self.exit {
            if at.number == self.floor.number {
                return Ok(Some(span));
            }
            // The exit opened too late. Close it before the card comes round, and look again.
            self.bc.device.write(link, &[closed])?;
            let again = Sighting::take(&mut self.bc.device, &self.quirks)?;
            let stays = self.cycles[self.floor.bank].locate(again.block).is_some_and(|(now, _)| now == side);
            if !stays {
                return Ok(None);
            }
            self.exit = None;
        }
        self.frames
            .iter_mut()
            .filter(|frame| frame.state == State::Queued)
            .for_each(|frame| frame.state = State::Cancelled);
        self.loop_at(side, at);
        Ok(Some(span))
    }

    /// Finds out how many queued frames the card ran before it fell back to the loop where it was sighted.
    #[cold]
    fn settle_without_log(&mut self, sighting: Sighting) -> Result<(), Error> {
        let mut loops =
            self.cycles.iter().enumerate().filter_map(|(bank, cycle)| Some((bank, cycle.locate(sighting.block)?.0)));
        let Some((bank, _)) = loops.find(|&(_, side)| Some(side) == self.tail_home()) else { return Ok(()) };
        let now_ns = self.clock.card_time_of(sighting);
        // The frames that ran are the first so many: at least `certain`, and at most `possible`.
        let (mut certain, mut possible, mut bank_before) = (0, 0, self.floor.bank);
        let mut leaves_loop = self.exit.is_some();
        for (index, frame) in self.frames.iter().enumerate().filter(|(_, frame)| frame.state == State::Queued) {
            let changes_bank = frame.at.bank != bank_before;
            bank_before = frame.at.bank;
            let has_run = if changes_bank {
                Some(frame.at.bank == bank)
            } else if leaves_loop || frame.at.bank != bank {
                // Without this frame the card could not have come to that loop.
                Some(true)
            } else {
                outcome::has_run(&frame.listing.placed, &mut self.bc.device)?
            };
            match has_run {
                Some(true) => certain = index + 1,
                None if frame.evidence == Evidence::Messages && (frame.at.start_ns as i64) < now_ns => {}
                Some(false) | None => break,
            }
            leaves_loop = false;
            possible = index + 1;
        }
        for frame in self.frames.iter_mut().take(possible).skip(certain).filter(|frame| frame.state == State::Queued) {
            frame.evidence = Evidence::Lost;
        }
        if possible > 0 { self.mark_done(possible) } else { Ok(()) }
    }

    fn tail_home(&self) -> Option<usize> {
        self.frames.back().or(self.retired.as_ref()).map(|frame| frame.home)
    }

    /// The card is running frame `at` from a loop, and nothing is linked after it.
    pub(super) fn loop_at(&mut self, side: usize, at: Cursor) {
        let cycle = &self.cycles[at.bank];
        self.looping = Some(side);
        self.floor = at;
        self.next = at.next(cycle, cycle.stops[at.stop].place.period_ns);
    }
}

impl super::Queued {
    fn span(&self) -> Span {
        Span { start_ns: self.at.start_ns, end_ns: self.after.start_ns, landmarks: self.listing.landmarks }
    }
}
