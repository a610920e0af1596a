//! Both ends: each against literal words, and then together.

mod controller;
mod profiles;
mod rough;
mod services;
mod support;
mod terminal;
mod threads;
