//! Putting a block together from its messages (8.6.1.1g-l, 8.6.2.2g-l).

use std::collections::BTreeMap;
use std::fmt;

use super::control::Control;
use super::traffic::FULL;

pub(super) const FLAT_FIRST: u8 = 11;
pub(super) const FLAT_OCTETS: usize = 1024;
pub(super) const MAX_OCTETS: usize = 4096;
const MESSAGE_OCTETS: usize = 2 * FULL;
/// One more than the longest block has, so that too many show.
const KEPT_MESSAGES: usize = MAX_OCTETS / MESSAGE_OCTETS + 1;

/// Whether Table 6-1 leaves a subaddress for data.
pub(super) fn is_data_subaddress(subaddress: u8) -> bool {
    matches!(subaddress, 2..=7 | 9..=26)
}

pub(super) fn messages_of(block: Control) -> usize {
    block.octets().div_ceil(MESSAGE_OCTETS)
}

/// The subaddress of a block's message.
fn subaddress_of(block: Control, index: usize) -> u8 {
    if block.is_deep() { block.subaddress() } else { FLAT_FIRST + index as u8 }
}

pub(super) fn uses(block: Control, subaddress: u8) -> bool {
    (0..messages_of(block)).any(|index| subaddress_of(block, index) == subaddress)
}

/// How well the messages of a block fit its size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Fit {
    Exact,
    /// The last message is filled up to 32 words.
    Padded,
    /// All of the block is there, and more.
    Long {
        words: usize,
    },
    /// A message is missing or too short.
    Short {
        words: usize,
    },
}

impl Fit {
    pub fn is_whole(self) -> bool {
        !matches!(self, Self::Short { .. })
    }

    /// What is wrong with it, if anything.
    pub fn fault(self, block: Control) -> Option<impl fmt::Display> {
        let (Self::Long { words } | Self::Short { words }) = self else { return None };
        let (octets, needed) = (block.octets(), block.octets().div_ceil(2));
        Some(format!(
            "{block} announces {octets} octets, which are {needed} words in messages of 32; there were {words}"
        ))
    }
}

#[derive(Debug, Clone, Copy)]
struct Piece {
    words: [u16; FULL],
    length: usize,
    has_arrived: bool,
}

/// The latest data messages in one direction, by subaddress.
#[derive(Debug, Default)]
pub(super) struct Pieces(BTreeMap<u8, Vec<Piece>>);

impl Pieces {
    pub fn clear(&mut self) {
        self.0.values_mut().for_each(Vec::clear);
    }

    pub fn add(&mut self, subaddress: u8, data: &[u16], has_arrived: bool) {
        let pieces = self.0.entry(subaddress).or_default();
        if pieces.len() < KEPT_MESSAGES {
            let mut words = [0; FULL];
            words.iter_mut().zip(data).for_each(|(word, &value)| *word = value);
            pieces.push(Piece { words, length: data.len().min(FULL), has_arrived });
        }
    }

    /// Those that belong to `block`, in their order. A flat message overwrites the one before it.
    fn of(&self, block: Control) -> impl Iterator<Item = &Piece> {
        let subaddresses = if block.is_deep() { 1 } else { messages_of(block) };
        let lists = (0..subaddresses).filter_map(move |index| self.0.get(&subaddress_of(block, index)));
        lists.flat_map(move |list| &list[if block.is_deep() { 0 } else { list.len().saturating_sub(1) }..])
    }

    pub fn count(&self, block: Control) -> usize {
        self.of(block).count()
    }

    /// Whether none of the block's messages had a bus error.
    pub fn have_arrived(&self, block: Control) -> bool {
        self.of(block).all(|piece| piece.has_arrived)
    }

    pub fn fit(&self, block: Control) -> Fit {
        let (messages, needed) = (messages_of(block), block.octets().div_ceil(2));
        let words = self.of(block).map(|piece| piece.length).sum();
        let due = |index: usize| (needed - index * FULL).min(FULL);
        let filled = self.of(block).take(messages).enumerate().filter(|&(index, piece)| piece.length >= due(index));
        if filled.count() < messages {
            Fit::Short { words }
        } else if words == needed {
            Fit::Exact
        } else if words == messages * FULL && self.count(block) == messages {
            Fit::Padded
        } else {
            Fit::Long { words }
        }
    }

    /// The octets of a block that is whole.
    pub fn octets(&self, block: Control) -> impl Iterator<Item = u8> {
        self.of(block).flat_map(|piece| piece.words).flat_map(u16::to_be_bytes).take(block.octets())
    }
}
