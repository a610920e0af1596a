//! The TM handshakes of one terminal (4.6.2 to 4.6.5, and RAL's simplified one).

use std::hash::{DefaultHasher, Hash, Hasher};

use lib1553::RtAddress;
use mil1553_ccsds::words;

use super::context::{Context, Mark};
use super::traffic::{FULL, count, describe, packet_octets, size_words};
use super::{PacketKind, Rule};

const MESSAGES: usize = 16;
// The second word of table 4.6.2-1.
pub(super) const EVENT_FLAGS: [u16; 2] = [0x8000, 0x4000];
const EVENTS: u16 = EVENT_FLAGS[0] | EVENT_FLAGS[1];
const BURST: u16 = 0x2000;
const FLOW: u16 = 0x1800;
const PENDING: u16 = 0x0800;
const FINISHED: u16 = 0x1800;
const RESERVED: u16 = 0x0700;
const AFTER_RESET: u8 = 0;
/// A controller that works ahead may pass over a subframe or two that it has given to a terminal.
const MAX_PASSED_OVER: u32 = 3;

/// A request for one packet, from the poll that first showed it.
#[derive(Debug, Clone, Copy)]
struct Request {
    /// Its words without the event flags.
    words: [u16; 2],
    size: usize,
    since: Mark,
    /// Whether it was seen to appear, so that all that has become of it is known.
    whole_story: bool,
    /// Whether its packet cannot have crossed the bus before the checker began to watch.
    follows_poll: bool,
    /// The start of the latest read without error.
    read: Option<Mark>,
    confirmed: Option<Mark>,
    /// Whether its packet has been handed over, or found faulty.
    settled: bool,
    /// Its terminal's subframes that have gone by since it was last read.
    passed_over: u32,
    /// Whether a missed deadline has been reported.
    reported: bool,
}

impl Request {
    fn count(&self) -> u8 {
        count(self.words[1])
    }

    fn burst(&self) -> bool {
        self.words[1] & BURST != 0
    }

    /// Whether reading it twice, or confirming it blindly, would be a fault.
    fn is_nominal(&self, cx: &Context<'_>) -> bool {
        !self.burst() && !cx.shared.options.simplified()
    }
}

/// The data messages of the current subframe.
#[derive(Debug)]
struct Read {
    data: [u16; MESSAGES * FULL],
    len: usize,
    /// The subframe's first message to this terminal's TM buffers, until the read has been judged.
    began: Option<Mark>,
    /// Whether `data` has every word so far.
    intact: bool,
}

#[derive(Debug)]
pub(super) struct Telemetry {
    rt: RtAddress,
    /// The last poll, and the count that it showed.
    polled: Option<(Mark, u8)>,
    /// What the last poll asked for, and the request before that.
    current: Option<Request>,
    previous: Option<Request>,
    read: Read,
    last_read_subframe: Option<u64>,
    last_packet: Option<u64>,
    /// A packet of the wrong length is a fault, unless the next poll shows that its terminal was reset.
    wrong_length: Option<(Option<usize>, usize)>,
}

impl Telemetry {
    pub fn new(rt: RtAddress) -> Self {
        let read = Read { data: [0; MESSAGES * FULL], len: 0, began: None, intact: false };
        Self {
            rt,
            polled: None,
            current: None,
            previous: None,
            read,
            last_read_subframe: None,
            last_packet: None,
            wrong_length: None,
        }
    }

