//! From packets to messages.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::ops::ControlFlow;

use super::body::{Body, Context};
use super::clocks::{Clocks, Timekeeper};
use super::contents::Contents;
use super::header::{Header, MIL_STD_1553, SETUP};
use super::packets::Packets;
use super::sequences::Sequences;
use super::setup::Setup;
use super::time::{self, Counter, StampFormat, Stated};
use crate::input::Input;
use crate::restarts::Restarts;
use crate::{Clock, Damage, Error, Event, Pause, Record, Warning};

#[derive(Debug)]
pub struct Reader<R> {
    packets: Packets<R>,
    warnings: VecDeque<Warning>,
    contents: Contents,
    sequences: Sequences,
    setup: Setup,
    counter: Counter,
    timekeeper: Timekeeper,
    /// Whether a time packet has come since the last 1553 packet.
    has_fresh_clock: bool,
    restarts: Restarts,
    /// That of the packet in `body`.
    clock: Option<Clock>,
    body: Body,
}

/// What the reader of one part of a file has to agree on with that of the part before.
pub struct Seam {
    sequences: Sequences,
    time_channel: Option<u16>,
}

impl Seam {
    /// Goes on with the next part, unless one reader of both might have warned of something else.
    pub fn append(&mut self, later: Self) -> Option<()> {
        (later.time_channel.is_none() || later.time_channel == self.time_channel).then_some(())?;
        self.sequences.append(later.sequences)
    }
}

impl<R: Read> Reader<R> {
    pub fn new(input: Input<R>) -> Self {
        Self {
            packets: Packets::new(input),
            warnings: VecDeque::new(),
            contents: Contents::default(),
            sequences: Sequences::default(),
            setup: Setup::default(),
            counter: Counter::default(),
            timekeeper: Timekeeper::default(),
            has_fresh_clock: false,
            restarts: Restarts::default(),
            clock: None,
            body: Body::default(),
        }
    }

    pub fn source(&mut self) -> &mut R {
        self.packets.source()
    }

    pub fn choose_time_channel(&mut self, channel: u16) {
        self.timekeeper.wanted = Some(channel);
    }

    pub fn time_channel(&self) -> Option<u16> {
        self.timekeeper.chosen()
    }

    pub fn contents_without_messages(&self) -> Option<String> {
        (!self.restarts.has_begun()).then(|| self.contents.describe())
    }

    pub fn into_seam(self) -> Seam {
        Seam { time_channel: self.time_channel(), sequences: self.sequences }
    }

    pub fn read(&mut self) -> Result<Option<Event<'_>>, Error> {
        Ok(match self.advance()? {
            Some(warning) => Some(Event::Warning(warning)),
            None => self.message().map(Event::Message),
        })
    }

    /// The message that [`advance`](Self::advance) has come to.
    pub fn message(&mut self) -> Option<Record<'_>> {
        let (body, context) = self.body();
        body.next(context)
    }

    /// Hands over messages until a warning, the end, or a break.
    #[inline]
    pub fn run<B>(&mut self, mut each: impl FnMut(&Record<'_>) -> ControlFlow<B>) -> Result<Pause<B>, Error> {
        loop {
            if let Some(warning) = self.advance()? {
                return Ok(Pause::Warning(warning));
            }
            let (body, context) = self.body();
            if !body.has_more() {
                return Ok(Pause::End);
            }
            if let ControlFlow::Break(value) = body.each(context, &mut each) {
                return Ok(Pause::Break(value));
            }
        }
    }

    #[inline(always)]
    fn body(&mut self) -> (&mut Body, Context<'_>) {
        let (clock, channels) = (self.clock.as_ref(), Some(&self.setup.buses));
        (&mut self.body, Context { clock, channels, shift_ns: self.restarts.shift_ns() })
    }

    /// Reads packets until a message or a warning is next. At the end it leaves the body empty.
    #[inline(never)]
    pub fn advance(&mut self) -> Result<Option<Warning>, Error> {
        while self.warnings.is_empty() && !self.body.has_more() {
            if let Some(time_ns) = self.body.end_ns() {
                self.restarts.reach(time_ns);
            }
            if let Some(warning) = self.body.close() {
                return Ok(Some(warning));
            }
            if !self.next_packet()? {
                break;
            }
        }
        Ok(self.warnings.pop_front())
    }

    /// False at the end.
    fn next_packet(&mut self) -> Result<bool, Error> {
        let Some(packet) = self.packets.next(&mut self.warnings)? else {
            return Ok(false);
        };
        let (header, offset) = (packet.header, packet.offset);
        self.contents.add(header.data_type);
        let finding = self.sequences.add(&header);
        if finding.starts_recording {
            self.timekeeper.start_recording();
        }
        if finding.starts_recording || finding.counts_anew {
            self.restarts.expect();
        }
        if finding.starts_recording || header.data_type != SETUP {
            self.setup.complete();
        }
        let mut damage = None;
        match header.data_type {
            SETUP => self.setup.add(packet.body),
            MIL_STD_1553 => {
                let follows_loss = matches!(finding.disorder, Some(Damage::LostPackets { .. }));
                if let Some(time_ns) = self.body.load(&packet, self.counter.nanoseconds(header.counter), follows_loss) {
                    self.place_packet(header.channel, time_ns);
                }
                damage = (StampFormat::of(header.flags) == StampFormat::Reserved).then_some(Damage::StampFormat);
            }
            _ if header.is_time() => {
                let stated = time::parse(header.data_type, packet.body, self.counter.nanoseconds(header.counter));
                if !(packet.cut && stated == Stated::Unreadable) {
                    damage = self.take_time(&header, stated)?;
                }
            }
            _ => {}
        }
        let found = [finding.disorder, finding.sync_error, damage].into_iter().flatten();
        self.warnings.extend(found.map(|damage| Warning { offset, damage }));
        Ok(true)
    }

    /// Finds the clock of a 1553 packet, and whether the counter has restarted before it.
    fn place_packet(&mut self, channel: u16, time_ns: i64) {
        let clocks = self.timekeeper.clocks;
        self.clock = if self.restarts.is_expected() { clocks.latest } else { clocks.of_packet(time_ns) };
        let has_restarted = self.restarts.observe(channel, time_ns, self.clock.as_ref());
        // A clock that was read on the old counter says nothing of the new one.
        if has_restarted {
            self.clock = self.timekeeper.clocks.latest.filter(|_| self.has_fresh_clock);
            self.timekeeper.clocks = Clocks::only(self.clock);
        }
        self.has_fresh_clock &= self.clock != self.timekeeper.clocks.latest;
    }

    fn take_time(&mut self, header: &Header, stated: Stated) -> io::Result<Option<Damage>> {
        let mut taken = (header.channel, stated);
        if let Some(better) = self.timekeeper.better(header.channel, stated, self.setup.time_channels != 1) {
            let counter = self.counter;
            let found = self.packets.find_time(header.counter, |header, body| {
                let stated = time::parse(header.data_type, body, { counter }.nanoseconds(header.counter));
                matches!(&stated, Stated::Time(clock) if better.is(header.channel, clock))
                    .then_some((header.channel, stated))
            })?;
            taken = found.unwrap_or(taken);
        }
        let damage = self.timekeeper.take(taken.0, taken.1);
        self.has_fresh_clock |= self.timekeeper.chosen() == Some(taken.0);
        Ok(damage)
    }
}
