//! Streaming conversion of marked encodings to UTF-8.

use std::borrow::Cow;
use std::io::{self, Read};

const CHUNK: usize = 16 * 1024;
const UTF8_MARK: [u8; 3] = [0xEF, 0xBB, 0xBF];
/// Enough to tell the marks of UTF-8, UTF-16 and UTF-32 apart.
const SNIFF: usize = 4;
const HIGH_SURROGATES: std::ops::Range<u16> = 0xD800..0xDC00;

/// What Windows-1252 has at 80 to 9F. Everywhere else it has the character of that number.
const WINDOWS_1252: &str = "€\u{FFFD}‚ƒ„…†‡ˆ‰Š‹Œ\u{FFFD}Ž\u{FFFD}\u{FFFD}‘’“”•–—˜™š›œ\u{FFFD}žŸ";
const FIRST_OF_WINDOWS_1252: u8 = 0x80;

/// Reads UTF-8, and takes any byte that is not UTF-8 for Windows-1252.
#[must_use]
#[doc(hidden)]
pub fn to_text(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(bytes) {
        return text.into();
    }
    let character = |&byte: &u8| {
        let place = byte.wrapping_sub(FIRST_OF_WINDOWS_1252);
        WINDOWS_1252.chars().nth(place.into()).unwrap_or(byte.into())
    };
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(character));
    }
    text.into()
}

#[derive(Debug, Clone, Copy)]
enum Encoding {
    Utf8,
    Utf16(fn([u8; 2]) -> u16),
}

/// Gives UTF-8 without a byte-order mark, from UTF-8 or UTF-16 of either byte order.
///
/// UTF-16 without a mark is recognised when its first character is ASCII. Other bytes pass
/// unchanged. Broken UTF-16 becomes U+FFFD.
#[derive(Debug)]
pub struct Utf8Reader<R> {
    inner: R,
    encoding: Option<Encoding>,
    raw: Vec<u8>,
    decoded: Vec<u8>,
    taken: usize,
}

impl<R: Read> Utf8Reader<R> {
    /// Wraps `inner`; nothing is read yet.
    pub fn new(inner: R) -> Self {
        Self { inner, encoding: None, raw: Vec::new(), decoded: Vec::new(), taken: 0 }
    }

    fn sniff(&mut self) -> io::Result<Encoding> {
        let missing = SNIFF - self.raw.len();
        self.inner.by_ref().take(missing as u64).read_to_end(&mut self.raw)?;
        let (encoding, mark) = match self.raw[..] {
            [0xFF, 0xFE, 0, 0] | [0, 0, 0xFE, 0xFF] => {
                return Err(io::Error::new(io::ErrorKind::InvalidData, "the text is UTF-32; save it as UTF-8"));
            }
            [0xFF, 0xFE, ..] => (Encoding::Utf16(u16::from_le_bytes), 2),
            [0xFE, 0xFF, ..] => (Encoding::Utf16(u16::from_be_bytes), 2),
            [1..=0x7F, 0, ..] => (Encoding::Utf16(u16::from_le_bytes), 0),
            [0, 1..=0x7F, ..] => (Encoding::Utf16(u16::from_be_bytes), 0),
            _ if self.raw.starts_with(&UTF8_MARK) => (Encoding::Utf8, UTF8_MARK.len()),
            _ => (Encoding::Utf8, 0),
        };
        self.raw.drain(..mark);
        Ok(encoding)
    }

    /// Decodes the whole characters in `raw`, or all of it at the end of the input.
    fn decode(&mut self, encoding: Encoding, at_end: bool) {
        self.decoded.clear();
        self.taken = 0;
        let Encoding::Utf16(unit) = encoding else {
            return self.decoded.append(&mut self.raw);
        };
        let mut whole = self.raw.len() & !1;
        if !at_end && whole > 0 && HIGH_SURROGATES.contains(&unit([self.raw[whole - 2], self.raw[whole - 1]])) {
            whole -= 2;
        }
        let units = self.raw[..whole].chunks_exact(2).map(|pair| unit([pair[0], pair[1]]));
        let odd_byte = (at_end && whole < self.raw.len()).then_some(char::REPLACEMENT_CHARACTER);
        for c in char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).chain(odd_byte) {
            self.decoded.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
        }
        self.raw.drain(..if at_end { self.raw.len() } else { whole });
    }
}

impl<R: Read> Read for Utf8Reader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let encoding = match self.encoding {
            Some(encoding) => encoding,
            None => {
                let encoding = self.sniff()?;
                self.encoding = Some(encoding);
                self.decode(encoding, false);
                encoding
            }
        };
        while self.taken == self.decoded.len() {
            if matches!(encoding, Encoding::Utf8) {
                return self.inner.read(out);
            }
            let mut chunk = [0; CHUNK];
            let count = self.inner.read(&mut chunk)?;
            self.raw.extend_from_slice(&chunk[..count]);
            self.decode(encoding, count == 0);
            if count == 0 {
                break;
            }
        }
        let count = (&self.decoded[self.taken..]).read(out)?;
        self.taken += count;
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Trickle<'a>(&'a [u8]);

    impl Read for Trickle<'_> {
        fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
            (&mut self.0).take(1).read(out)
        }
    }

    #[test]
    fn every_marked_encoding_reads_alike_even_a_byte_at_a_time() {
        let text = "rt = 5 # é 🚀\n";
        let marked = format!("\u{FEFF}{text}");
        let mut files = vec![text.as_bytes().to_vec(), marked.as_bytes().to_vec()];
        for source in [text, &marked] {
            files.push(source.encode_utf16().flat_map(u16::to_le_bytes).collect());
            files.push(source.encode_utf16().flat_map(u16::to_be_bytes).collect());
        }
        for file in files {
            assert_eq!(io::read_to_string(Utf8Reader::new(&file[..])).unwrap(), text);
            assert_eq!(io::read_to_string(Utf8Reader::new(Trickle(&file))).unwrap(), text);
        }
    }

    #[test]
    fn cut_utf16_is_marked() {
        assert_eq!(io::read_to_string(Utf8Reader::new(&b"\xFF\xFEa\0b"[..])).unwrap(), "a\u{FFFD}");
    }
}
