//! A schedule in the card's RAM, as two endless loops that need no host.
//!
//! The host leads the card out of one loop into the frames that it has queued, and the last of
//! those links to the *other* loop. So the card can never come round to a queued frame again,
//! however long the host stays away.

use std::collections::HashMap;
use std::time::Duration;

use super::program::{Assembler, Landmarks, Listing, Target};
use super::quirks::Quirks;
use super::timing::{self, Placement, longest_ns};
use crate::bc::{Frame, Schedule, Slot};
use crate::summit::memory::{Region, Rotation};
use crate::summit::tables::DATA_WORDS;
use crate::summit::{TICK_NS, nanos};
use crate::{Device, Error};

/// Only the host's clock tells one pass from the next, so short schedules are repeated to this length.
const WANTED_PERIOD: Duration = Duration::from_millis(100);
/// The RAM that is spent on that at most.
const SPARE_WORDS: usize = 2_048;

/// Data that slots of the schedule send, shared by all their blocks.
#[derive(Debug)]
pub(super) struct Source {
    pub(super) tag: u32,
    pub(super) words: usize,
    pub(super) buffers: Rotation,
    pub(super) in_use: Duration,
    /// The loops' blocks that point at it.
    pub(super) blocks: Vec<u16>,
}

/// One frame of the loops.
#[derive(Debug, Clone, Copy)]
pub(super) struct LoopFrame {
    pub(super) place: Placement,
    /// From the start of the loop.
    pub(super) start_ns: u64,
    /// Its blocks in each loop. The first load is its first.
    pub(super) landmarks: [Landmarks; 2],
}

impl LoopFrame {
    pub(super) fn entry(&self, side: usize) -> u16 {
        self.landmarks[side].first_load
    }
}

/// The word that says where the card goes after a frame of a loop.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Link {
    pub(super) word: u16,
    /// The value that keeps the card in the loop.
    pub(super) in_loop: u16,
}

#[derive(Debug)]
pub(super) struct Cycle {
    pub(super) schedule: Schedule,
    /// The schedule, repeated until it lasts a whole number of ticks.
    pub(super) loop_frames: Vec<LoopFrame>,
    pub(super) period_ns: u64,
    ends: [u16; 2],
    pub(super) sources: Vec<Source>,
    /// For each frame and slot, its source if it sends data.
    source_of: Vec<Vec<Option<usize>>>,
    /// Where the loops put data that nobody reads.
    scratch: u16,
    quirks: Quirks,
}

impl Cycle {
    /// Writes the loops into `ram`, for a start `phase_ns` after a tick.
    pub(super) fn install(
        schedule: &Schedule,
        phase_ns: u64,
        mut ram: Region,
        quirks: Quirks,
        device: &mut Device,
    ) -> Result<Self, Error> {
        let mut cycle = Self {
            schedule: schedule.clone(),
            loop_frames: Vec::new(),
            period_ns: 0,
            ends: [0; 2],
            sources: Vec::new(),
            source_of: Vec::new(),
            scratch: ram.take(DATA_WORDS.into(), "the schedule")?,
            quirks,
        };
        cycle.install_sources(&mut ram, device)?;
        cycle.repeat_to_a_tick(phase_ns);
        let what = if cycle.loop_frames.len() > schedule.frames.len() {
            "the schedule, repeated until it lasts a multiple of 64 us,"
        } else {
            "the schedule"
        };
        let needed = 2 * cycle.assemble_loop(0, ram.start())?.len();
        if needed > ram.len() {
            return Err(Error::OutOfRam { what, needed, available: ram.len() });
        }
        for source in &mut cycle.sources {
            source.blocks.clear();
        }
        let wanted = (nanos(WANTED_PERIOD).div_ceil(cycle.period_ns) as usize).min(SPARE_WORDS / needed);
        // In a pass of one frame, its end and the next one's start would look alike.
        let least = if cycle.loop_frames.len() == 1 { 2 } else { 1 };
        for _ in 1..wanted.max(least).min(ram.len() / needed) {
            cycle.repeat_to_a_tick(phase_ns);
        }
        for side in 0..2 {
            let words = cycle.assemble_loop(side, ram.start())?;
            device.write(ram.take(words.len(), what)?, &words)?;
            cycle.ends[side] = ram.start();
        }
        Ok(cycle)
    }

