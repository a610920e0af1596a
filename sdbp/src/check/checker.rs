//! Takes each message to the rules that concern it.

use lib1553::{Message, MessageErrors, RtAddress};

use super::context::{Context, Shared, TERMINALS};
use super::framing::{Framing, MICROSECOND, Sync, nanoseconds};
use super::slots::{self, Slots};
use super::terminal::{Setting, Terminals};
use super::time::TimeBroadcasts;
use super::traffic::{Traffic, is_supported_mode_code};
use super::{BusErrorKind, Finding, Frame, Options, PacketKind, Place, Rule, Summary, Usage};
use crate::wire::{Slot, Subframe};

/// The period of a card's time tags.
const CARD_TICK: i128 = 64 * MICROSECOND;
/// Two years of subframes. A longer silence is counted as this, so that no counter can overflow.
const MAX_SILENCE: u64 = u32::MAX as u64;

/// Judges the messages of one bus, given in the order of their times.
#[derive(Debug)]
pub struct Checker {
    shared: Shared,
    /// `None` until the first sync, and again after a gap.
    locked: Option<Locked>,
    /// The time of the last message, and whether all times so far are whole ticks of a card apart.
    last_time: Option<i128>,
    coarse: bool,
}

/// What is known while the subframes are being followed.
#[derive(Debug)]
struct Locked {
    framing: Framing,
    slots: Slots,
    time: TimeBroadcasts,
    terminals: Terminals,
    /// Whether the current frame has been followed from its start.
    whole_frame: bool,
}

impl Checker {
    /// A checker that waits for its first sync.
    pub fn new(options: Options) -> Self {
        let shared = Shared {
            options,
            summary: Summary::new(),
            place: Place::default(),
            now: 0,
            frame: Frame::default(),
            disturbances: [0; TERMINALS],
            damaged_subframe: false,
        };
        Self { shared, locked: None, last_time: None, coarse: true }
    }

    /// The totals so far.
    pub fn summary(&self) -> &Summary {
        &self.shared.summary
    }

    /// Tells that the observer has lost messages. The checker starts afresh at the next sync.
    pub fn gap(&mut self) {
        self.shared.summary.gaps += 1;
        self.locked = None;
    }

