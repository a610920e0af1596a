//! The buses that a recording lists, and their names.

use std::collections::BTreeMap;
use std::sync::Arc;

/// Further channels are read and written, but neither listed nor named.
const MAX_LISTED: usize = 1024;
const MAX_NAME_CHARS: usize = 128;

/// A name as one line of bounded length.
pub fn tidy(name: &str) -> String {
    let line: String = name.chars().take(MAX_NAME_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect();
    line.trim().into()
}

/// Copies share their memory, so that each message can have one.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Channels(Arc<BTreeMap<u16, Option<String>>>);

impl Channels {
    /// Lists `channel`. A blank name leaves it the one that it has.
    pub fn add(&mut self, channel: u16, name: Option<&str>) {
        let name = name.map(tidy).filter(|name| !name.is_empty());
        let is_news = match self.0.get(&channel) {
            Some(known) => name.is_some() && name != *known,
            None => self.0.len() < MAX_LISTED,
        };
        if is_news {
            Arc::make_mut(&mut self.0).insert(channel, name);
        }
    }

    /// Takes the names in `other` of the channels that have none.
    pub fn fill_from(&mut self, other: &Self) {
        for (channel, name) in other.iter() {
            self.add(channel, name.filter(|_| self.name(channel).is_none()));
        }
    }

    pub fn name(&self, channel: u16) -> Option<&str> {
        self.0.get(&channel)?.as_deref()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (u16, Option<&str>)> {
        self.0.iter().map(|(&channel, name)| (channel, name.as_deref()))
    }

    /// Whether it is a copy of `other`, which takes no time to tell.
    pub fn is_copy_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}
