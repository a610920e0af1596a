//! The blocks that come from one terminal (8.6.2).

mod request;
mod reset;

use lib1553::RtAddress;

use self::request::Request;
use self::reset::Resets;
use super::Rule;
use super::context::{Context, Mark};
use super::control::Control;
use super::traffic::Seen;

#[derive(Debug)]
pub(super) struct Acquisition {
    rt: RtAddress,
    /// The last poll, and what it found.
    polled: Option<(Control, Mark)>,
    /// The last ATR that asked for a block or a reset.
    asked: Option<Control>,
    request: Request,
    /// The request before this one, whose ATC may come again.
    previous: Option<Control>,
    resets: Resets,
    /// Whether a reset was ordered or granted since the last request, and so may have come and gone between polls.
    may_have_restarted: bool,
}

impl Acquisition {
    pub fn new(rt: RtAddress) -> Self {
        Self {
            rt,
            polled: None,
            asked: None,
            request: Request::new(rt),
            previous: None,
            resets: Resets::new(rt),
            may_have_restarted: false,
        }
    }

    pub fn open_frame(&mut self, cx: &mut Context<'_>) {
        self.resets.check_deadline(cx);
        self.request.check_deadline(cx);
    }

    /// The order on 1R.
    pub fn order_reset(&mut self, cx: &mut Context<'_>) {
        self.resets.order(cx);
        self.request.excuse();
        self.may_have_restarted = true;
    }

    pub fn poll(&mut self, atr: Control, cx: &mut Context<'_>) {
        self.resets.poll(atr, cx);
        let last = self.polled.replace((atr, cx.now()));
        if last.is_some_and(|(before, _)| before == atr) {
            return;
        }
        let is_followed = last.is_some_and(|(_, mark)| cx.is_calm(self.rt, mark));
        if let Some(open) = self.request.unconfirmed(cx)
            && !atr.is_reset()
            && !self.may_have_restarted
        {
            cx.violation(Rule::AtrWithdrawn, self.rt, format_args!("the ATR {open} became {atr} without its ATC"));
        } else if is_followed && !atr.is_reset() && !is_idle(atr) {
            self.check_count(atr, cx);
        }
        self.previous = self.request.close(cx).or(self.previous);
        if is_idle(atr) {
            // Unless the polls were followed, a request may have been missed.
            self.asked = self.asked.filter(|_| is_followed);
            return;
        }
        atr.check_request(Rule::AtrFormat, self.rt, cx);
        let is_count_new = self.may_have_restarted || self.asked.is_none_or(|asked| asked.count() != atr.count());
        self.asked = Some(atr);
        if !atr.is_reset() {
            self.may_have_restarted = false;
            self.request.open(atr, is_followed && is_count_new, cx);
        }
    }

    fn check_count(&self, atr: Control, cx: &mut Context<'_>) {
        let Some(due) = self.asked.map(Control::next_count) else { return };
        let count = atr.count();
        if count != due && !(count == 1 && self.may_have_restarted) {
            cx.violation(Rule::AtrCount, self.rt, format_args!("count {count} where {due} was due"));
        }
    }

    pub fn data(&mut self, seen: &Seen<'_>, cx: &mut Context<'_>) {
        self.request.read(seen, cx);
    }

    pub fn confirmation(&mut self, atc: Control, cx: &mut Context<'_>) {
        if atc.is_reset() {
            self.resets.grant(atc, cx);
            self.request.excuse();
            self.may_have_restarted = true;
        } else if self.request.is_answered_by(atc) {
            self.request.confirm(atc, cx);
        } else if !self.previous.is_some_and(|previous| atc.answers(previous)) {
            self.stray_confirmation(atc, cx);
        }
    }

    /// An ATC with a bus error. It may have arrived all the same, and then it is the only word of a failed block.
    pub fn failed_confirmation(&mut self, atc: Control) {
        if atc.has_error() && self.request.is_answered_by(atc) {
            self.request.expect_error();
        }
    }

    fn stray_confirmation(&mut self, atc: Control, cx: &mut Context<'_>) {
        let Some((atr, mark)) = self.polled else { return };
        // At first it may answer a request from before the observation.
        let may_be_older = self.previous.is_none() && !cx.has_settled(self.rt, request::LONGEST_TRANSFER);
        if cx.is_calm(self.rt, mark) && !may_be_older && !atc.answers(atr) {
            cx.violation(Rule::AtcCopy, self.rt, format_args!("the ATC is {atc}, and the ATR {atr}"));
            self.request.excuse();
        }
    }

    /// Counts the last block, if it was read and the observation ends before its ATC.
    pub fn finish(&mut self, cx: &mut Context<'_>) {
        self.request.finish(cx);
    }
}

/// What a terminal shows when it has had nothing to send since its reset.
fn is_idle(atr: Control) -> bool {
    !atr.is_reset() && atr.count() == 0 && atr.0 == 0
}
