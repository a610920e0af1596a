//! What the frames carry whatever the test: the syncs and the time.

use std::time::Duration;

use lib1553::bc::{Frame, Schedule, Slot};
use lib1553::{Bus, Data, Destination, RtAddress, Transfer};

use crate::Profile;
use crate::profile::Activity;
use crate::wire::{PField, Time, subaddress};

/// A made-up time. No octet of it is 0, so that a word that is lost or left over shows.
const FIRST_TIME: Duration = Duration::new(0x1234_5678, 654_321_000);

/// The frame with this index, so far with its syncs only.
pub fn opening(profile: &Profile, index: usize, bus: Bus) -> Frame {
    profile.syncs(index as u16).map(|sync| Slot::new(sync.transfer()).on(bus)).collect()
}

/// What the card runs by itself, so that the syncs go on while its host is late.
pub fn idle(profile: &Profile, bus: Bus) -> Schedule {
    let add =
        |schedule: Schedule, index: u16| schedule.frame(profile.length_of(index), opening(profile, index.into(), bus));
    (0..profile.frames()).fold(Schedule::new(), add)
}

/// The words of the time message of a cycle.
pub fn time_words(cycle: u64, p_field: PField) -> Data {
    Time::from_duration(FIRST_TIME).plus_seconds(cycle as u32).emit(p_field)
}

/// The time message, if the profile has it in the frame with this index.
pub fn time_slot(profile: &Profile, index: usize, rt: RtAddress, words: &[u16]) -> Option<Slot> {
    let place = profile.places(index as u16).iter().find(|place| place.activity == Activity::Time)?;
    let to = if profile.time()?.is_broadcast { Destination::Broadcast } else { rt.into() };
    Some(Slot::new(Transfer::bc_to_rt(to, subaddress::TIME, words).ok()?).at(place.offset))
}
