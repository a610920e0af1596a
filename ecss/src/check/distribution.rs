//! The blocks that go to one terminal (8.6.1).

use std::collections::VecDeque;

use lib1553::RtAddress;

use super::block::{Fit, Pieces};
use super::context::{Context, Mark, TURN};
use super::control::Control;
use super::{Note, PacketKind, Rule};

/// More DTDs than there are counts cannot be told apart.
const KEPT_DESCRIPTORS: usize = u8::MAX as usize;

/// The last DTD that announced something.
#[derive(Debug, Clone, Copy)]
struct Sent {
    dtd: Control,
    mark: Mark,
    /// Whether the DTD is known to have arrived.
    has_arrived: bool,
    /// Whether the observer has all octets of the block.
    is_whole: bool,
    /// Whether its DTD or one of its messages had a bus error, so that only a DTC can vouch for it.
    is_doubtful: bool,
    /// Whether the controller left words out.
    is_short: bool,
    /// Whether it has yet to be counted as delivered, failed or lost.
    is_pending: bool,
    /// Whether the DTC has been read when it was due, or has shown it.
    is_read: bool,
    /// Whether a DTC has shown it, or has been reported for not doing so.
    is_answered: bool,
}

#[derive(Debug)]
pub(super) struct Distribution {
    rt: RtAddress,
    /// The data messages of this frame since its last DTD.
    pieces: Pieces,
    sent: Option<Sent>,
    /// The octets of that block.
    octets: Vec<u8>,
    /// The DTDs that the DTC can show: the one that it showed last, and all later ones.
    candidates: VecDeque<Control>,
    /// When it showed that one.
    shown: Option<Mark>,
    last_dtc: Option<Control>,
    /// Whether the terminal has confirmed a flat block, and a deep one.
    modes: [bool; 2],
}

impl Distribution {
    pub fn new(rt: RtAddress) -> Self {
        Self {
            rt,
            pieces: Pieces::default(),
            sent: None,
            octets: Vec::new(),
            candidates: VecDeque::new(),
            shown: None,
            last_dtc: None,
            modes: [false; 2],
        }
    }

    pub fn open_frame(&mut self) {
        self.pieces.clear();
    }

    /// A message with a bus error is kept too: the error may have been in the terminal's answer.
    pub fn data(&mut self, subaddress: u8, data: &[u16], has_arrived: bool) {
        self.pieces.add(subaddress, data, has_arrived);
    }

    pub fn descriptor(&mut self, dtd: Control, has_arrived: bool, cx: &mut Context<'_>) {
        let same_count = self.sent.filter(|sent| !dtd.is_reset() && sent.dtd.count() == dtd.count());
        let has_data = self.pieces.count(dtd) > 0;
        let is_blank = !dtd.is_reset() && !dtd.is_deep() && !dtd.has_size();
        match same_count {
            _ if !has_data && (is_blank || same_count.is_some_and(|sent| sent.has_arrived)) => {
                cx.note(Note::IdleDescriptor);
            }
            Some(sent) if sent.has_arrived && !sent.dtd.is_reset() => self.repeat(sent, dtd, has_arrived, cx),
            _ => self.announce(dtd, has_arrived, cx),
        }
        self.pieces.clear();
    }

    /// A block under the count of the last, which the terminal ignores.
    fn repeat(&mut self, sent: Sent, dtd: Control, has_arrived: bool, cx: &mut Context<'_>) {
        if !has_arrived {
            return;
        }
        let can_compare = sent.is_whole && self.pieces.fit(dtd).is_whole() && self.pieces.have_arrived(dtd);
        let is_other = dtd != sent.dtd || (can_compare && !self.has_same_octets(dtd));
        let totals = &mut cx.unit(self.rt).tc;
        totals.lost += u64::from(is_other);
        totals.repeats += u64::from(!is_other);
        if cx.is_calm(self.rt, sent.mark) {
            cx.violation(Rule::DtdCount, self.rt, format_args!("count {} is used for a second block", dtd.count()));
        }
    }

