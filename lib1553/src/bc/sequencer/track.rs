//! Finding out how far the card has come.

use super::{Sequencer, State};
use crate::Error;
use crate::bc::ENDINGS;
use crate::bc::position::{Cursor, Sighting, Span};
use crate::summit::tables::block;

impl Sequencer {
    /// Marks queued frames as done or cancelled, and keeps the clock true.
    pub(super) fn track(&mut self) -> Result<(), Error> {
        // The position comes first: whatever ran before it is then certain to be in the log.
        let sighting = Sighting::take(&mut self.bc.device)?;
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
        if let Some(late) = self.clock.correct(sighting, span, &mut self.bc.device)? {
            self.late = Some(self.late.unwrap_or_default() + late);
        }
        Ok(())
    }

    /// If the host was held up as it opened the exit, the card took it whole laps after it was meant to.
    fn allow_for_late_exit(&mut self, sighting: Sighting) {
        let Some(frame) = self.frames.iter().find(|frame| frame.ram.contains(&sighting.block)) else { return };
        let cycle = &self.cycles[self.floor.bank];
        let laps = cycle.laps_between(frame.after.start_ns, self.clock.card_time_of(sighting));
        let waiting = self.frames.iter_mut().filter(|frame| frame.state == State::Queued);
        for cursor in waiting.flat_map(|frame| [&mut frame.at, &mut frame.after]).chain([&mut self.next]) {
            *cursor = cursor.laps_later(cycle, laps);
        }
    }

    /// Loops raise no interrupts, so the newest entries survive any absence, and an entry from
    /// one frame shows that those before it ran.
    fn read_log(&mut self) -> Result<(), Error> {
        let overrun = self.bc.device.service()?;
        if overrun {
            self.frames.iter_mut().filter_map(|frame| frame.insertion.as_mut()).for_each(|insertion| insertion.doubt());
        }
        while let Some(entry) = self.bc.device.log.take() {
            if entry.events.intersects(ENDINGS) {
                return Err(Error::Corrupt { what: "the block that stopped the list", value: entry.address });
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
        let cycle = &self.cycles[self.floor.bank];
        let Some((side, stop)) = cycle.locate(sighting.block) else {
            // It may have gone on into another schedule since.
            let stale = self.cycles.iter().any(|cycle| cycle.locate(sighting.block).is_some());
            return if stale {
                Ok(None)
            } else {
                Err(Error::Corrupt { what: "the command block pointer", value: sighting.block })
            };
        };
        if self.looping.is_none() && self.tail_home() != Some(side) {
            return Ok(None);
        }
        let at = self.floor.advanced_to(cycle, stop, self.clock.card_time_of(sighting));
        let stop = cycle.stops[stop];
        let span = Span { start_ns: at.start_ns, end_ns: at.start_ns + stop.place.period_ns, wait: stop.wait[side] };
        if let Some((link, closed)) = self.exit {
            if at.number == self.floor.number {
                return Ok(Some(span));
            }
            // The exit opened too late. Close it before the card comes round, and look again.
            self.bc.device.write(link, &[closed])?;
            let again = Sighting::take(&mut self.bc.device)?;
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
        Span { start_ns: self.at.start_ns, end_ns: self.after.start_ns, wait: self.listing.wait }
    }
}
