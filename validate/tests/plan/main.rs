//! The plan against sound terminals and broken ones.

mod broken;
mod card;
mod model;
mod own;
