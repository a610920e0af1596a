//! The time broadcast (4.4).

use super::Rule;
use super::context::Context;
use super::slots::Slots;
use crate::wire::Subframe;

const SUBFRAME: u8 = 32;
const P_FIELD: u16 = 0x002E;
/// The time is 48 bits, of which 16 are the fraction.
const SECOND: u64 = 1 << 16;
const WRAP: u64 = 1 << 48;
/// 100 us, rounded up.
const ACCURACY: u64 = 7;
/// A late host explains a frame without the time, but not this many in a row.
const MAX_SKIPPED: u32 = 8;

#[derive(Debug, Default)]
pub(super) struct TimeBroadcasts {
    /// The subframe number and value of the last one.
    last: Option<(u64, u64)>,
    /// Whether that one did not follow from the one before.
    stepped: bool,
    /// The subframe number of the last message to 8R, however malformed.
    seen: Option<u64>,
    skipped: u32,
}

impl TimeBroadcasts {
    pub fn receive(&mut self, data: &[u16], broadcast: bool, subframe: Subframe, cx: &mut Context<'_>) {
        self.seen = Some(cx.now());
        let &[P_FIELD, high, low, fraction] = data else {
            return cx.violation(Rule::TimeFormat, None, format_args!("the time message is {data:04X?}"));
        };
        if !broadcast {
            return cx.violation(Rule::TimeFormat, None, "the time goes to one terminal only");
        } else if subframe.get() != SUBFRAME {
            return cx.violation(Rule::TimeFormat, None, format_args!("the time is broadcast in subframe {subframe}"));
        }
        let value = [high, low, fraction].into_iter().fold(0, |value, word| value << u16::BITS | u64::from(word));
        let Some((then, before)) = self.last.replace((cx.now(), value)) else { return };
        let frames = (cx.now() - then) / Subframe::PER_FRAME;
        let advance = value.wrapping_sub(before) % WRAP;
        let steps = advance.abs_diff(frames.saturating_mul(SECOND)) > ACCURACY;
        cx.shared.summary.time_steps += u64::from(steps);
        let steps_again = steps && self.stepped;
        self.stepped = steps;
        if steps_again {
            let seconds = (value as f64 - before as f64) / SECOND as f64;
            cx.violation(Rule::TimeValue, None, format_args!("the time jumps again: by {seconds:.4} s in {frames} s"));
        }
    }

    /// At the end of a subframe that had its sync.
    pub fn close(&mut self, subframe: Subframe, slots: &Slots, cx: &mut Context<'_>) {
        if subframe.get() != SUBFRAME {
            return;
        }
        if self.seen == Some(cx.now()) || cx.shared.damaged_subframe {
            self.skipped = 0;
        } else if slots.used || cx.shared.options.late_subframes() == 0 {
            cx.violation(Rule::TimeMissing, None, "subframe 32 has no time broadcast");
        } else {
            cx.shared.summary.time_skipped += 1;
            self.skipped += 1;
            if self.skipped == MAX_SKIPPED {
                self.skipped = 0;
                cx.violation(Rule::TimeMissing, None, format_args!("no time broadcast in {MAX_SKIPPED} frames"));
            }
        }
    }
}