    /// Judges the next message. A time that goes back is a [`gap`](Self::gap).
    pub fn observe(&mut self, message: &Message, mut found: impl FnMut(Finding<'_>)) {
        let time = nanoseconds(message.time);
        if let Some(last) = self.last_time.replace(time) {
            self.coarse &= (time - last) % CARD_TICK == 0;
            if time < last {
                self.gap();
            }
        }
        let resolution = self.shared.options.resolution.map_or(if self.coarse { CARD_TICK } else { 0 }, nanoseconds);
        let cx = &mut Context { shared: &mut self.shared, sink: &mut found };
        cx.shared.summary.messages += 1;
        cx.shared.place.time = message.time;

        let (error, parts) = (bus_error(message), message.parts());
        let sync = match (Traffic::of(parts.command), parts.data) {
            _ if error.is_some() => None,
            (Traffic::FrameSync, []) => Some(Sync { time, bus: message.bus, word: None }),
            (Traffic::SubframeSync, &[word]) => Some(Sync { time, bus: message.bus, word: Some(word) }),
            _ => None,
        };
        let Some(locked) = &mut self.locked else {
            cx.shared.place.subframe = None;
            cx.shared.place.slot = None;
            if let Some(sync) = sync {
                cx.shared.place.frame += u64::from(cx.shared.summary.subframes > 0);
                cx.shared.summary.subframes += 1;
                self.locked.insert(Locked::new(Framing::lock(sync), cx)).open(sync, cx);
            } else if let Some(kind) = error {
                cx.bus_error(kind, message.bus, addressed(message));
            }
            return;
        };
        locked.advance(locked.framing.subframes_until(time, sync.is_some(), resolution), sync, cx);
        match sync {
            Some(sync) => {
                cx.shared.place.slot = Some(Slot::SYNC);
                if !locked.framing.synchronise(sync, resolution, cx) {
                    *locked = Locked::new(locked.framing.clone(), cx);
                }
                locked.open(sync, cx);
            }
            None => locked.message(message, error, resolution, cx),
        }
    }

    /// Ends the observation, and with it the last subframe.
    pub fn finish(mut self, mut found: impl FnMut(Finding<'_>)) -> Summary {
        let cx = &mut Context { shared: &mut self.shared, sink: &mut found };
        if let Some(locked) = &mut self.locked {
            // The recording may have stopped in mid-subframe, so what is missing there proves nothing.
            cx.disturb(None);
            locked.terminals.close_subframe(None, cx);
            if locked.framing.subframe.next() == Subframe::FIRST {
                locked.close_frame(cx);
            }
        } else if cx.shared.summary.subframes == 0 && cx.shared.summary.messages > 0 {
            cx.violation(Rule::SyncMissing, None, "there is no sync at all: this is not SDBP");
        }
        self.shared.summary
    }
}

impl Locked {
    fn new(framing: Framing, cx: &mut Context<'_>) -> Self {
        cx.shared.frame = Frame::default();
        Self {
            whole_frame: framing.subframe == Subframe::FIRST,
            framing,
            slots: Slots::new(None),
            time: TimeBroadcasts::default(),
            terminals: Terminals::new(cx.now()),
        }
    }

    /// Moves on to the subframe of a message, which may be its `sync`.
    fn advance(&mut self, subframes: u64, sync: Option<Sync>, cx: &mut Context<'_>) {
        if subframes == 0 {
            return;
        }
        let (subframe, counted) = (self.framing.subframe, subframes.min(MAX_SILENCE));
        // What is missing at the end of a subframe has no slot.
        cx.shared.place.slot = None;
        if subframes > 1 || sync.is_none_or(|sync| sync.subframe() != subframe.next()) {
            // A cut bus or a restart may have ended the subframe early.
            cx.disturb(None);
        } else if self.framing.sync.is_some() {
            self.time.close(subframe, &self.slots, cx);
        }
        self.terminals.close_subframe(self.framing.sync.and_then(|sync| sync.user()), cx);
        self.whole_frame &= subframes == 1 && (self.framing.sync.is_some() || cx.shared.damaged_subframe);
        let frames = (u64::from(subframe.get()) + counted) / Subframe::PER_FRAME;
        self.framing.advance(subframes);
        if frames > 0 {
            self.close_frame(cx);
            self.whole_frame = self.framing.subframe == Subframe::FIRST;
        }
        self.slots = Slots::new(None);
        let shared = &mut *cx.shared;
        shared.now += counted;
        shared.summary.timeline.advance(shared.now);
        shared.summary.subframes += counted;
        shared.place.frame += frames;
        shared.place.subframe = Some(self.framing.subframe);
        shared.damaged_subframe = false;
    }

    fn close_frame(&mut self, cx: &mut Context<'_>) {
        self.terminals.close_frame(self.whole_frame && cx.shared.place.frame > 0, cx);
        let frame = Frame { number: cx.shared.place.frame, ..std::mem::take(&mut cx.shared.frame) };
        if self.whole_frame {
            if frame.number > 0 {
                cx.shared.summary.add_frame(frame);
            }
            (cx.sink)(Finding::Frame(frame));
        }
    }

    fn open(&mut self, sync: Sync, cx: &mut Context<'_>) {
        let subframe = sync.subframe();
        cx.shared.place.subframe = Some(subframe);
        cx.shared.place.slot = Some(Slot::SYNC);
        self.slots = Slots::new(Some(sync.bus));
        cx.shared.summary.cell_mut(subframe, Slot::SYNC).count(Usage::Sync);
        if let Some(user) = sync.user() {
            cx.shared.summary.add_user(subframe, user);
        }
        sync.check_word(cx);
    }

    fn message(&mut self, message: &Message, error: Option<BusErrorKind>, resolution: i128, cx: &mut Context<'_>) {
        let (time, rt, traffic) = (nanoseconds(message.time), addressed(message), Traffic::of(message.command()));
        let offset = time - self.framing.start;
        cx.shared.place.slot = Some(slots::nearest(offset, resolution));
        let garbled = error == Some(BusErrorKind::Transmission);
        if let Some(rt) = rt
            && !garbled
        {
            cx.totals(rt);
            cx.shared.summary.timeline.addressed(rt, error != Some(BusErrorKind::NoResponse));
        }
        if let Some(kind) = error {
            cx.bus_error(kind, message.bus, rt);
            cx.disturb(if garbled { None } else { rt });
        }
        if garbled {
            cx.shared.damaged_subframe = true;
            self.framing.damaged(time, resolution);
            self.slots.note_damage();
            // Only an answer shows that the command word is the one that was sent.
            if message.errors.contains(MessageErrors::NO_RESPONSE) || rt.is_none() {
                return self.terminals.unknown_message();
            }
        } else {
            // Without its sync, the start of a subframe is only an estimate.
            if self.framing.sync.is_some() {
                self.slots.place(message, offset, resolution, rt, cx);
            }
            self.slots.count(message, rt, cx);
        }
        // Data that comes with one of the two fault flags has still moved.
        if !matches!(error, None | Some(BusErrorKind::SubsystemFlag | BusErrorKind::TerminalFlag)) {
            if let Some(rt) = rt {
                self.terminals.failed(rt, traffic, cx);
            }
            return;
        }
        if let Some(slot) = cx.shared.place.slot {
            cx.shared.summary.cell_mut(self.framing.subframe, slot).count(traffic.usage());
        }
        self.dispatch(message, rt, traffic, cx);
    }

    fn dispatch(&mut self, message: &Message, rt: Option<RtAddress>, traffic: Traffic, cx: &mut Context<'_>) {
        let (command, data, options) = (message.command().bits(), message.parts().data, &cx.shared.options);
        let off = match traffic {
            Traffic::AsyncTc => !options.async_telecommands(),
            _ => traffic.usage() == Usage::Event && !options.events(),
        };
        if off {
            cx.violation(
                Rule::ServiceOff,
                rt,
                format_args!("command {command:04X} uses a service that the profile has off"),
            );
        }
        let malformed = if message.rt_to_rt {
            Some("is RT to RT")
        } else if traffic.is_transfer() && rt.is_none() {
            Some("is a broadcast")
        } else {
            traffic.fixed_words().filter(|&words| words != data.len()).map(|_| "has the wrong word count")
        };
        if let Some(fault) = malformed {
            cx.violation(Rule::MessageFormat, rt, format_args!("command {command:04X} {fault}"));
            return cx.disturb(rt);
        }
        match traffic {
            Traffic::Mode(code) if !is_supported_mode_code(code) => {
                cx.violation(Rule::ModeCode, rt, format_args!("mode code {code} is used"));
            }
            Traffic::Time => self.time.receive(data, rt.is_none(), self.framing.subframe, cx),
            Traffic::AsyncTc => cx.short_packet(PacketKind::AsyncTc, rt, data),
            _ => {}
        }
        if let Some(rt) = rt {
            let setting = Setting { subframe: self.framing.subframe, user: self.framing.sync.map(|sync| sync.user()) };
            self.terminals.message(rt, traffic, data, setting, cx);
        }
    }
}

fn addressed(message: &Message) -> Option<RtAddress> {
    RtAddress::new(message.command().destination().get()).ok()
}

/// SDBP has kinds of its own, since it adds one.
fn bus_error(message: &Message) -> Option<BusErrorKind> {
    use mil1553_transport::BusErrorKind as Common;

    Some(match Common::of(message)? {
        Common::NoResponse => BusErrorKind::NoResponse,
        Common::MessageError => BusErrorKind::MessageError,
        Common::Busy => BusErrorKind::Busy,
        Common::SubsystemFlag => BusErrorKind::SubsystemFlag,
        Common::TerminalFlag => BusErrorKind::TerminalFlag,
        _ => BusErrorKind::Transmission,
    })
}
