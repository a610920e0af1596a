//! A node that keeps every message, for a tap.

use super::backlog::Backlog;
use super::decoder::Decoder;
use super::medium::Medium;
use super::word::BusWord;
use crate::Message;
use crate::summit::TIMEOUT_NS;

/// The tap's end of the simulation.
#[derive(Debug)]
pub(super) struct Recorder {
    pub(super) decoder: Decoder,
    pub(super) messages: Backlog<Message>,
}

impl Recorder {
    pub(super) fn new(node: usize, medium: &mut Medium) -> Box<Self> {
        medium.set_attentive(node, true);
        Box::new(Self { decoder: Decoder::new(node, TIMEOUT_NS, true), messages: Backlog::new() })
    }

    #[inline]
    pub(super) fn on_word(&mut self, word: &BusWord, medium: &mut Medium) {
        self.decoder.on_word(word, medium, |decoded, _| self.messages.push(decoded.message));
    }

    pub(super) fn on_timer(&mut self, medium: &mut Medium) {
        self.decoder.on_timer(medium, |decoded, _| self.messages.push(decoded.message));
    }
}
