//! The setup record (10.6.7): the least TMATS from which other tools list our channels.

use std::io::Write;

/// IRIG 106-07, in ASCII.
const EDITION: u32 = 0x07;
const CHANGED: u32 = 1 << 8;

/// Appends the body of a setup record.
pub fn emit(out: &mut Vec<u8>, time_channel: u16, buses: &[u16], changed: bool) {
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
    item!(r"R-1\N:{}", buses.len() + 1);
    item!(r"R-1\DSI-1:Time");
    item!(r"R-1\TK1-1:{time_channel}");
    item!(r"R-1\CHE-1:T");
    item!(r"R-1\CDT-1:TIMEIN");
    for (entry, channel) in (2..).zip(buses) {
        item!(r"R-1\DSI-{entry}:Bus{channel}");
        item!(r"R-1\TK1-{entry}:{channel}");
        item!(r"R-1\CHE-{entry}:T");
        item!(r"R-1\CDT-{entry}:1553IN");
    }
}
