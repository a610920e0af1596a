//! Telling the formats apart.
//!
//! Only the bytes decide, never how many of them one read happens to bring.

use std::io::{self, Read};

use mil1553_text::Utf8Reader;

use crate::input::Input;
use crate::log::Opening;
use crate::{Error, chapter10, log, network};

/// How far in the first log line or packet is looked for.
const SEARCH_BYTES: usize = 4 << 20;
/// How much of the start is looked at to word a refusal.
const SAMPLE_BYTES: usize = 64 * 1024;
/// The length of the longest mark that a format or an encoding starts with.
const MARK_BYTES: usize = 4;
const ESCAPE: u8 = 0x1B;
const ERASED_FLASH: u8 = 0xFF;
/// Files that get handed in for recordings, by their first bytes. Some hold packets, but in pieces.
const OTHER_FORMATS: [(&[u8], &str); 22] = [
    (b"\x1F\x8B\x08", "it is compressed with gzip; pipe it through zcat"),
    (b"\x28\xB5\x2F\xFD", "it is compressed with zstd; pipe it through zstdcat"),
    (b"\xFD7zX", "it is compressed with xz; pipe it through xzcat"),
    (b"BZh", "it is compressed with bzip2; pipe it through bzcat"),
    (b"\x04\x22\x4D\x18", "it is compressed with lz4; pipe it through lz4cat"),
    (b"PK\x03\x04", "it is a zip archive; unpack it first"),
    (b"7z\xBC\xAF", "it is a 7-Zip archive; unpack it first"),
    (b"Rar!", "it is a RAR archive; unpack it first"),
    (b"{\"", "JSON is only written; give the Chapter 10 file or the text log"),
    (b"\x34\xCD\xB2\xA1", "it is a capture in modified pcap; convert it with editcap -F pcapng"),
    (b"GMBU", "it is a Network Monitor capture; convert it with editcap -F pcapng"),
    (b"RTSS", "it is a Network Monitor capture; convert it with editcap -F pcapng"),
    (b"XCP\0", "it is a Sniffer capture; convert it with editcap -F pcapng"),
    (b"LOGG", "it is a BLF log"),
    (b"TDSm", "it is a TDMS file"),
    (b"MDF ", "it is an MDF file"),
    (b"\x89HDF", "it is an HDF5 file"),
    (b"PAR1", "it is a Parquet file"),
    (b"RIFF", "it is a RIFF file, such as WAV or AVI"),
    (b"%PDF", "it is a PDF document"),
    (b"\x89PNG", "it is a PNG picture"),
    (b"\x7FELF", "it is a program or a core dump"),
];
/// Those whose marks are longer or further in, with the places of the marks.
const LATER_MARKS: [(usize, &[u8], &str); 8] = [
    (0, b"snoop\0\0\0", "it is a snoop capture; convert it with editcap -F pcapng"),
    (0, b"SQLite format 3\0", "it is an SQLite database"),
    (0, b"MATLAB ", "it is a MATLAB file"),
    (0, b"!<arch>\n", "it is an ar archive; unpack it first"),
    (0, b"07070", "it is a cpio archive; unpack it first"),
    (257, b"ustar", "it is a tar archive; unpack it first"),
    (512, b"FORTYtwo", "it is the image of a recorder's medium; download its files first"),
    (32_769, b"CD001", "it is an ISO 9660 image; mount it first"),
];

pub enum Kind {
    Chapter10,
    Log,
    Capture,
}

/// What `input` is. Nothing of it is consumed.
pub fn kind(input: &mut Input<impl Read>) -> Result<Kind, Error> {
    input.require(MARK_BYTES)?;
    let start = input.held();
    if start.is_empty() {
        return Err(Error::NotARecording("it is empty".into()));
    }
    if let Some((_, advice)) = OTHER_FORMATS.iter().find(|(mark, _)| start.starts_with(mark)) {
        return Err(Error::NotARecording((*advice).into()));
    }
    if start.starts_with(&chapter10::SYNC) {
        return Ok(Kind::Chapter10);
    }
    // A log may start with blank lines that are pcapng's mark.
    if network::is_capture(start) && !(start.starts_with(b"\n") && is_text_at_start(input)?) {
        return Ok(Kind::Capture);
    }
    let ahead = Ahead { input, position: 0 }.take(SEARCH_BYTES as u64);
    let Opening::Other(refusal) = log::Reader::new(Utf8Reader::new(ahead)).opening()? else {
        return Ok(Kind::Log);
    };
    // Text that is no log can be what is left of a setup record.
    let has_packet = has_packet(input)?;
    let has_mark =
        |&&(at, mark, _): &&(usize, &[u8], &str)| input.held().get(at..).is_some_and(|rest| rest.starts_with(mark));
    if let Some((.., advice)) = LATER_MARKS.iter().find(has_mark) {
        return Err(Error::NotARecording((*advice).into()));
    }
    if has_packet || !is_text(&input.held()[..input.held().len().min(SAMPLE_BYTES)])? {
        return Ok(Kind::Chapter10);
    }
    Err(refusal)
}

/// Whether there is no zero among the first bytes, as there is in the length of pcapng's first block.
fn is_text_at_start(input: &mut Input<impl Read>) -> io::Result<bool> {
    input.require(2 * MARK_BYTES)?;
    Ok(!input.held().iter().take(2 * MARK_BYTES).any(|&byte| byte == 0))
}

/// Reads an input without consuming it.
struct Ahead<'a, R> {
    input: &'a mut Input<R>,
    position: usize,
}

impl<R: Read> Read for Ahead<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.input.require(self.position + 1)?;
        let count = (&self.input.held()[self.position..]).read(out)?;
        self.position += count;
        Ok(count)
    }
}

fn has_packet(input: &mut Input<impl Read>) -> io::Result<bool> {
    let mut searched = 0;
    while searched < SEARCH_BYTES && input.require(searched + 1)? {
        let end = input.held().len().min(SEARCH_BYTES);
        if chapter10::find_packet(&input.held()[searched.saturating_sub(chapter10::HEADER_BYTES)..end]).is_some() {
            return Ok(true);
        }
        searched = end;
    }
    Ok(false)
}

/// Whether `start` is mostly ASCII, and lacks the control codes that binary data is full of.
fn is_text(start: &[u8]) -> io::Result<bool> {
    let mut text = Vec::new();
    Utf8Reader::new(start).read_to_end(&mut text)?;
    let is_binary = |&&byte: &&u8| match byte {
        ESCAPE => false,
        ERASED_FLASH => true,
        _ => byte.is_ascii_control() && !byte.is_ascii_whitespace(),
    };
    let binary = text.iter().filter(is_binary).count();
    let ascii = text.iter().filter(|byte| byte.is_ascii()).count();
    // A stray Ctrl-Z does not make a log binary; one byte in nine of random data is such a code.
    Ok(binary <= 1 + text.len() / 64 && ascii >= text.len() / 4 && text.first() != Some(&0))
}
