//! What each subaddress is for (table 6-1).

use lib1553::Subaddress;

/// Health and monitoring when it transmits, configuration when it receives.
pub const MANAGEMENT: Subaddress = Subaddress::of::<1>();
/// Never used, so that a monitor can tell commands from status words.
pub const FORBIDDEN: Subaddress = Subaddress::of::<8>();
/// The first of the sixteen that carry a flat block.
pub const FIRST_DATA: Subaddress = Subaddress::of::<11>();
/// The distribution's descriptor when it receives, and its confirmation when it transmits.
pub const DISTRIBUTION: Subaddress = Subaddress::of::<27>();
/// The acquisition's request when it transmits, and its confirmation when it receives.
pub const ACQUISITION: Subaddress = Subaddress::of::<28>();
/// The time message, and its echo.
pub const TIME: Subaddress = Subaddress::of::<29>();

/// Those of a flat block's messages, in order.
pub fn flat() -> impl Iterator<Item = Subaddress> + Clone {
    Subaddress::all().filter(|subaddress| (FIRST_DATA..DISTRIBUTION).contains(subaddress))
}

/// Whether a mission may give it to a deep block, or to Set Data and Get Data.
pub fn is_for_data(subaddress: Subaddress) -> bool {
    subaddress != MANAGEMENT && subaddress != FORBIDDEN && subaddress < DISTRIBUTION
}
