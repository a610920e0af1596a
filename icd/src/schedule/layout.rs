//! A place in the frames for each message.

use std::time::Duration;

use lib1553::bc::Slot;

use super::Placement;
use super::frames::{Framing, TICK_US};
use crate::Message;

/// Offsets are multiples of this.
const OFFSET_STEP_US: u64 = 10;
/// What the card needs to go from one message to the next.
const FETCH_US: u64 = 4;

/// How a message follows the one before it that has the same frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Spacing {
    /// At a time of its own.
    Timed,
    /// At once, which takes a third of the RAM and less time.
    BackToBack,
}

pub fn longest_us(message: &Message) -> u64 {
    Slot::new(message.transfer).longest().as_micros() as u64
}

/// The fastest go first, each into the frames where it can start earliest. The error is the arithmetic.
pub fn place<'a>(
    messages: &[(&'a Message, f64)],
    framing: Framing,
    spacing: Spacing,
) -> Result<Vec<Placement<'a>>, String> {
    let mut waiting: Vec<_> = messages.iter().map(|&(message, rate_hz)| (framing.every(rate_hz), message)).collect();
    waiting
        .sort_by_key(|&(every, message)| (every, std::cmp::Reverse(if every == 1 { 0 } else { longest_us(message) })));
    // For each frame, when it is free, and the period of its last message.
    let (mut free_us, mut last_every) = (vec![0; framing.frames], vec![0; framing.frames]);
    let (mut placements, mut spread) = (Vec::new(), 0);
    for (every, message) in waiting {
        let frames = |first: usize| (first..framing.frames).step_by(every);
        let start_us = |first: usize| frames(first).map(|frame| free_us[frame]).max().unwrap_or(0);
        // Among equally good frames, slow messages take those that lie far apart.
        let first_frame =
            (0..every).map(|first| (first + spread) % every).min_by_key(|&first| start_us(first)).unwrap_or(0);
        spread = first_frame + every * 2 / 5;
        let follows = spacing == Spacing::BackToBack && last_every[first_frame] == every;
        let offset_us: u64 = match start_us(first_frame) {
            start_us if follows || start_us == 0 => start_us,
            start_us => (start_us + TICK_US).next_multiple_of(OFFSET_STEP_US),
        };
        let end_us = offset_us + longest_us(message) + FETCH_US;
        if end_us > framing.frame_us {
            return Err(format!(
                "{} does not fit: the messages before it take {offset_us} us and it takes {} us, \
                 but a minor frame has {} us",
                message.name,
                end_us - offset_us,
                framing.frame_us
            ));
        }
        for frame in frames(first_frame) {
            free_us[frame] = end_us;
            last_every[frame] = every;
        }
        let (offset, rate_hz) = (Duration::from_micros(offset_us), framing.rate_hz(every));
        placements.push(Placement { message, rate_hz, every, first_frame, offset, follows });
    }
    Ok(placements)
}
