//! The setup record (10.6.7): the channels that its TMATS text lists.

use std::collections::BTreeMap;
use std::io::Write;

use super::header::{CHANNEL_WORD_BYTES, MAX_PACKET_BYTES};
use crate::Channels;

/// IRIG 106-07, in ASCII.
const EDITION: u32 = 0x07;
const CHANGED: u32 = 1 << 8;
const BUS_KIND: &str = "1553IN";
const TIME_KIND: &str = "TIMEIN";
/// More of a record that is spread over several packets is not looked at.
const MAX_TEXT_BYTES: usize = 4 * MAX_PACKET_BYTES;

/// TMATS wants a name for every channel. This one stands for none.
fn default_name(channel: u16) -> String {
    format!("Bus{channel}")
}

/// Appends the body of a setup record.
pub fn emit(out: &mut Vec<u8>, time_channel: u16, buses: &Channels, changed: bool) {
    out.extend_from_slice(&(EDITION | if changed { CHANGED } else { 0 }).to_le_bytes());
    // Writing to memory cannot fail.
    macro_rules! item {
        ($($text:tt)*) => {
            let _ = write!(out, "{};\r\n", format_args!($($text)*));
        };
    }
    item!(r"G\PN:mil1553");
    item!(r"G\106:07");
    item!(r"G\DSI\N:1");
    item!(r"G\DSI-1:mil1553");
    item!(r"G\DST-1:OTH");
    item!(r"R-1\ID:mil1553");
    item!(r"R-1\N:{}", buses.iter().len() + 1);
    item!(r"R-1\DSI-1:Time");
    item!(r"R-1\TK1-1:{time_channel}");
    item!(r"R-1\CHE-1:T");
    item!(r"R-1\CDT-1:{TIME_KIND}");
    for (entry, (channel, name)) in (2..).zip(buses.iter()) {
        // A semicolon would end the item.
        let name = name.map_or_else(|| default_name(channel), |name| name.replace(';', ","));
        item!(r"R-1\DSI-{entry}:{name}");
        item!(r"R-1\TK1-{entry}:{channel}");
        item!(r"R-1\CHE-{entry}:T");
        item!(r"R-1\CDT-{entry}:{BUS_KIND}");
    }
}

/// What the latest setup record says.
#[derive(Debug, Default)]
pub struct Setup {
    pub buses: Channels,
    pub time_channels: usize,
    /// The text of the packets that have come in a row, and that of the record before.
    text: Vec<u8>,
    parsed: Vec<u8>,
}

/// The attributes of one channel.
#[derive(Default)]
struct Entry<'a> {
    channel: Option<u16>,
    name: Option<&'a str>,
    kind: &'a str,
    is_disabled: bool,
}

impl Setup {
    pub fn add(&mut self, body: &[u8]) {
        if self.text.len() < MAX_TEXT_BYTES {
            self.text.extend_from_slice(body.get(CHANNEL_WORD_BYTES..).unwrap_or_default());
        }
    }

    /// Reads the text so far, as a packet of another type shows that it is whole.
    #[inline]
    pub fn complete(&mut self) {
        if !self.text.is_empty() {
            if self.text != self.parsed {
                std::mem::swap(&mut self.text, &mut self.parsed);
                self.parse();
            }
            self.text.clear();
        }
    }

    #[cold]
    fn parse(&mut self) {
        let text = mil1553_text::to_text(&self.parsed);
        let mut entries = BTreeMap::<(u32, u32), Entry<'_>>::new();
        for (code, value) in text.split(';').filter_map(|item| item.split_once(':')) {
            let code = code.trim_matches(|c: char| !c.is_ascii_graphic()).to_ascii_uppercase();
            let Some((place, attribute)) = recorder_attribute(&code) else { continue };
            let (entry, value) = (entries.entry(place).or_default(), value.trim());
            match attribute {
                "TK1" => entry.channel = value.parse().ok(),
                "DSI" => entry.name = Some(value),
                "CDT" => entry.kind = value,
                "CHE" => entry.is_disabled = value.eq_ignore_ascii_case("F"),
                _ => {}
            }
        }
        (self.buses, self.time_channels) = Default::default();
        for entry in entries.values().filter(|entry| !entry.is_disabled) {
            self.time_channels += usize::from(entry.kind.eq_ignore_ascii_case(TIME_KIND));
            if let Some(channel) = entry.channel.filter(|_| entry.kind.eq_ignore_ascii_case(BUS_KIND)) {
                self.buses.add(channel, entry.name.filter(|&name| name != default_name(channel)));
            }
        }
    }
}

/// The recorder and the entry in a code such as `R-1\TK1-2`, and the attribute between them.
fn recorder_attribute(code: &str) -> Option<((u32, u32), &str)> {
    let (recorder, rest) = code.strip_prefix("R-")?.split_once('\\')?;
    let (attribute, entry) = rest.split_once('-')?;
    Some(((recorder.parse().ok()?, entry.parse().ok()?), attribute))
}
