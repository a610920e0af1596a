//! `ecss::validate` against a model terminal, in virtual time.

mod bench;
mod blocks;
mod broken;
mod model;
mod quirk;
mod sound;