    /// A poll of 10T. Returns whether the terminal may have been reset since the last one.
    pub fn request(&mut self, [size, control]: [u16; 2], cx: &mut Context<'_>) -> bool {
        let simplified = cx.shared.options.simplified();
        if !simplified {
            self.finish_read(cx);
        }
        let (rt, found) = (self.rt, count(control));
        // The test bed's description sets the flow control for an event alone, too.
        let idle = size == 0 && (control & (BURST | FLOW) == 0 || (control & FLOW == PENDING && control & EVENTS != 0));
        let pending = if control & FLOW == PENDING { size_words(size) } else { None };
        if control & RESERVED != 0 || !(idle || pending.is_some()) {
            cx.violation(Rule::TmRequest, rt, format_args!("the request is {size:04X} {control:04X}"));
            // What the controller makes of it is anyone's guess.
            cx.disturb(Some(rt));
            return false;
        }
        let maybe_reset = found == AFTER_RESET;
        if let Some((octets, words)) = self.wrong_length.take()
            && !maybe_reset
        {
            cx.violation(Rule::TmLength, rt, format_args!("{} was requested as {words} words", describe(octets)));
        }
        let words = [size, control & !EVENTS];
        let last = self.polled.replace((cx.mark(rt), found));
        let calm = last.is_some_and(|(mark, _)| cx.calm(rt, mark));
        match &mut self.current {
            Some(request) if request.words == words => {
                if !maybe_reset && !request.reported && request.confirmed.is_some_and(|mark| cx.overdue(rt, mark, 0)) {
                    request.reported = true;
                    cx.violation(
                        Rule::TmStale,
                        rt,
                        format_args!("packet {found} is still requested after its confirmation"),
                    );
                }
            }
            _ => {
                self.retire(maybe_reset, cx);
                if let Some((_, before)) = last
                    && !maybe_reset
                {
                    // Counts that no poll showed belong to packets that nobody can have put together.
                    let steps = if found >= before { found - before } else { u8::MAX - before + found };
                    cx.totals(rt).tm_lost += u64::from(steps.saturating_sub(pending.is_some().into()));
                }
                if let Some((_, before)) = last
                    && calm
                    && !maybe_reset
                {
                    let expected = if pending.is_some() { before % u8::MAX + 1 } else { before };
                    if found != expected {
                        cx.violation(
                            Rule::TmCount,
                            rt,
                            format_args!("count {found} after {before}, where {expected} was due"),
                        );
                    }
                }
                self.current = pending.map(|size| Request {
                    words,
                    size,
                    since: cx.mark(rt),
                    whole_story: calm,
                    follows_poll: last.is_some(),
                    read: None,
                    confirmed: None,
                    settled: false,
                    passed_over: 0,
                    reported: false,
                });
            }
        }
        if simplified {
            self.finish_read(cx);
        }
        maybe_reset
    }

    /// The terminal no longer asks for the current packet.
    fn retire(&mut self, maybe_reset: bool, cx: &mut Context<'_>) {
        let Some(request) = self.current.take() else { return };
        cx.totals(self.rt).tm_lost += u64::from(!request.settled && request.follows_poll);
        if request.is_nominal(cx) && request.confirmed.is_none() && !maybe_reset && cx.calm(self.rt, request.since) {
            let detail = format_args!("the request for packet {} changed before any confirmation", request.count());
            cx.violation(Rule::TmWithdrawn, self.rt, detail);
        }
        self.previous = Some(request);
    }

    /// Whether a message to the TM buffers would be the first of this subframe.
    pub fn begins_read(&self, cx: &Context<'_>) -> bool {
        self.last_read_subframe != Some(cx.now())
    }

    /// A message from 11T + `index`; `None` if it failed.
    pub fn data(&mut self, index: usize, data: Option<&[u16]>, cx: &mut Context<'_>) {
        let rt = self.rt;
        if self.begins_read(cx) {
            let last = self.last_read_subframe.replace(cx.now());
            self.read.len = 0;
            self.read.began = Some(cx.mark(rt));
            self.read.intact = true;
            if data.is_some() {
                self.check_occasion(last, cx);
            }
        }
        let read = &mut self.read;
        match data {
            Some(data) if read.intact && read.began.is_some() && read.len == index * FULL => {
                read.data[read.len..][..data.len()].copy_from_slice(data);
                read.len += data.len();
            }
            Some(_) if read.intact => {
                read.intact = false;
                // The message before it may have been damaged beyond recognition.
                if !cx.shared.damaged_subframe {
                    let detail = format_args!("{}T is read after {} words", index + 11, read.len);
                    cx.violation(Rule::TmMessages, rt, detail);
                }
                cx.disturb(Some(rt));
            }
            _ => read.intact = false,
        }
    }

    /// Whether the controller had reason to start reading.
    fn check_occasion(&mut self, last_read: Option<u64>, cx: &mut Context<'_>) {
        let (rt, now) = (self.rt, cx.now());
        // In burst mode the reads are queued before the poll that would call them off.
        let nominal = self.current.or(self.previous).is_none_or(|request| !request.burst());
        if !nominal || cx.shared.options.simplified() {
            return;
        }
        let Some((polled, found)) = self.polled else { return };
        if last_read.is_some_and(|last| last + 1 == now) {
            cx.violation(Rule::TmSpacing, rt, "TM is read in two subframes in a row");
        }
        let reset = found == AFTER_RESET && self.previous.is_some();
        match self.current {
            Some(request) if request.confirmed.is_some() && found != AFTER_RESET => {
                cx.violation(Rule::TmDuplicate, rt, format_args!("packet {found} is read after its confirmation"));
            }
            Some(request) if request.since.subframe < now || !request.whole_story => {}
            _ if reset || !cx.calm(rt, polled) => {}
            _ => cx.violation(Rule::TmUnrequested, rt, "TM is read with no request from an earlier subframe"),
        }
    }

