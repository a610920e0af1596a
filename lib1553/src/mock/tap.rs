//! An ideal bus analyser.

use super::VirtualBus;
use super::backlog::Backlog;
use super::recorder::Recorder;
use super::sim::Node;
use crate::{Error, Message};

/// Every message on a [`VirtualBus`], with times and response times exact to the nanosecond.
///
/// As an iterator it gives the messages that have ended so far, and more after the bus has run
/// again. It keeps 65,536 of them.
#[derive(Debug)]
pub struct Tap {
    bus: VirtualBus,
    node: usize,
}

impl Tap {
    pub(super) fn attach(bus: &VirtualBus) -> Result<Self, Error> {
        let node = bus.lock().attach(|node, medium| Node::Recorder(Recorder::new(node, medium)))?;
        Ok(Self { bus: bus.clone(), node })
    }

    fn with_messages<T: Default>(&self, act: impl FnOnce(&mut Backlog<Message>) -> T) -> T {
        match &mut self.bus.lock().nodes[self.node] {
            Node::Recorder(recorder) => act(&mut recorder.messages),
            _ => T::default(),
        }
    }

    /// How many messages found it full.
    #[must_use]
    pub fn dropped(&self) -> u64 {
        self.with_messages(|messages| messages.dropped)
    }
}

impl Iterator for Tap {
    type Item = Message;

    fn next(&mut self) -> Option<Message> {
        self.with_messages(Backlog::pop)
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        self.bus.lock().detach(self.node);
    }
}
