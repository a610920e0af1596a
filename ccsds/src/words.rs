//! Octets to and from 16-bit words. The first octet is the high half of the first word.

/// How many words hold `octets` octets.
pub const fn count(octets: usize) -> usize {
    octets.div_ceil(2)
}

/// Fills all of `words` from `octets`, with zeros after their end. Octets that do not fit are left out.
pub fn pack(octets: &[u8], words: &mut [u16]) {
    let (pairs, odd) = octets.as_chunks();
    for (word, pair) in words.iter_mut().zip(pairs) {
        *word = u16::from_be_bytes(*pair);
    }
    if let Some([first, rest @ ..]) = words.get_mut(pairs.len()..) {
        *first = odd.first().map_or(0, |&high| u16::from_be_bytes([high, 0]));
        rest.fill(0);
    }
}

/// Fills all of `octets` from `words`, with zeros after their end. Words that do not fit are left out.
pub fn unpack(words: &[u16], octets: &mut [u8]) {
    let (pairs, odd) = octets.as_chunks_mut();
    for (pair, word) in pairs.iter_mut().zip(words) {
        *pair = word.to_be_bytes();
    }
    if let Some(rest) = pairs.get_mut(words.len()..) {
        rest.fill([0; 2]);
    }
    if let [high] = odd {
        *high = words.get(pairs.len()).map_or(0, |word| word.to_be_bytes()[0]);
    }
}
