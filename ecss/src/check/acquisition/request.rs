//! One block of an acquisition, from its ATR to its ATC.

use lib1553::RtAddress;

use crate::check::block::{self, Fit, Pieces};
use crate::check::context::{Context, Mark, TURN};
use crate::check::control::Control;
use crate::check::traffic::Seen;
use crate::check::{Note, PacketKind, Rule};

/// The frames from a poll to the ATC of a Verified Length block, both counted.
pub(super) const LONGEST_TRANSFER: u64 = 2 * TURN + 1;

#[derive(Debug, Clone, Copy)]
struct State {
    atr: Control,
    /// The first poll that was seen to find it.
    polled: Mark,
    /// Whether no earlier poll can have found it.
    is_fresh: bool,
    /// The first and the last message of the latest reading.
    reading: Option<(Mark, Mark)>,
    /// Whether the terminal failed to serve a message of that reading, which the controller cannot have overlooked.
    was_refused: bool,
    /// Whether an ATC that had a bus error showed Error.
    may_have_failed: bool,
    confirmed: Option<Mark>,
    /// Whether the controller owes nothing more for it, or has been reported.
    is_excused: bool,
}

#[derive(Debug)]
pub(super) struct Request {
    rt: RtAddress,
    state: Option<State>,
    pieces: Pieces,
    /// Room to put the block together.
    octets: Vec<u8>,
}

impl State {
    /// The frames from the reading until the ATC is late.
    fn deadline(&self) -> u64 {
        if self.atr.is_verified() { TURN + 1 } else { 1 }
    }
}

impl Request {
    pub fn new(rt: RtAddress) -> Self {
        Self { rt, state: None, pieces: Pieces::default(), octets: Vec::new() }
    }

    pub fn open(&mut self, atr: Control, is_fresh: bool, cx: &Context<'_>) {
        self.pieces.clear();
        let polled = cx.now();
        self.state = Some(State {
            atr,
            polled,
            is_fresh,
            reading: None,
            was_refused: false,
            may_have_failed: false,
            confirmed: None,
            is_excused: false,
        });
    }

    /// The ATR, if it has surely had no ATC.
    pub fn unconfirmed(&self, cx: &Context<'_>) -> Option<Control> {
        let is_open = |state: &State| state.is_fresh && state.confirmed.is_none() && cx.is_calm(self.rt, state.polled);
        self.state.filter(is_open).map(|state| state.atr)
    }

    pub fn is_answered_by(&self, atc: Control) -> bool {
        self.state.is_some_and(|state| atc.answers(state.atr))
    }

    pub fn excuse(&mut self) {
        if let Some(state) = &mut self.state {
            state.is_excused = true;
        }
    }

    pub fn expect_error(&mut self) {
        if let Some(state) = &mut self.state {
            state.may_have_failed = state.atr.is_verified();
        }
    }

    pub fn read(&mut self, seen: &Seen<'_>, cx: &mut Context<'_>) {
        let is_part = |state: &State| state.atr.misfit().is_none() && block::uses(state.atr, seen.subaddress);
        let Some(mut state) = self.state.filter(is_part) else { return };
        let is_first_in_frame = state.reading.is_none_or(|(_, last)| cx.frames_since(last) > 0);
        // A damaged command may have been meant for another subaddress, so it cannot end a reading.
        if seen.is_garbled() && is_first_in_frame && state.reading.is_some() {
            return;
        }
        if is_first_in_frame && !self.goes_on(state, cx) {
            self.start_reading(state, cx);
            state.reading = None;
            state.was_refused = false;
        }
        let first = state.reading.map_or(cx.now(), |(first, _)| first);
        state.reading = Some((first, cx.now()));
        if seen.has_arrived() {
            self.pieces.add(seen.subaddress, seen.data, true);
        } else {
            state.was_refused |= !seen.is_garbled();
        }
        self.state = Some(state);
    }

    /// Whether a reading from an earlier frame can be continued.
    fn goes_on(&self, state: State, cx: &Context<'_>) -> bool {
        let is_calm = state.reading.is_some_and(|(first, _)| cx.is_calm(self.rt, first));
        is_calm && state.confirmed.is_none() && self.pieces.count(state.atr) < block::messages_of(state.atr)
    }

