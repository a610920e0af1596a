//! Finding the messages behind one whose length is odd.
//!
//! The next message may start right after the odd byte, or on the word after or before it, or the length may be
//! wrong altogether. The reading that brings the announced number of messages to the packet's end is the right one.

use std::collections::{HashMap, VecDeque};

use lib1553::MessageErrors;

use super::messages::INTRA_HEADER_WORDS;
use crate::record::Kept;

const HEADER_BYTES: usize = 2 * INTRA_HEADER_WORDS;
/// Places in a message's header, in words.
const BLOCK_STATUS: usize = 4;
const LENGTH: usize = 6;
/// Stamps in any format go up by less than this within a packet.
const MAX_STAMP_STEP: u64 = 1 << 36;

fn stated_length(bytes: &[u8]) -> Option<usize> {
    Some(u16::from_le_bytes(bytes.first_chunk::<HEADER_BYTES>()?.as_chunks().0[LENGTH]).into())
}

fn stamp(bytes: &[u8]) -> Option<u64> {
    bytes.first_chunk().copied().map(u64::from_le_bytes)
}

/// Where each of `count` messages ends, by the reading that leaves only filler and has the fewest odd lengths.
fn find_ends(bytes: &[u8], count: usize) -> Option<Vec<usize>> {
    // For each message and each place where it may start, where the one before it does.
    let mut before = HashMap::new();
    let mut open = VecDeque::from([(0, 0, 0)]);
    while let Some((previous, start, found)) = open.pop_front().filter(|_| before.len() < bytes.len()) {
        let rest = &bytes[start..];
        if found == count {
            if rest.iter().all(|byte| matches!(byte, 0x00 | 0xFF)) {
                let mut ends = vec![start, previous];
                for found in (1..count).rev() {
                    ends.push(before[&(ends[count - found], found)]);
                }
                ends.truncate(count);
                ends.reverse();
                return Some(ends);
            }
            continue;
        }
        let is_near =
            stamp(rest).zip(stamp(bytes)).is_some_and(|(own, first)| own.wrapping_sub(first) < MAX_STAMP_STEP);
        let Some(stated) = stated_length(rest).filter(|_| is_near && !before.contains_key(&(start, found))) else {
            continue;
        };
        before.insert((start, found), previous);
        let next = |length: usize| {
            Some((start, start + HEADER_BYTES + length, found + 1)).filter(|next| next.1 <= bytes.len())
        };
        if stated % 2 == 0 {
            next(stated).into_iter().for_each(|next| open.push_front(next));
        } else {
            let legal = (0..=Kept::LONGEST_LEGAL).rev().map(|words| 2 * words);
            open.extend([stated, stated + 1, stated - 1].into_iter().chain(legal).filter_map(next));
        }
    }
    None
}

/// The `count` messages that `bytes` should hold, in whole words and with the odd ones marked as format errors.
///
/// If no reading fits, it is the first message alone.
pub fn realign(bytes: &[u8], count: usize) -> Vec<u16> {
    let first_end = || stated_length(bytes).map(|length| HEADER_BYTES + length).filter(|&end| end <= bytes.len());
    let ends = find_ends(bytes, count).unwrap_or_else(|| first_end().into_iter().collect());
    let (mut words, mut start) = (Vec::with_capacity(bytes.len() / 2), 0);
    for end in ends {
        let at = words.len();
        words.extend(bytes[start..end].as_chunks().0.iter().copied().map(u16::from_le_bytes));
        let stated = words[at + LENGTH];
        if stated % 2 != 0 {
            words[at + BLOCK_STATUS] |= (MessageErrors::MESSAGE | MessageErrors::FORMAT).bits();
        }
        words.truncate(at + INTRA_HEADER_WORDS + usize::from(u16::MAX / 2));
        words[at + LENGTH] = 2 * (words.len() - at - INTRA_HEADER_WORDS) as u16;
        start = end;
    }
    words
}
