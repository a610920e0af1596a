//! Adding frames to the chain that the card follows.

use super::{Evidence, FrameInfo, Progress, Queued, Sequencer, State};
use crate::bc::{Frame, Schedule, Slot};
use crate::error::CHANGE_PENDING;
use crate::summit::TICK_NS;
use crate::summit::bc::cycle::Cycle;
use crate::summit::bc::hook::ROUTINE_WORDS;
use crate::summit::bc::position::Cursor;
use crate::summit::bc::program::{Listing, Target};
use crate::summit::bc::timing::{self, Placement};
use crate::{Device, Error};

pub(super) const MAX_QUEUED: usize = 256;

impl Sequencer {
    /// The frame that [`queue`](Self::queue) will fill: the one after those queued, or after
    /// the one that the card is running on its own.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn next_frame(&mut self) -> Result<FrameInfo, Error> {
        if matches!(self.state, State::InLoop { .. }) {
            self.track()?;
        }
        self.hand_over()?;
        Ok(self.info(self.next, self.next_place().index))
    }

    /// Queues `frame` to run in place of the one that [`next_frame`](Self::next_frame) last gave,
    /// or after the last one queued. It ends as [`Done`](super::Event::Done) or
    /// [`Cancelled`](super::Event::Cancelled).
    ///
    /// False, with nothing queued, if the card has no room until earlier frames are reported.
    /// A third of its RAM holds queued frames, and there are at most 256.
    ///
    /// # Errors
    ///
    /// [`Error::Schedule`] if a frame does not fit its period, and [`Error::OutOfRam`] if the card is too small.
    pub fn queue(&mut self, frame: &Frame) -> Result<bool, Error> {
        self.append(Some(frame))
    }

    /// Queues the schedule's own next frame, so that its outcomes are reported.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRam`] if the frame is too large to be queued.
    pub fn queue_scheduled(&mut self) -> Result<bool, Error> {
        self.append(None)
    }

    /// Replaces the schedule where a major frame ends, without a gap and with frame numbers
    /// going on. That happens once frames are queued past such an end.
    ///
    /// # Errors
    ///
    /// [`Error::Schedule`] if a frame does not fit its period, and [`Error::OutOfRam`] if the card is too small.
    /// While an earlier change is under way, the error has the kind [`TryLater`](crate::ErrorKind::TryLater).
    pub fn set_schedule(&mut self, schedule: &Schedule) -> Result<(), Error> {
        timing::check(schedule, &self.quirks)?;
        if self.next.bank != self.earliest.bank {
            return Err(Error::Invalid(CHANGE_PENDING));
        }
        // A trial, so that a schedule that is too large is refused here and now.
        self.install(schedule, 0)?;
        self.successor = Some(schedule.clone());
        Ok(())
    }

    /// Writes `schedule` into the bank that the card is not using.
    fn install(&mut self, schedule: &Schedule, phase_ns: u64) -> Result<usize, Error> {
        let bank = 1 - self.earliest.bank;
        let cycle = Cycle::install(schedule, phase_ns, self.banks[bank], self.quirks, &mut self.bc.device)?;
        match self.cycles.get_mut(bank) {
            Some(old) => *old = cycle,
            None => self.cycles.push(cycle),
        }
        Ok(bank)
    }

    fn hand_over(&mut self) -> Result<(), Error> {
        let place = self.next_place();
        if place.index == 0
            && self.next.bank == self.earliest.bank
            && let Some(schedule) = self.successor.clone()
        {
            self.next = Cursor { bank: self.install(&schedule, place.phase_ns)?, index_in_loop: 0, ..self.next };
        }
        Ok(())
    }

    fn next_place(&self) -> Placement {
        self.cycles[self.next.bank].loop_frames[self.next.index_in_loop].place
    }

    /// The frame at the end of the chain, unless the card has fallen back to a loop.
    fn tail(&self) -> Option<&Queued> {
        match self.state {
            State::InLoop { .. } => None,
            _ => self.frames.back().or(self.retired.as_ref()),
        }
    }

    /// One frame runs, the next is linked, and a third covers what the ring's end wastes.
    fn largest_frame(&self) -> usize {
        self.queue_ram.len() / 3
    }

    /// Frames take the queue's RAM in turn, as a ring.
    fn find_room(&self, words: usize) -> Result<Option<u16>, Error> {
        let (start, size) = (usize::from(self.queue_ram.start()), self.queue_ram.len());
        if words > self.largest_frame() {
            return Err(Error::OutOfRam { what: "a frame", needed: words, available: self.largest_frame() });
        }
        let mut live = self.retired.iter().chain(&self.frames);
        let Some(oldest) = live.next() else { return Ok(Some(start as u16)) };
        let newest = live.next_back().unwrap_or(oldest);
        let used_from = usize::from(oldest.ram.start);
        let used_to = usize::from(newest.ram.end);
        let has_to_wrap = used_to > used_from && used_to + words > start + size;
        let base = if has_to_wrap { start } else { used_to };
        let is_free = base > used_from || base + words <= used_from;
        Ok((is_free && self.frames.len() < MAX_QUEUED).then_some(base as u16))
    }

    /// Queues `own`, or else the schedule's next frame. False if there is no room.
    fn append(&mut self, own: Option<&Frame>) -> Result<bool, Error> {
        self.hand_over()?;
        let Some(mut frame) = self.write_frame(own)? else { return Ok(false) };
        let was_in_loop = matches!(self.state, State::InLoop { .. });
        if !self.link_to(&frame)? {
            frame.progress = Progress::Cancelled;
        }
        let has_opened_exit = was_in_loop && frame.progress == Progress::Queued;
        self.next = frame.after;
        self.frames.push_back(frame);
        if has_opened_exit {
            // If the card had passed the exit already, it has to be closed before the card comes round.
            self.track()?;
        }
        Ok(true)
    }

    /// Puts the next frame into the card's RAM, where nothing leads to it yet. None if there is no room.
    fn write_frame(&mut self, own: Option<&Frame>) -> Result<Option<Queued>, Error> {
        let at = self.next;
        let mut place = self.next_place();
        let cycle = &self.cycles[at.bank];
        let frame = own.unwrap_or(&cycle.schedule.frames[place.index].1);
        if let Some(own) = own {
            place.period_ns = place.period_ns.saturating_add_signed(i64::from(own.stretch) * TICK_NS as i64);
        }
        timing::plan(frame, place, &self.quirks, &mut self.assembler.segments)?;
        let before_blocks = usize::from(ROUTINE_WORDS) + frame.slots.iter().map(Slot::data_words).sum::<usize>();
        if own.is_none() {
            self.assembler.set_tries_apart(frame);
            if before_blocks + self.assembler.most_words(frame) > self.largest_frame() {
                timing::plan(frame, place, &self.quirks, &mut self.assembler.segments)?;
            }
        }
        let Some(base) = self.find_room(before_blocks + self.assembler.most_words(frame))? else {
            return Ok(None);
        };
        let entry = base + before_blocks as u16;
        let after = at.next(cycle, place.period_ns);
        let fallback_loop = self.next_fallback_loop();
        let fallback = cycle.loop_frames[after.index_in_loop].entry(fallback_loop);

        let slots = frame.slots.len();
        let mut listing = self.take_listing(slots);
        let cycle = &self.cycles[at.bank];
        let frame = own.unwrap_or(&cycle.schedule.frames[place.index].1);
        let mut free = base + ROUTINE_WORDS;
        let data_of = |index, slot: &Slot| {
            let in_frame = free;
            free += slot.data_words() as u16;
            // The schedule's slots share their data with its loops, so that one update reaches all.
            let shared = if own.is_none() { cycle.data_of(place.index, index) } else { None };
            shared.unwrap_or(in_frame)
        };
        let target = Target { base: entry, next: Some(fallback), is_queued: true };
        self.assembler.assemble(frame, target, data_of, &mut listing);
        self.bc.device.write(entry, self.assembler.words())?;
        if let Some(own) = own {
            write_data(own, &listing, &mut self.bc.device)?;
        }
        Ok(Some(Queued {
            at,
            after,
            index: place.index,
            progress: Progress::Queued,
            ram: base..entry + self.assembler.words().len() as u16,
            entry,
            fallback_loop,
            listing,
            insertion: None,
            evidence: Evidence::Log,
        }))
    }

    /// A whole chain falls back to one loop: the one that it did not leave.
    fn next_fallback_loop(&self) -> usize {
        match self.state {
            State::InLoop { side } => 1 - side,
            _ => self.tail().map_or(1, |tail| tail.fallback_loop),
        }
    }

    /// All listings grow together, so that allocation ends once the longest frame has been seen.
    fn take_listing(&mut self, slots: usize) -> Listing {
        if slots > self.most_slots {
            self.most_slots = slots;
            let in_use = self.frames.iter_mut().chain(&mut self.retired).map(|queued| &mut queued.listing);
            for listing in in_use.chain(&mut self.spare) {
                listing.reserve(slots);
            }
        }
        let mut listing = self.spare.pop().unwrap_or_default();
        listing.reserve(self.most_slots);
        listing
    }

    /// Leads the card to `frame`, with one write. False if that is certain to be too late.
    fn link_to(&mut self, frame: &Queued) -> Result<bool, Error> {
        if let State::InLoop { side } = self.state {
            // An exit that opens late would be taken a whole pass of the loop later.
            let is_next = frame.at.number == self.earliest.number + 1;
            if !is_next || self.device().now() >= self.clock.time_of(frame.at.start_ns) {
                return Ok(false);
            }
            let exit = self.cycles[self.earliest.bank].link(side, self.earliest.index_in_loop);
            self.bc.device.write(exit.word, &[frame.entry])?;
            self.state = State::LeavingLoop { exit };
        } else if let Some(tail) = self.tail() {
            let link = tail.listing.landmarks.link_word();
            self.bc.device.write(link, &[frame.entry])?;
        }
        Ok(true)
    }
}

fn write_data(frame: &Frame, listing: &Listing, device: &mut Device) -> Result<(), Error> {
    for placed in &listing.placed {
        let data = frame.slots[placed.slot].data();
        if !data.is_empty() {
            device.write(placed.data, data)?;
        }
    }
    Ok(())
}