    fn start_reading(&mut self, state: State, cx: &mut Context<'_>) {
        let atr = state.atr;
        if self.pieces.fit(atr).is_whole() {
            cx.unit(self.rt).tm.repeats += 1;
        }
        self.pieces.clear();
        if state.confirmed.is_some_and(|mark| cx.is_calm(self.rt, mark)) && !state.is_excused {
            cx.violation(Rule::AcquisitionRepeated, self.rt, format_args!("the block of {atr} is read after its ATC"));
        } else if state.is_fresh && cx.is_calm(self.rt, state.polled) && cx.frames_since(state.polled) < TURN {
            let detail = format_args!("the block of {atr} is read before the second frame after its poll");
            cx.violation(Rule::AcquisitionEarly, self.rt, detail);
        }
    }

    pub fn confirm(&mut self, atc: Control, cx: &mut Context<'_>) {
        let Some(state) = &mut self.state else { return };
        if state.confirmed.is_some() {
            return;
        }
        state.confirmed = Some(cx.now());
        let state = *state;
        let (atr, fit) = (state.atr, self.pieces.fit(state.atr));
        if atr.is_verified() && atc.has_error() {
            cx.unit(self.rt).tm.failed += 1;
            if fit.is_whole() {
                cx.note(Note::UnexplainedError);
            }
            return;
        }
        if atc.has_error() {
            cx.violation(Rule::AtcError, self.rt, format_args!("the ATC {atc} has Error for a Best Effort block"));
        } else if atr.is_verified() && state.was_refused && !fit.is_whole() {
            cx.violation(Rule::AtcError, self.rt, format_args!("the ATC {atc} confirms a block whose reading failed"));
        } else if fit == Fit::Padded {
            cx.note(Note::PaddedMessage);
        } else if let Some(fault) = fit.fault(atr)
            && state.is_fresh
            && cx.is_calm(self.rt, state.polled)
        {
            cx.violation(Rule::AcquisitionMessages, self.rt, fault);
        }
        self.count(state, cx);
    }

    /// Counts the block as delivered or lost. One from before the observation may be neither.
    fn count(&mut self, state: State, cx: &mut Context<'_>) {
        if self.pieces.fit(state.atr).is_whole() {
            self.octets.clear();
            self.octets.extend(self.pieces.octets(state.atr));
            cx.deliver(PacketKind::Tm, self.rt, &self.octets);
        } else if state.is_fresh || state.reading.is_some() {
            cx.unit(self.rt).tm.lost += 1;
        }
    }

    /// The end of a whole reading that still waits for its ATC, and the frames that it may wait.
    fn waiting(&self) -> Option<(Mark, u64)> {
        let state = self.state.filter(|state| state.confirmed.is_none() && !state.is_excused)?;
        let (_, last) = state.reading?;
        self.pieces.fit(state.atr).is_whole().then_some((last, state.deadline()))
    }

    fn report_missing(&mut self, read: Mark, cx: &mut Context<'_>) {
        let detail = format_args!("a block that was read has had no ATC for {} frames", cx.frames_since(read));
        cx.violation(Rule::AtcMissing, self.rt, detail);
        self.excuse();
    }

    pub fn check_deadline(&mut self, cx: &mut Context<'_>) {
        if let Some((read, frames)) = self.waiting()
            && cx.is_message_overdue(self.rt, read, frames)
        {
            self.report_missing(read, cx);
        }
    }

    /// Ends the request, since the terminal has replaced it, and gives its ATR.
    pub fn close(&mut self, cx: &mut Context<'_>) -> Option<Control> {
        if let Some((read, frames)) = self.waiting()
            && cx.is_overdue(self.rt, read, frames)
        {
            self.report_missing(read, cx);
        }
        let state = self.state.take()?;
        match state.confirmed {
            None if state.may_have_failed => cx.unit(self.rt).tm.failed += 1,
            None => self.count(state, cx),
            Some(_) => {}
        }
        Some(state.atr)
    }

    pub fn finish(&mut self, cx: &mut Context<'_>) {
        if let Some(state) = self.state.take()
            && state.confirmed.is_none()
            && self.pieces.fit(state.atr).is_whole()
        {
            self.count(state, cx);
        }
    }
}