    /// Appends the schedule as often as it takes to end on a tick.
    fn repeat_to_a_tick(&mut self, phase_ns: u64) {
        loop {
            for (index, (period, _)) in self.schedule.frames.iter().enumerate() {
                let place =
                    Placement { index, phase_ns: (phase_ns + self.period_ns) % TICK_NS, period_ns: nanos(*period) };
                self.loop_frames.push(LoopFrame { place, start_ns: self.period_ns, landmarks: Default::default() });
                self.period_ns += place.period_ns;
            }
            if self.period_ns.is_multiple_of(TICK_NS) {
                return;
            }
        }
    }

    fn install_sources(&mut self, ram: &mut Region, device: &mut Device) -> Result<(), Error> {
        let mut known: HashMap<(u32, &[u16]), usize> = HashMap::new();
        for (_, frame) in &self.schedule.frames {
            let mut sources = vec![None; frame.slots.len()];
            for (slot, source) in frame.slots.iter().zip(&mut sources).filter(|(slot, _)| !slot.data().is_empty()) {
                let index = *known.entry((slot.tag, slot.data())).or_insert(self.sources.len());
                if index == self.sources.len() {
                    let words = slot.data().len();
                    let buffers = Rotation::new(ram, words as u16)?;
                    device.write(buffers.current(), slot.data())?;
                    self.sources.push(Source {
                        tag: slot.tag,
                        words,
                        buffers,
                        in_use: Duration::ZERO,
                        blocks: Vec::new(),
                    });
                }
                let in_use = &mut self.sources[index].in_use;
                *in_use = Duration::from_nanos(longest_ns(slot, &self.quirks)).max(*in_use);
                *source = Some(index);
            }
            self.source_of.push(sources);
        }
        Ok(())
    }

    fn assemble_loop(&mut self, side: usize, base: u16) -> Result<Vec<u16>, Error> {
        let (mut assembler, mut listing, mut words) = (Assembler::new(self.quirks), Listing::default(), Vec::new());
        let empty = Frame::new();
        for index in 0..self.loop_frames.len() {
            let place = self.loop_frames[index].place;
            let frame = if self.schedule.is_fed_by_host { &empty } else { &self.schedule.frames[place.index].1 };
            let entry = base.wrapping_add(words.len() as u16);
            let next = (index + 1 == self.loop_frames.len()).then_some(base);
            timing::plan(frame, place, &self.quirks, &mut assembler.segments)?;
            let data_of = |slot, _: &Slot| self.data_of(place.index, slot).unwrap_or(self.scratch);
            assembler.assemble(frame, Target { base: entry, next, is_queued: false }, data_of, &mut listing);
            words.extend_from_slice(assembler.words());
            self.loop_frames[index].landmarks[side] = listing.landmarks;
            for placed in &listing.placed {
                if let Some(source) = self.source_of[place.index][placed.slot] {
                    self.sources[source].blocks.push(placed.block);
                }
            }
        }
        Ok(words)
    }

    /// The data that a slot of the schedule sends now.
    pub(super) fn data_of(&self, frame: usize, slot: usize) -> Option<u16> {
        self.source_of[frame][slot].map(|source| self.sources[source].buffers.current())
    }

    /// The nearest whole number of passes from one time to a later one.
    pub(super) fn passes_between(&self, from_ns: u64, to_ns: i64) -> u64 {
        ((to_ns - from_ns as i64).max(0) as u64 + self.period_ns / 2) / self.period_ns
    }

    /// The loop, and the index in it of the frame that `address` lies in.
    pub(super) fn locate(&self, address: u16) -> Option<(usize, usize)> {
        let side = (0..2).find(|&side| (self.loop_frames[0].entry(side)..self.ends[side]).contains(&address))?;
        Some((side, self.loop_frames.partition_point(|frame| frame.entry(side) <= address) - 1))
    }

    /// The link that leads on from a frame of a loop.
    pub(super) fn link(&self, side: usize, index: usize) -> Link {
        let next = &self.loop_frames[(index + 1) % self.loop_frames.len()];
        Link { word: self.loop_frames[index].landmarks[side].link_word(), in_loop: next.entry(side) }
    }
}
