//! Adding frames to the chain that the card follows.

use super::{Evidence, FrameInfo, Queued, Sequencer, State};
use crate::Error;
use crate::bc::cycle::Cycle;
use crate::bc::hook::ROUTINE_WORDS;
use crate::bc::position::Cursor;
use crate::bc::program::Target;
use crate::bc::timing::{self, Placement};
use crate::bc::{Frame, Schedule, Slot};
use crate::summit::TICK_NS;

pub(super) const MAX_QUEUED: usize = 256;

impl Sequencer {
    /// The frame that [`queue`](Self::queue) will fill: the one after those queued, or after
    /// the one that the card is running on its own.
    pub fn next_frame(&mut self) -> Result<FrameInfo, Error> {
        if self.looping.is_some() && self.exit.is_none() {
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
    pub fn queue(&mut self, frame: &Frame) -> Result<bool, Error> {
        self.append(Some(frame))
    }

    /// Queues the schedule's own next frame, so that its outcomes are reported.
    pub fn queue_scheduled(&mut self) -> Result<bool, Error> {
        self.append(None)
    }

    /// Replaces the schedule where a major frame ends, without a gap and with frame numbers
    /// going on. That happens once frames are queued past such an end.
    pub fn set_schedule(&mut self, schedule: &Schedule) -> Result<(), Error> {
        timing::check(schedule, &self.quirks)?;
        if self.next.bank != self.floor.bank {
            return Err(Error::Invalid("the last change of schedule has not taken effect yet"));
        }
        // A trial, so that a schedule that is too large is refused here and now.
        self.install(schedule, 0)?;
        self.successor = Some(schedule.clone());
        Ok(())
    }

    /// Writes `schedule` into the bank that the card is not using.
    fn install(&mut self, schedule: &Schedule, phase_ns: u64) -> Result<usize, Error> {
        let bank = 1 - self.floor.bank;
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
            && self.next.bank == self.floor.bank
            && let Some(schedule) = self.successor.clone()
        {
            self.next = Cursor { bank: self.install(&schedule, place.phase_ns)?, stop: 0, ..self.next };
        }
        Ok(())
    }

    fn next_place(&self) -> Placement {
        self.cycles[self.next.bank].stops[self.next.stop].place
    }

    /// The frame at the end of the chain, unless the card has fallen back to a loop.
    fn tail(&self) -> Option<&Queued> {
        if self.looping.is_some() && self.exit.is_none() { None } else { self.frames.back().or(self.retired.as_ref()) }
    }

    /// Frames take the arena in turn, as a ring.
    fn find_room(&self, words: usize) -> Result<Option<u16>, Error> {
        let (start, size) = (usize::from(self.arena.start()), self.arena.len());
        // One frame runs, the next is linked, and a third covers what the ring's end wastes.
        if words > size / 3 {
            return Err(Error::OutOfRam { what: "a frame", needed: words, available: size / 3 });
        }
        let mut live = self.retired.iter().chain(&self.frames);
        let Some(oldest) = live.next() else { return Ok(Some(start as u16)) };
        let (from, to) = (usize::from(oldest.ram.start), usize::from(live.next_back().unwrap_or(oldest).ram.end));
        let base = if to > from && to + words > start + size { start } else { to };
        Ok((self.frames.len() < MAX_QUEUED && (base > from || base + words <= from)).then_some(base as u16))
    }

    fn append(&mut self, own: Option<&Frame>) -> Result<bool, Error> {
        self.hand_over()?;
        let (at, mut place) = (self.next, self.next_place());
        let cycle = &self.cycles[at.bank];
        let frame = own.unwrap_or(&cycle.schedule.frames[place.index].1);
        if own.is_some() {
            place.period_ns = place.period_ns.saturating_add_signed(i64::from(frame.stretch) * TICK_NS as i64);
        }
        timing::plan(frame, place, &self.quirks, &mut self.assembler.segments)?;
        let header = usize::from(ROUTINE_WORDS) + frame.slots.iter().map(Slot::data_words).sum::<usize>();
        let Some(base) = self.find_room(header + self.assembler.most_words(frame))? else {
            return Ok(false);
        };
        let (entry, after) = (base + header as u16, at.next(cycle, place.period_ns));
        let tail = self.tail().map(|tail| (tail.listing.landmarks.link_word(), tail.home));
        let home = tail.map_or(1 - self.looping.unwrap_or(0), |(_, home)| home);

        // All listings grow together, so that allocation ends once the longest frame has been seen.
        if frame.slots.len() > self.most_slots {
            self.most_slots = frame.slots.len();
            let in_use = self.frames.iter_mut().chain(&mut self.retired).map(|queued| &mut queued.listing);
            in_use.chain(&mut self.spare).for_each(|listing| listing.reserve(frame.slots.len()));
        }
        let mut listing = self.spare.pop().unwrap_or_default();
        listing.reserve(self.most_slots);
        let mut free = base + ROUTINE_WORDS;
        let data_of = |index, slot: &Slot| {
            free += slot.data_words() as u16;
            let shared = if own.is_none() { cycle.data_of(place.index, index) } else { None };
            shared.unwrap_or(free - slot.data_words() as u16)
        };
        let fallback = cycle.stops[after.stop].entry(home);
        self.assembler.assemble(
            frame,
            Target { base: entry, next: Some(fallback), is_queued: true },
            data_of,
            &mut listing,
        );
        let device = &mut self.bc.device;
        device.write(entry, self.assembler.words())?;
        for placed in listing.placed.iter().filter(|_| own.is_some()) {
            let data = frame.slots[placed.slot].data();
            if !data.is_empty() {
                device.write(placed.data, data)?;
            }
        }

        let (due, mut state, mut opens_exit) = (self.clock.time_of(at.start_ns), State::Queued, false);
        if let Some((link, _)) = tail {
            device.write(link, &[entry])?;
        } else if let Some(side) = self.looping {
            // An exit that opens late would be taken a lap later.
            if at.number == self.floor.number + 1 && device.now() < due {
                let (link, closed) = self.cycles[self.floor.bank].link(side, self.floor.stop);
                device.write(link, &[entry])?;
                self.exit = Some((link, closed));
                opens_exit = true;
            } else {
                state = State::Cancelled;
            }
        }
        let ram = base..entry + self.assembler.words().len() as u16;
        let index = place.index;
        self.frames.push_back(Queued {
            at,
            after,
            index,
            state,
            ram,
            entry,
            home,
            listing,
            insertion: None,
            evidence: Evidence::Log,
        });
        self.next = after;
        if opens_exit {
            // If the card had passed the exit already, it has to be closed before the card comes round.
            self.track()?;
        }
        Ok(true)
    }
}
