//! Gives every variant of the chip the same share of a run.

use lib1553::mock::{Variant, Variants};

const HANDS: usize = 4;
/// A chip has one clock, so each of these needs a hand of its own.
const CLOCKS: [Variant; 3] = [Variant::Clock12Mhz, Variant::Clock16Mhz, Variant::Clock20Mhz];

/// Shuffles the variants that are not `refused`, and deals them out to four chips.
pub fn deal(random: &mut fastrand::Rng, refused: &[Variant]) -> [Variants; HANDS] {
    let mut deck: Vec<_> = Variant::all().filter(|one| !CLOCKS.contains(one) && !refused.contains(one)).collect();
    random.shuffle(&mut deck);
    let mut hands = [Variants::default(); HANDS];
    for (index, variant) in CLOCKS.into_iter().chain(deck).enumerate() {
        hands[index % HANDS] = hands[index % HANDS].with(variant);
    }
    hands
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_variant_is_dealt_once_and_no_chip_has_two_clocks() {
        let hands = deal(&mut fastrand::Rng::with_seed(1), &[Variant::ReadAhead]);
        for variant in Variant::all() {
            let holders = hands.iter().filter(|hand| hand.has(variant)).count();
            assert_eq!(holders, usize::from(variant != Variant::ReadAhead), "{variant}");
        }
        assert!(hands.iter().all(|hand| hand.iter().filter(|variant| CLOCKS.contains(variant)).count() <= 1));
    }
}
