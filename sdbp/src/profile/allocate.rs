//! From rates to subframes.
//!
//! The 60 TM subframes are numbered as places on a circle. Places N apart are at least N subframes apart.

use lib1553::RtAddress;

use super::{Handshake, MAX_NOMINAL_RATE, MAX_PERIOD, ProfileError, TM_SUBFRAMES, Unit, owner_index};
use crate::wire::Subframe;

/// This leaves the controller's host a whole subframe between a poll and its transfer.
const EASY_SPACING: usize = 3;
/// This leaves it only the command slots.
pub(super) const CLOSE_SPACING: usize = 2;

type Owners = Vec<Option<RtAddress>>;
type Strategy = fn(&[bool], usize, usize) -> Option<Vec<usize>>;

/// Gives subframes to every unit that has only a rate, and returns the table of owners.
pub(super) fn allocate(units: &mut Vec<Unit>, handshake: Handshake) -> Result<Owners, ProfileError> {
    let spacing = |unit: &Unit| match unit.packets_per_second() {
        _ if unit.burst() || handshake == Handshake::Simplified => 1,
        rate if rate > (TM_SUBFRAMES / EASY_SPACING) as f64 => CLOSE_SPACING,
        _ => EASY_SPACING,
    };
    for unit in units.iter() {
        check_rate(unit, spacing(unit))?;
    }
    let needed: f64 = units.iter().map(Unit::packets_per_second).sum();
    if needed > TM_SUBFRAMES as f64 {
        return Err(ProfileError::Overbooked { needed });
    }
    // The hardest go first: fixed subframes, then nominal mode, then the highest rates.
    let mut order: Vec<usize> = (0..units.len()).collect();
    order.sort_by(|&a, &b| {
        let key = |unit: &Unit| (unit.wanted.is_none(), unit.packets_per_second() > 1.0 && spacing(unit) > 1);
        let (a, b) = (&units[a], &units[b]);
        key(b).cmp(&key(a)).then(b.packets_per_second().total_cmp(&a.packets_per_second()))
    });
    let attempt = |strategy: Strategy, widest: usize| {
        let mut placed = units.clone();
        let mut owners = vec![None; usize::from(MAX_PERIOD) * Subframe::PER_FRAME as usize];
        for &index in &order {
            let spacing = spacing(&placed[index]).min(widest);
            choose(&mut placed[index], &owners, spacing, strategy)?;
            claim(&placed[index], units, &mut owners)?;
        }
        Ok::<_, ProfileError>((placed, owners))
    };
    let (placed, owners) = attempt(spread, EASY_SPACING)
        .or_else(|_| attempt(pack::<EASY_SPACING>, EASY_SPACING))
        .or_else(|_| attempt(pack::<CLOSE_SPACING>, CLOSE_SPACING))?;
    *units = placed;
    Ok(owners)
}

fn check_rate(unit: &Unit, spacing: usize) -> Result<(), ProfileError> {
    let Some(rate) = unit.wanted else { return Ok(()) };
    let whole = rate >= 0.0 && rate.fract() == 0.0;
    if !whole && period_of(rate).is_none() {
        Err(unit.error(format_args!("packets_per_second is a whole number, 0.5, 0.25, 0.125 or 0.0625, not {rate}")))
    } else if spacing > 1 && rate > MAX_NOMINAL_RATE as f64 {
        Err(unit.error(format_args!(
            "nominal mode carries at most {MAX_NOMINAL_RATE} packets a second, not {rate}; set burst = true"
        )))
    } else {
        Ok(())
    }
}

/// The period of a rate below one packet a second.
fn period_of(rate: f64) -> Option<u8> {
    (2..=MAX_PERIOD).find(|&period| period.is_power_of_two() && rate * f64::from(period) == 1.0)
}

fn frames(period: u8, first_frame: u8) -> impl Iterator<Item = u64> {
    (first_frame.into()..MAX_PERIOD.into()).step_by(period.into())
}

fn choose(unit: &mut Unit, owners: &Owners, spacing: usize, strategy: Strategy) -> Result<(), ProfileError> {
    let Some(rate) = unit.wanted.take() else { return Ok(()) };
    let places: Vec<Subframe> = Subframe::all().filter(|subframe| !subframe.is_tc()).collect();
    let is_free =
        |subframe, period, first| frames(period, first).all(|frame| owners[owner_index(frame, subframe)].is_none());
    let found = if let Some(period) = period_of(rate) {
        // Slow units share a subframe where they can.
        let choices = places.iter().flat_map(|&subframe| (0..period).map(move |first| (subframe, first)));
        let free = choices.filter(|&(subframe, first)| is_free(subframe, period, first));
        free.min_by_key(|&(subframe, _)| is_free(subframe, 1, 0))
            .map(|(subframe, first)| (vec![subframe], period, first))
    } else {
        let free: Vec<bool> = places.iter().map(|&subframe| is_free(subframe, 1, 0)).collect();
        strategy(&free, rate as usize, spacing)
            .map(|chosen| (chosen.iter().map(|&place| places[place]).collect(), 1, 0))
    };
    let (subframes, period, first_frame) = found.ok_or_else(|| {
        unit.error(format_args!("the fixed subframes of other units leave no room for {rate} packets a second"))
    })?;
    *unit = unit.clone().with_subframes(subframes, period, first_frame);
    Ok(())
}

fn claim(unit: &Unit, units: &[Unit], owners: &mut Owners) -> Result<(), ProfileError> {
    for &subframe in &unit.subframes {
        for frame in frames(unit.period, unit.first_frame) {
            let owner = owners[owner_index(frame, subframe)].replace(unit.rt);
            if let Some(other) = units.iter().find(|other| Some(other.rt) == owner) {
                return Err(unit.error(format_args!("subframe {subframe} already belongs to \"{}\"", other.name())));
            }
        }
    }
    Ok(())
}

fn distance(a: usize, b: usize) -> usize {
    a.abs_diff(b).min(TM_SUBFRAMES - a.abs_diff(b))
}

fn fits(place: usize, free: &[bool], chosen: &[usize], spacing: usize) -> bool {
    free[place] && chosen.iter().all(|&other| distance(place, other) >= spacing)
}

/// Places that are as evenly spaced as the free ones allow.
fn spread(free: &[bool], count: usize, spacing: usize) -> Option<Vec<usize>> {
    let from = |first: usize| {
        let (mut chosen, mut displacement) = (Vec::new(), 0);
        for step in 0..count {
            let ideal = first + step * TM_SUBFRAMES / count;
            let shift = (0..TM_SUBFRAMES).find(|shift| fits((ideal + shift) % TM_SUBFRAMES, free, &chosen, spacing))?;
            chosen.push((ideal + shift) % TM_SUBFRAMES);
            displacement += shift;
        }
        Some((displacement, chosen))
    };
    (0..TM_SUBFRAMES).filter_map(from).min_by_key(|(displacement, _)| *displacement).map(|(_, chosen)| chosen)
}

/// Fills one place in `STEP`, lap by lap. It is uneven, but finds room for any rates that add up to 60 or less.
fn pack<const STEP: usize>(free: &[bool], count: usize, spacing: usize) -> Option<Vec<usize>> {
    let mut chosen = Vec::new();
    for place in (0..STEP).flat_map(|lap| (lap..TM_SUBFRAMES).step_by(STEP)) {
        if chosen.len() < count && fits(place, free, &chosen, spacing) {
            chosen.push(place);
        }
    }
    (chosen.len() == count).then_some(chosen)
}