    /// Judges the data messages, now that something else has followed them.
    fn finish_read(&mut self, cx: &mut Context<'_>) {
        let Some(began) = self.read.began.take() else { return };
        let (Some(request), Some((polled, _))) = (&mut self.current, self.polled) else { return };
        request.passed_over = 0;
        let (rt, data, nominal) = (self.rt, &self.read.data[..self.read.len], request.is_nominal(cx));
        // Outside nominal mode, damage past the end of the packet does it no harm.
        if !self.read.intact && (nominal || data.len() < request.size) {
            return;
        }
        // Without the last poll, the data may belong to a request that was never seen.
        let certain = cx.calm(rt, polled) && cx.calm(rt, began);
        let due = if nominal { request.size } else { MESSAGES * FULL };
        if data.len() < due && certain && self.read.intact {
            cx.violation(Rule::TmMessages, rt, format_args!("{} words are read where {due} were due", data.len()));
        }
        // A terminal that is late in burst mode has no packet in its buffers yet.
        let unloaded = !nominal && data.iter().take(FULL).all(|&word| word == 0);
        if unloaded {
            return;
        }
        let Some(packet) = data.get(..request.size) else { return };
        request.read = Some(began);
        let octets = packet_octets(packet);
        if octets.map(words::count) != Some(request.size) {
            if certain && !request.settled {
                request.settled = true;
                self.wrong_length = Some((octets, request.size));
            }
            return;
        }
        let mut hasher = DefaultHasher::new();
        packet.hash(&mut hasher);
        let same = self.last_packet == Some(hasher.finish());
        // Count 0 comes again after every reset, so there only the content tells a repeat.
        let repeat = if request.count() == AFTER_RESET { same } else { request.settled };
        if repeat {
            cx.totals(rt).repeats += 1;
        } else {
            self.last_packet = Some(hasher.finish());
            cx.packet(PacketKind::Tm, Some(rt), packet);
        }
        request.settled = true;
    }

    /// A write to 10R.
    pub fn confirmation(&mut self, words: [u16; 2], cx: &mut Context<'_>) {
        let (rt, [size, control]) = (self.rt, words);
        if cx.shared.options.simplified() {
            return cx.violation(Rule::TmConfirmation, rt, "the simplified handshake has no confirmation");
        }
        self.finish_read(cx);
        let echoes = |request: &&mut Request| [request.words[0], request.words[1] | FINISHED] == words;
        if let Some(request) = self.current.iter_mut().chain(&mut self.previous).find(echoes) {
            let known = request.whole_story && request.confirmed.is_none() && request.read.is_none();
            if known && !request.burst() {
                let detail = format_args!("packet {} is confirmed but was never read whole", request.count());
                cx.violation(Rule::TmConfirmedUnread, rt, detail);
            }
            request.confirmed.get_or_insert(cx.mark(rt));
            return;
        }
        let well_formed = size_words(size).is_some() && control & (EVENTS | FLOW | RESERVED) == FINISHED;
        let unseen_request = self.current.is_none_or(|request| !request.whole_story) && self.previous.is_none();
        if !well_formed || !(unseen_request || self.polled.is_some_and(|(mark, _)| !cx.calm(rt, mark))) {
            cx.violation(Rule::TmConfirmation, rt, format_args!("{size:04X} {control:04X} confirms no request"));
            cx.disturb(Some(rt));
        }
    }

    /// At the end of a subframe, which was this terminal's if `owned`.
    pub fn close(&mut self, owned: bool, cx: &mut Context<'_>) {
        let rt = self.rt;
        if cx.shared.options.simplified() {
            if self.read.began.take().is_some_and(|began| self.read.intact && cx.calm(rt, began)) {
                cx.violation(Rule::TmMessages, rt, "no poll of 10T follows the data that it should describe");
            }
        } else {
            self.finish_read(cx);
        }
        let unread = self.begins_read(cx);
        let Some(request) = self.current.as_mut().filter(|request| !request.reported && request.confirmed.is_none())
        else {
            return;
        };
        request.passed_over += u32::from(owned && unread);
        let found = request.count();
        if request.is_nominal(cx) && request.read.is_some_and(|mark| cx.overdue(rt, mark, 0)) {
            request.reported = true;
            cx.violation(Rule::TmUnconfirmed, rt, format_args!("packet {found} was read but not confirmed"));
        } else if request.passed_over > MAX_PASSED_OVER && !request.settled && cx.overdue(rt, request.since, 1) {
            request.reported = true;
            let detail = format_args!("packet {found} has waited through {} of its subframes", request.passed_over);
            cx.violation(Rule::TmUnserved, rt, detail);
        }
    }
}