    fn announce(&mut self, dtd: Control, has_arrived: bool, cx: &mut Context<'_>) {
        let fit = (!dtd.is_reset() && dtd.misfit().is_none()).then(|| self.pieces.fit(dtd));
        let is_frame_calm = cx.is_calm(self.rt, cx.shared.opened);
        if has_arrived {
            dtd.check_request(Rule::DtdFormat, self.rt, cx);
            self.check_sequence(dtd, cx);
            self.check_messages(dtd, fit.filter(|_| is_frame_calm), cx);
        }
        let first_try = self.sent.filter(|&sent| self.is_second_try(sent, dtd));
        let is_whole = fit.is_some_and(Fit::is_whole);
        let is_intact = is_whole && self.pieces.have_arrived(dtd);
        let keeps_first_try = !is_intact && first_try.is_some_and(|sent| sent.is_whole && sent.dtd == dtd);
        match first_try {
            Some(_) => cx.unit(self.rt).tc.repeats += 1,
            None => self.settle(cx),
        }
        if !keeps_first_try {
            self.octets.clear();
            self.octets.extend(self.pieces.octets(dtd));
        }
        self.sent = Some(Sent {
            dtd,
            mark: cx.now(),
            has_arrived,
            is_whole: is_whole || keeps_first_try,
            is_doubtful: !(is_intact && has_arrived),
            is_short: is_frame_calm && first_try.is_none() && fit.is_some_and(|fit| !fit.is_whole()),
            is_pending: !dtd.is_reset(),
            is_read: false,
            is_answered: false,
        });
        if self.candidates.len() == KEPT_DESCRIPTORS {
            self.candidates.pop_front();
            self.shown = None;
        }
        self.candidates.push_back(dtd);
        if has_arrived && !dtd.is_verified() {
            self.settle(cx);
        }
    }

    /// After a bus error in a DTD, a controller may send the block again under the same count.
    fn is_second_try(&self, first: Sent, dtd: Control) -> bool {
        // The count may be the very thing that was damaged, and the octets may have been too.
        let follows_dtc = self.last_dtc.is_some_and(|dtc| dtc.next_count() == dtd.count());
        let is_verified_again = || dtd.is_verified() && (follows_dtc || self.has_same_octets(dtd));
        first.is_pending && !first.has_arrived && (first.dtd.count() == dtd.count() || is_verified_again())
    }

    /// Whether the messages before `dtd` hold the last block.
    fn has_same_octets(&self, dtd: Control) -> bool {
        self.pieces.octets(dtd).eq(self.octets.iter().copied())
    }

    fn check_sequence(&self, dtd: Control, cx: &mut Context<'_>) {
        if dtd.is_reset() {
            return;
        }
        let Some(last) = self.sent.filter(|sent| sent.has_arrived && cx.is_calm(self.rt, sent.mark)) else { return };
        let (count, due) = (dtd.count(), last.dtd.next_count());
        if count == 0 && last.dtd.count() == u8::MAX {
            cx.note(Note::CountZero);
        } else if count != due {
            cx.violation(Rule::DtdCount, self.rt, format_args!("count {count} where {due} was due"));
        }
        if last.dtd.is_verified() && !last.dtd.is_reset() && !last.is_read {
            cx.violation(Rule::DtcUnread, self.rt, format_args!("the DTC of {} was not read when due", last.dtd));
        }
    }

    fn check_messages(&self, dtd: Control, fit: Option<Fit>, cx: &mut Context<'_>) {
        if let Some(fault) = fit.and_then(|fit| fit.fault(dtd)) {
            cx.violation(Rule::DistributionMessages, self.rt, fault);
        } else if fit == Some(Fit::Padded) {
            cx.note(Note::PaddedMessage);
        }
    }

