//! Accurate message transfer (8.3.3): each transfer starts at its place in the profile.

use std::time::Duration;

use lib1553::Direction;

use super::Rule;
use super::block::FLAT_FIRST;
use super::context::Context;
use super::frames::Sync;
use super::traffic::{Seen, Traffic};
use crate::Profile;
use crate::profile::{Activity, Blocks, Place, Terminal};

const LEAST_TOLERANCE: Duration = Duration::from_micros(100);
/// An offset may be off by one part in so many.
const TOLERANCE_PARTS: u32 = 1000;

/// The places of this frame that have had their first message.
#[derive(Debug, Default)]
pub(super) struct Offsets(Vec<Place>);

impl Offsets {
    pub fn open_frame(&mut self) {
        self.0.clear();
    }

    pub fn check(&mut self, seen: &Seen<'_>, sync: Sync, cx: &mut Context<'_>) {
        let Some(profile) = cx.profile().filter(|profile| profile.is_accurate()) else { return };
        let frame = u16::from(sync.number);
        let Some(place) = profile.places(frame).iter().find(|place| opens(seen, place, profile)) else { return };
        if self.0.contains(place) || !cx.is_calm(None, cx.shared.opened) {
            return;
        }
        self.0.push(*place);
        let offset = cx.shared.place.time - sync.time;
        // A block may be absent, and then Set Data or Get Data in unpopulated time would be taken for it.
        if matches!(place.activity, Activity::Distribute | Activity::Acquire) && offset >= profile.populated(frame) {
            return;
        }
        let tolerance = LEAST_TOLERANCE.max(place.offset / TOLERANCE_PARTS).saturating_add(cx.shared.resolution);
        if offset.abs_diff(place.offset) > tolerance {
            let (what, due) = (profile.describe(place), place.offset.as_micros());
            let detail = format!("{what} starts at {} us, not {due}", offset.as_micros());
            cx.violation(Rule::MessageOffset, seen.rt, detail);
        }
    }
}

/// Whether a message is of the kind that comes first in a place.
fn opens(seen: &Seen<'_>, place: &Place, profile: &Profile) -> bool {
    let terminal = place.terminal.and_then(|index| profile.terminals().get(index));
    terminal.map(|terminal| terminal.rt) == seen.rt && first_message(place.activity, terminal) == Some(seen.traffic)
}

fn first_message(activity: Activity, terminal: Option<&Terminal>) -> Option<Traffic> {
    Some(match activity {
        Activity::Time => Traffic::Time,
        Activity::ReadConfirmation => Traffic::Dtc,
        Activity::Distribute => Traffic::Write(first_subaddress(terminal?.distribution.as_ref()?)),
        Activity::Acquire => Traffic::Read(first_subaddress(terminal?.acquisition.as_ref()?)),
        Activity::Confirm => Traffic::Atc,
        Activity::Poll => Traffic::Atr,
        Activity::Health => Traffic::Health,
        Activity::Fixed(index) => {
            let fixed = terminal?.fixed.get(index)?;
            match fixed.direction {
                Direction::Receive => Traffic::Write(fixed.subaddress.get()),
                Direction::Transmit => Traffic::Read(fixed.subaddress.get()),
            }
        }
    })
}

fn first_subaddress(blocks: &Blocks) -> u8 {
    match blocks.mode {
        crate::wire::Mode::Flat => FLAT_FIRST,
        crate::wire::Mode::Deep(subaddress) => subaddress.get(),
    }
}
