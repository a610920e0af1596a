//! Resets of one terminal's acquisition: ordered on 1R, asked for in an ATR, and granted in an ATC.

use lib1553::RtAddress;

use crate::check::Rule;
use crate::check::context::{Context, Mark, TURN};
use crate::check::control::Control;

#[derive(Debug)]
pub(super) struct Resets {
    rt: RtAddress,
    last_order: Option<Mark>,
    /// The first order that the terminal has not yet followed.
    open_order: Option<Mark>,
    /// The first poll that found a request which has not yet been granted.
    open_request: Option<Mark>,
    last_grant: Option<Mark>,
}

impl Resets {
    pub fn new(rt: RtAddress) -> Self {
        Self { rt, last_order: None, open_order: None, open_request: None, last_grant: None }
    }

    /// Whether the terminal may not have looked at the last grant yet.
    fn is_grant_fresh(&self, cx: &Context<'_>) -> bool {
        self.last_grant.is_some_and(|mark| !cx.has_passed(mark, TURN))
    }

    pub fn order(&mut self, cx: &Context<'_>) {
        self.last_order = Some(cx.now());
        // A controller that starts again has forgotten what it owed.
        self.open_request = None;
        if !self.is_grant_fresh(cx) {
            self.open_order.get_or_insert(cx.now());
        }
    }

    pub fn poll(&mut self, atr: Control, cx: &mut Context<'_>) {
        if self.last_order.take().is_some_and(|mark| cx.is_calm(self.rt, mark) && cx.frames_since(mark) < TURN) {
            cx.violation(Rule::PollEarly, self.rt, "the ATR is read before the second frame after the order to reset");
        }
        if atr.is_reset() {
            self.open_order = None;
            if !self.is_grant_fresh(cx) {
                self.open_request.get_or_insert(cx.now());
            }
            return;
        }
        self.open_request = None;
        if let Some(mark) = self.open_order.take_if(|mark| cx.has_passed(*mark, TURN))
            && cx.is_calm(self.rt, mark)
        {
            let detail = format_args!("the ATR is {atr}, {} frames after the order to reset", cx.frames_since(mark));
            cx.violation(Rule::ResetIgnored, self.rt, detail);
        }
    }

    pub fn grant(&mut self, atc: Control, cx: &mut Context<'_>) {
        if atc.has_error() {
            cx.violation(Rule::AtcError, self.rt, format_args!("the ATC {atc} grants a reset with Error"));
        }
        self.open_order = None;
        self.open_request = None;
        self.last_grant = Some(cx.now());
    }

    pub fn check_deadline(&mut self, cx: &mut Context<'_>) {
        self.open_request.take_if(|mark| !cx.is_calm(self.rt, *mark));
        if let Some(mark) = self.open_request.take_if(|mark| cx.is_message_overdue(self.rt, *mark, TURN + 1)) {
            let detail = format_args!("the request for a reset has had no ATC for {} frames", cx.frames_since(mark));
            cx.violation(Rule::AtcMissing, self.rt, detail);
        }
    }
}
