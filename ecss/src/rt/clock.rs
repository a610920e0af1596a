//! The terminal's copy of on-board time (8.2.1.2, 8.2.2.2).

use std::time::Duration;

use crate::wire::{PField, Time};

#[derive(Debug, Default)]
pub struct Clock {
    /// The last time message, and then the time at the last time sync.
    pub words: [u16; 2 * Time::WORDS],
    p_field: Option<PField>,
    /// The time of the coming time sync.
    announced: Option<Time>,
    /// A reading of the card's clock, and on-board time then.
    reference: Option<(Duration, Time)>,
}

impl Clock {
    pub fn time(&self, now: Duration) -> Option<Time> {
        self.reference.map(|(at, time)| Time::from_duration(time.to_duration() + now.saturating_sub(at)))
    }

    /// Takes a time message, which names the present unless there are time syncs. Gives its time if it can be read.
    pub fn take_message(&mut self, words: &[u16], has_time_sync: bool, now: Duration) -> Option<Time> {
        fill(&mut self.words[..Time::WORDS], words);
        let (p_field, time) = Time::parse(words)?;
        self.p_field = Some(p_field);
        self.announced = Some(time);
        if !has_time_sync {
            self.latch(now);
        }
        Some(time)
    }

    /// Takes the time sync. If no message has come before it, the clock runs on.
    pub fn latch(&mut self, now: Duration) -> Option<Time> {
        let time = self.announced.take().or(self.time(now))?;
        self.reference = Some((now, time));
        fill(&mut self.words[Time::WORDS..], &time.emit(self.p_field?));
        Some(time)
    }
}

fn fill(half: &mut [u16], words: &[u16]) {
    for (index, word) in half.iter_mut().enumerate() {
        *word = words.get(index).copied().unwrap_or(0);
    }
}
