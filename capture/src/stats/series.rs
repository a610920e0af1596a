//! Values over time, in bounded memory.

use std::collections::VecDeque;

use super::tally::WINDOW_NS;

/// Doubled six times, it is the window of the peak load.
const FINEST_STEP_NS: i64 = WINDOW_NS / 64;
/// Times are kept this far from the ends of their range, so that no step overflows.
const MAX_TIME_NS: i64 = i64::MAX / 8;

/// What a stretch of time holds. Two stretches merge so that no extreme is lost.
pub trait Merge: Default {
    /// Adds what `other` holds.
    fn merge(&mut self, other: &Self);
}

/// Equal stretches of time, which become twice as long whenever there would be too many.
#[derive(Debug, Clone)]
pub struct Series<T> {
    step_ns: i64,
    /// The first stretch, counted from the counter's zero.
    first: i64,
    cells: VecDeque<T>,
    capacity: usize,
}

impl<T: Merge> Series<T> {
    pub(super) fn new(capacity: usize) -> Self {
        Self { step_ns: FINEST_STEP_NS, first: 0, cells: VecDeque::new(), capacity: capacity.max(2) }
    }

    /// The length of each stretch.
    #[must_use]
    pub fn step_ns(&self) -> i64 {
        self.step_ns
    }

    /// Each stretch with its start, on the scale of [`Record::steady_ns`](crate::Record::steady_ns).
    pub fn iter(&self) -> impl Iterator<Item = (i64, &T)> + Clone {
        (self.first..).map(|index| index * self.step_ns).zip(&self.cells)
    }

    /// The same in stretches that are at least `step_ns` long.
    #[must_use]
    pub fn thinned(mut self, step_ns: i64) -> Self {
        while self.step_ns < step_ns.min(MAX_TIME_NS) {
            self.double_step();
        }
        self
    }

    #[inline]
    pub(super) fn at(&mut self, time_ns: i64) -> &mut T {
        let time_ns = time_ns.clamp(-MAX_TIME_NS, MAX_TIME_NS);
        if !(0..self.cells.len() as i64).contains(&self.place(time_ns)) {
            self.reach(time_ns);
        }
        let place = self.place(time_ns);
        &mut self.cells[place as usize]
    }

    #[inline]
    fn place(&self, time_ns: i64) -> i64 {
        time_ns.div_euclid(self.step_ns) - self.first
    }

    #[cold]
    fn reach(&mut self, time_ns: i64) {
        if self.cells.is_empty() {
            self.first = time_ns.div_euclid(self.step_ns);
        }
        while (self.place(time_ns) + 1).max(self.cells.len() as i64) - self.place(time_ns).min(0) > self.capacity as i64
        {
            self.double_step();
        }
        while self.place(time_ns) < 0 {
            self.cells.push_front(T::default());
            self.first -= 1;
        }
        self.cells.resize_with(self.cells.len().max(self.place(time_ns) as usize + 1), T::default);
    }

    fn double_step(&mut self) {
        let mut merged = VecDeque::<T>::new();
        for (index, cell) in (self.first..).zip(self.cells.drain(..)) {
            match merged.back_mut().filter(|_| index.rem_euclid(2) == 1) {
                Some(pair) => pair.merge(&cell),
                None => merged.push_back(cell),
            }
        }
        (self.cells, self.first, self.step_ns) = (merged, self.first.div_euclid(2), 2 * self.step_ns);
    }
}
