//! The TC handshake with one terminal (4.7.2).

use lib1553::RtAddress;
use mil1553_ccsds::words;

use super::context::{Context, Mark};
use super::traffic::{FULL, count, describe, packet_octets, size_words};
use super::{PacketKind, Rule};

const MESSAGES: usize = 4;
/// 248 octets (requirement 1061).
const MAX_WORDS: usize = 124;
/// The high octet of the second word of table 4.7.2-1.
const FIXED_BITS: u8 = 0b01;
const AFTER_START: u8 = 1;
/// A fourth descriptor finds no slot in its own subframe, but has to come before the next TC subframe.
const DESCRIPTOR_SUBFRAMES: u64 = 16;
/// What 27T holds after a reset.
const BLANK: [u16; 2] = [0; 2];

fn valid_size(words: [u16; 2]) -> Option<usize> {
    size_words(words[0]).filter(|&size| size <= MAX_WORDS && words[1].to_be_bytes()[0] == FIXED_BITS)
}

fn count_after(count: u8) -> u8 {
    if count == u8::MAX { AFTER_START + 1 } else { count + 1 }
}

#[derive(Debug, Clone, Copy)]
struct Announced {
    words: [u16; 2],
    /// When it was last sent.
    at: Mark,
    /// Whether 27T has shown it, or has been reported for not doing so.
    settled: bool,
}

#[derive(Debug)]
pub(super) struct Telecommands {
    rt: RtAddress,
    /// The terminal's receive buffers, and how many words of each have been written since the last new descriptor.
    data: [u16; MESSAGES * FULL],
    lengths: [usize; MESSAGES],
    /// The last data that no descriptor has followed.
    unannounced: Option<Mark>,
    last: Option<Announced>,
    /// The words of the last descriptor's packet, if that was handed over.
    delivered: Option<[u16; MESSAGES * FULL]>,
    /// What 27T showed last.
    shown: Option<[u16; 2]>,
    /// Whether a descriptor may have arrived in a message that was damaged for us.
    maybe_announced: bool,
}

impl Telecommands {
    pub fn new(rt: RtAddress) -> Self {
        let (data, lengths) = ([0; MESSAGES * FULL], [0; MESSAGES]);
        Self { rt, data, lengths, unannounced: None, last: None, delivered: None, shown: None, maybe_announced: false }
    }

    /// A message to 11R + `index`; `None` if it failed.
    pub fn data(&mut self, index: usize, data: Option<&[u16]>, cx: &mut Context<'_>) {
        let words = data.unwrap_or_default();
        self.data[index * FULL..][..words.len()].copy_from_slice(words);
        self.lengths[index] = words.len();
        let same_packet = self.unannounced.filter(|mark| mark.subframe == cx.now());
        self.unannounced = data.and(same_packet.or((index == 0).then(|| cx.mark(self.rt))));
    }

    pub fn damaged_descriptor(&mut self) {
        self.maybe_announced = true;
    }

    /// A write to 27R. `seen_all` says that the data before it cannot have been missed, and
    /// `bus_count` is the last count to any terminal: the protocol also allows one counter for all.
    pub fn descriptor(&mut self, words: [u16; 2], seen_all: bool, bus_count: Option<u8>, cx: &mut Context<'_>) {
        let (rt, found) = (self.rt, count(words[1]));
        self.unannounced = None;
        let Some(size) = valid_size(words) else {
            cx.violation(Rule::TcDescriptor, rt, format_args!("the descriptor is {:04X} {:04X}", words[0], words[1]));
            return cx.disturb(Some(rt));
        };
        let last = self.last.replace(Announced { words, at: cx.mark(rt), settled: false });
        self.maybe_announced = false;
        if last.is_some_and(|last| last.words == words) {
            return self.repeated_descriptor(size, found, cx);
        }
        let before = last.filter(|last| cx.calm(rt, last.at)).map(|last| count(last.words[1]));
        let follows =
            before.is_none_or(|before| [Some(before), bus_count].iter().flatten().any(|&n| count_after(n) == found));
        if found == 0 || !(follows || found == AFTER_START) {
            let after = before.map(|before| format!(" after {before}")).unwrap_or_default();
            cx.violation(Rule::TcCount, rt, format_args!("count {found}{after}"));
        }
        if !self.deliver(size, cx) && seen_all {
            cx.violation(Rule::TcMessages, rt, format_args!("TC {found} of {size} words was not delivered whole"));
        }
    }

    /// The same descriptor again is a retry, unless other data has come with it.
    fn repeated_descriptor(&mut self, size: usize, count: u8, cx: &mut Context<'_>) {
        if !self.is_whole(size) || self.delivered.is_some_and(|words| words[..size] == self.data[..size]) {
            self.lengths = [0; MESSAGES];
            cx.totals(self.rt).repeats += 1;
            return;
        }
        if self.delivered.is_some() && count != AFTER_START {
            cx.violation(Rule::TcCount, self.rt, format_args!("count {count} again, for another TC"));
        }
        self.deliver(size, cx);
    }

    fn is_whole(&self, size: usize) -> bool {
        self.data[..size].chunks(FULL).zip(self.lengths).all(|(message, length)| length >= message.len())
    }

    /// Takes the packet out of the buffers. Returns false if they lack some of it.
    fn deliver(&mut self, size: usize, cx: &mut Context<'_>) -> bool {
        let is_whole = self.is_whole(size);
        self.lengths = [0; MESSAGES];
        self.delivered = None;
        if !is_whole {
            return false;
        }
        let packet = &self.data[..size];
        match packet_octets(packet) {
            Some(octets) if words::count(octets) == size => {
                self.delivered = Some(self.data);
                cx.packet(PacketKind::Tc, Some(self.rt), packet);
            }
            octets => {
                cx.violation(Rule::TcLength, self.rt, format_args!("{} is announced as {size} words", describe(octets)))
            }
        }
        true
    }

    /// A read of 27T.
    pub fn confirmation(&mut self, words: [u16; 2], cx: &mut Context<'_>) {
        let (rt, before) = (self.rt, self.shown.replace(words));
        let new = self.last.is_none_or(|last| last.words != words) && before != Some(words);
        if let Some(size) = valid_size(words)
            && new
            && self.maybe_announced
        {
            self.last = Some(Announced { words, at: cx.mark(rt), settled: true });
            self.maybe_announced = false;
            self.deliver(size, cx);
        }
        let Some(last) = self.last.as_mut().filter(|last| !last.settled) else { return };
        let reset = words == BLANK && before.is_some_and(|before| before != BLANK);
        last.settled = words == last.words || reset;
        if !last.settled && cx.overdue(rt, last.at, 1) {
            last.settled = true;
            let [[size, control], [due_size, due_control]] = [words, last.words];
            let detail = format_args!("27T shows {size:04X} {control:04X}, not {due_size:04X} {due_control:04X}");
            cx.violation(Rule::TcConfirmation, rt, detail);
        }
    }

    /// At the end of a subframe, before the next one's data can hide that a descriptor never came.
    pub fn close(&mut self, cx: &mut Context<'_>) {
        if let Some(mark) = self.unannounced.take_if(|mark| cx.now() + 1 >= mark.subframe + DESCRIPTOR_SUBFRAMES)
            && cx.calm(self.rt, mark)
        {
            cx.violation(Rule::TcUnannounced, self.rt, "no descriptor has followed the data of the last TC subframe");
        }
    }
}
