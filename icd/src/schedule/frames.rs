//! Minor and major frames that could carry a set of rates.

use lib1553::bc::{Frame, ScheduleFile};

pub const MAX_FRAMES: usize = ScheduleFile::MAX_FRAMES;
pub const MAX_SLOTS: usize = ScheduleFile::MAX_SLOTS;
const MAX_FRAME_US: f64 = 4e6;
/// The fastest message has a period of up to this many minor frames.
const MAX_DIVISIONS: usize = 32;
/// A rate is rounded by at most this share.
pub const TOLERANCE: f64 = 0.1;
/// A rate that is off by less only suffers from whole microseconds.
const NEGLIGIBLE: f64 = 1e-9;
pub const US_PER_SECOND: f64 = 1e6;
pub const TICK_US: u64 = Frame::TICK.as_micros() as u64;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Framing {
    pub frame_us: u64,
    /// In a major frame.
    pub frames: usize,
    /// The largest share by which a rate is off.
    error: f64,
    /// The frames that the card has to hold.
    pub loop_frames: usize,
    /// Those and their slots.
    size: usize,
}

impl Framing {
    /// Of the numbers of frames that divide the major frame, the one that comes nearest to a rate.
    pub fn every(&self, rate_hz: f64) -> usize {
        self.nearest(divisors(self.frames), rate_hz)
    }

    fn nearest(&self, divisors: impl Iterator<Item = usize>, rate_hz: f64) -> usize {
        let error = |&every: &usize| self.error_of(every, rate_hz);
        divisors.min_by(|a, b| error(a).total_cmp(&error(b))).unwrap_or(1)
    }

    pub fn rate_hz(&self, every: usize) -> f64 {
        US_PER_SECOND / (self.frame_us * every as u64) as f64
    }

    fn error_of(&self, every: usize, rate_hz: f64) -> f64 {
        Some((self.rate_hz(every) / rate_hz - 1.0).abs()).filter(|&error| error > NEGLIGIBLE).unwrap_or(0.0)
    }

    /// `rates` are the different ones, each with its number of messages.
    fn new(frame_us: u64, frames: usize, divisors: &[usize], rates: &[(f64, usize)]) -> Option<Self> {
        let mut framing = Self { frame_us, frames, error: 0.0, loop_frames: 0, size: 0 };
        let (mut slots, mut common) = (0, 1);
        for &(rate_hz, messages) in rates {
            let every = framing.nearest(divisors.iter().copied(), rate_hz);
            framing.error =
                Some(framing.error.max(framing.error_of(every, rate_hz))).filter(|&error| error <= TOLERANCE)?;
            slots += messages * frames / every;
            common = common / gcd(common as u64, every as u64) as usize * every;
        }
        // The card repeats a schedule until it ends on a tick.
        let repeats = TICK_US / gcd(frame_us * frames as u64, TICK_US);
        framing.loop_frames = frames * repeats as usize;
        framing.size = (frames + slots) * repeats as usize;
        (common == frames && slots <= MAX_SLOTS).then_some(framing)
    }
}

fn divisors(number: usize) -> impl Iterator<Item = usize> {
    (1..=number).filter(move |&divisor| number.is_multiple_of(divisor))
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// Every framing whose minor frame is at least `shortest_us`: the most exact first, and of those the smallest.
pub fn candidates(rates_hz: impl Iterator<Item = f64>, shortest_us: u64) -> Vec<Framing> {
    let mut all: Vec<_> = rates_hz.collect();
    all.sort_by(f64::total_cmp);
    let rates: Vec<_> = all.chunk_by(|a, b| a == b).map(|same| (same[0], same.len())).collect();
    let period_us = US_PER_SECOND / all.last().unwrap_or(&1.0);
    let fewest = (period_us / MAX_FRAME_US).ceil() as usize;
    let mut found = Vec::new();
    for frames in 1..=MAX_FRAMES {
        let divisors: Vec<_> = divisors(frames).collect();
        for &divisions in divisors.iter().filter(|divisions| (fewest..fewest + MAX_DIVISIONS).contains(divisions)) {
            let exact_us = period_us / divisions as f64;
            // A major frame of whole ticks takes the least RAM.
            let step_us = TICK_US / gcd(frames as u64, TICK_US);
            let mut lengths = vec![exact_us.round() as u64, (exact_us / step_us as f64).round() as u64 * step_us];
            lengths.dedup();
            let long_enough = lengths.into_iter().filter(|&frame_us| frame_us >= shortest_us);
            found.extend(long_enough.filter_map(|frame_us| Framing::new(frame_us, frames, &divisors, &rates)));
        }
    }
    // Errors that differ by less than this are alike, so that the smaller schedule wins.
    const STEPS: f64 = 1e3;
    found.sort_by_key(|framing| ((framing.error * STEPS).ceil() as u64, framing.size));
    found
}
