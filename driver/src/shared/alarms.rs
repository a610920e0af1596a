//! The timers that wake a server.

use std::time::{Duration, Instant};

use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use crate::Error;

struct Alarm {
    timer: TimerFd,
    at: Instant,
}

/// Two alarms, so that a server which wakes in steps can set each behind the other.
///
/// Setting the earliest timer of a processor reprograms its hardware, which in a virtual machine
/// takes longer than all the rest of a step. Setting a later one is cheap.
pub struct Alarms([Alarm; 2]);

impl Alarms {
    pub(super) fn new() -> nix::Result<Self> {
        let alarm = || {
            let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK)?;
            Ok::<_, nix::Error>(Alarm { timer, at: Instant::now() })
        };
        Ok(Self([alarm()?, alarm()?]))
    }

    pub(super) fn timers(&self) -> impl Iterator<Item = &TimerFd> {
        self.0.iter().map(|alarm| &alarm.timer)
    }

    /// Makes sure of a wake-up between `now` and `first`, and of one at `second` if it is given.
    /// Alarms set earlier may cause more.
    pub fn set(&mut self, now: Instant, first: Instant, second: Option<Instant>) -> Result<(), Error> {
        // The one that rings next comes first.
        self.0.sort_unstable_by_key(|alarm| (alarm.at <= now, alarm.at));
        let [next, other] = &mut self.0;
        let spare = if now < next.at && next.at <= first {
            other
        } else {
            other.set(first)?;
            next
        };
        second.filter(|&second| second != spare.at).map_or(Ok(()), |second| spare.set(second))
    }
}

impl Alarm {
    fn set(&mut self, at: Instant) -> Result<(), Error> {
        self.at = at;
        // A delay of zero would disarm the timer.
        let delay = at.saturating_duration_since(Instant::now()).max(Duration::from_nanos(1));
        let set = self.timer.set(Expiration::OneShot(TimeSpec::from_duration(delay)), TimerSetTimeFlags::empty());
        set.map_err(Error::io("cannot set the bus's timer"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_step_sets_one_alarm_behind_the_other() {
        let (mut alarms, start) = (Alarms::new().unwrap(), Instant::now());
        let at = |seconds| start + Duration::from_secs(seconds);
        for (now, first, second, expected) in [
            (0, 1, Some(2), &[1, 2][..]),
            (1, 2, Some(3), &[2, 3]),
            (2, 9, None, &[3]),
            (3, 9, None, &[9]),
            (4, 5, None, &[5, 9]),
            (4, 5, Some(6), &[5, 6]),
        ] {
            alarms.set(at(now), at(first), second.map(at)).unwrap();
            let mut set = alarms.0.each_ref().map(|alarm| (alarm.at - start).as_secs());
            set.sort_unstable();
            assert_eq!(set.into_iter().filter(|&time| time > now).collect::<Vec<_>>(), expected);
        }
    }
}
