//! The thread that takes messages from a card or a recording.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::activity::Activity;
use crate::support::messages::{Heard, Listener, Recording, Selection};
use crate::support::output::warn;
use crate::support::stop;

/// How often the screen's time moves on while nothing comes.
const STEP: Duration = Duration::from_millis(20);

#[allow(clippy::large_enum_variant, reason = "one value exists, once")]
pub enum Source {
    Card(Listener),
    /// With its speed, or none to read it at once.
    Recording(Recording, Option<f64>),
}

impl Source {
    /// Says what could not be said while the screen was up.
    pub fn finish(self) -> anyhow::Result<()> {
        match self {
            Self::Recording(recording, _) => return recording.finish(),
            Self::Card(Listener { lost: 0, .. }) => {}
            Self::Card(listener) => warn(format_args!("at least {} messages were lost in overruns", listener.lost)),
        }
        Ok(())
    }
}

pub struct Feed<'a> {
    activity: Mutex<Activity<'a>>,
    paused: AtomicBool,
    outcome: OnceLock<bool>,
}

impl<'a> Feed<'a> {
    pub fn new(activity: Activity<'a>) -> Self {
        Self { activity: Mutex::new(activity), paused: AtomicBool::new(false), outcome: OnceLock::new() }
    }

    pub fn activity(&self) -> MutexGuard<'_, Activity<'a>> {
        self.activity.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_paused(&self) -> bool {
        self.paused.load(Ordering::Relaxed)
    }

    pub fn toggle_pause(&self) {
        self.paused.fetch_not(Ordering::Relaxed);
    }

    /// Once the source has ended, whether it ended well.
    pub fn outcome(&self) -> Option<bool> {
        self.outcome.get().copied()
    }

    /// Takes messages until the source ends or a stop is requested.
    pub fn run(&self, mut source: Source, selection: &mut Selection) -> anyhow::Result<Source> {
        let result = match &mut source {
            Source::Card(listener) => self.listen(listener, selection),
            Source::Recording(recording, speed) => {
                let mut pace = if recording.is_stored() { speed.map(|speed| Pace { speed, mark: None }) } else { None };
                recording.try_for_each_sorted(recording.is_stored(), selection, |selection, record| {
                    selection.offer(record, |record| {
                        if let Some(pace) = &mut pace {
                            self.await_time(pace, record.time_ns);
                        }
                        self.activity().add(record);
                        Ok(())
                    })
                })
            }
        };
        self.outcome.get_or_init(|| result.is_ok());
        result.map(|()| source)
    }

    fn listen(&self, listener: &mut Listener, selection: &mut Selection) -> anyhow::Result<()> {
        loop {
            // After a stop, what the card has already seen is still taken.
            let is_stopped = stop::requested();
            if is_stopped {
                listener.stop();
            }
            match listener.wait(STEP)? {
                Some(Heard::Message(record)) => {
                    let _ = selection.offer(&record, |record| {
                        self.activity().add(record);
                        Ok(())
                    })?;
                }
                None if is_stopped => break,
                _ => {}
            }
            let (now_ns, clock) = listener.now();
            let mut activity = self.activity();
            activity.now_ns = now_ns;
            activity.clock = Some(clock);
        }
        Ok(())
    }

    /// Lets the screen's time run up to `time_ns`.
    fn await_time(&self, pace: &mut Pace, time_ns: i64) {
        let mut now_ns = self.activity().now_ns;
        if time_ns < now_ns || pace.mark.is_none() {
            now_ns = time_ns;
            pace.mark = None;
        }
        while !stop::requested() {
            if self.is_paused() {
                pace.mark = None;
            } else {
                let (instant, mark_ns) = *pace.mark.get_or_insert((Instant::now(), now_ns));
                now_ns = mark_ns.saturating_add((instant.elapsed().as_nanos() as f64 * pace.speed) as i64);
                if now_ns >= time_ns {
                    return;
                }
                self.activity().now_ns = now_ns;
            }
            thread::sleep(STEP);
        }
    }
}

struct Pace {
    speed: f64,
    /// An instant, and the recording's time then.
    mark: Option<(Instant, i64)>,
}
