//! What a terminal says of itself on 1T (8.3.1.2b, 8.7.2).

use lib1553::RtAddress;

use super::Rule;
use super::context::{Context, Mark, TURN};

const RESERVED_FLAGS: u16 = 0x000F;
const FRAME_NUMBER: u16 = 0x00FF;

#[derive(Debug, Default)]
pub(super) struct Health {
    /// The last word read, and when.
    last: Option<(u16, Mark)>,
    /// The flags that 1R has cleared, and that have not been seen down since.
    cleared: u16,
}

impl Health {
    pub fn clear(&mut self, flags: u16) {
        self.cleared |= flags;
    }

    pub fn read(&mut self, rt: RtAddress, flags: u16, cx: &mut Context<'_>) {
        let last = self.last.replace((flags, cx.now()));
        if flags & RESERVED_FLAGS != 0 && last.is_none_or(|(before, _)| before != flags) {
            cx.violation(Rule::HealthFlags, rt, format_args!("the health word {flags:04X} has reserved flags"));
        }
        let known = last.filter(|&(_, mark)| cx.is_calm(rt, mark));
        let fallen = known.map_or(0, |(before, _)| before & !flags & !self.cleared & !RESERVED_FLAGS);
        if fallen != 0 {
            cx.violation(Rule::HealthFlags, rt, format_args!("flags {fallen:04X} fell without being cleared"));
        }
        self.cleared &= flags;
        // A command that was missed may still be waiting for the terminal's host.
        if !cx.has_settled(rt, TURN) {
            self.last = None;
        }
    }
}

/// The mission says how soon the number is written, so that of the frame before will do.
pub(super) fn check_frame_number(rt: RtAddress, word: u16, cx: &mut Context<'_>) {
    let Some(current) = cx.shared.place.frame.map(u16::from) else { return };
    if !cx.has_settled(rt, TURN + 1) {
        return;
    }
    let number = word & FRAME_NUMBER;
    let lag = match cx.shared.summary.frames_per_cycle {
        _ if number <= current => Some(current - number),
        // A time sync has no number, so the last of the cycle may stay through frame 0.
        Some(count) if number + 1 == count => Some(current),
        Some(count) => (number < count).then(|| current + count - number),
        None => return,
    };
    if lag.is_none_or(|lag| u64::from(lag) >= TURN + cx.late_frames()) {
        cx.violation(Rule::FrameNumber, rt, format_args!("1T has frame {number} in frame {current}"));
    }
}
