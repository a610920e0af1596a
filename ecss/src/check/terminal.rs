//! Takes the messages of one terminal to the services that they belong to.

use lib1553::RtAddress;

use super::acquisition::Acquisition;
use super::context::{Context, Mark, TURN};
use super::control::Control;
use super::distribution::Distribution;
use super::echo::Echo;
use super::management::{self, Health};
use super::traffic::{FULL, Seen, Traffic};
use super::{Note, Rule};

const TRANSMIT_VECTOR_WORD: u8 = 16;
const SERVICE_REQUEST: u16 = 0x0100;
/// In word 1 of 1R.
const RESET_ACQUISITION: u16 = 0x0001;
/// The words of 29T that repeat the time message.
const TIME_WORDS: usize = 5;

#[derive(Debug)]
pub(super) struct Terminal {
    rt: RtAddress,
    /// A profile may say that it lacks one of these services, which frees their subaddresses (6.4a).
    acquisition: Option<Acquisition>,
    distribution: Option<Distribution>,
    health: Health,
    time: Echo,
    wrap_around: Echo,
    /// Since when its status words have been without a service request that is still to be served.
    content_since: Option<Mark>,
    has_asked_for_service: bool,
}

impl Terminal {
    pub fn new(rt: RtAddress, cx: &Context<'_>) -> Self {
        let listed = cx.profile().and_then(|profile| profile.terminal(rt));
        Self {
            rt,
            acquisition: listed.is_none_or(|listed| listed.acquisition.is_some()).then(|| Acquisition::new(rt)),
            distribution: listed.is_none_or(|listed| listed.distribution.is_some()).then(|| Distribution::new(rt)),
            health: Health::default(),
            time: Echo::new(Rule::TimeEcho, TURN, TIME_WORDS),
            wrap_around: Echo::new(Rule::WrapAround, 0, 0),
            content_since: None,
            has_asked_for_service: false,
        }
    }

    pub fn open_frame(&mut self, cx: &mut Context<'_>) {
        if let Some(distribution) = &mut self.distribution {
            distribution.open_frame();
        }
        if let Some(acquisition) = &mut self.acquisition {
            acquisition.open_frame(cx);
        }
    }

    /// Counts the blocks whose confirmation will not be seen.
    pub fn finish(&mut self, cx: &mut Context<'_>) {
        if let Some(distribution) = &mut self.distribution {
            distribution.finish(cx);
        }
        if let Some(acquisition) = &mut self.acquisition {
            acquisition.finish(cx);
        }
    }

    /// A message to this terminal, or to all.
    pub fn message(&mut self, seen: &Seen<'_>, cx: &mut Context<'_>) {
        if seen.has_arrived() {
            self.manage(seen, cx);
        }
        if seen.rt.is_some() {
            self.distribute(seen, cx);
            self.acquire(seen, cx);
        }
    }

    fn manage(&mut self, seen: &Seen<'_>, cx: &mut Context<'_>) {
        let rt = self.rt;
        match (seen.traffic, seen.data) {
            (Traffic::Time, data) => self.time.write(data, cx),
            (Traffic::TimeEcho, data) => self.time.read(rt, data, cx),
            (Traffic::WrapWrite, data) => self.wrap_around.write(data, cx),
            (Traffic::WrapRead, data) => self.wrap_around.read(rt, data, cx),
            (Traffic::Health, [flags, rest @ ..]) => {
                self.health.read(rt, *flags, cx);
                if let Some(&number) = rest.first() {
                    management::check_frame_number(rt, number, cx);
                }
            }
            (Traffic::Configuration, [flags, rest @ ..]) => {
                self.health.clear(*flags);
                if rest.first().is_some_and(|services| services & RESET_ACQUISITION != 0)
                    && let Some(acquisition) = &mut self.acquisition
                {
                    acquisition.order_reset(cx);
                }
            }
            _ => {}
        }
        if let Some(status) = seen.status {
            self.follow_service_request(seen.traffic, status, cx);
        }
    }

    fn follow_service_request(&mut self, traffic: Traffic, status: u16, cx: &mut Context<'_>) {
        self.has_asked_for_service |= status & SERVICE_REQUEST != 0;
        if traffic == Traffic::Mode(TRANSMIT_VECTOR_WORD) {
            let was_asked = std::mem::take(&mut self.has_asked_for_service);
            let is_known = self.content_since.take().is_some_and(|mark| cx.is_calm(self.rt, mark));
            if !was_asked && is_known && cx.has_settled(self.rt, TURN) {
                cx.violation(Rule::VectorWord, self.rt, "no status word before it had a service request");
            }
        } else {
            self.content_since.get_or_insert(cx.now());
        }
    }

    fn distribute(&mut self, seen: &Seen<'_>, cx: &mut Context<'_>) {
        let Some(distribution) = &mut self.distribution else { return };
        match seen.traffic {
            Traffic::Write(subaddress) => distribution.data(subaddress, seen.data, seen.has_arrived()),
            Traffic::Dtd => {
                if let Some(dtd) = control_words(seen, cx) {
                    distribution.descriptor(dtd, seen.has_arrived(), cx);
                }
            }
            Traffic::Dtc if seen.has_arrived() => {
                if let Some(dtc) = control_words(seen, cx) {
                    distribution.confirmation(dtc, cx);
                }
            }
            _ => {}
        }
    }

    fn acquire(&mut self, seen: &Seen<'_>, cx: &mut Context<'_>) {
        let Some(acquisition) = &mut self.acquisition else { return };
        match seen.traffic {
            Traffic::Read(_) => acquisition.data(seen, cx),
            Traffic::Atr if seen.has_arrived() => {
                if let Some(atr) = control_words(seen, cx) {
                    acquisition.poll(atr, cx);
                }
            }
            Traffic::Atc if seen.has_arrived() => {
                if let Some(atc) = control_words(seen, cx) {
                    acquisition.confirmation(atc, cx);
                }
            }
            Traffic::Atc => {
                if let Some(atc) = control_words(seen, cx) {
                    acquisition.failed_confirmation(atc);
                }
            }
            _ => {}
        }
    }
}

fn control_words(seen: &Seen<'_>, cx: &mut Context<'_>) -> Option<Control> {
    match seen.data.len() {
        Control::WORDS => {}
        // It may be a data message whose subaddress was damaged.
        _ if !seen.has_arrived() => return None,
        FULL => cx.note(Note::PaddedMessage),
        words => {
            cx.violation(
                Rule::ControlMessage,
                seen.rt,
                format_args!("command {:04X} moves {words} words", seen.command),
            );
            cx.disturb(seen.rt);
        }
    }
    seen.data.first_chunk().map(|&[size, control]| Control(size, control))
}
