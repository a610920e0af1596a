//! The controller's time messages (8.2.1.1).

use std::time::Duration;

use lib1553::RtAddress;

use super::context::{Context, Mark};
use super::frames::{Frames, Sync};
use super::traffic::Seen;
use super::{Note, Rule};

/// The least time from a time sync to the next time message.
const DELAY: Duration = Duration::from_millis(10);
/// In a P-field: one less than the octets of whole seconds, and the octets of the fraction.
const COARSE_OCTETS: u16 = 0x000C;
const FINE_OCTETS: u16 = 0x0003;
const HIGH_BYTE: u16 = 0xFF00;
const LOW_BYTE: u16 = 0x00FF;
/// The P-field and the seconds.
const COARSE_WORDS: usize = 3;

#[derive(Debug, Default)]
pub(super) struct TimeMessages {
    p_field: Option<u16>,
    /// The last time sync.
    sync: Option<(Duration, Mark)>,
    /// Whether a time message has been sent since.
    is_sent: bool,
}

impl TimeMessages {
    pub fn message(&mut self, seen: &Seen<'_>, frames: &Frames, cx: &mut Context<'_>) {
        // If a terminal does not take it, that is not the controller's fault.
        self.is_sent = true;
        if !seen.has_arrived() {
            return;
        }
        let rt = seen.rt;
        self.check_format(rt, seen.data, cx);
        let latest = cx.shared.place.time.saturating_add(cx.shared.resolution);
        if self.sync.is_some_and(|(time, _)| latest - time < DELAY) {
            cx.note(Note::EarlyTime);
        }
        let number = frames.sync.number;
        let is_last = cx.shared.summary.frames_per_cycle == Some(u16::from(number) + 1);
        if frames.has_time_sync() && is_last && cx.is_calm(None, cx.shared.opened) {
            cx.violation(Rule::TimeLate, rt, format_args!("the time is sent in frame {number}, the last"));
        }
    }

    pub fn time_sync(&mut self, sync: Sync, cx: &mut Context<'_>) {
        let is_distributed = cx.profile().map_or(self.p_field.is_some(), |profile| profile.time().is_some());
        let is_cycle_seen = self.sync.is_some_and(|(_, mark)| cx.is_calm(None, mark));
        if is_distributed && is_cycle_seen && !self.is_sent {
            cx.violation(Rule::TimeMissing, None, "there was no time message since the last time sync");
        }
        self.sync = Some((sync.time, cx.now()));
        self.is_sent = false;
    }

    fn check_format(&mut self, rt: Option<RtAddress>, data: &[u16], cx: &mut Context<'_>) {
        let (Some(&p_field), Some(&last)) = (data.first(), data.last()) else { return };
        let chosen = cx.profile().and_then(|profile| profile.time()).map(|time| u16::from(time.p_field.get()));
        let expected = chosen.or(self.p_field).unwrap_or(p_field);
        self.p_field = Some(p_field);
        let fine_octets = usize::from(p_field & FINE_OCTETS);
        let words = COARSE_WORDS + fine_octets.div_ceil(2);
        let has_spare_bits = fine_octets % 2 == 1 && last & LOW_BYTE != 0;
        if p_field & HIGH_BYTE != 0 {
            cx.violation(Rule::TimeFormat, rt, format_args!("the first word is {p_field:04X}"));
        } else if p_field != expected {
            cx.violation(Rule::TimeFormat, rt, format_args!("the P-field is {p_field:02X}, not {expected:02X}"));
        } else if p_field & COARSE_OCTETS != COARSE_OCTETS {
            // The standard does not say where fewer than four octets of seconds go.
        } else if data.len() != words {
            let detail = format_args!("P-field {p_field:02X} needs {words} words, not {}", data.len());
            cx.violation(Rule::TimeFormat, rt, detail);
        } else if has_spare_bits && fine_octets == 1 {
            cx.violation(Rule::TimeFormat, rt, format_args!("the last word, {last:04X}, has bits past the fraction"));
        } else if has_spare_bits {
            cx.note(Note::LongFraction);
        }
    }
}