    /// A Verified Length block with a bus error is not lost just because the observation ends before its DTC.
    pub fn finish(&mut self, cx: &mut Context<'_>) {
        if !self.sent.is_some_and(|sent| sent.is_doubtful && sent.dtd.is_verified()) {
            self.settle(cx);
        }
    }

    /// Counts the last block, if no DTC has said what became of it.
    fn settle(&mut self, cx: &mut Context<'_>) {
        let Some(sent) = self.sent.as_mut().filter(|sent| sent.is_pending) else { return };
        sent.is_pending = false;
        if sent.is_doubtful {
            cx.unit(self.rt).tc.lost += 1;
        } else {
            cx.deliver(PacketKind::Tc, self.rt, &self.octets);
        }
    }

    pub fn confirmation(&mut self, dtc: Control, cx: &mut Context<'_>) {
        let before = self.last_dtc.replace(dtc);
        match self.candidates.iter().position(|&dtd| dtc.answers(dtd)) {
            Some(index) => {
                self.candidates.drain(..index);
                self.shown = Some(cx.now());
            }
            // The terminal itself has been reset.
            None if dtc.is_reset() && before != Some(dtc) => cx.disturb(self.rt),
            None if before != Some(dtc) && self.shown.is_some_and(|mark| cx.is_calm(self.rt, mark)) => {
                cx.violation(Rule::DtcCopy, self.rt, format_args!("the DTC {dtc} answers no DTD"));
                if let Some(sent) = &mut self.sent {
                    sent.is_answered = true;
                }
            }
            None => {}
        }
        let Some(mut sent) = self.sent else { return };
        sent.is_read |= cx.frames_since(sent.mark) >= TURN;
        if dtc.answers(sent.dtd) {
            self.confirm(&mut sent, dtc, cx);
        } else if self.is_answer_overdue(sent, cx) {
            sent.is_answered = true;
            let frames = cx.frames_since(sent.mark);
            let detail = format_args!("the DTC is {dtc}, {frames} frames after the DTD {}", sent.dtd);
            cx.violation(Rule::DtcMissing, self.rt, detail);
        }
        self.sent = Some(sent);
    }

    fn is_answer_overdue(&self, sent: Sent, cx: &Context<'_>) -> bool {
        // A terminal ignores a block that fits nowhere, or whose mode it lacks.
        let mode = usize::from(sent.dtd.is_deep());
        let may_lack_mode = !self.modes[mode] && self.modes.contains(&true);
        let may_ignore = !sent.dtd.is_reset() && (may_lack_mode || sent.dtd.misfit().is_some());
        sent.has_arrived && !sent.is_answered && !may_ignore && cx.is_overdue(self.rt, sent.mark, TURN)
    }

    fn confirm(&mut self, sent: &mut Sent, dtc: Control, cx: &mut Context<'_>) {
        let is_verified = sent.dtd.is_verified() && !sent.dtd.is_reset();
        if !sent.is_answered && dtc.has_error() && !is_verified {
            cx.violation(
                Rule::DtcError,
                self.rt,
                format_args!("the DTC {dtc} has Error, and nothing was to be verified"),
            );
        } else if !sent.is_answered && !dtc.has_error() && is_verified && sent.is_short {
            cx.violation(Rule::DtcError, self.rt, format_args!("the DTC {dtc} confirms a block that was short"));
        }
        self.modes[usize::from(dtc.is_deep())] |= !dtc.is_reset();
        sent.has_arrived = true;
        sent.is_read = true;
        sent.is_answered = true;
        if !std::mem::take(&mut sent.is_pending) {
            return;
        }
        if is_verified && dtc.has_error() {
            cx.unit(self.rt).tc.failed += 1;
            if !sent.is_doubtful {
                cx.note(Note::UnexplainedError);
            }
        } else if is_verified && sent.is_whole {
            cx.deliver(PacketKind::Tc, self.rt, &self.octets);
        } else {
            cx.unit(self.rt).tc.lost += 1;
        }
    }
}
