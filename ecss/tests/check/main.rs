//! The checker, on scripts of literal words.

mod acquisition;
mod distribution;
mod frames;
mod link;
mod management;
mod robustness;
mod script;
mod time;
